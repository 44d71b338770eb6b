"""The Arduino PID library, 1.2.1 (PID_v1.cpp).

u = Kp e + Ki ∫e dt - Kd dPV/dt, in counts and seconds, with no filter. REVERSE negates it all.
"""

import math

from ..._support import advice
from ...loops import PID
from .._numbers import in_words
from .._running import Running
from .._setup import SAME, Setup
from .._target import SETS_ACTION, Given, Sheet, Target, sign_of
from ._checks import float_hazards, unsupported
from ._gains import GainSettings, acts_on, gain_units, in_model_units, proportional_on_pv

_FULL_SCALE = 255
_GAINS = GainSettings(("Kp", "Ki", "Kd"), gain_units("counts"), _FULL_SCALE)
_MILLISECOND = 1e-3
_LARGEST_SHORT = 32767  # an int has 16 bits on the 8-bit boards


def _write(pid: PID, setup: Setup) -> Sheet:
    sign, on_pv = sign_of(pid), proportional_on_pv(pid)
    gains = _GAINS.write(pid, setup, sign)
    wanted = setup.seconds(setup.step()) / _MILLISECOND
    if wanted < 1 - SAME:
        raise unsupported(
            advice(
                "arduino-pid counts whole milliseconds, and cannot run every {wanted:.3g} ms; "
                "give a longer {sample_time}, or export to c",
                wanted=wanted,
            )
        )
    whole = round(wanted)
    limits = setup.scaled_limits(_FULL_SCALE)
    rows = {
        **gains,
        "POn": ("P_ON_M" if on_pv else "P_ON_E", acts_on("P", on_pv)),
        "ControllerDirection": ("DIRECT" if sign > 0 else "REVERSE", SETS_ACTION),
        "SetSampleTime": (whole, "ms"),
        "SetOutputLimits": (limits, f"counts, of 0 to {_FULL_SCALE} for 0 to 100 % of output"),
    }
    sheet = Sheet(rows, action="ControllerDirection", other_weight="P_ON_E" if on_pv else "P_ON_M")
    if not math.isclose(whole, wanted, rel_tol=SAME):
        sheet.step = setup.model_time(whole * _MILLISECOND)
        sheet.differences.append(f"the sample time of {wanted:.6g} ms is rounded to {whole} ms")
    sheet.instructions += [
        "Input must be in the model's unit, not in the counts of analogRead unless the model is",
        "give POn and the direction to the constructor. In manual, SetControllerDirection has no "
        "effect until the next SetTunings",
        "after the other settings, call SetMode(AUTOMATIC), without which Compute does nothing. "
        "Then call Compute more often than the sample time",
    ]
    if setup.narrower_limits:
        sheet.instructions.append(
            advice(
                "to read these settings back, {output_span} is the plant's input at "
                "SetOutputLimits: {ends}",
                ends=in_words(setup.narrower_limits),
            )
        )
    if whole > _LARGEST_SHORT:
        sheet.unconfirmed.append(
            f"that your board's int holds {whole}; on 8-bit boards it ends at {_LARGEST_SHORT}"
        )
    return sheet


def _read(given: Given, setup: Setup) -> Running:
    gains = _GAINS.numbers(given)
    b = given.choice("POn", {"P_ON_E": 1.0, "P_ON_M": 0.0}, "P_ON_E or P_ON_M", gains[0])
    sign = given.choice("ControllerDirection", {"DIRECT": 1, "REVERSE": -1}, "DIRECT or REVERSE")
    low, high = given.pair("SetOutputLimits", "low and high; 0 and 255 if it is never called")
    meaning = "the plant's input, in the model's units, at those two limits"
    ends = setup.limits or setup.ends("output_span", meaning)
    width, remarks = ends[1] - ends[0], []
    if (low, high) != (0, _FULL_SCALE):
        remarks.append(
            f"the counts {in_words((low, high))} (SetOutputLimits) are taken to move the "
            f"plant's input {in_words(ends)}; the gains rest on that"
        )
    kp, ki, kd = in_model_units(gains, setup, setup.action(sign) * (high - low) / width)
    pid = PID.from_parallel(kp, ki, kd, b=b, c=float(not kd))
    step = given.period("SetSampleTime", _MILLISECOND)
    hazards = float_hazards(pid, step, setup, "on an 8-bit board, ")
    return Running(pid, step, remarks=tuple(remarks), is_in_doubt=bool(remarks), hazards=hazards)


TARGET = Target("arduino-pid", "the Arduino PID library", _write, _read)
