"""Siemens PID_Compact, V2 and V3 (S7-1200 system manual; PID control function manual).

    y = Gain [(b w - x) + (w - x)/(Ti s) + Td s/(a Td s + 1) (c w - x)]

w and x are in the physical unit, y is in per cent, and times are in seconds.
"""

from ...loops import PID
from .._numbers import in_words
from .._running import Running
from .._setup import Setup
from .._target import SETS_ACTION, Given, Sheet, Target, sign_of
from ._checks import require_ideal_form
from ._gains import GainSettings, in_model_units

_GAIN, _TI, _TD, _RATIO, _B, _C, _CYCLE = (
    f"Retain.CtrlParams.{name}"
    for name in ("Gain", "Ti", "Td", "TdFiltRatio", "PWeighting", "DWeighting", "Cycle")
)
_INVERT = "Config.InvertControl"
_OUTPUT_LIMITS = "Config.OutputLowerLimit", "Config.OutputUpperLimit"
_INPUT_LIMITS = "Config.InputLowerLimit", "Config.InputUpperLimit"
_UNITS = "% of output per PV unit, not per % of span", "s; 0 is off", "s; 0 is off"
_GAINS = GainSettings((_GAIN, _TI, _TD), _UNITS)
_RATIO_UNIT = "the derivative's filter time over Td"
_DEFAULT_RATIO = 0.2


def _write(pid: PID, setup: Setup) -> Sheet:
    require_ideal_form(pid, setup.target, "a PI design, or the target c")
    gain = 100 * abs(pid.kc) / setup.output_width()
    gains = gain, setup.seconds(pid.ti) if pid.ki else 0.0, setup.seconds(pid.td)
    rows = {
        **_GAINS.rows(gains),
        _RATIO: (pid.filter_time / pid.td if pid.kd else _DEFAULT_RATIO, _RATIO_UNIT),
        _B: (min(max(pid.b, 0.0), 1.0), "the set point's weight in P"),
        _C: (min(max(pid.c, 0.0), 1.0), "the set point's weight in D"),
        _CYCLE: (setup.seconds(setup.step()), "s"),
        _INVERT: (sign_of(pid) < 0, SETS_ACTION),
    }
    sheet = Sheet(rows, action=_INVERT)
    if setup.narrower_limits:
        for key, end in zip(_OUTPUT_LIMITS, setup.scaled_limits(100), strict=True):
            sheet.rows[key] = end, "% of output"
    ends = f"the PV span, {in_words(setup.pv_span)}" if setup.pv_span else "the PV span"
    sheet.instructions += [
        f"set {' and '.join(_INPUT_LIMITS)} to {ends}. They cap the set point, and the upper one "
        "is 120 until it is set",
        "online, Retain.CtrlParams may be changed only in the mode Inactive. In any other, write "
        "the values to CtrlParamsBackUp, and set LoadBackUp",
        "Cycle must be a multiple of the period at which the block is called. It is the PWM "
        "period too",
        "the manual gives the continuous equation; the margins are for backward differences",
    ]
    return sheet


def _read(given: Given, setup: Setup) -> Running:
    given.allow(*_OUTPUT_LIMITS, *_INPUT_LIMITS)
    gain, ti, td = _GAINS.numbers(given)
    ratio = given.number(_RATIO, _RATIO_UNIT, td)
    b = given.number(_B, "the set point's weight in P")
    c = given.number(_C, "the set point's weight in D", td)
    if max(b, c) > 1:
        raise ValueError(f"PWeighting and DWeighting go from 0 to 1, not to {max(b, c):g}")
    inverted = given.switch(_INVERT, "false if the error is SP - PV, true if it is PV - SP")
    factor = setup.action(-1 if inverted else 1) * 100 / setup.output_width()
    gains = in_model_units((gain, gain / ti if ti else 0.0, gain * td), setup, factor)
    pid = PID.from_parallel(*gains, setup.model_time(ratio * td), b, c if td else 1.0)
    return Running(pid, given.period(_CYCLE))


TARGET = Target("siemens-pid-compact", "Siemens PID_Compact", _write, _read, sets_filter=True)
