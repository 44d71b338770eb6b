"""The true roots, in python-control's types. Those of s + 1 + k exp(-s) are W(-k e) - 1."""

import control
import numpy as np
import pytest
from matplotlib.backend_bases import MouseEvent
from numpy.testing import assert_allclose
from scipy import special

import ctrlrules.control as ct

pytestmark = pytest.mark.filterwarnings("error::ctrlrules.PadeWarning")


def plant(form=ct.tf):
    return form(ct.tf(1, [1, 1])) * ct.tf(*ct.pade(1, 1))


def assert_rightmost(found, gain):
    roots = special.lambertw(-gain * np.e, np.arange(-20, 21)) - 1
    assert_allclose(np.sort(found.real), np.sort(roots.real)[-found.size :], atol=1e-9)
    assert_allclose(found + 1 + gain * np.exp(-found), 0, atol=1e-8)


@pytest.mark.parametrize("form", [ct.tf, ct.ss])
def test_a_delay_outside_any_loop_adds_no_pole_and_no_zero(form):
    assert ct.poles(plant(form)).tolist() == [-1] and ct.zeros(plant(form)).size == 0


@pytest.mark.parametrize("form", [ct.tf, ct.ss])
def test_poles_damp_and_the_map_of_a_closed_loop(form, capsys):
    closed = ct.feedback(2.3 * plant(form))  # the first-order model is stable up to a gain of 3
    natural, damping, poles = ct.damp(closed)
    assert_rightmost(poles, 2.3)
    assert poles[0].real > 0 and "Damping" in capsys.readouterr().out
    assert_allclose([natural, damping], [abs(poles), -poles.real / abs(poles)])
    data = ct.pole_zero_map(closed)
    assert type(data) is control.PoleZeroData and type(ct.poles(closed)) is np.ndarray
    x, y = ct.pzmap([closed, ct.tf(1, [1, 2])]).lines[0, 0][0].get_data()
    with pytest.warns(FutureWarning):
        from_matlab = ct.matlab.pzmap(closed, plot=False)[0]
    assert_allclose([data.poles, ct.poles(closed), x + 1j * y, from_matlab], [poles] * 4)


def test_poles_of_several_closed_loops():
    found = ct.poles(ct.feedback(ct.append(ct.ss(2 * plant()), ct.ss(-9, 1, 1, 0)), np.eye(2)))
    assert_rightmost(found, 2)


@pytest.mark.parametrize("gains", [[0.1, 1, 5], [-3, -0.5], [-2, 2], 2.0])
def test_the_locus_at_given_gains(gains):
    data = ct.root_locus_map(plant(), gains)
    assert type(data) is control.PoleZeroData and data.poles.tolist() == [-1]
    with pytest.warns(FutureWarning):
        loci, used = ct.matlab.rlocus(plant(), gains)
    assert_allclose(loci, data.loci)
    for gain, row in zip(used, loci, strict=True):
        assert_rightmost(row, gain)


def test_the_locus_keeps_a_pole_that_a_zero_cancels():
    loop_gain = ct.tf([1, -2], 1) * ct.tf(1, [1, -2]) * plant()
    assert_allclose(ct.root_locus_map(loop_gain, [0.5, 1]).loci.real.max(axis=1), 2)


@pytest.mark.parametrize("draw", [ct.root_locus, lambda g, **k: ct.root_locus_map(g).plot(**k)])
def test_the_figure_and_a_click_on_it_show_true_roots(draw):
    figure = draw(plant(), initial_gain=2, grid=False)
    axes = figure.axes[0, 0]

    def marked():
        (line,) = (line for line in axes.lines if line.get_label() == "_gain_point")
        return line.get_xdata() + 1j * line.get_ydata()

    x, y = figure.lines[0, 2][0].get_data()
    s = (x + 1j * y)[np.isfinite(x)]
    gains = -(s + 1) * np.exp(s)
    assert_allclose(gains, np.abs(gains), atol=1e-7)
    assert_rightmost(marked(), 2)
    assert axes.get_xlim()[0] > -10
    root = special.lambertw(-np.e) - 1
    event = MouseEvent("button_release_event", figure.figure.canvas, 0, 0)
    event.inaxes, event.xdata, event.ydata = axes, root.real, root.imag
    figure.figure.canvas.callbacks.process(event.name, event)
    assert_rightmost(marked(), 1)


def test_a_list_may_mix_systems_with_and_without_a_delay():
    systems = [plant(), ct.tf(1, [1, 3, 0])]
    assert type(ct.root_locus_map(systems, [1])) is control.PoleZeroList
    assert ct.root_locus(systems, [1, 2]).lines.shape == (2, 3)
