"""Take the Padé factors out of a transfer function, and put the exact delay back."""

import math
from collections.abc import Iterable
from typing import Any

import control as ct
import numpy as np

from ..._support import Array, Refusal, polynomial, warn
from .._factories import matrix
from .._operands import is_matrix
from .._system import DelaySystem, SystemLike, exact, is_plain
from ..ratio._convert import from_control
from ..ratio._quasipolynomial import Factors
from ..ratio._ratio import Ratio
from ._approximant import Approximant
from ._find_pade import PadeWarning, denominators_in, find_pade

# A zero mirrors a pole within this fraction. Rounding leaves that much of a high order's outer
# roots.
_MIRRORED = 1e-3


def _rational_part(ratio: Ratio) -> tuple[Array, Array, Ratio]:
    """The factors with no delay, multiplied out above and below; and all else."""
    num, den = (
        Factors({factor: count for factor, count in side.items() if not factor.has_delay})
        for side in (ratio.num, ratio.den)
    )
    above, below = (Ratio(1.0, num=side).coefficients() for side in (num, den))
    return above, below, Ratio(ratio.gain, ratio.delay, ratio.num - num, ratio.den - den)


def with_exact_delays(
    ratio: Ratio, candidates: Iterable[Approximant] | None = None, most: float = math.inf
) -> tuple[Ratio, list[Approximant]]:
    """The system with the `candidates` among its factors made exact, and which those were.

    By default the candidates are all that the system's poles suggest. At `most` so many are taken.
    """
    num, den, rest = _rational_part(ratio)
    known = None if candidates is None else list(candidates)
    taken: list[Approximant] = []
    while len(taken) < most:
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


def _recovered(tf: SystemLike) -> tuple[DelaySystem, bool]:
    """Return the system with its Padé factors made exact, and whether it has a delay now."""
    ratio = from_control(tf) if is_plain(tf) else exact(tf, "tf")
    recovered, taken = with_exact_delays(ratio)
    if not taken and isinstance(tf, DelaySystem):
        return tf, ratio.has_delay
    if taken and _holds_all_pass(recovered):
        warn(
            "an all-pass is left in the system, which may be part of a Padé approximant that "
            "rounding has spoilt; if so, build the system with ctrlrules.delay",
            PadeWarning,
        )
    return DelaySystem(recovered), bool(taken)


def recover_delay(tf: SystemLike) -> Any:
    """Replace each `control.pade` factor of a transfer function by its exact delay.

    It finds approximants of equal degree above and below, up to order 40, that multiply the
    rest. That holds for a plant or a loop gain, but not for a closed loop. An all-pass
    (1 - Ts)/(1 + Ts) is the first-order approximant of the delay 2T, and is taken for one.

    Parameters
    ----------
    tf : system
        In a matrix, each element is taken by itself.

    Returns
    -------
    DelaySystem or DelayMatrix
        The system, with exact delays in place of the approximants.

    Raises
    ------
    Refusal
        If there is no such factor.

    See Also
    --------
    delay : The pure delay.
    pade_check : Find how far each Padé order is from the exact margins.

    Examples
    --------
    >>> print(cr.recover_delay(ct.tf(*ct.pade(3, 20)) * ct.tf([2], [10, 1])))
    2 exp(-3 s) / (10 s + 1)
    """
    if is_matrix(tf) and isinstance(tf, ct.LTI):
        grid = [[_recovered(tf[i, j]) for j in range(tf.ninputs)] for i in range(tf.noutputs)]
        rows = [[each for each, _ in row] for row in grid]
        if any(find_pade(exact(each)) for row in rows for each in row if not each.dead_time):
            raise Refusal(
                "an element is a sum of paths with different Padé approximants; recover the "
                "delays of each matrix before they are multiplied or closed into a loop",
                code="not-applicable",
            )
        has_delay = any(found for row in grid for _, found in row)
        recovered = matrix(rows, inputs=tf.input_labels, outputs=tf.output_labels)
    else:
        recovered, has_delay = _recovered(tf)
    if has_delay:
        return recovered
    raise Refusal(
        "no Padé factor was found in the system. If it is a closed loop, recover the plant's delay "
        "and close the loop with ctrlrules.feedback; else multiply it by ctrlrules.delay",
        code="not-applicable",
    )
