"""The compiled controller, for a plant that some other program runs."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array
from ..errors import InputError
from ..scenario.document import model_table, plain
from ..scenario.loop import loop_of
from ..scenario.scenario import Scenario, check_scenario
from ..version import FORMAT
from .caller import Caller
from .decision import Decision
from .from_outputs import FromOutputs
from .from_state import FromState
from .settings import Settings

Inputs = Mapping[str, float] | ArrayLike
Report = Mapping[str, float | None] | ArrayLike


def caller_for(scenario: Scenario) -> Caller:
    if not (check_scenario(scenario).outputs or scenario.model.inputs):
        raise InputError("model.inputs: there are none and no outputs, so a controller has nothing to do.")
    return (FromOutputs if scenario.outputs else FromState)(Settings(scenario, live=True))


class LiveController:
    """The controller of a scenario, without its plant. It is the code that `simulate` runs.

    A call that raises an exception leaves it as it was.

    Parameters
    ----------
    scenario : Scenario
        Its model, with `controller.parameters`, is what the controller assumes. Without outputs, each
        measurement is the whole state.
    state : mapping, optional
        The `state` of a controller of the same scenario, from which this one goes on.

    Raises
    ------
    InputError
        If the scenario has neither inputs nor outputs, or the state is damaged or of another scenario.

    Examples
    --------
    >>> import ddecbf
    >>> controller = ddecbf.LiveController(ddecbf.load("sir-cases"))
    >>> for day, cases in enumerate([21_000, 19_500, 20_400]):
    ...     print(f"{controller.step(day, {'cases': cases}).input['u']:.1f}")
    0.3
    0.3
    0.3
    """

    def __init__(self, scenario: Scenario, state: Mapping[str, Any] | None = None) -> None:
        self._caller = caller_for(scenario)
        if state is not None:
            self._restore(state)

    def tell(self, time: float, report: Report, *, about: float | None = None) -> None:
        """Take in a report, and command nothing.

        Parameters
        ----------
        time : float
            When the report arrived, on the scenario's clock. It may not precede that of an earlier call.
        report : mapping or array_like
            Output name to its value. One that is left out, None or NaN is missing. Without outputs, each
            state's name to its value.
        about : float, optional
            The time that the report describes, for one that comes late or early. By default that is
            `time` less the delay that the predictor assumes.

        Raises
        ------
        InputError
            If the report is repeated, is about an earlier time than the last one, or holds a bad value.
        SolverError
            If the estimate cannot be computed.

        Examples
        --------
        >>> import ddecbf
        >>> controller = ddecbf.LiveController(ddecbf.load("sir-cases"))
        >>> controller.tell(-5, {"cases": 19_000}, about=-19)
        >>> controller.tell(-5, {"cases": 19_000}, about=-19)
        Traceback (most recent call last):
        ddecbf.errors.InputError: report: is repeated; there has been one about t = -19.
        """
        self._caller.tell(time, report, about)

    def step(
        self,
        time: float,
        report: Report | None = None,
        *,
        about: float | None = None,
        nominal: Inputs | None = None,
        applied: Inputs | None = None,
    ) -> Decision:
        """Take in a report, if there is one, and choose the input.

        The plant is taken to hold it until the next.

        Parameters
        ----------
        time : float
            The present, on the scenario's clock. Control starts at 0.
        report : mapping or array_like, optional
            As in `tell`.
        about : float, optional
            As in `tell`.
        nominal : mapping or array_like, optional
            The nominal inputs of the moment, in place of `controller.nominal`.
        applied : mapping or array_like, optional
            The inputs that were really applied since the last call, if they were not those returned.

        Returns
        -------
        Decision

        Raises
        ------
        InputError
            As `tell` does, or if the input for this time has been chosen already.
        SolverError
            If the estimate or the input cannot be computed.

        Examples
        --------
        >>> import ddecbf
        >>> controller = ddecbf.LiveController(ddecbf.load("sir-cases"))
        >>> controller.step(-5, {"cases": 20_000}).input
        {'u': 0.37}
        """
        return self._caller.step(time, report, about, nominal, applied)

    def command(self, time: float, state: ArrayLike, nominal: ArrayLike | None = None) -> Array:
        """`step` with arrays, for a fast loop. `decision` then has the diagnostics.

        Parameters
        ----------
        time : float
            The present, on the scenario's clock.
        state : array_like
            The measurement, in the order of the model's states, or of the outputs if there are any.
        nominal : array_like, optional
            The nominal inputs, in the order of the model, in place of `controller.nominal`.

        Returns
        -------
        numpy.ndarray, shape (inputs,)

        Raises
        ------
        InputError
            As `step` does, or if an array has the wrong shape.
        SolverError
            If the input cannot be computed.

        Warns
        -----
        UserWarning
            When the safety filter turns infeasible, or ceases to have a verified input.

        Examples
        --------
        >>> import ddecbf
        >>> controller = ddecbf.LiveController(ddecbf.load("obstacles"))
        >>> print(controller.command(0.0, [0, 0, 0, 0], nominal=[1, 1]))
        [1. 1.]
        """
        return self._caller.command(time, state, nominal)

    @property
    def decision(self) -> Decision | None:
        """That of the last `command` or `step`.

        Returns
        -------
        Decision or None
            None before the first.

        Examples
        --------
        >>> import ddecbf
        >>> controller = ddecbf.LiveController(ddecbf.load("obstacles"))
        >>> inputs = controller.command(0.0, [0, 0, 0, 0])
        >>> controller.decision.feasible
        True
        """
        return self._caller.decision()

    @property
    def state(self) -> dict[str, Any]:
        """All that the controller remembers, as a copy that strict JSON can hold.

        Returns
        -------
        dict

        Examples
        --------
        >>> import ddecbf
        >>> scenario = ddecbf.load("sir-cases")
        >>> first = ddecbf.LiveController(scenario)
        >>> first.tell(0, {"cases": 20_000})
        >>> ddecbf.LiveController(scenario, first.state).step(1) == first.step(1)
        True
        """
        # As text, since JSON has no NaN and no infinity.
        parts = {
            name: [repr(each) for each in part.ravel().tolist()] if isinstance(part, np.ndarray) else part
            for name, part in self._caller.saved().items()
        }
        if self._caller.plan:
            parts["checked_for"] = _digest_of_all(self._caller.scenario)
        return {"format": FORMAT, "scenario": _digest(self._caller.scenario), **parts}

    def __reduce__(self) -> tuple[Any, ...]:
        return LiveController, (self._caller.scenario, self.state)

    def _restore(self, state: Mapping[str, Any]) -> None:
        damaged = InputError("state: is not the state of a LiveController, or is damaged.")
        if not isinstance(state, Mapping) or not {"format", "scenario"} <= set(state):
            raise damaged
        checks.readable_format(state["format"], "state")
        if state["scenario"] != _digest(self._caller.scenario):
            raise InputError("state: is that of a controller with another model, outputs or timing.")
        if state.get("checked_for") != _digest_of_all(self._caller.scenario):
            # Under other limits, levels or ranges, the check of a stored plan says nothing.
            state = {key: part for key, part in state.items() if key != "plan"}
        try:
            self._caller.restore(state)
        except (KeyError, TypeError, ValueError):
            raise damaged from None


def _digest_of_all(scenario: Scenario) -> str:
    return hashlib.sha256(scenario.to_toml().encode()).hexdigest()


def _digest(scenario: Scenario) -> str:
    """Of what gives a saved state its meaning. Limits, gains and the caution may change on the way."""
    parts = [
        model_table(scenario.model),
        loop_of(scenario).structure.estimated,
        [(name, output.value, output.increase) for name, output in scenario.outputs.items()],
        [
            scenario.estimator and scenario.estimator.period,
            plain(scenario.delay.input),
            scenario.history.start,
        ],
        list(scenario.model.inputs),
        # A barrier may read the past too.
        [lag.label for lag in loop_of(scenario).lags],
    ]
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()
