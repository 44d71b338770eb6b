"""What is asked for, what is refused, and that nothing is guessed."""

import math
import re

import pytest

import ctrlrules as cr
from ctrlrules.export import read_settings
from tests.export.equations import EQUATIONS

PLANT, PID = cr.fopdt(1.5, 12, 3), cr.PID(1.5, 12, 1.5, 0.3, c=0)
SCALES = {"pv_span": (0, 200), "output_span": (0, 100), "time_unit": "s"}
GENERIC = {"form": "ideal", "controller_time_unit": "s", "scaling": "percent"}
NAMES = [*SCALES, *GENERIC, "proportional", "integral", "action", "sample_time"]


def asked(call, *arguments, **keywords):
    try:
        call(*arguments, **keywords)
    except ValueError as error:
        return {name for name in NAMES if re.search(rf"(needs|;) {name} \(", str(error))} or error
    return set()


@pytest.mark.parametrize("target", EQUATIONS)
def test_one_error_asks_for_all_that_is_needed_and_no_more(target):
    needed = set() if target.startswith(("matlab", "simulink")) else {"time_unit"}
    if needed and target not in ("simple-pid", "ros-control-toolbox"):
        needed |= {"output_span", "pv_span"} if target.startswith("logix") else {"output_span"}
    assert asked(cr.export, PID, target, 0.1) == needed
    assert not asked(cr.export, PID, target, 0.1, **{name: SCALES[name] for name in needed})


def test_what_a_simpler_controller_does_not_need_is_not_asked_for():
    assert asked(cr.export, cr.PID(2), "logix-pide-dependent", 1) == {"pv_span", "output_span"}
    assert asked(cr.export, cr.PID(2), "wpilib", 1) == {"time_unit"}
    assert asked(cr.export, cr.PID(2), "generic", 1) == {"form", "scaling", "proportional"}
    everything = {*GENERIC, "proportional", "integral", "time_unit"}
    assert asked(cr.export, PID, "generic", 1) == everything
    parallel = {"form": "parallel", "controller_time_unit": "s", "time_unit": "s"}
    assert asked(cr.export, PID, "generic", 1, scaling="engineering", **parallel) == {"output_span"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pv_span": (200, 0)}, "pv_span must go from low to high.*backwards"),
        ({"output_span": (100, 0)}, "output_span must go from low to high.*backwards"),
        ({"output_span": (5, 5)}, "low to high"),
        ({"pv_span": 200}, "a pair"),
        ({"pv_span": (0, math.inf)}, "finite"),
        ({"time_unit": "m"}, "ms, s, min, h"),
        ({"sample_time": 0}, "positive"),
        ({"target": "DeltaV"}, "not offered by name.*generic"),
        ({"target": "siemens-CONT_C"}, "not offered by name.*generic"),
        ({"target": "logix-pide"}, "several targets.*pide-dependent, logix-pide-independent$"),
        ({"target": "ardiuno"}, "arduino-pid.*use generic"),
        ({"target": None}, "a name"),
        ({"form": "ideal", "name": "x"}, "form is for generic.*name is for c and python"),
        ({"target": "c", "scaling": "model"}, "scaling is for generic"),
        ({"target": "generic", **GENERIC, "form": "parallel", "integral": "time"}, "leave out"),
        ({"target": "generic", **GENERIC, "form": "isa"}, "unknown form"),
        ({"target": "marlin", "design_or_pid": cr.PID(-1, 5), "time_unit": None}, "only heats"),
        ({"target": "klipper", "design_or_pid": cr.PID(-1, 5)}, "only heats"),
        ({"design_or_pid": cr.PID.from_parallel(0, 1)}, "use logix-pid-independent"),
        ({"design_or_pid": cr.PID(0)}, "every gain"),
        ({"design_or_pid": PLANT}, "must be a ctrlrules.PID"),
        ({"plant": cr.matrix([[PLANT, PLANT]])}, "one input and one output"),
        (
            {"target": "generic", **GENERIC, "form": "series", "design_or_pid": cr.PID(1, 1, 1)}
            | {"proportional": "gain", "integral": "time"},
            "no series form",
        ),
    ],
)
def test_an_error_names_its_cause(changes, message):
    usual = {"design_or_pid": PID, "target": "logix-pid-dependent", "sample_time": 0.1, **SCALES}
    with pytest.raises((ValueError, TypeError), match=message):
        cr.export(**usual | changes)


def test_a_structures_pid_is_never_exported_alone():
    compensated = cr.tune(cr.parse("exp(-s)/s"), "kadam")
    for design in (cr.smith_loop(PLANT, PID), cr.imc_loop(PLANT, 2), compensated):
        with pytest.raises(ValueError, match=r"holds only a PID.*c or python"):
            cr.export(design, "simple-pid", 0.1, **SCALES)
    several = cr.tune(cr.matrix([[PLANT, 0.2 * PLANT], [0.2 * PLANT, PLANT]]), "blt")
    with pytest.raises(ValueError, match=r"design.controllers\[0\]"):
        cr.export(several, "wpilib", 0.1)


def test_an_ipd_loop_keeps_its_weights():
    out = cr.export(cr.ipd_loop(PLANT, PID), "logix-pide-dependent", 0.1, **SCALES)
    assert (out.settings["PVEProportional"], out.settings["PVEDerivative"]) == (1, 1)


@pytest.mark.filterwarnings("ignore:unless NDF is 1")
@pytest.mark.parametrize("target", [*EQUATIONS, "generic"])
def test_a_setting_that_is_left_out_is_asked_for_or_changes_nothing(target):
    options = GENERIC if target == "generic" else {}
    style = {"proportional": "band", "integral": "repeats"} if options else {}
    pid = cr.PID(1.5 if target in ("marlin", "klipper") else -1.5, 12, 1.5, 0.3, b=0, c=0.7)
    out = cr.export(pid, target, 0.1, **SCALES, **options, **style)
    if shows_no_action := target in ("esphome", "wpilib", "ros-control-toolbox"):
        assert asked(cr.from_settings, target, out.settings, 0.1, **SCALES) == {"action"}
    known = {**SCALES, **options, **style, "action": out.action if shows_no_action else None}
    for key in out.settings:
        rest = {name: value for name, value in out.settings.items() if name != key}
        try:
            assert repr(cr.from_settings(target, rest, 0.1, **known)) == repr(out.controller)
        except ValueError as error:
            assert ("needs action" if key == "error" else f"needs the setting {key} ") in str(error)
    with pytest.raises(ValueError, match="has no setting 'Kx'; it has"):
        cr.from_settings(target, {**out.settings, "Kx": 1}, 0.1, **known)


LOGIX = {"KP": 4, "KI": 2, "KD": 0, "CA": 0}
PARALLEL = {"Kp": 1, "Ki": 1, "Kd": 1, "Tf": 0.04, "Ts": 0.1, "IFormula": "ForwardEuler"}
SIMPLE = {"Kp": 1, "Ki": 1, "Kd": 0, "proportional_on_measurement": False}
ROS = {"p": 1, "i": 1, "d": 0}
IDEAL = {"gain": 1, "derivative_time": 0, "b": 1, "error": "SP-PV"}


@pytest.mark.parametrize(
    ("target", "settings", "changes", "message"),
    [
        ("logix-pid-dependent", LOGIX | {"PE": 0}, {}, "use the target logix-pid-independent"),
        ("logix-pid-dependent", LOGIX | {"MINS": 0, "MAXS": 9}, {}, "contradicts pv_span"),
        ("logix-pid-dependent", LOGIX | {"MINS": 9, "MAXS": 0}, {}, "MINS to MAXS must go from"),
        ("logix-pid-dependent", LOGIX | {"UPD": 2}, {}, "UPD makes the sample time 2"),
        ("logix-pid-dependent", LOGIX | {"KP": -4}, {}, "no negative KP"),
        ("logix-pid-dependent", LOGIX | {"KP": "4"}, {}, "KP must be a real number"),
        ("logix-pid-dependent", LOGIX | {"KP": 0}, {}, "every gain zero"),
        ("logix-pid-dependent", LOGIX | {"CA": "no"}, {}, "CA must be 0 or 1"),
        ("logix-pid-dependent", LOGIX | {".kp": 3}, {}, "given twice"),
        ("logix-pid-dependent", LOGIX, {"action": "cooling"}, "for heating, which contradicts"),
        ("logix-pid-dependent", LOGIX, {"action": "reverse"}, "opposite senses"),
        ("logix-pid-dependent", {"KP": 4, "Ti": 2}, {}, "no setting 'Ti'.*needs the setting"),
        ("logix-pid-dependent", [4, 2], {}, "a mapping"),
        ("matlab-pid", PARALLEL | {"DFormula": "ForwardEuler"}, {}, "not stable"),
        ("simple-pid", SIMPLE | {"output_limits": [0, 1]}, {}, "are not output_span"),
        ("simple-pid", SIMPLE | {"sample_time": 1}, {}, "skips each call"),
        ("marlin", {"gcode": "M301 P1 I2"}, {}, "must be like"),
        ("marlin", {"gcode": "M301 P1 I2 D3e-2"}, {}, "must be like"),
        ("marlin", {"gcode": "M301 P1 I2 D3 P4"}, {}, "must be like"),
        ("marlin", {"gcode": "M3010 P1 I2 D3"}, {}, "must be like"),
        ("marlin", "echo: M301 P1 I2 D3\necho: M304 P4 I5 D6", {}, "2 lines of gains"),
        ("ros-control-toolbox", ROS | {"i_clamp_min": 4}, {"action": "heating"}, "discards all"),
        ("marlin", {"gcode": "M301 P1 I2 D3", "P": 2}, {}, "P is 2, but gcode has 1"),
        ("marlin", {"gcode": "M301 P1 I2 D3"}, {"sample_time": 2}, "board's period"),
        ("marlin", {"gcode": "M301 P1 I2 D3"}, {"sample_time": None}, "needs sample_time"),
        ("generic", IDEAL | {"integral_time": 0}, GENERIC, "write inf"),
        ("generic", IDEAL | {"repeats": 1, "band": 3}, GENERIC, "both gain and band"),
        ("generic", IDEAL | {"repeats": 1}, {}, "needs form.*scaling.*controller_time_unit"),
        ("c", {}, {}, "no settings to read"),
    ],
)
def test_settings_in_doubt_are_refused(target, settings, changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        cr.from_settings(target, settings, **{"sample_time": 0.1, **SCALES, **changes})


def test_settings_that_no_export_makes():
    window = {"Kp": 100, "Ki": 5, "Kd": 0, "POn": "p_on_m", "ControllerDirection": "REVERSE"}
    window["SetOutputLimits"] = [0, 5000]
    with pytest.warns(UserWarning, match="from 0 to 5000"):
        found = cr.from_settings("arduino-pid", window, **SCALES)
    assert (found.kc, found.ti, found.b) == pytest.approx((-2, 20, 0))
    rebuilt = {"gcode": "M301 E0 P25.5 I1 D51", "PID_K1": 0.8}
    found = cr.from_settings("marlin", rebuilt, 0.16, **SCALES)
    assert (found.kc, found.ti, found.td, found.filter_time) == pytest.approx((10, 25.5, 2, 0.64))
    stalls = read_settings("wpilib", {"kp": 1, "ki": 1, "kd": 0}, **SCALES, action="heating")
    assert "within -1 to 1" in stalls.remarks[0]


@pytest.mark.parametrize(
    "line",
    [
        "echo:  M301 P22.20 I1.08 D114.00",
        "echo:M304 P22.2 I1.08 D114",
        "Recv: echo:  M301 E0 P22.2 I1.08 D114 C100.00 L20",
        "echo:; Hotend PID:\necho:  M301 P22.2 I1.08 D114 ; was P9\r\necho:  M413 S1\nok",
        "m304p22.2i1.08d114",
    ],
)
def test_marlins_line_is_read_as_it_prints_it(line):
    pid = cr.from_settings("marlin", line, 0.16, output_span=(0, 255), time_unit="s")
    assert (pid.kp, pid.ki, pid.kd) == pytest.approx((22.2, 1.08, 114))


@pytest.mark.parametrize(
    ("target", "switch", "is_smoothed"),
    [
        ("logix-pid-dependent", {"NDF": 1}, False),
        ("logix-pid-dependent", {"NDF": 0}, True),
        ("logix-pid-dependent", {"NDF": None}, True),
        ("logix-pide-dependent", {}, False),
        ("logix-pide-dependent", {"DSmoothing": 1}, True),
    ],
)
def test_a_smoothed_derivative_in_logix_is_a_doubt(target, switch, is_smoothed, recwarn):
    cr.from_settings(target, {**cr.export(PID, target, 0.1, **SCALES).settings, **switch}, **SCALES)
    assert len(recwarn) == is_smoothed


@pytest.mark.parametrize(
    ("target", "words"),
    [
        ("siemens-pid-compact", ["InputUpperLimit to the PV span, from 0 to 200", "LoadBackUp"]),
        ("arduino-pid", ["direction to the constructor", "SetTunings", "SetMode(AUTOMATIC)"]),
        ("esphome", ["output_averaging_samples at 1"]),
        ("marlin", ["M304"]),
        ("ros-control-toolbox", ["Humble", "i_clamp_min 0.0 and i_clamp_max 100.0"]),
    ],
)
def test_what_else_a_target_needs_is_said(target, words):
    text = " ".join(cr.export(PID, target, 0.1, **SCALES).instructions)
    assert [word for word in words if word not in text] == []


@pytest.mark.parametrize(
    ("limits", "action", "remark"),
    [
        ({}, "heating", "set min_integral to 0"),
        ({}, "cooling", "set max_integral to 0"),
        ({"min_integral": 0, "max_integral": 0.5}, "heating", "max_integral keeps"),
        ({"min_integral": -1, "max_integral": -0.2}, "cooling", "max_integral keeps"),
    ],
)
def test_esphomes_integral_limits_are_judged(limits, action, remark):
    settings = {"kp": 1, "ki": 1, "kd": 0, **limits}
    (found,) = read_settings("esphome", settings, **SCALES, action=action).remarks
    assert remark in found


@pytest.mark.parametrize(("formula", "samples"), [("ForwardEuler", 1), ("Trapezoidal", 0.5)])
def test_matlabs_other_formulas_are_backward_euler_with_other_gains(formula, samples):
    settings = {"Kp": 1.5, "Ki": 0.2, "Kd": 2, "Tf": 0.9, "Ts": 0.5}
    running = read_settings("matlab-pid", settings | {"IFormula": formula, "DFormula": formula})
    same = cr.PID.from_parallel(1.5 - 0.2 * 0.5 * samples, 0.2, 2, 0.9 - 0.5 * samples)
    assert running.margins(PLANT).ms == pytest.approx(cr.sampled_margins(PLANT, same, 0.5).ms, 1e-4)
