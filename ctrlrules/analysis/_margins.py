"""Stability margins of a loop with exact delays."""

import math
from dataclasses import dataclass

import numpy as np

from ..loops._loop import Loop
from ..systems import _quasipolynomial as quasi
from ..systems._checks import Array
from ..systems._quasipolynomial import S
from ..systems._ratio import ONE, Factors, Ratio, require_well_posed
from ..systems._system import SystemLike, exact
from . import _axis as axis
from ._stability import MAX_STEPS_IN_DELAY, RootCount, count_all
from ._survey import Limits, Survey, survey

# Margins are promised to 1e-6, and a double has 1e-16.
_MAX_CONDITION = 1e10
# A loop whose gain is this near a stability boundary, relatively, is on it.
_MARGINAL = 1e-9
# The grid reaches this far beyond the outermost corners.
_REACH = 1e4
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
    try:
        require_well_posed(difference)
    except ValueError:
        return RootCount(0, True)
    return count_all(difference.num)


def _peaks_at(value: float) -> tuple[float, float]:
    if math.isinf(value):
        return 0.0, 1.0
    distance = max(abs(1 + value), 1e-300)
    return 1 / distance, abs(value) / distance


def _limits(gain: Ratio, peaks: bool) -> Limits:
    static = gain.static_gain()
    ms, mt = _peaks_at(static)
    far = _limits_at_infinity(gain, peaks)
    crossing = -static if -math.inf < static < 0 else 0.0
    return far._replace(ms=max(ms, far.ms), mt=max(mt, far.mt), static_crossing=crossing)


def _limits_at_infinity(gain: Ratio, peaks: bool) -> Limits:
    if gain.relative_degree:
        grows = gain.relative_degree < 0
        return Limits(*_peaks_at(math.inf if grows else 0.0), persists=grows)
    limit = gain.asymptote()
    if not limit.has_delay:
        size = abs(limit.gain)
        return Limits(*_peaks_at(limit.gain), 0.0, max(-limit.gain, 0.0), size, size >= 1)
    bound, delays = abs(limit.gain), [abs(limit.delay)]
    for sign, factors in ((1, limit.num), (-1, limit.den)):
        for factor in (factor for factor in factors.elements() if factor != S):
            sizes = [abs(float(poly[-1])) for _, poly in factor.terms]
            size = sum(sizes) if sign > 0 else 2 * max(sizes) - sum(sizes)
            bound = bound * size**sign if size > 0 else math.inf
            delays += [delay for delay, _ in factor.terms]
    step = quasi.common_step(delays, MAX_STEPS_IN_DELAY) if limit.has_inner_delay else None
    if step is None:
        # A single delay, or unrelated ones: the curve comes back to every phase at its full size.
        return Limits(*_peaks_at(-min(bound, 1.0)), 0.0, bound, bound, bound >= 1)
    # The limit is periodic, and symmetric about half its period.
    omega = np.linspace(1e-7, 1.01, 20 * round(max(delays) / step) + 20) * np.pi / step
    static = limit.static_gain()
    ends = Limits(*_peaks_at(static), -static if -math.inf < static < 0 else 0.0)
    period = survey(axis.Curve(limit), omega, ends, peaks)
    crossing = 1 / float(period.gains.min(initial=math.inf))
    persists = abs(static) >= 1 or period.phases.size > 0
    phase = float(np.abs(period.phases).min(initial=math.inf))
    return Limits(period.ms, period.mt, 0.0, crossing, bound, persists, phase)


def frequency_range(curve: axis.Curve) -> tuple[float, float]:
    """The corners of a loop gain, and the frequencies where its asymptotes cross 1."""
    gain, ends = curve.ratio, np.array(curve.corners())
    outside = ends * [1 / _REACH, _REACH]
    sizes = curve(outside)[0].real
    found = ends.tolist()
    for omega, size, fall in zip(outside, sizes, (gain.integrators, gain.relative_degree), strict=True):
        if fall:
            found.append(math.exp(min(max(math.log(omega) + size / fall, -200), 200)))
    return min(found), max(found)


def survey_of(gain: Ratio, peaks: bool) -> tuple[Survey, Limits]:
    axis.require_condition(gain, _MAX_CONDITION)
    curve, limits = axis.Curve(gain), _limits(gain, peaks)
    low, high = frequency_range(curve)
    return survey(curve, curve.grid(low / _REACH, high * _REACH), limits, peaks), limits


def _stable_gains(gain: Ratio, found: Survey, limits: Limits, at_one: RootCount) -> list[Interval]:
    """The crossovers give the ends of the intervals, and a root count gives the verdicts."""
    if gain.has_delay:
        intervals = found.candidates()
    else:
        last = [1 / limits.last_crossing] if limits.last_crossing else []
        ends = sorted([0.0, *found.gains.tolist(), *last, math.inf])
        intervals = [(a, b) for a, b in zip(ends, ends[1:], strict=False) if b > a * (1 + _MARGINAL)]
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
    sound = count_all(hidden).stable
    if gain.gain == 0:
        if sound:
            return Margins(True, ((0.0, inf),), inf, 0.0, inf, inf, 1.0, 0.0, (), ())
        return Margins(False, (), nan, nan, nan, nan, nan, nan, (), ())
    roots = closed_loop_roots(gain)
    hopeless = gain.relative_degree < 0 and gain.delay > 0
    found, limits = survey_of(gain, peaks=sound and roots.stable) if not hopeless else _bare(gain)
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
    return Margins(True, tuple(intervals), high, low, phase, delay, found.ms, found.mt, *crossovers)


def _bare(gain: Ratio) -> tuple[Survey, Limits]:
    """The first crossovers of an improper loop gain with a delay, which no gain stabilises."""
    curve = axis.Curve(gain)
    low, high = frequency_range(curve)
    return Survey(curve, curve.grid(low / _REACH, high * _REACH), Limits(), False), Limits()


def loop_gain(sys: SystemLike | Loop) -> tuple[Ratio, Factors]:
    """The reduced loop gain, and the modes that feedback cannot move."""
    gain = exact(sys.open_loop if isinstance(sys, Loop) else sys, "the loop gain")
    gain.require_causal()
    hidden = gain.den - gain.reduced().den
    if isinstance(sys, Loop):
        hidden += sys._modes_outside_open_loop()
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
    return _margins(*loop_gain(sys))
