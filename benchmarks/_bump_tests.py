"""Simulated bump tests with the faults of real ones, and a judge that knows the true plant.

Nothing here uses ctrlrules: the tests are simulated, and the gains judged, with SciPy alone.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, signal

FAMILIES = ("lag chain", "lag-dominant", "inverse response", "integrating", "underdamped")
LOADS = ("random walk", "smooth", "drift", "at the input")


@dataclass(frozen=True)
class Plant:
    """num(s)/den(s) exp(-delay s). `residence` is the delay plus the lags."""

    num: np.ndarray
    den: np.ndarray
    delay: float
    residence: float

    def scaled(self, gain: float, unit: float) -> "Plant":
        """The plant with `gain` times the gain, and `unit` times each of its times."""
        num, den = (poly * unit ** np.arange(poly.size)[::-1] for poly in (self.num, self.den))
        return Plant(gain * num, den, self.delay * unit, self.residence * unit)

    def sampled(self, step: float) -> tuple[np.ndarray, np.ndarray]:
        """The exact pulse transfer function behind a hold, in powers of 1/z."""
        a, b, c, _ = signal.tf2ss(self.num, self.den)
        whole, part = divmod(self.delay, step)
        block = np.block([[a, b], [np.zeros((1, len(a) + 1))]])
        full, late = (linalg.expm(block * time)[:-1] for time in (step, step - part))
        phi, new = full[:, :-1], late[:, -1:]
        (first,), den = signal.ss2tf(phi, new, c, 0)
        (second,), _ = signal.ss2tf(phi, full[:, -1:] - new, c, 0)
        num = np.append(first, 0) + np.append(0, second)
        return np.append(np.zeros(int(whole)), num), den

    def respond(self, moves: np.ndarray, step: float) -> np.ndarray:
        return signal.lfilter(*self.sampled(step), moves)


@dataclass(frozen=True)
class BumpTest:
    family: str
    load: str
    plant: Plant
    time: np.ndarray
    input: np.ndarray
    output: np.ndarray
    step: float  # of the input
    noise: float  # the standard deviation of the sensor's noise and rounding together

    @property
    def sample_time(self) -> float:
        return float(self.time[1])


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def random_plant(rng: np.random.Generator, family: str) -> Plant:
    """Each has more lags than any fitted model, or a zero."""
    num, den, extra = np.ones(1), np.ones(1), 0.0
    if family == "lag chain":
        lags = rng.uniform(0.3, 1) ** np.arange(rng.integers(3, 7))
        delay = _between(rng, 0.02, 2)
    elif family == "lag-dominant":
        second = _between(rng, 0.03, 0.25)
        lags, delay = np.array([1, second, second / 3]), _between(rng, 0.01, 0.1)
    elif family == "inverse response":
        lags = np.array([1, rng.uniform(0.3, 1), rng.uniform(0.05, 0.3)])
        extra, delay = _between(rng, 0.15, 1.2), _between(rng, 0.02, 0.5)
        num = np.array([-extra, 1])
    elif family == "integrating":
        lags, delay = np.array([1, rng.uniform(0.1, 0.8)]), _between(rng, 0.1, 2)
        den = np.array([1.0, 0.0])
    else:
        damping = rng.uniform(0.25, 0.8)
        lags, delay = np.array([rng.uniform(0.1, 0.7)]), _between(rng, 0.1, 1.5)
        den, extra = np.array([1, 2 * damping, 1]), max(2 * damping, 1)
    for lag in lags:
        den = np.polymul(den, [lag, 1])
    gain, unit = rng.choice([-1, 1]) * _between(rng, 0.1, 10), _between(rng, 1, 100)
    return Plant(num, den, delay, delay + lags.sum() + extra).scaled(gain, unit)


def random_load(rng: np.random.Generator, kind: str, rows: int) -> np.ndarray:
    """A load that starts at 0 and has a peak of 1. One "at the input" has yet to pass the plant."""
    load = np.cumsum(rng.normal(size=rows))
    if kind == "smooth":
        load = signal.lfilter([1], [1, -math.exp(-10 / rows)], load)
    elif kind == "drift":
        load = np.arange(rows) * rng.choice([-1.0, 1.0])
    return (load - load[0]) / np.abs(load - load[0]).max()


def bump_test(seed: int) -> BumpTest:
    rng = np.random.default_rng([seed, 1])
    family, kind = FAMILIES[seed % len(FAMILIES)], LOADS[seed // len(FAMILIES) % len(LOADS)]
    plant = random_plant(rng, family)
    per_residence = _between(rng, 15, 100)
    sample_time, step = plant.residence / per_residence, rng.choice([-10.0, 10.0])
    before, held = (round(per_residence * rng.uniform(*span)) for span in ((0.3, 1), (3, 6)))
    moves = np.repeat([0, step, 0], [before, held, held * rng.integers(2)])
    clean = plant.respond(moves, sample_time)
    size, load = np.ptp(clean), random_load(rng, kind, moves.size)
    if kind == "at the input":
        load = plant.respond(load, sample_time)
    load *= rng.uniform(0, 0.15) * size / np.abs(load).max()
    noise = _between(rng, 0.002, 0.03) * size
    output = 50 + clean + load + rng.normal(0, noise, moves.size)
    if rng.random() < 0.4:  # a coarse sensor, with 15 to 100 counts across the response
        count = size / _between(rng, 15, 100)
        output, noise = np.round(output / count) * count, math.hypot(noise, count / math.sqrt(12))
    time = sample_time * np.arange(moves.size)
    return BumpTest(family, kind, plant, time, 40 + moves, output, abs(step), noise)


@dataclass(frozen=True)
class Verdict:
    """Of a sampled loop. All three are inf if it is unstable."""

    ms: float
    actuator_noise: float  # the standard deviation of u
    load_iae: float


class Judge:
    """The true plant under a PID with backward differences, at the test's sample time."""

    def __init__(self, test: BumpTest) -> None:
        self._test, self._step = test, test.sample_time
        self._num, self._den = test.plant.sampled(self._step)
        self._angle = np.geomspace(1e-4 * self._step / test.plant.residence, math.pi, 2500)
        self._response = signal.freqz(self._num, self._den, self._angle)[1]
        self._rows = round(300 * test.plant.residence / self._step)

    def _controller(self, kp: float, ki: float, kd: float, lag: float) -> list[np.ndarray]:
        s = np.array([1, -1]) / self._step
        filtered = np.array([1, 0]) + lag * s
        below = np.convolve(s, filtered)
        return [kp * below + ki * np.append(filtered, 0) + kd * np.convolve(s, s), below]

    def __call__(self, kp: float, ki: float, kd: float = 0, filter_time: float = 0) -> Verdict:
        above, below = self._controller(kp, ki, kd, filter_time)
        controller = signal.freqz(above, below, self._angle)[1]
        difference = 1 + controller * self._response
        # Nyquist: 1 + L starts a quarter turn behind for each integrator, and must end level.
        integrators = 1 + (self._test.plant.den[-1] == 0)
        turned = np.diff(np.unwrap(np.angle(difference))[[0, -1]])[0]
        if abs(turned - integrators * math.pi / 2) > math.pi / 2:
            return Verdict(math.inf, math.inf, math.inf)
        closed = np.polynomial.polynomial.polyadd(
            np.convolve(above, self._num), np.convolve(below, self._den)
        )
        error = signal.lfilter(np.convolve(self._num, below), closed, np.ones(self._rows))
        power = np.trapezoid(np.abs(controller / difference) ** 2, self._angle) / math.pi
        # What remains of a slow tail has one sign, and the error's integral is 1/ki.
        tail = abs(1 / ki - error.sum() * self._step)
        return Verdict(
            1 / np.abs(difference).min(),
            self._test.noise * math.sqrt(power),
            np.abs(error).sum() * self._step + tail,
        )

    def best_pi(self, ms: float, actuator_noise: float) -> float:
        """The least load IAE of any PI within both limits: a scan of ti and kc, then a polish."""
        plant = self._test.plant
        sign = np.sign(plant.num[-1])
        near_crossover = np.abs(self._response[self._angle * plant.residence < self._step][-1])

        def cost(x: np.ndarray) -> float:
            kc, ti = sign * math.exp(x[0]) / near_crossover, math.exp(x[1]) * plant.residence
            with np.errstate(all="ignore"):
                found = self(kc, kc / ti)
            excess = max(found.ms / ms, found.actuator_noise / actuator_noise, 1)
            return min(math.log(found.load_iae) + 30 * math.log(excess), 1e3)

        grid = np.array(np.meshgrid(np.linspace(-4, 2.5, 10), np.linspace(-3, 2.5, 8)))
        start = min(grid.reshape(2, -1).T, key=cost)
        for size in (0.5, 0.1):
            simplex = start + size * np.array([[0, 0], [1, 0], [0, 1]])
            options = {"initial_simplex": simplex, "xatol": 2e-3, "fatol": 1e-3}
            found = optimize.minimize(cost, start, method="Nelder-Mead", options=options)
            start = found.x
        return math.exp(found.fun)
