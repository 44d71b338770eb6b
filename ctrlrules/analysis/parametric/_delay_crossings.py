"""The delays at which a root of a state space with one delay lies on the imaginary axis.

Opened at its delay, the system is a rational matrix L(s), and it has the root jω where an
eigenvalue of L(jω) is exp(jωτ). That eigenvalue times its conjugate is 1, so 1 is an eigenvalue of
L(s) ⊗ L(-s). The zeros of that product are the eigenvalues of one matrix, and hold every such ω.
The idea is that of Louisell (2001).
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from ..._support import TINY, Array, Refusal, balancing
from ...systems import Network

# The order of that matrix. Its eigenvalues then take a few seconds.
_LARGEST_ORDER = 2000
# Rounding scatters multiple eigenvalues. So those within this angle of the axis are all candidates.
_NEAR_AXIS = 0.5
# A value whose size is this near to 1 is on the unit circle, to rounding.
_ROUNDING = 1e-12
# Crossings at frequencies this close, relatively, happen together.
_TOGETHER = 1e-11
# To see how well a crossing is defined, each entry is changed by about this share.
_NUDGE = 1e-15


class Crossing(NamedTuple):
    """A pair of roots on the imaginary axis. It is there again every 2π/`frequency`."""

    delay: float  # the first
    frequency: float
    direction: int  # +1 if more delay moves it to the right, -1 to the left, 0 if it turns back


def crossing(phase: float, frequency: float, direction: int) -> Crossing:
    """The delay must add this `phase` lag, apart from whole turns."""
    lag = phase % (2 * math.pi)
    at_once = min(lag, 2 * math.pi - lag) < 1e-11
    return Crossing(0.0 if at_once else float(lag / frequency), float(frequency), direction)


class OpenedDelay:
    """A network with one delay and no inputs, as the matrices of L.

    `error` is the most that rounding may have moved the crossings that were found, relatively.
    """

    error = 0.0

    def __init__(self, network: Network) -> None:
        found = network.realisation()
        self._a, scales = balancing(found.a)
        self._b, self._c, self.direct = found.b / scales[:, None], found.c * scales, found.d
        if (order := 2 * len(self._a) * len(self.direct)) > _LARGEST_ORDER:
            raise Refusal(
                f"twice the states times the delayed states is {order}, and the limit is "
                f"{_LARGEST_ORDER}; reduce the model, or try delays one by one with is_stable",
                code="too-large",
            )

    def _candidates(self) -> Array:
        eye, (a, b, c, d) = np.eye(len(self.direct)), (self._a, self._b, self._c, self.direct)
        # I ⊗ L(-s) feeds L(s) ⊗ I, which feeds it back.
        first = [np.kron(eye, each) for each in (-a, b, -c, d)]
        then = [np.kron(each, eye) for each in (a, b, c, d)]
        chain = linalg.block_diag(first[0], then[0])
        chain[len(first[0]) :, : len(first[0])] = then[1] @ first[2]
        into = np.vstack([first[1], then[1] @ first[3]])
        out = np.hstack([then[3] @ first[2], then[2]])
        fed_back = np.linalg.solve(np.eye(len(out)) - then[3] @ first[3], out)
        roots = np.linalg.eigvals(chain + into @ fed_back)
        return np.unique(roots.imag[np.abs(roots.real) < _NEAR_AXIS * roots.imag])

    def _factors(self, omega: float, nudge: float = 0.0) -> Array:
        """The values of exp(-sτ) that put a root at jω, from the smallest to the largest."""
        order, count = len(self._a), len(self.direct)
        fixed = np.block(
            [[1j * omega * np.eye(order) - self._a, 0 * self._b], [-self._c, np.eye(count)]]
        )
        fixed *= 1 + nudge * np.cos(np.arange(fixed.size)).reshape(fixed.shape)
        moving = np.hstack([np.zeros((order + count, order)), np.vstack([self._b, self.direct])])
        found = linalg.eigvals(fixed, moving)
        found[~np.isfinite(found)] = 1 / TINY
        return found[np.argsort(np.abs(found))]

    def _sizes(self, omega: float) -> Array:
        return np.log(np.abs(self._factors(omega)) + TINY)

    def _between(self, low: float, high: float, before: Array, after: Array) -> Iterator[Crossing]:
        """The values that pass through the unit circle. They grow where roots enter."""
        omega, factors = -1.0, np.zeros(0)
        for rank in np.flatnonzero(before * after < 0):
            found = optimize.brentq(
                lambda w, k=rank: self._sizes(w)[k], low, high, xtol=1e-16 * low, disp=False
            )
            if abs(found - omega) > _TOGETHER * found:  # else one list serves both
                omega, factors = found, self._factors(found)
            for nudge in (_NUDGE, -_NUDGE):
                moved = np.abs(self._factors(omega, nudge) - factors[rank]).min()
                self.error = max(self.error, float(moved))
            yield crossing(-float(np.angle(factors[rank])), omega, 1 if after[rank] > 0 else -1)

    def crossings(self) -> list[Crossing]:
        """The candidates only say where to look. A count of the values on each side decides."""
        candidates = self._candidates()
        around = np.concatenate([candidates[:1] / 4, candidates, candidates[-1:] * 4])
        between = [(omega, self._sizes(omega)) for omega in np.sqrt(around[1:] * around[:-1])]
        clear = [(omega, sizes) for omega, sizes in between if np.abs(sizes).min() > _ROUNDING]
        found: list[Crossing] = []
        for (low, before), (high, after) in itertools.pairwise(clear):
            found += self._between(low, high, before, after)
            inside = candidates[(candidates > low) & (candidates < high)]
            omega = inside.mean() if inside.size else low
            touching = (np.abs(self._sizes(omega)) < _ROUNDING) & (before * after > 0)
            found += [crossing(-np.angle(z), omega, 0) for z in self._factors(omega)[touching]]
        return found
