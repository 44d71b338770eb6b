"""An output that is logged on change says, by its silence, that it stayed where it was.

That is exact if a record is written for each count of the sensor, and a fit that saw only the
records would miss the delay. But a historian with a dead band is silent while the value creeps, and
one that stores the corners of straight lines is silent on a ramp. Their records are fitted as they
stand. So a gap is filled only if every jump is a whole number of counts, and the jump after the gap
is small enough to have happened in one scan.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._support import Array
from .._limits import MAX_ROWS
from ..layout._traces import Samples

# At least this share of the jumps are one count, which is within this factor of the smallest.
_OFTEN, _ABOUT_AS_LARGE = 0.2, 1.5
# A file's rounding may move a jump by this share of a count, and a few by more.
_ROUNDING, _NEARLY_ALL = 0.03, 0.95
# A dead band that is held as a count costs about its own share of the range in gain.
_COARSE = 0.02
COARSE_HOLD = "If that is a dead band and not the sensor's resolution, the gain is a little low"
# Stamps are compared to this share of the shortest spacing.
_PRECISION = 1e-3
_MOST_SCANS_IN_SHORTEST = 10
# How far the output can move in one scan is seen in this many records after a gap.
_NEXT_RECORDS = 3


def _scan_time(spacings: Array) -> float:
    """The longest time of which all the spacings are multiples; if there is none, the shortest."""
    shortest = float(spacings.min())
    for scans in range(1, _MOST_SCANS_IN_SHORTEST + 1):
        counts = spacings * scans / shortest
        if np.abs(counts - np.round(counts)).max() < _PRECISION * scans:
            return shortest / scans
    return float(np.percentile(spacings, 10))


def is_coarse(output: Samples) -> bool:
    jumps = np.abs(np.diff(output.values))
    return bool(jumps[jumps > 0].min() > _COARSE * np.ptp(output.values))


def with_silent_scans(output: Samples) -> Samples:
    """The records, and the scans between them at which the value was the same."""
    spacings, jumps = np.diff(output.time), np.abs(np.diff(output.values))
    # An export may close with the last value again.
    if jumps.size < 2 or not jumps[:-1].all():
        return output
    least = jumps[:-1].min()
    single = jumps[(jumps > 0) & (jumps <= _ABOUT_AS_LARGE * least)]
    sizes = jumps / np.median(single)
    is_whole = np.abs(sizes - np.round(sizes)) <= _ROUNDING * sizes
    if single.size < _OFTEN * jumps.size or is_whole.mean() < _NEARLY_ALL:
        return output
    scan = _scan_time(spacings)
    scans = np.maximum(np.round(spacings / scan), 1).astype(int)
    paces = np.append((jumps / scans)[1:], np.zeros(_NEXT_RECORDS))
    next_pace = sliding_window_view(paces, _NEXT_RECORDS).max(axis=1)
    scans[jumps > _ABOUT_AS_LARGE * np.maximum(least, next_pace)] = 1
    if scans.sum() > MAX_ROWS:
        return output
    counts = np.append(scans, 1)
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return Samples(np.repeat(output.time, counts) + scan * within, np.repeat(output.values, counts))
