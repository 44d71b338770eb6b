"""A factor with delays, as the search for its roots sees it."""

import numpy as np
from numpy.polynomial.polynomial import polyval

from ..._support import Array, Refusal, polynomial
from ...systems import Factor, Factors, Ratio, pade_coefficients
from ..frequency._grid import first_grid
from ._argument import RootCount
from ._chain import DifferenceOperator
from ._rightmost import NewtonEndpoints
from ._stability import count_factor_roots

# The roots that the longest delay makes lie about 2π apart, so each gets about seven seeds.
_FIRST_SEED, _SEED_SPACING = 0.1, 0.9
_HIGHEST_SEED = 100_000
# Slow roots get seeds from this far below the lowest corner to this far above the highest.
_BELOW_CORNERS, _ABOVE_CORNERS = 10, 3
# A Padé model of this order has the slow roots closely enough for seeds.
_SEED_PADE_ORDER = 6
# A seed is moved toward the curve of roots by this many steps of a fixed-point iteration.
_BALANCING_STEPS = 3
# After a first attempt, more seeds start this far to the left for each degree.
_FAR_LEFT = 6
# The chain's nearest approach to its line is sought up to this frequency, in these steps. Seeds
# reach this many times as high as its first approach.
_CHAIN_SEARCHED, _CHAIN_STEP, _PAST_NEAREST = 5000, 0.05, 1.5
# A point is a root if q is within this fraction of its summands, or within what a change of s by
# the second fraction would explain.
_ROUNDING_OF_SUM, _ROUNDING_OF_S = 1e-13, 1e-15
_EPSILON = 1e-16
# Roots are promised to this fraction. One that rounding blurs by more may be a multiple root.
_ACCURACY = 1e-10

NO_RIGHTMOST_ROOT = (
    "there is no rightmost root: a loop with a delay has more zeros than poles, so its roots run "
    "off to the right. Add a derivative filter"
)


def _summands(factor: Factor, s: Array) -> Array:
    """The size of what is added up, to which the value's rounding is proportional."""
    size, total = np.abs(s), np.zeros(s.shape)
    for delay, poly in factor.terms:
        total += polyval(size, np.abs(poly)) * np.exp(-delay * s.real) * (1 + delay * size)
    return total


def _balanced(factor: Factor, start: Array) -> list[Array]:
    """The points, moved sideways to where each delayed term balances the first.

    Fast roots lie there: Re s = log|p_k(s)/p_0(s)| / τ_k.
    """
    (_, undelayed), *delayed = factor.terms
    moved = []
    for delay, poly in delayed:
        s = start
        for _ in range(_BALANCING_STEPS):
            s = 1j * start.imag + np.log(np.abs(polyval(s, poly) / polyval(s, undelayed))) / delay
        moved.append(s)
    return moved


def _seeds(factor: Factor, top: float) -> Array:
    """Return points on the axis up to the frequency `top`, and near the expected roots."""
    corners = factor.corners
    low, high = min(corners) / _BELOW_CORNERS, _ABOVE_CORNERS * max(corners)
    slow = first_grid(low, high, factor.term_roots, 0.0)[::2]
    even = np.arange(_FIRST_SEED, min(top, _HIGHEST_SEED), _SEED_SPACING)
    on_axis = 1j * np.concatenate([even, slow])
    pade, _ = pade_coefficients(Ratio(1.0, num=Factors([factor])), _SEED_PADE_ORDER)
    seeds = [*factor.term_roots, polynomial.roots(pade[::-1])]
    return np.concatenate([*seeds, *_balanced(factor, on_axis), on_axis, np.zeros(1)])


def _far_seeds(factor: Factor) -> Array:
    """Return seeds far to the left near the real axis, where many lags put the delay's roots."""
    reach = _FAR_LEFT * max(factor.degree, 1)
    return np.concatenate(_balanced(factor, 1j * np.arange(0, reach, _SEED_SPACING) - reach))


class FactorCharacteristic:
    """A `Characteristic`. The factor is q/s**origin, but Newton's method and the count see q."""

    def __init__(self, factor: Factor) -> None:
        self.unit = factor.terms[-1][0]
        self._factor = factor.in_time_unit(self.unit)
        operator = DifferenceOperator.of(self._factor)
        if operator is None:
            raise Refusal(NO_RIGHTMOST_ROOT, code="improper")
        self._operator, self.chain = operator, operator.abscissa()
        self.slowest, self.origin = min(self._factor.corners), factor.origin

    def newton_step(self, s: Array) -> Array:
        value, slope = self._factor.value_and_slope(s)
        return np.where(value == 0, 0, value / slope)

    def classify(self, s: Array, scale: Array) -> NewtonEndpoints:
        (value, slope), summands = self._factor.value_and_slope(s), _summands(self._factor, s)
        explained = _ROUNDING_OF_SUM * summands + _ROUNDING_OF_S * np.abs(slope) * scale
        is_sharp = _EPSILON * summands <= _ACCURACY * np.abs(slope) * scale
        return NewtonEndpoints(
            np.isfinite(summands) & (np.abs(value) <= explained), is_sharp.astype(int)
        )

    def seeds(self, count: int, top: float, line: float | None) -> Array:
        near = _seeds(self._factor, top)
        return near if line is None else np.append(near, _far_seeds(self._factor))

    def fastest(self, line: float) -> float:
        return min(_ABOVE_CORNERS * self._factor.shifted(line).fastest(), _HIGHEST_SEED)

    def chain_seeds(self) -> Array:
        _, delays, weights = self._operator
        if self.chain is None or delays.size < 2:
            return np.zeros(0)
        omega = np.arange(0, _CHAIN_SEARCHED, _CHAIN_STEP)
        terms = zip(delays, weights, strict=True)
        size = np.abs(1 + sum(w * np.exp(-delay * (self.chain + 1j * omega)) for delay, w in terms))
        nearest = omega[np.argmax(size <= size.min() + _CHAIN_STEP)]
        return self.chain + 1j * np.arange(_FIRST_SEED, _PAST_NEAREST * nearest, _SEED_SPACING)

    def count_right_of(self, line: float) -> RootCount:
        return count_factor_roots(self._factor.shifted(line))
