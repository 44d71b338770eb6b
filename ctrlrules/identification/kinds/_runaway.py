"""The plants that run away without a controller: an unstable lag, and a double integrator."""

from dataclasses import dataclass

import numpy as np

from ..._support import Array
from ...systems import DelaySystem, tf
from ._kind import Data, DelayedInput, Kind

# No PID holds a plant whose delay and second lag add up to more than this many growth times.
_MOST_DELAY = 1.5
# In a test of plain steps, the output cannot have grown for more than this many growth times.
_MOST_GROWTH = 12.0
# With fewer rows in a growth time, running backward only serves to answer the input too soon.
_LEAST_ROWS = 4.0


@dataclass(frozen=True)
class Unstable(Kind):
    """gain exp(-delay s)/((tau1 s - 1)(tau2 s + 1)).

    Run forward in time, the least error in this model would grow without bound. So its response is
    the bounded one, in which the unstable lag runs backward from the last row (as in Forssell and
    Ljung's method for unstable plants). The true response differs from that by `free_motions`.
    """

    tau1: float
    tau2: float

    name, lags, penalty = "unstable", 2, 1.0

    @staticmethod
    def factory(gain: float, tau1: float, tau2: float, delay: float) -> DelaySystem:
        return tf(gain, [tau1, -1], delay) * tf(1, [tau2, 1])

    @property
    def time_constants(self) -> tuple[float, float]:
        return -self.tau1, self.tau2

    def response(self, input: DelayedInput) -> tuple[Array, ...]:
        return tuple(-each for each in super().response(input))

    def free_motions(self, data: Data) -> list[Array]:
        return [np.exp(np.minimum((data.time - data.end) / self.tau1, 0.0))]

    def is_credible(self, data: Data) -> bool:
        is_held = not data.is_stepped or data.turns > 2 or data.reach < _MOST_GROWTH * self.tau1
        is_slow = self.tau1 > max((self.delay + self.tau2) / _MOST_DELAY, _LEAST_ROWS * data.step)
        return is_held and is_slow


@dataclass(frozen=True)
class DoubleIntegrator(Kind):
    """gain exp(-delay s)/(s² (tau s + 1))."""

    tau: float

    name, integrators, lags = "double-integrator", 2, 1

    @staticmethod
    def factory(gain: float, tau: float, delay: float) -> DelaySystem:
        return tf(gain, [tau, 1], delay) * tf(1, [1, 0, 0])

    @property
    def time_constants(self) -> tuple[float]:
        return (self.tau,)
