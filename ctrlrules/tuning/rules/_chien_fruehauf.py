"""Chien and Fruehauf (1990), "Consider IMC tuning to improve controller performance".

Models: one or two lags, or an integrator with or without a lag. L is the delay, T the sum of the
lags, and c the closed-loop time constant.
"""

from ...loops import PID
from .._rule import Rule, Task, ideal, series
from . import _lambda


def _formula(task: Task, lam: float | None = None) -> PID:
    forms = () if task.pid else ("fopdt", "ipdt")
    model = task.model(*forms, needs_delay=False)
    c, L, T = _lambda.choose(task, lam, _lambda.default(model)), model.delay, model.lag
    if model.integrators and task.pid and not T:
        return ideal(
            model, (2 * c + L) / (c + L / 2) ** 2, 2 * c + L, (c * L + L**2 / 4) / (2 * c + L)
        )
    if model.integrators:
        return series(model, 1 / (c + L) ** 2, 2 * c + L, T)
    if model.lag_product:
        return ideal(model, T / (c + L), T, model.lag_product / T)
    return series(model, 1 / (c + L / 2), T, L / 2) if task.pid else series(model, 1 / (c + L), T)


RULE = Rule(
    "chien-fruehauf",
    "Chien and Fruehauf (1990)",
    ("fopdt", "sopdt", "ipdt", "ifopdt"),
    ("pid", "pi"),
    _formula,
    options={"lam": _lambda.OPTION},
    speed="lam",
)
