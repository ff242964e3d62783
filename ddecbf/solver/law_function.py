"""The compiled law as a plain function, for an analysis that has no run."""

from collections.abc import Callable

from ..checks import Array
from ..scenario.scenario import Scenario
from .runtime import Runtime


def law_function(scenario: Scenario) -> Callable[[Array], Array]:
    """The map from the states and delayed states to the inputs, at t = 0 and the believed parameters."""
    runtime = Runtime(scenario)
    structure = runtime.loop.structure
    read = [structure.dynamics.variables.index(name) for name in structure.variables]
    return lambda variables: runtime.law(0.0, variables[None, read], believed=True)[0][0]
