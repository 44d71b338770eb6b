"""The peak of the largest singular value over all frequencies, by branch and bound.

In a resolved cell the response is nearly the cubic through its values and slopes at the ends. That
cubic lies in the convex hull of its four Bézier points, and a norm is convex, so the largest of
their norms bounds it. Where the delays turn too fast, the same holds for the centre of the disc.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._support import Array, Refusal, refine_roots
from ...systems import DelaySystem, Network, SystemLike, exact_form, network_of, with_finite_memory
from ..frequency._grid import MAX_TURN, is_divisible, subdivide
from ..frequency._network_axis import RANGE_FACTOR, AxisCells, NetworkAxis
from ..frequency._network_response import at_origin
from ..frequency._network_values import NetworkValues
from ..roots._chain import common_step
from ..roots._stability import why_not_stable

Norm = Callable[[Array], Array]  # of each in a stack of responses

# Angles are tried at this many points for each turn of the longest delay, and a few more.
_PER_TURN, _SPARE_TURNS = 12, 2
# The highest maxima are then narrowed to a quarter, in each of these rounds.
_MAXIMA, _ROUNDS, _AROUND = 3, 6, np.linspace(-1, 1, 9)

# A cell stays open while its bound passes the peak by this fraction. Its maximum is then refined.
_TOLERANCE, _FREQUENCY_WIDTH = 1e-7, 1e-11
# The response leaves its cubic by at most this, times the cube of the turn, times its movement.
_CUBIC_ERROR = 0.05
# Each round cuts the most promising cells into so many pieces: first a few, then twice as many.
_PIECES, _FIRST_BATCH = 4, 16
# Where a gain lasts to infinite frequency, a bound within this fraction of its limit is left to it.
NEAR_LIMIT = 1e-3
# A cell that turns by less than this many radians is resolved, which costs less than its ripple.
_MANY_TURNS = 20.0
# The limits are read this far outside the grid, where they are reached to rounding.
_OUTSIDE = RANGE_FACTOR**3

# Beside a cancelled double pole, the gain's rounding error is 1e-16 over the square of this
# relative distance from the axis. Any nearer, it passes the 1e-6 that is promised.
_NEAR_AXIS = 1e-5


class PeriodicEnvelope:
    """The envelope of the ripple of a network whose delays are all multiples of one step h.

    Its response depends on the delays only through the angle θ = ωh. Far up the axis, θ goes round
    many times while all else hardly moves. So the largest gain over θ, at a fixed ω, bounds the
    response there and is soon reached by it. The disc of `_network_axis.py` gives each delay an
    angle of its own, which for such a system is far too conservative.
    """

    def __init__(self, values: NetworkValues, step: float) -> None:
        self._values, self._step = values, step
        turns = round(values.longest_delay / step) + _SPARE_TURNS
        self._angles = np.linspace(0, 2 * np.pi, _PER_TURN * turns, endpoint=False)

    def _responses(self, omega: Array, angles: Array) -> Array:
        """Return the responses at `angles`, which has a row for each frequency."""
        values = self._values

        def of_batch(pairs: Array) -> list[Array]:
            equations = values.equations(1j * pairs.real, 1j * pairs.imag / self._step)
            return [values.solved(equations).response]

        return values.in_batches(of_batch, (omega[:, None] + 1j * angles).ravel())[0]

    def worst(self, omega: Array, norm: Norm) -> Array:
        """Return for each frequency the response at the angle that gives the largest norm."""

        def sizes(angles: Array) -> Array:
            found = norm(self._responses(omega, angles.reshape(omega.size, -1)))
            return found.reshape(angles.shape)

        found = sizes(np.tile(self._angles, (omega.size, 1)))
        is_maximum = (found >= np.roll(found, 1, 1)) & (found >= np.roll(found, -1, 1))
        centres = self._angles[np.argsort(-found * is_maximum)[:, :_MAXIMA]]
        for reach in self._angles[1] / 4.0 ** np.arange(_ROUNDS):
            tried = centres[:, :, None] + reach * _AROUND
            found = sizes(tried)
            centres = np.take_along_axis(tried, found.argmax(axis=2)[..., None], 2)[..., 0]
        best = np.take_along_axis(centres, found.max(axis=2).argmax(axis=1)[:, None], 1)
        return self._responses(omega, best)


class Peak(NamedTuple):
    """The peak of a frequency response.

    Attributes
    ----------
    gain : float
        The largest gain, as a factor.
    frequency : float
        Where it is reached, in rad per time unit; 0 or inf for a limit.

    See Also
    --------
    peak_gain : The largest gain over all frequencies.
    """

    gain: float
    frequency: float


def largest_singular_value(matrices: Array) -> Array:
    """Return the 2-norm of each matrix in a stack; inf for one that is not finite."""
    is_finite = np.isfinite(matrices).all(axis=(1, 2))
    found = np.full(len(matrices), np.inf)
    found[is_finite] = np.linalg.svd(matrices[is_finite], compute_uv=False)[:, 0]
    return found


def _hull_bound(width: Array, ends: Array, slopes: Array, turn: Array) -> Array:
    """Return a bound on the norm in each cell, from the convex hull of its Bézier points.

    `ends` and `slopes` have the left and the right end of each cell along their first axis.
    """
    steps = width[:, None, None] * slopes
    corners = ends[0], ends[0] + steps[0] / 3, ends[1] - steps[1] / 3, ends[1]
    movement = np.linalg.norm(steps, axis=(2, 3)).max(axis=0)
    hull = np.max(list(map(largest_singular_value, corners)), axis=0)
    return hull + _CUBIC_ERROR * turn**3 * movement


def cell_bound(omega: Array, cells: AxisCells, which: Array, shift: Array, weights: Array) -> Array:
    """Return a bound on the norm of weights ∘ (response + shift) in the cells `which`.

    There may be weights for each of those cells.
    """
    points, width = cells.points, np.diff(omega)[which]
    weights = np.broadcast_to(weights, (which.size, *shift.shape))
    bound = np.full(which.size, np.inf)
    for kind, value, slope, turn in (
        (cells.resolved, points.response, points.slope, cells.turn),
        (cells.dominated & ~cells.resolved, points.centre, points.centre_slope, cells.smooth_turn),
    ):
        own = np.flatnonzero(kind[which])
        cell, scale = which[own], weights[own]
        pair = np.array([cell, cell + 1])
        ends, slopes = (value[pair] + shift) * scale, slope[pair] * scale
        bound[own] = _hull_bound(width[own], ends, slopes, turn[cell])
        if value is points.centre:
            radius = cells.radius[cell] * scale
            drift = width[own, None, None] * np.abs(slopes).max(axis=0)
            by_entries = largest_singular_value(np.abs(ends).max(axis=0) + drift + radius)
            bound[own] = np.minimum(bound[own] + largest_singular_value(radius), by_entries)
    return bound


class PeakSearch:
    """A stable network along the axis. Several searches can share its points."""

    def __init__(self, network: Network) -> None:
        path = network.trimmed()
        high = path.high_frequency
        if high is None or path.relative_degree < 0:
            raise Refusal(
                "the gain has no peak, since it grows with frequency; add a filter", code="improper"
            )
        self.axis, self.shape = NetworkAxis(NetworkValues(path)), path.shape
        step = common_step(self.axis.values.delays) if self.axis.values.delays.any() else None
        low, top = self.axis.lowest_frequency(), self.axis.top_frequency(must_dominate=not step)
        self._first_grid = self.axis.grid(low, top * RANGE_FACTOR)
        near = self.axis.points(np.array([low]))
        self.static = at_origin(near.response[0], low * near.slope[0])
        self._far = np.array([top * _OUTSIDE])
        far = self.axis.points(self._far)
        self._far_centre, self._far_radius = far.centre[0].real, far.radius[0]
        self._ripple = None
        size = np.abs(self._far_centre).max() + np.abs(self.static).max()
        if step and (high.delayed or not self._far_radius.max() <= _TOLERANCE * size):
            self._ripple = PeriodicEnvelope(self.axis.values, step)

    def limit(self, shift: Array, weights: Array, norm: Norm) -> float:
        """Return the norm at infinite frequency. Unrelated delays reach the whole of the disc."""
        if self._ripple:
            worst = self._ripple.worst(self._far, lambda each: norm((each + shift) * weights))
            return float(norm((worst + shift) * weights)[0])
        centre, radius = (self._far_centre + shift) * weights, self._far_radius * weights
        by_entries, own, spread = norm(np.array([np.abs(centre) + radius, centre, radius]))
        return float(min(by_entries, own + spread))

    def ripple_bound(
        self,
        omega: Array,
        cells: AxisCells,
        which: Array,
        norm: Norm,
        exact_norm: Norm | None = None,
    ) -> Array:
        """Return a bound for cells that hold many turns of commensurate delays; else inf."""
        bound = np.full(which.size, np.inf)
        is_smooth = (cells.smooth_turn[which] <= MAX_TURN) & (cells.turn[which] > _MANY_TURNS)
        if self._ripple and is_smooth.any():
            left, right = omega[which[is_smooth]], omega[which[is_smooth] + 1]
            points, places = np.unique([left, np.sqrt(left * right), right], return_inverse=True)
            sizes = (exact_norm or norm)(self._ripple.worst(points, norm))[places.reshape(3, -1)]
            with np.errstate(invalid="ignore"):
                bound[is_smooth] = sizes.max(axis=0) + np.abs(np.diff(sizes, 2, axis=0)[0])
        return np.nan_to_num(bound, nan=np.inf, posinf=np.inf)

    def refined(self, open_cells: Callable[[Array, AxisCells, Array], Array]) -> Array:
        """Return the final grid. `open_cells` gives the priority of each listed cell, or 0."""
        omega, batch = self._first_grid, _FIRST_BATCH
        waiting = np.ones(omega.size - 1, dtype=bool)
        while omega.size <= self.axis.most_points:
            listed = np.flatnonzero(waiting & is_divisible(omega))
            priority = open_cells(omega, self.axis.cells(omega), listed)
            still_open, priority = listed[priority > 0], priority[priority > 0]
            if not still_open.size:
                return omega
            chosen = np.sort(still_open[np.argsort(-priority, kind="stable")[:batch]])
            finer = subdivide(omega, _PIECES, chosen)
            waiting = np.isin(np.searchsorted(omega, finer[:-1], "right") - 1, still_open)
            omega, batch = finer, 2 * batch
        raise Refusal(
            f"cannot find the peak within the limit of {self.axis.most_points} frequencies: the "
            "gain ripples near it over very many turns. Add a filter, so that it falls sooner",
            code="too-many-turns",
        )

    def peak(self, shift: float = 0.0, weights: Array | float = 1.0) -> Peak:
        """Return the peak of the largest singular value of weights ∘ (response + shift I)."""
        offset, scale = shift * np.eye(*self.shape), np.broadcast_to(weights, self.shape)
        limit = self.limit(offset, scale, largest_singular_value)
        static = float(np.linalg.norm((self.static + offset) * scale, 2))
        best = Peak(static, 0.0) if static >= limit else Peak(limit, math.inf)
        slack = NEAR_LIMIT if self._far_radius.max() > _TOLERANCE * limit else 0.0
        at_ends = best

        def norm(response: Array) -> Array:
            return largest_singular_value((response + offset) * scale)

        def open_cells(omega: Array, cells: AxisCells, listed: Array) -> Array:
            nonlocal best
            ends = np.union1d(listed, listed + 1)
            gains = norm(cells.points.response[ends])
            if gains.max(initial=0) > best.gain:
                best = Peak(float(gains.max()), float(omega[ends[gains.argmax()]]))
            bound = cell_bound(omega, cells, listed, offset, scale)
            level = np.where(cells.resolved[listed], 0, limit * (1 + slack))
            level = np.maximum(best.gain * (1 + _TOLERANCE), level)
            above = bound > level
            ripple = self.ripple_bound(omega, cells, listed[above], norm)
            bound[above] = np.minimum(bound[above], ripple)
            return np.where(bound > level, bound, 0)

        omega = self.refined(open_cells)
        if best.gain <= at_ends.gain * (1 + _TOLERANCE):
            return at_ends

        def rise(points: Array) -> Array:
            """Return the slope of the largest singular value."""
            found = self.axis.values.at(1j * points)
            left, _, right = np.linalg.svd((found.response + offset) * scale)
            slope = 1j * found.slope * scale
            return np.einsum("fi,fij,fj->f", left[:, :, 0].conj(), slope, right[:, 0].conj()).real

        index = int(np.searchsorted(omega, best.frequency))
        around = omega[np.clip([index - 1, index + 1], 0, omega.size - 1)]
        before, after = rise(around)[:, None]
        if not before[0] > 0 > after[0]:
            return best
        width = _FREQUENCY_WIDTH * around[0]
        top = refine_roots(rise, around[:1], around[1:], before, after, width)
        gain = norm(self.axis.values.at(1j * top).response)
        return Peak(max(float(gain[0]), best.gain), float(top[0]))


def peak_gain(sys: SystemLike) -> Peak:
    """The peak over all frequencies of the gain of a stable system, which is its H∞ norm.

    For a matrix, the gain is the largest singular value. The delays are exact.

    Parameters
    ----------
    sys : system
        A stable, proper system, with any number of inputs and outputs.

    Returns
    -------
    Peak
        The gain, and the frequency at which it is reached.

    See Also
    --------
    frequency_response : The exact response at given frequencies.
    margins : Gain, phase and delay margins, Ms and Mt.

    Examples
    --------
    >>> gain, frequency = cr.peak_gain(cr.feedback(1, cr.ipdt(0.5, 1)))
    >>> print(f"{gain:.5f} at {frequency:.4f}")
    1.59049 at 1.1442
    """
    if reason := why_not_stable(sys):
        raise Refusal(
            f"only a stable system has a peak gain, but {reason}; see frequency_response",
            code="unstable",
        )
    if not isinstance(form := exact_form(sys), Network):  # a cancelled pole is no part of the gain
        form = network_of(DelaySystem(with_finite_memory(form.without_hidden_modes())))
    for root, nodes, times in form.surplus:
        if times > 1 and len(set(nodes)) == 1 and abs(root.real) < _NEAR_AXIS * abs(root):
            raise Refusal(
                "cannot vouch for the peak: a sum of delays cancels a multiple undamped pole, "
                f"and rounding hides the gain near {abs(root):.4g}; see frequency_response",
                code="unresolved",
            )
    return PeakSearch(form).peak()
