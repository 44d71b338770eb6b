"""Limits clamp the output, in each target's own units, and leave the gains alone."""

import math

import pytest

import ctrlrules as cr
from ctrlrules.export import read_settings

PID, SCALES = cr.PID(2, 10), (0.1, (0, 200), (4, 20), "s")
LIMITS = 8, 16  # 25 to 75 % of the span
SIEMENS = {"Config.OutputLowerLimit": 25, "Config.OutputUpperLimit": 75}
GENERIC = {"form": "parallel", "controller_time_unit": "s"}


@pytest.mark.parametrize(
    ("target", "options", "clamp", "instruction"),
    [
        ("logix-pid-dependent", {}, {"MINO": 25, "MAXO": 75}, ""),
        ("arduino-pid", {}, {"SetOutputLimits": (63.75, 191.25)}, "from 8 to 16"),
        ("simple-pid", {}, {"output_limits": LIMITS}, ""),
        ("ros-control-toolbox", {}, {"u_clamp_min": 8, "u_clamp_max": 16}, ""),
        ("wpilib", {}, {"setIntegratorRange": LIMITS}, "yourself: from 8 to 16"),
        ("esphome", {}, {"min_integral": 0.25, "max_integral": 0.75}, "0.25 to 0.75 of full"),
        ("logix-pide-dependent", {}, {}, "from 25 to 75 % of output"),
        ("siemens-pid-compact", {}, SIEMENS, ""),
        ("marlin", {}, {}, "from 63.75 to 191.25 counts"),
        ("klipper", {}, {}, "from 0.25 to 0.75 of full power"),
        ("matlab-pid", {}, {}, "from 8 to 16 output units"),
        ("simulink-2dof-parallel", {}, {}, "from 8 to 16 output units"),
        ("generic", GENERIC | {"scaling": "percent"}, {}, "from 25 to 75 % of output"),
        ("generic", GENERIC | {"scaling": "model"}, {}, "from 8 to 16 output units"),
    ],
)
def test_limits_change_only_the_clamp(target, options, clamp, instruction):
    whole = cr.export(PID, target, *SCALES, **options)
    out = cr.export(PID, target, *SCALES, limits=LIMITS, **options)
    assert out.settings == whole.settings | clamp
    assert (out.controller.kp, out.controller.ki) == pytest.approx((2, 0.2))
    assert instruction in " ".join(out.instructions)
    assert not any("limit the" in each for each in whole.instructions)


@pytest.mark.parametrize("target", ["marlin", "klipper"])
def test_a_lower_limit_that_a_heater_cannot_keep_is_a_warning(target):
    def warned(limits):
        return " ".join(cr.export(PID, target, *SCALES, limits=limits).warnings)

    assert "NO LOWER LIMIT" in warned(LIMITS) and "NO LOWER LIMIT" not in warned((4, 16))


def test_a_cooler_in_esphome_has_negative_limits():
    out = cr.export(cr.PID(-2, 10), "esphome", *SCALES, limits=(4, 16))
    assert (out.settings["min_integral"], out.settings["max_integral"]) == (-0.75, 0)


def test_an_open_end_is_that_of_the_span_or_stays_open():
    def settings(target, span):
        return cr.export(PID, target, 1, None, span, "s", limits=(8, None)).settings

    assert settings("simple-pid", (4, 20))["output_limits"] == (8, 20)
    assert settings("simple-pid", None)["output_limits"] == (8, None)
    assert settings("ros-control-toolbox", None)["u_clamp_max"] == math.inf
    with pytest.raises(ValueError, match="needs output_span"):
        settings("wpilib", None)


@pytest.mark.parametrize("target", ["arduino-pid", "c"])
@pytest.mark.parametrize("limits", [(0, 16), (8, 21), (20, None)])
def test_limits_outside_the_span_are_refused(target, limits):
    with pytest.raises(ValueError, match="must lie within output_span"):
        cr.export(PID, target, *SCALES, limits=limits)


def test_a_clamped_arduino_is_read_back_with_the_input_at_its_limits():
    out = cr.export(PID, "arduino-pid", *SCALES, limits=LIMITS)
    back = read_settings("arduino-pid", out.settings, output_span=LIMITS, time_unit="s")
    assert back.pid.kc == pytest.approx(2) and "input from 8 to 16" in back.remarks[0]


def test_the_bias_of_a_two_way_output_is_stated():
    out = cr.export(cr.PID(4), "arduino-pid", 0.1, None, (-100, 300), "s")
    assert any("zero at 25 % of the output" in each for each in out.instructions)
