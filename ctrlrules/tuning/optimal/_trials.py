"""The cost of trial gains and their room within the limits, each computed once.

Gains are an array of (kp, ki, td), all positive. The cost comes from an exact simulation, or is
estimated by `_load_spectrum.py`. The margins come from the estimates of `_usage.py`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._support import Array
from ...simulation import WorkLimitError
from ._load_spectrum import LoadSpectrum, Sampling
from ._problem import Problem

# Each limit is kept by this much usage, so that rounding never puts an answer outside it.
INSIDE = 2e-7
# A loop with a larger Ms than this rings too long to simulate.
RINGING_MS = 30.0
# If a start is already near or past that, the limit becomes this many times the start's Ms.
_RINGING_BESIDE_START = 3
# The overshoot, in per cent, that stands in for one that cannot be simulated.
_UNKNOWN_OVERSHOOT = 500.0
# The grid is this many times finer than the exact sweep's first. Its figures steer the search;
# those that are reported come from the exact sweep.
_DENSITY = 8
# With no delay, gains have run away if |L| is still this large this far under the range's top.
_NEAR_ONE, _UNDER_THE_TOP = 0.9, 3
# The crossover is the lowest frequency where |1 + L| has come down to this factor on 1, or on its
# least value if that is larger.
_AT_CROSSOVER = 1.01
# An estimate of the cost is good to this share. One that only ranks the starts needs less.
COST_ACCURACY, RANKING_ACCURACY = 1e-4, 3e-3

Cost = Callable[[Array], float]


class _Estimate(NamedTuple):
    can_be_simulated: bool  # every loop is stable, and does not ring too long
    usages: dict[str, Array]


class Trials:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._estimators = problem.estimators(_DENSITY)
        self._reserves = dict.fromkeys(problem.limits, INSIDE)
        self._largest_ms = RINGING_MS
        self._costs: dict[bytes, float] = {}
        self._estimates: dict[bytes, _Estimate] = {}
        self._rough_costs: dict[bytes, float] = {}
        self._spectrum = None
        if (problem.objective, problem.response) == ("iae", "load") and problem.integral:
            self._spectrum = LoadSpectrum(problem.plants[0], problem.filter_ratio)

    @property
    def omega(self) -> Array:
        """The frequencies of `loop_gain`."""
        return self._estimators[0].plant.omega

    def loop_gain(self, gains: Array) -> Array:
        """With the first plant."""
        return self._estimators[0].loop_gain(gains)

    def crossover(self, gains: Array) -> float:
        distance = np.abs(1 + self.loop_gain(gains))
        return float(self.omega[np.argmax(distance < _AT_CROSSOVER * max(distance.min(), 1))])

    def cost(self, gains: Array) -> float:
        """The log of the objective; inf if it cannot be simulated."""
        key = gains.tobytes()
        if key not in self._costs:
            self._costs[key] = math.inf
            if self._estimate(gains).can_be_simulated:
                self._costs[key] = _within_work_limit(self.problem.cost, gains, math.inf)
        return self._costs[key]

    def least_cost(self, gains: Array) -> float:
        """A lower bound on `cost`. After a unit load step, the error's integral is 1/ki."""
        return -math.log(gains[1]) if self._spectrum else -math.inf

    def rough_cost(self, gains: Array) -> float:
        """`cost`, well enough to rank the starts."""
        key = gains.tobytes()
        if key not in self._rough_costs:
            found = self._resolved(gains, RANKING_ACCURACY)
            self._rough_costs[key] = math.log(found[1]) if found else self.cost(gains)
        return self._rough_costs[key]

    def cost_near(self, origin: Array) -> Cost:
        """A quick and smooth estimate of `cost` around these gains; `cost` if there is none."""
        spectrum, found = self._spectrum, self._resolved(origin, COST_ACCURACY)
        if not (spectrum and found):
            return self.cost

        def estimate(gains: Array) -> float:
            if not self._estimate(gains).can_be_simulated:
                return math.inf
            return math.log(spectrum.iae(gains, found[0]))

        return estimate

    def _resolved(self, gains: Array, accuracy: float) -> tuple[Sampling, float] | None:
        if not (self._spectrum and self._estimate(gains).can_be_simulated):
            return None
        return self._spectrum.resolved(gains, self.crossover(gains), accuracy)

    def room(self, gains: Array) -> Array:
        """SLSQP's constraints, none of which is negative where the limits are met."""
        can_be_simulated, usages = self._estimate(gains)
        rooms = [1 - usage - self._reserves[name] for name, usage in usages.items()]
        room = np.concatenate([np.ones(1), *rooms])  # the first stands for stability
        return room if can_be_simulated else np.minimum(room, 0) - 1

    def least_room(self, gains: Array) -> float:
        return float(self.room(gains).min())

    def runs_away(self, gains: Array) -> bool:
        """Whether the crossover has reached the top of its range, with nothing to stop it."""
        if self.problem.plants[0].delay:
            return False
        near_top = self.omega > self.problem.crossovers[1] / _UNDER_THE_TOP
        return bool(np.abs(self.loop_gain(gains)[near_top]).max() > _NEAR_ONE)

    def allow_ringing_like(self, start: Array) -> None:
        """A plant that is hard to stabilise may have no start with a small Ms."""
        distance = np.abs(1 + self.loop_gain(start)).min()
        self._largest_ms = max(self._largest_ms, _RINGING_BESIDE_START / distance)

    def calibrate(self, gains: Array, exact_values: dict[str, float], reserve: float) -> None:
        """From now on, hold back what the estimates lack at these gains, and `reserve` besides."""
        estimated = self._estimate(gains).usages
        for name, value in exact_values.items():
            error = self.problem.usage(name, value) - estimated[name].max()
            self._reserves[name] = max(error, 0) + reserve

    def _estimate(self, gains: Array) -> _Estimate:
        key = gains.tobytes()
        if key not in self._estimates:
            self._estimates[key] = self._new_estimate(gains)
        return self._estimates[key]

    def _new_estimate(self, gains: Array) -> _Estimate:
        problem, can_be_simulated, by_plant = self.problem, True, []
        for estimator in self._estimators:
            loop_gain = estimator.loop_gain(gains)
            damped = np.abs(1 + loop_gain).min() * self._largest_ms > 1
            if not (damped and estimator.is_stable(loop_gain)):
                can_be_simulated = False
            by_plant.append(estimator.usages(loop_gain, problem.limits))
        usages = {name: np.concatenate([each[name] for each in by_plant]) for name in by_plant[0]}
        if "noise_gain" in problem.limits:
            noise_gain = float(problem.noise_gain(gains))
            usages["noise_gain"] = np.array([problem.usage("noise_gain", noise_gain)])
        if "overshoot" in problem.limits:
            overshoot = _UNKNOWN_OVERSHOOT
            if can_be_simulated:
                overshoot = _within_work_limit(problem.least_overshoot, gains, _UNKNOWN_OVERSHOOT)
            usages["overshoot"] = np.array([problem.usage("overshoot", overshoot)])
        return _Estimate(can_be_simulated, usages)


def _within_work_limit(function: Callable[[Array], float], gains: Array, instead: float) -> float:
    try:
        return function(gains)
    except WorkLimitError:
        return instead
