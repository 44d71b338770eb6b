"""A warning or an error names the true cause."""

import re
from types import SimpleNamespace

import pytest

import ctrlrules as cr

SLOW, COOLER, RUNAWAY = cr.fopdt(1, 2, 10), cr.fopdt(-0.8, 12, 3), cr.parse("exp(-0.2s)/(s-1)")


def header(out):
    return " ".join(out.code[: out.code.index("*/")].replace("\n *", " ").split())


@pytest.mark.parametrize(
    ("loop", "name"),
    [(cr.imc_loop(SLOW, lam=0.3), "imc"), (cr.smith_loop(SLOW, cr.PID(6, 2)), "smith")],
)
def test_a_predictor_for_the_exact_delay_is_checked_with_the_delay_off(loop, name):
    out = cr.export(loop, "c", 0.1, limits=(0, 100))
    (warning,) = out.warnings
    assert warning.startswith("FRAGILE with the delay") and f'optimize(plant, "{name}")' in warning
    assert "worst Ms NOT STABLE, with the delay at 0.8 to 1.2 times" in header(out)


def test_a_calm_predictor_has_its_worst_ms_and_no_warning():
    loop = cr.imc_loop(SLOW, lam=6)
    out = cr.export(loop, "c", 0.5, limits=(0, 100))
    longest = cr.sampled_margins(cr.fopdt(1, 2, 12), loop, 0.5).ms
    assert not out.warnings and f"worst Ms {longest:.3g}, with the delay" in header(out)


def test_a_design_is_checked_over_its_own_delay_error():
    design = cr.optimize_loop(
        lambda lam: cr.imc_loop(SLOW, lam), {"lam": 9}, ms=2.3, delay_error=(0.9, 1.6)
    )
    assert design.delay_error == (0.9, 1.6)
    out = cr.export(design, "c", 0.5, limits=(0, 100))
    longest = cr.sampled_margins(cr.fopdt(1, 2, 16), design.loop, 0.5).ms
    assert re.search(rf"worst Ms {longest:.3g}, within .* \(0.9 to 1.6 times", header(out))
    assert out.warnings[0].startswith("FRAGILE within the design's error")


@pytest.mark.parametrize(
    ("controller", "plant", "target", "needs"),
    [
        (cr.PID(2, 10), COOLER, "matlab-pid", "cooling"),
        (cr.PID(2), COOLER, "c", "cooling"),
        (cr.imc_loop(cr.fopdt(0.8, 12, 3), lam=5), COOLER, "c", "cooling"),
        (cr.PID(-2, 5), RUNAWAY, "matlab-pid", "heating"),
        (cr.PID(0.5, 5), RUNAWAY, "matlab-pid", None),  # too weak, though the static gain is -1
        (cr.PID(-20, 10), COOLER, "matlab-pid", None),
    ],
)
def test_the_action_is_blamed_only_where_it_is_wrong(controller, plant, target, needs):
    with pytest.warns(UserWarning, match="UNSTABLE"):
        warning = cr.export(controller, target, 0.1, plant=plant).warnings[0]
    assert ("wrong way round" in warning) == bool(needs) != ("lower Ms" in warning)
    assert needs is None or f"needs {needs}" in warning


def test_marlin_takes_its_line_and_suggests_its_period():
    line, scales = "M301 P22.2 I1.08 D114", {"output_span": (0, 255), "time_unit": "s"}
    with pytest.raises(ValueError, match=r"needs sample_time .*0\.164 s on AVR"):
        cr.from_settings("marlin", line, **scales)
    pid = cr.from_settings("marlin", line, 0.164, **scales)
    assert (pid.kp, pid.ki, pid.kd) == pytest.approx((22.2, 1.08, 114))
    with pytest.raises(TypeError, match="mapping"):
        cr.from_settings("klipper", line, 0.3, **scales)


def test_a_diagram_goes_to_a_block_pid_by_pid_and_to_code_once_its_plant_is_named():
    blocks = {"y": [(SLOW, "u")], "u": [(cr.PID(0.2, 4), "r - y")]}
    loop = cr.interconnect(blocks, ["r"], ["y", "u"])
    for source in (loop, SimpleNamespace(loop=loop)):
        with pytest.raises(ValueError, match="export each of its PIDs"):
            cr.export(source, "wpilib", 1)
        with pytest.raises(ValueError, match="plant="):
            cr.export(source, "c", 1)


def test_arduino_limits_that_may_be_only_a_clamp_warn_when_they_are_read():
    scales = {"output_span": (0, 100), "time_unit": "s"}
    out = cr.export(cr.PID(2, 10), "arduino-pid", 0.1, limits=(20, 60), **scales)
    with pytest.warns(UserWarning, match="the gains rest on that"):
        pid = cr.from_settings("arduino-pid", out.settings, output_span=(20, 60), time_unit="s")
    assert (pid.kc, pid.ti) == pytest.approx((2, 10))
