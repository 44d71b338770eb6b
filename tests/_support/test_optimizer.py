"""The constrained optimiser, on problems whose optima are known in closed form."""

import math
from dataclasses import replace

import numpy as np
import pytest

from ctrlrules._support import ConstrainedProblem, LocalModel, descend, minimize, project


class Plane(ConstrainedProblem):
    """Points are arrays, and the model is the problem itself."""

    tolerance = least_decrease = 1e-10
    feasibility_tolerance = 1e-9

    def __init__(self, cost, slack, bounds=(-math.inf, math.inf), **derivatives):
        self._cost, self._slack, self._bounds, self._derivatives = cost, slack, bounds, derivatives
        self.radii, self.points = [], []

    def cost(self, point):
        return self._cost(point)

    def slack(self, point):
        return np.atleast_1d(self._slack(point))

    def violation(self, point):
        return -self.slack(point).min()

    def model(self, centre, radius):
        def point(x):
            self.points.append(centre + x)
            return self.points[-1]

        self.radii.append(radius)
        low, high = (np.clip(end - centre, -radius, radius) for end in self._bounds)
        return LocalModel(point, low, high, self._cost, self.slack, **self._derivatives)


def in_disc(point):
    return 1 - point @ point


def tilted(point):
    return point @ [3, 4]


DERIVATIVES = {"gradient": lambda _: np.array([3.0, 4]), "jacobian": lambda p: -2 * p[None]}


@pytest.mark.parametrize("derivatives", [{}, DERIVATIVES], ids=["differences", "derivatives"])
@pytest.mark.parametrize("start", [(0, 0), (0.6, 0.7), (9, -12)])
def test_a_linear_cost_is_least_where_its_gradient_points_into_the_disc(start, derivatives):
    (found,) = minimize(Plane(tilted, in_disc, **derivatives), [np.array(start, float)])
    assert found == pytest.approx([-0.6, -0.8], abs=1e-4)
    assert in_disc(found) >= -1e-9


def test_given_derivatives_save_evaluations():
    plain, helped = Plane(tilted, in_disc), Plane(tilted, in_disc, **DERIVATIVES)
    for problem in plain, helped:
        minimize(problem, [np.array([3.0, 1])])
    assert len(helped.points) < len(plain.points) / 2


def test_a_minimum_at_a_vertex_of_two_constraints():
    """The parabola y = x² meets the line x + y = 2 at (1, 1), which is nearest to (2, 1)."""
    problem = Plane(lambda p: np.sum((p - [2, 1]) ** 2), lambda p: [p[1] - p[0] ** 2, 2 - p.sum()])
    assert minimize(problem, [np.array([-3.0, 0])])[0] == pytest.approx([1, 1], abs=1e-6)


def test_bounds_hold_to_within_a_finite_difference():
    problem = Plane(tilted, in_disc, bounds=(np.array([-0.28, -5]), np.array([5, 5])))
    assert minimize(problem, [np.zeros(2)])[0] == pytest.approx([-0.28, -0.96], abs=1e-6)
    assert min(point[0] for point in problem.points) > -0.28 - 1e-4


def test_a_far_minimum_takes_a_round_for_each_radius():
    problem = Plane(lambda p: (p[0] - 10.5) ** 2, lambda _: 1.0)
    found, status = descend(problem, np.zeros(1))
    assert (found[0], status) == (pytest.approx(10.5, abs=1e-4), "converged")
    assert len(problem.radii) == math.ceil(10.5 / problem.trust_radius)


def test_the_lower_of_two_wells_comes_first():
    """The derivative is 12 x (x + 1) (x - 2)."""
    problem = Plane(lambda p: 3 * p[0] ** 4 - 4 * p[0] ** 3 - 12 * p[0] ** 2, lambda _: 1.0)
    found = minimize(problem, np.array([[-1.5], [2.5]]))
    assert np.ravel(found) == pytest.approx([2, -1], abs=1e-4)


def test_contradictory_constraints_end_at_the_least_violation():
    problem = Plane(lambda p: p[0], lambda p: [p[0] - 3, 1 - p[0]])
    (found,) = minimize(problem, [np.array([-4.0])])
    assert (found[0], problem.violation(found)) == pytest.approx((2, 1), abs=1e-6)
    assert not problem.is_feasible(found)


def test_a_feasible_point_ranks_before_a_cheaper_one_that_is_not():
    problem = Plane(tilted, in_disc)
    assert problem.rank(np.array([0.6, 0.7])) < problem.rank(np.array([-1.0, -1]))


def test_an_unbounded_problem_runs_out_of_rounds_unless_it_stops_itself():
    problem = Plane(lambda p: -p[0], lambda _: 1.0)
    assert descend(problem, np.zeros(1))[1] == "out of rounds"
    problem.should_stop = lambda point: point[0] > 3
    found, status = descend(problem, np.zeros(1))
    assert (found[0], status) == (pytest.approx(3 * problem.trust_radius), "stopped")


def test_a_point_with_no_cost_is_never_the_answer():
    problem = Plane(lambda p: (p[0] - 0.1) ** 2 * 50 if p[0] < 0.5 else math.inf, lambda _: 1.0)
    assert minimize(problem, [np.array([-0.2])])[0] == pytest.approx([0.1], abs=1e-4)
    assert descend(problem, np.ones(1)) == (1, "stopped")


def test_the_region_shrinks_where_the_model_misleads():
    """The model is only the tangent at its centre, so every round ends on the region's edge."""

    class Linearised(Plane):
        least_radius = 1e-4

        def model(self, centre, radius):
            return replace(super().model(centre, radius), cost=lambda p: 2 * (centre - 0.1) @ p)

    problem = Linearised(lambda p: (p[0] - 0.1) ** 2, lambda _: 1.0)
    assert descend(problem, np.zeros(1))[0] == pytest.approx([0.1], abs=1e-3)
    assert problem.radii[1] < problem.radii[0]


def test_a_calibrated_model_ends_within_the_true_constraint():
    """The model's disc is too large, until it has seen the violation of one of its optima."""

    class Misjudged(Plane):
        error = 0.05

        def slack(self, point):
            return super().slack(point) + self.error

        def violation(self, point):
            return -in_disc(point)

        def calibrate(self, point, attempt):
            self.error -= self.slack(point).min() + self.violation(point)

    (found,) = minimize(Misjudged(tilted, in_disc), [np.zeros(2)])
    assert found == pytest.approx([-0.6, -0.8], abs=1e-4)
    assert in_disc(found) >= -1e-9


def test_the_projection_on_a_disc_is_along_the_radius():
    found = project(Plane(tilted, in_disc), np.array([0.9, 1.2]), 1e-9)
    assert found == pytest.approx([0.6, 0.8], abs=1e-5)
