import json
import math

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import ctrlrules as cr
from tests.support import random_loop, response, seeds, shared


def close(value):
    return pytest.approx(value, rel=1e-6, abs=1e-12)


def figures(m):
    return [m.gain_margin, m.gain_margin_low, m.phase_margin, m.ms, m.mt]


def test_an_integrator_with_a_delay():
    m = cr.margins(cr.ipdt(0.5, 1))
    assert m.stable_gains == ((0, close(math.pi)),)
    assert [m.phase_margin, m.delay_margin] == close([90 - math.degrees(0.5), math.pi - 1])
    assert m.gain_crossovers == close((0.5,))
    assert m.phase_crossovers[:3] == close(tuple(np.pi * np.array([0.5, 2.5, 4.5])))


@pytest.mark.parametrize("lag", [1e-3, 0.1, 1, 10, 1e3])
def test_the_gain_margin_of_a_lag(lag):
    omega = brentq(lambda w: w + math.atan(lag * w) - math.pi, 1, 4, xtol=1e-14)
    assert cr.margins(cr.fopdt(0.5, lag, 1)).gain_margin == close(2 * math.hypot(1, lag * omega))


def test_an_open_loop_unstable_plant_has_two_gain_margins():
    omega = brentq(lambda w: math.atan(w) - 0.2 * w, 1, 9)
    m = cr.margins(cr.tf([2], [1, -1], 0.2))
    assert [m.gain_margin_low, m.gain_margin] == close([0.5, math.hypot(1, omega) / 2])


def test_a_negative_gain_is_limited_at_zero_frequency():
    m = cr.margins(cr.fopdt(-0.25, 1, 1))
    assert [m.gain_margin, m.ms] == close([4, 4 / 3])
    assert m.phase_margin == math.inf


def test_a_neutral_loop_is_limited_at_infinite_frequency():
    m = cr.margins(cr.tf([0.8, 0.1], [1, 1], 1))
    assert [m.gain_margin, m.ms, m.mt] == close([1.25, 5, 4])
    assert not cr.margins(cr.tf([1, 0.1], [1, 1], 1)).stable


@pytest.mark.parametrize(
    "gain",
    [
        cr.tf([0.3, 0.00675, 8.250015, 0.165], [1, 1.03, 255.18, 254.9075, 63.725], 1),
        cr.fopdt(24, 11.5, 2.3),
        cr.ipdt(2, 1),
        cr.ipdt(-0.1, 1),
        cr.ipdt(math.pi / 2, 1),
        cr.tf([60], [1, 6, 11, 6]),
        cr.tf([0.5], [1, -1], 0.1),
        cr.tf([1], [1, 0, 0], 0.1),
        cr.PID(0.1, td=1) * cr.delay(1),
    ],
    ids=str,
)
def test_an_unstable_loop_shows_no_healthy_margin(gain):
    m = cr.margins(gain)
    assert not m.stable and not cr.is_stable(cr.feedback(gain))
    assert not m.gain_margin > 1 and not m.phase_margin > 0
    assert np.isnan([m.ms, m.mt, m.delay_margin, m.gain_margin_low]).all()


@pytest.mark.parametrize(
    ("num", "den", "interval", "phase", "ms"),
    [
        ([1, 0.5, 0.05], [1, 0, 0, 0], (0.1, math.inf), 63.8424459, 1),
        ([1e15], [10, 1.01e7, 1e11], (0, math.inf), 5.78223322, 9.96333079),
        ([1, 11, 10], [0.01, 1, 0.01, 1], (0, math.inf), 143.105697, 1),
        ([3.458516520558466], [1, 1, 4, 0], (0, 1.15656524), 31.2138021, 8.07420514),
    ],
)
def test_hard_delay_free_loops(num, den, interval, phase, ms):
    m = cr.margins(ct.tf(num, den))
    assert [m.gain_margin_low, m.gain_margin, m.phase_margin, m.ms] == close([*interval, phase, ms])


def test_every_reference_loop():
    cases = json.loads(shared("reference/loops.json").read_text())
    for case in (case for case in cases if case["kind"] == "loop"):
        gain, right = cr.tf(case["num"], case["den"], case["delay"]), case["right"]
        m, roots = cr.margins(gain), cr.poles(cr.feedback(gain))
        assert m.stable == cr.is_stable(cr.feedback(gain)) == right["stable"]
        assert roots[0] == close(complex(*right["rightmost_root"]))
        assert (roots.real > 1e-9).sum() == right["closed_loop_rhp_roots"]
        assert m.gain_crossovers == close(tuple(c["w"] for c in right["gain_crossovers"]))
        listed = tuple(c["w"] for c in right["phase_crossovers"])
        assert m.phase_crossovers[: len(listed)] == close(listed)
        if m.stable:
            interval = [float(end) for end in right["gain_factor_stable_range"]]
            assert [m.gain_margin_low, m.gain_margin] == close(interval)
            assert [m.ms, m.delay_margin] == close([right["Ms"], right["delay_margin"]])
            assert m.phase_margin == close(min(abs(c["pm_deg"]) for c in right["gain_crossovers"]))
        elif "pm_unwrapped_deg" in right:
            assert m.phase_margin == close(right["pm_unwrapped_deg"])


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_time_unit_changes_no_digit(unit):
    def loop(t):
        return cr.PID(1.1, 5 * t, 1.2 * t, 0.1 * t) * cr.sopdt(1, 4 * t, 2 * t, 1.5 * t)

    scaled, plain = cr.margins(loop(unit)), cr.margins(loop(1))
    assert_allclose(figures(scaled), figures(plain), rtol=1e-11)
    assert_allclose(scaled.delay_margin, unit * plain.delay_margin, rtol=1e-11)


@pytest.mark.parametrize("plant", [cr.parse("e^-s/(s+1)^20"), cr.tf(1, np.poly([-1] * 20), 1)])
def test_order_20(plant):
    omega = brentq(lambda w: w + 20 * math.atan(w) - math.pi, 0, 1, xtol=1e-15)
    assert cr.margins(0.5 * plant).gain_margin == close(2 * (1 + omega**2) ** 10)


def winding(num, den, delay):
    """The closed loop's unstable roots, from the phase of its equation on a very dense grid."""
    s = 1j * np.concatenate([np.linspace(0, 60, 60_001), np.geomspace(60.01, 1e5, 20_000)])
    phase = np.unwrap(np.angle(np.polyval(den, s) + np.polyval(num, s) * np.exp(-delay * s)))
    return round((len(den) - 1) / 2 - (phase[-1] - phase[0]) / np.pi)


@pytest.mark.parametrize("seed", seeds(60, quick=20))
def test_all_verdicts_agree_on_random_loops(seed):
    num, den, delay = random_loop(seed)
    gain, unstable = cr.tf(num, den, delay), winding(num, den, delay)
    m, closed = cr.margins(gain), cr.feedback(gain)
    roots = cr.poles(closed, unstable + 3)
    assert (roots.real > 0).sum() == unstable
    assert m.stable == cr.is_stable(closed) == (unstable == 0)
    assert m.stable == any(low < 1 < high for low, high in m.stable_gains)
    for low, high in m.stable_gains:
        for k, stable in [(high * 0.999, True), (high * 1.001, False), (low * 0.999, False)]:
            assert not k or cr.is_stable(cr.feedback(k * gain)) == stable
    if m.stable:
        s = 1j * np.geomspace(1e-5, 1e4, 200_001)
        value = np.polyval(num, s) / np.polyval(den, s) * np.exp(-delay * s)
        assert 1 - 1e-9 < m.ms / max(np.abs(1 / (1 + value)).max(), 1) < 1.001
        assert 1 - 1e-9 < m.mt / np.abs(value / (1 + value)).max() < 1.001
    if m.delay_margin < math.inf:
        for share in (0.999, 1.001):
            later = cr.feedback(gain * cr.delay(share * m.delay_margin))
            assert cr.is_stable(later) == (share < 1)
    if abs(rate := roots[0].real) > 0.02:
        times = np.linspace(0, 12 / abs(rate) + delay, 901)
        moves = np.abs(np.diff(cr.step_response(closed, times).outputs))
        assert (moves[600:].max() > moves[300:600].max()) == (rate > 0)


def test_disk_margins_match_python_control_without_a_delay():
    gain = ct.tf([25], [1, 10, 10, 10])
    for skew in (-1, 0, 0.5, 1):
        theirs = ct.disk_margins(gain, np.geomspace(0.5, 5, 20_001), skew=skew)
        assert cr.disk_margins(gain, skew).disk_margin == pytest.approx(theirs[0], rel=1e-6)
    theirs, ours = ct.disk_margins(gain, np.geomspace(0.5, 5, 20_001)), cr.disk_margins(gain)
    assert [20 * math.log10(ours.gain_margin), ours.phase_margin] == close(list(theirs[1:]))
    assert ours.gain_margin * ours.gain_margin_low == close(1)


def test_disk_margins_with_a_delay():
    s = 1j * np.linspace(1e-3, 10, 200_001)
    peak = np.abs(1 / (1 + 0.5 * np.exp(-s) / s) - 0.5).max()
    assert cr.disk_margins(cr.ipdt(0.5, 1)).disk_margin == close(1 / peak)
    assert math.isnan(cr.disk_margins(cr.ipdt(2, 1)).disk_margin)


def test_the_ultimate_point():
    point = cr.ultimate(cr.ipdt(-2, 3))
    assert [point.gain, point.period] == close([-math.pi / 12, 12])
    with pytest.raises(ValueError, match="no ultimate point"):
        cr.ultimate(cr.sopdt(1, 1, 2, 0))


def test_the_default_frequencies_resolve_a_narrow_resonance():
    found = cr.frequency_response(cr.tf([1], [1, 2e-4, 1], 1))
    assert found.magnitude.max() == pytest.approx(5000, rel=0.02)


@pytest.mark.parametrize(
    "text",
    [
        "(1 + 0.5exp(-s)/(s+1))/(s+1)",
        "(1 + 0.3exp(-s))/(s+1)",
        "(s+1)(1 + 0.2exp(-1.5s)/s)/(s(3s+1))",
        "2(s+2)/((s+1)^2 (1 - 0.9exp(-2s)/(s+1)))",
    ],
)
def test_a_delay_that_only_ripples_the_phase_leaves_an_endless_gain_margin(text):
    gain = cr.parse(text)
    found, values = cr.margins(gain), response(gain, np.geomspace(1e-3, 1e4, 400_000))
    assert found.stable and found.gain_margin == np.inf
    assert found.ms == pytest.approx(max(np.abs(1 / (1 + values)).max(), 1), rel=1e-6)


@pytest.mark.parametrize(
    ("text", "gain_margin"),
    [
        ("0.3exp(-s) + 0.2exp(-1.4142135623s)", 2),  # unrelated delays reach the worst phases
        ("0.3exp(-s) + 0.2exp(-2s)", 5),  # 1 + 0.3kz + 0.2kz² has its roots outside 1 for k < 5
    ],
)
@pytest.mark.filterwarnings("ignore:the system is neutral")
def test_neutral_loops_with_two_delays(text, gain_margin):
    gain = cr.parse(text)
    assert cr.margins(gain).gain_margin == pytest.approx(gain_margin)
    assert [cr.is_stable(cr.feedback(k * gain_margin * gain)) for k in (0.99, 1.01)] == [1, 0]


@pytest.mark.parametrize("skew", [-0.6, 0.4])
def test_a_skewed_disk_meets_the_real_axis_where_its_definition_says(skew):
    """The disk is (1 + (1 - skew) δ/2)/(1 - (1 + skew) δ/2), for |δ| up to α."""
    found = cr.disk_margins(cr.ipdt(0.5, 1), skew)
    s = 1j * np.geomspace(0.01, 30, 100_000)
    alpha = 1 / np.abs(1 / (1 + 0.5 * np.exp(-s) / s) + (skew - 1) / 2).max()
    ends = [(2 + (1 - skew) * delta) / (2 - (1 + skew) * delta) for delta in (-alpha, alpha)]
    assert [found.disk_margin, found.gain_margin_low, found.gain_margin] == pytest.approx(
        [alpha, *ends]
    )


def test_the_default_frequencies_follow_a_long_delay():
    found = cr.frequency_response(cr.fopdt(1, 1, 20))
    assert_allclose(np.unwrap(found.phase), -20 * found.omega - np.arctan(found.omega))


def test_a_delay_margin_counts_lag_and_not_lead():
    """|L| = 1 at two frequencies, where the rational part has the phase ±acos(2/3).

    The lower crossover is the nearer to -1, but it lies past it, so a delay takes it further away.
    """
    found = cr.margins(cr.parse("0.3 s exp(-4.8s) / (s^2 + 0.2s + 1)"))
    low, high = (4.05**0.5 + side * 0.05**0.5 for side in (-1, 1))
    low, high, turn = low / 2, high / 2, np.arccos(2 / 3)
    assert found.phase_margin == close(np.degrees(4.8 * low - turn - np.pi))
    assert found.delay_margin == close((3 * np.pi - turn) / high - 4.8)


def test_a_resonance_that_a_zero_nearly_cancels_still_sets_the_margins():
    """It is a thousandth of its frequency wide, and leaves no trace outside that."""
    loop_gain = cr.parse("0.2 exp(-s) (s^2 + 0.006s + 2.25) / (s (s^2 + 0.001s + 2.25))")
    s = 1j * np.linspace(1.49, 1.51, 400_001)
    value = 0.2 * np.exp(-s) * (s**2 + 0.006 * s + 2.25) / (s * (s**2 + 0.001 * s + 2.25))
    assert cr.margins(loop_gain).ms == close(1 / np.abs(1 + value).min())
