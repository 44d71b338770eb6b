"""The roots of a factor at high frequency, which follow the coefficients of its highest power.

Those coefficients form the difference operator D(s) = first (1 + Σ w_k exp(-τ_k s)). With no
delayed term the factor is retarded, and its roots run off to the left. With some it is neutral,
and has a chain of roots along a vertical line. If the highest power has only delayed terms, it is
advanced, and its roots run off to the right.

For a network, those roots belong to a difference equation v(t) = Σ H_k v(t - τ_k). However little
the delays change, their phases there take every value. So the roots can reach the real part x at
which the largest spectral radius of Σ H_k exp(-x τ_k + jθ_k) is 1 (Hale and Verduyn Lunel). The
system is *strongly* stable only if that is negative.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ..._support import Array, Refusal, polynomial, spectral_radius, warn
from ...systems import SAME_DELAY, Factor, Modes, Network

# A root chain this close to the imaginary axis, in |exp(-s delay)|, counts as on it.
_ON_AXIS = 1e-9
# Delays are commensurate if the longest is at most this many of a common step.
_MAX_STEPS = 100
# A sum of a few delays carries the rounding of each.
_SAME_SUM = 10 * SAME_DELAY
# A relation among three delays is sought with multiples up to this, among the first so many.
_LARGEST_MULTIPLE, _DELAYS_SEARCHED = 3, 12
# |D| on the axis is sampled this often for each power of its polynomial, and at each root's angle.
_SAMPLES_PER_POWER = 8

DifferenceMatrices = dict[float, Array]

# The search for the worst phases starts from the best of this many fixed trials.
_TRIALS = 300
# A spectral radius within this of 1 counts as 1, and one below this as none.
_ROUNDING = 1e-9
# A sum is zero if it is this fraction of its summands.
_CANCELLED = 1e-12
# Commensurate delays make one recurrence. Past this order, its eigenvalues take seconds.
_LARGEST_COMPANION = 1500


def common_step(delays: Iterable[float]) -> float | None:
    """The longest step that divides every delay; None if they are not commensurate."""
    values = np.array([delay for delay in delays if delay])
    multiples = np.arange(1, _MAX_STEPS + 1)[:, None] * (values / values.max())
    fits = (np.abs(multiples - np.round(multiples)) <= _SAME_SUM * multiples).all(axis=1)
    return float(values.max() / (fits.argmax() + 1)) if fits.any() else None


class StableChain(NamedTuple):
    """A difference operator D that has no root on the axis or to its right."""

    least: float  # a lower bound on |D(jω)|
    phase: Callable[[float], float]  # the continuous phase of D(jω)/first


class UnstableChain(NamedTuple):
    to_the_right: bool  # whether endless roots lie to the right of the axis
    on_axis: bool


class DifferenceOperator(NamedTuple):
    first: float
    delays: Array
    weights: Array

    @staticmethod
    def of(factor: Factor) -> DifferenceOperator | None:
        """Return the difference operator of a factor; None if the factor is advanced."""
        (first_delay, first), *later = factor.leading_terms
        if first_delay > 0:
            return None
        delays = np.array([delay for delay, _ in later])
        weights = np.array([poly[0] / first[0] for _, poly in later])
        return DifferenceOperator(float(first[0]), delays, weights)

    def _polynomial_in(self, step: float) -> Array:
        """Return D/first as a polynomial in z = exp(-step s). A root with |z| > 1 is stable."""
        poly = np.zeros(round(self.delays[-1] / step) + 1)
        poly[0] = 1
        poly[np.round(self.delays / step).astype(int)] = self.weights
        return poly

    def abscissa(self) -> float | None:
        """The largest real part that the chain approaches; None if there is no chain."""
        if not self.delays.size:
            return None
        if step := common_step(self.delays):
            return -math.log(np.abs(polynomial.roots(self._polynomial_in(step))).min()) / step
        # Unrelated delays reach every combination of phases, so Σ |w_k| exp(-τ_k x) = 1. Each
        # term alone gives a lower bound on x, and all terms as large as that one an upper bound.
        sizes = np.abs(self.weights)
        low = (np.log(sizes) / self.delays).max()
        high = low + math.log(sizes.size) / self.delays[0]
        return optimize.brentq(lambda x: sizes @ np.exp(-x * self.delays) - 1, low, high)

    def stability(self) -> StableChain | UnstableChain:
        first, delays, weights = self
        slack = 1 - float(np.abs(weights).sum())
        if slack > _ON_AXIS:
            return StableChain(
                abs(first) * slack,
                lambda w: float(np.angle(1 + weights @ np.exp(-1j * w * delays))),
            )
        step = common_step(delays)
        if step is None:
            _require_unrelated(delays)
            return UnstableChain(to_the_right=True, on_axis=False)
        poly = self._polynomial_in(step)
        roots = polynomial.roots(poly)
        nearest = np.abs(roots).min()
        if nearest <= 1 + _ON_AXIS:
            return UnstableChain(to_the_right=nearest < 1 - _ON_AXIS, on_axis=True)
        angles = np.append(np.angle(roots), np.linspace(0, np.pi, _SAMPLES_PER_POWER * poly.size))
        least_sampled = float(np.abs(np.polyval(poly[::-1], np.exp(1j * angles))).min())
        return StableChain(
            abs(first) * least_sampled / 2,  # halved for what lies between the samples
            lambda w: float(np.angle(1 - np.exp(-1j * w * step) / roots).sum()),
        )


def _require_unrelated(delays: Array) -> None:
    """Refuse rationally dependent delays, which do not reach every combination of phases."""
    if delays.size <= 2:
        return
    span = range(-_LARGEST_MULTIPLE, _LARGEST_MULTIPLE + 1)
    every_multiple = np.array(list(itertools.product(span, repeat=3)))
    for trio in itertools.combinations([*delays[:_DELAYS_SEARCHED], 0.0], 3):
        multiples = every_multiple[np.abs(every_multiple) @ trio > 0]
        if (np.abs(multiples @ trio) < _SAME_SUM * trio[1]).any():
            raise Refusal(
                "cannot decide stability: the loop has high gain at infinite frequency through "
                "several delays, and an arbitrarily small change in them would destabilise it. "
                "Add a filter, so that the loop gain falls at high frequency",
                code="neutral",
            )


def difference_matrices(part: Factor | Network) -> DifferenceMatrices:
    """Return the H_k of the difference equation by delay; none if it is retarded or advanced."""
    if isinstance(part, Network):
        return part.high_frequency.difference_matrices() if part.high_frequency else {}
    (first_delay, first), *later = part.leading_terms
    return {} if first_delay else {delay: -poly[None] / first for delay, poly in later}


def largest_radius(matrices: DifferenceMatrices, real_part: float = 0.0) -> float:
    gains = np.array([gain * math.exp(-real_part * delay) for delay, gain in matrices.items()])
    if len(gains) == 1:
        return float(spectral_radius(gains[0]))
    if gains[0].size == 1:
        return float(np.abs(gains).sum())

    def radius(phases: Array) -> Array:
        return spectral_radius(np.tensordot(np.exp(1j * phases), gains, 1))

    trials = np.random.default_rng(0).uniform(0, 2 * np.pi, (_TRIALS, len(gains)))
    trials[0] = 0
    start = trials[radius(trials).argmax()]
    return -optimize.minimize(lambda phases: -radius(phases), start, tol=_ROUNDING).fun


def _is_nilpotent(gain: Array) -> bool:
    """Whether all eigenvalues are zero, which rounding would scatter widely."""
    power = np.eye(len(gain))
    for _ in gain:
        sizes, power = np.abs(gain) @ np.abs(power), gain @ power
        if (np.abs(power) <= _CANCELLED * sizes).all():
            return True
        power /= np.abs(power).max()
    return False


def strong_abscissa(matrices: DifferenceMatrices) -> float | None:
    """Return the real part that the chain reaches under small changes of the delays, if any."""
    if not matrices or (at_zero := largest_radius(matrices)) < _ROUNDING:
        return None
    if len(matrices) == 1:
        ((delay, gain),) = matrices.items()
        return None if _is_nilpotent(gain) else math.log(at_zero) / delay
    # The radius falls with x at a rate between the shortest delay and the longest.
    low, high = sorted(math.log(at_zero) / delay for delay in (min(matrices), max(matrices)))
    slack = _ROUNDING / max(matrices) + 1e-3 * (high - low)
    return optimize.brentq(
        lambda x: math.log(largest_radius(matrices, x)), low - slack, high + slack, xtol=1e-13
    )


def chain_abscissa(matrices: DifferenceMatrices) -> float | None:
    """The real part that the roots approach for exactly these delays; None if there is no chain."""
    step = common_step(matrices) if matrices else None
    if step is None:
        return strong_abscissa(matrices)
    size, steps = len(next(iter(matrices.values()))), round(max(matrices) / step)
    if size * steps > _LARGEST_COMPANION:
        return strong_abscissa(matrices)
    companion = np.eye(size * steps, k=-size)
    for delay, gain in matrices.items():
        last = round(delay / step) * size
        companion[:size, last - size : last] += gain
    radius = float(spectral_radius(companion))
    return math.log(radius) / step if strong_abscissa(matrices) is not None and radius else None


def has_unstable_chain(part: Network) -> bool:
    """Whether it surely has endless unstable roots. Commensurate delays leave that open."""
    matrices = difference_matrices(part)
    is_certain = len(matrices) == 1 or (matrices and common_step(matrices) is None)
    return bool(is_certain and largest_radius(matrices) > 1 + _ROUNDING)


def warn_if_fragile(modes: Modes) -> None:
    """Warn if stable modes are not strongly stable."""
    factors = [factor for factor in modes.factors if len(factor.terms) > 2]
    for matrices in (*map(difference_matrices, factors), *map(difference_matrices, modes.parts)):
        if (
            len(matrices) < 2
            or spectral_radius(np.abs([*matrices.values()]).sum(0)) < 1 - _ROUNDING
        ):
            continue
        if largest_radius(matrices) >= 1 - _ROUNDING:
            abscissa = strong_abscissa(matrices)
            warn(
                "the system is neutral, and stable only for exactly these delays "
                f"({', '.join(f'{delay:g}' for delay in sorted(matrices))}): it is not strongly "
                "stable. The smallest change in their ratios gives roots with a real part near "
                f"{abscissa:.4g}. Add a filter, or lower the gain at high frequency",
                topic="fragile",
            )
