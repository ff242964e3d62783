"""The controller needs nothing of the simulator, and is the code that the simulator runs."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import ddecbf
from ddecbf.compile import binding
from ddecbf.live.settings import Settings
from tests.helpers import changed
from tests.kernel.projects import STRICT, run, write

OF_THE_SIMULATOR = ("simulator/", "steppers/bogacki_shampine")


def in_c(values):
    return "{" + ", ".join(repr(float(each)).replace("inf", "INFINITY") for each in values) + "}"


def given(scenario):
    own = Settings(scenario)
    plain = [name for name, _ in own.structure._fields_ if isinstance(getattr(own.structure, name), float)]
    plain += ["history_count", "axis_count", "assumed_before_control", "assumed_under_control"]
    fields = "".join(f".{name} = {getattr(own.structure, name)}, " for name in plain if name != "rtol")
    axes = "".join(f"{{{axis.low}, {axis.high}, {axis.role}, {axis.number}}}, " for axis in own.axes)
    return f"""
        static double numbers[] = {in_c(own.numbers)}, history[] = {in_c(own.commands.ravel())};
        static Axis axes[] = {{{axes} {{0, 0, 0, 0}}}};
        static Scale scales[] = {{{"{.threshold = 1}, " * len(scenario.model.states)}}};
        static Settings settings = {{
            {fields} .numbers = numbers, .history = (Command *)history, .axes = axes,
            .scales = {{scales, false}}, .rtol = 1e-9}};
    """


@pytest.mark.parametrize(
    "predictor",
    [{"kind": "switched"}, {"kind": "robust", "delay_range": [0.2, 0.4], "proof": False}],
    ids=str,
)
def test_a_program_without_the_simulator_gives_the_simulated_inputs(predictor, tmp_path):
    period = 0.125
    scenario = changed(
        "cart", predictor=predictor, delay={"measurement": 0.3}, controller__period=period, solver__rtol=1e-9
    )
    sources = [name for name in write(scenario, tmp_path, False) if not name.startswith(OF_THE_SIMULATOR)]
    shutil.rmtree(tmp_path / "simulator")
    (tmp_path / "plant.h").unlink()
    (tmp_path / "given.h").write_text(given(scenario))
    program = Path(__file__).with_name("controller_alone.c")
    run(["cc", *STRICT, program, *sources, "-o", "alone", "-lm"], tmp_path)

    simulated = ddecbf.simulate(scenario)(period * np.arange(80))
    measured = np.column_stack([simulated[f"measured.{name}"] for name in scenario.model.states])
    printed = run(["./alone"], tmp_path, input=" ".join(map(repr, measured.ravel().tolist())))
    (name,) = scenario.model.inputs
    assert np.ptp(simulated[name]) > 1
    assert np.array(printed.split(), float) == pytest.approx(simulated[name], abs=1e-6)


def test_a_live_controller_needs_no_simulator(monkeypatch):
    def decisions():
        controller = ddecbf.LiveController(ddecbf.load("sir-cases"))
        return [controller.step(day, {"cases": 20_000 + 500 * day}) for day in range(5)]

    with_simulator, all_sources = decisions(), binding.sources_for
    monkeypatch.setattr(
        binding,
        "sources_for",
        lambda own: [n for n in all_sources(own) if not n.startswith(OF_THE_SIMULATOR)],
    )
    monkeypatch.setattr("ddecbf.live.settings.kernel_for", binding.Kernel)
    assert not hasattr(Settings(ddecbf.load("sir-cases")).kernel.library, "integrate")
    assert decisions() == with_simulator
