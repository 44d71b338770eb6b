"""Feedforward: the loop against the block algebra, and the compensator against a direct search."""

import control as ct
import numpy as np
import pytest
from scipy.optimize import minimize

import ctrlrules as cr
from ctrlrules import s

PLANT, PI = cr.fopdt(2, 10, 1), cr.PID(2, 8)
POINTS = 1j * np.array([0.01, 0.3, 2.0])


@pytest.mark.parametrize(
    ("plant", "pid", "path"),
    [
        (PLANT, PI, None),
        (PLANT, PI, cr.fopdt(1, 5, 3)),
        (cr.ifopdt(1, 1, 2), cr.PID(0.1, 30), cr.ipdt(-0.5, 3)),
        (cr.delay(0.2) / (5 * s - 1), cr.PID(8, 3), ct.tf(2, [5, 4, -1])),
        ((s + 1) / s, cr.PID(0.2, 1), cr.ipdt(1, 1)),
    ],
)
def test_the_loop_is_the_block_algebras_and_a_shared_pole_is_one_state(plant, pid, path):
    loop = cr.pid_loop(plant, pid, -0.3 / (s + 1), path)
    g, c, d = plant(POINTS), pid(POINTS), (plant if path is None else path)(POINTS)
    assert loop["y", "d"](POINTS) == pytest.approx((d - 0.3 * g / (POINTS + 1)) / (1 + g * c))
    assert cr.is_stable(loop)
    assert cr.margins(loop).ms == pytest.approx(cr.margins(plant * pid).ms)


@pytest.mark.parametrize(
    ("plant", "path"),
    [
        (PLANT, cr.fopdt(1, 5, 3)),
        (cr.ipdt(-1, 2), cr.ipdt(0.5, 3)),
        (cr.ipdt(1, 2), cr.fopdt(1, 4, 3)),
        (ct.ss(ct.tf([-4, 1], [2, 3, 1])), ct.tf([-4, 1], [6, 11, 6, 1])),
        (1 / (5 * s - 1), ct.tf(2, [5, 4, -1])),
    ],
)
def test_it_cancels_the_load_where_that_can_be_built(plant, path):
    forward = cr.feedforward(plant, path)
    assert forward(POINTS) == pytest.approx(-path(POINTS) / plant(POINTS))
    assert cr.is_stable(forward)


@pytest.mark.parametrize(
    ("plant", "path"),
    [
        (PLANT, cr.fopdt(1, 5, 0.2)),
        ((1 - 3 * s) / (5 * s + 1) ** 2, cr.fopdt(-1, 5, 8)),
        (1 / (s + 1) ** 3, cr.fopdt(1, 0.1, 4)),
    ],
)
def test_no_other_lead_lag_leaves_less_squared_error(plant, path):
    z, gain = 1j * np.arange(0.005, 40, 0.01), -path.dcgain() / plant.dcgain()
    own, load = plant(z), path(z)

    def error(forward):
        return np.sum(np.abs((load + own * forward) / z) ** 2)

    def of(ratio, lag, delay):
        lead = np.clip(ratio, -10, 10) * abs(lag)
        return error(gain * (lead * z + 1) / (abs(lag) * z + 1) * np.exp(-abs(delay) * z))

    least = minimize(lambda each: of(*each), [2, 2, 1], method="Nelder-Mead").fun
    forward = cr.feedforward(plant, path)
    assert forward.dcgain() == pytest.approx(gain) and cr.is_stable(forward)
    assert error(forward(z)) <= 1.001 * least


def test_feedforward_leaves_the_verdict_on_the_feedback():
    loop = cr.pid_loop(PLANT, PI, -0.5, cr.fopdt(1, 5, 3))
    ours, plain = cr.assess(None, loop, 2), cr.assess(PLANT, PI, 2)
    assert (ours.worst_ms, ours.warnings) == (plain.worst_ms, plain.warnings)


def test_a_ramp_that_no_bounded_input_cancels_is_refused():
    with pytest.raises(cr.Refusal) as refused:
        cr.feedforward(PLANT, cr.ipdt(1, 2))
    assert refused.value.code == "unrealizable"


def test_a_matrix_takes_no_feedforward():
    with pytest.raises(ValueError, match="interconnect"):
        cr.pid_loop(cr.matrix([[PLANT, 0], [0, PLANT]]), [PI, PI], feedforward=1)
