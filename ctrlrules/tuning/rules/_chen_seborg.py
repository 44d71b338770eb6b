"""Chen and Seborg (2002), "PI/PID controller design based on direct synthesis and disturbance
rejection".

Models: one or two lags, or an integrator. L is the delay, T the sum and P the product of the
lags, and c the closed-loop time constant. A slow c gives a negative td.
"""

from ...loops import PID
from .._rule import Rule, Task, ideal, not_applicable
from . import _lambda


def _formula(task: Task, lam: float | None = None) -> PID:
    model = task.model(*(() if task.pid else ("fopdt",)), needs_delay=False)
    c = _lambda.choose(task, lam, _lambda.default(model))
    L, T, P = model.delay, model.lag, model.lag_product
    if not (L or P or (T and not task.pid)):
        raise not_applicable(
            'its PID formulas divide by the delay, which is zero; try controller="pi"'
        )
    if not task.pid:
        n = T**2 + T * L - (c - T) ** 2
        return ideal(model, n / (c + L) ** 2, n / (T + L))
    if model.integrators:
        ti, cube = 3 * c + L / 2, (c + L / 2) ** 3
        return ideal(model, L * ti / cube, ti, (cube - 2 * c**3) / (L * ti))
    if P:
        n = (T * L + P) * (3 * c + L) - c**3 - 3 * c**2 * L
        kd = 3 * c**2 * P + P * L * (3 * c + L) - (T + L) * c**3
        return ideal(model, n / (c + L) ** 3, n / (P + (T + L) * L), kd / n if n else 0.0)
    n = (2 * T * L + L**2 / 2) * (3 * c + L / 2) - 2 * c**3 - 3 * c**2 * L
    kd = 3 * c**2 * T * L + T * L**2 / 2 * (3 * c + L / 2) - 2 * (T + L) * c**3
    return ideal(model, n / (2 * (c + L / 2) ** 3), n / ((2 * T + L) * L), kd / n if n else 0.0)


RULE = Rule(
    "chen-seborg",
    "Chen and Seborg (2002)",
    ("fopdt", "sopdt", "ipdt"),
    ("pid", "pi"),
    _formula,
    options={"lam": _lambda.OPTION},
    speed="lam",
)
