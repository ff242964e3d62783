"""A sweep's folder: what was asked in `sweep.json`, and a line of `points.jsonl` for each finished point."""

import contextlib
import json
from collections.abc import Callable, Iterator
from pathlib import Path

from ... import checks
from ...errors import InputError
from ...files import PathLike, make_folder
from ...output.folder import Folder
from ...scenario.reader import loads
from ...version import FORMAT
from .plan import Plan
from .point import Outcome
from .table import Table

Save = Callable[[list[int], list[Outcome]], None]

# A folder that an earlier release saved may lack these, and resumes without them.
_LATER_COLUMNS = {"decided", "stopped_at", "effort", "unsafe_before_control"}


def read_folder(path: PathLike) -> Table:
    manifest = Path(path, "sweep.json")
    try:
        asked = json.loads(manifest.read_text("utf-8-sig"))
        checks.readable_format(asked["format"], str(manifest))
        table = Table(loads(asked["scenario"]), Plan(asked["values"], asked["request"]), asked["columns"])
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{manifest}: is missing or damaged, so this folder holds no sweep.") from None
    with contextlib.suppress(FileNotFoundError), Path(path, "points.jsonl").open("rb") as journal:
        for line in journal:
            # A line that a kill cut short is no result, and its point is done again.
            with contextlib.suppress(ValueError, TypeError, IndexError):
                index, status, values = json.loads(line)
                if index >= 0 and len(values) == len(table.names):
                    table.put(index, (status, values))
    return table


@contextlib.contextmanager
def opened(path: PathLike, wanted: Table) -> Iterator[tuple[Table, Save]]:
    """The table with all that was saved before, and a function that saves more. Writes the CSV at the end."""
    import filelock

    target = Folder(path)
    target.check(["sweep.csv"], wanted.scenario)
    folder = make_folder(path)
    lock = folder / ".lock"
    # Taking the lock empties the file.
    if lock.is_symlink() or (lock.is_file() and lock.stat().st_size):
        raise InputError(f"{lock}: is in use by something else; move it, or choose another folder.")
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(filelock.FileLock(lock, timeout=0))
            table = _resumed(target, wanted) if (folder / "sweep.json").exists() else _begun(target, wanted)
            journal = stack.enter_context((folder / "points.jsonl").open("a", encoding="utf-8"))
        except filelock.Timeout:
            raise InputError(f"{folder}: another sweep is writing to this folder.") from None
        except OSError as error:
            raise InputError(f"{folder}: cannot be written ({error.strerror}).") from None
        if journal.tell():
            journal.write("\n")

        def save(indices: list[int], outcomes: list[Outcome]) -> None:
            for index, (status, values) in zip(indices, outcomes, strict=True):
                # NaN is the one number that differs from itself, and JSON has null for it.
                journal.write(json.dumps([index, status, [v if v == v else None for v in values]]) + "\n")
            journal.flush()

        yield table, save
        with (
            target.adding() as scratch,
            (scratch / "sweep.csv").open("w", encoding="utf-8", newline="") as file,
        ):
            table.write_csv(file)


def _resumed(target: Folder, wanted: Table) -> Table:
    folder = target.path
    saved = read_folder(folder)
    for same, what in (
        (saved.scenario == wanted.scenario, "of another scenario"),
        (saved.plan.same_as(wanted.plan), "over other values"),
        (set(saved.names) ^ set(wanted.names) <= _LATER_COLUMNS, "with other columns"),
    ):
        if not same:
            raise InputError(f"{folder}: holds a sweep {what}; choose another folder, or delete this one.")
    # Another command may have put its own scenario here in the meantime.
    if not target.holds(saved.scenario):
        with target.replacing((), saved.scenario, seed=_seed(saved.plan)):
            pass
    return saved


def _begun(target: Folder, table: Table) -> Table:
    scenario, plan, journal = table.scenario, table.plan, target.path / "points.jsonl"
    if journal.exists() or journal.is_symlink():
        raise InputError(f"{journal}: belongs to no sweep in this folder; move it, or choose another folder.")
    asked = {
        "format": FORMAT,
        "scenario": scenario.to_toml(),
        "columns": table.names,
        "request": plan.request,
    }
    with target.replacing((), scenario, seed=_seed(plan)) as scratch:
        (scratch / "sweep.json").write_text(json.dumps(asked | {"values": plan.values}))
    return table


def _seed(plan: Plan) -> int | None:
    return plan.request["seed"] if plan.request else None
