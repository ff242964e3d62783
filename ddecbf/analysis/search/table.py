"""The results of a sweep, as arrays that become a Dataset or a CSV file."""

import csv
import json
import math
import sys
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from ...files import csv_text
from ...scenario.scenario import Scenario
from ...version import FORMAT
from .plan import Plan
from .point import Outcome

if TYPE_CHECKING:
    import xarray as xr

PENDING = "pending"
_FLAGS = ("safe", "feasible", "decided", "unsafe_before_control")


class Table:
    def __init__(self, scenario: Scenario, plan: Plan, names: list[str]) -> None:
        self.scenario, self.plan, self.names = scenario, plan, names
        self.status = np.full(plan.size, PENDING, dtype=object)
        self.values = np.full((plan.size, len(names)), np.nan)

    def put(self, index: int, outcome: Outcome) -> None:
        self.values[index] = outcome[1]
        self.status[index] = sys.intern(outcome[0])

    def dataset(self) -> "xr.Dataset":
        import xarray as xr

        plan = self.plan
        dimensions = ("point",) if plan.request else tuple(plan.values)
        variables = {"status": (dimensions, self.status.reshape(plan.shape))}
        for name, column in zip(self.names, self.values.T, strict=True):
            variables[name] = (dimensions, (column == 1 if name in _FLAGS else column).reshape(plan.shape))
        coordinates = {
            key: ("point" if plan.request else key, _labels(values)) for key, values in plan.values.items()
        }
        return xr.Dataset(variables, coordinates, {"format": FORMAT, "scenario": self.scenario.to_toml()})

    def write_csv(self, file: TextIO) -> None:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(csv_text, [*self.plan.values, "status", *self.names]))
        for index, (status, values) in enumerate(zip(self.status, self.values, strict=True)):
            cells = [
                "" if math.isnan(value) else str(value == 1).lower() if name in _FLAGS else value
                for name, value in zip(self.names, values.tolist(), strict=True)
            ]
            writer.writerow(map(csv_text, [*map(_label, self.plan.point(index).values()), status, *cells]))


def _label(value: Any) -> Any:
    return value if isinstance(value, str | float | int) else json.dumps(value)


def _labels(values: list[Any]) -> np.ndarray:
    labels = [_label(value) for value in values]
    return np.array(labels, dtype=object if any(isinstance(label, str) for label in labels) else None)
