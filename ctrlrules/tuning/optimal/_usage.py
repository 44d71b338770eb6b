"""How much of each limit a controller uses, estimated on a fixed grid of frequencies.

A usage is at most 1 where its limit is met. Its scale is chosen to stay finite and nearly straight
up to the edge of stability, which suits SLSQP:

    ms, mt                        2 - limit/value
    gain_margin                   limit/value
    phase_margin, delay_margin    2 - value/limit
    noise_gain                    1 + log(value/limit)
    overshoot                     1 + (value - limit)/20

The optimiser steers by the estimates. Its answer is always checked by `margins`.
"""

import math
from collections.abc import Mapping

import numpy as np

from ..._support import TINY, Array
from ...analysis import NyquistGrid, PlantOnGrid

# An overshoot of this many per cent counts as much as a margin that is all used up.
_OVERSHOOT_SCALE = 20
# A margin of this many times its limit is as good as an infinite one.
_AMPLE = 10.0
# Peaks are passed to the optimiser band by band, since two are often equally high. So are the
# largest few phase crossovers.
_BANDS, _PHASE_CROSSOVERS = 40, 3
# Below this |L|, |T| is too small to matter, and 1/|T| is kept finite.
_LEAST_LOOP_GAIN = 1e-3
# At an undamped pole |1 + L| is infinite, and is cut off here.
_LARGEST_DISTANCE = 1e30
# A parabola's curvature is at least this, and it lowers a minimum by at most this share.
_LEAST_CURVATURE, _DEEPEST_DIP = 1e-100, 0.01


def usage_of(name: str, value: float, limit: float) -> float:
    """The usage of one limit, from the exact value."""
    if name in ("ms", "mt"):
        return 2 - limit / value
    if name == "overshoot":
        return 1 + (value - limit) / _OVERSHOOT_SCALE
    if name == "noise_gain":
        return 1 + math.log(max(value / limit, TINY))
    if name == "gain_margin":
        return limit / value
    return 2 - min(value / limit, _AMPLE)


def controller_response(gains: Array, filter_ratio: float, omega: Array) -> Array:
    """C(jω) for rows of (kp, ki, td)."""
    s = 1j * omega
    kp, ki, td = (gains[..., index, None] for index in range(3))
    return kp * (1 + td * s / (1 + filter_ratio * td * s)) + ki / s


class GridUsage:
    """For any loop gain on one grid."""

    def __init__(self, grid: NyquistGrid) -> None:
        self._grid, self._widths = grid, np.diff(np.log(grid.omega))
        # Twice the distance between the middles of each cell's two neighbours.
        self._spans = np.convolve(self._widths, [1, 2, 1], "valid")
        firsts = np.linspace(0, self._widths.size, _BANDS, endpoint=False)
        self._bands = np.unique(firsts.astype(int))

    def of_peak(self, inverse: Array, limit: float) -> Array:
        """From 1/|S| or 1/|T|."""
        return 2 - limit * self._band_minima(inverse)

    def usages(self, loop_gain: Array, limits: Mapping[str, float]) -> dict[str, Array]:
        """For each limit on a margin, one or more usages along the last axis."""
        grid, found = self._grid, {}
        if "ms" in limits:
            found["ms"] = self.of_peak(np.abs(1 + loop_gain), limits["ms"])
        if "mt" in limits:
            inverse_t = np.abs(1 + loop_gain) / np.maximum(np.abs(loop_gain), _LEAST_LOOP_GAIN)
            found["mt"] = self.of_peak(inverse_t, limits["mt"])
        if "gain_margin" in limits:
            largest = np.sort(grid.inverse_gain_margins(loop_gain))[..., -_PHASE_CROSSOVERS:]
            sizes = np.concatenate([largest, grid.tail_gain(loop_gain)[..., None]], axis=-1)
            found["gain_margin"] = limits["gain_margin"] * sizes
        if "phase_margin" in limits or "delay_margin" in limits:
            crossovers = grid.gain_crossovers(loop_gain)
            phase = np.angle(-crossovers.loop_gain)
            for name, margin in (
                ("phase_margin", np.degrees(np.abs(phase))),
                ("delay_margin", phase % (2 * math.pi) / crossovers.omega),
            ):
                if name in limits:
                    shares = np.where(crossovers.found, margin / limits[name], _AMPLE)
                    found[name] = 2 - shares.min(axis=-1, keepdims=True)
        return dict(sorted(found.items()))

    def _band_minima(self, values: Array) -> Array:
        """Many rows are only being screened. One row is being differentiated, and needs more."""
        least = np.minimum(values[..., 1:], values[..., :-1])  # in each cell
        if values.ndim == 1:
            cells, depths = self._dips(values)
            least[cells] -= np.minimum(depths, _DEEPEST_DIP * least[cells])
        return np.minimum.reduceat(least, self._bands, axis=-1)

    def _dips(self, values: Array) -> tuple[Array, Array]:
        """The cells on both sides of each local minimum, and how far each sags below its ends.

        A parabola across those cells keeps every band's minimum continuous as the dip slides along
        the grid, and from one band into the next. With the curvature c, the width h and the chord's
        slope m, it sags by (c h - |m|)²/(4c).
        """
        slope = np.diff(np.minimum(values, _LARGEST_DISTANCE)) / self._widths
        falling = np.flatnonzero((slope[1:-2] < 0) & (slope[2:-1] >= 0)) + 1
        cells = np.concatenate([falling, falling + 1])
        curvature = (slope[cells + 1] - slope[cells - 1]) / self._spans[cells - 1]
        curvature = np.maximum(curvature, _LEAST_CURVATURE)
        end_slope = np.maximum(curvature * self._widths[cells] - np.abs(slope[cells]), 0)
        return cells, end_slope**2 / (4 * curvature)


class UsageEstimator(GridUsage):
    """For one plant. `gains` is one row of (kp, ki, td), or many."""

    def __init__(self, plant: PlantOnGrid, filter_ratio: float, integral: bool) -> None:
        super().__init__(plant.nyquist)
        self.plant, self._filter_ratio, self._integral = plant, filter_ratio, integral

    def loop_gain(self, gains: Array) -> Array:
        controller = controller_response(gains, self._filter_ratio, self.plant.omega)
        return self.plant.loop_gain(controller)

    def is_stable(self, loop_gain: Array) -> Array:
        return self.plant.nyquist.is_stable(1 + loop_gain, self._integral)
