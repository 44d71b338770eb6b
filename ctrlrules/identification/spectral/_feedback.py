"""Whether the output acted back on the input, in a log without a set point that is of use.

It did if it predicts moves of the input that the input's own past does not (Granger's test).
"""

from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..._support import Array

Feedback = Literal["none", "same row", "some", "mostly"]

_MOST_ROWS = 20_000
# The input's own past is this long, so that it predicts a chirp or a multisine as well as the
# output can. A controller remembers only a few rows.
_OWN_PAST, _MEMORY = 48, 4
# An input whose own past leaves less than this share of its power is a fixed signal.
_PREDICTABLE = 1e-7
# Feedback is evident if it explains this share of the rest, and with this F statistic. Chance gives
# that F about once in 10,000 logs, for a single column.
_SOME, _SIGNIFICANT = 0.01, 15.0
# Feedback that explains this share leaves little that could have been a test.
_MOST = 0.5
# An input with only this many sizes of move is a PRBS or a staircase, and follows no linear law.
_FEW_MOVES = 5
# The inverse of a PID keeps this share of its peak gain at the Nyquist frequency; a plant does not.
_NO_ROLL_OFF = 0.04


def _rolls_off(u: Array, y: Array) -> bool:
    """Whether the output, as a response to the input, has all but vanished at the top."""
    powers = np.abs(fft.rfft(np.array([u, y]) * np.hanning(u.size))) ** 2
    edges = np.unique(np.geomspace(2, 0.9 * powers.shape[1], 12).astype(int))
    inputs, outputs = np.add.reduceat(powers, edges, axis=1)
    return bool(outputs[-1] / inputs[-1] < _NO_ROLL_OFF**2 * np.max(outputs / inputs))


def _squares(columns: Array) -> Array:
    """Return how much of the last column's sum of squares each column explains in turn."""
    return np.asarray(np.linalg.qr(columns, mode="r"))[:, -1] ** 2


def _is_evident(columns: Array, first: int, end: int) -> bool:
    """Whether these columns explain a part of the last one that the earlier ones do not."""
    rows, count = columns.shape
    if rows < 2 * count:
        return False
    parts = _squares(columns)
    gained, rest = parts[first:end].sum(), parts[end:].sum() + _PREDICTABLE**2 * rows
    statistic = gained / (end - first) * (rows - count) / rest
    return bool(gained > _SOME * rest and statistic > _SIGNIFICANT)


def feedback_in(u: Array, y: Array, is_sure: Array) -> Feedback:
    """Return how the input answers the output, from their changes in each row, scaled to 1.

    `is_sure` is False in the rows that were filled in, whose output tells of later inputs.
    """
    u, y = u[:_MOST_ROWS], y[:_MOST_ROWS]
    past = min(_OWN_PAST, u.size // 8)
    own, outputs = sliding_window_view(u, past + 1), sliding_window_view(y, past + 1)
    moves, rows = own[:, -1], len(own)
    # An integrator in the plant or in the controller remembers the levels, and their sums.
    level, total, output = (np.cumsum(each)[past - 1 : -1] for each in (u, np.cumsum(u), y))
    known = np.column_stack([np.vander(np.linspace(-1, 1, rows), 3), level, total, own[:, :-1]])
    measured = np.column_stack([known, output, outputs[:, -2 * _MEMORY - 1 :]])
    parts = _squares(np.column_stack([measured, moves]))
    alone = parts[known.shape[1] :].sum()
    if alone <= _PREDICTABLE * parts.sum():
        return "none"
    # A controller answers within the row. So does a plant whose input is not held, but it lags.
    is_linear = np.unique(u.round(6)).size > _FEW_MOVES
    if is_linear and parts[-1] < _MOST * alone and not _rolls_off(u, y):
        return "mostly"
    # Only the output's surprises count. The rest of it is a memory of earlier inputs, and that
    # predicts a periodic input too.
    surprise = (
        outputs[:, -1] - measured[:, :-1] @ np.linalg.lstsq(measured[:, :-1], y[past:], None)[0]
    )
    if surprise.var() <= _PREDICTABLE * y.var():
        return "none"
    recent = sliding_window_view(surprise, _MEMORY + 1)
    sure = sliding_window_view(is_sure[: u.size], past + _MEMORY + 1).all(axis=1)
    columns = np.column_stack([known[_MEMORY:], recent, moves[_MEMORY:]])
    # Between the jumps of a set point that was not logged, the controller's law shows best.
    sizes = np.abs(columns[:, -1])
    chosen = (columns[sure], columns[sure & (sizes < np.median(sizes))])
    if any(_is_evident(each, -_MEMORY - 2, -2) for each in chosen):
        return "some"
    is_at_once = is_sure.all() and any(_is_evident(each, -2, -1) for each in chosen)
    return "same row" if is_at_once else "none"


def follows(u: Array, r: Array) -> bool:
    """Whether the input answers the set point, as under a controller, from their changes."""
    own, causes = (sliding_window_view(each[:_MOST_ROWS], _MEMORY + 1) for each in (u, r))
    columns = np.column_stack([own[:, :-1], causes, own[:, -1]])
    return _is_evident(columns, _MEMORY, 2 * _MEMORY + 1)
