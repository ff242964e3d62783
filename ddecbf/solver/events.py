"""The stores that grow with each event of a solution."""

from typing import Any, NamedTuple

import numpy as np

from ..checks import Array
from ..kernel import address, constant
from .breakpoints import propagated_from_event
from .runtime import Runtime


class Events(NamedTuple):
    """`occurrences` are rows of a time and an event's place. The `breakpoints` hold their effects too."""

    occurrences: Array
    breakpoints: Array

    def attach_to(self, setup: Any) -> None:
        setup.occurrences, setup.occurrence_count = address(self.occurrences), len(self.occurrences)
        setup.breakpoints, setup.breakpoint_count = address(self.breakpoints), len(self.breakpoints)


class EventStores:
    """For one pass, whose `setup` is kept pointing at them."""

    def __init__(self, runtime: Runtime, setup: Any) -> None:
        self._setup, self._propagated = setup, propagated_from_event(runtime.scenario)
        self._at_once = constant("MOST_EVENTS_AT_ONCE", runtime.kernel.sizes)
        setup.propagated, setup.propagated_count = address(self._propagated), len(self._propagated)
        self._stores = Events(np.empty((0, 2)), runtime.breakpoints)
        self._stores.attach_to(setup)
        self.make_room()

    def make_room(self) -> None:
        setup, (occurrences, breakpoints) = self._setup, self.so_far()
        self._stores = Events(
            np.pad(occurrences, ((0, len(occurrences) + 2 * self._at_once), (0, 0))),
            np.pad(breakpoints, ((0, len(breakpoints) + 2 * (1 + len(self._propagated))), (0, 0))),
        )
        setup.occurrences, setup.breakpoints = map(address, self._stores)
        setup.occurrence_room, setup.breakpoint_room = map(len, self._stores)

    def so_far(self) -> Events:
        occurrences, breakpoints = self._stores
        return Events(
            occurrences[: self._setup.occurrence_count], breakpoints[: self._setup.breakpoint_count]
        )
