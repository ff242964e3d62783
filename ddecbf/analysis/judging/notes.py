"""What a reader of the verdict should know besides."""

from collections.abc import Iterator

import numpy as np
import symengine

from ...checks import rounded_up
from ...control.delay import reads_states
from ...control.gains import is_curved
from ...kernel import Standing
from ...model.algebra import names_in
from ...model.parser import Expr
from ...model.tape import evaluate
from ...scenario.buffer import note_on_buffer
from ...scenario.loop import note_on_local_search
from ...scenario.parts import hold_of
from ...scenario.reading import reading
from ...solver.failure import cause_of_failure
from ...solver.replay import Replay
from .accuracy import Judgement
from .backup_notes import notes_on_backup
from .conflicts import notes_on_conflicts
from .coverage import notes_on_estimator
from .guarantee import feasibility_for
from .premises import (
    history_follows_the_model,
    least_h_before_control,
    orders_at,
    shortfall_of,
    why_hocbf_fails_on,
    why_not_of_plant,
)

# As a share of the span of h.
_LEAST_JUMP = 1e-9


def notes_on(judgement: Judgement) -> Iterator[str]:
    replay = judgement.replay
    if not replay.solution.finished:
        yield (
            "The run ends early, and all its figures are up to that time. "
            f"{cause_of_failure(replay.solution)}"
        )
    yield from notes_on_conflicts(replay)
    for (name, guard), call in zip(replay.loop.guards.items(), judgement.calls, strict=True):
        if guard.enforced and not replay.loop.backup:
            yield from filter(None, [_failed_start(replay, name, call.accuracy if call.safe else 0)])
            if reason := why_not_of_plant(replay.loop, name) or why_hocbf_fails_on(replay, guard):
                yield f"Barrier {name} has no guarantee, as {reason}."
    if replay.loop.backup:
        yield from notes_on_backup(replay, all(call.safe for call in judgement.calls))
    yield from _jumps_at_the_ends(judgement)
    yield from _boundary_layers(replay)
    if note := note_on_local_search(replay.loop):
        yield note
    if replay.loop.is_buffered:
        yield note_on_buffer(replay.scenario, replay.loop.onset)
    yield from _short_history(replay)
    yield from _unread_delay(replay)
    yield from _known_future(replay)
    yield from notes_on_estimator(replay)
    yield from _notes_on_proof(replay)
    rtol = replay.solution.resolution.rtol
    if rtol < replay.scenario.solver.rtol and not judgement.reason:
        yield (
            f"The verdict needed a finer solution, at an rtol of {rtol:.1g}, and its "
            "figures are from that one."
        )


def _failed_start(replay: Replay, name: str, accuracy: float) -> str:
    """At t = 0, or when the first command arrives. The advice covers both, and the time between."""
    guard, onset = replay.loop.guards[name], replay.loop.onset
    starts = [replay.rows[0], *([replay.rows_since(onset)[0]] if onset else [])]
    violations = [shortfall_of(orders_at(replay, guard, row), guard) for row in starts]
    if max(violations) <= accuracy:
        return ""
    row = next(row for row, violation in zip(starts, violations, strict=True) if violation > accuracy)
    orders = orders_at(replay, guard, row)
    order = next(k for k, value in enumerate(orders) if value < 0)
    note = (
        f"Barrier {name} has no guarantee, as its initial condition fails: h_{order} = {orders[order]:.6g} "
        f"at t = {row[0]:g}."
    )
    # An input that acts before the others would act otherwise under another limit.
    if is_curved(guard.gains[:-1]) or min(replay.loop.input_delays.onsets, default=onset) < onset:
        return note
    sense, values = reading(replay.scenario, name), replay.values(row) | replay.labelled_at(row[:1])
    needed = max(*violations, -least_h_before_control(replay, name)[1] if onset else 0)
    outwards = 1 if sense.upper else -1
    limit = outwards * rounded_up(outwards * evaluate(sense.limit, values).item() + needed, 7) + 0.0
    return f"{note} A limit of {limit:.7g} or {'more' if sense.upper else 'less'} would satisfy it."


def _jumps_at_the_ends(judgement: Judgement) -> Iterator[str]:
    """The rows at the two ends of the run read the clock a little inside it."""
    replay = judgement.replay
    if not replay.solution.setup.clearance:
        return
    ends = replay.rows[[0, -1]]
    values = replay.values(ends) | {"t": ends[:, 0]}
    spans = np.ptp(replay.group(replay.rows, "h"), axis=0)
    for (name, guard), call, span in zip(replay.loop.guards.items(), judgement.calls, spans, strict=True):
        for time, h in zip(ends[:, 0], evaluate(guard.h, values, ends[:, 0]), strict=True):
            if call.safe and h < min(call.minima[0, 1], 0) - call.accuracy - _LEAST_JUMP * span:
                yield (
                    f"The h of barrier {name} jumps at t = {time:g}, an end of the run, and is {h:.4g} at "
                    "that very instant. The verdict covers the times between the ends."
                )


def _boundary_layers(replay: Replay) -> Iterator[str]:
    for name, guard in replay.loop.guards.items():
        if guard.layer and not hold_of(replay.scenario):
            yield (
                f"The alpha of barrier {name} has an infinite slope at zero, where the solver would chatter. "
                f"It is flattened within {replay.loop.plant[guard.layer.width]:.2g} of zero, which a "
                "lower solver.rtol narrows."
            )


def _notes_on_proof(replay: Replay) -> Iterator[str]:
    if not replay.loop.ranges:
        return
    for reason in replay.once(feasibility_for).box.refused:
        yield f"An end of predictor.invariant_box is left out: {reason}."
    advice = "A larger predictor.proof_budget may help."
    events = {
        Standing.UNVERIFIED: "the controller had NO VERIFIED INPUT, and applied the best that it had found.",
        Standing.BACKUP_INPUT: f"the controller could verify only its backup input, and applied it. {advice}",
        Standing.VERIFIED_BEYOND_GAP: (
            f"the proof needed a wider gap than predictor.proof_gap, which costs effort. {advice}"
        ),
    }
    for standing, event in events.items():
        times = replay.solution.updates_with(standing)
        if times.size:
            count = "1 update," if times.size == 1 else f"{times.size:,} updates, the first"
            yield f"At {count} for t = {times[0]:.6g}, {event}"


def _short_history(replay: Replay) -> Iterator[str]:
    loop, scenario = replay.loop, replay.scenario
    constant = all(isinstance(past, float) for past in scenario.history.state.values())
    if (
        loop.lookback
        and constant
        and not scenario.outputs
        and not history_follows_the_model(scenario, loop.longest_latency)
    ):
        yield (
            f"The first measurements date from before history.start = {scenario.history.start:g}, "
            "where the state "
            "is taken as constant, so even the right predictor errs at first."
        )


def _unread_delay(replay: Replay) -> Iterator[str]:
    predictor, loop = replay.scenario.predictor, replay.loop
    guesses = loop.predictor.predicts and predictor.delay is None and not predictor.delay_range
    if guesses and any(map(reads_states, loop.latencies)):
        yield (
            "The measurement delay depends on the state, and the predictor assumes the one at the "
            "first state; "
            "set predictor.delay to choose another."
        )
    if predictor.delay_range and (predictor.delay is not None or predictor.delay_ratio != 1):
        yield (
            "predictor.delay_range takes the place of predictor.delay and "
            "predictor.delay_ratio for the measurement."
        )


def _known_future(replay: Replay) -> Iterator[str]:
    loop = replay.loop
    dynamics = loop.structure.dynamics
    if not (loop.lookback and dynamics.inputs):
        return

    def reads_ahead(expression: Expr) -> bool:
        return "t" in names_in(loop.structure.as_foreseen(expression, symengine.Symbol("t:now")))

    forced = [name for name, rate in zip(dynamics.states, dynamics.rates, strict=True) if reads_ahead(rate)]
    places = [f"the equation of {', '.join(forced)}"] if forced else []
    if replay.loop.onset and any(map(reads_ahead, loop.structure.law.terms)):
        places.append("the law")
    if places:
        yield (
            f"The predictor reads the terms in t in {' and in '.join(places)} beyond the time of its "
            "measurement, so their future is assumed to be known."
        )
