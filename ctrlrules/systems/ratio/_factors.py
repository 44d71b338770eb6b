"""A product of factors, as a multiset."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping

from ._quasipolynomial import Factor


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
