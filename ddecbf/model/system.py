"""A control-affine system with named states, inputs and parameters."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import symengine

from .. import checks
from ..checks import EMPTY
from ..errors import InputError
from .algebra import names_in, smooth_derivative, vanishes
from .parser import FUNCTIONS, Expr, Lag, check_name, parse
from .printer import as_text, is_symbolic, to_latex
from .tape import Recorder, evaluate, naming

MAX_STATES = 500


@dataclass(frozen=True)
class Model:
    r"""The system :math:`\dot x = f(t, x) + g(t, x) u`.

    Parameters
    ----------
    equations : mapping
        State name to its derivative, as text or a SymPy or SymEngine expression, affine in the
        inputs. A state called with a time, such as `I(t - 14)`, is a delayed state.
    inputs : mapping
        Input name to `(low, high)`. An end may be infinite, or an expression in the parameters.
    parameters : mapping
        Parameter name to its value.

    Raises
    ------
    InputError
        If an equation cannot be parsed, reads an unknown name or is not affine in the inputs, if a name
        is used twice, or if no input lies between its bounds.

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

    def __post_init__(self) -> None:
        checks.settle(
            self,
            equations=checks.table(self.equations, "model.equations", as_text),
            inputs=checks.table(self.inputs, "model.inputs", _bounds),
            parameters=checks.table(self.parameters, "model.parameters", checks.number),
        )
        _ = self.dynamics
        self.bounds(self.constants)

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
        taken = "pi" in self.equations or "pi" in self.inputs
        return {**({} if taken else {"pi": math.pi}), **self.parameters}

    @property
    def dynamics(self) -> "Dynamics":
        """Internal: the symbolic form."""
        return self._analysed[0]

    @property
    def lags(self) -> tuple[Lag, ...]:
        """Internal: the delayed states."""
        return self._analysed[1]

    @functools.cached_property
    def _analysed(self) -> tuple["Dynamics", tuple[Lag, ...]]:
        return _analyse(tuple(self.equations.items()), tuple(self.inputs), tuple(self.parameters))

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self.equations, self.inputs, self.parameters)

    def bounds(self, constants: Mapping[str, float]) -> list[tuple[float, float]]:
        """Internal: the bounds of each input at these parameter values."""
        result = []
        for name, ends in self.inputs.items():
            place = f"model.inputs.{name}"
            low, high = (
                float(evaluate(parse(end, place, constants).expression, constants))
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
            + to_latex(parse(text, state, lags=True).expression)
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
    """The symbolic form of a model. Its k-th delayed state, of `lagged[k]`, is the symbol `@k`."""

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    lagged: tuple[str, ...]
    rates: tuple[Expr, ...]
    drift: tuple[Expr, ...]
    gains: tuple[tuple[Expr, ...], ...]

    def __hash__(self) -> int:
        return self._hash

    @functools.cached_property
    def _hash(self) -> int:
        # It is the key of many caches, and a large model has many gains.
        return hash((self.states, self.inputs, self.lagged, self.rates))

    @functools.cached_property
    def lag_names(self) -> tuple[str, ...]:
        return tuple(f"@{index}" for index in range(len(self.lagged)))

    @functools.cached_property
    def variables(self) -> tuple[str, ...]:
        """All that a feedback law may read from the plant."""
        return self.states + self.lag_names

    def state_of(self, variable: str) -> str:
        """The state of which a variable is the present or a past value."""
        return self.lagged[self.lag_names.index(variable)] if variable in self.lag_names else variable


@functools.lru_cache(maxsize=256)
def _analyse(
    equations: tuple[tuple[str, str], ...], inputs: tuple[str, ...], parameters: tuple[str, ...]
) -> tuple[Dynamics, tuple[Lag, ...]]:
    states = tuple(state for state, _ in equations)
    if not 0 < len(states) <= MAX_STATES:
        raise InputError(f"model.equations: expected from 1 to {MAX_STATES} states, not {len(states)}.")
    declared: dict[str, str] = {}
    for section, names in (("equations", states), ("inputs", inputs), ("parameters", parameters)):
        for name in names:
            check_name(name, f"model.{section}")
            if declared.setdefault(name, section) != section:
                raise InputError(f"model.{section}: the name {name!r} is taken in model.{declared[name]}.")

    lags: dict[Lag, Expr] = {}
    rates, gains, recorder = [], [], Recorder()
    known = dict.fromkeys([*declared, "t", "pi"])
    for state, text in equations:
        place = f"model.equations.{state}"
        parsed = parse(text, place, known, lags=True)
        for lag in parsed.lags:
            _check_lag(lag, place, declared)
            lags.setdefault(lag, symengine.Symbol(f"@{len(lags)}"))
        rate = parsed.expression.xreplace({symengine.Symbol(lag.label): lags[lag] for lag in parsed.lags})
        rates.append(rate)
        gains.append(tuple(input_gain(rate, name, inputs, place) for name in inputs))
        with naming(place):
            recorder.visit(rate)  # refuses equations that are too large
    drift = tuple(without(rate, inputs) for rate in rates)
    lagged = tuple(lag.state for lag in lags)
    return Dynamics(states, inputs, lagged, tuple(rates), drift, tuple(gains)), tuple(lags)


def _check_lag(lag: Lag, place: str, declared: Mapping[str, str]) -> None:
    if declared.get(lag.state) == "inputs":
        raise InputError(f"{place}: an input cannot be called with a time; set delay.input instead.")
    states = [name for name, section in declared.items() if section == "equations"]
    checks.choice(lag.state, [*states, *FUNCTIONS], place, "function or state")
    names = parse(lag.time, place).names
    if "t" not in names or any(declared.get(name, "parameters") != "parameters" for name in names):
        raise InputError(f"{place}: the time in {lag.label} must depend on t, and else only on parameters.")


def without(expression: Expr, inputs: tuple[str, ...]) -> Expr:
    return expression.xreplace({symengine.Symbol(name): symengine.Integer(0) for name in inputs})


def input_gain(rate: Expr, name: str, inputs: tuple[str, ...], place: str) -> Expr:
    with naming(place):
        gain = smooth_derivative(rate, name)
        if gain is not None:
            bends = [smooth_derivative(gain, other) for other in inputs if other in names_in(gain)]
            if all(bend is not None and vanishes(bend, {}) for bend in bends):
                return without(gain, inputs) if bends else gain
    raise InputError(f"{place}: the input {name!r} enters nonlinearly; equations must be affine in inputs.")
