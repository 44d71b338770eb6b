import math

import numpy as np
import pytest

import ctrlrules as cr


def close(value):
    return pytest.approx(value, rel=1e-8)


def test_a_delayed_lag():
    info = cr.step_info(cr.fopdt(-3, 2, 5), settling_band=0.05)
    assert [info.final, info.rise_time] == close([-3, 2 * math.log(9)])
    assert info.settling_time == close(5 + 2 * math.log(20))
    assert [info.overshoot, info.undershoot, info.peak] == [0, 0, 3]


def test_an_oscillator():
    info, turn = cr.step_info(cr.tf([1], [1, 0.6, 1], 2)), math.pi / math.sqrt(1 - 0.09)
    assert [info.overshoot, info.peak_time] == close([100 * math.exp(-0.3 * turn), 2 + turn])


def test_an_inverse_response():
    info = cr.step_info(cr.parse("(1-s)exp(-s)/(s+1)^2"))
    assert info.undershoot == close(100 * (2 * math.exp(-0.5) - 1))


def test_the_indices_of_an_exponential():
    found = cr.indices(cr.tf([2, 0], [2, 1]))
    assert list(found.values()) == close([2, 1, 4, 2, 24])
    assert cr.indices(cr.tf([2, 0], [2, 1]), horizon=2).iae == close(2 - 2 / math.e)


def test_the_iae_of_a_damped_sine():
    assert cr.indices(cr.parse("s/((s+0.1)^2+1)")).iae == close(1 / 1.01 / math.tanh(0.05 * np.pi))


@pytest.mark.parametrize("k", [0.1, 0.7, 1.5])
def test_the_ise_of_a_delayed_integrator_loop(k):
    error = cr.feedback(1, cr.ipdt(k, 1))
    assert cr.indices(error).ise == close(math.cos(k) / (2 * k * (1 - math.sin(k))))


@pytest.mark.parametrize(
    "sys", [cr.fopdt(1e-9, 1, 1), cr.feedback(1, cr.ipdt(2, 1)), cr.parse("s/(s^2+1)")], ids=str
)
def test_an_index_that_diverges_is_inf(sys):
    assert set(cr.indices(sys).values()) == {math.inf}


def test_an_unstable_system_has_no_step_info():
    with pytest.raises(ValueError, match="not stable"):
        cr.step_info(cr.feedback(cr.ipdt(2, 1)))


@pytest.mark.parametrize("gain", [0.9051034482758621, 0.9204137931034483, 0.926, 0.9587, 0.9612])
def test_a_loop_around_an_unstable_plant_settles(gain):
    closed = cr.feedback(-gain * cr.parse("-1.36 exp(-0.00922 s) / (0.0112 s - 1)"))
    info = cr.step_info(closed)
    assert info.final == close(1.36 * gain / (1.36 * gain - 1))
    late = cr.step_response(closed, np.linspace(30, 300, 500)).outputs
    assert np.abs(late - info.final).max() < 2e-11 * info.peak
    if gain == 0.926:
        assert f"{info.settling_time:.4f} {info.overshoot:.2f}" == "1.0454 85.64"


def test_a_loop_that_rings_too_long_gets_a_remedy_that_step_info_can_take():
    with pytest.raises(ValueError, match="barely stable: see its margins"):
        cr.step_info(cr.feedback(cr.ipdt(math.pi / 2 * (1 - 1e-6), 1)))
