"""`c2d`, against the continuous response and the properties of Thiran's all-pass."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import ctrlrules as cr
from tests.control.reference import delayed_response
from tests.support import random_loop


@pytest.mark.parametrize("seed", range(25))
def test_a_held_step_gives_the_continuous_response_at_the_samples(seed):
    num, den, delay = random_loop(seed)
    paths = [(ct.tf(num, den), delay), (ct.tf([seed % 2, 1], [2, 1]), 0.9)][: 1 + (seed % 3 > 0)]
    step = [0.3, 0.7, delay / 2][seed % 3]
    times = step * np.arange(16)
    model = cr.c2d(sum(sys * cr.delay(late) for sys, late in paths), step)
    expected = sum(delayed_response(sys, late, times + 1e-13) for sys, late in paths)
    assert isinstance(model, ct.TransferFunction) and model.dt == step
    above, below = model.num[0][0], model.den[0][0]
    found = signal.lfilter(np.pad(above, (below.size - above.size, 0)), below, np.ones(16))
    assert_allclose(found, expected, atol=1e-9 * np.abs(expected).max())


@pytest.mark.parametrize("method", ["zoh", "tustin", "euler", "backward_diff"])
def test_whole_samples_are_a_power_of_z(method):
    rational, z = ct.tf([1, 2], [3, 4, 1]), np.exp(0.4j)
    found = cr.c2d(rational * cr.delay(0.1 + 0.2), 0.1, method)
    assert found(z) == pytest.approx(ct.c2d(rational, 0.1, method)(z) / z**3, rel=1e-10)
    assert found.den[0][0].size <= 6


def test_a_pure_delay_under_a_hold_rounds_up():
    assert cr.c2d(cr.delay(2.2), 1)(2) == pytest.approx(1 / 8)


@pytest.mark.parametrize("samples", [0.3, 1.5, 2.4, 7.9, 40.25])
def test_tustin_gives_thirans_all_pass(samples):
    model = cr.c2d(cr.delay(0.2 * samples), 0.2, "tustin")
    assert_allclose(np.abs(model(np.exp(1j * np.linspace(0, 3, 9)))), 1)
    assert np.abs(model.poles()).max() < 1
    _, lag = signal.group_delay((model.num[0][0], model.den[0][0]), [1e-5])
    assert lag[0] == pytest.approx(samples, rel=1e-8)


def test_thirans_published_coefficients():
    """D = 2.4 and N = 3, from a_k = (-1)^k C(N, k) Π (D - N + n)/(D - N + k + n)."""
    model = cr.c2d(cr.delay(2.4), 1, "tustin")
    assert_allclose(model.den[0][0], [1, 0.529412, -0.048128, 0.004159], atol=1e-6)


def test_tustin_of_a_closed_loop_is_the_loop_of_the_tustin_models():
    loop_gain, z = cr.PID(1, 3) * cr.fopdt(1, 3, 1.3), np.exp(0.3j)
    expected = ct.feedback(cr.c2d(loop_gain, 0.5, "tustin"))(z)
    assert cr.c2d(cr.feedback(loop_gain), 0.5, "tustin")(z) == pytest.approx(expected, rel=1e-10)
    warped = cr.c2d(cr.fopdt(1, 3, 1), 0.5, "tustin", prewarp_frequency=2)
    assert warped(np.exp(1j)) == pytest.approx(np.exp(-2j) / (1 + 6j))


@pytest.mark.parametrize(
    ("sys", "keywords", "words"),
    [
        (cr.feedback(cr.ipdt(1, 1)), {}, "close the loop on those"),
        (cr.PID(1, 1, 1), {}, "more zeros than poles"),
        (1 / cr.delay(1), {}, "not causal"),
        (cr.delay(1e6), {}, "sample more slowly"),
        (cr.delay(1), {"method": "tustn"}, "tustin"),
    ],
)
def test_what_cannot_be_discretised_is_refused(sys, keywords, words):
    with pytest.raises(ValueError, match=words):
        cr.c2d(sys, 0.3, **keywords)


def test_rounding_in_the_coefficients_is_pointed_out():
    with pytest.warns(UserWarning, match="rounding"):
        cr.c2d(cr.parse("exp(-s)/(s+1)^6"), 0.001)


@pytest.mark.parametrize("samples", [10.5, 16.5, 60.5, 120.5])
def test_python_control_can_be_trusted_with_a_loop_around_a_long_delay(samples):
    step = 1 / samples
    plant = cr.c2d(cr.fopdt(2, 5, 1), step)
    pole = np.exp(-step / 5)
    closed = ct.feedback(ct.tf([1, -pole], [1, -1], step) * 1.25 * plant)
    above, below = closed.num[0][0], closed.den[0][0]
    times = step * np.arange(int(15 * samples))
    expected = signal.lfilter(np.pad(above, (below.size - above.size, 0)), below, times >= 0)
    smaller = ct.minreal(closed, verbose=False)
    assert smaller.den[0][0].size == below.size - 1
    for sys in (closed, smaller):
        assert_allclose(ct.step_response(sys, times).outputs, expected, atol=1e-8)
        assert np.abs(sys.poles()).max() < 1
