"""The times of a scenario's timed events."""

import math
from collections.abc import Iterator

import numpy as np

from ..checks import Array
from ..errors import InputError
from ..model.events import first_times
from .parts import Parts

# A repetition that falls short of `history.start` by this share of its period is at that time.
_ROUNDING = 1e-12


def _rows(scenario: Parts) -> Iterator[tuple[float, float, int]]:
    start, most = scenario.history.start, scenario.solver.max_steps
    for place, (name, event) in enumerate(scenario.model.events.items()):
        every, times = event.get("every", 0.0), first_times(event)
        if every and (count := len(times) * (scenario.horizon - max(start, times[0])) / every) > most:
            raise InputError(
                f"model.events.{name}.every: gives {count:.3g} events, more than solver.max_steps ({most:,})."
            )
        for time in times:
            if time < start and not every:
                raise InputError(
                    f"model.events.{name}.at: {time:g} lies before history.start = {start:g}, where the "
                    "history gives the state; start earlier, or leave that time out."
                )
            skipped = math.ceil((start - time) / every - _ROUNDING) if time < start else 0
            yield max(time + skipped * every, start), every, place


def schedule_of(scenario: Parts) -> Array:
    """Rows of the structure `Appointment`. None lies before `history.start`."""
    return np.array(list(_rows(scenario)), float).reshape(-1, 3)


def scheduled_times(schedule: Array, until: float) -> list[float]:
    return [
        first + every * repetition
        for first, every, _ in schedule.tolist()
        if first < until
        for repetition in range(math.ceil((until - first) / every) if every else 1)
    ]
