"""What several targets refuse, and what they warn of."""

from ..._support import Finding, Refusal, advice, format_number
from ...loops import PID
from .._numbers import entered, tidy
from .._setup import Setup
from .._target import has_one_sign, sign_of

WINDS_UP = advice(
    "no limits are set, so the integral winds up while the actuator is at an end; "
    "give {output_span} or {limits}"
)
# A 32-bit sum drops a term below this share of it, at the worst.
_FLOAT_ROUNDING = 2.0**-24
# A lasting error counts from this share of the proportional band, or of the measurement's reach.
_NOTICEABLE = 0.005


def unsupported(reason: str) -> Refusal:
    """Return the error for a controller that the target has no settings for."""
    return Refusal(reason, code="unsupported-by-target")


def require_one_sign(pid: PID, target: str) -> None:
    if not has_one_sign(pid):
        raise unsupported(
            f"{target} cannot hold gains of opposite signs, such as a negative td (kp = "
            f"{pid.kp:.4g}, ki = {pid.ki:.4g}, kd = {pid.kd:.4g}); design a PI, or export to c or "
            "python"
        )


def require_ideal_form(pid: PID, target: str, instead: str) -> None:
    """Refuse a PID that is not one gain times positive terms. `instead` names what holds it."""
    require_one_sign(pid, target)
    if not pid.kp:
        raise unsupported(
            f"in {target} the gain multiplies every term, so it cannot hold a controller with no "
            f"proportional action; use {instead}"
        )


def require_heating(pid: PID, target: str) -> None:
    if sign_of(pid) < 0:
        raise unsupported(
            f"{target} only heats (its error is SP - PV), and these gains are negative, for a "
            "plant whose output falls as its input rises; check the model's sign, or use another "
            "target"
        )


def require_unscaled(setup: Setup, limits: object) -> None:
    """Reject limits that suggest a scaled output, where that must be the model's input."""
    ends = setup.output_span and setup.clamp
    if ends and limits not in (None, ends, tidy(ends)):
        raise ValueError(
            advice(
                "the output of {target} is taken as the model's input itself, but its limits "
                "{limits} are not {output_span}. If they are only a clamp, leave the span out; if "
                "the output is scaled on its way to the plant, put that factor in the model",
                target=setup.target,
                limits=limits,
            )
        )


def no_lower_limit(setup: Setup) -> list[Finding]:
    """Return the warning for a heater's firmware, whose output always goes down to zero."""
    if not (setup.limits and setup.scaled_limits(1)[0]):
        return []
    text = (
        f"{setup.target} has NO LOWER LIMIT but zero, so the plant's input will fall below "
        f"{entered(setup.limits[0])}; if it must not, export to c"
    )
    return [Finding(text, "no-lower-limit", "caution")]


def float_hazards(
    pid: PID, step: float | None, setup: Setup, where: str = ""
) -> tuple[Finding, ...]:
    """Return the warning for an integral that is a 32-bit sum, if its steps are too small."""
    if not (pid.ki and step):
        return ()
    per_output = _FLOAT_ROUNDING / abs(pid.ki * step)
    if per_output * max(abs(pid.kp), 1 / setup.plant_gain()) < _NOTICEABLE:
        return ()
    error = format_number(per_output * setup.output_width(), 2)
    text = (
        f"{where}the integral is a 32-bit sum, which drops steps as small as these: an error of up "
        f"to {error} may REMAIN. Sample less often, or export to c"
    )
    return (Finding(text, "offset", "caution"),)
