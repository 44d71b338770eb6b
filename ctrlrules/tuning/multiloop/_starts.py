"""Where the search starts: each loop tuned for its own element, and then detuned in many ways."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from ..._support import NO_ANSWER, Array, Refusal
from ...analysis import LogResponse, PlantOnGrid, is_stable
from ...structures import pid_loop
from ..optimal._problem import controller_response
from ..optimal._starts import crossing_over, shaped_gains
from ._plant import element_name
from ._problem import Estimates, MultiloopCandidate, MultiloopProblem

# A loop alone is tried with these shapes ki/(kp ω) and td ω at its crossover ω, and gets the
# largest ki whose Ms is within the usual value.
_INTEGRAL_SHAPES, _DERIVATIVE_SHAPES = np.geomspace(0.05, 20, 10), np.array([0.1, 0.3, 0.6, 1.2])
_CROSSOVERS_PER_DECADE, _USUAL_MS = 10, 1.6
# Crossovers are tried from this far below the lowest corner. With no delay, they go the second
# factor above the highest. The grid reaches the third beyond them.
_BELOW, _ABOVE, _GRID_BEYOND = 1e3, 10.0, 300.0
# All loops are detuned together by these factors on kp, with ki falling by these powers of them.
_TOGETHER, _KI_POWERS = np.geomspace(1, 1000, 16), (1.0, 2.0)
# They are also detuned each by its own factor, over these many decades, so many times for a loop.
_SPREADS, _DRAWS_PER_LOOP = (0.8, 1.6, 3.2), 12
# In ranking the starts, the log of Ms beyond its limit counts this many times the log of the cost.
_EXCESS_WEIGHT = 2.0
# Starts whose gains all lie within this log of each other's are taken to lead to one minimum.
_SAME_BASIN = 1.0
# The exact root count is asked about this many counts of turns, from the highest down.
_MOST_COUNTS = 4


class SingleLoopTunings(NamedTuple):
    """The gains that suit each loop with the others open, and its crossover then."""

    gains: Array
    crossovers: list[float]


def _single_loop_tuning(problem: MultiloopProblem, loop: int) -> tuple[Array, float]:
    element, most_kp = problem.plant.diagonal[loop], problem.most_kp[loop]
    low, high = LogResponse(element).corners()
    if math.isfinite(most_kp):
        low, high = LogResponse(element.scaled(most_kp)).frequency_range()
    low, high = low / _BELOW, 4 / element.delay if element.delay else high * _ABOVE
    plant = PlantOnGrid.of_model(element, low / _GRID_BEYOND, high * _GRID_BEYOND, 1)
    tried = np.geomspace(low, high, math.ceil(_CROSSOVERS_PER_DECADE * math.log10(high / low)))
    ratio = problem.filter_ratio or 0.0
    omega, gains = shaped_gains(
        tried, _INTEGRAL_SHAPES, _DERIVATIVE_SHAPES if ratio else np.zeros(1)
    )
    gains = np.minimum(crossing_over(plant, omega, gains, ratio), [most_kp, np.inf, np.inf])
    difference = 1 + plant.loop_gain(controller_response(gains, ratio, plant.omega))
    distance = np.abs(difference).min(axis=1) * plant.is_stable(difference, True)
    if not distance.any():
        raise Refusal(
            f"no {'PID' if problem.filter_ratio else 'PI'} was found that stabilises "
            f"{element_name(loop, loop)} on its own; try derivative action or a larger noise_gain, "
            "or see pairing",
            code="infeasible",
        )
    best = np.argmax(gains[:, 1] * (distance >= min(1 / _USUAL_MS, distance.max())))
    return gains[best], float(omega[best])


def single_loop_tunings(problem: MultiloopProblem) -> SingleLoopTunings:
    gains, crossovers = zip(
        *(_single_loop_tuning(problem, k) for k in range(problem.plant.size)), strict=True
    )
    return SingleLoopTunings(np.transpose(gains), list(crossovers))


def _detuned(gains: Array) -> list[Array]:
    size = gains.shape[1]
    factors = [
        (np.full(size, each), np.full(size, power)) for each in _TOGETHER for power in _KI_POWERS
    ]
    draws = qmc.Halton(2 * size, seed=0).random(len(_SPREADS) * _DRAWS_PER_LOOP * size)
    for index, (shares, powers) in enumerate(draws.reshape(-1, 2, size)):
        decades = _SPREADS[index % len(_SPREADS)] * (shares - shares.min() / 2)
        factors.append((10**decades, 0.5 + 1.5 * powers))
    return [gains / [factor, factor**power, np.ones(size)] for factor, power in factors]


class _Screened(NamedTuple):
    gains: Array
    turns: int
    ms: float
    cost: float


def _stable_ones(problem: MultiloopProblem, tried: list[_Screened]) -> list[_Screened]:
    """Return those whose count of turns is the stable one, which an exact root count tells."""
    for turns in sorted({each.turns for each in tried}, reverse=True)[:_MOST_COUNTS]:
        alike = sorted((each for each in tried if each.turns == turns), key=lambda each: each.ms)
        with suppress(*NO_ANSWER):  # a loop that cannot be decided is no start
            if is_stable(pid_loop(problem.plant.system, problem.controllers(alike[0].gains))):
                return alike
    return []


def starting_gains(estimates: Estimates, single: SingleLoopTunings, count: int) -> list[Array]:
    """Return stable gains, if any: those with the least Ms, and the most promising that differ."""
    problem, tried = estimates.problem, []
    for gains in _detuned(single.gains):
        trial = MultiloopCandidate(estimates, gains)
        if trial.turns is not None:
            tried.append(_Screened(gains, trial.turns, trial.ms, trial.cost))
    stable = _stable_ones(problem, tried)

    def merit(each: _Screened) -> float:
        return each.cost + _EXCESS_WEIGHT * max(math.log(each.ms / problem.ms), 0)

    starts = [each.gains for each in stable[:1]]
    for each in sorted(stable, key=merit):
        apart = (np.abs(np.log(each.gains[:2] / other[:2])).max() for other in starts)
        if len(starts) < count and min(apart) > _SAME_BASIN:
            starts.append(each.gains)
    return starts
