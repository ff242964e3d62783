"""Epidemic models by name, and the generalised compartmental form that builds them."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from .. import checks
from ..checks import EMPTY
from ..errors import InputError
from .flows import FlowGraph
from .parser import parse
from .printer import as_text
from .system import Model


def compartmental(
    *,
    f: Mapping[str, Any],
    g: Mapping[str, Any],
    q: Mapping[str, Any] = EMPTY,
    r: Mapping[str, Any] = EMPTY,
    parameters: Mapping[str, float] = EMPTY,
    bounds: tuple[float, float] = (0.0, 1.0),
) -> Model:
    r"""The generalised compartmental model of Molnár et al. (2021), eq. 1.

    .. math:: \dot w = f(w) + g(w) u, \qquad \dot z = q(w) + r(z)

    Parameters
    ----------
    f : mapping
        Each multiplicative compartment w to its drift, an expression in w.
    g : mapping
        Such a compartment to the gain of the input, an expression in w. One left out is zero.
    q : mapping
        Each outlet compartment z to its inflow, an expression in w.
    r : mapping
        An outlet to the rest of its rate, an expression in z. One left out is zero.
    parameters : mapping
        Parameter name to its value.
    bounds : (float, float)
        The least and the largest input.

    Returns
    -------
    Model
        Its one input is called `u`.

    Raises
    ------
    InputError
        If a compartment is of both kinds, or a term reads a name that this form bars from it.

    Examples
    --------
    >>> import ddecbf
    >>> model = ddecbf.compartmental(
    ...     f={"S": "-b * S * I", "I": "b * S * I - c * I"},
    ...     g={"S": "b * S * I", "I": "-b * S * I"},
    ...     q={"R": "c * I"},
    ...     parameters={"b": 0.4, "c": 0.2},
    ... )
    >>> model.states
    ('S', 'I', 'R')
    """
    f, g, q, r = (checks.table(part, name, as_text) for name, part in zip("fgqr", (f, g, q, r), strict=True))
    checks.only(g, f, "g", "multiplicative compartment")
    checks.only(r, q, "r", "outlet compartment")
    for name in set(f) & set(q):
        raise InputError(f"q: {name!r} cannot be both a multiplicative compartment and an outlet.")
    for label, part, barred in (("f", f, q), ("g", g, q), ("q", q, q), ("r", r, f)):
        for state, text in part.items():
            for name in set(parse(text, f"{label}.{state}").names) & {*barred, "u"}:
                raise InputError(f"{label}.{state}: must not depend on {name!r} in this form.")
    equations = {state: f"{f[state]} + ({g[state]}) * u" if state in g else f[state] for state in f}
    equations |= {state: f"{q[state]} + ({r[state]})" if state in r else q[state] for state in q}
    return Model(equations, {"u": bounds}, parameters)


_INFECTION = "beta0 * (1 - u) * S * I / N"


def _epidemic(**equations: str) -> Callable[[Mapping[str, float]], Model]:
    return lambda parameters: Model(equations, {"u": (0, 1)}, parameters)


def _testing(parameters: Mapping[str, float]) -> Model:
    if parameters["sigma"] > 1:
        raise InputError("model.parameters.sigma: is a share, and must be at most 1.")
    infection = "beta_e * s * (e1 + e2 + kappa * i)"
    equations = {
        "s": f"-{infection}",
        "e1": f"sigma * {infection} - alpha1 * e1",
        "e2": f"(1 - sigma) * {infection} - alpha2 * e2",
        "i": "alpha1 * e1 + alpha2 * e2 - gamma * i",
        "r": "gamma * i",
    }
    return Model(equations, {"beta_e": ("beta_min", "beta_max")}, parameters)


@dataclass(frozen=True)
class Entry:
    build: Callable[[Mapping[str, float]], Model]
    parameters: tuple[str, ...]
    summary: str
    time_unit: str = "days"
    state_unit: str = "people"


CATALOGUE = {
    "sir": Entry(
        _epidemic(S=f"-{_INFECTION}", I=f"{_INFECTION} - gamma * I", R="gamma * I"),
        ("beta0", "gamma", "N"),
        "susceptible, infected, recovered (Molnár et al. 2021, eq. 2)",
    ),
    "seir": Entry(
        _epidemic(
            S=f"-{_INFECTION}", E=f"{_INFECTION} - sigma * E", I="sigma * E - gamma * I", R="gamma * I"
        ),
        ("beta0", "sigma", "gamma", "N"),
        "SIR with an exposed stage (Molnár et al. 2021, eq. 3)",
    ),
    "sihrd": Entry(
        _epidemic(
            S=f"-{_INFECTION}",
            I=f"{_INFECTION} - (gamma + lambda + mu) * I",
            H="lambda * I - nu * H",
            R="gamma * I + nu * H",
            D="mu * I",
        ),
        ("beta0", "gamma", "lambda", "nu", "mu", "N"),
        "SIR with hospital and deaths (Molnár et al. 2021, eq. 4)",
    ),
    "bivirus": Entry(
        lambda parameters: FlowGraph.bivirus(parameters).model,
        ("beta1", "beta2", "sigma1", "sigma2", "sigma3", "gamma1", "gamma2", "eta1", "eta2", "delta"),
        "SEIQRS with two viruses and six inputs (Butler and Paré, eq. 7)",
        time_unit="",
        state_unit="share",
    ),
    "testing": Entry(
        _testing,
        ("alpha1", "alpha2", "gamma", "sigma", "kappa", "beta_min", "beta_max"),
        "two groups, tested slowly and fast (Mestres and Cortés 2022, eq. 4)",
        state_unit="share",
    ),
}


def catalogue(name: str, parameters: Mapping[str, float]) -> Model:
    """An epidemic model by its name.

    Parameters
    ----------
    name : str
        One of `sir`, `seir`, `sihrd`, `bivirus` and `testing`.
    parameters : mapping
        A value for each of its parameters, which `ddecbf list` names.

    Returns
    -------
    Model

    Raises
    ------
    InputError
        If the name is unknown, or a parameter is missing or negative.

    Examples
    --------
    >>> import ddecbf
    >>> model = ddecbf.catalogue("sir", {"beta0": 0.33, "gamma": 0.2, "N": 33e6})
    >>> model.equations["I"]
    'beta0 * (1 - u) * S * I / N - gamma * I'
    """
    entry = CATALOGUE[checks.choice(name, CATALOGUE, "model.name", "model")]
    parameters = checks.table(parameters, "model.parameters", checks.number)
    for needed in entry.parameters:
        if needed not in parameters:
            # A stray name beside a missing one is most likely its misspelling.
            checks.exactly(parameters, entry.parameters, "model.parameters", "parameter")
        checks.non_negative(parameters[needed], f"model.parameters.{needed}")
    if "N" in entry.parameters:
        checks.positive(parameters["N"], "model.parameters.N")
    return entry.build(parameters)


def catalogue_name(model: Model) -> str | None:
    """The name under which the catalogue holds these equations and inputs, if it does."""
    return _catalogue_name(model, model.states)


@functools.lru_cache(maxsize=64)
def _catalogue_name(model: Model, states: tuple[str, ...]) -> str | None:
    """Models are equal in any order of their states, so that order is a key too."""
    for name, entry in CATALOGUE.items():
        if all(model.parameters.get(needed, -1) >= 0 for needed in entry.parameters):
            try:
                known = catalogue(name, model.parameters)
            except InputError:
                continue
            if known == model and known.states == states:
                return name
    return None
