"""From a scenario to an integrator of jitcdde."""

from typing import Any

import numpy as np
import symengine

from .. import checks
from ..compile.time_terms import Knots
from ..control.distribution import Distribution
from ..control.kinds import Assumed
from ..errors import InputError
from ..kernel import BreakpointKind
from ..model.algebra import holds_any, jumping_terms, names_in
from ..model.parser import TIME
from ..scenario.loop import loop_of
from ..scenario.scenario import Scenario, check_scenario
from ..solver.knots import history_knots
from ..solver.runtime import Runtime
from ..solver.simulate import simulate
from ..solver.trajectory import replay_of
from .callback import Callback
from .equations import Equations, has_closed_form

# A jump is spread over this share of the run, which is well above the rounding of its time.
_WIDTH = 1e-12
# In such widths. The area of a thinner pulse would be wrong by more than about 1e-5.
_THINNEST_PULSE = 5e4
# An error is absolute below this share of the smallest state, or the second where a prediction adds noise.
_SHARE, _NOISY_SHARE = 1e-9, 1e-3
_MOST_NODES, _MOST_EXPONENTS = 1024, 100
# jitcdde sorts its helpers by recursion.
_MOST_HELPERS = 800
_INPUT = symengine.Function("controller_input")


def to_jitcdde(scenario: Scenario, *, n_lyap: int = 0) -> Any:
    """The closed loop as an integrator of jitcdde, at t = 0 and with its past set.

    A law with a closed form is symbolic. A predictor or a QP is a callback.

    Parameters
    ----------
    scenario : Scenario
        The loop.
    n_lyap : int
        How many Lyapunov exponents to compute. With any, the result is a `jitcdde.jitcdde_lyap`.

    Returns
    -------
    jitcdde.jitcdde
        Its first components are the states, in the order of the model.

    Raises
    ------
    InputError
        If jitcdde cannot express the loop, or differentiate it for `n_lyap`. The message names the key.
    SolverError
        If the compiler fails, or the plant cannot be solved up to t = 0.

    Examples
    --------
    >>> import ddecbf
    >>> dde = ddecbf.to_jitcdde(ddecbf.load("sir-us"))
    >>> susceptible, infected, recovered = dde.integrate(150)
    >>> print(f"{infected:.4g}")
    1.95e+05
    """
    from .integrator import Integrator, LyapunovIntegrator

    _check_expressible(check_scenario(scenario), checks.whole(n_lyap, "n_lyap", 0, _MOST_EXPONENTS))
    runtime, nodes, start = Runtime(scenario), _nodes(scenario), scenario.history.start
    knots = history_knots(runtime, scenario.solver.rtol, nodes)
    width = _WIDTH * (scenario.horizon - start)
    breakpoints = _breakpoints(runtime, width)
    constant_past = all(isinstance(past, float) for past in scenario.history.state.values())
    equations = Equations(scenario, -np.finfo(float).max / 2 if constant_past else knots[0][0] - width, nodes)
    rates, callback = _closed_loop(equations, runtime, breakpoints, width)

    varying = not all(delay.is_Number for delay in equations.delays)
    longest_step = scenario.solver.max_step or scenario.horizon / 100
    delays = [] if varying else sorted(map(float, equations.delays))
    options: dict[str, Any] = {"verbose": False, "automatic_anchor_helpers": False}
    if n_lyap:
        if varying:
            raise InputError(
                "n_lyap: jitcdde_lyap needs constant delays, in the model and in delay.measurement."
            )
        if not delays:
            checks.whole(n_lyap, "n_lyap", 0, len(rates))
        # jitcdde_lyap would pass any rate but a plain symbol through SymPy, which is slow and rounds numbers.
        rates = [equations.bind(rate) for rate in rates]
        # Without a delay, it still needs a stretch of the past on which to measure the tangent vectors.
        options |= {"n_lyap": n_lyap, "simplify": False, "delays": [0, *(delays or [longest_step])]}
    else:
        # Twice the longest delay covers a delayed state of an old report, so `History` can use what is kept.
        kept = scenario.horizon - knots[0][0] if varying else 2 * max(delays, default=longest_step)
        options |= {"max_delay": kept, "delays": None if varying else [0, *delays]}
    if callback:
        options["callback_functions"] = [(_INPUT, callback, 2 + len(runtime.loop.structure.variables))]
    helpers = [(symbol, value) for value, symbol in equations.helpers.items()]
    if len(helpers) > _MOST_HELPERS:
        raise InputError(f"model: jitcdde cannot sort the {len(helpers):,} helpers of this loop.")
    dde = (LyapunovIntegrator if n_lyap else Integrator)(rates, helpers=helpers, **options)

    reads_time = any("t" in names_in(each) for each in runtime.loop.structure.expressions)
    dde.end = scenario.horizon if varying or reads_time else np.inf
    dde.breakpoints, dde.width, dde.steps_left = breakpoints, width, scenario.solver.max_steps
    dde.shortest_delay = width if varying else max(min(delays, default=np.inf), width)
    dde.lowest = dde.highest = knots[1][-1]
    dde.settings = {"first_step": longest_step / 100, "min_step": width / 100, "max_step": longest_step}
    dde.settings |= _tolerances(scenario, knots[1][-1].tolist())
    dde.follows_decay = not any(scenario.model.dynamics.has_additive_input)
    dde.callback = callback
    if callback:
        callback.dde = dde
    dde.add_past_points(_anchors(knots, width, dde.n, bool(n_lyap)))
    dde.compile_C()
    dde.set_integration_parameters()
    # The start is a breakpoint, so the first step is blind, and ends with the slope of the equations.
    dde.initial_discontinuities_handled = True
    if start:
        dde.integrate(0.0)
        dde.get_state()
    return dde


def _check_expressible(scenario: Scenario, n_lyap: int) -> None:
    loop = loop_of(scenario)
    structure, kind, controlled = loop.structure, loop.predictor, bool(scenario.model.inputs)
    predicts, solves_qp = controlled and loop.lookback, not has_closed_form(loop)
    unknown_kind = kind.robust or {kind.before_control, kind.under_control} - {Assumed.COMMAND, Assumed.LAW}
    unforeseen = any(structure.as_foreseen(term, TIME + 1) != term for term in structure.law.terms)
    moving = set(structure.dynamics.variables)
    jumps = [term for each in structure.expressions for term in jumping_terms(each)]
    for applies, key, what in (
        (scenario.outputs, "outputs", "express an estimator"),
        (loop.input_delays.are_uneven, "delay.input", "express input delays that differ or vary"),
        (structure.dynamics.windows, "integral", "express an integral over the past"),
        (
            any(structure.lag_depths.values()),
            "model.equations",
            "be given a delay that reads a delayed state",
        ),
        (
            any(holds_any(rate, structure.plant.past_rates) for rate in structure.plant.rates),
            "model.equations",
            "be given a delayed rate, as it does not land on the jumps that this repeats",
        ),
        (scenario.model.events, "model.events", "express events"),
        (controlled and scenario.controller.period, "controller.period", "express sampled-data control"),
        (unknown_kind, "predictor.kind", f"express the {kind.words}"),
        (predicts and loop.lags, "predictor.kind", "express a prediction of delayed states"),
        (solves_qp and unforeseen, "predictor.unforeseen", "hide the future from a QP"),
        (n_lyap and predicts, "n_lyap", "differentiate a predictor (predictor.kind)"),
        (n_lyap and not structure.law.is_affine, "n_lyap", "differentiate a filter that is not affine"),
        (n_lyap and solves_qp, "n_lyap", "differentiate a QP (coupled inputs, or controller.relaxation)"),
        (
            n_lyap and structure.dynamics.past_rates,
            "n_lyap",
            "differentiate the past rate that barriers read",
        ),
        (n_lyap and any(moving & {*names_in(term)} for term in jumps), "n_lyap", "differentiate a jump"),
    ):
        if applies:
            raise InputError(f"{key}: jitcdde cannot {what}.")


def _nodes(scenario: Scenario) -> int:
    """Of the quadrature of a distributed delay. Only a run shows how many meet `solver.quadrature_rtol`."""
    if not any(isinstance(latency, Distribution) for latency in loop_of(scenario).latencies):
        return 2
    nodes = replay_of(simulate(scenario)).solution.resolution.nodes
    if nodes > _MOST_NODES:
        raise InputError(
            f"delay.measurement: jitcdde cannot take {nodes:,} nodes; raise solver.quadrature_rtol."
        )
    return nodes


def _breakpoints(runtime: Runtime, width: float) -> list[float]:
    in_time, kinds = runtime.controller.breakpoints.T
    jumps = in_time[kinds == BreakpointKind.JUMP]
    gaps = np.diff(jumps)
    thin = (gaps > 8 * np.spacing(abs(jumps[1:]))) & (gaps < _THINNEST_PULSE * width)
    if thin.any():
        raise InputError(
            f"horizon: jitcdde cannot resolve the pulse at t = {jumps[1:][thin][0]:g} in so long a run."
        )
    times = np.concatenate([runtime.breakpoints[:, 0], in_time, runtime.commands[1:, 0]])
    return sorted({0.0, np.inf, *times[abs(times) > 2 * width].tolist()})


def _tolerances(scenario: Scenario, state: list[float]) -> dict[str, float]:
    noisy = loop_of(scenario).lookback and any(scenario.model.dynamics.has_additive_input)
    smallest = min([1.0, *filter(None, map(abs, state))])
    rtol = scenario.solver.rtol
    return {"rtol": rtol, "atol": rtol * smallest * (_NOISY_SHARE if noisy else _SHARE)}


def _closed_loop(
    equations: Equations, runtime: Runtime, breakpoints: list[float], width: float
) -> tuple[list[Any], Callback | None]:
    loop, t, onset = runtime.loop, equations.t, runtime.loop.onset
    count, early = len(loop.structure.dynamics.inputs), runtime.commands.tolist()
    if not count:
        return equations.rates(early, []), None
    seen = equations.seen()
    if has_closed_form(loop) and not loop.lookback:
        inputs = equations.law({**seen, "t": t - (onset - loop.assumed_input_delay)}, t - onset)
        return equations.rates(early, inputs), None
    callback = Callback(runtime, breakpoints, width)
    calls = [_INPUT(place, t, *(seen[name] for name in loop.structure.variables)) for place in range(count)]
    inputs = [equations.bind(symengine.Piecewise((call, t >= onset), (0, True))) for call in calls]
    return equations.rates(early, inputs) + (inputs if callback.remembers else []), callback


def _anchors(knots: Knots, width: float, count: int, tangents: bool) -> list[Any]:
    """With `count` components. After the states come tangent vectors, or else integrals of the inputs."""
    times, values, slopes = knots
    # Anchors need distinct times. Each jump moves a little back, with no time left between its two sides.
    moved, jumps = times.copy(), np.flatnonzero(np.diff(times) == 0)
    moved[jumps + 1] -= width / 3
    moved[jumps] = np.nextafter(moved[jumps + 1], -np.inf)
    if moved[-1] < times[-1]:
        moved, values, slopes = (
            np.append(moved, times[-1]),
            *(np.vstack([x, x[-1]]) for x in (values, slopes)),
        )
    # jitcdde's own tangent vectors are noise, and differ from run to run.
    phases, turns = np.random.default_rng(0).uniform(0, 2 * np.pi, (2, count - values.shape[1]))
    frequencies = turns / (times[-1] - times[0])
    angles = phases + frequencies * moved[:, None]
    values = np.hstack([values, tangents * np.cos(angles)])
    slopes = np.hstack([slopes, tangents * -frequencies * np.sin(angles)])
    return list(zip(moved.tolist(), values, slopes, strict=True))
