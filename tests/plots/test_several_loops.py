"""The lines in the figures of several loops."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ctrlrules as cr
from benchmarks.multiloop import dense_loop
from tests.multivariable import wood_berry

LOOP = cr.pid_loop(wood_berry(), [cr.PID(0.375, ti=8.29), cr.PID(-0.075, ti=23.6)])


def test_each_panel_of_the_grid_holds_its_own_response():
    unstable = cr.pid_loop(wood_berry(), [cr.PID(2, ti=3), cr.PID(-0.3, ti=9)])
    lines = cr.response_plot({"calm": LOOP, "wild": unstable})
    assert len(lines) == 16
    for key in ("y1_r2", "u2_d1"):
        calm, wild = lines[key]
        times, first = np.unique(calm.get_xdata(), return_index=True)
        expected = cr.step_response(LOOP[tuple(key.split("_"))], times).outputs
        assert_allclose(calm.get_ydata()[first], expected, atol=1e-9)
        assert (calm.get_label(), wild.get_label()) == ("calm", "wild NOT STABLE")


def test_the_singular_values_of_a_loop_peak_at_its_ms_and_mt():
    lines = cr.singular_values_plot(LOOP, output_scales=[1, 3])
    found = cr.loop_margins(LOOP, output_scales=[1, 3])
    for name, mark, peak in zip("ST", lines["peaks"], (found.ms, found.mt), strict=True):
        assert mark.get_ydata()[0] == pytest.approx(peak, rel=1e-7)
        assert lines[name][0].get_ydata().max() == pytest.approx(peak, rel=1e-3)


def test_the_singular_values_of_a_plant_start_at_those_of_its_gains():
    lines = cr.singular_values_plot(wood_berry(), [1e-9, 1])["system"]
    expected = np.linalg.svd([[12.8, -18.9], [6.6, -19.4]], compute_uv=False)
    assert_allclose([line.get_ydata()[0] for line in lines], expected)


def test_one_loop_of_a_plant_too_large_for_a_formula():
    gain = cr.pid_loop(*dense_loop(6)).break_at("u1")
    lines = cr.bode_plot(gain)
    omega, phase = lines["phase"][0].get_data()
    expected = cr.frequency_response(gain, omega).complex
    assert_allclose(lines["magnitude"][0].get_ydata(), np.abs(expected), rtol=1e-9)
    assert_allclose(phase, np.degrees(np.unwrap(np.angle(expected))), rtol=1e-9)
    points = cr.nyquist_plot(gain)["curves"][0].get_xydata() @ [1, 1j]
    assert 1 / np.abs(1 + points).min() == pytest.approx(cr.margins(gain).ms, rel=1e-3)


def test_a_simulation_draws_outputs_above_and_control_signals_below():
    lines = cr.simulate(LOOP, 50, r=[1, 0]).plot()
    assert sorted(lines) == ["r1", "r2", "u1", "u2", "y1", "y2"]
    assert lines["y2"][0].axes is lines["r1"][0].axes is not lines["u1"][0].axes


def test_a_figure_of_one_loop_says_how_to_pick_one():
    with pytest.raises(ValueError, match="break_at"):
        cr.bode_plot(LOOP)
