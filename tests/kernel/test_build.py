"""The kernel is an ordinary C project. The checks with clang and for other systems need the extra `lint`."""

import ctypes
import os
import re
import shutil
import sys
from pathlib import Path

import pytest

import ddecbf
from ddecbf import kernel
from ddecbf.compile.build import FLAGS, build, project, write_project
from ddecbf.compile.compiler import Compiler, candidates
from ddecbf.compile.source import generate
from ddecbf.compile.validated import validated_sources
from ddecbf.errors import CompileError
from ddecbf.scenario.loop import loop_of
from tests.kernel.projects import SCENARIOS, STRICT, run, write

KERNEL = Path(kernel.__file__).parent
FILES = kernel.files(".c") | kernel.files(".h")
INTERVALS = [name for name in kernel.files(".c") if "intervals/" in name]
# Its optimiser finds further faults, but takes seconds.
OPTIMISED = ["a QP with a predictor", "robust, with delayed states", "an estimator of the past"]


def gcc():
    return [shutil.which("gcc") or pytest.skip("needs gcc")]


def zig():
    return [str(Path(pytest.importorskip("ziglang").__file__).with_name("zig"))]


def clang():
    if found := shutil.which("clang"):
        return [found]
    return [*zig(), "clang", "-isystem", str(Path(zig()[0]).with_name("lib") / "include")]


@pytest.mark.parametrize("compiler", [gcc, clang])
def test_each_file_compiles_alone_against_the_sample(compiler, tmp_path):
    for number, name in enumerate(kernel.files(".h")):
        (tmp_path / f"{number}.c").write_text(f'#include "{name}"\n')
    flags = (KERNEL / "compile_flags.txt").read_text().split()
    alone = [*kernel.files(".c"), *map(str, tmp_path.iterdir())]
    run([*compiler(), *STRICT, *flags, "-Wmissing-prototypes", "-fsyntax-only", *alone], KERNEL)


def test_no_two_files_define_one_name():
    """They are built as one unit, in combinations that depend on the model."""
    defined = r"^(?:#define (\w+)|(?:static|INLINE) [\w *]*?(\w+)\()"
    names = [
        name
        for text in FILES.values()
        for name in {"".join(each) for each in re.findall(defined, text, re.M)}
    ]
    assert len(names) > 500 and [name for name in set(names) if names.count(name) > 1] == []


def test_each_source_begins_with_its_header():
    for name, text in kernel.files(".c").items():
        assert re.search(r'#include "(.*)"', text)[1] == name.removesuffix(".c") + ".h"


@pytest.mark.parametrize("header", ["model.h", "plant.h"])
def test_the_sample_has_the_names_of_a_generated_header(header):
    def names(text):
        return set(re.findall(r"(?:#define|const int|void) (\w+)", text)) - {"TABLE"}

    generated = generate(loop_of(ddecbf.load("cart")).structure, with_daqp=False)[0]
    assert names((KERNEL / "sample" / header).read_text()) == names(generated[header])


@pytest.mark.parametrize(
    ("folder", "allowed"),
    [
        ("numerics/", ("numerics/", "model.h", "jitcdde_step.h")),
        ("controller/", ("numerics/", "controller/", "model.h", "outcome.h")),
    ],
)
def test_a_folder_includes_nothing_from_those_after_it(folder, allowed):
    own = [text for name, text in FILES.items() if name.startswith(folder)]
    included = {name for text in own for name in re.findall(r'#include "(.*)"', text)}
    assert included and all(name.startswith(allowed) for name in included)


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_model_builds_without_warnings(name, tmp_path):
    write(SCENARIOS[name](), tmp_path, with_daqp=name not in OPTIMISED)
    depth = ["-O2", "-c"] if name in OPTIMISED else ["-fsyntax-only"]
    run([*gcc(), *STRICT, *depth, "kernel.c"], tmp_path)
    run([*clang(), *STRICT, "-fsyntax-only", "kernel.c"], tmp_path)


@pytest.mark.parametrize("sources", [INTERVALS, validated_sources()])
def test_the_libraries_for_all_models_build_without_warnings(sources, tmp_path):
    write_project(project(sources, {}), tmp_path)
    for compiler in (gcc, clang):
        run([*compiler(), *STRICT, "-O2", "-c", "kernel.c"], tmp_path)


def test_the_files_link_when_they_are_compiled_apart(tmp_path):
    sources = write(SCENARIOS["an estimator of the past"](), tmp_path)
    run([*gcc(), *STRICT, "-shared", "-fPIC", "-Wl,--no-undefined", *sources, "-lm"], tmp_path)


@pytest.mark.parametrize("target", ["x86_64-windows-gnu", "aarch64-macos"])
def test_it_builds_for_other_systems(target, tmp_path):
    # Linking does not depend on the optimiser, which would take most of the time.
    command = [*zig(), "cc", "-target", target, "-fno-sanitize=all", *FLAGS, *STRICT, "-O0", "-shared"]
    command.append("-Wno-unused-command-line-argument")  # about a flag that zig itself adds
    write(SCENARIOS["an estimator of the past"](), tmp_path / "estimator", with_daqp=False)
    write(SCENARIOS["robust, with delayed states"](), tmp_path / "robust", with_daqp=False)
    write_project(project(INTERVALS, {}), tmp_path / "intervals")
    write_project(project(validated_sources(), {}), tmp_path / "validated")
    for folder in tmp_path.iterdir():
        run([*command, "kernel.c", "-o", "kernel.out", "-lm"], folder)
        assert (folder / "kernel.out").read_bytes()[:2] == (b"MZ" if "windows" in target else b"\xcf\xfa")


def test_python_lays_out_each_shared_structure_as_the_compiler_does(tmp_path):
    scenario = SCENARIOS["an estimator of the past"]()
    write(scenario, tmp_path)
    sizes = generate(loop_of(scenario).structure, with_daqp=True)[1]
    python = "".join(path.read_text("utf-8") for path in KERNEL.parent.rglob("*.py"))
    shared = set(re.findall(r'(?:structure|dtype|doubles_in)\("([A-Z]\w+)"', python))
    assert {"Setup", "Settings", "Piece"} < shared
    lines = [f'#include "{name}"' for name in kernel.files(".h")]
    for name in shared:
        own = kernel.structure(name, sizes)
        facts = [f"offsetof({name}, {field}) == {getattr(own, field).offset}" for field, _ in own._fields_]
        lines += [
            f'_Static_assert({fact}, "");' for fact in (*facts, f"sizeof({name}) == {ctypes.sizeof(own)}")
        ]
    (tmp_path / "layout.c").write_text("\n".join(lines))
    run([*gcc(), "-I.", "-fsyntax-only", "layout.c"], tmp_path)


def test_an_error_names_the_real_file_and_line():
    name = "numerics/intervals/comparison.c"
    files = project(INTERVALS, {})
    files[name] += "no C\n"
    with pytest.raises(CompileError, match=rf"{name}:{len(files[name].splitlines())}:"):
        build(candidates()[0], files)


def test_fast_math_is_refused_where_a_wrapper_hides_it():
    with pytest.raises(CompileError, match="checks for NaN"):
        build(Compiler((*gcc(), "-ffast-math"), ""), project(INTERVALS, {}))


SANITIZED = """
import numpy as np
import ddecbf
from ddecbf.compile import binding, build
from ddecbf.solver.trajectory import replay_of
from tests.kernel.projects import SCENARIOS

build.FLAGS += ("-O0", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all")
for name, make in SCENARIOS.items():
    if name == "conflicting conditions":
        binding._daqp_functions = tuple
    run = ddecbf.simulate(make())
    ddecbf.verdict(run)
    run(np.linspace(0, run.scenario.horizon, 7))
    replay_of(run).fan(np.ones(1))
    if name == "a QP with a predictor":
        ddecbf.issf(run)
    if run.scenario.controller.backup:
        replay_of(run).plan_at(np.linspace(1, 3, 5))
    if name in ("a proof", "a proved backup filter"):
        ddecbf.simulate(run.scenario.override({"predictor.proof": False}))
    print(name)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="preloads gcc's sanitizer")
def test_it_runs_under_the_sanitizers(tmp_path):
    asan = run([*gcc(), "-print-file-name=libasan.so"], tmp_path).strip()
    if not Path(asan).is_file():
        pytest.skip("needs libasan")
    changes = {"CC": gcc()[0], "DDECBF_CACHE": str(tmp_path), "LD_PRELOAD": asan}
    environment = os.environ | changes | {"ASAN_OPTIONS": "detect_leaks=0"}  # Python's own would show
    done = run([sys.executable, "-c", SANITIZED], Path(__file__).parents[2], env=environment)
    assert done.splitlines() == list(SCENARIOS)
    (library, *_) = tmp_path.glob("loop_*.so")
    assert b"__asan_report" in library.read_bytes() and b"__ubsan_handle" in library.read_bytes()
