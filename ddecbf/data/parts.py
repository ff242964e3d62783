"""From the rows of a region to the values of one series, by part and day."""

import shlex
from typing import TYPE_CHECKING, NoReturn

import numpy as np

from . import counts, names, overlap, totals, values
from .layout import Layout, Report
from .names import folded, plain
from .places import Places
from .sheet import Row

if TYPE_CHECKING:
    import pandas as pd


def read_parts(
    layout: Layout, places: Places, rows: list[Row], series: str, notes: list[str]
) -> counts.Parts:
    reports = layout.reports(rows, series)
    cells = {cell: row.line for row, _, cell in reversed(reports)}
    title, decimal = repr(layout.sources[series]), layout.options.decimal
    numbers = values.numbers(layout.sheet, title, cells, decimal, series in names.COUNTS)
    if series in names.COUNTS and not counts.said_to_be_increments(layout, series):
        for cell, line in cells.items():
            if numbers[cell] < 0:
                advice = ""
                if series in names.INCREMENTS:
                    advice = f"; if these are increments, pass {counts.increments_flags(layout, [series])}"
                layout.sheet.refuse(f"the count {cell} under {title} is negative{advice}", line)
    days = np.array([day for _, day, _ in reports], dtype=int)
    found = np.array([numbers[cell] for _, _, cell in reports], dtype=float)
    if len(set(days.tolist())) == len(days) and len({places.key(row) for row in rows}) <= 1:
        order = days.argsort()
        return counts.Parts(days[order], found[None, order])

    import pandas as pd

    frame = pd.DataFrame({"day": days, "value": found})
    return _Rows(layout, places, series, reports, notes).combined(frame)


class _Rows:
    """Several rows for a day: totals, parts to add up, or a question for the user."""

    def __init__(
        self, layout: Layout, places: Places, series: str, reports: list[Report], notes: list[str]
    ) -> None:
        self.layout, self.places, self.series, self.notes = layout, places, series, notes
        self.rows = [row for row, _, _ in reports]
        self.titles, self.options = layout.header.titles, layout.options
        self.adding = self.options.sum_rows or self.options.count_rows

    def combined(self, frame: "pd.DataFrame") -> counts.Parts:
        every_day = np.unique(frame["day"])
        if self.options.count_rows:
            return counts.Parts(every_day, frame.groupby("day")["value"].sum().to_numpy()[None])
        labels = self._add_labels(frame)
        frame = self._without_totals(frame, labels)
        groups = [k for k in totals.varying(frame, labels) if k not in self.places.columns]
        repeated = frame.duplicated(["part", "day"])
        if repeated.any() and not self.adding:
            differs = frame.duplicated(["part", "day", "value"]) != repeated
            if groups or differs.any() or counts.said_to_be_increments(self.layout, self.series):
                self._ask(frame, groups, int(repeated.idxmax()))
            frame = frame[~repeated]
        if self.adding:
            self._check_sum(frame, totals.varying(frame, labels))
        table = frame.groupby(["part", *groups, "day"])["value"].sum(min_count=1).unstack("day")
        if len(table) > 1 or (self.adding and repeated.any()):
            self._check_is_count()
            added = "Added up the rows of each date." if self.adding else f"Summed {len(table)} parts."
            self.notes.append(added)
        return counts.Parts(every_day, table.reindex(columns=every_day).to_numpy())

    def _add_labels(self, frame: "pd.DataFrame") -> list[int]:
        """Adds each row's region as `part`, and the columns that name groups rather than measure them."""
        keys = {key: number for number, key in enumerate(self.places.rows)}
        distinct = {row.line: row for row in self.rows}
        lines = frame.assign(line=[row.line for row in self.rows])["line"]
        frame["part"] = lines.map({line: keys[self.places.key(row)] for line, row in distinct.items()})
        busiest, labels = frame["day"].value_counts().max(), []
        for k in self.layout.spare:
            cells = {row.at(k) for row in distinct.values()}
            measure = len(cells) > busiest or names.MEASURE.search(self.layout.header.folded[k])
            numeric = measure and 2 * sum(map(values.is_number, cells)) >= len(cells)
            if len(cells) > 1 and (k in self.places.columns or not numeric):
                frame[k] = lines.map({line: plain(row.at(k)) for line, row in distinct.items()})
                labels.append(k)
        return labels

    def _open_labels(self, labels: list[int]) -> list[int]:
        """Those whose values the user has not listed, which says that they are parts."""
        listed = set(map(folded, self.options.where))
        return [k for k in labels if self.layout.header.folded[k] not in listed]

    def _without_totals(self, frame: "pd.DataFrame", labels: list[int]) -> "pd.DataFrame":
        labels = [
            k
            for k in labels
            if k in self._open_labels(labels) or any(names.TOTAL.fullmatch(folded(v)) for v in set(frame[k]))
        ]
        if self.series not in names.COUNTS and self.series not in self.options.increments:
            return frame
        while found := totals.find_total(frame, totals.varying(frame, labels)):
            label, value = found
            own = frame[label] == value
            # Where asked to add, the parts stand in on a day that has no total.
            frame = frame[own | (self.adding & ~frame["day"].isin(frame["day"][own]))]
            labels = [k for k in labels if k != label]
            self.notes.append(
                f"The rows whose {self.titles[label]!r} is {repr(value) if value else 'empty'} are totals, "
                "so their parts were left out."
            )
        return frame

    def _where(self, label: int, value: str) -> str:
        return "--where " + shlex.quote(f"{self.titles[label]}={value}")

    def _indicators(self, frame: "pd.DataFrame", labels: list[int]) -> list[tuple[int, str]]:
        """Labels such as `cases` and `deaths`, whose rows must not be added; each with the value to keep."""
        own = {*names.LEVELS.get(self.series, ()), *names.INCREMENTS.get(self.series, ())}
        found = []
        for k in self._open_labels(labels):
            known = [value for value in frame[k].unique() if folded(value) in names.SERIES_NAMES]
            if any(folded(value) not in own for value in known) or len(known) > 1:
                found.append((k, max(known, key=lambda value: folded(value) in own)))
        return found

    def _without_overlap(self, frame: "pd.DataFrame", labels: list[int]) -> str:
        """The advice that counts each person once, if the groups of some day do not."""
        for k in (k for k in labels if k not in self.places.columns):
            every = list(frame[k].unique())
            if len(overlap.counted_once(every)) == len(every):
                continue
            # Bands that change over time, or between regions, do not overlap.
            for groups in frame.groupby(["part", "day"])[k].unique():
                if len(kept := overlap.counted_once(list(groups))) < len(groups):
                    flags = " ".join(self._where(k, value) for value in kept)
                    return f"keep those that count everyone once, as with --sum-rows {flags}"
        return ""

    def _check_sum(self, frame: "pd.DataFrame", labels: list[int]) -> None:
        for label, value in self._indicators(frame, labels):
            self.layout.sheet.refuse(
                f"the rows count different things; keep one kind, as with {self._where(label, value)}"
            )
        if advice := self._without_overlap(frame, labels):
            self.layout.sheet.refuse(f"some groups hold the same people; {advice}")
        if likely := totals.find_likely_total(frame, self._open_labels(labels)):
            self.layout.sheet.refuse(
                f"the rows of {likely[1]!r} are nearly the sum of the others; if they are the total, pass "
                f"{self._where(*likely)}, and else name every part with a --where of its own"
            )

    def _check_is_count(self) -> None:
        if self.series not in names.COUNTS and self.series not in self.options.increments:
            self.layout.sheet.refuse(
                f"{self.layout.sources[self.series]!r} is no count, so its rows cannot be summed; choose "
                "with --region or --where"
            )

    def _ask(self, frame: "pd.DataFrame", groups: list[int], place: int) -> NoReturn:
        cause = f"a second report for {self.layout.label(int(frame['day'][place]))}"
        indicators = self._indicators(frame, groups)
        kept = indicators or [(k, frame[k].iloc[0]) for k in groups]
        filters = " ".join(self._where(*each) for each in kept)
        sums = frame.groupby("day")["value"].sum(min_count=1).to_numpy()
        adding = "--sum-rows"
        if counts.is_doubted(self.layout, self.series) and counts.falls_too_much(sums):
            adding += " " + counts.increments_flags(self.layout, [self.series])
        if not groups:
            advice = f"remove one, or pass {adding} to add up the rows of a date"
        elif indicators or self.series not in names.COUNTS:
            advice = f"keep one kind of row, as with {filters}"
        elif not (advice := self._without_overlap(frame, groups)):
            advice = (
                f"pass {adding} to add them up, or keep one group, as with {filters}; if they are regions, "
                f"name one with --region, or their column with --region-column, from "
                f"{self.layout.header.listed(groups)}"
            )
        differing = f", as the rows differ in {self.layout.header.listed(groups)}" if groups else ""
        self.layout.sheet.refuse(f"{cause}{differing}; {advice}", self.rows[place].line)
