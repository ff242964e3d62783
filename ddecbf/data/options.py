"""The user's choices of how a table is read."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Options:
    """The checked arguments of `read_data`, which describes them."""

    columns: Mapping[str, str]
    date: str | None
    region_column: str | None
    daily: bool | None
    increments: tuple[str, ...]
    where: Mapping[str, tuple[str, ...]]
    sum_rows: bool
    count_rows: bool
    value: str | None
    period: str | None
    quantity: str | None
    date_order: str | None
    decimal: str | None
