"""A pole that does not decay, and that a zero cancels: the exact response, or a refusal."""

import math
import re

import numpy as np
import pytest
from scipy import special

import ctrlrules as cr

TIMES = np.linspace(0, 80, 161)
LAG = cr.fopdt(1, 1, 1)
REFUSAL = "cannot vouch for the response after time"


def closed_step(times):
    """Of LAG/(1 + LAG), which is the sum of -(-LAG)**k."""
    return sum(-((-1) ** k) * special.gammainc(k, np.maximum(times - k, 0)) for k in range(1, 90))


def closed_impulse(times):
    parts = ((k, np.maximum(times - k, 0), times >= k) for k in range(1, 90))
    return sum(-((-1) ** k) * on * t ** (k - 1) * np.exp(-t) / math.gamma(k) for k, t, on in parts)


def closed(text):
    return cr.feedback(cr.parse(text))


CANCELLED = {
    "equal factors": lambda: closed("(s-1)exp(-s)/(s-1)/(s+1)"),
    "scaled factors": lambda: closed("(0.3s-0.3)exp(-s)/(s-1)/(s+1)/0.3"),
    "multiplied out": lambda: closed("(s-1)exp(-s)/(s^2-1)"),
    "typed closed": lambda: cr.parse("(s-1)exp(-s)/(s^2-1+(s-1)exp(-s))"),
    "double": lambda: closed("(s^2-2.2s+1.21)exp(-s)/(s-1.1)^2/(s+1)"),
    "growing pair": lambda: closed("(s^2-s+4)exp(-s)/(s^2-s+4)/(s+1)"),
    "undamped pair": lambda: closed("(s^2+4)exp(-s)/(s^3+s^2+4s+4)"),
    "by a controller": lambda: cr.feedback(cr.parse("(s-2)/(s+1)") * cr.parse("exp(-s)/(s-2)")),
}


@pytest.mark.parametrize("build", CANCELLED.values(), ids=CANCELLED)
def test_a_cancelled_polynomial_leaves_the_response_of_the_transfer_function(build):
    sys = build()
    assert not cr.is_stable(sys)
    default = cr.step_response(sys)
    assert default.outputs == pytest.approx(closed_step(default.time), abs=1e-9)
    assert default.outputs[-1] == pytest.approx(0.5, abs=1e-3)
    assert cr.step_response(sys, TIMES).outputs == pytest.approx(closed_step(TIMES), abs=1e-9)
    assert cr.impulse_response(sys, TIMES).outputs == pytest.approx(closed_impulse(TIMES), abs=1e-9)
    forced = cr.forced_response(sys, TIMES, np.sin(TIMES)).outputs
    plain = cr.feedback(LAG)
    assert forced == pytest.approx(
        cr.forced_response(plain, TIMES, np.sin(TIMES)).outputs, abs=1e-9
    )
    assert dict(cr.step_info(sys)) == pytest.approx(dict(cr.step_info(plain)))
    assert dict(cr.indices(sys * cr.s)) == pytest.approx(dict(cr.indices(plain * cr.s)))


def test_a_loop_hides_the_mode_from_its_set_point_but_not_from_its_load():
    loop = cr.pid_loop(cr.parse("exp(-s)/(s-1)"), cr.parse("(s-1)/(s+1)"))
    assert not cr.is_stable(loop)
    assert cr.simulate(loop, TIMES)["y"] == pytest.approx(closed_step(TIMES), abs=1e-9)
    assert cr.simulate(loop, TIMES, r=lambda t: 1.0)["y"] == pytest.approx(
        closed_step(TIMES), abs=1e-9
    )
    # The residue of P/(1 + LAG)/s at s = 1.
    growth = math.exp(80 - 1) / (1 + math.exp(-1) / 2)
    assert cr.simulate(loop, TIMES, r=0, d=1)["y"][-1] == pytest.approx(growth, rel=1e-8)


@pytest.mark.parametrize("seed", range(12))
def test_random_hidden_factors_change_no_response(seed):
    rng = np.random.default_rng(seed)
    unit = 10 ** rng.uniform(-3, 3)
    real, imag = rng.uniform(0.2, 3, 2) / unit
    roots = [[real], [real, real], [real + 1j * imag, real - 1j * imag], [1j * imag, -1j * imag]]
    hidden = np.poly(roots[seed % 4])
    num, den = [rng.uniform(0.5, 2), 0.2 / unit], np.poly([0, *-rng.uniform(1, 3, 2) / unit])
    num = np.array(num) / unit**2
    delay = cr.delay(rng.uniform(0.3, 1) * unit)
    sys = cr.feedback(cr.tf(np.polymul(num, hidden), np.polymul(den, hidden)) * delay)
    expected = cr.step_response(cr.feedback(cr.tf(num, den) * delay), TIMES * unit).outputs
    assert cr.step_response(sys, TIMES * unit).outputs == pytest.approx(expected, abs=1e-9)
    assert not cr.is_stable(sys)


def test_a_zero_beside_the_pole_leaves_a_mode_that_grows():
    # The step response of (s - 1 - gap)/((s - 1)(s + 1)), by partial fractions.
    gap = 2.0**-14
    expected = 1 + gap - gap / 2 * np.exp(TIMES) - (1 + gap / 2) * np.exp(-TIMES)
    sys = cr.tf([1, -1 - gap], [1, 0, -1])
    assert cr.step_response(sys, TIMES).outputs == pytest.approx(expected, rel=1e-8, abs=1e-9)
    with pytest.raises(ValueError, match=REFUSAL):
        cr.step_response(cr.tf([1, -1 - 1e-11], [1, 0, -1]), TIMES)


def diagonal(text):
    return cr.matrix([[cr.parse(text), 0], [0, cr.parse(text)]])


NO_POLYNOMIAL_DIVIDES = {
    "an inner loop": (lambda: closed("(s+3exp(-s))exp(-s)/(s+3exp(-s))/(s+1)"), closed_step),
    "a network": (
        lambda: cr.feedback(diagonal("exp(-s)/(s-1)") * diagonal("(s-1)/(s+1)")),
        closed_step,
    ),
}


def first(values):
    return values.reshape(-1, values.shape[-1])[0]


@pytest.mark.parametrize("case", NO_POLYNOMIAL_DIVIDES.values(), ids=NO_POLYNOMIAL_DIVIDES)
def test_any_other_hidden_mode_is_exact_until_it_is_refused(case):
    sys, expected = case[0](), case[1]
    assert not cr.is_stable(sys)
    with pytest.raises(ValueError, match=REFUSAL) as refusal:
        cr.step_response(sys, TIMES)
    last = 0.999 * float(re.search(r"time ([\d.]+)", str(refusal.value))[1])
    for response in cr.step_response(sys), cr.step_response(sys, last):
        assert response.time[-1] > 10
        assert first(response.outputs) == pytest.approx(expected(response.time), abs=2e-8)
    with pytest.raises(ValueError, match=REFUSAL):
        cr.forced_response(sys, TIMES, 1.0)
    with pytest.raises(ValueError, match=REFUSAL):
        cr.indices(sys, 80)
    with pytest.warns(UserWarning, match="hardly shows that mode"):
        assert np.isinf(np.ravel(cr.indices(sys * cr.s).iae)[0])


def test_simulate_refuses_a_hidden_mode_of_a_network():
    loop = cr.pid_loop(diagonal("exp(-s)/(s-1)"), diagonal("(s-1)/(s+1)"))
    for signal in 1, lambda t: 1.0:
        with pytest.raises(ValueError, match=REFUSAL):
            cr.simulate(loop, TIMES, r=[signal, 0])


def test_a_start_that_leaves_an_unstable_mode_at_rest_is_refused():
    sys = cr.delay_ss([[[0, 1], [1, 0]], [[-0.1, 0], [0, -0.1]]], [0, 1])
    with pytest.raises(ValueError, match=REFUSAL):
        cr.initial_response(sys, TIMES, [1, -1])


def test_an_unstable_loop_does_not_stop_the_loop_beside_it():
    sys = cr.feedback(cr.matrix([[LAG, 0], [0, cr.parse("0.1exp(-s)/(s-1)")]]))
    assert first(cr.step_response(sys, TIMES).outputs) == pytest.approx(
        closed_step(TIMES), abs=1e-9
    )


def test_a_mode_that_shows_gives_infinite_indices_and_no_warning(recwarn):
    assert cr.indices(closed("5(1-s)exp(-s)/(s+1)^2") * cr.s).iae == math.inf
    assert not recwarn


@pytest.mark.parametrize("square", [3, 4, 0.01, 900])
def test_an_undamped_root_of_every_term_is_not_stable(square):
    gain = cr.tf([1, 0, square], [1, 1, square, square]) * cr.delay(1)
    assert cr.why_not_stable(cr.feedback(gain)) == "a root lies on the imaginary axis"
    assert not cr.margins(gain).stable
    assert not cr.is_stable(cr.feedback(cr.matrix([[gain, 0.1 * LAG], [0.1 * LAG, LAG]])))


@pytest.mark.parametrize("delay", [1e80, 1e100, 1e200, 1e300])
@pytest.mark.parametrize("call", [cr.margins, lambda gain: cr.step_response(cr.feedback(gain))])
def test_a_delay_past_the_range_of_floating_point_is_refused(call, delay):
    with pytest.raises(ValueError, match="range of floating point; choose a time unit"):
        call(cr.fopdt(1, 1, delay) * cr.PID(0.3, delay))
