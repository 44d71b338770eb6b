"""A loop gain L at the points of a grid, and what is known of it in the cells between them."""

from typing import NamedTuple

import numpy as np

from .._support import Array, wrap_angle
from ..systems import Ratio
from ._envelope import Envelope, cell_range, envelope
from ._grid import MAX_TURN
from ._log_response import FactorValues, LogResponse, factor_values


class CellBounds(NamedTuple):
    """The first three fields have an entry for each point, and the rest for each cell."""

    omega: Array
    log: Array  # log L
    slope: Array  # d(log L)/dω
    low: Array  # a lower bound on log|L|
    high: Array  # an upper bound on it
    phase_change: Array  # how far the phase turns, by its slope at the ends
    clearance: Array  # a lower bound on the angle between L and the negative real axis
    magnitude_resolved: Array  # whether |L| has one extremum at most
    resolved: Array  # whether that holds, and the phase turns little too


class _DelayedFactor(NamedTuple):
    power: int
    values: FactorValues
    envelope: Envelope


def phase_from_critical(log: Array) -> Array:
    """The phase of -L, in [-π, π). It is zero at a phase crossover."""
    return wrap_angle(log.imag + np.pi)


def _clearance(width: Array, log: Array, slope: Array, factors: list[_DelayedFactor]) -> Array:
    """`log` and `slope` leave out the `factors`, each of which stays near its dominant term."""
    ends = np.arange(width.size)[:, None] + np.arange(2)  # the two points of each cell
    log, slope, uncertainty = log[ends], slope[ends], np.zeros(width.size)
    for power, values, bounds in factors:
        log += power * values.term_logs[bounds.dominant[:, None], ends]
        slope += power * values.term_slopes[bounds.dominant[:, None], ends]
        uncertainty += abs(power) * bounds.phase_deviation
    uncertainty += width * np.abs(slope.imag).max(axis=1)
    return np.maximum(np.abs(phase_from_critical(log)).max(axis=1) - uncertainty, 0)


def cell_bounds(loop_gain: LogResponse, omega: Array) -> CellBounds:
    width = np.diff(omega)
    log, slope = loop_gain.without_inner_delays(omega)
    low, high = cell_range(omega, log.real, slope.real)
    clearance, magnitude_resolved = np.zeros(width.size), np.ones(width.size, dtype=bool)
    factors = []
    for factor, power in loop_gain.inner_delays:
        values = factor_values(factor, omega)
        factors.append(_DelayedFactor(power, values, envelope(factor, omega, values)))
    if factors:
        clearance = _clearance(width, log, slope, factors)
        for power, values, bounds in factors:
            log, slope = log + power * values.log, slope + power * values.slope
            low = low + power * (bounds.low if power > 0 else bounds.high)
            high = high + power * (bounds.high if power > 0 else bounds.low)
            magnitude_resolved &= bounds.resolved
        # Where the grid follows every factor, L itself gives closer bounds than the envelopes.
        own_low, own_high = cell_range(omega, log.real, slope.real)
        low = np.where(magnitude_resolved, own_low, low)
        high = np.where(magnitude_resolved, own_high, high)
    phase_change = width * np.maximum(np.abs(slope.imag[:-1]), np.abs(slope.imag[1:]))
    resolved = magnitude_resolved & (phase_change <= MAX_TURN)
    return CellBounds(
        omega, log, slope, low, high, phase_change, clearance, magnitude_resolved, resolved
    )


class SweptRatio(LogResponse):
    """A ratio, with what the sweep asks of a loop gain."""

    def __init__(self, ratio: Ratio) -> None:
        super().__init__(ratio)
        self.has_inner_delay = bool(self.inner_delays)

    def bounds(self, omega: Array) -> CellBounds:
        return cell_bounds(self, omega)
