"""Cohen and Coon (1953), "Theoretical consideration of retarded control".

Model: K exp(-Ls)/(Ts + 1), with r = L/T. It aims at a quarter decay after a load.
"""

from ...loops import PID
from .._rule import Rule, Task, ideal


def _formula(task: Task) -> PID:
    model = task.lagged_model()
    L = model.delay
    r = L / model.lag
    if task.pid:
        return ideal(
            model, 4 / (3 * r) + 1 / 4, L * (32 + 6 * r) / (13 + 8 * r), 4 * L / (11 + 2 * r)
        )
    return ideal(model, 0.9 / r + 1 / 12, L * (30 + 3 * r) / (9 + 20 * r))


RULE = Rule("cohen-coon", "Cohen and Coon (1953)", ("fopdt",), ("pid", "pi"), _formula)
