"""Åström and Hägglund (2004), "Revisiting the Ziegler-Nichols step response method for PID
control": the AMIGO rules, made for Ms near 1.4.

Models: K exp(-Ls)/(Ts + 1) and K exp(-Ls)/s.
"""

from ...loops import PID
from .._rule import Rule, Task, ideal


def _formula(task: Task) -> PID:
    model = task.model()
    L, T = model.delay, model.lag
    if model.integrators:
        return (
            ideal(model, 0.45 / L, 8 * L, L / 2) if task.pid else ideal(model, 0.35 / L, 13.4 * L)
        )
    if task.pid:
        ti = L * (0.4 * L + 0.8 * T) / (L + 0.1 * T)
        return ideal(model, 0.2 + 0.45 * T / L, ti, 0.5 * L * T / (0.3 * L + T))
    ti = 0.35 * L + 13 * L * T**2 / (T**2 + 12 * L * T + 7 * L**2)
    return ideal(model, 0.15 + (0.35 - L * T / (L + T) ** 2) * T / L, ti)


RULE = Rule("amigo", "Åström and Hägglund (2004)", ("fopdt", "ipdt"), ("pid", "pi"), _formula)
