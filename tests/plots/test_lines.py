"""Every line of every figure equals its formula, and lies on the panel that names it."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import ctrlrules as cr
from tests.support import example_design, example_fit

# P = 2 exp(-s)/s under C = 0.25, which has closed forms in time and for its roots.
INTEGRATOR = cr.pid_loop(cr.ipdt(2, 1), cr.PID(0.25))
LAG = cr.pid_loop(cr.fopdt(2, 4, 1), cr.PID(1, 3, 0.5, filter_time=0.1))


def plant_and_controller(omega):
    """Of LAG."""
    s = 1j * omega
    return 2 * np.exp(-s) / (4 * s + 1), 1 + 1 / (3 * s) + 0.5 * s / (0.1 * s + 1)


def step_of_integrator_loop(t, loop_gain=0.5):
    """T = Σ (-1)**(n - 1) L**n, term by term."""
    terms = (-((-loop_gain * np.maximum(t - n, 0)) ** n) / math.factorial(n) for n in range(1, 60))
    return sum(terms)


def points(line):
    x, y = line.get_xydata().T
    return x + 1j * y


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def assert_is_delayed_integrator(line, gain):
    """|L| = gain/ω gives each point's frequency."""
    drawn = points(line)
    s = 1j * gain / np.abs(drawn)
    assert drawn.size > 100
    assert_allclose(drawn, gain * np.exp(-s) / s, rtol=1e-9)


def test_bode():
    lines = cr.bode_plot({"lag": LAG, "integrator": INTEGRATOR})
    (omega, magnitude), (same, phase) = (lines[k][0].get_data() for k in ("magnitude", "phase"))
    plant, controller = plant_and_controller(omega)
    assert_allclose(magnitude, np.abs(plant * controller))
    assert_allclose(phase, np.degrees(np.unwrap(np.angle(plant * controller))))
    assert (same == omega).all()
    assert_allclose(lines["magnitude"][1].get_ydata(), 0.5 / omega)
    assert lines["magnitude"][0].axes.get_ylabel() == "Magnitude"
    assert lines["phase"][0].axes.get_ylabel() == "Phase [deg]"
    assert legend(lines["phase"][0].figure)[1] == "integrator: GM 3.14, PM 61.4°, Ms 1.59"


def test_an_unstable_loop_has_no_margins_marked():
    lines = cr.bode_plot(cr.ipdt(2, 1))
    assert not lines["margins"] and legend(lines["phase"][0].figure) == ["closed loop NOT STABLE"]


def test_nyquist():
    lines = cr.nyquist_plot([INTEGRATOR, cr.ipdt(1, 1)], ms=2.5)
    assert_is_delayed_integrator(lines["curves"][0], 0.5)
    assert_is_delayed_integrator(lines["curves"][1], 1)
    assert_allclose(np.abs(points(lines["circle"][0]) + 1), 1 / 2.5)
    arrow = lines["circle"][0].axes.texts[0]
    assert np.hypot(*arrow.xy) < np.hypot(*arrow.xyann)  # toward higher frequencies


def test_gang_of_four():
    for name, (line,) in cr.gangof4_plot(LAG).items():
        omega, magnitude = line.get_data()
        plant, controller = plant_and_controller(omega)
        above = {"T": plant * controller, "PS": plant, "CS": controller, "S": 1}[name]
        assert_allclose(magnitude, np.abs(above / (1 + plant * controller)), err_msg=name)
        assert line.axes.get_ylabel() == f"|{name}|"


@pytest.mark.parametrize("count", [5, 6])
def test_poles_are_lamberts(count):
    (line,) = cr.pole_plot(INTEGRATOR, count)["poles"]
    expected = special.lambertw(-0.5, np.arange(-3, 3))
    distances = np.abs(points(line)[:, None] - expected)
    assert distances.min(axis=0).max() < 1e-9 and distances.min(axis=1).max() < 1e-9


def test_the_chain_of_a_neutral_loop():
    (line,) = cr.pole_plot(cr.feedback(0.4 * cr.delay(2)))["chains"]
    assert_allclose(line.get_xdata(), math.log(0.4) / 2)


def test_responses():
    expected = {
        "y_r": (lambda y: y, "Set-point step", "Output y"),
        "y_d": (lambda y: y / 0.25, "Load step", "Output y"),
        "u_r": (lambda y: 0.25 * (1 - y), "", "Control signal u"),
        "u_d": (lambda y: -y, "", "Control signal u"),
    }
    lines = cr.response_plot(INTEGRATOR, final_time=9)
    for name, (of_y, title, label) in expected.items():
        (line,) = lines[name]
        t, drawn = (values[1:] for values in line.get_data())  # the first point is before the step
        assert_allclose(drawn, of_y(step_of_integrator_loop(t)), atol=1e-9, err_msg=name)
        assert (line.axes.get_title(), line.axes.get_ylabel(), t[-1]) == (title, label, 9)
    for source in "rd":
        columns = (lines[f"{name}_{source}"][0].axes.get_subplotspec().colspan for name in "yu")
        assert len(set(columns)) == 1


def test_an_unstable_response_is_named():
    lines = cr.response_plot({"calm": INTEGRATOR, "wild": cr.ipdt(2, 1)})
    assert legend(lines["y_r"][0].figure) == ["calm", "wild NOT STABLE"]


def test_simulation():
    lines = {name: line for name, (line,) in cr.simulate(INTEGRATOR, 9, r=2).plot().items()}
    y = 2 * step_of_integrator_loop(lines["y"].get_xdata())
    for name, values in {"r": 2, "y": y, "u": 0.25 * (2 - y)}.items():
        assert_allclose(lines[name].get_ydata(), values, atol=1e-9, err_msg=name)
        assert lines[name].axes.get_ylabel() == ("Control signal" if name == "u" else "Output")


def test_fit():
    t = np.arange(200.0)
    u, clean = 3.0 + (t >= 20), 5 + 2 * -np.expm1(-np.maximum(t - 26.5, 0) / 30)
    y = clean + np.random.default_rng(0).normal(0, 0.01, t.size)
    y[100] = 40
    lines = {name: line for name, (line,) in cr.fit((t, u, y), "fopdt").plot().items()}
    kept = t != 100
    assert_allclose(lines["model"].get_xydata(), np.c_[t, clean], atol=0.005)
    assert_allclose(lines["data"].get_xydata(), np.c_[t, y][kept])
    assert_allclose(lines["input"].get_xydata(), np.c_[t, u])
    assert_allclose(lines["residual"].get_xydata(), np.c_[t, y - clean][kept], atol=0.005)
    assert list(lines["outliers"].get_xdata()) == [100]
    labels = [lines[name].axes.get_ylabel() for name in ("data", "model", "input", "residual")]
    assert labels == ["Output", "Output", "Input", "Residual"]


def test_relay():
    """Behind a delay of 1, an integrator's output is a triangle of period 4."""
    lines = cr.relay_test(cr.ipdt(2, 1), amplitude=3).plot()
    (t, y), (_, u) = (lines[name][0].get_data() for name in ("output", "input"))
    assert_allclose(
        y, np.where(t < 1, 0, 12 / np.pi * np.arcsin(-np.cos(np.pi * t / 2))), atol=1e-6
    )
    moving = np.abs(y) > 1e-6
    assert_allclose(u[moving], -3 * np.sign(y[moving]))


@pytest.mark.parametrize("sign", [1, -1])
def test_stabilizing_region(sign):
    """For exp(-s)/s the loop oscillates at kp = ω sin ω and ki = ω² cos ω."""

    def assert_on_boundary(kp, ki):
        omega = np.sqrt((kp**2 + np.sqrt(kp**4 + 4 * ki**2)) / 2)
        assert_allclose(sign * kp, omega * np.sin(omega), atol=1e-8)
        assert_allclose(sign * ki, omega**2 * np.cos(omega), atol=1e-8)

    plant = cr.ipdt(sign, 1)
    design = cr.tune(plant, "simc", "pi")
    artists = cr.stabilizing_region(plant).plot(ms=(1.5, 2), mark=[design, cr.PID(sign, 4)])
    assert_on_boundary(*artists["boundary"][0].get_data())
    kp, ki = artists["region"][0].get_paths()[0].vertices.T
    assert_on_boundary(kp[ki != 0], ki[ki != 0])
    assert (sign * kp).max() == pytest.approx(np.pi / 2, rel=0.01)
    for level, path in zip((1.5, 2), artists["contours"].get_paths(), strict=True):
        kp, ki = path.vertices[np.abs(path.vertices[:, 1]).argmax()]
        ms = cr.margins(cr.PID.from_parallel(kp, ki) * plant).ms
        assert ms == pytest.approx(level, rel=0.01)
    assert_allclose(
        [points(mark)[0] / sign for mark in artists["marks"]], [0.5 + 0.0625j, 1 + 0.25j]
    )
    assert [mark.get_label() for mark in artists["marks"]] == ["simc", "controller"]


def test_tradeoff():
    """With no overshoot the load IAE is 1/ki, and it is never less."""
    curve = cr.tradeoff(cr.fopdt(1, 1, 1), "pi", [1.2, 1.3])
    lines = curve.plot()
    ms, iae = lines["optimum"][0].get_data()
    assert_allclose(ms, [1.2, 1.3], rtol=1e-4)
    assert_allclose(iae, [1 / design.controller.ki for design in curve.designs], rtol=0.03)
    by_rule = {line.get_label(): points(line)[0] for line in lines["rules"]}
    # SIMC leaves the loop 0.5 exp(-s)/s, whose load response undershoots by little.
    assert by_rule["simc"].real == pytest.approx(1.59049, rel=1e-5)
    assert 2 < by_rule["simc"].imag < 2.1


def test_overview():
    """Haalman's rule cancels the lag, and leaves a delayed integrator."""
    table = cr.compare(cr.fopdt(2, 0.5, 1), ["haalman", "simc"], ms=None)
    figure = table.plot(rules=["haalman"])
    by_title = {ax.get_title(): ax for ax in figure.axes}
    assert_is_delayed_integrator(by_title["Nyquist curve"].lines[0], 2 / 3)
    t, y = by_title["Set-point step"].lines[0].get_data()
    assert_allclose(y, step_of_integrator_loop(t, 2 / 3), atol=1e-8)
    assert legend(figure) == ["haalman (PI, Ms 1.92)"]

    figure = table.plot(rules=["simc", "haalman"])
    for ax in figure.axes:
        assert [line.get_color() for line in ax.lines[:2]] == [
            handle.get_color() for handle in figure.legends[0].legend_handles
        ]
    assert [text.split()[0] for text in legend(figure)] == ["simc", "haalman"]
    assert_is_delayed_integrator(figure.axes[2].lines[1], 2 / 3)


def test_the_spread_over_the_plausible_plants():
    found, design = example_fit(), example_design()
    axes = design.plot().axes
    banded = [ax for ax in axes if ax.collections]
    assert len(banded) == 4
    for ax in banded:  # each band ends where its own panel's response does
        t, band = ax.collections[0].get_paths()[0].vertices.T
        assert_allclose(band[t == t.max()], ax.lines[0].get_ydata()[-1], atol=0.03)
    (ax,) = (ax for ax in axes if ax.get_title() == "Nyquist curve")
    faint = [line for line in ax.lines if line.get_alpha()]
    peaks = [1 / np.abs(1 + points(line)).min() for line in faint]
    exact = [cr.margins(design.loop_with(plant)).ms for plant in found.plants(None)[1:]]
    assert_allclose(sorted(peaks), sorted(exact), rtol=1e-3)
    assert all(points(line)[0].imag < 0 for line in faint)  # integral action lags


@pytest.mark.parametrize("power", [1, -1])
def test_the_phase_of_a_negative_sum_of_delays_starts_as_a_lag(power):
    omega = np.geomspace(0.01, 300, 6)
    (line,) = cr.bode_plot(cr.parse(f"(exp(-2s) - 3)^({power})/(s+1)"), omega)["phase"]
    expected = -np.pi + power * np.angle(1 - np.exp(-2j * omega) / 3) - np.arctan(omega)
    assert_allclose(line.get_ydata(), np.degrees(expected))


def test_bode_in_python_controls_units():
    lines = cr.bode_plot(
        INTEGRATOR, omega_limits=(0.1, 10), omega_num=3, dB=True, Hz=True, deg=False
    )
    omega = np.array([0.1, 1, 10])
    assert_allclose(
        lines["magnitude"][0].get_data(), [omega / 2 / np.pi, 20 * np.log10(0.5 / omega)]
    )
    assert_allclose(lines["phase"][0].get_ydata(), -np.pi / 2 - omega)


def test_nichols():
    lines = cr.nichols_plot(INTEGRATOR)
    phase, size = lines["curves"][0].get_data()
    assert_allclose(phase, -90 - np.degrees(0.5 / 10 ** (size / 20)))
    gain, lag = (line.get_xydata() for line in lines["margins"])
    assert_allclose(gain, [[-180, -20 * np.log10(np.pi)], [-180, 0]])
    assert_allclose(lag, [[-180, 0], [-90 - np.degrees(0.5), 0]])
    for line in lines["contours"]:
        value = 10 ** (line.get_ydata() / 20) * np.exp(1j * np.radians(line.get_xdata()))
        level = 20 * np.log10(np.abs(value / (1 + value)))
        assert_allclose(level, round(level[0]), atol=1e-9)


def test_a_moving_average_is_drawn_with_its_zeros():
    average = cr.parse("(1 - exp(-s))/s")
    omega, size = cr.bode_plot(average)["magnitude"][0].get_data()
    assert_allclose(size, np.abs(2 * np.sin(omega / 2) / omega), atol=1e-12)
    assert omega[-1] > 4 * np.pi
    for plot in (cr.nyquist_plot, cr.nichols_plot):
        assert len(plot(average)["curves"][0].get_xdata()) > 100


CUBIC = cr.parse("5/(s(s+1)(s+2))")


def test_a_loop_that_python_control_closed_is_not_called_unstable():
    closed = cr.feedback(CUBIC).pade()
    assert "NOT STABLE" not in cr.bode_plot(closed)["magnitude"][0].get_label()
    assert "NOT STABLE" in cr.bode_plot(10 / (1 + cr.s) ** 3)["magnitude"][0].get_label()


@pytest.mark.parametrize(
    "closed",
    [
        cr.feedback(cr.ipdt(1.2, 1)),
        LAG["y", "r"],
        CUBIC / (1 + CUBIC),
        cr.minreal(cr.feedback(CUBIC)),
    ],
)
def test_a_closed_loop_is_not_closed_again(closed):
    lines = cr.bode_plot(closed, label="T")
    assert not lines["margins"]
    assert lines["magnitude"][0].get_label() == "T"
    unstable = cr.bode_plot(cr.feedback(cr.ipdt(2, 1)), label="T")["magnitude"][0]
    assert unstable.get_label() == "T: NOT STABLE"
    assert any("2 roots" in text.get_text() for ax in unstable.figure.axes for text in ax.texts)


@pytest.mark.parametrize("outer", [1, -1])
@pytest.mark.parametrize("inner", [1, -1])
@pytest.mark.parametrize("power", [1, -1, 2])
def test_the_phase_starts_at_a_lag_of_half_a_turn_only_for_a_negative_gain(outer, inner, power):
    system = outer * (inner * (2 * cr.delay(1) - 1 - cr.s)) ** power / (cr.s + 1) ** 3
    (phase,) = cr.bode_plot(system, [1e-6, 1.0], display_margins=False)["phase"]
    assert phase.get_ydata()[0] == pytest.approx(0 if system.dcgain() > 0 else -180, abs=0.01)
    turned = np.exp(1j * np.radians(phase.get_ydata()[1]))
    assert turned == pytest.approx(system(1j) / abs(system(1j)))
