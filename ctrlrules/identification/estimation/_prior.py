"""What is believed about a test before its residual is seen.

Each parameter and nuisance term has a complexity penalty, in deviance, that is the same for every
form. So a nuisance term is used only where the data asks for it. And some ways to match the data
are not credible at any penalty: those in which a nuisance term stands in for the response.
"""

import math

import numpy as np

from ..._support import Array
from ._data import Data
from ._regression import Candidate, NuisanceTerms

# Noise alone gains this much deviance with one more parameter in about 1 log of 100.
PARAMETER = 7.0
_PENALTIES = {NuisanceTerms.DRIFT: 8.0, NuisanceTerms.EARLY_STEP: 12.0, NuisanceTerms.START: 16.0}
# By how often the input turns: the share of the output's range that nuisance terms may explain
# without showing before the first step. With more turns, no slow term can imitate the response.
_UNSEEN = (0.15, 0.5, 1.0)
_LEAST_ROWS_FOR_TREND = 4
# An input that turns more often than this, and is not in steps, may be a controller's.
_TURNS_BY_HAND = 6


def moves_from_the_start(data: Data) -> bool:
    """Whether the input keeps moving from the start, so that its first row is no baseline."""
    return data.input.times.size > 3 and data.input.times[3] <= 6.5 * data.step


def nuisance_penalty(data: Data, nuisance: NuisanceTerms) -> float:
    if moves_from_the_start(data) and not data.before_is_known:
        nuisance &= ~NuisanceTerms.EARLY_STEP
    return sum(penalty for each, penalty in _PENALTIES.items() if each in nuisance)


def form_penalty(data: Data, model: Candidate) -> float:
    dynamics = model.dynamics
    # A lag far longer than the test is an integrator with one more parameter.
    endless = sum(abs(lag) > 2 * data.time[-1] for lag in dynamics.time_constants)
    # Evenly spaced steps fit as well with a delay that is one step longer, but whoever ran the
    # test waited for the response.
    unanswered = math.floor(dynamics.delay * data.moves.size / data.reach) if data.is_stepped else 0
    # Before a window, no first step rules such a delay out.
    if dynamics.delay >= data.late_delay:
        unanswered = 2
    order = dynamics.lags + model.form.zero + dynamics.integrators / 2 + dynamics.penalty
    return PARAMETER * (order + endless + min(unanswered, 2))


def complexity_penalty(data: Data, model: Candidate) -> float:
    return form_penalty(data, model) + nuisance_penalty(data, model.nuisance)


def score(data: Data, model: Candidate) -> float:
    return model.deviance + complexity_penalty(data, model)


def _trend_before_the_step(data: Data) -> float:
    """The size of the output's slope before the input moves, as far as it is beyond doubt."""
    rows = data.time <= data.input.times[0]
    if rows.sum() < _LEAST_ROWS_FOR_TREND:
        return 0.0
    time, output = (x[rows] - x[rows].mean() for x in (data.time, data.output))
    slope = time @ output / (time @ time)
    doubt = np.linalg.norm(output - slope * time) / math.sqrt((time.size - 2) * (time @ time))
    return float(abs(slope)) if abs(slope) > 3 * doubt else 0.0


def has_credible_zero(data: Data, model: Candidate) -> bool:
    """Whether its zero, if any, is fast. One as slow as the test is a drift in disguise."""
    zeros = range(1, 1 + model.form.zero)
    return all(abs(model.linear[k]) < abs(model.linear[0]) * (data.reach / 3) ** k for k in zeros)


def is_of_a_likely_sort(data: Data, model: Candidate, best: Candidate) -> bool:
    """Whether a model may be plausible beside the best, whatever its score.

    A plant that runs away, a second lag as slow as the test, and a resonance that has yet to swing
    back can all imitate a ramp under a load. But few that are stepped in manual are like that. So
    they count only where the likeliest model is of that sort itself.
    """
    if model.dynamics.runs_away:
        return best.dynamics.runs_away or (not data.is_stepped and data.turns > _TURNS_BY_HAND)
    return model.dynamics.second_lag <= max(data.reach / 3, 4 * best.dynamics.second_lag)


def unexplained(data: Data, model: Candidate) -> float:
    """The standard deviation of what the model leaves to the load and to its nuisance terms."""
    return float((data.output - model.response(data)).std())


def most_unexplained(data: Data, best: Candidate) -> float:
    """The most that a plausible model may leave unexplained.

    A smooth load could take the shape of any response. Where the likeliest model needs little load,
    a rival may not explain the response away by one.
    """
    return max(0.5 * float(data.output.std()), 2 * unexplained(data, best))


def is_credible(data: Data, model: Candidate) -> bool:
    if not (has_credible_zero(data, model) and model.dynamics.is_credible(data)):
        return False
    if NuisanceTerms.EARLY_STEP in model.nuisance:
        # Its response must begin before the input's first logged move could be the cause.
        onset = model.dynamics.delay + data.began
        shows = onset < data.input.times[0] or moves_from_the_start(data)
        if data.before_is_known or onset < 0 or not shows:
            return False
    if not model.nuisance or data.turns >= len(_UNSEEN):
        return True
    return is_credible_nuisance(data, model.output(data) - model.response(data), data.turns)


def is_credible_nuisance(data: Data, allowed: Array, turns: int) -> bool:
    """Whether nuisance terms may add this to the output of a test whose input turns so often."""
    if turns >= len(_UNSEEN):
        return True
    seen = 2 * _trend_before_the_step(data) * data.time[-1]
    return bool(np.ptp(allowed) <= _UNSEEN[turns] * data.output_range + seen)
