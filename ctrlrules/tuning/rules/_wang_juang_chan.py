"""Wang, Juang and Chan (1995), "Optimal tuning of PID controllers for single and cascade control
loops": the rule for the least IAE.

Model: K exp(-Ls)/(Ts + 1), with 0.05 ≤ L/T ≤ 6.
"""

from ...loops import PID
from .._rule import Rule, Task, series


def _formula(task: Task) -> PID:
    model = task.model()
    L, T = model.delay, model.lag
    return series(model, (0.7303 + 0.5307 * T / L) / (T + L), T, L / 2)


RULE = Rule(
    "wang-juang-chan", "Wang, Juang and Chan (1995)", ("fopdt",), ("pid",), _formula, (0.05, 6)
)
