"""The delays at which a root of a state space with one delay lies on the imaginary axis.

Opened at its delay, the system is a rational matrix L(s), and it has the root jω where an
eigenvalue of L(jω) is exp(jωτ). That eigenvalue times its conjugate is 1, so 1 is an eigenvalue of
L(s) ⊗ L(-s). The zeros of that product are the eigenvalues of one matrix, and hold every such ω.
The idea is that of Louisell (2001).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from .._support import Array
from ..systems import Network

# The order of that matrix. Its eigenvalues then take a few seconds.
_LARGEST_ORDER = 2000
# Candidates lie this near to the axis and the unit circle, relatively. Each is then tested.
_NEAR = 1e-4
# A crossing is bracketed this far to each side. Two that are closer count as a touch.
_SIDE = 1e-6
_TOUCHES = 1e-9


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
    """A network with one delay and no inputs, as the matrices of L."""

    def __init__(self, network: Network) -> None:
        found = network.realisation()
        self._a, (scales, _) = linalg.matrix_balance(found.a, permute=False, separate=True)
        self._b, self._c, self.direct = found.b / scales[:, None], found.c * scales, found.d
        if (order := 2 * len(self._a) * len(self.direct)) > _LARGEST_ORDER:
            raise ValueError(
                f"twice the states times the delayed states is {order}, and the limit is "
                f"{_LARGEST_ORDER}; reduce the model, or try delays one by one with is_stable"
            )

    def _candidates(self) -> Array:
        eye, (a, b, c, d) = np.eye(len(self.direct)), (self._a, self._b, self._c, self.direct)
        # I ⊗ L(-s) feeds L(s) ⊗ I, which feeds it back.
        first = [np.kron(eye, each) for each in (-a, b, -c, d)]
        then = [np.kron(each, eye) for each in (a, b, c, d)]
        chain = linalg.block_diag(first[0], then[0])
        chain[len(first[0]) :, : len(first[0])] = then[1] @ first[2]
        into, out = (
            np.vstack([first[1], then[1] @ first[3]]),
            np.hstack([then[3] @ first[2], then[2]]),
        )
        fed_back = np.linalg.solve(np.eye(len(out)) - then[3] @ first[3], out)
        roots = np.linalg.eigvals(chain + into @ fed_back)
        is_off_origin = roots.imag > _SIDE**2 * np.abs(roots).max(initial=0)
        found = np.sort(roots.imag[is_off_origin & (np.abs(roots.real) < _NEAR * roots.imag)])
        return found[np.diff(found, prepend=0.0) > _SIDE * found]

    def _factors(self, omega: float) -> Array:
        """The values of exp(-sτ) that put a root at jω. They are 1 over the eigenvalues of L."""
        order, count = len(self._a), len(self.direct)
        fixed = np.block(
            [[1j * omega * np.eye(order) - self._a, 0 * self._b], [-self._c, np.eye(count)]]
        )
        moving = np.hstack([np.zeros((order + count, order)), np.vstack([self._b, self.direct])])
        found = linalg.eigvals(fixed, moving)
        return found[np.isfinite(found) & (found != 0)]

    def _through(self, omega: float, start: complex) -> Crossing | None:
        """Follow one of those values to the unit circle. It grows where roots enter."""

        def followed(frequency: float) -> complex:
            found = self._factors(frequency)
            return found[np.abs(found - start).argmin()]

        def size(frequency: float) -> float:
            return math.log(abs(followed(frequency)))

        ends = omega * (1 - _SIDE), omega * (1 + _SIDE)
        below, above = map(size, ends)
        if below * above > 0:
            return crossing(-np.angle(start), omega, 0) if abs(size(omega)) < _TOUCHES else None
        omega = optimize.brentq(size, *ends, xtol=1e-16 * omega)
        return crossing(-float(np.angle(followed(omega))), omega, 1 if above > below else -1)

    def crossings(self) -> list[Crossing]:
        found = [
            self._through(omega, start)
            for omega in self._candidates().tolist()
            for start in self._factors(omega)
            if abs(math.log(abs(start))) < _NEAR
        ]
        return [each for each in found if each is not None]
