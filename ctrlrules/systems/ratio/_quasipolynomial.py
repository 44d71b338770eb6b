"""Quasi-polynomials, which are sums of polynomials times exp(-delay s), and their products."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cached_property, reduce
from typing import Any

import numpy as np

from ..._support import Array, Refusal, polynomial

Terms = list[tuple[float, Array]]  # (delay, polynomial), by rising delay

# Delays this close, relatively, are one delay reached by two sums, as 0.1 + 0.2 and 0.3.
SAME_DELAY = 1e-12
MAX_TERMS = 200
# A root at the origin is sought up to this multiplicity. Rounding hides a higher one.
_MOST_AT_ORIGIN = 24
# A computed root this near to a removable one, beside its size, is that root. It may be multiple.
_SAME_ROOT = 1e-4


def collect(terms: Iterable[tuple[float, Array]]) -> Terms:
    """Add the terms that share a delay, and drop those that vanish."""
    groups: list[tuple[float, list[Array]]] = []
    for delay, poly in sorted(terms, key=lambda term: term[0]):
        if groups and delay - groups[-1][0] <= SAME_DELAY * abs(delay):
            groups[-1][1].append(poly)
        else:
            groups.append((delay, [poly]))
    if len(groups) > MAX_TERMS:
        raise Refusal(
            f"the system has more than {MAX_TERMS} different delays, which is the limit; "
            "round its delays to multiples of a common step",
            code="too-large",
        )
    return [(delay, poly) for delay, polys in groups if (poly := polynomial.add(polys)).size]


def _product(left: list[float], right: list[float]) -> list[float]:
    poly = polynomial.product(left, right)
    if not (poly[-1] and all(map(math.isfinite, poly))):
        raise Refusal(
            "the coefficients of the system leave the range of floating point; "
            "choose a time unit nearer to its time constants, or lower its order",
            code="overflow",
        )
    return poly


def multiply(left: Terms, right: Terms) -> Terms:
    product = [
        (a + b, np.array(_product(p.tolist(), q.tolist()))) for a, p in left for b, q in right
    ]
    return product if min(len(left), len(right)) == 1 else collect(product)


def taylor(terms: Terms, count: int) -> Array:
    """The first `count` Taylor coefficients at s = 0."""
    total = [0.0] * count
    for delay, poly in terms:
        exponential = [1.0]
        for power in range(1, count if delay else 1):
            exponential.append(exponential[-1] * (-delay / power))
        product = polynomial.product(poly.tolist()[:count], exponential)
        for power, part in enumerate(product[:count]):
            total[power] += part
    return np.array(total)


def _origin_order(terms: Terms) -> int:
    """The multiplicity of the root at s = 0, which cannot exceed the count of coefficients."""
    constants = [poly.item(0) for _, poly in terms]
    if abs(sum(constants)) > polynomial.CANCELLED * max(map(abs, constants)):
        return 0
    count = min(sum(poly.size for _, poly in terms), _MOST_AT_ORIGIN)
    sizes = taylor([(-delay, np.abs(poly)) for delay, poly in terms], count)
    return int(np.argmax(np.abs(taylor(terms, count)) > polynomial.CANCELLED * sizes))


class Factor:
    """The entire function q(s)/s**origin, for a quasi-polynomial q whose first delay is zero.

    `origin` is the order of q's root at s = 0, so a factor does not vanish there. The one
    exception is `S`, the factor s itself. `removable` are roots of q that the other side of its
    ratio cancels; see `_finite_memory.py`.
    """

    removable: tuple[complex, ...] = ()

    def __init__(self, terms: Terms, origin: int = 0, removable: tuple[complex, ...] = ()) -> None:
        self.terms = terms
        self.origin = origin
        self.degree = max([poly.size for _, poly in terms]) - 1 - origin
        self.has_delay = len(terms) > 1
        self._key: tuple[Any, ...] = tuple([(delay, *poly.tolist()) for delay, poly in terms])
        if removable:
            self.removable = tuple(sorted(removable, key=lambda root: (root.real, root.imag)))
            self._key += (self.removable,)
        self._hash = hash(self._key)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Factor) and self._key == other._key

    @cached_property
    def term_roots(self) -> list[Array]:
        """The roots of each term's polynomial, apart from those at the origin."""
        return [polynomial.roots(poly) for _, poly in self.terms]

    def without_removable(self, roots: Array) -> Array:
        """Return the given roots, less those among them that are removable."""
        for root in self.removable:
            distances = np.abs(roots - root)
            if distances.min(initial=math.inf) <= _SAME_ROOT * abs(root):
                roots = np.delete(roots, distances.argmin())
        return roots

    @property
    def roots(self) -> Array:
        """The roots of a polynomial factor off the origin, each multiple one made exact."""
        return self.without_removable(polynomial.multiple_roots(self.terms[0][1]))

    @property
    def is_stable_polynomial(self) -> bool:
        return not self.has_delay and self != S and bool((self.term_roots[0].real < 0).all())

    @property
    def is_plainly_stable(self) -> bool:
        """Whether all its roots lie to the left, as far as that shows without a count.

        A sum of delays, a + Σ b exp(-τ s), has none elsewhere if |a| > Σ |b|.
        """
        if self.has_delay and all(poly.size == 1 for _, poly in self.terms):
            first, *delayed = (abs(float(poly[0])) for _, poly in self.terms)
            return not self.origin and first > sum(delayed)
        if self.has_delay or self.degree > 2:
            return self.is_stable_polynomial
        coefficients = self.terms[0][1].tolist()
        return min(coefficients) > 0 or max(coefficients) < 0

    def value_and_slope(self, s: Array) -> tuple[Array, Array]:
        """Return q(s) and q'(s), by Horner's rule."""
        value = slope = np.zeros(s.shape)
        for delay, poly in self.terms:
            own, *lower = poly.tolist()[::-1]
            change = 0.0
            for coefficient in lower:
                own, change = own * s + coefficient, change * s + own
            if delay:
                exponential = np.exp(-delay * s)
                own, change = own * exponential, (change - delay * own) * exponential
            value, slope = value + own, slope + change
        return value, slope

    def series(self, count: int) -> Array:
        """The first `count` Taylor coefficients at s = 0."""
        return taylor(self.terms, count + self.origin)[self.origin :]

    @property
    def at_origin(self) -> float:
        """The value at s = 0."""
        if self.origin:
            return float(self.series(1)[0])
        return sum([poly.item(0) for _, poly in self.terms])

    @cached_property
    def sizes(self) -> Array:
        """The sum of the magnitudes of the coefficients, for each power of s."""
        sizes = [0.0] * (self.degree + self.origin + 1)
        for _, poly in self.terms:
            for power, coefficient in enumerate(poly.tolist()):
                sizes[power] += abs(coefficient)
        return np.array(sizes)

    @property
    def leading_terms(self) -> Terms:
        """The coefficients of the highest power of s, which rule at high frequency."""
        size = self.degree + self.origin + 1
        return [(delay, poly[-1:]) for delay, poly in self.terms if poly.size == size]

    def in_time_unit(self, unit: float) -> Factor:
        """Return q(s/unit), in which times are divided by `unit` and roots multiplied by it."""
        terms = [(delay / unit, poly / unit ** np.arange(poly.size)) for delay, poly in self.terms]
        return Factor(terms, self.origin, tuple(root * unit for root in self.removable))

    def shifted(self, shift: float) -> Factor:
        """Return q(s + shift), whose imaginary axis is the line Re s = shift of q."""
        terms = []
        for delay, poly in self.terms:
            moved = (poly * math.exp(-delay * shift)).tolist()
            for done in range(poly.size - 1):  # Horner's rule, once for each Taylor coefficient
                for power in range(poly.size - 2, done - 1, -1):
                    moved[power] += shift * moved[power + 1]
            terms.append((delay, np.array(moved)))
        return Factor(terms)

    def fastest(self, leading: float = 0.0) -> float:
        """The frequency above which the highest power rules, given its coefficient's size."""
        highest, *lower = self.sizes[::-1].tolist()
        rates = [(size / (leading or highest)) ** (1 / gap) for gap, size in enumerate(lower, 1)]
        return float(max(rates, default=0.0))

    @cached_property
    def corners(self) -> list[float]:
        """The corner frequencies, which span all of the factor's dynamics; none for `S`."""
        found = [abs(root) for roots in self.term_roots for root in roots.tolist()]
        if self.has_delay:
            series = np.abs(self.series(self.sizes.size + 2))
            if not (series[0] and math.isfinite(series.sum())):
                raise Refusal(
                    f"with a delay of {self.terms[-1][0]:.4g}, the numbers of this system leave "
                    "the range of floating point; choose a time unit nearer to its delays",
                    code="overflow",
                )
            slowest = ((series[1:] / series[0]) ** (1 / np.arange(1, series.size))).max()
            found += [1 / self.terms[1][0], 1 / self.terms[-1][0], float(1 / slowest)]
            found += [fastest] if (fastest := self.fastest()) else []
        return found

    def require_condition(self, limit: float) -> None:
        """Refuse a factor whose coefficients magnify rounding errors by more than `limit`."""
        if self.degree + self.origin < polynomial.WELL_CONDITIONED_BELOW:
            return
        for (_, poly), roots in zip(self.terms, self.term_roots, strict=True):
            if polynomial.condition(poly, roots) > limit:
                raise Refusal(
                    f"a polynomial of order {poly.size - 1} in this system has roots so clustered "
                    "that rounding would spoil the result; lower the order of the model",
                    code="unresolved",
                )


S = Factor([(0.0, np.array([0.0, 1.0]))])


def split(
    terms: Terms, origin: int = 0, removable: tuple[complex, ...] = ()
) -> tuple[float, float, dict[Factor, int]]:
    """Write the entire function terms/s**origin as gain * exp(-delay s) * factors."""
    if not terms:
        return 0.0, 0.0, {}
    delay = terms[0][0]
    power = min([polynomial.lowest_power(poly) for _, poly in terms])
    terms = [(own - delay, poly[power:]) for own, poly in terms]
    hidden = max(_origin_order(terms), origin - power) if len(terms) > 1 else 0
    power += hidden - origin
    factors = {S: power} if power > 0 else {}
    if len(terms) == 1 and terms[0][1].size == 1:
        return float(terms[0][1][0]), delay, factors
    return 1.0, delay, {**factors, Factor(terms, hidden, removable): 1}


def expand(factors: dict[Factor, int], gain: float = 1.0, delay: float = 0.0) -> tuple[Terms, int]:
    """The inverse of `split`: the terms, and the power of s that divides them."""
    poly, origin = [float(gain)], 0
    delayed: list[Terms] = []
    for factor, count in factors.items():
        origin += factor.origin * count
        for _ in range(count):
            if factor.has_delay:
                delayed.append(factor.terms)
            else:
                poly = _product(poly, factor.terms[0][1].tolist())
    if delayed and poly == [1.0] and not delay:
        return reduce(multiply, delayed), origin
    return reduce(multiply, delayed, [(delay, np.array(poly))]), origin


def times_power(terms: Terms, power: int) -> Terms:
    """Multiply by s**power."""
    if not power:
        return terms
    return [(delay, polynomial.times_power(poly, power)) for delay, poly in terms]


class Factors(Counter[Factor]):
    """The power of each factor: + multiplies, - divides out, and & is the common divisor.

    It is a `Counter` with quicker operators, since every operation on a system takes several.
    No power is negative.
    """

    def __init__(self, factors: Mapping[Factor, int] | Iterable[Factor] = ()) -> None:
        if isinstance(factors, dict):
            dict.update(self, factors)
        elif factors:
            self.update(factors)

    def __add__(self, other: Counter[Factor]) -> Factors:  # type: ignore[override]
        result = Factors(self)
        for factor, count in other.items():
            result[factor] = result.get(factor, 0) + count
        return result._positive()

    def __sub__(self, other: Counter[Factor]) -> Factors:
        result = Factors()
        for factor, count in self.items():
            if (rest := count - other.get(factor, 0)) > 0:
                result[factor] = rest
        return result

    def __and__(self, other: Counter[Factor]) -> Factors:
        result = Factors()
        for factor, count in self.items():
            if (shared := min(count, other.get(factor, 0))) > 0:
                result[factor] = shared
        return result

    def __or__(self, other: Counter[Factor]) -> Factors:  # type: ignore[override]
        result = Factors(self)
        for factor, count in other.items():
            result[factor] = max(result.get(factor, 0), count)
        return result._positive()

    @property
    def removable(self) -> list[complex]:
        """The removable roots of all its factors."""
        return [root for factor, count in self.items() for root in factor.removable * count]

    def without_stable(self) -> Factors:
        """Return the factors that are not stable polynomials."""
        return Factors({f: count for f, count in self.items() if not f.is_stable_polynomial})

    def _positive(self) -> Factors:
        return self - Factors() if 0 in self.values() else self
