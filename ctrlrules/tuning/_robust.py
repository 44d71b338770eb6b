"""The PI or PID with the least load IAE that meets a `Brief`: screen a grid, then SLSQP.

A controller is a point: the logs of kp and ki and, for a PID, of td and of filter_time/td.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._support import Array
from ..analysis import controller_sign
from ..loops import PID
from ..multiloop import slsqp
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


class RobustSearch:
    """The cost and the noise are those of the first plant of the first demand."""

    def __init__(self, brief: Brief, demands: Sequence[Demand]) -> None:
        self._brief, self._demands = brief, demands
        self._nominal = demands[0].ensemble
        self._sign = controller_sign(brief.plants[0])

    def _controller(self, points: Array, s: Array) -> Array:
        kp, ki, *derivative = np.exp(np.moveaxis(points, -1, 0)[..., None])
        found = kp + ki / s
        if derivative:
            td, ratio = derivative
            found = found + kp * td * s / (ratio * td * s + 1)
        return self._sign * found

    def _pid(self, point: Array) -> PID:
        kp, ki, *derivative = np.exp(point).tolist()
        td, ratio = derivative or (0.0, 0.0)
        return PID(self._sign * kp, kp / ki, td, ratio * td)

    def _room(self, points: Array, count: int | None = None) -> Array:
        """Along the last axis, the share left of each limit, on the first `count` plants."""
        brief, rooms = self._brief, []
        for demand in self._demands[:count]:
            controller = self._controller(points, demand.ensemble.s)
            distances = demand.ensemble.distances(controller, count=count)
            room = np.minimum(distances * demand.ms[:count, None] - 1, 1.0)
            rooms.append(room.reshape(*points.shape[:-1], -1))
        if math.isfinite(brief.most_amplification):
            noise = self._nominal.noise_amplification(self._controller(points, self._nominal.s))
            rooms.append(np.log(brief.most_amplification / noise)[..., None])
        if math.isfinite(brief.most_noise_gain):
            peak = np.exp(points[..., :1]) * (1 + np.exp(-points[..., 3:]).sum(-1, keepdims=True))
            rooms.append(np.log(brief.most_noise_gain / peak))
        return np.concatenate(rooms, axis=-1) - _INSIDE

    def _cost(self, points: Array) -> Array:
        return np.log(self._nominal.load_iae(self._controller(points, self._nominal.s)))

    def _meets(self, point: Array) -> bool:
        return bool(self._room(point).min() > -_INSIDE / 2)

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

    def _start(self, points: Array) -> Array:
        """The cheapest of these points that meets the limits, or else the closest to them."""
        parts = np.array_split(points, len(points) // (10 * _BATCH) + 1)
        room = np.concatenate([self._room(part, 1).min(axis=-1) for part in parts])
        if not (room > 0).any():
            stable = room != -1 - _INSIDE
            return points[np.argmax(np.where(stable, room, -np.inf))]
        points = points[room > 0]
        points = points[np.argsort(self._cost(points))]
        closest, most = points[-1], -math.inf
        for batch in np.array_split(points, len(points) // _BATCH + 1):
            room = self._room(batch).min(axis=-1)
            if (room > 0).any():
                return batch[np.argmax(room > 0)]
            if room.max() > most:
                closest, most = batch[room.argmax()], room.max()
        return closest

    @staticmethod
    def _bounds(point: Array) -> list[tuple[float, float]]:
        bounds = [(value - _TRUST, value + _TRUST) for value in point[:3]]
        return [*bounds, tuple(np.log(_FILTER_RATIOS))][: point.size]

    def _feasible(self, point: Array) -> Array:
        """Minimise the largest excess over a limit, which is the last variable, until it is 0."""
        for _ in range(_ROUNDS):
            excess = -self._room(point).min()
            if excess <= _INSIDE / 2:
                break
            moved = slsqp(
                lambda x: x[-1],
                np.append(point, excess),
                [*self._bounds(point), (0.0, excess)],
                lambda x: self._room(x[:-1]) + x[-1],
            )[:-1]
            if -self._room(moved).min() > excess - _TOLERANCE:
                break
            point = moved
        return point

    def _penalised(self, point: Array) -> float:
        controller = self._controller(point, self._nominal.s)
        stable = self._nominal.distances(controller, count=1).any()
        return float(self._cost(point)) + (0.0 if stable else _PENALTY)

    def _polished(self, point: Array) -> Array:
        for _ in range(_ROUNDS):
            moved = slsqp(self._penalised, point, self._bounds(point), self._room, _TOLERANCE)
            moved = self._feasible(moved)
            gained = self._cost(point) - self._cost(moved) if self._meets(moved) else 0.0
            if gained > 0:
                point = moved
            if gained < 10 * _TOLERANCE:
                break
        return point

    def _best_from(self, points: Array) -> Found:
        point = self._feasible(self._start(points))
        if not self._meets(point):
            return Found(self._pid(point), math.inf, float(-self._room(point).min()))
        point = self._polished(point)
        return Found(self._pid(point), math.exp(self._cost(point)), 0.0)

    def best(self, derivative: bool) -> Found:
        """A short and a long derivative often lie in two basins, so each gets a start."""
        points = self._grid(derivative)
        if not derivative:
            return self._best_from(points)
        short = points[:, 2] + points[:, 1] - points[:, 0] < math.log(_SHORT_DERIVATIVE)
        found = self._best_from(points[short]), self._best_from(points[~short])
        return min(found, key=lambda each: (each.excess, each.load_iae))
