"""Where the optimiser starts: the best of a grid of controllers, screened by frequency response.

A controller of the grid has a crossover ω and a shape, given by ki/(kp ω) and td ω. Its gain is
set so that |L| = 1 at ω. The grid therefore suits any plant, in any units.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..._support import Array
from ...analysis import PlantOnGrid
from ._limits import RINGING_MS
from ._problem import LEAST_PROPORTIONAL, PIDProblem, controller_response
from ._search import PIDCandidate, PIDSearch

# The ends of the shapes ki/(kp ω) and td ω, and the number of each in the coarse grid.
_INTEGRAL_RANGE, _DERIVATIVE_RANGE = (0.02, 20), (0.12, 4)
_INTEGRAL_SHAPES, _DERIVATIVE_SHAPES = 7, 6
_CROSSOVERS_PER_DECADE = 4
# If no controller of the coarse grid meets the limits, one this many times finer is tried.
_FINER = 3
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


def shaped_gains(crossovers: Array, integrals: Array, derivatives: Array) -> tuple[Array, Array]:
    """Return the ω and the row (1, ki/kp, td) of every combination of ω, ki/(kp ω) and td ω."""
    mesh = np.meshgrid(crossovers, integrals, derivatives, indexing="ij")
    omega, integral, derivative = map(np.ravel, mesh)
    return omega, np.stack([np.ones(omega.size), integral * omega, derivative / omega], axis=1)


def crossing_over(plant: PlantOnGrid, omega: Array, gains: Array, filter_ratio: float) -> Array:
    """Return the rows of gains, each with kp and ki scaled so that |L| is 1 at its own ω."""
    controller = controller_response(gains, filter_ratio, omega[:, None])
    return gains / (np.abs(controller) * plant.magnitude_at(omega)[:, None]) ** [1, 1, 0]


def _notches(problem: PIDProblem) -> Iterator[list[float]]:
    """Yield rows of (1, ki/kp, td) whose zeros lie at or near a resonance."""
    for pole in problem.resonances if problem.integral and problem.derivative else ():
        frequency = abs(pole)
        own_damping = max(-pole.real / frequency, _LEAST_NOTCH_DAMPING)
        for damping in np.geomspace(own_damping, _LARGEST_NOTCH_DAMPING, _NOTCHES):
            yield [1, frequency / 2 / damping, 1 / (2 * damping * frequency)]


def _grid(problem: PIDProblem, plant: PlantOnGrid, fineness: int) -> Array:
    """Return the controllers to screen, as rows of (kp, ki, td)."""
    low, high = problem.crossovers
    steps = fineness * math.ceil(_CROSSOVERS_PER_DECADE * math.log10(high / low))
    crossovers = np.geomspace(low, high, steps + 1)
    if problem.crossover:  # with one crossover, the shapes can be many
        crossovers, fineness = np.array([problem.crossover]), fineness * _FINER
    integrals, derivatives = np.zeros(1), np.zeros(1)
    if problem.integral:
        integrals = np.geomspace(*_INTEGRAL_RANGE, _INTEGRAL_SHAPES * fineness)
        if problem.resonances.size or problem.crossover:
            integrals = np.append(integrals, _NEARLY_INTEGRAL)
    if problem.derivative:
        derivatives = np.append(0, np.geomspace(*_DERIVATIVE_RANGE, _DERIVATIVE_SHAPES * fineness))
    omega, gains = shaped_gains(crossovers, integrals, derivatives)
    for notch in _notches(problem):
        gains = np.vstack([gains, np.tile(notch, (crossovers.size, 1))])
        omega = np.append(omega, crossovers)
    if problem.crossover:
        return problem.at_crossover(gains)
    gains = crossing_over(plant, omega, gains, problem.filter_ratio)
    return gains if problem.integral else np.vstack([gains * [share, 1, 1] for share in _PD_GAINS])


def _guessed_cost(problem: PIDProblem, plant: PlantOnGrid, gains: Array, loop_gain: Array) -> Array:
    """Return the peak of the error's spectrum, which is a close lower bound on its IAE."""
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


def _screen(problem: PIDProblem, plants: list[PlantOnGrid], gains: Array) -> tuple[Array, Array]:
    """Return for each row its least slack (-inf if it is unstable), and a guess at its cost."""
    limits, least = {"ms": RINGING_MS, **problem.limits}, np.ones(len(gains))
    for plant in plants:
        controller = controller_response(gains, problem.filter_ratio, plant.omega)
        loop_gain = plant.loop_gain(controller)
        if plant is plants[0]:
            guess = _guessed_cost(problem, plant, gains, loop_gain)
            if problem.crosses_once:
                least = problem.crossing_slack(plant, controller).min(axis=-1)
        stable = plant.is_stable(1 + loop_gain, problem.integral)
        least[~stable] = -np.inf
        for slack in problem.slacks(plant, loop_gain[stable], limits).values():
            least[stable] = np.minimum(least[stable], slack.min(axis=-1))
    stable = least > -np.inf
    least[stable] = np.where(
        problem.settles_on_fits(gains[stable], RINGING_MS), least[stable], -np.inf
    )
    return np.minimum(least, problem.noise_slack(gains)) if "noise_gain" in limits else least, guess


def _cheapest(search: PIDSearch, rows: Array, factor: float) -> list[PIDCandidate]:
    """Return the rows whose cost is within `factor` of the least, the cheapest first."""
    costed, highest_cost = [], math.inf
    for gains in rows:
        # After a unit load step the error's integral is 1/ki, and its IAE is no less.
        if not search.spectrum or -math.log(gains[1]) <= highest_cost:
            costed.append(PIDCandidate(search, gains))
            highest_cost = min(highest_cost, costed[-1].rough_cost + math.log(factor))
    return sorted((c for c in costed if c.rough_cost <= highest_cost), key=lambda c: c.rough_cost)


def _best_and_a_rival(search: PIDSearch, ranked: Array) -> list[PIDCandidate]:
    """Return the cheapest of the best guesses, and a close one with quite another td/ti."""
    found = _cheapest(search, ranked[:_COSTED], _RIVAL)
    kp, ki, td = np.transpose([each.gains for each in found])
    shapes = np.log(_NO_TD_OVER_TI + td * ki / kp)
    return [found[row] for row in (0, *np.flatnonzero(abs(shapes - shapes[0]) > _OTHER_BASIN)[:1])]


def _best_of_many_shapes(search: PIDSearch, ranked: Array) -> list[PIDCandidate]:
    """Return the cheapest few of the rows that are the best guess for their ti and their td."""
    kp, ki, td = ranked.T
    frequency = abs(search.problem.resonances[0])
    integral = np.maximum(ki / kp / frequency, _NO_INTEGRAL)
    derivative = np.maximum(td * frequency, _NO_DERIVATIVE)
    basins = np.round(np.log([integral, derivative]) / _OTHER_BASIN)
    first_of_each = np.sort(np.unique(basins, axis=1, return_index=True)[1])
    rows = ranked[first_of_each[:_RESONANT_COSTED]]
    return _cheapest(search, rows, _RESONANT_RIVAL)[:_RESONANT_STARTS]


def starting_points(search: PIDSearch) -> list[PIDCandidate]:
    """Return the most promising controllers from different parts of the grid, if any is stable."""
    problem = search.problem
    plants = problem.plants_on_grids(density=1)
    for fineness in (1, _FINER):
        gains = _grid(problem, search.plants[0], fineness)
        batches = np.array_split(gains, len(gains) // _BATCH + 1)
        slack, guess = np.hstack([_screen(problem, plants, batch) for batch in batches])
        within = slack >= 0
        if within.any():
            ranked = gains[np.argsort(np.where(within, guess, np.inf))[: within.sum()]]
            choose = _best_of_many_shapes if problem.resonances.size else _best_and_a_rival
            return choose(search, ranked)
    closest = np.argsort(-slack)[:_CLOSEST]
    return [PIDCandidate(search, gains[row]) for row in closest if np.isfinite(slack[row])]
