"""Options that several commands share, and the reading of their values."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

from .. import checks
from ..errors import InputError
from ..output.folder import Folder
from ..scenario.override import read_value
from ..scenario.reader import load
from ..scenario.scenario import Scenario

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object and nothing else.")
seed_option = click.option(
    "--seed", type=click.IntRange(0), default=0, show_default=True, help="Seed of the sampling."
)
jobs_option = click.option("--jobs", type=int, metavar="N", help="Worker processes; by default all cores.")


def out_option(text: str, *, required: bool = False) -> Callable[[Any], Any]:
    return click.option("--out", type=click.Path(path_type=Path), metavar="DIR", required=required, help=text)


def out_folder(out: Path | None, as_json: bool, name: str) -> Path | None:
    """Without --out, results go under results/, or nowhere with --json."""
    return out or (None if as_json else Path("results", name))


def claim(out: Path, names: Iterable[str], scenario: Scenario | None = None) -> Folder:
    """The output folder, once it is clear that writing these files there loses nothing.

    Any file that the command line names is taken for an input.
    """
    given = click.get_current_context().params.values()
    folder = Folder(out, [value for value in given if isinstance(value, str | Path)])
    folder.check(names, scenario)
    return folder


def scenario_options(command: Callable[..., None]) -> Callable[..., None]:
    text = "Change a scenario key. VALUE is TOML, or else plain text. Repeats."
    command = click.option("--set", "settings", multiple=True, metavar="KEY=VALUE", help=text)(command)
    return click.argument("source", metavar="SCENARIO")(command)


def pairs(texts: Iterable[str], flag: str, *, repeats: bool = False) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts:
        key, sign, value = (part.strip() for part in checks.string(text, flag).partition("="))
        if not (key and sign):
            raise InputError(f"{flag}: expected KEY=VALUE, not {checks.shown(text)}.")
        if found.pop(key, None) is not None and not repeats:
            raise InputError(f"{flag}: {key} is given twice.")
        found[key] = value
    return found


def values(texts: Iterable[str], flag: str, *, repeats: bool = False) -> dict[str, Any]:
    return {key: read_value(text) for key, text in pairs(texts, flag, repeats=repeats).items()}


def spans(texts: Iterable[str], flag: str) -> dict[str, tuple[float, ...]]:
    return {key: numbers(text, key, "LOW:HIGH") for key, text in pairs(texts, flag).items()}


def scenario_from(source: str, settings: Iterable[str]) -> Scenario:
    return load(source).override(values(settings, "--set", repeats=True))


def numbers(text: str, place: str, form: str) -> tuple[float, ...]:
    """The parts of a value such as LOW:HIGH, which `form` shows."""
    parts = text.split(":")
    if len(parts) != form.count(":") + 1:
        raise InputError(f"{place}: expected {form}, not {checks.shown(text)}.")
    return tuple(checks.number(read_value(part), place) for part in parts)


def listed(text: str) -> list[Any]:
    """A,B,C, whose items may be lists or tables themselves."""
    items = read_value(f"[{text}]")
    return items if isinstance(items, list) else [read_value(part) for part in text.split(",")]
