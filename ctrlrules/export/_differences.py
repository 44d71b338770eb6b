"""What will really run, beside the design: what each lost feature does, and what is to blame."""

import math
from collections.abc import Callable

from .._support import NO_ANSWER, Finding, format_number
from ..analysis import is_stable
from ..loops import PID, adjusted
from ..sampled import SampledMargins, sampled_ms, simulate_sampled
from ..simulation import step_info
from ..structures import pid_loop
from ..systems import DelaySystem, with_added_delay
from ..tuning import FRAGILE_MS, MeasuredPlant
from ._running import Running
from ._setup import SAME, Setup

# Noise that grows by more than this factor earns a warning.
_MUCH_NOISIER = 2.0
# A sampled step is followed for this many settling times. If that takes so many samples, the
# continuous overshoot is within a point of it.
_SETTLING_TIMES, _MANY_SAMPLES = 2, 2000

MarginFunction = Callable[[DelaySystem | MeasuredPlant], SampledMargins]


def same(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=SAME)


def margins_on(
    plant: DelaySystem | MeasuredPlant | None, of: MarginFunction
) -> SampledMargins | None:
    """Return the margins, if there are any. If not, the assessment says why."""
    try:
        return None if plant is None else of(plant)
    except NO_ANSWER:
        return None


def figures(found: SampledMargins) -> str:
    if not found.stable:
        return "UNSTABLE"
    return (
        f"Ms {found.ms:.2f}, gain margin {format_number(found.gain_margin, 3)}, "
        f"phase margin {found.phase_margin:.0f} deg"
    )


def remedy_for(
    is_fitted: bool,
    found: SampledMargins | None,
    designed: SampledMargins | None,
    for_delay: str = "",
) -> str:
    """Return the remedy for poor margins, by their cause: test, target, sample time or design.

    `for_delay` is the remedy for a target with a delay that the design did not allow for.
    """
    if found and designed and designed.stable and designed.ms <= FRAGILE_MS:
        if found.stable and found.ms <= designed.ms * (1 + SAME):
            first = "run a longer test" if is_fitted else "sample faster"
            return f"{first}, or design for a lower Ms"
        return for_delay or (
            "the target cannot hold the design: design a PI, or export to c or python"
        )
    before = designed and designed.continuous
    if before and before.stable and before.ms <= FRAGILE_MS:
        return "sample faster, or design for this sample time"
    return "design again, with a lower Ms"


def overshoot(plant: DelaySystem | None, pid: PID, running: Running) -> str:
    """Return the set-point overshoot in words, at the timing of `running`; empty if it has none.

    The continuous loop with half a sample of delay gives it, unless the samples are few.
    """
    if plant is None:
        return ""
    step = running.step
    assert step is not None
    try:
        plant = with_added_delay(plant, running.delay)
        loop = pid_loop(with_added_delay(plant, step / 2), pid)
        if not is_stable(loop):
            return ""
        shape = step_info(loop["y", "r"])
        found, samples = shape.overshoot, _SETTLING_TIMES * (shape.settling_time / step + 1)
        if samples < _MANY_SAMPLES and shape.final:
            pid = running.by_backward_differences(pid)
            if math.isinf(sampled_ms(plant, pid, step)):
                return ""
            y = simulate_sampled(plant, pid, samples * step, step).y
            found = 100 * max((y / shape.final).max() - 1, 0.0)
    except NO_ANSWER:
        return ""
    return f"{found:.0f} %" if math.isfinite(found) else ""


def lost_filter(
    design: Running, written: PID, running: Running, setup: Setup
) -> tuple[list[str], list[Finding]]:
    """Return how the filter differs from the design's, and a warning if the noise grows much.

    `written` is the PID from which the target's settings were made.
    """
    pid, lost = running.pid, []
    if design.pid.output_filter and written.kd == design.pid.kd:  # else it was moved
        lost.append(f"the output's filter of {setup.with_unit(design.pid.output_filter)} is lost")
    wanted = setup.with_unit(written.filter_time)
    if running.averaged > 1:
        lost.append(
            f"a moving average of {running.averaged} samples stands in for the derivative filter "
            f"of {wanted}"
        )
    elif pid.kd and not same(pid.filter_time, written.filter_time):
        runs = setup.with_unit(pid.filter_time)
        if not written.filter_time:
            lost.append(f"the derivative gets a filter of {runs}")
        else:
            fate = f"becomes {runs}" if pid.filter_time else "is lost"
            lost.append(f"the derivative filter of {wanted} {fate}")
    if not lost:
        return [], []
    before, after = design.noise_gain(), running.noise_gain()
    text = " and ".join(lost)
    if not before:
        return [text], []
    text += (
        f": the noise gain goes from {format_number(before, 3)} to {format_number(after, 3)} "
        "(the output's standard deviation over the sensor's, in the model's units)"
    )
    if after <= _MUCH_NOISIER * before:
        return [text], []
    noisy = (
        f"NOISY: without the design's filter, the sensor's noise moves the output "
        f"{format_number(after / before, 2)} times as much; design a PI, sample less often, "
        "or export to c or python"
    )
    return [text], [Finding(noisy, "noisy")]


def added_delay(running: Running, cause: str, remedy: str, setup: Setup) -> str:
    """Describe a target's delay and its effect. `remedy` is empty if the design allows for it."""
    text = f"{cause}. The margins allow for that, which is a delay of about "
    text += setup.with_unit(running.delay)
    if found := overshoot(setup.plant, running.pid, running):
        text += (
            f". The set-point overshoot is then about {found}: up to a dozen points more for a "
            "small step, and much less for a large one"
        )
    return f"{text}. The design {f'does not allow for it; {remedy}' if remedy else 'allows for it'}"


def lost_weights(
    design: PID, written: PID, running: Running, other_weight: str, setup: Setup
) -> list[str]:
    """Return how the set-point weights differ from the design's, and the effect on overshoot."""
    pid, plant, lost = running.pid, setup.plant, []
    loses_b = bool(pid.kp) and not same(pid.b, written.b)
    if loses_b:
        lost.append(f"the set-point weight b = {written.b:.3g} becomes {pid.b:.3g}")
    if pid.kd and not same(pid.c, written.c):
        effect = {
            0: ", so D acts on PV alone",
            1: ", so a set-point step kicks the output through D",
        }
        lost.append(
            f"the weight c = {written.c:.3g} becomes {pid.c:.3g}{effect.get(int(pid.c), '')}"
        )
    if not lost:
        return []
    text = ", and ".join(lost) + ". That leaves the margins alone"
    before, after = overshoot(plant, design, running), overshoot(plant, pid, running)
    is_unchanged = bool(before) and before == after
    if is_unchanged:
        text += f"; the set-point overshoot stays about {after}"
    elif before and after:
        text += f"; the set-point overshoot goes from about {before} to {after}"
        may_switch = loses_b and other_weight and pid.ki
        if may_switch and (other := overshoot(plant, adjusted(pid, b=1 - pid.b), running)):
            text += f" (with {other_weight}: {other}, and {'slower' if pid.b else 'faster'})"
    else:
        text += ", but changes the set-point overshoot, which was not checked"
    if before and after and setup.clamp:
        text += ", for a step that keeps the output within its limits"
        # A derivative with no filter kicks for one sample, and the limits cut most of that off.
        kicks = pid.kd and pid.c and not pid.filter_time
        if kicks and (unkicked := overshoot(plant, adjusted(pid, c=0), running)):
            text += f" (about {unkicked} if they cut off only the kick)"
    if loses_b and not pid.ki:
        text += ". With no integral, it also changes where the measurement settles"
    elif loses_b and pid.b > written.b and not is_unchanged:
        text += ". Ramp the set point to lessen the overshoot"
    return [text]
