"""Gain, phase and delay margins and peaks: the sweep finds them, and a root count vouches."""

import itertools
import math

import numpy as np

from .._support import Array
from ..loops import Loop, fixed_modes
from ..systems import ONE, Factors, Ratio, SystemLike, exact, wiring_of
from ._argument import RootCount
from ._asymptotes import no_gain_stabilises, sweep_whole_axis
from ._crossovers import Crossovers
from ._grid import RESOLVED_LAG
from ._margins import Interval, Margins
from ._reasons import hidden_mode_reason, root_count_reason
from ._sensitivity import S_AND_T
from ._stability import count_roots
from ._sweep import MAX_POINTS

# A loop whose gain is this near a stability boundary, relatively, is on it.
MARGINAL = 1e-9
# A phase margin of fewer radians than this is zero.
_NO_PHASE = 1e-6
_MAX_LISTED = 100
# A figure waits for its margins up to this many frequencies, which takes about a second.
_POINTS_FOR_A_FIGURE = 40_000


def closed_loop_roots(loop_gain: Ratio) -> RootCount:
    """Count the roots of 1 + L, for a loop gain with no hidden modes."""
    difference = ONE + loop_gain
    return count_roots(difference.num) if difference.is_well_posed else RootCount(0, True)


def _holds_one(interval: Interval) -> bool:
    low, high = interval
    return low * (1 + MARGINAL) < 1 < high * (1 - MARGINAL)


def _stable_gains(loop_gain: Ratio, found: Crossovers, at_one: RootCount) -> list[Interval]:
    """The crossovers give the ends of the intervals, and a root count gives the verdicts."""
    if loop_gain.has_delay:
        intervals = found.least_unstable_gains()
    else:
        last = [1 / found.ends.last_crossing] if found.ends.last_crossing else []
        edges = sorted([0.0, *found.critical_gains.tolist(), *last, math.inf])
        intervals = [(a, b) for a, b in itertools.pairwise(edges) if b > a * (1 + MARGINAL)]
    stable = []
    for low, high in intervals:
        if _holds_one((low, high)):
            count = at_one
        else:
            inside = 2 * low if math.isinf(high) else math.sqrt(low * high) or high / 2
            count = closed_loop_roots(loop_gain.scaled(inside))
        if count.stable:
            stable.append((low, high))
    return stable


def _lost_phase(phases: Array, roots: RootCount) -> float:
    """The phase margin of an unstable loop: the lead that it lacks, as a negative number."""
    if roots.right == 0:
        return 0.0 if phases.size and np.abs(phases).min() < _NO_PHASE else math.nan
    if not phases.size or math.isinf(roots.right) or roots.right % 2:
        return math.nan
    if phases.size == 1:
        return math.degrees(phases[0] % (2 * math.pi) - math.pi * roots.right)
    lacking = phases[phases < 0]
    return math.degrees(lacking.max()) if lacking.size and roots.right == 2 else math.nan


def _listed_crossovers(
    found: Crossovers, intervals: list[Interval], delay: float
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The gain crossovers, and those phase crossovers that are early or bound a stable interval."""
    early = found.phase_crossovers * delay <= RESOLVED_LAG
    bounding = np.isin(found.critical_gains, intervals)
    return (
        tuple(found.gain_crossovers[:_MAX_LISTED].tolist()),
        tuple(found.phase_crossovers[early | bounding].tolist()),
    )


def margins_of(loop_gain: Ratio, hidden: Factors, most_points: int = MAX_POINTS) -> Margins:
    nan, inf = math.nan, math.inf
    hidden_are_stable = count_roots(hidden).stable
    if loop_gain.is_zero:
        if hidden_are_stable:
            return Margins(True, ((0.0, inf),), inf, 0.0, inf, inf, 1.0, 0.0, (), ())
        return Margins(False, (), nan, nan, nan, nan, nan, nan, (), (), hidden_mode_reason(hidden))
    roots = closed_loop_roots(loop_gain)
    stable_by_count = hidden_are_stable and roots.stable
    found = sweep_whole_axis(loop_gain, S_AND_T if stable_by_count else (), most_points)
    intervals = []
    if hidden_are_stable and not no_gain_stabilises(loop_gain):
        intervals = _stable_gains(loop_gain, found, roots)
    crossovers = _listed_crossovers(found, intervals, loop_gain.longest_delay)

    if around_one := next(filter(_holds_one, intervals), None):
        (low, high), (ms, mt) = around_one, found.peaks
        phase = math.degrees(np.abs(found.phase_margins).min(initial=found.ends.phase_margin))
        lags = found.phase_margins % (2 * np.pi)
        # If the loop gain does not fall below 1, any delay makes an unstable chain of roots.
        delay = 0.0 if found.ends.persists else (lags / found.gain_crossovers).min(initial=inf)
        return Margins(True, tuple(intervals), high, low, phase, float(delay), ms, mt, *crossovers)

    if any(abs(end - 1) <= MARGINAL for interval in intervals for end in interval):
        phase = 0.0
    elif stable_by_count:
        raise ValueError(
            "cannot vouch for the margins: the root count and the crossovers disagree. The "
            "loop is at the edge of stability, or nearly cancels an undamped pole"
        )
    else:
        phase = _lost_phase(found.phase_margins, roots) if hidden_are_stable else nan
    below = max((min(high, 1.0) for _, high in intervals if high <= 1 + MARGINAL), default=nan)
    if not hidden_are_stable:
        reason = hidden_mode_reason(hidden)
    elif (ONE + loop_gain).is_well_posed:
        # Within rounding of the edge, the count may be for either side of it.
        reason = root_count_reason(RootCount(0, True) if roots.stable else roots)
    else:
        reason = "the instantaneous gain around the loop is exactly +1"
    return Margins(False, tuple(intervals), below, nan, phase, nan, nan, nan, *crossovers, reason)


def loop_gain_and_hidden_modes(sys: SystemLike | Loop) -> tuple[Ratio, Factors]:
    """The reduced loop gain, and the modes that feedback cannot move."""
    whole = exact(sys.open_loop if isinstance(sys, Loop) else sys, "the loop gain")
    whole.require_causal()
    reduced = whole.reduced()
    hidden = whole.den - reduced.den
    if isinstance(sys, Loop):
        hidden += fixed_modes(sys)
    else:
        hidden |= wiring_of(sys).hidden_modes
    return reduced, hidden


def margins(sys: SystemLike | Loop) -> Margins:
    """The stability verdict and margins of a loop, with the exact delays.

    Parameters
    ----------
    sys : system or Loop
        The loop gain L, closed as 1 + L = 0, or a `Loop`, which is broken at its plant input.
        An unstable pole that a zero cancels makes the loop unstable; `minreal` takes it out.

    Returns
    -------
    Margins

    Examples
    --------
    >>> m = cr.margins(cr.ipdt(0.5, 1))
    >>> print(f"{m.stable} {m.gain_margin:.5f} {m.phase_margin:.3f} {m.ms:.5f}")
    True 3.14159 61.352 1.59049
    """
    return margins_of(*loop_gain_and_hidden_modes(sys))


def margins_for_figure(sys: SystemLike | Loop) -> Margins | None:
    """None where `margins` would refuse, or take long to."""
    try:
        return margins_of(*loop_gain_and_hidden_modes(sys), _POINTS_FOR_A_FIGURE)
    except ValueError:
        return None
