"""The local search of `optimize`: sequential quadratic programming within a trust region.

From a start of `_starts.py`, with the estimated room c(x) of `_trials.py`:

1. `into_limits`: minimise t subject to c(x) + t ≥ 0, until the limits are met.
2. `minimise_cost`: minimise the log of the cost subject to c(x) ≥ 0. An estimate of the cost
   serves, if an exact simulation bears it out at the minimum.
3. `certify`: take the exact margins, and move inside any limit that the estimates let slip.

Each round of SLSQP has new coordinates x, which are zero at the last gains and have no units.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize

from ..._support import STEP, Array, slsqp
from ._starts import LEAST_PROPORTIONAL
from ._trials import COST_ACCURACY, INSIDE, RANKING_ACCURACY, Cost, Trials

# A round moves each coordinate at most this far, which is a factor of 3 on a gain.
TRUST_RADIUS = 1.1
# A round that ends within this share of that radius has found its minimum.
INTERIOR = 0.9
# The rounds can cross twelve decades of gain.
_MOST_ROUNDS = 25
# A round that gains less than this, in usage or in the log of the cost, is the last. SLSQP meets
# its constraints to the same tolerance.
TOLERANCE = 1e-5
# The search for the limits aims this much usage inside them, so that it does not end on their edge.
AIM_INSIDE = 0.01
# What a loop that cannot be simulated adds to the log of the cost.
PENALTY = 20.0
# kp and td must be able to reach zero, which a logarithm cannot. Their steps stay finite below
# this share of the integral term, and below this td ω.
_SMALL_KP, _SMALL_TD = 0.03, 0.2
# A td under this share of its unit is what rounding left of zero.
_NO_TD = 1e-9
# Newton's method converges in a few steps from just outside a limit.
_PROJECTION_STEPS = 6
# It looks at the limits whose room is under this many times the worst violation.
_NEARBY = 10
# A residual this small in the least distance problem means that its limits contradict each other.
_CONTRADICTION = 1e-9
# Each time that the exact margins miss a limit, the reserve within it grows by this factor.
_CERTIFY_ATTEMPTS, _RESERVE_GROWTH = 8, 5


class _Coordinates:
    """x for kp, ki and td, as far as the controller has them. It is zero at `origin`.

    kp = kp_unit exp(x) - (kp_unit - kp₀),   ki = ki₀ exp(x),   td = td₀ + td_unit x.
    """

    def __init__(self, trials: Trials, origin: Array) -> None:
        problem, (kp, ki, td) = trials.problem, origin
        crossover = trials.crossover(origin)
        integral_term = ki / np.abs(problem.resonances).max(initial=crossover)
        self._origin = origin
        self._kp_unit = kp + _SMALL_KP * integral_term
        self._td_unit = td + _SMALL_TD / crossover
        self._kp_offset = self._kp_unit - kp
        self._least_kp = min(kp, LEAST_PROPORTIONAL * integral_term)
        self._is_free = np.array([True, problem.integral, problem.derivative])

        to_least_kp = -math.inf
        if integral_term:
            to_least_kp = math.log((self._least_kp + self._kp_offset) / self._kp_unit)
        lowest = np.array([to_least_kp, -math.inf, -td / self._td_unit])[self._is_free]
        self.bounds = [(max(low, -TRUST_RADIUS), TRUST_RADIUS) for low in lowest]

    @property
    def size(self) -> int:
        return len(self.bounds)

    def gains(self, x: Array) -> Array:
        moves = np.zeros(3)
        moves[self._is_free] = x
        (kp_move, ki_move, td_move), (_, ki, td) = moves, self._origin
        # SLSQP may step a little outside its bounds, and kp must stay positive there.
        kp = max(self._kp_unit * math.exp(kp_move) - self._kp_offset, self._least_kp / 2)
        td += self._td_unit * td_move
        return np.array([kp, ki * math.exp(ki_move), td if td > _NO_TD * self._td_unit else 0.0])


def meets_limits(trials: Trials, gains: Array) -> bool:
    return trials.least_room(gains) > -TOLERANCE


def _less_violation(trials: Trials, gains: Array, violation: float) -> Array:
    """One round of step 1. Its variables are x, and then t."""
    near = _Coordinates(trials, gains)
    found = slsqp(
        cost=lambda variables: variables[-1],
        start=np.append(np.zeros(near.size), violation),
        bounds=[*near.bounds, (-AIM_INSIDE, violation)],
        room=lambda variables: trials.room(near.gains(variables[:-1])) + variables[-1],
    )
    return near.gains(found[:-1])


def into_limits(trials: Trials, gains: Array) -> Array:
    """A controller near `gains` that meets the limits, or else comes closest."""
    trials.allow_ringing_like(gains)
    for _ in range(_MOST_ROUNDS):
        violation = -trials.least_room(gains)
        if violation <= 0 or trials.runs_away(gains):
            break
        moved = _less_violation(trials, gains, violation)
        remaining = -trials.least_room(moved)
        if remaining < violation:
            gains = moved
        if remaining > violation - TOLERANCE:
            break
    return gains


def _less_cost(trials: Trials, cost: Cost, gains: Array) -> tuple[Array, bool]:
    """One round of step 2, and whether it ended inside the trust region."""
    near, before = _Coordinates(trials, gains), cost(gains)
    x = slsqp(
        cost=lambda x: min(cost(near.gains(x)) - before, PENALTY),
        start=np.zeros(near.size),
        bounds=near.bounds,
        room=lambda x: trials.room(near.gains(x)),
    )
    return near.gains(x), bool(np.abs(x).max() < INTERIOR * TRUST_RADIUS)


def _descend(
    trials: Trials, cost_near: Callable[[Array], Cost], gains: Array
) -> tuple[Array, float]:
    """The minimum, and its cost. Each round has the cost that is made for its start."""
    cost = cost_near(gains)
    for _ in range(_MOST_ROUNDS):
        moved, converged = _less_cost(trials, cost, gains)
        if not meets_limits(trials, moved):
            moved = _projected(trials, moved)
        gained = cost(gains) - cost(moved) if meets_limits(trials, moved) else 0.0
        if gained > 0:
            gains, expected, cost = moved, cost(moved), cost_near(moved)
            converged = converged and abs(cost(gains) - expected) < COST_ACCURACY
        if converged or gained < TOLERANCE or trials.runs_away(gains):
            break
    return gains, cost(gains)


def minimise_cost(trials: Trials, starts: list[Array]) -> Array:
    """The best of the local optima, from starts that meet the limits."""
    minima = [(start, *_descend(trials, trials.cost_near, start)) for start in starts]
    checked: list[Array] = []
    for start, gains, estimate in sorted(minima, key=lambda minimum: minimum[-1]):
        if any(trials.cost(other) < estimate + COST_ACCURACY for other in checked):
            break
        is_borne_out = abs(trials.cost(gains) - estimate) < 2 * COST_ACCURACY
        if not (is_borne_out and estimate < trials.rough_cost(start) + RANKING_ACCURACY):
            gains, _ = _descend(trials, lambda _: trials.cost, min(start, gains, key=trials.cost))
        checked.append(gains)
    return min(checked, key=trials.cost)


def shortest_step(room: Array, slopes: Array) -> Array | None:
    """The shortest x with room + x @ slopes ≥ 0, or None if there is none.

    This is Lawson and Hanson's least distance problem, which non-negative least squares solves.
    The worst violation is scaled to 1 for it.
    """
    worst = room.min()
    system = np.vstack([slopes, room / worst])[:, room < -_NEARBY * worst]
    target = np.eye(len(system))[-1]
    residual = system @ optimize.nnls(system, target)[0] - target
    if residual[-1] > -_CONTRADICTION:
        return None
    return worst * residual[:-1] / residual[-1]


def _projected(trials: Trials, gains: Array) -> Array:
    """The closest controller that meets the limits, by Newton steps of least length."""
    for _ in range(_PROJECTION_STEPS):
        room = trials.room(gains)
        if room.min() > -INSIDE / 2:
            break
        near = _Coordinates(trials, gains)
        nudged = [trials.room(near.gains(x)) for x in STEP * np.eye(near.size)]
        step = shortest_step(room, (np.array(nudged) - room) / STEP)
        if step is None:
            break
        lowest, highest = np.transpose(near.bounds)
        gains = near.gains(np.clip(step, lowest, highest))
    return gains


def certify(trials: Trials, gains: Array) -> tuple[Array, dict[str, float] | None]:
    """Gains nearby that meet the limits exactly if any do, and their `Problem.measure`."""
    problem = trials.problem
    values = problem.measure(gains)
    for attempt in range(_CERTIFY_ATTEMPTS):
        if values is None or problem.is_met_by(values):
            break
        trials.calibrate(gains, values, INSIDE * _RESERVE_GROWTH**attempt)
        gains = _projected(trials, gains)
        values = problem.measure(gains)
    return gains, values
