"""The rough benchmark's generator and judge, against closed forms and a simulation."""

import math

import numpy as np
import pytest
from scipy import signal

from benchmarks._bump_tests import Judge, Plant, bump_test
from benchmarks._rough_judge import RoughJudge
from benchmarks._rough_tests import ROUGH_FAMILIES, rough_test


def plant(num, den, delay):
    return Plant(np.array(num, float), np.array(den, float), delay, 1.0)


@pytest.mark.parametrize("family", ROUGH_FAMILIES)
def test_a_family_gives_a_repeatable_log(family):
    test = rough_test(family, 0)
    assert test.time.size == test.input.size == test.output.size <= 1000
    assert np.all(np.diff(test.time) > 0) and np.ptp(test.input) > 0
    assert np.all(np.isfinite(test.output))
    assert np.array_equal(test.output, rough_test(family, 0).output)


def test_the_two_judges_agree_on_a_linear_plant():
    test = bump_test(0)
    kp = 0.3 / test.plant.num[-1]
    gains = kp, kp / test.plant.residence, 0.1 * kp * test.plant.residence, test.sample_time
    old, new = Judge(test), RoughJudge([test.plant], test.sample_time)
    assert new.ms(*gains) == pytest.approx(old(*gains).ms, rel=1e-3)
    assert new.load_iae(*gains) == pytest.approx(old(*gains).load_iae, rel=1e-3)
    assert new.best_pi(1.6) == pytest.approx(old.best_pi(1.6, math.inf), rel=0.05)


def test_the_worst_plant_decides_and_a_narrow_peak_is_resolved():
    # At its resonance, ki/(s (s² + 2 ζ s + 1)) is -ki/(2 ζ).
    damped, ringing = (plant([1], [1, 2 * damping, 1], 0) for damping in (0.5, 0.001))
    judge = RoughJudge([damped, ringing], 0.01)
    assert judge.ms(0, 0.0015) == pytest.approx(4, rel=0.01)
    assert judge.ms(0, 0.0021) == math.inf


@pytest.mark.parametrize(
    ("den", "gains", "stable"),
    [
        ([1, -1], (3, 2, 0, 0), True),
        ([1, -1], (0.9, 0.1, 0, 0), False),
        ([1, -1], (15, 2, 0, 0), False),
        ([1, 0, 0], (2, 0.5, 2.5, 0.05), True),
        ([1, 0, 0], (2, 0.5, 0, 0), False),
        ([0.1, 0.13, 1.03, 1], (0.1, 0.1, 0, 0), True),
        ([0.1, 0.13, 1.03, 1], (0.6, 0.1, 0, 0), False),
    ],
)
def test_the_judge_agrees_with_a_simulated_load_step(den, gains, stable):
    true, step, (kp, ki, kd, lag) = plant([1], den, 0.12), 0.05, gains
    num, den = true.sampled(step)
    state, y, total, rate, iae = np.zeros(num.size - 1), 0.0, 0.0, 0.0, 0.0
    before = y
    for _ in range(2000):
        total, rate = total + step * y, (lag * rate + y - before) / (lag + step)
        u = 1 - kp * y - ki * total - kd * rate
        before, state = y, signal.lfilter(num, den, [u], zi=state)[1]
        y, iae = state[0], iae + step * abs(y)
    assert (abs(y) < 0.01) == stable
    expected = iae if stable else math.inf
    assert RoughJudge([true], step).load_iae(*gains) == pytest.approx(expected, rel=2e-3)
