"""Second order plus dead time, with two real lags or an oscillating pair."""

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np

from ..._support import Array
from ...systems import sopdt
from ._kind import Best, Data, DelayedInput, Kind, with_shorter_delays

# Two equal lags are moved this far apart, relatively. The error is its square.
_APART = 1e-5
_DAMPINGS = (0.15, 0.5, 1.1)


@dataclass(frozen=True)
class Sopdt(Kind):
    """exp(-delay s)/(total minor s² + total s + 1).

    `total` is the sum of the lags, and `minor` is their product over that sum. Unlike the lags
    themselves, these two pass smoothly through critical damping.
    """

    total: float
    minor: float

    name, factory, is_standard = "sopdt", sopdt, True
    lags, simpler = 2, "fopdt"

    @classmethod
    def of_lags(cls, delay: float, tau1: float, tau2: float) -> "Sopdt":
        return cls(delay, tau1 + tau2, tau1 * tau2 / (tau1 + tau2))

    def response(self, input: DelayedInput) -> tuple[Array, Array]:
        total, product = self.total, self.total * self.minor
        if not product > 0:
            transient = input.transient(total)
            return input.level - transient, transient / total
        spread = cmath.sqrt(total**2 - 4 * product)
        if abs(spread) < _APART * total:
            spread = complex(_APART * total)
        slow = (total + spread) / 2
        if spread.imag:
            mode = input.transient(slow) * (2 / spread)
            return input.level - (slow * mode).real, mode.real
        first = slow.real
        second = total - first if spread.real == _APART * total else product / first
        one, two = input.transient(first) / spread.real, input.transient(second) / spread.real
        return input.level - (first * one - second * two), one - two

    @property
    def time_constants(self) -> tuple[complex, ...]:
        product = self.total * self.minor
        slow = (self.total + cmath.sqrt(self.total**2 - 4 * product)) / 2
        if slow.imag:
            return slow, slow.conjugate()
        return (slow.real, product / slow.real) if product else (self.total,)

    def parameters(self, reported: Kind) -> dict[str, float]:
        """The two lags and the delay. An underdamped model has equal lags and a "damping"."""
        total, product = self.total, self.total * self.minor
        if reported.lag < 4 * reported.minor_lag * (1 - 1e-6):
            tau = math.sqrt(product)
            damping = total / (2 * tau) if tau else math.inf
            return {"tau1": tau, "tau2": tau, "delay": self.delay, "damping": damping}
        slow = (total + math.sqrt(max(total**2 - 4 * product, 0.0))) / 2
        return {"tau1": slow, "tau2": product / slow, "delay": self.delay}

    @classmethod
    def grid(cls, lags: list[float], data: Data) -> list[Kind]:
        return [
            cls(0.0, total=2 * damping * lag, minor=lag / (2 * damping))
            for lag in lags[1:-2]
            for damping in _DAMPINGS
            if damping > 1 or math.pi * lag < data.reach
        ]

    @classmethod
    def bounds(cls, data: Data) -> tuple[Array, Array]:
        least, most = super().bounds(data)
        return replace(cls(*least), minor=0.0).shape, most

    @classmethod
    def further_starts(cls, best: Best) -> list[list[Kind]]:
        """The first-order fit, with none or a part of its delay as a second lag."""
        fit = best("fopdt", False)
        none, *some = (
            cls.of_lags(fit.delay - second, fit.lag, second)
            for second in (0.0, fit.delay / 3, fit.delay / 1.5)
        )
        return [[none], [*some]]

    @classmethod
    def starts_with_zero(cls, best: Best, data: Data) -> list[Kind]:
        """The fits so far, with room for a zero, and the integrating fit with a lag instead.

        An integrator and a zero can imitate a lag and a lead, even with the wrong sign.
        """
        from_first_order, ramp = cls.further_starts(best)[1][0], best("ifopdt", True)
        slow_lags = np.geomspace(data.reach / 100, data.reach, 5)
        return [
            *with_shorter_delays(best(cls.name, False)),
            *with_shorter_delays(from_first_order),
            *(cls.of_lags(ramp.delay, slow, ramp.lag) for slow in slow_lags),
        ]
