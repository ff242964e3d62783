"""What the controller does with a state, how it predicts that state, and what disturbs it."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .. import checks
from ..checks import EMPTY
from ..errors import InputError
from ..model.constraints import inequality
from ..model.printer import as_text
from .kinds import CONTROLLERS, PREDICTORS, ControllerKind, PredictorKind
from .python_law import checked_nominal
from .ranges import MOST_PROOF_STEPS, range_of_delays


@dataclass(frozen=True)
class Controller:
    """The feedback law u = A(t, x).

    Parameters
    ----------
    kind : str
        `min-norm` is the CBF-QP safety filter: the admissible input nearest to the nominal one (Molnár et
        al. 2021, eq. 12). `min-cost` takes the cheapest (Butler and Paré, eq. 14). `nominal` applies the
        nominal law within the input bounds, and only monitors the barriers.
    nominal : mapping or callable
        Input name to an expression in the states, the parameters and `t`. The default is 0. Under a
        zero-order hold it may be a function from `t` and a dictionary of the states to the inputs.
    cost : mapping
        Input name to its unit cost. The default is 1.
    weights : mapping
        Input name to its weight in the squared norm. The default is 1.
    parameters : mapping
        Values that the law and the predictor assume, where they differ from the plant's.
    period : float, optional
        Sampled-data control: compute the input at 0, period, 2 period, ..., with a zero-order hold.
    constraints : mapping
        Name to a further inequality, affine in the inputs, that the law must meet. Unless it has a
        penalty, it prevails over the barriers where they conflict.
    relaxation : float or mapping, optional
        Make the conditions soft, with this penalty on each squared unit of slack, or on each unit with
        `min-cost`. Without it they are hard. A mapping gives the penalty of each condition that it names,
        and the others stay hard.
    parameter_ranges : mapping
        For the robust predictor: parameter name to `(low, high)`.
    levels : mapping
        Input name to the values that it may take, in rising order. This and the following need a `period`.
    max_change : mapping
        Input name to its largest change at one update. The first change is from `history.input`.
    backup : mapping
        Input name to a number or an expression. It switches the backup filter on, for which `kind` gives only
        a proposal: an input is applied if, after holding it, the backup still keeps every limit.
    lookahead : float, optional
        How long that check holds an input, as a whole number of periods. The default is one period if all
        inputs have levels, and else twice the longest delay or four periods, whichever is longer.
    backup_horizon : float, optional
        How long the check follows the backup after that. By default it goes up to the horizon.
    equations : mapping
        The design model: state name to the derivative that the law, the predictor and the estimator assume.
        Other states keep the plant's. No guarantee carries over from it to the plant, but `issf` covers it.

    Raises
    ------
    InputError
        If a value has the wrong type or lies outside its range. The message names its key.

    Examples
    --------
    >>> import ddecbf
    >>> weekly = ddecbf.load("sir-us").override({"controller": ddecbf.Controller(period=7)})
    >>> weekly.controller.kind, weekly.controller.period
    ('min-norm', 7.0)
    """

    kind: str = "min-norm"
    nominal: Any = EMPTY
    cost: Mapping[str, float] = EMPTY
    weights: Mapping[str, float] = EMPTY
    parameters: Mapping[str, float] = EMPTY
    period: float | None = None
    constraints: Mapping[str, Any] = EMPTY
    relaxation: Any = None
    parameter_ranges: Mapping[str, Any] = EMPTY
    levels: Mapping[str, Any] = EMPTY
    max_change: Mapping[str, float] = EMPTY
    backup: Mapping[str, Any] = EMPTY
    lookahead: float | None = None
    backup_horizon: float | None = None
    equations: Mapping[str, Any] = EMPTY

    def __post_init__(self) -> None:
        checks.settle(
            self,
            kind=checks.choice(self.kind, CONTROLLERS, "controller.kind", "kind"),
            nominal=checked_nominal(self.nominal, "controller.nominal"),
            cost=checks.table(self.cost, "controller.cost", checks.number),
            weights=checks.table(self.weights, "controller.weights", checks.positive),
            parameters=checks.table(self.parameters, "controller.parameters", checks.number),
            period=checks.optional(self.period, "controller.period", checks.positive),
            constraints=checks.table(self.constraints, "controller.constraints", inequality),
            relaxation=(checks.table if isinstance(self.relaxation, Mapping) else checks.optional)(
                self.relaxation, "controller.relaxation", checks.positive
            ),
            parameter_ranges=checks.table(self.parameter_ranges, "controller.parameter_ranges", checks.span),
            levels=checks.table(
                self.levels, "controller.levels", functools.partial(checks.rising, noun="level")
            ),
            max_change=checks.table(self.max_change, "controller.max_change", checks.positive),
            backup=checks.table(self.backup, "controller.backup", as_text),
            lookahead=checks.optional(self.lookahead, "controller.lookahead", checks.positive),
            backup_horizon=checks.optional(
                self.backup_horizon, "controller.backup_horizon", checks.non_negative
            ),
            equations=checks.table(self.equations, "controller.equations", as_text),
        )


def controller_kind(controller: Controller) -> ControllerKind:
    return CONTROLLERS[controller.kind]


@dataclass(frozen=True)
class Predictor:
    """Integrates the model from the measurement over the delay that it assumes.

    Parameters
    ----------
    kind : str
        The input inside the prediction. `closed-loop`: the law itself, which is the predictor of Molnár et
        al. (2021), eq. 36.
        `switched`: the known past input before control starts, then the law (Ames et al. 2020,
        appendix E). `input-history`: the input really commanded. `none`: no prediction.
    delay_ratio : float
        The horizon of the prediction over the total delay: 1.33 is an overestimate by 33 %.
    delay : float, optional
        The measurement delay to assume. The default is the mean of the true one.
    delay_range, input_delay_range : (float, float), optional
        For the kind `robust`, which acts on the worst hypothesis that it finds within ranges: those of
        the measurement delay and of the input delay. The default is the one delay that it would assume.
    unforeseen : sequence of str
        Signals of the model, or `t`, whose future it does not know. Beyond the time of its command it holds
        their present value.
    proof : bool, optional
        For the kind `robust` under a zero-order hold: accept an input only if an enclosure shows that it
        meets every hard condition under every hypothesis. By default that is done wherever the loop allows
        it. `False` trusts the search, which is quicker.
    proof_gap : float, optional
        The margin that the search leaves to the proof, as a share of each barrier's scale. The default is
        0.0005.
    proof_budget : int, optional
        The most steps of validated integration at one update. The default is 100,000.
    invariant_box : mapping, optional
        State name to `(low, high)`, where an end may be infinite: a box that no prediction leaves, over which
        feasibility is to be proved. It is checked. By default it is that of the signs which the states keep.

    Raises
    ------
    InputError
        If the kind is unknown, or a number is negative.

    Examples
    --------
    >>> import ddecbf
    >>> predictor = ddecbf.Predictor("switched", delay_ratio=1.33)
    >>> run = ddecbf.simulate(ddecbf.load("sir-us").override({"predictor": predictor}))
    >>> ddecbf.verdict(run).safe
    False
    """

    kind: str = "none"
    delay_ratio: float = 1.0
    delay: float | None = None
    delay_range: Any = None
    input_delay_range: Any = None
    unforeseen: Any = None
    proof: bool | None = None
    proof_gap: float | None = None
    proof_budget: int | None = None
    invariant_box: Any = None

    def __post_init__(self) -> None:
        checks.settle(
            self,
            kind=checks.choice(self.kind, PREDICTORS, "predictor.kind", "kind"),
            delay_ratio=checks.non_negative(self.delay_ratio, "predictor.delay_ratio"),
            delay=checks.optional(self.delay, "predictor.delay", checks.non_negative),
            delay_range=checks.optional(self.delay_range, "predictor.delay_range", range_of_delays),
            input_delay_range=checks.optional(
                self.input_delay_range, "predictor.input_delay_range", range_of_delays
            ),
            unforeseen=_names(self.unforeseen, "predictor.unforeseen"),
            proof=checks.optional(self.proof, "predictor.proof", checks.flag),
            proof_gap=checks.optional(self.proof_gap, "predictor.proof_gap", _gap),
            proof_budget=checks.optional(self.proof_budget, "predictor.proof_budget", _budget),
            invariant_box=checks.optional(self.invariant_box, "predictor.invariant_box", _box) or None,
        )


def _gap(value: object, place: str) -> float:
    gap = checks.positive(value, place)
    if gap >= 1:
        raise InputError(f"{place}: is a share of the barrier's scale, and must be below 1, not {gap:g}.")
    return gap


def _budget(value: object, place: str) -> int:
    return checks.whole(value, place, 1, MOST_PROOF_STEPS)


def _box(value: object, place: str) -> Mapping[str, tuple[float, float]]:
    return checks.table(value, place, _side_of_box)


def _side_of_box(value: object, place: str) -> tuple[float, float]:
    low, high = checks.span(value, place, infinite=True)
    if low == math.inf or high == -math.inf:
        raise InputError(f"{place}: no state lies between {low:g} and {high:g}.")
    return low, high


def _names(value: Any, place: str) -> tuple[str, ...] | None:
    if value is None or (checks.is_list(value) and not len(value)):
        return None
    return checks.strings(value, place)


def predictor_kind(predictor: Predictor) -> PredictorKind:
    return PREDICTORS[predictor.kind]


@dataclass(frozen=True)
class Disturbance:
    """Errors in the loop of which the controller knows nothing.

    Parameters
    ----------
    input : mapping
        Input name to an expression in `t`, the states and the parameters, which is added to that
        input at the plant from t = 0 on.
    measurement : mapping
        State name to what is reported of it, as an expression in the delayed states, `t` and the
        parameters. `{"I": "0.8 * I"}` misses a fifth of the infected.

    Raises
    ------
    InputError
        If an entry is no expression.

    Examples
    --------
    >>> import ddecbf
    >>> missed = ddecbf.Disturbance(measurement={"I": "0.8 * I"})
    >>> ddecbf.load("sir-us").override({"disturbance": missed}).disturbance.measurement["I"]
    '0.8 * I'
    """

    input: Mapping[str, Any] = EMPTY
    measurement: Mapping[str, Any] = EMPTY

    def __post_init__(self) -> None:
        checks.settle(
            self,
            input=checks.table(self.input, "disturbance.input", as_text),
            measurement=checks.table(self.measurement, "disturbance.measurement", as_text),
        )
