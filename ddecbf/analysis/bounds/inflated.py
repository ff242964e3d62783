"""An inflated safe set."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ... import checks
from ...checks import Array
from ...errors import InputError
from ...model.algebra import names_in
from ...model.tape import evaluate
from ...scenario.loop import loop_of
from ...scenario.scenario import Scenario
from ...solver.trajectory import Trajectory, replay_of
from ..verdict import verdict

# A run of another scenario is compared with the set at this many times, besides its steps.
_SAMPLES = 20_000


@dataclass(frozen=True)
class InflatedSet:
    r"""The set :math:`h + \text{amount} \ge 0` around a safe set (Molnár et al. 2021, eqs. 32 and 33).

    Attributes
    ----------
    barrier : str
        The name of the barrier.
    amount : float or None
        How far h can fall below zero, or None if there is no such bound.
    basis : str
        What the amount rests on, or why there is none.
    scenario : Scenario
        The loop for which it holds.
    shortfall : float
        The part of the amount that a failed premise causes, rather than the disturbance.

    Examples
    --------
    >>> import ddecbf
    >>> late = ddecbf.load("sir-us").override({"predictor.delay_ratio": 1.33})
    >>> round(ddecbf.issf(ddecbf.simulate(late)).inflated["I"]["measured"].amount, -2)
    25100.0
    """

    barrier: str
    amount: float | None
    basis: str
    scenario: Scenario = field(repr=False)
    shortfall: float = 0.0
    _curve: tuple[Array, Array] | None = field(default=None, repr=False, compare=False)

    def __call__(self, state: Mapping[str, ArrayLike], t: ArrayLike = 0.0) -> Array:
        """h + amount. The set is where this is not negative.

        Parameters
        ----------
        state : mapping
            Each state that h reads, or delayed state such as `S(t - 7)`, to a value or an array.
        t : array_like
            The time, if h reads it.

        Returns
        -------
        numpy.ndarray

        Raises
        ------
        InputError
            If a state is missing, or there is no amount.

        Examples
        --------
        >>> import ddecbf
        >>> float(ddecbf.InflatedSet("I", 5000, "a guess", ddecbf.load("sir-us"))({"I": 203_000}))
        2000.0
        """
        loop = loop_of(self.scenario)
        h = loop.guards[self.barrier].h
        values = {**loop.plant, "t": np.asarray(t, dtype=float)}
        for name in set(names_in(h)) - set(values):
            if (label := loop.labels[name]) not in state:
                raise InputError(f"state: {label!r} is missing.")
            values[name] = np.asarray(state[label], dtype=float)
        return evaluate(h, values) + amount_of(self)

    def floor(self, t: ArrayLike) -> Array:
        """The lower bound on h: a curve for the `local` set, and else minus the amount.

        Parameters
        ----------
        t : array_like
            Times of the run.

        Returns
        -------
        numpy.ndarray

        Raises
        ------
        InputError
            If there is no amount.

        Examples
        --------
        >>> import ddecbf
        >>> run = ddecbf.simulate(ddecbf.load("sir-us").override({"predictor.delay_ratio": 1.33}))
        >>> bool(ddecbf.issf(run).inflated["I"]["local"].floor(200.0) <= run(200.0)["h.I"])
        True
        """
        amount = amount_of(self)
        if self._curve is None:
            return np.full(np.shape(t), -amount)
        return np.asarray(np.interp(np.asarray(t, dtype=float), *self._curve))

    def contains(self, run: Trajectory) -> bool:
        """Whether a run stays in the set, to its measured accuracy.

        One that is undecided or diverges does not.

        Parameters
        ----------
        run : Trajectory
            A run with a barrier of this name.

        Returns
        -------
        bool

        Raises
        ------
        InputError
            If the run has no such barrier, or there is no amount.

        Examples
        --------
        >>> import ddecbf
        >>> run = ddecbf.simulate(ddecbf.load("sir-us").override({"predictor.delay_ratio": 1.33}))
        >>> [ddecbf.InflatedSet("I", size, "a guess", run.scenario).contains(run) for size in (17e3, 18e3)]
        [False, True]
        """
        judged = verdict(run)
        found = judged.barriers[checks.choice(self.barrier, judged.barriers, "run", "barrier")]
        least = found.min_h + amount_of(self)
        if judged.stopped_at is not None or not found.decided:
            return False
        ours, theirs = ((s.model, s.barriers[self.barrier].constraint) for s in (self.scenario, run.scenario))
        if ours != theirs:
            # The run judged another h, so evaluate this one on its dense output.
            times = np.union1d(run.t, [found.time_of_min, *np.linspace(0, run.scenario.horizon, _SAMPLES)])
            least = self(replay_of(run).labelled_at(times), times).min()
        return bool(least >= -found.accuracy)


def amount_of(inflated: InflatedSet) -> float:
    if inflated.amount is None:
        raise InputError(f"Barrier {inflated.barrier} has no such inflated set: {inflated.basis}.")
    return inflated.amount


def bounded_set(
    name: str,
    amount: float,
    basis: str,
    scenario: Scenario,
    shortfall: float,
    curve: tuple[Array, Array] | None = None,
) -> InflatedSet:
    """An infinite amount is none."""
    if np.isinf(amount):
        return InflatedSet(
            name, None, "alpha never grows as large as the disturbance, so it has no inverse there", scenario
        )
    return InflatedSet(name, amount, basis, scenario, shortfall, curve)
