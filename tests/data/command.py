"""Runs `ddecbf data` on a sample or a text, and follows the advice of its messages."""

import json
import re
import shlex
import tempfile
from pathlib import Path

from click.testing import CliRunner

from ddecbf.cli import main

TABLES = Path(__file__).with_name("tables")
_VALUED = "increments|where|period|sheet|prevalence|date|count-from"
_FLAG = rf"--(?:(?:{_VALUED}) (?:'[^']*'|[^\s;]*[^\s,;.])|[\w-]+)"


def attempt(table, flags="", name="table.csv"):
    """Reads a sample by its name, or else the bytes, or the text, in which | ends a line."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, name)
        if isinstance(table, bytes):
            path.write_bytes(table)
        elif "|" in table:
            path.write_text(table.replace("|", "\n"), "utf-8")
        else:
            path = TABLES / f"{table}.csv"
        arguments = ["data", str(path), *shlex.split(flags), "--json"]
        return CliRunner().invoke(main, arguments, catch_exceptions=False)


def run(table, flags="", status=0, name="table.csv"):
    result = attempt(table, flags, name)
    assert result.exit_code == status, result.output
    return result.stderr if status else json.loads(result.stdout)


def first_advice(message):
    """The first flags that a message advises, with the first of the columns that it offers."""
    advice = message.partition("; ")[2]
    if not (flags := re.search(rf"{_FLAG}(?: {_FLAG})*", advice)):
        return ""
    offer = re.match(r", from ([^,;.]+)", advice[flags.end() :])
    return f"{flags[0]} {shlex.quote(offer[1])}" if offer and " " not in flags[0] else flags[0]


def followed(table, flags=""):
    """What is read once each message's first advice is taken."""
    for _ in range(5):
        result = attempt(table, flags)
        if not result.exit_code:
            break
        flags += f" {first_advice(result.stderr)}"
    return run(table, flags)


def notes(found):
    return " ".join(found["notes"])
