"""Whether a controller was running during the test, and whether its set point moved.

With a fixed set point the input is a function of the output alone. A fit then finds the
controller's inverse as readily as the plant, and that has the wrong sign.
"""

import numpy as np

from ..._support import Array
from ...logs import Log, set_point_moves
from .. import _thresholds as limit
from ..estimation._regression import least_squares
from ._valve import rows_of_cycle, stuck_share

_MOST_ROWS = 100_000
# A controller has memory of at most this many rows: an integral, a derivative and a filter.
_MEMORY = 3
_GAP = 1.8  # rows are missing in a spacing of this many usual ones


def _law_errors(columns: list[Array], moves: Array, usable: Array) -> Array:
    """What a linear law leaves of the moves. Its few largest errors do not shape it."""
    rows, kept = np.array(columns), usable
    for _ in range(3):
        rest = moves - least_squares(rows[:, kept], moves[kept]) @ rows
        kept = usable & (np.abs(rest) <= np.percentile(np.abs(rest[usable]), 95))
    return rest[usable]


def _prediction_errors(log: Log, good: Array) -> tuple[Array, Array] | None:
    """The errors in predicting the input's moves from its own past, and with the output too."""
    time, u, y = (each[good][:_MOST_ROWS] for each in (log.time, log.input, log.output))
    moves = np.diff(u)
    rows = np.arange(_MEMORY, moves.size)
    # At its limits a controller follows no linear law.
    limited = (u == u.max()) | (u == u.min())
    held = limited & (np.append(moves == 0, False) | np.append(False, moves == 0))
    # Nor does it seem to across rows that are missing.
    held[1:] |= np.diff(time) > _GAP * np.median(np.diff(time))
    usable = ~np.any([held[rows + 1 - lag] for lag in range(_MEMORY + 2)], axis=0)
    if np.count_nonzero(moves) < max(30, 0.05 * moves.size) or np.unique(u).size < 10:
        return None
    if usable.sum() < 25:
        usable[:] = True
    own = [np.ones(rows.size), *(moves[rows - lag] for lag in range(1, _MEMORY + 1))]
    measured = [np.diff(y)[rows - lag] for lag in range(_MEMORY)] + [y[rows] - y.mean()]
    return _law_errors(own, moves[rows], usable), _law_errors(own + measured, moves[rows], usable)


def _trimmed_rms(errors: Array) -> float:
    """The root mean square, without the largest 5 %."""
    return float(np.sqrt(np.mean(np.sort(errors**2)[: int(0.95 * errors.size)])))


def is_closed_loop(log: Log, good: Array, stepped: bool) -> bool:
    """Whether a controller was moving the input.

    `good` marks the rows to judge by, and `stepped` says that the input is plain steps.
    """
    u, y = log.input[good], log.output[good]
    if set_point_moves(log) and np.unique(u).size > 20 and not stepped:
        return True
    if not stepped and stuck_share(u, y, limit.LONG_RAMP) > limit.PLAINLY_STUCK:
        return True
    if (errors := _prediction_errors(log, good)) is None:
        return False
    # It was, if the output explains moves of the input that its own past does not.
    alone, with_output = map(_trimmed_rms, errors)
    return alone > 1e-8 * np.diff(u).std() and with_output < limit.FEEDBACK_ERROR_RATIO * alone


def set_point_moved(log: Log, good: Array) -> bool:
    """Whether the set point moved: by its column, or by moves that the output did not cause."""
    u, y = log.input[good], log.output[good]
    logged = set_point_moves(log)
    if logged or (errors := _prediction_errors(log, good)) is None:
        return logged
    _, with_output = errors
    least = max(limit.SET_POINT_JUMP * _trimmed_rms(with_output), 1e-6 * np.diff(u).std())
    if rows_of_cycle(u):  # rows that are slower than the controller miss its answer to each slip
        least = max(least, limit.KICK_IN_A_CYCLE * np.median(np.abs(np.diff(u))))
    if np.abs(with_output).max() > least:
        return True
    # A step at the first row, or into a limit, leaves no such move. But integral action holds
    # the output at the set point, so that it rests at another level only if that has moved.
    first, last = y[:3], y[-y.size // 4 :]
    return bool(
        abs(last.mean() - first.mean()) > max(0.5 * np.ptp(y), limit.SET_POINT_JUMP * last.std())
    )
