"""The least h includes its limit from each side of a jump, wherever the steps end."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ddecbf
from tests.helpers import fault, judged, numbers

# v = a t and x = a t^2 / 2, which every step solves exactly.
RAMP = fault("jump-at-update").override(
    {
        "model.parameters": {"X": 32, "a": 1, "c": 7.98},
        "controller.nominal.u": "a",
        "barriers.speed.constraint": "v <= c + 20 * step(x - X)",
    }
)
PERIODS = st.sampled_from([None, 0.1, 0.25, 0.5, 1, 2])


def test_the_limit_before_a_jump_on_an_update():
    run = ddecbf.simulate(fault("jump-at-update"))
    found = ddecbf.verdict(run).barriers["speed"]
    assert (found.safe, found.decided) == (False, True)
    assert (found.min_h, found.time_of_min) == pytest.approx((-0.02, 8), abs=1e-9)
    assert found.accuracy < 1e-9
    assert found.unsafe_spans == (pytest.approx((7.98, 8)),)
    assert run.minimum("h.speed")[1] == pytest.approx(-0.02, abs=1e-9)
    assert run.crossings("h.speed") == pytest.approx([7.98, 8])


@pytest.mark.parametrize(
    ("constraint", "side"),
    [
        ("v <= c + 50 * step(x - X)", 1),
        ("v <= c + 50 - 50 * step(X - x)", 1),
        ("v <= c + 25 * (1 + sign(x - X))", 1),
        ("v <= c + 50 * floor(x / X)", 1),
        ("v >= c - 50 + 50 * step(x - X)", -1),
        ("v >= c - 25 * (1 - sign(x - X))", -1),
    ],
)
@settings(max_examples=60)
@given(numbers(1, 16), st.sampled_from([0.5, 1, 2]), st.sampled_from([-0.02, -1e-5, 1e-5, 0.02]), PERIODS)
def test_a_jump_at_any_time_shows_its_worse_side(constraint, side, time, a, margin, period):
    parameters = {"X": a * time**2 / 2, "a": a, "c": a * time + side * margin}
    changes = {"model.parameters": parameters, "controller.period": period}
    found = judged(RAMP.override(changes | {"barriers.speed.constraint": constraint})).barriers["speed"]
    assert (found.safe, found.decided) == (margin > 0, True)
    assert (found.min_h, found.time_of_min) == pytest.approx((margin, time), abs=1e-8)
    assert found.accuracy < 1e-6


@settings(max_examples=100)
@given(st.sampled_from([0.5, 1, 2, 2.5, 4, 5, 8]), st.sampled_from([0.5, 1, 2]), PERIODS)
def test_every_tooth_of_a_saw_is_found(pitch, speed, period):
    changes = {
        "model.parameters": {"X": pitch, "a": 0, "c": pitch - 0.001},
        "history.state.v": speed,
        "horizon": 20.1,
        "controller.period": period,
        "barriers.speed.constraint": "mod(x, X) <= c",
    }
    found = judged(RAMP.override(changes)).barriers["speed"]
    assert found.min_h == pytest.approx(-0.001, abs=1e-9)
    assert len(found.unsafe_spans) == math.floor(20.1 * speed / pitch)


def test_the_cut_of_an_angle():
    found = judged(RAMP.override({"barriers.speed.constraint": "atan2(X - x, -1) <= 3.14"})).barriers["speed"]
    assert found.decided and found.min_h == pytest.approx(3.14 - math.pi, abs=1e-9)


@pytest.mark.parametrize("period", [None, 1])
def test_a_varying_delay_that_meets_a_jump_of_the_history(period):
    # x(t / 2 - 3) rises to 1 at t = 4, and falls to 0 there.
    changes = {
        "history.state.x": [[-3, 0], [-1, 1], [-1, 0], [0, 0]],
        "controller.nominal.u": 0,
        "controller.period": period,
        "barriers.speed.constraint": "x(t / 2 - 3) <= 0.9999",
    }
    found = judged(RAMP.override(changes)).barriers["speed"]
    assert (found.safe, found.decided) == (False, True)
    assert found.min_h == pytest.approx(-1e-4, abs=1e-9)


@pytest.mark.parametrize(
    ("jump", "words"), [("t - 20", "t = 20, an end of the run, and is -40"), ("-t", "t = 0, an end")]
)
def test_a_jump_on_an_end_of_the_run_gets_a_note(jump, words):
    found = judged(RAMP.override({"barriers.speed.constraint": f"v <= 30 - 50 * step({jump})"}))
    assert found.safe and words in found.notes[0]
    assert not judged(RAMP.override({"barriers.speed.constraint": f"v <= 30 - 5 * step({jump})"})).notes
