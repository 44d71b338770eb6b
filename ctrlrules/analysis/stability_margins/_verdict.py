"""From the crossovers and the stable gains of a loop, continuous or discrete, to its `Margins`."""

import math

import numpy as np

from ..._support import Array
from ..roots._argument import RootCount
from ._crossovers import Crossovers
from ._margins import Interval, Margins

# A loop whose gain is this near a stability boundary, relatively, is on it.
MARGINAL = 1e-9
# A phase margin of fewer radians than this is zero.
_NO_PHASE = 1e-6
_MAX_LISTED = 100


def contains_unit_gain(interval: Interval) -> bool:
    low, high = interval
    return low * (1 + MARGINAL) < 1 < high * (1 - MARGINAL)


def is_at_unit_gain(intervals: list[Interval]) -> bool:
    """Return whether the loop is on the edge of one of these intervals."""
    return any(abs(end - 1) <= MARGINAL for interval in intervals for end in interval)


def _gain_crossovers(found: Crossovers) -> tuple[float, ...]:
    return tuple(found.gain_crossovers.tolist()[:_MAX_LISTED])


def stable_margins(
    found: Crossovers, intervals: list[Interval], phase_crossovers: tuple[float, ...]
) -> Margins:
    """Return the margins of a loop, one of whose stable `intervals` of gain holds 1."""
    (low, high), (ms, mt) = next(filter(contains_unit_gain, intervals)), found.peaks
    phases, omega = found.phase_margins.tolist(), found.gain_crossovers.tolist()
    phase = math.degrees(min([found.ends.phase_margin, *map(abs, phases)]))
    delays = [each % math.tau / w for each, w in zip(phases, omega, strict=True)]
    # If the loop gain does not fall below 1, any delay makes an unstable chain of roots.
    delay = 0.0 if found.ends.persists else min(delays, default=math.inf)
    crossovers = _gain_crossovers(found), phase_crossovers
    return Margins(True, tuple(intervals), high, low, phase, delay, ms, mt, *crossovers)


def _unstable_phase_margin(phases: Array, roots: RootCount) -> float:
    """The phase margin of an unstable loop: the lead that it lacks, as a negative number."""
    if roots.right == 0:
        return 0.0 if phases.size and np.abs(phases).min() < _NO_PHASE else math.nan
    if not phases.size or math.isinf(roots.right) or roots.right % 2:
        return math.nan
    if phases.size == 1:
        return math.degrees(phases[0] % (2 * math.pi) - math.pi * roots.right)
    lacking = phases[phases < 0]
    return math.degrees(lacking.max()) if lacking.size and roots.right == 2 else math.nan


def unstable_margins(
    found: Crossovers,
    intervals: list[Interval],
    phase_crossovers: tuple[float, ...],
    roots: RootCount | None,
    reason: str,
) -> Margins:
    """Return what can be said of an unstable loop. Without `roots` it has no phase margin."""
    nan = math.nan
    phase = nan if roots is None else _unstable_phase_margin(found.phase_margins, roots)
    phase = 0.0 if is_at_unit_gain(intervals) else phase
    below = max((min(high, 1.0) for _, high in intervals if high <= 1 + MARGINAL), default=nan)
    crossovers = _gain_crossovers(found), phase_crossovers
    return Margins(False, tuple(intervals), below, nan, phase, nan, nan, nan, *crossovers, reason)
