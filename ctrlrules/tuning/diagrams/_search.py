"""The parameters of a diagram as a problem for the optimiser, with its further starts.

A round's result counts only once its exact figures meet the limits, so the best trial so far is
always a certified one. A start that is unstable, or that gets stuck, is replaced by one scattered
around it. From each minimum, far larger and smaller parameters are tried as new starts. That leaves
a plateau, and shows a problem that has no optimum.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._support import (
    Array,
    ConstrainedProblem,
    LocalModel,
    activity,
    descend,
    find_feasible,
    project,
    silenced,
)
from ...loops import whole_network
from ..optimal._limits import INSIDE, UnboundedError
from ._estimates import Estimates
from ._neighbourhood import Neighbourhood
from ._problem import LoopCandidate, LoopProblem

# Each time that the exact figures miss a limit, the reserve within it grows by this factor.
_RESERVE_GROWTH = 3
# Only a loop that has stopped ringing has an overshoot, which may be the larger violation. So one
# that rings counts as this much further from the limits.
_RINGING_VIOLATION = 1e3
# With a scale this small, the cost is a millionth of what a change of the parameters makes it.
_NO_COST = 1e-6
# Further starts multiply one parameter by each of these. Then they lie within each of the next
# factors of the given start in turn, so many for each parameter.
_ALONE, _SCATTERS, _SCATTERED = (0.1, 0.3, 3.0, 10.0), (3.0, 10.0, 100.0, 1e4, 1e7), 60
# Of each scatter so many stable trials are ranked, and the best of so many scatters are tried.
_MOST_RANKED, _STARTS = 20, 4
# A restart multiplies or divides one parameter, or two, by these. Of many pairs, a sample is taken.
_RESTART_FACTORS, _MOST_PAIRS, _MOST_RESTARTS = (4.0, 30.0, 1000.0), 24, 6
# A restart whose estimated slack is below minus this is not worth its exact figures.
_CLEARLY_OUTSIDE = 2e-3
# A parameter within this share of a bound is put on it, if that raises the cost by no larger share.
_BESIDE_BOUND = 1e-4
# Gains have run away once a crossover is this far above everything in the diagram that is fixed.
_BEYOND_CORNERS = 1e3
# Where nothing is fixed, as around a bare integrator, it is this far above the start.
_BEYOND_START = 1e9
# Corners are fixed if they stay within this share when every parameter moves by the second.
_SAME_CORNER, _NUDGE = 1e-9, 1e-3


class LoopSearch(ConstrainedProblem[LoopCandidate]):
    """The search for the parameters that solve one `LoopProblem`.

    `remedy` is the message for a problem that has no optimum.
    """

    restart_decrease, least_radius = 1e-3, 5e-3
    # A factor of 10. The estimates hold that far, and each round ends with exact figures.
    trust_radius = 2.3

    def __init__(self, problem: LoopProblem, remedy: str) -> None:
        self.problem = problem
        self.start = LoopCandidate(problem, np.array(list(problem.start.values())))
        self.converged = True
        self._remedy = remedy
        self._low, self._high = np.transpose(problem.bounds)
        self._count, self._stage = 0, "looking for parameters within the limits"
        self._near: Neighbourhood | None = None

    def cost(self, point: LoopCandidate) -> float:
        return math.log(point.cost) if point.cost else -math.inf

    def violation(self, point: LoopCandidate) -> float:
        return point.violation + _RINGING_VIOLATION * (point.violation > 0 and point.rings)

    def _around(self, centre: LoopCandidate) -> Neighbourhood:
        if self._near is None or self._near.origin is not centre:
            self._near = Neighbourhood(centre, self.is_feasible(centre), self._tick)
        return self._near

    def model(self, centre: LoopCandidate, radius: float) -> LocalModel[LoopCandidate]:
        if self.is_feasible(centre):
            self._stage = f"cost {centre.cost:.5g}"
        near = self._around(centre)
        near.estimates.calibrate(centre, INSIDE)
        return near.model(radius)

    def calibrate(self, point: LoopCandidate, attempt: int) -> None:
        assert self._near
        self._near.estimates.calibrate(point, INSIDE * _RESERVE_GROWTH**attempt)

    def should_stop(self, point: LoopCandidate) -> bool:
        """Return whether the cost is as good as zero. Gains that have run away are refused."""
        if not self.is_feasible(point):
            return False
        self._require_bounded(point)
        return not point.cost or self._around(point).scales.min() < _NO_COST

    def _tick(self) -> None:
        self._count += 1
        activity.report(f"{self._count} trials, {self._stage}")

    def _trial(self, values: Array) -> LoopCandidate:
        self._tick()
        return LoopCandidate(self.problem, np.clip(values, self._low, self._high))

    @silenced()  # trials may be fragile,
    @np.errstate(all="ignore")  # or overflow
    def best(self) -> LoopCandidate:
        """Return the optimum; or if none meets the limits with a finite cost, the closest trial."""
        best = self.start
        for start in itertools.chain([self.start], itertools.islice(self._scattered(), _STARTS)):
            best = min(best, find_feasible(self, start), key=self.rank)
            if self.is_feasible(best) and best.cost < math.inf:
                break
        else:
            return best
        for _ in range(_MOST_RESTARTS):
            best, status = (best, "stopped") if self.should_stop(best) else descend(self, best)
            self.converged &= status != "out of rounds"
            if status == "stopped" or (further := self._multistart(best)) is best:
                return best if status == "stopped" else self._on_bounds(best)
            best = further
        self.converged = False
        return best

    def _on_bounds(self, point: LoopCandidate) -> LoopCandidate:
        """Put back on its bound each parameter that the last step into the limits took off it."""
        values, bounds = point.values.copy(), list(self.problem.bounds)
        for index, value in enumerate(point.values):
            for end in bounds[index]:
                if math.isclose(value, end, rel_tol=_BESIDE_BOUND):
                    values[index], bounds[index] = end, (end, end)
        if (values == point.values).all():
            return point
        pinned = LoopSearch(replace(self.problem, bounds=bounds), self._remedy)
        found = LoopCandidate(pinned.problem, values)
        if 0 < found.violation < math.inf:
            found = project(pinned, found, 0.0)
        found = LoopCandidate(self.problem, found.values)
        is_as_good = self.is_feasible(found) and found.cost < (1 + _BESIDE_BOUND) * point.cost
        return found if is_as_good else point

    def _around_start(self) -> Iterator[Array]:
        """Yield rows of parameters, ever further from the start. The first change only one."""
        start, random = self.start.values, np.random.default_rng(0)
        axes = np.eye(start.size)[start != 0]
        yield start * np.vstack([factor**axes for factor in _ALONE])
        for factor in _SCATTERS:
            shape = _SCATTERED * start.size, start.size
            factors = factor ** random.uniform(-1, 1, shape)
            yield factors * np.where(start, start, random.choice([-1, 0, 1], shape))

    def _scattered(self) -> Iterator[LoopCandidate]:
        """Yield the best stable trial of each scatter that has any."""
        for rows in self._around_start():
            trials = map(self._trial, rows)
            if first := next((each for each in trials if each.violation < math.inf), None):
                stable = (each for each in trials if each.is_stable)
                others = itertools.islice(stable, _MOST_RANKED - 1)
                ranked = sorted([first, *others], key=Estimates(first).rank)
                yield next(each for each in ranked if each.violation < math.inf)

    def _multistart(self, trial: LoopCandidate) -> LoopCandidate:
        """Return the best of far larger and smaller parameters, if any is clearly better."""
        axes = np.eye(trial.values.size)
        pairs = [a + sign * b for a, b in itertools.combinations(axes, 2) for sign in (1, -1)]
        pairs = pairs[:: len(pairs) // _MOST_PAIRS + 1]
        best, estimates = trial, self._around(trial).estimates
        for move, sign in itertools.product([*axes, *pairs], (1, -1)):
            for factor in _RESTART_FACTORS:
                other = self._trial(trial.values * factor ** (sign * move))
                share = estimates.cost(other) / trial.cost
                if share > 1 + self.restart_decrease:
                    break
                if estimates.slack(other).min() < -_CLEARLY_OUTSIDE:
                    break
                if share < 1 - self.least_decrease:
                    if not self.is_feasible(other):
                        break
                    decrease = self.cost(trial) - self.cost(other)
                    if decrease > self.least_decrease:
                        self._require_bounded(other)
                    if decrease > self.restart_decrease and other.cost < best.cost:
                        best = other
        return best

    @cached_property
    def _fastest_crossover(self) -> float:
        """The highest that a loop with an optimum can have. A limit on noise may allow far more."""
        corners = whole_network(self.start.loops[0]).corners
        for factor in (1 + _NUDGE, 1 - _NUDGE):
            if nudged := LoopCandidate(self.problem, self.start.values * factor).loops:
                moved = whole_network(nudged[0]).corners
                fixed = corners[np.isclose(corners[:, None], moved, _SAME_CORNER, 0).any(axis=1)]
                if fixed.size:
                    power = 2 if "noise_gain" in self.problem.limits else 1
                    return float(fixed.max() * _BEYOND_CORNERS**power)
        return float(max([corners.max(), *self.start.crossovers]) * _BEYOND_START)

    def _require_bounded(self, trial: LoopCandidate) -> None:
        if max(trial.crossovers, default=0.0) > self._fastest_crossover:
            raise UnboundedError(self._remedy)
