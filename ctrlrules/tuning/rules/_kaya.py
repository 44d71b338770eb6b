"""Kaya (2018), "I-PD controller design for integrating time delay processes based on optimum
analytical formulas", eq. 8-13.

Model: K exp(-θs)/(s(Ts + 1)), with 0.1 ≤ x = θ/T ≤ 3. The formulas are curve fits to the I-PD
controllers of least ISTE and IST²E after a set-point step. They take no account of robustness.
Eq. 12 is typeset as a fraction, but is a quartic like eq. 9.
"""

from numpy.polynomial import Polynomial

from ...loops import PID
from .._rule import Rule, Task, ideal


def _fit(task: Task, *coefficients: list[float]) -> PID:
    model = task.lagged_model()
    lag = model.lag
    gain, gain_below, ti, td, td_below = (
        float(Polynomial(c)(model.delay / lag)) for c in coefficients
    )
    return ideal(model, gain / (gain_below * lag), lag * ti, lag * td / td_below)


def _iste(task: Task) -> PID:
    return _fit(
        task,
        [0.3373, 0.8669, 0.08409],
        [0.001124, -0.02375, 1],
        [0.02798, 3.579, -0.8116, 0.2323, -0.02669],
        [-0.0001746, 1.948, 1.158, 0.428],
        [0.8444, 1.809, 1],
    )


def _ist2e(task: Task) -> PID:
    return _fit(
        task,
        [0.2682, 0.7817, 0.08211],
        [0.001349, -0.02865, 1],
        [0.04005, 4.201, -1.075, 0.315, -0.03662],
        [0.000161, 1.566, 0.9245, 0.3841],
        [0.663, 1.526, 1],
    )


ISTE = Rule("kaya-iste", "Kaya (2018), eq. 8-10", ("ifopdt",), ("ipd",), _iste, (0.1, 3))
IST2E = Rule("kaya-ist2e", "Kaya (2018), eq. 11-13", ("ifopdt",), ("ipd",), _ist2e, (0.1, 3))
