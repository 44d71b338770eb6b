"""Measures of interaction: Bristol's relative gain array, and Niederlinski's index."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._support import Array, Refusal, check, is_singular, relative_gains
from ._plant import Plant, element_name


def _at_frequency(response: Array, omega: float) -> Array:
    if not np.isfinite(response).all():
        raise Refusal(
            f"the plant has a pole at omega = {omega:g}; take a frequency beside it",
            code="singular",
        )
    if is_singular(response):
        raise Refusal(
            f"the plant is singular at omega = {omega:g}, so its relative gains are infinite "
            "there; if that is so at every frequency, control fewer outputs or choose other inputs",
            code="singular",
        )
    return relative_gains(response)


def rga(plant: Any, omega: ArrayLike = 0) -> Array:
    """Bristol's relative gain array: G times the transpose of its inverse, element by element.

    Entry [i, j] is the gain from input j to output i with the other loops open, over that gain
    with the other outputs held. It does not depend on units, and each row and column sums to 1.

    Parameters
    ----------
    plant : system, array or MatrixFit
        A square matrix.
    omega : float or list of float
        The frequency, in rad per time unit. Where elements integrate, 0 gives the limit.

    Returns
    -------
    array
        It is real at ``omega=0``, and else complex. For a list, the frequency is the last index.

    Raises
    ------
    ValueError
        If the plant is not square, or is singular at that frequency.

    See Also
    --------
    pairing : Choose a pairing from the relative gains.

    Examples
    --------
    >>> G = cr.matrix([[cr.fopdt(12.8, 16.7, 1), cr.fopdt(-18.9, 21, 3)],
    ...                [cr.fopdt(6.6, 10.9, 7), cr.fopdt(-19.4, 14.4, 3)]])
    >>> print(cr.rga(G).round(3))
    [[ 2.009 -1.009]
     [-1.009  2.009]]
    """
    process, frequencies = Plant(plant), check.vector(omega, "omega")
    found = [
        _at_frequency(response, frequency) if frequency else process.steady.relative_gains()
        for frequency, response in zip(frequencies, process.response(frequencies), strict=True)
    ]
    process.warn_of_notes()
    return np.stack(found, axis=-1) if np.ndim(omega) else found[0]


def diagonal_index(plant: Plant) -> float:
    """Return Niederlinski's index with output i paired to input i, if each pair has a gain."""
    for loop, order in enumerate(np.diag(plant.steady.orders)):
        if order < 0:
            raise Refusal(
                f"{element_name(loop, loop)} has no steady-state gain, so input {loop + 1} cannot "
                f"hold output {loop + 1}; reorder the inputs, as pairing(G).plant does",
                code="bad-pairing",
            )
    return plant.steady.niederlinski(list(range(plant.size)))


def niederlinski(plant: Any) -> float:
    """Niederlinski's index: det G(0) over the product of its diagonal.

    It is for the pairing of output i with input i. If it is negative, and the plant has no pole in
    the right half-plane, integral action in every loop is unstable however the loops are tuned,
    so long as each has the sign that it would have alone. A positive index proves nothing.

    Parameters
    ----------
    plant : system, array or MatrixFit
        A square matrix. Where elements integrate, the index is the limit as s → 0, which is
        infinite if the diagonal misses an integrator.

    Returns
    -------
    float
        The index, which has no units.

    See Also
    --------
    pairing : Find a pairing whose index is positive.

    Examples
    --------
    >>> print(f"{cr.niederlinski([[12.8, -18.9], [6.6, -19.4]]):.4f}")
    0.4977
    """
    process = Plant(plant)
    index = diagonal_index(process)
    process.warn_of_notes()
    return index
