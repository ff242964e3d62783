"""Reads the expressions of a scenario, outside its model."""

from collections.abc import Collection

import symengine

from ..control.input_delays import from_time_zero
from ..errors import InputError
from ..model.algebra import names_in
from ..model.constraints import sides
from ..model.dynamics import with_lag_names
from ..model.parser import TIME, Delayed, Expr
from ..model.system import Model

_ZERO = symengine.Integer(0)


class Reader:
    """Collects the numbers in the expressions, the names that they use and their delayed states."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.numbers: dict[str, float] = {}
        self.used: set[str] = set()
        self.lags: dict[Delayed, str] = dict(zip(model.lags, model.dynamics.lag_names, strict=True))
        self.count = 0

    def read(
        self,
        text: str | None,
        place: str,
        known: Collection[str],
        default: Expr = _ZERO,
        *,
        lags: bool = False,
    ) -> Expr:
        if text is None:
            return default
        self.count += 1
        parsed = self.model.vocabulary.read(text, place, known, slot=f"#{self.count}", lags=lags)
        self.numbers.update(parsed.slots)
        self.used.update(parsed.names)
        return with_lag_names(parsed, self.lags)

    def equation(self, text: str, place: str) -> Expr:
        """As those of the model are read. Its numbers stay in it, so that its terms can cancel theirs."""
        parsed = self.model.vocabulary.read(text, place, self.model.vocabulary.everything, lags=True)
        self.used.update(parsed.names)
        return with_lag_names(parsed, self.lags)

    def number(self, value: float) -> Expr:
        """A symbol that stands for it, so that another value needs no new structure."""
        self.count += 1
        self.numbers[f"#{self.count}"] = value
        return symengine.Symbol(f"#{self.count}")

    def input_delay(self, given: float | str) -> Expr:
        """The controller knows it, so it has the plant's parameters as numbers of its own."""
        if isinstance(given, float):
            return self.number(given)
        constants = self.model.constants
        delay = self.read(given, "delay.input", ["t", *constants])
        own = {
            symengine.Symbol(name): self.number(constants[name])
            for name in names_in(delay)
            if name in constants
        }
        return from_time_zero(delay.xreplace(own))

    def increase(self, text: str, place: str, known: Collection[str], span: float) -> Expr:
        """The expression less its value so long before."""
        value, states = self.read(text, place, [*known, *self.model.inputs], lags=True), self.model.states
        if not {*self.lags.values(), *self.model.inputs}.isdisjoint(names_in(value)):
            raise InputError(
                f"{place}: an increase over several periods of the estimator cannot read inputs or delayed "
                "states."
            )
        earlier = {
            symengine.Symbol(name): self.read(f"{name}(t - {span!r})", place, known, lags=True)
            for name in states
            if name in names_in(value)
        }
        return value - value.xreplace(earlier | {TIME: TIME - self.number(span)})

    def margin(self, constraint: str, place: str, known: Collection[str], *, lags: bool = False) -> Expr:
        left, sign, right = sides(constraint, place)
        low, high = self.read(left, place, known, lags=lags), self.read(right, place, known, lags=lags)
        return high - low if sign == "<=" else low - high
