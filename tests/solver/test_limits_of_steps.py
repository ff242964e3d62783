"""Problems that no step size resolves: thin pulses, steep gains and sliding modes. Their advice must work."""

import re

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import ddecbf
from tests.helpers import changed, fault, judged, numbers

# With impulses in place of the pulses, by the method of steps.
AFTER_IMPULSES = 104.39666


def advised(pattern, message):
    return float(re.search(pattern, str(message)).group(1))


def test_a_pulse_below_the_rounding_of_the_clock_is_refused_and_the_advised_width_is_right():
    with pytest.raises(ddecbf.SolverError, match="too thin for the clock") as refusal:
        ddecbf.simulate(fault("thin-pulse"))
    found = judged(fault("thin-pulse", model__parameters__w=advised(r"at least (\S+) wide", refusal.value)))
    assert found.final_state["C"] == pytest.approx(AFTER_IMPULSES, rel=1e-5) and not found.notes


PULSE = "step(t - begin) * step(begin + w - t) / w"


@pytest.mark.parametrize(
    "changes",
    [
        {"model.equations.x": f"u + {PULSE}"},
        {"controller.nominal.u": PULSE},
        {"disturbance.input.u": PULSE},
        {"model.equations.x": "u + exp(-((t - begin) / w)^2) / w / sqrt(pi)"},
    ],
    ids=["equation", "law", "disturbance", "smooth"],
)
@settings(max_examples=25)
@given(numbers(1, 9), st.integers(4, 18))
def test_a_pulse_of_any_width_has_its_area_or_a_warning_or_an_error(changes, begin, exponent):
    model = ddecbf.Model({"x": "u"}, {"u": (-np.inf, np.inf)}, {"begin": begin, "w": 10.0**-exponent})
    try:
        found = judged(ddecbf.Scenario(model, ddecbf.History({"x": 1}), 10).override(changes))
    except (ddecbf.SolverError, ddecbf.InputError):
        assert exponent > 9
    else:
        warned = any("too thin" in note for note in found.notes)
        assert found.final_state["x"] == pytest.approx(2, abs=4e-4 if warned else 4e-5)
        assert not warned or exponent > 8


def test_a_pulse_that_costs_a_few_digits_gets_a_note():
    found = judged(fault("thin-pulse", model__parameters__w=1e-9))
    assert found.final_state["C"] == pytest.approx(AFTER_IMPULSES, rel=1e-4)
    assert "too thin for the clock" in found.notes[0]


def test_an_ordinary_jump_is_no_thin_pulse_even_for_a_state_that_stays_at_zero():
    scenario = ddecbf.Scenario(
        ddecbf.Model({"x": "u", "trace": "0"}, {"u": (-1e3, 1e3)}),
        ddecbf.History({"x": 0, "trace": 1e-12}),
        100,
        barriers={"x": ddecbf.Barrier("x <= 0", alpha=1)},
        controller=ddecbf.Controller(nominal={"u": "1000 * step(1 - mod(t, 7))"}),
    )
    found = judged(scenario)
    assert found.safe and not any("too thin" in note for note in found.notes)


def test_the_verdict_allows_for_a_train_of_thin_pulses():
    model = ddecbf.Model({"x": "step(w - mod(t, 1)) / w"}, parameters={"w": 1e-9})
    for limit, safe, decided in ((9.999995, False, False), (10.001, True, True), (9.999, False, True)):
        barriers = {"x": ddecbf.Barrier(f"x <= {limit}", enforce=False)}
        found = judged(ddecbf.Scenario(model, ddecbf.History({"x": 0}), 9.5, barriers=barriers)).barriers["x"]
        assert (found.safe, found.decided) == (safe, decided)
        assert abs(found.min_h - (limit - 10)) <= found.accuracy


def test_a_gain_with_a_root_reaches_the_limit_in_finite_time():
    run = ddecbf.simulate(fault("finite-time-gain"))
    times = np.linspace(0, 15, 1501)
    assert run(times)["h.w"] == pytest.approx(np.maximum(1 - times / 2, 0) ** 2, abs=3e-6)
    found = ddecbf.verdict(run)
    assert found.safe and "flattened within 3e-06" in found.notes[0]


@settings(max_examples=15)
@example(0.25, 1.75, 0, "switched")
@given(
    st.sampled_from([0.25, 1 / 3, 0.5, 0.75]),
    numbers(0.5, 2),
    st.sampled_from([0, 0.5, 0.9, 1]),
    st.sampled_from(["switched", "input-history"]),
)
def test_every_finite_time_gain_follows_its_closed_form(power, gain, start, kind):
    changes = {
        "model.parameters": {"k": gain, "p": power},
        "barriers.w.alpha": "k * sign(h) * abs(h)^p",
        "history.state.x": start,
        "predictor.kind": kind,
        "solver.max_steps": 20_000,
    }
    run = ddecbf.simulate(fault("finite-time-gain").override(changes))
    found, times = ddecbf.verdict(run), np.linspace(0, 15, 301)
    width = advised(r"flattened within (\S+)", found.notes)
    exact = np.maximum((1 - start) ** (1 - power) - gain * (1 - power) * times, 0) ** (1 / (1 - power))
    assert run(times)["h.w"] == pytest.approx(exact, abs=width)
    assert found.safe and width < 5e-5


@pytest.mark.parametrize(
    ("changes", "least_h"),
    [
        ({"history.state.x": -50, "horizon": 40}, -0.01),
        ({"solver.rtol": 1e-3}, -0.01),
        ({"solver.rtol": 1e-4, "disturbance.input.u": "0.01"}, -1e-4),
    ],
)
def test_the_boundary_layer_excuses_no_violation(changes, least_h):
    # A push d is balanced at sqrt(-h) = d.
    pushed = fault("finite-time-gain", delay=None, disturbance__input__u="0.1").override(changes)
    found = judged(pushed).barriers["w"]
    assert (found.safe, found.decided) == (False, True)
    assert abs(found.min_h - least_h) <= found.accuracy < -least_h


def test_the_measured_error_covers_the_boundary_layer():
    # The controller aims 0.001 beyond the limit, and a layer of 0.03 would stop it short of that.
    changes = {"model.parameters.L": 1, "barriers.w.constraint": "x <= L", "controller.parameters.L": 1.001}
    found = judged(fault("finite-time-gain", delay=None, solver__rtol=1e-3, horizon=2.1).override(changes))
    assert (found.safe, found.decided) == (False, True)


def test_a_run_that_begins_unsafe_is_so_for_a_finite_time():
    found = judged(fault("finite-time-gain", delay=None, history__state__x=2)).barriers["w"]
    assert found.time_unsafe == pytest.approx(2, abs=0.01)


def test_only_a_steep_gain_in_a_continuous_loop_is_flattened():
    held = fault("finite-time-gain", controller__period=0.5, history__state__x=1 - 1e-8)
    assert ddecbf.simulate(held)(0.0)["u"] == pytest.approx(1e-4, rel=1e-6)
    for scenario in (held, fault("finite-time-gain", barriers__w__alpha="h^3 + tanh(10 * h)")):
        assert not any("flattened" in note for note in judged(scenario).notes)
    assert ddecbf.lipschitz(fault("finite-time-gain"), {"x": (0, 2)})["u"].bound is None


@settings(max_examples=15)
@given(st.sampled_from([1000, 2000, 5000, 10_000]), st.sampled_from([0.25, 0.5, 1, 1.5]))
def test_the_advised_budget_is_enough_for_a_sliding_mode(budget, level):
    changes = {"model.equations.x": "1 - 2 * step(x - c)", "model.parameters.c": level, "barriers": None}
    relay = fault("relay").override(changes | {"solver.rtol": 1e-6, "solver.max_steps": budget})
    with pytest.raises(ddecbf.SolverError, match="sliding mode") as failure:
        ddecbf.simulate(relay)
    if "stalled" not in str(failure.value):
        enough = int(advised(r"max_steps of about (\d+)", failure.value))
        assert ddecbf.simulate(relay.override({"solver.max_steps": enough}))["x"][-1] == pytest.approx(
            level, abs=1e-4
        )


def test_both_remedies_for_a_relay_work():
    with pytest.raises(ddecbf.SolverError, match="smooth its switch") as failure:
        ddecbf.simulate(fault("relay", solver__max_steps=2_000_000))
    enough = int(advised(r"max_steps of about (\d+)", failure.value))
    assert ddecbf.simulate(fault("relay", solver__max_steps=enough)).stopped_at is None
    assert judged(fault("relay", model__equations__x="-tanh(1000 * (x - 0.5))")).safe


@settings(max_examples=20)
@given(numbers(2.5, 9), numbers(0.25, 2))
def test_the_advised_limit_satisfies_the_initial_condition(speed, alpha):
    changes = {"history": {"state": {"position": 9.1234567, "speed": speed}}, "barriers.wall.alpha": alpha}
    rushing = changed("cart", delay=None, horizon=0.1).override(changes)
    (note,) = [note for note in judged(rushing).notes if "would satisfy it" in note]
    followed = judged(rushing.override({"barriers.wall.limit": advised(r"A limit of (\S+)", note)}))
    assert followed.barriers["wall"].initial_shortfall < 1e-12


def test_a_stiff_alpha_is_not_blamed_on_a_weak_coupling():
    stiff = fault("finite-time-gain", barriers__w__alpha=1e9, delay=None, solver__max_steps=10_000)
    with pytest.raises(ddecbf.SolverError, match="the alpha of barrier w"):
        ddecbf.simulate(stiff)
    assert judged(stiff.override({"barriers.w.alpha": 100})).safe
