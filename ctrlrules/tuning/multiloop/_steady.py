"""The gain matrix as s → 0, where some elements may integrate.

An element tends to k / s**order. The relative gains do not change if a row or a column is
multiplied by a power of s. So powers r_i and c_j are sought with r_i + c_j ≥ order_ij, and with
equality along some pairing. The scaled matrix then has a finite limit with no empty row or column.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..._support import Array, Refusal, is_singular, relative_gains
from ...systems import Ratio

# Shifts that still grow by this share of the largest need have met a contradiction.
_ROUNDING = 1e-12
_SINGULAR = (
    "the plant's steady-state gain matrix is singular, so its outputs cannot all be held at set "
    "points of their own; control fewer outputs, or choose other inputs"
)
_SINGULAR_RAMPS = (
    "the plant's gain matrix is singular as s → 0, where its integrators dominate, so its relative "
    "gains have no limit; close a loop on the integrating output first, or choose other signals"
)


class SteadyGains(NamedTuple):
    leading: Array  # each element's k
    orders: Array  # -inf for an element that is zero
    limit: Array  # of the scaled matrix; it is G(0) if nothing integrates
    order: float  # that of the determinant

    def relative_gains(self) -> Array:
        return relative_gains(self.limit)

    def niederlinski(self, inputs: Sequence[int]) -> float:
        """Return the index with output i paired to inputs[i]. None of those elements is zero."""
        paired = range(len(inputs)), inputs
        index = float(np.linalg.det(self.limit[:, inputs] / self.leading[paired][:, None]))
        return index if self.orders[paired].sum() == self.order else math.copysign(math.inf, index)


def least_shifts(needs: Array) -> Array | None:
    """The least x ≥ 0 with x_j - x_i ≥ needs[i, j], by Bellman and Ford; None if there is none."""
    shifts = np.zeros(len(needs))
    slack = _ROUNDING * np.abs(needs[np.isfinite(needs)]).max(initial=0)
    for _ in range(len(needs)):
        raised = np.maximum(shifts, (shifts[:, None] + needs).max(axis=0))
        if (raised <= shifts + slack).all():
            return shifts
        shifts = raised
    return None


def steady_gains(elements: Sequence[Sequence[Ratio]]) -> SteadyGains:
    leading = np.array([[0.0 if g.is_zero else g.series(1)[0] for g in row] for row in elements])
    orders = np.array([[-np.inf if g.is_zero else g.integrators for g in row] for row in elements])
    try:
        rows, columns = linear_sum_assignment(-orders)
    except ValueError:  # every pairing has a zero element
        raise Refusal(_SINGULAR, code="singular") from None
    paired = orders[rows, columns]
    of_columns = least_shifts((orders - paired[:, None])[np.argsort(columns)])
    assert of_columns is not None  # since no pairing has more integrators
    of_rows = paired - of_columns[columns]
    limit = np.where(orders == of_rows[:, None] + of_columns, leading, 0.0)
    if paired.sum() < 0 or is_singular(limit):
        raise Refusal(_SINGULAR_RAMPS if paired.sum() > 0 else _SINGULAR, code="singular")
    return SteadyGains(leading, orders, limit, float(paired.sum()))
