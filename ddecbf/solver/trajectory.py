"""The result of a simulation: named signals with dense output."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array
from ..errors import InputError
from ..notebook import html_notes, html_table
from ..scenario.loop import loop_of
from .estimation import arrival_times
from .replay import Replay

if TYPE_CHECKING:
    import pandas as pd

T = TypeVar("T")

# A time that lies outside the run by this share of it is one of its ends, computed with rounding.
_ROUNDING = 1e-12


class Trajectory:
    """A solved closed loop. `simulate` makes it, and its constructor is private.

    `run["I"]` is a signal at the solver's times `run.t`, and `run(t=150.0)["I"]` at any time.

    ===================== =======================================================================
    signal                meaning
    ===================== =======================================================================
    a state's name        x(t)
    an input's name       the input that reaches the plant at t
    `h.NAME`              the function h of a barrier
    `measured.STATE`      what the controller is told at t
    `predicted.STATE`     the estimate of x(t) from which the input that arrives at t is computed
    `error.STATE`         e(t), the prediction less the state
    `ideal.INPUT`         the law at the true state, with the plant's parameters
    `disturbance.INPUT`   d(t), the input less the ideal one
    `slack.NAME`          the constraint violation of the controller's input, in its own CBF-QP
    `estimate.NAME`       with outputs: the estimate of a state or a parameter behind that input
    `spread.NAME`         with outputs: its standard deviation. There is no `measured.STATE` then
    `nominal.INPUT`       the input before the safety filter and the input bounds
    `proposed.INPUT`      with the backup filter: the input of `controller.kind`, which it is given
    `backup.fallback`     with the backup filter: 1 while the input is that of the stored plan, else 0
    ===================== =======================================================================

    `nominal.INPUT` belongs to the command that is in force at t. It is the nominal law at the controller's
    prediction or estimate, and is held as that command is. With `min-cost` it is the cheapest input within
    the bounds. Until the first command arrives it is `history.input`.

    Attributes
    ----------
    scenario : Scenario
        The scenario that was solved.

    Examples
    --------
    >>> import ddecbf
    >>> run = ddecbf.simulate(ddecbf.load("sir-us"))
    >>> run["I"].shape == run.t.shape
    True
    >>> round(run(t=150.0)["I"])
    195018
    """

    def __init__(self, replay: Replay, notes: tuple[str, ...] = ()) -> None:
        self.scenario = replay.scenario
        self._replay, self._notes = replay, notes
        self._memo: dict[str, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Trajectory, (self._replay, self._notes)

    @functools.cached_property
    def _columns(self) -> dict[str, int]:
        model, layout = self.scenario.model, self._replay.columns
        estimated = loop_of(self.scenario).structure.estimated
        groups = [
            ("state", "", model.states),
            ("applied", "", model.inputs),
            ("h", "h.", self.scenario.barriers),
            ("measured", "measured.", () if estimated else model.states),
            *((group, f"{group}.", model.states) for group in ("predicted", "error")),
            *((group, f"{group}.", model.inputs) for group in ("ideal", "disturbance")),
            ("slack", "slack.", loop_of(self.scenario).conditions),
            *((group, f"{group}.", estimated) for group in ("estimate", "spread")),
            ("nominal", "nominal.", model.inputs),
        ]
        if self.scenario.controller.backup:
            groups += [("proposed", "proposed.", model.inputs), ("fallback", "backup.", ["fallback"])]
        return {
            prefix + name: layout[group].start + index
            for group, prefix, names in groups
            for index, name in enumerate(names)
        }

    def _column(self, name: str) -> int:
        return self._columns[checks.choice(name, self._columns, "the trajectory", "signal")]

    @functools.cached_property
    def _steps(self) -> Array:
        rows = self._replay.rows
        return np.asarray(rows[np.append(np.diff(rows[:, 0]) > 0, True)])

    @property
    def signals(self) -> tuple[str, ...]:
        """The names of all signals.

        Returns
        -------
        tuple of str

        Examples
        --------
        >>> import ddecbf
        >>> run = ddecbf.simulate(ddecbf.load("sir-us"))
        >>> run.signals[:5]
        ('S', 'I', 'R', 'u', 'h.I')
        """
        return tuple(self._columns)

    @property
    def stopped_at(self) -> float | None:
        """The time at which a run that had broken a limit diverged, or None if it reached the horizon.

        Returns
        -------
        float or None

        Examples
        --------
        >>> import ddecbf
        >>> run = ddecbf.simulate(ddecbf.load("sir-us"))
        >>> print(run.stopped_at)
        None
        """
        return None if self._replay.solution.finished else self._replay.end

    @property
    def t(self) -> Array:
        """The times of the solver's steps, from 0 to the horizon.

        Returns
        -------
        numpy.ndarray, shape (times,)

        Examples
        --------
        >>> import ddecbf
        >>> run = ddecbf.simulate(ddecbf.load("sir-us"))
        >>> print(run.t[0], run.t[-1])
        0.0 600.0
        """
        return self._steps[:, 0].copy()

    @property
    def reports(self) -> "pd.DataFrame":
        """The reports that reached the controller, with a column for each output.

        Returns
        -------
        pandas.DataFrame
            Its index is the time of arrival. A missing report is NaN. Without outputs it is empty.

        Examples
        --------
        >>> import ddecbf
        >>> reports = ddecbf.simulate(ddecbf.load("sir-cases")).reports
        >>> list(reports.columns), reports.dropna().index[:3].tolist()
        (['cases'], [-8.0, -7.0, -6.0])
        """
        import pandas as pd

        scenario, estimates = self.scenario, self._replay.solution.estimates
        if estimates is None:
            return pd.DataFrame(index=pd.Index([], dtype=float, name="arrival"))
        arrivals = arrival_times(scenario, len(estimates.reports))
        values = estimates.reports["value"].copy()
        return pd.DataFrame(values, pd.Index(arrivals, name="arrival"), list(scenario.outputs))

    @property
    def events(self) -> "pd.DataFrame":
        """The events that happened, from `history.start` on and in their order.

        Returns
        -------
        pandas.DataFrame
            Its index is the time, and its column `event` has the name.

        Examples
        --------
        >>> import ddecbf
        >>> model = ddecbf.Model({"x": "-x"}, events={"dose": {"at": 1, "every": 2, "set": {"x": "x + 1"}}})
        >>> ddecbf.simulate(ddecbf.Scenario(model, ddecbf.History({"x": 0}), 4)).events["event"].to_dict()
        {1.0: 'dose', 3.0: 'dose'}
        """
        import pandas as pd

        times, names = self._replay.events()
        return pd.DataFrame({"event": pd.array(names, dtype=object)}, pd.Index(times, name="t"))

    def __getitem__(self, name: str) -> Array:
        """A signal at the solver's times `t`.

        Parameters
        ----------
        name : str
            One of `signals`.

        Returns
        -------
        numpy.ndarray, shape (times,)
            A copy.

        Raises
        ------
        InputError
            If there is no such signal.

        Examples
        --------
        >>> import ddecbf
        >>> run = ddecbf.simulate(ddecbf.load("sir-us"))
        >>> round(run["I"][0])
        99939
        """
        return self._steps[:, self._column(name)].copy()

    def __call__(self, t: ArrayLike) -> dict[str, Any]:
        """Every signal at a time, or an array of times, from `history.start` to the horizon.

        At a jump the value is the one after it. Before t = 0 no controller runs, so the measurement,
        the prediction and its error are NaN.

        Parameters
        ----------
        t : float or array_like
            The time or times.

        Returns
        -------
        dict
            Each signal's name to its values, in the shape of `t`.

        Raises
        ------
        InputError
            If a time is no number, or lies outside the run.

        Examples
        --------
        >>> import ddecbf
        >>> run = ddecbf.simulate(ddecbf.load("sir-us"))
        >>> print(run([0, 100, 200])["u"].round(3))
        [0.289 0.274 0.161]
        """
        try:
            times = np.asarray(t, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"t: expected a time or an array of times, not {checks.shown(t)}.") from None
        first, last = self.scenario.history.start, self._replay.end
        rounding = _ROUNDING * (last - first)
        outside = ~((times >= first - rounding) & (times <= last + rounding))
        if outside.any():
            raise InputError(
                f"t: {times[outside].flat[0]:.12g} lies outside the run, [{first:.12g}, {last:.12g}]."
            )
        rows = self._replay.at(times.ravel().clip(first, last))
        return {name: rows[:, column].reshape(times.shape)[()] for name, column in self._columns.items()}

    def minimum(self, name: str) -> tuple[float, float]:
        """The time and the value of a signal's least point from t = 0 on, found on the dense output.

        Parameters
        ----------
        name : str
            One of `signals`.

        Returns
        -------
        time : float
        value : float

        Raises
        ------
        InputError
            If there is no such signal.

        Examples
        --------
        >>> import ddecbf
        >>> late = ddecbf.load("sir-us").override({"predictor.delay_ratio": 1.33})
        >>> run = ddecbf.simulate(late)
        >>> time, value = run.minimum("h.I")
        >>> round(time), round(value)
        (284, -17661)
        """
        time, value = self._replay.minima(self._column(name), 1)[0].tolist()
        return time, value

    def maximum(self, name: str) -> tuple[float, float]:
        """The time and the value of a signal's highest point from t = 0 on.

        Parameters
        ----------
        name : str
            One of `signals`.

        Returns
        -------
        time : float
        value : float

        Raises
        ------
        InputError
            If there is no such signal.

        Examples
        --------
        >>> import ddecbf
        >>> late = ddecbf.load("sir-us").override({"predictor.delay_ratio": 1.33})
        >>> run = ddecbf.simulate(late)
        >>> time, value = run.maximum("I")
        >>> round(time), round(value)
        (284, 217661)
        """
        time, value = self._replay.minima(self._column(name), -1)[0].tolist()
        return time, -value

    def crossings(self, name: str) -> list[float]:
        """The times at which a signal turns negative or stops being so, found on the dense output.

        Parameters
        ----------
        name : str
            One of `signals`.

        Returns
        -------
        list of float
            In rising order, without the two ends of the run.

        Raises
        ------
        InputError
            If there is no such signal.

        Examples
        --------
        >>> import ddecbf
        >>> late = ddecbf.load("sir-us").override({"predictor.delay_ratio": 1.33})
        >>> run = ddecbf.simulate(late)
        >>> [round(time) for time in run.crossings("h.I")]
        [125, 304]
        """
        column = self._column(name)
        spells = self._replay.spells(column, 1, self._replay.minima(column, 1, level=0.0))
        return [time for spell in spells for time in spell if 0 < time < self._replay.end]

    def to_frame(self, t: ArrayLike | None = None) -> "pd.DataFrame":
        """All signals as columns, at the solver's times or at `t`.

        Parameters
        ----------
        t : array_like, optional
            The times of the rows.

        Returns
        -------
        pandas.DataFrame
            Its index is the time.

        Raises
        ------
        InputError
            If a time lies outside the run.

        Examples
        --------
        >>> import ddecbf
        >>> run = ddecbf.simulate(ddecbf.load("sir-us"))
        >>> run.to_frame([0, 100])["u"].round(3).to_dict()
        {0: 0.289, 100: 0.274}
        """
        import pandas as pd

        if t is None:
            return pd.DataFrame({name: self[name] for name in self._columns}, pd.Index(self.t, name="t"))
        return pd.DataFrame(self(np.ravel(t)), pd.Index(np.ravel(t), name="t"))

    def __repr__(self) -> str:
        names = ", ".join([*self.scenario.model.states, *self.scenario.model.inputs])
        return f"<Trajectory of {names} to t = {self._replay.end:g}, in {len(self._steps) - 1} steps>"

    def _repr_html_(self) -> str:
        model = self.scenario.model
        names = [*model.states, *model.inputs, *(f"h.{name}" for name in self.scenario.barriers)]
        frame = self.to_frame(np.linspace(0, self._replay.end, 6))[names]
        note = f"Six times of a run of {len(self._steps) - 1} steps. to_frame() has every step and signal."
        return html_table(("t", *names), list(frame.itertuples())) + html_notes([note])


def replay_of(run: Trajectory) -> Replay:
    if not isinstance(run, Trajectory):
        raise InputError(f"run: expected a Trajectory, such as simulate() returns, not {checks.shown(run)}.")
    return run._replay


def remembered(run: Trajectory, analysis: Callable[[Replay], T]) -> T:
    """The result of an analysis, which is computed once for each run."""
    replay, name = replay_of(run), analysis.__qualname__
    if name not in run._memo:
        run._memo[name] = analysis(replay)
    result: T = run._memo[name]
    return result


def signals_at(run: Trajectory, rows: Array) -> dict[str, Array]:
    """Each signal, from rows of the replay."""
    return {name: rows[:, column] for name, column in run._columns.items()}


def notes_of(run: Trajectory) -> tuple[str, ...]:
    return run._notes
