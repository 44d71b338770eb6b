"""From python-control's systems to the exact form."""

import control as ct
import numpy as np
from scipy import linalg

from .._support import Array, check, polynomial
from ._ratio import ONE, VARIABLE, ZERO, Ratio

_EPS = float(np.finfo(float).eps)


def from_coefficients(num: object, den: object) -> Ratio:
    """From coefficients in python-control's order, highest power first."""
    above = Ratio.of_polynomial(check.vector(num, "the numerator")[::-1])
    return above / Ratio.of_polynomial(check.vector(den, "the denominator")[::-1])


def from_control(sys: ct.TransferFunction | ct.StateSpace) -> Ratio:
    if not sys.issiso():
        raise ValueError(
            f"the system is MIMO ({sys.noutputs} outputs, {sys.ninputs} inputs), but only SISO "
            "systems are accepted; take one channel with sys[i, j], or wire the channels "
            "with ctrlrules.interconnect"
        )
    if sys.isdtime(strict=True):
        raise ValueError(
            f"the system is discrete (dt = {sys.dt}), but only continuous systems are accepted; "
            "pass the continuous model"
        )
    if isinstance(sys, ct.TransferFunction):
        return from_coefficients(sys.num_array[0, 0], sys.den_array[0, 0])
    return _from_state_space(sys)


def _from_companion_form(whole: Array) -> Ratio:
    """The form of SciPy's tf2ss holds the coefficients themselves, with all their digits."""
    den = np.append(1.0, -whole[0, :-1])[::-1]
    num = polynomial.add([whole[0, -1] * whole[-1, -2::-1], whole[-1, -1] * den])
    return Ratio.of_polynomial(num) * (ONE / Ratio.of_polynomial(den)) if num.size else ZERO


def _from_state_space(sys: ct.StateSpace) -> Ratio:
    """By poles and zeros: a conversion by coefficients leaves false zeros near infinity."""
    whole = np.block([[sys.A, sys.B], [sys.C, sys.D]]).astype(float)
    if not np.isfinite(whole).all():
        raise ValueError("the state-space matrices hold NaN or infinity")
    if sys.nstates > 1 and np.array_equal(whole[1:-1], np.eye(sys.nstates - 1, sys.nstates + 1)):
        return _from_companion_form(whole)
    whole = linalg.matrix_balance(whole, permute=False)[0]
    a, b, c, d = whole[:-1, :-1], whole[:-1, -1], whole[-1, :-1], float(whole[-1, -1])
    poles = _characteristic(a)
    # While there is no feedthrough, turn the state so that the input drives only the first
    # state. That state is then the input of a system of one order less, with the same zeros.
    gain = 1.0
    while d == 0:
        if not b.any():
            return ZERO
        turn, length = linalg.qr(b[:, None])
        noise = polynomial.CANCELLED * (np.abs(c) @ np.abs(turn[:, 0]))
        a, c = turn.T @ a @ turn, c @ turn
        gain *= length[0, 0]
        d = float(c[0]) if abs(c[0]) > max(noise, _EPS * c.size * linalg.norm(c)) else 0.0
        a, b, c = a[1:, 1:], a[1:, 0], c[1:]
    zeros = _characteristic(a - np.outer(b, c) / d)
    return (zeros * (ONE / poles)).scaled(float(gain * d))


def _characteristic(matrix: Array) -> Ratio:
    """det(sI - matrix) in real factors, with the roots at the origin made exact."""
    result = ONE
    noise = 0.0
    while matrix.size:
        matrix = linalg.matrix_balance(matrix, permute=False)[0] if noise == 0 else matrix
        _, values, basis = linalg.svd(matrix)
        noise = noise or 4 * len(matrix) * _EPS * values[0]
        if values[-1] > noise:
            break
        matrix = basis[:-1] @ matrix @ basis[:-1].T
        result = result * VARIABLE
    for root in np.linalg.eigvals(matrix):
        if root.imag > 0:
            result = result * Ratio.of_polynomial([abs(root) ** 2, -2 * root.real, 1])
        elif root.imag == 0:
            result = result * Ratio.of_polynomial([-root.real, 1])
    return result
