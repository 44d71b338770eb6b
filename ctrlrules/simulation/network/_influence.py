"""How much an error in one signal of a network matters to the others, roughly.

A signal cannot be more exact than what it is made of: the output of a decoupled loop is zero only
as a difference of large terms. The gains that say so are read at s = σ(1 + jθ), for rates σ from
the inverse of a few delays to beyond the fastest corner.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from ..._support import Array
from ...systems import Realisation

# Of two angles the smaller gain counts, so that an unstable pole near one does no harm.
_ANGLES = (0.3, 1.1)
_DELAYS_WATCHED, _PAST_CORNERS, _RATIO, _MOST_RATES = 4, 3, 4.0, 12


class Influence(NamedTuple):
    """A row for each row of C."""

    of_inputs: Array  # the size of the response to a step, over the first few delays
    of_delayed: Array  # to a lasting error in each w
    of_pulses: Array  # to an error of unit area in each w
    of_states: Array  # to the rounding of each state


def _gains(found: Realisation, a: sparse.csc_matrix, s: complex) -> Array:
    """From [w; u; the derivatives of the states], with the delays closed."""
    left = found.c.astype(complex)
    if len(found.a):
        shifted = s * sparse.identity(len(found.a), format="csc") - a
        left = linalg.splu(shifted).solve(left.T, trans="T").T
    opened = np.hstack([left @ found.b + found.d, left])
    count, remembered = found.delays.size, found.remembered
    delayed = np.exp(-s * found.delays)[:, None] * np.eye(remembered)[found.sources]
    back = opened[:, :count] @ delayed
    fed_back = np.linalg.solve(np.eye(remembered) - back[:remembered], opened[:remembered])
    return np.abs(opened + back @ fed_back)


def influence_of(found: Realisation, corners: Array) -> Influence:
    slowest = 1 / (_DELAYS_WATCHED * found.delays.max()) if found.delays.size else corners.min()
    fastest = _PAST_CORNERS * corners.max()
    steps = int(np.clip(np.log(fastest / slowest) / np.log(_RATIO), 1, _MOST_RATES - 1))
    a, count, inputs = sparse.csc_matrix(found.a), found.delays.size, found.b.shape[1]
    each_rate = []
    for rate in np.geomspace(slowest, fastest, steps + 1):
        gains = np.minimum(*(_gains(found, a, rate * (1 + 1j * angle)) for angle in _ANGLES))
        rounding = gains[:, inputs:] * rate + gains[:, inputs:] @ abs(a)
        delayed = gains[:, :count]
        each_rate.append((gains[:, count:inputs], delayed, rate * delayed, rounding))
    of_inputs, *others = zip(*each_rate, strict=True)
    return Influence(of_inputs[0], *(np.max(each, axis=0) for each in others))
