"""Stability, by counting the roots in the right half-plane with the argument principle.

A factor of degree n whose root chain is stable has n/2 - Δ/π roots there, where Δ is the phase that
it gains from ω = 0 to ∞, apart from the phase of its difference operator.
"""

import math
from typing import NamedTuple

import numpy as np

from .._support import wrap_angle
from ..loops import Loop, characteristic_factors
from ..systems import Factor, Factors, Ratio, S, SystemLike, exact, wiring_of
from ._chain import DifferenceOperator, UnstableChain
from ._envelope import envelope
from ._grid import first_grid, is_divisible, subdivide
from ._log_response import factor_values

# Counting needs only the first digits of a factor.
_MAX_CONDITION = 1e13
_MAX_POINTS = 400_000
# The phase is followed from this far below the factor's lowest corner.
_BELOW_CORNERS = 100
# A cell in which the phase cannot be followed is cut into this many.
_PIECES = 8


class RootCount(NamedTuple):
    """The roots to the right of the axis (inf for a chain), and whether any lie on it."""

    right: float
    on_axis: bool

    @property
    def stable(self) -> bool:
        return self.right == 0 and not self.on_axis


class _PhaseChange(NamedTuple):
    gained: float
    last: float  # the phase at the end, apart from whole turns
    meets_root: bool


def _phase_change(factor: Factor, top: float) -> _PhaseChange:
    """Along the axis, from 0 to the frequency `top`."""
    omega = first_grid(min(factor.corners) / _BELOW_CORNERS, top, factor.term_roots, 0.0)
    while omega.size <= _MAX_POINTS:
        values = factor_values(factor, omega)
        cells = envelope(factor, omega, values)
        dominated = np.isfinite(cells.low) & ~cells.resolved
        unclear = ~(dominated | cells.resolved)
        wide = np.flatnonzero(unclear & is_divisible(omega))
        if wide.size:
            omega = subdivide(omega, _PIECES, wide)
            continue
        phase, index = values.log.imag, np.arange(omega.size - 1)
        a, b = (values.term_logs.imag[cells.dominant, index + side] for side in (0, 1))
        # Where one term dominates, the factor stays within a quarter turn of it.
        along = b - a + wrap_angle(phase[1:] - b) - wrap_angle(phase[:-1] - a)
        steps = np.where(dominated, along, wrap_angle(np.diff(phase)))
        steps[unclear] %= 2 * np.pi  # a root on the axis is passed as if it were stable
        start = wrap_angle(phase[0] - np.angle(factor.series(1)[0]))
        return _PhaseChange(float(start + steps.sum()), float(phase[-1]), bool(unclear.any()))
    raise ValueError(
        f"cannot decide stability within the limit of {_MAX_POINTS} frequencies: several delayed "
        "paths have a high gain over very many turns. Add a filter, or lower the gain"
    )


def count_factor_roots(factor: Factor) -> RootCount:
    if factor == S:
        return RootCount(0, True)
    factor.require_condition(_MAX_CONDITION)
    if not factor.has_delay:
        real = factor.term_roots[0].real
        return RootCount(int((real > 0).sum()), bool((real == 0).any()))
    operator = DifferenceOperator.of(factor)
    if operator is None:
        return RootCount(math.inf, False)
    chain = operator.stability()
    if isinstance(chain, UnstableChain):
        return RootCount(math.inf if chain.to_the_right else 0, chain.on_axis)
    least, chain_phase = chain
    # Above `top` the lower powers add up to less than half of the highest.
    top = max(3 * factor.fastest(least), min(factor.corners))
    change, last, on_axis = _phase_change(factor, top)
    asymptote = np.angle(operator.first) + factor.degree * np.pi / 2 + chain_phase(top)
    change -= chain_phase(top) + math.remainder(last - asymptote, 2 * math.pi)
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
    """A loop's characteristic function; or a system's denominator, and what its loops hide."""
    if isinstance(sys, Loop):
        return characteristic_factors(sys)
    ratio = exact(sys)
    ratio.require_causal()
    return ratio.reduced().den + wiring_of(sys).hidden_modes


def is_stable(sys: SystemLike | Loop) -> bool:
    """Whether every pole lies in the open left half-plane, with the exact delays.

    Parameters
    ----------
    sys : system or Loop
        For a `Loop`, or the result of `feedback`, the verdict is internal stability: a pole that
        a zero cancels around the loop still counts. A pole on the imaginary axis is not stable.
        `why_not_stable` gives the reason.

    Examples
    --------
    >>> cr.is_stable(cr.feedback(cr.ipdt(1.57, 1))), cr.is_stable(cr.feedback(cr.ipdt(1.58, 1)))
    (True, False)
    """
    return count_roots(modes(sys)).stable
