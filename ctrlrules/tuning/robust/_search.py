"""The PI or PID with the least load IAE that meets a `DesignSpec`: screen a grid, then SLSQP.

A controller is a point: the logs of kp and ki and, for a PID, of td and of filter_time/td.
"""

import copy
import math
from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ..._support import STEP, Array, ConstrainedProblem, LocalModel, minimize
from ...analysis import controller_sign
from ...loops import PID
from ..measured._on_grid import LEAST_RADIUS, SweepOnGrid
from ._ensemble import Ensemble
from ._specification import DesignSpec

# The derivative's filter lies in this range of td. Control systems take it, and a slower filter
# leaves little of the derivative.
_FILTER_RATIOS = (0.1, 1.0)
# The grid's shapes at the crossover ω: ki/(kp ω), td ω and filter_time/td.
_INTEGRAL = np.append(np.geomspace(0.02, 5, 8), [20.0, 300.0])
_LEAD = np.geomspace(0.15, 2.5, 5)
_FILTER = np.geomspace(*_FILTER_RATIOS, 3)
_CROSSOVERS_PER_DECADE = 5
_BATCH = 40
# The grid's controllers are first screened at every so many frequencies.
_PRESCREEN_STRIDE = 8
_SHORT_DERIVATIVE, _SLIGHT_DERIVATIVE = 0.4, 0.02  # td/ti
# A search that ends with this much slack in every limit has stalled, and goes on in smaller steps.
_AT_NO_LIMIT = 0.005
# The search aims this share inside each limit, and accepts an answer that keeps half of that.
_INSIDE = 2e-3
# An unstable loop's distance from -1 counts as 0.
_UNSTABLE_SLACK = -1 - _INSIDE


class MsConstraint(NamedTuple):
    """A limit on Ms for each plant of an ensemble."""

    ensemble: Ensemble
    ms: Array


class RobustCandidate(NamedTuple):
    """One point, with the log of its load IAE and its slack, and their derivatives."""

    point: Array
    cost: float
    slack: Array
    gradient: Array
    jacobian: Array


class SearchResult(NamedTuple):
    """The best controller within the limits; or if there is none, that with the least violation."""

    pid: PID
    load_iae: float
    violation: float
    point: Array


class RobustSearch(ConstrainedProblem[RobustCandidate]):
    """The search under several constraints. The cost and the noise are the very first plant's."""

    trust_radius, tolerance, feasibility_tolerance = 0.8, 1e-4, _INSIDE / 2
    least_decrease = 1e-3

    def __init__(self, spec: DesignSpec, constraints: Sequence[MsConstraint]) -> None:
        self._spec, self._constraints = spec, constraints
        self._ensemble = constraints[0].ensemble
        self._sign = controller_sign(spec.plants[0])
        if any(isinstance(each.ensemble.nominal, SweepOnGrid) for each in constraints):
            self.least_radius = LEAST_RADIUS

    def _controller(self, points: Array, s: Array) -> Array:
        kp, ki, *derivative = np.exp(points.T[..., None])
        kp, ki = self._sign * kp, self._sign * ki
        found = kp + ki * (1 / s)
        if derivative:
            td, ratio = derivative
            found += kp * td * s / (ratio * td * s + 1)
        return found

    def _slack(self, points: Array, count: int | None = None, nearby: Array | None = None) -> Array:
        """Return along the last axis the slack of each limit, on the first `count` plants.

        For points as in `Ensemble.distances_nearby`, `nearby` is their C(ω) on the first grid.
        """
        spec, slacks = self._spec, []
        for ensemble, ms in self._constraints[:count]:
            controller = nearby
            if controller is None or ensemble is not self._ensemble:
                controller = self._controller(points, ensemble.s)
            if nearby is not None:
                least = ensemble.distances_nearby(controller)
            else:
                least = ensemble.distances(controller, count=count)
            slack = np.minimum(least * ms[:count, None] - 1, 1.0)
            slacks += [slack.reshape(*points.shape[:-1], -1), ensemble.reach(controller)]
            if ensemble is self._ensemble and math.isfinite(spec.most_amplification):
                noise = ensemble.noise_amplification(controller)
                slacks.append(np.log(spec.most_amplification / noise)[..., None])
        if math.isfinite(spec.most_noise_gain):
            peak = np.exp(points[..., :1]) * (1 + np.exp(-points[..., 3:]).sum(-1, keepdims=True))
            slacks.append(np.log(spec.most_noise_gain / peak))
        return np.concatenate(slacks, axis=-1) - _INSIDE

    def _candidate(self, point: Array) -> RobustCandidate:
        """Judge a point and its finite differences in one array, which costs little more."""
        points = point + STEP * np.eye(point.size + 1, point.size, -1)
        controllers = self._controller(points, self._ensemble.s)
        costs = np.log(self._ensemble.load_iae(controllers))
        slacks = self._slack(points, nearby=controllers)
        cost = math.inf if slacks[0, 0] == _UNSTABLE_SLACK else float(costs[0])
        gradient, jacobian = (costs[1:] - costs[0]) / STEP, (slacks[1:] - slacks[0]).T / STEP
        return RobustCandidate(point, cost, slacks[0], gradient, jacobian)

    def cost(self, point: RobustCandidate) -> float:
        return point.cost

    def violation(self, point: RobustCandidate) -> float:
        return float(-point.slack.min())

    def model(self, centre: RobustCandidate, radius: float) -> LocalModel[RobustCandidate]:
        low, high = np.outer([-radius, radius], np.ones(centre.point.size))
        low[3:], high[3:] = np.log(_FILTER_RATIOS)[:, None] - centre.point[3:]
        slack, gradient, jacobian = map(attrgetter, ("slack", "gradient", "jacobian"))

        def point(x: Array) -> RobustCandidate:
            return self._candidate(centre.point + x)

        return LocalModel(point, low, high, self.cost, slack, gradient, jacobian)

    def _grid(self, derivative: bool) -> Array:
        """Return controllers of many shapes, each scaled so that |L| is 1 at some frequency."""
        low, high = self._spec.crossovers
        ensemble, count = self._ensemble, math.ceil(_CROSSOVERS_PER_DECADE * math.log10(high / low))
        rows = np.searchsorted(ensemble.omega, np.geomspace(low, high, count + 1))
        axes = [np.minimum(rows, ensemble.omega.size - 1), _INTEGRAL]
        row, integral, *rest = (
            part.ravel() for part in np.meshgrid(*axes, *([_LEAD, _FILTER] if derivative else []))
        )
        omega = ensemble.omega[row]
        shape = [rest[0] / omega, rest[1]] if derivative else []
        points = np.log(np.stack([np.ones(row.size), integral * omega, *shape], axis=1))
        controller = self._controller(points, ensemble.s[row, None])
        points[:, :2] -= np.log(np.abs(controller * ensemble.nominal.response[row, None]))
        return points

    def _prescreened(self, points: Array) -> Array:
        """Return the points whose nominal Ms is within its limit at a few of the frequencies."""
        ensemble, some = self._ensemble, slice(None, None, _PRESCREEN_STRIDE)
        loop = self._controller(points, ensemble.s[some]) * ensemble.nominal.response[some]
        return points[np.abs(1 + loop).min(axis=-1) * self._constraints[0].ms[0] > 1]

    def _nearest_to_nominal_limits(self, points: Array) -> Array:
        parts = np.array_split(points, len(points) // (10 * _BATCH) + 1)
        slack = np.concatenate([self._slack(part, 1).min(axis=-1) for part in parts])
        return points[np.argmax(np.where(slack == _UNSTABLE_SLACK, -np.inf, slack))]

    def _start(self, grid: Array) -> Array:
        """The cheapest of these points that meets the limits, or else the closest to them.

        They are tried in the order of a lower bound on their cost, until that rules out the rest.
        """
        ensemble, points = self._ensemble, self._prescreened(grid)
        bounds = np.log(np.abs(ensemble.load_error(self._controller(points, ensemble.s[:1]))[:, 0]))
        order = np.argsort(bounds)
        best, least_cost, closest, most_slack = None, math.inf, None, -math.inf
        for first in range(0, order.size, _BATCH):
            rows = order[first : first + _BATCH]
            if not (batch := points[rows[bounds[rows] < least_cost]]).size:
                break
            batch = batch[self._slack(batch, 1).min(axis=-1) > 0]
            costs = np.log(ensemble.load_iae(self._controller(batch, ensemble.s)))
            for row in np.argsort(costs)[: np.sum(costs < least_cost)]:
                if (slack := self._slack(batch[row]).min()) > 0:
                    best, least_cost = batch[row], costs[row]
                    break
                if slack > most_slack:
                    closest, most_slack = batch[row], slack
        if best is not None:
            return best
        return self._nearest_to_nominal_limits(grid) if closest is None else closest

    def best(self, derivative: bool, earlier: SearchResult | None = None) -> SearchResult:
        """Return the best PI, or with a `derivative` the best PID.

        A short and a long derivative often lie in two basins, so each gets a start. So does the
        `earlier` optimum under nearly the same limits, which the grid may now miss.
        """
        points = self._grid(derivative)
        grids = [points]
        if derivative:
            short = points[:, 2] + points[:, 1] - points[:, 0] < math.log(_SHORT_DERIVATIVE)
            grids = [points[short], points[~short]]
        starts = [*map(self._start, grids), *([earlier.point] if earlier else [])]
        return self._best_from(starts)

    def with_slight_derivative(self, pi: SearchResult) -> SearchResult:
        """Return the best PID near a PI. Under a resonance, its td may be below the grid's."""
        td = _SLIGHT_DERIVATIVE * pi.pid.ti
        return self._best_from([np.append(pi.point, np.log([td, _FILTER_RATIOS[0]]))])

    def _best_from(self, starts: list[Array]) -> SearchResult:
        best = minimize(self, map(self._candidate, starts))[0]
        if best.slack.min() > _AT_NO_LIMIT and self.least_radius > LEAST_RADIUS:
            patient = copy.copy(self)
            patient.least_radius = LEAST_RADIUS
            best = minimize(patient, [best])[0]
        kp, ki, td, ratio = [*np.exp(best.point).tolist(), 0.0, 0.0][:4]
        pid = PID(self._sign * kp, kp / ki, td, ratio * td)
        if self.is_feasible(best):
            return SearchResult(pid, math.exp(best.cost), 0.0, best.point)
        return SearchResult(pid, math.inf, self.violation(best), best.point)
