"""Where between its corners one part of a plant may be worst, the rest staying as it is.

A resonance makes a loop in the Nyquist plot, which turns and swells as its poles move past zeros
or a notch. So the worst plant can lie in a narrow range that a coarse grid misses.

The loop gain at the part's output is a + k G, with a and k independent of the part G. Another gain
or delay only scales or turns G. So at each frequency, those that bring the loop closest to -1 are
known in closed form, and only the poles and the zeros need a grid. The results are estimates:
`worst_case` judges them exactly.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..._support import Array
from ...analysis import LogResponse, frequency_response, response_at
from ...systems import DelaySystem, Factors, Ratio
from ._delay_error import worst_turn
from ._plant_parts import Ranges, resonances, varied

# The grid of frequencies reaches this far below and above the corners, with so many in a decade.
_BELOW, _ABOVE, _PER_DECADE = 100.0, 10.0, 250
# The circle that a resonance makes in the Nyquist plot gets points at twice these angles.
_AROUND = np.linspace(-1.5, 1.5, 31)
# The levels of the poles and the zeros lie half the least damping apart, within these counts.
# Delays inside a sum have no closed form, and get the last count.
_FEWEST, _MOST, _INNER_DELAYS = 5, 33, 7
# A crossover is taken to lie where the phase, or the log of the gain, is this near.
_AT_CROSSOVER = 0.03
_PASSED_ON = 3  # so many of the local minima of the distance from -1


def _levels(ends: tuple[float, float], damping: float) -> Array:
    count = np.clip(2 * math.log(ends[1] / ends[0]) / max(damping, 1e-9), _FEWEST, _MOST)
    return np.unique(np.linspace(*ends, 2 * int(count // 2) + 1))


def _around(roots: Array) -> Array:
    points = roots.imag[:, None] + np.abs(roots.real)[:, None] * np.tan(_AROUND)
    return points[points > 0]


def _local_minima(table: Array) -> Array:
    """Return the flat indices of a table's local minima, the lowest first."""
    indices = np.flatnonzero((table == ndimage.minimum_filter(table, 3)) & np.isfinite(table))
    return indices[np.argsort(table.flat[indices], kind="stable")]


def _least_distances(
    loop: Array, weight: Array, omega: Array, delay: float, ranges: Ranges
) -> Array:
    """Return the least distances from -1, with the factors on the gain and the delay for each.

    There is one for Ms, the gain margin and the phase margin, and for each row of `loop`.

    `loop` lacks its delay, and `weight` is the size of 1 + a.
    """
    size, (delays, angle) = np.abs(loop), worst_turn(loop, delay * omega, ranges[3])
    nearest, to_circle = (np.clip(aim / size, *ranges[0]) for aim in (np.cos(angle), 1.0))
    off_circle = np.abs(np.log(to_circle * size))
    distances = (
        weight * np.abs(1 - nearest * size * np.exp(1j * angle)),
        np.where(angle < _AT_CROSSOVER, off_circle, np.inf),
        np.where(off_circle < _AT_CROSSOVER, angle, np.inf),
    )
    found = []
    for distance, gains in zip(distances, (nearest, to_circle, to_circle), strict=True):
        worst = np.arange(len(loop)), np.nan_to_num(distance, nan=np.inf).argmin(axis=1)
        found.append([distance[worst], gains[worst], delays[worst]])
    return np.array(found)


def worst_of_part(
    plant: Ratio, loop_gain: Callable[[float], DelaySystem], others: Array, ranges: Ranges
) -> list[tuple[float, ...]]:
    """Return factors at which Ms, the gain margin or the phase margin may be worst.

    `loop_gain` gives that at the part's output, with the part times a gain. `others` are the
    resonances of the rest of the loop.
    """
    own = resonances(plant)
    roots = np.append(own, others)
    damping = float((np.abs(roots.real) / np.abs(roots)).min(initial=1.0))
    lags, leads = (_levels(ends, damping) for ends in ranges[1:3])
    inner = np.unique(np.linspace(*ranges[3], _INNER_DELAYS)) if plant.has_inner_delay else [1.0]
    low, high = LogResponse(plant).corners()
    count = math.ceil(_PER_DECADE * math.log10(high * _ABOVE * _BELOW / low))
    common = np.append(np.geomspace(low / _BELOW, high * _ABOVE, count), _around(others))
    grids = [np.append(common, _around(own / lag)) for lag in lags]
    omega = np.unique(np.concatenate(grids))
    above, below = replace(plant, delay=0.0, den=Factors()), Ratio(1.0, den=plant.den)
    least = np.zeros((3, 3, len(inner), lags.size, leads.size))
    once, twice = (frequency_response(loop_gain(gain), omega).complex for gain in (1.0, 2.0))
    with np.errstate(all="ignore"):  # an undamped root makes a response zero or infinite
        rest = 1 + 2 * once - twice
        beside = (twice - once) / rest / response_at(plant, omega)
        for k, delay in enumerate(inner):
            left = [*ranges[:3], (delay, delay)] if plant.has_inner_delay else ranges
            tops = beside * [response_at(varied(above, 1, 1, lead, delay), omega) for lead in leads]
            for i, (lag, grid) in enumerate(zip(lags, grids, strict=True)):
                at = np.searchsorted(omega, grid)
                loop = tops[:, at] * response_at(varied(below, 1, lag, 1, delay), grid)
                least[:, :, k, i] = _least_distances(
                    loop, np.abs(rest[at]), grid, plant.delay, left
                )
    found = []
    for (distances, gains, delays), most in zip(least, (_PASSED_ON, 1, 1), strict=True):
        for index in _local_minima(distances)[:most]:
            _, i, j = place = np.unravel_index(index, distances.shape)
            found.append(tuple(map(float, (gains[place], lags[i], leads[j], delays[place]))))
    return found
