"""Count the roots of a network's determinant to the right of a vertical line."""

import math

import numpy as np

from .._support import Array, is_singular, wrap_angle
from ._argument import Phases, RootCount, phase_change, roots_right
from ._network_axis import NetworkAxis
from ._network_values import NetworkValues

# The grid runs from this far below the lowest corner to this far above the highest.
_BELOW_CORNERS, _ABOVE_CORNERS = 100, 100
# An end moves out by this factor, at most so often, until the function follows a power of s there.
_FURTHER, _MOST_MOVES = 100, 5
# It does so if its slope, against the logarithm of the frequency, is this near to that power.
_FOLLOWS_POWER = 0.02
# Roots on the axis are passed at this share of the lowest corner, which clears a double root.
_BESIDE_AXIS = 1e-5
# The points, times the entries of Δ, for which a count waits.
_MOST_WORK, _MOST_POINTS = 4e7, 200_000


class NotDominatedError(ValueError):
    """The delays keep a gain at high frequency that no bound on their sizes holds below 1."""


def highest_frequency(axis: NetworkAxis) -> float:
    """From here on the part with no delay follows its asymptote, and dominates."""
    top = _ABOVE_CORNERS * max(axis.values.network.corners.max(), abs(axis.shift))
    for _ in range(_MOST_MOVES):
        omega = top * np.array([1.0, _FURTHER])
        points = axis.points(omega)
        if (np.abs(omega * points.log_slope0 - axis.degree) < _FOLLOWS_POWER).all() and (
            points.dominance < 1
        ).all():
            return top
        top *= _FURTHER
    raise NotDominatedError(
        "cannot decide stability: the loop has high gain at infinite frequency through several "
        "delays. Add a derivative filter, so that the loop gain falls at high frequency"
    )


def _order_at_origin(axis: NetworkAxis, low: float) -> tuple[int, float]:
    """The multiplicity of the root at s = 0, and a frequency below all other roots."""
    for _ in range(_MOST_MOVES):
        low /= _FURTHER
        power = low * axis.points(np.array([low])).log_slope[0]
        if np.isfinite(power) and abs(power - round(power.real)) < _FOLLOWS_POWER / _FURTHER:
            return round(power.real), low
    raise ValueError(
        "cannot decide stability: the loop has a root so near to s = 0 that rounding hides its "
        "side. Check whether the plant's matrix of static gains is singular"
    )


def count_network_roots(values: NetworkValues, shift: float = 0.0) -> RootCount:
    axis = NetworkAxis(values, shift)

    def on_grid(omega: Array) -> Phases:
        cells = axis.cells(omega)

        def dominated_steps(cell: Array) -> Array:
            ends = np.union1d(cell, cell + 1)
            echoes = np.zeros(omega.size)
            echoes[ends] = axis.echo_phase(omega[ends])
            return (wrap_angle(np.diff(cells.points.phase0)) + np.diff(echoes))[cell]

        return Phases(cells.points.phase, cells.resolved, cells.dominated, dominated_steps)

    top, sizes = highest_frequency(axis), np.abs(axis.poles)
    low = sizes[sizes > 0].min(initial=values.network.corners.min()) / _BELOW_CORNERS
    equations, summands = (
        each[: values.size, : values.size] for each in values.summands_at_origin()
    )
    if not shift and is_singular(equations, summands):
        order, low = _order_at_origin(axis, low)
        omega = axis.grid(low, top)
    else:
        order, omega = 0, np.append(0.0, axis.grid(low, top))
    most_points = int(min(_MOST_WORK / (values.size**2 + values.delays.size), _MOST_POINTS))
    change = phase_change(on_grid, omega, most_points)
    if change.meets_root and not shift:  # it may be a multiple one, which the phase does not show
        beside = _BESIDE_AXIS * values.network.corners.min()
        return RootCount(count_network_roots(values, beside).right, True)
    gained = change.gained - axis.echo_phase(omega[-1:])[0]
    right = roots_right(axis.degree - order, gained) + axis.roots_right
    if abs(math.remainder((axis.degree - order) / 2 - gained / np.pi, 1)) > 0.1 or right < 0:
        raise ValueError("cannot vouch for the count of roots; rescale the system's units")
    return RootCount(right, change.meets_root or order > 0)
