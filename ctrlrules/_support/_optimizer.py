"""The one constrained optimiser: sequential quadratic programming within a trust region.

A `ConstrainedProblem` judges points of any type by their cost and their violation of the
constraints. Around a point it gives a `LocalModel`, with coordinates x that have no units, and the
slack c(x) of each constraint. From each start, `minimize` runs two phases of rounds:

1. Minimise t subject to c(x) + t ≥ 0, until the point is feasible.
2. Minimise the cost subject to c(x) ≥ 0, and project the result back if it ends outside.

A round is one run of SciPy's SLSQP on the model, within a box. The model may be an estimate, since
the problem itself decides whether the round's result is kept. If it is not, the box shrinks.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Generic, Literal, TypeVar

import numpy as np
from scipy import optimize

from ._arrays import Array

Point = TypeVar("Point")
Status = Literal["converged", "stopped", "out of rounds"]

# The step of the finite differences, and the least move that counts.
STEP = 1e-5
# The rounds can cross nineteen decades.
_MOST_ROUNDS = 40
# A round that fails is repeated in a region this many times smaller.
_SHRINK = 5.0
# A round that ends within this share of the radius has found its model's minimum.
_INTERIOR = 0.9
# The model is trusted if it predicted the decrease in the cost to within this.
_PREDICTION_ERROR = 1e-4
# Phase 1 aims at most this far inside the constraints, so that it does not end on their edge.
_AIM_INSIDE = 0.01
# SLSQP needs finite numbers, so a point costs at most this much more than the region's centre.
_PENALTY = 20.0
# Newton's method converges in a few steps from just outside a constraint.
_PROJECTION_STEPS = 7
# It looks at the constraints whose slack is under this many times the worst violation.
_NEARLY_ACTIVE = 10
# A residual this small in the least distance problem means that its constraints contradict.
_CONTRADICTION = 1e-9


@dataclass(frozen=True)
class LocalModel(Generic[Point]):
    """A problem within one trust region, which is the box from `low` to `high` around x = 0.

    `point` takes x to a point. No entry of a point's `slack` is negative where it is feasible.
    The derivatives are by x; without them, finite differences are taken. `scale` takes x to the
    units of the trust radius.
    """

    point: Callable[[Array], Point]
    low: Array
    high: Array
    cost: Callable[[Point], float]
    slack: Callable[[Point], Array]
    gradient: Callable[[Point], Array] | None = None
    jacobian: Callable[[Point], Array] | None = None
    scale: Array | float = 1.0


class ConstrainedProblem(ABC, Generic[Point]):
    """What `minimize` needs to know. Its tolerances are absolute, which suits the log of a cost."""

    # That of SLSQP.
    tolerance = 1e-5
    # A point is feasible up to this violation.
    feasibility_tolerance = 0.0
    # A round that lowers the cost or the violation by less than this has failed.
    least_decrease = 1e-5
    # SLSQP can stall at a kink. So a round that gains this much is never the last.
    restart_decrease = math.inf
    # A round moves each coordinate at most this far, which is a factor of 3 if it is a logarithm.
    trust_radius = 1.1
    # The search ends at a smaller radius. By default, a round that fails is the last.
    least_radius = 0.5

    @abstractmethod
    def cost(self, point: Point) -> float:
        """Return the cost of a feasible point; inf if it has none."""

    @abstractmethod
    def violation(self, point: Point) -> float:
        """Return how far the point lies outside the constraints; inf if no model exists there."""

    @abstractmethod
    def model(self, centre: Point, radius: float) -> LocalModel[Point]:
        """Return the problem within this distance of a point."""

    def should_stop(self, point: Point) -> bool:
        """Return whether the search must end at a point that it has reached."""
        return False

    def calibrate(self, point: Point, attempt: int) -> None:
        """Correct the latest model, whose optimum has turned out to be infeasible."""

    def is_feasible(self, point: Point) -> bool:
        return self.violation(point) <= self.feasibility_tolerance

    def rank(self, point: Point) -> tuple[float, float]:
        """Return a key that sorts feasible points by their cost, and then the others."""
        return (0.0, self.cost(point)) if self.is_feasible(point) else (self.violation(point), 0.0)


class _Stalled(Exception):
    """SLSQP's line search can reject the last small step back inside a limit, again and again."""


def _slsqp(model: LocalModel[Any], tolerance: float) -> Array:
    """Return the x of the model's local minimum."""
    low, high, start = model.low, model.high, np.zeros(model.low.size)
    path, sides = [start], np.vstack([np.eye(start.size), -np.eye(start.size)])
    # The bounds are given as constraints. Before version 1.16, SciPy warns whenever rounding takes
    # a step past one of its own bounds.
    box = {"type": "ineq", "fun": lambda x: np.append(x - low, high - x), "jac": lambda _: sides}
    lowest, highest = low - 2 * STEP, high + 2 * STEP  # a finite difference may start at a bound

    def of_x(function: Callable[[Any], Any] | None) -> Callable[[Array], Any] | None:
        return function and (
            lambda x: function(model.point(np.minimum(np.maximum(x, lowest), highest)))
        )

    def watch(x: Array) -> None:
        path.append(x.copy())
        if len(path) > 3 and np.ptp(path[-3:], axis=0).max() < STEP:
            raise _Stalled

    at_centre = model.cost(model.point(start))
    slack = {"type": "ineq", "fun": of_x(model.slack), "jac": of_x(model.jacobian)}
    with suppress(_Stalled):
        result = optimize.minimize(
            of_x(lambda point: min(model.cost(point) - at_centre, _PENALTY)),
            start,
            method="SLSQP",
            jac=of_x(model.gradient),
            constraints=[slack, box],
            options={"ftol": tolerance, "eps": STEP, "maxiter": 40},
            callback=watch,
        )
        path.append(result.x)
    return path[-1].clip(low, high)


def _model_at(
    problem: ConstrainedProblem[Point], centre: Point, radius: float
) -> LocalModel[Point]:
    """Return the problem's model, with the points of one iteration of SLSQP made only once."""
    model = problem.model(centre, radius)

    @lru_cache(2 * model.low.size + 4)
    def point(*x: float) -> Point:
        return model.point(np.array(x)) if any(x) else centre

    return replace(model, point=lambda x: point(*x.tolist()))


def _feasibility_model(model: LocalModel[Point], centre: Point) -> LocalModel[Array]:
    """Return the model of phase 1. Its points are x, followed by the change in t."""
    violation, jacobian = -model.slack(centre).min(), model.jacobian

    def with_column_of_ones(z: Array) -> Array:
        assert jacobian
        return np.insert(jacobian(model.point(z[:-1])), z.size - 1, 1.0, axis=1)

    return LocalModel(
        point=lambda z: z,
        low=np.append(model.low, -violation - min(violation, _AIM_INSIDE)),
        high=np.append(model.high, 0.0),
        cost=lambda z: z[-1],
        slack=lambda z: model.slack(model.point(z[:-1])) + violation + z[-1],
        gradient=lambda z: np.eye(z.size)[-1],
        jacobian=with_column_of_ones if jacobian else None,
    )


def _shortest_step(slack: Array, jacobian: Array) -> Array | None:
    """Return the shortest x with slack + jacobian @ x ≥ 0, or None if there is none.

    This is Lawson and Hanson's least distance problem, which non-negative least squares solves.
    The worst violation is scaled to 1 for it.
    """
    worst = slack.min()
    system = np.vstack([jacobian.T, slack / worst])[:, slack < -_NEARLY_ACTIVE * worst]
    target = np.eye(len(system))[-1]
    residual = system @ optimize.nnls(system, target)[0] - target
    return worst * residual[:-1] / residual[-1] if residual[-1] <= -_CONTRADICTION else None


def _jacobian(model: LocalModel[Point], x: Array, slack: Array) -> Array:
    if model.jacobian:
        return model.jacobian(model.point(x))
    steps = np.where(x + STEP > model.high, -STEP, STEP)
    return np.transpose([model.slack(model.point(x + dx)) - slack for dx in np.diag(steps)]) / steps


def _projected(
    problem: ConstrainedProblem[Point], model: LocalModel[Point], x: Array, tolerance: float
) -> Point:
    point, axes = model.point(x), np.eye(x.size)
    for attempt in range(_PROJECTION_STEPS):
        if not tolerance < problem.violation(point) < math.inf:
            break
        problem.calibrate(point, attempt)
        if (slack := model.slack(point)).min() >= 0:
            break
        with_box = np.concatenate([slack, x - model.low, model.high - x])
        step = _shortest_step(with_box, np.vstack([_jacobian(model, x, slack), axes, -axes]))
        if step is None:
            break
        x = np.clip(x + step, model.low, model.high)
        point = model.point(x)
    return point


def project(problem: ConstrainedProblem[Point], point: Point, tolerance: float) -> Point:
    """Return the closest point with at most this violation, by Newton steps of least length."""
    model = _model_at(problem, point, problem.trust_radius)
    return _projected(problem, model, np.zeros(model.low.size), tolerance)


def _feasibility_round(
    problem: ConstrainedProblem[Point], centre: Point, radius: float
) -> tuple[Point, float, bool]:
    """Return the round's result, the decrease in the violation, and whether the phase is done."""
    model = _model_at(problem, centre, radius)
    moved = model.point(_slsqp(_feasibility_model(model, centre), problem.tolerance)[:-1])
    return moved, problem.violation(centre) - problem.violation(moved), problem.is_feasible(moved)


def _descent_round(
    problem: ConstrainedProblem[Point], centre: Point, radius: float
) -> tuple[Point, float, bool]:
    """Return the round's result, the decrease in the cost, and whether the phase is done."""
    model = _model_at(problem, centre, radius)
    x = _slsqp(model, problem.tolerance)
    moved = _projected(problem, model, x, problem.feasibility_tolerance)
    if not problem.is_feasible(moved):
        return moved, -math.inf, False
    decrease = problem.cost(centre) - problem.cost(moved)
    is_predicted = abs(model.cost(centre) - model.cost(moved) - decrease) < _PREDICTION_ERROR
    is_interior = bool(np.abs(x * model.scale).max() < _INTERIOR * radius)
    return (
        moved,
        decrease,
        is_interior and is_predicted and abs(decrease) < problem.restart_decrease,
    )


def _trust_region(
    problem: ConstrainedProblem[Point],
    point: Point,
    one_round: Callable[..., tuple[Point, float, bool]],
) -> tuple[Point, Status]:
    radius = problem.trust_radius
    for _ in range(_MOST_ROUNDS):
        moved, decrease, is_done = one_round(problem, point, radius)
        point = moved if decrease > 0 else point
        is_success = decrease >= problem.least_decrease
        radius = min(2 * radius, problem.trust_radius) if is_success else radius / _SHRINK
        if is_done or radius < problem.least_radius:
            return point, "converged"
        if problem.should_stop(point):
            return point, "stopped"
    return point, "out of rounds"


def find_feasible(problem: ConstrainedProblem[Point], start: Point) -> Point:
    """Return a feasible point near the start, or else the one that comes closest."""
    if problem.feasibility_tolerance < problem.violation(start) < math.inf:
        return _trust_region(problem, start, _feasibility_round)[0]
    return start


def descend(problem: ConstrainedProblem[Point], start: Point) -> tuple[Point, Status]:
    """Return the local minimum from a feasible start, and how the search ended."""
    if problem.is_feasible(start) and math.isfinite(problem.cost(start)):
        return _trust_region(problem, start, _descent_round)
    return start, "stopped"


def minimize(problem: ConstrainedProblem[Point], starts: Iterable[Point]) -> list[Point]:
    """Return where each start leads, the best first. Those that stay infeasible come last."""
    found = (descend(problem, find_feasible(problem, start))[0] for start in starts)
    return sorted(found, key=problem.rank)
