"""The problem that `optimize` solves for a matrix, as functions of the gains.

Gains are an array with the rows kp, ki and td, and a column for each loop. They are positive: each
loop has the sign that its own element asks for.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._support import Array
from ...analysis import controller_sign
from ...loops import PID
from ._plant import Plant, Scales


@dataclass(frozen=True)
class MultiloopProblem:
    """A `filter_ratio` of None stands for PI controllers. `noise_gains` has one for each loop."""

    plant: Plant
    scales: Scales
    ms: float
    filter_ratio: float | None
    noise_gains: Array

    @cached_property
    def signs(self) -> Array:
        return np.array([controller_sign(element) for element in self.plant.diagonal])

    @property
    def most_kp(self) -> Array:
        return self.noise_gains / (1 + 1 / self.filter_ratio if self.filter_ratio else 1)

    def controllers(self, gains: Array) -> list[PID]:
        return [
            PID(sign * kp, kp / ki, td, (self.filter_ratio or 0.0) * td)
            for sign, (kp, ki, td) in zip(self.signs.tolist(), gains.T.tolist(), strict=True)
        ]

    def terms(self, gains: Array, omega: Array) -> tuple[Array, Array, Array]:
        """By frequency and column: the PD term, the integral term, and the slope by td."""
        (kp, ki, td), s = gains, 1j * omega[:, None]
        filtered = 1 / ((self.filter_ratio or 0.0) * td * s + 1)
        return kp * (1 + td * s * filtered), ki / s, kp * s * filtered**2

    def controller(self, gains: Array, omega: Array) -> Array:
        proportional, integral, _ = self.terms(gains, omega)
        return proportional + integral
