"""The peak of the structured singular value μ, for one complex perturbation in each loop.

μ is at most the largest singular value of D M D⁻¹, for any diagonal D. The least such bound is what
is found here, as is usual: it equals μ for up to three loops, and is on the safe side for more.
Osborne's balancing gives a good D at once, and so rules out most frequencies. SLICOT's AB13MD gives
the best one at those that are left.
"""

import numpy as np
import slycot
from scipy import optimize

from ..._support import TINY, Array
from ..frequency._network_axis import AxisCells
from ._peak_search import NEAR_LIMIT, PeakSearch, cell_bound, largest_singular_value

_BALANCING_STEPS, _LARGEST_STEP = 30, 10.0
# A cell that could hold the peak is cut until it turns by this much. Its ends then come within
# the second fraction of any maximum in it.
_FINE_TURN, _NEARLY = 0.2, 0.98
# A bound within this fraction of the peak does not count, and the peak's frequency is found to it.
_TOLERANCE = 1e-6


def _balancing(matrices: Array) -> Array:
    """The weights d_i/d_j that bring the norms of each row and its column together."""
    size = matrices.shape[-1]
    squares = np.nan_to_num(np.abs(matrices) ** 2, posinf=0.0) * (1 - np.eye(size))
    scales = np.ones(matrices.shape[:2])
    for _ in range(_BALANCING_STEPS):
        scaled = squares * (scales[:, :, None] / scales[:, None, :]) ** 2
        # Half of Osborne's step, since all rows move at once.
        step = (scaled.sum(axis=1) + TINY) ** 0.125 / (scaled.sum(axis=2) + TINY) ** 0.125
        scales *= np.clip(step, 1 / _LARGEST_STEP**0.25, _LARGEST_STEP**0.25)
    return scales[:, :, None] / scales[:, None, :]


def _least_bound(matrix: Array) -> float:
    balanced = matrix * _balancing(matrix[None])[0]
    size, norm = len(matrix), float(np.linalg.norm(balanced, 2))
    if size <= 1 or not norm:
        return norm
    found = slycot.ab13md(balanced / norm + 0j, np.ones(size, dtype=int), np.full(size, 2))[0]
    return norm * min(float(found), 1.0)


def _least_bounds(matrices: Array) -> Array:
    return np.array([_least_bound(m) if np.isfinite(m).all() else np.inf for m in matrices])


def structured_peak(search: PeakSearch, shift: float) -> float:
    """Return the peak of μ's upper bound, for the response plus `shift` times the identity."""
    offset, axis = shift * np.eye(*search.shape), search.axis
    limit = search.limit(offset, np.ones(1), _least_bounds)
    best, known = max(limit, _least_bound(search.static + offset)), dict[float, float]()

    def at(frequency: float) -> float:
        if frequency not in known:
            response = axis.values.at(np.array([1j * frequency])).response[0]
            known[frequency] = _least_bound(response + offset)
        return known[frequency]

    def estimates(response: Array) -> Array:
        return largest_singular_value((response + offset) * _balancing(response + offset))

    def open_cells(omega: Array, cells: AxisCells, listed: Array) -> Array:
        nonlocal best
        if not listed.size:
            return listed
        response = cells.points.response[listed]
        best = max(best, at(omega[listed[estimates(response).argmax()]]))
        around = np.abs(cells.points.centre[listed]) + cells.radius[listed]
        sizes = np.where(cells.resolved[listed, None, None], response, around)
        bound = cell_bound(omega, cells, listed, offset, _balancing(sizes))
        level = max(best * (1 + _TOLERANCE), limit * (1 + NEAR_LIMIT))
        above = bound > level
        ripple = search.ripple_bound(
            omega, cells, listed[above], estimates, lambda each: _least_bounds(each + offset)
        )
        bound[above] = np.minimum(bound[above], ripple)
        return np.where((bound > level) & (cells.turn[listed] > _FINE_TURN), bound, 0)

    omega = search.refined(open_cells)
    values = estimates(axis.points(omega).response)
    for index in np.argsort(-values):
        if values[index] <= max(_NEARLY * best, limit * (1 + NEAR_LIMIT)):
            break
        values[index] = at(omega[index])
        best = max(best, values[index])
    inner = values[1:-1]
    is_maximum = inner > np.maximum(values[:-2], values[2:]) * (1 + _TOLERANCE**2)
    is_maximum &= inner > max(_NEARLY * best, limit * (1 + NEAR_LIMIT))
    for index in np.flatnonzero(is_maximum):
        found = optimize.minimize_scalar(
            lambda frequency: -at(frequency),
            bounds=omega[[index, index + 2]],
            options={"xatol": _TOLERANCE**0.5 * (omega[index + 2] - omega[index])},
        )
        best = max(best, -found.fun)
    return float(best)
