"""A scenario as plain tables, and as TOML text."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from ..control.python_law import PLACEHOLDER, PythonLaw
from ..model.catalogue import catalogue_name
from ..model.system import Model
from ..version import FORMAT
from .parts import Parts


def plain(value: Any) -> Any:
    """Dictionaries and lists that may be changed. Absent and empty entries are left out."""
    if dataclasses.is_dataclass(value):
        items = {field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
        return {key: item for key, item in items.items() if item not in (None, {}, "")}
    if isinstance(value, Mapping) and not isinstance(value, PythonLaw):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [plain(item) for item in value]
    return value


def model_table(model: Model) -> dict[str, Any]:
    name = catalogue_name(model)
    return {"name": name, "parameters": dict(model.parameters)} if name else plain(model)


def dumps(scenario: Parts) -> str:
    """Defaults are written out, so that the file means the same in every release."""
    import tomli_w

    table = {"format": FORMAT, **plain(scenario), "model": model_table(scenario.model)}
    if not (scenario.outputs or scenario.seed):
        del table["seed"]  # nothing reads it, and an earlier release would refuse the file
    if isinstance(scenario.controller.nominal, PythonLaw):
        table["controller"]["nominal"] = PLACEHOLDER
    return tomli_w.dumps(table)
