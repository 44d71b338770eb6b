"""A target is one entry of the catalogue, and what it warns of has a code."""

import pytest

import ctrlrules as cr
from ctrlrules.app.work import Form, Workbench
from ctrlrules.cli import main
from ctrlrules.export import Running, read_settings
from ctrlrules.export._target import Sheet, Target, sign_of
from ctrlrules.export.targets import TARGETS
from ctrlrules.export.targets._gains import GainSettings, gain_units

GAINS = GainSettings(("kP", "kI", "kD"), gain_units("counts"), full_scale=1000)
SCALES = {"output_span": (0, 100), "time_unit": "s"}


def write(pid, setup):
    return Sheet(GAINS.write(pid, setup, sign_of(pid)), action="the wiring")


def read(given, setup):
    return Running(cr.PID.from_parallel(*GAINS.read(given, setup, setup.action())), setup.step())


def test_one_entry_serves_the_library_the_command_line_and_the_page(monkeypatch, capsys):
    monkeypatch.setitem(TARGETS, "toy", Target("toy", "a toy", write, read))
    out = cr.export(cr.PID(-2, 8), "toy", 0.1, **SCALES)
    assert dict(out.settings) == {"kP": 20, "kI": 2.5, "kD": 0}
    back = cr.from_settings("toy", out.settings, 0.1, action="cooling", **SCALES)
    assert (back.kc, back.ti) == (-2, 8)

    plant = "exp(-s)/(4s+1)"
    flags = ["--output-span", "0,100", "--time-unit", "s", "--controller-sample-time", "0.1"]
    assert main(["tune", plant, "--rule", "simc", "--export", "toy", *flags]) == 0
    assert "Settings for a toy" in capsys.readouterr().out
    settings = ["--settings", "kP=20,kI=2.5,kD=0", "--action", "heating"]
    assert main(["analyze", plant, "--target", "toy", *settings, *flags]) == 0
    assert "PID(kc=2, ti=8)" in capsys.readouterr().out

    texts = {"output_low": "0", "output_high": "100", "time_unit": "s", "sample_time": "0.1"}
    page = Workbench().answer(Form({"plant": plant, "target": "toy", **texts}))
    assert list(page.export.settings) == ["kP", "kI", "kD"]


@pytest.mark.parametrize(
    ("target", "pid", "limits", "code"),
    [
        ("marlin", cr.PID(1, 100), None, "limit-cycle"),
        ("klipper", cr.PID(1, 100), (20, 100), "no-lower-limit"),
        ("simple-pid", cr.PID(1, 100, b=0), None, "stall"),
        ("esphome", cr.PID(1, 1e6), None, "offset"),
        ("simulink-2dof-parallel", cr.PID(1, 100, 1, 0.01), None, "unstable-filter"),
    ],
)
def test_the_cautions_of_the_targets(target, pid, limits, code):
    out = cr.export(pid, target, 0.16, limits=limits, **SCALES)
    found = [(each.code, each.severity) for each in out.warnings if isinstance(each, cr.Finding)]
    assert (code, "caution") in found


def test_settings_that_freeze_the_integral_at_a_limit_are_unsafe():
    settings = {"p": 1, "i": 0.1, "d": 0, "u_clamp_min": 4, "u_clamp_max": 20}
    settings["antiwindup_strategy"] = "conditional_integration"
    found = read_settings("ros-control-toolbox", settings, 0.1, time_unit="s", action="heating")
    assert [(each.code, each.severity) for each in found.hazards] == [("stall", "unsafe")]
