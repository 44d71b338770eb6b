"""Lopez, Miller, Smith and Murrill (1967), "Tuning controllers with error-integral criteria".

Model: K exp(-Ls)/(Ts + 1), with 0.1 ≤ r = L/T ≤ 1, after a load:
K·kc = A r^-B, ti = (T/C) r^D, td = E T r^F.
"""

from ..._support import check
from ...loops import PID
from .._rule import Rule, Task, ideal

_TABLE = {
    ("iae", "pi"): (0.984, 0.986, 0.608, 0.707, 0, 0),
    ("iae", "pid"): (1.435, 0.921, 0.878, 0.749, 0.482, 1.137),
    ("itae", "pi"): (0.859, 0.977, 0.674, 0.680, 0, 0),
    ("itae", "pid"): (1.357, 0.947, 0.842, 0.738, 0.381, 0.995),
}


def _formula(task: Task, objective: str = "iae") -> PID:
    A, B, C, D, E, F = _TABLE[
        check.keyword(objective, "objective", ("iae", "itae")), task.controller
    ]
    model = task.lagged_model()
    T, r = model.lag, model.delay / model.lag
    return ideal(model, A * r**-B, T / C * r**D, E * T * r**F)


RULE = Rule(
    "lopez",
    "Lopez, Miller, Smith and Murrill (1967)",
    ("fopdt",),
    ("pid", "pi"),
    _formula,
    (0.1, 1),
    options={"objective": "iae (default) or itae"},
)
