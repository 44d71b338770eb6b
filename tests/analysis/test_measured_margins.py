"""The margins of a simulated sweep agree with the exact ones of the model behind it."""

import itertools
import math
import pickle

import control as ct
import numpy as np
import pytest

import ctrlrules as cr
from benchmarks.measured_margins import swept, swept_loop

s, delay = cr.s, cr.delay
OMEGA = np.geomspace(0.01, 100, 200)
IPDT, LAG = 0.5 * delay(1) / s, cr.fopdt(1, 4, 1)


def mode(omega, damping):
    return (s / omega) ** 2 + 2 * damping * s / omega + 1


def codes(found):
    return [each.code for each in found.warnings]


def assert_same(found, exact, rel, degrees):
    assert found.stable == exact.stable
    assert len(found.gain_crossovers) == len(exact.gain_crossovers)
    assert found.phase_margin == pytest.approx(exact.phase_margin, abs=degrees, nan_ok=True)
    for name in "gain_margin", "gain_margin_low", "delay_margin", "ms", "mt", "gain_crossovers":
        assert getattr(found, name) == pytest.approx(getattr(exact, name), rel, nan_ok=True), name


def test_an_integrator_with_a_delay_has_its_closed_form():
    found = cr.margins(swept(IPDT, OMEGA))
    assert found.gain_margin == pytest.approx(math.pi, 1e-3)
    assert found.gain_margin_db == pytest.approx(20 * math.log10(math.pi), 1e-3)
    assert found.phase_margin == pytest.approx(90 - math.degrees(0.5), abs=0.01)
    assert found.phase_crossovers[0] == pytest.approx(math.pi / 2, 1e-3)
    assert len(found.assumptions) == 3 and all(each in str(found) for each in found.assumptions)
    assert pickle.loads(pickle.dumps(found)) == found


@pytest.mark.parametrize(
    ("loop_gain", "unstable_poles"),
    [
        (0.3 * delay(1) / (s + 1), 0),
        (8 * IPDT, 0),
        (-IPDT, 0),
        (-0.5 / (s + 1), 0),
        (-2 / (s + 1), 0),
        (2 * delay(0.1) / (s - 1), 1),
        (0.5 * delay(0.1) / (s - 1), 1),
        (-2 * delay(0.1) / (s - 1) * cr.PID(1, 5), 1),
        (10 * (s + 1) * delay(0.1) / (s * s - s + 4), 2),
        ((s + 0.2) ** 2 * delay(0.1) / s**3, 0),
        (1 / (s * s * (s + 1)), 0),
        (3 * s * delay(0.1) / ((s + 1) ** 2 * (0.1 * s + 1)), 0),
        (0.6 * IPDT * (1 - s) / (s + 1), 0),
        (IPDT / mode(3, 0.05), 0),
        (cr.PID(0.3, 2, 0.1, 0.05) * delay(3) / (s + 1), 0),
    ],
)
def test_every_kind_of_loop(loop_gain, unstable_poles):
    found = cr.margins(swept(loop_gain, OMEGA), unstable_poles)
    assert_same(found, cr.margins(loop_gain), 2e-3, 0.05)


@pytest.mark.parametrize(
    "omega",
    [np.linspace(0, 50, 2000), OMEGA[::-1], np.repeat(OMEGA, 2), OMEGA[::8], None],
    ids=["even", "falling", "repeated", "six a decade", "adapted"],
)
def test_any_spacing_of_the_points(omega):
    found = cr.margins(cr.frequency_response(IPDT, omega))
    assert_same(found, cr.margins(IPDT), 2e-3, 0.05)


@pytest.mark.parametrize("scale", [1e-5, 1e6])
def test_the_time_unit_does_not_matter(scale):
    data = swept(IPDT / mode(3, 0.05), OMEGA, 0.01)
    found, scaled = cr.margins(data), cr.margins(ct.frd(data.frdata[0, 0], scale * OMEGA))
    assert (scaled.ms, scaled.phase_margin) == pytest.approx((found.ms, found.phase_margin), 1e-6)


def test_the_lines_of_a_spectrum_may_start_sparse_and_with_a_long_delay():
    plant, lines = cr.fopdt(1, 2, 40), np.delete(np.arange(1, 400), [3, 4, 5, 6])
    found = cr.margins(cr.PID(0.15, 12) * swept(plant, 0.008 * lines, 0.005))
    assert_same(found, cr.margins(cr.PID(0.15, 12) * plant), 0.03, 1)


def test_a_delay_that_outruns_the_points_is_followed():
    loop_gain = 0.002 * delay(100) / s
    found = cr.margins(swept(loop_gain, np.geomspace(1e-5, 1e3, 161), 0.005))
    assert_same(found, cr.margins(loop_gain), 0.03, 1)


@pytest.mark.parametrize(
    "first", [0, *(pytest.param(k, marks=pytest.mark.exhaustive) for k in range(50, 500, 50))]
)
def test_random_loops_get_no_wrong_verdict_and_few_refusals(first):
    refused = 0
    for seed in range(first, first + 50):
        loop = swept_loop(seed, 0.02 * (seed % 5) / 4)
        exact = cr.margins(loop.loop_gain)
        try:
            found = cr.margins(loop.data, loop.unstable_poles)
        except cr.Refusal:
            refused += loop.is_resolved
            continue
        assert found.stable == exact.stable, seed
        if exact.stable and loop.is_resolved and seed % 5 < 2 and not found.warnings:
            assert found.gain_margin == pytest.approx(exact.gain_margin, 0.03), seed
            if exact.phase_margin < 90:  # beyond that, the gain is nearly level at the crossover
                assert found.phase_margin == pytest.approx(exact.phase_margin, abs=1), seed
    assert refused <= 2


def test_noise_around_unit_gain_is_one_crossover():
    loop_gain = cr.PID(1, 10) * delay(0.1) / (0.05 * s + 1)
    data = swept(loop_gain, np.geomspace(1e-3, 1e3, 600), 0.02)
    assert np.count_nonzero(np.diff(np.abs(data.frdata[0, 0]) > 1)) > 9
    assert len(cr.margins(data).gain_crossovers) == 1


def test_noise_around_half_a_turn_at_the_start_is_no_lower_gain_margin():
    loop_gain = (s + 0.2) * delay(0.1) / s**2
    for seed in range(5):
        assert cr.margins(swept(loop_gain, OMEGA / 10, 0.02, seed)).gain_margin_low == 0


def test_stray_points_and_a_noise_floor_change_little():
    loop_gain = IPDT / ((s + 1) * (0.3 * s + 1))
    data = swept(loop_gain, OMEGA, 0.005)
    data.frdata[0, 0] += swept(0.003 * delay(0), OMEGA, 1.0, 1).frdata[0, 0] - 0.003
    data.frdata[0, 0, 40] *= 1.5
    data.frdata[0, 0, 7] = np.nan
    found = cr.margins(data)
    assert "outliers" in codes(found)
    assert_same(found, cr.margins(loop_gain), 0.03, 1)


@pytest.mark.parametrize(
    ("loop_gain", "omega", "noise", "code"),
    [
        (IPDT, (0.01, 0.4, 50), 0, "sweep-too-short"),
        (IPDT, (0.01, 0.7, 50), 0, "sweep-too-short"),
        (IPDT, (0.8, 100, 100), 0, "sweep-too-short"),
        (0.01 * IPDT, (0.01, 100, 100), 0, "sweep-too-short"),
        (6 * IPDT, (4, 100, 100), 0, "sweep-too-short"),
        (0.3 * IPDT / mode(3, 0.005), (0.01, 2.5, 81), 0.005, "sweep-too-short"),
        (0.3 * IPDT / mode(3.03, 0.002), (0.01, 100, 81), 0.005, "sweep-too-sparse"),
        (IPDT * mode(3.1, 0.002) / mode(3, 0.002), (0.01, 100, 81), 0.005, "sweep-too-sparse"),
        (IPDT, (0.01, 100, 11), 0, "sweep-too-sparse"),
        (IPDT, (0.01, 100, 200), 0.4, "sweep-too-noisy"),
        (3.14 * IPDT, (0.01, 100, 200), 0.02, "sweep-too-noisy"),
        (2 * delay(0.1) / (s - 1), (0.01, 100, 200), 0, "unstable-poles"),
    ],
)
def test_a_sweep_that_cannot_tell_is_refused(loop_gain, omega, noise, code):
    with pytest.raises(cr.Refusal) as refusal:
        cr.margins(swept(loop_gain, np.geomspace(*omega), noise))
    assert refusal.value.code == code


def test_a_cluster_of_resonances_is_not_taken_for_noise():
    loop_gain = 0.3 * IPDT * mode(7.7, 0.005) / (mode(6.7, 0.004) * mode(8.6, 0.004))
    with pytest.raises(cr.Refusal, match="resonance"):
        cr.margins(swept(loop_gain, OMEGA[::2] * 1.02, 0.005))


def test_an_unstable_pole_below_the_sweep_is_not_taken_for_an_integrator():
    with pytest.raises(cr.Refusal, match="below that pole"):
        cr.margins(swept(20 * delay(0.01) / (s - 1), np.geomspace(5, 1000, 100)), 1)


def test_a_phase_that_no_stable_system_has_is_a_warning():
    assert "phase-lead" in codes(cr.margins(swept(0.5 * delay(0.1) / (s - 1), OMEGA)))
    assert not cr.margins(swept(0.5 * delay(0.1) / (s + 1), OMEGA)).warnings


def test_a_margin_that_the_sweep_does_not_reach_is_a_bound():
    found = cr.margins(swept(IPDT, np.geomspace(0.01, 1.3, 50)))
    assert found.gain_margin == pytest.approx(1.3 / 0.5, 1e-3) and "at least" in str(found)
    assert codes(found) == ["gain-margin-bound"] and found.ms >= cr.margins(IPDT).ms


@pytest.mark.parametrize(
    "controller",
    [
        cr.PID(2, 4, 0.4),
        cr.PID(0.002, 1),
        cr.PID(2, 4) * cr.notch(1, 0.001, 0.3),
        cr.PID(2, 4) + 0.05 * s / (s * s + 0.09),
        cr.PID(0.05, 4) * delay(30),
        1.5 * (s + 1) / (s - 0.05),
        cr.feedback(cr.PID(4, 4), (1 - delay(1)) / (4 * s + 1)),
    ],
    ids=["ideal", "below the sweep", "notch", "resonant", "delay", "unstable", "predictor"],
)
def test_a_known_controller_is_exact_between_the_points(controller):
    found = cr.margins(controller * swept(LAG, np.geomspace(0.01, 30, 70)))
    assert_same(found, cr.margins(controller * LAG), 3e-3, 0.1)


def test_a_zero_that_cancels_a_measured_integrator_is_unstable():
    assert "hidden mode" in cr.margins(s / (s + 1) * swept(IPDT, OMEGA)).reason


def test_a_discrete_loop_ends_at_its_nyquist_frequency():
    loop_gain = ct.c2d(ct.tf(2, [1, 1, 0]), 0.5)
    found = cr.margins(ct.frd(loop_gain, np.geomspace(0.01, 2 * np.pi, 100)))
    assert_same(found, cr.margins(loop_gain), 3e-3, 0.05)


def test_a_discrete_controller_on_a_continuous_sweep_has_the_margins_of_the_held_plant():
    plant, controller = ct.tf(1, np.poly([-1, -5, -10]) / 50), ct.tf([7.7, -6.3], [1, -1], 0.2)
    found = cr.margins(cr.pid_loop(ct.frd(plant, OMEGA[OMEGA < 15]), controller))
    assert not found.stable
    assert_same(found, cr.margins(controller * ct.c2d(plant, 0.2)), 3e-3, 0.1)


@pytest.mark.parametrize("gain", [2, 10])
def test_the_roots_of_an_inner_loop_are_poles_of_the_outer(gain):
    inner, outer = cr.PID(gain, 4), 0.05 / s
    found = cr.margins(outer * cr.feedback(inner * swept(LAG, OMEGA)))
    assert found.stable == cr.margins(outer * cr.feedback(inner * LAG)).stable == (gain == 2)


@pytest.mark.parametrize("end", [10, 10.3, 11, 12.5])
def test_a_sweep_that_ends_at_an_antiresonance_may_miss_the_resonance(end):
    loop_gain = 1.5 * delay(0.15) * mode(10, 0.01) / (s * mode(14, 0.01))
    assert not cr.margins(loop_gain).stable
    with pytest.raises(cr.Refusal, match="nears a resonance"):
        cr.margins(swept(loop_gain, np.geomspace(0.01, end, 300), 0.002))


@pytest.mark.parametrize("end", [18, 19, 20, 22])
def test_one_point_after_a_dip_is_enough_to_refuse(end):
    loop_gain = 0.8 * delay(0.074) * mode(18, 0.01) / (s * mode(31, 0.01))
    with pytest.raises(cr.Refusal):
        cr.margins(swept(loop_gain, np.geomspace(0.02, end, 61)))


def test_a_sum_of_paths_through_one_plant_has_its_poles_once():
    plant = delay(0.1) / (s - 1)
    data = cr.MeasuredResponse(plant(1j * OMEGA), OMEGA, unstable_poles=1)
    found = cr.margins(3 * data + data * (0.9 / s))
    assert_same(found, cr.margins((3 + 0.9 / s) * plant), 2e-3, 0.05)


def test_the_loop_gain_follows_from_a_measured_closed_loop():
    closed = cr.MeasuredResponse(cr.feedback(IPDT)(1j * OMEGA), OMEGA)
    assert_same(cr.margins(closed / (1 - closed)), cr.margins(IPDT), 2e-3, 0.05)


def test_a_discrete_controller_given_as_data_is_said_to_lack_its_hold():
    omega = OMEGA[OMEGA < 15]
    data = cr.MeasuredResponse(LAG(1j * omega), omega) * ct.frd(
        ct.tf([2, -1.9], [1, -1], 0.2), omega
    )
    assert [(each.code, each.severity) for each in data.warnings] == [("hold", "caution")]


def test_hum_and_its_harmonics_are_left_out():
    data = swept(IPDT, np.geomspace(1e-3, 10, 81), 0.005)
    data.frdata[0, 0, [14, 20, 24]] *= 2
    assert_same(cr.margins(data), cr.margins(IPDT), 0.03, 1)


def test_a_loop_around_data_has_the_channels_and_margins_of_the_model():
    pid = cr.PID(2, 4, 0.3, 0.03, b=0.5, c=0)
    loop, exact = cr.pid_loop(swept(LAG, OMEGA), pid), cr.pid_loop(LAG, pid)
    for key in itertools.product("yue", "rdn"):
        np.testing.assert_allclose(loop[key].frdata[0, 0], exact[key](1j * OMEGA), rtol=1e-9)
    assert_same(cr.margins(loop), cr.margins(exact), 2e-3, 0.05)
    for skew in -1, 0, 1:
        expected = cr.disk_margins(exact, skew).disk_margin
        assert cr.disk_margins(loop, skew).disk_margin == pytest.approx(expected, 2e-3)
    assert cr.is_stable(loop) and cr.is_stable(loop["y", "d"])


def test_closed_data_have_a_verdict_but_no_margins():
    data = swept(IPDT, OMEGA)
    assert cr.is_stable(cr.feedback(3 * data)) and not cr.is_stable(cr.feedback(3.3 * data))
    assert math.isnan(cr.disk_margins(3.3 * data).disk_margin)
    for function, argument in (cr.margins, cr.feedback(data)), (cr.is_stable, data):
        with pytest.raises(cr.Refusal) as refusal:
            function(argument)
        assert refusal.value.code == "not-applicable"


def test_bad_arguments():
    with pytest.raises(ValueError, match="for measured data"):
        cr.margins(IPDT, unstable_poles=1)
    with pytest.raises(ValueError, match="unstable_poles"):
        cr.margins(swept(IPDT, OMEGA), unstable_poles=-1)
    with pytest.raises(cr.Refusal, match="one channel"):
        cr.margins(ct.frd(np.ones((2, 2, 200)), OMEGA))
    with pytest.raises(cr.Refusal, match="at most"):
        cr.margins(ct.frd(np.ones(1_000_001), np.arange(1.0, 1_000_002)))


def test_a_model_prints_in_decibels_and_hertz_on_request():
    found = cr.margins(2000 * math.pi * delay(1e-4) / s)
    assert found.summary() == str(found)
    assert "8.0 dB (2.5)" in found.summary(hz=True) and "1000 Hz" in found.summary(hz=True)
