"""Find the approximants that `pade` has made, in numbers that no longer say so.

A *candidate* is divided out of the coefficients of each new system. From the second order on, no
plant has such a factor by chance. The first order, (1 - Ts)/(1 + Ts), is also a real all-pass. It
is a candidate only once the script has taken its numbers out, and never for coefficients that were
typed with an integer among them. A *suspect* is only warned of.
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

_MOST_REMEMBERED = 64
# Larger systems are not searched: it would take longer than most of python-control's functions.
_MOST_STATES = 120
# A first-order pattern is that of a remembered delay if the two agree to this share.
_SAME_DELAY = 1e-6

# Sets, in the order in which they were filled.
_candidates: dict[Approximant, None] = {}
_suspects: dict[Approximant, None] = {}


def _remember(approximant: Approximant, among: dict[Approximant, None]) -> None:
    among.pop(approximant, None)
    among[approximant] = None
    for old in list(among)[:-_MOST_REMEMBERED]:
        among.pop(old, None)


def remember_as_candidate(approximant: Approximant) -> None:
    _remember(approximant, _candidates)


def remember_as_suspect(approximant: Approximant) -> None:
    _remember(approximant, _suspects)


def could_be_a_plant(approximant: Approximant) -> bool:
    return approximant.order == 1 or approximant.numerator_order == 0


def is_typed(numbers: Any) -> bool:
    """Whether there is an integer among them, which `pade` never gives."""
    if type(numbers) in (list, tuple):
        return any(type(each) is int or is_typed(each) for each in numbers)
    return isinstance(numbers, np.ndarray) and numbers.dtype.kind in "iu"


def _rational(sys: object) -> Ratio | None:
    """None for a system that cannot be searched."""
    if isinstance(sys, ct.TransferFunction | ct.StateSpace) and (sys.nstates or 0) <= _MOST_STATES:
        with contextlib.suppress(ValueError, TypeError, np.linalg.LinAlgError):
            return from_control(sys)
    return None


def recovered(sys: ct.LTI | Ratio, typed: bool) -> tuple[Ratio, list[Approximant]] | None:
    """A SISO system with the candidates among its factors made exact, and which those were."""
    candidates = [each for each in list(_candidates) if not (typed and could_be_a_plant(each))]
    ratio = sys if isinstance(sys, Ratio) else _rational(sys) if candidates else None
    if ratio is None or ratio.is_zero:
        return None
    ratio, taken = with_exact_delays(ratio, reversed(candidates))
    return (ratio, taken) if taken else None


def _is_remembered(first_order: Approximant) -> bool:
    return any(
        each.order == 1 and math.isclose(each.delay, first_order.delay, rel_tol=_SAME_DELAY)
        for each in [*_candidates, *_suspects]
    )


def warn_of_lost_delay(sys: ct.InputOutputSystem) -> None:
    """For a system that has no exact delay: whether it holds an approximant all the same."""
    if (
        isinstance(sys, DelaySystem | DelayMatrix)
        or not sys.issiso()
        or (ratio := _rational(sys)) is None
    ):
        return
    found = find_pade(ratio, isinstance(sys, ct.TransferFunction) and is_typed(sys.den_array[0, 0]))
    if found is None or (found.order == 1 and not _is_remembered(found)):
        return
    message = (
        f"{found.finding('the system')}. For exact ones, write the delay as "
        "tf(*pade(delay, order)), with both names from ctrlrules.control, and combine it with the "
        "other systems"
    )
    if found.order == 1:
        message += f". If the zero at {2 / found.delay:.6g} is real, the results are right"
    warn(message, PadeWarning, topic="Padé")
