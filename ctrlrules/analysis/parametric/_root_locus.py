"""The root locus of 1 + k L(s) = 0, with the true delay.

A delay gives it endless branches, which come in from the far left. At each gain the rightmost roots
are found afresh and proved complete, so none is lost where branches meet or a new one arrives.

Branches meet where L'(s)/L(s) = 0, at a gain k = -1/L(s) that is positive.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyfromroots
from numpy.typing import ArrayLike
from scipy import optimize

from ..._support import (
    NO_ANSWER,
    Array,
    Refusal,
    aliases,
    check,
    listed,
    polynomial,
    preformatted,
    refine_roots,
)
from ...loops import Loop
from ...systems import ONE, DelaySystem, Factors, Ratio, SystemLike
from ..frequency._frequency import response_at, value_at
from ..frequency._log_response import LogResponse
from ..roots._poles import poles
from ..stability_margins._cell_bounds import cell_bounds
from ..stability_margins._classical_margins import margins_for_figure
from ..stability_margins._crossovers import Limits, find_crossovers
from ..stability_margins._loop_gain import no_gain_stabilises
from ..stability_margins._margins import Interval
from ..stability_margins._open_loop import loop_gain_and_hidden_modes

# A gain is real if its imaginary part is below this fraction.
_REAL = 1e-7
# Roots of different factors within this fraction are one root.
_SAME_ROOT = 1e-9
# With delays inside sums, the real axis is scanned with this many points on each side, from this
# far below the lowest corner, as far as the longest delay's exponent stays within this.
_SCAN_POINTS, _BELOW_CORNERS, _LARGEST_EXPONENT = 4000, 1e3, 100.0
_WIDTH = 1e-14
# A slope of log L below this fraction of the delay is none.
_LEVEL = 1e-10

# Besides the open loop's poles, the delay's roots are followed: two for each turn up to the second
# crossing, and a pair more, but no fewer and no more than these.
_DELAY_ROOTS = 4, 30
_MOST_ROOTS = 100
# The default gains end this far above the last one of interest, and start this far below the first.
_ABOVE, _BELOW = 1.5, 1e-4
_GAINS_PER_DECADE = 4
# Gains are added until no root moves by more than this fraction of its size, or of the figure's.
_LARGEST_MOVE, _REFINEMENTS, _MOST_GAINS = 0.06, 6, 300
_MOST_PRINTED = 4


class Breakaway(NamedTuple):
    """A gain and a point at which two or more roots meet. Of a complex pair, it is the upper."""

    gain: float
    point: complex


def finite_roots(factors: Factors) -> Array:
    """Return all roots of polynomials, and the rightmost of each factor with delays."""
    found = [np.zeros(0, dtype=complex)]
    for factor, count in factors.items():
        with suppress(*NO_ANSWER):  # zeros may run off to the right, and then none is rightmost
            found += [np.asarray(poles(DelaySystem(Ratio(1.0, den=Factors([factor])))))] * count
    return np.concatenate(found)


def _stationary_of_rational(loop_gain: Ratio) -> Array:
    """The roots of Σ m/(s - r) - delay, with each distinct zero and pole r once."""
    powers: dict[complex, int] = {}
    for sign, factors in ((1, loop_gain.num), (-1, loop_gain.den)):
        for root in finite_roots(factors).tolist():
            same = next((r for r in powers if abs(r - root) <= _SAME_ROOT * abs(root)), root)
            powers[same] = powers.get(same, 0) + sign
    roots = [root for root, power in powers.items() if power]
    summands = [-loop_gain.delay * polyfromroots(roots).real]
    fractions = [powers[root] * polyfromroots([r for r in roots if r != root]) for root in roots]
    # Real parts add up to the same, since the roots come in pairs.
    total = polynomial.add(summands + [each.real for each in fractions])
    if not total.size:
        return np.zeros(0)
    found = np.unique(polynomial.multiple_roots(total))
    return np.append(found, 0.0) if total[0] == 0 else found


def _stationary_on_real_axis(loop_gain: Ratio) -> Array:
    def log_slope(s: Array) -> Array:
        total = np.full(s.shape, -loop_gain.delay)
        for factor, power in loop_gain.powers():
            value, slope = factor.value_and_slope(s)
            total += power * (slope / value - factor.origin / s)
        return total

    low = LogResponse(loop_gain).corners()[0] / _BELOW_CORNERS
    side = np.geomspace(low, _LARGEST_EXPONENT / loop_gain.longest_delay, _SCAN_POINTS)
    s = np.concatenate([-side[::-1], side])
    slope = log_slope(s)
    # Where L tends to a constant, the sign of its slope is only rounding.
    is_level = np.abs(slope) < _LEVEL * loop_gain.longest_delay
    at = np.flatnonzero((slope[:-1] * slope[1:] < 0) & ~(is_level[:-1] & is_level[1:]))
    found = refine_roots(log_slope, s[at], s[at + 1], slope[at], slope[at + 1], _WIDTH * abs(s[at]))
    # The slope also changes sign at a pole or a zero of L, through infinity.
    return found[np.abs(log_slope(found)) < np.minimum(np.abs(slope[at]), np.abs(slope[at + 1]))]


@np.errstate(all="ignore")
def breakaways(loop_gain: Ratio) -> list[Breakaway]:
    """Return the breakaways by rising gain; with a delay inside a sum, only the real ones."""
    find = _stationary_on_real_axis if loop_gain.has_inner_delay else _stationary_of_rational
    points = find(loop_gain).astype(complex)
    gains = -1 / value_at(loop_gain, points)
    kept = (points.imag >= 0) & np.isfinite(gains) & (np.abs(gains.imag) < _REAL * gains.real)
    found = zip(gains.real[kept].tolist(), points[kept].tolist(), strict=True)
    meetings = [Breakaway(gain, point if point.imag else point.real) for gain, point in found]
    return sorted(meetings, key=lambda each: each.gain)


class Crossing(NamedTuple):
    """A gain at which roots lie at ± j frequency."""

    gain: float
    frequency: float


@dataclass(frozen=True, eq=False, repr=False)
class RootLocus:
    """The roots of 1 + k L = 0 over a range of gains k.

    Attributes
    ----------
    gains : array
        The factors k on the loop gain.
    loci : array
        A row for each gain, with the rightmost roots. A column follows one branch, until another
        overtakes it. At a gain of zero, the roots that a delay makes are nan.
    poles, zeros : array
        The open loop's; the rightmost, if they are endless.
    breakaways : tuple
        Each with the `gain` and the `point` at which branches meet.
    crossings : tuple
        Each with the `gain` and the `frequency` at which a branch crosses the imaginary axis, by
        rising gain: those in the delay's first six turns, and all that bound a stable interval.
    stable_gains : tuple of (float, float), or None
        As in `margins`; None if that refuses the loop.

    See Also
    --------
    root_locus : The roots as the loop gain rises.
    """

    gains: Array
    loci: Array
    poles: Array
    zeros: Array
    breakaways: tuple[Breakaway, ...]
    crossings: tuple[Crossing, ...]
    stable_gains: tuple[Interval, ...] | None

    def plot(self, ax: Any = None, title: str | None = None) -> dict[str, list[Any]]:
        """Draw the locus.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Where to draw. The default is a new figure.
        title : str, optional
            The title above the axes.

        Returns
        -------
        dict
            Lists of matplotlib lines, by name.
        """
        from ...plots import locus_plot

        return locus_plot(self, ax, title)

    def __repr__(self) -> str:
        stable = [f"{low:.5g} to {high:.5g}" for low, high in self.stable_gains or ()]
        rows = {
            "stable gains": ["not known"] if self.stable_gains is None else stable,
            "breakaways": [f"k = {gain:.5g} at s = {s:.5g}" for gain, s in self.breakaways],
            "crossings": [f"k = {gain:.5g} at w = {w:.5g}" for gain, w in self.crossings],
        }
        return "\n".join(
            f"{name:13} {listed(words, _MOST_PRINTED) or 'none'}" for name, words in rows.items()
        )

    _repr_html_ = preformatted


def _crossings(loop_gain: Ratio, more: tuple[float, ...]) -> list[Crossing]:
    """Return the crossings at the phase crossovers of `margins`, or else of its first grid."""
    omega = np.array(more)
    if not more:
        response = LogResponse(loop_gain)
        cells = cell_bounds(response, response.whole_grid())
        omega = find_crossovers(response, cells, Limits(), ()).phase_crossovers
    sizes = np.abs(response_at(loop_gain, omega))
    pairs = zip(sizes.tolist(), omega.tolist(), strict=True)
    return sorted(Crossing(1 / size, w) for size, w in pairs if 0 < size < math.inf)


def _roots_at(loop_gain: Ratio, gain: float, count: int) -> Array:
    characteristic = (ONE + loop_gain.scaled(gain)).num if gain else loop_gain.den
    found = np.asarray(poles(DelaySystem(Ratio(1.0, den=characteristic)), count))
    return np.append(found, np.full(count - found.size, complex(math.nan, math.nan)))


def _in_branches(rows: list[Array]) -> Array:
    """Order each row so that its roots are nearest to those of the row before."""
    ordered = rows[:1]
    for row in rows[1:]:
        distance = np.nan_to_num(np.abs(ordered[-1][:, None] - row))
        ordered.append(row[optimize.linear_sum_assignment(np.sqrt(distance))[1]])
    return np.array(ordered)


def _default_count(loop_gain: Ratio, crossings: list[Crossing]) -> int:
    order = max(sum(f.degree for f in side.elements()) for side in (loop_gain.num, loop_gain.den))
    if not loop_gain.has_delay:
        return order
    highest = max([each.frequency for each in crossings if each.frequency][:2], default=0)
    turns = int(highest * loop_gain.longest_delay / (2 * math.pi))
    return order + int(np.clip(2 * turns + 2, *_DELAY_ROOTS))


def _default_gains(
    loop_gain: Ratio, crossings: list[Crossing], meetings: list[Breakaway]
) -> tuple[list[float], float]:
    """Return gains through the first crossings and every breakaway below, and the figure's size."""
    low, high = LogResponse(loop_gain).corners()
    oscillations = [each for each in crossings if each.frequency][:2]
    marked = [each.gain for each in crossings if each in oscillations or not each.frequency]
    size = oscillations[0].frequency if oscillations else high
    if not (loop_gain.has_delay and oscillations):
        # Beside the corners, at two frequencies, since a zero on the axis may lie at one.
        omega = np.outer([math.pi * high, low / math.pi], [1, math.sqrt(2)])
        beyond = np.abs(response_at(loop_gain, omega.ravel())).reshape(omega.shape).max(axis=1)
        marked += [*(each.gain for each in meetings), *(3 / beyond).tolist()]
    top = _ABOVE * max(marked)
    marked += [each.gain for each in meetings if top * _BELOW**2 < each.gain < top]
    bottom = _BELOW * min(marked)
    count = math.ceil(_GAINS_PER_DECADE * math.log10(top / bottom))
    return sorted({0.0, *marked, *np.geomspace(bottom, top, count).tolist()}), size


def _refined(loop_gain: Ratio, gains: list[float], count: int, size: float) -> dict[float, Array]:
    rows = {gain: _roots_at(loop_gain, gain, count) for gain in gains}
    for _ in range(_REFINEMENTS):
        gains = sorted(rows)
        loci = _in_branches([rows[gain] for gain in gains])
        moves = np.abs(np.diff(loci, axis=0)) / np.maximum(np.abs(loci[1:]), size)
        # The leftmost roots may have been overtaken by others, which no finer step would mend.
        followed = loci.real[1:] > np.nanmin(loci.real[1:], axis=1, keepdims=True)
        moves = np.where(followed | (not loop_gain.has_delay), np.nan_to_num(moves), 0).max(axis=1)
        for index in np.flatnonzero(moves > _LARGEST_MOVE)[: _MOST_GAINS - len(rows)]:
            middle = (gains[index] + gains[index + 1]) / 2
            rows[middle] = _roots_at(loop_gain, middle, count)
    return dict(sorted(rows.items()))


@aliases(sysdata="sys")
def root_locus(
    sys: SystemLike | Loop, gains: ArrayLike | None = None, count: int | None = None
) -> RootLocus:
    """The roots of 1 + k L = 0 as the gain k rises, with the exact delays.

    Parameters
    ----------
    sys : system or Loop
        The loop gain L, as in `margins`. Poles that its zeros cancel are left out.
    gains : array_like, optional
        Zero or positive; for negative gains, pass -L. The default runs past the second crossing
        of the imaginary axis.
    count : int, optional
        How many roots at each gain. The default is the order of L, and for a delay four or more
        besides, which reach the second crossing.

    Returns
    -------
    RootLocus
        The branches, their breakaways and their crossings of the imaginary axis.

    See Also
    --------
    poles : The rightmost characteristic roots.
    margins : Gain, phase and delay margins, Ms and Mt.
    stable_delays : The ranges of delay in which a system is stable.

    Examples
    --------
    >>> locus = cr.root_locus(cr.ipdt(1, 1), gains=[0.2, 1, 2])
    >>> print(f"{locus.breakaways[0].gain:.5f} {locus.crossings[0].gain:.5f}")
    0.36788 1.57080
    """
    loop_gain, hidden = loop_gain_and_hidden_modes(sys)
    if loop_gain.is_zero or not (loop_gain.num or loop_gain.den or loop_gain.delay):
        raise Refusal("the loop gain is a constant, so it has no root locus", code="not-applicable")
    if no_gain_stabilises(loop_gain):
        raise Refusal(
            "the loop gain has a delay and more zeros than poles, so at every gain its roots run "
            "off to the right. Add a derivative filter",
            code="improper",
        )
    if count is not None:
        count = check.whole(count, "count", 1, _MOST_ROOTS)
    found = margins_for_figure(DelaySystem(Ratio(1.0, num=hidden, den=hidden) * loop_gain))
    crossings = _crossings(loop_gain, found.phase_crossovers if found else ())
    meetings = breakaways(loop_gain)
    count = count or _default_count(loop_gain, crossings)
    if gains is None:
        first_gains, size = _default_gains(loop_gain, crossings, meetings)
        by_gain = _refined(loop_gain, first_gains, count, size)
        used, rows = np.array(list(by_gain)), list(by_gain.values())
    else:
        used = check.vector(gains, "gains")
        if used.min() < 0:
            raise ValueError("gains must be zero or positive; for negative gains, pass -sys")
        rows = [_roots_at(loop_gain, gain, count) for gain in used.tolist()]
    return RootLocus(
        gains=used,
        loci=_in_branches(rows),
        poles=finite_roots(loop_gain.den),
        zeros=finite_roots(loop_gain.num),
        breakaways=tuple(meetings),
        crossings=tuple(crossings),
        stable_gains=found.stable_gains if found else None,
    )
