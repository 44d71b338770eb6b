"""What a loop in automatic shows of its valve: that it sticks, or that the loop cycles.

While a valve sticks, the error stands still, so the controller's integral draws a straight ramp.
A drifting load does that too, but not up and down in turn with the output at rest.
"""

import math

import numpy as np
from scipy import ndimage, signal

from ..._support import TINY, Array
from .. import _thresholds as limit
from ._residuals import robust_spread

# The stretches that are judged have at least this many rows, and each length is this factor longer.
_SHORTEST, _LONGER = 8, 1.4
_MOST_ROWS = 20_000
# All ramps count for no more than this many times those in the rarer direction.
_MOST_ONE_SIDED = 5


def _trends(values: Array, rows: int) -> tuple[Array, Array]:
    """For each stretch of so many rows, the rise of the closest line and the scatter about it."""
    stretches = np.lib.stride_tricks.sliding_window_view(values, rows)[:: rows // 2]
    line = np.linspace(-0.5, 0.5, rows)
    rises = stretches @ line / (line @ line)
    return rises, (stretches - np.outer(rises, line)).std(axis=1)


def stuck_share(
    u: Array, y: Array, least_ramp: float = limit.LEAST_RAMP, both_ways: bool = True
) -> float:
    """The share of the log in which the output stands still, while the input ramps up and down.

    A ramp counts if it travels the share `least_ramp` of the input's range. Without `both_ways`,
    ramps in one direction are enough.
    """
    u, y, rows, found = u[:_MOST_ROWS], y[:_MOST_ROWS], _SHORTEST, 0.0
    noise = robust_spread(np.diff(y)) / math.sqrt(2)
    quiet = max(2 * noise, limit.MOST_SCATTER * np.ptp(y))
    while rows < u.size / 4:
        (ramps, bent), (rises, scatter) = _trends(u, rows), _trends(y, rows)
        is_ramp = np.abs(ramps) > np.maximum(least_ramp * np.ptp(u), limit.STRAIGHT * bent)
        # The standard error of a line's rise is that of one row times the root of 12/rows.
        most = np.maximum(3 * scatter * math.sqrt(12 / rows), limit.AT_REST * np.ptp(y))
        stuck = is_ramp & (np.abs(rises) < most) & (scatter < quiet)
        up, down = (np.mean(stuck & (way * ramps > 0)) for way in (1, -1))
        found = max(
            found, float(min(up + down, _MOST_ONE_SIDED * min(up, down) if both_ways else 1))
        )
        rows = math.ceil(rows * _LONGER)
    return found


def _autocorrelation(values: Array) -> Array:
    centred = values - values.mean()
    products = signal.correlate(centred, centred)[values.size - 1 :]
    return products / max(products[0], TINY)


def rows_of_cycle(u: Array) -> int | None:
    """The period of the input, if it swings regularly for three periods or more."""
    correlation = _autocorrelation(u)[: u.size // 3]
    if not (negative := np.flatnonzero(correlation < -limit.REGULAR_CYCLE)).size:
        return None
    period = negative[0] + int(correlation[negative[0] : 4 * negative[0] + 1].argmax())
    return int(period) if correlation[period] > limit.REGULAR_CYCLE else None


def rows_to_move(y: Array, by_slips: bool) -> float:
    """About how many rows the output takes to move, by its steepest move or else by its memory."""
    if not by_slips:
        return float(np.argmax(_autocorrelation(y) < 1 / math.e))
    smooth = ndimage.median_filter(y, 5, mode="nearest")
    return float(np.ptp(smooth) / max(np.abs(np.diff(smooth)).max(), TINY))
