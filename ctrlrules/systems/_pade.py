"""The rational model that python-control sees: each delay replaced by its Padé approximant."""

from collections import Counter

import control as ct
import numpy as np

from .._support import Array, polynomial
from ._quasipolynomial import SAME_DELAY, Factor
from ._ratio import Ratio

DEFAULT_ORDER = 5
MAX_ORDER = 40


class _Approximants:
    """Padé numerators and denominators, one pair for each delay however it was summed."""

    def __init__(self, order: int) -> None:
        self._order = order
        self.pairs: dict[float, tuple[Array, Array]] = {}

    def key(self, delay: float) -> float:
        for known in self.pairs:
            if abs(known - delay) <= SAME_DELAY * delay:
                return known
        num, den = (np.array(side[::-1], dtype=float) for side in ct.pade(1.0, self._order))
        powers = delay ** np.arange(self._order + 1.0) / den[0]
        self.pairs[delay] = num * powers, den * powers
        return delay

    def clear(self, factor: Factor) -> tuple[Array, list[float]]:
        """The factor times the Padé denominators of its delays, and those delays."""
        keys = [self.key(delay) for delay, _ in factor.terms[1:]]
        parts = []
        for own, (_, poly) in enumerate(factor.terms, start=-1):
            for index, key in enumerate(keys):
                poly = np.convolve(poly, self.pairs[key][0 if index == own else 1])
            parts.append(poly)
        return polynomial.add(parts)[factor.origin :], keys


@np.errstate(over="ignore", invalid="ignore")
def coefficients(ratio: Ratio, order: int) -> tuple[Array, Array]:
    """Numerator and denominator of the Padé model, highest power first."""
    if ratio.is_zero:
        return np.zeros(1), np.ones(1)
    approximants = _Approximants(order)
    sides = [np.array([ratio.gain]), np.ones(1)]
    owed: list[Counter[float]] = [Counter(), Counter()]  # Padé denominators, for each side
    if ratio.delay:
        side, key = int(ratio.delay < 0), approximants.key(abs(ratio.delay))
        sides[side] = np.convolve(sides[side], approximants.pairs[key][0])
        owed[1 - side][key] += 1
    for side, factors in enumerate((ratio.num, ratio.den)):
        for factor in factors.elements():
            poly, keys = approximants.clear(factor)
            sides[side] = np.convolve(sides[side], poly if poly.size else np.zeros(1))
            owed[1 - side].update(keys)
    for side in (0, 1):
        for key in (owed[side] - owed[1 - side]).elements():
            sides[side] = np.convolve(sides[side], approximants.pairs[key][1])
    if not all(np.isfinite(poly).all() and poly[-1] != 0 for poly in sides):
        raise ValueError(
            f"the Padé model of order {order} is degenerate or leaves the range of floating "
            "point; choose another order, or a time unit nearer to the delay"
        )
    return sides[0][::-1].copy(), sides[1][::-1].copy()
