"""The points of a Nyquist curve from which margins are read, whether or not the loop is stable.

`margins` answers for the closed loop. These are the raw readings that python-control reports.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._support import Array
from ...systems import Ratio
from ..frequency._frequency import response_at
from ..roots._stability import count_roots_off_origin
from ._crossovers import NEGLIGIBLE
from ._loop_gain import closed_loop_roots, sweep_whole_axis
from ._sensitivity import S_AND_T


class Readings(NamedTuple):
    """By rising frequency. The last is inf for what the curve only tends to."""

    omega: Array
    values: Array


class CriticalPoints(NamedTuple):
    gain_margins: Readings  # 1/|L| where L is negative: the first turns, and the one nearest to 1
    phase_margins: Readings  # in degrees, where |L| = 1
    distances: Readings  # local minima of |1 + L|, the least among them; nan if it is not known


def critical_points(loop_gain: Ratio) -> CriticalPoints:
    """For a reduced loop gain that is not zero."""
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
    """Clockwise around -1, by Z - P; the contour passes to the right of poles on the axis."""
    return closed_loop_roots(loop_gain).right - count_roots_off_origin(loop_gain.den).right
