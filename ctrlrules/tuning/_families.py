"""The Smith predictor, the observer and IMC as functions of a few parameters, for one model.

Smith     a PI or PID, and the filter F = (boost ti s + 1)/(ti s + 1) with boost 1 to 2. Its pole
          cancels the PI's zero, and its own zero speeds up the load response, which else keeps the
          model's slowest lag. For an integrator, boost ti = ti + delay leaves no offset.
observer  a PD, and a constant gain.
IMC       lam.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._support import Refusal, advice
from ..analysis import LogResponse, controller_sign, response_at
from ..loops import PID, Law, Observer, Predictor
from ..systems import ONE, DelaySystem, Ratio, exact
from ._internal_model import factorise, imc_law
from ._process import Process

STRUCTURES = ("smith", "dob", "imc")
NAMES = {"smith": "Smith predictor", "dob": "PD with an observer", "imc": "IMC controller"}
# The starts are slow: this many times the model's dead time, with this gain at that frequency.
_SLOWER, _START_GAIN, _START_DERIVATIVE = 2.0, 0.5, 0.3
# A loop that is this many times faster than its dead time has run away.
_FASTEST = 50.0
# ti and td stay above this share of the dead time, below which only their products count.
_SHORTEST = 0.02
# More boost leaves the work to the filter, which does not see the set point, and makes that slow.
_MOST_BOOST = 2.0
# A predictor's inner loop must fall off as if it had a lag of this share of the delay. Else its
# optimum rests on a phase that the lag of one sample turns round, at ten samples in the delay.
_INNER_LAG = 0.2
# A slope is taken between a frequency times this and over this.
_SECANT = 0.9


class Parameter(NamedTuple):
    start: float
    low: float = 0.0
    high: float = math.inf


class Family(NamedTuple):
    """`law` takes the parameters by name; with `has_weights`, b and c too. Gains are positive."""

    law: Callable[..., Law]
    parameters: dict[str, Parameter]
    has_weights: bool = False

    def has_run_away(self, values: dict[str, float]) -> bool:
        name = "lam" if "lam" in values else "kc"
        _, low, high = self.parameters[name]
        return values[name] == (low if name == "lam" else high)


def _why_unsuitable(process: Process, structure: str, response: str) -> str:
    model, use_pid = process.ratio, 'use optimize(plant, "pid")'
    if process.kind == "unstable or undamped":
        return (
            "it runs a model beside the plant, which would diverge, since the plant is unstable or "
            f"undamped; {use_pid}"
        )
    if structure == "imc":
        return ""
    if model.integrators > 1:
        return f'it cannot hold a plant that is {process.kind}; use "imc" or "pid"'
    if structure == "smith" and not model.delay:
        return f"the plant has no dead time to predict; {use_pid}"
    if structure == "dob" and not model.integrators:
        return 'on a plant that does not integrate it leaves an offset; use "smith", "imc" or "pid"'
    if model.integrators and response == "setpoint":
        return advice(
            "for a set point alone it would give up rejecting loads on this integrating plant; set "
            '{response} to "both", or use "pd"'
        )
    return ""


def require_suitable(process: Process, structure: str, response: str) -> None:
    if reason := _why_unsuitable(process, structure, response):
        raise Refusal(
            advice("the {name} does not suit: {reason}", name=NAMES[structure], reason=reason),
            code="not-applicable",
        )


def _dead_time(model: Ratio) -> float:
    """With that of any inverse response: the mean delay of what cannot be inverted."""
    return abs(float(factorise(model)[0].series(2)[1]))


def _time_scale(model: Ratio) -> float:
    return _dead_time(model) or 1 / LogResponse(model).corners()[1]


def _gain_for(model: Ratio, *omega: float) -> float:
    """The gain that brings |L| to 1 at one of these frequencies, and over 1 at the others."""
    return float(1 / np.abs(response_at(model, np.array(omega))).min())


def _derivative(time: float, is_wanted: bool) -> dict[str, Parameter]:
    return {"td": Parameter(_START_DERIVATIVE * time, _SHORTEST * time)} if is_wanted else {}


def _roll_off(model: Ratio) -> float:
    """The slope of the gain's fall where a predictor's inner loop must fall off.

    Each lag adds x²/(1 + x²), with x its time over `_INNER_LAG` of the delay: a half if equal.
    """
    omega = np.array([_SECANT, 1 / _SECANT]) / (_INNER_LAG * _time_scale(model))
    fall = -np.diff(np.log(np.abs(response_at(model, omega)))) / np.diff(np.log(omega))
    return float(np.clip(fall[0], 0, model.relative_degree))


def _missing_lag(model: Ratio) -> float:
    """The filter on the PID's output that makes up for lags that are too short."""
    fall = min(_roll_off(model), 0.5)
    missing = 1 - math.sqrt(fall / (1 - fall))
    return _INNER_LAG * _time_scale(model) * missing if missing > _SHORTEST else 0.0


def _smith(system: DelaySystem, filter_ratio: float, derivative: bool) -> Family:
    model = exact(system)
    sign, time = controller_sign(model), _time_scale(model)
    output_filter = _missing_lag(model)

    def law(
        kc: float, ti: float, td: float = 0.0, boost: float = 1.0, b: float = 1.0, c: float = 1.0
    ) -> Law:
        lead = ti + model.delay if model.integrators else boost * ti
        shaping = (
            ONE if lead == ti else Ratio.of_polynomial([1, lead]) / Ratio.of_polynomial([1, ti])
        )
        pid = PID(sign * kc, ti, td, filter_ratio * td, b, c, output_filter)
        return Predictor(pid, system, shaping)

    most = _FASTEST * _gain_for(model, 0.5 / time, 1 / time, 2 / time)
    parameters = {
        "kc": Parameter(min(_START_GAIN * _gain_for(model, 1 / (_SLOWER * time)), most), 0.0, most),
        "ti": Parameter(_SLOWER**2 * time, _SHORTEST * time),
        **_derivative(time, derivative),
    }
    if model.relative_degree and not model.integrators:
        parameters["boost"] = Parameter(1.0, 1.0, _MOST_BOOST)
    return Family(law, parameters, has_weights=True)


def _observer(system: DelaySystem, filter_ratio: float, derivative: bool) -> Family:
    model = exact(system)
    sign = controller_sign(model)
    velocity, change = model.series(2)
    time = max(float(-change / velocity), _time_scale(model))  # the dead time and all the lags

    def law(kc: float, gain: float, td: float = 0.0) -> Law:
        pid = PID(sign * kc, td=td, filter_time=filter_ratio * td)
        return Observer(pid, system, DelaySystem(Ratio(sign * gain)))

    kc = _START_GAIN / (_SLOWER * time * abs(float(velocity)))
    parameters = {"kc": Parameter(kc), "gain": Parameter(kc / _SLOWER**2)}
    return Family(law, parameters | _derivative(_time_scale(model), derivative))


def _internal_model(system: DelaySystem) -> Family:
    model = exact(system)
    lam = Parameter(_SLOWER * _time_scale(model), _dead_time(model) / _FASTEST)
    return Family(lambda lam: imc_law(system, lam), {"lam": lam})


def families(structure: str, system: DelaySystem, filter_ratio: float) -> list[Family]:
    """With a derivative where the plant has the lags for one, and then without.

    A predictor needs two: one for the derivative to cancel, and one for its inner loop to fall off.
    """
    if structure == "imc":
        return [_internal_model(system)]
    model = exact(system)
    make = _smith if structure == "smith" else _observer
    is_wanted = _roll_off(model) > 1.5 if structure == "smith" else model.relative_degree
    return [make(system, filter_ratio, each) for each in ((True, False) if is_wanted else (False,))]
