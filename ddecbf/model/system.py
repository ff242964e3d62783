"""A system with named states, inputs and parameters."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import symengine

from .. import checks
from ..checks import EMPTY
from ..errors import InputError
from . import casadi_functions, linear
from .dynamics import Dynamics, analyse
from .events import checked_event, text_of
from .parser import Delayed, parse
from .printer import as_text, is_symbolic, to_latex
from .tape import evaluate
from .vocabulary import Vocabulary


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
    def dynamics(self) -> Dynamics:
        """Internal: the symbolic form."""
        return self._analysed[0]

    @property
    def lags(self) -> tuple[Delayed, ...]:
        """Internal: the delayed states."""
        return self._analysed[1]

    @property
    def vocabulary(self) -> Vocabulary:
        """Internal: reads expressions that may use its definitions and signals."""
        return self._analysed[2]

    @functools.cached_property
    def _analysed(self) -> tuple[Dynamics, tuple[Delayed, ...], Vocabulary]:
        named = tuple(self.definitions.items()), tuple(self.signals.items())
        events = tuple(text_of(name, event) for name, event in self.events.items())
        return analyse(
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
