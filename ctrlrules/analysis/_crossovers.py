"""The crossovers of a loop gain L and the peaks of its sensitivities, on one grid.

Each is the zero of a function of log L and its slope:

    gain crossover    log|L| = 0
    phase crossover   arg(-L) = 0
    peak              d|S|/dω = 0

A resolved cell holds one extremum of each at most, so the zeros can be bracketed without missing
any, and then refined to rounding.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._support import LARGEST_LOG, Array, refine_roots
from ._cell_bounds import CellBounds, phase_from_critical
from ._envelope import cell_range
from ._grid import MAX_TURN
from ._sensitivity import Sensitivity

# A change of an answer by less than this, relatively, does not count. Margins are promised to 1e-6.
NEGLIGIBLE = 1e-9
# A function that changes by less than this across a cell is level, and its sign is only rounding.
_LEVEL = 1e-12
# A crossover is found to this share of its frequency, which is near the rounding.
_CROSSOVER_WIDTH = 1e-14
# An extremum is found to this share. The error of its value is of the order of the square.
_EXTREMUM_WIDTH = 1e-10

_Curve = Callable[[Array], tuple[Array, Array]]  # from ω to log L and its slope


class Ends(NamedTuple):
    """What the loop gain does at zero and at infinite frequency, which no grid reaches."""

    peaks: tuple[float, ...] = ()  # for each sensitivity, the most that it tends to
    static_crossing: float = 0.0  # |L(0)| if L(0) is negative and finite
    last_crossing: float = 0.0  # the largest |L| on the negative axis as ω → ∞
    envelope: float = 0.0  # a bound on |L| as ω → ∞
    persists: bool = False  # whether |L| reaches 1 at ever higher frequencies
    phase_margin: float = np.inf  # the least angle from -1 at which it does


class Crossovers(NamedTuple):
    gain_crossovers: Array  # where |L| = 1
    phase_margins: Array  # the phase of -L at each, in [-π, π)
    phase_crossovers: Array  # where L is negative
    critical_gains: Array  # 1/|L| at each: the factor on L that puts a root on the axis
    roots_gained: Array  # the roots that enter the right half-plane as the gain passes each factor
    peaks: tuple[float, ...]  # of each sensitivity
    maxima: tuple[Array, ...]  # the frequencies of each one's local maxima, the peak among them
    ends: Ends

    def least_unstable_gains(self) -> list[tuple[float, float]]:
        """The intervals of gain with the fewest unstable roots. No other can be stable."""
        largest = 1 / self.ends.last_crossing if self.ends.last_crossing else np.inf
        order = np.argsort(self.critical_gains)
        order = order[self.critical_gains[order] < largest]
        edges = np.concatenate([[0.0], self.critical_gains[order], [largest]])
        unstable = np.concatenate([[0], np.cumsum(self.roots_gained[order])])
        is_interval = edges[1:] > edges[:-1] * (1 + NEGLIGIBLE)
        fewest = np.flatnonzero(is_interval & (unstable == unstable[is_interval].min()))
        return [(float(edges[index]), float(edges[index + 1])) for index in fewest]


class _Brackets(NamedTuple):
    """Pairs of frequencies between which `function`, of log L and its slope, changes sign."""

    function: Callable[[Array, Array], Array]
    left: Array
    right: Array
    at_left: Array
    at_right: Array
    width: Array  # how closely each zero is wanted


class _Zeros(NamedTuple):
    omega: Array
    log: Array  # log L there


def _bracket_crossovers(
    loop_gain: _Curve,
    cells: CellBounds,
    value: Array,
    value_of: Callable[[Array], Array],
    slope_of: Callable[[Array], Array],
    searched: Array,
) -> _Brackets:
    """The zeros, in the `searched` cells, of the real or the imaginary part of log(-L).

    `value` is that part on the grid. `value_of` takes it from log L, and `slope_of` its slope.
    """
    omega, slope = cells.omega, slope_of(cells.slope)
    low, high = cell_range(omega, value, slope)
    index = np.flatnonzero(searched & (low <= 0) & (high > 0) & (high - low > _LEVEL))
    left, right, at_left, at_right = omega[index], omega[index + 1], value[index], value[index + 1]
    grazes = (at_left > 0) == (at_right > 0)
    if grazes.any():
        # Both ends lie on one side, but the extremum between them may just cross. Cut there.
        start, end, cell = left[grazes], right[grazes], index[grazes]
        extremum = refine_roots(
            lambda w: slope_of(loop_gain(w)[1]),
            start,
            end,
            slope[cell],
            slope[cell + 1],
            _EXTREMUM_WIDTH * start,
        )
        at_extremum = value_of(loop_gain(extremum)[0])
        left = np.concatenate([left[~grazes], start, extremum])
        right = np.concatenate([right[~grazes], extremum, end])
        at_left = np.concatenate([at_left[~grazes], value[cell], at_extremum])
        at_right = np.concatenate([at_right[~grazes], at_extremum, value[cell + 1]])
        kept = np.flatnonzero((at_left > 0) != (at_right > 0))
        kept = kept[np.argsort(left[kept])]
        left, right, at_left, at_right = left[kept], right[kept], at_left[kept], at_right[kept]
    return _Brackets(
        lambda log, _: value_of(log), left, right, at_left, at_right, _CROSSOVER_WIDTH * left
    )


def _bracket_peaks(
    sensitivity: Sensitivity, cells: CellBounds, at_ends: float
) -> tuple[float, _Brackets]:
    """The largest value on the grid and at its ends, and the maxima that could pass it."""
    omega = cells.omega
    magnitude, rise = sensitivity.magnitude_and_rise(cells.log, cells.slope)
    largest = max(float(magnitude.max()), at_ends)
    curved = (rise[:-1] - rise[1:]) * (omega[1:] - omega[:-1]) > _LEVEL  # a flat T has no peak
    has_maximum = (rise[:-1] > 0) & (rise[1:] <= 0) & curved & cells.resolved
    cell = np.flatnonzero(has_maximum & (sensitivity.bound(cells) > largest))
    return largest, _Brackets(
        lambda log, slope: sensitivity.magnitude_and_rise(log, slope)[1],
        omega[cell],
        omega[cell + 1],
        rise[cell],
        rise[cell + 1],
        _EXTREMUM_WIDTH * omega[cell],
    )


def _refine_together(loop_gain: _Curve, groups: list[_Brackets]) -> list[_Zeros]:
    """Evaluating L at many frequencies costs little more than at one, so all share one search."""
    firsts = itertools.accumulate((group.left.size for group in groups), initial=0)
    parts = [slice(first, after) for first, after in itertools.pairwise(firsts)]
    functions = [(g.function, part) for g, part in zip(groups, parts, strict=True) if g.left.size]

    def every_function(omega: Array) -> Array:
        log, slope = loop_gain(omega)
        return np.concatenate([function(log[part], slope[part]) for function, part in functions])

    omega = refine_roots(
        every_function,
        np.concatenate([group.left for group in groups]),
        np.concatenate([group.right for group in groups]),
        np.concatenate([group.at_left for group in groups]),
        np.concatenate([group.at_right for group in groups]),
        np.concatenate([group.width for group in groups]),
    )
    log = loop_gain(omega)[0]
    return [_Zeros(omega[part], log[part]) for part in parts]


def find_crossovers(
    loop_gain: _Curve, cells: CellBounds, ends: Ends, sensitivities: Sequence[Sensitivity]
) -> Crossovers:
    """What lies in the cells that are resolved."""
    of_gain = _bracket_crossovers(
        loop_gain, cells, cells.log.real, np.real, np.real, cells.magnitude_resolved
    )
    # The phase also changes sign where it wraps from π to -π, which is no crossover.
    phase = phase_from_critical(cells.log)
    near_zero = np.maximum(np.abs(phase[:-1]), np.abs(phase[1:])) < 2 * MAX_TURN
    of_phase = _bracket_crossovers(
        loop_gain, cells, phase, phase_from_critical, np.imag, cells.resolved & near_zero
    )
    of_peaks = [
        _bracket_peaks(sensitivity, cells, at_ends)
        for sensitivity, at_ends in zip(sensitivities, ends.peaks, strict=True)
    ]
    at_gain, at_phase, *at_peaks = _refine_together(
        loop_gain, [of_gain, of_phase, *(brackets for _, brackets in of_peaks)]
    )
    peaks = tuple(
        float(sensitivity.magnitude_and_rise(maxima.log, 0.0)[0].max(initial=largest))
        for sensitivity, (largest, _), maxima in zip(sensitivities, of_peaks, at_peaks, strict=True)
    )

    phase_crossovers = at_phase.omega
    critical_gains = np.exp(np.minimum(-at_phase.log.real, LARGEST_LOG))
    # By the Nyquist criterion, a pair of roots enters where the phase falls through -180°, and
    # leaves where it rises. At zero frequency it is one real root.
    roots_gained = np.where(of_phase.at_right > 0, -2, 2)
    if ends.static_crossing:
        phase_crossovers = np.append(0.0, phase_crossovers)
        critical_gains = np.append(1 / ends.static_crossing, critical_gains)
        roots_gained = np.append(-1 if cells.slope[0].imag > 0 else 1, roots_gained)
    return Crossovers(
        gain_crossovers=at_gain.omega,
        phase_margins=phase_from_critical(at_gain.log),
        phase_crossovers=phase_crossovers,
        critical_gains=critical_gains,
        roots_gained=roots_gained,
        peaks=peaks,
        maxima=tuple(each.omega for each in at_peaks),
        ends=ends,
    )
