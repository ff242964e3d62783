"""From the best point of a search to a `Fit`, with its scenario."""

import dataclasses
import datetime
import math
from collections.abc import Mapping

import numpy as np

from ..checks import Array
from ..data.series import Series
from ..errors import SolverError
from ..model.history import History
from ..scenario.loop import loop_of
from ..scenario.scenario import Scenario
from . import diagnosis
from .forecast import uncertainty
from .forecast.anchor import Anchor, anchor
from .forecast.baselines import largest_errors
from .forecast.future import Future
from .least_squares.objective import Criterion
from .least_squares.problem import Batch, Problem
from .result import Fit

# The days on which `Fit.errors` are taken.
_RECENT = 30


class Outcome:
    """The best point for each delay, laid out to `ahead` days after the true present.

    `trend` is the daily growth of the share of positive tests, where that is known.
    """

    def __init__(
        self, criterion: Criterion, points: Mapping[float, Array], ahead: int, trend: float | None
    ) -> None:
        self.criterion, self.problem, self.trend = criterion, criterion.problem, trend
        self.terms = {
            delay: criterion.terms(self.problem.at(point, delay)) for delay, point in points.items()
        }
        self.profile = {delay: sum(terms.values()) for delay, terms in self.terms.items()}
        self.delay = min(self.profile, key=self.profile.__getitem__)
        self.point = points[self.delay]
        self.beyond = math.ceil(self.delay) + ahead + 1
        self.future = Future(criterion, self.point, self.delay, self.beyond)

    def outlook(self, rule: str) -> Series:
        """The reports that are expected after the data."""
        solved = self._solved(rule)
        curves = {name: output[0, self.problem.intervals :] for name, output in solved.outputs.items()}
        curves |= {name: each.moved(curves[name]) for name, each in self._anchors(solved, rule).items()}
        return self._after_the_data({name: curve[1:-1] for name, curve in curves.items()})

    def fit(self, rule: str, seed: int) -> Fit:
        problem, data, delay = self.problem, self.problem.data, self.delay
        rule = rule if rule in self.future.rules else "held"
        solved, generator = self._solved(rule), np.random.default_rng(seed)
        curves, scenario = self._curves(solved), _scenario(problem, self._rescaled(solved), delay)
        draws = uncertainty.draw(self.criterion, self.point, delay, generator)
        anchors = self._anchors(solved, rule)
        bands = uncertainty.forecast_bands(self.future, solved, rule, anchors, draws, generator)
        delays, limit = list(self.profile), self.criterion.plausible(self.profile[delay])
        plausible = [each for each in delays if self.profile[each] <= limit]
        return Fit(
            scenario=scenario,
            data=data,
            curves=curves,
            parameters=dict(scenario.model.parameters),
            delay=delay,
            delay_range=(max(plausible[0] - 0.5, 0), plausible[-1] + 0.5) if len(delays) > 1 else None,
            objective=self.profile[delay],
            terms=self.terms[delay],
            errors=largest_errors(data, curves, data.days[-1] - _RECENT + 1),
            profile=self.profile,
            notes=(
                *diagnosis.delay_notes(problem, delays, plausible, delay),
                *diagnosis.unknown_notes(problem, self.point, draws.open),
                *diagnosis.trend_notes(self.trend if anchors else None),
                *self.criterion.notes(),
            ),
            seed=seed,
            rule=rule,
            hold=problem.hold,
            plausible=limit,
            poor=tuple(diagnosis.misfits(data, curves)),
            intervals=self._intervals(draws.shifts, scenario.model.parameters),
            outlook=self.outlook(rule) if self.beyond > 1 else None,
            band=(self._band_end(bands, 0), self._band_end(bands, 1)) if self.beyond > 1 else None,
        )

    def _anchors(self, solved: Batch, rule: str) -> dict[str, Anchor]:
        outputs = solved.outputs if rule == "anchored" else {}
        return {name: anchor(self.criterion, name, each[0], self.trend) for name, each in outputs.items()}

    def _solved(self, rule: str) -> Batch:
        batch = self.future.solved(self.point[None], rule)
        if not all(np.isfinite(output).all() for output in batch.outputs.values()):
            raise SolverError("The model cannot be solved over the window at any point tried; narrow --free.")
        return batch

    def _rescaled(self, batch: Batch) -> Batch:
        """Appendix G: beta_0 is the largest transmission, fitted or expected, and u is measured from it."""
        peak, past = self.problem.recipe.peak, self.problem.intervals + math.ceil(self.delay)
        if not peak:
            return batch
        rates = [
            1 - batch.inputs[:, :past, 0],
            *([] if batch.expected is None else [batch.expected[:, :past]]),
        ]
        shares = np.maximum(np.hstack(rates).max(axis=1), 1e-12)
        return dataclasses.replace(
            batch,
            values=batch.values | {peak: batch.values[peak] * shares},
            inputs=1 - (1 - batch.inputs) / shares[:, None, None],
            expected=None if batch.expected is None else batch.expected / shares[:, None],
        )

    def _curves(self, solved: Batch) -> Series:
        batch, data, unknowns = self._rescaled(solved), self.problem.data, self.problem.unknowns
        columns = {name: output[0, :-1] for name, output in batch.outputs.items()}
        columns |= dict(zip(unknowns.bounds, batch.inputs[0].T, strict=True))
        if batch.expected is not None:
            columns["mobility"] = unknowns.bounds[unknowns.fitted[0]][1] - batch.expected[0]
        return Series(data.days[0] + np.arange(batch.inputs.shape[1]), columns, data.origin, data.region)

    def _band_end(self, bands: Mapping[str, Array], end: int) -> Series:
        return self._after_the_data({name: ends[end] for name, ends in bands.items()})

    def _after_the_data(self, columns: Mapping[str, Array]) -> Series:
        data = self.problem.data
        return Series(data.days[-1] + np.arange(1, self.beyond), columns, data.origin, data.region)

    def _intervals(self, shifts: Array, best: Mapping[str, float]) -> dict[str, tuple[float, float]]:
        points = np.clip(self.point + shifts, 0, 1)
        drawn = self._rescaled(self.problem.laid_out(points, self.delay, self.beyond)).values
        intervals = {}
        for name, value in best.items():
            if np.ptp(drawn[name]) or name in self.problem.recipe.free:
                low, high = uncertainty.interval(drawn[name]).tolist()
                # The largest of noisy transmissions errs upward, and that of each draw does so again.
                if name == self.problem.recipe.peak:
                    low = min(low, value**2 / high)
                intervals[name] = min(low, value), max(high, value)
        return intervals


def _scenario(problem: Problem, batch: Batch, delay: float) -> Scenario:
    template, model, data = problem.recipe.template, problem.model, problem.data
    values = {name: float(value[0]) for name, value in batch.values.items()}
    start = float(data.days[0] - data.days[-1] - delay)
    inputs = {}
    for name, daily, late in zip(
        model.inputs, batch.inputs[0].T, loop_of(template).input_delays.each, strict=False
    ):
        changes = np.flatnonzero(np.diff(daily, prepend=np.nan))
        # The history holds commands, which precede their effect by the input delay.
        input_delay = late.at(np.zeros(1)).item()
        inputs[name] = [[start + day - input_delay, daily[day]] for day in changes if start + day < 0]
    return dataclasses.replace(
        template,
        model=dataclasses.replace(model, parameters={name: values[name] for name in model.parameters}),
        history=History({name: values[name] for name in model.states}, start, inputs),
        delay=dataclasses.replace(template.delay, measurement=delay),
        # Stated, so that a search over the true delay leaves the controller's belief alone.
        predictor=dataclasses.replace(template.predictor, delay=delay),
        date=data.origin and data.origin + datetime.timedelta(int(data.days[-1])),
    )
