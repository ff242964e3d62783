"""The entries of a scenario file, as the parts that they describe."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

from .. import checks
from ..control.barrier import Barrier
from ..control.estimator import Estimator, Output
from ..errors import InputError
from ..model.catalogue import catalogue
from ..model.system import Model
from .parts import PARTS


@functools.cache
def _keys(kind: type) -> dict[str, bool]:
    return {field.name: field.default is dataclasses.MISSING for field in dataclasses.fields(kind)}


def check_keys(kind: type, table: object, place: str) -> Mapping[str, Any]:
    if not isinstance(table, Mapping):
        raise InputError(f"{place}: expected a table of keys, not {checks.shown(table)}.")
    checks.only(table, _keys(kind), place, "key")
    for key, required in _keys(kind).items():
        if required and key not in table:
            raise InputError(f"{place}: the key {key!r} is missing.")
    return table


def read_entry(key: str, value: Any) -> Any:
    """One top-level entry of a scenario file, as the field of `Scenario` that it becomes."""
    if key == "model":
        return _model(value)
    if key == "barriers":
        return checks.table(value, key, functools.partial(_named_part, Barrier))
    if key == "outputs":
        return checks.table(value, key, functools.partial(_named_part, Output))
    if key == "estimator" and not isinstance(value, Estimator):
        return Estimator(**check_keys(Estimator, value, key))
    if key in PARTS and not isinstance(value, PARTS[key]):
        return PARTS[key](**check_keys(PARTS[key], value, key))
    return value


def _model(table: Any) -> Model:
    if isinstance(table, Model):
        return table
    if isinstance(table, Mapping):
        checks.only(table, ["name", *_keys(Model)], "model", "key")
        if ("name" in table) == ("equations" in table):
            raise InputError("model: give either 'name' or 'equations'.")
        if "name" in table:
            model = catalogue(table["name"], table.get("parameters", {}))
            added = {key: table[key] for key in ("definitions", "signals", "events") if key in table}
            if "inputs" not in table and not added:
                return model
            bounds = checks.table(table.get("inputs", {}), "model.inputs", lambda ends, _: ends)
            checks.only(bounds, model.inputs, "model.inputs", "input")
            return dataclasses.replace(model, inputs={**model.inputs, **bounds}, **added)
    return Model(**check_keys(Model, table, "model"))


def _named_part(kind: type, table: object, place: str) -> Any:
    if isinstance(table, kind):
        return table
    entries = check_keys(kind, table, place)
    try:
        return kind(**entries)
    except InputError as error:
        raise InputError(f"{place}.{error}") from None
