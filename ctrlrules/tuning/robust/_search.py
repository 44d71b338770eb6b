"""The PI or PID with the least load IAE that meets a `Brief`: screen a grid, then SLSQP.

A controller is a point: the logs of kp and ki and, for a PID, of td and of filter_time/td.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._support import STEP, Array, slsqp
from ...analysis import controller_sign
from ...loops import PID
from ._brief import Brief
from ._ensemble import Ensemble

# The derivative's filter lies in this range of td. Control systems take it, and a slower filter
# leaves little of the derivative.
_FILTER_RATIOS = (0.1, 1.0)
# The grid's shapes at the crossover ω: ki/(kp ω), td ω and filter_time/td.
_INTEGRAL = np.append(np.geomspace(0.02, 5, 8), [20.0, 300.0])
_LEAD = np.geomspace(0.15, 2.5, 5)
_FILTER = np.geomspace(*_FILTER_RATIOS, 3)
_CROSSOVERS_PER_DECADE = 5
_BATCH = 40
# The grid's controllers are first sifted at every so many frequencies.
_SIFTING_STRIDE = 8
_SHORT_DERIVATIVE = 0.4  # td/ti
# A round of SLSQP moves each coordinate at most this far.
_TRUST, _ROUNDS, _TOLERANCE = 0.8, 20, 1e-4
# The search aims this share inside each limit, and accepts an answer that keeps half of that.
_INSIDE = 2e-3
# What an unstable loop adds to the log of the cost.
_PENALTY = 5.0


@dataclass(frozen=True)
class Demand:
    """On each plant of the `ensemble`, Ms must be at most its entry in `ms`."""

    ensemble: Ensemble
    ms: Array


@dataclass(frozen=True)
class Found:
    """The best controller within the limits. If there is none, the one with the least `excess`."""

    pid: PID
    load_iae: float
    excess: float
    point: Array


class _Linearised(NamedTuple):
    """A point's cost, with a penalty if it is unstable, and its room; and their slopes."""

    cost: float
    room: Array
    cost_slopes: Array
    room_slopes: Array


class RobustSearch:
    """The cost and the noise are those of the first plant of the first demand."""

    def __init__(self, brief: Brief, demands: Sequence[Demand]) -> None:
        self._brief, self._demands = brief, demands
        self._nominal = demands[0].ensemble
        self._sign = controller_sign(brief.plants[0])
        self._linearisations: dict[bytes, _Linearised] = {}

    def _controller(self, points: Array, s: Array) -> Array:
        kp, ki, *derivative = np.exp(points.T[..., None])
        found = kp + ki * (1 / s)
        if derivative:
            td, ratio = derivative
            found = found + kp * td * s / (ratio * td * s + 1)
        return self._sign * found

    def _pid(self, point: Array) -> PID:
        kp, ki, *derivative = np.exp(point).tolist()
        td, ratio = derivative or (0.0, 0.0)
        return PID(self._sign * kp, kp / ki, td, ratio * td)

    def _controllers(self, points: Array, count: int | None = None) -> list[Array]:
        """On the grid of each of the first `count` demands."""
        return [self._controller(points, demand.ensemble.s) for demand in self._demands[:count]]

    def _room(self, points: Array, count: int | None = None) -> Array:
        """Along the last axis, the share left of each limit, on the first `count` plants."""
        controllers = self._controllers(points, count)
        distances = [
            demand.ensemble.distances(controller, count=count)
            for demand, controller in zip(self._demands, controllers, strict=False)
        ]
        return self._room_of(points, controllers[0], distances)

    def _room_of(self, points: Array, controller: Array, distances: list[Array]) -> Array:
        """From the nominal C(ω), and the `Ensemble.distances` of each demand."""
        brief, rooms = self._brief, []
        for demand, least in zip(self._demands, distances, strict=False):
            room = np.minimum(least * demand.ms[: least.shape[-2], None] - 1, 1.0)
            rooms.append(room.reshape(*points.shape[:-1], -1))
        if math.isfinite(brief.most_amplification):
            noise = self._nominal.noise_amplification(controller)
            rooms.append(np.log(brief.most_amplification / noise)[..., None])
        if math.isfinite(brief.most_noise_gain):
            peak = np.exp(points[..., :1]) * (1 + np.exp(-points[..., 3:]).sum(-1, keepdims=True))
            rooms.append(np.log(brief.most_noise_gain / peak))
        return np.concatenate(rooms, axis=-1) - _INSIDE

    def _cost(self, points: Array) -> Array:
        return np.log(self._nominal.load_iae(self._controller(points, self._nominal.s)))

    def _at(self, point: Array) -> _Linearised:
        """The point and its finite differences are one array, which costs little more than one."""
        key = point.tobytes()
        if key not in self._linearisations:
            points = point + STEP * np.eye(point.size + 1, point.size, -1)
            controllers = self._controllers(points)
            distances = [
                demand.ensemble.distances_nearby(controller)
                for demand, controller in zip(self._demands, controllers, strict=True)
            ]
            room = self._room_of(points, controllers[0], distances)
            cost = np.log(self._nominal.load_iae(controllers[0]))
            penalty = 0.0 if distances[0][0, 0].any() else _PENALTY
            slopes = (cost[1:] - cost[0]) / STEP, (room[1:] - room[0]).T / STEP
            self._linearisations[key] = _Linearised(float(cost[0]) + penalty, room[0], *slopes)
        return self._linearisations[key]

    def _excess(self, point: Array) -> float:
        return float(-self._at(point).room.min())

    def _meets(self, point: Array) -> bool:
        return self._excess(point) < _INSIDE / 2

    def _grid(self, derivative: bool) -> Array:
        """Controllers of many shapes, each scaled so that |L| is 1 at some frequency."""
        low, high = self._brief.crossovers
        nominal, count = self._nominal, math.ceil(_CROSSOVERS_PER_DECADE * math.log10(high / low))
        rows = np.searchsorted(nominal.omega, np.geomspace(low, high, count + 1))
        axes = [np.minimum(rows, nominal.omega.size - 1), _INTEGRAL]
        row, integral, *rest = (
            part.ravel() for part in np.meshgrid(*axes, *([_LEAD, _FILTER] if derivative else []))
        )
        omega = nominal.omega[row]
        shape = [rest[0] / omega, rest[1]] if derivative else []
        points = np.log(np.stack([np.ones(row.size), integral * omega, *shape], axis=1))
        loop = self._controller(points, nominal.s[row, None])[:, 0] * nominal.responses[0, row]
        points[:, :2] -= np.log(np.abs(loop))[:, None]
        return points

    def _sifted(self, points: Array) -> Array:
        """Without those whose nominal Ms is too large already at a few of the frequencies."""
        nominal, some = self._nominal, slice(None, None, _SIFTING_STRIDE)
        loop = self._controller(points, nominal.s[some]) * nominal.responses[0, some]
        return points[np.abs(1 + loop).min(axis=-1) * self._demands[0].ms[0] > 1]

    def _nearest_to_nominal_limits(self, points: Array) -> Array:
        parts = np.array_split(points, len(points) // (10 * _BATCH) + 1)
        room = np.concatenate([self._room(part, 1).min(axis=-1) for part in parts])
        stable = room != -1 - _INSIDE
        return points[np.argmax(np.where(stable, room, -np.inf))]

    def _start(self, grid: Array) -> Array:
        """The cheapest of these points that meets the limits, or else the closest to them.

        They are tried in the order of a lower bound on their cost, until that rules out the rest.
        """
        nominal, points = self._nominal, self._sifted(grid)
        bounds = np.log(np.abs(nominal.load_error(self._controller(points, nominal.s[:1]))[:, 0]))
        order = np.argsort(bounds)
        best, least_cost, closest, most_room = None, math.inf, None, -math.inf
        for first in range(0, order.size, _BATCH):
            rows = order[first : first + _BATCH]
            if not (batch := points[rows[bounds[rows] < least_cost]]).size:
                break
            batch = batch[self._room(batch, 1).min(axis=-1) > 0]
            costs = self._cost(batch)
            for row in np.argsort(costs)[: np.sum(costs < least_cost)]:
                if (room := self._room(batch[row]).min()) > 0:
                    best, least_cost = batch[row], costs[row]
                    break
                if room > most_room:
                    closest, most_room = batch[row], room
        if best is not None:
            return best
        return self._nearest_to_nominal_limits(grid) if closest is None else closest

    @staticmethod
    def _bounds(point: Array) -> list[tuple[float, float]]:
        bounds = [(value - _TRUST, value + _TRUST) for value in point[:3]]
        return [*bounds, tuple(np.log(_FILTER_RATIOS))][: point.size]

    def _feasible(self, point: Array) -> Array:
        """Minimise the largest excess over a limit, which is the last variable, until it is 0."""

        def room_slopes(x: Array) -> Array:
            slopes = self._at(x[:-1]).room_slopes
            return np.column_stack([slopes, np.ones(len(slopes))])

        for _ in range(_ROUNDS):
            excess = self._excess(point)
            if excess <= _INSIDE / 2:
                break
            moved = slsqp(
                lambda x: x[-1],
                np.append(point, excess),
                [*self._bounds(point), (0.0, excess)],
                lambda x: self._at(x[:-1]).room + x[-1],
                slopes=(lambda x: np.eye(x.size)[-1], room_slopes),
            )[:-1]
            if self._excess(moved) > excess - _TOLERANCE:
                break
            point = moved
        return point

    def _polished(self, point: Array) -> Array:
        at = self._at
        for _ in range(_ROUNDS):
            moved = slsqp(
                lambda x: at(x).cost,
                point,
                self._bounds(point),
                lambda x: at(x).room,
                _TOLERANCE,
                slopes=(lambda x: at(x).cost_slopes, lambda x: at(x).room_slopes),
            )
            moved = self._feasible(moved)
            gained = at(point).cost - at(moved).cost if self._meets(moved) else 0.0
            if gained > 0:
                point = moved
            if gained < 10 * _TOLERANCE:
                break
        return point

    def _best_from(self, start: Array) -> Found:
        point = self._feasible(start)
        if not self._meets(point):
            return Found(self._pid(point), math.inf, self._excess(point), point)
        point = self._polished(point)
        return Found(self._pid(point), math.exp(self._at(point).cost), 0.0, point)

    def best(self, derivative: bool, earlier: Found | None = None) -> Found:
        """A short and a long derivative often lie in two basins, so each gets a start.

        So does the `earlier` optimum under nearly the same demands, which the grid may now miss.
        """
        points = self._grid(derivative)
        grids = [points]
        if derivative:
            short = points[:, 2] + points[:, 1] - points[:, 0] < math.log(_SHORT_DERIVATIVE)
            grids = [points[short], points[~short]]
        starts = [*map(self._start, grids), *([earlier.point] if earlier else [])]
        return min(map(self._best_from, starts), key=lambda each: (each.excess, each.load_iae))
