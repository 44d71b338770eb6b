"""Count the roots of a network's determinant to the right of a vertical line."""

import math

import numpy as np

from ..._support import Array, Refusal, wrap_angle
from ..frequency._network_axis import NetworkAxis
from ..frequency._network_range import FURTHER, lowest_corner, order_at_origin, top_frequency
from ..frequency._network_values import NetworkValues
from ._argument import Phases, RootCount, phase_change, roots_right

# Roots on the axis are passed at this share of the lowest corner, which clears a double root.
_BESIDE_AXIS = 1e-5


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

    top = top_frequency(axis)
    if not shift and axis.is_singular_at_origin():
        order, low = order_at_origin(axis)
        omega = axis.grid(low, top)
    else:
        order, omega = 0, np.append(0.0, axis.grid(lowest_corner(axis) / FURTHER, top))
    change = phase_change(on_grid, omega, axis.most_points)
    if change.meets_root and not shift:  # it may be a multiple one, which the phase does not show
        beside = _BESIDE_AXIS * values.network.corners.min()
        return RootCount(count_network_roots(values, beside).right, True)
    gained = change.gained - axis.echo_phase(omega[-1:])[0]
    right = roots_right(axis.degree - order, gained) + axis.roots_right
    if abs(math.remainder((axis.degree - order) / 2 - gained / np.pi, 1)) > 0.1 or right < 0:
        raise Refusal(
            "cannot vouch for the count of roots; rescale the system's units", code="unresolved"
        )
    return RootCount(right, change.meets_root or order > 0)
