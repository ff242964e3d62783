"""Named series over days."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import checks
from ..checks import EMPTY, Array
from ..errors import InputError
from ..scenario.scenario import as_date

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Series:
    """The data of one region. `series["cases"]` is a column.

    Parameters
    ----------
    days
        Rising whole numbers.
    columns
        Name to a value for each day, with NaN where there is none. `cases`, `deaths` and `tests`
        are cumulative, and `hospitalized` and `prevalence` count those in hospital, or ill, on the day.
    origin
        The date of day 0, if there is a calendar.
    region
        Its name.
    notes
        How the file was understood.
    files
        The name of each file that was read, to its SHA-256.

    Raises
    ------
    InputError
        If the days do not rise, or a column does not have one number for each.

    Examples
    --------
    >>> import ddecbf
    >>> ddecbf.Series([0, 2], {"cases": [5, 9]}, origin="2020-03-01")
    <Series of cases from 2020-03-01 to 2020-03-03>
    """

    days: Any
    columns: Mapping[str, Any]
    origin: datetime.date | None = None
    region: str = ""
    notes: tuple[str, ...] = ()
    files: Mapping[str, str] = EMPTY

    def __post_init__(self) -> None:
        days = _array(self.days, "days")
        if not days.size or (days != days.round()).any() or (np.diff(days) <= 0).any():
            raise InputError("days: expected rising whole numbers.")
        columns = checks.table(self.columns, "columns", _array)
        for name, values in columns.items():
            if len(values) != len(days):
                raise InputError(f"columns.{name}: has {len(values)} values for {len(days)} days.")
        origin = checks.optional(self.origin, "origin", as_date)
        checks.settle(self, days=days.astype(int), columns=columns, origin=origin)

    def __getitem__(self, name: str) -> Array:
        """One column.

        Parameters
        ----------
        name
            That of a series, such as `cases`.

        Returns
        -------
        numpy.ndarray
            A value for each of `days`, and NaN for a gap.

        Raises
        ------
        InputError
            If there is no such series.

        Examples
        --------
        >>> import ddecbf
        >>> ddecbf.Series([0, 1], {"cases": [4, 7]})["cases"].tolist()
        [4.0, 7.0]
        """
        return np.asarray(self.columns[checks.choice(name, self.columns, "the data", "series")])

    def day(self, when: object, place: str = "date") -> int:
        """The number of a day that is given by its date, or by its number.

        Parameters
        ----------
        when
            A date, its ISO text, or a day number.
        place
            What an error calls the argument.

        Returns
        -------
        int
            The days since `origin`.

        Raises
        ------
        InputError
            If it is no date, or the data have no calendar.

        Examples
        --------
        >>> import ddecbf
        >>> series = ddecbf.Series([0, 2], {"cases": [5, 9]}, origin="2020-03-01")
        >>> series.day("2020-04-01")
        31
        """
        if isinstance(when, int | np.integer):
            return int(when)
        if self.origin is None:
            raise InputError(f"{place}: the data have no calendar, so give a day number, not {when!r}.")
        return (as_date(when, place) - self.origin).days

    def label(self, day: int) -> str:
        """A day's date, or else its number, as text.

        Parameters
        ----------
        day
            The days since `origin`.

        Returns
        -------
        str
            Such as `2020-03-03`, or `day 2` with no calendar.

        Examples
        --------
        >>> import ddecbf
        >>> series = ddecbf.Series([0, 2], {"cases": [5, 9]}, origin="2020-03-01")
        >>> series.label(2)
        '2020-03-03'
        """
        return str(self.origin + datetime.timedelta(int(day))) if self.origin else f"day {day}"

    def on(self, days: Any, name: str) -> Array:
        """A column on other days.

        Parameters
        ----------
        days
            Day numbers.
        name
            The column.

        Returns
        -------
        numpy.ndarray
            Its values, with NaN where it has none.

        Raises
        ------
        InputError
            If there is no such column.

        Examples
        --------
        >>> import ddecbf
        >>> series = ddecbf.Series([0, 2], {"cases": [5, 9]}, origin="2020-03-01")
        >>> series.on([0, 1, 2], "cases").tolist()
        [5.0, nan, 9.0]
        """
        places = np.minimum(self.days.searchsorted(days), len(self.days) - 1)
        return np.where(self.days[places] == days, self[name][places], np.nan)

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `ddecbf data`.

        Returns
        -------
        dict
            `dates`, `days`, each series with None for a gap, `region` and `notes`.

        Examples
        --------
        >>> import ddecbf
        >>> series = ddecbf.Series([0, 2], {"cases": [5, 9]}, origin="2020-03-01")
        >>> series.to_dict()["dates"]
        ['2020-03-01', '2020-03-03']
        """

        def plain(values: Array) -> list[float | None]:
            return [None if v != v else int(v) if v.is_integer() else v for v in values.tolist()]

        return {
            "dates": [self.label(day) for day in self.days] if self.origin else None,
            "days": self.days.tolist(),
            **dict.fromkeys(("cases", "deaths", "hospitalized")),
            **{name: plain(values) for name, values in self.columns.items()},
            "region": self.region or None,
            "notes": list(self.notes),
        }

    def to_frame(self) -> "pd.DataFrame":
        """The columns as a table.

        Returns
        -------
        pandas.DataFrame
            Indexed by date, or else by day.

        Examples
        --------
        >>> import ddecbf
        >>> series = ddecbf.Series([0, 2], {"cases": [5, 9]}, origin="2020-03-01")
        >>> series.to_frame()["cases"].tolist()
        [5.0, 9.0]
        """
        import pandas as pd

        index = pd.DatetimeIndex(map(self.label, self.days)) if self.origin else pd.Index(self.days)
        return pd.DataFrame(dict(self.columns), index.rename("date" if self.origin else "day"))

    def __repr__(self) -> str:
        first, last = self.label(self.days[0]), self.label(self.days[-1])
        return f"<Series of {', '.join(self.columns)} from {first} to {last}>"

    def _repr_html_(self) -> str:
        return str(self.to_frame().to_html(max_rows=12))


def _array(values: Any, place: str) -> Array:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{place}: expected a list of numbers, not {checks.shown(values)}.") from None
    if array.ndim != 1 or np.isinf(array).any():
        raise InputError(f"{place}: expected one list of finite numbers, with NaN for a gap.")
    return array
