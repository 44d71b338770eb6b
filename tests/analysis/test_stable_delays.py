"""Windows of stability, against references, closed forms and the count of roots."""

import math
import re
import warnings

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import ctrlrules as cr
from benchmarks.multiloop import dense_loop
from ctrlrules import s
from tests.multivariable import reference, wood_berry
from tests.support import random_loop, seeds


@pytest.mark.parametrize("name", ["classic_2x2", "olgac_sipahi_3x3"])
def test_the_reference_windows_and_crossings(name):
    entry = reference(name, "state_space")
    sys, known = cr.delay_ss(entry["A"], entry["delays"]), entry["computed"]
    found = cr.stable_delays(sys, known["searched_up_to"])
    assert_allclose(found, known["windows"], rtol=1e-8)
    assert_allclose(found.crossings, known["crossings"], rtol=1e-8)
    assert cr.stable_delays(sys) == found


def test_an_undamped_oscillator_is_stable_in_windows():
    """With L = k/(s² + 1), the roots cross at ω² = 1 ± k."""
    slow, fast = math.sqrt(0.9), math.sqrt(1.1)
    expected = [((2 * k + 1) * math.pi / slow, (2 * k + 2) * math.pi / fast) for k in range(5)]
    assert_allclose(cr.stable_delays(0.1 / (s**2 + 1)), expected, rtol=1e-10)
    assert_allclose(cr.stable_delays(0.1 * cr.delay(1) / (s**2 + 1), 4), [(expected[0][0] - 1, 4)])


@pytest.mark.parametrize(
    ("gain", "expected"),
    [
        (0.5 / (s + 1), [(0, math.inf)]),
        (cr.ipdt(0.5, 1), [(0, math.pi - 1)]),
        (cr.ipdt(2, 1), []),
        ((2 * s + 1) / (s + 1), [(0, 0)]),
        (0.5 / (s - 1), []),
        (cr.pid_loop(1 / (s - 1), (s - 1) / (s + 1)), []),
    ],
)
def test_closed_forms(gain, expected):
    assert_allclose(cr.stable_delays(gain), expected, rtol=1e-10)


@pytest.mark.parametrize("seed", range(30))
def test_a_loop_gain_and_its_delay_equation_agree(seed):
    num, den, _ = random_loop(seed)
    plain, unit = ct.ss(ct.tf(num, den)), (1, 1e-4, 1e4)[seed % 3]
    equation = cr.delay_ss([plain.A / unit, -plain.B @ plain.C / unit], [0, 1])
    found = np.divide(cr.stable_delays(equation, 40 * unit), unit)
    assert_allclose(found, cr.stable_delays(cr.tf(num, den), 40), rtol=1e-8)


@pytest.mark.parametrize("seed", seeds(15, quick=6))
def test_windows_agree_with_the_count_of_roots(seed):
    """Some are neutral, and some have every root twice."""
    rng = np.random.default_rng(seed)
    a0, a1, e = rng.normal(size=(3, 3, 3)) * np.reshape([1, 0.3, 0.15 * (seed % 2)], (3, 1, 1))
    a0 = a0 - a0.T - 0.1 * np.eye(3)
    if seed % 5 == 0:
        a0, a1, e = (np.kron(np.eye(2), each) for each in (a0, a1, e))
    windows = cr.stable_delays(cr.delay_ss([a0, a1], [0, 1], E=[0 * e, e]), 10)
    beside = [end * side for pair in windows for end in pair for side in (0.999, 1.001)]
    for delay in [*rng.uniform(0, 10, 3), *(each for each in beside if 0 < each < 10)]:
        is_stable = cr.is_stable(cr.delay_ss([a0, a1], [0, delay], E=[0 * e, e]))
        assert is_stable == any(low < delay < high for low, high in windows)


def test_the_first_window_of_one_loop_among_several_is_its_delay_margin():
    gain = cr.pid_loop(*dense_loop(5)).break_at("u2")
    assert_allclose(cr.stable_delays(gain), [(0, cr.margins(gain).delay_margin)], rtol=1e-10)


@pytest.mark.parametrize(
    ("sys", "message"),
    [
        (cr.feedback(cr.ipdt(1, 1)), "pass the loop gain"),
        (cr.delay_ss([[[0]], [[-1]], [[-0.1]]], [0, 1, 2]), "delays 1, 2"),
        (wood_berry(), "break_at"),
    ],
)
def test_a_system_with_no_one_delay_to_vary_is_refused(sys, message):
    with pytest.raises(ValueError, match=message):
        cr.stable_delays(sys, 10)


@pytest.mark.parametrize("times", [2, 3, 4])
def test_a_multiple_root_is_not_lost(times):
    """Each root of (s + 2)**times is moved as that of s + 2 + 3 exp(-sτ)."""
    companion = linalg.companion(np.poly([-2] * times))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = cr.stable_delays(cr.delay_ss([companion, -3 * np.eye(times)], [0, 0.1]))
    stated = [float(re.search(r"about (\S+)", str(each.message))[1]) for each in caught]
    assert_allclose(found, [(0, math.acos(-2 / 3) / math.sqrt(5))], rtol=max([1e-6, *stated]))


def test_crossings_at_nearly_one_frequency_stay_apart():
    damping = 3e-7
    sys = cr.delay_ss([[[0, 1], [-1, -2 * damping]], [[0, 0], [-3 * damping, 0]]], [0, 1])
    angle = math.asin(2 / 3)
    expected = [(0, angle), (math.pi - angle, 2 * math.pi + angle), (3 * math.pi - angle, 10)]
    assert_allclose(cr.stable_delays(sys, 10), expected, rtol=1e-5)


def test_a_gain_of_one_at_zero_frequency_is_no_crossing():
    assert cr.stable_delays(cr.delay_ss([[[-1]], [[-1]]], [0, 1])) == [(0, math.inf)]
