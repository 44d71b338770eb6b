"""A state space for one denominator under several numerators."""

import numpy as np

from . import _polynomial as polynomial
from ._arrays import Array


def observer_form(
    numerators: list[Array], den: Array, slowest: float
) -> tuple[Array, Array, Array, Array]:
    """A, B and D of the observer form, whose output is the first state; and the roots of `den`."""
    order, roots = den.size - 1, polynomial.roots(den)
    # State i is scaled by the size of coefficient i, so that all have the size of y.
    scales = [1.0]
    for rate in [*map(abs, roots.tolist()), *[0.0] * (order - roots.size)]:
        rate = max(rate, slowest)
        scales = [own + rate * last for own, last in zip([*scales, 0], [0, *scales], strict=True)]
    # The columns are the numerators and then the denominator, highest power first.
    table = np.zeros((order + 1, len(numerators) + 1))
    for column, poly in enumerate([*numerators, den]):
        table[order + 1 - poly.size :, column] = poly[::-1]
    table /= den[-1]
    direct, monic, divisors = table[0, :-1], table[1:, -1:], np.array(scales[:-1])[:, None]
    a = np.zeros((order, order))
    a[:, :1] = -monic / divisors
    for row in range(order - 1):
        a[row, row + 1] = scales[row + 1] / scales[row]
    return a, (table[1:, :-1] - monic * direct) / divisors, direct, roots
