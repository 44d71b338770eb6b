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
