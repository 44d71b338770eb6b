"""Stability margins of a loop with exact delays."""

import itertools
import math
import warnings
from dataclasses import dataclass

import numpy as np

from .._support import Array, check
from ..loops._loop import Loop, fixed_modes
from ..systems._ratio import ONE, Factors, Ratio
from ..systems._recover import find_pade
from ..systems._system import DelaySystem, SystemLike, exact
from . import _axis as axis
from ._limits import survey_of
from ._stability import RootCount, count_roots
from ._survey import S_AND_T, Limits, Survey

# A loop whose gain is this near a stability boundary, relatively, is on it.
_MARGINAL = 1e-9
_MAX_LISTED = 100

Interval = tuple[float, float]


@dataclass(frozen=True)
class Margins:
    """The stability margins of a loop gain L under negative feedback.

    Attributes
    ----------
    stable : bool
        Whether the closed loop is stable, by a count of its roots.
    stable_gains : tuple of (float, float)
        The intervals of k > 0 for which kL closes stably.
    gain_margin : float
        The upper end of the interval that holds 1. If unstable, the upper end of the nearest
        interval below 1, or nan.
    gain_margin_low : float
        The interval's lower end, 0 if there is none; nan if unstable.
    phase_margin : float
        The least phase shift, lag or lead, that destabilises, in degrees; inf if |L| never
        crosses 1. If unstable it is zero, negative or nan.
    delay_margin : float
        The least added delay that destabilises; nan if unstable.
    ms, mt : float
        The peaks of S = 1/(1 + L) and T = L/(1 + L), with their limits at 0 and at infinite
        frequency; nan if unstable.
    gain_crossovers, phase_crossovers : tuple of float
        The frequencies where |L| = 1 and where L is negative. A delay makes the second endless:
        the first six turns are listed, and any later ones that bound a stable interval.
    """

    stable: bool
    stable_gains: tuple[Interval, ...]
    gain_margin: float
    gain_margin_low: float
    phase_margin: float
    delay_margin: float
    ms: float
    mt: float
    gain_crossovers: tuple[float, ...]
    phase_crossovers: tuple[float, ...]

    def __str__(self) -> str:
        def listed(values: tuple[float, ...]) -> str:
            return ", ".join([f"{w:.4g}" for w in values[:6]] + ["..."] * (len(values) > 6))

        low = f" (and down to {self.gain_margin_low:.4g})" if self.gain_margin_low > 0 else ""
        rows = {
            "closed loop": "stable" if self.stable else "NOT STABLE",
            "stable gains": ", ".join(f"{a:.4g} to {b:.4g}" for a, b in self.stable_gains),
            "gain margin": f"{self.gain_margin:.4g}{low}",
            "phase margin": f"{self.phase_margin:.4g} deg",
            "delay margin": f"{self.delay_margin:.4g}",
            "Ms, Mt": f"{self.ms:.4g}, {self.mt:.4g}",
            "gain crossovers": listed(self.gain_crossovers),
            "phase crossovers": listed(self.phase_crossovers),
        }
        return "\n".join(f"{name:17} {text or 'none'}" for name, text in rows.items())

    def _repr_html_(self) -> str:
        return f"<pre>{self}</pre>"


def closed_loop_roots(gain: Ratio) -> RootCount:
    """Count the roots of 1 + gain, a loop gain with no hidden modes."""
    difference = ONE + gain
    if not difference.is_well_posed:
        return RootCount(0, True)
    return count_roots(difference.num)


def _stable_gains(gain: Ratio, found: Survey, limits: Limits, at_one: RootCount) -> list[Interval]:
    """The crossovers give the ends of the intervals, and a root count gives the verdicts."""
    if gain.has_delay:
        intervals = found.candidates()
    else:
        last = [1 / limits.last_crossing] if limits.last_crossing else []
        ends = sorted([0.0, *found.gains.tolist(), *last, math.inf])
        intervals = [(a, b) for a, b in itertools.pairwise(ends) if b > a * (1 + _MARGINAL)]
    stable = []
    for low, high in intervals:
        if low * (1 + _MARGINAL) < 1 < high * (1 - _MARGINAL):
            count = at_one
        else:
            inside = 2 * low if math.isinf(high) else math.sqrt(low * high) or high / 2
            count = closed_loop_roots(gain.scaled(inside))
        if count.stable:
            stable.append((low, high))
    return stable


def _lost_phase(phases: Array, roots: RootCount) -> float:
    """The phase margin of an unstable loop: the lead that it lacks, as a negative number."""
    if roots.right == 0:
        return 0.0 if phases.size and np.abs(phases).min() < 1e-6 else math.nan
    if not phases.size or math.isinf(roots.right) or roots.right % 2:
        return math.nan
    if phases.size == 1:
        return math.degrees(phases[0] % (2 * math.pi) - math.pi * roots.right)
    lacking = phases[phases < 0]
    return math.degrees(lacking.max()) if lacking.size and roots.right == 2 else math.nan


def _margins(gain: Ratio, hidden: Factors) -> Margins:
    nan, inf = math.nan, math.inf
    sound = count_roots(hidden).stable
    if gain.is_zero:
        if sound:
            return Margins(True, ((0.0, inf),), inf, 0.0, inf, inf, 1.0, 0.0, (), ())
        return Margins(False, (), nan, nan, nan, nan, nan, nan, (), ())
    roots = closed_loop_roots(gain)
    hopeless = gain.relative_degree < 0 and gain.delay > 0
    found, limits = survey_of(gain, S_AND_T if sound and roots.stable else ())
    intervals = _stable_gains(gain, found, limits, roots) if sound and not hopeless else []
    bounds = np.isin(found.gains, intervals)
    early = found.phase_crossovers * found.curve.longest_delay <= axis.FIRST_TURNS
    crossovers = (
        tuple(found.gain_crossovers[:_MAX_LISTED].tolist()),
        tuple(found.phase_crossovers[bounds | early].tolist()),
    )
    around = [(a, b) for a, b in intervals if a * (1 + _MARGINAL) < 1 < b * (1 - _MARGINAL)]
    if not around:
        marginal = any(abs(end - 1) <= _MARGINAL for interval in intervals for end in interval)
        if sound and roots.stable and not marginal:
            raise ValueError(
                "cannot vouch for the margins: the root count and the crossovers disagree. The "
                "loop is at the edge of stability, or nearly cancels an undamped pole"
            )
        below = max((min(b, 1.0) for _, b in intervals if b <= 1 + _MARGINAL), default=nan)
        phase = 0.0 if marginal else _lost_phase(found.phases, roots) if sound else nan
        return Margins(False, tuple(intervals), below, nan, phase, nan, nan, nan, *crossovers)
    phase = math.degrees(np.abs(found.phases).min(initial=limits.phase))
    delay = float((found.phases % (2 * np.pi) / found.gain_crossovers).min(initial=inf))
    if limits.persists:
        delay = 0.0  # the loop gain does not fall below 1, so any delay makes a chain of roots
    low, high = around[0]
    ms, mt = found.peaks
    return Margins(True, tuple(intervals), high, low, phase, delay, ms, mt, *crossovers)


def loop_gain(sys: SystemLike | Loop) -> tuple[Ratio, Factors]:
    """The reduced loop gain, and the modes that feedback cannot move."""
    gain = exact(sys.open_loop if isinstance(sys, Loop) else sys, "the loop gain")
    gain.require_causal()
    hidden = gain.den - gain.reduced().den
    if isinstance(sys, Loop):
        hidden += fixed_modes(sys)
    return gain.reduced(), hidden


def margins(sys: SystemLike | Loop) -> Margins:
    """The stability verdict and margins of a loop, with the exact delays.

    Parameters
    ----------
    sys : system or Loop
        The loop gain L, closed as 1 + L = 0, or a `Loop`, which is broken at its plant input.
        An unstable pole that a zero cancels makes the loop unstable.

    Returns
    -------
    Margins

    Examples
    --------
    >>> m = cr.margins(cr.ipdt(0.5, 1))
    >>> print(f"{m.stable} {m.gain_margin:.5f} {m.phase_margin:.3f} {m.ms:.5f}")
    True 3.14159 61.352 1.59049
    """
    gain, hidden = loop_gain(sys)
    if not isinstance(sys, DelaySystem | Loop) and (found := find_pade(gain)):
        warnings.warn(
            f"this system seems to hold a Padé approximant of order {found[1]} for a delay of "
            f"{found[0]:.6g}, and these are the approximant's margins; for the exact ones, pass "
            "recover_delay(sys)",
            stacklevel=2,
        )
    return _margins(gain, hidden)


@dataclass(frozen=True)
class DiskMargins:
    """How far gain and phase may change at the same time. All are nan for an unstable loop.

    Attributes
    ----------
    disk_margin : float
        α, the size of the largest disk of perturbations that keeps the loop stable.
    gain_margin, gain_margin_low : float
        The factors at which the disk meets the real axis.
    phase_margin : float
        The phase shift in degrees at which it meets the unit circle.
    """

    disk_margin: float
    gain_margin: float
    gain_margin_low: float
    phase_margin: float


def disk_margins(sys: SystemLike | Loop, skew: float = 0.0) -> DiskMargins:
    """The disk margins of Seiler, Packard and Gahinet (2020), with the exact delays.

    Parameters
    ----------
    sys : system or Loop
        As in `margins`.
    skew : float
        From -1 to 1. With 0, gain may rise and fall by the same factor; α is 1/Ms for 1, and
        1/Mt for -1.

    Examples
    --------
    >>> print(f"{1 / cr.disk_margins(cr.ipdt(0.5, 1), skew=1).disk_margin:.5f}")
    1.59049
    """
    if abs(check.real(skew, "skew")) > 1:
        raise ValueError(f"skew must be from -1 to 1, not {skew:g}")
    gain, hidden = loop_gain(sys)
    if not _margins(gain, hidden).stable:
        return DiskMargins(*[math.nan] * 4)
    a, b = (1 + skew) / 2, (1 - skew) / 2
    peak = survey_of(gain, ((a, -b),))[0].peaks[0] if gain.gain else a
    # The perturbation is (1 + bδ)/(1 - aδ), with |δ| below 1/peak.
    high = (peak + b) / (peak - a) if peak > a * (1 + _MARGINAL) else math.inf
    low = max((peak - b) / (peak + a), 0.0) if peak else 0.0
    cosine = 1 - 1 / (2 * (peak**2 + a * b)) if peak else -1.0
    phase = math.degrees(math.acos(cosine)) if cosine > -1 else math.inf
    return DiskMargins(1 / peak if peak else math.inf, high, low, phase)
