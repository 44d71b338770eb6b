"""There is one verdict, and every "not stable" says why."""

import numpy as np
import pytest

import ctrlrules as cr
from tests.support import random_loop

WASHOUT = cr.parse("s exp(-s)/(s+1)")


def test_a_hidden_integrator_gets_one_verdict_and_a_remedy_that_works():
    loop_gain, loop = WASHOUT * cr.PID(0.5, 2), cr.pid_loop(WASHOUT, cr.PID(0.5, 2))
    closed = cr.feedback(loop_gain)
    assert not (cr.margins(loop_gain).stable or cr.is_stable(closed) or cr.is_stable(loop))
    assert cr.poles(closed)[0] == 0
    reasons = [cr.margins(loop_gain).reason, cr.disk_margins(loop).reason]
    for reason in (*reasons, cr.why_not_stable(closed), cr.why_not_stable(loop)):
        assert "pole at s = 0" in reason and "margins(minreal(L))" in reason
    assert "hidden mode" in " ".join(str(cr.margins(loop_gain)).split())
    assert cr.margins(cr.minreal(loop_gain)).gain_margin == pytest.approx(2)
    assert cr.step_info(closed).final == pytest.approx(0.2)


@pytest.mark.parametrize("build", ["smith", "imc"])
def test_the_integrator_of_a_predictor_is_no_hidden_mode(build):
    lag, delay = cr.tf(1, [2, 1]), cr.delay(3)
    if build == "smith":
        controller = cr.feedback(cr.PID(2, 2), lag * (1 - delay))
    else:
        controller = cr.feedback(cr.tf([2, 1], [1, 1]), lag * delay, sign=1)
    loop_gain = controller * lag * delay
    assert cr.margins(loop_gain).stable and cr.is_stable(cr.feedback(loop_gain))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("2 exp(-s)/s", "2 roots lie in the right half-plane"),
        ("0.5 exp(-s)/(s-1)", "1 root lies in the right half-plane"),
        ("2 exp(-s)", "endless roots"),
        ("1/s^2", "imaginary axis"),
        ("(s-1) exp(-s)/((s-1)(s+2))", "pole at s = 1"),
    ],
)
def test_each_kind_of_instability_is_named(text, words):
    loop_gain = cr.parse(text)
    assert words in cr.margins(loop_gain).reason
    assert words in cr.why_not_stable(cr.feedback(loop_gain))


@pytest.mark.parametrize("seed", range(40))
def test_there_is_a_reason_exactly_when_the_loop_is_not_stable(seed):
    loop_gain = cr.tf(*random_loop(seed))
    if seed % 4 == 0:
        loop_gain = loop_gain * cr.s * cr.PID(1, 2)
    found, closed = cr.margins(loop_gain), cr.feedback(loop_gain)
    assert found.stable == cr.is_stable(closed) == (not found.reason)
    assert found.stable == (not cr.why_not_stable(closed))


def test_a_system_with_no_delay_gives_all_its_poles():
    roots = -np.arange(1.0, 9)
    np.testing.assert_allclose(cr.poles(cr.tf(1, np.poly(roots))), roots)
    assert len(cr.poles(cr.tf(1, np.poly(roots), delay=1))) == 8
