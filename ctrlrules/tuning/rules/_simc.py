"""Skogestad (2003), "Simple analytic rules for model reduction and PID controller tuning".

Series form, with L the delay and c the closed-loop time constant: kc = T1/(K(c + L)),
ti = min(T1, 4(c + L)), td = T2. An integrator is an infinite T1. A PID on one lag has td = L/3
and c = L/2, after Grimholt and Skogestad.
"""

from ...loops import PID
from .._rule import Rule, Task, series
from . import _lambda


def _formula(task: Task, lam: float | None = None) -> PID:
    forms = () if task.pid else ("fopdt", "ipdt")
    model = task.model(*forms, real_lags=True, needs_delay=False)
    lags = [lag.real for lag in model.lags] + [0.0, 0.0]
    one_lag = task.pid and not model.integrators and len(model.lags) == 1
    span = _lambda.choose(task, lam, model.delay / 2 if one_lag else model.delay) + model.delay
    if model.integrators == 2:
        return series(model, 1 / (16 * span**3), 4 * span, 4 * span)
    if model.integrators:
        return series(model, 1 / (4 * span**2), 4 * span, lags[0])
    integral_gain = max(1, lags[0] / (4 * span)) / span
    return series(
        model, integral_gain, min(lags[0], 4 * span), model.delay / 3 if one_lag else lags[1]
    )


RULE = Rule(
    "simc",
    "Skogestad (2003)",
    ("fopdt", "sopdt", "ipdt", "ifopdt", "dipdt"),
    ("pid", "pi"),
    _formula,
    options={
        "lam": "the closed-loop time constant (default: the delay; half for a PID on one lag)"
    },
    speed="lam",
)
