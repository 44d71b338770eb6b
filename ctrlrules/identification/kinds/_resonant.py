"""A lightly damped mode on a lag, or on an integrator and a lag, with or without an antiresonance.

gain (b2 s² + b1 s + 1) exp(-delay s)/((tau s + 1)(s²/frequency² + 2 damping s/frequency + 1)).
"""

import math
from dataclasses import dataclass, replace

from ..._support import Array
from ...systems import DelaySystem, tf
from ._kind import Data, Kind, mode_constant

# A mode that is damped more than the second hardly rings, and could stand for any chain of lags.
LEAST_DAMPING, MOST_DAMPING = 0.001, 0.3
# The test must hold this many periods. A slower mode could stand for any smooth load.
LEAST_PERIODS = 1.5


def _plant(
    gain: float,
    tau: float,
    frequency: float,
    damping: float,
    delay: float,
    b1: float = 0.0,
    b2: float = 0.0,
) -> DelaySystem:
    mode = tf([b2, b1, 1], [frequency**-2, 2 * damping / frequency, 1])
    return tf(gain, [tau, 1], delay) * mode


@dataclass(frozen=True)
class Resonant(Kind):
    """The mode has the frequency 1/`swing`, and `decay` is the time constant of its envelope."""

    tau: float
    swing: float
    decay: float

    name, factory = "resonant", staticmethod(_plant)
    lags, penalty = 3, 1.5

    @property
    def damping(self) -> float:
        return min(max(self.swing / self.decay, LEAST_DAMPING), 1.1 * MOST_DAMPING)

    @property
    def time_constants(self) -> tuple[complex, ...]:
        mode = mode_constant(self.swing, self.damping)
        return self.tau, mode, mode.conjugate()

    @property
    def minor_lag(self) -> float:
        return min(self.swing, self.tau)

    def parameters(self, reported: Kind) -> dict[str, float]:
        mode = {"frequency": 1 / self.swing, "damping": self.damping}
        return {"tau": self.tau, **mode, "delay": self.delay}

    @classmethod
    def bounds(cls, data: Data) -> tuple[Array, Array]:
        least, most = (cls(*each) for each in super().bounds(data))
        fastest, slowest = data.step / math.pi, data.reach / (2 * math.pi * LEAST_PERIODS)
        return replace(least, swing=fastest).shape, replace(most, swing=max(slowest, fastest)).shape

    def is_resolved(self, data: Data) -> bool:
        return True  # the bounds see to that

    def is_credible(self, data: Data) -> bool:
        return self.damping <= MOST_DAMPING


class IntegratingResonant(Resonant):
    integrators = 1

    @staticmethod
    def factory(**parameters: float) -> DelaySystem:  # type: ignore[override]
        return _plant(**parameters) * tf(1, [1, 0])
