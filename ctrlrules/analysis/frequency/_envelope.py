"""Bounds that hold between the points of a grid, also where a delay turns too fast to follow.

A factor with delays is a sum of terms t_k = p_k(jω) exp(-jωτ_k), whose magnitudes are smooth. If
the others add up to ρ times the dominant term t, then whatever their phases,

    (1 - ρ) |t| ≤ |factor| ≤ (1 + ρ) |t|,  and for ρ < 1,  |arg factor - arg t| ≤ asin ρ.
"""

from typing import NamedTuple

import numpy as np

from ..._support import LARGEST_LOG, Array
from ...systems import Factor
from ._grid import MAX_TURN, at_either_end, widths
from ._log_response import FactorValues


def cell_range(omega: Array, value: Array, slope: Array) -> tuple[Array, Array]:
    """The least and the largest value, in each cell, of a function with one extremum at most.

    An extremum passes both ends by no more than the cell's width times the gentler end's slope.
    """
    ends = value[..., :-1], value[..., 1:], slope[..., :-1], slope[..., 1:]
    return _between(widths(omega), *ends)


def _between(
    width: Array, left: Array, right: Array, left_slope: Array, right_slope: Array
) -> tuple[Array, Array]:
    # Each of these is the gentler slope if the cell holds such an extremum, and else zero.
    at_minimum = np.fmax(np.minimum(-left_slope, right_slope), 0.0)
    at_maximum = np.fmax(np.minimum(left_slope, -right_slope), 0.0)
    low, high = np.minimum(left, right), np.maximum(left, right)
    return low - width * at_minimum, high + width * at_maximum


def tangent_bound(width: Array, size: Array, steepness: Array) -> Array:
    """Return a bound on log|f| in each cell, from log|f| and |f'/f| at its ends."""
    left, right = np.log1p(width * steepness[:-1]), np.log1p(width * steepness[1:])
    return np.maximum(size[:-1] + left, size[1:] + right)


class Envelope(NamedTuple):
    """The bounds on a factor with delays, with one entry for each cell."""

    low: Array  # a lower bound on log|factor|; -inf unless one term outweighs the rest
    high: Array  # an upper bound on it
    dominant: Array  # the index of the largest term
    others: Array  # a bound on ρ
    resolved: Array  # whether the cell is narrow enough to follow the factor itself

    @property
    def phase_deviation(self) -> Array:
        """The most that the factor's phase can differ from the dominant term's."""
        sine = np.minimum(np.maximum(self.others, 0.0), 1.0)
        return np.where(self.others < 1, np.arcsin(sine), np.pi)


def envelope(factor: Factor, omega: Array, values: FactorValues) -> Envelope:
    sizes, slopes, width = values.term_logs.real, values.term_slopes.real, widths(omega)
    dominant = (sizes[:, :-1] + sizes[:, 1:]).argmax(axis=0)
    # The dominant term at the left and at the right end of each cell.
    left = dominant * omega.size + np.arange(width.size)
    right = left + 1
    ends, end_slopes = [(rows.take(left), rows.take(right)) for rows in (sizes, slopes)]

    # A bound on ρ. Terms often rise or fall together, so each is measured against the dominant.
    at_maximum = np.minimum(slopes[:, :-1] - end_slopes[0], end_slopes[1] - slopes[:, 1:])
    highest = np.maximum(sizes[:, :-1] - ends[0], sizes[:, 1:] - ends[1])
    highest += width * np.fmax(at_maximum, 0.0)
    others = np.exp(np.minimum(highest, LARGEST_LOG)).sum(axis=0) - 1

    low, high = _between(width, *ends, *end_slopes)
    with np.errstate(divide="ignore"):
        low, high = low + np.log(np.maximum(1 - others, 0.0)), high + np.log1p(others)

    # Where the cell follows the longest delay, the factor's own tangents give a closer bound.
    steepness = np.abs(values.slope)
    follows_delay = width * factor.terms[-1][0] <= MAX_TURN
    by_tangents = tangent_bound(width, values.log.real, steepness)
    high = np.where(follows_delay, np.minimum(high, by_tangents), high)
    resolved = follows_delay & (width * at_either_end(steepness) <= MAX_TURN)
    return Envelope(low, high, dominant, others, resolved)
