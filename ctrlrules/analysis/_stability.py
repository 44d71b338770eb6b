"""Stability, by counting the roots in the right half-plane with the argument principle."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._support import Array, polynomial, wrap_angle
from ..loops._loop import Loop, characteristic_factors
from ..systems import _quasipolynomial as quasi
from ..systems._quasipolynomial import Factor, S
from ..systems._ratio import Factors, Ratio
from ..systems._system import SystemLike, exact
from . import _axis as axis

# A root chain this close to the imaginary axis, in |exp(-s delay)|, counts as on it.
_CHAIN_ON_AXIS = 1e-9
# Counting needs only the first digits of a factor.
_MAX_CONDITION = 1e13
MAX_POINTS = 400_000
MAX_STEPS_IN_DELAY = 100


class RootCount(NamedTuple):
    """The roots to the right of the axis (inf for a chain), and whether any lie on it."""

    right: float
    on_axis: bool

    @property
    def stable(self) -> bool:
        return self.right == 0 and not self.on_axis


def _chain(factor: Factor) -> tuple[float, Callable[[float], float]] | RootCount:
    """Judge the roots at high frequency, which follow the highest power's coefficients D.

    If they are stable, return a lower bound on |D(jω)| and its continuous phase.
    """
    lead = quasi.leading(factor.terms)
    if lead[0][0] > 0:
        return RootCount(math.inf, False)
    first = float(lead[0][1][0])
    delays = np.array([delay for delay, _ in lead[1:]])
    weights = np.array([poly[0] / first for _, poly in lead[1:]])
    spare = 1 - float(np.abs(weights).sum())
    if spare > _CHAIN_ON_AXIS:
        return abs(first) * spare, lambda w: float(np.angle(1 + weights @ np.exp(-1j * w * delays)))
    step = quasi.common_step(delays, MAX_STEPS_IN_DELAY)
    if step is None:
        _require_unrelated(delays)
        return RootCount(math.inf, False)
    poly = np.zeros(round(delays[-1] / step) + 1)
    poly[0], poly[np.round(delays / step).astype(int)] = 1, weights
    roots = polynomial.roots(poly)
    nearest = np.abs(roots).min()
    if nearest <= 1 + _CHAIN_ON_AXIS:
        return RootCount(math.inf if nearest < 1 - _CHAIN_ON_AXIS else 0, True)
    circle = np.exp(1j * np.concatenate([np.angle(roots), np.linspace(0, np.pi, 8 * poly.size)]))
    least = abs(first) * float(np.abs(np.polyval(poly[::-1], circle)).min()) / 2
    return least, lambda w: float(np.angle(1 - np.exp(-1j * w * step) / roots).sum())


def _require_unrelated(delays: Array) -> None:
    """Unrelated delays reach every combination of phases, the worst one too."""
    for trio in itertools.combinations([*delays[:12], 0.0], 3):
        multiples = np.array(list(itertools.product(range(-3, 4), repeat=3)))
        multiples = multiples[np.abs(multiples) @ trio > 0]
        if delays.size > 2 and (np.abs(multiples @ trio) < 10 * quasi.SAME_DELAY * trio[1]).any():
            raise ValueError(
                "cannot decide stability: the loop has high gain at infinite frequency through "
                "several delays, and an arbitrarily small change in them would destabilise it. "
                "Add a filter, so that the loop gain falls at high frequency"
            )


def _phase_change(factor: Factor, top: float) -> tuple[float, complex, bool]:
    """The phase gained from 0 to `top`, the log there, and whether a root lies on the way."""
    omega = axis.grid(min(factor.corners) / 100, top, factor.term_roots, 0.0)
    while omega.size <= MAX_POINTS:
        values = axis.factor_values(factor, omega)
        cells = axis.envelope(factor, omega, values)
        ruled = np.isfinite(cells.low) & ~cells.resolved
        unclear = ~(ruled | cells.resolved)
        wide = np.flatnonzero(unclear & (np.diff(omega) > axis.NARROWEST * omega[1:]))
        if wide.size:
            omega = axis.subdivide(omega, wide, 8)
            continue
        phase, index = values.log.imag, np.arange(omega.size - 1)
        a, b = (values.term_logs.imag[cells.largest, index + side] for side in (0, 1))
        # Where one term rules, the factor stays within a quarter turn of it.
        along = b - a + wrap_angle(phase[1:] - b) - wrap_angle(phase[:-1] - a)
        steps = np.where(ruled, along, wrap_angle(np.diff(phase)))
        steps[unclear] %= 2 * np.pi
        start = wrap_angle(phase[0] - np.angle(factor.series(1)[0]))
        return float(start + steps.sum()), complex(values.log[-1]), bool(unclear.any())
    raise ValueError(
        f"cannot decide stability within the limit of {MAX_POINTS} frequencies: several delayed "
        "paths have a high gain over very many turns. Add a filter, or lower the gain"
    )


def count_factor_roots(factor: Factor) -> RootCount:
    if factor == S:
        return RootCount(0, True)
    factor.require_condition(_MAX_CONDITION)
    if not factor.has_delay:
        real = factor.term_roots[0].real
        return RootCount(int((real > 0).sum()), bool((real == 0).any()))
    chain = _chain(factor)
    if isinstance(chain, RootCount):
        return chain
    least, chain_phase = chain
    # Above `top` the lower powers add up to less than half of the highest.
    top = max(3 * factor.fastest(least), min(factor.corners))
    change, log, on_axis = _phase_change(factor, top)
    lead = quasi.leading(factor.terms)[0][1][0]
    asymptote = np.angle(lead) + factor.degree * np.pi / 2 + chain_phase(top)
    change -= chain_phase(top) + math.remainder(log.imag - asymptote, 2 * math.pi)
    return RootCount(max(round(factor.degree / 2 - change / np.pi), 0), on_axis)


def count_roots(factors: Factors) -> RootCount:
    counts = [(count_factor_roots(factor), power) for factor, power in factors.items()]
    return RootCount(
        sum(count.right * power for count, power in counts),
        any(count.on_axis for count, _ in counts),
    )


def count_roots_off_origin(factors: Factors) -> RootCount:
    return count_roots(factors - Factors({S: factors[S]}))


def is_stable_but_for_integrators(ratio: Ratio) -> bool:
    """For a reduced system."""
    return count_roots_off_origin(ratio.den).stable


def modes(sys: SystemLike | Loop) -> Factors:
    """The characteristic function of a loop, or the denominator of a system."""
    if isinstance(sys, Loop):
        return characteristic_factors(sys)
    ratio = exact(sys)
    ratio.require_causal()
    return ratio.reduced().den


def is_stable(sys: SystemLike | Loop) -> bool:
    """Whether every pole lies in the open left half-plane, with the exact delays.

    Parameters
    ----------
    sys : system or Loop
        For a `Loop` the verdict is internal stability: a pole that a zero of another block
        cancels still counts. A pole on the imaginary axis is not stable.

    Examples
    --------
    >>> cr.is_stable(cr.feedback(cr.ipdt(1.57, 1))), cr.is_stable(cr.feedback(cr.ipdt(1.58, 1)))
    (True, False)
    """
    return count_roots(modes(sys)).stable
