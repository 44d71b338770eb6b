"""Checks of arguments and their second names, shared by the public functions."""

import difflib
import functools
import math
import numbers
import re
from collections.abc import Callable, Iterable
from typing import Any, TypeVar, cast

import numpy as np

from ._arrays import Array

# The abstract class covers the other two, but is much slower to test.
_REAL = (float, int, numbers.Real)

_Function = TypeVar("_Function", bound=Callable[..., Any])


def real(value: object, name: str, *, allow_inf: bool = False) -> float:
    """Return `value` as a float, refusing what is not a finite real number."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, _REAL):
        raise TypeError(f"{name} must be a real number, not {type(value).__name__}")
    number = float(value)
    if math.isnan(number) or (math.isinf(number) and not allow_inf):
        raise ValueError(f"{name} must be a finite number, not {number}")
    return number


def positive(value: object, name: str, *, allow_inf: bool = False) -> float:
    number = real(value, name, allow_inf=allow_inf)
    if number <= 0:
        raise ValueError(f"{name} must be positive, not {number:g}")
    return number


def non_negative(value: object, name: str) -> float:
    number = real(value, name)
    if number < 0:
        raise ValueError(f"{name} must be zero or positive, not negative ({number:g})")
    return number


def whole(value: object, name: str, low: int, high: int) -> int:
    if type(value) is int and low <= value <= high:
        return value
    number = real(value, name)
    if number != int(number) or not low <= number <= high:
        raise ValueError(f"{name} must be a whole number from {low} to {high}, not {number:g}")
    return int(number)


def flag(value: object, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def vector(values: object, name: str) -> Array:
    """Return `values` as a new, non-empty, one-dimensional array of finite floats."""
    try:
        array = np.array(values, ndmin=1)
        if array.dtype.kind not in "biufO":
            raise TypeError
        array = array.astype(float, copy=False)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a list or array of real numbers") from None
    if array.ndim != 1 or array.size == 0:
        raise ValueError(f"{name} must be a flat, non-empty list, but its shape is {array.shape}")
    if np.count_nonzero(np.isfinite(array)) < array.size:
        raise ValueError(f"{name} holds NaN or infinity; every value must be finite")
    return array


def matrix(values: object, name: str, may_be_empty: bool = False) -> Array:
    """Return `values` as a new two-dimensional array of finite floats. A flat list is one row."""
    try:
        array = np.atleast_2d(np.array(values))
    except ValueError:
        raise ValueError(f"the rows of {name} differ in length; make it a rectangle") from None
    if array.ndim != 2 or not (array.size or may_be_empty):
        raise ValueError(f"{name} must be a matrix of numbers, but its shape is {array.shape}")
    return vector(array.ravel(), name).reshape(array.shape) if array.size else array.astype(float)


def limits(value: object) -> tuple[float, float]:
    """Return an actuator's (low, high), with an infinity where there is no limit."""
    if value is None:
        return -math.inf, math.inf
    if not (isinstance(value, tuple | list | np.ndarray) and len(value) == 2):
        raise TypeError("limits must be a pair (low, high); either may be None")
    low, high = (
        default if limit is None else real(limit, "a limit", allow_inf=True)
        for limit, default in zip(value, (-math.inf, math.inf), strict=True)
    )
    if low >= high:
        raise ValueError(f"limits must be (low, high) with low < high, not ({low:g}, {high:g})")
    return low, high


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that is not among `known`, with the nearest one."""
    choices = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), choices, n=1, cutoff=0.5)
    hint = f" did you mean {nearest[0]!r}?" if nearest else ""
    listing = f"Choose from: {', '.join(choices)}" if choices else "There are none to choose from"
    return f"unknown {kind} {name!r}{';' + hint if hint else '.'} {listing}"


def choice(value: object, kind: str, known: Iterable[str]) -> str:
    choices = list(known)
    if not isinstance(value, str) or value not in choices:
        raise ValueError(unknown(kind, value, choices))
    return value


def keyword(value: object, kind: str, known: Iterable[str]) -> str:
    """Return `choice`, ignoring case, hyphens and underscores: "Set-point" is "setpoint"."""
    plain = {re.sub("[-_ ]", "", name): name for name in known}
    found = plain.get(re.sub("[-_ ]", "", value.lower())) if isinstance(value, str) else None
    return found or choice(value, kind, plain.values())


def scales(given: object, name: str, count: int) -> Array:
    if given is None:
        return np.ones(count)
    found = vector(given, name)
    if found.size != count or (found <= 0).any():
        raise ValueError(f"{name} must be {count} positive number(s), one for each signal")
    return found


def aliases(**own_names: str) -> Callable[[_Function], _Function]:
    """Give a function's arguments second names: `aliases(T="timepts")` lets it take T=."""

    def decorate(function: _Function) -> _Function:
        @functools.wraps(function)
        def with_aliases(*args: Any, **kwargs: Any) -> Any:
            renamed = {}
            for given, value in kwargs.items():
                name = own_names.get(given, given)
                if name in renamed:
                    raise TypeError(f"{function.__name__} got {name} twice, once as {given}")
                renamed[name] = value
            return function(*args, **renamed)

        return cast(_Function, with_aliases)

    return decorate
