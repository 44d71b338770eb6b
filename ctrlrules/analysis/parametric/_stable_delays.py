"""Every range of a delay in which a system is stable: crossings propose, a root count vouches.

Roots cross the axis only at a few frequencies, and each always in the same direction (Cooke and
van den Driessche, 1986). So one count of the unstable roots gives the count at every delay.

A state space with one delay, opened at that delay, is a rational matrix L(s). It has the root jω
where an eigenvalue of L(jω) is exp(jωτ). That eigenvalue times its conjugate is 1, so 1 is an
eigenvalue of L(s) ⊗ L(-s). The zeros of that product are the eigenvalues of one matrix, and hold
every such ω. The idea is that of Louisell (2001).
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from ..._support import TINY, Array, Refusal, balancing, check, listed, spectral_radius, warn
from ...loops import Loop
from ...systems import Modes, Network, SystemLike, as_system, delay, feedback, network_of, wiring_of
from ..roots._argument import RootCount
from ..roots._stability import count_modes, modes
from ..stability_margins._open_loop import loop_gain_of, require_open
from ..stability_margins._sweep import MAX_POINTS

# The order of that matrix. Its eigenvalues then take a few seconds.
_LARGEST_ORDER = 2000
# Rounding scatters multiple eigenvalues. So those within this angle of the axis are all candidates.
_NEAR_AXIS = 0.5
# A value whose size is this near to 1 is on the unit circle, to rounding.
_ROUNDING = 1e-12
# Crossings at frequencies this close, relatively, happen together.
_TOGETHER = 1e-11
# To see how well a crossing is defined, each entry is changed by about this fraction.
_PERTURBATION = 1e-15

_MOST_CROSSINGS = 1_000_000
# Delays that differ by less than this fraction are one.
_SAME = 1e-11
# Roots that are one multiple root lie up to this many times their rounding error apart.
_SCATTER = 10
# Ends are promised to 1e-8. A warning says so if they are worse than this.
_WORTH_WARNING = 1e-6
# A root count confirms this many of the first and of the last verdicts.
_MOST_CONFIRMED = 6


class Crossing(NamedTuple):
    """A pair of roots on the imaginary axis. It is there again every 2π/`frequency`."""

    delay: float  # the first
    frequency: float
    direction: int  # +1 if more delay moves it to the right, -1 to the left, 0 if it turns back


def crossing(phase: float, frequency: float, direction: int) -> Crossing:
    """Return the crossing at which the delay adds this `phase` lag, apart from whole turns."""
    lag = phase % (2 * math.pi)
    at_once = min(lag, 2 * math.pi - lag) < 1e-11
    return Crossing(0.0 if at_once else float(lag / frequency), float(frequency), direction)


class OpenedDelay:
    """A network with one delay and no inputs, as the matrices of L.

    `error` is the most that rounding may have moved the crossings that were found, relatively.
    """

    error = 0.0

    def __init__(self, network: Network) -> None:
        found = network.realisation()
        self._a, scales = balancing(found.a)
        self._b, self._c, self.direct = found.b / scales[:, None], found.c * scales, found.d
        if (order := 2 * len(self._a) * len(self.direct)) > _LARGEST_ORDER:
            raise Refusal(
                f"twice the states times the delayed states is {order}, and the limit is "
                f"{_LARGEST_ORDER}; reduce the model, or try delays one by one with is_stable",
                code="too-large",
            )

    def _candidates(self) -> Array:
        eye, (a, b, c, d) = np.eye(len(self.direct)), (self._a, self._b, self._c, self.direct)
        # I ⊗ L(-s) feeds L(s) ⊗ I, which feeds it back.
        first = [np.kron(eye, each) for each in (-a, b, -c, d)]
        then = [np.kron(each, eye) for each in (a, b, c, d)]
        chain = linalg.block_diag(first[0], then[0])
        chain[len(first[0]) :, : len(first[0])] = then[1] @ first[2]
        into = np.vstack([first[1], then[1] @ first[3]])
        out = np.hstack([then[3] @ first[2], then[2]])
        fed_back = np.linalg.solve(np.eye(len(out)) - then[3] @ first[3], out)
        roots = np.linalg.eigvals(chain + into @ fed_back)
        return np.unique(roots.imag[np.abs(roots.real) < _NEAR_AXIS * roots.imag])

    def _factors(self, omega: float, perturbation: float = 0.0) -> Array:
        """The values of exp(-sτ) that put a root at jω, from the smallest to the largest."""
        order, count = len(self._a), len(self.direct)
        fixed = np.block(
            [[1j * omega * np.eye(order) - self._a, 0 * self._b], [-self._c, np.eye(count)]]
        )
        fixed *= 1 + perturbation * np.cos(np.arange(fixed.size)).reshape(fixed.shape)
        moving = np.hstack([np.zeros((order + count, order)), np.vstack([self._b, self.direct])])
        found = linalg.eigvals(fixed, moving)
        found[~np.isfinite(found)] = 1 / TINY
        return found[np.argsort(np.abs(found))]

    def _sizes(self, omega: float) -> Array:
        return np.log(np.abs(self._factors(omega)) + TINY)

    def _between(self, low: float, high: float, before: Array, after: Array) -> Iterator[Crossing]:
        """Yield a crossing for each value that passes the unit circle: outward if roots enter."""
        omega, factors = -1.0, np.zeros(0)
        for rank in np.flatnonzero(before * after < 0):
            found = optimize.brentq(
                lambda w, k=rank: self._sizes(w)[k], low, high, xtol=1e-16 * low, disp=False
            )
            if abs(found - omega) > _TOGETHER * found:  # else one list serves both
                omega, factors = found, self._factors(found)
            for perturbation in (_PERTURBATION, -_PERTURBATION):
                moved = np.abs(self._factors(omega, perturbation) - factors[rank]).min()
                self.error = max(self.error, float(moved))
            yield crossing(-float(np.angle(factors[rank])), omega, 1 if after[rank] > 0 else -1)

    def crossings(self) -> list[Crossing]:
        """Return the crossings. Candidates say where to look, and a count on each side decides."""
        candidates = self._candidates()
        around = np.concatenate([candidates[:1] / 4, candidates, candidates[-1:] * 4])
        between = [(omega, self._sizes(omega)) for omega in np.sqrt(around[1:] * around[:-1])]
        clear = [(omega, sizes) for omega, sizes in between if np.abs(sizes).min() > _ROUNDING]
        found: list[Crossing] = []
        for (low, before), (high, after) in itertools.pairwise(clear):
            found += self._between(low, high, before, after)
            inside = candidates[(candidates > low) & (candidates < high)]
            omega = inside.mean() if inside.size else low
            touching = (np.abs(self._sizes(omega)) < _ROUNDING) & (before * after > 0)
            found += [crossing(-np.angle(z), omega, 0) for z in self._factors(omega)[touching]]
        return found


class StableDelays(list[tuple[float, float]]):
    """A list of the ranges (low, high) of delay in which a system is stable.

    Attributes
    ----------
    crossings : tuple of (delay, frequency, direction)
        Each pair of roots that meets the imaginary axis: the first delay at which it does, its
        frequency ω, and +1 if it goes to the right, -1 to the left, or 0 if it turns back. It
        does so again every 2π/ω.

    See Also
    --------
    stable_delays : The ranges of delay in which a system is stable.
    """

    crossings: tuple[Crossing, ...] = ()


class _DelayFamily(NamedTuple):
    """A system at every delay."""

    roots: Callable[[float], RootCount]
    crossings: list[Crossing] | None  # None if no positive delay is stable
    usual_delay: float
    error: float = 0.0  # of the crossings, relatively


def _of_loop_gain(sys: SystemLike | Loop) -> _DelayFamily:
    gain = loop_gain_of(sys)
    opened = sys.open_loop if isinstance(sys, Loop) else as_system(sys, "the loop gain")

    def count(added: float) -> RootCount:
        if gain.hidden_instability() or (not added and gain.closed_modes() is None):
            return RootCount(0, True)
        return count_modes(modes(feedback(opened * delay(added))))

    if gain.is_zero:
        return _DelayFamily(count, [], 1.0)
    found = gain.sweep((), MAX_POINTS)
    if found.ends.persists:
        return _DelayFamily(count, None, 1.0)
    # The gain falls through 1 at the highest crossover, where roots enter, and rises at the next.
    pairs = zip(found.phase_margins[::-1], found.gain_crossovers[::-1], strict=True)
    crossings = [crossing(*pair, (-1) ** index) for index, pair in enumerate(pairs)]
    return _DelayFamily(count, crossings, gain.longest_delay or 1.0)


def _of_delay_equation(network: Network) -> _DelayFamily:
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
        return _DelayFamily(count, [], 1.0)
    opened = OpenedDelay(closed)
    is_chain_stable = spectral_radius(opened.direct) < 1 - _SAME
    crossings = opened.crossings() if is_chain_stable else None
    return _DelayFamily(count, crossings, delays[0], _SCATTER * opened.error)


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


def _stability_horizon(crossings: list[Crossing]) -> float:
    """Return a delay beyond which more roots have entered than have left or could leave."""
    rate = sum(each.direction * each.frequency for each in crossings) / (2 * math.pi)
    return (len(crossings) + 1) / rate if rate > 0 else math.inf


def _windows(family: _DelayFamily, up_to: float) -> list[tuple[float, float]]:
    if family.crossings is None:
        return [(0.0, 0.0)] if family.roots(0.0).stable else []
    end = min(up_to, _stability_horizon(family.crossings))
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

    See Also
    --------
    margins : Gain, phase and delay margins, Ms and Mt.
    is_stable : The stability verdict alone.
    root_locus : The roots as the loop gain rises.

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
