"""The margins and the remarks are those of what will really run."""

import json
import pickle
import re

import numpy as np
import pytest
import simple_pid
from scipy import optimize

import ctrlrules as cr
from tests.export.equations import EQUATIONS, plant_input
from tests.support import example_fit

PLANT, PID = cr.fopdt(1.5, 12, 3), cr.PID(1.5, 12, 1.5, 0.3, b=0.6, c=0)
SCALES = (0, 200), (0, 100), "s"


def said(out):
    return " ".join(str(out).split())


def lagged(gain, tau, samples, h, controller, count):
    """The output of a first-order plant whose delay is a whole number of samples."""
    pole, y, moves = np.exp(-h / tau), [0.0], [0.0] * samples
    for k in range(count - 1):
        moves.append(controller(y[-1]))
        y.append(pole * y[-1] + gain * (1 - pole) * moves[k])
    return np.array(y)


def real_simple_pid(out, set_point):
    settings = dict(out.settings)
    dt = settings.pop("dt")
    controller = simple_pid.PID(**settings, setpoint=0)
    controller(0.0, dt=dt)  # a sample at rest
    controller.setpoint = set_point
    return lambda y: controller(y, dt=dt)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("b", "c"), [(0.6, 0), (0, 0), (1, 1)])
def test_simple_pid_closes_the_loop_as_predicted(sign, b, c):
    """The model is in minutes, and simple-pid in seconds."""
    plant, pid = cr.fopdt(sign * 1.5, 12, 3), cr.PID(sign * 1.5, 12, 1.5, 0.3, b, c)
    out = cr.export(cr.pid_loop(plant, pid), "simple-pid", 0.25, None, (-500, 500), "min")
    y = lagged(sign * 1.5, 720, 12, 15, real_simple_pid(out, 1), 300)
    predicted = cr.simulate_sampled(plant, out.controller, 0.25 * np.arange(300), 0.25).y
    np.testing.assert_allclose(y, predicted, atol=1e-10)


@pytest.mark.parametrize("sign", [1, -1])
def test_simple_pid_goes_unstable_at_the_gain_margin(sign):
    plant, pid = cr.fopdt(sign * 1.5, 12, 3), cr.PID(sign * 1.5, 12, 1.5, 0.6, c=0)
    out = cr.export(pid, "simple-pid", 0.25, time_unit="min", plant=plant)

    def growth(factor):
        gain = sign * 1.5 * out.margins.gain_margin * factor
        error = np.abs(1 - lagged(gain, 720, 12, 15, real_simple_pid(out, 1), 4000))
        return error[-500:].max() / error[1500:2000].max()

    assert growth(0.998) < 1 < growth(1.002)
    assert out.margins.gain_margin > 1.05 * cr.sampled_margins(plant, pid, 0.25).gain_margin


def test_simple_pid_with_p_on_the_measurement_stalls_where_the_warning_says():
    """The output settles at r/1.5, and the integral must hold 1.5 r more: 100 for r = 46.2."""
    out = cr.export(cr.PID(1.5, 12, b=0), "simple-pid", 0.25, *SCALES, plant=PLANT)
    assert "NEVER REACH" in out.warnings[0]
    for set_point, reached in ((45, 45), (60, 600 / 13)):
        y = lagged(1.5, 12, 12, 0.25, real_simple_pid(out, set_point), 2000)
        assert y[-1] == pytest.approx(reached)
    near = cr.export(cr.PID(1.5, 12, b=0.1), "simple-pid", 0.25, *SCALES)
    assert not near.settings["proportional_on_measurement"]


# Klipper's hold is not the same at each sample, so it has no one impulse response.
@pytest.mark.parametrize("target", [target for target in EQUATIONS if target != "klipper"])
def test_margins_and_noise_match_the_impulse_response_of_the_makers_equation(target):
    out = cr.export(PID, target, 0.2, *SCALES, plant=PLANT)
    impulse = np.eye(1, 1200)[0]
    moves = np.diff(plant_input(out, 0 * impulse, -impulse, (0, 100), 1), prepend=0)
    pole = np.exp(-0.2 / 12)

    def loop(angle):
        back = np.exp(-1j * angle)
        held = 1.5 * (1 - pole) * back**16 / (1 - pole * back)
        return np.polyval(moves[::-1], back) / (1 - back) * held

    angles = np.geomspace(1e-3, np.pi, 4000)
    assert out.margins.ms == pytest.approx(1 / np.abs(1 + loop(angles)).min(), rel=1e-4)
    crossover = optimize.brentq(lambda angle: loop(angle).imag, 0.05, 0.2)
    assert out.margins.gain_margin == pytest.approx(-1 / loop(crossover).real, rel=1e-4)
    if noise := re.search(r"noise gain goes from (\S+) to (\S+)", said(out)):
        without_integral = np.cumsum(moves) - moves.sum()
        without_integral[0] += moves.sum() * (target == "ros-control-toolbox")
        assert float(noise[2]) == pytest.approx(np.linalg.norm(without_integral), abs=0.05)
        # kp + kd/(tf + h) at once, and then -1.8 * 0.6^k
        assert float(noise[1]) == pytest.approx(np.hypot(6, 1.8 / 0.8), abs=0.005)


def test_a_lost_weight_comes_with_its_overshoot():
    def overshoot(b):
        return 100 * (cr.simulate_sampled(PLANT, cr.PID(1.6, 6, b=b), 80, 0.1).y.max() - 1)

    out = cr.export(cr.PID(1.6, 6, b=0.6), "arduino-pid", 0.1, *SCALES, plant=PLANT)
    found = re.search(r"b = 0.6 becomes 1.* (\d+) % to (\d+) % \(with P_ON_M: (\d+) %", said(out))
    expected = [overshoot(b) for b in (0.6, 1, 0)]
    assert list(map(float, found.groups())) == pytest.approx(expected, abs=1)


# Its filter keeps the loop gain under 1 at the resonance.
RESONANT, FILTERED = cr.parse("exp(-s)/((4s+1)(0.01s^2+0.004s+1))"), cr.PID(1, 4, 1, 1.5)


def test_a_target_that_makes_the_loop_unstable_says_so_first():
    loop = cr.pid_loop(RESONANT, FILTERED)
    assert cr.export(loop, "siemens-pid-compact", 0.01, *SCALES).margins.stable
    with pytest.warns(UserWarning, match="UNSTABLE"):
        out = cr.export(loop, "logix-pid-dependent", 0.01, *SCALES)
    assert not cr.is_stable(cr.pid_loop(RESONANT, cr.PID(1, 4, 1)))
    assert not out.margins.stable and "UNSTABLE" in repr(out)
    assert str(out).startswith("WARNING: UNSTABLE") and "cannot hold the design" in out.notes[0]
    options = {"form": "parallel", "scaling": "model", "controller_time_unit": "s"}
    with pytest.warns(UserWarning, match="DO NOT USE"):
        generic = cr.export(loop, "generic", 0.01, time_unit="s", **options)
    assert str(generic).startswith("WARNING: DO NOT USE these settings without a derivative filter")


@pytest.mark.parametrize("target", ["matlab-pid2", "c"])
def test_slow_sampling_is_blamed_on_the_sample_time(target):
    loop = cr.pid_loop(PLANT, cr.PID(1.2, 12))
    assert re.match("FRAGILE.*sample faster", cr.export(loop, target, 6).warnings[0])
    with pytest.warns(UserWarning, match="UNSTABLE.*sample faster"):
        assert "DO NOT USE" in str(cr.export(loop, target, 60))


def test_margins_that_cannot_be_checked_are_not_passed_over():
    for plant in (None, cr.feedback(PLANT)):
        out = cr.export(PID, "matlab-pid2", 1, plant=plant)
        assert out.margins is None and str(out).startswith("WARNING: the margins were NOT checked")


def test_the_designs_own_warnings_are_kept():
    design = cr.tune(PLANT, "cohen-coon")
    for target in ("siemens-pid-compact", "python"):
        out = cr.export(design, target, 0.1, *SCALES)
        assert design.warnings and set(design.warnings) <= set(out.notes)
        assert design.warnings[0] in said(out)


def test_a_sample_time_that_the_target_cannot_keep():
    out = cr.export(PID, "arduino-pid", 0.0026, *SCALES, plant=PLANT)
    assert out.settings["SetSampleTime"] == 3 and "2.6 ms is rounded to 3 ms" in said(out)
    assert out.sample_time == out.margins.sample_time == pytest.approx(0.003)
    assert "32767" in cr.export(PID, "arduino-pid", 40, *SCALES).unconfirmed[0]
    with pytest.raises(ValueError, match="whole milliseconds"):
        cr.export(PID, "arduino-pid", 0.0004, *SCALES)
    board = cr.export(PID, "marlin", 2, *SCALES, plant=PLANT)
    assert board.sample_time == 0.164 and board.controller.filter_time == pytest.approx(19 * 0.164)
    for period, is_known in ((0.16384, True), (0.08, True), (0.01, True), (0.13, False)):
        out = cr.export(PID, "marlin", period, *SCALES)
        assert out.sample_time == period and ("on AVR" in said(out)) != is_known


@pytest.fixture(scope="module")
def fit():
    return example_fit("fopdt")


def test_a_log_gives_the_time_unit_and_its_hold_counts_once(fit):
    design = cr.tune(fit, "amigo", filter_ratio=0.1)
    out = cr.export(design, "siemens-pid-compact", 2, output_span=(0, 100))
    assert out.margins.ms == pytest.approx(cr.sampled_margins(fit.plant, design.controller, 2).ms)
    assert out.margins.ms == pytest.approx(cr.export(design, "c", 2).margins.ms)
    worst = float(re.search(r"Ms up to (\S+) on a model that the test", said(out))[1])
    assert out.margins.ms < worst < out.margins.ms + 0.1  # the test pins this plant down
    with pytest.raises(ValueError, match="time_unit is min, but the model is in seconds"):
        cr.export(design, "siemens-pid-compact", 2, None, (0, 100), "min")
    assert cr.export(cr.PID(1, 40), "simple-pid", 2, plant=fit).margins.stable


def test_code_takes_any_structure_with_its_own_options():
    loop = cr.smith_loop(PLANT, cr.PID(2, 12))
    out = cr.export(loop, "python", 0.5, output_span=(4, 20), name="oven", rate_limit=3)
    assert str(out) == out.code and "Smith" in out.code
    assert out.settings == {"name": "oven", "sample_time": 0.5, "limits": (4, 20), "rate_limit": 3}
    assert out.margins.ms == cr.sampled_margins(PLANT, loop, 0.5).ms
    assert cr.export(loop, "c", 0.5, None, (4, 20), limits=(5, 9)).settings["limits"] == (5, 9)


@pytest.mark.parametrize("target", ["arduino-pid", "c"])
def test_an_export_is_immutable_picklable_and_saved_with_care(target, tmp_path):
    out = cr.export(PID, target, 0.1, *SCALES, plant=PLANT)
    copy = pickle.loads(pickle.dumps(out))
    assert (str(copy), copy.settings, copy.notes) == (str(out), out.settings, out.notes)
    assert out._repr_html_().startswith("<pre>") and json.dumps(out.settings)
    with pytest.raises(TypeError, match="cannot be changed"):
        copy.settings["Kp"] = 1
    with pytest.raises(AttributeError):
        out.target = "c"
    path = tmp_path / "out.txt"
    path.write_text("mine")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        out.save(path)
    assert path.read_text() == "mine"
    out.save(path, overwrite=True)
    assert path.read_text().rstrip() == str(out).rstrip()


@pytest.mark.parametrize("target", EQUATIONS)
def test_the_text_fits_a_terminal_and_shows_every_note(target):
    out = cr.export(cr.PID(1 / 3, 70, 7, 0.7, 0.3, 0), target, 0.1, *SCALES)
    assert max(map(len, str(out).splitlines())) <= 100
    assert all(note.removeprefix("check ") in said(out) for note in out.notes)
