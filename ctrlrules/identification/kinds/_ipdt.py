"""An integrator plus dead time: gain exp(-delay s)/s."""

from ..._support import Array
from ...systems import ipdt
from ._kind import DelayedInput, Kind


class Ipdt(Kind):
    name, factory, is_standard = "ipdt", ipdt, True
    integrators = 1
    time_constants = ()

    def response(self, input: DelayedInput) -> tuple[Array, Array]:
        return input.integral(), input.level
