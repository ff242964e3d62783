import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

import ddecbf
from ddecbf.export.source import FILES, export
from tests.kernel.estimator.test_sensors import COMPASS, WRAPPED
from tests.kernel.projects import STRICT, run
from tests.kernel.test_build import gcc, zig
from tests.live.loops import OSCILLATOR, SHORT, TANKS
from tests.live.state_loops import CART, ECHO, LOOPS, updates

SANITIZED = "CFLAGS=-O0 -Wall -Wextra -Werror -fsanitize=address,undefined -fno-sanitize-recover=all"
REPLAYED = ["switched", "a law of the time", "levels and a rate limit", "a QP", "searched"]
REPLAYED += ["proved, with more ranges", "a backup", "a proved backup", "tiers", "uneven delays and events"]
TIERED = SHORT.override(
    {"controller.backup.u": 0.8, "controller.levels.u": [0, 0.4, 0.8], "controller.period": 1}
)
SLOW_COMPASS = COMPASS.override(WRAPPED | {"outputs.compass.period": 0.5})
DELAYED = OSCILLATOR.override({"model.equations.v": "-2 * x(t - 0.6) - 1.5 * v + u"})


def replayed(scenario, folder, times, measurements, flags=SANITIZED):
    run(["make", f"CC={gcc()[0]}", flags], export(scenario, folder))
    rows = np.column_stack([times, measurements]).tolist()
    lines = "".join(" ".join(map(repr, row)) + "\n" for row in rows)
    return np.loadtxt(run([folder / "example"], folder, input=lines).splitlines(), ndmin=2)


@pytest.mark.parametrize("name", REPLAYED)
def test_it_replays_a_simulation(name, tmp_path):
    times, states, inputs = updates(LOOPS[name])
    # The backup filter bisects 22 times, and rounding can tip the last ones.
    tolerance = 1e-5 if "backup" in name else 1e-8
    assert replayed(LOOPS[name], tmp_path, times, states) == pytest.approx(inputs, abs=tolerance)


@pytest.mark.parametrize(
    "scenario", [SHORT, TANKS, TIERED, DELAYED, SLOW_COMPASS], ids=["counts", "QP", "backup", "past", "angle"]
)
def test_it_replays_a_simulation_with_an_estimator(scenario, tmp_path):
    solved = ddecbf.simulate(scenario)
    period = scenario.estimator.period
    times = np.arange(min(solved.reports.index[0], 0), scenario.horizon - 1, period)
    reports = solved.reports.reindex(times, method="nearest", tolerance=period / 10)
    found, signals = replayed(scenario, tmp_path, times, reports), solved(times + scenario.delay.input + 1e-6)
    expected = np.column_stack([signals[name] for name in scenario.model.inputs])
    assert found == pytest.approx(expected, abs=1e-8)


def test_a_long_run_at_three_times_the_rate_finds_room(tmp_path):
    times = np.arange(5000) * ECHO.controller.period / 3
    states, controller = np.sin(times)[:, None], ddecbf.LiveController(ECHO)
    expected = np.array([controller.command(*each) for each in zip(times, states, strict=True)])
    assert replayed(ECHO, tmp_path, times, states) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("scenario", [LOOPS["a proved backup"], TANKS], ids=["proved", "estimator"])
def test_it_has_no_heap_and_no_global_state_and_builds_for_arm(scenario, tmp_path):
    run([*gcc(), *STRICT, "-O2", "-c", "controller.c"], export(scenario, tmp_path))
    symbols = [line.split()[-2:] for line in run(["nm", "controller.o"], tmp_path).splitlines()]
    assert [name for kind, name in symbols if kind.lower() in "bcd"] == []
    assert [name for kind, name in symbols if kind == "T"] == ["ddecbf_command", "ddecbf_init", "ddecbf_tell"]
    needed = " ".join(name for kind, name in symbols if kind == "U")
    assert "pow" in needed and not re.search("alloc|free|print|time|clock|exit|abort", needed)
    arm = [*zig(), "cc", "-target", "arm-linux-musleabihf", "-fno-sanitize=all", *STRICT, "-O0"]
    run([*arm, "-Wno-unused-command-line-argument", "-c", "controller.c", "-o", "arm.o"], tmp_path)
    header = (tmp_path / "arm.o").read_bytes()
    assert (header[4], header[18]) == (1, 40)  # ELF's codes for 32 bits, and for ARM


def test_two_controllers_link_into_one_program_and_take_options(tmp_path):
    for prefix in ("one", "two"):
        export(CART, tmp_path / prefix, prefix)
    program = Path(__file__).with_name("two_controllers.c")
    run([*gcc(), *STRICT, program, "one/controller.c", "two/controller.c", "-o", "both", "-lm"], tmp_path)
    controller = ddecbf.LiveController(CART)
    controller.step(0, [7, 1], nominal=[1])
    decision = controller.step(0.5, [8, 2], about=0.25, applied=[-1])
    expected = [decision.input["force"], decision.estimate["position"], int(decision.late)]
    assert np.loadtxt([run([tmp_path / "both"], tmp_path)]) == pytest.approx(expected * 2, abs=1e-12)


def test_the_loop_of_the_manual_compiles(tmp_path):
    page = (Path(__file__).parents[2] / "docs/live.md").read_text("utf-8")
    scenario, loop = (re.search(rf"```{kind}\n(.*?)```", page, re.S)[1] for kind in ("toml", "c"))
    (export(ddecbf.loads(scenario), tmp_path, "wall") / "loop.c").write_text(loop)
    run([*gcc(), *STRICT, "-c", "loop.c"], tmp_path)
    assert "wall_command" in run(["nm", "loop.o"], tmp_path)


def test_names_and_titles_reach_the_c_only_as_identifiers_and_comments(tmp_path):
    scenario = ddecbf.Scenario(
        ddecbf.Model({"θ": "int", "double": "-θ", "_0": "0"}, {"int": (-9, 9)}),
        ddecbf.History({"θ": 0, "double": 0, "_0": 0}),
        1,
        barriers={"ñ": ddecbf.Barrier("θ <= 1", 1), "n": ddecbf.Barrier("θ >= -1", 1)},
        controller=ddecbf.Controller(nominal={"int": 5}),
        title="*/\n#error broken out ??/\n{{ 7 * 7 }} \\",
    )
    assert replayed(scenario, tmp_path, [0], [[0.25, 0, 0]]) == [[0.75]]
    assert not any(re.search("θ|ñ|#error broken", (tmp_path / name).read_text("utf-8")) for name in FILES)


def test_the_example_names_a_bad_line_and_an_infeasible_one(tmp_path):
    run(["make", "CFLAGS=-O0"], export(CART, tmp_path))
    for lines, status, words in [
        ("0 0 1\n0.1 0\n", 1, "line 2: expected 3 numbers"),
        ("0 nan 1\n", 1, "line 1: refused with the status -2"),
        ("0 0 1\n0 0 1\n", 1, "line 2: refused with the status -1"),
        ("0 9.9 9\n", 0, "line 1: infeasible"),
        ("0 11 -1\n", 0, "line 1: starts outside the safe set"),
    ]:
        result = subprocess.run(tmp_path / "example", input=lines, text=True, capture_output=True)
        assert result.returncode == status and words in result.stderr


def test_what_cannot_be_exported_is_refused_by_name(tmp_path):
    plain = ddecbf.Scenario(ddecbf.Model({"x": "-x"}), ddecbf.History({"x": 1}), 1)
    for scenario, prefix, key in [
        (CART.override({"controller.nominal": lambda t, state: 0}), "a", "controller.nominal"),
        (plain, "a", "model.inputs"),
        (CART, "a;b", "--prefix"),
    ]:
        with pytest.raises(ddecbf.InputError, match=f"^{key}: "):
            export(scenario, tmp_path, prefix)
    assert not list(tmp_path.iterdir())


def test_it_replaces_only_its_own_unchanged_files(cli):
    cli("export", "cart", "--out", "c")
    Path("c/notes.txt").write_text("mine")
    cli("export", "cart", "--set", "barriers.wall.limit=9", "--out", "c")
    Path("c/example.c").write_text("mine")
    assert "example.c" in cli("export", "cart", "--out", "c", status=2).output
    assert Path("c/example.c").read_text() == Path("c/notes.txt").read_text() == "mine"


def test_it_finds_room_again_after_a_long_gap_in_the_measurements(tmp_path):
    program = Path(__file__).with_name("dropout.c")
    run([*gcc(), *STRICT, program, "controller.c", "-o", "dropout", "-lm"], export(CART, tmp_path))
    within_gap, after_gap = map(int, run([tmp_path / "dropout"], tmp_path).split())
    assert 0 < within_gap < 150 and after_gap == 0
