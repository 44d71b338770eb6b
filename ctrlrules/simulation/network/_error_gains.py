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
_DELAYS_SPANNED, _PAST_CORNERS, _RATIO, _MOST_RATES = 4, 3, 4.0, 12


class ErrorGains(NamedTuple):
    """The gains from errors to signals, with a row for each row of C."""

    of_inputs: Array  # the size of the response to a step, over the first few delays
    of_delayed: Array  # to a lasting error in each w
    of_pulses: Array  # to an error of unit area in each w
    of_states: Array  # to the rounding of each state


def _gains(model: Realisation, a: sparse.csc_matrix, s: complex) -> Array:
    """Return the gains from [w; u; the derivatives of the states], with the delays closed."""
    left = model.c.astype(complex)
    if len(model.a):
        shifted = s * sparse.identity(len(model.a), format="csc") - a
        left = linalg.splu(shifted).solve(left.T, trans="T").T
    opened = np.hstack([left @ model.b + model.d, left])
    count, remembered = model.delays.size, model.remembered
    delayed = np.exp(-s * model.delays)[:, None] * np.eye(remembered)[model.sources]
    back = opened[:, :count] @ delayed
    fed_back = np.linalg.solve(np.eye(remembered) - back[:remembered], opened[:remembered])
    return np.abs(opened + back @ fed_back)


def error_gains(model: Realisation, corners: Array) -> ErrorGains:
    slowest = 1 / (_DELAYS_SPANNED * model.delays.max()) if model.delays.size else corners.min()
    fastest = _PAST_CORNERS * corners.max()
    steps = int(np.clip(np.log(fastest / slowest) / np.log(_RATIO), 1, _MOST_RATES - 1))
    a, count, inputs = sparse.csc_matrix(model.a), model.delays.size, model.b.shape[1]
    each_rate = []
    for rate in np.geomspace(slowest, fastest, steps + 1):
        gains = np.minimum(*(_gains(model, a, rate * (1 + 1j * angle)) for angle in _ANGLES))
        rounding = gains[:, inputs:] * rate + gains[:, inputs:] @ abs(a)
        delayed = gains[:, :count]
        each_rate.append((gains[:, count:inputs], delayed, rate * delayed, rounding))
    of_inputs, *others = zip(*each_rate, strict=True)
    return ErrorGains(of_inputs[0], *(np.max(each, axis=0) for each in others))
