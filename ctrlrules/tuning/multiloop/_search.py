"""The gains of several loops as a problem for the optimiser.

Its coordinates have no units: log kp, log ki and log(1 + td/unit), for each loop.
"""

import math

import numpy as np

from ..._support import Array, ConstrainedProblem, LocalModel
from ._problem import Estimates, MultiloopCandidate

# What an unstable loop adds to the log of Ms.
_PENALTY = 20.0
# kp and ki stay between these multiples of the gains that suit each loop alone.
_LEAST, _MOST = np.array([[1e-5], [1e-9]]), 1e3
# The unit of td, times the loop's crossover. A td under the second share of it is as good as none.
_TD_UNIT, _NO_TD = 0.2, 0.02


class MultiloopSearch(ConstrainedProblem[MultiloopCandidate]):
    """The search among the controllers with the same count of turns as the gains `stable`."""

    tolerance, feasibility_tolerance, least_radius = 1e-6, 2e-5, 0.1
    least_decrease = restart_decrease = 2e-4

    def __init__(self, estimates: Estimates, stable: Array) -> None:
        problem, single = estimates.problem, estimates.problem.single_loop
        self.estimates, self.log_limit = estimates, math.log(problem.ms)
        self._td_unit = _TD_UNIT / single.crossovers
        self._rows = 3 if problem.filter_ratio else 2
        self._most = _MOST * single.gains[:2]
        self._lowest = np.vstack([_LEAST * single.gains[:2], 0 * self._td_unit])
        most_kp = np.minimum(self._most[0], problem.most_kp)
        self._highest = np.array([most_kp, self._most[1], _MOST * self._td_unit])
        self._turns = MultiloopCandidate(estimates, stable).turns

    def candidate(self, gains: Array) -> MultiloopCandidate:
        """Return these gains, or the nearest within their bounds."""
        return MultiloopCandidate(self.estimates, np.clip(gains, self._lowest, self._highest))

    def cost(self, point: MultiloopCandidate) -> float:
        return point.cost if point.turns == self._turns else math.inf

    def violation(self, point: MultiloopCandidate) -> float:
        """Return the log of Ms over its limit; inf if the loop is not stable."""
        return math.log(point.ms) - self.log_limit if point.turns == self._turns else math.inf

    def model(self, centre: MultiloopCandidate, radius: float) -> LocalModel[MultiloopCandidate]:
        rows, offset = self._rows, np.outer([0, 0, 1], self._td_unit)
        shifted = centre.gains + offset  # whose logs are the coordinates

        def point(x: Array) -> MultiloopCandidate:
            moves = np.zeros_like(shifted)
            moves[:rows] = x.reshape(rows, -1)
            return self.candidate(centre.gains + shifted * np.expm1(moves))

        def by_x(point: MultiloopCandidate, derivatives: Array) -> Array:
            derivatives[..., 2, :] *= point.gains[2] + self._td_unit
            return derivatives[..., :rows, :].reshape(*derivatives.shape[:-2], -1)

        ends = np.log((np.array([self._lowest, self._highest]) + offset) / shifted)
        low, high = ends[:, :rows].reshape(2, -1).clip(-radius, radius)
        return LocalModel(
            point,
            low,
            high,
            self.cost,
            slack=lambda p: self.log_limit - p.log_peaks - _PENALTY * (p.turns != self._turns),
            gradient=lambda p: by_x(p, p.gradient()),
            jacobian=lambda p: -by_x(p, p.peak_jacobian()),
        )

    def without_small_td(self, point: MultiloopCandidate) -> MultiloopCandidate:
        """Return the gains without a td that is as good as none, if the limit allows that."""
        gains = point.gains.copy()
        gains[2, gains[2] < _NO_TD * self._td_unit] = 0
        return without if self.is_feasible(without := self.candidate(gains)) else point

    def diverging_loops(self, gains: Array) -> Array:
        """The loops whose gains have grown to near the end of their range."""
        return np.flatnonzero((gains[:2] > self._most / 2).any(axis=0))
