"""When --limits may stand for the output's span. Taken for it, a clamp would scale the gains."""

import re

import numpy as np

from ..logs import Log, column_name, has_input_column

_PER_CENT = (0, 100)
# The whole ranges that outputs customarily have: per cent, a share, mA, and counts of 8 to 12 bits.
_WHOLE_RANGES = (_PER_CENT, (0, 1), (4, 20), (0, 255), (-1, 1), (-100, 100), (0, 1023), (0, 4095))
# A measured input may pass the end of its range by this share of it, through noise or calibration.
_SLACK = 0.01
_SAYS_PER_CENT = re.compile(r"%|per[ _]?cent|(?<![a-z])pct(?![a-z])", re.IGNORECASE)


def _leaves(log: Log, low: float, high: float) -> bool:
    slack = _SLACK * (high - low)
    if not has_input_column(log):
        return bool(np.ptp(log.input) > high - low + slack)  # a stated input counts from 0
    return bool(log.input.min() < low - slack or log.input.max() > high + slack)


def why_not_the_span(limits: tuple[float, float], log: Log | None) -> str:
    """Empty if they may stand for it."""
    if limits not in _WHOLE_RANGES:
        return "it is no customary whole range, such as 0,100 or 4,20, so it may be only a clamp"
    if log and limits != _PER_CENT and _SAYS_PER_CENT.search(column_name(log, "input")):
        return "the log's input is in per cent"
    if log and _leaves(log, *limits):
        return f"the log's input goes from {log.input.min():.4g} to {log.input.max():.4g}"
    return ""
