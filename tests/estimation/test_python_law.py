import numpy as np
import pytest

import ddecbf
from tests.estimation.loops import SHORT, TANKS

HELD = ddecbf.load("sir-us").override({"controller.period": 2, "horizon": 60})


@pytest.mark.parametrize("scenario", [HELD, SHORT])
def test_a_callable_gives_the_run_of_the_same_expression(scenario):
    written = ddecbf.simulate(scenario.override({"controller.nominal.u": "I / 4e5 + t / 1e3"}))
    called = ddecbf.simulate(scenario.override({"controller.nominal": lambda t, x: x["I"] / 4e5 + t / 1e3}))
    times = np.arange(0.5, 60)
    for name in ("u", "ideal.u", "I"):
        assert called(times)[name] == pytest.approx(written(times)[name], rel=1e-7)
    assert abs(called(times)["u"] - ddecbf.simulate(scenario)(times)["u"]).max() > 0.01


@pytest.mark.parametrize("result", [{"q": 0.9, "p": 1}, [1, 0.9], np.array([1, 0.9], np.float32)])
def test_a_reckless_policy_is_filtered_in_any_form(result):
    run = ddecbf.simulate(TANKS.override({"controller.nominal": lambda t, x: result}))
    written = ddecbf.simulate(TANKS.override({"controller.nominal.q": 0.9}))
    assert ddecbf.verdict(run).safe and run(29)["q"] == pytest.approx(written(29)["q"], abs=1e-6)


def test_it_is_not_tried_at_states_that_the_solver_makes_up():
    model = ddecbf.Model({"x": "-x", "y": "u"}, {"u": (0, 1)})
    controller = ddecbf.Controller(nominal=lambda t, x: x["x"] / x["x"], period=1)
    run = ddecbf.simulate(ddecbf.Scenario(model, ddecbf.History({"x": 1, "y": 0}), 20, controller=controller))
    assert run["y"][-1] == pytest.approx(20)


class Refusal(BaseException):
    pass


def refusing(t, state):
    if t >= 10:
        raise Refusal("no more")
    return 0.0


@pytest.mark.parametrize("scenario", [HELD, SHORT])
def test_an_exception_reaches_the_user_with_its_traceback(scenario):
    with pytest.raises(Refusal, match="no more") as caught:
        ddecbf.simulate(scenario.override({"controller.nominal": refusing}))
    assert caught.traceback[-1].name == "refusing"


def test_an_exception_leaves_a_live_controller_usable():
    controller = ddecbf.LiveController(SHORT.override({"controller.nominal": refusing}))
    with pytest.raises(Refusal):
        controller.step(10, {"cases": 2e4})
    assert controller.step(9, {"cases": 2e4}) == ddecbf.LiveController(SHORT).step(9, {"cases": 2e4})


@pytest.mark.parametrize("result", [None, np.nan, [0, 0], {"v": 0}, "0"])
def test_a_bad_result_is_named(result):
    with pytest.raises(ddecbf.InputError, match=r"controller\.nominal, at t = "):
        ddecbf.simulate(HELD.override({"controller.nominal": lambda t, x: result}))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"controller.period": None}, "needs a held input"),
        ({"predictor.kind": "robust"}, "robust"),
        ({"controller.kind": "min-cost", "controller.cost.u": 1}, "least cost"),
    ],
)
def test_where_it_cannot_work_it_is_refused(changes, words):
    with pytest.raises(ddecbf.InputError, match=words):
        HELD.override({"controller.nominal": refusing} | changes)


def test_it_survives_overrides_and_workers_but_no_file_passes_for_it():
    scenario = SHORT.override({"controller.nominal": lambda t, x: 0.9}).override({"controller.period": 2})
    assert ddecbf.risk(scenario, runs=4, jobs=2).mean_cost == pytest.approx(0.9 * 120)
    with pytest.raises(ddecbf.InputError, match="was a Python callable"):
        ddecbf.loads(scenario.to_toml())


def test_the_bounds_do_not_mistake_it_for_a_nominal_law_of_zero():
    scenario = HELD.override({"controller.nominal": lambda t, x: 0.1})
    assert "Python callable" in ddecbf.issf(ddecbf.simulate(scenario)).inflated["I"]["local"].basis
    with pytest.raises(ddecbf.InputError, match="Python callable"):
        ddecbf.stability(scenario)
