"""Round numbers put an event on the very time of a measurement, a delayed state or an update."""

import numpy as np
import pytest

import ddecbf
from tests.helpers import judged

KICKED = ddecbf.loads("""
horizon = 3
[model]
inputs.u = [-10, 10]
parameters.due = 1
equations = { x = "u + w", w = "0", clock = "1" }
events.kick = { at = 1, set.w = "w + 2" }
[history]
start = -1
state = { x = 0, w = 0, clock = -1 }
[barriers.top]
constraint = "x <= 1"
alpha = 2
[controller]
nominal.u = 1
[delay]
measurement = 0.3
[predictor]
kind = "input-history"
""")


def test_a_reset_reads_a_delayed_state_from_after_an_earlier_event():
    kick = {"at": 0, "every": 0.5, "set": {"w": "0.5 * w(t - 0.5) + 1"}}
    run = ddecbf.simulate(KICKED.override({"model.events.kick": kick}))
    found = ddecbf.verdict(run)
    assert run([0.25, 0.75, 1.25])["w"].tolist() == pytest.approx([1, 1.5, 1.75])
    assert found.safe and max(found.prediction_error.values()) < 1e-6


@pytest.mark.parametrize("start", [-0.6, -1])
def test_a_report_is_from_after_an_event_of_its_time(start):
    outputs = {name: {"value": name, "noise": {"distribution": "normal", "spread": 1e-4}} for name in "xw"}
    changes = {"outputs": outputs, "estimator": {"period": 0.1}, "delay": None, "predictor": None}
    changes |= {"history.start": start, "model.events.kick": {"at": 0, "every": 0.3, "set": {"w": "w + 0.1"}}}
    run = ddecbf.simulate(KICKED.override(changes | {"horizon": 6}))
    reports = run.reports["w"][lambda each: each.index < 5.95]
    assert reports.to_numpy() == pytest.approx(run(reports.index + 1e-9)["w"], abs=1e-3)


@pytest.mark.parametrize("when", ["clock >= due", "clock(t - 0.3) >= due - 0.3"])
@pytest.mark.parametrize("updates", range(9, 24))
def test_an_inequality_that_turns_true_on_an_update_comes_first_live_and_simulated(when, updates):
    changes = {"model.events.kick": {"when": when, "set": {"w": "w + 2"}}, "controller.period": 0.1}
    scenario = KICKED.override(changes | {"model.parameters.due": updates / 10})
    controller = ddecbf.LiveController(scenario)
    states, inputs = [[0, 0, k / 10] for k in range(-3, 1)], []
    for k in range(30):
        inputs += controller.command(k / 10, states[-4]).tolist()
        x, w, _ = states[-1]
        states.append([x + (inputs[-1] + w) / 10, 2 * (k + 1 >= updates), (k + 1) / 10])
    assert max(x for x, *_ in states) < 1
    assert ddecbf.simulate(scenario)(np.arange(30) / 10 + 0.05)["u"].tolist() == pytest.approx(
        inputs, abs=1e-7
    )


def test_a_predictor_that_assumes_the_law_has_the_event_before_the_update():
    changes = {"predictor.kind": "switched", "controller.period": 0.25, "delay.measurement": 0.5}
    assert max(judged(KICKED.override(changes)).prediction_error.values()) < 1e-9


@pytest.mark.parametrize(
    ("delay", "share"),
    [
        ({"distribution": "gamma", "mean": 0.3, "spread": 0.3}, lambda since: 1 - np.exp(-since / 0.3)),
        ({"distribution": "histogram", "edges": [0, 0.2, 1], "weights": [0.5, 0.5]}, None),
    ],
)
def test_a_distributed_delay_spreads_a_jump_by_its_distribution(delay, share):
    run = ddecbf.simulate(KICKED.override({"delay.measurement": delay, "predictor": None}))
    since = np.linspace(0.01, 1.5, 50)
    expected = share(since) if share else np.interp(since, [0, 0.2, 1], [0, 0.5, 1])
    assert run(1 + since)["measured.w"].tolist() == pytest.approx(2 * expected, abs=1e-5)


def test_a_reset_that_is_not_finite_names_its_event():
    with pytest.raises(ddecbf.SolverError, match=r"model\.events\.kick: .* sets at t = 1 is not finite"):
        ddecbf.simulate(KICKED.override({"model.events.kick.set.w": "1 / w"}))
