import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import gammainc

import ctrlrules as cr
from benchmarks import reference
from tests.support import response

TIMES = np.linspace(0.013, 12, 41)
ROOT_2 = 2**0.5


def step(sys, times=TIMES):
    return cr.step_response(sys, times).outputs


def test_the_channels_of_a_pid_loop():
    plant, pid = cr.fopdt(2, 3, 1), cr.PID(0.7, 3, 0.4)
    p, c, loop = response(plant), response(pid), cr.pid_loop(plant, pid)
    above = {"yr": p * c, "yd": p, "yn": -p * c, "ur": c, "ud": -p * c, "er": 1, "ed": -p}
    for key, value in above.items():
        assert_allclose(response(loop[tuple(key)]), value / (1 + p * c))
    assert_allclose(response(loop.open_loop), p * c)
    integral = pid.ki / (1j * np.array([0.03, 0.4, 1.7, 9.0]))
    assert_allclose(response(cr.ipd_loop(plant, pid)["y", "r"]), p * integral / (1 + p * c))


def test_the_observer_with_a_wrong_model():
    plant, model, pd = cr.ipdt(1, 1), cr.ipdt(1.1, ROOT_2), cr.PID(0.3, td=0.2)
    p, m, c = response(plant), response(model), response(pd)
    loop = cr.dob_loop(plant, pd, model, observer_gain=0.2)
    feedback = c * (1 + 0.2 * m) + 0.2
    assert_allclose(response(loop.open_loop), p * feedback)
    assert_allclose(response(loop["y", "d"]), p / (1 + p * feedback))
    assert cr.is_stable(loop)
    assert cr.step_info(loop["d_hat", "d"]).final == pytest.approx(1)


@pytest.mark.parametrize(
    ("plant", "order"),
    [("2exp(-s)/(5s+1)", 1), ("-exp(-s)(s+3)/((s^2+0.2s+1)(4s+1))", 2), ("exp(-s)/(s+1)^5", 5)],
)
def test_perfect_imc_is_the_delayed_filter(plant, order):
    loop = cr.imc_loop(cr.parse(plant), 0.8)
    assert_allclose(step(loop["y", "r"]), gammainc(order, (TIMES - 1).clip(0) / 0.8), atol=1e-8)
    assert cr.is_stable(loop)


def test_imc_leaves_a_right_half_plane_zero_uninverted():
    loop = cr.imc_loop(cr.parse("(1-2s)exp(-s)/(s+1)^2"), 0.5)
    assert cr.is_stable(loop)
    assert_allclose(response(loop["y", "r"]), response(cr.parse("(1-2s)e^-s/((1+2s)(0.5s+1))")))


def test_imc_rejects_a_load_on_an_integrator():
    loop = cr.imc_loop(cr.ipdt(2, 1), 3)
    assert cr.margins(loop).stable
    assert_allclose(response(loop["y", "r"]), response(cr.parse("(7s+1)exp(-s)/(3s+1)^2")))
    assert step(loop["y", "d"], [200])[0] == pytest.approx(0, abs=1e-8)


def test_imc_refuses_an_unstable_model():
    with pytest.raises(ValueError, match=r"unstable.*open loop"):
        cr.imc_loop(cr.fopdt(1, -2, 0.1), 1)


@pytest.mark.parametrize("filter", [None, 2.0])
def test_a_perfect_smith_loop_is_the_delayed_delay_free_loop(filter):
    loop = cr.smith_loop(cr.fopdt(2, 3, 4), cr.PID(1.5, 3), filter=filter)
    assert_allclose(step(loop["y", "r"]), 1 - np.exp(-(TIMES - 4).clip(0)), atol=1e-8)
    assert cr.is_stable(loop)


def test_imc_with_an_unrelated_model_delay():
    loop = cr.imc_loop(cr.fopdt(1, 2, 1), 0.9, cr.fopdt(1, 2, ROOT_2))
    expected = reference.step({1: [1]}, {0: [0.9, 1], 1: [1], ROOT_2: [-1]}, TIMES)
    assert_allclose(step(loop["y", "r"]), expected, atol=1e-8)


def test_smith_with_an_unrelated_model_delay():
    loop = cr.smith_loop(cr.fopdt(1, 2, 1), cr.PID(2, 1), cr.fopdt(1, 2, ROOT_2))
    expected = reference.step({1: [2, 2]}, {0: [2, 3, 2], 1: [2, 2], ROOT_2: [-2, -2]}, TIMES)
    assert_allclose(step(loop["y", "r"]), expected, atol=1e-8)


def test_smith_margins_under_mismatch_match_a_dense_sweep():
    plant, model, pid = cr.fopdt(1, 2, 1), cr.fopdt(1, 2, ROOT_2), cr.PID(2, 1)
    s = 1j * np.linspace(1e-4, 20, 400_001)
    c, lag = 2 + 2 / s, 1 / (2 * s + 1)
    gain = c * lag * np.exp(-s) / (1 + c * lag * (1 - np.exp(-ROOT_2 * s)))
    found = cr.margins(cr.smith_loop(plant, pid, model))
    assert found.ms == pytest.approx(1 / np.abs(1 + gain).min(), rel=1e-7)
    for factor, stable in ((0.9999, True), (1.0001, False)):
        changed = factor * found.gain_margin * plant
        assert cr.is_stable(cr.smith_loop(changed, pid, model)) == stable


def test_smith_with_an_unstable_model_is_internally_unstable():
    assert not cr.is_stable(cr.smith_loop(cr.tf([1], [1, -1], 0.2), cr.PID(3, 2)))


def test_imc_with_a_right_half_plane_zero_that_is_not_written_as_one_minus():
    loop = cr.imc_loop(cr.parse("(6 - 3s) exp(-s)/(s+1)^2"), 2)
    expected = cr.parse("(2 - s) exp(-s)/((2 + s)(2s + 1))")
    assert response(loop["y", "r"]) == pytest.approx(response(expected))
    assert cr.step_info(loop["e", "d"]).final == 0


def test_imc_on_an_integrator_with_such_a_zero_rejects_a_load():
    loop = cr.imc_loop(cr.parse("(6 - 3s) exp(-s)/(s (s+1))"), 2)
    assert cr.is_stable(loop) and cr.step_info(loop["y", "r"]).final == pytest.approx(1)
    assert cr.step_info(loop["y", "d"]).final == 0
