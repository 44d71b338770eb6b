"""Chien, Hrones and Reswick (1952), "On the automatic control of generalized passive systems".

Model: K exp(-Ls)/(Ts + 1), with 0.11 ≤ L/T ≤ 1 and a = KL/T.
"""

from ..._support import check
from ...loops import PID
from .._rule import Rule, Task, ideal

# a·kc; ti in units of T for a set point and of L for a load; td in units of L.
_TABLE = {
    ("setpoint", 0): {"pi": (0.35, 1.2, 0), "pid": (0.6, 1.0, 0.5)},
    ("setpoint", 20): {"pi": (0.6, 1.0, 0), "pid": (0.95, 1.4, 0.47)},
    ("load", 0): {"pi": (0.6, 4.0, 0), "pid": (0.95, 2.4, 0.42)},
    ("load", 20): {"pi": (0.7, 2.3, 0), "pid": (1.2, 2.0, 0.42)},
}


def _formula(task: Task, response: str = "setpoint", overshoot: int = 0) -> PID:
    response = check.keyword(response, "response", ("setpoint", "load"))
    if overshoot not in (0, 20):
        raise ValueError(f"overshoot must be 0 or 20 (per cent), not {overshoot!r}")
    model = task.lagged_model()
    L, T = model.delay, model.lag
    gain, ti, td = _TABLE[response, overshoot][task.controller]
    return ideal(model, gain * T / L, ti * (L if response == "load" else T), td * L)


RULE = Rule(
    "chien-hrones-reswick",
    "Chien, Hrones and Reswick (1952)",
    ("fopdt",),
    ("pid", "pi"),
    _formula,
    (0.11, 1),
    options={"response": "setpoint (default) or load", "overshoot": "0 (default) or 20 per cent"},
)
