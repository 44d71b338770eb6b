"""Five more families like those of `_rough_tests.py`, which were written after the method."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ._bump_tests import _between
from ._rough_tests import (
    STEP,
    Family,
    RoughTest,
    _bump,
    _linear,
    _logged,
    _plant,
    _process,
    _sign,
    _steps,
)


def _clipped_sensor(rng: Generator) -> RoughTest:
    """The transmitter's range ends before the larger step's response does."""
    plant, sign = _process(rng), _sign(rng)
    levels = sign * STEP * np.array([1, 0, rng.uniform(0.3, 0.45)][: rng.integers(2, 4)])
    moves, step = _steps(rng, levels, rng.uniform(3.5, 5.5) * plant.residence, 250)
    test = _logged(rng, moves, step, plant.respond(moves, step), [plant])
    return replace(
        test, output=sign * np.minimum(sign * test.output, rng.uniform(0.55, 0.85) * STEP)
    )


def _transport_delay(rng: Generator) -> RoughTest:
    """Plug flow: the delay is a volume over the flow, which is the input."""
    lags, volume = [1, _between(rng, 0.05, 0.4)], 40 * _between(rng, 0.4, 2)
    levels = [*rng.permutation([rng.uniform(15, 35), -rng.uniform(14, 24)]), 0]
    moves, step = _steps(rng, levels, rng.uniform(3.5, 5) * (sum(lags) + volume / 25), 300)
    passed = np.append(0, np.cumsum(40 + moves)[:-1]) * step
    clean = np.interp(passed - volume, passed, _plant(lags, 0).respond(moves, step))
    flows = 40 + np.linspace(moves.min(), moves.max(), 3)
    return _logged(rng, moves, step, clean, [_plant(lags, volume / flow) for flow in flows])


def _one_way_faster(rng: Generator) -> RoughTest:
    """The actuator fills quickly and vents slowly."""
    fast = _between(rng, 0.05, 0.25)
    slow, rest = fast * rng.uniform(3, 8), _plant([1], _between(rng, 0.05, 0.4))
    plants = [_plant([1, lag], rest.delay) for lag in (fast, slow)]
    moves, step = _bump(rng, plants[1], 250)
    states = [0.0]
    for u in np.repeat(moves, 10):
        x = states[-1]
        states.append(u + (x - u) * np.exp(-step / 10 / (fast if u > x else slow)))
    means = np.convolve(states, [0.5, 0.5], "valid")
    return _logged(rng, moves, step, rest.respond(means, step / 10)[::10], plants)


def _clock_step(rng: Generator) -> RoughTest:
    """The logger's clock is set forward once, while the output is settled."""
    test = _linear(rng, rows=250)
    first, second = np.flatnonzero(np.diff(test.input))[:2]
    row = round(first + rng.uniform(0.5, 0.9) * (second - first))
    test.time[row:] += _between(rng, 1, 60) * test.plants[0].residence
    return test


def _wrapped_angle(rng: Generator) -> RoughTest:
    """An axis whose logged angle wraps at a full turn. The controller unwraps it."""
    plant = _plant([1, _between(rng, 0.05, 0.3)], _between(rng, 0.05, 0.4), den=[1, 0])
    moves, step = _steps(rng, _sign(rng) * STEP * np.array([1, 0, -1, 0]), 4 * plant.residence, 300)
    test = _logged(rng, moves, step, plant.respond(moves, step), [plant], most_noise=0.15)
    turn = np.ptp(test.output) / rng.uniform(1.2, 3.5)
    return replace(test, output=(test.output + rng.uniform(0.2, 0.8) * turn) % turn)


FURTHER_FAMILIES: dict[str, Family] = {
    "clipped-sensor": _clipped_sensor,
    "transport-delay": _transport_delay,
    "one-way-faster": _one_way_faster,
    "clock-step": _clock_step,
    "wrapped-angle": _wrapped_angle,
}
