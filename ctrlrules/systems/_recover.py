"""Take the Padé factors out of a transfer function, and put the exact delay back."""

from collections.abc import Iterable

import numpy as np

from .._support import Array, polynomial, warn
from ._approximant import Approximant
from ._convert import from_control
from ._find_pade import PadeWarning, denominators_in
from ._ratio import Factors, Ratio
from ._system import DelaySystem, SystemLike, exact, is_plain

# A zero mirrors a pole within this share. Rounding leaves that much of a high order's outer roots.
_MIRRORED = 1e-3


def _rational_part(ratio: Ratio) -> tuple[Array, Array, Ratio]:
    """The factors with no delay, multiplied out above and below; and all else."""
    num, den = (
        Factors({factor: count for factor, count in side.items() if not factor.has_delay})
        for side in (ratio.num, ratio.den)
    )
    above, below = (Ratio(1.0, num=side).expanded()[0][0][1] for side in (num, den))
    return above, below, Ratio(ratio.gain, ratio.delay, ratio.num - num, ratio.den - den)


def with_exact_delays(
    ratio: Ratio, candidates: Iterable[Approximant] | None = None
) -> tuple[Ratio, list[Approximant]]:
    """The system with the `candidates` among its factors made exact, and which those were.

    By default the candidates are all that the system's poles suggest.
    """
    num, den, rest = _rational_part(ratio)
    known = None if candidates is None else list(candidates)
    taken: list[Approximant] = []
    while True:
        for approximant in denominators_in(den) if known is None else known:
            if left := approximant.taken_from(num, den):
                num, den = left
                taken.append(approximant)
                break
        else:
            break
    if not taken:
        return ratio, []
    delay = Ratio(1.0, sum(approximant.delay for approximant in taken))
    return rest * delay * Ratio.of_polynomial(num) * Ratio.of_polynomial(den) ** -1, taken


def _holds_all_pass(ratio: Ratio) -> bool:
    zeros, poles = map(polynomial.roots, _rational_part(ratio)[:2])
    right = zeros[zeros.real > _MIRRORED * np.abs(zeros)]
    return bool((np.abs(poles[:, None] / right + 1) < _MIRRORED).any())


def recover_delay(tf: SystemLike) -> DelaySystem:
    """Replace each `control.pade` factor of a transfer function by its exact delay.

    It finds approximants of equal degree above and below, up to order 40, that multiply the
    rest. That holds for a plant or a loop gain, but not for a closed loop. An all-pass
    (1 - Ts)/(1 + Ts) is the first-order approximant of the delay 2T, and is taken for one.

    Parameters
    ----------
    tf : system

    Raises
    ------
    ValueError
        If there is no such factor.

    Examples
    --------
    >>> print(cr.recover_delay(ct.tf(*ct.pade(3, 20)) * ct.tf([2], [10, 1])))
    2 exp(-3 s) / (10 s + 1)
    """
    ratio = from_control(tf) if is_plain(tf) else exact(tf, "tf")
    recovered, taken = with_exact_delays(ratio)
    if taken:
        if _holds_all_pass(recovered):
            warn(
                "an all-pass is left in the system, which may be part of a Padé approximant that "
                "rounding has spoilt; if so, build the system with ctrlrules.delay",
                PadeWarning,
            )
        return DelaySystem(recovered)
    if isinstance(tf, DelaySystem) and ratio.has_delay:
        return tf
    raise ValueError(
        "no Padé factor was found in the system. If it is a closed loop, recover the plant's delay "
        "and close the loop with ctrlrules.feedback; else multiply it by ctrlrules.delay"
    )
