"""The gains of one PID as a problem for the optimiser, and the exact checks of its answer.

The constraints are estimated on a grid of frequencies. The cost is estimated too where
`_load_spectrum.py` can do that, so long as an exact simulation bears it out at the minimum.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..._support import Array, ConstrainedProblem, LocalModel, descend, project
from ...simulation import WorkLimitError
from ..measured._on_grid import LEAST_RADIUS
from ._limits import INSIDE, RINGING_MS, slack_of
from ._load_spectrum import LoadSpectrum, Sampling
from ._problem import LEAST_PROPORTIONAL, PIDProblem, controller_response

# If a start is already near or past `RINGING_MS`, the limit becomes this many times its own Ms.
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
_COST_ACCURACY, _RANKING_ACCURACY = 1e-4, 3e-3
# kp and td must be able to reach zero, which a logarithm cannot. Their steps stay finite below
# this share of the integral term, and below this td ω.
_SMALL_KP, _SMALL_TD = 0.03, 0.2
# A td under this share of its unit is what rounding left of zero.
_NO_TD = 1e-9
# Each time that the exact margins miss a limit, the reserve within it grows by this factor.
_CERTIFY_ATTEMPTS, _RESERVE_GROWTH = 8, 5


class PIDCandidate:
    """One array of (kp, ki, td), all positive, with its slacks and the logs of its costs."""

    def __init__(self, search: PIDSearch, gains: Array) -> None:
        self.search, self.gains, problem = search, gains, search.problem
        # Whether every loop is stable, and soon dies out.
        self.can_be_simulated = bool(problem.settles_on_fits(gains, search.largest_ms))
        self.slacks: dict[str, Array] = {}
        for plant in reversed(search.plants):
            controller = controller_response(gains, problem.filter_ratio, plant.omega)
            self.loop_gain = plant.loop_gain(controller)  # the first plant's is kept
            difference = 1 + self.loop_gain
            is_damped = np.abs(difference).min() * search.largest_ms > 1
            if not (is_damped and plant.is_stable(difference, problem.integral)):
                self.can_be_simulated = False
            for name, slack in problem.slacks(plant, self.loop_gain, problem.limits).items():
                self.slacks[name] = np.append(self.slacks.get(name, []), slack)
        if "noise_gain" in problem.limits:
            self.slacks["noise_gain"] = problem.noise_slack(gains)[None]
        if problem.crosses_once:
            self.slacks["crossover"] = problem.crossing_slack(search.plants[0], controller)
        if limit := problem.limits.get("overshoot"):
            overshoot = self._simulated(problem.least_overshoot, _UNKNOWN_OVERSHOOT)
            self.slacks["overshoot"] = np.array([slack_of("overshoot", overshoot, limit)])

    def _simulated(self, function: Callable[[Array], float], instead: float) -> float:
        try:
            return function(self.gains) if self.can_be_simulated else instead
        except WorkLimitError:
            return instead

    @cached_property
    def crossover(self) -> float:
        distance, omega = np.abs(1 + self.loop_gain), self.search.plants[0].omega
        return float(omega[np.argmax(distance < _AT_CROSSOVER * max(distance.min(), 1))])

    @cached_property
    def exact_cost(self) -> float:
        """The log of the cost from a simulation; inf if there can be none."""
        return self._simulated(self.search.problem.cost, math.inf)

    def _resolved(self, accuracy: float) -> tuple[Sampling, float] | None:
        spectrum = self.can_be_simulated and self.search.spectrum
        return spectrum.resolved(self.gains, self.crossover, accuracy) if spectrum else None

    @cached_property
    def rough_cost(self) -> float:
        """An estimate that is good enough to rank the starts."""
        found = self._resolved(_RANKING_ACCURACY)
        return math.log(found[1]) if found else self.exact_cost

    @cached_property
    def _sampling(self) -> Sampling | None:
        found = self._resolved(_COST_ACCURACY)
        return found[0] if found else None

    def cost_near(self, centre: PIDCandidate) -> float:
        """Return an estimate that is smooth around `centre`, or else the exact cost."""
        spectrum = self.can_be_simulated and self.search.spectrum
        if spectrum and centre._sampling:
            return math.log(spectrum.iae(self.gains, centre._sampling))
        return self.exact_cost

    @cached_property
    def estimated_cost(self) -> float:
        return self.cost_near(self)


class PIDSearch(ConstrainedProblem[PIDCandidate]):
    """The search for the gains that solve one `PIDProblem`."""

    feasibility_tolerance = 1e-5

    def __init__(self, problem: PIDProblem) -> None:
        self.problem, self.plants = problem, problem.plants_on_grids(_DENSITY)
        self.largest_ms = RINGING_MS
        if problem.sweeps:
            self.least_radius = LEAST_RADIUS
        self._reserves = dict.fromkeys([*problem.limits, "crossover", "sweep"], INSIDE)
        self._trusts_estimates, self.spectrum = True, None
        if (problem.objective, problem.response) == ("iae", "load") and problem.integral:
            self.spectrum = LoadSpectrum(problem.plants[0], problem.filter_ratio)

    def cost(self, point: PIDCandidate) -> float:
        return point.estimated_cost if self._trusts_estimates else point.exact_cost

    def _slack(self, point: PIDCandidate) -> Array:
        slacks = [slack - self._reserves[name] for name, slack in point.slacks.items()]
        slack = np.concatenate([np.ones(1), *slacks])  # the first stands for stability
        return slack if point.can_be_simulated else np.minimum(slack, 0) - 1

    def violation(self, point: PIDCandidate) -> float:
        return float(-self._slack(point).min())

    def model(self, centre: PIDCandidate, radius: float) -> LocalModel[PIDCandidate]:
        """Return the model in x for kp, ki and td, as far as the controller has them.

        kp = kp₀ + kp_unit (exp(x) - 1),   ki = ki₀ exp(x),   td = td₀ + td_unit x.

        An asked crossover scales kp and ki together, so kp then has no x of its own.
        """
        problem, (kp, ki, td) = self.problem, centre.gains
        is_free = np.array([not problem.crossover, problem.integral, problem.derivative])
        integral_term = ki / np.abs(problem.resonances).max(initial=centre.crossover)
        kp_unit, td_unit = kp + _SMALL_KP * integral_term, td + _SMALL_TD / centre.crossover
        least_kp = min(kp, LEAST_PROPORTIONAL * integral_term)
        to_least_kp = math.log1p((least_kp - kp) / kp_unit) if integral_term else -radius
        low = np.maximum([to_least_kp, -radius, -td / td_unit], -radius)[is_free]
        high = np.full(3, radius)
        if problem.crossover and integral_term:
            high[1] = min(radius, math.log(kp / least_kp))

        def point(x: Array) -> PIDCandidate:
            moves = np.zeros(3)
            moves[is_free] = x
            gains = centre.gains + [kp_unit, ki, td_unit] * np.append(np.expm1(moves[:2]), moves[2])
            # SLSQP may step a little outside its bounds, and kp must stay positive there.
            gains[0] = max(gains[0], least_kp / 2)
            gains[2] = gains[2] if gains[2] > _NO_TD * td_unit else 0.0
            return PIDCandidate(self, problem.at_crossover(gains))

        def cost(point: PIDCandidate) -> float:
            return point.cost_near(centre) if self._trusts_estimates else point.exact_cost

        return LocalModel(point, low, high[is_free], cost, self._slack)

    def should_stop(self, point: PIDCandidate) -> bool:
        """Return whether the crossover is at the top of its range, with nothing to stop it."""
        if self.problem.plants[0].delay or self.problem.crossover or self.problem.sweeps:
            return False
        near_top = self.plants[0].omega > self.problem.crossovers[1] / _UNDER_THE_TOP
        return bool(np.abs(point.loop_gain[near_top]).max() > _NEAR_ONE)

    def allowing_for(self, start: PIDCandidate) -> PIDCandidate:
        """Let loops ring as this start does. A plant that is hard to stabilise may need that."""
        allowed = _RINGING_BESIDE_START / np.abs(1 + start.loop_gain).min()
        self.largest_ms = max(self.largest_ms, allowed)
        return start if start.can_be_simulated else PIDCandidate(self, start.gains)

    def best_from(self, starts: list[PIDCandidate]) -> PIDCandidate:
        """Return the local minimum with the least exact cost, from feasible starts."""
        minima = [(start, descend(self, start)[0]) for start in starts]
        self._trusts_estimates = False
        checked: list[PIDCandidate] = []
        for start, found in sorted(minima, key=lambda pair: pair[1].estimated_cost):
            estimate = found.estimated_cost
            if any(other.exact_cost < estimate + _COST_ACCURACY for other in checked):
                break
            is_borne_out = abs(found.exact_cost - estimate) < 2 * _COST_ACCURACY
            if not (is_borne_out and estimate < start.rough_cost + _RANKING_ACCURACY):
                found, _ = descend(self, min(start, found, key=self.cost))
            checked.append(found)
        return min(checked, key=self.cost)

    def certify(self, point: PIDCandidate) -> tuple[PIDCandidate, dict[str, float] | None]:
        """Return gains nearby that meet the limits exactly if any do, and their exact figures.

        Where a limit is missed, its reserve takes in the estimate's error, and a little more.
        """
        problem = self.problem
        values = problem.measure(point.gains)
        for attempt in range(_CERTIFY_ATTEMPTS):
            if values is None or problem.is_met_by(values):
                break
            for name, value in values.items():
                error = point.slacks[name].min() - slack_of(name, value, problem.limits[name])
                self._reserves[name] = max(error, 0) + INSIDE * _RESERVE_GROWTH**attempt
            point = project(self, point, INSIDE / 2)
            values = problem.measure(point.gains)
        return point, values
