"""All that a user's script can rely on, as plain data.

To record a release, run this file on a copy of it:

    PYTHONPATH=COPY python tests/release/surface.py > tests/release/COMMIT.json
"""

import contextlib
import csv
import dataclasses
import functools
import inspect
import json
import tempfile
from pathlib import Path

import click
from click.testing import CliRunner

import ddecbf
import ddecbf.testing
from ddecbf.cli import main
from tests.fitting.synthetic import reports

PROPERTY = property | functools.cached_property
OVER = "--over predictor.delay_ratio=0.67:1.33"
CALLS = {
    "run": "run sir-us --set predictor.delay_ratio=1.33 --json",
    "sweep": "sweep sir-us --vary delay.measurement=5,11 --inflations --jobs 1",
    "margin": f"margin sir-us {OVER} --samples 5 --json",
    "check that passes": "check sir-us --over delay.measurement=0:14 --examples 3 --json",
    "check that fails": "check sir-us --over predictor.delay_ratio=1.3:1.33 --json",
    "stability": "stability lag.toml --over model.parameters.tau=0:3 --json",
    "robust run": "run cart --set predictor.kind=robust --set predictor.delay_range=[0.2,0.4] --json",
    "risk": "risk sir-cases --set horizon=30 --draw model.parameters.beta0=0.3:0.36 --runs 3 --jobs 1 --json",
    "data": "data counts.csv --json",
    "fit": "fit counts.csv --model sir --population 1.4e6 --delay 9 --json",
    "policy": "policy counts.csv --population 2e7 --delay 9 --jobs 1 --json",
}
LAG = 'horizon = 10\nhistory.state.x = 1\n[model]\nequations.x = "-x(t - tau)"\nparameters.tau = 1\n'


def public_items():
    """Each public function, class, method and property, by its full name."""
    items = {}
    for module in (ddecbf, ddecbf.testing):
        for name in (name for name in module.__all__ if not name.startswith("_")):
            item = items[f"{module.__name__}.{name}"] = getattr(module, name)
            own_classes = [each for each in getattr(item, "__mro__", ()) if "ddecbf" in each.__module__]
            for key in (key for each in own_classes for key in vars(each)):
                member = getattr(item, key, None)
                visible = not key.startswith("_") or key in ("__call__", "__getitem__")
                is_code = inspect.isroutine(member) or isinstance(member, PROPERTY)
                if visible and is_code and not (inspect.getdoc(member) or "").startswith("Internal"):
                    items[f"{module.__name__}.{name}.{key}"] = member
    return items


def names():
    """The public names, with the fields of dataclasses, the properties as such, and the bases of errors."""
    found = [f"{module.__name__}.{name}" for module in (ddecbf, ddecbf.testing) for name in module.__all__]
    for name, item in public_items().items():
        found.append(f"{name} is a property" if isinstance(item, PROPERTY) else name)
        if dataclasses.is_dataclass(item):
            found += [f"{name}.{each.name}" for each in dataclasses.fields(item) if each.name[0] != "_"]
        elif inspect.isclass(item) and issubclass(item, Exception):
            found += [f"{name} is a {base.__name__}" for base in item.__mro__[1:-3]]
    return sorted(set(found))


def signatures():
    """For each callable, its arguments in order: `name`, `name=default`, and `*` before keywords."""
    found = {}
    for name, item in public_items().items():
        inherited = inspect.isclass(item) and not inspect.isfunction(item.__init__)
        if isinstance(item, PROPERTY) or inherited or item is ddecbf.Trajectory:
            continue
        found[name] = words = []
        for each in inspect.signature(item).parameters.values():
            if each.name == "self" or each.name.startswith("_"):
                continue
            if each.kind is each.KEYWORD_ONLY and "*" not in words:
                words.append("*")
            # A part may gain fields, which its repr would show.
            is_part = dataclasses.is_dataclass(each.default)
            default = f"{type(each.default).__name__}()" if is_part else repr(each.default)
            words.append(each.name if each.default is each.empty else f"{each.name}={default}")
    return found


def flags():
    """For each command, its arguments and flags, and how each is used."""
    found = {}
    for name, command in {"": main, **main.commands}.items():
        found[name] = uses = []
        for place, each in enumerate(p for p in command.params if isinstance(p, click.Argument)):
            uses.append(f"argument {place + 1}" + " is required" * each.required)
        for each in (p for p in command.params if isinstance(p, click.Option)):
            for flag in each.opts + each.secondary_opts:
                uses.append(flag + " VALUE" * (not each.is_flag) + " is required" * each.required)
                uses += [f"{flag} repeats"] * each.multiple
                uses += [f"{flag} {choice}" for choice in getattr(each.type, "choices", ())]
    return found


def keys_in(value, path=""):
    """Dotted keys, in which `[]` stands for the items of a list."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}.{key}".lstrip(".")
            yield from keys_in(item, f"{path}.{key}")
    elif isinstance(value, list):
        for item in value:
            yield from keys_in(item, f"{path}[]")


def outputs(call):
    """The JSON keys that a command prints, its files, and their keys and columns. It writes where it runs."""
    reports(9)[0].to_frame().round().to_csv("counts.csv")
    Path("lag.toml").write_text(LAG)
    arguments = CALLS[call].split() + ([] if call == "data" else ["--out", "out"])
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == (call == "check that fails"), result.output
    found = {"printed": set(keys_in(json.loads(result.stdout)))} if "--json" in arguments else {}
    for path in sorted(Path("out").glob("[!.]*.*")):
        found[path.name] = set()
        if path.suffix == ".json":
            found[path.name] = set(keys_in(json.loads(path.read_text("utf-8"))))
        elif path.suffix == ".csv":
            found[path.name] = set(next(csv.reader(path.read_text("utf-8").splitlines())))
    return {source: sorted(keys) for source, keys in found.items()}


if __name__ == "__main__":
    record = {"names": names(), "signatures": signatures(), "flags": flags(), "outputs": {}}
    for call in CALLS:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            record["outputs"][call] = outputs(call)
    print(json.dumps(record, indent=1))
