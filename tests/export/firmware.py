"""The whole law of each open-source target, with its clamps and holds, and a loop around it.

Nothing here uses the package. A law is a generator: it takes the settings and the period in
seconds, is sent (set point, measurement), and yields what reaches the actuator. That is a share of
full output, or for the targets in `UNSCALED` the user's own units. `start` is the integral's share
of the output at the beginning; without it, the controller has just been switched on.
"""

import math
from collections import deque

import numpy as np
from scipy import signal

from tests.export.equations import UNSCALED


def within(x, low, high):
    return low if x < low else high if x > high else x


def arduino(s, h, start=0.0, number=float):
    """With `number`, the sum has the type of an 8-bit board."""
    sign, (low, high) = {"DIRECT": 1, "REVERSE": -1}[s["ControllerDirection"]], s["SetOutputLimits"]
    assert s["SetSampleTime"] == round(1000 * h) and min(s["Kp"], s["Ki"], s["Kd"]) >= 0
    kp, ki, kd, on_error = sign * s["Kp"], sign * s["Ki"], sign * s["Kd"], s["POn"] == "P_ON_E"
    r, y = yield
    total, last = within(255 * start, low, high), y
    while True:
        total += ki * h * (r - y) - (0 if on_error else kp * (y - last))
        total = within(float(number(total)), low, high)
        counts, last = on_error * kp * (r - y) + total - kd * (y - last) / h, y
        r, y = yield within(counts, low, high) / 255


def simple_pid(s, h, start=0.0):
    low, high = s["output_limits"]
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    r, y = yield
    total, first, last_r, last_y = within(start, low, high), y, r, y
    while True:
        total = within(total + s["Ki"] * h * (r - y), low, high)
        p = first - y if s["proportional_on_measurement"] else r - y
        d = last_y - y + (0 if s["differential_on_measurement"] else r - last_r)
        last_r, last_y = r, y
        r, y = yield within(s["Kp"] * p + total + s["Kd"] * d / h, low, high)


def marlin(s, h, start=0.0, functional_range=10, most=255):
    r, y = yield
    total, smoothed, last = 255 * start, 0.0, y
    while True:
        if abs(r - y) > functional_range:
            counts, total, smoothed = most * (r > y), 0.0, 0.0
        else:
            total = within(total + s["I"] * h * (r - y), 0, most)
            smoothed += (1 - 0.95) * (s["D"] * (last - y) / h - smoothed)
            counts = within(s["P"] * (r - y) + total + smoothed, 0, most)
        last = y
        r, y = yield counts / 255


def klipper(s, h, start=0.0, max_power=1.0):
    kp, ki, kd = (s[key] / 255 for key in ("pid_Kp", "pid_Ki", "pid_Kd"))
    r, y = yield
    total, slope, last, applied, age = start, 0.0, y, start, math.inf
    while True:
        slope += min(h / s["smooth_time"], 1) * ((y - last) / h - slope)
        summed, last = within(total + ki * h * (r - y), 0, max_power), y
        wanted = kp * (r - y) + summed - kd * slope
        power = within(wanted, 0, max_power)
        total = summed if power == wanted else total
        acting, age = applied, age + h  # what the report before this one decided
        if abs(power - applied) >= 0.05 or age > 2.399:
            applied, age = power, 0.0
        r, y = yield acting


def esphome(s, h, start=0.0, cools=False):
    sign, averaged = -1 if cools else 1, s.get("output_averaging_samples", 1)
    r, y = yield
    total, last = sign * start, y
    slopes = deque(maxlen=s["derivative_averaging_samples"])
    outputs = deque(maxlen=averaged)
    while True:
        total = within(total + s["ki"] * h * (r - y), s["min_integral"], s["max_integral"])
        slopes.append((last - y) / h)
        outputs.append(s["kp"] * (r - y) + total + s["kd"] * sum(slopes) / len(slopes))
        last = y
        r, y = yield within(sign * sum(outputs) / len(outputs), 0, 1)


def wpilib(s, h, start=0.0):
    assert math.isclose(s["period"], h) and min(s["kp"], s["ki"], s["kd"]) >= 0
    r, y = yield
    total, last = start, 0.0
    while True:
        total = within(total + s["ki"] * h * (r - y), *s["setIntegratorRange"]) if s["ki"] else 0
        output, last = s["kp"] * (r - y) + total + s["kd"] * (r - y - last) / h, r - y
        r, y = yield output


def ros(s, h, start=0.0):
    strategy = s["antiwindup_strategy"]
    assert all(type(value) is float for value in s.values() if value != strategy)
    least, most = s.get("i_clamp_min", -math.inf), s.get("i_clamp_max", math.inf)
    assert least <= 0 <= most, "the library would discard all the gains"
    r, y = yield
    total, last = start, 0.0
    while True:
        wanted, last = s["p"] * (r - y) + total + s["d"] * (r - y - last) / h, r - y
        output = within(wanted, s["u_clamp_min"], s["u_clamp_max"])
        if strategy == "back_calculation":
            total += h * (output - wanted) / s["tracking_time_constant"]
        is_frozen = output != wanted and wanted * (r - y) > 0
        if not (strategy == "conditional_integration" and is_frozen):
            total = within(total + s["i"] * h * (r - y), least, most)
        r, y = yield output


LAWS = {
    "arduino-pid": arduino,
    "simple-pid": simple_pid,
    "marlin": marlin,
    "klipper": klipper,
    "esphome": esphome,
    "wpilib": wpilib,
    "ros-control-toolbox": ros,
}


def held(gain, lags, delay, h):
    """The difference equation of gain/((lag s + 1)...), in which a lag of inf stands for s."""
    den = np.ones(1)
    for lag in lags:
        den = np.convolve(den, [1, 0] if math.isinf(lag) else [lag, 1])
    a, b, c, _ = signal.tf2ss([gain], den)
    whole = math.floor(delay / h + 1e-9)
    (grown, full, *_), (_, late, *_) = (
        signal.cont2discrete((a, b, c, 0), time) for time in (h, (whole + 1) * h - delay)
    )
    (of_late, den), (of_early, _) = (signal.ss2tf(grown, x, c, 0) for x in (late, full - late))
    return whole, (np.append(of_late, 0) + np.append(0, of_early))[1:].tolist(), den[1:].tolist()


def closed(out, plant, set_point, duration, span, limits=None, rest=None, settings=None, **build):
    """The measurement at each sample, after a step from 0 to the set point. Times are in seconds.

    `plant` is (gain, lags, delay). It rests at the input `rest`, and so does the controller.
    Without that, it is a cold start: the plant rests at the lower limit, and the integral is empty.
    """
    h, (low, high), width = out.sample_time, limits or span, span[1] - span[0]
    origin, scale = (0, 1) if out.target in UNSCALED else (span[0], width)
    if out.target == "esphome":
        build["cools"] = out.action == "cooling"
    if rest is not None:
        build.setdefault("start", (rest - origin) / scale)
    law = LAWS[out.target]({**out.settings, **(settings or {})}, h, **build)
    # The caller of these two reverses the error, and the actuator of some needs a clamp of its own.
    sign = -1 if out.target in ("wpilib", "ros-control-toolbox") and out.error == "PV - SP" else 1
    if out.target not in ("wpilib", "esphome"):
        low, high = -math.inf, math.inf
    whole, of_inputs, of_outputs = held(*plant, h)
    base = (limits or span)[0] if rest is None else rest
    inputs, outputs = [0.0] * (whole + len(of_inputs)), [0.0] * len(of_outputs)
    next(law)
    law.send((0.0, 0.0))
    for _ in range(round(duration / h)):
        move = origin + scale * law.send((sign * set_point, sign * outputs[-1]))
        inputs.append(within(move, low, high) - base)
        y = 0.0
        for age, weight in enumerate(of_inputs, whole + 1):
            y += weight * inputs[-age]
        for age, weight in enumerate(of_outputs, 1):
            y -= weight * outputs[-age]
        outputs.append(y)
    return np.array(outputs[len(of_outputs) - 1 :])
