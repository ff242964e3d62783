"""Reading users' files, and writing results so that a failure leaves earlier ones whole."""

import codecs
import contextlib
import json
import math
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from .errors import InputError

PathLike = str | os.PathLike[str]

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: PathLike, limit: int) -> bytes:
    try:
        with Path(path).open("rb") as file:
            content = b"" if (size := os.fstat(file.fileno()).st_size) > limit else file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    if max(size, len(content)) > limit:
        raise InputError(f"{path}: the file is larger than the limit of {limit // 2**20} MiB.")
    return content


def unicode_encoding(content: bytes) -> str:
    """The Unicode encoding that a byte-order mark or the pattern of zero bytes shows, else UTF-8."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:400]
    if head.count(0) > len(head) // 4:
        return "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    return "utf-8"


@contextlib.contextmanager
def reporting_failure(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}).") from None
    except UnicodeEncodeError as error:
        around = error.object[max(error.start - 20, 0) : error.end + 20]
        raise InputError(f"{path}: cannot be written, as {around!r} is not Unicode text.") from None


def make_folder(path: PathLike) -> Path:
    folder = Path(path)
    with reporting_failure(folder):
        folder.mkdir(parents=True, exist_ok=True)
    return folder


def write_atomically(path: PathLike, content: str | bytes) -> None:
    target = Path(path)
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex}")
    with reporting_failure(target):
        try:
            draft.write_bytes(content.encode() if isinstance(content, str) else content)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


@contextlib.contextmanager
def scratch_folder(within: Path | None = None) -> Iterator[Path]:
    """A temporary folder. If it cannot be removed it stays, as that is no reason to lose a result."""
    scratch = tempfile.mkdtemp(prefix=".staging-", dir=within)
    try:
        yield Path(scratch)
    finally:
        with contextlib.suppress(OSError):
            shutil.rmtree(scratch)


@contextlib.contextmanager
def staged(path: PathLike) -> Iterator[Path]:
    """A scratch folder whose files move into `path` only once all of them are written."""
    folder = make_folder(path)
    with reporting_failure(folder), scratch_folder(folder) as scratch:
        yield scratch
        files = sorted(scratch.iterdir())
        for file in files:
            if (folder / file.name).is_dir():
                raise InputError(f"{folder / file.name}: cannot be written, as it is a folder.")
        for file in files:
            file.replace(folder / file.name)


def _strict(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if hasattr(value, "tolist"):
        return _strict(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: Any) -> str:
    """Strict JSON, with `null` for a number that is not finite."""
    return json.dumps(_strict(value), indent=2, allow_nan=False) + "\n"


def csv_text(cell: object) -> object:
    """Keep a spreadsheet from running a cell of text as a formula."""
    return "'" + cell if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell
