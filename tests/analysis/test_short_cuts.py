"""Each short cut of the analysis against a closed form, or against the general method."""

import math

import numpy as np
import pytest

import ctrlrules as cr
from ctrlrules.analysis.frequency._log_response import LogResponse
from ctrlrules.analysis.roots._one_delay import count_with_one_delay
from ctrlrules.analysis.roots._stability import _count_by_argument
from ctrlrules.systems import Factor, exact


def factor(p, q, delay):
    return Factor([(0.0, np.array(p, dtype=float)), (delay, np.array(q, dtype=float))])


def random_polynomial(rng, order):
    """Its roots span six decades. Some are unstable, repeated or barely damped."""
    roots = []
    while len(roots) < order:
        size, side = 10 ** rng.uniform(-3, 3), rng.choice([-1, -1, -1, 1])
        if order - len(roots) > 1 and rng.random() < 0.4:
            root = size * complex(side * 10 ** rng.uniform(-5, 0), 1)
            roots += [root, root.conjugate()]
        else:
            roots += [side * size] * min(rng.integers(1, 4), order - len(roots))
    poly = np.atleast_1d(np.poly(roots)).real[::-1]
    return poly / poly[0]


def random_factor(rng):
    order = rng.integers(1, 7)
    p = np.append(np.zeros(rng.integers(0, 2)), random_polynomial(rng, order))
    q = random_polynomial(rng, rng.integers(0, p.size)) * rng.normal() * 10 ** rng.uniform(-2, 1)
    return factor(p, q, 10 ** rng.uniform(-2, 1))


def test_the_count_without_a_grid_is_that_of_the_argument_principle():
    rng, counts = np.random.default_rng(0), []
    for _ in range(300):
        each = random_factor(rng)
        if (right := count_with_one_delay(each)) is not None:
            assert _count_by_argument(each) == (right, False)
            counts.append(right)
    assert len(counts) > 150 and {0, 1, 2, 3, 4} <= set(counts)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("pairs", [0, 1, 50])
def test_an_integrator_gains_a_pair_of_roots_in_each_turn(pairs, unit):
    limit = (math.pi / 2 + 2 * math.pi * pairs) / unit
    below, on, above = (factor([0, 1], [limit * k], unit) for k in (0.9999, 1, 1.0001))
    assert count_with_one_delay(below) == 2 * pairs
    assert count_with_one_delay(above) == 2 * pairs + 2
    assert count_with_one_delay(on) is None


@pytest.mark.parametrize(
    ("p", "q"),
    [
        ([0, 0, 1], [1]),  # on the axis without the delay
        ([1, 1, 1, 1], [0.5, 0, 0.5]),  # a cancelled pair on the axis
        ([1, 1, 1], [math.sqrt(0.75)]),  # the gain just touches 1
        ([2, 1], [1, 1]),  # a chain on the axis
        ([2, 1], [1, 2]),  # a chain to its right
        ([1], [1, 1]),  # advanced
        ([1e-200, 1], [1e-200]),  # squares underflow
    ],
)
def test_a_doubtful_count_is_left_to_the_argument_principle(p, q):
    assert count_with_one_delay(factor(p, q, 1.0)) is None


@pytest.mark.parametrize(
    "text",
    [
        "-3(1-2s)exp(-2s)/(s(s^2+0.01s+1)(s+1)^2)",
        "exp(-s)/(s^2+4)",
        "(0.6exp(-s)+0.4(s+2)exp(-1.7s))/(2s+1)^2",
        "(1-exp(-s))/s/(s+1+0.5exp(-2s))",
    ],
)
def test_one_frequency_gives_what_an_array_gives(text):
    response, omega = LogResponse(exact(cr.parse(text))), np.geomspace(1e-4, 1e3, 40)
    one_by_one = np.array([response.at(w) for w in omega.tolist()]).T
    assert one_by_one == pytest.approx(np.array(response(omega)), rel=1e-11, abs=1e-11)


@pytest.mark.parametrize("seed", range(10))
def test_zeros_refined_one_by_one_are_those_refined_together(seed, monkeypatch):
    gain, lag, delay = np.random.default_rng(seed).uniform(0.2, 1, 3)
    plant = cr.fopdt(1, lag, delay) + seed % 2 * cr.fopdt(0.3, 1, 2 * lag + delay)
    found = []
    for work in (-1, math.inf):
        monkeypatch.setattr("ctrlrules.analysis.stability_margins._crossovers._LITTLE_WORK", work)
        m = cr.margins(cr.PID(gain / 2, 2, 0.1, 0.01) * plant)
        found.append([m.gain_margin, m.phase_margin, m.ms, m.mt, *m.phase_crossovers])
    assert found[0] == pytest.approx(found[1], rel=1e-12)
