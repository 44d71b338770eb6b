"""Simulated tests whose plant or log lies outside the simple models, with the true plants.

Nothing here uses ctrlrules. A family is a function from a random generator to a test, with a gain
and a main lag near 1. `in_random_units` then gives it a gain of either sign and a unit of time.
"""

import math
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np
from numpy.random import Generator
from scipy import signal

from ._bump_tests import Plant, _between, random_load

REST = 40.0  # the input before the test, in per cent
STEP = 10.0
SUBSTEPS = 10  # of a nonlinear simulation, in each row
RINGING_OVER_NOISE = 3  # the least for a step: a test is unfair if it does not show the mode


@dataclass(frozen=True)
class RoughTest:
    """A log, the controller's sample time, and the linearisations over the tested range."""

    time: np.ndarray
    input: np.ndarray
    output: np.ndarray
    sample_time: float
    plants: tuple[Plant, ...]


Family = Callable[[Generator], RoughTest]


def _plant(
    lags: Sequence[float], delay: float, num: Sequence[float] = (1,), den: Sequence[float] = (1,)
) -> Plant:
    whole = reduce(np.polymul, [[lag, 1] for lag in lags], np.array(den, float))
    return Plant(np.array(num, float), whole, delay, delay + sum(lags))


def _process(rng: Generator) -> Plant:
    return _plant([1, _between(rng, 0.05, 0.6)], _between(rng, 0.05, 0.6))


def _sign(rng: Generator) -> float:
    return rng.choice([-1.0, 1.0])


def _steps(
    rng: Generator, levels: Sequence[float], hold: float, rows: int = 150
) -> tuple[np.ndarray, float]:
    """A rest at 0, then each level for about `hold`, in `rows` to 1000 rows; and their spacing."""
    spans = hold * np.append(rng.uniform(0.15, 0.35), rng.uniform(0.85, 1.15, len(levels)))
    count = round(_between(rng, rows, 1000))
    step = spans.sum() / count
    return np.append(0.0, levels)[np.searchsorted(spans.cumsum(), step * np.arange(count))], step


def _bump(rng: Generator, plant: Plant, rows: int = 150) -> tuple[np.ndarray, float]:
    """A step and its return, and sometimes a step the other way."""
    levels = _sign(rng) * STEP * np.array([1, 0, -1][: rng.integers(2, 4)])
    return _steps(rng, levels, rng.uniform(3.5, 5.5) * plant.residence, rows)


def _logged(
    rng: Generator,
    moves: np.ndarray,
    step: float,
    clean: np.ndarray,
    plants: Sequence[Plant],
    size: float = math.inf,
    most_noise: float = math.inf,
) -> RoughTest:
    """Adds noise, and a slow load to some tests, as shares of the response or a smaller `size`."""
    size = min(size, np.ptp(clean))
    noise = min(_between(rng, 0.002, 0.02) * size, most_noise)
    output = clean + rng.normal(0, noise, moves.size)
    if rng.random() < 0.4:
        load = random_load(rng, rng.choice(["drift", "smooth"]), moves.size)
        output += rng.uniform(0.01, 0.04) * size * load
    return RoughTest(step * np.arange(moves.size), REST + moves, output, step, tuple(plants))


def _linear(rng: Generator, plant: Plant | None = None, rows: int = 150) -> RoughTest:
    plant = plant or _process(rng)
    moves, step = _bump(rng, plant, rows)
    return _logged(rng, moves, step, plant.respond(moves, step), [plant])


# Lightly damped modes. The first has a frequency of 1.


def _mode(rng: Generator, frequency: float = 1) -> np.ndarray:
    return np.array([frequency**-2, 2 * _between(rng, 0.015, 0.15) / frequency, 1])


def _resonant(rng: Generator, body: str, test: str = "step") -> RoughTest:
    lag, delay, num, den = _between(rng, 2, 15), _between(rng, 0.05, 0.8), [1], _mode(rng)
    hold = max(4.5 * lag, 30)
    if body in ("integrator", "lagged integrator"):
        den, lag, hold = np.append(den, 0), _between(rng, 1, 8), rng.uniform(18, 35)
    elif body == "two masses":  # the speed or the position of the driven mass
        num = _mode(rng, rng.uniform(0.5, 0.85))
        den = np.append(den, 0) if rng.random() < 0.4 else den
    elif body == "two modes":
        den, lag = np.polymul(den, _mode(rng, rng.uniform(1.7, 3))), _between(rng, 2, 7)
        hold = max(4.5 * lag, 30)
    plant = _plant([] if body == "integrator" else [lag], delay, num, den)
    plant = replace(plant, residence=plant.residence + 1)
    levels = [1, -1, 0] if den[-1] == 0 else [1, 0]
    moves, step = _steps(rng, STEP * _sign(rng) * np.array(levels), hold, 400)
    first = np.flatnonzero(moves)[0]
    time = step * np.arange(moves.size - first)
    if test == "prbs":
        bits = signal.max_len_seq(7, state=np.append(1, rng.integers(2, size=6)))[0]
        moves[first:] = STEP * (2.0 * bits[(time / rng.uniform(1.5, 3.5)).astype(int) % 127] - 1)
    elif test == "chirp":
        top = rng.uniform(1.6, 3) / (2 * math.pi)
        moves[first:] = STEP * signal.chirp(time, top / 40, time[-1], top, "linear", phi=-90)
    residues, poles, _ = signal.residue(plant.num, plant.den)
    ringing = 2 * STEP * np.abs(residues[poles.imag > 0] / poles[poles.imag > 0]).min()
    clean = plant.respond(moves, step)
    return _logged(rng, moves, step, clean, [plant], most_noise=ringing / RINGING_OVER_NOISE)


# Plants that run away in manual.


def _in_automatic(rng: Generator, double_integrator: bool) -> RoughTest:
    """Steps of the set point, which the log leaves out. The noise passes through the controller."""
    total = rng.uniform(0.06, 0.16)  # the delay and the small lag
    share = rng.uniform(0.4, 0.9)
    den = [1, 0, 0] if double_integrator else [1, -1]
    plant = _plant([(1 - share) * total], share * total, den=den)
    levels = _sign(rng) * np.array([1, 0, -1][: rng.integers(2, 4)])
    target, step = _steps(rng, levels, rng.uniform(40, 60) * total, 400)
    total += step / 2
    if double_integrator:  # the SIMC rule, in parallel form
        time = rng.uniform(3, 4.5) * total
        kp, ki, kd, lag = 0.5 / time**2, 1 / (16 * time**3), 1 / time, time / 6
    else:
        kp, kd, lag = rng.uniform(0.38, 0.5) / total, 0, 0
        ki = kp / (rng.uniform(10, 16) * total)
    s = np.array([1, -1]) / step
    filtered = np.array([1, 0]) + lag * s
    below = np.convolve(s, filtered)
    on_target = kp * below + ki * np.append(filtered, 0)
    above = on_target + kd * np.convolve(s, s)
    num, den = plant.sampled(step)
    closed = np.polynomial.polynomial.polyadd(np.convolve(above, num), np.convolve(below, den))
    noise = rng.normal(0, _between(rng, 0.002, 0.02), target.size)
    drive = signal.lfilter(on_target, 1, target) - signal.lfilter(above, 1, noise)
    moves, output = signal.lfilter(den, closed, drive), signal.lfilter(num, closed, drive) + noise
    scale = STEP / kp
    time = step * np.arange(target.size)
    return RoughTest(time, REST + scale * moves, scale * output, step, (plant,))


# Nonlinear plants.


def _staircase(rng: Generator, plant: Plant) -> tuple[np.ndarray, float]:
    """Three or four steps one way, and a return."""
    stairs = _sign(rng) * rng.uniform(20, 35) * np.linspace(0, 1, rng.integers(4, 6))
    return _steps(rng, np.roll(stairs, -1), rng.uniform(3.5, 5) * plant.residence, 300)


def _equal_percentage(rng: Generator) -> RoughTest:
    plant = _process(rng)
    moves, step = _staircase(rng, plant)
    rate = math.log(rng.uniform(25, 100)) / rng.uniform(60, 100)
    clean = plant.respond(np.expm1(rate * moves) / rate, step)
    gains = np.exp(rate * np.linspace(moves.min(), moves.max(), 3))
    return _logged(rng, moves, step, clean, [plant.scaled(gain, 1) for gain in gains])


def _titration(rng: Generator) -> RoughTest:
    """The pH of a strong acid and base is the inverse hyperbolic sine of the excess."""
    plant = _process(rng)
    moves, step = _staircase(rng, plant)
    mixed = plant.respond(moves, step)
    width = np.ptp(mixed) / _between(rng, 5, 20)
    excess = (mixed - mixed.min() - rng.uniform(0.3, 0.7) * np.ptp(mixed)) / width
    clean = width * (np.arcsinh(excess) - np.arcsinh(excess[0]))
    gains = np.geomspace(1 / math.hypot(1, np.abs(excess).max()), 1, 3)
    return _logged(rng, moves, step, clean, [plant.scaled(gain, 1) for gain in gains])


def _integrated(
    rate: Callable[[float, float], float], start: float, moves: np.ndarray, step: float
) -> np.ndarray:
    """The solution of x' = rate(x, u) by the midpoint rule, at `SUBSTEPS` points in each row."""
    states, h = [start], step / SUBSTEPS
    for u in np.repeat(moves, SUBSTEPS)[:-1].tolist():
        x = states[-1]
        states.append(x + h * rate(x + h / 2 * rate(x, u), u))
    return np.array(states)


def _through(plant: Plant, states: np.ndarray, step: float) -> np.ndarray:
    """The response, at each row, to the result of `_integrated`."""
    means = (states + np.append(states[1:], states[-1])) / 2
    return plant.respond(means - states[0], step / SUBSTEPS)[::SUBSTEPS]


def _with_loss(
    rng: Generator, loss: Callable[[float], float], levels: Sequence[float]
) -> RoughTest:
    """A store x' = u/REST - loss(x), where loss(1) = 1, and then a sensor's lag and a delay."""

    def slope(x: float) -> float:
        return (loss(x + 1e-6) - loss(x - 1e-6)) / 2e-6

    lag, sensor, delay = 1 / slope(1), *(_between(rng, 0.05, 0.3) / slope(1) for _ in range(2))
    moves, step = _steps(rng, levels, rng.uniform(4.5, 6.5) * (lag + sensor + delay), 300)
    states = _integrated(lambda x, u: 1 + u / REST - loss(x), 1.0, moves, step)
    lags = 1 / slope(np.linspace(states.min(), states.max(), 3))
    plants = [_plant([each, sensor], delay, [each]) for each in lags]
    return _logged(rng, moves, step, REST * _through(_plant([sensor], delay), states, step), plants)


def _radiative(rng: Generator) -> RoughTest:
    """x is the absolute temperature."""
    ambient = rng.uniform(0.3, 0.6) ** 4
    levels = rng.permutation([rng.uniform(30, 55), -rng.uniform(22, 34)])
    return _with_loss(rng, lambda x: (x**4 - ambient) / (1 - ambient), levels)


def _tank(rng: Generator) -> RoughTest:
    levels = rng.permutation([rng.uniform(10, 25), -rng.uniform(12, 24)])
    return _with_loss(rng, np.sqrt, [*levels, 0])


def _varying_lag(rng: Generator) -> RoughTest:
    """The main lag changes by a factor of 2 to 4 over the input's range, as with a throughput."""
    rest = _plant([_between(rng, 0.04, 0.2)], _between(rng, 0.05, 0.3))
    moves, step = _staircase(rng, _plant([1], rest.residence))
    ratio, slowest = rng.uniform(2, 4), rng.choice([moves.min(), moves.max()])
    span = np.ptp(moves)
    states = _integrated(lambda x, u: (u - x) * ratio ** (abs(u - slowest) / span), 0, moves, step)
    plants = [_plant([lag, rest.den[0]], rest.delay) for lag in np.geomspace(1 / ratio, 1, 3)]
    return _logged(rng, moves, step, _through(rest, states, step), plants)


def _rate_limit(rng: Generator) -> RoughTest:
    """The true plant is that of small moves, which the limit does not slow."""
    plant, size = _process(rng), _sign(rng) * rng.uniform(15, 30)
    stroke = rng.uniform(0.7, 2.5) * plant.residence
    levels = size * np.array([1, 0, 0.3][: rng.integers(2, 4)])
    moves, step = _steps(rng, levels, stroke + rng.uniform(3, 4.5) * plant.residence)
    most, valve = abs(size) / stroke * step / SUBSTEPS, [0.0]
    for u in np.repeat(moves, SUBSTEPS).tolist():
        valve.append(min(max(u, valve[-1] - most), valve[-1] + most))
    clean = plant.respond(np.array(valve[1:]), step / SUBSTEPS)[::SUBSTEPS]
    return _logged(rng, moves, step, clean, [plant])


def _backlash(rng: Generator) -> RoughTest:
    """Two steps each way, so that some take up the slack and some do not."""
    plant, half = _process(rng), rng.uniform(0.05, 0.2) * STEP
    levels = _sign(rng) * STEP * np.array([1, 2, 1, 0])
    moves, step = _steps(rng, levels, rng.uniform(3.5, 5) * plant.residence, 300)
    valve = [rng.uniform(-half, half)]
    for u in moves.tolist():
        valve.append(min(max(valve[-1], u - half), u + half))
    return _logged(rng, moves, step, plant.respond(np.array(valve[1:]) - valve[0], step), [plant])


# Logs that cannot time the response. The controller itself reads the sensor at every sample.


def _slow_scan(rng: Generator, joined: bool) -> RoughTest:
    test = _linear(rng, rows=200)
    every = max(3, round(rng.uniform(0.15, 0.5) * test.plants[0].residence / test.sample_time))
    rows = np.arange(test.time.size)
    scans = np.union1d(0, rows[rng.integers(every) :: every])
    if joined:
        return replace(test, output=np.interp(rows, scans, test.output[scans]))
    return replace(test, output=test.output[scans[np.searchsorted(scans, rows, "right") - 1]])


def _irregular(rng: Generator) -> RoughTest:
    """Most rows are missing, and so are all of those around each step."""
    test = _linear(rng, rows=500)
    kept = rng.random(test.time.size) < _between(rng, 0.2, 0.5)
    for moved in test.time[1:][np.diff(test.input) != 0]:
        gap = rng.uniform(0.1, 0.35) * test.plants[0].residence
        kept &= np.abs(test.time - moved + rng.uniform(-0.4, 0.4) * gap) > gap / 2
    kept[0] = True
    return replace(test, time=test.time[kept], input=test.input[kept], output=test.output[kept])


# Faults in the log of a simple plant.


def _stretch(rng: Generator, test: RoughTest, least: float, most: float) -> slice:
    """Rows after the first step, whose share of the log is between `least` and `most`."""
    rows = test.time.size
    start = round(rng.uniform(0.2, 0.95 - most) * rows)
    return slice(start, start + max(2, round(_between(rng, least, most) * rows)))


def _sensor_jump(rng: Generator) -> RoughTest:
    test = _linear(rng)
    test.output[_stretch(rng, test, 0.01, 0.05).start :] += _sign(rng) * rng.uniform(0.2, 1) * STEP
    return test


def _frozen_sensor(rng: Generator) -> RoughTest:
    test = _linear(rng)
    rows = _stretch(rng, test, 0.08, 0.25)
    test.output[rows] = test.output[rows.start]
    return test


def _fault_burst(rng: Generator) -> RoughTest:
    test = _linear(rng)
    reading = _sign(rng) * _between(rng, 3, 100) * STEP
    for _ in range(rng.integers(1, 4)):
        test.output[_stretch(rng, test, 0.01, 0.06)] = reading
    return test


def _bad_first_row(rng: Generator) -> RoughTest:
    test = _linear(rng)
    test.output[0] += _sign(rng) * _between(rng, 0.5, 20) * STEP
    if rng.random() < 0.3:
        test.input[0] = 0
    return test


def _input_dropout(rng: Generator) -> RoughTest:
    """The log shows 0, and the plant had the true input."""
    test = _linear(rng)
    for _ in range(rng.integers(1, 3)):
        test.input[_stretch(rng, test, 0.005, 0.05)] = 0
    return test


def _periodic_load(rng: Generator) -> RoughTest:
    test = _linear(rng, rows=250)
    period = _between(rng, 0.5, 3) * test.plants[0].residence
    phase = 2 * math.pi * (test.time / period + rng.random())
    wave = np.sin(phase) + rng.choice([0, 0.3]) * np.sin(2 * phase + rng.uniform(0, 6))
    return replace(test, output=test.output + rng.uniform(0.05, 0.3) * STEP * wave)


def _load_step(rng: Generator) -> RoughTest:
    """A load at the plant's input, well after one step and before the next."""
    test = _linear(rng)
    edges = np.append(test.time[1:][np.diff(test.input) != 0], test.time[-1])
    which = rng.integers(edges.size - 1)
    start = edges[which] + rng.uniform(0.4, 0.7) * (edges[which + 1] - edges[which])
    load = _sign(rng) * rng.uniform(0.25, 0.8) * STEP * (test.time >= start)
    return replace(test, output=test.output + test.plants[0].respond(load, test.sample_time))


def _pwm(rng: Generator) -> RoughTest:
    """The log shows the switch. The controller sets the duty once in each period."""
    plant, period = _process(rng), int(rng.choice([5, 10]))
    duty, step = _steps(rng, [rng.choice([-20, 20, 40]), 0], 4 * plant.residence, 600)
    duty = np.append(np.zeros(300 * period), duty) + REST  # the ripple settles before the log
    rows = np.arange(duty.size)
    moves = 100.0 * (100 * (rows % period) < period * duty[rows - rows % period]) - REST
    logged = slice(300 * period, None)
    test = _logged(rng, moves[logged], step, plant.respond(moves, step)[logged], [plant])
    return replace(test, sample_time=period * step)


def _start_and_stop(rng: Generator) -> RoughTest:
    """The plant starts cold and is switched off at the end. Low inputs have no effect."""
    plant, size = _process(rng), _sign(rng) * STEP
    levels = REST + np.array([0, size, 0, -REST])
    moves, step = _steps(rng, levels, rng.uniform(4, 6) * plant.residence, 300)
    clean = plant.respond(np.maximum(moves - rng.uniform(5, 25), 0), step)
    return _logged(rng, moves - REST, step, clean, [plant], size=STEP)


# Linear plants of other shapes.


def _lead(rng: Generator) -> RoughTest:
    lags = [1, rng.uniform(0.2, 0.6), _between(rng, 0.03, 0.15)]
    return _linear(rng, _plant(lags, _between(rng, 0.08, 0.5), [rng.uniform(1.4, 3.5), 1]), 250)


def _slow_tail(rng: Generator) -> RoughTest:
    """A share of the gain comes through a lag that is 5 to 15 times the main one."""
    fast, slow, share = _process(rng), _between(rng, 5, 15), rng.uniform(0.2, 0.5)
    num, den = np.array([(1 - share) * slow, 1]), np.polymul(fast.den, [slow, 1])
    return _linear(rng, Plant(num, den, fast.delay, fast.residence + share * slow), 400)


def _recycle(rng: Generator) -> RoughTest:
    """A share of the output returns to the input, through four equal lags."""
    forward, share, trip = _process(rng), rng.uniform(0.25, 0.6), rng.uniform(2, 5)
    back = _plant([trip / 4] * 4, 0).den
    den = np.polysub(np.polymul(forward.den, back), [share])
    residence = forward.delay + (forward.den[-2] + share * trip) / (1 - share)
    plant = Plant((1 - share) * back, den, forward.delay, residence)
    return _linear(rng, plant, 400)


ROUGH_FAMILIES: dict[str, Family] = {
    "mode-on-lag": partial(_resonant, body="lag"),
    "mode-on-integrator": partial(_resonant, body="integrator"),
    "mode-on-lagged-integrator": partial(_resonant, body="lagged integrator"),
    "antiresonance": partial(_resonant, body="two masses"),
    "mode-prbs": lambda rng: _resonant(rng, rng.choice(["lag", "lagged integrator"]), "prbs"),
    "mode-chirp": lambda rng: _resonant(rng, rng.choice(["lag", "lagged integrator"]), "chirp"),
    "two-modes": partial(_resonant, body="two modes"),
    "unstable-lag": partial(_in_automatic, double_integrator=False),
    "double-integrator": partial(_in_automatic, double_integrator=True),
    "equal-percentage": _equal_percentage,
    "ph": _titration,
    "radiative-heater": _radiative,
    "square-root-tank": _tank,
    "varying-lag": _varying_lag,
    "rate-limit": _rate_limit,
    "backlash": _backlash,
    "scan-joined": partial(_slow_scan, joined=True),
    "scan-held": partial(_slow_scan, joined=False),
    "irregular-rows": _irregular,
    "sensor-jump": _sensor_jump,
    "frozen-sensor": _frozen_sensor,
    "fault-burst": _fault_burst,
    "bad-first-row": _bad_first_row,
    "input-dropout": _input_dropout,
    "periodic-load": _periodic_load,
    "load-step": _load_step,
    "pwm": _pwm,
    "start-and-stop": _start_and_stop,
    "lead": _lead,
    "slow-tail": _slow_tail,
    "recycle": _recycle,
}


def in_random_units(rng: Generator, test: RoughTest) -> RoughTest:
    gain, unit = _sign(rng) * _between(rng, 0.1, 10), _between(rng, 0.1, 300)
    plants = tuple(plant.scaled(gain, unit) for plant in test.plants)
    output = 50 + gain * test.output
    return RoughTest(unit * test.time, test.input, output, unit * test.sample_time, plants)


def rough_test(family: str, seed: int, families: dict[str, Family] = ROUGH_FAMILIES) -> RoughTest:
    # The name seeds the family, so that adding another changes no test.
    rng = np.random.default_rng([seed, zlib.crc32(family.encode())])
    return in_random_units(rng, families[family](rng))
