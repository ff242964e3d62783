"""The memory of the compiled estimator, which a simulated loop and a live controller share."""

import ctypes
import dataclasses

import numpy as np

from ..checks import Array
from ..compile.time_terms import Knots, knots_under
from ..control.estimator import Estimator, noise_of, periods_between, span_of
from ..errors import InputError
from ..kernel import address, constant, plain_structure
from ..scenario.loop import loop_of
from ..scenario.scenario import Scenario
from .past import EstimatedPast
from .positivity import kept_positive
from .settings import Settings

# Below this share of its first guess, the error in carrying a state is absolute.
_SHARE_OF_THRESHOLD = 1e-6
# The kernel keeps its sigma points on the stack. At this size they take about 3 MB of it.
_MOST_WORK = 75_000

SAME_TIME = constant("SAME_TIME")
REPORT = np.dtype(plain_structure("Report"))


def estimator_of(scenario: Scenario) -> Estimator:
    assert scenario.estimator
    return scenario.estimator


def assumed_delay(scenario: Scenario) -> float:
    """How long before its arrival the controller dates a report."""
    return loop_of(scenario).lookback - loop_of(scenario).onset


class Filter:
    """Only these change: `estimate`, `commands`, `pressed_at`, the delayed states' `past`, and the `plan`."""

    def __init__(self, settings: Settings) -> None:
        scenario, structure = settings.scenario, settings.loop.structure
        estimator, names = estimator_of(scenario), structure.estimated
        _refuse_too_large(settings)
        history = _believed_history(settings)
        guess = _first_guess(settings, history)
        spreads = np.array([estimator.spread.get(name, 0.0) for name in names])
        positive = kept_positive(scenario, estimator, guess, history)
        self.pressed_at = np.full(len(names), -np.inf)
        self._places_of_positive = {name: place for place, name in enumerate(names) if positive[place]}
        self.estimate = np.zeros(1, settings.kernel.dtype("Estimate"))
        self.estimate["time"], self.estimate["remaining"] = scenario.history.start, 1
        # The first guess comes before an event at the start, and an estimate for that time would lie after
        # it.
        instant = 2 * constant("SAME_TIME") * estimator.period
        self.estimate["time"] -= (
            instant * (loop_of(scenario).schedule[:, 0] < scenario.history.start + instant).any()
        )
        self.estimate["mean"], self.estimate["root"] = guess, np.diag(spreads)
        states = abs(guess[: len(scenario.model.states)])
        least = min(filter(None, states), default=1.0)
        self._arrays = {
            "drift": np.array([estimator.drift.get(name, 0.0) for name in names]),
            "positive": positive,
            "pressed_at": self.pressed_at,
            "thresholds": _SHARE_OF_THRESHOLD * np.where(states > 0, states, least),
            "kinds": _output_kinds(scenario),
        }
        self.structure = plain_structure("Estimator")(
            estimate=self.estimate.ctypes.data,
            period=estimator.period,
            caution=estimator.caution,
            rtol=scenario.solver.rtol,
            **{name: address(array) for name, array in self._arrays.items()},
        )
        self.past = None
        if structure.remembered:
            self.past = past = EstimatedPast(settings, history, guess, spreads, positive)
            self.structure.past, self.structure.predicted_past = address(past.block), address(past.predicted)
            self.structure.longest_delay, self.structure.growth_of_delays = past.longest_delay, past.growth
            self.structure.piece_room = past.room
        self.plan = settings.backup.new_plan() if settings.backup else None
        self.structure.plan = address(self.plan.block) if self.plan else None
        self.address = ctypes.addressof(self.structure)
        self.set_commands(settings.commands, room=0)

    @property
    def commands(self) -> Array:
        """Rows of a time, and the inputs that reach the plant from then on."""
        return self._commands[: self.structure.command_count]

    @property
    def lost(self) -> float:
        return float(self.past.header["lost"][0]) if self.past else 0.0

    @property
    def pressings(self) -> dict[str, float]:
        """For each estimate that is kept positive: when it was last pressed against zero, or -inf."""
        times = self.pressed_at.tolist()
        return {name: times[place] for name, place in self._places_of_positive.items()}

    def storage(self) -> dict[str, np.ndarray]:
        arrays = {"estimate": self.estimate, "commands": self._commands, "pressed_at": self.pressed_at}
        if self.past:
            arrays |= {"past": self.past.block, "predicted_past": self.past.predicted}
        return arrays | ({"plan": self.plan.block} if self.plan else {})

    def set_commands(self, commands: Array, room: int) -> None:
        self._commands = np.vstack([commands, np.zeros((room, commands.shape[1]))])
        self.structure.commands, self.structure.command_count = address(self._commands), len(commands)


def _refuse_too_large(settings: Settings) -> None:
    structure = settings.loop.structure
    count = len(structure.estimated) + len(structure.outputs)
    at_each_point = settings.kernel.sizes["NUMBERS"] + len(structure.law.terms) + 4 * count
    if (count + structure.past_directions) * at_each_point > _MOST_WORK:
        raise InputError(
            f"estimator: {count} states, parameters and outputs are too many for a model of this size."
        )


def _believed_history(settings: Settings) -> Knots:
    scenario, loop = settings.scenario, settings.loop
    model = scenario.model
    if any(isinstance(past, str) for past in scenario.history.state.values()):
        model = dataclasses.replace(
            model, parameters={name: loop.believed[name] for name in model.parameters}
        )
    return knots_under(model, scenario, loop.earliest_lag, scenario.solver.rtol)


def _first_guess(settings: Settings, history: Knots) -> Array:
    scenario, loop = settings.scenario, settings.loop
    states = dict(zip(scenario.model.states, history[1][-1].tolist(), strict=True))
    guess = {**loop.believed, **states, **estimator_of(scenario).state}
    return np.array([guess[name] for name in loop.structure.estimated])


def _output_kinds(scenario: Scenario) -> Array:
    """Rows of the structure `OutputKind`."""
    rows, estimator = [], estimator_of(scenario)
    for output in scenario.outputs.values():
        kind, spread = noise_of(output)
        of_one_period = output.increase and periods_between(output, estimator) == 1
        variances = spread**2 * kind.additive, spread**2 * bool(kind.factor)
        rows.append(
            (span_of(output, estimator), of_one_period, output.modulus or 0, kind.counted, *variances)
        )
    return np.array(rows, dtype=float)
