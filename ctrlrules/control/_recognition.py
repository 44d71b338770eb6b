"""Find the approximants that `pade` has made, in coefficients whose exact meaning is lost.

An approximant is divided out of a new system, and its delay put in, in two cases:

- One of the system's own coefficients still says that it came from that approximant.
- The coefficients were computed, the script has taken the approximant's numbers out, and no plant
  has that factor by chance.

The first order is also a real all-pass, and an approximant with no zeros is a lag. So numbers alone
never make those a delay, and neither do numbers that were typed. They give a warning at most.
"""

import contextlib
import math
from typing import Any

import control as ct
import numpy as np

from .._support import warn
from ..systems import (
    Approximant,
    DelayMatrix,
    DelaySystem,
    PadeWarning,
    Ratio,
    find_pade,
    from_control,
    with_exact_delays,
)
from ._coefficients import is_literal, origins_of, stands_for_a_sum
from ._script import record

# Larger systems are not searched: it would take longer than most of python-control's functions.
_MOST_STATES = 120
# A pattern of roots is that of a delay if the two agree to this share.
_SAME_DELAY = 1e-6


def _could_be_a_plant(approximant: Approximant) -> bool:
    return approximant.order == 1 or approximant.numerator_order == 0


def _has_integer(numbers: Any) -> bool:
    """Whether there is an integer among the numbers, which shows that they were typed."""
    if type(numbers) in (list, tuple):
        return any(type(each) is int or _has_integer(each) for each in numbers)
    return isinstance(numbers, np.ndarray) and numbers.dtype.kind in "iu"


def _rational(sys: object) -> Ratio | None:
    """Return a small continuous SISO system as a ratio, and None for any other."""
    if isinstance(sys, ct.TransferFunction | ct.StateSpace) and (sys.nstates or 0) <= _MOST_STATES:
        with contextlib.suppress(ValueError, TypeError, np.linalg.LinAlgError):
            return from_control(sys)
    return None


def _warn_of(found: Approximant) -> None:
    message = (
        f"{found.finding('the system')}. For exact ones, write the delay as "
        "tf(*pade(delay, order)), with both names from ctrlrules.control, and combine it with the "
        "other systems"
    )
    if _could_be_a_plant(found):
        message += ". Its numbers alone cannot tell it from a real plant, whose results are right"
    warn(message, PadeWarning, topic="Padé")


def is_searched(numbers: tuple[Any, ...]) -> bool:
    """Whether a system that is made of these could hold an approximant of the script's."""
    return bool(origins_of(numbers) or record().loose)


def recover_delays(
    sys: ct.LTI | Ratio, numbers: tuple[Any, ...]
) -> tuple[Ratio, list[Approximant]] | None:
    """Return a SISO system that was made of these `numbers`, with its approximants made exact.

    It comes with those approximants, or is None if there were none. A `Ratio` is what the
    numbers stand for, so that their own approximants are exact in it already.
    """
    ratio = sys if isinstance(sys, Ratio) else _rational(sys)
    if ratio is None or ratio.is_zero:
        return None
    script, is_typed = record(), any(map(_has_integer, numbers[:2]))
    own, taken = origins_of(numbers), list[Approximant]()
    for approximant in () if isinstance(sys, Ratio) else own.elements():
        if not (is_typed and _could_be_a_plant(approximant)):
            ratio, found = with_exact_delays(ratio, [approximant], most=1)
            taken += found
    if not (taken or isinstance(sys, Ratio)) and stands_for_a_sum(numbers):
        _warn_of(next(iter(own)))
    loose = script.loose
    sure = [each for each in loose if not (_could_be_a_plant(each) or each in script.wanted)]
    if sure and not is_literal(numbers):
        ratio, found = with_exact_delays(ratio, sure)
        taken += found
    doubtful = [] if is_typed else [each for each in loose if each not in own]
    if doubtful and (left := with_exact_delays(ratio, doubtful)[1]):
        _warn_of(left[0])
    return (ratio, taken) if taken else None


def _is_among(found: Approximant, approximants: set[Approximant]) -> bool:
    return any(
        each.order == found.order and math.isclose(each.delay, found.delay, rel_tol=_SAME_DELAY)
        for each in approximants
    )


def warn_of_lost_delay(sys: ct.InputOutputSystem) -> None:
    """Warn if a system that has no exact delay holds an approximant all the same."""
    if (
        isinstance(sys, DelaySystem | DelayMatrix)
        or not sys.issiso()
        or (ratio := _rational(sys)) is None
    ):
        return
    is_typed = isinstance(sys, ct.TransferFunction) and _has_integer(sys.den_array[0, 0])
    if (found := find_pade(ratio, is_typed)) is None or _is_among(found, record().wanted):
        return
    if found.order > 1 or _is_among(found, set().union(*record().asked.values())):
        _warn_of(found)
