import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import lambertw

import ctrlrules as cr


@pytest.mark.parametrize("k", [-3, -0.2, 1e-4, 0.3, 0.5, np.pi / 2, 2, 100, 1e5])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_roots_are_the_lambert_w_branches(k, unit):
    branches = np.array([lambertw(-k, branch, tol=1e-15) for branch in range(-30, 30)])
    found = np.asarray(cr.poles(cr.feedback(cr.ipdt(k / unit, unit)), 20)) * unit
    assert_allclose(found.real, np.sort(branches.real)[::-1][:20], atol=1e-10)
    assert np.abs(found[:, None] - branches).min(axis=1).max() < 1e-10
    assert np.unique(found.round(6)).size == 20


def test_a_double_root_is_listed_twice():
    assert_allclose(cr.poles(cr.feedback(cr.ipdt(1 / np.e, 1)), 2), [-1, -1], atol=1e-7)


def test_a_neutral_loop_reports_its_chain():
    found = cr.poles(cr.feedback(0.5 * cr.delay(2)), 4)
    assert found.chain == pytest.approx(np.log(0.5) / 2)
    assert_allclose(np.sort(found.imag), np.pi * np.array([-1.5, -0.5, 0.5, 1.5]))
    assert cr.poles(cr.feedback(cr.ipdt(1, 1))).chain is None


def test_roots_with_two_unrelated_delays_solve_their_equation():
    s = np.asarray(cr.poles(cr.feedback(cr.ipdt(1, 1) + cr.ipdt(0.6, 2**0.5)), 12))
    assert np.abs(s + np.exp(-s) + 0.6 * np.exp(-(2**0.5) * s)).max() < 1e-11


def test_a_rational_system_has_only_its_own_poles():
    assert_allclose(cr.poles(cr.ifopdt(1, 2, 3)), [0, -0.5])


def test_the_chain_of_two_unrelated_delays():
    """Its real part x has 0.3 exp(-x) + 0.2 exp(-√2 x) = 1."""
    x = cr.poles(cr.feedback(0.3 * cr.delay(1) + 0.2 * cr.delay(2**0.5)), 2).chain
    assert 0.3 * np.exp(-x) + 0.2 * np.exp(-(2**0.5) * x) == pytest.approx(1)
