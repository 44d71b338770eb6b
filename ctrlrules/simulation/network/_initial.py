"""The free motion of a network from an initial state, and from the history of its states.

Both become inputs of a network at rest. The state x0 is a step through the edge x0 s. Where an
edge reads a signal one delay ago, the history is a second input beside it, until that delay is up.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..._support import Array, Refusal, check
from ...systems import Network, NetworkBuilder
from .._channels import states_as_outputs
from .._responder import Responder
from ..stepper._piecewise import POINTS, Piecewise, approximate
from ._channel import NetworkEntry, NetworkRun

History: TypeAlias = ArrayLike | Callable[[float], ArrayLike]
_MAX_HISTORY_CELLS, _SEEDS = 2000, 201


def _state(value: Any, name: str, count: int) -> Array:
    found = check.vector(np.ravel(value), name)
    if found.size not in (1, count):
        raise ValueError(
            f"{name} has {found.size} values, but the system has {count} states: those of its "
            "state-space blocks, in order. Give one value for each"
        )
    return np.broadcast_to(found, count)


def is_at_rest(initial_state: History | None, history: History | None) -> bool:
    if history is not None or callable(initial_state):
        return False
    if isinstance(initial_state, float) and initial_state == 0:
        return True
    return initial_state is None or not check.vector(np.ravel(initial_state), "initial_state").any()


def _read_start(
    network: Network, initial_state: History | None, history: History | None
) -> tuple[Array, Callable[[float], Array] | None]:
    """Return the state at time 0, and the state before that as a function of time, if given."""
    if not (count := len(network.states)):
        raise Refusal(
            "a transfer function has no states to start from, so initial_state must be 0; build "
            "the system with ss or delay_ss, or give the input that led to that state",
            code="not-applicable",
        )
    if callable(initial_state):
        if history is not None:
            raise ValueError("give the function of time as history, and initial_state as a vector")
        initial_state, history = None, initial_state

    @cache
    def past(time: float) -> Array:
        return _state(history(time) if callable(history) else history, "history", count)

    state = past(0.0) if initial_state is None else _state(initial_state, "initial_state", count)
    return state, None if history is None else past


def _made_of_states(network: Network) -> Callable[[int], dict[tuple[int, float], float]]:
    """Return the function that gives a node's past as weights of delayed states.

    Blocks that are no state space were at rest.
    """
    into, open_nodes = defaultdict(list), set()
    for edge in network.edges:
        into[edge.target].append(edge)

    @cache
    def weights(node: int) -> dict[tuple[int, float], float]:
        if node in network.states:
            return {(network.states.index(node), 0.0): 1.0}
        if network.dens[node].size > 1 or any(edge.poly.size > 1 for edge in into[node]):
            return {}
        if node in open_nodes:
            raise Refusal(
                "the history of the states does not give the past of a loop that has no lag in "
                "it; give the whole system as one delay_ss",
                code="not-applicable",
            )
        open_nodes.add(node)
        found: dict[tuple[int, float], float] = defaultdict(float)
        for _, source, poly, delay in into[node]:
            for (state, before), weight in weights(source).items():
                found[state, before + delay] += weight * poly[0] / network.dens[node][0]
        return found

    return weights


def _delayed_history(
    history: Callable[[float], Array], weights: dict[tuple[int, float], float], delay: float
) -> Piecewise:
    """A signal's past, as it leaves this delay, and zero after that."""

    def values(times: Array) -> Array:
        earlier = np.minimum(times - delay, -np.finfo(float).tiny).tolist()
        parts = weights.items()
        return np.array([sum(w * history(t - ago)[k] for (k, ago), w in parts) for t in earlier])

    fit = approximate(values, np.linspace(0, delay, _SEEDS), _MAX_HISTORY_CELLS)
    if fit is None:
        raise Refusal(
            f"history is too rough to follow within the limit of {_MAX_HISTORY_CELLS} pieces; "
            "give a function that is smooth between fewer jumps",
            code="work-limit",
        )
    return Piecewise(np.append(fit.edges, 2 * delay), np.vstack([fit.values, np.zeros(POINTS)]))


def free_motion(
    network: Network, initial_state: History | None, history: History | None
) -> list[Responder]:
    """Return the motion of each output, and then of each state, as a step response."""
    state, past = _read_start(network, initial_state, history)
    builder, jumps = NetworkBuilder(), np.array(state)
    builder.add(network)
    inputs, forcing = [builder.node()], [Piecewise.constant(1.0, network.longest_delay or 1.0)]
    weights = _made_of_states(network)
    for source, delay in network.channels:
        if past is None or not weights(source):
            continue
        inputs.append(builder.node())
        forcing.append(_delayed_history(past, weights(source), delay))
        for edge in network.edges:
            if (edge.source, edge.delay) == (source, delay):
                builder.connect(edge.target, inputs[-1], edge.poly)
                # This input starts with a jump, which a delayed derivative must not pass on.
                if edge.target in network.states and edge.poly.size > 1:
                    jump = edge.poly[1] * forcing[-1].values[0, 0]
                    jumps[network.states.index(edge.target)] -= jump
    for node, initial in zip(network.states, jumps, strict=True):
        builder.connect(node, inputs[0], np.array([0.0, initial]))
    started = states_as_outputs(builder.network(inputs, network.outputs))
    run = NetworkRun(started.trimmed(), forcing)
    return [NetworkEntry(run, row, 0) for row in range(started.shape[0])]
