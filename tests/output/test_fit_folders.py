from pathlib import Path

from tests.fitting.synthetic import reports


def test_fit_and_policy_spare_their_table_and_clear_each_others_results(cli):
    Path("a").mkdir()
    reports(9)[0].to_frame().round().to_csv("a/fit.csv")
    table, shared = Path("a/fit.csv").read_bytes(), ["--population", 2e7, "--delay", 9, "--out", "a"]
    assert "fit.csv: is an input" in cli("fit", "a/fit.csv", "--model", "sir", *shared, status=2).stderr
    cli("policy", "a/fit.csv", *shared)
    assert Path("a/fit.csv").read_bytes() == table
    Path("a/fit.csv").rename("counts.csv")
    cli("fit", "counts.csv", "--model", "sir", "--holdout", 0, *shared)
    assert {file.stem for file in Path("a").glob("[!.]*")} == {"fit", "report", "scenario", "provenance"}
    Path("a/scenario.toml").write_text("mine")
    assert "scenario.toml" in cli("policy", "counts.csv", *shared, status=2).stderr
