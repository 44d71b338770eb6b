"""Stability in z, by the turns of a characteristic polynomial along the unit circle.

It is a polynomial in 1/z that starts with 1. All its roots lie inside the circle if it is positive
at z = 1, and if its phase gains nothing from there to z = -1. Frequencies are angles per sample.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._support import Array
from .._held_plant import SamplingError

# Between neighbours on the grid, the logarithm of a curve changes by at most this.
_LARGEST_STEP = 0.3
_PER_DECADE = 40
# The grid follows the delays with this step in their phase: up to this lag, and further if need be.
_DELAY_STEP, _FOLLOWED_LAG = 0.25, 100.0
_MOST_SAMPLES = 300_000
# So many points stand for a longer grid, where the phase swings by less than this and |L| is below
# 1.
_SCATTERED, _LARGEST_SWING, _INSIDE = 20_000, 2.0, 0.9
# Beyond that, a loop gain under this size cannot hold the least margin of a useful loop.
_SMALL_GAIN = 0.1
# The grid starts this far below the slowest root, and lower while the polynomial still changes. A
# root that is slower than `_SLOWEST`, or nearer to the circle than `_ON_THE_CIRCLE`, is on it.
_BELOW_ROOTS, _SLOWEST, _ON_THE_CIRCLE = 1e-3, 1e-14, 1e-11
# A pole this near to z = 1 is an integrator, which rounding may have split.
_INTEGRATOR = 1e-9
_AT_ONCE = 5000

# From angles to rows: the logarithm of the polynomial, and then any loop gains and other curves.
Curves = Callable[[Array], Array]


def steps(logs: Array) -> Array:
    """Return the changes between neighbouring logarithms, with the least change of phase."""
    change = np.diff(logs)
    return change.real + 1j * ((change.imag + math.pi) % (2 * math.pi) - math.pi)


def first_grid(exponents: Array, delay: float) -> Array:
    """Return angles for poles at z = exp(exponent), and for a delay in samples."""
    sizes = np.abs(exponents)
    low = _BELOW_ROOTS * min(sizes[sizes > _INTEGRATOR].min(initial=1.0), 1 / (delay + 1))
    parts = [np.geomspace(low, math.pi, round(_PER_DECADE * math.log10(math.pi / low)))]
    parts.append(np.linspace(0, math.pi, 2 * _PER_DECADE))
    parts.append(np.arange(_DELAY_STEP, _FOLLOWED_LAG, _DELAY_STEP) / (delay + 1))
    for each in exponents[exponents.imag > np.abs(exponents.real)]:
        alias = abs(math.remainder(each.imag, 2 * math.pi))
        width = max(abs(each.real), 1e-6 * alias)
        parts.append(alias + width * np.sinh(np.linspace(-6, 6, 48)))
    found = np.unique(np.concatenate(parts))
    return found[(found >= low) & (found <= math.pi)]


class Trace(NamedTuple):
    """Curves on a grid. It follows the delays up to the angle `followed`."""

    curves: Curves
    angle: Array
    rows: Array
    followed: float

    @staticmethod
    def of(curves: Curves, exponents: Array, delay: float, loops: int = 0) -> "Trace":
        """Return a grid that resolves the polynomial, and 1 + L for the next `loops` rows."""
        trace = Trace(curves, np.zeros(0), np.zeros(0), _FOLLOWED_LAG / (delay + 1))
        trace = trace.with_angles(first_grid(exponents, delay))
        while trace.angle[0] > _SLOWEST and not trace._starts_level():
            trace = trace.with_angles(trace.angle[0] * np.geomspace(0.01, 0.8, _PER_DECADE))
        trace = trace.subdivided(trace._is_coarse(loops), 4)  # which leaves what the delays cause
        is_large = (np.abs(trace.rows[1 : 1 + loops, 1:]) > _SMALL_GAIN).any(axis=0)
        top = trace.angle[1:][is_large | trace._is_coarse(loops)].max(initial=0)
        if top > trace.followed:
            trace = trace._following(min(2 * top, math.pi), delay + 1, loops)
        while (coarse := trace._is_coarse(loops) & trace._is_divisible()).any():
            trace = trace.subdivided(coarse, 4)
        return trace

    def _following(self, top: float, delay: float, loops: int) -> "Trace":
        """Return the trace with the delays followed up to `top`.

        If that takes very many points, fewer fall at all phases of the delays. They are enough if
        they show that no curve can turn round the origin there, or round -1.
        """
        if top * delay > 2 * _SCATTERED * _DELAY_STEP:
            shares = np.arange(1, _SCATTERED) * (math.sqrt(5) - 1) / 2 % 1
            trace = self.with_angles(self.followed * (top / self.followed) ** shares)
            tail = trace.rows[:, trace.angle > self.followed]
            turns = np.abs(steps(tail[0]).imag) > _LARGEST_SWING
            wide = np.flatnonzero(turns | (np.abs(tail[1 : 1 + loops, 1:]) > _INSIDE).any(axis=0))
            self, top = trace, min(2 * trace.angle[-tail.shape[1] :][wide.max(initial=0) + 1], top)
        if top * delay > math.pi * _MOST_SAMPLES:
            raise SamplingError(
                f"the loop's delays add up to over {_MOST_SAMPLES} samples; sample less often, or "
                "use the continuous margins, which are as good at this rate"
            )
        angle = np.arange(self.followed, top, _DELAY_STEP / delay)
        return self.with_angles(angle)._replace(followed=top)

    def with_angles(self, angle: Array) -> "Trace":
        if not angle.size:
            return self
        with np.errstate(all="ignore"):
            new = [self.curves(each) for each in np.array_split(angle, angle.size // _AT_ONCE + 1)]
        rows = np.hstack([self.rows, *new] if self.angle.size else new)
        angle, order = np.unique(np.append(self.angle, angle), return_index=True)
        kept = np.isfinite(rows[:, order]).all(axis=0)  # an angle may fall on an undamped pole
        return self._replace(angle=angle[kept], rows=rows[:, order[kept]])

    def subdivided(self, cells: Array, parts: int) -> "Trace":
        inside = np.outer(np.diff(self.angle)[cells], np.arange(1, parts) / parts)
        return self.with_angles((self.angle[:-1][cells, None] + inside).ravel())

    def _is_divisible(self) -> Array:
        is_followed = self.angle[1:] <= self.followed
        return is_followed & (np.diff(self.angle) > _ON_THE_CIRCLE * self.angle[1:])

    def _is_coarse(self, loops: int) -> Array:
        with np.errstate(all="ignore"):
            logs = np.vstack([self.rows[:1], np.log(1 + self.rows[1 : 1 + loops])])
            return np.fmax.reduce(np.abs(steps(logs))) > _LARGEST_STEP

    def _starts_level(self) -> bool:
        ends = [0, min(int(np.searchsorted(self.angle, 10 * self.angle[0])), self.angle.size - 1)]
        return bool(abs(steps(self.rows[0, ends])[0]) < _LARGEST_STEP / 10)

    @property
    def is_stable(self) -> bool:
        changes = steps(self.rows[0])
        if not self._starts_level() or np.abs(changes.imag).max() > _LARGEST_SWING:
            return False
        return math.cos(self.rows[0, 0].imag) > 0 and abs(changes.imag.sum()) < math.pi / 2
