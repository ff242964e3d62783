"""One scenario's plant, laid out in memory for the kernel. All its solutions share it."""

import ctypes
import functools
from typing import Any

import numpy as np

from ..checks import Array
from ..compile.watches import watches_of
from ..control.delay import Latency
from ..control.distribution import Distribution, cells, quadrature
from ..kernel import address, plain_structure
from ..live.settings import Settings
from ..scenario.scenario import Scenario
from .breakpoints import breakpoints_of

_NO_DISTRIBUTION = np.zeros(1), np.ones(1)
_Latency, _Setup = plain_structure("Latency"), plain_structure("Setup")


class Runtime:
    """Owns the arrays that do not depend on how finely the scenario is solved."""

    def __init__(self, scenario: Scenario) -> None:
        self.controller = controller = Settings(scenario)
        self.scenario, self.loop, self.kernel = scenario, controller.loop, controller.kernel
        self.commands = controller.commands
        same = self.loop.plant == self.loop.believed
        self.plant = controller.numbers if same else self.kernel.completed(self.loop.plant)
        self._latencies: dict[int, tuple[Any, ...]] = {}
        self._numbers: dict[float, tuple[Array, Array]] = {}
        self._watches = watches = watches_of(self.loop.structure)
        self._setup = _Setup(
            controller=controller.structure,
            numbers=address(self.plant),
            horizon=scenario.horizon,
            earliest=-np.inf,
            all_relaxed=self.loop.structure.law.relaxed and isinstance(scenario.controller.relaxation, float),
            watches=watches.address,
            watch_count=watches.count,
            enclose=watches.enclose,
            **controller.timing,
        )

    def numbers_at(self, rtol: float) -> tuple[Array, Array]:
        """The plant's and the controller's. Each boundary layer follows the tolerance of a solution, so that
        the gap between two solutions shows its effect.
        """
        loop, share = self.loop, rtol / self.scenario.solver.rtol
        widths = {g.layer.width: share * loop.plant[g.layer.width] for g in loop.guards.values() if g.layer}
        if not widths:
            return self.plant, self.controller.numbers
        if rtol not in self._numbers:
            plant, believed = (self.kernel.completed({**n, **widths}) for n in (loop.plant, loop.believed))
            self._numbers.setdefault(rtol, (plant, believed))
        return self._numbers[rtol]

    @functools.cached_property
    def breakpoints(self) -> Array:
        return breakpoints_of(self.controller)

    def new_setup(self, nodes: int = 2) -> Any:
        """`nodes` is the size of the quadrature of each distributed delay."""
        if nodes not in self._latencies:
            laid_out = {latency: _lay_out(latency, nodes) for latency in set(self.loop.latencies)}
            each_state = [laid_out[latency][0] for latency in self.loop.latencies]
            self._latencies.setdefault(nodes, ((_Latency * len(each_state))(*each_state), laid_out))
        setup = _Setup.from_buffer_copy(self._setup)
        setup.latencies = ctypes.addressof(self._latencies[nodes][0])
        return setup

    def law(self, times: Array | float, variables: Array, *, believed: bool = False) -> tuple[Array, Array]:
        """The inputs and each h, at rows of `Structure.variables`."""
        inputs = len(self.scenario.model.inputs)
        results = np.empty((len(variables), inputs + len(self.scenario.barriers)))
        points = np.empty((len(variables), 1 + variables.shape[1]))
        points[:, 0], points[:, 1:] = times, variables
        numbers = self.controller.numbers if believed else self.plant
        setup = self.new_setup()
        # These states may be made up, and a law in Python need not cope. With one, only h is asked for.
        setup.controller.nominal_law = None
        self.kernel.call("evaluate_law", setup, numbers, points, len(points), results)
        return results[:, :inputs], results[:, inputs:]


def _lay_out(latency: Latency, nodes: int) -> tuple[Any, ...]:
    """The structure `Latency`, and then the arrays to which it points."""
    constant = latency if isinstance(latency, float) else 0.0
    table = np.array(latency if isinstance(latency, tuple) else [(0.0, constant)])
    delays, weights = quadrature(latency, nodes) if isinstance(latency, Distribution) else _NO_DISTRIBUTION
    mean = latency.mean if isinstance(latency, Distribution) else 0.0
    arrays = (
        table,
        delays,
        weights,
        cells(latency, len(delays)) if isinstance(latency, Distribution) else delays,
    )
    return _Latency(*map(address, arrays), len(table), len(delays), mean), *arrays
