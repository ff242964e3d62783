"""Lipschitz constants of the feedback law over a box."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import checks
from ...checks import Array, Frozen
from ...errors import InputError
from ...scenario.loop import loop_of
from ...scenario.observation import why_no_analysis
from ...scenario.scenario import Scenario, check_scenario
from .boxes import UNBOUNDED, magnitude
from .branch import maximise
from .enclosure import arguments_of_law, enclosed_slopes, why_no_enclosure

Ranges = Mapping[str, tuple[float, float]]

# A sum of up to 500 doubles errs by less than this share.
_ROUNDING_OF_SUM = 1e-13
_NO_SLOPE = (
    "the law's slope has no finite enclosure in the box: it is unbounded or discontinuous where the input's "
    "gain in a condition vanishes, where conditions conflict, or where a function is singular"
)


@dataclass(frozen=True)
class Lipschitz:
    r"""How steep one input's law :math:`A` is over a box.

    The bounds are proved by interval arithmetic, and so is that the law is continuous in the box.

    Attributes
    ----------
    bound : float or None
        A :math:`c` with :math:`|A(x) - A(y)| \le c \max_i |x_i - y_i|`, or None with a `reason`.
    attained : float or None
        A slope in that norm at a point of the box. The true constant lies between the two.
    per_state : dict
        For each state a :math:`c_i`, with :math:`|A(x) - A(y)| \le \sum_i c_i |x_i - y_i|`.
    attained_per_state : dict
        A slope in each state at a point of the box.
    box : dict
        The range of each state that the law reads, and of `t`.
    reason : str or None
        Why there is no bound.

    Examples
    --------
    >>> import ddecbf
    >>> box = {"position": (0, 10), "speed": (-1, 6)}
    >>> force = ddecbf.lipschitz(ddecbf.load("cart"), box)["force"]
    >>> round(force.bound, 3), round(force.per_state["position"], 3)
    (7.9, 4.0)
    """

    bound: float | None
    attained: float | None
    per_state: dict[str, float | None]
    attained_per_state: dict[str, float | None]
    box: dict[str, tuple[float, float]]
    reason: str | None = None


def checked_box(scenario: Scenario, box: Mapping[str, Any], needed: tuple[str, ...]) -> Ranges:
    """The ranges of the `needed` variables. A delayed state has its state's, unless it has its own."""
    names, dynamics = loop_of(scenario).labels, loop_of(scenario).structure.dynamics
    given = {"t": (0.0, scenario.horizon), **checks.table(box, "box", checks.span)}
    checks.only(given, dict.fromkeys(["t", *names.values()]), "box", "state")
    sources = {lag: dynamics.state_of(lag) for lag in dynamics.lag_names if lag not in dynamics.derived_lags}
    ranges = {}
    for variable in needed:
        name = names.get(variable, variable)
        name = name if name in given else sources.get(variable, name)
        if name not in given:
            raise InputError(f"box: the state {name!r} is missing.")
        ranges[variable] = given[name]
    return ranges


def as_array(ranges: Ranges) -> Array:
    return np.array([*ranges.values()], dtype=float).reshape(-1, 2)


def no_constants(scenario: Scenario, reason: str, box: Ranges = checks.EMPTY) -> dict[str, Lipschitz]:
    unknown = dict.fromkeys(loop_of(scenario).labels.values())
    return {
        name: Lipschitz(None, None, unknown, unknown, dict(box), reason) for name in scenario.model.inputs
    }


def lipschitz(scenario: Scenario, box: Mapping[str, Any]) -> dict[str, Lipschitz]:
    """The Lipschitz constants of the law with the plant's parameters.

    The overall constant is for the maximum norm, as in Molnár et al. (2021), eq. 30.

    Parameters
    ----------
    scenario : Scenario
        The loop whose law is meant.
    box : mapping
        Each state that the law reads to `(low, high)`. Unless it is given too, `t` runs over the horizon.

    Returns
    -------
    dict
        A `Lipschitz` for each input.

    Raises
    ------
    InputError
        If the box lacks a state, or has an unknown one.

    Examples
    --------
    >>> import ddecbf
    >>> box = {"S": (2.1e7, 3.2e7), "I": (8e4, 2.3e5)}
    >>> constant = ddecbf.lipschitz(ddecbf.load("sir-us"), box)["u"]
    >>> constant.attained <= constant.bound <= 1.03 * constant.attained
    True
    """
    loop, names, inputs = loop_of(check_scenario(scenario)), loop_of(scenario).labels, scenario.model.inputs
    if obstacle := why_no_analysis(scenario):
        return no_constants(scenario, obstacle)
    ranges = checked_box(scenario, box, arguments_of_law(loop.structure))
    shown = {names.get(variable, variable): ends for variable, ends in ranges.items()}
    if reason := why_no_enclosure(loop) or not inputs:
        return no_constants(scenario, str(reason), shown)
    slopes = enclosed_slopes(loop.structure, Frozen(loop.plant))
    read = [names[variable] for variable in ranges if variable != "t"]

    def steepness(boxes: Array) -> Array:
        """For each input, the sum of the sizes of its slopes and then each of those."""
        enclosures = slopes(boxes, list(ranges)).reshape(len(boxes), len(inputs), len(read), 2)
        least = np.maximum(np.maximum(enclosures[..., 0], -enclosures[..., 1]), 0)
        sizes = np.stack([least, magnitude(enclosures)], axis=-1)
        sums = sizes.sum(axis=2, keepdims=True) * (1 - _ROUNDING_OF_SUM, 1 + _ROUNDING_OF_SUM)
        return np.concatenate([sums, sizes], axis=2).reshape(len(boxes), -1, 2)

    with np.errstate(all="ignore"):
        found = maximise(steepness, as_array(ranges), slopes.program.operations)
    flat = dict.fromkeys(names.values(), 0.0)
    result = {}
    for name, attained, bounds in zip(
        inputs, *(each.reshape(len(inputs), -1).tolist() for each in found), strict=True
    ):
        overall, *per_state = (bound if bound < UNBOUNDED else None for bound in bounds)
        result[name] = Lipschitz(
            bound=overall,
            attained=attained[0],
            per_state={**flat, **dict(zip(read, per_state, strict=True))},
            attained_per_state={**flat, **dict(zip(read, attained[1:], strict=True))},
            box=shown,
            reason=_NO_SLOPE if overall is None else None,
        )
    return result
