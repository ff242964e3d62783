"""Scenarios from files, from the bundle and from plain tables."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .. import checks
from ..errors import InputError
from ..files import PathLike, read_bytes, unicode_encoding
from .entries import check_keys, read_entry
from .scenario import Scenario

MAX_BYTES = 4 * 2**20

_BUNDLE = Path(__file__).with_name("bundled")


def bundled() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUNDLE.glob("*.toml"))}


def load(source: PathLike) -> Scenario:
    """Read a scenario file, or the bundled scenario of this name. A file of the name comes first.

    Parameters
    ----------
    source : str or path
        A TOML file, or a name from `ddecbf list`.

    Returns
    -------
    Scenario

    Raises
    ------
    InputError
        If there is no such file or name, or the file is no valid scenario.

    Examples
    --------
    >>> import ddecbf
    >>> ddecbf.load("sir-us").title
    'SIR, United States: at most 200,000 infected'
    """
    return from_table(read_table(source))


def loads(text: str) -> Scenario:
    """Read a scenario from the text of a scenario file.

    Parameters
    ----------
    text : str
        TOML text.

    Returns
    -------
    Scenario

    Raises
    ------
    InputError
        If the text is not TOML, or no valid scenario.

    Examples
    --------
    >>> import ddecbf
    >>> text = '''
    ...  horizon = 10
    ...  model.equations.x = "-x(t - 1)"
    ...  history.state.x = 1
    ...  '''
    >>> ddecbf.loads(text).model.states
    ('x',)
    """
    return from_table(_parse(text, "the scenario"))


def read_table(source: PathLike) -> dict[str, Any]:
    path = Path(source)
    try:
        found = path.exists() and not path.is_dir()
    except OSError:
        found = False
    if not found:
        known = bundled()
        if str(source) not in known:
            raise InputError(f"{source}: no such file or bundled scenario; {checks.hint(source, known)}")
        path = known[str(source)]
    content = read_bytes(path, MAX_BYTES)
    try:
        text = content.decode(unicode_encoding(content))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{source}: line {line} is not Unicode text; save the file as UTF-8.") from None
    return _parse(text, str(source))


def _parse(text: str, place: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n"))
    except ValueError as error:
        raise InputError(f"{place}: not valid TOML: {error}.") from None
    except RecursionError:
        raise InputError(f"{place}: its lists or tables are nested too deeply.") from None


def from_table(table: Mapping[str, Any]) -> Scenario:
    entries = dict(table)
    checks.readable_format(entries.pop("format", 1), "format")
    check_keys(Scenario, entries, "the scenario")
    return Scenario(**{key: read_entry(key, value) for key, value in entries.items()})
