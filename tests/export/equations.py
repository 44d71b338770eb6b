"""Each target's equation as its maker documents it, run on the settings that `export` gives.

Nothing here uses the package's conversions. A function takes the settings, the set point and the
measurement (both from rest at zero) and the period in seconds. It returns the output: as a share
of its range, or for the targets in `UNSCALED` in the user's own units.
"""

import math

import numpy as np
from scipy import signal

import ctrlrules as cr

UNSCALED = ("simple-pid", "wpilib", "ros-control-toolbox", "matlab", "simulink")


def integral(x, h):
    return h * np.cumsum(x)


def slope(x, h, lag=0.0):
    """s/(lag s + 1) by backward differences."""
    return signal.lfilter([1, -1], [lag + h, -lag], x)


def logix_pid(s, r, y, h):
    assert math.isclose(s["UPD"], h) and s["NDF"] == 1  # else the derivative is smoothed
    scale = (-100 if s["CA"] else 100) / (s["MAXS"] - s["MINS"])
    e = scale * (r - y)
    summed, change = integral(e, h), slope(e if s["DOE"] else -scale * y, h)
    if s["PE"]:
        reset = summed / (60 * s["KI"]) if s["KI"] else 0
        return s["KP"] * (e + reset + 60 * s["KD"] * change) / 100
    return (s["KP"] * e + s["KI"] * summed + s["KD"] * change) / 100


def logix_pide(s, r, y, h):
    """The velocity form, in which every time is in minutes."""
    scale = (-100 if s["ControlAction"] else 100) / (s["PVEUMax"] - s["PVEUMin"])
    e, pv, minutes = scale * (r - y), -scale * y, h / 60
    first = np.diff(pv if s["PVEProportional"] else e, prepend=0)
    second = np.diff(pv if s["PVEDerivative"] else e, 2, prepend=[0, 0])
    p, i, d = s["PGain"], s["IGain"], s["DGain"]
    if s["DependIndepend"]:
        return np.cumsum(p * (first + (e * minutes / i if i else 0) + d * second / minutes)) / 100
    return np.cumsum(p * first + i * e * minutes + d * second / minutes) / 100


def siemens(settings, w, x, h):
    s = {key.rpartition(".")[2]: value for key, value in settings.items()}
    assert math.isclose(s["Cycle"], h) and s["Gain"] >= 0
    assert 0 <= s["PWeighting"] <= 1 and 0 <= s["DWeighting"] <= 1
    total = s["PWeighting"] * w - x + (integral(w - x, h) / s["Ti"] if s["Ti"] else 0)
    total += s["Td"] * slope(s["DWeighting"] * w - x, h, s["TdFiltRatio"] * s["Td"])
    return (-1 if s["InvertControl"] else 1) * s["Gain"] * total / 100


def arduino(s, r, y, h):
    assert math.isclose(s["SetSampleTime"], 1000 * h) and min(s["Kp"], s["Ki"], s["Kd"]) >= 0
    p = {"P_ON_E": r - y, "P_ON_M": -y}[s["POn"]]
    counts = s["Kp"] * p + s["Ki"] * integral(r - y, h) - s["Kd"] * slope(y, h)
    return {"DIRECT": 1, "REVERSE": -1}[s["ControllerDirection"]] * counts / 255


def simple_pid(s, r, y, h):
    assert math.isclose(s["dt"], h)
    p = -y if s["proportional_on_measurement"] else r - y
    d = -y if s["differential_on_measurement"] else r - y
    return s["Kp"] * p + s["Ki"] * integral(r - y, h) + s["Kd"] * slope(d, h)


def marlin(s, r, y, h):
    smoothed = signal.lfilter([1 - 0.95], [1, -0.95], slope(y, h))
    return (s["P"] * (r - y) + s["I"] * integral(r - y, h) - s["D"] * smoothed) / 255


def klipper(s, r, y, h):
    window = max(s["smooth_time"], h)
    smoothed = signal.lfilter([1, -1], [window, h - window], y)
    return (s["pid_Kp"] * (r - y) + s["pid_Ki"] * integral(r - y, h) - s["pid_Kd"] * smoothed) / 255


def esphome(s, r, y, h):
    count = s["derivative_averaging_samples"]
    mean = signal.lfilter(np.ones(count) / count, 1, slope(y, h))
    output = s["kp"] * (r - y) + s["ki"] * integral(r - y, h) - s["kd"] * mean
    return output if s["max_integral"] else -output  # what cool_output gets


def wpilib(s, r, y, h):
    assert math.isclose(s["period"], h) and min(s["kp"], s["ki"], s["kd"]) >= 0
    return s["kp"] * (r - y) + s["ki"] * integral(r - y, h) + s["kd"] * slope(r - y, h)


def ros(s, r, y, h):
    e = r - y
    return s["p"] * e + s["i"] * (integral(e, h) - h * e) + s["d"] * slope(e, h)


def matlab_pid(s, r, y, h):
    assert math.isclose(s["Ts"], h) and s["IFormula"] == s["DFormula"] == "BackwardEuler"
    p, d = s.get("b", 1) * r - y, s.get("c", 1) * r - y
    return s["Kp"] * p + s["Ki"] * integral(r - y, h) + s["Kd"] * slope(d, h, s["Tf"])


def matlab_pidstd(s, r, y, h):
    e = r - y
    return s["Kp"] * (e + integral(e, h) / s["Ti"] + s["Td"] * slope(e, h, s["Td"] / s["N"]))


def simulink(s, r, y, h):
    # N/(1 + N/s), with 1/s = h/(1 - 1/z)
    d = signal.lfilter([s["N"], -s["N"]], [1 + s["N"] * h, -1], s["c"] * r - y)
    return s["P"] * (s["b"] * r - y) + s["I"] * integral(r - y, h) + s["D"] * d


EQUATIONS = {
    "logix-pid-dependent": logix_pid,
    "logix-pid-independent": logix_pid,
    "logix-pide-dependent": logix_pide,
    "logix-pide-independent": logix_pide,
    "siemens-pid-compact": siemens,
    "arduino-pid": arduino,
    "simple-pid": simple_pid,
    "marlin": marlin,
    "klipper": klipper,
    "esphome": esphome,
    "wpilib": wpilib,
    "ros-control-toolbox": ros,
    "matlab-pid": matlab_pid,
    "matlab-pidstd": matlab_pidstd,
    "matlab-pid2": matlab_pid,
    "simulink-2dof-parallel": simulink,
}


def plant_input(out, r, y, output_span, seconds):
    """What the plant gets from an export, in the model's units. Its time unit is `seconds` long."""
    if out.target in ("wpilib", "ros-control-toolbox") and out.error == "PV - SP":
        r, y = -r, -y  # as the export tells the caller to
    h = out.sample_time * (1 if out.target.startswith(("matlab", "simulink")) else seconds)
    output = EQUATIONS[out.target](out.settings, r, y, h)
    return output if out.target.startswith(UNSCALED) else output * np.ptp(output_span)


def discrete_pid(pid, h, r, y):
    controller = cr.DiscretePID(pid, h)
    controller.reset()
    return np.array([controller.step(*each) for each in zip(r, y, strict=True)])
