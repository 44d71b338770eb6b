"""Matrix helpers: measures that do not depend on units, and the observer canonical form."""

import numpy as np
from scipy import linalg

from . import _polynomial as polynomial
from ._arrays import Array
from ._finding import Refusal

# Changes of this fraction in its entries can make such a matrix singular.
_ROUNDING = 1e-13
# How a numerical method can fail on valid input. NumPy and SciPy raise the second.
NO_ANSWER = (Refusal, np.linalg.LinAlgError)


def spectral_radius(matrix: Array) -> Array:
    """Return the spectral radius of one matrix, or of each in a stack."""
    return np.abs(np.linalg.eigvals(matrix)).max(axis=-1, initial=0.0)


def relative_gains(gains: Array) -> Array:
    """Return Bristol's relative gain array of a matrix that is not singular."""
    return gains * np.linalg.inv(gains).T + 0.0


def is_singular(matrix: Array, summands: Array | None = None) -> bool:
    """Whether a matrix is singular to rounding, by the condition number of Bauer and Skeel.

    `summands` are the sizes that made each entry.
    """
    try:
        inverse = np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        return True
    growth = np.abs(inverse) @ (np.abs(matrix) if summands is None else summands)
    return not (np.isfinite(growth).all() and spectral_radius(growth) * _ROUNDING < 1)


def balancing(matrix: Array) -> tuple[Array, Array]:
    """Return D⁻¹ M D with rows and columns of like size, and the diagonal of D."""
    scales = linalg.lapack.dgebal(matrix, scale=1, permute=0)[3] if matrix.size else np.ones(0)
    return matrix / scales[:, None] * scales, scales


def observer_form(
    numerators: list[Array], den: Array, slowest: float
) -> tuple[Array, Array, Array, Array]:
    """Return A, B and D of the observer form with y as its first state, and the roots of `den`."""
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
