"""How far small changes of the delays can move the roots of a neutral system.

Its roots at high frequency are those of a difference equation v(t) = Σ H_k v(t - τ_k). However
little the delays change, their phases there take every value. So the roots can reach the real part
x at which the largest spectral radius of Σ H_k exp(-x τ_k + jθ_k) is 1 (Hale and Verduyn Lunel).
The system is *strongly* stable only if that is negative.
"""

import math

import numpy as np
from scipy import optimize

from ..._support import Array, spectral_radius, warn
from ...systems import Factor, Modes, Network
from ._chain import common_step

Echoes = dict[float, Array]

# The search for the worst phases starts from the best of this many fixed trials.
_TRIALS = 300
# A spectral radius within this of 1 counts as 1, and one below this as none.
_ROUNDING = 1e-9
# A sum is zero if it is this share of its summands.
_CANCELLED = 1e-12
# Commensurate delays make one recurrence. Past this order, its eigenvalues take seconds.
_LARGEST_COMPANION = 1500


def echoes_of(part: Factor | Network) -> Echoes:
    """Empty for a retarded system, and for an advanced one."""
    if isinstance(part, Network):
        return part.high_frequency.echoes() if part.high_frequency else {}
    (first_delay, first), *later = part.leading_terms
    return {} if first_delay else {delay: -poly[None] / first for delay, poly in later}


def largest_radius(echoes: Echoes, real_part: float = 0.0) -> float:
    gains = np.array([gain * math.exp(-real_part * delay) for delay, gain in echoes.items()])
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
    """Its eigenvalues are all zero, though rounding would scatter them widely."""
    power = np.eye(len(gain))
    for _ in gain:
        sizes, power = np.abs(gain) @ np.abs(power), gain @ power
        if (np.abs(power) <= _CANCELLED * sizes).all():
            return True
        power /= np.abs(power).max()
    return False


def strong_abscissa(echoes: Echoes) -> float | None:
    """None if there is no chain of roots."""
    if not echoes or (at_zero := largest_radius(echoes)) < _ROUNDING:
        return None
    if len(echoes) == 1:
        ((delay, gain),) = echoes.items()
        return None if _is_nilpotent(gain) else math.log(at_zero) / delay
    # The radius falls with x at a rate between the shortest delay and the longest.
    low, high = sorted(math.log(at_zero) / delay for delay in (min(echoes), max(echoes)))
    spare = _ROUNDING / max(echoes) + 1e-3 * (high - low)
    return optimize.brentq(
        lambda x: math.log(largest_radius(echoes, x)), low - spare, high + spare, xtol=1e-13
    )


def chain_abscissa(echoes: Echoes) -> float | None:
    """The real part that the roots approach for exactly these delays; None if there is no chain."""
    step = common_step(echoes) if echoes else None
    if step is None:
        return strong_abscissa(echoes)
    size, steps = len(next(iter(echoes.values()))), round(max(echoes) / step)
    if size * steps > _LARGEST_COMPANION:
        return strong_abscissa(echoes)
    companion = np.eye(size * steps, k=-size)
    for delay, gain in echoes.items():
        last = round(delay / step) * size
        companion[:size, last - size : last] += gain
    radius = float(spectral_radius(companion))
    return math.log(radius) / step if strong_abscissa(echoes) is not None and radius else None


def warn_if_fragile(modes: Modes) -> None:
    """For modes that are stable."""
    factors = [factor for factor in modes.factors if len(factor.terms) > 2]
    for echoes in (*map(echoes_of, factors), *map(echoes_of, modes.parts)):
        if len(echoes) < 2 or spectral_radius(np.abs([*echoes.values()]).sum(0)) < 1 - _ROUNDING:
            continue
        if largest_radius(echoes) >= 1 - _ROUNDING:
            warn(
                "the system is neutral, and stable only for exactly these delays "
                f"({', '.join(f'{delay:g}' for delay in sorted(echoes))}): it is not strongly "
                "stable. The smallest change in their ratios gives roots with a real part near "
                f"{strong_abscissa(echoes):.4g}. Add a filter, or lower the gain at high frequency",
                topic="fragile",
            )
