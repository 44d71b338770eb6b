"""The delay equation of a ratio with finite memory, whose removable poles must not grow.

A removable root λ is a mode of the equation but not of the system. With the equation written as
x' = A x + Σ b_j z_j(t - δ_j) and y = x[0] + Σ d_j z_j(t - δ_j), that mode's amplitude is

    ℓ(λ) = w x + Σ (w b_j + α d_j) ∫ exp(λ (t - δ_j - τ)) z_j(τ) dτ,  over t - δ_j < τ < t,

where α = det(λ I - A), and w is α times the first row of the inverse of that matrix. It obeys
ℓ' = λ ℓ, so it is zero but for rounding. After each cell the state is moved to make it zero again.
For a multiple root the derivatives of ℓ by λ vanish too.
"""

from bisect import bisect_right

import numpy as np

from ..._support import Array
from ...systems import MULTIPLE_ROOT, Ratio
from ..stepper._cell import INTEGRATION
from ..stepper._piecewise import FRACTIONS, POINTS, Piecewise
from ._equation import RatioEquation
from ._history import History

# ℓ is an entire function, so its values on this circle around λ give its Taylor coefficients.
_CIRCLE = np.exp(2j * np.pi * (np.arange(32) + 0.5) / 32)
_QUADRATURE = np.append(0.0, INTEGRATION[-1])
# Across a cell, and a piece of an integral, λ t changes by no more than this.
_MOST_EXPONENT = 3.0


def _integrals(signal: History, start: float, end: float, rates: Array) -> Array:
    """Return ∫ exp(rate (start - τ)) signal(τ) dτ from start to end, for each rate."""
    total, time = np.zeros(rates.shape, complex), max(start, 0.0)
    while time < min(end, signal.edges[-1]):
        cell = bisect_right(signal.edges, time) - 1
        stop = min(end, signal.edges[cell + 1], time + _MOST_EXPONENT / np.abs(rates).max())
        values = np.broadcast_to(signal.piece(cell, time, stop - time), POINTS)
        kernel = np.exp(rates[..., None] * (start - time - (stop - time) * FRACTIONS))
        total, time = total + (stop - time) * (kernel @ (_QUADRATURE * values)), stop
    return total


class FiniteMemoryEquation(RatioEquation):
    """A `RatioEquation` whose denominator has these removable `roots` that do not decay."""

    def __init__(self, ratio: Ratio, forcing: Piecewise | None, roots: Array) -> None:
        super().__init__(ratio, forcing, strides=False)
        if rate := roots.real.max():
            self.max_width = min(self.max_width, _MOST_EXPONENT / rate)
        is_same = np.abs(roots[:, None] - roots) <= MULTIPLE_ROOT * np.abs(roots)
        powers = np.tril(is_same, -1).sum(axis=1)  # which Taylor coefficient each root stands for
        largest_radius = 1 / self.longest_delay if self.longest_delay else np.inf
        radii = np.minimum(np.abs(roots) / 2, largest_radius)
        self._rates = roots[:, None] + radii[:, None] * _CIRCLE
        self._taylor = _CIRCLE ** -powers[:, None]
        a, b, direct = self._map.matrices
        shifted = self._rates[..., None, None] * np.eye(len(a)) - a
        determinants = np.linalg.det(shifted)[..., None]
        rows = determinants * np.linalg.inv(shifted)[..., 0, :]
        self._gains = rows @ b + determinants * direct
        self._rows = (self._taylor[..., None] * rows).mean(axis=1)
        sizes = np.linalg.norm(self._rows, axis=1, keepdims=True)
        self._correction = np.linalg.pinv(self._rows / sizes) / sizes.T

    def accept(self, now: float, width: float) -> None:
        super().accept(now, width)
        end, remembered = now + width, np.zeros(self._rates.shape, complex)
        signals = [(self._forcing, delay) for delay in self._map.forcing_delays]
        signals += [(self._history, delay) for delay in self._map.history_delays]
        for column, (signal, delay) in enumerate(signals):
            integrals = _integrals(signal, end - delay, end, self._rates)
            remembered += self._gains[..., column] * integrals
        amplitudes = self._rows @ self._state + (self._taylor * remembered).mean(axis=1)
        self._state = self._state - (self._correction @ amplitudes).real


def equation_of(
    ratio: Ratio, forcing: Piecewise | None = None, strides: bool = True
) -> RatioEquation:
    """The equation that suits this ratio. The arguments are those of `RatioEquation`."""
    unstable = [root for root in ratio.den.removable if root.real >= 0]
    if unstable and any(factor.degree for factor in ratio.den):
        return FiniteMemoryEquation(ratio, forcing, np.array(unstable))
    return RatioEquation(ratio, forcing, strides)
