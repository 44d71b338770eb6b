"""Ziegler and Nichols (1942), "Optimum settings for automatic controllers".

The step form reads a = KL/T from K exp(-Ls)/(Ts + 1), or a = KL from K exp(-Ls)/s. The ultimate
form reads the ultimate gain and period from any plant that has them.
"""

from ...analysis import ultimate
from ...loops import PID
from .._rule import Rule, Task, ideal


def _step(task: Task) -> PID:
    model = task.lagged_model()
    L = model.delay
    gain = (1 if model.integrators else model.lag) / L
    return ideal(model, 1.2 * gain, 2 * L, L / 2) if task.pid else ideal(model, 0.9 * gain, 3 * L)


def _ultimate(task: Task) -> PID:
    point = ultimate(task.plant)
    if task.pid:
        return PID(0.6 * point.gain, point.period / 2, point.period / 8)
    return PID(0.45 * point.gain, point.period / 1.2)


_SOURCE = "Ziegler and Nichols (1942)"
STEP = Rule("ziegler-nichols", _SOURCE, ("fopdt", "ipdt"), ("pid", "pi"), _step)
ULTIMATE = Rule("ziegler-nichols-ultimate", _SOURCE, ("any",), ("pid", "pi"), _ultimate)
