"""Identifies a model, its past input and its reporting delay from counts."""

import dataclasses
import datetime
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import checks
from ..checks import EMPTY, Array
from ..data.series import Series
from ..errors import InputError, SolverError
from ..model.history import History
from ..notebook import html_table
from ..scenario.scenario import Scenario, check_scenario
from .limits import with_limits
from .problem import Problem, Solution, profile
from .recipe import OUTPUTS, WEIGHTS, Recipe, epidemic_recipe, own_recipe
from .window import LEAST_DAYS, Driver, scaled_by_positivity, window

# Ames et al. (2020), appendix G.
_DELAYS = (5, 16)
_HOLDOUT = 25
# A delay is plausible if its objective is within this factor of the least.
PLAUSIBLE = 1.1
_RECENT = 30


@dataclass(frozen=True, eq=False)
class Fit:
    """What `fit` finds.

    `scenario` has the fit as its history, and t = 0 on the last day of `data`. `curves` has the
    model's outputs and inputs by the day of their report, and goes on beyond the data; the truth of a
    day is the curve `delay` days later. `terms` are the parts of `objective`. `errors` has the largest
    relative error of each output in the last 30 days. `profile` maps each delay tried to its
    objective, and `delay_range` spans those within 10 % of the least, which is no confidence
    interval. `forecast` is the same fit without the last days, and `forecast_errors` its largest
    relative errors on them.
    """

    scenario: Scenario = field(repr=False)
    data: Series = field(repr=False)
    curves: Series = field(repr=False)
    parameters: dict[str, float]
    delay: float
    delay_range: tuple[float, float] | None
    objective: float
    terms: dict[str, float]
    errors: dict[str, float]
    profile: dict[float, float]
    notes: tuple[str, ...]
    seed: int
    forecast: "Fit | None" = field(default=None, repr=False)
    forecast_errors: dict[str, float] | None = None

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `ddecbf fit`."""
        plain = ("parameters", "delay", "delay_range", "objective", "terms", "errors", "notes", "seed")
        forecast = self.forecast and {
            "until": self.data.label(self.forecast.data.days[-1]),
            "delay": self.forecast.delay,
            "errors": self.forecast_errors,
        }
        return {
            "region": self.data.region or None,
            "since": self.data.label(self.data.days[0]),
            "until": self.data.label(self.data.days[-1]),
            **{name: getattr(self, name) for name in plain},
            "profile": [{"delay": delay, "objective": value} for delay, value in self.profile.items()],
            "forecast": forecast,
        }

    def _repr_html_(self) -> str:
        results = {**self.parameters, "delay": self.delay, "objective": self.objective}
        return html_table(("result", "value"), [(name, f"{value:.4g}") for name, value in results.items()])


def fit(
    data: Series,
    model: str | Scenario,
    *,
    population: float | None = None,
    mobility: Series | None = None,
    known_input: Series | None = None,
    delay: float | tuple[int, int] | None = None,
    since: datetime.date | str | int | None = None,
    until: datetime.date | str | int | None = None,
    outputs: Mapping[str, Any] = EMPTY,
    weights: Mapping[str, float] = EMPTY,
    free: Mapping[str, Any] = EMPTY,
    fixed: Mapping[str, float] = EMPTY,
    hold: int = 5,
    positivity: bool = False,
    holdout: int | None = None,
    seed: int = 0,
    progress: bool = False,
) -> Fit:
    """Minimise the objective of Ames et al. (2020), eqs. 34 to 36, by bounded least squares.

    Parameters
    ----------
    model
        `"sir"`, `"seir"` or `"sihrd"`; or a scenario with time in days, whose `history.state` is the
        state on the first day, and whose barriers, controller and predictor the result keeps.
    population
        It is N for SIR and SEIR. For SIHRD, N is fitted between 4 % and 10 % of it.
    mobility
        A series with a column `mobility` that rises with the time spent at home.
    known_input
        A series with a column for each input whose past is known, by the day on which it acted.
    delay
        The reporting delay in days, or the range of whole days to try. The default, 5 to 16, needs
        `mobility` or `known_input`.
    since, until
        The first and last day to fit, as dates or day numbers.
    outputs
        For a scenario: the name of a series to the expression that it is compared with.
    weights
        Of the terms, by series or `mobility`. Hospital counts weigh 2, deaths 4, and others 1.
    free, fixed
        A parameter or an initial state to its range `(low, high)`, or to its value.
    hold
        The number of days for which a fitted input is constant.
    positivity
        Scale cases by the cube root of the share of positive tests, as Molnár et al. (2021) do.
    holdout
        The number of last days that a second fit leaves out and forecasts: by default 25, or a
        third of a short window.
    """
    if not isinstance(data, Series):
        raise InputError("data: expected a ddecbf.Series, such as read_data(path).series() gives.")
    free, fixed = checks.table(free, "free", checks.span), checks.table(fixed, "fixed", checks.number)
    if isinstance(model, str):
        names, inputs = list(OUTPUTS[checks.choice(model, OUTPUTS, "--model", "model")]), ["u"]
        for name, low in (*fixed.items(), *((name, ends[0]) for name, ends in free.items())):
            checks.non_negative(low, f"--fix or --free {name}")
        if outputs:
            raise InputError(
                f"--output: the outputs of {model} are set; fit a scenario file to choose others."
            )
    else:
        names, inputs = list(own_recipe(check_scenario(model), outputs).outputs), list(model.model.inputs)
    home = None if mobility is None else Driver(mobility, data, "mobility")
    known = {u: Driver(known_input, data, u) for u in inputs if known_input and u in known_input.columns}
    if known_input and not known:
        raise InputError(f"known_input: has no column for an input of the model, {', '.join(inputs)}.")
    drivers = [*filter(None, [home]), *known.values()]
    delays = _delays(delay, bool(drivers), bool(inputs))
    cut = window(data, names, since, until, max((d.days[0] + delays[-1] for d in drivers), default=-math.inf))
    for driver in drivers:
        driver.check_covers(cut.days[0] - delays[-1], cut.days[-1] - 1 - delays[0])
    weights = {**WEIGHTS, **checks.table(weights, "weights", checks.positive)}
    checks.only(weights.keys() - WEIGHTS.keys(), [*names, "mobility"], "weights", "term")
    hold, seed = checks.whole(hold, "hold", 1, 10**4), checks.whole(seed, "seed", 0, 2**53)
    files = {
        name: digest for each in (data.files, *(d.files for d in drivers)) for name, digest in each.items()
    }
    complete = cut.days[~np.isnan(list(cut.columns.values())).any(axis=0)]
    spare = max(int(cut.days[-1] - complete[:LEAST_DAYS][-1]), 0)
    holdout = min(_HOLDOUT, len(cut.days) // 3, spare) if holdout is None else holdout
    holdout = checks.whole(holdout, "holdout", 0, spare)
    if positivity:
        cut = scaled_by_positivity(cut, data)

    def fit_to(last: int, ahead: int) -> Fit:
        part = dataclasses.replace(window(cut, names, cut.days[0], last, -math.inf), files=files)
        if isinstance(model, str):
            size = _population(model, part, population, free, fixed)
            first = {name: float(part[name][0]) for name in names}
            recipe = epidemic_recipe(model, first, size, {*free, *fixed}, bool(known))
        else:
            recipe = own_recipe(model, outputs)
        problem = Problem(recipe.adjusted(free, fixed), part, weights, hold, home, known)
        return _result(
            problem,
            profile(problem, delays, seed, progress),
            seed,
            ahead + last - part.days[-1],
            model if isinstance(model, str) else "",
        )

    result = fit_to(cut.days[-1], 0)
    if not holdout:
        return result
    forecast = fit_to(cut.days[-1] - holdout, holdout)
    errors = _errors(cut, forecast.curves, forecast.data.days[-1] + 1)
    return dataclasses.replace(result, forecast=forecast, forecast_errors=errors)


def _delays(delay: object, identifiable: bool, matters: bool) -> list[float]:
    if delay is not None and not checks.is_list(delay):
        if not 0 <= (given := checks.number(delay, "--delay")) <= 365:
            raise InputError(f"--delay: expected from 0 to 365 days, not {given:g}.")
        return [given]
    if not identifiable:
        if delay is None and not matters:
            return [0.0]
        raise InputError(
            "Without mobility or a known input the delay cannot be identified, as any delay fits equally "
            "well; give it with --delay DAYS, or give --mobility or --known-input."
        )
    low, high = (checks.whole(end, "--delay", 0, 365) for end in checks.span(delay or _DELAYS, "--delay"))
    return [float(day) for day in range(low, high + 1)]


def _population(
    model: str, data: Series, population: float | None, free: Mapping[str, Any], fixed: Mapping[str, float]
) -> float:
    if population is None and "N" not in {*free, *fixed}:
        raise InputError("--population: is needed, as a number or a file; or set N with --fix or --free.")
    size = 1.0 if population is None else checks.positive(population, "--population")
    most = fixed.get("N", free["N"][1] if "N" in free else size / 10 if model == "sihrd" else size)
    if (cases := np.nanmax(data["cases"])) >= most:
        raise InputError(
            f"The data reach {cases:,.0f} cases, and N may be {most:,.0f} at most; set N with --fix or "
            "--free, or end the window earlier with --until."
        )
    return size


def _errors(data: Series, curves: Series, since: int) -> dict[str, float]:
    errors = {}
    for name, values in data.columns.items():
        judged = (data.days >= since) & (abs(values) > 0)
        shares = abs(curves.on(data.days[judged], name) / values[judged] - 1)
        errors[name] = float(shares.max()) if shares.size else math.nan
    return errors


def _result(
    problem: Problem, found: Mapping[float, tuple[float, Array]], seed: int, ahead: int, name: str
) -> Fit:
    data, recipe, delays = problem.data, problem.recipe, list(found)
    delay = min(found, key=lambda each: found[each][0])
    objective, point = found[delay]
    solution = problem.solution(point, delay, math.ceil(delay) + ahead + 1)
    if not all(np.isfinite(output).all() for output in solution.outputs.values()):
        raise SolverError("The model cannot be solved over the window at any point tried; narrow --free.")
    if recipe.peak:
        solution = _rescaled(solution, recipe.peak, len(data.days) - 1 + math.ceil(delay))
    columns = {k: output[:-1] for k, output in solution.outputs.items()}
    columns |= dict(zip(problem.bounds, solution.inputs.T, strict=True))
    columns |= {} if solution.implied is None else {"mobility": solution.implied}
    curves = Series(data.days[0] + np.arange(len(solution.inputs)), columns, data.origin, data.region)
    scenario = _scenario(recipe, data, solution, delay)
    if name:
        title = f"{name.upper()} fitted to {data.region or 'the data'}, until {data.label(data.days[-1])}"
        scenario = with_limits(dataclasses.replace(scenario, title=title))
    plausible = [each for each in delays if found[each][0] <= PLAUSIBLE * objective]
    return Fit(
        scenario=scenario,
        data=data,
        curves=curves,
        parameters=dict(scenario.model.parameters),
        delay=delay,
        delay_range=(max(plausible[0] - 0.5, 0), plausible[-1] + 0.5) if len(delays) > 1 else None,
        objective=objective,
        terms=problem.terms(point, delay),
        errors=_errors(data, curves, data.days[-1] - _RECENT + 1),
        profile={each: value for each, (value, _) in found.items()},
        notes=tuple(_notes(problem, point, delays, plausible, delay)),
        seed=seed,
    )


def _rescaled(solution: Solution, peak: str, intervals: int) -> Solution:
    """Appendix G: beta_0 is the largest transmission, fitted or expected, and u is measured from it."""
    both = [
        solution.inputs[:intervals, 0],
        *([] if solution.implied is None else [solution.implied[:intervals]]),
    ]
    share = max(1 - float(np.min(both)), 1e-12)
    return dataclasses.replace(
        solution,
        values=solution.values | {peak: solution.values[peak] * share},
        inputs=1 - (1 - solution.inputs) / share,
        implied=None if solution.implied is None else 1 - (1 - solution.implied) / share,
    )


def _scenario(recipe: Recipe, data: Series, solution: Solution, delay: float) -> Scenario:
    template, values = recipe.template, solution.values
    model = template.model
    start = float(data.days[0] - data.days[-1] - delay)
    inputs = {}
    for name, daily in zip(model.inputs, solution.inputs.T, strict=True):
        changes = np.flatnonzero(np.diff(daily, prepend=np.nan))
        # The history holds commands, which precede their effect by the input delay.
        inputs[name] = [
            [start + day - template.delay.input, daily[day]] for day in changes if start + day < 0
        ]
    return dataclasses.replace(
        template,
        model=dataclasses.replace(model, parameters={name: values[name] for name in model.parameters}),
        history=History({name: values[name] for name in model.states}, start, inputs),
        delay=dataclasses.replace(template.delay, measurement=delay),
        # Stated, so that a search over the true delay leaves the controller's belief alone.
        predictor=dataclasses.replace(template.predictor, delay=delay),
        date=data.origin and data.origin + datetime.timedelta(int(data.days[-1])),
    )


def _notes(
    problem: Problem, point: Array, delays: list[float], plausible: list[float], delay: float
) -> list[str]:
    notes, model = [], problem.model
    if len(delays) == 1 and model.inputs:
        notes.append(f"The delay of {delay:g} days was given, and is not identified by this fit.")
    elif len(delays) > 1 and delay in (delays[0], delays[-1]):
        notes.append(f"The best delay, {delay:g} days, lies at a bound of those tried; widen --delay.")
    elif len(delays) > 1 and {delays[0], delays[-1]} & set(plausible):
        notes.append("The plausible delays reach a bound of those tried, so their range may be wider.")
    edges = [name for name, x in zip(problem.recipe.free, point, strict=False) if min(x, 1 - x) < 1e-3]
    if edges:
        notes.append(f"At a bound, so set by it rather than by the data: {', '.join(edges)}.")
    if problem.recipe.peak and not problem.mobility:
        notes.append("With no mobility, beta0 is the largest fitted transmission, and u is relative to it.")
    return notes
