"""The settings against worked numbers and each target's own equation, and the way back."""

import itertools
import json
import math

import numpy as np
import pytest

import ctrlrules as cr
from tests.export.equations import EQUATIONS, discrete_pid, integral, plant_input, slope
from tests.support import shared

SECONDS = {"ms": 1e-3, "s": 1, "min": 60, "h": 3600}
HEATERS = ("marlin", "klipper")


def assert_settings(found, expected):
    assert list(found) == list(expected)
    for key, value in expected.items():
        is_number = isinstance(value, float | list)
        assert found[key] == (pytest.approx(value, rel=1e-9) if is_number else value), key


@pytest.mark.parametrize("target", EQUATIONS)
def test_the_worked_conversions(target):
    worked = json.loads(shared("reference/controllers.json").read_text("utf-8"))
    assert list(worked["targets"]) == list(EQUATIONS)
    design, expected = worked["design"], worked["targets"][target]
    pid = cr.PID(*(design[name] for name in ("kc", "ti", "td", "tf", "b", "c")))
    spans = design["pv_span_degC"], design["output_percent"]
    out = cr.export(pid, target, design["sample_time"], *spans, design["time_unit"])
    if target.startswith("logix-pid-"):  # the worked numbers leave open what their notes confirm
        expected["settings"]["NDF"] = 1
        expected["unconfirmed"] = [each for each in expected["unconfirmed"] if "NDF" not in each]
    assert_settings(dict(sorted(out.settings.items())), dict(sorted(expected["settings"].items())))
    assert set(out.units) == set(out.settings)
    assert len(out.unconfirmed) >= len(expected["unconfirmed"])
    assert bool(out.differences) <= bool(expected["differs_from_design"])
    assert out.differences or not expected["differs_from_design"]


# A chiller in minutes: 1.2 mA less for each degree, on a valve of 4 to 20 mA, which is 7.5 % a
# degree. On a scale of -20 to 60 degrees that is 6 % for each % of span. In seconds, ti is 480, td
# is 30, the filter is 6, and the sample time is 1.2.
CHILLER = cr.PID(-1.2, ti=8, td=0.5, filter_time=0.1, c=0)
PID_REST = {"CA": 1, "DOE": 0, "NDF": 1, "UPD": 1.2, "MINS": -20, "MAXS": 60}
PID_REST |= {"MINO": 0, "MAXO": 100}
PIDE_REST = {"ControlAction": 1, "PVEProportional": 0, "PVEDerivative": 1}
PIDE_REST |= {"PVEUMin": -20, "PVEUMax": 60}
SIEMENS = {"Gain": 7.5, "Ti": 480, "Td": 30, "TdFiltRatio": 0.2, "PWeighting": 1, "DWeighting": 0}
MATLAB = {"Ts": 0.02, "IFormula": "BackwardEuler", "DFormula": "BackwardEuler"}
FOR_THE_CHILLER = {
    "logix-pid-dependent": {"PE": 1, "KP": 6, "KI": 8, "KD": 0.5, **PID_REST},
    "logix-pid-independent": {"PE": 0, "KP": 6, "KI": 0.0125, "KD": 180, **PID_REST},
    "logix-pide-dependent": {"DependIndepend": 1, "PGain": 6, "IGain": 8, "DGain": 0.5} | PIDE_REST,
    "logix-pide-independent": {"DependIndepend": 0, "PGain": 6, "IGain": 0.75, "DGain": 3}
    | PIDE_REST,
    "siemens-pid-compact": {f"Retain.CtrlParams.{key}": value for key, value in SIEMENS.items()}
    | {"Retain.CtrlParams.Cycle": 1.2, "Config.InvertControl": True},
    "arduino-pid": {"Kp": 19.125, "Ki": 0.03984375, "Kd": 573.75, "POn": "P_ON_E"}
    | {"ControllerDirection": "REVERSE", "SetSampleTime": 1200, "SetOutputLimits": (0, 255)},
    "simple-pid": {"Kp": -1.2, "Ki": -0.0025, "Kd": -36, "sample_time": None, "dt": 1.2}
    | {"output_limits": (4, 20), "proportional_on_measurement": False}
    | {"differential_on_measurement": True},
    # These two only heat, so they get the same loop with the other sign.
    "marlin": {"P": 19.125, "I": 0.03984375, "D": 573.75}
    | {"gcode": "M301 P19.125 I0.03984375 D573.75"},
    "klipper": {"pid_Kp": 19.125, "pid_Ki": 0.03984375, "pid_Kd": 573.75, "smooth_time": 7.2},
    "esphome": {"kp": 0.075, "ki": 0.00015625, "kd": 2.25, "derivative_averaging_samples": 11}
    | {"min_integral": -1, "max_integral": 0},
    "wpilib": {"kp": 1.2, "ki": 0.0025, "kd": 36, "period": 1.2, "setIntegratorRange": (4, 20)},
    "ros-control-toolbox": {"p": 1.2, "i": 0.0025, "d": 36, "u_clamp_min": 4, "u_clamp_max": 20}
    | {"antiwindup_strategy": "back_calculation", "tracking_time_constant": 120},
    "matlab-pid": {"Kp": -1.2, "Ki": -0.15, "Kd": -0.6, "Tf": 0.1, **MATLAB},
    "matlab-pidstd": {"Kp": -1.2, "Ti": 8, "Td": 0.5, "N": 5, **MATLAB},
    "matlab-pid2": {"Kp": -1.2, "Ki": -0.15, "Kd": -0.6, "Tf": 0.1, "b": 1, "c": 0, **MATLAB},
    "simulink-2dof-parallel": {"P": -1.2, "I": -0.15, "D": -0.6, "N": 10, "b": 1, "c": 0},
}


@pytest.mark.parametrize("target", EQUATIONS)
def test_a_cooling_loop_in_minutes(target):
    pid = cr.PID(1.2, 8, 0.5, 0.1, c=0) if target in HEATERS else CHILLER
    out = cr.export(pid, target, 0.02, (-20, 60), (4, 20), "min")
    assert_settings(out.settings, FOR_THE_CHILLER[target])
    assert out.action == ("heating" if target in HEATERS else "cooling")
    assert f"{out.action}: the error " in str(out) and out.error in str(out)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("ideal s percent gain time", {"gain": 6, "integral_time": 480, "derivative_time": 30}),
        ("ideal min percent band repeats", {"band": 50 / 3, "repeats": 0.125}),
        ("ideal h engineering band time", {"band": 40 / 3, "integral_time": 2 / 15}),
        ("ideal ms engineering gain time", {"gain": 7.5, "filter_time": 6000}),
        ("ideal s model gain repeats", {"gain": 1.2, "repeats": 1 / 480}),
        ("parallel s percent", {"kp": 6, "ki": 0.0125, "kd": 180, "filter_time": 6}),
        # The zeros are the roots of x² - 8.1 x + 4.8, and the integral gain is 0.75 a minute.
        (
            "series min percent gain time",
            {"gain": 0.75 * (8.1 + 46.41**0.5) / 2, "derivative_time": (8.1 - 46.41**0.5) / 2},
        ),
    ],
)
def test_the_cooling_loop_for_a_generic_controller(options, expected):
    names = "form", "controller_time_unit", "scaling", "proportional", "integral"
    chosen = dict(zip(names, options.split(), strict=False))
    out = cr.export(CHILLER, "generic", 0.02, (-20, 60), (4, 20), "min", **chosen)
    assert {key: out.settings[key] for key in expected} == pytest.approx(expected, rel=1e-9)
    assert out.settings["error"] == "PV - SP"


def random_case(rng, terms, sign):
    """A PID with these terms, and its loop's sample time, spans and time unit."""
    unit = str(rng.choice(list(SECONDS)))
    h = int(rng.integers(20, 240)) / 1000 / SECONDS[unit]
    kp = sign * 10 ** rng.uniform(-2, 2)
    gains = kp, kp / (h * rng.uniform(100, 900)), kp * h * rng.uniform(4, 15)
    kp, ki, kd = (gain if term in terms else 0 for gain, term in zip(gains, "PID", strict=True))
    b, c = rng.choice([0, 0.3, 0.6, 1, 1.2], 2)
    lag, output_filter = h * rng.choice([0, 0.4, 2.7], 2)
    pid = cr.PID.from_parallel(kp, ki, kd, lag, b, c, output_filter)
    spans = [(low, low + 10 ** rng.uniform(0, 3)) for low in rng.uniform(-50, 50, 2)]
    return pid, (h, *spans, unit)


def cases(target, seed):
    rng = np.random.default_rng(seed)
    needs_gain = target.endswith(("-dependent", "compact", "pidstd", "ideal", "series"))
    for terms in ["P", "PI", "PD", "PID", "PID", "PID"] + ([] if needs_gain else ["I"]):
        for sign in (1, 1) if target in HEATERS else (1, -1):
            yield rng, *random_case(rng, terms, sign)


def parameters(pid):
    return pid.kp, pid.ki, pid.kd, pid.filter_time, pid.b, pid.c, pid.output_filter


def assert_same(found, expected):
    np.testing.assert_allclose(found, expected, atol=1e-9 * np.abs(expected).max(), rtol=0)


@pytest.mark.parametrize("target", EQUATIONS)
def test_the_makers_equation_runs_the_controller_that_is_reported(target):
    for rng, pid, (h, pv_span, output_span, unit) in cases(target, list(EQUATIONS).index(target)):
        out = cr.export(pid, target, h, pv_span, output_span, unit)
        runs, (r, y) = out.controller, rng.normal(size=(2, 40))
        expected = discrete_pid(runs, h, r, y)
        if target == "ros-control-toolbox":  # each error reaches the integral a sample later
            expected -= runs.ki * h * (r - y)
        if target == "esphome":  # a mean of N differences is one difference over N samples
            count = out.settings["derivative_averaging_samples"]
            assert runs.filter_time == pytest.approx((count - 1) * h / 2)
            change = y - np.pad(y, (count, 0))[: y.size]
            expected += runs.kd * (slope(y, h, runs.filter_time) - change / (count * h))
        assert_same(plant_input(out, r, y, output_span, SECONDS[unit]), expected)

        if not pid.output_filter:
            assert parameters(runs)[:3] == pytest.approx(parameters(pid)[:3], rel=1e-12)
        if not np.allclose(discrete_pid(pid, h, r, y), expected, rtol=1e-6, atol=0):
            assert out.differences, "a departure from the design went unsaid"
        back = cr.from_settings(
            target, out.settings, h, pv_span, output_span, unit, action=out.action
        )
        assert parameters(back) == pytest.approx(parameters(runs), rel=1e-12)


def generic_equation(s, form, scaling, e, h, pv_width, output_width):
    """On the error alone, with the period in the controller's unit."""
    e = e * {"SP - PV": 1, "PV - SP": -1}[s["error"]]
    e, lag = 100 * e / pv_width if scaling == "percent" else e, s["filter_time"]
    if form == "parallel":
        u = s["kp"] * e + s["ki"] * integral(e, h) + s["kd"] * slope(e, h, lag)
    else:
        reset = s["repeats"] if "repeats" in s else 1 / s["integral_time"]
        if form == "series":
            e = e + (s["derivative_time"] - lag) * slope(e, h, lag)
        u = e + reset * integral(e, h)
        if form == "ideal":
            u += s["derivative_time"] * slope(e, h, lag)
        if "band" in s:
            return u / s["band"] * output_width
        u *= s["gain"]
    return u if scaling == "model" else u * output_width / 100


@pytest.mark.parametrize("form", ["ideal", "series", "parallel"])
@pytest.mark.parametrize("scaling", ["percent", "engineering", "model"])
def test_the_generic_equations_and_the_way_back(form, scaling):
    styles = itertools.cycle(itertools.product(SECONDS, ("gain", "band"), ("time", "repeats")))
    for rng, pid, (h, pv_span, output_span, unit) in cases(form, len(form + scaling)):
        own_unit, proportional, reset = next(itertools.islice(styles, 2, None))
        options = {"form": form, "scaling": scaling, "controller_time_unit": own_unit}
        style = {} if form == "parallel" else {"proportional": proportional, "integral": reset}
        pid = cr.PID.from_parallel(*parameters(pid)[:6])
        out = cr.export(pid, "generic", h, pv_span, output_span, unit, **options, **style)
        r, y = rng.normal(size=(2, 40))
        period, widths = h * SECONDS[unit] / SECONDS[own_unit], np.ptp([pv_span, output_span], 1)
        found = generic_equation(out.settings, form, scaling, -y, period, *widths)
        assert_same(found, discrete_pid(pid, h, 0 * r, y))
        back = cr.from_settings(
            "generic", out.settings, None, pv_span, output_span, unit, **options
        )
        assert_same(discrete_pid(back, h, r, y), discrete_pid(pid, h, r, y))
        assert not out.differences


@pytest.mark.parametrize("target", ["siemens-pid-compact", "matlab-pid2", "klipper"])
def test_an_output_filter_moves_to_the_derivative_exactly(target):
    pid, (r, y) = cr.PID.from_series(2, 40, 8, 0.1), np.random.default_rng(0).normal(size=(2, 50))
    r *= target != "klipper"  # its D is on PV alone
    out = cr.export(pid, target, 0.3, None, (0, 100), "s")
    assert_same(plant_input(out, r, y, (0, 100), 1), discrete_pid(pid, 0.3, r, y))


def test_series_gains_come_back_as_they_were_made():
    options = {"form": "series", "scaling": "model", "proportional": "gain", "integral": "time"}
    pid = cr.PID.from_series(2, 40, 8, 0.1)
    out = cr.export(pid, "generic", 1, time_unit="s", controller_time_unit="s", **options)
    assert list(out.settings.values())[:6] == pytest.approx([2, 40, 8, 0.8, 1, 1])


@pytest.mark.parametrize("target", EQUATIONS)
@pytest.mark.parametrize("gains", [(2, 0.1, -1), (-2, 0.1, 0)])
def test_gains_of_opposite_signs_are_kept_or_refused(target, gains):
    pid, (r, y) = cr.PID.from_parallel(*gains), np.random.default_rng(1).normal(size=(2, 9))
    if target in ("simple-pid", "matlab-pid", "matlab-pid2", "ros-control-toolbox") or (
        target.startswith("simulink")
    ):
        out = cr.export(pid, target, 0.1, (0, 1), (0, 1), "s")
        assert parameters(out.controller)[:3] == pytest.approx(gains)
        if target != "ros-control-toolbox":
            assert_same(plant_input(out, r, y, (0, 1), 1), discrete_pid(out.controller, 0.1, r, y))
    else:
        with pytest.raises(ValueError, match="opposite signs"):
            cr.export(pid, target, 0.1, (0, 1), (0, 1), "s")


def test_no_integral_as_each_target_spells_it():
    def out(target):
        return cr.export(cr.PID(2, td=3), target, 0.1, (0, 50), (0, 100), "s")

    assert out("siemens-pid-compact").settings["Retain.CtrlParams.Ti"] == 0
    assert out("matlab-pidstd").settings["Ti"] == out("matlab-pidstd").settings["N"] == math.inf
    for block, key in (("pid", "KI"), ("pide", "IGain")):
        dependent, independent = (out(f"logix-{block}-{f}") for f in ("dependent", "independent"))
        assert dependent.settings[key] == independent.settings[key] == 0
        assert f"{key} = 0 turns the integral off" in dependent.unconfirmed[0]
        assert not any("integral off" in note for note in independent.notes)


def test_printed_values_have_no_exponent_and_enough_digits():
    pid = cr.PID(1 / 3, 7e6, 3e7)
    out = cr.export(pid, "marlin", 0.1, None, (0, 255), "s")
    assert out.settings["gcode"] == "M301 P0.333333 I0.000000047619 D10000000"
    assert " 0.000000047619 " in str(out)
    scale = str(cr.export(pid, "logix-pid-dependent", 1, (101325.25, 101400), (0, 1), "s"))
    assert " 101325.25 " in scale
