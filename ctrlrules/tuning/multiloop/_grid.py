"""A plant on a fixed grid of frequencies, for the many trial controllers of a search.

A controller is diagonal, and is given by its response for each frequency and loop. What is found
here is an estimate; the design that a search ends on is checked on the exact loop.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._support import Array, Refusal
from ...analysis import LogResponse, NyquistGrid, half_turns
from ...systems import S
from ._plant import Plant

# The grid reaches this far below the slowest loop, which allows for detuning it, and this far
# above the fastest. It also passes the plant's own corners by the last factor.
_BELOW, _ABOVE, _BEYOND_CORNERS = 1e6, 1e3, 30.0
# A delay is followed up to this phase lag in radians. Its element has nearly faded out by then.
_FOLLOWED_LAG, _FADING_LAG = 45.0, 30.0


class Spacing(NamedTuple):
    """The widest step of a grid: as a share of the frequency, and in radians of a delay's phase."""

    share: float
    turn: float


COARSE, FINE = Spacing(0.1, 0.9), Spacing(0.035, 0.4)


def _frequencies(plant: Plant, crossovers: Array, spacing: Spacing) -> Array:
    shaped = [each for each in plant.nonzero if each.delay or {*each.num, *each.den} - {S}]
    corners = [corner for each in shaped for corner in LogResponse(each).corners()]
    low = min([min(crossovers) / _BELOW, *(corner / _BEYOND_CORNERS for corner in corners)])
    high = max([max(crossovers) * _ABOVE, *(corner * _BEYOND_CORNERS for corner in corners)])
    delays = sorted({each.longest_delay for each in plant.nonzero} - {0.0})
    omega = [low]
    while omega[-1] < high:
        while delays and omega[-1] * delays[-1] > _FOLLOWED_LAG:
            delays.pop()
        for_delay = spacing.turn / delays[-1] if delays else math.inf
        omega.append(omega[-1] + min(spacing.share * omega[-1], for_delay))
    sharp = [LogResponse(each).around_resonances(3 * spacing.share) for each in plant.nonzero]
    return np.unique(np.concatenate([omega, *sharp]))


def return_difference(response: Array, controller: Array) -> Array:
    """Return I + G C at each frequency."""
    return np.eye(controller.shape[1]) + response * controller[:, None, :]


def quarter_turns(difference: Array) -> int:
    """Return the quarter turns that the phase of det(I + G C) gains along the grid.

    By the Nyquist criterion, it is the same for all stable loops around one plant that have the
    same integrators, and it falls by two for each unstable root.
    """
    return round(2 * float(half_turns(np.linalg.slogdet(difference)[0])))


class MatrixOnGrid(NyquistGrid):
    """A square plant on a grid that suits loops which cross over near `crossovers`, or below.

    `response` is exact. In `smoothed`, an element fades out where its delay turns too fast for
    the grid, which leaves the mean over those turns. That suits integrals and counts of turns.
    """

    def __init__(self, plant: Plant, crossovers: Array, spacing: Spacing) -> None:
        super().__init__(_frequencies(plant, crossovers, spacing))
        self.response = plant.response(self.omega)
        if not np.isfinite(self.response).all():
            raise Refusal(
                "the plant overflows at some frequencies; rescale its units", code="overflow"
            )
        delays = np.array([[each.delay for each in row] for row in plant.elements])
        lags = np.minimum(self.omega[:, None, None] * delays / _FADING_LAG, 4)
        self.smoothed = self.response * np.exp(-(lags**4))
