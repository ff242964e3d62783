"""The files of `ddecbf export`: the controller as one C file, its header, an example and a Makefile."""

import ctypes
import re
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path

import jinja2

from .. import checks, kernel
from ..compile import intervals, validated
from ..compile.binding import sources_for
from ..compile.source import generate
from ..control.python_law import PythonLaw
from ..errors import InputError
from ..files import PathLike
from ..live.caller import Caller
from ..live.controller import caller_for
from ..output.folder import Folder
from ..scenario.parts import hold_of
from ..scenario.scenario import Scenario
from ..version import __version__
from .tables import Tables, number_in_c

FILES = ("controller.h", "controller.c", "example.c", "Makefile")
_NOT_OF_CONTROLLER = (
    "simulator/",
    "steppers/",
    "controller/open_loop.c",
    "controller/live/pool_size.c",
    "controller/estimator/consistency.c",
)
_INCLUDE = re.compile(r'^#include "(.+)"\n', re.M)
_LONGEST_NAME = 40


def export(scenario: Scenario, folder: PathLike, prefix: str = "ddecbf") -> Path:
    target = Folder(folder)
    target.check(FILES, scenario)
    texts = exported_files(scenario, prefix)
    with target.replacing(FILES, scenario) as scratch:
        for name, text in texts.items():
            (scratch / name).write_text(text, "utf-8")
    return target.path


def exported_files(scenario: Scenario, prefix: str) -> dict[str, str]:
    if not re.fullmatch(rf"[a-z][a-z0-9_]{{0,{_LONGEST_NAME}}}", prefix, re.ASCII):
        raise InputError(
            f"--prefix: expected a short name of a to z, digits and _, not {checks.shown(prefix)}."
        )
    if isinstance(scenario.controller.nominal, PythonLaw):
        raise InputError(
            "controller.nominal: a Python callable cannot be exported; pass its inputs at each call."
        )
    if not scenario.model.inputs:
        raise InputError("model.inputs: there are none, so there is no controller to export.")
    caller = caller_for(scenario)
    tables, loop = Tables(caller), caller.settings.loop
    values = {
        "version": __version__,
        "prefix": prefix,
        "PREFIX": prefix.upper(),
        "title": _comment(scenario.title),
        "period": number_in_c(float(hold_of(scenario))),
        "measured": _labels(caller.measured),
        "states": _labels(scenario.model.states),
        "inputs": _labels(caller.inputs),
        "conditions": _labels(loop.conditions),
        "has_outputs": bool(scenario.outputs),
        "work_bytes": _bytes_of_pool(caller),
        "root_type": type(caller.structure).__name__,
        "function": caller.function,
        "tables": tables,
        "kernel": _kernel_as_one_file(caller, tables),
    }
    # The templates are C, where nothing is to be escaped.
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    return {name: templates.get_template(f"{name}.in").render(values) for name in FILES}


def _bytes_of_pool(caller: Caller) -> int:
    past = caller.storage().get("past")
    arguments = ctypes.addressof(caller.settings.structure), caller.structure.command_room
    return int(caller.settings.kernel.library.bytes_of_pool(*arguments, 0 if past is None else past.nbytes))


def _ascii(text: str) -> str:
    return unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()


def _comment(text: str) -> str:
    """Nothing that could end a comment or a line, or form a trigraph."""
    return " ".join(re.sub(r"[^\w ,.:;()%+=<>'-]", " ", _ascii(text)).split())[: 2 * _LONGEST_NAME]


def _labels(names: Iterable[str]) -> list[str]:
    """Identifiers that differ. A name that is none, or would repeat another, also gets its place."""
    names = list(names)
    labels = [name if re.fullmatch(rf"\w{{1,{_LONGEST_NAME}}}", name, re.ASCII) else "" for name in names]
    for place, name in enumerate(names):
        stem = re.sub(r"\W", "_", _ascii(name), flags=re.ASCII)[:_LONGEST_NAME]
        while not labels[place]:
            stem += f"_{place}"
            labels[place] = "" if stem in labels else stem
    return labels


def _kernel_as_one_file(caller: Caller, tables: Tables) -> str:
    structure = caller.settings.loop.structure
    sources = [name for name in sources_for(structure) if not name.startswith(_NOT_OF_CONTROLLER)]
    if tables.functions:
        sources.append(f"{intervals.FOLDER}arithmetic.c")
    if tables.functions - {"enclose"}:
        sources += [name for name in kernel.files(".c") if name.startswith(validated.FOLDER)]
    texts = {**kernel.files(".h"), **kernel.files(".c"), **generate(structure, with_daqp=False)[0]}
    included: set[str] = set()
    return "".join(_with_includes(name, texts, included) for name in sources)


def _with_includes(name: str, texts: Mapping[str, str], included: set[str]) -> str:
    if name in included:
        return ""
    included.add(name)
    text = texts[name].replace("#pragma once\n", "")
    # Each file begins with its includes, and none is conditional.
    headers = "".join(_with_includes(header, texts, included) for header in _INCLUDE.findall(text))
    return f"{headers}\n/* ---- {name} ---- */\n{_INCLUDE.sub('', text)}\n"
