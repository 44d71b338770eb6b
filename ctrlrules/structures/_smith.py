"""The filtered Smith predictor (Normey-Rico and Camacho).

Its design is a PI or PID, and the filter F = (boost ti s + 1)/(ti s + 1) with boost from 1 to 2.
The pole of F cancels the PI's zero, and its own zero speeds up the load response, which else keeps
the model's slowest lag. For an integrator, boost ti = ti + delay leaves no offset.
"""

import math
import numbers
from dataclasses import dataclass

import numpy as np

from .._support import check
from ..analysis import controller_sign, is_stable_but_for_integrators, response_at
from ..loops import PID, Blocks, Loop, acting_on, loop_around
from ..sampled import DriftError, Equations, Sampled, SamplingError, checked_pid
from ..systems import ONE, DelaySystem, Ratio, SystemLike, as_system, exact
from ._drawing import FORWARD, MODEL_BESIDE, Drawing
from ._models import (
    FASTEST,
    SHORTEST,
    SLOWER,
    START_GAIN,
    bias_kept,
    time_scale,
    why_loads_remain,
    with_and_without_derivative,
)
from ._structure import USE_PID, Family, Parameter, Structure, text_of

# More boost leaves the work to the filter, which does not see the set point, and makes that slow.
_MOST_BOOST = 2.0
# A predictor's inner loop must fall off as if it had a lag of this share of the delay. Else its
# optimum rests on a phase that the lag of one sample turns round, at ten samples in the delay.
_INNER_LAG = 0.2
# A slope is taken between a frequency times this and over this.
_SECANT = 0.9
# A predictor has integral action of its own if its static loop gain is -1 to within this.
_UNIT_LOOP_GAIN = 1e-6
_DRAWING = Drawing(
    {
        (2.8, 0): "Controller",
        (9, -1.2): "Model",
        (4.6, -1.2): "Model with\nno delay",
        (6.9, -2.4): "Filter",
    },
    [(1, 0), (10.3, -2.4), (2.8, -2.4)],
    [
        *FORWARD,
        *MODEL_BESIDE,
        ([(6.9, -1.2), (4.6, -1.2)], ""),
        ([(4.6, -1.2), (2.8, -1.2), (2.8, -2.4)], "+"),
        ([(10.3, -2.4), (6.9, -2.4)], ""),
        ([(6.9, -2.4), (2.8, -2.4)], "+"),
        ([(2.8, -2.4), (1, -2.4), (1, 0)], "−"),
    ],
)


@dataclass(frozen=True)
class Predictor(Structure):
    """The controller sees filter · y + (model without its delay - filter · model) u."""

    controller: DelaySystem
    model: DelaySystem
    filter: Ratio

    name, title, abbreviation = "smith", "Smith predictor", "Smith"
    formula = "the PID sees F y + (model without its delay - F model) u"
    predicts = True

    def _correction(self) -> Ratio:
        """Return the weight of u in the prediction. An integrator in the model cancels in it."""
        model = exact(self.model)
        dead_time = Ratio(1.0, model.delay)
        return ((ONE - self.filter * dead_time) * (model / dead_time)).reduced()

    def blocks(self) -> Blocks:
        correction = DelaySystem(self._correction())
        return {
            "prediction": [(DelaySystem(self.filter), "y + n"), (correction, "u")],
            "u": acting_on(self.controller, "r - prediction"),
        }

    def sampled(self, sample_time: float) -> Sampled:
        """An integrating model is run in differences, whose sum is the bounded correction."""
        pid, model = checked_pid(self.controller), exact(self.model).reduced()
        if not is_stable_but_for_integrators(model):
            raise SamplingError(
                "the predictor's model is unstable or undamped, so its state would diverge "
                f"whatever the gains; {USE_PID}"
            )
        signals, undelayed = Equations(sample_time, model), model / Ratio(1.0, model.delay)
        if model.integrators <= 0:
            error = signals.filtered(self.filter, signals.y - signals.model(model))
            return signals.around(pid, measured=signals.model(undelayed) + error)
        correction = signals.model_differences(undelayed)
        correction -= signals.filtered(self.filter, signals.model_differences(model))
        try:
            for _ in range(model.integrators):
                correction = signals.summed(correction)
        except DriftError:
            raise DriftError(
                f"with {model.integrators} integrators in its model, this predictor drifts under a "
                "load; use imc_loop or a PID"
            ) from None
        prediction = signals.filtered(self.filter, signals.y) + correction
        has_integral = abs(1 + pid.kp * self._correction().static_gain()) < _UNIT_LOOP_GAIN
        kept = bias_kept(pid, model, sample_time) if has_integral else 1.0
        return signals.around(pid, measured=prediction, bias_kept=kept)

    @classmethod
    def why_unsuitable(cls, model: DelaySystem, response: str) -> str:
        if reason := super().why_unsuitable(model, response):
            return reason
        if not model.dead_time and exact(model).integrators < 2:
            return f"the plant has no dead time to predict; {USE_PID}"
        return why_loads_remain(exact(model), response)

    @classmethod
    def families(cls, model: DelaySystem, filter_ratio: float) -> list[Family]:
        """A derivative needs two lags: one to cancel, and one for the inner loop to fall off."""
        ratio = exact(model)
        sign, time, output_filter = controller_sign(ratio), time_scale(ratio), _missing_lag(ratio)

        def law(
            kc: float, ti: float, td: float = 0, boost: float = 1, b: float = 1, c: float = 1
        ) -> Predictor:
            lead = ti + ratio.delay if ratio.integrators else boost * ti
            shaping = Ratio.of_polynomial([1, lead]) / Ratio.of_polynomial([1, ti])
            pid = PID(sign * kc, ti, td, filter_ratio * td, b, c, output_filter)
            return cls(pid, model, ONE if lead == ti else shaping)

        most = FASTEST * _gain_for(ratio, 0.5 / time, 1 / time, 2 / time)
        start = min(START_GAIN * _gain_for(ratio, 1 / (SLOWER * time)), most)
        gains = {
            "kc": Parameter(start, 0.0, most, runaway=most),
            "ti": Parameter(SLOWER**2 * time, SHORTEST * time),
        }
        has_slow_lag = ratio.relative_degree and not ratio.integrators
        boost = {"boost": Parameter(1.0, 1.0, _MOST_BOOST)} if has_slow_lag else {}
        derivatives = with_and_without_derivative(ratio, _roll_off(ratio) > 1.5)
        return [Family(law, gains | each | boost, has_weights=True) for each in derivatives]

    def parameters(self) -> dict[str, float]:
        lag = checked_pid(self.controller).ti if self.filter.den else 0.0
        return {"filter_lead": lag + float(self.filter.series(2)[1]), "filter_lag": lag}

    def parts(self) -> dict[str, object]:
        return {"model": self.model, "PID": self.controller, "F": self.filter}

    def equations(self) -> tuple[str, ...]:
        is_filtered = self.filter.reduced() != ONE
        lag = self.controller.output_filter if isinstance(self.controller, PID) else 0.0
        return (
            "u = PID(r, p), with p = M0 u + " + ("F (y - M u)" if is_filtered else "y - M u"),
            f"M = {text_of(exact(self.model).reduced())}, and M0 is M without its delay",
            *([f"F = {text_of(self.filter.reduced())}"] if is_filtered else []),
            *([f"the PID includes the output filter 1/({text_of(lag)} s + 1)"] if lag else []),
        )

    def summary(self) -> str:
        return f"{self.controller!r} inside a Smith predictor"

    def drawing(self) -> Drawing:
        return _DRAWING


def _gain_for(model: Ratio, *omega: float) -> float:
    """Return the least gain that brings |L| to at least 1 at all these frequencies."""
    return float(1 / np.abs(response_at(model, np.array(omega))).min())


def _roll_off(model: Ratio) -> float:
    """Return how steeply the gain falls where a predictor's inner loop must fall off.

    Each lag adds x²/(1 + x²), with x its time over `_INNER_LAG` of the delay: a half if equal.
    """
    omega = np.array([_SECANT, 1 / _SECANT]) / (_INNER_LAG * time_scale(model))
    fall = -np.diff(np.log(np.abs(response_at(model, omega)))) / np.diff(np.log(omega))
    return float(np.clip(fall[0], 0, model.relative_degree))


def _missing_lag(model: Ratio) -> float:
    """Return the filter on the PID's output that makes up for lags that are too short."""
    fall = min(_roll_off(model), 0.5)
    missing = 1 - math.sqrt(fall / (1 - fall))
    return _INNER_LAG * time_scale(model) * missing if missing > SHORTEST else 0.0


def smith_loop(
    plant: SystemLike,
    pid: SystemLike,
    model: SystemLike | None = None,
    filter: SystemLike | None = None,
) -> Loop:
    """Close a Smith predictor: the controller sees F y + (model without its delay - F model) u.

    An unstable model leaves its pole in the predictor, and the loop is internally unstable.
    An integrating model gives a stable loop in which a constant load leaves an offset, unless
    the filter removes it.

    Parameters
    ----------
    plant : system
        The process.
    pid : PID or system
        The controller, tuned for the model without its dead time.
    model : system, optional
        The predictor's model. The default is the plant.
    filter : system or float, optional
        F, on the prediction error, with a static gain of 1 (Normey-Rico and Camacho). A number
        is the time constant of a first-order filter.

    Returns
    -------
    Loop
        It has the signals of `pid_loop`.

    See Also
    --------
    optimize : With "smith", the best predictor for an error in the delay.
    DiscreteController : The same controller, sampled.

    Examples
    --------
    >>> loop = cr.smith_loop(cr.fopdt(1, 1, 5), cr.PID(2, ti=1))
    >>> print(f"{cr.step_info(loop['y', 'r']).settling_time:.3f}")
    6.956
    """
    delayed = as_system(plant if model is None else model, "the model")
    exact(delayed).require_causal()
    if isinstance(filter, numbers.Number):
        smoothing = ONE / Ratio.of_polynomial([1, check.non_negative(filter, "filter")])
    else:
        smoothing = ONE if filter is None else exact(filter, "the filter")
    if abs(smoothing.static_gain() - 1) > 1e-9:
        raise ValueError(
            f"the filter's static gain is {smoothing.static_gain():g}, which would leave an "
            "offset; scale it to 1"
        )
    return loop_around(plant, Predictor(as_system(pid, "the controller"), delayed, smoothing))
