"""Figures of measured responses, against the formula that made the simulated data."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure

import ctrlrules as cr

PLANT, PID = cr.fopdt(2, 4, 1), cr.PID(1, ti=4)  # the loop gain is 0.5 exp(-s) / s
OMEGA = np.geomspace(0.01, 20, 200)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def swept(system, omega=OMEGA):
    return ct.frd(system(1j * omega), omega)


def labels(lines):
    return [line.get_label() for line in lines]


def test_the_bode_figure_draws_the_measured_range_and_marks_the_margins():
    lines = cr.bode_plot([swept(PID * PLANT), PID * PLANT], dB=True, Hz=True)
    hertz, decibels = lines["magnitude"][0].get_data()
    omega = 2 * np.pi * hertz
    assert omega[[0, -1]] == pytest.approx(OMEGA[[0, -1]])
    assert decibels == pytest.approx(20 * np.log10(0.5 / omega), abs=0.01)
    assert lines["phase"][0].get_ydata() == pytest.approx(-90 - np.degrees(omega), abs=0.2)
    marked = [2 * np.pi * line.get_xdata()[0] for line in lines["margins"]]
    assert marked == pytest.approx([np.pi / 2, 0.5] * 2, rel=1e-3)
    assert lines["points"][0].get_xdata() == pytest.approx(OMEGA / (2 * np.pi))


def test_the_nyquist_and_nichols_figures_of_a_measured_loop():
    loop = cr.pid_loop(swept(PLANT), PID)
    x, y = cr.nyquist_plot(loop)["curves"][0].get_data()
    omega = 0.5 / np.hypot(x, y)
    assert x + 1j * y == pytest.approx(0.5 * np.exp(-1j * omega) / (1j * omega), rel=0.01)
    lines = cr.nichols_plot(loop, grid=False)
    phase, decibels = lines["curves"][0].get_data()
    assert phase == pytest.approx(-90 - np.degrees(0.5 / 10 ** (decibels / 20)), rel=1e-3)
    assert lines["margins"][0].get_ydata()[0] == pytest.approx(-20 * np.log10(np.pi), abs=0.01)


@pytest.mark.parametrize("is_design", [False, True])
def test_the_gang_of_four(is_design):
    lines = cr.gangof4_plot((cr.assess if is_design else cr.pid_loop)(swept(PLANT), PID))
    omega = lines["S"][0].get_xdata()
    p, c = PLANT(1j * omega), PID(1j * omega)
    for name, above in {"T": p * c, "PS": p, "CS": c, "S": 1}.items():
        assert lines[name][0].get_ydata() == pytest.approx(abs(above / (1 + p * c)), rel=3e-3)
    assert omega[[0, -1]] == pytest.approx(OMEGA[[0, -1]])


def test_unstable_poles_change_the_verdict():
    model = cr.parse("3exp(-0.1s)/(s-1)")
    data, axes = swept(model, np.geomspace(0.01, 60, 150)), Figure().subplots(2)
    assert "GM" not in labels(cr.bode_plot(data, ax=axes)["magnitude"])[0]
    lines = cr.bode_plot([data, model], ax=axes, label=["", ""], unstable_poles=1)
    assert len(set(labels(lines["magnitude"]))) == 1
    omega, phase = lines["phase"][0].get_data()
    assert phase == pytest.approx(np.degrees(np.arctan(omega) - 0.1 * omega) - 180, abs=0.2)
    with pytest.raises(ValueError, match="unstable_poles"):
        cr.bode_plot(model, unstable_poles=1)


@pytest.mark.parametrize("omega", [OMEGA[:60], OMEGA[:150:20]], ids=["short", "sparse"])
def test_data_without_a_verdict_are_still_drawn(omega):
    lines = cr.bode_plot(swept(PID * PLANT, omega), ax=Figure().subplots(2))
    assert labels(lines["magnitude"]) == ["no verdict"] and not lines["margins"]
    assert lines["points"][0].get_ydata() == pytest.approx(0.5 / omega)


def test_what_data_cannot_show_is_an_error():
    with pytest.raises(ValueError, match="none of the frequencies"):
        cr.bode_plot(swept(PLANT), omega_limits=(100, 1000))
    with pytest.raises(TypeError, match="needs a model"):
        cr.response_plot(cr.pid_loop(swept(PLANT), PID))
