"""A discrete python-control system on the unit circle z = exp(jθ), and the count of its roots.

Polynomials are evaluated as logarithms, so that no order overflows. A polynomial with n roots
inside the circle gains n half turns of phase from θ = 0 to π.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import control as ct
import numpy as np
from scipy import linalg, signal

from ..._support import LARGEST_LOG, Array, Refusal, check, polynomial, wrap_angle
from ..frequency._grid import MAX_TURN, around_resonances, is_divisible, subdivide
from ._argument import RootCount

_EPS = float(np.finfo(float).eps)
# A sum within this share of its summands' sizes is zero but for rounding.
_ROUNDING = 4 * _EPS
# The rounding of the coefficients may at worst change a value that matters by this share. On PI
# loops around two to five lags, it then changed the margins by under 1e-4.
_MOST_ROUNDING = 0.05
# Up to this degree, finding the roots takes under a tenth of a second.
_MOST_ROOTS = 200
# These limits keep the work to some seconds: on states, on grid points, and on terms times degree.
_MOST_STATES, _MOST_POINTS, _MOST_WORK = 1500, 4_000_000, 1e8
# The first grid's steps: in radians of any one root's phase, and in decades.
_TURN, _DECADE = 0.3, 0.05
# It starts this far below the slowest root, where a system follows its asymptote.
_BELOW_ROOTS = 1e5
# A cell that is not resolved is cut into this many.
_PIECES = 4
# A point off the circle and off both axes, at which no root is likely to lie.
_GENERAL_POINT = 1.001 * np.exp(0.3j)


def _too_large() -> Refusal:
    return Refusal(
        "the order of this discrete system is too high to analyse; sample more slowly, or pass "
        "the continuous plant and the controller to sampled_margins",
        code="too-large",
    )


class Factored(NamedTuple):
    """The polynomial z**shift * product(z - root) * rest(z), with `rest` highest power first.

    `rounding` is the error that the rounding of its coefficients can make on the circle.
    """

    roots: Array
    rest: Array
    shift: int = 0
    rounding: float = 0.0

    @staticmethod
    def of_coefficients(given: Array) -> Factored:
        """Return the polynomial, with the roots that lie at ±1 but for rounding made exact."""
        whole = np.trim_zeros(check.vector(given, "a coefficient"), "f")
        if not whole.size:
            return Factored(np.zeros(0), np.zeros(1))
        rest, roots = np.trim_zeros(whole, "b"), list[complex]()
        shift = whole.size - rest.size
        for end in (1.0, -1.0):
            sizes = np.abs(rest)
            while rest.size > 1:
                sums, sizes = signal.lfilter([1], [1, -end], rest), sizes.cumsum()
                if abs(sums[-1]) > _ROUNDING * sizes[-1]:
                    break
                rest, sizes, roots = sums[:-1], sizes[:-1], [*roots, end]
        if rest.size <= _MOST_ROOTS + 1:
            rest, roots = rest[:1], [*roots, *np.roots(rest)]
        elif np.count_nonzero(rest) * rest.size > _MOST_WORK:
            raise _too_large()
        return Factored(np.array(roots, complex), rest, shift, _EPS * np.abs(whole).sum())

    @staticmethod
    def of_matrix(a: Array) -> Factored:
        """Return det(zI - a), with its roots at 1 made exact."""
        if len(a) > _MOST_STATES:
            raise _too_large()
        a = linalg.matrix_balance(check.matrix(a, "A"), permute=False)[0] if a.size else a
        roots: list[complex] = []
        while a.size:
            _, sizes, basis = linalg.svd(a - np.eye(len(a)))
            if sizes[-1] > _ROUNDING * (1 + sizes[0]) * (1 + len(roots)):
                break
            a, roots = basis[:-1] @ a @ basis[:-1].T, [*roots, 1.0]
        return Factored(np.append(np.linalg.eigvals(a), roots).astype(complex), np.ones(1))

    @property
    def degree(self) -> int:
        return self.shift + self.roots.size + self.rest.size - 1

    @np.errstate(divide="ignore")
    def log(self, theta: Array) -> Array:
        """Return the logarithm of its values. A root counts as a very small value."""
        from_one = np.expm1(1j * theta)  # z - 1, with all its digits near z = 1
        total = 1j * self.shift * theta
        for root in self.roots:
            total += np.log(from_one + (1 - root))
        value, power, z = np.zeros(theta.shape, complex), 0, from_one + 1
        for index in np.flatnonzero(self.rest).tolist():
            value *= z if index == power + 1 else np.exp(1j * (index - power) * theta)
            value, power = value + self.rest[index], index
        total += np.log(value)
        return np.where(np.isfinite(total), total, -LARGEST_LOG * (self.roots.size + 1))

    def require_digits(self, theta: float) -> None:
        """Refuse a polynomial whose value at this angle is lost in its coefficients' rounding."""
        size = math.exp(min(self.log(np.array([theta]))[0].real, LARGEST_LOG))
        if (theta or 1 not in self.roots) and self.rounding > _MOST_ROUNDING * size:
            raise Refusal(
                "the poles crowd so near z = 1 that the rounding of the coefficients decides the "
                "answer; pass a state space, or sample more slowly, or use sampled_margins",
                code="unresolved",
            )


def _numerator(sys: ct.StateSpace, den: Factored) -> Factored:
    """Return the determinant of the system's pencil, from its generalised eigenvalues."""
    a, b, c, d = (check.matrix(each, "the state space", True) for each in ct.ssdata(sys))
    value = (c @ np.linalg.solve(_GENERAL_POINT * np.eye(len(a)) - a, b) + d).item()
    if not value:
        return Factored(np.zeros(0), np.zeros(1))
    whole = linalg.matrix_balance(np.block([[a, b], [c, d]]), permute=False)[0]
    for edge in (whole[-1], whole[:, -1]):  # the scales of the signals move no zero
        edge /= np.abs(edge).max()
    states = np.diag(np.append(np.ones(len(a)), 0))
    above, below = linalg.eigvals(whole, states, homogeneous_eigvals=True)
    finite = np.abs(below) > _EPS * np.abs(above)
    zeros = above[finite] / below[finite]
    zeros[np.abs(zeros - 1) < polynomial.CANCELLED] = 1
    log_gain = np.log(_GENERAL_POINT - den.roots).sum() - np.log(_GENERAL_POINT - zeros).sum()
    return Factored(zeros, np.array([(value * np.exp(log_gain)).real]))


def fraction_of(sys: Any) -> tuple[Factored, Factored]:
    """Return the numerator and the denominator of a discrete SISO system, uncancelled."""
    if isinstance(sys, ct.StateSpace):
        den = Factored.of_matrix(sys.A)
        return _numerator(sys, den), den
    num, den = (Factored.of_coefficients(side[0, 0]) for side in (sys.num_array, sys.den_array))
    if num.degree > den.degree:
        raise Refusal(
            f"the system is not causal: it needs its input {num.degree - den.degree} sample(s) "
            "ahead. Divide it by as many powers of z",
            code="not-causal",
        )
    return num, den


def first_angles(*polynomials: Factored) -> Array:
    """Return angles up to π between which no root, and no power of z, turns the phase far."""
    roots = np.concatenate([each.roots for each in polynomials])
    as_continuous = np.log(roots[(roots != 0) & (roots != 1)])
    degree = max(1, *(each.degree for each in polynomials))
    low = np.abs(as_continuous).min(initial=1 / degree) / _BELOW_ROOTS
    theta = [
        10 ** np.arange(math.log10(low), math.log10(math.pi), _DECADE),
        np.arange(_TURN, math.pi * degree, _TURN) / degree,
    ]
    # The even steps resolve a root that lies further from the circle.
    theta.append(around_resonances(as_continuous[np.abs(as_continuous.real) * degree < 1], _TURN))
    found = np.unique(np.concatenate(theta))
    found = np.append(found[found < math.pi], math.pi)
    return found[np.append(is_divisible(found), True)]


def log_steps(logs: Array) -> Array:
    """Return the change of a logarithm across each cell, without whole turns."""
    return np.diff(logs.real) + 1j * wrap_angle(np.diff(logs.imag))


def resolved(logs_at: Callable[[Array], Array], omega: Array) -> tuple[Array, Array, Array]:
    """Return a grid on which each row of logarithms moves little, those rows, and the cells' mask.

    The mask is false for the narrowest cells, where a row has a root or a pole on the circle.
    """
    logs = logs_at(omega)
    while omega.size <= _MOST_POINTS:
        is_smooth = np.abs(log_steps(logs)).max(axis=0) <= MAX_TURN / 2
        # A double root turns the phase by a whole turn, and shows only in the cells beside it.
        wanted = np.convolve(~is_smooth, np.ones(3))[1:-1] > 0
        cells = np.flatnonzero(wanted & is_divisible(omega))
        if not (~is_smooth & is_divisible(omega)).any():
            return omega, logs, is_smooth
        omega, places = subdivide(omega, _PIECES, cells), np.repeat(cells + 1, _PIECES - 1)
        logs = np.insert(logs, places, logs_at(omega[places + np.arange(places.size)]), axis=1)
    raise _too_large()


def count_outside(den: Factored, num: Factored | None = None, gain: float = 1.0) -> RootCount:
    """Count the roots of den + gain * num outside the circle. A loss of degree counts as some."""
    if num is None and den.rest.size == 1:
        excess = np.abs(den.roots) - 1
        outside = int((excess > polynomial.ON_AXIS).sum())
        return RootCount(outside, bool((np.abs(excess) <= polynomial.ON_AXIS).any()))

    @np.errstate(divide="ignore")
    def logs_at(theta: Array) -> Array:
        if num is None:
            return den.log(theta)[None]
        terms = np.array([den.log(theta), num.log(theta) + math.log(gain)])
        largest = terms.real.max(axis=0)
        return (largest + np.log(np.exp(terms - largest).sum(axis=0) + _EPS**2))[None]

    theta = first_angles(den) if num is None else first_angles(den, num)
    # A root of the sum may lie nearer to z = 1 than any of its terms' roots do.
    slower = np.geomspace(min(polynomial.ON_AXIS, theta[0] / 2), theta[0], endpoint=False)
    _, logs, is_smooth = resolved(logs_at, np.append(slower, theta))
    steps, at_one = log_steps(logs[0]), logs_at(np.zeros(1))[0, 0]
    first = log_steps(np.array([at_one, logs[0, 0]]))[0]
    # A root on the circle is passed as if it were inside.
    inside = np.where(is_smooth, steps.imag, np.abs(steps.imag)).sum() / math.pi
    meets_root = abs(first) > MAX_TURN or not is_smooth.all()
    outside = den.degree - math.ceil(inside - 0.25) if meets_root else den.degree - round(inside)
    return RootCount(max(outside, 0), meets_root)


def count_discrete_poles(sys: Any) -> RootCount:
    """Count the poles of a discrete system that lie outside the unit circle."""
    if isinstance(sys, ct.StateSpace):
        return count_outside(Factored.of_matrix(sys.A))
    counts = []
    for place in np.ndindex(sys.shape):
        den = fraction_of(sys[place])[1]
        distances = np.abs(den.roots[den.roots != 1] - 1)
        den.require_digits(distances.min(initial=1 / den.rest.size) / 2)
        counts.append(count_outside(den))
    return RootCount(max(each.right for each in counts), any(each.on_axis for each in counts))


def circle_reason(roots: RootCount) -> str:
    """Return why a discrete system with these roots is not stable; empty if it is."""
    if roots.right:
        count = "1 root lies" if roots.right == 1 else f"{roots.right:g} roots lie"
        return f"{count} outside the unit circle"
    return "a root lies on the unit circle" if roots.on_axis else ""
