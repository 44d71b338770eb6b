"""The root locus and the bandwidth, against closed forms and dense grids."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import ctrlrules as cr
from tests.support import random_loop


@pytest.mark.parametrize("delay", [0.01, 1, 300])
def test_the_locus_of_an_integrator_is_lamberts_function(delay):
    gains = np.array([0.1, 1, 9]) / delay
    locus = cr.root_locus(cr.ipdt(1, delay), gains, count=4)
    for gain, row in zip(gains, locus.loci, strict=True):
        expected = special.lambertw(-gain * delay, [-2, -1, 0, 1]) / delay
        assert np.abs(row[:, None] - expected).min(axis=0).max() < 1e-9 / delay
    assert_allclose(locus.breakaways, [(1 / np.e / delay, -1 / delay)])
    assert_allclose(locus.crossings[:2], np.outer([0.5, 2.5], [np.pi, np.pi]) / delay)
    assert_allclose(locus.stable_gains, [(0, np.pi / 2 / delay)])


def test_with_no_delay_it_is_python_controls():
    sys, gains = ct.tf(1, [1, 3, 2, 0]), [0, 0.2, 3, 10]
    locus = cr.root_locus(sys, gains)
    expected = ct.root_locus_map(sys, gains).loci
    assert_allclose(np.sort_complex(locus.loci), np.sort_complex(expected), atol=1e-9)
    assert_allclose(locus.breakaways, [(2 / 27**0.5, 3**-0.5 - 1)])
    assert_allclose(locus.crossings, [(6, 2**0.5)])


def test_the_default_gains_pass_the_marks_and_the_figure_draws_true_roots():
    locus = cr.root_locus(cr.fopdt(1, 1, 1))
    (breakaway,), crossing = locus.breakaways, locus.crossings[0]
    assert_allclose(breakaway, (np.exp(-2), -2))
    assert {breakaway.gain, crossing.gain} <= set(locus.gains)
    lines = locus.plot()
    s = lines["loci"][0].get_xydata() @ [1, 1j]
    gains = -(s[np.isfinite(s)] + 1) * np.exp(s[np.isfinite(s)])
    assert gains.size > 200 and np.abs(gains.imag).max() < 1e-7 and gains.real.min() > -1e-12
    assert_allclose(lines["crossings"][0].get_xydata()[0], [0, crossing.frequency])


@pytest.mark.parametrize("seed", range(15))
def test_roots_breakaways_and_crossings_solve_their_equations(seed):
    num, den, delay = random_loop(seed)
    locus = cr.root_locus(cr.tf(num, den, delay), [0.3, 3])

    def gain_at(s):
        return -np.polyval(den, s) / np.polyval(num, s) * np.exp(delay * s)

    assert_allclose(gain_at(locus.loci) / locus.gains[:, None], 1, rtol=1e-6)
    for gain, frequency in locus.crossings:
        assert gain_at(1j * frequency) == pytest.approx(gain)
    # On the real axis, branches meet where the gain is positive and has an extreme.
    s = np.linspace(-40, 10, 500_001) + 1e-6
    gains = gain_at(s)
    turns = np.flatnonzero(np.diff(np.sign(np.diff(gains)))) + 1
    smooth = np.abs(np.diff(gains, 2)[turns - 1]) < 1e-3 * gains[turns]
    found = sorted(p for _, p in locus.breakaways if not p.imag and -40 < p.real < 10)
    assert_allclose(found, s[turns[smooth]], atol=1e-4)


@pytest.mark.parametrize(("lags", "gain"), [(5, 1), (7, 1.7e-8), (8, 1.0231393349541155e-05)])
def test_roots_near_a_repeated_lag_and_far_to_the_left(lags, gain):
    (roots,) = cr.root_locus(cr.delay(1) / (cr.s + 1) ** lags, [gain]).loci
    assert np.unique(roots.round(5)).size == lags + 4
    assert_allclose(-((roots + 1) ** lags) * np.exp(roots), gain, rtol=1e-6)


def test_no_early_crossing_is_lost_behind_a_repeated_resonance():
    def phase(w):
        return 2 * w + 2 * np.arctan(w) + 2 * np.arctan2(w, 1 - w**2)

    locus = cr.root_locus(cr.parse("exp(-2s)/((s+1)^2(s^2+s+1)^2)"), [1])
    assert_allclose([phase(w) / np.pi for _, w in locus.crossings[:4]], [1, 3, 5, 7])


def test_a_matched_predictor_has_one_breakaway():
    """1 + kL = 0 is 2.5 s + 1 + (k - 1) exp(-2s) = 0."""
    locus = cr.root_locus(cr.smith_loop(cr.fopdt(1, 5, 2), cr.PID(2, 5)), [1.5])
    assert_allclose(locus.breakaways, [(1 + 1.25 * np.exp(-1.8), -0.9)])


def test_breakaway_with_a_delay_inside_a_sum():
    """1 + k/(s + 0.1 e^-s) = 0, so k = -s - 0.1 e^-s, which is largest at s = ln 0.1."""
    locus = cr.root_locus(1 / (cr.s + 0.1 * cr.delay(1)), [1])
    assert_allclose(locus.breakaways, [(-np.log(0.1) - 1, np.log(0.1))])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [((2,), "constant"), ((cr.ipdt(1, 1), [-1]), "pass -sys"), ((cr.s * cr.delay(1),), "filter")],
)
def test_what_has_no_locus_is_refused(arguments, words):
    with pytest.raises(ValueError, match=words):
        cr.root_locus(*arguments)


def test_the_bandwidth_of_a_smith_loop_is_that_without_the_delay():
    closed = cr.smith_loop(cr.fopdt(1, 1, 3), cr.PID(2.4, 1))["y", "r"]
    assert cr.bandwidth(closed) == pytest.approx(2.4 * np.sqrt(10**0.3 - 1), rel=1e-9)
    assert cr.bandwidth(closed, -20) == pytest.approx(2.4 * np.sqrt(99), rel=1e-9)


@pytest.mark.parametrize("seed", range(30))
def test_the_bandwidth_is_the_first_crossing_on_a_dense_grid(seed):
    num, den, delay = random_loop(seed)

    def size(omega):
        forward = np.polyval(num, 1j * omega) * np.exp(-1j * omega * delay)
        return np.abs(forward / (np.polyval(den, 1j * omega) + forward))

    omega, level = np.geomspace(1e-5, 1e3, 100_000), size(0) * 10**-0.15
    at = np.argmax(size(omega) < level)
    expected = optimize.brentq(lambda w: size(w) - level, *omega[at - 1 : at + 1], xtol=1e-15)
    assert cr.bandwidth(cr.feedback(cr.tf(num, den, delay))) == pytest.approx(expected, rel=1e-9)


def test_bandwidths_that_do_not_exist():
    assert cr.bandwidth(cr.delay(1)) == np.inf and np.isnan(cr.bandwidth(cr.ipdt(1, 1)))
    with pytest.raises(ValueError, match="negative"):
        cr.bandwidth(cr.fopdt(1, 1, 1), 3)
