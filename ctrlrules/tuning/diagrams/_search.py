"""The search of `optimize_loop`: sequential quadratic programming within a trust region.

1. `_into_limits`: minimise t subject to c(x) + t ≥ 0, with the estimated room c, until the limits
   are met. A start that is unstable, or that gets stuck, is replaced by one scattered around it.
2. `_descend`: minimise the cost subject to c(x) ≥ 0. A round's result counts only once its exact
   figures meet the limits, so the best trial so far is always a certified one.
3. `_leap`: try far larger and smaller parameters, and go on from any that are better. That leaves
   a plateau, and shows a problem that has no optimum.
"""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..._support import STEP, Array, activity, silenced, slsqp
from ...loops import whole_network
from ..optimal._limits import UnboundedError
from ..optimal._search import AIM_INSIDE, INTERIOR, PENALTY, TOLERANCE, TRUST_RADIUS, shortest_step
from ..optimal._trials import INSIDE
from ._neighbourhood import Neighbourhood
from ._problem import LoopProblem, Trial

# The rounds can cross nineteen decades.
_MOST_ROUNDS = 40
# A round that fails is repeated in a region this many times smaller, down to this radius.
_SHRINK, _LEAST_RADIUS = 5.0, 5e-3
# A round that ends inside its region, and gains less than this in the log of the cost, is the last.
_CONVERGED = 1e-3
# Newton's method steps back inside the limits so often, with a reserve that grows by this factor.
_RESTORATIONS, _RESERVE_GROWTH = 7, 3
# With a zoom this small, the cost is a millionth of what a change of the parameters makes it.
NO_COST = 1e-6
# Scattered starts lie within each of these factors of the given one in turn, so many for each
# parameter. The best few of the stable ones are searched from.
_SCATTERS, _SCATTERED, _STARTS = (3.0, 10.0, 100.0, 1e4, 1e7), 60, 3
# A leap multiplies or divides one parameter, or two, by these. Of many pairs, a sample is taken.
_LEAPS, _MOST_PAIRS, _MOST_LEAPS = (4.0, 30.0, 1000.0), 24, 6
# Gains have run away once a crossover is this far above everything in the diagram that is fixed.
_BEYOND_CORNERS = 1e3
# Where nothing is fixed, as around a bare integrator, it is this far above the start.
_BEYOND_START = 1e9
# Corners are fixed if they stay within this share when every parameter moves by the second.
_SAME_CORNER, _NUDGE = 1e-9, 1e-3


class Search:
    """`remedy` ends the message for a problem that has no optimum."""

    def __init__(self, problem: LoopProblem, start: Array, remedy: str) -> None:
        self.problem, self.start = problem, Trial(problem, start)
        self.converged = True
        self._remedy = remedy
        self._low, self._high = np.transpose(problem.bounds)
        self._count, self._stage = 0, "looking for parameters within the limits"

    def best(self) -> Trial:
        """The optimum; or if none meets the limits with a finite cost, the closest trial."""
        # Trials that are thrown away may be fragile, or overflow.
        with silenced(), np.errstate(all="ignore"):
            return self._best()

    def _tick(self) -> None:
        self._count += 1
        activity.report(f"{self._count} trials, {self._stage}")

    def _trial(self, values: Array) -> Trial:
        self._tick()
        return Trial(self.problem, np.clip(values, self._low, self._high))

    def _best(self) -> Trial:
        best = self.start
        for start in itertools.chain([self.start], self._scattered()):
            best = min(best, self._into_limits(start), key=_rank)
            if _is_usable(best):
                break
        else:
            return best
        for _ in range(_MOST_LEAPS):
            best, has_no_cost = self._descend(best)
            if has_no_cost or (further := self._leap(best)) is best:
                return best
            best = further
        self.converged = False
        return best

    def _scattered(self) -> Iterator[Trial]:
        """The best stable trials around the start, from as small a scatter as has any."""
        start, random = self.start.values, np.random.default_rng(0)
        given = 0
        for factor in _SCATTERS:
            shape = _SCATTERED * start.size, start.size
            factors = factor ** random.uniform(-1, 1, shape)
            from_zero = random.choice([-1, 0, 1], shape)
            trials = map(self._trial, factors * np.where(start, start, from_zero))
            stable = (each for each in trials if each.violation < math.inf)
            if found := list(itertools.islice(stable, _SCATTERED // _STARTS)):
                yield min(found, key=_rank)
                given += 1
            if given == _STARTS:
                return

    def _into_limits(self, trial: Trial) -> Trial:
        radius = TRUST_RADIUS
        for _ in range(_MOST_ROUNDS):
            if not 0 < trial.violation < math.inf or radius < _LEAST_RADIUS:
                break
            moved = _less_violation(Neighbourhood(trial, False, self._tick), radius)
            # Only a loop that has stopped ringing has an overshoot, which may be the larger part.
            has_calmed = trial.rings and not moved.rings and moved.violation < math.inf
            gained = math.inf if has_calmed else trial.violation - moved.violation
            trial = moved if gained > 0 else trial
            if gained < TOLERANCE:
                radius /= _SHRINK
        return trial

    def _descend(self, trial: Trial) -> tuple[Trial, bool]:
        """The local optimum, from a usable trial, and whether its cost is as good as zero."""
        radius, near = TRUST_RADIUS, None
        for _ in range(_MOST_ROUNDS):
            self._stage = f"cost {trial.cost:.5g}"
            self._require_bounded(trial)
            if not trial.cost:
                return trial, True
            if near is None or near.origin is not trial:
                near = Neighbourhood(trial, True, self._tick)
            if near.zooms.min() < NO_COST:
                return trial, True
            moved, is_interior = _less_cost(near, radius)
            gained = _gain(trial, moved)
            trial = moved if gained > 0 else trial
            if is_interior and abs(gained) < _CONVERGED:
                return trial, False
            radius = radius / _SHRINK if gained < TOLERANCE else min(2 * radius, TRUST_RADIUS)
            if radius < _LEAST_RADIUS:
                return trial, False
        self.converged = False
        return trial, False

    def _leap(self, trial: Trial) -> Trial:
        axes = np.eye(trial.values.size)
        pairs = [a + sign * b for a, b in itertools.combinations(axes, 2) for sign in (1, -1)]
        pairs = pairs[:: len(pairs) // _MOST_PAIRS + 1]
        best = trial
        for move, sign in itertools.product([*axes, *pairs], (1, -1)):
            for factor in _LEAPS:
                other = self._trial(trial.values * factor ** (sign * move))
                gained = _gain(trial, other)
                if gained > TOLERANCE:
                    self._require_bounded(other)
                if gained > _CONVERGED and other.cost < best.cost:
                    best = other
                if gained < -_CONVERGED:
                    break
        return best

    @cached_property
    def _fastest_crossover(self) -> float:
        """That a loop with an optimum can have. A limit on the noise gain may allow far more."""
        corners = whole_network(self.start.loops[0]).corners
        for factor in (1 + _NUDGE, 1 - _NUDGE):
            if nudged := Trial(self.problem, self.start.values * factor).loops:
                moved = whole_network(nudged[0]).corners
                fixed = corners[np.isclose(corners[:, None], moved, _SAME_CORNER, 0).any(axis=1)]
                if fixed.size:
                    power = 2 if "noise_gain" in self.problem.limits else 1
                    return float(fixed.max() * _BEYOND_CORNERS**power)
        return float(max([corners.max(), *self.start.crossovers]) * _BEYOND_START)

    def _require_bounded(self, trial: Trial) -> None:
        if max(trial.crossovers, default=0.0) > self._fastest_crossover:
            raise UnboundedError(self._remedy)


def _is_usable(trial: Trial) -> bool:
    return trial.violation <= 0 and trial.cost < math.inf


def _rank(trial: Trial) -> tuple[float, float]:
    return (trial.violation, math.inf) if trial.violation > 0 else (0.0, trial.cost)


def _gain(before: Trial, after: Trial) -> float:
    """In the log of the cost; -inf unless the limits are met."""
    if after.loop_gains is None or not _is_usable(after):
        return -math.inf
    return math.log(before.cost / after.cost) if after.cost else math.inf


def _less_violation(near: Neighbourhood, radius: float) -> Trial:
    """One round of step 1. Its variables are x, and then t."""
    violation, bounds = near.origin.violation + INSIDE, near.bounds(radius)
    found = slsqp(
        cost=lambda variables: variables[-1],
        start=np.append(np.zeros(len(bounds)), violation),
        bounds=[*bounds, (-AIM_INSIDE, violation)],
        room=lambda variables: near.room(variables[:-1]) + variables[-1],
    )
    return near.at(found[:-1])


def _less_cost(near: Neighbourhood, radius: float) -> tuple[Trial, bool]:
    """One round of step 2, and whether it ended inside the trust region."""
    is_steep, bounds = near.zooms.min() < 1, near.bounds(radius)

    def cost(x: Array) -> float:
        # A cost that can reach zero is a cone. Its square is smooth at the tip, and its log is not.
        ratio = near.cost_ratio(x)
        return min((ratio**2 - 1) / 2 if is_steep or not ratio else math.log(ratio), PENALTY)

    near.estimates.calibrate(near.origin, INSIDE)
    x = slsqp(cost, np.zeros(len(bounds)), bounds, near.room)
    is_interior = bool(np.abs(x * near.zooms).max() < INTERIOR * radius)
    return _restored(near, x, bounds), is_interior


def _restored(near: Neighbourhood, x: Array, bounds: list[tuple[float, float]]) -> Trial:
    """The closest trial that meets the limits exactly, by Newton steps of least length."""
    low, high = np.transpose(bounds)
    axes = np.eye(x.size)
    for attempt in range(_RESTORATIONS):
        if not 0 < near.at(x).violation < math.inf:
            break
        near.estimates.calibrate(near.at(x), INSIDE * _RESERVE_GROWTH**attempt)
        room, steps = near.room(x), np.where(x + STEP > high, -STEP, STEP)
        if room.min() >= 0:
            break
        nudged = np.array([near.room(x + step) for step in steps * axes])
        slopes = np.hstack([(nudged - room) / steps[:, None], axes, -axes])
        step = shortest_step(np.concatenate([room, x - low, high - x]), slopes)
        if step is None:
            break
        x = np.clip(x + step, low, high)
    return near.at(x)
