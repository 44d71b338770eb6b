"""Which states of a Padé model are true ones, and the exact system that starts from or shows them.

A script gives an initial state, and reads the states, in the order of python-control's model. The
states of its own state spaces mean the same with the true delay. Those of an approximant mean
nothing there, except that zeros stand for a delay that is empty.
"""

import copy
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import control as ct
import numpy as np

from .._support import Array, Refusal
from ..analysis import frequency_response
from ..simulation import initial_response
from ..systems import DelayMatrix, Network, NetworkBuilder, network_of, system_of
from ._delayed import (
    Delayed,
    NotExactError,
    Tracer,
    TrueStates,
    exact_system,
    pade_model,
    true_states,
)
from ._operands import exact_operand, of_state_space

# A rate that marks a state on its way through python-control's algebra.
_MARK = math.pi * 1e7
# At this phase lag of the longest delay, any approximant is near enough to it that the states of
# the two forms agree to the first share, beside rounding of the second.
_SMALL_LAG, _SAME_STATE, _ROUNDING = 1e-3, 1e-4, 1e-9


def _places(sys: Any) -> Sequence[int]:
    if isinstance(sys, Delayed):
        states = true_states(sys)
        return states.places if states else []
    model = pade_model(sys)
    return range(model.nstates) if isinstance(model, ct.StateSpace) else []


def _marked(sys: Any) -> Any:
    """Return a stand-in of the same size, whose states nothing moves."""
    model = pade_model(sys)
    if not isinstance(model, ct.StateSpace):
        return model
    rates = _MARK * np.isin(np.arange(model.nstates), _places(sys))
    return ct.StateSpace(np.diag(rates), 0 * model.B, 0 * model.C, model.D, model.dt)


def _with_state_nodes(sys: Any) -> Any:
    if not isinstance(sys, Delayed):
        return of_state_space(pade_model(sys)) if _places(sys) else exact_operand(sys)
    states, system = true_states(sys), exact_system(sys)
    network = states.network if states else replace(network_of(system), states=())
    return system_of(network, system.pade_order)


def state_tracer(
    theirs: Callable[..., Any], ours: Callable[..., Any], operands: Sequence[Any], model: Any
) -> Tracer | None:
    """Return the function that finds the true states of the `model` that an operation gave."""
    if not isinstance(model, ct.StateSpace):
        return None
    # The script may go on to change the matrices of its own.
    kept = [each if isinstance(each, Delayed) else copy.deepcopy(each) for each in operands]

    @functools.cache
    def states() -> TrueStates | None:
        if not any(map(_places, kept)):
            return None
        try:
            rates = theirs(*map(_marked, kept)).A.diagonal()
            network = network_of(ours(*map(_with_state_nodes, kept)))
        except Refusal:
            return None
        places = np.flatnonzero(rates == _MARK).tolist()
        is_followed = rates.size == model.nstates and len(places) == len(network.states) > 0
        return TrueStates(network, places) if is_followed else None

    return states


def _opened(network: Network) -> Network:
    """Return the network with its states as further outputs, and a further input to each."""
    builder = NetworkBuilder()
    inputs, outputs = builder.add(network)
    drives = builder.sums(len(network.states))
    builder.connect_each(network.states, drives)
    builder.states = []
    return builder.network(inputs + drives, [*outputs, *network.states])


def checked_states(sys: Delayed) -> TrueStates | None:
    """Return the true states, if they move as the model's do. python-control rescales some."""
    states, model = true_states(sys), pade_model(sys)
    if states is None:
        return None
    network, picks = states.network, np.eye(model.nstates)[states.places]
    omega = _SMALL_LAG / (network.longest_delay or 1.0)
    whole = system_of(_opened(network), sys.pade_order)
    found = frequency_response(whole, [omega]).frdata[..., 0]
    direct = np.pad(model.D, (0, len(picks)))
    opened = ct.ss(model.A, np.hstack([model.B, picks.T]), np.vstack([model.C, picks]), direct)
    expected = opened(1j * omega)
    noise = _ROUNDING * np.abs(expected).max()
    return states if np.allclose(found, expected, _SAME_STATE, noise) else None


def showing_states(sys: Delayed, states: TrueStates) -> DelayMatrix:
    """Return the system from the inputs to the true states."""
    network = replace(states.network, outputs=states.network.states, states=())
    return system_of(network, sys.pade_order)


def response_from_state(sys: Delayed, start: Array, elapsed: Array) -> ct.TimeResponseData:
    """Return the outputs and the true states with no input, from this state of the Padé model."""
    states = checked_states(sys)
    if states is None or np.delete(start, states.places).any():
        where = "no state" if states is None else f"the states {states.places}"
        raise NotExactError(
            f"with the true delay, {where} of this system can start away from zero. Build the "
            "plant with ss, multiply it by the delay, and give zeros for the approximant's states"
        )
    system = system_of(states.network, sys.pade_order)
    return initial_response(system, elapsed, start[states.places])
