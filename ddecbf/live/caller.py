"""Python's side of `kernel/controller/live/call.h`: it owns the storage, and words the outcomes."""

import abc
import ctypes
import math
import sys
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .. import checks, kernel
from ..checks import Array
from ..compile.errors import error_for
from ..errors import InputError
from ..kernel import Outcome, Standing, address, constant
from ..scenario.loop import loop_of, note_on_local_search
from .backup import Plan
from .decision import Decision
from .settings import Settings

WITH_MEASUREMENT, WITH_STAMP, WITH_NOMINAL, WITH_APPLIED, ONLY_TELLING = map(
    constant, ("WITH_MEASUREMENT", "WITH_STAMP", "WITH_NOMINAL", "WITH_APPLIED", "ONLY_TELLING")
)
_STORE_FULL = int(Outcome.STORE_FULL)
# The outcomes with which there is an input, and yet no guarantee.
_ALARMS = {Outcome.INFEASIBLE: "is infeasible", Outcome.NOT_VERIFIED: "has no verified input"}
_STORED_PLAN = int(Standing.STORED_PLAN)
_FLOAT = np.dtype(float)


class Caller(abc.ABC):
    """`measured` are the names in a measurement.

    Attributes
    ----------
    structure, memory
        What the kernel's `function` is called with, and the part of it that holds the `Progress`.
    plan
        The backup filter's stored one.
    """

    function: str
    structure: Any
    memory: Any
    plan: Plan | None

    def __init__(self, settings: Settings, measured: tuple[str, ...]) -> None:
        self.settings, self.scenario, self.measured = settings, settings.scenario, measured
        self.inputs, self._conditions = tuple(self.scenario.model.inputs), settings.loop.conditions
        self.call, self.reply = (np.zeros(1, settings.kernel.dtype(name)) for name in ("Call", "Reply"))
        self._about, self._measured = self.call["about"], self.call["measured"][0]
        self._nominal, self._applied = (
            self.call[name][0][: len(self.inputs)] for name in ("nominal", "applied")
        )
        self._u, self._numbers_of_reply = self.reply["u"][0][: len(self.inputs)], self.reply.view(float)
        self._first_slack = self.reply.dtype.fields["slack"][1] // _FLOAT.itemsize
        self._function = getattr(settings.kernel.library, self.function)
        self._decision: Decision | None = None
        self._outcome: int | None = None

    def _new_structures(self, name: str, memory: str, **fields: Any) -> None:
        sizes = self.settings.kernel.sizes
        self.memory = kernel.structure(memory, sizes)()
        self.memory.progress.last_call = self.memory.progress.last_command = -math.inf
        self.structure = kernel.structure(name, sizes)(
            settings=ctypes.addressof(self.settings.structure),
            memory=ctypes.addressof(self.memory),
            call=address(self.call.view(float)),
            reply=address(self._numbers_of_reply),
            **fields,
        )
        self._address = ctypes.addressof(self.structure)

    @abc.abstractmethod
    def storage(self) -> dict[str, Any]:
        """The arrays and structures that a call may change."""

    @abc.abstractmethod
    def saved(self) -> dict[str, Any]:
        """All that it remembers, as arrays and lists."""

    @abc.abstractmethod
    def restore(self, state: Mapping[str, Any]) -> None:
        """Raises a KeyError, TypeError or ValueError if the state is damaged."""

    @abc.abstractmethod
    def _enlarge(self) -> None: ...

    @abc.abstractmethod
    def _values_of(self, measurement: object) -> list[float]: ...

    @abc.abstractmethod
    def _fault_of_measurement(self, given: int) -> str: ...

    @abc.abstractmethod
    def _estimates(self, reply: list[float]) -> tuple[dict[str, float], dict[str, float]]: ...

    @abc.abstractmethod
    def _own_warnings(self, reply: list[float]) -> Iterator[str]: ...

    def command(self, time: float, measurement: Any, nominal: Any) -> Array:
        self._measured[:] = _as_row(measurement, self._measured, self.measured, "state")
        given = WITH_MEASUREMENT
        if nominal is not None:
            self._nominal[:] = _as_row(nominal, self._nominal, self.inputs, "nominal")
            given |= WITH_NOMINAL
        before = self._outcome
        self._send(time, given)
        if self._outcome and self._outcome != before:
            alarm = (
                f"The safety filter {_ALARMS[self._outcome]} from t = {time:g}; see LiveController.decision."
            )
            # `warn` would remember each text for ever.
            frame = sys._getframe(2)
            warnings.warn_explicit(alarm, UserWarning, frame.f_code.co_filename, frame.f_lineno)
        inputs: Array = self._u.copy()
        return inputs

    def tell(self, time: float, measurement: object, about: float | None) -> None:
        self.decision()  # while what it rests on is unchanged
        self._send(time, self._put_measurement(measurement, about) | ONLY_TELLING)

    def step(
        self, time: float, measurement: object, about: float | None, nominal: Any, applied: Any
    ) -> Decision:
        given = 0 if measurement is None else self._put_measurement(measurement, about)
        if nominal is not None:
            self._nominal[:] = in_order(nominal, self.inputs, "nominal", "input")
            given |= WITH_NOMINAL
        if applied is not None:
            self._applied[:] = in_order(applied, self.inputs, "applied", "input")
            given |= WITH_APPLIED
        self._send(time, given)
        decision = self.decision()
        assert decision
        return decision

    def _put_measurement(self, measurement: object, about: float | None) -> int:
        self._measured[:] = self._values_of(measurement)
        if about is None:
            return int(WITH_MEASUREMENT)
        self._about[0] = checks.number(about, "about")
        return int(WITH_MEASUREMENT | WITH_STAMP)

    def _send(self, time: float, given: int) -> None:
        if type(time) is not float:
            time = checks.number(time, "time")
        outcome = self._function(self._address, time, given)
        while outcome == _STORE_FULL:
            self._enlarge()
            outcome = self._function(self._address, time, given)
        if outcome and outcome not in _ALARMS:
            raise self._error_for(outcome, time, given)
        if not given & ONLY_TELLING:
            self._decision, self._outcome = None, outcome

    def _error_for(self, outcome: int, time: float, given: int) -> Exception:
        reached = max(self.memory.progress.last_call, self.scenario.history.start)
        about, least_cost = float(self._about[0]), self.settings.structure.least_cost
        checks.number(time, "time")
        messages = {
            Outcome.OUT_OF_ORDER: (
                f"time: {time:g} is out of order; the controller has reached t = {reached:g}."
            ),
            Outcome.REPEATED: f"time: {time:g} is repeated; the input for it has been chosen already.",
            Outcome.BEYOND_HORIZON: (
                f"time: the input for {time:g} arrives beyond the horizon, up to which the terms in t are "
                "surveyed."
            ),
            Outcome.BAD_STAMP: f"about: {about:g} lies after the report's arrival at t = {time:g}.",
            Outcome.TOO_OLD: "about: the measurement is older than the commands that have been kept.",
            Outcome.BAD_NOMINAL: (
                "nominal: a controller of least cost would never follow it."
                if least_cost
                else "nominal: must be finite."
            ),
            Outcome.BAD_APPLIED: "applied: must be finite, and up to t = 0 that of history.input.",
        }
        if outcome == Outcome.BAD_MEASUREMENT:
            return InputError(self._fault_of_measurement(given))
        if outcome in messages:
            return InputError(messages[outcome])
        return error_for(outcome, time + loop_of(self.scenario).onset)

    def decision(self) -> Decision | None:
        """Of the last call that asked for an input. It is put together only when it is wanted."""
        if self._decision or self._outcome is None:
            return self._decision
        reply = self._numbers_of_reply.tolist()
        next_switch, time, standing, is_infeasible, is_late = reply[-5:]
        slack = dict(zip(self._conditions, reply[self._first_slack :], strict=False))
        fallback, found = standing >= _STORED_PLAN, list(self._own_warnings(reply))
        if is_infeasible or standing:
            found += self._warnings_on_input(slack if is_infeasible else {}, standing, next_switch)
        self._decision = Decision(
            time,
            dict(zip(self.inputs, reply, strict=False)),
            *self._estimates(reply),
            slack,
            tuple(found),
            fallback,
            not is_infeasible,
            bool(is_late),
            not (self._outcome or self.settings.loop.why_no_proof or time < 0),
        )
        return self._decision

    def _warnings_on_input(
        self, slack: Mapping[str, float], standing: float, next_switch: float
    ) -> Iterator[str]:
        loop = self.settings.loop
        for place, (name, amount) in enumerate(slack.items()):
            if amount and name in loop.hard_constraints:
                yield (
                    f"The input breaks the hard constraint {name}, as the constraints conflict with each "
                    "other or with the input's bounds."
                )
            elif amount and not (loop.backup or loop.believed[f"slack.{place}"]):
                yield f"The safety filter is infeasible: the input misses the condition of barrier {name}."
        if slack and (note := note_on_local_search(loop)):
            yield note
        if standing == Standing.UNVERIFIED:
            yield "There is no verified input, and this is the best that was found."
        elif standing == Standing.STORED_PLAN_EXPIRED:
            yield "No plan passes, and the stored one is followed beyond the end of its check."
        elif next_switch:
            yield (
                f"The stored plan holds this input only until t = {next_switch:.12g}, which is less than a "
                "period. Call at that time, or the plan is void."
            )
        elif self._outcome == Outcome.NOT_VERIFIED:
            yield "No plan has passed that covers this input, so the backup may not be safe from here."


def _as_row(value: Any, target: Array, names: tuple[str, ...], place: str) -> Any:
    if type(value) is np.ndarray and value.shape == target.shape and value.dtype is _FLOAT:
        return value
    try:
        row = np.atleast_1d(value)
    except ValueError:
        row = np.empty(0, object)
    if row.shape != target.shape or row.dtype.kind not in "fiu":
        raise InputError(
            f"{place}: expected one number for each of {', '.join(names)}, not {checks.shown(value)}."
        )
    return row


def in_order(value: Any, names: tuple[str, ...], place: str, noun: str) -> list[float]:
    """From a mapping, or from numbers in that order."""
    if not isinstance(value, dict | Mapping):
        return list(_as_row(value, np.empty(len(names)), names, place).tolist())
    values = [value.get(name) for name in names]
    if len(value) == len(names) and all(isinstance(each, float) for each in values):
        return values  # type: ignore[return-value]
    checks.exactly(value, names, place, noun)
    return [checks.number(value[name], f"{place}.{name}") for name in names]


def as_numbers(state: Mapping[str, Any], key: str) -> Array:
    return np.array(state[key], float).ravel()
