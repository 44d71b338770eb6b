"""An output that is logged on change says, by its silence, that it stayed where it was.

A fit that saw only the records would miss that, and with it the delay. But a historian that stores
the corners of straight lines is silent on a ramp too. So a gap is filled only if the jump after it
is small enough to have happened in one scan.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._support import Array
from ._limits import MAX_ROWS
from ._traces import Samples

# On change, a record is written as the value passes a dead band or a count of the sensor. So at
# least this share of the jumps are within this factor of the smallest.
_OFTEN, _ABOUT_AS_LARGE = 0.2, 1.5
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


def with_silent_scans(output: Samples) -> Samples:
    """The records, and the scans between them at which the value was the same."""
    spacings, jumps = np.diff(output.time), np.abs(np.diff(output.values))
    # An export may close with the last value again.
    if jumps.size < 2 or not jumps[:-1].all():
        return output
    least = jumps[:-1].min()
    if np.mean(jumps <= _ABOUT_AS_LARGE * least) < _OFTEN:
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
