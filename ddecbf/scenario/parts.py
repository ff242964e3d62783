"""The parts of a scenario, before they are fitted together."""

import datetime
import functools
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from .. import checks
from ..checks import EMPTY
from ..control.barrier import Barrier
from ..control.controller import Controller, Disturbance, Predictor
from ..control.delay import Delay
from ..control.estimator import Estimator, Output
from ..errors import InputError
from ..model.history import History
from ..model.system import Model
from .methods import METHODS

MOST_STEPS = 20_000_000
MOST_SEED = 2**53 - 1


@dataclass(frozen=True)
class Solver:
    """Accuracy and budgets.

    Parameters
    ----------
    rtol : float
        The relative error allowed in each step.
    max_step : float, optional
        The longest step. The default is a hundredth of the horizon.
    max_steps : int
        The most steps to try before giving up.
    quadrature_rtol : float
        The relative error allowed in a measurement with a distributed delay.
    method : str, optional
        "jitcdde", "dormand-prince" or, for stiff equations, "esdirk". The default is the first, and another
        if the run proves stiff or long.

    Raises
    ------
    InputError
        If the method is unknown, a value is not positive, `rtol` lies outside 1e-13 to 1e-3, or `max_steps`
        is over 20,000,000.

    Examples
    --------
    >>> import ddecbf
    >>> fine = ddecbf.load("sir-us").override({"solver": ddecbf.Solver(rtol=1e-9)})
    >>> round(ddecbf.simulate(fine).maximum("I")[1])
    199734
    """

    rtol: float = 1e-7
    max_step: float | None = None
    max_steps: int = 1_000_000
    quadrature_rtol: float = 1e-6
    method: str | None = None

    def __post_init__(self) -> None:
        checks.settle(
            self,
            rtol=checks.positive(self.rtol, "solver.rtol"),
            max_step=checks.optional(self.max_step, "solver.max_step", checks.positive),
            max_steps=checks.whole(self.max_steps, "solver.max_steps", 1, MOST_STEPS),
            quadrature_rtol=checks.positive(self.quadrature_rtol, "solver.quadrature_rtol"),
        )
        if self.method is not None:
            checks.choice(self.method, METHODS, "solver.method", "method")
        if not 1e-13 <= self.rtol <= 1e-3:
            raise InputError(f"solver.rtol: must lie between 1e-13 and 1e-3, not {self.rtol:g}.")


PARTS: dict[str, type] = {
    "model": Model,
    "history": History,
    "controller": Controller,
    "delay": Delay,
    "predictor": Predictor,
    "disturbance": Disturbance,
    "solver": Solver,
}


@dataclass(frozen=True)
class Parts:
    """The fields of a `Scenario`, each checked on its own."""

    model: Model
    history: History
    horizon: float
    _: KW_ONLY
    barriers: Mapping[str, Barrier] = EMPTY
    controller: Controller = Controller()
    delay: Delay = Delay()
    predictor: Predictor = Predictor()
    disturbance: Disturbance = Disturbance()
    solver: Solver = Solver()
    title: str = ""
    date: datetime.date | None = None
    units: Mapping[str, str] = EMPTY
    outputs: Mapping[str, Output] = EMPTY
    estimator: Estimator | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        for name, kind in PARTS.items():
            _instance(kind, getattr(self, name), name)
        checks.settle(
            self,
            history=self.history.named_for(self.model),
            horizon=checks.positive(self.horizon, "horizon"),
            barriers=checks.table(self.barriers, "barriers", functools.partial(_instance, Barrier)),
            title=checks.string(self.title, "title"),
            date=checks.optional(self.date, "date", as_date),
            units=checks.table(self.units, "units", checks.string),
            outputs=checks.table(self.outputs, "outputs", functools.partial(_instance, Output)),
            estimator=checks.optional(self.estimator, "estimator", functools.partial(_instance, Estimator)),
            seed=checks.whole(self.seed, "seed", 0, MOST_SEED),
        )
        checks.only(self.units, ["t", *self.model.states, *self.model.inputs], "units", "name")


def hold_of(scenario: Parts) -> float:
    """For how long each input is held, or 0 if the law acts continuously. With outputs it never does."""
    return scenario.controller.period or (scenario.estimator.period if scenario.estimator else 0.0)


def first_state(scenario: Parts) -> dict[str, float]:
    """At `history.start`."""
    history, model = scenario.history, scenario.model
    return dict(zip(model.states, history.knots(model, history.start, 1e-6)[1][-1].tolist(), strict=True))


def _instance(kind: type, value: Any, place: str) -> Any:
    if not isinstance(value, kind):
        raise InputError(f"{place}: expected a ddecbf.{kind.__name__}, not {checks.shown(value)}.")
    return value


def as_date(value: object, place: str) -> datetime.date:
    try:
        return datetime.datetime.fromisoformat(str(value)).date()
    except ValueError:
        raise InputError(f"{place}: expected a date such as 2020-06-01, not {checks.shown(value)}.") from None
