"""`pade`, and how its delay is found again in the coefficients that a script makes from it.

`pade` returns python-control's numbers, and remembers them. `tf` and `ss` then divide them out,
whatever multiplied them in. From the second order on, no plant has such a factor by chance. The
first order, (1 - Ts)/(1 + Ts), is also a real all-pass. It counts only once the script has read its
numbers, and never in coefficients that were typed with an integer among them.
"""

import contextlib
import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import control as ct
import numpy as np

from .._support import Array, warn
from ..systems import (
    MAX_PADE_ORDER,
    Approximant,
    DelaySystem,
    PadeWarning,
    Ratio,
    find_pade,
    from_control,
    with_exact_delays,
)

_MOST_REMEMBERED = 64
# Larger systems are not searched: it would take longer than most of python-control's functions.
_MOST_STATES = 120
# A first-order pattern is that of a remembered delay if the two agree to this share.
_SAME_DELAY = 1e-6

_remembered: dict[Approximant, None] = {}  # the latest is last


def _remember(approximant: Approximant) -> None:
    _remembered.pop(approximant, None)
    _remembered[approximant] = None
    for old in list(_remembered)[:-_MOST_REMEMBERED]:
        _remembered.pop(old, None)


def _could_be_a_plant(approximant: Approximant) -> bool:
    return approximant.order == 1 or approximant.numerator_order == 0


class _Coefficients(list[float]):
    """One side of an approximant. It is a plain list, which notices when its numbers are read."""

    def __init__(self, values: list[float], approximant: Approximant) -> None:
        super().__init__(values)
        self.approximant = approximant

    def __iter__(self) -> Iterator[float]:
        _remember(self.approximant)
        return super().__iter__()

    def __getitem__(self, index: Any) -> Any:
        _remember(self.approximant)
        return super().__getitem__(index)

    def __add__(self, other: Any) -> Any:
        return list(self) + other

    def __radd__(self, other: Any) -> Any:
        return other + list(self) if isinstance(other, list) else NotImplemented

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(list(self), dtype=dtype)

    def copy(self) -> list[float]:
        return list(self)


@functools.wraps(ct.pade)
def pade(T: float, n: int = 1, numdeg: int | None = None) -> tuple[list[float], list[float]]:
    num, den = ct.pade(T, n, numdeg)
    if len(den) == 1:
        return num, den
    approximant = Approximant(float(T), len(den) - 1, len(num) - 1)
    if not _could_be_a_plant(approximant):
        _remember(approximant)
    return _Coefficients(num, approximant), _Coefficients(den, approximant)


def unread(arguments: Sequence[Any]) -> tuple[list[Any], DelaySystem | None]:
    """The delay, if the arguments start with the untouched result of `pade`; and plain copies."""
    sides = [each for each in arguments[:2] if isinstance(each, _Coefficients)]
    if len(sides) == 2:
        approximant, plain = sides[0].approximant, [list.copy(side) for side in sides]
        if tuple(plain) == ct.pade(*approximant):
            return [*plain, *arguments[2:]], _of_order(Ratio(1.0, approximant.delay), [approximant])
    return list(arguments), None


def _of_order(ratio: Ratio, taken: list[Approximant]) -> DelaySystem:
    return DelaySystem(ratio, min(max(each.order for each in taken), MAX_PADE_ORDER))


def _rational(sys: object) -> Ratio | None:
    """None for a system that cannot be searched."""
    if isinstance(sys, ct.TransferFunction | ct.StateSpace) and (sys.nstates or 0) <= _MOST_STATES:
        with contextlib.suppress(ValueError, TypeError, np.linalg.LinAlgError):
            return from_control(sys)
    return None


def _is_typed(argument: object) -> bool:
    if isinstance(argument, np.ndarray):
        return argument.dtype.kind in "iu"
    return type(argument) in (list, tuple) and any(type(c) is int for c in argument)  # type: ignore[attr-defined]


def recovered(sys: ct.LTI, arguments: Sequence[Any]) -> DelaySystem | None:
    """The exact form of a new SISO system, if its `arguments` hold a remembered approximant."""
    typed = isinstance(sys, ct.TransferFunction) and any(map(_is_typed, arguments[:2]))
    candidates = [each for each in list(_remembered) if not (typed and _could_be_a_plant(each))]
    ratio = _rational(sys) if candidates else None
    if ratio is None or ratio.is_zero:
        return None
    ratio, taken = with_exact_delays(ratio, reversed(candidates))
    return _of_order(ratio, taken) if taken else None


def warn_of_lost_delay(sys: ct.InputOutputSystem) -> None:
    """For a system that has no exact delay: whether it holds an approximant all the same."""
    if isinstance(sys, DelaySystem) or not sys.issiso() or (ratio := _rational(sys)) is None:
        return
    typed = isinstance(sys, ct.TransferFunction) and _is_typed(sys.den_array[0, 0])
    found = find_pade(ratio, typed)
    if found is None:
        return
    if found.order > 1 or any(
        each.order == 1 and math.isclose(each.delay, found.delay, rel_tol=_SAME_DELAY)
        for each in list(_remembered)
    ):
        warn(
            f"the system holds a Padé approximant of order {found.order} for a delay of "
            f"{found.delay:.6g}, so results are the approximant's, and even its stability may be "
            "wrong. For exact ones, write the delay as tf(*pade(delay, order)) of "
            "ctrlrules.control, and combine systems and not their coefficients",
            PadeWarning,
            topic="Padé",
        )
