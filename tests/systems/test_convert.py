"""A python-control state space keeps its frequency response, and gains no false roots."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ctrlrules as cr
from tests.support import response

OMEGA = np.array([0.03, 0.4, 1.7, 9.0])


@pytest.mark.parametrize("seed", range(20))
def test_a_random_state_space(seed):
    rng = np.random.default_rng(seed)
    order = rng.integers(2, 7)
    a, b, c = rng.normal(size=(order, order)), rng.normal(size=order), rng.normal(size=order)
    c, d = c * 10.0 ** rng.integers(-15, 15), 0.0
    if seed % 2:
        d = c[0]
    expected = [c @ np.linalg.solve(1j * w * np.eye(order) - a, b) + d for w in OMEGA]
    assert_allclose(response(ct.ss(a, b[:, None], c[None], d), OMEGA), expected, rtol=1e-8)


def test_integrators_and_the_relative_degree_survive_a_change_of_state():
    plain = ct.tf([2], [1, 0.4, 4, 0])
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    found = cr.delay(0) * ct.similarity_transform(ct.ss(plain), turn)
    assert str(found) == "2 / (s (s^2 + 0.4 s + 4))"


def test_a_loop_is_pointed_to_its_channels():
    with pytest.raises(TypeError, match="pick one channel"):
        cr.step_response(cr.pid_loop(cr.ipdt(1, 1), cr.PID(0.5)))


@pytest.mark.parametrize(
    "text", ["(60s+1)^2/(600s+1)^5", "(1-0.35s)^3/((1+0.35s)^3(s+1)^6)", "s^2(s+9)/(s+3)^7"]
)
def test_rounding_in_a_computed_realisation_makes_no_zeros(text):
    sys = cr.parse(text)
    found, omega = ct.ss(sys.pade()), np.geomspace(1e-4, 1e3, 8)
    assert_allclose(response(found, omega), response(sys, omega), rtol=1e-7)


@pytest.mark.parametrize("seed", range(60))
def test_lags_in_any_time_unit_and_any_scaling_of_the_states(seed):
    rng = np.random.default_rng(seed)
    unit, order = 10 ** rng.uniform(-2, 2), rng.integers(2, 7)
    poles, zeros = (-(10 ** rng.uniform(-1, 1, n)) / unit for n in (order, rng.integers(order)))
    plain = ct.zpk(zeros, poles, np.prod(poles) / np.prod(zeros))
    scaled = ct.similarity_transform(
        ct.ss(plain, method="scipy"), np.diag(10 ** rng.uniform(-3, 3, order))
    )
    for sys in (ct.ss(plain), ct.ss(plain, method="scipy"), scaled):
        assert_allclose(response(sys, OMEGA / unit), plain(1j * OMEGA / unit), rtol=1e-7)
