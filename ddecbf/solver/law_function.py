"""The compiled law as a plain function, for an analysis that has no run."""

from collections.abc import Callable

import numpy as np

from ..checks import Array
from ..scenario.scenario import Scenario
from .runtime import Runtime


def law_function(scenario: Scenario) -> Callable[[Array], Array]:
    """The map from the states and delayed states to the inputs, at t = 0 and the believed parameters."""
    states, inputs = len(scenario.model.states), len(scenario.model.inputs)
    runtime = Runtime(scenario, np.ones(states), 2)

    def law(variables: Array) -> Array:
        results = np.empty(inputs + len(scenario.barriers))
        runtime.checked("loop_law", runtime.believed, np.append(0.0, variables), 1, results)
        return results[:inputs]

    return law
