"""What decides the margins, and each stable response, lies within the frame."""

import numpy as np
import pytest

import ctrlrules as cr


def is_within(values, limits):
    return min(limits) <= np.min(values) and np.max(values) <= max(limits)


def test_the_bode_frame_holds_the_highest_phase_and_the_marks():
    lines = cr.bode_plot(cr.fopdt(2, 4, 1))
    (phase,) = lines["phase"]
    assert is_within([phase.get_ydata().max(), -180], phase.axes.get_ylim())
    assert len(lines["margins"]) == 2
    for mark in lines["margins"]:
        assert is_within(mark.get_xdata(), mark.axes.get_xlim())
        assert is_within(mark.get_ydata(), mark.axes.get_ylim())


def test_a_later_crossover_that_sets_the_gain_margin_is_shown():
    loop_gain = cr.parse("0.1 exp(-s) / (s (s^2/196 + 0.02 s/14 + 1))")
    mark = cr.bode_plot(loop_gain)["margins"][0]
    omega, size = mark.get_xydata()[0]
    s = 1j * omega
    assert 0.1 * np.exp(-s) / (s * (s**2 / 196 + 0.02 * s / 14 + 1)) == pytest.approx(-size)
    assert 13 < omega < 15  # at the resonance, and not at the first crossover near π/2
    assert is_within(mark.get_xdata(), mark.axes.get_xlim())


def test_the_nyquist_frame_takes_in_a_crossing_to_the_left():
    (curve,) = cr.nyquist_plot(cr.tf(3, [1, -1], 0.2))["curves"]
    assert is_within([-3, 1], curve.axes.get_xlim())


def test_beside_an_unstable_loop_the_stable_one_is_whole():
    plant = cr.ipdt(1, 1)
    lines = cr.response_plot([cr.pid_loop(plant, cr.PID(kc)) for kc in (0.5, 3)])
    for stable, unstable in lines.values():
        assert is_within(stable.get_ydata(), stable.axes.get_ylim())
        assert not is_within(unstable.get_ydata(), unstable.axes.get_ylim())


def test_a_kick_may_leave_the_frame_but_is_named():
    loop = cr.pid_loop(cr.fopdt(1, 4, 1), cr.PID(2, 4, 0.1, filter_time=0.002))
    (line,) = cr.response_plot(loop)["u_r"]
    assert is_within([0, 2.5], line.axes.get_ylim()) and line.axes.get_ylim()[1] < 10
    assert line.axes.texts[0].get_text() == "peak 102, off the scale"  # kc (1 + td/filter_time)


def test_a_diagram_with_no_set_point_is_drawn():
    loop = cr.interconnect({"y": (cr.fopdt(2, 1, 0), "w")}, "w", "y")
    lines = cr.simulate(loop, 5, inputs={"w": 1}).plot()
    t, y = lines["y"][0].get_data()
    assert list(lines) == ["y"] and y == pytest.approx(2 * -np.expm1(-t))


def test_outputs_with_names_of_their_own_get_a_panel_each():
    blocks = {"valve": (1, "target - upper_level"), "upper_level": (1 / cr.s, "valve")}
    loop = cr.interconnect(blocks, "target", ["upper_level", "valve"])
    lines = cr.simulate(loop, 5, inputs={"target": 1}).plot()
    assert [line.axes.get_ylabel() for (line,) in lines.values()] == ["upper_level", "valve"]
    t, valve = lines["valve"][0].get_data()
    assert valve == pytest.approx(np.exp(-t))
