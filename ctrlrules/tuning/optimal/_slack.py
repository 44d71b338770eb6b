"""The slack of a loop within each limit: from an exact value, or estimated on a grid.

A slack is not negative where its limit is met. Its scale is chosen to stay finite and nearly
straight up to the edge of stability, which suits SLSQP:

    ms, mt                        limit/value - 1
    gain_margin                   1 - limit/value
    phase_margin, delay_margin    value/limit - 1
    noise_gain                    log(limit/value)
    overshoot                     (limit - value)/20

An optimiser steers by the estimates. Its answer is always checked by `margins`.
"""

import math
from collections.abc import Mapping

import numpy as np

from ..._support import TINY, Array
from ...analysis import NyquistGrid

Limits = Mapping[str, float]

# Each limit is kept by this much slack, so that rounding never puts an answer outside it.
INSIDE = 2e-7
# A loop with a larger Ms than this rings too long to simulate.
RINGING_MS = 30.0
# An overshoot of this many per cent counts as much as a margin that is all used up.
_OVERSHOOT_SCALE = 20
# A margin of this many times its limit is as good as an infinite one.
_AMPLE = 10.0
# The largest few phase crossovers are constraints of their own, since two are often equal.
_PHASE_CROSSOVERS = 3
# Below this |L|, |T| is too small to matter, and 1/|T| is kept finite.
_LEAST_LOOP_GAIN = 1e-3


def slack_of(name: str, value: float, limit: float) -> float:
    """Return the slack within one limit, from the exact value."""
    if name in ("ms", "mt"):
        return limit / value - 1
    if name == "overshoot":
        return (limit - value) / _OVERSHOOT_SCALE
    if name == "noise_gain":
        return -math.log(max(value / limit, TINY))
    if name == "gain_margin":
        return 1 - limit / value
    return min(value / limit, _AMPLE) - 1


def estimated_slacks(grid: NyquistGrid, loop_gain: Array, limits: Limits) -> dict[str, Array]:
    """Return for each limit on a margin one or more slacks, along the last axis."""
    found = {}
    if "ms" in limits:
        found["ms"] = limits["ms"] * grid.band_minima(np.abs(1 + loop_gain)) - 1
    if "mt" in limits:
        inverse_t = np.abs(1 + loop_gain) / np.maximum(np.abs(loop_gain), _LEAST_LOOP_GAIN)
        found["mt"] = limits["mt"] * grid.band_minima(inverse_t) - 1
    if "gain_margin" in limits:
        largest = np.sort(grid.inverse_gain_margins(loop_gain))[..., -_PHASE_CROSSOVERS:]
        sizes = np.concatenate([largest, grid.tail_gain(loop_gain)[..., None]], axis=-1)
        found["gain_margin"] = 1 - limits["gain_margin"] * sizes
    if "phase_margin" in limits or "delay_margin" in limits:
        phase, delay = grid.phase_and_delay_margins(loop_gain)
        for name, margin in ("phase_margin", phase), ("delay_margin", delay):
            if name in limits:
                found[name] = np.minimum(margin / limits[name], _AMPLE)[..., None] - 1
    return found
