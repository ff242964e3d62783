"""No step passes over a short feature, and a state that has decayed keeps the digits that matter."""

import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import ddecbf
from ddecbf import SolverError
from tests.helpers import by, each_method, fault, integrator, plain_dde

CENTRES = st.floats(0.05, 0.95)
WIDTHS = st.sampled_from([1e-3, 1e-5, 1e-7])
# Each has an area of 1, around c and with a width of about w.
SHAPES = [
    "exp(-((Z - c) / w)^2) / (w * sqrt(pi))",
    "max(0, 1 - abs(Z - c) / w) / w",
    "(tanh((Z - c) / w + 5) - tanh((Z - c) / w - 5)) / (20 * w)",
    "2 / (pi * w * (1 + ((Z - c) / w)^2)^2)",
]


def last(scenario, name="x"):
    return ddecbf.simulate(scenario)[name][-1]


@each_method
@pytest.mark.parametrize("argument", ["t", "y", "y(t - 0.02)"])
@pytest.mark.parametrize("shape", SHAPES[:2], ids=["bell", "hat"])
@given(centre=CENTRES, width=WIDTHS)
def test_a_pulse_in_time_or_in_a_state_is_not_passed_over(method, shape, argument, centre, width):
    equations = {"x": shape.replace("Z", argument), "y": "1"}
    scenario = plain_dde(equations, {"x": 0, "y": 0}, 1, rtol=1e-7, c=centre, w=width)
    assert last(by(method, scenario)) == pytest.approx(1, rel=1e-4)


@given(centre=CENTRES, width=WIDTHS)
def test_a_prediction_does_not_pass_over_a_pulse(centre, width):
    forcing = " + ".join(shape.replace("Z", f"t + {k / 100}") for k, shape in enumerate(SHAPES))
    scenario = ddecbf.Scenario(
        ddecbf.Model({"x": f"u + {forcing}"}, {"u": (0, 0)}, {"c": centre, "w": width}),
        ddecbf.History({"x": 0}, -2),
        1.5,
        delay=ddecbf.Delay(2),
        predictor=ddecbf.Predictor("switched"),
    )
    end = ddecbf.simulate(scenario)(1.5)
    assert (end["x"], end["predicted.x"]) == pytest.approx((4, 4), rel=1e-4)


def test_a_pulse_is_seen_however_often_it_repeats():
    assert last(fault("weekly-pulse", horizon=14_000)) == pytest.approx(2000 * 0.99975, rel=1e-4)


@each_method
@given(centre=CENTRES, width=WIDTHS, tabled=st.booleans())
def test_a_pulse_in_the_history_arrives(method, centre, width, tabled):
    scenario = plain_dde({"x": "0", "y": "x(t - 1)"}, {"x": 0, "y": 0}, 1, rtol=1e-7, c=centre - 1, w=width)
    rows = [[-1, 0], [centre - 1 - width, 0], [centre - 1, 1 / width], [centre - 1 + width, 0], [0, 0]]
    past = rows if tabled else SHAPES[0].replace("Z", "t")
    assert last(by(method, scenario.override({"history.state.x": past})), "y") == pytest.approx(1, rel=1e-4)


def test_a_pulse_in_a_python_history_or_a_measurement_arrives():
    past = ddecbf.History.from_function(lambda t: {"x": math.exp(-(((t + 0.4321) / 1e-4) ** 2)), "y": 0}, -1)
    scenario = plain_dde({"x": "0", "y": "x(t - 1)"}, {"x": 0, "y": 0}, 1, rtol=1e-7, c=0, w=0)
    assert last(scenario.override({"history": past}), "y") == pytest.approx(1e-4 * math.pi**0.5, rel=1e-4)
    assert last(fault("delayed-pulse"), "y") == pytest.approx(2, rel=1e-4)


@each_method
@given(centre=CENTRES, width=WIDTHS)
def test_a_notch_in_h_is_among_the_steps(method, centre, width):
    scenario = plain_dde({"x": "1"}, {"x": 0}, 1, rtol=1e-7, c=centre, w=width)
    run = ddecbf.simulate(
        by(method, scenario).override({"barriers.b.constraint": "2 * exp(-((x - c) / w)^2) <= 1"})
    )
    assert run["h.b"].min() < 0
    assert run.minimum("h.b") == pytest.approx((centre, -1), abs=1e-6)


@each_method
@given(centre=CENTRES, width=WIDTHS)
def test_the_least_h_is_found_within_a_step(method, centre, width):
    scenario = plain_dde({"x": "1"}, {"x": 0}, 1, rtol=1e-7, c=centre, w=width)
    found = ddecbf.verdict(
        ddecbf.simulate(by(method, scenario.override({"barriers.b.constraint": "(x - c)^2 >= w^2"})))
    )
    assert found.barriers["b"].time_unsafe == pytest.approx(2 * width, rel=1e-3)


def briefly_filtered(centre, delay):
    """The condition binds for |y - c| < 0.001, where it gives x an area of 1."""
    return ddecbf.Scenario(
        ddecbf.Model({"x": "u", "y": "1"}, {"u": (-np.inf, np.inf)}, {"c": centre}),
        ddecbf.History({"x": 0, "y": -1}, -1),
        1,
        controller=ddecbf.Controller(constraints={"brief": "u >= 750 * (1 - 1e6 * (y - c)^2)"}),
        delay=ddecbf.Delay(delay),
        predictor=ddecbf.Predictor("switched"),
    )


@each_method
@given(centre=CENTRES)
@example(centre=0.05)
@example(centre=0.375)
def test_a_brief_action_of_the_filter_is_not_passed_over(method, centre):
    assert last(by(method, briefly_filtered(centre, 0))) == pytest.approx(1, rel=1e-4)


@each_method
@given(centre=CENTRES)
@example(centre=0.05367773643738419)  # where the error estimate vanishes at a kink
def test_a_prediction_does_not_pass_over_a_brief_action_of_the_filter(method, centre):
    end = ddecbf.simulate(by(method, briefly_filtered(centre, 1)))(1.0)
    assert (end["x"], end["predicted.x"]) == pytest.approx((1, 1), rel=1e-4)


@each_method
@pytest.mark.parametrize(
    "place", ["controller.nominal.u", "disturbance.input.u", "disturbance.measurement.x"]
)
def test_a_narrow_feature_of_the_law_a_push_or_a_report_is_not_passed_over(method, place):
    changes = {"model.equations.y": "1", "history.state.y": 0, "model.parameters": {"c": 3.21, "w": 1e-4}}
    changes["controller.nominal.u"] = "x" if "measurement" in place else "0"
    scenario = integrator("0", 10, 0).override(changes | {place: SHAPES[0].replace("Z", "y")})
    assert last(by(method, scenario)) == pytest.approx(1, rel=1e-6)


def test_too_many_turns_in_time_are_refused():
    with pytest.raises(ddecbf.InputError, match="more turns"):
        ddecbf.simulate(fault("weekly-pulse", horizon=70_000, solver__max_steps=5000))


@each_method
@pytest.mark.parametrize("sign", [1, -1])
def test_a_decayed_state_keeps_its_digits_while_another_depends_on_it(method, sign):
    scenario = fault("decayed-ratio", history__state={"N": sign * 1e3, "P": sign * 1e3, "B": 0})
    assert last(by(method, scenario), "B") == pytest.approx(1 + 100 * (1 - math.exp(-3.64)), rel=1e-5)


def test_a_tiny_seed_grows_on_time_and_a_tiny_limit_is_met_on_time():
    seeded = plain_dde({"x": "x + k * y", "y": "-y"}, {"x": 0, "y": 1}, 50, rtol=1e-7, k=2e-20)
    assert last(seeded) == pytest.approx(1e-20 * math.exp(50), rel=1e-3)
    fading = seeded.override({"model.parameters.k": 0, "barriers.b.constraint": "y >= 1e-20"})
    assert ddecbf.verdict(ddecbf.simulate(fading)).barriers["b"].unsafe_spans == (
        pytest.approx((20 * math.log(10), 50), rel=1e-5),
    )


@each_method
def test_a_state_that_cannot_turn_negative_does_not(method):
    run = ddecbf.simulate(by(method, fault("cleared-drug")))
    assert run["E"][-1] == pytest.approx(0.819434, abs=2e-6)
    assert run(np.linspace(0, 168, 5001))["C"].min() >= 0
    assert last(by(method, plain_dde({"x": "-sqrt(x)"}, {"x": 1}, 3, rtol=1e-7))) == 0


def test_a_state_that_can_turn_negative_still_does():
    scenario = plain_dde({"x": "-5 * x - k"}, {"x": 1}, 20, rtol=1e-7, k=5e-9)
    assert last(scenario) == pytest.approx(-1e-9, rel=1e-2)


@each_method
@pytest.mark.parametrize("origin", [1e6, -1e9])
def test_a_far_origin_costs_no_digits(method, origin):
    scenario = plain_dde({"x": "o - x(t - 1)"}, {"x": origin + 1}, 10, rtol=1e-7, o=origin)
    assert last(by(method, scenario)) - origin == pytest.approx(10493 / 518400, abs=2e-5)


@pytest.mark.parametrize(
    ("scenario", "named", "not_named"),
    [
        (fault("tiny-coupling", solver__max_steps=50_000), "stiff.*e = 1e-10", "sliding|max_steps"),
        (
            plain_dde({"x": "-1e9 * (x - sin(t))"}, {"x": 1}, 10, 1e-7),
            "model is stiff: x",
            "period|max_steps",
        ),
        (integrator("-1e9 * (x - sin(t))"), "law reacts.*controller.period", "sliding|max_steps"),
        (
            integrator("-min(max(1e18 * x, -1), 1)"),
            "input switches without end.*controller.period",
            "max_steps",
        ),
        (
            plain_dde({"x": "-min(max(1e18 * x, -1), 1)"}, {"x": 1}, 9, 1e-7),
            "x switches without end",
            "period",
        ),
        (fault("slow-growth", solver__max_steps=10_000), r"max_steps of about 1[0-4]00000", "stiff|sliding"),
    ],
    ids=["weak coupling", "stiff model", "stiff law", "sliding law", "sliding model", "long"],
)
def test_a_failure_names_its_cause_and_only_remedies_that_help(scenario, named, not_named):
    with pytest.raises(SolverError, match=named) as failure:
        ddecbf.simulate(
            by("jitcdde", scenario).override({"solver.max_steps": min(scenario.solver.max_steps, 50_000)})
        )
    assert not any(word in str(failure.value) for word in not_named.split("|"))


def test_a_trajectory_works_over_read_only_buffers():
    run, buffers = ddecbf.simulate(ddecbf.load("sir-us")), []
    stream = pickle.dumps(run, protocol=5, buffer_callback=buffers.append)
    frozen = [bytes(each.raw()) for each in buffers]
    kept = [bytearray(each) for each in frozen]
    restored = pickle.loads(stream, buffers=frozen)
    assert ddecbf.verdict(restored) == ddecbf.verdict(run)
    assert restored(123.4) == run(123.4)
    assert frozen == kept


def test_a_time_just_beyond_the_end_by_rounding_is_the_end():
    run = ddecbf.simulate(integrator("0", 0.3))
    assert run(0.1 * 3)["x"] == 1


@pytest.mark.skipif(sys.platform != "linux", reason="it limits the address space")
def test_running_out_of_memory_is_reported_as_that(tmp_path):
    fault("slow-growth", horizon=1e5, solver__max_steps=20_000_000, solver__method="jitcdde").save(
        tmp_path / "a.toml"
    )
    code = (
        "import resource, ddecbf, ddecbf.cli;"
        "ddecbf.simulate(ddecbf.load('a.toml').override({'horizon': 1}));"
        "used = int(open('/proc/self/statm').read().split()[0]) * resource.getpagesize();"
        "resource.setrlimit(resource.RLIMIT_AS, (used + 2**26,) * 2);"
        "ddecbf.cli.main(['run', 'a.toml', '--json'])"
    )
    result = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert (result.returncode, "Out of memory" in result.stderr) == (3, True)


def test_steps_that_each_add_less_than_a_rounding_still_add_up():
    scenario = plain_dde({"x": "1e-3"}, {"x": 1e13}, 100, 1e-7).override({"solver.max_step": 0.1})
    assert ddecbf.simulate(scenario)["x"][-1] - 1e13 == pytest.approx(0.1, abs=0.002)


@pytest.mark.parametrize("term", ["{0}", "sqrt({0})", "max({0} - 2 * {0}^2, 0)"])
def test_a_pulse_beyond_the_horizon_costs_nothing(term):
    rate = "1 - x + " + term.format("exp(-((t - 5) / 0.01)^2)")
    run = ddecbf.simulate(plain_dde({"x": rate}, {"x": 0}, 3, rtol=1e-7))
    assert len(run.t) < 300 and run["x"][-1] == pytest.approx(1 - np.exp(-3))
