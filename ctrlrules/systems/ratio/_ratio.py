"""The exact form of every system: a ratio of products of quasi-polynomials.

Factors are kept apart, which keeps their digits and lets equal ones be recognised. A product
cancels nothing, so a controller zero on an unstable plant pole stays visible to the analysis.
A sum is put over the least common denominator and a quotient drops the denominators that its
operands share, so L/(1 + L) has no false poles. Sums and quotients also drop the s/s that they
themselves create, as in (1 - exp(-s))/s.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._support import Array, Refusal, polynomial
from . import _quasipolynomial as quasi
from ._quasipolynomial import Factor, Factors, S, Terms
from ._shared_roots import not_within, terms_without, unstable_cancellation

MAX_ORDER = 200
SINGULAR_LOOP = (
    "singular algebraic loop: the instantaneous gain around a loop is exactly +1, so its signals "
    "have no unique value. Check the signs, or put a lag or a delay in the loop"
)


def _degree(factors: Factors) -> int:
    total = 0  # every new ratio asks for this, and a loop is faster than a generator
    for factor, count in factors.items():
        total += factor.degree * count
    return total


def _instant_degree(factors: Factors) -> int:
    """The degree of the terms that have no delay."""
    return sum([(f.terms[0][1].size - 1 - f.origin) * count for f, count in factors.items()])


def _shared_s(left: Factors, right: Factors) -> Factors:
    return Factors({S: min(left[S], right[S])} if S in left and S in right else {})


def _add_delays(a: float, b: float) -> float:
    return 0.0 if abs(a + b) <= quasi.SAME_DELAY * abs(a) else a + b


@dataclass(frozen=True)
class Ratio:
    """The function gain * exp(-delay s) * product(num) / product(den)."""

    gain: float
    delay: float = 0.0
    num: Factors = field(default_factory=Factors)
    den: Factors = field(default_factory=Factors)

    def __post_init__(self) -> None:
        if not (math.isfinite(self.gain) and math.isfinite(self.delay)):
            raise Refusal(
                "the gain or delay of the system overflows; rescale its units", code="overflow"
            )
        if max(_degree(self.num), _degree(self.den)) > MAX_ORDER:
            raise Refusal(
                f"the order of the system is above the limit of {MAX_ORDER}", code="too-large"
            )

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The pickles of the first release hold plain counters."""
        vars(self).update(state, num=Factors(state["num"]), den=Factors(state["den"]))

    @staticmethod
    def of_terms(terms: Terms, origin: int = 0, removable: tuple[complex, ...] = ()) -> Ratio:
        gain, delay, factors = quasi.split(terms, origin, removable)
        return Ratio(gain, delay, Factors(factors))

    @staticmethod
    def of_polynomial(poly: Array | list[float]) -> Ratio:
        """Return the polynomial with these coefficients, lowest power first."""
        return Ratio.of_terms(quasi.collect([(0.0, np.array(poly, dtype=float))]))

    @staticmethod
    def of_roots(roots: list[complex]) -> Ratio:
        """Return the monic polynomial with these roots, in real factors.

        A root without its conjugate counts as real, since rounding splits multiple real roots.
        """
        result = ONE
        for root in roots:
            if not (root.imag and root.conjugate() in roots):
                result = result * Ratio.of_polynomial([-root.real, 1.0])
            elif root.imag > 0:
                result = result * Ratio.of_polynomial([abs(root) ** 2, -2 * root.real, 1.0])
        return result

    def __mul__(self, other: Ratio) -> Ratio:
        if other is ONE:
            return self
        delay = _add_delays(self.delay, other.delay)
        return Ratio(self.gain * other.gain, delay, self.num + other.num, self.den + other.den)

    def __truediv__(self, other: Ratio) -> Ratio:
        if other.is_zero:
            raise Refusal(
                "the denominator is zero; a system cannot be divided by zero", code="singular"
            )
        num, den, other_num, other_den = self.num, self.den, other.num, other.den
        if zeros := _shared_s(num, other_num):
            num, other_num = num - zeros, other_num - zeros
        delay = _add_delays(self.delay, -other.delay)
        num, den = num + (other_den - den), (den - other_den) + other_num
        return Ratio(self.gain / other.gain, delay, num, den)

    def __neg__(self) -> Ratio:
        return self.scaled(-1.0)

    def __add__(self, other: Ratio) -> Ratio:
        if self.is_zero or other.is_zero:
            return other if self.is_zero else self
        left, right = self.simplified(), other.simplified()
        den, shared = left.den | right.den, left.num & right.num
        parts = [
            quasi.expand((part.num - shared) + (den - part.den), part.gain, part.delay)
            for part in (left, right)
        ]
        return _sum_over(parts, den, shared)

    def plus_one(self) -> Ratio:
        """Return the return difference 1 + N/D as (D + N)/D. It equals `ONE + self`."""
        if self.is_zero or not self.num.keys().isdisjoint(self.den):
            return ONE + self
        parts = quasi.expand(self.den), quasi.expand(self.num, self.gain, self.delay)
        return _sum_over(parts, self.den)

    def simplified(self) -> Ratio:
        """Cancel the stable polynomials that stand above and below; they hide nothing."""
        if self.num.keys().isdisjoint(self.den):
            return self
        pairs = self.num & self.den
        stable = pairs - pairs.without_stable()
        return replace(self, num=self.num - stable, den=self.den - stable) if stable else self

    def __sub__(self, other: Ratio) -> Ratio:
        return self + -other

    def __pow__(self, power: int) -> Ratio:
        result = ONE
        for _ in range(abs(power)):
            result = result * self
        return result if power >= 0 else ONE / result

    def scaled(self, gain: float) -> Ratio:
        return self if gain == 1 else Ratio(self.gain * gain, self.delay, self.num, self.den)

    def reduced(self) -> Ratio:
        """The same function, without the factors that stand both above and below."""
        if self.is_zero:
            return ZERO
        if self.num.keys().isdisjoint(self.den):
            return self
        shared = self.num & self.den
        return replace(self, num=self.num - shared, den=self.den - shared)

    def without_roots(self, above: Factor, zero: complex, below: Factor, pole: complex) -> Ratio:
        """Return the ratio with a zero divided out of one factor, and a pole out of another."""
        rest = replace(self, num=self.num - Factors([above]), den=self.den - Factors([below]))
        rest *= Ratio.of_terms(terms_without(above, zero), above.origin, above.removable)
        left = Ratio.of_terms(terms_without(below, pole), below.origin, below.removable)
        return rest * (ONE / left)

    def without_hidden_modes(self) -> Ratio:
        """Return `reduced`, less the unstable or undamped roots that unlike factors share."""
        ratio = self.reduced()
        while ratio.may_hide_modes and (found := unstable_cancellation(ratio.num, ratio.den)):
            above, below, root = found
            ratio = ratio.without_roots(above, root, below, root).reduced()
        return ratio

    def modes(self, hidden: Factors) -> Factors:
        """The denominator, and those of the `hidden` modes that are not among its roots."""
        den = self.reduced().den
        return den + not_within(hidden, den)

    def powers(self) -> list[tuple[Factor, int]]:
        """Return each factor with its power, which is negative for those of the denominator."""
        return [*self.num.items(), *[(factor, -count) for factor, count in self.den.items()]]

    @property
    def may_hide_modes(self) -> bool:
        """Whether a zero away from the origin could cancel a pole that does not decay."""
        return not all(factor.is_plainly_stable or factor == S for factor in self.num)

    @property
    def is_zero(self) -> bool:
        return self.gain == 0

    @property
    def has_static_gain(self) -> bool:
        """Whether a constant input has a lasting effect. An integrator's static gain is inf."""
        return not self.is_zero and self.integrators >= 0

    @property
    def relative_degree(self) -> int:
        return _degree(self.den) - _degree(self.num)

    @property
    def integrators(self) -> int:
        """The number of poles at the origin, less the zeros there."""
        return self.den[S] - self.num[S]

    @property
    def has_inner_delay(self) -> bool:
        """Whether a delay stands inside a sum, so that this is not a rational times a delay."""
        return any(factor.has_delay for factor in (*self.num, *self.den))

    @property
    def has_delay(self) -> bool:
        return self.delay != 0 or self.has_inner_delay

    @property
    def longest_delay(self) -> float:
        """The longest of the outer delay and those inside a sum."""
        return max([abs(self.delay), *(factor.terms[-1][0] for factor in (*self.num, *self.den))])

    def series(self, count: int) -> Array:
        """The first Taylor coefficients at s = 0 of s**integrators times this function."""
        sides = [quasi.taylor([(self.delay, np.array([self.gain]))], count), np.eye(1, count)[0]]
        for side, factors in enumerate((self.num, self.den)):
            for factor in factors.elements():
                if factor != S:
                    sides[side] = np.convolve(sides[side], factor.series(count))[:count]
        return polynomial.series_quotient(*sides)

    def static_gain(self) -> float:
        """The limit at s = 0, from the right."""
        if not self.has_static_gain:
            return 0.0
        above, below = self.gain, 1.0
        for factor in self.num.elements():
            above *= 1.0 if factor == S else factor.at_origin
        for factor in self.den.elements():
            below *= 1.0 if factor == S else factor.at_origin
        gain = float(np.float64(above) / below)  # either product may have underflowed
        return math.copysign(math.inf, gain) if self.integrators else gain

    def expanded(self) -> tuple[Terms, Terms]:
        """Return numerator and denominator multiplied out, without `delay`. The gain is not 0."""
        num, num_origin = quasi.expand(self.num, self.gain)
        den, den_origin = quasi.expand(self.den)
        num, den = quasi.times_power(num, den_origin), quasi.times_power(den, num_origin)
        power = min([polynomial.lowest_power(poly) for _, poly in num + den])
        if not power:
            return num, den
        return [(d, poly[power:]) for d, poly in num], [(d, poly[power:]) for d, poly in den]

    def coefficients(self) -> Array:
        """Return the numerator multiplied out, lowest power first, if it holds no delay."""
        return self.expanded()[0][0][1]

    def asymptote(self) -> Ratio:
        """Return the limit of s**relative_degree times this: a function of the delays alone."""
        result = Ratio(self.gain, self.delay)
        for factor, power in self.powers():
            if factor.has_delay:
                result = result * Ratio.of_terms(factor.leading_terms) ** power
                continue
            for leading in [factor.terms[0][1].item(-1)] * abs(power):
                result = result.scaled(leading if power > 0 else 1 / leading)
        return result.reduced()

    def require_condition(self, limit: float) -> None:
        """Refuse a system whose coefficients magnify rounding errors by more than `limit`."""
        for factor in (*self.num, *self.den):
            factor.require_condition(limit)

    @property
    def is_well_posed(self) -> bool:
        """Whether this return difference 1 + L stays away from zero at infinite frequency."""
        if self.is_zero or self.delay > 0:
            return False
        return _instant_degree(self.num) >= _instant_degree(self.den)

    def require_well_posed(self) -> None:
        if not self.is_well_posed:
            raise Refusal(SINGULAR_LOOP, code="singular")

    def require_static_gain(self, subject: str, consequence: str) -> None:
        """Refuse a system whose static gain is zero.

        `subject` is "the plant" or "the model", and `consequence` says what then fails.
        """
        if not self.has_static_gain:
            raise Refusal(
                f"{subject}'s static gain is zero, so {consequence}", code="no-static-gain"
            )

    def require_proper(self, subject: str) -> None:
        if self.relative_degree < 0:
            raise Refusal(
                f"{subject} has more zeros than poles; add the lags that it leaves out",
                code="improper",
            )

    def require_causal(self) -> None:
        if self.delay < 0 and not self.is_zero:
            raise Refusal(
                f"the system is not causal: it predicts its input {-self.delay:g} time units "
                f"ahead. Multiply it by delay({-self.delay:g}), or do not invert the delay",
                code="not-causal",
            )


def _sum_over(
    parts: Sequence[tuple[Terms, int]], den: Factors, shared: Factors | None = None
) -> Ratio:
    """The sum of `parts`, as `expand` gives them, times `shared` and over `den`."""
    origin = max([own for _, own in parts])
    terms = [term for terms, own in parts for term in quasi.times_power(terms, origin - own)]
    # Each part vanishes where a pole is removable, and so their sum does.
    if roots := den.removable:
        roots = list((Counter(roots) - Counter(shared.removable if shared else ())).elements())
    gain, delay, factors = quasi.split(quasi.collect(terms), origin, tuple(roots))
    if not gain:
        return ZERO
    num = Factors(factors)
    if at_origin := _shared_s(num, den):
        num, den = num - at_origin, den - at_origin
    return Ratio(gain, delay, shared + num if shared else num, den)


ZERO = Ratio(0.0)
ONE = Ratio(1.0)
VARIABLE = Ratio(1.0, num=Factors({S: 1}))
