"""The rational model that python-control sees: each delay replaced by its Padé approximant.

With exp(-τ_k s) ≈ N_k(s)/D_k(s), a factor becomes a polynomial over Padé denominators:

    p_0 + Σ p_k exp(-τ_k s)  ≈  (p_0 Π D_j + Σ p_k N_k Π_{j≠k} D_j) / Π D_j.

The D_j are counted, not multiplied out, until both sides of the ratio are known. Those that stand
on both sides then cancel exactly, so L/(1 + L) has the order that `control.feedback` would give.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from ..._support import Array, Refusal, polynomial
from ..ratio._factors import Factors
from ..ratio._quasipolynomial import SAME_DELAY, Factor
from ..ratio._ratio import Ratio
from ._approximant import Approximant

DEFAULT_ORDER = 5
MAX_PADE_ORDER = 40


class _Approximants:
    """One approximant for each delay, whichever sum it came from: 0.1 + 0.2 is 0.3."""

    def __init__(self, order: int) -> None:
        self._order = order
        self._by_delay: dict[float, Approximant] = {}

    def __getitem__(self, delay: float) -> Approximant:
        return self._by_delay[delay]

    def register(self, delay: float) -> float:
        """Make the approximant if it is new, and return the delay under which it is kept."""
        for known in self._by_delay:
            if abs(known - delay) <= SAME_DELAY * delay:
                return known
        self._by_delay[delay] = Approximant(delay, self._order)
        return delay


class _Side(NamedTuple):
    """One side of a ratio: `poly`, over the product of the Padé denominators of `delays`."""

    poly: Array
    delays: Counter[float]


def _over_common_denominator(
    factor: Factor, delays: list[float], approximants: _Approximants
) -> Array:
    """The numerator in this module's equation. `delays` are those of the factor's later terms."""
    summands = []
    for term, (_, poly) in enumerate(factor.terms):
        for other, delay in enumerate(delays, start=1):
            approximant = approximants[delay]
            poly = np.convolve(poly, approximant.num if other == term else approximant.den)
        summands.append(poly)
    total = polynomial.add(summands)[factor.origin :]  # a factor is divided by s**origin
    return total if total.size else np.zeros(1)


def _side(gain: float, delay: float, factors: Factors, approximants: _Approximants) -> _Side:
    """gain * exp(-delay s) * product(factors)."""
    poly = np.array([gain])
    counted: Counter[float] = Counter()
    if delay:
        delay = approximants.register(delay)
        poly = np.convolve(poly, approximants[delay].num)
        counted[delay] += 1
    for factor in factors.elements():
        delays = [approximants.register(own) for own, _ in factor.terms[1:]]
        poly = np.convolve(poly, _over_common_denominator(factor, delays, approximants))
        counted.update(delays)
    return _Side(poly, counted)


def _cross_multiplied(side: _Side, other: _Side, approximants: _Approximants) -> Array:
    """The side's polynomial, times the other's Padé denominators that its own do not cancel."""
    poly = side.poly
    for delay in (other.delays - side.delays).elements():
        poly = np.convolve(poly, approximants[delay].den)
    return poly


@np.errstate(over="ignore", invalid="ignore")
def pade_coefficients(ratio: Ratio, order: int) -> tuple[Array, Array]:
    """Numerator and denominator of the Padé model, highest power first."""
    if ratio.is_zero:
        return np.zeros(1), np.ones(1)
    approximants = _Approximants(order)
    # A prediction, which is a negative delay, is a delay of the denominator.
    above = _side(ratio.gain, max(ratio.delay, 0.0), ratio.num, approximants)
    below = _side(1.0, max(-ratio.delay, 0.0), ratio.den, approximants)
    num = _cross_multiplied(above, below, approximants)
    den = _cross_multiplied(below, above, approximants)
    if not all(np.isfinite(poly).all() and poly[-1] != 0 for poly in (num, den)):
        raise Refusal(
            f"the Padé model of order {order} is degenerate or leaves the range of floating "
            "point; choose another order, or a time unit nearer to the delay",
            code="overflow",
        )
    return num[::-1].copy(), den[::-1].copy()
