"""`Kind`: all that the fit must know about one kind of model."""

from __future__ import annotations

import itertools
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

    @abstractmethod
    def response(self, input: DelayedInput) -> tuple[Array, ...]:
        """The response to an input that has the delay already, and then its derivatives.

        The first derivative is always there, and the arrays are at least as many as the poles.
        """

    @property
    @abstractmethod
    def time_constants(self) -> tuple[complex, ...]:
        """-1/pole, from the largest down, without the integrators."""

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


def with_shorter_delays(dynamics: Kind) -> list[Kind]:
    """The same dynamics, with none or a part of the delay left for a zero to explain."""
    return [replace(dynamics, delay=share * dynamics.delay) for share in (1.0, 0.6, 0.3, 0.05)]
