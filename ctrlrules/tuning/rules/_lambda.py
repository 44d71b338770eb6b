"""The closed-loop time constant λ, as Patil and Maghade (2015) choose it in their section 3.1."""

import math

from ..._support import check
from ...identification import Model
from .._rule import Task, not_applicable

OPTION = "the closed-loop time constant (default: from the lags and the delay)"


def default(model: Model) -> float:
    """Return the default λ. For two lags, their geometric mean stands for τ."""
    if model.lag_product:
        return max(0.2 * math.sqrt(model.lag_product), 0.25 * model.delay)
    return max(0.2 * abs(model.lag), 1.7 * model.delay)


def choose(task: Task, lam: float | None, fallback: float) -> float:
    """Return the checked option, or else `fallback`."""
    if lam is None and fallback == 0:
        raise not_applicable(
            "its default speed is set by the delay, and this model has none; "
            "give lam, the closed-loop time constant"
        )
    task.parameters["lam"] = fallback if lam is None else check.positive(lam, "lam")
    return task.parameters["lam"]
