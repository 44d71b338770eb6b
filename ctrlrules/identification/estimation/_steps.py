"""Find the steps in an input that was logged with noise."""

import math
from typing import NamedTuple

import numpy as np

from ..._support import Array
from ..diagnostics._residuals import robust_spread

# A change of level counts if it is this many standard errors. Noise alone does not reach that.
_SIGNIFICANT = 5.0
_MOST_STEPS = 1000
# With fewer rows than this for each level, the input is no sequence of steps.
_ROWS_PER_LEVEL = 5


class Steps(NamedTuple):
    """The mean level in each row, and the relative standard error that this leaves in the gain."""

    levels: Array
    error: float


def _best_cut(values: Array) -> tuple[int, float]:
    """Where two means fit best, and their difference in standard errors of unit noise."""
    left = np.arange(1, values.size)
    sums = np.cumsum(values - values.mean())[:-1]
    sizes = np.abs(sums) / np.sqrt(left * (values.size - left) / values.size)
    return int(sizes.argmax()) + 1, float(sizes.max())


def find_steps(values: Array, before: float | None) -> Steps | None:
    """By binary segmentation. None unless the input is a few levels with noise on them."""
    noise = robust_spread(np.diff(values)) / math.sqrt(2) if values.size > 1 else 0.0
    if not noise:
        return None
    levels, spans, count = np.empty(values.size), [(0, values.size)], 1
    while spans:
        first, after = spans.pop()
        cut, size = _best_cut(values[first:after]) if after - first > 1 else (0, 0.0)
        if size <= _SIGNIFICANT * noise:
            levels[first:after] = values[first:after].mean()
            continue
        spans += [(first, first + cut), (first + cut, after)]
        count += 1
        if count > min(_MOST_STEPS, values.size / _ROWS_PER_LEVEL):
            return None
    rest = values - levels
    excitation = np.linalg.norm(levels - (levels.mean() if before is None else before))
    if rest[1:] @ rest[:-1] > 0.7 * rest @ rest or excitation < _SIGNIFICANT * noise:
        return None
    return Steps(levels, float(rest.std() / excitation))
