"""Gain, phase and delay margins and peaks: the sweep finds them, and a root count vouches."""

import itertools
import math

from ..._support import NO_ANSWER, Refusal
from ...loops import Loop, MeasuredLoop, is_discrete, sample_time_of
from ...systems import Modes, SystemLike, is_measured
from ..frequency._grid import RESOLVED_LAG
from ..measured._measured_margins import MeasuredVerdict
from ..roots._argument import RootCount
from ..roots._chain import warn_if_fragile
from ..roots._stability import count_modes, root_count_reason
from ._crossovers import Crossovers
from ._discrete_margins import margins_of_discrete
from ._loop_gain import LoopGain
from ._margins import Interval, Margins
from ._open_loop import loop_gain_if_measured, loop_gain_of
from ._sensitivity import S_AND_T
from ._sweep import MAX_POINTS
from ._verdict import (
    MARGINAL,
    contains_unit_gain,
    is_at_unit_gain,
    stable_margins,
    unstable_margins,
)

# A figure waits for its margins up to this many frequencies, which takes about a second.
_POINTS_FOR_A_FIGURE = 40_000


def _count(closed: Modes | None) -> RootCount:
    return RootCount(0, True) if closed is None else count_modes(closed)


def _stable_gains(loop_gain: LoopGain, found: Crossovers, at_one: RootCount) -> list[Interval]:
    """Return the stable intervals of gain: crossovers give the ends, and a root count decides."""
    if loop_gain.longest_delay:
        intervals = found.least_unstable_gains()
    else:
        last = [1 / found.ends.last_crossing] if found.ends.last_crossing else []
        edges = sorted([0.0, *found.critical_gains.tolist(), *last, math.inf])
        intervals = [(a, b) for a, b in itertools.pairwise(edges) if b > a * (1 + MARGINAL)]
    stable = []
    for low, high in intervals:
        if contains_unit_gain((low, high)):
            count = at_one
        else:
            inside = 2 * low if math.isinf(high) else math.sqrt(low * high) or high / 2
            count = _count(loop_gain.closed_modes(inside))
        if count.stable:
            stable.append((low, high))
    return stable


def _listed_crossovers(
    found: Crossovers, intervals: list[Interval], delay: float
) -> tuple[float, ...]:
    """Those phase crossovers that are early or bound a stable interval."""
    bounding = {end for interval in intervals for end in interval}
    crossovers = zip(found.phase_crossovers.tolist(), found.critical_gains.tolist(), strict=True)
    return tuple(w for w, gain in crossovers if w * delay <= RESOLVED_LAG or gain in bounding)


def margins_of(
    loop_gain: LoopGain, most_points: int = MAX_POINTS, roots: RootCount | None = None
) -> Margins:
    """Return the margins. `roots` are those of the closed loop, if they have been counted."""
    nan, inf = math.nan, math.inf
    hidden, closed = loop_gain.hidden_instability(), loop_gain.closed_modes()
    if roots is None:
        roots = _count(closed)
        if roots.stable and closed is not None and not hidden:
            warn_if_fragile(closed)
    stable_by_count = roots.stable and not hidden
    if loop_gain.is_zero:
        if stable_by_count:
            return Margins(True, ((0.0, inf),), inf, 0.0, inf, inf, 1.0, 0.0, (), ())
        reason = hidden or root_count_reason(roots)
        return Margins(False, (), nan, nan, nan, nan, nan, nan, (), (), reason)
    found = loop_gain.sweep(S_AND_T if stable_by_count else (), most_points)
    intervals = []
    if not hidden and not loop_gain.no_gain_stabilises:
        intervals = _stable_gains(loop_gain, found, roots)
    crossovers = _listed_crossovers(found, intervals, loop_gain.longest_delay)

    if any(map(contains_unit_gain, intervals)):
        return stable_margins(found, intervals, crossovers)
    if stable_by_count and not is_at_unit_gain(intervals):
        raise Refusal(
            "cannot vouch for the margins: the root count and the crossovers disagree. The "
            "loop is at the edge of stability, or nearly cancels an undamped pole",
            code="unresolved",
        )
    if hidden:
        reason = hidden
    elif closed is not None:
        # Within rounding of the edge, the count may be for either side of it.
        reason = root_count_reason(RootCount(0, True) if roots.stable else roots)
    else:
        reason = "the instantaneous gain around the loop is exactly +1"
    return unstable_margins(found, intervals, crossovers, None if hidden else roots, reason)


def margins(sys: SystemLike | Loop | MeasuredLoop, unstable_poles: int = 0) -> Margins:
    """The stability verdict and margins of a loop, with the exact delays.

    Parameters
    ----------
    sys : system or Loop
        The loop gain L, closed as 1 + L = 0, or a `Loop`, which is broken at its plant input.
        An unstable pole that a zero cancels makes the loop unstable; `minreal` takes it out.
        For several loops, see `loop_margins`. A discrete system of python-control is judged up
        to its Nyquist frequency π/dt, where dt=True counts as 1, and so is a diagram with a
        discrete block. A measured frequency response is judged by the Nyquist criterion.
    unstable_poles : int
        For measured data: how many poles of the measured system lie in the right half-plane.

    Returns
    -------
    Margins
        The verdict, the gain, phase and delay margins, Ms, Mt and the crossovers. For data they
        are `MeasuredMargins`, which state what was assumed.

    Raises
    ------
    Refusal
        If a sweep is too short, too sparse or too noisy to tell, with what to measure.

    See Also
    --------
    disk_margins : Margins for changes of gain and phase together.
    loop_margins : The margins of several loops that interact.
    sampled_margins : The margins under a sampled controller.

    Examples
    --------
    >>> m = cr.margins(cr.ipdt(0.5, 1))
    >>> print(f"{m.stable} {m.gain_margin:.5f} {m.phase_margin:.3f} {m.ms:.5f}")
    True 3.14159 61.352 1.59049
    """
    if (data := loop_gain_if_measured(sys, unstable_poles)) is not None:
        return MeasuredVerdict(data).margins()
    if isinstance(sys, Loop) and sample_time_of(sys):
        from ...sampled import discrete_loop_margins

        return discrete_loop_margins(sys)
    return margins_of_discrete(sys) if is_discrete(sys) else margins_of(loop_gain_of(sys))


def margins_for_figure(sys: SystemLike | Loop) -> Margins | None:
    """Return the margins; None where `margins` would refuse, or take long."""
    try:
        if is_measured(sys) or isinstance(sys, MeasuredLoop):
            return margins(sys)
        return margins_of(loop_gain_of(sys), _POINTS_FOR_A_FIGURE)
    except NO_ANSWER:
        return None
