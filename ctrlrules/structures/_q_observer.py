"""The disturbance observer with a Q-filter (Ohnishi; with a delay, Kempf and Kobayashi).

The model is M0 N, where N holds what cannot be inverted: the delay, and the right-half-plane zeros
as an all-pass. With a perfect model d_hat = Q N d, and the set-point response is the controller's
own. Its design is a PD and the time constant of Q, since the observer supplies the integral action.
"""

import numbers
from dataclasses import dataclass

from .._support import advice, check
from ..analysis import controller_sign, is_stable_but_for_integrators, peak_gain
from ..loops import PID, Blocks, acting_on
from ..systems import DelaySystem, Ratio, SystemLike, exact
from ._models import (
    SHORTEST,
    SLOWER,
    START_GAIN,
    factorise,
    gain_for,
    lam_parameter,
    low_pass,
    require_unit_gain,
    time_scale,
    why_loads_remain,
    with_and_without_derivative,
)
from ._structure import USE_PID, Family, Parameter, Structure, text_of

# On a stable plant kc times the plant's peak gain stays above this, or the weight b has no bound.
_LEAST_LOOP_GAIN = 0.1


@dataclass(frozen=True)
class QObserver(Structure):
    """u = u_pd - d_hat, with d_hat = q (y/M0 - N u), where the controller makes u_pd."""

    controller: DelaySystem
    model: DelaySystem
    q: Ratio

    name, title, abbreviation, label = "dob-q", "Q-filter observer", "DOB", "PD + Q-filter observer"
    formula = "u = PID(r, y) - Q (y/M0 - N u), where the model is M0 N"
    outputs = ("y", "u", "e", "d_hat")
    predicts = True

    @classmethod
    def of(cls, pid: DelaySystem, model: DelaySystem, q: SystemLike) -> "QObserver":
        """Return the law for a filter Q, or for the time constant of the least-order one."""
        kept, inverse = factorise(exact(model))
        if isinstance(q, numbers.Number):
            return cls(pid, model, low_pass(kept, inverse, check.positive(q, "q")))
        shaping, least = exact(q, "q").reduced(), low_pass(kept, inverse, 1.0).relative_degree
        shaping.require_causal()
        if shaping.integrators > 0 or not is_stable_but_for_integrators(shaping):
            raise ValueError("Q is not stable, so the estimate would diverge; give a stable filter")
        require_unit_gain(shaping, "Q")
        if shaping.relative_degree < least:
            raise ValueError(
                f"the order of Q is too low: it has {shaping.relative_degree} more pole(s) than "
                f"zeros, and the inverse of this model needs {least}; add lags to Q, or give its "
                "time constant as a number"
            )
        return cls(pid, model, shaping)

    def blocks(self) -> Blocks:
        kept, inverse = factorise(exact(self.model))
        return {
            "u_pd": acting_on(self.controller, "e - n"),
            "u_filtered": [(DelaySystem(self.q * kept), "u")],
            "d_hat": [(DelaySystem(self.q * inverse), "y + n"), (1, "-u_filtered")],
            "u": [(1, "u_pd - d_hat")],
        }

    @classmethod
    def why_unsuitable(cls, model: DelaySystem, response: str) -> str:
        if not is_stable_but_for_integrators(exact(model)):
            return f'the plant is unstable or undamped; {USE_PID}, or "smith"'
        if response == "setpoint":
            return advice('the observer acts only on loads; set {response} to "both" or "load"')
        return why_loads_remain(exact(model), response)

    @classmethod
    def families(cls, model: DelaySystem, filter_ratio: float) -> list[Family]:
        """On a stable plant, the weight b makes up for the offset that a PD would leave."""
        ratio = exact(model)
        sign, time, static = controller_sign(ratio), time_scale(ratio), abs(ratio.static_gain())

        def law(kc: float, q: float, td: float = 0.0) -> QObserver:
            pid = PID(sign * kc, td=td, filter_time=filter_ratio * td, b=1 + 1 / (kc * static))
            return cls.of(pid, model, q)

        derivatives = with_and_without_derivative(ratio, ratio.relative_degree > 0)
        if ratio.integrators == 2:  # only a derivative can stabilise it
            leading, change = ratio.series(2).tolist()
            time = SLOWER * max(time, -change / leading)  # the dead time and all the lags
            derivatives = [{"td": Parameter(SLOWER**2 * time, SHORTEST * time)}]
        kc, least = START_GAIN * gain_for(ratio, 1 / (SLOWER * time)), 0.0
        if not ratio.integrators:
            peak = peak_gain(model).gain
            kc, least = START_GAIN / peak, _LEAST_LOOP_GAIN / peak
        lag = lam_parameter(ratio)._replace(start=SLOWER**2 * time)
        gains = {"kc": Parameter(kc, least), "q": lag}
        return [Family(law, gains | each) for each in derivatives]

    def parameters(self) -> dict[str, float]:
        return {"q": float(-self.q.series(2)[1]) / self.q.relative_degree}

    def parts(self) -> dict[str, object]:
        return {"model": self.model, "PID": self.controller, "Q": self.q}

    def equations(self) -> tuple[str, ...]:
        kept, inverse = factorise(exact(self.model))
        factors = f"M0 = {text_of(inverse**-1)}, and N = {text_of(kept)}"
        return "u = PID(r, y) - Q (y/M0 - N u)", factors, f"Q = {text_of(self.q)}"

    def summary(self) -> str:
        return f"{self.controller!r} with a Q-filter observer"
