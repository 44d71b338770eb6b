"""Each named structure as a PID between two linear parts, at one sample time.

    target, measured, offset = linear in r, y and the past outputs
    u = limited(PID(target, measured) + offset)

Models are exact for a held input. Filters use backward differences, as the PID does. The past
outputs are those that left the limits, so no model winds up.
"""

import math
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from .._support import Array, Refusal
from ..analysis import is_stable_but_for_integrators
from ..loops import PID, Feedback, InternalModel, Law, Loop, Observer, Predictor, law_of
from ..systems import ONE, DelaySystem, Ratio, exact, wiring_of
from ._equations import Compact, DriftError, Equations
from ._internal_model import imc_output

# A controller remembers one output for each sample of its model's delay.
_MAX_DELAY_SAMPLES = 100_000
# With two integrators in the model, each of them has a weight of its own.
_MAX_WEIGHTED_SAMPLES = 1000
# A predictor has integral action of its own if its static loop gain is -1 to within this.
_UNIT_LOOP_GAIN = 1e-6


@runtime_checkable
class Designed(Protocol):
    """A `Design`, or another result with a loop."""

    @property
    def loop(self) -> Loop: ...


Structure = PID | Loop | Designed


class Sampled(NamedTuple):
    """A structure at one sample time. All its signals are changes from the operating point."""

    pid: PID
    linear: Compact  # its outputs are the target, the measured value and the offset
    feeds_offset: bool = True  # if not, the past outputs are remembered without their offset
    # The share of the PID's bias that one sample keeps. A PID with no integral term stores the
    # manual output as a bias, which must fade where the structure has integral action of its own.
    bias_kept: float = 1.0

    @property
    def glides(self) -> bool:
        """Whether auto starts with the set point at the measurement, and glides to the real one.

        With no integral to take up the error, that is the start with no bump and no overshoot.
        """
        return self.bias_kept < 1

    @property
    def depth(self) -> int:
        """How many past outputs it reads."""
        return max((last for _, last in self.linear.windows), default=1)

    def rest(self) -> Array:
        """The states at rest, for a set point that is 1 above the measurement."""
        matrix, count, _ = self.linear
        if not matrix[:count, count].any():
            return np.zeros(count)
        return np.linalg.solve(matrix[:count, :count], -matrix[:count, count]) + 0.0


def law_in(source: object, name: str = "the controller") -> Law:
    """Of a PID, a design, or the loop of a named structure, as it is to be sampled."""
    if isinstance(source, PID):
        return Feedback(source)
    loop = source.loop if isinstance(source, Designed) else source
    if not isinstance(loop, Loop):
        raise TypeError(
            f"{name} must be a ctrlrules.PID, a design, or a loop such as smith_loop gives, "
            f"not {type(source).__name__}"
        )
    law = law_of(loop)
    if law is None:
        raise ValueError(
            "only one loop of a named structure can be sampled: that of pid_loop, ipd_loop, "
            "dob_loop, imc_loop or smith_loop. Give a matrix the list of its PIDs; of a cascade or "
            "another diagram, take each PID alone"
        )
    if not isinstance(law, InternalModel) and not isinstance(law.controller, PID):
        raise TypeError("the loop's controller must be a ctrlrules.PID to be sampled")
    return _without_hold(law)


def _without_hold(law: Law) -> Law:
    """A sampled model has the real hold. With the allowance too, it would predict too late."""
    if isinstance(law, Feedback) or not (hold := law.hold or wiring_of(law.model).hold):
        return law
    allowance = Ratio(1.0, hold)
    law = law._replace(model=DelaySystem(exact(law.model) / allowance), hold=0.0)
    if isinstance(law, InternalModel):
        return law._replace(complementary=law.complementary / allowance)
    return law


def plain_pid(law: Law) -> PID | None:
    """The PID, if that is the whole controller."""
    is_plain = isinstance(law, Feedback) and law.compensator is None
    return _pid_of(law) if is_plain else None


def _pid_of(law: Law) -> PID:
    if isinstance(law, InternalModel):
        return PID(0)
    assert isinstance(law.controller, PID)  # `law_in` checked it
    return law.controller


def _rational(ratio: Ratio, name: str) -> Ratio:
    ratio = ratio.reduced()
    if ratio.has_delay or ratio.relative_degree < 0 or ratio.is_zero:
        raise Refusal(
            f"to be sampled, {name} must have a gain, no delay, and no more zeros than poles",
            code="cannot-sample",
        )
    if ratio.integrators or not is_stable_but_for_integrators(ratio):
        raise Refusal(f"to be sampled, {name} must be stable", code="cannot-sample")
    return ratio


def _equations_for(model: Ratio, step: float) -> Equations:
    terms, den = model.expanded() if not model.is_zero else ([], [])
    if len(den) != 1 or model.relative_degree < 0:
        raise Refusal(
            "to be sampled, the model must have a gain, no delay in its denominator, and no more "
            "zeros than poles; use reduce(model)",
            code="cannot-sample",
        )
    samples = (model.delay + terms[-1][0]) / step
    most = _MAX_DELAY_SAMPLES if model.integrators < 2 else _MAX_WEIGHTED_SAMPLES
    if samples > most:
        raise Refusal(
            f"the model's delay is {samples:.3g} samples, and the limit is {most}; "
            "sample less often",
            code="cannot-sample",
        )
    return Equations(step, math.ceil(samples) + 2 * abs(model.integrators) + 3)


def _bias_kept(pid: PID, model: Ratio, step: float) -> float:
    """It fades over the delay and the time in which the gain kp moves the integrating model."""
    if pid.ki or not pid.kp:
        return 1.0
    rate = abs(pid.kp * model.series(1)[0]) ** (1 / model.integrators)
    return math.exp(-step / (model.delay + 1 / rate))


def _in_series(law: Feedback, step: float) -> Sampled:
    """The compensator goes before the PID, whose anti-windup then sees the real output."""
    signals = Equations(step, 1)
    compensator = ONE if law.compensator is None else exact(law.compensator)
    compensator = _rational(compensator, "the compensator")
    target, measured = (signals.filtered(compensator, each) for each in (signals.r, signals.y))
    return Sampled(_pid_of(law), signals.compact([target, measured, 0 * target]))


def _observer(law: Observer, step: float) -> Sampled:
    """The model is fed u + d_hat. Inside the limits that is u_pd, which is 0 under any load."""
    pid, model = _pid_of(law), exact(law.model).reduced()
    signals, gain = _equations_for(model, step), exact(law.gain)
    d_hat = 0 * signals.y
    if not gain.is_zero:
        d_hat = signals.filtered(_rational(gain, "observer_gain"), signals.y - signals.model(model))
    has_integral = model.integrators > 0 and gain.has_static_gain
    kept = _bias_kept(pid, model, step) if has_integral else 1.0
    return Sampled(pid, signals.compact([signals.r, signals.y, -d_hat]), False, kept)


def _predictor(law: Predictor, step: float) -> Sampled:
    """An integrating model is run in differences, whose sum is the bounded correction."""
    pid, model = _pid_of(law), exact(law.model).reduced()
    if not is_stable_but_for_integrators(model):
        raise Refusal(
            "the predictor's model is unstable or undamped, so its state would diverge whatever "
            'the gains; use optimize(plant, "pid")',
            code="cannot-sample",
        )
    signals, smoothing = _equations_for(model, step), _rational(law.filter, "the filter")
    undelayed = model / Ratio(1.0, model.delay)
    if model.integrators <= 0:
        error = signals.filtered(smoothing, signals.y - signals.model(model))
        prediction = signals.model(undelayed) + error
        return Sampled(pid, signals.compact([signals.r, prediction, 0 * prediction]))
    correction = signals.model_differences(undelayed) - signals.filtered(
        smoothing, signals.model_differences(model)
    )
    try:
        for _ in range(model.integrators):
            correction = signals.summed(correction)
    except DriftError:
        raise Refusal(
            f"with {model.integrators} integrators in its model, this predictor drifts under a "
            "load; use imc_loop or a PID",
            code="cannot-sample",
        ) from None
    prediction = signals.filtered(smoothing, signals.y) + correction
    static = ((ONE - law.filter * Ratio(1.0, model.delay)) * undelayed).reduced().static_gain()
    kept = _bias_kept(pid, model, step) if abs(1 + pid.kp * static) < _UNIT_LOOP_GAIN else 1.0
    return Sampled(pid, signals.compact([signals.r, prediction, 0 * prediction]), True, kept)


def _internal_model(law: InternalModel, step: float) -> Sampled:
    model = exact(law.model)
    signals = _equations_for(model, step)
    if law.q.reduced().has_delay:
        raise Refusal(
            "to be sampled, IMC needs a model with one delay; use reduce(model)",
            code="cannot-sample",
        )
    offset, kept = imc_output(law, signals, step), math.exp(-step / (model.delay + law.lam))
    return Sampled(_pid_of(law), signals.compact([0 * offset, 0 * offset, offset]), True, kept)


def sampled_structure(law: Law, step: float) -> Sampled:
    """Of a law from `law_in`."""
    if isinstance(law, Observer):
        return _observer(law, step)
    if isinstance(law, Predictor):
        return _predictor(law, step)
    if isinstance(law, InternalModel):
        return _internal_model(law, step)
    return _in_series(law, step)
