"""The (kp, ki) that stabilise a plant, by Neimark's D-partition.

A root crosses the imaginary axis only on the line ki = 0, or on the curve where
kp + ki/(jω) = -1/P(jω) - kd jω/(filter_time jω + 1). Between them stability does not change.
"""

import itertools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._support import Array, Refusal, check, refine_roots
from ...loops import PID
from ...systems import Ratio, SystemLike, exact
from ..frequency._grid import RESOLVED_LAG, subdivide
from ..frequency._log_response import LogResponse
from ..frequency._nyquist import PlantOnGrid
from ..stability_margins._loop_gain import closed_loop_roots
from ..stability_margins._ultimate import controller_sign

_COLUMNS, _ROWS = 161, 101
# With no delay the region may be endless; it is followed to this multiple of the fastest corner.
_BEYOND_CORNERS = 2.0
# The frequencies reach this far beyond the corners, and are this many times finer than the exact
# sweep's first. A small ki puts the crossover very low.
_GRID_BELOW, _GRID_ABOVE, _DENSITY = 1e6, 1e3, 6
# A crossing of the boundary is found to this fraction of its frequency.
_CROSSING_WIDTH = 1e-13
# At one kp, only the intervals of ki between this many edges are judged, from zero upward.
_MOST_EDGES = 8
# Values of kp that are this close, relatively, are one candidate.
_SAME_KP = 1e-4


class _Partition:
    """The D-partition of the (kp, ki) plane, in the signs that make ki positive."""

    def __init__(self, plant: Ratio, kd: float, filter_time: float) -> None:
        self.plant, self.kd, self.filter_time = plant, kd, filter_time
        self.sign = controller_sign(plant)
        self.log_response = LogResponse(plant.scaled(self.sign))
        low, high = self.log_response.corners()
        fastest = max(high, 1 / filter_time) if filter_time else high
        self.on_grid = PlantOnGrid.of_model(
            plant, low / _GRID_BELOW, _GRID_ABOVE * fastest, _DENSITY
        )
        omega, delay = self.on_grid.omega, plant.longest_delay
        self.omega = omega[omega < (RESOLVED_LAG / delay if delay else _GRID_ABOVE * high)]
        self.shown = self.omega < (np.inf if delay else _BEYOND_CORNERS * high)
        self.kp, self.ki = self.boundary(self.omega)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The grid is made again, so that a pickle opens whatever form the grid has."""
        vars(self).update(vars(_Partition(state["plant"], state["kd"], state["filter_time"])))

    def _derivative(self, omega: Array) -> Array:
        return self.sign * self.kd * 1j * omega / (1 + 1j * omega * self.filter_time)

    def boundary(self, omega: Array) -> tuple[Array, Array]:
        needed = -np.exp(-self.log_response(omega)[0]) - self._derivative(omega)
        return needed.real, -omega * needed.imag

    def loop(self, kp: Array, ki: Array) -> Array:
        omega = self.on_grid.omega
        controller = kp[:, None] + ki[:, None] / (1j * omega) + self._derivative(omega)
        return self.on_grid.loop_gain(controller)

    def cuts(self, kp: Array) -> Array:
        """Return rows of (kp, low, high): the intervals of ki between the boundary's crossings."""
        column, at = np.nonzero(np.diff(self.kp > kp[:, None], axis=1))
        low, high, level = self.omega[at], self.omega[at + 1], kp[column]
        ends = low, high, self.kp[at] - level, self.kp[at + 1] - level
        omega = refine_roots(lambda w: self.boundary(w)[0] - level, *ends, _CROSSING_WIDTH * low)
        ki = self.boundary(omega)[1]
        rows = []
        for index, value in enumerate(kp):
            edges = [0.0, *np.sort(ki[(column == index) & (ki > 0)]), np.inf][:_MOST_EDGES]
            rows += [(value, *pair) for pair in itertools.pairwise(edges)]
        return np.array(rows)

    def inside(self, rows: Array) -> Array:
        """Return a ki within each interval."""
        endless = np.maximum(2 * rows[:, 1], np.median(np.abs(self.ki[self.shown][-10:])))
        return np.where(np.isinf(rows[:, 2]), endless, rows[:, 1:].mean(axis=1))

    def stable_cuts(self, kp: Array) -> Array:
        rows = self.cuts(kp)
        difference = 1 + self.loop(rows[:, 0], self.inside(rows))
        return rows[self.on_grid.is_stable(difference, adds_integrator=True)]


@dataclass(frozen=True, eq=False, repr=False)
class StabilizingRegion:
    """The (kp, ki) that stabilise a plant, for one kd.

    Attributes
    ----------
    kp, ki : array
        The axes of a grid that spans the region, or its first part if it is endless.
    ms : array
        An estimate of Ms on that grid, one row for each ki; nan outside the region.
    boundary : (array, array)
        The kp and ki at which the loop oscillates, as the frequency rises.

    See Also
    --------
    stabilizing_region : The PI or PID gains that stabilise a plant.
    """

    kp: Array
    ki: Array
    ms: Array
    boundary: tuple[Array, Array]
    _partition: _Partition

    def contains(self, kp: float, ki: float) -> bool:
        """Whether the loop is stable, by an exact count of its roots.

        Parameters
        ----------
        kp, ki : float
            The proportional and the integral gain, as in kp + ki/s.

        Returns
        -------
        bool
            True if the closed loop is stable.
        """
        part = self._partition
        pid = PID.from_parallel(kp, ki, part.kd, part.filter_time)
        return closed_loop_roots(exact(pid) * part.plant).stable

    def ki_ranges(self, kp: float) -> list[tuple[float, float]]:
        """Return the exact intervals of ki that stabilise.

        Parameters
        ----------
        kp : float
            The proportional gain, which is held fixed.

        Returns
        -------
        list of (float, float)
            The intervals in rising order; none if no ki stabilises. An end may be infinite.
        """
        part = self._partition
        rows = part.cuts(np.array([part.sign * check.real(kp, "kp")]))
        stable = [self.contains(kp, part.sign * ki) for ki in part.inside(rows)]
        ends = np.sort(part.sign * rows[stable, 1:]) + 0.0
        return sorted((low, high) for low, high in ends.tolist())

    def plot(
        self, ax: Any = None, ms: tuple[float, ...] = (1.2, 1.4, 1.6, 2.0, 3.0), mark: Any = ()
    ) -> Any:
        """Draw the region, with contours of Ms.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Where to draw. The default is a new figure.
        ms : tuple of float
            The contours' levels.
        mark : Design, PID or a list of them
            Points to mark.

        Returns
        -------
        dict
            The matplotlib artists, by name.
        """
        from ...plots import region_plot

        return region_plot(self, ax, ms, mark)

    def __repr__(self) -> str:
        span = f"kp {self.kp[0]:.4g} to {self.kp[-1]:.4g}, ki to {self.ki[-1]:.4g}"
        return f"<StabilizingRegion: {span}>"


class Outline(NamedTuple):
    """A region, to be drawn. A layer has a row (kp, ki, ki) for each kp at which it is stable.

    The second ki is further from zero, and may be infinite. Most regions have one layer.
    """

    kd: float
    layers: list[Array]


def outline_of(region: StabilizingRegion, columns: int) -> Outline:
    part = region._partition
    rows = part.stable_cuts(part.sign * np.linspace(region.kp[0], region.kp[-1], columns))
    layer = np.arange(len(rows)) - np.searchsorted(rows[:, 0], rows[:, 0])
    return Outline(part.kd, [part.sign * rows[layer == k] for k in range(layer.max() + 1)])


def stabilizing_region(
    plant: SystemLike, kd: float = 0.0, filter_time: float = 0.0
) -> StabilizingRegion:
    """The region of (kp, ki) in which a PID stabilises a plant, with the exact delay.

    Parameters
    ----------
    plant : system
        The process. It may be unstable or integrating, but its static gain must not be zero.
    kd, filter_time : float
        The derivative term kd s/(filter_time s + 1), which is held fixed.

    Returns
    -------
    StabilizingRegion
        The boundary of the region, an estimate of Ms inside it, and exact tests of any gains.

    See Also
    --------
    ultimate : The gain and period at which a loop oscillates.
    root_locus : The roots as the loop gain rises.
    margins : Gain, phase and delay margins, Ms and Mt.

    Examples
    --------
    >>> region = cr.stabilizing_region(cr.delay(1))
    >>> print(np.round(region.ki_ranges(kp=0), 6), region.contains(0.2, 0.5))
    [[0.       1.570796]] True
    """
    ratio = exact(plant, "the plant").reduced()
    ratio.require_causal()
    ratio.require_static_gain("the plant", "no integral action can be stable")
    part = _Partition(ratio, check.real(kd, "kd"), check.non_negative(filter_time, "filter_time"))
    # The boundary's own points give candidates at every scale; then the range is narrowed.
    kp = np.unique(part.kp[part.shown])
    kp = kp[np.append(True, np.diff(kp) > _SAME_KP * np.abs(kp[1:]))]
    if kp.size < 3:  # a straight boundary: the region is a quadrant
        scale = abs(kp[0]) or np.abs(1 / part.on_grid.response[part.omega.size // 2])
        kp = kp[0] + np.linspace(-1, 3, 12) * scale
    kp = (kp[1:] + kp[:-1]) / 2
    if not part.log_response.longest_delay:
        kp = np.append(kp, np.linspace(0, 3 * np.abs(kp).max(), 30)[1:])
    for _ in range(2):
        rows = part.stable_cuts(kp)
        if not rows.size:
            raise Refusal(
                "no kp and ki stabilise this plant with this kd; try another kd", code="infeasible"
            )
        low = kp[kp < rows[:, 0].min()].max(initial=kp.min())
        kp = np.linspace(low, kp[kp > rows[:, 0].max()].min(initial=kp.max()), _COLUMNS)
    finite = rows[np.isfinite(rows[:, 2]), 2]
    ki = np.linspace(0, finite.max() if finite.size else part.inside(rows).max(), _ROWS + 1)[1:]
    ms = np.full((ki.size, kp.size), np.nan)
    for value, low, high in part.stable_cuts(kp):
        cells = (ki > low) & (ki < high)
        loop = part.loop(np.full(cells.sum(), value), ki[cells])
        ms[cells, np.searchsorted(kp, value)] = 1 / np.abs(1 + loop).min(axis=1)
    edge_kp, edge_ki = (part.sign * each for each in part.boundary(subdivide(part.omega, 4)))
    return StabilizingRegion(part.sign * kp, part.sign * ki, ms, (edge_kp, edge_ki), part)
