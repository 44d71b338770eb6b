"""The Padé approximant of one delay, and how to divide it out of a polynomial."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import control as ct
import numpy as np

from ..._support import Array, polynomial

# A factor divides a polynomial if it leaves this fraction of each coefficient's summands. That
# allows for a trip through state space. Two lags 1e-9 apart are the same lag for every purpose.
_REMAINDER = 1e-9


@cache
def _of_unit_delay(order: int, numerator_order: int) -> tuple[Array, Array]:
    num, den = (np.array(side[::-1], dtype=float) for side in ct.pade(1.0, order, numerator_order))
    return num / den[0], den / den[0]


class Approximant(NamedTuple):
    """The Padé approximant N(s)/D(s) of exp(-delay s).

    Coefficients are lowest power first, with N(0) = D(0) = 1.
    """

    delay: float
    order: int
    numerator_order: int | None = None  # None for `order`, which makes it an all-pass

    def _side(self, index: int) -> Array:
        above = self.order if self.numerator_order is None else self.numerator_order
        poly = _of_unit_delay(self.order, above)[index]
        return poly * self.delay ** np.arange(float(poly.size))

    @property
    def num(self) -> Array:
        return self._side(0)

    @property
    def den(self) -> Array:
        return self._side(1)

    def finding(self, subject: str) -> str:
        """Return the start of a warning about a system that holds this approximant."""
        return (
            f"{subject} holds a Padé approximant of order {self.order} for a delay of "
            f"{self.delay:.6g}, so results are the approximant's, and even its stability may be "
            "wrong"
        )

    def taken_from(self, num: Array, den: Array) -> tuple[Array, Array] | None:
        """Return num/den with this factor divided out; None if it is no factor."""
        above = quotient(num, self.num)
        below = None if above is None else quotient(den, self.den)
        if above is None or below is None:
            return None
        # The D of `control.pade` is monic, so this gives back the coefficients that were typed.
        return above * self.den[-1], below * self.den[-1]


def _long_division(poly: Array, factor: Array) -> tuple[Array, Array]:
    """Return the quotient from the first coefficient on, and the scale of its rounding errors."""
    count = poly.size - factor.size + 1
    divisor = np.append(factor, np.zeros(count))[:count]
    found = polynomial.series_quotient(poly[:count], divisor)
    # With every subtraction turned into an addition, the same division adds up the errors.
    growth = np.append(abs(divisor[0]), -np.abs(divisor[1:]))
    summands = np.convolve(np.abs(divisor), np.abs(found))[:count]
    return found, polynomial.series_quotient(summands, growth)


@np.errstate(all="ignore")
def quotient_and_remainder(poly: Array, factor: Array) -> tuple[Array, Array]:
    """Return poly/factor, and the remainder relative to the summands of each coefficient.

    Division from the lowest power keeps the roots that are smaller than the factor's, and from
    the highest those that are larger. Each coefficient is taken from the more exact of the two
    (the composite deflation of Peters and Wilkinson).
    """
    power = polynomial.lowest_power(poly)
    poly = poly[power:]
    if poly.size < factor.size:
        return poly, np.full(poly.size, np.inf)
    rising, rising_error = _long_division(poly, factor)
    falling, falling_error = (each[::-1] for each in _long_division(poly[::-1], factor[::-1]))
    # The factor settles a tie, which rounding would decide anew at each small change of the delay.
    found = np.where(rising_error <= 1.1 * falling_error, rising, falling)
    # An undamped pair of roots must stay on the axis.
    found[np.abs(found) < polynomial.CANCELLED * np.fmin(rising_error, falling_error)] = 0.0
    summands = np.convolve(np.abs(factor), np.abs(found))
    remainder = (poly - np.convolve(factor, found)) / np.where(summands == 0, 1.0, summands)
    return polynomial.times_power(found, power), remainder


def quotient(poly: Array, factor: Array) -> Array | None:
    """Return poly/factor; None if that leaves a remainder."""
    if not poly.any():
        return None
    found, remainder = quotient_and_remainder(poly, factor)
    return found if np.abs(remainder).max() < _REMAINDER else None
