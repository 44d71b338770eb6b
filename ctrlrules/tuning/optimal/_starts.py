"""Where the optimiser starts: the best of a grid of controllers, screened by frequency response.

A controller of the grid has a crossover ω and a shape, given by ki/(kp ω) and td ω. Its gain is
set so that |L| = 1 at ω. The grid therefore suits any plant, in any units.
"""

import math

import numpy as np

from ..._support import Array
from ...analysis import LogResponse, PlantOnGrid
from ._problem import Problem
from ._trials import RINGING_MS, Trials
from ._usage import UsageEstimator, controller_response

# The ends of the shapes ki/(kp ω) and td ω, and the number of each in the coarse grid.
_INTEGRAL_SHAPES, _DERIVATIVE_SHAPES = (0.02, 20, 7), (0.12, 4, 6)
_CROSSOVERS_PER_DECADE = 4
# If no controller of the coarse grid meets the limits, one this many times finer is tried.
_FINER = 3
# kp stays above this share of the integral term, at the crossover or at a resonance above it, so
# that there is an ideal form.
LEAST_PROPORTIONAL = 1e-3
# A resonant plant may need nearly pure integral control, or zeros on the resonance. Those zeros
# are tried with this many dampings, from the resonance's own up to the largest.
_NEARLY_INTEGRAL = (60, 1 / LEAST_PROPORTIONAL)
_NOTCHES, _LEAST_NOTCH_DAMPING, _LARGEST_NOTCH_DAMPING = 5, 1e-3, 0.5
# A PD loop need not cross 1 at all, so it is tried at these shares of the gain.
_PD_GAINS = (1, 0.5, 0.2)
# This many controllers are screened at a time, which bounds the memory.
_BATCH = 2000
# If none meets the limits, this many of the closest are the starts.
_CLOSEST = 3
# The best guesses get a cost. One whose cost is within this factor of the best is a rival.
_COSTED, _RIVAL = 8, 1.25
# Beside a resonance there are many basins, and a coarse grid says little about their depth.
_RESONANT_COSTED, _RESONANT_RIVAL, _RESONANT_STARTS = 15, 1.6, 3
# Shapes whose logarithms differ by more than this may lie in different basins.
_OTHER_BASIN = 1.5
# Below these values, td/ti, td ω and ki/(kp ω) are as good as zero in comparing shapes.
_NO_TD_OVER_TI, _NO_DERIVATIVE, _NO_INTEGRAL = 0.01, 0.1, 1e-9


def _notches(problem: Problem) -> list[Array]:
    """Rows of (1, ki/kp, td) whose zeros lie at or near a resonance."""
    if not (problem.integral and problem.derivative):
        return []
    rows = []
    for pole in problem.resonances:
        frequency = abs(pole)
        own_damping = max(-pole.real / frequency, _LEAST_NOTCH_DAMPING)
        for damping in np.geomspace(own_damping, _LARGEST_NOTCH_DAMPING, _NOTCHES):
            rows.append(np.array([1, frequency / 2 / damping, 1 / (2 * damping * frequency)]))
    return rows


def _grid(problem: Problem, plant: LogResponse, fineness: int) -> Array:
    """Rows of (kp, ki, td)."""
    low, high = problem.crossovers
    steps = fineness * math.ceil(_CROSSOVERS_PER_DECADE * math.log10(high / low))
    crossovers = np.geomspace(low, high, steps + 1)
    integrals, derivatives = np.zeros(1), np.zeros(1)
    if problem.integral:
        least, most, count = _INTEGRAL_SHAPES
        integrals = np.geomspace(least, most, count * fineness)
        if problem.resonances.size:
            integrals = np.append(integrals, _NEARLY_INTEGRAL)
    if problem.derivative:
        least, most, count = _DERIVATIVE_SHAPES
        derivatives = np.append(0, np.geomspace(least, most, count * fineness))
    mesh = np.meshgrid(crossovers, integrals, derivatives, indexing="ij")
    omega, integral, derivative = (axis.ravel() for axis in mesh)
    gains = np.stack([np.ones(omega.size), integral * omega, derivative / omega], axis=1)
    for notch in _notches(problem):
        gains = np.vstack([gains, np.tile(notch, (crossovers.size, 1))])
        omega = np.append(omega, crossovers)

    controller = controller_response(gains, problem.filter_ratio, omega[:, None])[:, 0]
    plant_size = np.exp(plant(crossovers)[0].real)[np.searchsorted(crossovers, omega)]
    gains[:, :2] /= (np.abs(controller) * plant_size)[:, None]  # kp and ki
    if problem.integral:
        return gains
    return np.concatenate([gains * [share, 1, 1] for share in _PD_GAINS])


def _guessed_cost(problem: Problem, plant: PlantOnGrid, gains: Array, loop_gain: Array) -> Array:
    """The peak of the error's spectrum is a lower bound on its IAE, and is close to it."""
    kp, ki, _ = gains.T
    if problem.objective == "kp":
        return 1 / kp
    # After a unit step, the error is E(s) = drive / ((1 + L) s).
    drive: Array | float
    if problem.response != "setpoint":
        drive = plant.response
    elif problem.controller == "ipd":
        drive = 1 + loop_gain - plant.response * ki[:, None] / (1j * plant.omega)
    else:
        drive = 1.0
    return (np.abs(drive / (1 + loop_gain)) / plant.omega).max(axis=1)


def _screen(
    problem: Problem, estimators: list[UsageEstimator], gains: Array
) -> tuple[Array, Array]:
    """For each row, its largest usage of a limit (inf if unstable), and a guess at its cost."""
    limits, largest = {"ms": RINGING_MS, **problem.limits}, np.zeros(len(gains))
    for estimator in estimators:
        loop_gain = estimator.loop_gain(gains)
        if estimator is estimators[0]:
            guess = _guessed_cost(problem, estimator.plant, gains, loop_gain)
        stable = estimator.is_stable(loop_gain)
        largest[~stable] = np.inf
        for usage in estimator.usages(loop_gain[stable], limits).values():
            largest[stable] = np.maximum(largest[stable], usage.max(axis=-1))
    if "noise_gain" in limits:
        largest = np.maximum(largest, 1 + np.log(problem.noise_gain(gains) / limits["noise_gain"]))
    return largest, guess


def _cheapest(trials: Trials, rows: Array, factor: float) -> list[Array]:
    """Cheapest first, the rows whose cost is within `factor` of the least."""
    costed, dearest = [], math.inf
    for gains in rows:
        if trials.least_cost(gains) <= dearest:
            costed.append(gains)
            dearest = min(dearest, trials.rough_cost(gains) + math.log(factor))
    costed.sort(key=trials.rough_cost)
    return [gains for gains in costed if trials.rough_cost(gains) <= dearest]


def _best_and_a_rival(trials: Trials, ranked: Array) -> list[Array]:
    """The cheapest of the best guesses, and the next with quite another td/ti if it is close."""
    best, *others = _cheapest(trials, ranked[:_COSTED], _RIVAL)

    def shape(gains: Array) -> float:
        kp, ki, td = gains
        return math.log(_NO_TD_OVER_TI + td * ki / kp)

    for other in others:
        if abs(shape(other) - shape(best)) > _OTHER_BASIN:
            return [best, other]
    return [best]


def _best_of_many_shapes(trials: Trials, ranked: Array) -> list[Array]:
    """The cheapest few of the rows that are the best guess for their ti and their td."""
    kp, ki, td = ranked.T
    frequency = abs(trials.problem.resonances[0])
    integral = np.maximum(ki / kp / frequency, _NO_INTEGRAL)
    derivative = np.maximum(td * frequency, _NO_DERIVATIVE)
    basins = np.round(np.log([integral, derivative]) / _OTHER_BASIN)
    first_of_each = np.sort(np.unique(basins, axis=1, return_index=True)[1])
    rows = ranked[first_of_each[:_RESONANT_COSTED]]
    return _cheapest(trials, rows, _RESONANT_RIVAL)[:_RESONANT_STARTS]


def starting_gains(trials: Trials) -> list[Array]:
    """The most promising controllers, from different parts of the grid. None may be stable."""
    problem = trials.problem
    estimators = problem.estimators(density=1)
    for fineness in (1, _FINER):
        gains = _grid(problem, estimators[0].plant.log_response, fineness)
        batches = np.array_split(gains, len(gains) // _BATCH + 1)
        screened = [_screen(problem, estimators, batch) for batch in batches]
        usage, guess = (np.concatenate(column) for column in zip(*screened, strict=True))
        within = usage <= 1
        if within.any():
            ranked = gains[np.argsort(np.where(within, guess, np.inf))[: within.sum()]]
            if problem.resonances.size:
                return _best_of_many_shapes(trials, ranked)
            return _best_and_a_rival(trials, ranked)
    return [gains[row] for row in np.argsort(usage)[:_CLOSEST] if np.isfinite(usage[row])]
