"""One description of each predictor and of the law, from which all their forms follow."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ddecbf
from ddecbf.analysis.bounds.enclosure import enclosed_inputs, enclosed_slopes
from ddecbf.analysis.stability.equilibrium import parts_function
from ddecbf.analysis.stability.rounded import Rounded
from ddecbf.checks import Frozen
from ddecbf.control import kinds
from ddecbf.scenario.loop import loop_of
from ddecbf.solver.law_function import law_function
from tests.helpers import integrator


def test_a_predictor_is_defined_in_one_place(monkeypatch, tmp_path):
    monkeypatch.setitem(kinds.PREDICTORS, "hold", None)  # so that it is removed afterwards
    kinds.add_predictor(kinds.PredictorKind("hold", kinds.Assumed.COMMAND, kinds.Assumed.HELD_COMMAND))
    scenario = integrator("-x", 4, delay=ddecbf.Delay(0.5), predictor=ddecbf.Predictor("hold"))
    run = ddecbf.simulate(
        scenario.override({"solver.rtol": 1e-8, "barriers.low": {"constraint": "x >= -1", "alpha": 1}})
    )
    then, now = run(1.7), run(2.2)
    assert now["predicted.x"] == pytest.approx(then["x"] + 0.5 * then["u"], rel=1e-5)

    bounds = ddecbf.issf(run)
    assert bounds.verdict.safe and "hold predictor" in bounds.error_bound.reason
    assert "hold predictor" in ddecbf.write_report(run, tmp_path, bounds).read_text("utf-8")
    with pytest.raises(ddecbf.InputError, match="hold predictor is not linearised"):
        ddecbf.stability(scenario)


BOXES = {
    "sihrd-us": [(5e6, 15e6), (1e4, 3e5), (0, 4e4), (0, 1e6), (0, 4e5)],
    "cart": [(5, 11), (-2, 6)],
    "cruise": [(12, 26), (30, 100)],
    "obstacles": [(0, 7), (0, 7), (-2, 2), (-2, 2)],
}


@pytest.mark.parametrize("name", BOXES)
@given(seed=st.integers(0, 10**6))
def test_the_compiled_law_its_enclosure_and_its_linearisation_agree(name, seed):
    scenario = ddecbf.load(name)
    loop, (low, high) = loop_of(scenario), np.transpose(BOXES[name])
    point = np.random.default_rng(seed).uniform(low, high)
    law, nudges = law_function(scenario), np.diag(1e-6 * (high - low))
    differences = np.transpose(
        [(law(point + each) - law(point - each)) / (2 * each.sum()) for each in nudges]
    )
    box, states = (point[:, None] + nudges.sum(axis=1)[:, None] * (-1, 1))[None], scenario.model.states
    noise = 1e-7 * (1 + abs(law(point)).max())

    ((lowest, highest),) = enclosed_inputs(loop.structure, Frozen(loop.plant))(box, states).transpose(0, 2, 1)
    assert (lowest - noise <= law(point)).all() and (law(point) <= highest + noise).all()

    read = [states.index(each) for each in loop.structure.law.reads(states)]
    slopes = enclosed_slopes(loop.structure, Frozen(loop.plant))(box, states).reshape(len(differences), -1, 2)
    room = (1e3 * noise / (high - low))[read]
    assert (slopes[..., 0] - room <= differences[:, read]).all() and (
        differences[:, read] <= slopes[..., 1] + room
    ).all()

    linear = parts_function(scenario)(Rounded.exact(point)).law
    if not linear.obstacle:
        assert linear.inputs.jacobian.value * (high - low) == pytest.approx(
            differences * (high - low), rel=1e-3, abs=1e3 * noise
        )
