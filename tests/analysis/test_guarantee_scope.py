"""One run of the robust predictor says nothing of the other plants in its ranges."""

import json
import re
from pathlib import Path

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import ddecbf
from tests.helpers import changed, fault, judged

ROOT = Path(__file__).parents[2]
OVERCLAIM = re.compile(r"guaranteed|for (all|every|any) plants?|whichever\s+it\s+is", re.I)


@pytest.mark.parametrize(
    ("name", "other_plant", "least"),
    [
        ("unknown-frequency", {"model.parameters.w": 1.2}, -0.625),
        ("hot-spot", {"delay.measurement": 1.05}, -0.651),
        ("late-start", {"delay.input": 7}, -4416),
    ],
)
def test_the_premises_hold_for_one_plant_while_another_is_unsafe(name, other_plant, least):
    own, other = judged(fault(name)), judged(fault(name).override(other_plant))
    assert own.safe and own.guarantee.holds and own.guarantee.scope == "this run"
    assert "other plants in the ranges may be unsafe" in own.guarantee.basis
    assert not OVERCLAIM.search(own.guarantee.basis)
    assert [each.min_h for each in other.barriers.values()] == pytest.approx([least], rel=2e-3)
    assert not other.guarantee.holds and other.guarantee.scope == "this run"


def test_the_summary_the_report_and_the_json_name_the_scope(cli, tmp_path):
    fault("late-start", horizon=20).save(tmp_path / "late.toml")
    printed = cli("run", "late.toml", "--out", "out").stdout
    page, summary = ((tmp_path / "out" / name).read_text() for name in ("report.html", "summary.json"))
    assert "PREMISES HOLD for this run" in printed and "PREMISES HOLD for this run" in page
    assert json.loads(summary)["guarantee"]["scope"] == "this run"
    assert not OVERCLAIM.search(printed + page + summary)


def test_no_page_and_no_public_docstring_claims_more():
    texts = {page.name: page.read_text("utf-8") for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}
    texts |= {name: getattr(ddecbf, name).__doc__ or "" for name in ddecbf.__all__}
    assert [name for name, text in texts.items() if OVERCLAIM.search(text)] == []


def test_a_guarantee_is_still_built_from_two_values():
    assert ddecbf.Guarantee(True, "a basis").scope == "this run"


@settings(max_examples=15)
@example(delay=11, width=0, alpha=0.2)
@given(
    delay=st.integers(5, 17) | st.floats(5, 17),
    width=st.sampled_from([0, 1, 4]),
    alpha=st.sampled_from([0.02, 0.2, 0.5]),
)
def test_the_scope_is_this_run_whether_or_not_feasibility_is_proved(delay, width, alpha):
    predictor = {"kind": "robust", "delay_range": [11 - width, 11 + width]}
    scenario = changed("sir-us", predictor=predictor, horizon=10, delay__measurement=delay)
    guarantee = judged(scenario.override({"barriers.I.alpha": alpha})).guarantee
    assert guarantee.holds == (abs(delay - 11) <= width)
    assert guarantee.scope == "this run" and not OVERCLAIM.search(guarantee.basis)
