import numpy as np
import pytest

import ddecbf
from ddecbf import Series
from ddecbf.fitting.policy import gate_class
from tests.data.command import TABLES
from tests.fitting.synthetic import POPULATION, reports
from tests.helpers import changed


@pytest.mark.parametrize(
    ("later", "expected"),
    [(0.41, "close"), (0.39, "hold"), (0.31, "hold"), (0.29, "open slowly"), (0.19, "open")],
)
def test_the_gate(later, expected):
    assert gate_class(0.4, later) == expected


def test_the_duration_estimate_is_near_a_run_that_sits_at_its_limit():
    scenario = changed("sir-us", barriers__I__alpha=0.2)
    run = ddecbf.simulate(scenario)
    assert ddecbf.duration_estimate(scenario) == pytest.approx((run["S"][0] - 2e7) / 4e4)
    assert ddecbf.duration_estimate(scenario) == pytest.approx(run.t[run["u"] > 0][-1], rel=0.02)


@pytest.fixture(scope="module")
def results():
    data, _ = reports(9)
    short = Series(data.days[:49], {name: values[:49] for name, values in data.columns.items()}, data.origin)
    regions = {"Ohio": data, "Utah": data, "Iowa": short, "Texas": data, "Maine": data}
    sizes = {"OH": POPULATION, "UT": POPULATION, "IA": POPULATION, "TX": 1000}
    return ddecbf.policies(regions, sizes, delay=9, jobs=2)


def test_a_region_that_fails_does_not_stop_the_rest(results):
    assert results["Ohio"].to_dict() == results["Utah"].to_dict()
    assert "49 days in a row" in results["Iowa"]
    assert "N may be 1,000 at most" in results["Texas"]
    assert "there is none for 'Maine'" in results["Maine"]


def test_the_limits_and_the_references(results):
    policy = results["Ohio"]
    run, rates = policy.runs["barrier"], policy.fit.parameters
    now, gain = run(0.0), (rates["gamma"] + rates["lambda"] + rates["mu"]) / 10
    least = (rates["lambda"] * now["I"] - rates["nu"] * now["H"]) / gain + now["H"]
    expected = {"H": max(run(-9.0)["H"], least, now["H"]), "D": 3 * now["D"]}
    assert policy.limits == pytest.approx(expected, rel=1e-4)
    assert (policy.safe, policy.feasible) == (True, True)
    assert policy.runs["linear"]([47.0, 200.0])["u"] == pytest.approx([policy.current_input / 2, 0])
    later = policy.runs["shield"](50.0)
    assert later["u"] == pytest.approx(10 * later["R"] / (rates["N"] + 10 * later["R"]), rel=1e-4)
    off = ddecbf.simulate(policy.fit.scenario.override({"predictor.delay_ratio": 1.33}))
    assert gate_class(policy.current_input, off(30.0)["u"]) in policy.mismatched_gates


def test_the_report_has_the_map_the_table_and_the_caution(results, tmp_path):
    page = ddecbf.write_policy_report(results, tmp_path).read_text("utf-8")
    assert "no public health advice" in page
    assert (tmp_path / "map.svg").exists()
    assert len((tmp_path / "policy.csv").read_text().splitlines()) == 6
    assert ddecbf.load(tmp_path / "scenario-Ohio.toml") == results["Ohio"].fit.scenario


def test_the_series_that_is_lacking_is_named(cli):
    arguments = ("policy", TABLES / "no-hospital.csv", "--population", 1_000_000, "--delay", 10)
    assert "hospital counts are missing" in cli(*arguments, status=2).stderr
    data, _ = reports(9)
    beds = np.where(data.days < 20, data["hospitalized"], np.nan)
    short = Series(data.days, {**data.columns, "hospitalized": beds})
    assert "20 days in a row of hospital counts" in ddecbf.policies({"A": short}, {"A": 1e6})["A"]


def test_a_policy_counts_from_the_day_that_is_given():
    data, _ = reports(9)
    found = ddecbf.policies({"A": data}, {"A": POPULATION}, delay=9, count_from=10, jobs=1)["A"]
    assert found.fit.data["cases"][-1] == data["cases"][-1] - data["cases"][9]
