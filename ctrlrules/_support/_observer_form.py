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
    rates = np.append(np.abs(roots), np.zeros(order - roots.size))
    scales = polynomial.from_roots(-1 / np.maximum(rates, slowest))[:-1]
    inputs = np.zeros((order + 1, len(numerators)))
    for column, poly in enumerate(numerators):
        inputs[order + 1 - poly.size :, column] = poly[::-1] / den[-1]
    monic = den[:-1][::-1] / den[-1]
    a = np.diag(scales[1:] / scales[:-1], k=1)[:order, :order]
    a[:, :1] -= (monic / scales)[:, None]
    return a, (inputs[1:] - np.outer(monic, inputs[0])) / scales[:, None], inputs[0], roots
