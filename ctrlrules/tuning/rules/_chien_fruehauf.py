"""Chien and Fruehauf (1990), "Consider IMC tuning to improve controller performance".

Models: one or two lags, or an integrator with or without a lag. L is the delay, T the sum of the
lags, and c the closed-loop time constant. The process industries call its PI lambda tuning.
"""

from collections.abc import Callable

from ...identification import Model
from ...loops import PID
from .._rule import Rule, Task, ideal, series
from . import _lambda


def _pid(task: Task, lam: float | None, default: Callable[[Model], float]) -> PID:
    forms = () if task.pid else ("fopdt", "ipdt")
    model = task.model(*forms, needs_delay=False)
    c, L, T = _lambda.choose(task, lam, default(model)), model.delay, model.lag
    if model.integrators and task.pid and not T:
        return ideal(
            model, (2 * c + L) / (c + L / 2) ** 2, 2 * c + L, (c * L + L**2 / 4) / (2 * c + L)
        )
    if model.integrators:
        return series(model, 1 / (c + L) ** 2, 2 * c + L, T)
    if model.lag_product:
        return ideal(model, T / (c + L), T, model.lag_product / T)
    return series(model, 1 / (c + L / 2), T, L / 2) if task.pid else series(model, 1 / (c + L), T)


def _formula(task: Task, lam: float | None = None) -> PID:
    return _pid(task, lam, _lambda.default)


def _lambda_tuning(task: Task, lam: float | None = None) -> PID:
    return _pid(task, lam, lambda model: max(model.lag, 3 * model.delay))


RULE = Rule(
    "chien-fruehauf",
    "Chien and Fruehauf (1990)",
    ("fopdt", "sopdt", "ipdt", "ifopdt"),
    ("pid", "pi"),
    _formula,
    options={"lam": _lambda.OPTION},
    speed="lam",
)
LAMBDA = Rule(
    "lambda",
    "after Dahlin (1968), as in Chien and Fruehauf (1990)",
    RULE.models,
    ("pi", "pid"),
    _lambda_tuning,
    options={"lam": "the closed-loop time constant (default: the lag, and at least 3 delays)"},
    speed="lam",
)
