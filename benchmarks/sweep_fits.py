"""How often `fit` finds the orders and the delay of simulated sweeps.

Run `python -m benchmarks.sweep_fits`.
"""

import argparse
import time
from typing import NamedTuple

import control as ct
import numpy as np

import ctrlrules as cr
from ctrlrules.identification import evidence_of


class Plant(NamedTuple):
    gain: float
    delay: float
    integrators: int
    poles: list
    zeros: list

    def __call__(self, omega):
        s = 1j * omega
        value = self.gain * np.exp(-self.delay * s) / s**self.integrators
        for power, roots in ((1, self.zeros), (-1, self.poles)):
            for root in roots:
                value = value * (1 - s / root) ** power
        return value

    @property
    def structure(self):
        """The counts of integrators, poles and zeros, and of those in the right half-plane."""
        return _structure(self.integrators, self.poles, self.zeros)


def _structure(integrators, poles, zeros):
    right = (int(np.sum(np.real(roots) > 0)) for roots in (poles, zeros))
    return integrators, len(poles), len(zeros), *right


def structure_of(fit):
    model = evidence_of(fit).models[0]
    return _structure(model.integrators, np.negative(model.lags), np.negative(model.leads))


def pair(frequency, damping):
    root = frequency * complex(-damping, np.sqrt(1 - damping**2))
    return [root, root.conjugate()]


def noisy(values, level, rng):
    """The gain's relative error and the phase's error each have the deviation `level`."""
    return values * (1 + level * (rng.normal(size=values.size) + 1j * rng.normal(size=values.size)))


CONDITIONS = ("plain", "noisy", "sparse", "dense", "strays", "smoothed", "aliased", "floor")


def random_sweep(seed, condition="plain"):
    """A plant with distinct corners within four decades, those frequencies, its sweep and noise."""
    rng = np.random.default_rng(seed)
    scale = 10 ** rng.uniform(-2, 5)
    corners = list(scale * 10 ** (rng.permutation(8) * 0.4 - 1.4 + rng.uniform(-0.08, 0.08, 8)))
    poles, zeros = [-corners.pop() for _ in range(rng.integers(1, 4))], []
    if rng.random() < 0.15:
        poles[np.argmax(poles)] *= -1
    for _ in range(rng.choice([0, 0, 1, 1, 2, 3])):
        poles += pair(corner := corners.pop(), 10 ** rng.uniform(-1.7, -0.4))
        if rng.random() < 0.6:
            zeros += pair(corner * rng.choice([0.7, 0.8, 1.3]), 10 ** rng.uniform(-1.7, -0.7))
    if rng.random() < 0.4:
        zeros.append(corners.pop() * rng.choice([-1, 1]))
    delay = 0.0 if rng.random() < 0.15 else 10 ** rng.uniform(-2.3, 0.3) / scale
    integrators = int(rng.choice([0, 0, 0, 1, 1, 2]))
    gain = rng.choice([1, 1, 1, -1]) * 10 ** rng.uniform(-2, 2) * scale**integrators
    plant = Plant(gain, delay, integrators, poles, zeros)
    omega = scale * np.geomspace(0.01, 100, 4 * rng.choice([20, 50, 100]) + 1)
    level = rng.choice([0, 0.001, 0.005, 0.01, 0.02])
    if condition == "noisy":
        level = rng.choice([0.05, 0.1])
    elif condition == "sparse":
        omega = np.geomspace(omega[0], omega[-1], rng.choice([20, 30, 40]))
    elif condition == "dense":
        omega = np.linspace(omega[0], omega[-1], 10_000)
    elif condition == "aliased":
        plant = plant._replace(delay=rng.uniform(100, 1500) / omega[-1])
    values = noisy(plant(omega), level, rng)
    white = rng.normal(size=omega.size + 4) + 1j * rng.normal(size=omega.size + 4)
    if condition == "strays":
        where = rng.choice(omega.size, omega.size // 30, replace=False)
        values[where] *= np.exp(white[where].real + 1j * rng.uniform(-3, 3, where.size))
    elif condition == "smoothed":
        level = 0.01
        values = plant(omega) * (1 + level * np.convolve(white, np.full(5, 5**-0.5), "valid"))
    elif condition == "floor":
        values += white[4:] * np.quantile(np.abs(values), 0.12) / 2
    return plant, omega, values, level


def _row(condition, seeds):
    right, errors, held, times = [], [], [], []
    for seed in seeds:
        plant, omega, values, level = random_sweep(seed, condition)
        start = time.process_time()
        try:
            fit = cr.fit(ct.frd(values, omega))
        except cr.Refusal:
            right.append(False)
            continue
        times.append(time.process_time() - start)
        right.append(structure_of(fit) == plant.structure)
        if plant.delay:
            errors.append(100 * abs(fit.parameters["delay"] / plant.delay - 1))
        if right[-1] and level:
            ends = (fit.intervals[name] for name in ("gain", "delay"))
            held.append([a <= x <= b for (a, b), x in zip(ends, plant[:2], strict=True)])
    cells = [condition, len(right), f"{100 * np.mean(right):.0f} %"]
    cells += [f"{each:.2g} %" for each in np.quantile(errors, [0.5, 0.95])]
    cells += [f"{100 * each:.0f} %" for each in np.mean(held, axis=0)]
    return [*cells, f"{np.median(times):.2f} s", f"{max(times):.1f} s"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=300, help="of plain sweeps")
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    options = parser.parse_args()
    print("sweep, count, right, delay's error (50th, 95th), held (gain, delay), time (50th, most)")
    for condition in CONDITIONS:
        count = options.count // (1 if condition == "plain" else 6)
        row = _row(condition, range(options.first, options.first + count))
        print("|", " | ".join(map(str, row)), "|", flush=True)


if __name__ == "__main__":
    main()
