"""The names that a model declares, and the reading of expressions that use them."""

import dataclasses
import graphlib
from collections.abc import Collection, Mapping

import symengine

from .. import checks
from ..checks import Rows
from ..errors import InputError
from .graph import as_node, written_size
from .parser import FUNCTIONS, INTEGRAL, TIME, Delayed, Lag, Parsed, Window, check_name, parse
from .signals import as_expression
from .tape import MAX_OPERATIONS

_LARGEST_WRITTEN_OUT = 300


class Vocabulary:
    """Definitions and signals are put in as they are read, so nothing else needs to know of them.

    Small definitions are written out, so that their terms can cancel. If one is large, each is a node
    of a graph.

    `declared` maps each name to its section of the model.
    """

    def __init__(
        self,
        sections: Mapping[str, Collection[str]],
        definitions: Mapping[str, str],
        signals: Mapping[str, Rows],
    ) -> None:
        self.declared: dict[str, str] = {}
        for section, names in {**sections, "definitions": definitions, "signals": signals}.items():
            for name in names:
                check_name(name, f"model.{section}")
                if self.declared.setdefault(name, section) != section:
                    raise InputError(
                        f"model.{section}: the name {name!r} is taken in model.{self.declared[name]}."
                    )
        self.states = frozenset(sections["equations"])
        self.everything = dict.fromkeys([*(name for names in sections.values() for name in names), "t", "pi"])
        self.meanings = {
            name: Parsed(as_expression(name, rows, TIME), ("t",), (), ()) for name, rows in signals.items()
        }
        if len(definitions) > MAX_OPERATIONS:
            raise InputError(f"model.definitions: there are more than the limit of {MAX_OPERATIONS:,}.")
        in_order = {name: definitions[name] for name in self._in_order_of_use(definitions)}
        if not self._define(in_order, as_graph=False):
            self._define(in_order, as_graph=True)

    def _define(self, definitions: Mapping[str, str], *, as_graph: bool) -> bool:
        """Returns false at the first that is too large to be written out."""
        for name, text in definitions.items():
            meaning = self.read(text, f"model.definitions.{name}", self.everything, lags=True)
            if as_graph:
                meaning = dataclasses.replace(meaning, expression=as_node(meaning.expression))
            elif written_size(meaning.expression) > _LARGEST_WRITTEN_OUT:
                return False
            self.meanings[name] = meaning
        return True

    def _in_order_of_use(self, definitions: Mapping[str, str]) -> list[str]:
        uses, known = {}, self.declared | self.everything
        for name, text in definitions.items():
            names = parse(
                text,
                f"model.definitions.{name}",
                known,
                lags=True,
                states=self.states,
            ).names
            uses[name] = [each for each in names if each in definitions]
        try:
            return list(graphlib.TopologicalSorter(uses).static_order())
        except graphlib.CycleError as error:
            circle = error.args[1][::-1]
            raise InputError(
                f"model.definitions.{circle[0]}: is defined in a circle, {' -> '.join(circle)}."
            ) from None

    def read(
        self,
        text: str,
        place: str,
        known: Collection[str] | None = None,
        *,
        slot: str = "",
        lags: bool = False,
    ) -> Parsed:
        """As `parse`. The names and delayed states of the result include those within its definitions."""
        parsed = parse(text, place, slot=slot, lags=lags, states=self.states)
        if known is not None and any(
            name not in self.meanings and name not in known for name in parsed.names
        ):
            parse(text, place, [*known, *self.meanings], lags=lags, states=self.states)  # which names it
        for lag in parsed.lags:
            self._check_lag(lag, place)
        used = {name: self.meanings[name] for name in parsed.names if name in self.meanings}
        if not used:
            return parsed
        names = dict.fromkeys(name for name in parsed.names if name not in used)
        delayed = dict.fromkeys(parsed.lags)
        for name, meaning in used.items():
            barred = [each for each in meaning.names if known is not None and each not in known]
            barred += [lag.label for lag in meaning.lags if not lags]
            if barred:
                raise InputError(f"{place}: {name!r} depends on {barred[0]}, which cannot stand here.")
            names |= dict.fromkeys(meaning.names)
            delayed |= dict.fromkeys(meaning.lags)
        written_out = {symengine.Symbol(name): meaning.expression for name, meaning in used.items()}
        return Parsed(parsed.expression.xreplace(written_out), tuple(names), tuple(delayed), parsed.slots)

    def written_names(self, text: str) -> tuple[str, ...]:
        """Those that stand in the text itself."""
        return parse(text, "an expression", lags=True, states=self.states).names

    def _check_lag(self, lag: Delayed, place: str) -> None:
        if isinstance(lag, Window):
            self._check_integrand(lag, place)
        else:
            self._check_called_name(lag, place)
        if self._holds_an_input(self.read(lag.time, place, lags=True)):
            raise InputError(f"{place}: the time in {lag.label} cannot depend on an input.")

    def _holds_an_input(self, parsed: Parsed) -> bool:
        return any(self.declared.get(name) == "inputs" for name in parsed.names)

    def _check_integrand(self, window: Window, place: str) -> None:
        integrand = self.read(window.integrand, place, lags=True)
        if integrand.lags or self._holds_an_input(integrand) or self.states.isdisjoint(integrand.names):
            raise InputError(
                f"{place}: the integrand of {window.label} must hold a state, and no input, delayed state or "
                "integral."
            )

    def _check_called_name(self, lag: Lag, place: str) -> None:
        if lag.state == INTEGRAL and INTEGRAL not in self.declared:
            raise InputError(f"{place}: integral takes an expression and a length, as in integral(x, 7).")
        section = self.declared.get(lag.state)
        if section == "inputs":
            raise InputError(f"{place}: an input cannot be called with a time; set delay.input instead.")
        if section in ("definitions", "signals"):
            raise InputError(
                f"{place}: only a state can be called with a time, and {lag.state!r} is in model.{section}."
            )
        if lag.is_rate:
            checks.choice(lag.state, sorted(self.states), place, "state")
        checks.choice(lag.state, [*sorted(self.states), *FUNCTIONS, INTEGRAL], place, "function or state")
