"""The estimates that steer the search over diagrams, against the exact forms and simulations."""

import control as ct
import numpy as np
import pytest

import ctrlrules as cr
from ctrlrules.loops import blocks_of
from ctrlrules.tuning.diagrams._breaks import every_break
from ctrlrules.tuning.diagrams._estimates import Estimates
from ctrlrules.tuning.diagrams._on_grid import DiagramsOnGrid
from ctrlrules.tuning.diagrams._problem import LoopCandidate, LoopProblem
from ctrlrules.tuning.diagrams._roles import Roles

OMEGA = np.geomspace(1e-3, 30, 40)
COUPLED = ct.ss([[-1, 0.3], [0.2, -0.5]], np.eye(2), [[1, 0.4], [0.3, 1]], 0)
RESONANT = cr.parse("25exp(-0.2s)/((s+1)(s^2+0.2s+25))")
DIAGRAMS = {
    "notch": lambda k: cr.pid_loop(RESONANT, cr.PID(0.4 * k, 1) * cr.notch(5, 0.02, 0.5)),
    "predictor": lambda k: cr.smith_loop(cr.fopdt(-1, 4, 2.2), cr.PID(-k, 4), cr.fopdt(-1, 4, 2)),
    "integrator": lambda k: cr.imc_loop(cr.ipdt(1e-3, 2000), 8000 / k),
    "unstable": lambda k: cr.pid_loop(ct.tf(1, [1, -1]) * cr.delay(0.1), cr.PID(3 * k, 2)),
    "states": lambda k: cr.pid_loop(COUPLED, [cr.PID(k, 2), cr.PID(0.5, 1)]),
}


def candidates(build, *gains, objective="iae", response="load"):
    loop = build(1.0)
    breaks, roles = [every_break(loop, {})], Roles.of(loop)
    problem = LoopProblem(build, {"k": 1}, [(-9, 99)], breaks, roles, objective, response, {})
    return [LoopCandidate(problem, np.array([each])) for each in (1.0, *gains)]


@pytest.mark.parametrize("name", DIAGRAMS)
def test_a_diagram_on_a_grid_has_its_exact_responses(name):
    loop, grid = DIAGRAMS[name](1.0), DiagramsOnGrid(OMEGA)
    roles, blocks = Roles.of(loop), blocks_of(loop)
    for found, system in [
        (grid.closed(blocks, roles.y, roles.d), loop["y", "d"]),
        (grid.opened(blocks, roles.y)[0], loop.break_at("y")),
    ]:
        assert found == pytest.approx(cr.frequency_response(system, OMEGA).frdata, rel=1e-7)


@pytest.mark.parametrize(
    ("name", "objective", "response"),
    [
        ("notch", "iae", "load"),
        ("predictor", "ise", "setpoint"),
        ("integrator", "itae", "both"),
        ("unstable", "ist2e", "load"),
        ("predictor", "ki", "load"),
        ("states", "iste", "setpoint"),
    ],
)
def test_the_cost_is_estimated_with_no_simulation(name, objective, response):
    origin, trial = candidates(DIAGRAMS[name], 1.2, objective=objective, response=response)
    estimate = Estimates(origin).cost(trial)
    assert "cost" not in vars(trial)
    assert estimate == pytest.approx(trial.cost, rel=2e-3)


@pytest.mark.parametrize("name", ["notch", "predictor", "unstable", "states"])
def test_the_estimate_of_stability_agrees_with_a_root_count(name):
    origin, *trials = candidates(DIAGRAMS[name], -1.0, 0.01, 0.5, 3.0, 10.0, 90.0)
    estimates = Estimates(origin)
    assert [estimates.slack(each)[0] > 0 for each in trials] == [
        cr.is_stable(each.loops[0]) and cr.peak_gain(each.loops[0]["y", "n"]).gain < 29
        for each in trials
    ]


def test_a_trial_that_leaves_an_offset_has_no_cost():
    def build(k):
        return cr.pid_loop(cr.fopdt(1, 4, 1), cr.PID.from_parallel(1, k / 4))

    origin, trial = candidates(build, 0.0)
    assert Estimates(origin).cost(trial) == np.inf
