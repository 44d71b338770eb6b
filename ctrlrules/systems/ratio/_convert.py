"""From python-control's systems to the exact form, with no zeros that rounding has made.

A realisation that was computed holds rounding errors where it should hold zeros. Taken literally
they give zeros near infinity, which swamp the true ones. But a very small entry may also be real,
in a model that is badly scaled. So each candidate for the transfer function is checked against the
frequency response of the matrices. Here they are one system matrix, [[A, B], [C, D]].
"""

import math
from collections.abc import Iterator

import control as ct
import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import linalg

from ..._support import Array, Refusal, check, polynomial
from ._ratio import ONE, VARIABLE, ZERO, Ratio

_EPS = float(np.finfo(float).eps)
# An entry below this fraction of the largest in its matrix may be rounding. So may the direct path
# from the input, if it adds less than one of these fractions at the fastest pole.
_NOISE, _NEGLIGIBLE_FEEDTHROUGH = 1e-13, (0.0, 1e-10, 1e-6)
# The first reading whose response is right to the first fraction is taken; failing that, the best,
# if it is right to the second.
_ACCURATE, _TOLERABLE = 1e-9, 1e-4
# The response is checked at the sizes of up to this many poles, in a direction off both axes.
_MOST_CHECKS, _DIRECTION = 8, np.exp(1.3j)


def from_coefficients(num: object, den: object) -> Ratio:
    """Return the ratio of coefficients in python-control's order, highest power first."""
    above = Ratio.of_polynomial(check.vector(num, "the numerator")[::-1])
    below = Ratio.of_polynomial(check.vector(den, "the denominator")[::-1])
    if below.is_zero:
        raise ValueError("the denominator is zero; a system cannot be divided by zero")
    return above / below


def require_continuous(sys: ct.LTI) -> None:
    if sys.isdtime(strict=True):
        raise ValueError(
            f"the system is discrete (dt = {sys.dt}), but only continuous systems are accepted; "
            "pass the continuous model"
        )


def from_control(sys: ct.TransferFunction | ct.StateSpace) -> Ratio:
    if not sys.issiso():
        raise ValueError(
            f"the system is MIMO ({sys.noutputs} outputs, {sys.ninputs} inputs), but this takes "
            "only SISO systems; take one channel with sys[i, j]"
        )
    require_continuous(sys)
    if isinstance(sys, ct.TransferFunction):
        return from_coefficients(sys.num_array[0, 0], sys.den_array[0, 0])
    return from_state_space(sys)


def from_state_space(sys: ct.StateSpace) -> Ratio:
    whole = np.block([[sys.A, sys.B], [sys.C, sys.D]]).astype(float)
    if not np.isfinite(whole).all():
        raise ValueError("the state-space matrices hold NaN or infinity")
    if sys.nstates < 2:
        return _by_poles_and_zeros(whole, 0.0)
    if np.array_equal(whole[1:-1], np.eye(sys.nstates - 1, sys.nstates + 1)):
        return _from_companion_form(whole)
    errors: list[tuple[float, int, Ratio]] = []
    for candidate in _candidates(whole):
        errors.append((_error(candidate, whole), len(errors), candidate))
        if errors[-1][0] < _ACCURATE:
            break
    error, _, best = min(errors)
    if not error < _TOLERABLE:
        raise Refusal(
            "the state-space matrices are so badly scaled that their poles and zeros cannot be "
            "found; pass the transfer function that they were made from, or rescale the states",
            code="unresolved",
        )
    return best


def _candidates(whole: Array) -> Iterator[Ratio]:
    cleaned = whole.copy()
    for part in (cleaned[:-1, :-1], cleaned[:-1, -1], cleaned[-1, :-1]):
        part[np.abs(part) < _NOISE * np.abs(part).max()] = 0.0
    for negligible in _NEGLIGIBLE_FEEDTHROUGH:
        if not np.array_equal(cleaned, whole):
            yield _by_poles_and_zeros(cleaned, negligible)
        yield _by_poles_and_zeros(whole, negligible)


@np.errstate(all="ignore")
def _error(ratio: Ratio, whole: Array) -> float:
    """The largest fraction by which the two responses differ, beyond the rounding in their sum."""
    whole = linalg.matrix_balance(whole, permute=False)[0]
    a, b, c, d = whole[:-1, :-1], whole[:-1, -1], whole[-1, :-1], whole[-1, -1]
    sizes = np.sort([size for factor in ratio.den for size in factor.corners] or [1.0])
    points = _DIRECTION * sizes[np.unique(np.linspace(0, sizes.size - 1, _MOST_CHECKS).astype(int))]
    states = np.array([np.linalg.solve(s * np.eye(b.size) - a, b) for s in points])
    log = np.full(points.size, np.log(complex(ratio.gain)))
    for factor, power in ratio.powers():
        log += power * np.log(polyval(points, factor.terms[0][1]))
    expected = states @ c + d
    rounding = _NOISE * linalg.norm(c) * linalg.norm(states, axis=1)
    excess = np.abs(np.exp(log) - expected) - rounding
    relative = np.where(excess <= 0, 0, excess / np.abs(expected))
    return float(np.nan_to_num(relative, nan=math.inf).max())


def _from_companion_form(whole: Array) -> Ratio:
    """Return the ratio of SciPy's tf2ss form, which holds the coefficients with all digits."""
    den = np.append(1.0, -whole[0, :-1])[::-1]
    num = polynomial.add([whole[0, -1] * whole[-1, -2::-1], whole[-1, -1] * den])
    return Ratio.of_polynomial(num) * (ONE / Ratio.of_polynomial(den)) if num.size else ZERO


def _by_poles_and_zeros(whole: Array, negligible: float) -> Ratio:
    """Return the ratio from eigenvalues, since coefficients would leave zeros near infinity."""
    whole = linalg.matrix_balance(whole, permute=False)[0]
    a, b, c, d = whole[:-1, :-1], whole[:-1, -1], whole[-1, :-1], float(whole[-1, -1])
    poles = characteristic(a)
    # While there is no feedthrough, turn the state so that the input drives only the first
    # state. That state is then the input of a system of one order less, with the same zeros.
    gain = 1.0
    fastest = _DIRECTION * max((size for f in poles.num for size in f.corners), default=1.0)
    while d == 0:
        if not b.any():
            return ZERO
        rotation, length = linalg.qr(b[:, None])
        noise = polynomial.CANCELLED * (np.abs(c) @ np.abs(rotation[:, 0]))
        a, c = rotation.T @ a @ rotation, c @ rotation
        gain *= length[0, 0]
        d = float(c[0]) if abs(c[0]) > max(noise, _EPS * c.size * linalg.norm(c)) else 0.0
        a, b, c = a[1:, 1:], a[1:, 0], c[1:]
        if negligible and b.size:
            others = c @ np.linalg.solve(fastest * np.eye(b.size) - a, b)
            d = d if abs(d) > negligible * abs(others) else 0.0
    zeros = characteristic(a - np.outer(b, c) / d, np.abs(a).max(initial=0))
    return (zeros * (ONE / poles)).scaled(float(gain * d))


def characteristic(matrix: Array, summands: float = 0.0) -> Ratio:
    """Return det(sI - matrix) in real factors, with the roots at the origin made exact.

    A matrix that is a difference has the rounding of its `summands`, which may be the larger.
    """
    result = ONE
    noise = 0.0
    while matrix.size:
        matrix = linalg.matrix_balance(matrix, permute=False)[0] if noise == 0 else matrix
        _, values, basis = linalg.svd(matrix)
        noise = noise or 4 * len(matrix) * _EPS * max(values[0], summands)
        if values[-1] > noise:
            break
        matrix = basis[:-1] @ matrix @ basis[:-1].T
        result = result * VARIABLE
    return result * Ratio.of_roots(np.linalg.eigvals(matrix).tolist())
