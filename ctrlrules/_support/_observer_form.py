"""A state space for one denominator under several numerators."""

import numpy as np

from . import _polynomial as polynomial
from ._arrays import Array
from ._finding import Refusal


def observer_form(
    numerators: list[Array], den: Array, slowest: float
) -> tuple[Array, Array, Array, Array]:
    """A, B and D of the observer form, whose output is the first state; and the roots of `den`."""
    order, roots = den.size - 1, polynomial.roots(den)
    # State i is scaled by the size of coefficient i, so that all have the size of y.
    scales = [1.0]
    for rate in [*map(abs, roots.tolist()), *[0.0] * (order - roots.size)]:
        scales = polynomial.product(scales, [1.0, max(rate, slowest)])
    leading = den.item(-1)
    (_, *monic), *columns = [
        [0.0] * (order + 1 - poly.size) + [each / leading for each in reversed(poly.tolist())]
        for poly in (den, *numerators)
    ]
    if not all(scales):
        raise Refusal(
            "the states of the system leave the range of floating point; "
            "choose a time unit nearer to its time constants, or lower its order",
            code="overflow",
        )
    a, b = np.zeros((order, order)), np.zeros((order, len(columns)))
    for row in range(order):
        a[row, 0] = -monic[row] / scales[row]
        if row + 1 < order:
            a[row, row + 1] = scales[row + 1] / scales[row]
        b[row] = [(each[row + 1] - monic[row] * each[0]) / scales[row] for each in columns]
    return a, b, np.array([each[0] for each in columns]), roots
