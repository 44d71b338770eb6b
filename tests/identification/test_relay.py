import math

import numpy as np
import pytest

import ctrlrules as cr
from tests.support import response


def test_cycle_of_a_lag_matches_the_closed_form():
    test = cr.relay_test(cr.fopdt(2, 5, 1), amplitude=3)
    assert test.amplitude == pytest.approx(6 * (1 - math.exp(-0.2)), rel=1e-8)
    assert test.period == pytest.approx(10 * math.log(2 * math.exp(0.2) - 1), rel=1e-8)
    assert test.ultimate.gain == pytest.approx(12 / (math.pi * test.amplitude))


@pytest.mark.parametrize("seed", range(12))
def test_a_plant_of_the_models_form_is_recovered(seed):
    rng = np.random.default_rng(seed)
    gain, delay = rng.choice([-1, 1]) * 10 ** rng.uniform(-2, 2), 10 ** rng.uniform(-2, 2)
    lag = delay * 10 ** rng.uniform(-0.7, 1.3)
    plant, kind = [
        (cr.fopdt(gain, lag, delay), "fopdt"),
        (cr.ipdt(gain, delay), "ipdt"),
        (cr.ifopdt(gain, lag, delay), "ifopdt"),
    ][seed % 3]
    hysteresis = seed % 2 * 0.2 * cr.relay_test(plant, 2).amplitude
    model, omega = cr.relay_test(plant, 2, hysteresis).fit(kind), np.array([0.01, 1, 3]) / delay
    assert response(model, omega) == pytest.approx(response(plant, omega), rel=1e-4)


def test_an_unstable_lag_is_recovered():
    plant = cr.tf(1, [4, -1], 1)
    assert response(cr.relay_test(plant).fit()) == pytest.approx(response(plant), rel=1e-4)


@pytest.mark.parametrize(
    ("plant", "hysteresis"), [("1/(s+1)", 0), ("exp(-s)/(s+1)", 2), ("exp(-0.9s)/(s-1)", 0)]
)
def test_no_cycle(plant, hysteresis):
    with pytest.raises(ValueError, match=r"no (steady, symmetric )?cycle forms"):
        cr.relay_test(cr.parse(plant), hysteresis=hysteresis)


def test_the_ultimate_gain_has_the_plants_sign():
    """A delayed integrator cycles with the amplitude |gain| delay."""
    assert cr.relay_test(cr.ipdt(-2, 1)).ultimate.gain == pytest.approx(-4 / (2 * math.pi))
