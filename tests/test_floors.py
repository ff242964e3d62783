import ast
import importlib.util
from pathlib import Path

import pytest

import ddecbf

PACKAGE = Path(ddecbf.__file__).parent
FLOORS = {
    **dict.fromkeys(
        ["version", "errors", "checks", "files", "provenance", "workers", "notebook", "progress"], 0
    ),
    **{"model": 1, "control": 2, "scenario": 3, "solver": 4, "analysis": 5, "data": 5, "fitting": 5},
    "output": 4,
    **{"report": 6, "distancing": 6, "testing": 6, "cli": 7, "__init__": 7, "__main__": 7},
}


def imports(path, package):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def test_a_floor_imports_only_from_those_before_it_and_only_the_solver_imports_jitcdde():
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        for name in imports(path, ".".join(["ddecbf", *parts[:-1]])):
            top, *rest = name.split(".")
            assert top != "jitcdde" or parts[0] == "solver", path
            assert top != "ddecbf" or FLOORS[rest[0]] <= FLOORS[parts[0]], f"{path} imports {name}"


@pytest.mark.parametrize("path", sorted(Path(__file__).parents[1].glob("studies/*.py")), ids=lambda p: p.name)
def test_studies_use_the_public_api_alone(path):
    public = {"ddecbf", "ddecbf.testing", *(f"ddecbf.{name}" for name in ddecbf.__all__)}
    used = {name for name in imports(path, "studies") if name.split(".")[0] == "ddecbf"}
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "ddecbf":
            used.add(f"ddecbf.{node.attr}")
    assert used <= public
