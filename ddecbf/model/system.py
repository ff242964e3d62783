"""A system with named states, inputs and parameters."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import symengine

from .. import checks
from ..checks import EMPTY, Rows
from ..errors import InputError
from . import casadi_functions, linear
from .algebra import holds_any, names_in, smooth_derivative, vanishes
from .events import Event, EventText, checked_event, read_event, text_of
from .parser import Expr, Lag, Parsed, parse
from .printer import as_text, is_symbolic, to_latex
from .tape import Recorder, evaluate, naming
from .vocabulary import Vocabulary

MAX_STATES = 500
_ZERO = symengine.Integer(0)


@dataclass(frozen=True)
class Model:
    r"""The system :math:`\dot x = f(t, x, u)`.

    Parameters
    ----------
    equations : mapping
        State name to its derivative, as text or a SymPy or SymEngine expression. A state called with a
        time, such as `I(t - 14)`, is a delayed state.
    inputs : mapping
        Input name to `(low, high)`. An end may be infinite, or an expression in the parameters.
    parameters : mapping
        Parameter name to its value.
    definitions : mapping
        Name to an expression, which any other expression of the scenario may use, definitions too.
    signals : mapping
        Name to a recorded signal: rows `[time, value]`, or an array of that shape. The rows are joined by
        lines, and held beyond the ends. A repeated time is a jump.
    events : mapping
        Name to a mapping of these keys. The event happens `at` a time or a list of times, and again after
        each `every`; or else `when` an inequality turns true. `set` maps states to their new values, as
        expressions in the values just before.

    Raises
    ------
    InputError
        If an equation cannot be parsed or reads an unknown name, if a name
        is used twice, if definitions form a circle, if rows are unsorted, or if no input lies between its
        bounds.

    Examples
    --------
    >>> import ddecbf
    >>> model = ddecbf.Model({"x": "v", "v": "u - drag * v"}, {"u": (-1, 1)}, {"drag": 0.1})
    >>> model.states, model.inputs["u"]
    (('x', 'v'), (-1.0, 1.0))
    """

    equations: Mapping[str, Any]
    inputs: Mapping[str, Any] = EMPTY
    parameters: Mapping[str, float] = EMPTY
    definitions: Mapping[str, Any] = EMPTY
    signals: Mapping[str, Any] = EMPTY
    events: Mapping[str, Any] = EMPTY

    def __post_init__(self) -> None:
        checks.settle(
            self,
            equations=checks.table(self.equations, "model.equations", as_text),
            inputs=checks.table(self.inputs, "model.inputs", _bounds),
            parameters=checks.table(self.parameters, "model.parameters", checks.number),
            definitions=checks.table(self.definitions, "model.definitions", as_text),
            signals=checks.table(
                self.signals, "model.signals", functools.partial(checks.timed_rows, jumps=True)
            ),
            events=checks.table(self.events, "model.events", checked_event),
        )
        _ = self.dynamics
        self.bounds(self.constants)

    @classmethod
    def from_matrices(
        cls,
        A: Any,
        B: Any = None,
        *,
        delayed: Any = None,
        delay: float | None = None,
        states: Sequence[str] | None = None,
        inputs: Sequence[str] | None = None,
        bounds: Mapping[str, Any] = EMPTY,
    ) -> "Model":
        r"""The linear system :math:`\dot x = A x + A_d x(t - \tau) + B u`.

        Parameters
        ----------
        A, B : array_like
            Of shapes (states, states) and (states, inputs). Without `B` there is no input.
        delayed : array_like, optional
            :math:`A_d`.
        delay : float, optional
            :math:`\tau`. It becomes the parameter `delay`.
        states, inputs : sequence of str, optional
            Their names. The default is `x1`, `x2`, ... and `u1`, `u2`, ..., or `x` and `u` for a single one.
        bounds : mapping
            Input name to `(low, high)`. By default an input has none.

        Returns
        -------
        Model

        Raises
        ------
        InputError
            If the shapes or the names do not fit together, or an entry is not a finite real number.

        Examples
        --------
        >>> import ddecbf
        >>> dict(ddecbf.Model.from_matrices([[0, 1], [-2, 0]], [0, 1]).equations)
        {'x1': 'x2', 'x2': '-2.0 * x1 + u'}
        """
        return cls(**linear.from_matrices(A, B, delayed, delay, states, inputs, bounds))

    @classmethod
    def from_control(cls, system: Any, *, bounds: Mapping[str, Any] = EMPTY) -> "Model":
        """A linear system of python-control, in continuous time. It needs the extra `control`.

        States and inputs keep their names, with `x[0]` written as `x_0`. Each output becomes a definition.

        Parameters
        ----------
        system : control.StateSpace or control.TransferFunction
            The plant.
        bounds : mapping
            Input name to `(low, high)`. By default an input has none.

        Returns
        -------
        Model

        Raises
        ------
        InputError
            If the system is not linear or is in discrete time, or two of its signals share a name.

        Examples
        --------
        >>> import control, ddecbf
        >>> tank = control.ss(-1, 1, 2, 0, states="level", inputs="valve", outputs="volume")
        >>> dict(ddecbf.Model.from_control(tank).definitions)
        {'volume': '2.0 * level'}
        """
        return cls(**linear.from_control(system, bounds))

    @classmethod
    def from_casadi(
        cls,
        dynamics: Any,
        *,
        states: Sequence[str] | None = None,
        inputs: Sequence[str] | None = None,
        bounds: Mapping[str, Any] = EMPTY,
        definitions: Mapping[str, Any] = EMPTY,
    ) -> "Model":
        """A model from functions of CasADi, to which Pinocchio and adam export. It needs the extra `casadi`.

        Parameters
        ----------
        dynamics : casadi.Function
            From `(x, u)` or `(x)` to the derivative of x. Or the forward dynamics of a rigid body, from
            `(q, v, u)` to the derivative of v, where that of q is v. Only its first result counts.
        states, inputs : sequence of str, optional
            Their names. The default is as in `from_matrices`, or `q1`, ..., `v1`, ... for a rigid body.
        bounds : mapping
            Input name to `(low, high)`. By default an input has none.
        definitions : mapping
            Name to a further function, such as the forward kinematics, for barriers to use. It takes the
            whole state, or the first arguments of `dynamics`. The entries of a vector are `NAME_0`, `NAME_1`,
            ..., and those of a matrix `NAME_0_0` and so on, by row and column.

        Returns
        -------
        Model
            It has a definition for each operation, and needs CasADi no more. Both branches of an `if_else`
            are computed, so each must be finite wherever the model is evaluated.

        Raises
        ------
        InputError
            If the sizes do not fit together, or a function has an operation that expressions do not have.

        Examples
        --------
        >>> import casadi, ddecbf
        >>> q, v, u = (casadi.SX.sym(name) for name in "qvu")
        >>> pendulum = casadi.Function("pendulum", [q, v, u], [u - casadi.sin(q)])
        >>> height = casadi.Function("height", [q], [-casadi.cos(q)])
        >>> model = ddecbf.Model.from_casadi(pendulum, definitions={"height": height})
        >>> model.states, "height" in model.definitions
        (('q1', 'v1'), True)
        """
        return cls(**casadi_functions.from_casadi(dynamics, states, inputs, bounds, definitions))

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the states, in the order of the equations.

        Returns
        -------
        tuple of str

        Examples
        --------
        >>> import ddecbf
        >>> ddecbf.load("sir-us").model.states
        ('S', 'I', 'R')
        """
        return tuple(self.equations)

    @property
    def constants(self) -> dict[str, float]:
        """The parameters, with `pi` unless the model has a use of its own for that name.

        Returns
        -------
        dict
            Name to value.

        Examples
        --------
        >>> import ddecbf
        >>> sorted(ddecbf.load("sir-us").model.constants)
        ['N', 'beta0', 'gamma', 'pi']
        """
        taken = any("pi" in names for names in (self.equations, self.inputs, self.definitions, self.signals))
        return {**({} if taken else {"pi": math.pi}), **self.parameters}

    @property
    def dynamics(self) -> "Dynamics":
        """Internal: the symbolic form."""
        return self._analysed[0]

    @property
    def lags(self) -> tuple[Lag, ...]:
        """Internal: the delayed states."""
        return self._analysed[1]

    @property
    def vocabulary(self) -> Vocabulary:
        """Internal: reads expressions that may use its definitions and signals."""
        return self._analysed[2]

    @functools.cached_property
    def _analysed(self) -> tuple["Dynamics", tuple[Lag, ...], Vocabulary]:
        named = tuple(self.definitions.items()), tuple(self.signals.items())
        events = tuple(text_of(name, event) for name, event in self.events.items())
        return _analyse(
            tuple(self.equations.items()), tuple(self.inputs), tuple(self.parameters), *named, events
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (
            self.equations,
            self.inputs,
            self.parameters,
            self.definitions,
            self.signals,
            self.events,
        )

    def bounds(self, constants: Mapping[str, float]) -> list[tuple[float, float]]:
        """Internal: the bounds of each input at these parameter values."""
        result = []
        for name, ends in self.inputs.items():
            place = f"model.inputs.{name}"
            low, high = (
                float(evaluate(self.vocabulary.read(end, place, constants).expression, constants))
                if isinstance(end, str)
                else end
                for end in ends
            )
            if not low <= high or low == math.inf or high == -math.inf:
                raise InputError(f"{place}: no input lies between the bounds {low:g} and {high:g}.")
            result.append((low, high))
        return result

    def _repr_latex_(self) -> str:
        rows = (
            rf"\frac{{d}}{{dt}} {to_latex(symengine.Symbol(state))} &= "
            + to_latex(parse(text, state, lags=True, states=self.states).expression)
            for state, text in self.equations.items()
        )
        return r"$$\begin{aligned}" + r" \\ ".join(rows) + r"\end{aligned}$$"


def _bounds(value: object, place: str) -> tuple[float | str, ...]:
    def end(item: object, where: str) -> float | str:
        if isinstance(item, str) or is_symbolic(item):
            return as_text(item, where)
        return checks.number(item, where, infinite=True)

    ends = checks.listed(value, place, end)
    if len(ends) != 2:
        raise InputError(f"{place}: expected [low, high], not {checks.shown(value)}.")
    return ends


@dataclass(frozen=True)
class Dynamics:
    """The symbolic form of a model.

    Its k-th delayed state, of `lagged[k]`, is the symbol `lag_names[k]`. One whose name ends in a prime is
    the rate of that state in the past.

    Each rate is its `drift`, plus its `gains` times the inputs. One that is not affine in the inputs is all
    drift.
    """

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    lag_names: tuple[str, ...]
    lagged: tuple[str, ...]
    rates: tuple[Expr, ...]
    drift: tuple[Expr, ...]
    gains: tuple[tuple[Expr, ...], ...]
    events: tuple[Event, ...]

    def __hash__(self) -> int:
        return self._hash

    @functools.cached_property
    def _hash(self) -> int:
        # It is the key of many caches, and a large model has many gains.
        return hash((self.states, self.inputs, self.lagged, self.rates))

    @functools.cached_property
    def past_rates(self) -> tuple[str, ...]:
        """Those of `lag_names` that are rates. They make the loop a neutral equation."""
        return tuple(name for name in self.lag_names if name.endswith("'"))

    @functools.cached_property
    def is_affine(self) -> bool:
        return not any(holds_any(drift, self.inputs) for drift in self.drift)

    @functools.cached_property
    def has_additive_input(self) -> tuple[bool, ...]:
        """For each state, whether an input still moves it however small all states are."""
        at_origin = {symengine.Symbol(name): _ZERO for name in self.variables}
        return tuple(
            any(gain != 0 and not holds_any(gain, self.variables) for gain in gains)
            or (holds_any(drift, self.inputs) and holds_any(drift.xreplace(at_origin), self.inputs))
            for drift, gains in zip(self.drift, self.gains, strict=True)
        )

    @functools.cached_property
    def reads_lags(self) -> bool:
        return any(holds_any(rate, self.lag_names) for rate in self.rates)

    @functools.cached_property
    def triggered_events(self) -> tuple[Event, ...]:
        """Those that have an inequality."""
        return tuple(event for event in self.events if event.margin is not None)

    @property
    def event_margins(self) -> tuple[Expr, ...]:
        """That of a timed event is always negative."""
        return tuple(symengine.Integer(-1) if each.margin is None else each.margin for each in self.events)

    @functools.cached_property
    def event_expressions(self) -> tuple[Expr, ...]:
        return tuple(each for event in self.events for each in event.expressions)

    def values_set_to(self, state: str) -> list[Expr]:
        """By any event."""
        return [value for event in self.events for name, value in event.resets if name == state]

    def with_rates(self, rates: Mapping[str, Expr], section: str) -> "Dynamics":
        """With other rates for some states, from that section of the scenario."""
        rows = dict(zip(self.states, zip(self.rates, self.drift, self.gains, strict=True), strict=True))
        for state, rate in rates.items():
            rows[state] = rate, *drift_and_gains(rate, self.inputs, f"{section}.{state}")
        new_rates, drift, gains = zip(*rows.values(), strict=True)
        return dataclasses.replace(self, rates=new_rates, drift=drift, gains=gains)

    def with_lags(self, states: Mapping[str, str]) -> "Dynamics":
        """With further delayed states, from the name of each to its state."""
        added = {name: state for name, state in states.items() if name not in self.lag_names}
        if not added:
            return self
        return dataclasses.replace(
            self, lag_names=(*self.lag_names, *added), lagged=(*self.lagged, *added.values())
        )

    @functools.cached_property
    def variables(self) -> tuple[str, ...]:
        """All that a feedback law may read from the plant."""
        return self.states + self.lag_names

    def at_rest(self, states: Mapping[str, Any]) -> dict[str, Any]:
        """Every variable, if the states have always had these values. A past rate is then zero."""
        return {name: states[self.state_of(name)] * (name not in self.past_rates) for name in self.variables}

    def state_of(self, variable: str) -> str:
        """The state of which a variable is the present or a past value."""
        return self._lagged_states.get(variable, variable)

    @functools.cached_property
    def _lagged_states(self) -> dict[str, str]:
        return dict(zip(self.lag_names, self.lagged, strict=True))


@functools.lru_cache(maxsize=256)
def _analyse(
    equations: tuple[tuple[str, str], ...],
    inputs: tuple[str, ...],
    parameters: tuple[str, ...],
    definitions: tuple[tuple[str, str], ...],
    signals: tuple[tuple[str, Rows], ...],
    events: tuple[EventText, ...],
) -> tuple[Dynamics, tuple[Lag, ...], Vocabulary]:
    states = tuple(state for state, _ in equations)
    if not 0 < len(states) <= MAX_STATES:
        raise InputError(f"model.equations: expected from 1 to {MAX_STATES} states, not {len(states)}.")
    sections = {"equations": states, "inputs": inputs, "parameters": parameters}
    vocabulary = Vocabulary(sections, dict(definitions), dict(signals))

    lags: dict[Lag, str] = {}
    rows, recorder = [], Recorder()
    for state, text in equations:
        place = f"model.equations.{state}"
        rate = with_lag_names(vocabulary.read(text, place, vocabulary.everything, lags=True), lags)
        with naming(place):
            recorder.visit(rate)  # refuses equations that are too large
        rows.append((rate, *drift_and_gains(rate, inputs, place)))
    rates, drift, gains = zip(*rows, strict=True)
    without_inputs = [name for name in vocabulary.everything if name not in inputs]

    def read(text: str, place: str) -> Expr:
        expression = with_lag_names(vocabulary.read(text, place, without_inputs, lags=True), lags)
        with naming(place):
            recorder.visit(expression)
        return expression

    read_events = tuple(read_event(text, states, read) for text in events)
    lagged = tuple(lag.state for lag in lags)
    dynamics = Dynamics(states, inputs, tuple(lags.values()), lagged, rates, drift, gains, read_events)
    return dynamics, tuple(lags), vocabulary


def with_lag_names(parsed: Parsed, names: dict[Lag, str]) -> Expr:
    """The expression with each delayed state under its name. A new one is added to `names`."""
    for lag in parsed.lags:
        names.setdefault(lag, f"@{len(names)}")
    return parsed.expression.xreplace(
        {symengine.Symbol(lag.label): symengine.Symbol(names[lag]) for lag in parsed.lags}
    )


def drift_and_gains(expression: Expr, inputs: tuple[str, ...], place: str) -> tuple[Expr, tuple[Expr, ...]]:
    """It is the drift plus the gains times the inputs. If it is not affine in them, it is all drift."""
    with naming(place):
        gains = [_input_gain(expression, name, inputs) for name in inputs]
    if any(gain is None for gain in gains):
        return expression, (_ZERO,) * len(inputs)
    return _without(expression, inputs), tuple(gains)


def _without(expression: Expr, inputs: tuple[str, ...]) -> Expr:
    return expression.xreplace({symengine.Symbol(name): _ZERO for name in inputs})


def _input_gain(expression: Expr, name: str, inputs: tuple[str, ...]) -> Expr | None:
    gain = smooth_derivative(expression, name)
    if gain is None:
        return None
    bends = [smooth_derivative(gain, other) for other in inputs if other in names_in(gain)]
    if not all(bend is not None and vanishes(bend, {}) for bend in bends):
        return None
    return _without(gain, inputs) if bends else gain
