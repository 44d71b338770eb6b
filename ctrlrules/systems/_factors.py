"""A product of factors, as a multiset."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping

from ._quasipolynomial import Factor


class Factors(Counter[Factor]):
    """The power of each factor: + multiplies, - divides out, and & is the common divisor.

    It is a `Counter` with quicker operators, since every operation on a system takes several.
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
        result = Factors(self)
        for factor, count in other.items():
            result[factor] = result.get(factor, 0) - count
        return result._positive()

    def __and__(self, other: Counter[Factor]) -> Factors:
        result = Factors()
        for factor, count in self.items():
            if factor in other:
                result[factor] = min(count, other[factor])
        return result._positive()

    def __or__(self, other: Counter[Factor]) -> Factors:  # type: ignore[override]
        result = Factors(self)
        for factor, count in other.items():
            result[factor] = max(result.get(factor, 0), count)
        return result._positive()

    def _positive(self) -> Factors:
        for count in self.values():
            if count <= 0:
                return Factors({factor: count for factor, count in self.items() if count > 0})
        return self
