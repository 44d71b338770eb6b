"""Rockwell Logix: the PID instruction (manual 1756-RM003) and the PIDE block (1756-RM006).

The error E is in per cent of the PV span, and the output in per cent.

    dependent:    CV = P (E + ∫E dt / I + D dE/dt), with I and D in minutes
    independent:  CV = P E + I ∫E dt + D dE/dt, with t in seconds for PID and in minutes for PIDE
"""

import math
from functools import partial
from typing import Any, NamedTuple

from ..._support import advice
from ...loops import PID, SECONDS_IN
from .._running import Running
from .._setup import ERRORS, SAME, Setup, span
from .._target import SETS_ACTION, Given, Sheet, Target, sign_of
from ._checks import require_ideal_form, require_one_sign
from ._gains import (
    Gains,
    GainSettings,
    acts_on,
    derivative_on_pv,
    in_model_units,
    in_seconds,
    proportional_on_pv,
)

_MINUTE = 60.0
_GAIN = "% of output per % of PV span"
_ACTION = "0 if the error is SP - PV, 1 if it is PV - SP"


class _Block(NamedTuple):
    """A Logix instruction: the names of its settings, and the time unit of independent gains."""

    name: str
    form: str
    gains: tuple[str, str, str]
    scale: tuple[str, str]
    action: str
    smoothing: str
    unit: str

    def settings(self, dependent: bool) -> GainSettings:
        units = ("min per repeat", "min") if dependent else (f"1/{self.unit}", self.unit)
        return GainSettings(self.gains, (_GAIN, *units))


_PID = _Block("logix-pid", "PE", ("KP", "KI", "KD"), ("MINS", "MAXS"), "CA", "NDF", "s")
_PIDE = _Block(
    "logix-pide",
    "DependIndepend",
    ("PGain", "IGain", "DGain"),
    ("PVEUMin", "PVEUMax"),
    "ControlAction",
    "DSmoothing",
    "min",
)


def _sheet(block: _Block, dependent: bool, pid: PID, setup: Setup, own: dict[str, Any]) -> Sheet:
    """Return the sheet that both blocks share. `own` holds the rows that only this one has."""
    kp, ki, kd = in_seconds(pid, setup, sign_of(pid) * setup.pv_width() / setup.output_width())
    if dependent:
        gains = kp, kp / ki / _MINUTE if ki else 0.0, kd / kp / _MINUTE
    else:
        gains = kp, ki * SECONDS_IN[block.unit], kd / SECONDS_IN[block.unit]
    low, high = setup.ends("pv_span")
    rows = {
        block.form: (int(dependent), "dependent gains" if dependent else "independent gains"),
        **block.settings(dependent).rows(gains),
        block.action: (int(sign_of(pid) < 0), SETS_ACTION),
        **own,
        block.scale[0]: (low, "PV at 0 % of its span"),
        block.scale[1]: (high, "PV at 100 % of its span"),
    }
    sheet = Sheet(rows, action=block.action)
    if dependent and not ki:
        sheet.unconfirmed.append(
            f"that {block.gains[1]} = 0 turns the integral off, though the equation divides by it. "
            f"{block.name}-independent leaves no such doubt"
        )
    return sheet


def _require(block: _Block, dependent: bool, pid: PID, setup: Setup) -> None:
    if dependent:
        require_ideal_form(pid, setup.target, f"{block.name}-independent")
    else:
        require_one_sign(pid, setup.target)


def _write_pid(dependent: bool, pid: PID, setup: Setup) -> Sheet:
    _require(_PID, dependent, pid, setup)
    on_pv = derivative_on_pv(pid)
    own = {
        "DOE": (int(not on_pv), acts_on("D", on_pv)),
        "NDF": (1, "no smoothing of the derivative, which is on until this is set"),
        "UPD": (setup.seconds(setup.step()), "s"),
    }
    sheet = _sheet(_PID, dependent, pid, setup, own)
    low, high = setup.scaled_limits(100)
    sheet.rows |= {"MINO": (low, "% of output"), "MAXO": (high, "% of output")}
    sheet.instructions.append("run the instruction exactly once in each UPD")
    sheet.unconfirmed.append("that UPD is in seconds")
    return sheet


def _write_pide(dependent: bool, pid: PID, setup: Setup) -> Sheet:
    _require(_PIDE, dependent, pid, setup)
    sign, p_on_pv, d_on_pv = sign_of(pid), proportional_on_pv(pid), derivative_on_pv(pid)
    own = {
        "PVEProportional": (int(p_on_pv), acts_on("P", p_on_pv)),
        "PVEDerivative": (int(d_on_pv), acts_on("D", d_on_pv)),
    }
    sheet = _sheet(_PIDE, dependent, pid, setup, own)
    sheet.other_weight = f"PVEProportional = {int(not p_on_pv)}"
    sheet.instructions.append(f"run the block {setup.every()}")
    sheet.instructions += setup.limit_instructions("% of output", 100)
    if not pid.ki:
        sheet.differences.append(
            "the block adds up changes of the output, so with no integral, each visit to a limit "
            "shifts its bias for good"
        )
    if pid.kd:
        sheet.unconfirmed.append(
            "that the switch DSmoothing is off. The margins are for no smoothing of the "
            "derivative, since its time constant is not known"
        )
    sheet.unconfirmed.append(
        f"that ControlAction = {int(sign < 0)} makes the error {ERRORS[sign]}, which the manual "
        "implies but does not spell out"
    )
    return sheet


def _pv_width(block: _Block, given: Given, setup: Setup) -> float:
    if not any([given.has(key) for key in block.scale]):  # noqa: C419 - each must become known
        return setup.pv_width()
    ends = [given.number(key, "an end of the PV span", signed=True) for key in block.scale]
    low, high = span(ends, " to ".join(block.scale)) or ends
    if setup.pv_span and not math.isclose(setup.pv_width(), high - low, rel_tol=SAME):
        raise ValueError(
            advice(
                "the settings have a PV span of {low:g} to {high:g}, which contradicts {pv_span}; "
                "leave one of them out",
                low=low,
                high=high,
            )
        )
    return high - low


def _read_gains(block: _Block, dependent: bool, given: Given, setup: Setup) -> Gains:
    sign = -1 if given.switch(block.action, _ACTION) else 1
    if given.has(block.form) and given.switch(block.form, "") != dependent:
        other = "independent" if dependent else "dependent"
        raise ValueError(
            f"{block.form} = {int(not dependent)} means {other} gains, whose units differ; use the "
            f"target {block.name}-{other}"
        )
    p, i, d = block.settings(dependent).numbers(given)
    if dependent:
        gains = p, p / (i * _MINUTE) if i else 0.0, p * d * _MINUTE
    else:
        gains = p, i / SECONDS_IN[block.unit], d * SECONDS_IN[block.unit]
    factor = setup.action(sign) * _pv_width(block, given, setup) / setup.output_width()
    return in_model_units(gains, setup, factor)


def _running(block: _Block, pid: PID, step: float | None, given: Given) -> Running:
    """Return what runs, with a doubt if the smoothing, whose time constant is unknown, is on."""
    key, off = block.smoothing, block is _PID
    if given.switch(key, "", needed=False) != off and pid.kd:
        doubt = (
            f"unless {key} is {off:d}, the derivative is smoothed, by a filter that is not known. "
            "The PID and its margins are for none"
        )
        return Running(pid, step, remarks=(doubt,), is_in_doubt=True)
    is_assumed = pid.kd and not given.has(key)
    return Running(pid, step, remarks=(f"{key} is taken to be off",) if is_assumed else ())


def _read_pid(dependent: bool, given: Given, setup: Setup) -> Running:
    given.allow("MINO", "MAXO")
    kp, ki, kd = _read_gains(_PID, dependent, given, setup)
    on_error = given.switch("DOE", "0 if D acts on PV, 1 if on the error", kd)
    pid = PID.from_parallel(kp, ki, kd, c=float(on_error or not kd))
    return _running(_PID, pid, given.period("UPD"), given)


def _read_pide(dependent: bool, given: Given, setup: Setup) -> Running:
    kp, ki, kd = _read_gains(_PIDE, dependent, given, setup)
    p_on_pv = given.switch("PVEProportional", "1 if P acts on PV, 0 if on the error", kp)
    d_on_pv = given.switch("PVEDerivative", "1 if D acts on PV, 0 if on the error", kd)
    pid = PID.from_parallel(kp, ki, kd, b=float(not p_on_pv), c=float(not (d_on_pv and kd)))
    return _running(_PIDE, pid, setup.sample_time, given)


TARGETS = [
    Target(
        f"{block.name}-{form}",
        f"Rockwell Logix {title}, {form} gains",
        partial(write, form == "dependent"),
        partial(read, form == "dependent"),
    )
    for block, title, write, read in (
        (_PID, "PID", _write_pid, _read_pid),
        (_PIDE, "PIDE", _write_pide, _read_pide),
    )
    for form in ("dependent", "independent")
]
