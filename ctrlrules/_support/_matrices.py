"""Functions of a matrix that do not depend on the units of its rows and columns."""

import numpy as np
from scipy import linalg

from ._arrays import Array
from ._finding import Refusal

# Changes of this share in its entries can make such a matrix singular.
_ROUNDING = 1e-13
# How a numerical method can fail on valid input. NumPy and SciPy raise the second.
NO_ANSWER = (Refusal, np.linalg.LinAlgError)


def spectral_radius(matrix: Array) -> Array:
    """Of one matrix, or of each in a stack."""
    return np.abs(np.linalg.eigvals(matrix)).max(axis=-1, initial=0.0)


def relative_gains(gains: Array) -> Array:
    """Bristol's array, of a matrix that is not singular."""
    return gains * np.linalg.inv(gains).T + 0.0


def is_singular(matrix: Array, summands: Array | None = None) -> bool:
    """By the condition number of Bauer and Skeel. `summands` are the sizes that made each entry."""
    try:
        inverse = np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        return True
    growth = np.abs(inverse) @ (np.abs(matrix) if summands is None else summands)
    return not (np.isfinite(growth).all() and spectral_radius(growth) * _ROUNDING < 1)


def balancing(matrix: Array) -> tuple[Array, Array]:
    """D⁻¹ M D with rows and columns of like size, and the diagonal of D."""
    scales = linalg.lapack.dgebal(matrix, scale=1, permute=0)[3] if matrix.size else np.ones(0)
    return matrix / scales[:, None] * scales, scales
