"""Whether the premises of the backup filter's theorem hold. docs/backup.md states and proves it."""

import math
from collections.abc import Iterator, Mapping

from ...control.ranges import Ranges
from ...kernel import Standing
from ...scenario.invariant_box import in_words
from ...scenario.parts import hold_of
from ...solver.replay import Replay
from .all_plants import why_history_is_open
from .backup_start import Breach, breach_of_first_plan, is_first_plan_safe_for_ever, why_first_plan_is_open
from .guarantee import (
    ALL_PLANTS,
    FOR_EVER,
    HORIZON,
    THIS_RUN,
    Guarantee,
    failed_by_design,
    failed_for_every_plant,
    what_a_proof_rests_on,
)

PASSED = (Standing.SEARCHED, Standing.VERIFIED, Standing.VERIFIED_BEYOND_GAP)
FELL_BACK = (Standing.STORED_PLAN, Standing.STORED_PLAN_UNDECIDED, Standing.STORED_PLAN_EXPIRED)


def guarantee_of_backup(replay: Replay, broken: Mapping[str, float]) -> Guarantee | None:
    """None with an estimator, which meets a chance constraint.

    `broken` has the time of the least h of each unsafe barrier.
    """
    if replay.scenario.outputs:
        return None
    backup, hypotheses = replay.solution.runtime.controller.backup, _hypotheses(replay)
    assert backup
    by_design = list(failed_by_design(replay, hypotheses))
    failures = [*by_design, *_failed_on_the_way(replay)] or [
        f"a plan passed its check, and still barrier {name} is broken at t = {time:.6g}"
        for name, time in broken.items()
    ]
    still_open = tuple(failed_for_every_plant(replay, hypotheses)) or tuple(_open_premises(replay))
    if failures and not (still_open or by_design):
        still_open = (f"this run does not confirm the proof, as {failures[0]}",)
    if failures and still_open:
        return Guarantee(False, "; ".join(failures), THIS_RUN, still_open)

    if still_open:
        for_ever = backup.box and replay.solution.updates_with(*PASSED).size
    else:
        for_ever = backup.box and is_first_plan_safe_for_ever(replay.solution.runtime.controller)
    reach = FOR_EVER if for_ever else HORIZON
    if not still_open:
        basis = (
            "every plant in the ranges is proved safe under the first stored plan, and each later one is "
            f"proved to keep the limits under every hypothesis{_how_far(replay, reach)}; "
            f"{what_a_proof_rests_on(replay)}"
        )
        return Guarantee(not failures, "; ".join(failures) or basis, ALL_PLANTS, reach=reach)
    basis = (
        "the true delays and parameters are among those that the filter assumes, and the plant always "
        f"followed a plan that was found to keep the limits{_how_far(replay, reach)}; other plants may be "
        f"unsafe: {'; '.join(still_open)}"
    )
    return Guarantee(True, basis, THIS_RUN, still_open, reach)


def theorem_covers(replay: Replay) -> bool:
    """Whether its premises hold on this run."""
    if replay.scenario.outputs:
        return False
    return not (any(failed_by_design(replay, _hypotheses(replay))) or any(_failed_on_the_way(replay)))


def breach_for(replay: Replay) -> Breach | None:
    return breach_of_first_plan(replay.scenario)


def _hypotheses(replay: Replay) -> Ranges:
    """A predictor that is not robust has one."""
    loop, predictor, onset = replay.loop, replay.scenario.predictor, replay.loop.onset
    if loop.ranges:
        return loop.ranges
    assumed = loop.mean_latency if predictor.delay is None else predictor.delay
    # The ratio applies to both delays, and the controller reads its clock by the true input delay.
    measurement = (
        predictor.delay_ratio * assumed + (predictor.delay_ratio - 1) * onset
    ) * loop.predictor.predicts
    return Ranges((measurement, measurement), (loop.assumed_input_delay,) * 2, {})


def _how_far(replay: Replay, reach: str) -> str:
    backup = replay.solution.runtime.controller.backup
    assert backup
    if reach == HORIZON:
        return (
            " up to the horizon"
            if backup.box or _checks_to_the_horizon(replay)
            else " for as long as it was followed"
        )
    sides = in_words(backup.box or {})
    where = f" wherever {sides}" if sides else ""
    return f" until it reaches the backup, which is proved to keep them for ever{where}"


def _checks_to_the_horizon(replay: Replay) -> bool:
    backup, given = replay.solution.runtime.controller.backup, replay.scenario.controller.backup_horizon
    assert backup and replay.loop.backup
    lookahead = replay.loop.backup.lookahead * hold_of(replay.scenario)
    return given is None or lookahead + given >= backup.last_arrival * (1 - 1e-12)


def _failed_on_the_way(replay: Replay) -> Iterator[str]:
    solution = replay.solution
    first_pass = solution.updates_with(*PASSED).min(initial=math.inf)
    # A plan that passes at the first update vouches for all that follows, and the run shows the rest.
    starts_safe = (replay.group(replay.rows, "h") >= 0).all() and first_pass == replay.loop.onset
    if not starts_safe and (breach := replay.once(breach_for)) and breach.time <= first_pass:
        yield f"the backup is not safe from the start: {breach.words}"
    if (expired := solution.updates_with(Standing.STORED_PLAN_EXPIRED)).size:
        yield (
            f"from t = {expired[0]:.6g} the stored plan was followed beyond the end of its check, as "
            "controller.backup_horizon is too short"
        )
    if not solution.finished:
        yield f"the solution ends at t = {replay.end:.6g}"


def _open_premises(replay: Replay) -> Iterator[str]:
    """Nothing here reads the run, or the delays and parameters of the simulated plant."""
    settings, loop = replay.solution.runtime.controller, replay.loop
    assert settings.backup
    if not loop.ranges:
        yield "the filter checks one prediction; predictor.kind = robust checks ranges, and proves its plans"
        return
    reaches_far_enough = settings.backup.box or _checks_to_the_horizon(replay)
    if not reaches_far_enough:
        yield (
            "controller.backup_horizon ends the check before the horizon, and the backup is not proved safe "
            "beyond that"
        )
    elif loop.structure.has_validated_flow:
        yield from why_first_plan_is_open(settings)
    if loop.why_no_proof:
        yield f"the plans rest on a search and not on a proof, as {loop.why_no_proof}"
    yield from why_history_is_open(replay.scenario)
