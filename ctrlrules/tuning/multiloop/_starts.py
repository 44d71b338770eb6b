"""Where the search starts: the gains that suit each loop alone, detuned in many ways."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from ..._support import NO_ANSWER, Array
from ...analysis import is_stable
from ...structures import pid_loop
from ._problem import Estimates, MultiloopCandidate, MultiloopProblem

# All loops are detuned together by these factors on kp, with ki falling by these powers of them.
_TOGETHER, _KI_POWERS = np.geomspace(1, 1000, 16), (1.0, 2.0)
# They are also detuned each by its own factor, over these many decades, so many times for a loop.
_SPREADS, _DRAWS_PER_LOOP = (0.8, 1.6, 3.2), 12
# In ranking the starts, the log of Ms beyond its limit counts this many times the log of the cost.
_EXCESS_WEIGHT = 2.0
# Starts whose gains all lie within this log of each other's are taken to lead to one minimum.
_SAME_BASIN = 1.0
_STARTS = 6
# The exact root count is asked about this many counts of turns, from the highest down.
_MOST_COUNTS = 4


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


def starting_gains(estimates: Estimates) -> list[Array]:
    """Return stable gains, if any: those with the least Ms, and the most promising that differ."""
    problem, tried = estimates.problem, []
    for gains in _detuned(problem.single_loop.gains):
        trial = MultiloopCandidate(estimates, gains)
        if trial.turns is not None:
            tried.append(_Screened(gains, trial.turns, trial.ms, trial.cost))
    stable = _stable_ones(problem, tried)

    def merit(each: _Screened) -> float:
        return each.cost + _EXCESS_WEIGHT * max(math.log(each.ms / problem.ms), 0)

    starts = [each.gains for each in stable[:1]]
    for each in sorted(stable, key=merit):
        apart = (np.abs(np.log(each.gains[:2] / other[:2])).max() for other in starts)
        if len(starts) < _STARTS and min(apart) > _SAME_BASIN:
            starts.append(each.gains)
    return starts
