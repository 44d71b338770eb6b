"""Patil and Maghade (2015), "IMC-PID controller designing using Laurent series and comparison
with other methods", eq. 23-30; after Panda (2008) and Lee, Park, Lee and Brosilow (1998).

Model: any stable or integrating plant G, or one with one unstable pole. For the wanted closed
loop T, the true controller is C = T/(G(1 - T)). With (βs + 1) s C = φ0 + φ1 s + φ2 s² + ...,
kc = φ1, ti = φ1/φ0 and td = φ2/φ1. β = 0 is the Maclaurin rule.

The paper's filter gives an integrating plant no integral action, so the one of `imc_loop` is used.
"""

import math

import numpy as np

from ..._support import check, polynomial
from ...analysis import controller_sign
from ...identification import Model
from ...loops import PID, adjusted
from ...structures import factorise, imc_filter, low_pass
from ...systems import VARIABLE, Ratio
from .._rule import Rule, Task, ideal, not_applicable
from . import _lambda


def _unstable_pole(task: Task) -> float | None:
    if task.process.kind != "unstable or undamped":
        return None
    model = task.process.model
    lags = [lag for lag in model.lags if lag.real <= 0] if model else []
    if len(lags) != 1 or task.process.ratio.integrators:
        raise not_applicable(
            "it takes one unstable pole at most, with no integrator or undamped pole"
        )
    return -1 / lags[0].real


def _expand(task: Task, plant: Ratio, pole: float | None, lam: float, beta: float) -> PID:
    kept, inverse = factorise(plant)
    if pole is None:
        shaping = imc_filter(kept, inverse, lam)
    else:
        # The filter's zero makes T = 1 at the pole, so the controller does not cancel it.
        lags = low_pass(kept, inverse, lam, extra=1)
        closed = kept * lags
        num, den = (float(np.polyval(side[0][1][::-1], pole)) for side in closed.expanded())
        lead = (den / num * math.exp(min(closed.delay * pole, 500)) - 1) / pole
        shaping = Ratio.of_polynomial([1, lead]) * lags
    order = plant.integrators + 1
    sensitivity = -(kept * shaping).series(order + 3)[order:]
    above = (inverse * shaping * Ratio.of_polynomial([1, beta])).series(3)
    phi = polynomial.series_quotient(above, sensitivity).tolist()
    if not (phi[0] * phi[1] > 0 and phi[0] * controller_sign(plant) > 0):
        raise not_applicable(f"its series has no positive integral time for lam = {lam:.4g}")
    ti, td = phi[1] / phi[0], phi[2] / phi[1]
    # Where the true controller is a PI, rounding must not leave a derivative, and its filter.
    return PID(phi[1], ti, td if task.pid and abs(td) > 1e-12 * max(ti, lam) else 0.0)


def _scales(task: Task) -> tuple[float, float]:
    """Return the default λ, and the largest of the lags and the delay."""
    process, own = task.process, task.process.model
    if process.kind in ("stable", "integrating", "doubly integrating"):
        simple = process.as_one_of(("sopdt", "ifopdt", "dipdt"))[0]
    elif own is not None:
        rest = sum(lag.real for lag in own.lags if lag.real > 0)
        unstable = tuple(lag for lag in own.lags if lag.real < 0)
        simple = Model(own.gain, own.delay + rest, 0, unstable)
    else:
        raise not_applicable(f"it has no default speed for a plant that is {process.kind}")
    return _lambda.default(simple), max([(own or simple).delay, *map(abs, (own or simple).lags)])


def _table_1(task: Task, model: Model, lam: float, beta: float) -> PID:
    """Return the PID of row 1 or 3 of the paper's Table 1, as printed."""
    lag, delay = model.lag, model.delay
    shift = delay**2 / (2 * (lam + delay))
    if not model.integrators:
        task.note("row 1 of Table 1, as printed, drops a term of td", "as-published")
        ti = lag + beta + shift
        td = (shift * (ti - beta - delay / 3) + beta * lag) / ti
        return ideal(model, ti / (lam + delay), ti, td if task.pid else 0.0)
    task.note("row 3 of Table 1, as printed, depends on the time unit", "as-published")
    ti = (lag + beta + shift) / check.positive(beta, "beta")
    common = lag + beta + beta**2
    first = ti * (2 * lag * beta * (lam + delay) + delay**2 * beta * ti)
    td = (first / (2 * (lam + delay) * common + 2 * delay**2) + common + shift) / lam
    return ideal(model, beta * (ti + beta) / (lam + delay), ti, td if task.pid else 0.0)


def _laurent(
    task: Task, lam: float | None = None, beta: float | None = None, printed: bool = False
) -> PID:
    pole = _unstable_pole(task)
    default, largest = _scales(task)
    lam = _lambda.choose(task, lam, default)
    beta = 0.025 * largest if beta is None else check.non_negative(beta, "beta")
    task.parameters["beta"] = beta
    own = task.process.model
    if check.flag(printed, "printed") and not (own and own.lag_product and own.has_form("sopdt")):
        pid = _table_1(task, task.model("fopdt", "ifopdt", needs_delay=False), lam, beta)
    else:
        if printed:
            task.note(
                "row 2 of Table 1 is misprinted; the series is used, as in Table 3", "as-published"
            )
        pid = _expand(task, task.process.ratio, pole, lam, beta)
    return adjusted(pid, filter_time=abs(pid.td) / 10)


def _maclaurin(task: Task, lam: float | None = None, printed: bool = False) -> PID:
    plant, pole = task.process.ratio, _unstable_pole(task)
    lam = _lambda.choose(task, lam, _scales(task)[0])
    if check.flag(printed, "printed") and task.process.kind == "integrating":
        task.note(
            "1/s is replaced by 100/(100s - 1), which depends on the time unit", "as-published"
        )
        plant, pole = (plant * VARIABLE).reduced() / Ratio.of_polynomial([-0.01, 1]), 0.01
    return _expand(task, plant, pole, lam, 0.0)


LAURENT = Rule(
    "imc-laurent",
    "Patil and Maghade (2015), eq. 23-30",
    ("any",),
    ("pid", "pi"),
    _laurent,
    options={
        "lam": _lambda.OPTION,
        "beta": "the expansion's lead (default: 0.025 of the largest lag or the delay)",
        "printed": "use rows 1 and 3 of the paper's Table 1 in place of the series",
    },
    speed="lam",
)
MACLAURIN = Rule(
    "imc-maclaurin",
    "Lee, Park, Lee and Brosilow (1998)",
    ("any",),
    ("pid", "pi"),
    _maclaurin,
    options={"lam": _lambda.OPTION, "printed": "replace an integrator by 100/(100s - 1)"},
    speed="lam",
)
