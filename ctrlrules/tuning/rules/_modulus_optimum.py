"""Cvejn, "Simple PI/PID controller tuning rules for FOPDT plants with guaranteed closed-loop
stability margin", Tab. 1 and 2 and eq. 27-36.

Model: K exp(-τs)/(Ts + 1), for any τ/T. The controller cancels the lag, which leaves the loop
κ(δτs + 1) exp(-τs)/(τs). For loads, the compensator (T_d/T')(T's + 1)/(T_d s + 1) shortens the
disturbance's lag T_d to T', with 1/T' = 1/(r_d τ) + 1/T_d.
"""

import cmath
import math

from scipy import optimize

from ..._support import check
from ...loops import PID
from ...systems import tf
from .._rule import Rule, Task, series

# κ, δ and Tab. 2's r_d, which stands for h = 1/16.
_SETTINGS = {"pi": (1 / 2, 0.0, 5.9), "pid": (3 / 4, 1 / 3, 3.9)}


def _bound(kappa: float, delta: float, rate: float) -> float:
    """Return the bound of eq. 27 for the loop of eq. 32, with rate = 1/r_d.

    ψ is the angle between the uncompensated loop's tangent and its radius, at the compensated
    loop's phase crossover. That reading gives the paper's values of r_d.
    """
    xi = optimize.brentq(
        lambda x: math.atan(delta * x) - math.atan(rate / x) - x + math.pi / 2,
        0.1,
        math.pi,
        xtol=1e-14,
    )
    size = kappa * abs(complex(1, -rate / xi) * complex(delta, -1 / xi))
    slope = 1j * delta / complex(1, delta * xi) - 1 / xi - 1j
    return (1 - size) * abs(math.sin(cmath.phase(slope)))


def _solve_rate(kappa: float, delta: float, h: float) -> float:
    """Return the 1/r_d that gives up the share h of the bound, by eq. 34."""
    target = (1 - h) * _bound(kappa, delta, 0.0)
    high = 0.0
    while _bound(kappa, delta, high) > target:
        high += 0.02
    return optimize.brentq(lambda rate: _bound(kappa, delta, rate) - target, 0, high, xtol=1e-15)


def _tracking(task: Task) -> PID:
    model = task.model()
    kappa, delta, _ = _SETTINGS[task.controller]
    return series(model, kappa / model.delay, model.lag, delta * model.delay)


def _load(task: Task, h: float | None = None, disturbance_lag: float | None = None) -> PID:
    model = task.model()
    kappa, delta, r_d = _SETTINGS[task.controller]
    if h is not None:
        if not 0 < check.real(h, "h") < 1:
            raise ValueError(f"h is a share of the margin, between 0 and 1, not {h:g}")
        r_d = 1 / _solve_rate(kappa, delta, h)
    task.parameters["r_d"] = r_d
    lag = model.lag
    if disturbance_lag is not None:
        lag = check.non_negative(disturbance_lag, "disturbance_lag")
    gain = 1 + lag / (r_d * model.delay)  # T_d/T'
    if math.isclose(lag, model.lag):
        # Eq. 36: the compensator's pole cancels the controller's zero, and a PID remains.
        return series(model, gain * kappa / model.delay, lag / gain, delta * model.delay)
    task.compensator = tf([lag, gain], [lag, 1])
    task.note(f"the PID needs the compensator {task.compensator} in series with it", "compensator")
    return series(model, kappa / model.delay, model.lag, delta * model.delay)


TRACKING = Rule("modulus-optimum", "Cvejn, Tab. 1", ("fopdt",), ("pid", "pi"), _tracking)
LOAD = Rule(
    "modulus-optimum-load",
    "Cvejn, Tab. 2 and eq. 30",
    ("fopdt",),
    ("pid", "pi"),
    _load,
    options={
        "h": "share of the stability margin to give up, by eq. 34 (default: Tab. 2, near 1/16)",
        "disturbance_lag": "the disturbance's lag, if not the plant's; adds the eq. 30 compensator",
    },
)
