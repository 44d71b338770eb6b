"""Every range of a delay in which a system is stable: crossings propose, a root count vouches.

Roots cross the axis only at a few frequencies, and each always in the same direction (Cooke and
van den Driessche, 1986). So one count of the unstable roots gives the count at every delay.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._support import Array, Refusal, check, listed, spectral_radius, warn
from ...loops import Loop
from ...systems import Modes, Network, SystemLike, as_system, delay, feedback, network_of, wiring_of
from ..roots._argument import RootCount
from ..roots._stability import count_modes, modes
from ..stability_margins._open_loop import loop_gain_of, require_open
from ..stability_margins._sweep import MAX_POINTS
from ._delay_crossings import Crossing, OpenedDelay, crossing

_MOST_CROSSINGS = 1_000_000
# Delays that differ by less than this share are one.
_SAME = 1e-11
# Roots that are one multiple root lie up to this many times their rounding error apart.
_SCATTER = 10
# Ends are promised to 1e-8. A warning says so if they are worse than this.
_WORTH_WARNING = 1e-6
# A root count confirms this many of the first and of the last verdicts.
_MOST_CONFIRMED = 6


class StableDelays(list[tuple[float, float]]):
    """A list of the ranges (low, high) of delay in which a system is stable.

    Attributes
    ----------
    crossings : tuple of (delay, frequency, direction)
        Each pair of roots that meets the imaginary axis: the first delay at which it does, its
        frequency ω, and +1 if it goes to the right, -1 to the left, or 0 if it turns back. It
        does so again every 2π/ω.
    """

    crossings: tuple[Crossing, ...] = ()


class _Family(NamedTuple):
    """A system at every delay."""

    roots: Callable[[float], RootCount]
    crossings: list[Crossing] | None  # None if no positive delay is stable
    usual_delay: float
    error: float = 0.0  # of the crossings, relatively


def _of_loop_gain(sys: SystemLike | Loop) -> _Family:
    gain = loop_gain_of(sys)
    opened = sys.open_loop if isinstance(sys, Loop) else as_system(sys, "the loop gain")

    def count(added: float) -> RootCount:
        if gain.hidden_instability() or (not added and gain.closed_modes() is None):
            return RootCount(0, True)
        return count_modes(modes(feedback(opened * delay(added))))

    if gain.is_zero:
        return _Family(count, [], 1.0)
    found = gain.sweep((), MAX_POINTS)
    if found.ends.persists:
        return _Family(count, None, 1.0)
    # The gain falls through 1 at the highest crossover, where roots enter, and rises at the next.
    pairs = zip(found.phase_margins[::-1], found.gain_crossovers[::-1], strict=True)
    crossings = [crossing(*pair, (-1) ** index) for index, pair in enumerate(pairs)]
    return _Family(count, crossings, gain.longest_delay or 1.0)


def _of_delay_equation(network: Network) -> _Family:
    closed = replace(network, inputs=(), outputs=(), states=())
    part = closed.components
    own = [edge for edge in closed.edges if part[edge.source] == part[edge.target]]
    closed = replace(closed, edges=tuple(own))  # the others move no root
    delays = sorted({each for _, each in closed.channels})
    if len(delays) > 1:
        raise Refusal(
            f"the states have the delays {listed([f'{each:g}' for each in delays], 4)}, and "
            "stable_delays varies one; try sets of delays with is_stable, or build a Loop with "
            "interconnect and pass loop.break_at(signal), for delay added at that signal",
            code="not-applicable",
        )

    def count(value: float) -> RootCount:
        edges = tuple(edge._replace(delay=value if edge.delay else 0.0) for edge in own)
        moved = replace(closed, edges=edges)
        if moved.high_frequency is None or not moved.high_frequency.is_well_posed:
            return RootCount(0, True)
        return count_modes(Modes.of(moved))

    if not delays:
        return _Family(count, [], 1.0)
    opened = OpenedDelay(closed)
    is_chain_stable = spectral_radius(opened.direct) < 1 - _SAME
    crossings = opened.crossings() if is_chain_stable else None
    return _Family(count, crossings, delays[0], _SCATTER * opened.error)


def _changes(crossings: list[Crossing], end: float, error: float) -> tuple[Array, Array]:
    """The positive delays below `end` at which roots cross, and the unstable roots gained."""
    if sum(end * each.frequency / (2 * math.pi) for each in crossings) > _MOST_CROSSINGS:
        raise Refusal(
            f"roots cross the axis over {_MOST_CROSSINGS} times; lower up_to", code="too-large"
        )
    series = [np.arange(first, end, 2 * math.pi / frequency) for first, frequency, _ in crossings]
    gains = np.repeat([2 * each.direction for each in crossings], [each.size for each in series])
    delays = np.concatenate([np.zeros(0), *series])
    order = np.argsort(delays)[np.count_nonzero(delays == 0) :]
    delays, gains = delays[order], gains[order]
    firsts = np.flatnonzero(np.diff(delays, prepend=0.0) > max(_SAME, error) * delays)
    return delays[firsts], np.add.reduceat(gains, firsts) if firsts.size else gains


def _last_chance(crossings: list[Crossing]) -> float:
    """Beyond this delay, more roots have entered than have left or could leave."""
    rate = sum(each.direction * each.frequency for each in crossings) / (2 * math.pi)
    return (len(crossings) + 1) / rate if rate > 0 else math.inf


def _windows(family: _Family, up_to: float) -> list[tuple[float, float]]:
    if family.crossings is None:
        return [(0.0, 0.0)] if family.roots(0.0).stable else []
    end = min(up_to, _last_chance(family.crossings))
    delays, gained = _changes(family.crossings, end, family.error)
    edges = np.concatenate([[0.0], delays, [end]])
    middles = (edges[:-1] + edges[1:]) / 2 if family.crossings else np.array([family.usual_delay])
    first = family.roots(float(middles[0]))
    if first.on_axis or math.isinf(first.right):  # no delay moves such roots
        return []
    unstable = first.right + np.append(0, np.cumsum(gained))
    stable = np.flatnonzero(unstable == 0)
    beside = np.intersect1d(np.r_[stable - 1, stable, stable + 1], np.arange(1, middles.size))
    confirmed = np.union1d(beside[:_MOST_CONFIRMED], beside[-_MOST_CONFIRMED:])
    if unstable.min() < 0 or any(family.roots(middles[k]).right != unstable[k] for k in confirmed):
        raise Refusal(
            "cannot vouch for the stable delays: the crossings and a count of the roots disagree, "
            "as they may where roots cross together. Try delays one by one with is_stable",
            code="unresolved",
        )
    windows = [(float(edges[k]), float(edges[k + 1])) for k in stable]
    leaves_at_once = any(each.delay == 0 for each in family.crossings)
    if not leaves_at_once and unstable[0] and family.roots(0.0).stable:
        windows.insert(0, (0.0, 0.0))
    return windows


def stable_delays(sys: SystemLike | Loop, up_to: float = math.inf) -> StableDelays:
    """Every range of delay in which a system is stable. More delay can make it stable again.

    Parameters
    ----------
    sys : Loop, loop gain, or `delay_ss` with one delay
        For a `Loop` or a loop gain, the delay is added to the loop, on top of its own. For a
        `delay_ss`, it is the delay of the states itself, whatever its present value.
    up_to : float
        The longest delay of interest. A range that goes on is cut there.

    Returns
    -------
    StableDelays
        A list of (low, high). It is (0, 0) if any delay at all destabilises a stable system.

    Examples
    --------
    >>> windows = cr.stable_delays(cr.tf([0.5], [1, 0.1, 1]), 20)
    >>> print(np.round(windows, 4).tolist())
    [[0.0, 0.202], [4.2198, 5.3582]]
    """
    up_to = check.positive(up_to, "up_to", allow_inf=True)
    require_open(sys)
    is_equation = not isinstance(sys, Loop) and wiring_of(sys).role == "delay equation"
    family = _of_delay_equation(network_of(sys)) if is_equation else _of_loop_gain(sys)
    found = StableDelays(_windows(family, up_to))
    found.crossings = tuple(sorted(family.crossings or ()))
    if family.error > _WORTH_WARNING and found:
        warn(
            "the system has a multiple root, which rounding scatters, so the ends of the ranges "
            f"are good only to about {family.error:.0e} of their value"
        )
    return found
