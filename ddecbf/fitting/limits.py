"""The gains and limits that Ames et al. (2020) give a fitted model."""

from collections.abc import Mapping
from typing import Any

from ..analysis.verdict import verdict
from ..scenario.scenario import Scenario
from ..solver.simulate import simulate


def leaving_rate(parameters: Mapping[str, Any]) -> Any:
    """The rate at which people leave I, from numbers or from arrays of them."""
    return sum(parameters.get(name, 0.0) for name in ("gamma", "lambda", "mu"))


def with_limits(scenario: Scenario) -> Scenario:
    """Appendix H. H, or else I, must not exceed its last fitted value, nor D three times its present one.

    A limit that fails an initial condition (eqs. 37 and 38) is raised to the least one that meets it.
    """
    parameters = scenario.model.parameters
    gain = leaving_rate(parameters) / 10
    brief = {"horizon": 1e-3, "solver.rtol": 1e-9}
    run = simulate(scenario.override(brief))
    last, present = run(-scenario.delay.measurement), run(0.0)
    limits = {name: 3 * present[name] if name == "D" else last[name] for name in scenario.barriers}
    gains = {
        f"barriers.{name}.alpha": [gain, parameters["nu"] / 10] if name == "H" else gain for name in limits
    }
    scenario = scenario.override(gains | {f"barriers.{name}.limit": size for name, size in limits.items()})
    found = verdict(simulate(scenario.override(brief))).barriers
    # A little room, so that the solver's error cannot break the condition again.
    raised = {name: (size + found[name].initial_shortfall) * (1 + 2e-5) for name, size in limits.items()}
    return scenario.override({f"barriers.{name}.limit": float(f"{v:.7g}") for name, v in raised.items()})
