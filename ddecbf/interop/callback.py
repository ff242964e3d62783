"""A controller with a predictor or a QP, as a callback of jitcdde. SciPy integrates the prediction."""

import bisect
import itertools
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import symengine

from ..checks import Array
from ..control.kinds import Assumed
from ..errors import SolverError
from ..solver.runtime import Runtime
from .equations import Writer, has_closed_form

# The error of a prediction is noise to jitcdde's error estimate, so it must be well below the tolerance.
_SHARE_OF_TOLERANCE = 0.03
_TIGHTEST_RTOL = 1e-13
_MOST_STEPS = 20_000

# A time, the integrals of the inputs, and the inputs.
_Anchor = tuple[float, list[float], list[float]]
_Function = Callable[[list[float]], list[float]]


def _compiled(symbols: list[Any], expressions: list[Any]) -> _Function:
    function = symengine.Lambdify(symbols, expressions, backend="lambda", cse=True)

    def call(row: list[float]) -> list[float]:
        result = np.empty(len(expressions))
        function.unsafe_real(np.array(row), result)  # a plain call spends most of its time on checks
        return list(result.tolist())

    return call


class Callback:
    """`width` is how far from a breakpoint a time must be to lie on a definite side of it.

    A predictor that assumes past commands needs their integrals as further components of the DDE.
    """

    def __init__(self, runtime: Runtime, breakpoints: list[float], width: float) -> None:
        self.runtime, self.loop, self.breakpoints, self.width = runtime, runtime.loop, breakpoints, width
        self.onset = runtime.loop.onset
        self.remembers = bool(self.loop.lookback) and self.loop.predictor.under_control is Assumed.COMMAND
        self.dde: Any = None
        self.error: BaseException | None = None
        self.anchors: list[_Anchor] = []
        self.last: _Anchor = (math.nan, [], [])
        self.rates, self.law = self._functions()

    def _functions(self) -> tuple[_Function, _Function]:
        """Each takes a list of the time, until when the future is known, the variables, and any inputs."""
        writer, dynamics = Writer(self.loop), self.loop.structure.dynamics
        names = ["t", "#known", *self.loop.structure.variables, *dynamics.inputs]
        values = {name: symengine.Dummy() for name in names}
        symbols, known = list(values.values()), values["#known"]
        rates = _compiled(
            symbols, writer.believed(dynamics.rates, values, known) if self.loop.lookback else [0]
        )
        if has_closed_form(self.loop):
            return rates, _compiled(symbols[: -len(dynamics.inputs)], writer.law(values, known))
        return rates, lambda row: self.runtime.law(row[0], np.array([row[2:]]), believed=True)[0][0].tolist()

    def __call__(self, y: Array, place: float, t: float, *seen: float) -> float:
        """One input. The first is asked for first. An exception would crash jitcdde, so it is kept."""
        try:
            if not place and not self.error:
                self._decide(t, np.array(seen), y[len(seen) :].tolist())
            return math.nan if self.error else self.last[2][int(place)]
        except BaseException as error:
            self.error = error
            return math.nan

    def _decide(self, t: float, state: Array, integrals: list[float]) -> None:
        if self.remembers and self.last[0] == self.dde.t:
            # The last call of a step is at its end, and jitcdde has since moved there.
            self.anchors.append(self.last)
        if self.anchors and self.anchors[-1][0] != self.dde.t:
            raise SolverError(
                "The predictor's past commands do not belong to this past; call to_jitcdde again."
            )
        begin, times = t - self.loop.lookback, self.breakpoints
        inner = times[bisect.bisect(times, begin) : bisect.bisect(times, t)]
        for first, last in itertools.pairwise([begin, *inner, t]):
            if last - first > 4 * self.width:
                state = self._predict(first, last, state, t, integrals)
        clock = t - self.onset + self.loop.assumed_input_delay
        self.last = t, integrals, self.law([clock, t - self.onset, *state])

    def _predict(self, first: float, last: float, state: Array, t: float, integrals: list[float]) -> Array:
        """Over a part of the prediction for time t that holds no breakpoint."""
        from scipy.integrate import ODEintWarning, odeint

        kind, commands, middle = self.loop.predictor, self.runtime.commands, (first + last) / 2
        assumed = kind.before_control if middle < self.onset else kind.under_control
        early = commands[commands[:, 0].searchsorted(middle) - 1, 1:].tolist()

        def rates(time: float, x: Array) -> list[float]:
            time = min(max(time, first + 2 * self.width), last - 2 * self.width)
            row = [time, t - self.onset, *x.tolist()]
            if assumed is Assumed.LAW:
                inputs = self.law(row)
            else:
                inputs = early if middle < self.onset else self._command(time, t, integrals)
            found = self.rates(row + inputs)
            if not math.isfinite(sum(found)):
                raise FloatingPointError  # odeint would report success
            return found

        rtol = max(_SHARE_OF_TOLERANCE * self.dde.rtol, _TIGHTEST_RTOL)
        settings = {"rtol": rtol, "atol": _SHARE_OF_TOLERANCE * self.dde.atol, "mxstep": _MOST_STEPS}
        try:
            with warnings.catch_warnings(action="error", category=ODEintWarning):
                return np.asarray(
                    odeint(rates, state, (first, last), tcrit=[last], tfirst=True, **settings)[-1]
                )
        except (ODEintWarning, FloatingPointError):
            raise SolverError(
                f"The prediction for t = {t:.6g} fails: its model blows up, or switches without end."
            ) from None

    def _command(self, time: float, t: float, integrals: list[float]) -> list[float]:
        """The slope of the inputs' integrals: of a cubic on an accepted step, else of a parabola up to t."""
        index = bisect.bisect(self.anchors, (time,))
        begin, earlier, firsts = self.anchors[index - 1]
        end, later, lasts = self.anchors[index] if index < len(self.anchors) else (t, integrals, [])
        share, inputs = (time - begin) / (end - begin), []
        for place, first in enumerate(firsts):
            mean = (later[place] - earlier[place]) / (end - begin)
            last = lasts[place] if lasts else 2 * mean - first
            inputs.append(first + share * (last - first + 3 * (1 - share) * (2 * mean - first - last)))
        return inputs
