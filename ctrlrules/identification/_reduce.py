"""Reduce a plant to a standard model, by Skogestad's half rule or by a fit."""

import math

import numpy as np
from scipy import optimize

from .._support import Array, Refusal, check
from ..analysis import is_stable_but_for_integrators
from ..simulation import Channel
from ..systems import VARIABLE, DelaySystem, Ratio, SystemLike, exact
from ._model import STANDARD_MODELS, Model
from .estimation._held import UNIT_STEP
from .kinds import Sopdt

# Skogestad pairs a zero with a smaller lag only if it is within this factor.
_CLOSE_LAG = 1.6 * (1 - 1e-6)
_FIT_POINTS = 600


class HalfRuleError(Refusal):
    """A plant that the half rule does not cover."""

    code = "half-rule"

    def __str__(self) -> str:
        return f'the half rule does not apply to {self.args[0]}; use method="fit"'


def _cancel_leads(model: Model, delay: float) -> tuple[float, list[float]]:
    """Trade each stable zero, with a neighbouring lag, for a gain and perhaps a shorter lag."""
    gain, lags = model.gain, [lag.real for lag in model.lags]
    for lead in (lead.real for lead in model.leads if lead.real > 0):
        if not lags:
            raise HalfRuleError("a zero that has no lag to pair with")
        above = min((lag for lag in lags if lag >= lead), default=math.inf)
        below = max((lag for lag in lags if lag < lead), default=0.0)
        close = below * min(above / lead, _CLOSE_LAG) > lead
        lag = below if close or math.isinf(above) else above
        lags.remove(lag)
        if lead > lag:
            gain *= max(lead / max(lag, delay), 1.0)
        elif lead >= 5 * delay:
            gain *= lead / lag
        else:
            reach = min(lag, 5 * delay)
            gain *= reach / lag
            lags.append(reach - lead)
    return gain, sorted((lag for lag in lags if lag > 0), reverse=True)


def half_rule(model: Model | None, keep: int) -> Model:
    """The model with `keep` lags, by Skogestad's half rule. `model` comes from `Model.of`."""
    if model is None:
        raise HalfRuleError("a delay inside a sum")
    if any(constant.imag for constant in model.lags + model.leads):
        raise HalfRuleError("complex poles or zeros")
    known = model.delay - sum(lead.real for lead in model.leads if lead.real < 0)
    delay = known
    # How a zero is cancelled depends on the final delay, which depends on the lags left over.
    for attempt in range(200):
        gain, lags = _cancel_leads(model, delay)
        kept, dropped = lags[:keep], lags[keep:]
        half = dropped[0] / 2 if dropped else 0.0
        if kept:
            kept[-1] += half
        found = known + sum(dropped) - half
        if abs(found - delay) <= 1e-14 * found:
            return Model(gain, found, model.integrators, tuple(sorted(kept, reverse=True)))
        delay = found if attempt < 20 else (delay + found) / 2
    raise HalfRuleError("these zeros, for which its effective delay does not converge")


def reduce_by_fit(ratio: Ratio, keep: int, real_lags: bool) -> Model:
    """The model with `keep` lags whose step response is closest.

    Least squares on the step response, of the rate if the plant integrates. The gain is kept.
    """
    rate = (ratio * VARIABLE**ratio.integrators).reduced()
    gain, slope = rate.series(2)
    if not keep:
        # This delay gives the ramp response its true asymptote.
        return Model(float(gain), max(float(-slope / gain), ratio.delay), ratio.integrators)
    channel = Channel(rate)
    span = channel.horizon()
    times = (np.arange(_FIT_POINTS) + 0.5) / _FIT_POINTS
    # The plant's own dead time is known, so the fit looks only at what follows it.
    length = span - ratio.delay
    target = channel.step(span)(ratio.delay + times * length) / gain

    def dynamics(x: Array) -> Sopdt:
        delay, total, undamped = [*x.tolist(), 0.0][:3]  # the last is 1 over the damping ratio
        return Sopdt(delay, total, minor=total * undamped**2 / 4)

    half_way = times[np.argmax(target >= 0.5)]
    upper = [1.0, 10.0, 1.0 if real_lags else 200.0][: keep + 1]
    starts = [
        [share * half_way, (1 - share) * half_way * min(1, 1 / undamped), undamped][: keep + 1]
        for share in (0.1, 0.6)
        for undamped in ((0.7,) if keep == 1 or real_lags else (0.7, 2.0, 8.0))
    ]
    fits = [
        optimize.least_squares(
            lambda x: dynamics(x).response(UNIT_STEP.at(times, x[0]))[0] - target,
            start,
            bounds=([0.0, 1e-9, 0.0][: keep + 1], upper),
            x_scale=[half_way, half_way, 1.0][: keep + 1],
            **dict.fromkeys(("xtol", "ftol", "gtol"), 1e-13),
        )
        for start in starts
    ]
    best = dynamics(min(fits, key=lambda fit: fit.cost).x)
    delay = ratio.delay + (best.delay * length if best.delay > 1e-7 else 0.0)
    kept = tuple(float(length) * lag for lag in best.time_constants if abs(lag) > 1e-7)
    return Model(float(gain), delay, ratio.integrators, kept)


def _require_reducible(ratio: Ratio, form: str) -> None:
    ratio.require_causal()
    ratio.require_static_gain("the plant", "no standard model describes it")
    ratio.require_proper("the plant")
    if not is_stable_but_for_integrators(ratio):
        raise Refusal(
            "the plant is unstable or undamped, so no standard model describes it; "
            "tune it with optimize",
            code="not-applicable",
        )
    has, needs = ratio.integrators, STANDARD_MODELS[form][0]
    if has != needs:
        suited = [name for name, (count, _) in STANDARD_MODELS.items() if count == has]
        remedy = f"use {' or '.join(suited)}" if suited else "no standard model has as many"
        message = f"the plant has {has} integrator(s) and {form} has {needs}; {remedy}"
        raise Refusal(message, code="not-applicable")


def reduce(plant: SystemLike, model: str = "fopdt", method: str = "half-rule") -> DelaySystem:
    """Approximate a stable or integrating plant by a standard model.

    Parameters
    ----------
    plant : system
        A plant with one input and one output, stable but for its integrators.
    model : {"fopdt", "sopdt", "ipdt", "ifopdt", "dipdt"}
        It must have as many integrators as the plant; "dipdt" has two.
    method : {"half-rule", "fit"}
        Skogestad's half rule needs real poles and zeros. The fit takes any plant: it keeps the
        gain and matches the step response by least squares, and its "sopdt" may be underdamped.

    Returns
    -------
    DelaySystem
        The standard model.

    Raises
    ------
    Refusal
        If the plant is unstable, has other integrators than the model, or does not suit the method.

    See Also
    --------
    fit : Fit a standard model to a logged test.

    Examples
    --------
    >>> print(cr.reduce(cr.parse("(1-2s)/(s+1)^3")))
    exp(-3.5 s) / (1.5 s + 1)
    """
    form = check.keyword(model, "model", STANDARD_MODELS)
    method = check.keyword(method, "method", ("half-rule", "fit"))
    ratio = exact(plant, "the plant").reduced()
    _require_reducible(ratio, form)
    own = Model.of(ratio)
    if own is not None and own.has_form(form):
        return DelaySystem(own.ratio())
    keep = STANDARD_MODELS[form][1]
    found = half_rule(own, keep) if method == "half-rule" else reduce_by_fit(ratio, keep, False)
    return DelaySystem(found.ratio())
