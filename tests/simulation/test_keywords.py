"""The impulse response, and python-control's keywords and lists of systems."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ctrlrules as cr
from tests.control.reference import closed_response
from tests.support import random_loop

PLANT, TIMES = cr.fopdt(2, 3, 1), np.linspace(0, 6, 7)


@pytest.mark.parametrize("seed", range(15))
def test_the_impulse_response_of_a_loop_is_its_series(seed):
    num, den, delay = random_loop(seed)
    times, rational = delay * np.linspace(0.05, 5.05, 11), ct.tf(num, den)
    expected = closed_response(rational, delay, rational, delay, times, integrations=0)
    found = cr.impulse_response(cr.feedback(cr.tf(num, den, delay)), times).outputs
    assert_allclose(found, expected, atol=1e-8 * np.abs(expected).max())


def test_an_impulse_response_is_right_continuous_and_names_what_it_leaves_out():
    assert_allclose(cr.impulse_response(PLANT, [0.999, 1]).outputs, [0, 2 / 3])
    with pytest.warns(UserWarning, match="impulses"):
        found = cr.impulse_response(cr.tf([1, 2], [1, 1], delay=1), TIMES + 0.5)
    assert_allclose(found.outputs, np.where(TIMES > 0, np.exp(0.5 - TIMES), 0))


def test_python_controls_keywords():
    expected = 2 * (1 - np.exp(-np.maximum(TIMES - 1, 0) / 3))
    assert_allclose(cr.step_response(PLANT, T=6, T_num=7, X0=0).outputs, expected, atol=1e-12)
    assert_allclose(cr.forced_response(PLANT, T=TIMES, U=np.ones(7)).outputs, expected, atol=1e-12)
    assert cr.step_response(PLANT, T=TIMES, squeeze=False).outputs.shape == (1, 1, 7)
    info = cr.step_info(PLANT, T=TIMES, SettlingTimeThreshold=0.05, RiseTimeLimits=(0, 0.5))
    assert_allclose([info["SettlingTime"], info.rise_time], [1 + 3 * np.log(20), 3 * np.log(2)])
    found = cr.frequency_response(PLANT, omega_limits=(0.1, 10), omega_num=3)
    assert_allclose(found.omega, [0.1, 1, 10])
    with pytest.raises(TypeError, match="timepts twice"):
        cr.step_response(PLANT, T=1, timepts=2)
    with pytest.raises(ValueError, match="initial_state must be 0"):
        cr.step_response(PLANT, X0=1)


def test_lists_of_systems_give_python_controls_lists():
    slow = cr.fopdt(1, 30, 1)
    both = cr.step_response([PLANT, slow])
    assert isinstance(both, ct.TimeResponseList) and both[1].outputs[-1] > 0.98
    assert_array_equal(both[0].time, both[1].time)
    assert isinstance(cr.impulse_response([PLANT], TIMES), ct.TimeResponseList)
    assert isinstance(cr.forced_response([PLANT], TIMES, 1), ct.TimeResponseList)
    assert cr.frequency_response([PLANT, slow], [0])[1].complex == 1
