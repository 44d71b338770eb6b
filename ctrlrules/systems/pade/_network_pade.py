"""A network with each delay replaced by its Padé approximant, or by nothing, as a state space."""

from dataclasses import replace

import control as ct
import numpy as np

from ..._support import NO_ANSWER, Refusal
from ..network._network import Network
from ..ratio._quasipolynomial import SAME_DELAY
from ..ratio._ratio import Ratio
from ..ratio._state_space import from_state_space


def pade_state_space(network: Network, order: int) -> ct.StateSpace:
    a, b, c, d, *_, excess = network.with_pade(order).realisation()
    if excess.any():
        raise Refusal(
            "the system has more zeros than poles, so no state space; add a derivative filter",
            code="improper",
        )
    return ct.StateSpace(a, b, c, d, 0)


def single_delay_ratio(network: Network) -> Ratio | None:
    """Of a SISO state space whose paths all have the same delay; None of any other network."""
    if not network.states or network.surplus or network.has_delay_in_loop:
        return None
    path = network.channel(0, 0)
    if not path.edges:
        return None
    arrival = replace(path, outputs=tuple(range(len(path.dens)))).dead_times[:, 0]
    for target, source, _, delay in path.edges:
        if not np.isclose(arrival[source] + delay, arrival[target], SAME_DELAY, 0):
            return None
    try:
        rational = from_state_space(pade_state_space(network, 0))
    except NO_ANSWER:
        return None
    return rational * Ratio(1.0, float(arrival[path.outputs[0]]))
