"""`Kind`: all that the fit must know about one kind of model."""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import ClassVar

import numpy as np

from ..._support import Array
from ...systems import DelaySystem
from ..estimation._data import Data
from ..estimation._held import DelayedInput

# A lag this many times the test's length cannot be told from an integrator.
_LONGEST_LAG = 1e3
# A lag of this share of a sample has settled before the next one.
_SHORTEST_LAG = 1e-2
# A plant that rings for longer than this would have broken the test off.
_LEAST_DAMPING = 0.005
# Equal lags are moved this far apart, relatively, for their partial fractions.
_APART = 1e-4

# The best dynamics so far of a kind, by its name and by whether it was fitted with a zero.
Best = Callable[[str, bool], "Kind"]


@dataclass(frozen=True)
class Kind(ABC):
    """A subclass is a kind of model, and an instance is its dynamics at unit gain.

    The fields are what the search moves. Each is a time, and is not negative. The gain and a zero
    enter linearly, so the fit solves for those itself.
    """

    delay: float

    name: ClassVar[str]
    factory: ClassVar[Callable[..., DelaySystem]]  # takes "gain" and the `parameters`
    integrators: ClassVar[int] = 0
    lags: ClassVar[int] = 0  # the number of its other poles
    simpler: ClassVar[str | None] = None  # the kind that is left when `second_lag` vanishes
    is_standard: ClassVar[bool] = False  # whether `reduce` and the rules have this model too
    penalty: ClassVar[float] = 0.0  # in parameters, beyond its poles, for what else it can choose

    def response(self, input: DelayedInput) -> tuple[Array, ...]:
        """The response to an input that has the delay already, and then its derivatives.

        The first derivative is always there, and the arrays are at least as many as the poles.
        """
        return partial_fractions(input, self.time_constants, self.integrators)

    def free_motions(self, data: Data) -> list[Array]:
        """The rows that must be fitted beside the response, even if the plant began at rest."""
        return []

    def is_resolved(self, data: Data) -> bool:
        """Whether it has no resonance too fast for the sampling, or too slow to peak in time."""
        if self.lags < 2 or not (pair := self.resonance):
            return True
        seen = 1.5 * data.step < math.pi * abs(pair) < 1.5 * data.reach
        return seen and abs(pair.real) > _LEAST_DAMPING * abs(pair)

    def is_credible(self, data: Data) -> bool:
        """Whether such a plant could have been put through this test."""
        return True

    @property
    @abstractmethod
    def time_constants(self) -> tuple[complex, ...]:
        """-1/pole, the dominant one first, without the integrators."""

    @classmethod
    def grid(cls, lags: list[float], data: Data) -> list[Kind]:
        """The dynamics, with no delay, among which the search takes its first starts.

        `lags` is a geometric series from half a sample to three times the test's length. The
        default gives each field each of those values.
        """
        return [cls(0.0, *each) for each in itertools.product(lags, repeat=len(fields(cls)) - 1)]

    def parameters(self, reported: Kind) -> dict[str, float]:
        """The arguments of `factory` but the gain, under the names that suit `reported`."""
        named = dict(vars(self))
        delay = named.pop("delay")
        return named | {"delay": delay}

    @classmethod
    def further_starts(cls, best: Best) -> list[list[Kind]]:
        """Starts that follow from the fits of earlier kinds. The best of each list is refined."""
        return []

    @classmethod
    def starts_with_zero(cls, best: Best, data: Data) -> list[Kind]:
        """The starts for this kind times (lead s + 1). With none, that variant is not fitted."""
        return []

    @classmethod
    def bounds(cls, data: Data) -> tuple[Array, Array]:
        """The least and the greatest `shape`."""
        count = len(fields(cls)) - 1
        least, most = _SHORTEST_LAG * data.step, _LONGEST_LAG * data.time[-1]
        return np.array([0.0] + [least] * count), np.array([data.latest_delay] + [most] * count)

    @property
    def shape(self) -> Array:
        """The fields in their order, as the vector that the search moves."""
        return np.array([*vars(self).values()])

    @property
    def lag(self) -> float:
        """The sum of the lags."""
        return sum(abs(each.real) for each in self.time_constants)

    @property
    def residence_time(self) -> float:
        """The delay plus the lags: the mean time that a response takes."""
        return self.delay + self.lag

    @property
    def minor_lag(self) -> float:
        """T1 T2/(T1 + T2) of the two longest lags: about the shorter, and real for a resonance."""
        if len(constants := self.time_constants) < 2:
            return 0.0
        first, second = constants[:2]
        return abs(first * second) / (abs(first.real) + abs(second.real))

    @property
    def second_lag(self) -> float:
        """The lag beside the integrator or the longest lag; of a resonance, half its decay time."""
        return self.lag if self.integrators else self.minor_lag

    @property
    def runs_away(self) -> bool:
        """Whether the output gathers speed without a controller, so that manual is not safe."""
        return self.integrators > 1 or any(each.real < 0 for each in self.time_constants)

    @property
    def resonance(self) -> complex | None:
        """The time constant of a pair of poles that is so lightly damped that the gain peaks."""
        return next((each for each in self.time_constants if each.imag > abs(each.real)), None)


def mode_constant(swing: float, damping: float) -> complex:
    """One of the two time constants of a mode with the frequency 1/`swing`."""
    return swing * complex(damping, math.sqrt(1 - damping**2))


def partial_fractions(
    input: DelayedInput, constants: tuple[complex, ...], integrators: int
) -> tuple[Array, ...]:
    """The response through these lags and up to two integrators, as in `Kind.response`."""
    for k, lag in enumerate(constants):
        if any(abs(lag - other) < _APART * abs(lag) for other in constants[:k]):
            moved = (1 + 2 * k * _APART) * lag.real
            earlier = (
                each if abs(each.imag) > _APART * abs(each) else each.real for each in constants[:k]
            )
            constants = (*earlier, moved, *constants[k + 1 :])
    terms = [
        (lag, math.prod(lag / (lag - other) for other in constants[:k] + constants[k + 1 :]))
        for k, lag in enumerate(constants)
        if lag.imag >= 0
    ]
    # A pair of complex lags adds twice the real part of one of them.
    parts = [(lag, input.transient(lag) * (2 * r if lag.imag else r.real)) for lag, r in terms]
    found = [input.level - sum(part.real for _, part in parts)]
    for order in range(1, max(len(constants), 2 - integrators)):
        rates = ((part * (-1 / lag) ** order).real for lag, part in parts)
        found.append(-sum(rates, np.zeros(input.level.size)))
    total = sum(constants).real
    if integrators:
        once, tail = input.integral(), sum((part * lag).real for lag, part in parts)
        found.insert(0, once - total * input.level + tail)
    if integrators > 1:
        square = (total**2 + sum(lag**2 for lag in constants).real) / 2
        tail = sum((part * lag**2).real for lag, part in parts)
        found.insert(0, input.second_integral() - total * once + square * input.level - tail)
    return tuple(found)


def with_shorter_delays(dynamics: Kind) -> list[Kind]:
    """The same dynamics, with none or a part of the delay left for a zero to explain."""
    return [replace(dynamics, delay=share * dynamics.delay) for share in (1.0, 0.6, 0.3, 0.05)]
