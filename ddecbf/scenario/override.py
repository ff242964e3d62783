"""New values at dotted keys: what `--set`, sweeps and property tests change."""

import dataclasses
import functools
import re
import tomllib
from collections.abc import Mapping
from typing import Any, TypeVar

from .. import checks
from ..control.delay import per_state
from ..errors import InputError
from ..model.algebra import names_in
from ..model.constraints import sides
from ..model.printer import as_text
from .document import model_table, plain
from .entries import read_entry
from .loop import loop_of
from .parts import Parts

_FIELDS: dict[str, Any] = {field.name: field.default for field in dataclasses.fields(Parts)}

Whole = TypeVar("Whole", bound=Parts)


def read_value(text: str) -> Any:
    """A value from the command line: TOML, or else a bare string."""
    try:
        table = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        # TOML has no form for .5 or 5., which people do type.
        return float(text) if re.fullmatch(r"\s*[-+]?(\d+\.|\.\d+)\s*", text) else text.strip()
    return table["value"] if len(table) == 1 else text


@functools.lru_cache(maxsize=256)
def split_key(key: str) -> tuple[str, ...]:
    """Dots divide a key, except within quotes."""
    part = r'"[^"]*"|[^."]+'
    if not re.fullmatch(rf"(?:{part})(?:\.(?:{part}))*", key):
        raise InputError(f"{checks.shown(key)} is no key; write one such as predictor.delay_ratio.")
    return tuple(name.strip().strip('"') for name in re.findall(part, key))


def barrier_key(name: str, key: str) -> str:
    return f'barriers."{name}".{key}'


def override(scenario: Whole, changes: Mapping[str, Any]) -> Whole:
    if not isinstance(changes, Mapping):
        raise InputError(f"changes: expected a mapping from keys to values, not {checks.shown(changes)}.")
    entries: dict[str, Any] = {}
    for key, value in changes.items():
        path = split_key(checks.string(key, "a key"))
        top = checks.choice(path[0], _FIELDS, key, "key")
        if top not in entries:
            entries[top] = model_table(scenario.model) if top == "model" else plain(getattr(scenario, top))
        _spell_out(entries, path, scenario)
        if top == "barriers" and path[2:] == ("limit",):
            name = checks.choice(path[1], entries[top], key, "barrier")
            left, sign, _ = sides(entries[top][name]["constraint"])
            path, value = (top, name, "constraint"), f"{left} {sign} {as_text(value, key)}"
        _put(entries, path, plain(value), key)
    fields = {}
    for top in dict.fromkeys(split_key(key)[0] for key in changes):
        if top not in entries and _FIELDS[top] is dataclasses.MISSING:
            raise InputError(f"{top}: is required, and cannot be removed.")
        fields[top] = read_entry(top, entries[top]) if top in entries else _FIELDS[top]
    result = dataclasses.replace(scenario, **fields)
    if "model" in fields:
        _refuse_idle_parameters(scenario, result)
    return result


def _spell_out(entries: dict[str, Any], path: tuple[str, ...], scenario: Parts) -> None:
    """Expand a short form where the key points inside it."""
    model = scenario.model
    if path[0] == "estimator" and entries.get("estimator") is None:
        entries["estimator"] = {}
    elif path[:2] == ("model", "equations") and "name" in entries.get("model", ()):
        del entries["model"]["name"]
        entries["model"] = plain(model) | entries["model"]
    elif path[:2] == ("model", "inputs"):
        entries["model"].setdefault("inputs", plain(model.inputs))
    elif path[:2] == ("delay", "measurement") and len(path) > 2 and path[2] in model.states:
        shared = entries["delay"].get("measurement", 0.0)
        if not per_state(shared):
            entries["delay"]["measurement"] = {name: plain(shared) for name in model.states}
    elif path[:2] == ("delay", "input") and len(path) > 2:
        shared = entries["delay"].get("input", 0.0)
        if not isinstance(shared, Mapping):
            entries["delay"]["input"] = dict.fromkeys(model.inputs, shared)
    elif path[:2] == ("controller", "relaxation") and len(path) > 2:
        penalty = entries["controller"].get("relaxation")
        if isinstance(penalty, float):
            entries["controller"]["relaxation"] = dict.fromkeys(loop_of(scenario).conditions, penalty)
    elif path[0] == "barriers" and len(path) > 1 and path[1] in scenario.barriers:
        barrier = entries["barriers"].get(path[1], {})
        if len(path) == 4 and path[2] == "alpha" and isinstance(barrier.get("alpha"), float | str):
            barrier["alpha"] = [barrier["alpha"]] * len(loop_of(scenario).guards[path[1]].gains)
    elif path[0] == "barriers" and len(path) > 2 and path[2] not in ("constraint", "alpha"):
        checks.choice(path[1], entries["barriers"], ".".join(path), "barrier")


def _put(node: Any, path: tuple[str, ...], value: Any, key: str) -> None:
    name, rest = path[0], path[1:]
    if isinstance(node, list):
        if not name.isdecimal() or int(name) >= len(node):
            raise InputError(f"{key}: expected a position from 0 to {len(node) - 1}, not {name!r}.")
        if rest:
            _put(node[int(name)], rest, value, key)
        else:
            node[int(name)] = value
    elif not isinstance(node, dict):
        raise InputError(f"{key}: there is no key {name!r} inside the value {checks.shown(node)}.")
    elif rest:
        _put(node.setdefault(name, {}), rest, value, key)
    elif value is None:
        node.pop(name, None)
    else:
        node[name] = value


def _refuse_idle_parameters(before: Parts, after: Parts) -> None:
    """A new parameter that nothing reads is a misspelling, and would silently change nothing."""
    model = after.model
    for name in model.parameters.keys() - before.model.parameters.keys() - loop_of(after).used:
        ends = (end for pair in model.inputs.values() for end in pair if isinstance(end, str))
        texts = (*model.equations.values(), *model.definitions.values(), *ends)
        in_events = any(name in names_in(each) for each in model.dynamics.event_expressions)
        if not (in_events or any(name in model.vocabulary.written_names(text) for text in texts)):
            checks.choice(name, before.model.parameters, "model.parameters", "parameter")
