"""The inflated safe sets of one run. docs/theory.md derives each."""

import itertools
from typing import Any

import numpy as np

from ...checks import Array
from ...control.gains import Curve, lower_bound_after
from ...model.algebra import holds_any
from ...model.interval import Interval
from ...model.tape import INTERVALS, evaluate, evaluate_all, record
from ...scenario.loop import Guard
from ...scenario.scenario import Scenario
from ..judging.premises import why_hocbf_fails_on
from ..verdict import BarrierVerdict
from .disturbance import Disturbances
from .inflated import InflatedSet, bounded_set
from .mismatch import INCLUDES_MISMATCH, depth_under, why_mismatch_is_unknown

INFLATIONS = ("lipschitz", "componentwise", "measured", "local")

# The law meets its condition if it misses it by less than this share of its terms, as in the kernel.
_ROUNDING = 1e-9
# A condition that is not affine is enclosed on this many pieces of the range of d.
_PIECES_OF_D = 64

_OVER_BOX = "proved over a box around the run"
_ALONG_ERRORS = (
    "enclosed between each state and its prediction, as a box around the run holds a singular point"
)
_BASES = {
    "lipschitz": "Lipschitz constant {}; prediction error and input gain evaluated along the computed run",
    "componentwise": "Lipschitz constants per state {}; prediction errors and input gain evaluated along the "
    "computed run",
    "measured": "input disturbance and input gain evaluated along the computed run",
    "local": "slopes of the law enclosed between the state and its prediction; evaluated along the computed "
    "run, from its initial values",
}


def no_sets(scenario: Scenario, name: str, reason: str) -> dict[str, InflatedSet]:
    return {kind: InflatedSet(name, None, reason, scenario) for kind in INFLATIONS}


def inflated_sets(disturbances: Disturbances, name: str) -> dict[str, InflatedSet]:
    scenario, guard = disturbances.replay.scenario, disturbances.replay.loop.guards[name]
    replay = disturbances.replay
    if reason := why_hocbf_fails_on(replay, guard) or why_mismatch_is_unknown(replay.loop, guard):
        return no_sets(scenario, name, reason)
    top = _TopOrder(disturbances, guard, disturbances.found.barriers[name])
    if not (np.isfinite(top.ideal).all() and np.isfinite(top.mismatches).all()):
        return no_sets(scenario, name, "the HOCBF is not finite on the run")

    def constant_set(kind: str, largest_d: Array, where: str = "") -> InflatedSet:
        amount, by_theorem = top.amounts_under(largest_d)
        return bounded_set(
            name,
            amount,
            _BASES[kind].format(where) + top.of_design + top.caveats,
            scenario,
            amount - by_theorem,
        )

    from_constants, enclosed = disturbances.from_constants(), disturbances.enclosed()
    sets = no_sets(scenario, name, from_constants if isinstance(from_constants, str) else "")
    if not isinstance(from_constants, str):
        overall, per_state, over_box = from_constants
        where = _OVER_BOX if over_box else _ALONG_ERRORS
        sets["lipschitz"] = constant_set("lipschitz", overall, where)
        sets["componentwise"] = constant_set("componentwise", per_state, where)
    sets["measured"] = constant_set("measured", disturbances.measured())
    if isinstance(enclosed, str):
        sets["local"] = InflatedSet(name, None, enclosed, scenario)
    else:
        amount, by_theorem, curve = top.amounts_within(enclosed)
        sets["local"] = bounded_set(
            name, amount, _BASES["local"] + top.of_design + top.caveats, scenario, amount - by_theorem, curve
        )
    return sets


class _TopOrder:
    """h_r along the run, which is `ideal` + `gains` . d if it is affine in the inputs.

    Attributes
    ----------
    ideal
        h_r under the law at the true state.
    reserve
        What that law should keep of h_r: zero, or more if it is tightened.
    kept
        What it does keep: its reserve, or less where it cannot meet its condition.
    mismatches
        Of shape (orders, rows): what the plant adds to the rate of each h_k, beyond the design model.
    caveats
        The premises that fail, in words.
    """

    def __init__(self, disturbances: Disturbances, guard: Guard, found: BarrierVerdict) -> None:
        assert guard.hocbf
        replay, rows = disturbances.replay, disturbances.rows
        self.times, self.guard, self.found = disturbances.times, guard, found
        terms = (guard.hocbf.reserve, guard.hocbf.top.offset, *guard.hocbf.top.gain)
        self._inputs, self._ideal_inputs = tuple(replay.scenario.model.inputs), replay.group(rows, "ideal")
        self._values = replay.values(rows)
        values = evaluate_all(terms, self._with_inputs(self._ideal_inputs), len(rows))
        offset, self.gains = values[:, 1], values[:, 2:]
        applied = self._with_inputs(replay.group(rows, "applied"))
        self.mismatches = np.zeros((len(guard.gains), len(rows)))
        if guard.mismatches:
            self.mismatches = evaluate_all(guard.mismatches, applied, len(rows)).T
        self.reserve = values[:, 0] * guard.enforced
        with np.errstate(all="ignore"):
            effects = self.gains * self._ideal_inputs
            self.ideal = offset + effects.sum(axis=1)
            missed = self.ideal < self.reserve - _ROUNDING * (abs(offset) + abs(effects).sum(axis=1))
        self.kept = np.where(missed, self.ideal, self.reserve)

        self.caveats = ""
        self.of_design = INCLUDES_MISMATCH * bool(self.mismatches.any())
        # Where a premise fails, the theorem's value stands only if it covers this depth, which needs none.
        self.depth_without_premises = found.initial_shortfall
        if missed.any():
            self.caveats += (
                f"; the ideal law misses its condition from t = {self.times[missed][0]:.6g}, and its "
                "constraint violation is included"
            )
            harm = self._harm(abs(replay.group(rows, "disturbance")))
            lowest = self._lower_bound_of_h(self.kept - harm, found.initial_values).min()
            self.depth_without_premises = max(found.initial_shortfall, self._depth(lowest))
        if found.initial_shortfall > (found.accuracy if found.safe else 0):
            self.caveats += "; an initial condition fails, and its violation is included"

    def _with_inputs(self, inputs: Array) -> dict[str, Any]:
        return self._values | dict(zip(self._inputs, inputs.T, strict=True))

    def _harm(self, sizes: Array) -> Array:
        """The most that a d of these sizes takes from h_r, at each row."""
        assert self.guard.hocbf
        harm, offset = (abs(self.gains) * sizes).sum(axis=1), self.guard.hocbf.top.offset
        if not holds_any(offset, self._inputs):
            return np.asarray(harm)
        box = {name: Interval.around(value) for name, value in self._values.items()}
        edges = np.linspace(-1, 1, 1 + max(int(_PIECES_OF_D ** (1 / len(self._inputs))), 1))
        lowest = np.full(len(self.times), np.inf)
        for piece in itertools.product(itertools.pairwise(edges), repeat=len(self._inputs)):
            lows, highs = ((self._ideal_inputs + sizes * shares).T for shares in np.transpose(piece))
            box |= {name: Interval(*ends) for name, *ends in zip(self._inputs, lows, highs, strict=True)}
            lowest = np.minimum(lowest, record(offset).run(box, INTERVALS)[0].low)
        return np.asarray(harm + evaluate(offset, self._with_inputs(self._ideal_inputs)) - lowest)

    def _depth(self, lowest: float) -> float:
        """A lower bound can be so tight that the error of the run itself counts."""
        return float(self.found.accuracy - lowest) if lowest < 0 else 0.0

    def amounts_under(self, largest_d: Array) -> tuple[float, float]:
        """The amount if |d| is at most this for each input, and the part of it that the theorem gives."""
        deficits = -self.mismatches
        deficits[-1] += self._harm(largest_d) - self.reserve
        largest = deficits.max(axis=1).tolist()
        by_theorem = depth_under(self.guard, largest, [0.0] * len(largest))
        amount = max(by_theorem, self.depth_without_premises)
        if self.of_design:
            amount = max(amount, depth_under(self.guard, largest, self.found.initial_values))
        return amount, by_theorem

    def amounts_within(self, ranges: Array) -> tuple[float, float, tuple[Array, Array]]:
        """The same two if d lies in these ranges, and the lower bound on h in time.

        The signs are kept, so a disturbance that helps is not counted as harm.
        """
        effect = np.minimum(self.gains * ranges[..., 0], self.gains * ranges[..., 1]).sum(axis=1)
        floor = self._lower_bound_of_h(self.ideal + effect, self.found.initial_values)
        amount = by_theorem = self._depth(np.nan_to_num(floor, nan=-np.inf, neginf=-np.inf).min())
        if self.caveats:
            start = tuple(max(value, 0.0) for value in self.found.initial_values)
            by_theorem = self._depth(
                self._lower_bound_of_h(np.maximum(self.ideal, self.reserve) + effect, start).min()
            )
        return amount, by_theorem, (self.times, np.maximum(self._under_its_chords(floor), -amount))

    def _under_its_chords(self, floor: Array) -> Array:
        """Between two rows the floor is an exponential, which sags below its chord where it falls."""
        alpha = self.guard.gains[0]
        if isinstance(alpha, Curve):
            return floor  # its steps of Euler's method lie lower already
        with np.errstate(invalid="ignore"):
            sags = np.nan_to_num(
                np.minimum(alpha * np.diff(self.times) / 8, 1) * np.maximum(-np.diff(floor), 0)
            )
        return np.asarray(floor - np.maximum(np.append(0, sags), np.append(sags, 0)))

    def _lower_bound_of_h(self, floor: Array, initial: tuple[float, ...]) -> Array:
        """From a lower bound on h_r at the rows, through h_k' = h_(k+1) - alpha(h_k) + its mismatch."""
        for start, alpha, mismatch in reversed(
            [*zip(initial, self.guard.gains, self.mismatches, strict=True)]
        ):
            floor = floor + mismatch
            # Under the lower end of its forcing, each filter is monotone between two rows.
            floor = lower_bound_after(alpha, start, np.minimum(floor[:-1], floor[1:]), np.diff(self.times))
        return floor + self.guard.shift
