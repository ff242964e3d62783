"""From a barrier to its HOCBF, or to the reason why it can only be watched."""

import dataclasses
from collections.abc import Mapping

from ..control.barrier import Barrier
from ..control.gains import Curve, Gain, H, check_positive, class_k, is_curved, with_boundary_layer
from ..control.hocbf import NoHocbf, Plant, SecondRate, build_hocbf, mismatch_in, relative_degree
from ..errors import InputError
from ..model.algebra import names_in
from ..model.parser import Expr
from ..model.tape import TooLarge, record
from .expressions import Reader
from .loop import BoundaryLayer, Guard


def guard_of(
    reader: Reader,
    plant: Plant,
    name: str,
    barrier: Barrier,
    h: Expr,
    enforced: bool,
    assumed: Mapping[str, float],
) -> Guard:
    """`assumed` are the parameters in which the controller differs from the plant."""
    place = f"barriers.{name}"
    if set(plant.dynamics.variables).isdisjoint(names_in(h)):
        raise InputError(f"{place}.constraint: holds no state.")
    if barrier.alpha is None:
        if enforced:
            raise InputError(f"{place}: the key 'alpha' is missing.")
        return Guard(h, False, obstacle="it has no gain alpha")
    try:
        try:
            return _with_hocbf(reader, plant, place, barrier, h, enforced, assumed)
        except SecondRate:
            plant = dataclasses.replace(plant, past_follows_model=True)
            return _with_hocbf(reader, plant, place, barrier, h, enforced, assumed)
    except (NoHocbf, TooLarge) as obstacle:
        if enforced:
            model = " on controller.equations" * (reader.model.dynamics.rates != plant.dynamics.rates)
            raise InputError(
                f"{place}.constraint: cannot be enforced{model}, as {obstacle}; set enforce = false to "
                "monitor it."
            ) from None
        return Guard(h, False, obstacle=str(obstacle))


def _with_hocbf(
    reader: Reader,
    plant: Plant,
    place: str,
    barrier: Barrier,
    h: Expr,
    enforced: bool,
    assumed: Mapping[str, float],
) -> Guard:
    numbers = reader.model.constants | reader.numbers
    degree = relative_degree(plant, h, numbers)
    if assumed and degree != relative_degree(plant, h, {**numbers, **assumed}):
        raise NoHocbf("its relative degree differs under controller.parameters")
    terms = [_term(reader, each, f"{place}.alpha") for each in barrier.gains(degree, place)]
    epsilon = (
        None if barrier.issf_epsilon is None else _term(reader, barrier.issf_epsilon, f"{place}.issf_epsilon")
    )
    tightening = reader.number(barrier.tightening * enforced)

    numbers = reader.model.constants | reader.numbers
    gains: list[Gain] = []
    for given, term in zip(barrier.gains(degree, place), terms, strict=True):
        if isinstance(given, str) and assumed:
            class_k(term, {**numbers, **assumed}, f"{place}.alpha")
        gains.append(class_k(term, numbers, f"{place}.alpha") if isinstance(given, str) else given)
    if isinstance(barrier.issf_epsilon, str):
        check_positive(epsilon, numbers, f"{place}.issf_epsilon")
        if assumed:
            check_positive(epsilon, {**numbers, **assumed}, f"{place}.issf_epsilon")
    hocbf = build_hocbf(plant, h, tuple(terms), tightening, epsilon)
    record(hocbf.top.offset, *hocbf.top.gain)  # refuses one that is too large
    shift = barrier.tightening * enforced * is_curved(gains)
    layer = None
    if enforced and isinstance(gains[-1], Curve) and gains[-1].is_steep:
        # These depend on the history and the tolerance, and are set with those.
        width, first_distance = reader.number(0.0), reader.number(0.0)
        compiled, watched = (
            build_hocbf(plant, h, (*terms[:-1], gain), tightening, epsilon).condition
            for gain in (with_boundary_layer(terms[-1], width, first_distance), H)
        )
        layer = BoundaryLayer(gains[-1].power_at_zero, width.name, first_distance.name, compiled, watched)
    true = reader.model.dynamics
    differs = true.rates != plant.dynamics.rates
    return Guard(
        h,
        enforced,
        hocbf,
        tuple(gains),
        past_follows_model=plant.past_follows_model,
        shift=shift,
        layer=layer,
        mismatches=tuple(mismatch_in(h_k, plant, true) for h_k in hocbf.orders if differs),
    )


def _term(reader: Reader, given: float | str, place: str) -> Expr:
    """A number as a symbol of its own, or an expression in `H` and the parameters."""
    if not isinstance(given, str):
        return reader.number(given)
    model = reader.model
    term = reader.read(given, place, [*model.constants, H.name])
    if H.name in model.vocabulary.declared and H.name in model.vocabulary.written_names(given):
        raise InputError(
            f"{place}: h would stand for the barrier, but the model has a name h of its own; rename that."
        )
    return term
