"""The absolute tolerance of each state, and what a solution shows to be wrong with it.

It is rtol times a threshold. Above that, the error is relative: to the state's size, or to 30 times its span
if that is less.
"""

import functools

import numpy as np

from ..checks import Array, Indices
from ..kernel import HIGHEST, LOWEST, RELATIVE, SCALE_WIDTH, SHARE, SIGN, SUNK_STEPS, THRESHOLD, constant
from ..model.algebra import names_in
from ..model.dynamics import Dynamics
from ..model.tape import evaluate
from ..scenario.signs import invariant_signs, signs_of
from .runtime import Runtime
from .solution import Solution

MOST_SPANS = constant("MOST_SPANS")
# The threshold is this share of a state's size. The error of a prediction reaches some states however small
# they are, so those get a higher one.
_SHARE = 1e-6
_NOISY_SHARE = 1e-3
# The integral of an input has this share of its range times the horizon as its threshold.
_SHARE_OF_INTEGRAL = 0.01
_SMALLEST_THRESHOLD = 1e-280
# A threshold is too high if the state never gets this many times above it.
_CLEAR_OF_THRESHOLD = 10
# It is lowered if that gains this factor.
_WORTH_LOWERING = 30
# A state that is sunk for fewer steps than this may only be passing through zero.
_STEPS_OF_A_DIP = 8
# The sunk states are probed at this many times, and at fewer if there are many such states.
_PROBED_TIMES = 128
_MOST_PROBES = 2048


def first_scales(runtime: Runtime, state: list[float]) -> Array:
    """From the state at the start. One that starts at zero borrows the least size of the others."""
    loop, scenario = runtime.loop, runtime.scenario
    shares = _shares(loop.structure.plant, bool(loop.lookback))
    least = min(filter(None, map(abs, state)), default=1.0)
    thresholds = [
        max(share * (abs(value) or least), _SMALLEST_THRESHOLD)
        for share, value in zip(shares, state, strict=True)
    ]
    for name in scenario.model.inputs:
        width = loop.plant[f"high.{name}"] - loop.plant[f"low.{name}"]
        thresholds.append(_SHARE_OF_INTEGRAL * (width if 0 < width < np.inf else 1.0) * scenario.horizon)
    scales = np.zeros((len(thresholds), SCALE_WIDTH))
    scales[:, THRESHOLD], scales[: len(state), SHARE] = thresholds, shares
    return scales


@functools.lru_cache(maxsize=256)
def _shares(dynamics: Dynamics, predicted: bool) -> tuple[float, ...]:
    """A state is noisy if a predicted input drives it with a gain that does not shrink with any state."""
    if not predicted:
        return (_SHARE,) * len(dynamics.states)
    return tuple(_NOISY_SHARE if additive else _SHARE for additive in dynamics.has_additive_input)


def sizes_and_thresholds(scales: Array) -> tuple[Array, Array]:
    """The largest size that the error of each value was relative to, and its threshold in the end."""
    span = scales[:, HIGHEST] - scales[:, LOWEST]
    largest = np.maximum(scales[:, HIGHEST], -scales[:, LOWEST])
    return np.minimum(largest, MOST_SPANS * span), scales[:, THRESHOLD] + scales[:, SHARE] * span


def sizes_and_thresholds_at(solution: Solution, state: int, times: Array) -> tuple[Array, Array]:
    """The same for one state, as they stood at these times. What it does later has no part in them."""
    path, scale = solution.states[:, state], solution.scales[state]
    places = np.minimum(solution.times.searchsorted(times), len(path) - 1)
    lowest, highest = np.minimum.accumulate(path)[places], np.maximum.accumulate(path)[places]
    sizes = np.minimum(np.maximum(highest, -lowest), MOST_SPANS * (highest - lowest))
    return sizes, scale[THRESHOLD] + scale[SHARE] * (highest - lowest)


def better_scales(solution: Solution) -> Array | None:
    """The scales for another pass, or None if the solution shows nothing wrong with its own."""
    count = solution.states.shape[1]
    too_high, sunk = [], []
    for index, scale in enumerate(solution.scales[:count].tolist()):
        lowest, highest = scale[LOWEST], scale[HIGHEST]
        size = min(max(highest, -lowest), MOST_SPANS * (highest - lowest))
        if 0 < size < _CLEAR_OF_THRESHOLD * scale[THRESHOLD]:
            too_high.append(index)
        elif scale[SUNK_STEPS] and not scale[RELATIVE]:
            sunk.append(index)
    if not too_high and not sunk:
        return None

    scales = solution.resolution.scales.copy()
    with np.errstate(all="ignore"):
        for index in too_high:
            scales[index, THRESHOLD] = _lowered_threshold(solution, index)
        if sunk:
            scales[_depended_on(solution, np.array(sunk)), RELATIVE] = 1
    changed = (scales != solution.resolution.scales).any()

    # The solver's error can give a state the wrong sign only where it is that small.
    seen = solution.scales[:count]
    crossed = np.minimum(-seen[:, LOWEST], seen[:, HIGHEST]) > 0
    suspect = (
        changed
        or not solution.finished
        or any(crossed[index] or seen[index, SUNK_STEPS] > _STEPS_OF_A_DIP for index in sunk)
    )
    if suspect and not scales[:, SIGN].any():
        past = solution.states[solution.times <= solution.runtime.scenario.history.start]
        scales[:count, SIGN] = signs = _kept_signs(solution.runtime, past)
        changed = changed or signs[sunk].any()
    return scales if changed else None


def _kept_signs(runtime: Runtime, past: Array) -> Array:
    """For each state: 1 if it cannot turn negative, -1 if it cannot turn positive, else 0.

    `past` holds rows of the states up to `history.start`.
    """
    loop = runtime.loop
    ranges = []
    for place, name in enumerate(loop.structure.dynamics.inputs):
        ends = [
            numbers[f"{end}.{name}"] for numbers in (loop.plant, loop.believed) for end in ("low", "high")
        ]
        ends += runtime.commands[:, 1 + place].tolist()
        ranges.append((min(ends), max(ends)) if loop.structure.pushes[place] == 0 else (-np.inf, np.inf))
    span = runtime.scenario.history.start, runtime.scenario.horizon
    signs = [
        invariant_signs(
            dynamics,
            tuple((name, (value, value)) for name, value in numbers.items()),
            signs_of(past),
            tuple(ranges),
            span,
        )
        for dynamics, numbers in (
            (loop.structure.plant, loop.plant),
            (loop.structure.dynamics, loop.believed),
        )
    ]
    return np.where(np.equal(signs[0], signs[1]), signs[0], 0.0)


def _lowered_threshold(solution: Solution, index: int) -> float:
    scale = solution.scales[index]
    size = sizes_and_thresholds(scale[None])[0][0]
    # A state may stay small only because an input cancels its drift. It then keeps the noise of that input.
    noise = (
        _SHARE * _largest_drive(solution, index) * solution.times[-1] if scale[SHARE] == _NOISY_SHARE else 0
    )
    threshold = max(scale[SHARE] * size, 10 * noise, _SMALLEST_THRESHOLD)
    return float(threshold if _WORTH_LOWERING * threshold < scale[THRESHOLD] else scale[THRESHOLD])


def _largest_drive(solution: Solution, index: int) -> float:
    """The largest rate that the inputs give a noisy state."""
    loop, times = solution.runtime.loop, solution.times
    dynamics = loop.structure.plant
    first_command = 1 + len(solution.scales) + len(dynamics.states)
    drives = [0.0]
    for place, gain in enumerate(dynamics.gains[index]):
        if set(dynamics.variables).isdisjoint(names_in(gain)):
            rates = evaluate(gain, {**loop.plant, "t": times}) * solution.anchors[:, first_command + place]
            drives.append(np.nan_to_num(abs(rates)).max())
    return float(max(drives))


def _depended_on(solution: Solution, sunk: Indices) -> Indices:
    """Those of the sunk states whose digits matter.

    An epidemic that all but dies out can come back, and when it does depends on the digits of a tiny
    number. So does the ratio of two states that decay.
    """
    sizes, thresholds = sizes_and_thresholds(solution.scales)
    values = abs(solution.states[:, sunk])  # (anchors, sunk states)
    below = values < thresholds[sunk]
    quiet = solution.scales[sunk, SHARE] == _SHARE

    large = values > _CLEAR_OF_THRESHOLD * thresholds[sunk]
    between_large = np.logical_or.accumulate(large) & np.logical_or.accumulate(large[::-1])[::-1]
    returns = quiet & ((below & between_large & (values > 0)).sum(axis=0) > _STEPS_OF_A_DIP)

    # Probe at even times within the steps at whose end some state is sunk.
    lengths = np.diff(solution.times) * (
        below[1:].any(axis=1) & (solution.times[1:] > solution.runtime.scenario.history.start)
    )
    elapsed, count = np.cumsum(lengths), max(min(_PROBED_TIMES, _MOST_PROBES // len(sunk)), 4)
    places = 1 + elapsed.searchsorted(np.linspace(0, elapsed[-1], count + 1)[1:])
    duration, rtol = elapsed[-1] / count, solution.resolution.rtol
    # Each state is moved by the error that its threshold allows, and away from zero.
    nudges = rtol * thresholds[sunk] * np.where(quiet, 1, _SHARE / _NOISY_SHARE)
    nudges *= np.where(solution.scales[sunk, HIGHEST] >= -solution.scales[sunk, LOWEST], 1, -1)
    changes = solution.probe(solution.times[places], sunk, nudges)
    changes = np.where(below[places][:, :, None], changes, 0)  # (times, sunk states, rates and each h)

    states = solution.states.shape[1]
    effects = duration * abs(changes[:, :, :states]).sum(axis=0)
    effects[np.arange(len(sunk)), sunk] = 0
    moves_a_state = ~(effects <= rtol * (sizes + thresholds)[:states]).all(axis=1)
    # A limit may lie below the threshold, so an h is set against its own value.
    times, law = solution.times[places], solution.runtime.law
    h = law(times, _with_present_lags(solution, places))[1][:, None]
    h_at_zero = law(times, _with_present_lags(solution, places, zeroed=sunk))[1][:, None]
    moves_an_h = (abs(changes[:, :, states:]) > _CLEAR_OF_THRESHOLD * rtol * abs(h)) & (h_at_zero != 0)

    # Of the rates of the states that are sunk at each time, in those states: (times, sunk, sunk).
    jacobians = changes[:, :, sunk] / nudges[:, None] * below[places][:, None, :]
    grows = _growth(jacobians) * duration > 1
    return np.asarray(sunk[returns | moves_a_state | (quiet & (moves_an_h.any(axis=(0, 2)) | grows))])


def _with_present_lags(solution: Solution, places: Indices, zeroed: Indices | None = None) -> Array:
    """Rows of `Structure.variables` at these anchors, in which each delayed state has its present value."""
    structure, states = solution.runtime.loop.structure, solution.states[places]
    if zeroed is not None:
        states[:, zeroed] = 0
    if not structure.dynamics.derived_lags:
        return states[:, structure.state_places]
    values = structure.at_rest(
        dict(zip(structure.dynamics.states, states.T, strict=True)), solution.runtime.loop.plant
    )
    return np.column_stack([values[name] for name in structure.variables])


def _growth(jacobians: Array) -> float:
    """The sum over a stack of matrices of the fastest rate at which each lets a solution grow."""
    if not np.isfinite(jacobians).all():
        return np.inf
    return float(np.maximum(np.linalg.eigvals(jacobians).real.max(axis=1), 0).sum())
