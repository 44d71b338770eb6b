"""The ripple of a network whose delays are all multiples of one step h.

Its response depends on the delays only through the angle θ = ωh. Far up the axis, θ goes round many
times while all else hardly moves. So the largest gain over θ, at a fixed ω, bounds the response
there and is soon reached by it. The disc of `_network_axis.py` gives each delay an angle of its
own, which for such a system is far too cautious.
"""

from collections.abc import Callable

import numpy as np

from ..._support import Array
from ..frequency._network_values import NetworkValues

Norm = Callable[[Array], Array]  # of each in a stack of responses

# Angles are tried at this many points for each turn of the longest delay, and a few more.
_PER_TURN, _SPARE_TURNS = 12, 2
# The highest maxima are then narrowed to a quarter, in each of these rounds.
_MAXIMA, _ROUNDS, _AROUND = 3, 6, np.linspace(-1, 1, 9)


class PeriodicEnvelope:
    def __init__(self, values: NetworkValues, step: float) -> None:
        self._values, self._step = values, step
        turns = round(values.longest_delay / step) + _SPARE_TURNS
        self._angles = np.linspace(0, 2 * np.pi, _PER_TURN * turns, endpoint=False)

    def _responses(self, omega: Array, angles: Array) -> Array:
        """`angles` has a row for each frequency."""
        values = self._values

        def of_batch(pairs: Array) -> list[Array]:
            equations = values.equations(1j * pairs.real, 1j * pairs.imag / self._step)
            return [values.solved(equations).response]

        return values.in_batches(of_batch, (omega[:, None] + 1j * angles).ravel())[0]

    def worst(self, omega: Array, norm: Norm) -> Array:
        """For each frequency, the response at the angle that gives the largest norm."""

        def sizes(angles: Array) -> Array:
            found = norm(self._responses(omega, angles.reshape(omega.size, -1)))
            return found.reshape(angles.shape)

        found = sizes(np.tile(self._angles, (omega.size, 1)))
        is_maximum = (found >= np.roll(found, 1, 1)) & (found >= np.roll(found, -1, 1))
        centres = self._angles[np.argsort(-found * is_maximum)[:, :_MAXIMA]]
        for reach in self._angles[1] / 4.0 ** np.arange(_ROUNDS):
            tried = centres[:, :, None] + reach * _AROUND
            found = sizes(tried)
            centres = np.take_along_axis(tried, found.argmax(axis=2)[..., None], 2)[..., 0]
        best = np.take_along_axis(centres, found.max(axis=2).argmax(axis=1)[:, None], 1)
        return self._responses(omega, best)
