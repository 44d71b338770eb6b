"""The determinant of a network, as the search for its roots sees it.

Its logarithmic derivative is the trace of Δ⁻¹ Δ', so the determinant is never multiplied out.
"""

from functools import cached_property

import numpy as np

from ..._support import NO_ANSWER, Array, Refusal
from ...systems import Network
from ..frequency._network_axis import NetworkAxis
from ..frequency._network_values import NetworkValues
from ._argument import RootCount
from ._chain import chain_abscissa, difference_matrices
from ._factor_roots import NO_RIGHTMOST_ROOT
from ._rightmost import SAME_ROOT, NewtonEndpoints
from ._stability import count_network_roots

# Slow roots are seeded from a Padé model, of the highest order up to this that adds so many states.
_SEED_PADE_ORDER, _SEED_STATES = 8, 300
# At first, the rightmost of its poles serve: so many for each root that is wanted, and some spare.
_SEEDS_PER_ROOT, _SPARE_SEEDS = 2, 10
# Fast roots are seeded at this spacing, and at half of it in each further attempt. From the left,
# where the delays outweigh the rest, Newton's method runs straight to the nearest root.
_SEED_SPACING, _LEFT_OF_LINE, _MOST_SEEDS = 1.8, 0.5, 5000
# The highest frequency of a root is sought up to this far above the corners.
_ABOVE_CORNERS = 1e3
# A point whose step is within this fraction is a root, though a multiple root blurs it.
_BLURRED = 1e-5
# At this distance from a sharp root of multiplicity m, the step is the distance over m, to a
# fraction.
_PROBE, _WHOLE = 10 * SAME_ROOT, 0.02


class NetworkCharacteristic:
    """A `Characteristic`, for a network that has no inputs or outputs."""

    origin = 0

    def __init__(self, part: Network) -> None:
        if part.high_frequency is None:
            raise Refusal(NO_RIGHTMOST_ROOT, code="improper")
        self._part, self._values = part, NetworkValues(part)
        self.unit = self._values.longest_delay
        self.slowest = float(part.corners.min()) * self.unit
        chain = chain_abscissa(difference_matrices(part))
        self.chain = None if chain is None else chain * self.unit
        self._spacing = _SEED_SPACING

    def newton_step(self, s: Array) -> Array:
        at = s / self.unit
        log_slope = self._values.at(at).log_slope
        log_slope += (1 / (at[:, None] - self._values.eliminated_roots)).sum(axis=1)
        log_slope -= (1 / (at[:, None] - self._part.surplus_roots)).sum(axis=1)
        # The slope is no number at a root, and far to the left. `classify` tells those apart.
        return np.where(np.isfinite(log_slope), self.unit / log_slope, 0)

    def classify(self, s: Array, scale: Array) -> NewtonEndpoints:
        offsets = _PROBE * scale * np.array([[1j], [-1j]])
        orders = offsets / self.newton_step((s + offsets).ravel()).reshape(2, -1)
        nearest = np.round(np.nan_to_num(orders[0].real, posinf=0, neginf=0))
        is_sharp = (np.abs(orders - nearest) < _WHOLE).all(axis=0) & (nearest > 0)
        is_near = np.abs(self.newton_step(s)) <= _BLURRED * scale
        is_blurred = is_near & np.isfinite(orders).all(axis=0)
        return NewtonEndpoints(is_sharp | is_blurred, np.where(is_sharp, nearest, 0).astype(int))

    @cached_property
    def _pade_poles(self) -> Array:
        """The poles of a Padé model in the upper half-plane, rightmost first."""
        order = min(max(_SEED_STATES // len(self._part.channels), 1), _SEED_PADE_ORDER)
        try:
            found = np.linalg.eigvals(self._part.with_pade(order).realisation().a) * self.unit
        except NO_ANSWER:  # the approximants of a neutral loop can make it singular
            found = self._values.eliminated_roots * self.unit
        found = found[found.imag >= 0].astype(complex)
        return found[np.argsort(-found.real)]

    def seeds(self, count: int, top: float, line: float | None) -> Array:
        slow = self._pade_poles
        if line is None:
            slow = slow[: _SEEDS_PER_ROOT * count + _SPARE_SEEDS]
            line = float(slow.real[: (count + 1) // 2].min(initial=0.0))
        else:
            self._spacing /= 2
        if self.chain is not None:
            line = max(line, self.chain)
        top = min(top, self.fastest(line - _LEFT_OF_LINE) + 2 * np.pi)
        fast = 1j * np.arange(self._spacing / 2, top, self._spacing)[:_MOST_SEEDS]
        # Off the real axis, a seed can reach a pair; and it starts on no pole of a block.
        beside = slow + _PROBE * (1 + 1j) * np.maximum(np.abs(slow), self.slowest)
        return np.concatenate([beside, fast + line - _LEFT_OF_LINE, fast + line + _LEFT_OF_LINE])

    def fastest(self, line: float) -> float:
        axis, corners = NetworkAxis(self._values, line / self.unit), self._part.corners
        omega = axis.grid(corners.min(), corners.max() * _ABOVE_CORNERS)
        is_open = axis.points(omega[:-1]).dominance >= 1
        return float(omega[1:][is_open].max(initial=0.0)) * self.unit

    def chain_seeds(self) -> Array:
        if len(difference_matrices(self._part)) > 1:
            raise Refusal(
                "the rightmost roots are an endless chain, through several delays. Add a "
                "derivative filter, or ask for fewer",
                code="neutral",
            )
        return np.zeros(0)

    def count_right_of(self, line: float) -> RootCount:
        return count_network_roots(self._values, line / self.unit)
