"""An integrator with a lag and dead time: gain exp(-delay s)/(s (tau s + 1))."""

from dataclasses import dataclass

from ..._support import Array
from ...systems import ifopdt
from ._kind import Best, Data, DelayedInput, Kind, with_shorter_delays


@dataclass(frozen=True)
class Ifopdt(Kind):
    tau: float

    name, factory, is_standard = "ifopdt", ifopdt, True
    integrators, lags, simpler = 1, 1, "ipdt"

    def response(self, input: DelayedInput) -> tuple[Array, Array]:
        rate = input.level - input.transient(self.tau)
        return input.integral() - self.tau * rate, rate

    @property
    def time_constants(self) -> tuple[float]:
        return (self.tau,)

    @classmethod
    def starts_with_zero(cls, best: Best, data: Data) -> list[Kind]:
        return with_shorter_delays(best(cls.name, False))
