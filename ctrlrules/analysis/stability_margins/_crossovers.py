"""The crossovers of a loop gain L and the peaks of its sensitivities, on one grid.

Each is the zero of a function of log L and its slope:

    gain crossover    log|L| = 0
    phase crossover   arg(-L) = 0
    peak              d|S|/dω = 0

A resolved cell holds one extremum of each at most, so the zeros can be bracketed without missing
any, and then refined to rounding.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._support import LARGEST_LOG, Array, refine_root, refine_roots
from ..frequency._envelope import cell_range
from ..frequency._grid import MAX_TURN, at_either_end, widths
from ..frequency._log_response import LogResponse
from ._cell_bounds import CellBounds
from ._sensitivity import SensitivitiesOnGrid, Sensitivity, on_grid

Curve = Callable[[Array], tuple[Array, Array]]  # from ω to log L and its slope

# The zeros of a ratio are found sooner one by one than in arrays, up to this many zeros times
# roots. The rest of an evaluation costs as much as so many roots more.
_LITTLE_WORK, _OVERHEAD = 200, 4

# A change of an answer by less than this, relatively, does not count. Margins are promised to 1e-6.
NEGLIGIBLE = 1e-9
# A function that changes by less than this across a cell is level, and its sign is only rounding.
_LEVEL = 1e-12
# A crossover is found to this fraction of its frequency, which is near the rounding.
_CROSSOVER_WIDTH = 1e-14
# An extremum is found to this fraction. The error of its value is of the order of the square.
_EXTREMUM_WIDTH = 1e-10


class Brackets(NamedTuple):
    """Pairs of frequencies between which `function`, of log L and its slope, changes sign."""

    function: Callable[[Array, Array], Array]
    at_one_point: Callable[[complex, complex], float]  # the same function
    left: Array
    right: Array
    at_left: Array
    at_right: Array
    tolerance: float  # on each zero, relative to its frequency


class Zeros(NamedTuple):
    omega: list[float]
    log: list[complex]  # log L there


def _refine_one_by_one(loop_gain: LogResponse, group: Brackets) -> Zeros:
    at = loop_gain.at if loop_gain.inner_delays else loop_gain.without_inner_delays.at
    at_one_point = group.at_one_point

    def function(omega: float) -> float:
        return at_one_point(*at(omega))

    ends = [each.tolist() for each in (group.left, group.right, group.at_left, group.at_right)]
    brackets = zip(*ends, strict=True)
    omega = [refine_root(function, a, b, fa, fb, group.tolerance * a) for a, b, fa, fb in brackets]
    return Zeros(omega, [at(each)[0] for each in omega])


def _refine_in_arrays(loop_gain: Curve, groups: list[Brackets]) -> list[Zeros]:
    """Return the zeros of all groups from one search, in which each step evaluates L once."""
    firsts = itertools.accumulate((group.left.size for group in groups), initial=0)
    parts = [slice(first, after) for first, after in itertools.pairwise(firsts)]
    functions = [(g.function, part) for g, part in zip(groups, parts, strict=True) if g.left.size]

    def every_function(omega: Array) -> Array:
        log, slope = loop_gain(omega)
        return np.concatenate([function(log[part], slope[part]) for function, part in functions])

    ends = [(g.left, g.right, g.at_left, g.at_right, g.tolerance * g.left) for g in groups]
    omega = refine_roots(every_function, *map(np.concatenate, zip(*ends, strict=True)))
    log = loop_gain(omega)[0]
    return [Zeros(omega[part].tolist(), log[part].tolist()) for part in parts]


def refine(loop_gain: Curve, groups: list[Brackets]) -> list[Zeros]:
    if isinstance(loop_gain, LogResponse):
        zeros = sum([group.left.size for group in groups])
        if zeros * (loop_gain.root_count + _OVERHEAD) <= _LITTLE_WORK:
            return [_refine_one_by_one(loop_gain, group) for group in groups]
    return _refine_in_arrays(loop_gain, groups)


class Limits(NamedTuple):
    """The limits of the loop gain at zero and at infinite frequency, which no grid reaches."""

    peaks: tuple[float, ...] = ()  # for each sensitivity, the most that it tends to
    static_crossing: float = 0.0  # |L(0)| if L(0) is negative and finite
    last_crossing: float = 0.0  # the largest |L| on the negative axis as ω → ∞
    envelope: float = 0.0  # a bound on |L| as ω → ∞
    persists: bool = False  # whether |L| reaches 1 at ever higher frequencies
    phase_margin: float = np.inf  # the least angle from -1 at which it does

    def with_static_gain(self, static: float, sensitivities: Sequence[Sensitivity]) -> "Limits":
        """Return these limits, joined by those at zero frequency, where L is `static`."""
        peaks = tuple(map(max, [each.at(static) for each in sensitivities], self.peaks))
        return self._replace(peaks=peaks, static_crossing=-static if -np.inf < static < 0 else 0.0)


class Crossovers(NamedTuple):
    gain_crossovers: Array  # where |L| = 1
    phase_margins: Array  # the phase of -L at each, in [-π, π)
    phase_crossovers: Array  # where L is negative
    critical_gains: Array  # 1/|L| at each: the factor on L that puts a root on the axis
    roots_gained: Array  # the roots that enter the right half-plane as the gain passes each factor
    peaks: tuple[float, ...]  # of each sensitivity
    maxima: tuple[Array, ...]  # the frequencies of each one's local maxima, the peak among them
    peak_bounds: tuple[Array, ...]  # the most that each can be, in each cell of the grid
    ends: Limits

    def least_unstable_gains(self) -> list[tuple[float, float]]:
        """The intervals of gain with the fewest unstable roots. No other can be stable."""
        largest = 1 / self.ends.last_crossing if self.ends.last_crossing else math.inf
        crossings = zip(self.critical_gains.tolist(), self.roots_gained.tolist(), strict=True)
        edges = sorted([each for each in crossings if each[0] < largest])
        intervals: list[tuple[float, float]] = []
        low, unstable, fewest = 0.0, 0, math.inf
        for high, gained in [*edges, (float(largest), 0)]:
            if unstable <= fewest and high > low * (1 + NEGLIGIBLE):
                if unstable < fewest:
                    intervals, fewest = [], unstable
                intervals.append((low, high))
            low, unstable = high, unstable + gained
        return intervals


def _log_size(log: Any, slope: Any = None) -> Any:
    """Return log|L|, for a number or an array."""
    return log.real


def _phase(log: Any, slope: Any = None) -> Any:
    """Return the phase of -L in [-π, π), for a number or an array."""
    return (log.imag + math.tau) % math.tau - math.pi


def _bracket_crossovers(
    loop_gain: Curve,
    cells: CellBounds,
    value: Array,
    value_of: Callable[..., Any],
    slope_of: Callable[[Array], Array],
    within: tuple[Array, Array],
    searched: Array,
) -> Brackets:
    """The zeros, in the `searched` cells, of the real or the imaginary part of log(-L).

    `value` is that part on the grid, and `within` its range in each cell. `value_of` takes it from
    log L, and `slope_of` its slope.
    """
    omega, (low, high) = cells.omega, within
    (index,) = (searched & (low <= 0) & (high > 0) & (high - low > _LEVEL)).nonzero()
    left, right, at_left, at_right = omega[index], omega[1:][index], value[index], value[1:][index]
    grazes = (at_left > 0) == (at_right > 0)
    if np.count_nonzero(grazes):
        # Both ends lie on one side, but the extremum between them may just cross. Cut there.
        start, end, cell, slope = left[grazes], right[grazes], index[grazes], slope_of(cells.slope)
        ends = start, end, slope[cell], slope[cell + 1]
        extremum = refine_roots(lambda w: slope_of(loop_gain(w)[1]), *ends, _EXTREMUM_WIDTH * start)
        at_extremum = value_of(loop_gain(extremum)[0])
        left = np.concatenate([left[~grazes], start, extremum])
        right = np.concatenate([right[~grazes], extremum, end])
        at_left = np.concatenate([at_left[~grazes], value[cell], at_extremum])
        at_right = np.concatenate([at_right[~grazes], at_extremum, value[cell + 1]])
        kept = np.flatnonzero((at_left > 0) != (at_right > 0))
        kept = kept[np.argsort(left[kept])]
        left, right, at_left, at_right = left[kept], right[kept], at_left[kept], at_right[kept]
    return Brackets(value_of, value_of, left, right, at_left, at_right, _CROSSOVER_WIDTH)


def _peak_brackets(sensitivity: Sensitivity, omega: Array, rise: Array, cell: Array) -> Brackets:
    ends = omega[cell], omega[1:][cell], rise[cell], rise[1:][cell]
    return Brackets(
        lambda log, slope: sensitivity.magnitude_and_rise(log, slope)[1],
        lambda log, slope: sensitivity.magnitude_and_rise_at(log, slope)[1],
        *ends,
        _EXTREMUM_WIDTH,
    )


def _bracket_peaks(
    sensitivities: Sequence[Sensitivity], cells: CellBounds, grid: SensitivitiesOnGrid, ends: Limits
) -> tuple[list[float], list[Brackets]]:
    """The largest value of each on the grid and at its ends, and the maxima that could pass it."""
    largest = np.maximum(grid.magnitude.max(axis=1), ends.peaks)
    left, right = grid.rise[:, :-1], grid.rise[:, 1:]
    curved = (left - right) * widths(cells.omega) > _LEVEL  # a flat T has no peak
    wanted = (left > 0) & (right <= 0) & curved & cells.resolved & (grid.bound > largest[:, None])
    return largest.tolist(), [
        _peak_brackets(sensitivity, cells.omega, grid.rise[row], wanted[row].nonzero()[0])
        for row, sensitivity in enumerate(sensitivities)
    ]


def find_crossovers(
    loop_gain: Curve, cells: CellBounds, ends: Limits, sensitivities: Sequence[Sensitivity]
) -> Crossovers:
    """Return the crossovers and the peaks that lie in the resolved cells."""
    sizes = cells.low, cells.high
    of_gain = _bracket_crossovers(
        loop_gain, cells, cells.log.real, _log_size, np.real, sizes, cells.magnitude_resolved
    )
    # The phase also changes sign where it wraps from π to -π, which is no crossover.
    phase = _phase(cells.log)
    near_zero = at_either_end(np.abs(phase)) < 2 * MAX_TURN
    phases = cell_range(cells.omega, phase, cells.slope.imag)
    of_phase = _bracket_crossovers(
        loop_gain, cells, phase, _phase, np.imag, phases, cells.resolved & near_zero
    )
    grid = on_grid(sensitivities, cells) if sensitivities else None
    largest, of_peaks = _bracket_peaks(sensitivities, cells, grid, ends) if grid else ([], [])
    at_gain, at_phase, *at_peaks = refine(loop_gain, [of_gain, of_phase, *of_peaks])
    peaks = [
        max([on_points, *[sensitivity.magnitude_and_rise_at(log, 0.0)[0] for log in maxima.log]])
        for sensitivity, on_points, maxima in zip(sensitivities, largest, at_peaks, strict=True)
    ]

    phase_crossovers = at_phase.omega
    critical_gains = [math.exp(min(-log.real, LARGEST_LOG)) for log in at_phase.log]
    # By the Nyquist criterion, a pair of roots enters where the phase falls through -180°, and
    # leaves where it rises. At zero frequency it is one real root.
    roots_gained = [-2 if after > 0 else 2 for after in of_phase.at_right.tolist()]
    if ends.static_crossing:
        phase_crossovers.insert(0, 0.0)
        critical_gains.insert(0, 1 / ends.static_crossing)
        roots_gained.insert(0, -1 if cells.slope[0].imag > 0 else 1)
    return Crossovers(
        gain_crossovers=np.array(at_gain.omega),
        phase_margins=np.array([_phase(log) for log in at_gain.log]),
        phase_crossovers=np.array(phase_crossovers),
        critical_gains=np.array(critical_gains),
        roots_gained=np.array(roots_gained, dtype=int),
        peaks=tuple(peaks),
        maxima=tuple([np.array(each.omega) for each in at_peaks]),
        peak_bounds=tuple(grid.bound) if grid else (),
        ends=ends,
    )
