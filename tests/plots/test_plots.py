"""A figure must draw the exact numbers, label its axes, and fit on its page."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import ctrlrules as cr
from tests.support import example_design, example_fit

LOOPS = {
    "lag": cr.pid_loop(cr.fopdt(1, 50, 1), cr.PID(25, 8)),
    "delay": cr.pid_loop(cr.fopdt(1, 1, 20), cr.PID(0.25, 8)),
    "integrating": cr.ipd_loop(cr.ifopdt(1, 1, 3), cr.PID(0.2, 15, 1.5)),
    "unstable": cr.pid_loop(cr.tf(1, [1, -1], 0.2), cr.PID(9, 2)),
}
FIGURES = {
    cr.bode_plot: (2, 1),
    cr.nyquist_plot: (1, 1),
    cr.gangof4_plot: (2, 2),
    cr.response_plot: (2, 2),
    cr.pole_plot: (1, 1),
}


def assert_fits_its_page():
    figure = plt.gcf()
    figure.draw_without_rendering()
    drawn, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
    assert drawn.x0 >= 0 and drawn.y0 >= 0 and drawn.x1 <= width and drawn.y1 <= height
    assert all(ax.get_ylabel() for ax in figure.axes) and figure.axes[-1].get_xlabel()


@pytest.mark.parametrize("draw", FIGURES)
@pytest.mark.slow_but_every(3)
def test_several_loops_fit_one_page(draw):
    assert len(next(iter(draw(LOOPS, title="Four loops").values()))) == 4
    assert_fits_its_page()


@pytest.mark.parametrize("draw", FIGURES)
def test_given_axes_are_used(draw):
    figure, ax = plt.subplots(*FIGURES[draw])
    lines = draw(LOOPS["lag"], ax=ax)
    assert {line.figure for group in lines.values() for line in group} == {figure}
    assert plt.get_fignums() == [figure.number]


def test_bode_phase_is_right_on_a_coarse_grid():
    omega = np.geomspace(0.01, 1000, 6)
    (line,) = cr.bode_plot(cr.fopdt(1, 2, 30), omega)["phase"]
    assert line.get_ydata() == pytest.approx(-np.degrees(30 * omega + np.arctan(2 * omega)))


def test_bode_marks_the_margins():
    gain, phase = cr.bode_plot(cr.ipdt(0.5, 1))["margins"]
    assert gain.get_xydata() == pytest.approx(np.array([[np.pi / 2, 1 / np.pi], [np.pi / 2, 1]]))
    assert np.ptp(phase.get_ydata()) == pytest.approx(90 - np.degrees(0.5))


def test_the_nyquist_curve_touches_the_ms_circle():
    lines = cr.nyquist_plot(LOOPS["delay"])
    curve, circle = (np.hypot(*(lines[k][0].get_xydata() + np.array([1, 0])).T) for k in lines)
    assert np.nanmin(curve) == pytest.approx(circle[0], rel=1e-3)


def test_a_response_shows_its_true_peak():
    (line,) = cr.response_plot(LOOPS["lag"])["y_r"]
    assert line.get_ydata().max() == pytest.approx(cr.step_info(LOOPS["lag"]["y", "r"]).peak)


@pytest.mark.parametrize(
    "result",
    [
        lambda: cr.tune(cr.ipdt(1, 1), "kadam"),
        lambda: cr.compare(cr.fopdt(1, 1, 5), ["lopez", "simc", "amigo"]),
        lambda: cr.tradeoff(cr.fopdt(1, 1, 5), "pi", [1.4, 7]),
        lambda: cr.stabilizing_region(cr.fopdt(-1, 4, 1), kd=-1),
        example_fit,
        lambda: cr.relay_test(cr.fopdt(1, 4, 1), hysteresis=0.1),
        lambda: cr.simulate(LOOPS["lag"], 60, d=[(30, 1)]),
    ],
)
def test_results_draw_themselves(result):
    assert result().plot()
    assert_fits_its_page()


@pytest.mark.parametrize("structure", ["pid", "ipd", "dob", "smith", "imc"])
def test_block_diagrams(structure):
    setting = 1.0 if structure == "imc" else cr.PID(1, 4, 0.5)
    artists = getattr(cr, f"{structure}_loop")(cr.fopdt(1, 4, 1), setting).plot()
    texts = {artist.get_text() for artist in artists if hasattr(artist, "get_text")}
    assert texts >= {"Plant", "r", "d", "n", "y"}
    assert ("Model" in texts) == (structure not in ("pid", "ipd"))


def test_bode_phase_with_a_delay_inside_a_sum():
    omega = np.geomspace(0.01, 300, 6)
    (line,) = cr.bode_plot(cr.parse("(0.5 + exp(-2s))/s"), omega)["phase"]
    expected = -np.pi / 2 - 2 * omega + np.angle(1 + 0.5 * np.exp(2j * omega))
    assert line.get_ydata() == pytest.approx(np.degrees(expected))


def test_the_figure_for_a_log_shows_the_fit_and_the_spread():
    found, design = example_fit(), example_design()
    figure = design.plot()
    by_title = {ax.get_title(): ax for ax in figure.axes}
    assert by_title["The test and its fit"].lines[1].get_ydata() == pytest.approx(found.predicted)
    band = by_title["Load step"].collections[0].get_paths()[0].vertices
    peaks = [
        cr.step_response(design.loop_with(plant)["y", "d"], np.linspace(0, 100, 400)).outputs.max()
        for plant in found.plants(None)[1:]
    ]
    assert band[:, 1].max() == pytest.approx(max(peaks), rel=1e-3)
    assert max(peaks) > 1.02 * min(peaks)
