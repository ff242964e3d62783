"""Whether a series holds increments or a running total, and its one value for each day."""

import re
import shlex
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..checks import Array
from . import names
from .layout import Layout
from .names import folded

# A running total is corrected downwards now and then, but not at every fifth step, nor by a third in all.
_OFTEN, _DEEP = 1 / 5, 1 / 3
# Falls of so few people prove nothing.
_FEW_PEOPLE = 3
# Increments seldom rise so many times with no fall, while those of another series go up and down.
_STEADY_RISES, _UPS_AND_DOWNS = 4, 2
_ADMISSIONS = re.compile(r"^new|new$|admi[st]|increase|cumul")


class Parts(NamedTuple):
    days: np.ndarray
    table: Array
    """A row for each part and a column for each day, with NaN where there is no value."""

    @property
    def sums(self) -> Array:
        return np.where(np.isnan(self.table).all(axis=0), np.nan, np.nansum(self.table, axis=0))


def _steps(values: Array) -> Array:
    return np.diff(values[~np.isnan(values)])


def falls_too_much(values: Array) -> bool:
    """Whether these cannot be a running total."""
    steps = _steps(values)
    falls = -steps[steps < 0]
    if falls.sum() <= _FEW_PEOPLE:
        return False
    often = falls.size > 1 and falls.size >= _OFTEN * np.count_nonzero(steps)
    return bool(often or falls.sum() > _DEEP * np.nanmax(values))


def _named_as_increments(layout: Layout, series: str) -> bool:
    if series not in names.INCREMENTS:
        return False
    for title in map(folded, layout.headings(series)):
        if title in names.TOTAL_VALUES:
            return False
        if names.INCREMENT_HEADING.match(title) or title in names.INCREMENTS[series]:
            return True
    return layout.header.is_ecdc


def _named_as_total(layout: Layout, series: str) -> bool:
    return any(names.TOTAL_HEADING.search(folded(title)) for title in layout.headings(series))


def said_to_be_increments(layout: Layout, series: str) -> bool:
    """By the flags, or else by the name."""
    options = layout.options
    if options.count_rows or series in options.increments:
        return True
    if series not in names.INCREMENTS:
        return False
    # The flag speaks of cases and deaths, so tests that call themselves a total stay one.
    if options.daily is None or (series == "tests" and folded(layout.sources[series]).startswith("total")):
        return _named_as_increments(layout, series)
    return options.daily


def is_doubted(layout: Layout, series: str) -> bool:
    """Whether it is only assumed to be cumulative. Tests are seldom used, so their faults stop nothing."""
    unsaid = layout.options.daily is None and not said_to_be_increments(layout, series)
    return unsaid and series in ("cases", "deaths")


def increments_flags(layout: Layout, wanted: Sequence[str]) -> str:
    """The flags that make increments of these series too, and of no other."""
    counted = [series for series in layout.sources if series in names.INCREMENTS]
    chosen = [series for series in counted if series in wanted or said_to_be_increments(layout, series)]
    if chosen == counted and not layout.options.increments and layout.options.daily is None:
        return "--daily"
    return " ".join(f"--increments {series}" for series in chosen)


def increment_series(layout: Layout, parts: Mapping[str, Parts], notes: list[str]) -> set[str]:
    """The series that hold increments. Where the numbers contradict the flags or the names, it asks."""
    options = layout.options
    found = {series for series in parts if said_to_be_increments(layout, series)}
    # In a table with a row for each indicator, one column holds all series.
    if options.increments and not layout.has_indicator_rows:
        for series in sorted((found & {"cases", "deaths"}) - set(options.increments)):
            layout.sheet.refuse(
                f"{layout.sources[series]!r} is named like increments; add --increments {series} if it holds "
                "them, or --cumulative if not"
            )
    if options.daily and {"cases", "deaths"} <= found:
        for series, other in (("deaths", "cases"), ("cases", "deaths")):
            if _is_total_beside_increments(layout, parts, series, other):
                found.remove(series)
                notes.append(
                    f"Despite --daily, {layout.sources[series]!r} was kept as cumulative, since it is named "
                    "so and never falls; --increments changes that."
                )
    falling = [s for s in parts if is_doubted(layout, s) and falls_too_much(_checked(layout, parts[s]))]
    if falling:
        _refuse_falls(layout, falling, parts[falling[0]])
    return found


def _checked(layout: Layout, parts: Parts) -> Array:
    """Rows to add up that come and go are a sign of increments, which their plain sums show."""
    return parts.sums if layout.options.sum_rows else summed(parts.table, False)


def _is_total_beside_increments(layout: Layout, parts: Mapping[str, Parts], series: str, other: str) -> bool:
    steps, beside = _steps(parts[series].sums), _steps(parts[other].sums)
    if (steps < 0).any() or _named_as_increments(layout, series):
        return False
    if _named_as_total(layout, series) and not _named_as_total(layout, other):
        return True
    if (steps > 0).sum() >= _STEADY_RISES and (beside < 0).sum() >= _UPS_AND_DOWNS:
        layout.sheet.refuse(
            f"{layout.sources[series]!r} never falls, so it may be cumulative; if so, pass --increments "
            f"{other} in place of --daily, and else name both with --increments"
        )
    return False


def _refuse_falls(layout: Layout, falling: list[str], parts: Parts) -> None:
    title, values = layout.sources[falling[0]], _checked(layout, parts)
    steps = _steps(values)
    worst = layout.label(int(parts.days[~np.isnan(values)][1 + steps.argmin()]))
    standing = ""
    if falling[0] == "cases" and layout.headings("cases"):
        name = shlex.quote(layout.headings("cases")[-1])
        standing = f"--prevalence {name} if it counts those who are ill on the day, "
    layout.sheet.refuse(
        f"{title!r} falls {(steps < 0).sum()} times, most on {worst}, so it cannot be cumulative; pass "
        f"{increments_flags(layout, falling)} if it holds increments, {standing}or --cumulative to keep it "
        "as it is"
    )


def summed(table: Array, increments: bool, absent_is_zero: bool = False) -> Array:
    """The running total of all parts. A day on which a part has stopped reporting has no value."""
    if increments and absent_is_zero:
        table = Parts(np.empty(0), table).sums[None]
    blank = np.isnan(table)
    started = np.logical_or.accumulate(~blank, axis=1)
    if increments:
        table = np.where(blank, np.nan, np.nancumsum(table, axis=1))
    return np.where(started.any(axis=0), np.where(started, table, 0).sum(axis=0), np.nan)


def described(layout: Layout, series: str, days: np.ndarray, column: Array, increments: bool) -> str:
    """The note on how one series was read."""
    note = f"{series}: from {layout.sources[series]!r}"
    if increments:
        note += ", as increments, summed from the first row on"
    elif series in names.INCREMENTS:
        note += ", as cumulative"
    elif series == "prevalence":
        note += ", as the number who are ill on the day"
    elif series == "hospitalized" and _ADMISSIONS.search(folded(layout.sources[series])):
        note += ", as the number in hospital on the day, although it is named like a count of admissions"
    known = ~np.isnan(column)
    if gaps := int((~known).sum()):
        note += f"; no value on {gaps:,} days"
    if increments and (gaps or np.ptp(np.diff(days, append=days[-1] + 1))):
        note += "; a day with no value adds nothing"
    steps = _steps(column)
    if series in names.INCREMENTS and (falls := -steps[steps < 0]).size:
        worst = layout.label(int(days[known][1 + steps.argmin()]))
        note += f"; downward corrections are kept: {falls.size}, of up to {falls.max():,.10g} on {worst}"
    return note + "."
