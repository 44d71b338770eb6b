"""Limits at s = 0, the error constants, and the plant of an ultimate point."""

import math

import control as ct
import numpy as np
import pytest

import ctrlrules as cr

s, inf = cr.s, math.inf


def constants(sys):
    found = cr.error_constants(sys)
    return found.position, found.velocity, found.acceleration


@pytest.mark.parametrize("delay", [0, 1])
def test_the_value_at_the_origin_is_the_limit(delay):
    gain = cr.ifopdt(2, 1, delay)
    states = cr.ss([[0, 1], [0, -1]], [[0], [2]], [[1, 0]], 0, input_delay=delay)
    for each in (s * gain, ct.tf("s") * gain, s * states, s * s * gain * (1 / s)):
        assert [each.dcgain(), each(0), each([0, 1j])[0]] == pytest.approx([2, 2, 2])
    assert (s * s * gain).dcgain() == 0
    assert (s * gain * (-1 / s)).dcgain() == -inf
    assert cr.feedback(s * gain).dcgain() == pytest.approx(2 / 3)
    assert cr.matrix([[s * gain, gain]]).dcgain().tolist() == [[2, inf]]


@pytest.mark.parametrize(
    ("gain", "expected"),
    [
        (cr.fopdt(2, 10, 1), (2, 0, 0)),
        (cr.fopdt(-2, -10, 1), (-2, 0, 0)),
        (ct.ss(ct.tf(3, [1, 2, 0])), (inf, 1.5, 0)),
        (cr.PID(0.4, 8) * cr.ipdt(1, 1), (inf, inf, 0.05)),
        (s / (s + 1) ** 2, (0, 0, 0)),
        (cr.c2d(cr.ifopdt(0.5, 1, 0.25), 0.1), (inf, 0.5, 0)),
        (cr.smith_loop(cr.fopdt(2, 10, 3), cr.PID(1, 10)), (inf, 1 / (5 + 3), 0)),
        (cr.imc_loop(cr.fopdt(2, 10, 3), 4), (inf, 1 / (4 + 3), 0)),
        (cr.tune(cr.fopdt(2, 4, 1), "simc", "pi"), (inf, 0.5, 0)),
    ],
)
def test_the_constants_are_the_textbook_limits(gain, expected):
    assert constants(gain) == pytest.approx(expected)
    assert cr.error_constants(gain).stable


def test_a_loops_velocity_constant_gives_its_error_on_a_ramp():
    loop = cr.pid_loop(cr.fopdt(2, 4, 1), cr.PID(1, 4, b=0.5))
    time = np.linspace(0, 100, 201)
    error = cr.forced_response(loop["e", "r"], time, time).outputs[-1]
    assert 1 / cr.error_constants(loop).velocity == pytest.approx(error, rel=1e-6)


def test_the_constants_of_an_unstable_loop_come_with_a_warning():
    with pytest.warns(UserWarning, match="NOT STABLE"):
        found = cr.error_constants(cr.ipdt(2, 1))
    assert (found.velocity, found.stable) == (2, False)


@pytest.mark.parametrize("product", [None, 1.001, 3, 1e6])
@pytest.mark.parametrize(("gain", "period"), [(2, 10), (-3e4, 1e-5), (1e-3, 1e7)])
def test_a_plant_gives_back_its_ultimate_point(gain, period, product):
    plant = cr.from_ultimate(gain, period, product and product / gain)
    point = cr.ultimate(plant)
    assert (point.gain, point.period) == pytest.approx((gain, period), rel=1e-9)
    assert plant.dcgain() == pytest.approx((product or inf) / gain)


@pytest.mark.parametrize("given", [(0, 1), (1, 0), (2, 1, -1), (2, 1, 0.4), (2, 1, 0)])
def test_an_impossible_ultimate_point_is_refused(given):
    with pytest.raises(ValueError, match=r"gain|period"):
        cr.from_ultimate(*given)
