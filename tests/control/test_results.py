"""Responses, margins and figures: python-control's forms, with exact numbers."""

import control
import numpy as np
import pytest

import ctrlrules.control as ct
from tests.control.reference import closed_response, delayed_response, margin, with_delay
from tests.support import random_loop, seeds

pytestmark = pytest.mark.filterwarnings("error::ctrlrules.PadeWarning")
TIMES = np.linspace(0, 4, 9)


def integrator(module, gain=0.5):
    return module.tf(gain, [1, 0], name="L") * module.tf(*module.pade(1, 2))


def wired(module):
    plant = module.tf(integrator(module), inputs="u", outputs="y")
    junction = module.summing_junction(["r", "-y", "d"], "u")
    return module.interconnect([plant, junction], inputs=["r", "d"], outputs=["y", "u"])


@pytest.mark.parametrize("build", [integrator, wired])
@pytest.mark.parametrize("form", [{}, {"squeeze": True}, {"squeeze": False}, {"transpose": True}])
@pytest.mark.filterwarnings("ignore:.*(impulse|feedthrough)")
def test_time_responses_have_python_controls_shapes_and_labels(build, form):
    def responses(module):
        sys = build(module)
        inputs = np.outer(np.ones(sys.ninputs), TIMES)
        return [
            module.step_response(sys, T=TIMES, **form),
            module.step_response([sys], TIMES + 3, input=0, **form)[0],
            module.impulse_response(sys, TIMES, input=0, output=0, **form),
            module.forced_response(sys, TIMES, inputs.T if "transpose" in form else inputs, **form),
            module.input_output_response(module.ss(sys), TIMES, inputs, t_eval=[1.7, 3], **form),
        ]

    for found, expected in zip(responses(ct), responses(control), strict=True):
        for name in ("time", "inputs", "input_labels", "output_labels", "trace_labels", "issiso"):
            np.testing.assert_array_equal(getattr(found, name), getattr(expected, name), name)
        assert found.outputs.shape == expected.outputs.shape
        np.testing.assert_allclose(found.y[..., -1], expected.y[..., -1], atol=0.01)


def test_default_times_show_the_whole_transient_of_every_system_in_a_list():
    slow, late = ct.tf(1, [20, 1]), ct.tf(*ct.pade(10, 20)) * ct.tf(1, [0.1, 1])
    first, second = ct.step_response([slow, late])
    assert first.outputs[-1] > 0.98
    expected = delayed_response(ct.tf(1, [0.1, 1]), 10, second.time[::20])
    np.testing.assert_allclose(second.outputs[::20], expected, atol=1e-8)
    assert ct.step_response(late, 12, T_num=7).time.tolist() == list(range(0, 13, 2))


def test_step_info_is_python_controls_on_a_fine_exact_response():
    gain, times = ct.tf(0.9, [1, 0]), np.linspace(0, 30, 30001)
    closed = ct.feedback(integrator(ct, 0.9))
    outputs = ct.step_response(closed, times).outputs
    np.testing.assert_allclose(
        outputs[:9000:999], closed_response(gain, 1, gain, 1, times[:9000:999])
    )
    expected = control.step_info(outputs, times, final_output=1, RiseTimeLimits=(0.2, 0.8))
    found = ct.step_info(closed, RiseTimeLimits=(0.2, 0.8))
    assert list(found) == list(expected) and found == pytest.approx(expected, abs=2e-3)


def test_an_unstable_loop_has_no_step_info():
    with pytest.warns(UserWarning, match="2 roots lie in the right half-plane"):
        found = ct.step_info(ct.feedback(integrator(ct, 1.6)))
    assert np.isnan(found["Overshoot"]) and np.isinf(found["Peak"])


@pytest.mark.parametrize("seed", seeds(30, quick=10))
@pytest.mark.filterwarnings("ignore:these margins look healthy")
def test_margins_and_the_count_agree_with_a_dense_grid(seed):
    num, den, delay = random_loop(seed)
    rational = control.tf(num, den)
    loop_gain, curve = rational * ct.tf(*ct.pade(delay, 1)), with_delay(rational, delay)
    expected = margin(curve)
    if -np.inf < rational.dcgain() < 0 and den[-1]:  # the grid starts above zero
        static = -1 / rational.dcgain()
        if abs(np.log(static)) < abs(np.log(expected[0])):
            expected = (static, expected[1], 0, expected[3])
    np.testing.assert_allclose(ct.margin(loop_gain), expected, rtol=1e-8)
    omega = np.append(np.geomspace(1e-7, 1, 20_000), np.linspace(1, 300, 100_000))
    least = ct.stability_margins(loop_gain)[2]
    assert least == pytest.approx(min(np.abs(1 + curve(1j * omega)).min(), 1), rel=1e-3)
    contour = np.append(1e-7 * np.exp(0.5j * np.pi * np.linspace(0, 1, 50)), 1j * omega)
    phase = np.unwrap(np.angle(1 + curve(contour)))
    assert ct.nyquist_response(loop_gain).count == round((phase[0] - phase[-1]) / np.pi)


def test_all_crossings_of_an_integrator_with_delay():
    gains, phases, _, w_180, w_c, _ = ct.stability_margins(integrator(ct), returnall=True)
    np.testing.assert_allclose(w_180[:4], np.pi * np.array([0.5, 2.5, 4.5, 6.5]))
    np.testing.assert_allclose([gains[1], phases[0], w_c[0]], [5 * np.pi, 90 - 90 / np.pi, 0.5])
    omega, values = ct.phase_crossover_frequencies(integrator(ct))
    np.testing.assert_allclose(omega[:4], np.pi * np.array([0, 0.5, 1.5, 2.5]))
    np.testing.assert_allclose(values[1:4], [-0.5, 0.5, -0.5] / omega[1:4])


def test_healthy_margins_of_an_unstable_loop_come_with_a_warning():
    with pytest.warns(UserWarning, match="not stable: 1 root"):
        assert ct.margin(ct.tf(0.5, [1, -1]) * ct.tf(*ct.pade(0.2)))[0] == pytest.approx(2)


@pytest.mark.parametrize("skew", [0, 0.5, -0.5])
def test_disk_margins_agree_with_a_high_order(skew):
    omega = np.geomspace(0.2, 2, 30)
    model = control.tf(0.5, [1, 0]) * control.tf(*control.pade(1, 9))
    found = ct.disk_margins(integrator(ct), omega, skew)
    np.testing.assert_allclose(found, control.disk_margins(model, omega, skew), rtol=1e-8)


def test_the_phase_loses_no_turn_on_a_coarse_grid():
    omega = np.array([0.1, 10, 100, 1000])
    with pytest.warns(FutureWarning):
        _, phase, used = ct.matlab.bode(integrator(ct), omega)
    np.testing.assert_allclose([phase, used], [-np.pi / 2 - omega, omega])
    x, y = ct.nichols_plot(integrator(ct), omega[:3], grid=False).lines[0][0].get_data()
    np.testing.assert_allclose(x, -90 - np.degrees(0.5 / 10 ** (y / 20)))


def test_figures_are_of_the_exact_curve_and_show_exact_margins():
    figure = ct.bode_plot(integrator(ct), dB=True, Hz=True, display_margins=True)
    hertz, phase = figure.lines[1, 0][0].get_data()
    np.testing.assert_allclose(phase, -90 - 360 * hertz)
    assert "Gm = 9.94 dB (at 0.25 Hz), Pm = 61.35 deg (at 0.08 Hz)" in figure.axes[0, 0].get_title()
    response = ct.nyquist_response(integrator(ct))
    np.testing.assert_allclose(
        response.response, 0.5 * np.exp(-response.contour) / response.contour
    )
    assert np.abs(np.diff(response.contour)).max() <= 0.25


def test_a_figure_does_not_fail_for_want_of_margins():
    average = (1 - ct.tf(*ct.pade(1, 3))) / ct.tf("s") * (1 + 0.5 * ct.tf(*ct.pade(3, 3)))
    figure = ct.bode_plot(average, dB=False, display_margins=True)
    omega, size = figure.lines[0, 0][0].get_data()
    echo = 1 + 0.5 * np.exp(-3j * omega)
    np.testing.assert_allclose(size, np.abs(2 * np.sin(omega / 2) / omega * echo), atol=1e-12)
    assert "margins not found" in figure.axes[0, 0].get_title()


@pytest.mark.filterwarnings("error")
def test_margins_at_the_edges():
    assert ct.margin(0 * integrator(ct))[:2] == (np.inf, np.inf)
    gain, _, distance, *_ = ct.stability_margins(2 * ct.delay(1))
    assert gain == pytest.approx(0.5) and np.isnan(distance)
    assert ct.margin(ct.delay(1) * ct.tf(1, [1, 0, 1]))[3] == pytest.approx(2**0.5)


@pytest.mark.parametrize("form", [ct.tf, ct.ss])
def test_a_digital_loop_around_a_long_delay_does_not_explode(form):
    """With P = 2 exp(-s)/(5s + 1) held and C = 1, y[k + 1] = a y[k] + b (1 - y[k - 100])."""
    held = ct.c2d(form(ct.tf(2, [5, 1]) * ct.tf(*ct.pade(1, 3))), 0.01)
    a, expected = np.exp(-0.002), np.zeros(2000)
    for k in range(100, 1999):
        expected[k + 1] = a * expected[k] + 2 * (1 - a) * (1 - expected[k - 100])
    gain = ct.tf(1, 1, 0.01)
    for closed in (ct.feedback(gain * held), 1 - ct.feedback(gain, held)):
        found = ct.step_response(closed, 0.01 * np.arange(2000)).outputs
        np.testing.assert_allclose(found, expected, atol=1e-8)
        assert np.abs(ct.poles(closed)).max() < 1


def test_a_long_digital_loop_is_right_in_a_list_with_a_continuous_one():
    plant, times = ct.tf(2, [5, 1]) * ct.tf(*ct.pade(1, 3)), 0.01 * np.arange(2000)
    closed = ct.feedback(ct.tf(1, 1, 0.01), ct.c2d(plant, 0.01))
    listed = ct.step_response([plant, closed], times)[1].outputs
    np.testing.assert_allclose(listed, ct.step_response(closed, times).outputs, atol=1e-8)
    assert listed[-1] == pytest.approx(1 / 3, abs=1e-4)


@pytest.mark.parametrize("omega", [None, np.geomspace(0.1, 100, 8)])
def test_the_describing_function_finds_each_true_limit_cycle(omega):
    """10 exp(-s)/s is real and beyond -1 at π/2 and 5π/2."""
    loop_gain, clip = 10 * ct.delay(1) / ct.tf("s"), ct.saturation_nonlinearity(1)
    found = ct.describing_function_response(loop_gain, clip, np.linspace(1, 10, 20), omega)
    amplitudes, frequencies = np.transpose(sorted(found.intersections, reverse=True))
    np.testing.assert_allclose(frequencies, [np.pi / 2, 5 * np.pi / 2], rtol=1e-4)
    gains = ct.describing_function(clip, amplitudes)
    np.testing.assert_allclose(gains, frequencies / 10, rtol=1e-4)
