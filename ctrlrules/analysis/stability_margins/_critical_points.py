"""Readings of a frequency response that need no stable loop: its bandwidth and critical points.

`margins` answers for the closed loop. The critical points are the raw readings of the Nyquist curve
that python-control reports.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._support import Array, Refusal, check
from ...systems import Ratio, SystemLike, exact
from ..frequency._frequency import response_at
from ..frequency._grid import is_divisible, subdivide
from ..frequency._log_response import MAX_CONDITION, LogResponse
from ..roots._stability import count_roots_off_origin
from ._cell_bounds import cell_bounds
from ._crossovers import NEGLIGIBLE, Limits, find_crossovers
from ._loop_gain import closed_loop_roots, sweep_whole_axis
from ._sensitivity import S_AND_T

_MAX_POINTS = 50_000
# In each round, the lowest so many cells that could hide a crossing are cut into so many pieces.
_BATCH, _PIECES = 256, 8


class Readings(NamedTuple):
    """Values by rising frequency. The last frequency is inf for a limit of the curve."""

    omega: Array
    values: Array


class CriticalPoints(NamedTuple):
    gain_margins: Readings  # 1/|L| where L is negative: the first turns, and the one nearest to 1
    phase_margins: Readings  # in degrees, where |L| = 1
    distances: Readings  # local minima of |1 + L|, the least among them; nan if it is not known


def critical_points(loop_gain: Ratio) -> CriticalPoints:
    """Return the raw margins of a reduced loop gain that is not zero."""
    found = sweep_whole_axis(loop_gain, S_AND_T[:1], nearest_crossover=True)
    gains = Readings(found.phase_crossovers, found.critical_gains)
    if limit := found.ends.last_crossing:
        nearest = np.abs(np.log(gains.values)).min(initial=math.inf)
        if abs(math.log(limit)) < nearest - NEGLIGIBLE:
            gains = Readings(np.append(gains.omega, math.inf), np.append(gains.values, 1 / limit))

    omega = np.append(0.0, found.maxima[0])
    distances = np.abs(1 + response_at(loop_gain, omega))
    least = 1 / found.peaks[0]
    if found.ends.persists and least < NEGLIGIBLE < distances.min():
        # The gain stays above 1, and the sweep has not looked for the nearest point.
        omega, distances = np.array([math.inf]), np.array([math.nan])
    elif distances.min() > least * (1 + NEGLIGIBLE):
        omega, distances = np.append(omega, math.inf), np.append(distances, least)
    first = 1 if distances[0] > distances.min() else 0
    return CriticalPoints(
        gains,
        Readings(found.gain_crossovers, np.degrees(found.phase_margins)),
        Readings(omega[first:], distances[first:]),
    )


def encirclements(loop_gain: Ratio) -> float:
    """Return the clockwise encirclements of -1, as Z - P, passing right of poles on the axis."""
    return closed_loop_roots(loop_gain).right - count_roots_off_origin(loop_gain.den).right


def _first_gain_crossover(ratio: Ratio) -> float:
    """Return the first frequency at which a gain that starts above 1 falls to 1."""
    response = LogResponse(ratio)
    omega = response.whole_grid()
    while omega.size <= _MAX_POINTS:
        cells = cell_bounds(response, omega)
        first = find_crossovers(response, cells, Limits(), ()).gain_crossovers.min(initial=math.inf)
        unclear = ~cells.magnitude_resolved & (cells.low <= 0) & is_divisible(omega)
        earlier = np.flatnonzero(unclear & (omega[:-1] < first))
        if not earlier.size:
            return float(first)
        omega = subdivide(omega, _PIECES, earlier[:_BATCH])
    raise Refusal(
        f"cannot find the bandwidth within the limit of {_MAX_POINTS} frequencies: the gain "
        "ripples just above that level over very many turns. Choose another dbdrop",
        code="too-many-turns",
    )


def bandwidth(sys: SystemLike, dbdrop: float = -3) -> float:
    """The first frequency at which the gain is `dbdrop` below its static value, exactly.

    It is inf if the gain never falls that far. It is nan if the static gain is zero or infinite.

    Parameters
    ----------
    sys : system
        Usually a closed loop.
    dbdrop : float
        In decibels, and negative, as in python-control.

    Returns
    -------
    float
        The frequency, in rad per time unit.

    See Also
    --------
    frequency_response : The exact response at given frequencies.
    peak_gain : The largest gain over all frequencies.

    Examples
    --------
    >>> print(f"{cr.bandwidth(cr.feedback(cr.ipdt(0.5, 1))):.4f}")
    1.1230
    """
    if check.real(dbdrop, "dbdrop") >= 0:
        raise ValueError(f"dbdrop must be negative, such as -3, not {dbdrop:g}")
    ratio = exact(sys).reduced()
    ratio.require_condition(MAX_CONDITION)
    level = abs(ratio.static_gain()) * 10 ** (dbdrop / 20)
    if not 0 < level < math.inf:
        return math.nan
    return _first_gain_crossover(ratio.scaled(1 / level))
