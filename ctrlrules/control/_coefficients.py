"""`pade`, whose coefficients carry their exact meaning through polynomial arithmetic.

With exp(-Ts) ≈ N/D, the numerator N stands for exp(-Ts) D, and D for itself. Products, multiples
and sums of them stand for a quasi-polynomial times some D's, which cancel in a transfer function.
Any other use of the numbers loses that meaning; `_recognition.py` then looks for it.
"""

from __future__ import annotations

import functools
import operator
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import control as ct
import numpy as np

from .._support import Array, warn
from ..systems import Approximant, PadeWarning, Ratio
from ._script import record


class Meaning(NamedTuple):
    """What a polynomial stands for: `ratio`, times the denominators of these approximants."""

    ratio: Ratio
    denominators: Counter[Approximant]


def _product(left: Meaning, right: Meaning) -> Meaning | None:
    return Meaning(left.ratio * right.ratio, left.denominators + right.denominators)


def _sum(left: Meaning, right: Meaning) -> Meaning | None:
    same = left.denominators == right.denominators
    return Meaning(left.ratio + right.ratio, left.denominators) if same else None


def _difference(left: Meaning, right: Meaning) -> Meaning | None:
    return _sum(left, right._replace(ratio=-right.ratio))


def _quotient(left: Meaning, right: Meaning) -> Meaning | None:
    return Meaning(left.ratio / right.ratio, left.denominators)


_Rule = Callable[[Meaning, Meaning], Meaning | None]
_RULES: dict[Any, _Rule] = {
    np.convolve: _product,
    np.polymul: _product,
    np.polyadd: _sum,
    np.polysub: _difference,
}


def _elementwise_rule(ufunc: np.ufunc, operands: tuple[Any, ...]) -> _Rule | None:
    """Return the rule for those of * / + - that are operations on the polynomials too."""
    is_number = [not isinstance(each, _Carrier) and np.ndim(each) == 0 for each in operands]
    if ufunc is np.multiply and any(is_number):
        return _product
    if ufunc is np.divide and is_number[1]:
        return _quotient
    if all(isinstance(each, _Carrier) for each in operands) and len(set(map(len, operands))) == 1:
        return _sum if ufunc is np.add else _difference if ufunc is np.subtract else None
    return None


def _keeping_origins(name: str) -> Callable[..., Any]:
    def method(self: _Number, *others: Any) -> Any:
        result = getattr(float, name)(self, *others)
        return _number(result, origins_of((self, *others))) if type(result) is float else result

    return method


class _Number(float):
    """A coefficient on its own, as in ``[2 * c for c in num]``. It knows where it came from."""

    origins: Counter[Approximant]

    __add__, __radd__, __sub__, __rsub__, __neg__ = map(
        _keeping_origins, ["__add__", "__radd__", "__sub__", "__rsub__", "__neg__"]
    )
    __mul__, __rmul__, __truediv__ = map(_keeping_origins, ["__mul__", "__rmul__", "__truediv__"])


def _number(value: float, origins: Counter[Approximant]) -> _Number:
    number = _Number(value)
    number.origins = origins
    return number


class _Carrier:
    """Coefficients, highest power first, that know what they stand for until they are changed."""

    _meaning: Meaning | None = None
    _as_made: tuple[float, ...] = ()

    def plain(self) -> Any:
        raise NotImplementedError

    def carrying(self, meaning: Meaning) -> Any:
        self._meaning, self._as_made = meaning, tuple(self.plain())
        return self

    def released(self) -> Any:
        """Return the plain numbers, for a use that their meaning cannot follow."""
        self.note_taken()
        return self.plain()

    def note_taken(self) -> None:
        if meaning := self._meaning:
            for approximant in meaning.denominators:
                record(to_change=True).note_taken(approximant, meaning.ratio.has_delay)

    def listed(self) -> list[float]:
        """Return the plain numbers, as a list whose numbers know where they came from."""
        origins = origins_of(self)
        return [_number(each, origins) for each in np.ravel(self.released()).tolist()]

    def __iter__(self) -> Iterator[float]:
        return iter(self.released())

    def __getitem__(self, index: Any) -> Any:
        return self.released()[index]

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return _applied(function, None if kwargs else _RULES.get(function), args, kwargs)


class _List(_Carrier, list[float]):
    def plain(self) -> list[float]:
        return list.copy(self)

    def __iter__(self) -> Iterator[float]:
        return iter(self.listed())

    def __getitem__(self, index: Any) -> Any:
        return self.listed()[index]

    def copy(self) -> list[float]:
        return self.listed()

    def __add__(self, other: Any) -> Any:
        return self.listed() + other

    def __radd__(self, other: Any) -> Any:
        return other + self.listed() if isinstance(other, list) else NotImplemented

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.released(), dtype=dtype)


class _Array(_Carrier, np.ndarray):  # type: ignore[misc]
    def plain(self) -> Array:
        return self.view(np.ndarray)

    def __array_finalize__(self, source: Any) -> None:
        if isinstance(source, _Carrier):  # for a copy or a view
            source.note_taken()

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *args: Any, **kwargs: Any) -> Any:
        is_plain_call = method == "__call__" and len(args) == 2 and not kwargs
        rule = _elementwise_rule(ufunc, args) if is_plain_call else None
        return _applied(getattr(ufunc, method), rule, args, kwargs)

    def tolist(self) -> Any:
        return self.listed() if self._meaning else self.plain().tolist()

    def __str__(self) -> str:
        return str(self.plain())

    def __repr__(self) -> str:
        return repr(self.plain())


def released(value: Any) -> Any:
    if isinstance(value, _Carrier):
        return value.released()
    return type(value)(map(released, value)) if type(value) in (list, tuple) else value


def plain(value: Any) -> Any:
    if isinstance(value, _Carrier):
        return value.plain()
    return type(value)(map(plain, value)) if type(value) in (list, tuple) else value


def origins_of(value: Any) -> Counter[Approximant]:
    """Return the approximants that these numbers came from, as often as one polynomial did."""
    if isinstance(value, _Carrier):
        return value._meaning.denominators if value._meaning else Counter()
    if type(value) in (list, tuple):
        return functools.reduce(operator.or_, filter(None, map(origins_of, value)), Counter())
    return value.origins if isinstance(value, _Number) else Counter()


def is_literal(value: Any) -> bool:
    """Whether these are Python's own lists and numbers, which have not been through NumPy."""
    if type(value) in (list, tuple):
        return all(map(is_literal, value))
    return type(value) in (int, float, complex)


def _is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def entry(value: Any, row: int, column: int) -> Any:
    """Return one polynomial of a transfer matrix's nested lists.

    One polynomial may serve for all its elements.
    """
    if isinstance(value, _Carrier) or not (_is_sequence(value) and _is_sequence(value[0])):
        return value
    return value[0][0] if len(value) == len(value[0]) == 1 else value[row][column]


def _meaning_of(value: Any) -> Meaning | None:
    """Return what a real polynomial stands for; None if it is none, or has been changed."""
    if isinstance(value, _Carrier):
        return value._meaning if tuple(value.plain()) == value._as_made else None
    numbers = np.atleast_1d(value)
    if numbers.ndim > 1 or numbers.dtype.kind not in "iuf" or not np.isfinite(numbers).all():
        return None
    return Meaning(Ratio.of_polynomial(numbers[::-1]), Counter())


def stands_for_a_sum(values: tuple[Any, ...]) -> bool:
    """Whether one of these stands for a sum with a delay, such as a characteristic polynomial."""
    meanings = (_meaning_of(each) for each in values if isinstance(each, _Carrier))
    return any(meaning and meaning.ratio.has_inner_delay for meaning in meanings)


def _applied(function: Any, rule: _Rule | None, args: tuple[Any, ...], kwargs: Any) -> Any:
    """Return the result of a function of NumPy's, with its meaning if the `rule` gives one."""
    if rule is not None and len(args) == 2:
        result, (left, right) = function(*map(plain, args)), map(_meaning_of, args)
        is_polynomial = isinstance(result, np.ndarray) and np.isfinite(result).all()
        if is_polynomial and left and right and (meaning := rule(left, right)):
            return result.view(_Array).carrying(meaning)
    return function(*released(args), **{key: released(item) for key, item in kwargs.items()})


def _note_asked(approximant: Approximant) -> None:
    script = record(to_change=True)
    asked = script.asked.setdefault(approximant.delay, set())
    if len(asked) == 1 and approximant not in asked:
        warn(
            f"pade was asked for the delay {approximant.delay:.6g} at two orders. Here both stand "
            "for the exact delay, so they give the same results. To compare approximants, call "
            "pade_approximant, which takes the same arguments",
            PadeWarning,
        )
    asked.add(approximant)


def pade_approximant(T: float, n: int = 1, numdeg: int | None = None) -> tuple[Any, Any]:
    """python-control's own `pade`: coefficients that stay an approximant, and give no warning.

    Parameters
    ----------
    T : float
        The delay.
    n, numdeg : int
        The degrees of the denominator and of the numerator, which is `n` by default.
    """
    num, den = ct.pade(T, n, numdeg)
    record(to_change=True).wanted.add(Approximant(float(T), len(den) - 1, len(num) - 1))
    return num, den


@functools.wraps(ct.pade)
def pade(T: float, n: int = 1, numdeg: int | None = None) -> tuple[list[float], list[float]]:
    num, den = ct.pade(T, n, numdeg)
    if len(den) == 1:
        return num, den
    approximant = Approximant(float(T), len(den) - 1, len(num) - 1)
    _note_asked(approximant)
    above, below = (Meaning(Ratio(1.0, delay), Counter([approximant])) for delay in (float(T), 0.0))
    return _List(num).carrying(above), _List(den).carrying(below)


def quotient_of(num: Any, den: Any) -> Meaning | None:
    """Return what a transfer function with these coefficients stands for, if they both know."""
    if isinstance(num, _Carrier) and isinstance(den, _Carrier):
        above, below = _meaning_of(num), _meaning_of(den)
        if above and below and above.denominators == below.denominators:
            return _quotient(above, below)
    return None
