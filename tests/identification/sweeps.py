"""Seeded plants with a delay, and simulated sweeps of them."""

from typing import NamedTuple

import numpy as np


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
    def orders(self):
        return len(self.poles) + self.integrators, len(self.zeros)


def pair(frequency, damping):
    root = frequency * complex(-damping, np.sqrt(1 - damping**2))
    return [root, root.conjugate()]


def noisy(values, level, rng):
    """The gain's relative error and the phase's error each have the deviation `level`."""
    return values * (1 + level * (rng.normal(size=values.size) + 1j * rng.normal(size=values.size)))


def random_sweep(seed):
    """A plant with distinct corners within four decades, those frequencies, and its sweep."""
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
    return plant, omega, noisy(plant(omega), level, rng), level
