"""Which cells of a row say when it was reported, and which day they mean."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from . import names, values
from .header import Header
from .options import Options
from .periods import month_number, numbered_days, period_days, to_period, unit_of
from .sheet import Cell, Row
from .values import Column, is_date, is_time, to_day_number

# So many rows show what a column holds.
_SAMPLE = 20


def tells_time(cell: Cell) -> bool:
    return is_time(cell) or to_period(cell) is not None


@dataclass(frozen=True)
class Clock:
    """One column; or a year and a week or a month; or a year, a month and a day."""

    columns: tuple[int, ...]
    unit: str
    """What the last column counts, if not days."""

    def cell(self, row: Row) -> Cell:
        """The row's time as one cell."""
        if len(self.columns) == 1 and not self.unit:
            return row.at(self.columns[0])
        cells = [row.at(k) for k in self.columns]
        texts = [re.sub(r"(?i)^(week|wk|kw|w)\s*(?=\d\d?$)", "", names.plain(cell)) for cell in cells]
        if len(cells) == 1:
            return re.sub(r"^((?:19|20)\d\d)(\d\d)$", r"\1-\2", texts[0])
        if to_period(texts[-1]):
            return texts[-1]
        return "-".join(str(month_number(text) or text) for text in texts)


def find_clock(header: Header, sample: list[Row], options: Options) -> Clock:
    sample = sample[:_SAMPLE]
    units = [unit_of(title) for title in header.titles]

    def holds(test: Callable[[Cell], bool], column: int, unit: str = "") -> bool:
        cells = [Clock((column,), unit).cell(row) for row in sample]
        return 2 * sum(map(test, cells)) >= len(cells)

    def counting(unit: str) -> list[int]:
        low, high = {"year": (1900, 2099), "month": (1, 12), "week": (1, 53)}[unit]

        def fits(cell: Cell) -> bool:
            return low <= (month_number(cell) or to_day_number(cell) or 0) <= high

        return [k for k, each in enumerate(units) if each == unit and holds(fits, k, unit)]

    years, weeks, months = counting("year"), counting("week"), counting("month")
    days = [k for k, title in enumerate(header.folded) if title in names.DAYS]
    asked = (options.period or "").rpartition("-")[2]

    def completed(*columns: int) -> Clock:
        """With the columns that the given ones need beside them."""
        last = columns[-1]
        if len(columns) == 1 and holds(is_date, last):
            if options.period:
                header.sheet.refuse(f"{header.titles[last]!r} holds dates, so leave out --period")
            return Clock(columns, "")
        if len(columns) == 1 and last in days and years and months:
            return Clock((years[0], months[0], last), "")
        if columns == (last,) and last in years and (weeks or months):
            return completed((weeks or months)[0])
        unit = "" if len(columns) == 3 else asked or units[last]
        if len(columns) == 1 and years and unit in ("week", "month"):
            return Clock((years[0], last), unit)
        return Clock(columns, unit)

    if options.date:
        whole = names.folded(options.date) in header.folded
        titles = [options.date] if whole else options.date.split(",", 2)
        return completed(*(header.column(title.strip(), "--date") for title in titles))
    everything = range(len(units))
    named = [header.folded.index(name) for name in names.DATES if name in header.folded]
    # A season such as 2018-19 is no week.
    periods = [k for k in everything if holds(lambda cell: bool(to_period(cell)), k, units[k] or asked)]
    periods = [k for k in periods if "season" not in header.folded[k]]
    candidates = (
        [k for k in named if holds(is_date, k)][:1],
        [k for k in everything if holds(_is_written_date, k)],
        days[:1] if years and months else [],
        [k for k in periods if units[k] == "week"] or [k for k in periods if units[k] or k in named],
        (weeks or months) if years else [],
        [k for k in named if any(is_time(row.at(k)) for row in sample)][:1],
        periods or weeks or named[:1],
    )
    found = next(filter(None, candidates), [])
    if len(found) != 1:
        cause = "several columns hold dates" if found else "no column holds dates"
        header.sheet.refuse(
            f"{cause}; name the one to use with --date, from {header.listed(found or everything)}"
        )
    return completed(header.column(header.titles[found[0]], "--date"))


def _is_written_date(cell: Cell) -> bool:
    """A count of about 40,000 looks like a spreadsheet's date, so only a name can make it one."""
    return is_date(cell) and not re.fullmatch(r"[\d.,]{5}([.,]\d*)?", str(cell))


def read_days(header: Header, column: Column, unit: str, options: Options) -> tuple[dict[Cell, int], bool]:
    """Each cell's day, and whether those are ordinals of the calendar."""
    if 2 * sum(to_period(cell) is not None for cell in column) > len(column):
        cdc = any(map(names.CDC_HEADING.search, header.folded))
        return period_days(header.sheet, column, options.period, "" if unit == "year" else unit, cdc), True
    if unit and all(to_day_number(cell) is not None for cell in column):
        return numbered_days(header.sheet, column, unit), False
    return values.days(header.sheet, column, options.date_order, header.usual_order)
