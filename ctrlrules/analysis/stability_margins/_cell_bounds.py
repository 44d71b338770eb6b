"""A loop gain L at the points of a grid, and what is known of it in the cells between them."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._support import LARGEST_LOG, Array, Refusal, wrap_angle
from ...systems import VARIABLE, Factor, Factors, Ratio
from ..frequency._envelope import Envelope, cell_range, envelope, tangent_bound
from ..frequency._grid import MAX_TURN, at_either_end, widths
from ..frequency._log_response import FactorValues, LogResponse, factor_values

# Most sweeps of a ratio end within this many rounds. A longer one is worth closer bounds.
_PLAIN_ROUNDS = 2
# A moving average that passes the negative axis by fewer radians than this does so where its gain
# is as small a fraction of the usual. That is its zero, but for rounding, and no phase crossover.
_GRAZING = 1e-12


class CellBounds(NamedTuple):
    """A loop gain on a grid, with bounds between its points.

    The first three fields have an entry for each point, and the rest for each cell.
    """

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
    """Return a lower bound on the angle between L and the negative real axis, in each cell.

    `log` and `slope` leave out the `factors`, each of which stays near its dominant term.
    """
    ends = np.arange(width.size) + np.arange(2)[:, None]  # the two points of each cell
    phase, turning, uncertainty = log.imag[ends], slope.imag[ends], np.zeros(width.size)
    for power, values, bounds in factors:
        of_dominant = bounds.dominant * log.size + ends
        phase += power * values.term_logs.imag.take(of_dominant)
        turning += power * values.term_slopes.imag.take(of_dominant)
        uncertainty += abs(power) * bounds.phase_deviation
    uncertainty += width * np.maximum(*np.abs(turning))
    return np.maximum(np.maximum(*np.abs(wrap_angle(phase + np.pi))) - uncertainty, 0.0)


def cell_bounds(loop_gain: LogResponse, omega: Array) -> CellBounds:
    if loop_gain.has_removable_on_axis:
        raise Refusal(
            "cannot follow the frequency response: one sum of delays cancels an undamped pole "
            "and three integrators. Give that pole a little damping, or use is_stable and poles",
            code="unresolved",
        )
    width = widths(omega)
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
    phase_change = width * at_either_end(np.abs(slope.imag))
    resolved = magnitude_resolved & (phase_change <= MAX_TURN)
    return CellBounds(
        omega, log, slope, low, high, phase_change, clearance, magnitude_resolved, resolved
    )


def size_range(omega: Array, log: Array, slope: Array, is_followed: Array) -> tuple[Array, Array]:
    """Return bounds on the log of a smooth function's size. If not followed, it may pass zero."""
    low, high = cell_range(omega, log.real, slope.real)
    by_tangents = tangent_bound(widths(omega), log.real, np.abs(slope))
    return np.where(is_followed, low, -np.inf), np.where(is_followed, high, by_tangents)


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def within_disc(cells: CellBounds, centre: Array, slope: Array, radius: Array) -> CellBounds:
    """Return closer bounds, if L is within `radius` of a smooth curve whose log is `centre`."""
    width, known = np.diff(cells.omega), cells.magnitude_resolved
    is_smooth = width * at_either_end(np.abs(slope)) <= MAX_TURN
    least, most = np.exp(size_range(cells.omega, centre, slope, is_smooth))
    deviation = np.where(radius < least, np.arcsin(radius / least), np.pi)
    deviation += width * at_either_end(np.abs(slope.imag))
    clearance = at_either_end(np.abs(phase_from_critical(centre))) - deviation
    return cells._replace(
        low=np.where(known, cells.low, np.fmax(cells.low, np.log(np.fmax(least - radius, 0)))),
        high=np.where(known, cells.high, np.fmin(cells.high, np.log(most + radius))),
        clearance=np.fmax(cells.clearance, clearance),
    )


def _is_averaging(factor: Factor, power: int) -> bool:
    """Whether it is a multiple of 1 + Σ a exp(-τ s) with Σ |a| = 1, as a moving average has."""
    if power != 1 or any(poly.size > 1 for _, poly in factor.terms):
        return False
    first, *delayed = (abs(float(poly[0])) for _, poly in factor.terms)
    return abs(sum(delayed) - first) <= _GRAZING / 10 * first


def _beside_centre(cells: CellBounds, centre: Array, slope: Array) -> CellBounds:
    """Return a closer clearance, if L is a smooth curve times a factor that `_is_averaging`.

    Such a factor never leaves the right half-plane, although it comes down to zero in every turn.
    `centre` is the curve's log.
    """
    deviation = np.pi / 2 - _GRAZING + widths(cells.omega) * at_either_end(np.abs(slope.imag))
    clearance = at_either_end(np.abs(phase_from_critical(centre))) - deviation
    return cells._replace(clearance=np.fmax(cells.clearance, clearance))


class SweptRatio(LogResponse):
    """A ratio, with what the sweep asks of a loop gain."""

    def __init__(self, ratio: Ratio) -> None:
        super().__init__(ratio)
        self.has_inner_delay = bool(self.inner_delays)
        self._rounds = 0

    @cached_property
    def _centre_and_rest(self) -> tuple[LogResponse, LogResponse] | None:
        """The part of L with no delay, and the rest. Equal sums above and below cancel."""
        try:
            centre = self.ratio
            for factor, power in self.inner_delays:
                undelayed = Ratio.of_terms(factor.terms[:1]) / Ratio(1.0, num=Factors([factor]))
                centre = (centre * (undelayed / VARIABLE**factor.origin) ** power).reduced()
            rest = (self.ratio - centre).reduced()
        except Refusal:  # too many terms
            return None
        return None if rest.is_zero else (LogResponse(centre), LogResponse(rest))

    def bounds(self, omega: Array) -> CellBounds:
        cells = cell_bounds(self, omega)
        self._rounds += 1
        is_slow = self._rounds > _PLAIN_ROUNDS and self.has_inner_delay and not self.ratio.delay
        if not is_slow or self._centre_and_rest is None:
            return cells
        centre, rest = self._centre_and_rest
        radius = np.exp(np.minimum(cell_bounds(rest, omega).high, LARGEST_LOG))
        log, slope = centre(omega)
        if len(self.inner_delays) == 1 and _is_averaging(*self.inner_delays[0]):
            cells = _beside_centre(cells, log, slope)
        return within_disc(cells, log, slope, radius)
