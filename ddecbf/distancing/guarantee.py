"""Lemma 5.1 and Proposition 5.2 of Mestres and Cortés (2022), for the bundled scenario `testing`."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from ..analysis.verdict import verdict
from ..errors import InputError
from ..model.catalogue import catalogue_name
from ..scenario.loop import loop_of
from ..scenario.reader import bundled, load
from ..scenario.scenario import Scenario
from ..solver.trajectory import Trajectory, replay_of
from .vector_sir import VectorSIR


@dataclass(frozen=True)
class DistancingGuarantee:
    """What `distancing_guarantee` finds.

    Under its premises, Proposition 5.2 gives s >= s_th and i <= i_th + K delta.

    Attributes
    ----------
    lemma_bound : float
        The largest beta_min that Lemma 5.1 allows.
    lemma_holds : bool
        Whether alpha2 > alpha1, and beta_min is at most `lemma_bound`.
    final_size_range : (float, float)
        Where s ends under beta_max and under beta_min. The policy stays feasible for any s_th up to the
        second.
    overshoot : float or None
        K delta, from rates of change proved for all states. It is None if a premise fails.
    overshoot_on_run : float or None
        The same, from rates evaluated along the run.
    reason : str or None
        The premise that fails, if one does.
    payoff : float
        The integral of beta_e.

    Examples
    --------
    >>> import ddecbf
    >>> found = ddecbf.distancing_guarantee(ddecbf.simulate(ddecbf.load("testing")))
    >>> found.lemma_holds, found.reason
    (True, None)
    """

    lemma_bound: float
    lemma_holds: bool
    final_size_range: tuple[float, float]
    overshoot: float | None
    overshoot_on_run: float | None
    reason: str | None
    payoff: float


def _check_algorithm(scenario: Scenario) -> None:
    original, rates = load(bundled()["testing"]), scenario.model.parameters
    controller = dataclasses.replace(scenario.controller, period=original.controller.period, parameters={})
    barrier = scenario.barriers.get("i")
    if not (
        catalogue_name(scenario.model) == "testing"
        and controller == original.controller
        and not scenario.outputs
        and barrier
        and dataclasses.replace(barrier, alpha=original.barriers["i"].alpha) == original.barriers["i"]
        and not any(other.enforce for name, other in scenario.barriers.items() if name != "i")
    ):
        raise InputError("run: expected one of the scenario `testing`, with only its numbers changed.")
    if barrier.alpha != (rates["gamma"], rates["alpha1"]):
        raise InputError("barriers.i.alpha: Algorithm 1 needs the gains [gamma, alpha1].")


def distancing_guarantee(run: Trajectory) -> DistancingGuarantee:
    """What Mestres and Cortés guarantee for a run of their Algorithm 1: `testing`, with any numbers.

    Parameters
    ----------
    run : Trajectory
        From `simulate`.

    Returns
    -------
    DistancingGuarantee

    Raises
    ------
    InputError
        If the run is of another scenario, or the barrier's gains are not gamma and alpha1.

    Examples
    --------
    >>> import ddecbf
    >>> found = ddecbf.distancing_guarantee(ddecbf.simulate(ddecbf.load("testing")))
    >>> print(f"{found.payoff:.3g}", found.overshoot_on_run <= found.overshoot)
    43.4 True
    """
    replay, scenario = replay_of(run), run.scenario
    _check_algorithm(scenario)
    rates, found, start = scenario.model.parameters, verdict(run), run(0.0)
    alpha1, alpha2, gamma, sigma, kappa = (rates[k] for k in ("alpha1", "alpha2", "gamma", "sigma", "kappa"))
    detection = alpha1 * sigma + alpha2 * (1 - sigma)
    bound = alpha1 * gamma * rates["i_th"] / ((1 + kappa) * detection)
    lemma = alpha2 > alpha1 and rates["beta_min"] <= bound
    low, high = (
        VectorSIR.heterogeneous_testing(rates, beta).final_state(start)["s"] if beta else float(start["s"])
        for beta in (rates["beta_max"], rates["beta_min"])
    )
    late = (
        scenario.delay.measurement != 0 or loop_of(scenario).input_delays.longest or scenario.predictor.delay
    )
    disturbed = (
        scenario.controller.parameters or scenario.disturbance.input or scenario.disturbance.measurement
    )
    premises = {
        "Lemma 5.1 does not hold": lemma,
        "s_th cannot be kept even at beta_min": rates["s_th"] <= high,
        "the state at t = 0 fails an initial condition": not found.barriers["i"].initial_shortfall,
        "the shares sum to more than 1": math.fsum(start[name] for name in scenario.model.states) <= 1 + 1e-6,
        "the proposition assumes no delay and no disturbance; issf covers those": not (late or disturbed),
    }
    if reason := next((text for text, holds in premises.items() if not holds), None):
        return DistancingGuarantee(bound, lemma, (low, high), None, None, reason, found.cost)

    def overshoot(of_e1: float, of_e2: float, of_i: float) -> float:
        drift = alpha2 * (alpha2 - alpha1) * of_e2 + rates["beta_max"] * detection * (
            kappa * of_i + of_e1 + of_e2
        )
        return drift / (alpha1 * gamma) * (scenario.controller.period or 0.0)

    # Each rate is an inflow less an outflow, and s times the infected share is at most a quarter.
    incidence = rates["beta_max"] * max(1, kappa) / 4
    anywhere = max(sigma * incidence, alpha1), max((1 - sigma) * incidence, alpha2), max(alpha2, gamma)
    along = np.array(replay.sups("rate", replay.rows))[1:4].tolist()
    return DistancingGuarantee(
        bound, lemma, (low, high), overshoot(*anywhere), overshoot(*along), None, found.cost
    )
