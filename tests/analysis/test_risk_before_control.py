"""A risk counts apart the runs that no command could have reached in time."""

import json
from pathlib import Path

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import ddecbf

# Until the first command arrives, x rises at a rate of 1. After it, the bounds let it rise at `least`.
RISING = ddecbf.loads("""
horizon = 8
model = { equations = { x = "u" }, inputs = { u = ["least", 1] }, parameters = { least = -1 } }
history = { state = { x = 0 }, input = { u = 1 } }
barriers.x = { constraint = "x <= 3", alpha = 1 }
predictor.kind = "input-history"
""")


@settings(max_examples=20)
@example(onset=2, least=0.5, period=1, seed=0)
@given(
    onset=st.sampled_from([0, 0.3, 1, 2]) | st.floats(0.01, 3),
    least=st.sampled_from([-1, 0.5]),
    period=st.sampled_from([None, 0.1, 1]),
    seed=st.integers(0, 9),
)
def test_they_are_those_over_the_limit_when_the_first_command_arrives(onset, least, period, seed):
    changes = {"delay.input": onset, "model.parameters.least": least, "controller.period": period}
    found = ddecbf.risk(RISING.override(changes), {"history.state.x": (0, 4)}, runs=6, seed=seed, jobs=1)
    early = found.table["history.state.x"].values + onset > 3
    assert found.table["unsafe_before_control"].values.tolist() == early.tolist()
    assert found.unsafe_before_control == early.sum()
    assert found.unsafe == (6 if least > 0 else early.sum())
    assert found.probability == found.unsafe / 6


@pytest.mark.parametrize(("start", "early"), [(1, 0), (1.001, 2)])
def test_reaching_the_limit_just_as_the_command_arrives_is_not_yet_unsafe(start, early):
    scenario = RISING.override({"delay.input": 2, "history.state.x": start})
    found = ddecbf.risk(scenario, {"model.parameters.least": (0.1, 0.5)}, runs=2, jobs=1)
    assert (found.unsafe, found.unsafe_before_control) == (2, early)


def test_a_limit_that_is_broken_and_met_again_before_the_command_arrives_counts():
    pulse = {"barriers.x.constraint": "x <= 3 - 4 * exp(-(t - 1)^2 / 0.01)", "delay.input": 2}
    found = ddecbf.risk(RISING.override(pulse), {"history.state.x": (-1, 0)}, runs=2, jobs=1)
    assert (found.unsafe, found.unsafe_before_control) == (2, 2)


def test_draws_around_a_fit_start_over_its_limit(cli, tmp_path):
    fitted = Path(__file__).parents[1] / "faults/no-hospital-fit.toml"
    draw = "--draw", "model.parameters.beta0=0.2358:0.2441", "--runs", 20, "--jobs", 1
    printed = cli("risk", fitted, *draw, "--out", "out").stdout
    found = json.loads((tmp_path / "out/risk.json").read_text())
    count = found["unsafe"]
    assert 0 < found["unsafe_before_control"] == count < 20
    assert f"Of the {count} unsafe runs, {count} broke a limit before the controller could act" in printed
