"""First order plus dead time: gain exp(-delay s)/(tau s + 1)."""

from dataclasses import dataclass

from ..._support import Array
from ...systems import fopdt
from ._kind import DelayedInput, Kind


@dataclass(frozen=True)
class Fopdt(Kind):
    tau: float

    name, factory, is_standard = "fopdt", fopdt, True
    lags = 1

    def response(self, input: DelayedInput) -> tuple[Array, Array]:
        transient = input.transient(self.tau)
        return input.level - transient, transient / self.tau

    @property
    def time_constants(self) -> tuple[float]:
        return (self.tau,)
