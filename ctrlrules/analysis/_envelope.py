"""Bounds that hold between the points of a grid, also where a delay turns too fast to follow.

A factor with delays is a sum of terms t_k = p_k(jω) exp(-jωτ_k), whose magnitudes are smooth. If
the others add up to ρ times the dominant term t, then whatever their phases,

    (1 - ρ) |t| ≤ |factor| ≤ (1 + ρ) |t|,  and for ρ < 1,  |arg factor - arg t| ≤ asin ρ.
"""

from typing import NamedTuple

import numpy as np

from .._support import LARGEST_LOG, Array
from ..systems import Factor
from ._grid import MAX_TURN
from ._log_response import FactorValues


def cell_range(omega: Array, value: Array, slope: Array) -> tuple[Array, Array]:
    """The least and the largest value, in each cell, of a function with one extremum at most.

    An extremum passes both ends by no more than the cell's width times the gentler end's slope.
    """
    left, right = slope[..., :-1], slope[..., 1:]
    excursion = np.diff(omega) * np.minimum(np.abs(left), np.abs(right))
    has_minimum, has_maximum = (left < 0) & (right > 0), (left > 0) & (right < 0)
    low = np.minimum(value[..., :-1], value[..., 1:]) - np.where(has_minimum, excursion, 0.0)
    high = np.maximum(value[..., :-1], value[..., 1:]) + np.where(has_maximum, excursion, 0.0)
    return low, high


class Envelope(NamedTuple):
    """One entry for each cell."""

    low: Array  # a lower bound on log|factor|; -inf unless one term outweighs the rest
    high: Array  # an upper bound on it
    dominant: Array  # the index of the largest term
    phase_deviation: Array  # the most that the factor's phase can differ from that term's
    resolved: Array  # whether the cell is narrow enough to follow the factor itself


def _share_of_the_others(width: Array, values: FactorValues, dominant: Array) -> Array:
    """A bound on ρ. Terms often rise or fall together, so each is measured against the dominant."""
    cells = np.arange(width.size)

    def relative(rows: Array) -> tuple[Array, Array]:
        """At the left and at the right end of each cell."""
        return rows[:, :-1] - rows[dominant, cells], rows[:, 1:] - rows[dominant, cells + 1]

    left, right = relative(values.term_logs.real)
    left_slope, right_slope = relative(values.term_slopes.real)
    excursion = width * np.minimum(np.abs(left_slope), np.abs(right_slope))
    has_maximum = (left_slope > 0) & (right_slope < 0)
    highest = np.maximum(left, right) + np.where(has_maximum, excursion, 0.0)
    return np.exp(np.minimum(highest, LARGEST_LOG)).sum(axis=0) - 1


def envelope(factor: Factor, omega: Array, values: FactorValues) -> Envelope:
    sizes, slopes = values.term_logs.real, values.term_slopes.real
    dominant = (sizes[:, :-1] + sizes[:, 1:]).argmax(axis=0)
    cells, width = np.arange(omega.size - 1), np.diff(omega)
    others = _share_of_the_others(width, values, dominant)
    low, high = (bound[dominant, cells] for bound in cell_range(omega, sizes, slopes))
    with np.errstate(divide="ignore"):
        low, high = low + np.log(np.maximum(1 - others, 0)), high + np.log1p(others)

    # Where the cell follows the longest delay, the factor's own tangents give a closer bound.
    size, steepness = values.log.real, np.abs(values.slope)
    follows_delay = width * factor.terms[-1][0] <= MAX_TURN
    by_tangents = np.maximum(
        size[:-1] + np.log1p(width * steepness[:-1]), size[1:] + np.log1p(width * steepness[1:])
    )
    return Envelope(
        low=low,
        high=np.where(follows_delay, np.minimum(high, by_tangents), high),
        dominant=dominant,
        phase_deviation=np.where(others < 1, np.arcsin(np.clip(others, 0, 1)), np.pi),
        resolved=follows_delay & (width * np.maximum(steepness[:-1], steepness[1:]) <= MAX_TURN),
    )
