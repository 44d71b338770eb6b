"""The loops that are timed: the papers' designs, and stiff, neutral and two-delay ones."""

from typing import NamedTuple

import control as ct
import numpy as np
from numpy.typing import NDArray

import ctrlrules as cr

from . import reference


class Case(NamedTuple):
    """A PID on the plant Σ num[delay](s) exp(-delay s) / den(s)."""

    name: str
    pid: tuple[float, ...]
    num: dict[float, list[float]]
    den: list[float]
    horizon: float

    def plant(self) -> cr.DelaySystem:
        return sum(cr.tf(num, self.den, delay) for delay, num in self.num.items())

    def pade(self) -> tuple[ct.TransferFunction, ct.TransferFunction]:
        """The controller and the plant as a python-control user has them."""
        return cr.PID(*self.pid).pade(), self.plant().pade(5)

    def terms(self) -> tuple[dict[float, NDArray], NDArray]:
        """The loop gain's numerators and its denominator."""
        controller = self.pade()[0]
        above = {delay: np.polymul(controller.num[0][0], num) for delay, num in self.num.items()}
        return above, np.polymul(controller.den[0][0], self.den)

    def exact(self, times: NDArray) -> NDArray:
        above, below = self.terms()
        return reference.step(above, {0: below, **above}, times)


KAYA_3 = np.poly([0, -0.1, -1, -2, -4]).tolist()
CASES = (
    Case("Kaya 1", (0.4138, 7.5708, 1.8218), {3: [1]}, [1, 1, 0], 100),
    Case("Kaya 2", (7.754, 1.217, 0.475), {0.2: [1]}, [0.1, 1.12, 1.2, 0], 15),
    Case("Kaya 3", (0.223, 21.205, 7.825), {5: [0.8]}, KAYA_3, 150),
    Case("Cvejn PI", (1 / 0.6, 1), {0.3: [1]}, [1, 1], 5),
    Case("Cvejn PID, neutral", (0.4, 8 / 3, 0.625), {5: [1]}, [1, 1], 50),
    Case("Kadam PD, neutral", (1.5321, np.inf, 1.0343), {6: [0.0506]}, [1, 0], 100),
    Case("Patil 1, filtered", (1.5871, 1.0713, 0.066, 0.0066), {0.25: [1]}, [1, 1], 5),
    Case("Patil 2, filtered", (1.9407, 14.8583, 3.2229, 0.32229), {1: [2]}, [50, 15, 1], 60),
    Case("Patil 3, filtered", (0.47013, 34.961, 2.2287, 0.22287), {7.4: [0.2]}, [1, 0], 150),
    Case("stiff: filter = delay/1000", (1.5, 2, 0.3, 0.001), {1: [1]}, [2, 1], 20),
    Case("lag = 100 delays", (50, 8), {1: [1]}, [100, 1], 100),
    Case("two delays, 1 and √2", (0.8, 2), {1: [0.6], 2**0.5: [0.4]}, [2, 1], 20),
)

# The slowest kinds to tune: long delays, high orders, light damping, moving averages and echoes.
HARD_PLANTS = (
    "exp(-30s)/(s+1)",
    "exp(-100s)/(s+1)",
    "1/(s+1)^20",
    "(1-2s)/(s+1)^12",
    "exp(-s)/(s^2+0.06s+1)",
    "exp(-s)/(s^2+0.02s+1)",
    "exp(-s)/(s^2+0.004s+1)",
    "exp(-0.5s)/(s(s^2+0.02s+1))",
    "(1-exp(-s))/s",
    "(1-exp(-s))/(s(s+1))",
    "exp(-s)(1-exp(-s))/s",
    "exp(-0.5s)(1-exp(-s))/(s(2s+1))",
    "exp(-s)/(s+1)+exp(-5s)/(4s+1)",
)
