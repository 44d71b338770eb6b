"""From a system to the responders of its entries, in the exact form that suits it."""

from dataclasses import replace

import numpy as np

from ..systems import (
    VARIABLE,
    Network,
    NetworkBuilder,
    SystemLike,
    elements_of,
    exact,
    exact_form,
    is_matrix,
)
from ._responder import Responder
from .network._channel import NetworkEntry, NetworkRun
from .ratio._channel import Channel

Channels = list[list[Responder]]  # by output and input


def states_as_outputs(network: Network) -> Network:
    return replace(network, outputs=network.outputs + network.states, states=())


def _differentiated(network: Network) -> Network:
    builder = NetworkBuilder()
    inputs, outputs = builder.add(network)
    before = builder.sums(len(inputs))
    builder.connect_each(inputs, before, np.array([0.0, 1.0]))
    return builder.network(before, outputs)


def network_channels(network: Network, impulse: bool = False) -> Channels:
    """Return the channels of a network. The impulse response of G is the step response of s G."""
    network = replace(_differentiated(network) if impulse else network, states=())
    run, (rows, columns) = NetworkRun(network.trimmed()), network.shape
    return [[NetworkEntry(run, row, column) for column in range(columns)] for row in range(rows)]


def channels_of(sys: SystemLike, impulse: bool = False) -> Channels:
    """Return a system's channels. A matrix built from its elements has a ratio for each."""
    if is_matrix(sys) and (elements := elements_of(sys)):
        ratios = [[exact(each) for each in row] for row in elements]
    elif isinstance(form := exact_form(sys), Network):
        return network_channels(form, impulse)
    else:
        ratios = [[form]]
    return [[Channel(each * VARIABLE if impulse else each) for each in row] for row in ratios]
