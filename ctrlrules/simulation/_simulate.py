"""Simulate a whole loop under set-point, load and noise signals."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support import Array, activity, check
from ..loops import Loop, is_network, members, whole_network
from ..systems import exact
from ._channels import Channels, network_channels, states_as_outputs
from ._responder import Responder
from ._signals import Response, Signal, Steps, one_for_each, read_signal
from ._simulation import Simulation
from ._times import time_points
from .network._initial import History, free_motion, is_at_rest
from .ratio._channel import Channel


def _impulse_times(channel: Responder, started: Array, end: float) -> Array:
    """When the impulses that the input starts reach the output, with all their echoes."""
    if not started.size:
        return started
    train = channel.impulse_train(end - started.min())
    echoes = train.edges[:-1][np.abs(train.jumps()) > 1e-12 * np.abs(train.values).max()]
    times = np.add.outer(started, echoes).ravel()
    return times[times <= end]


def _for_each_loop(loop: Loop, name: str, signal: Any) -> dict[str, Signal]:
    if name in loop.inputs or f"{name}1" not in loop.inputs:
        return {name: signal}
    names = members(name, "input signal", loop.inputs)
    remedy = f'; or name one, as in inputs={{"{names[0]}": [(50, 1)]}}'
    return dict(zip(names, one_for_each(signal, name, len(names), remedy), strict=True))


def _responders(
    loop: Loop, live: list[str], initial_state: History | None, history: History | None
) -> tuple[Channels, list[Responder]]:
    """For each output and then each state: from each live input, and its free motion if any."""
    at_rest = is_at_rest(initial_state, history)
    if at_rest and not is_network(loop):
        return [[Channel(exact(loop[out, name])) for name in live] for out in loop.outputs], []
    network = whole_network(loop).picked(range(len(loop.outputs)), [*map(loop.inputs.index, live)])
    free = [] if at_rest else free_motion(network, initial_state, history)
    network = states_as_outputs(network)
    return network_channels(network) if live else [[] for _ in network.outputs], free


@activity.shown("simulating")
def simulate(
    loop: Loop,
    timepts: ArrayLike,
    r: Signal | None = None,
    d: Signal = 0,
    n: Signal = 0,
    inputs: Mapping[str, Signal] | None = None,
    *,
    initial_state: History | None = None,
    history: History | None = None,
) -> Simulation:
    """Simulate a loop with the exact delays.

    Parameters
    ----------
    loop : Loop
    timepts : array_like or float
        Increasing times, or a final time.
    r, d, n : float, list of (time, value), array or function
        Set point, load and noise: the height of a step at time 0; the values taken from given
        times on; one value for each time, linear between them; or a function of time. The
        default set point is a unit step. For several loops, give a list with one for each.
    inputs : mapping, optional
        The same, by name, for a diagram with other inputs. Those not named are zero.
    initial_state, history : array_like or function, optional
        As in `initial_response`, at time 0. By default, the loop starts at rest.

    Examples
    --------
    >>> loop = cr.pid_loop(cr.fopdt(1, 1, 1), cr.PID(0.3, ti=1))
    >>> result = cr.simulate(loop, 100, r=1, d=[(50, 0.5)])
    >>> print(f"{result.indices(0, 50).iae:.4f} {result.indices(50, 100).iae:.4f}")
    3.3333 1.6667
    """
    if not isinstance(loop, Loop):
        raise TypeError(
            f"simulate takes a Loop, not {type(loop).__name__}; give a design's .loop, build one "
            "with pid_loop, or use step_response or forced_response for a single system"
        )
    times = time_points(timepts)
    if r is None:
        r = 1 if "r" in loop.inputs or not inputs else 0
    given: dict[str, Signal] = {}
    named: dict[str, Signal] = {}
    for name, signal in {"r": r, "d": d, "n": n}.items():
        given |= _for_each_loop(loop, name, signal)
    for name, signal in (inputs or {}).items():
        named |= _for_each_loop(loop, name, signal)
    given |= named
    read = {name: read_signal(signal, times, name) for name, signal in given.items()}
    live = {name: signal for name, signal in read.items() if signal is not None}
    for name in (*named, *live):
        check.choice(name, "input signal", loop.inputs)
    found = {
        name: Response(live[name](times) if name in live else np.zeros(times.size), [], times[:0])
        for name in loop.inputs
    }
    channels, free = _responders(loop, [*live], initial_state, history)
    rows = []
    for index, row in enumerate(channels):
        causes = list(zip(live.values(), row, strict=True))
        causes += [(Steps(np.zeros(1), np.ones(1)), each) for each in free[index : index + 1]]
        samples, parts, impulses = np.zeros(times.size), [], [times[:0]]
        for cause, channel in causes:
            response = cause.through(channel, times)
            samples += response.samples
            parts += response.parts
            impulses.append(_impulse_times(channel, response.impulses, times[-1]))
        rows.append(Response(samples, parts, np.concatenate(impulses)))
    found |= zip(loop.outputs, rows, strict=False)
    states = np.array([each.samples for each in rows[len(loop.outputs) :]])
    return Simulation(times, loop.inputs, loop.outputs, found, states if states.size else None)
