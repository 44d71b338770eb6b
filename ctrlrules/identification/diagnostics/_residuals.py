"""What the residuals say: which rows are faults, and how noisy the sensor is."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..._support import Array
from ...logs import Log


def robust_spread(values: Array) -> float:
    """The standard deviation, from the median deviation."""
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))


def runs(marked: Array) -> Array:
    """For each run of marked rows, its first row and the one after its last."""
    return np.flatnonzero(np.diff(np.concatenate([[0], marked, [0]]))).reshape(-1, 2)


def lone_spikes(output: Array) -> Array:
    """The rows that lie far from their neighbours."""
    smooth = ndimage.median_filter(output, 7, mode="mirror")
    output_range = np.subtract(*np.percentile(smooth, [95, 5])) or np.ptp(smooth)
    # At either end the median lags a steep response, so a fault must also outrun the local pace.
    pace = ndimage.median_filter(np.abs(np.diff(output, append=output[-2])), 9, mode="mirror")
    least = max(8 * robust_spread(np.diff(output)), output_range / 4)
    bad = np.abs(output - smooth) > np.maximum(least, 6 * pace)
    return bad if output_range and bad.mean() < 0.1 else np.zeros_like(bad)


def _dropouts(u: Array, y: Array) -> Array:
    """The rows in which the output has jumped away and not yet back, though the input has not."""
    steps, bad = np.diff(y), np.zeros(y.size, dtype=bool)
    sizes = np.abs(steps)
    around = ndimage.maximum_filter(sizes, footprint=[1, 1, 0, 1, 1], mode="constant")
    jumps = np.flatnonzero(sizes > np.maximum(np.ptp(y) / 4, 4 * around))
    moves = np.flatnonzero(np.abs(np.diff(u)) > np.ptp(u) / 4)
    for away, back in itertools.pairwise(jumps):
        caused = (np.abs(np.diff(moves) - (back - away)) <= 2).any()
        if steps[away] * steps[back] < 0 and not (caused or bad[away]):
            bad[away + 1 : back + 1] = True
    if jumps.size and np.median(sizes):  # at either end, a live signal that is frozen
        # A log with no noise is flat too, until it answers the input.
        bad[: jumps[0] + 1] |= not (sizes[: jumps[0]].any() or (moves <= jumps[0]).any())
        bad[jumps[-1] + 1 :] |= not sizes[jumps[-1] + 1 :].any()
    return bad if bad.mean() < 0.3 else np.zeros_like(bad)


def first_faults(logs: Sequence[Log]) -> Array:
    """The faults of one output before there is a model. A jump that any input explains is none."""
    output = logs[0].output
    bad = lone_spikes(output)
    bad[~bad] = np.all([_dropouts(log.input[~bad], output[~bad]) for log in logs], axis=0)
    return bad


def faults(residual: Array, output: Array) -> Array:
    """Spikes and dropouts: runs of large residuals that begin or end with a jump in the output.

    A model of the wrong form leaves large residuals too, but they come and go smoothly.
    """
    centred, steps = residual - np.median(residual), np.abs(np.diff(output))
    output_range = np.subtract(*np.percentile(output - residual, [99, 1]))
    quantum = steps[steps > 0].min(initial=np.inf) if np.mean(steps == 0) > 0.2 else 0.0
    floor = max(
        0.01 * output_range, min(2.5 * quantum, 0.25 * output_range), 1.5 * resolution(output)
    )
    large = np.abs(centred) > max(5 * robust_spread(centred), floor)
    bad = np.zeros(residual.size, dtype=bool)
    # The jump must be in the output itself, and must not be one that the model follows.
    jumps = np.concatenate([[0], np.minimum(steps, np.abs(np.diff(residual))), [0]])
    for first, after in runs(large):
        size = np.abs(centred[first:after])
        bad[first:after] = max(jumps[first], jumps[after]) > 0.6 * np.median(size)
    return bad if bad.mean() < 0.3 else np.zeros_like(bad)


def resolution(output: Array) -> float:
    """The sensor's smallest step, if the output is rounded to one; else zero."""
    steps = np.abs(np.diff(output))
    gaps = np.diff(np.unique(output))
    if np.mean(steps == 0) < 0.05 or gaps.size < 2:
        return 0.0
    count = float(np.percentile(gaps, 25))
    return count if np.median(np.abs(gaps / count - np.round(gaps / count))) < 0.1 else 0.0


def sensor_noise(residual: Array, output: Array, rows_of_delay: float) -> float:
    """The standard deviation of what changes too fast for any controller to act on.

    Second differences remove a load, and taking them about a delay apart counts filtered noise in
    full. Rounding counts as uniform noise, also where the output rests on one count.
    """
    apart = int(np.clip(rows_of_delay / 2, 1, max(residual.size // 30, 1)))
    bends = np.abs(residual[2 * apart :] - 2 * residual[apart:-apart] + residual[: -2 * apart])
    # The few rows where the model misses a step are not noise.
    bends = np.minimum(bends, 2 * np.percentile(bends, 90))
    return max(math.sqrt(np.mean(bends**2) / 6), resolution(output) / math.sqrt(12))


def slow_part(residual: Array) -> float:
    """The standard deviation of the residual, without its white noise."""
    return math.sqrt(max(residual.var() - np.mean(np.diff(residual) ** 2) / 2, 0.0))
