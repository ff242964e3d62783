"""Which column, or which rows, hold each series."""

from collections.abc import Sequence
from typing import NamedTuple

from .. import checks
from . import names
from .header import Header
from .names import folded
from .options import Options
from .sheet import Row
from .values import is_number


class Indicator(NamedTuple):
    """A column whose cells say what each row counts, and the cell that stands for each series."""

    column: int
    labels: dict[str, str]


def known_sources(titles: Sequence[str], options: Options) -> dict[str, str]:
    """The title that holds each series: the user's choice, or else the first known one."""
    known, sources = {folded(title): title for title in titles}, dict(options.columns)
    taken = set(map(folded, sources.values()))
    for series, levels in names.LEVELS.items():
        # Beside cases, a column of active ones is mostly an estimate, so it is read only on request.
        if series == "prevalence" and "cases" in sources:
            continue
        increments = names.INCREMENTS.get(series, ())
        daily = options.daily or series in options.increments
        for name in (*increments, *levels) if daily else (*levels, *increments):
            if name in known and name not in taken:
                sources.setdefault(series, known[name])
    return sources


def find_indicator(rows: list[Row], columns: Sequence[int], options: Options) -> Indicator | None:
    wanted = set(map(folded, options.columns.values())) or names.SERIES_NAMES
    for column in columns:
        labels = [str(cell) for cell in dict.fromkeys(row.at(column) for row in rows)]
        if wanted & set(map(folded, labels)):
            sources = known_sources(labels, options)
            for series, title in sources.items():
                if folded(title) not in map(folded, labels):
                    checks.choice(title, labels, f"--{series}", "row")
            return Indicator(column, sources)
    return None


def numeric_columns(rows: list[Row], columns: Sequence[int]) -> list[int]:
    return [k for k in columns if any(map(is_number, {row.at(k) for row in rows}))]


def value_column(header: Header, rows: list[Row], columns: Sequence[int], options: Options) -> int:
    """The column of numbers in a table with a row for each indicator."""
    if options.value:
        return header.column(options.value, "--value")
    numeric = numeric_columns(rows, columns)
    totals = [k for k in numeric if header.folded[k] in names.TOTAL_VALUES]
    others = [k for k in numeric if header.folded[k] in names.VALUES]
    increments = options.daily or options.increments
    found = others if increments else totals or others
    found = found or numeric
    if len(found) != 1:
        listed = header.listed(numeric or columns)
        header.sheet.refuse(f"has a row for each indicator; name their numbers with --value, from {listed}")
    return found[0]
