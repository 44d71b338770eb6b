"""The frequency sweep behind every exact margin, by branch and bound.

A delay turns the Nyquist curve for ever, so no grid can resolve all of it. Instead:

1. Bound |L| and its phase in every cell of the grid (`_cell_bounds.py`).
2. Find the crossovers and peaks in the cells that are resolved (`_crossovers.py`).
3. Cut the other cells finer, but only those whose bounds could change an answer, and repeat.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ..._support import Array, Refusal
from ..frequency._grid import MAX_TURN, RESOLVED_LAG, is_divisible, subdivide
from ._cell_bounds import CellBounds, phase_from_critical
from ._crossovers import NEGLIGIBLE, Crossovers, Limits, find_crossovers
from ._sensitivity import Sensitivity

MAX_POINTS = 200_000
# Each round cuts this many cells for each answer, and twice as many in the next. The first few
# usually raise the answer so far that the bounds rule out the rest.
_FIRST_BATCH, _LARGEST_BATCH = 4, 512
# A cell is cut into as many pieces as resolve it twice over, within these limits.
_FEWEST_PIECES, _MOST_PIECES = 4, 32
# A loop gain that does not fall ripples for ever, and `Limits` accounts for its limit. Past this
# many points, cells whose bound on log|L| is within `_NEAR_LIMIT` of that limit are left to it.
_POINTS_BEFORE_LIMIT, _NEAR_LIMIT = MAX_POINTS / 10, 0.05
# |S| can ripple about its limit of 1 over thousands of turns. Past this many points, a peak is
# sought only to the accuracy that is promised.
_POINTS_AT_FULL_ACCURACY, _LEAST_ACCURACY = 3000, 1e-6


class TooManyTurnsError(Refusal):
    """A sweep that would need more than `MAX_POINTS` frequencies."""

    code = "too-many-turns"


class SweptLoopGain(Protocol):
    """A loop gain L in either exact form."""

    longest_delay: float
    has_inner_delay: bool

    def __call__(self, omega: Array) -> tuple[Array, Array]:
        """Return log L and its slope by ω."""

    def bounds(self, omega: Array) -> CellBounds: ...


class _OpenCells(NamedTuple):
    """The cells that could still change one answer, in order of frequency."""

    cells: Array
    priority: Array  # the larger, the sooner a cell is cut


def _open_cells(
    loop_gain: SweptLoopGain, cells: CellBounds, found: Crossovers, nearest_crossover: bool
) -> list[_OpenCells]:
    """Return the cells that could still change each answer that is not yet certain."""
    divisible = is_divisible(cells.omega)
    unresolved = divisible & ~cells.resolved
    if not np.count_nonzero(unresolved):
        return []
    answers = []

    def keep_open(which: Array, priority: Array) -> None:
        if (index := which.nonzero()[0]).size:
            answers.append(_OpenCells(index, priority[index]))

    # A gain crossover may hide wherever the bounds on |L| straddle 1.
    if loop_gain.has_inner_delay:
        straddles = (cells.low <= 0) & (cells.high >= 0)
        keep_open(divisible & ~cells.magnitude_resolved & straddles, -cells.omega[1:])
    # A phase crossover counts if it is large enough to cut short an interval of stable gains.
    if loop_gain.longest_delay:
        highest_gain = found.least_unstable_gains()[-1][1]
        large_enough = cells.high > -np.log(highest_gain) + NEGLIGIBLE
        keep_open(unresolved & large_enough & (cells.clearance == 0), cells.high)
    # A smaller one counts where the phase rises, since it may begin another such interval. With
    # no delay there are few crossovers, and all are found.
    if not loop_gain.longest_delay:
        keep_open(unresolved, cells.high)
    elif not loop_gain.has_inner_delay:
        phase_rises = np.maximum(cells.slope.imag[:-1], cells.slope.imag[1:]) > 0
        keep_open(unresolved & phase_rises, cells.high)
    # Those of the first turns are listed, however small. Repeated resonances outrun the first grid.
    if loop_gain.longest_delay:
        early = unresolved & (cells.omega[1:] * loop_gain.longest_delay <= RESOLVED_LAG)
        if np.count_nonzero(early):
            near_critical = np.abs(phase_from_critical(cells.log[1:])) < 2 * cells.phase_change
            keep_open(early & cells.magnitude_resolved & near_critical, cells.high)
    if nearest_crossover:
        logs = np.log([*found.critical_gains, found.ends.last_crossing or np.inf])
        from_one = np.maximum(cells.low, -cells.high)
        is_nearer = from_one < np.abs(logs).min() - NEGLIGIBLE
        keep_open(unresolved & is_nearer & (cells.clearance == 0), -from_one)
    is_long = cells.omega.size > _POINTS_AT_FULL_ACCURACY
    tolerance = _LEAST_ACCURACY if is_long else NEGLIGIBLE
    for bound, peak in zip(found.peak_bounds, found.peaks, strict=True):
        keep_open(unresolved & (bound > peak * (1 + tolerance)), bound)
    return answers


def _finer_grid(cells: CellBounds, delay: float, answers: list[_OpenCells], batch: int) -> Array:
    """Return the grid with each answer's `batch` lowest and `batch` most urgent cells cut."""
    lowest = [answer.cells[:batch] for answer in answers]
    urgent = [each.cells[np.argsort(-each.priority, kind="stable")[:batch]] for each in answers]
    chosen = np.unique(np.concatenate(lowest + urgent))
    turn = np.maximum(cells.phase_change, np.diff(cells.omega) * delay)[chosen]
    pieces = np.clip(np.ceil(2 * turn / MAX_TURN), _FEWEST_PIECES, _MOST_PIECES)
    return subdivide(cells.omega, pieces, chosen)


def _only_the_limit_is_open(cells: CellBounds, ends: Limits, answers: list[_OpenCells]) -> bool:
    if not ends.envelope:
        return False
    highest = max(cells.high[answer.cells].max() for answer in answers)
    return bool(highest <= np.log(ends.envelope) + _NEAR_LIMIT)


def sweep(
    loop_gain: SweptLoopGain,
    omega: Array,
    ends: Limits,
    sensitivities: Sequence[Sensitivity],
    most_points: int = MAX_POINTS,
    nearest_crossover: bool = False,
) -> Crossovers:
    """Refine the grid `omega` until no cell could change an answer.

    With `nearest_crossover`, one answer is the phase crossover at which |L| is nearest to 1.
    """
    batch = _FIRST_BATCH
    while True:
        cells = loop_gain.bounds(omega)
        found = find_crossovers(loop_gain, cells, ends, sensitivities)
        answers = _open_cells(loop_gain, cells, found, nearest_crossover)
        is_long = omega.size > min(_POINTS_BEFORE_LIMIT, most_points / 2)
        if not answers or (is_long and _only_the_limit_is_open(cells, ends, answers)):
            return found
        if omega.size > most_points:
            raise TooManyTurnsError(
                f"cannot find the margins within the limit of {most_points} frequencies: the loop "
                "gain ripples near its critical value over very many turns. Add a lag or a "
                "filter to the whole loop, so that the gain falls sooner"
            )
        omega = _finer_grid(cells, loop_gain.longest_delay, answers, batch)
        batch = min(2 * batch, _LARGEST_BATCH)
