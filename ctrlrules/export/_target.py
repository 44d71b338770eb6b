"""What a target is, and the conversions that several share.

A target is two functions. `write` makes its settings from a PID, as nearly as it can hold them.
`read` says what any settings will do. An export reads back what it wrote, and judges that.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .._support import Finding, Refusal, advice, format_number
from ..loops import PID
from ._given import Given
from ._numbers import entered, tidy
from ._running import Running
from ._setup import COOLING, ERRORS, HEATING, Setup

Gains = tuple[float, float, float]  # of the parallel form
SETS_ACTION = "sets the action"
WINDS_UP = advice(
    "no limits are set, so the integral winds up while the actuator is at an end; "
    "give {output_span} or {limits}"
)
# A 32-bit sum drops a term below this share of it, at the worst.
_FLOAT_ROUNDING = 2.0**-24
# A lasting error counts from this share of the proportional band, or of the measurement's reach.
_NOTICEABLE = 0.005


@dataclass
class Sheet:
    """What `write` gives. `rows` has each setting's value, and its unit or meaning."""

    rows: dict[str, tuple[Any, str]]
    # The key of the setting that chooses the action, or else in words how it is chosen.
    action: str = ""
    keeps_error: bool = False  # whether the error is SP - PV in a cooling loop too
    step: float | None = None  # the sample time, if the target cannot keep the one asked for
    why_late: str = ""  # the cause of the delay that `read` gives
    other_weight: str = ""  # the setting that turns b = 1 into 0, or 0 into 1
    warnings: list[Finding] = field(default_factory=list)
    differences: list[str] = field(default_factory=list)
    instructions: list[str] = field(default_factory=list)
    unconfirmed: list[str] = field(default_factory=list)
    # Settings that the controller may lack: for each, what to call that, and its value then.
    may_lack: dict[str, tuple[str, float]] = field(default_factory=dict)

    def error(self, sign: int) -> str:
        """Return what the gains multiply, in a loop whose gains in the model have this sign."""
        return ERRORS[1 if self.keeps_error else sign]

    def action_text(self, sign: int) -> str:
        """Return the export's one statement of the action, in the target's own terms."""
        how = self.action
        if how in self.rows:
            how += f" = {entered(self.rows[how][0])}"
        name, side = (HEATING, "falls below") if sign > 0 else (COOLING, "rises above")
        effect = f"the error is {self.error(sign)}, and the output rises when PV {side} SP"
        return f"{how}, for {name}: {effect}" if how else f"{name}: {effect}"


class Target(NamedTuple):
    name: str
    title: str
    write: Callable[[PID, Setup], Sheet]
    read: Callable[[Given, Setup], Running]
    sets_filter: bool = False  # whether the derivative's filter is a setting
    signed: bool = False  # whether it takes gains of opposite signs
    options: tuple[str, ...] = ()
    needs_doubles: bool = False  # whether it refuses 4 for 4.0
    adds_lag: bool = False  # whether it has a hold or a filter that no setting removes
    text_setting: str | None = None  # the setting that a line of text, given alone, stands for
    usual_period: float | None = None  # in seconds; a better guess than the spacing of a log


def sign_of(pid: PID) -> int:
    """+1 for a heating loop. The term that acts at the lowest frequency decides."""
    return 1 if (pid.ki or pid.kp or pid.kd) > 0 else -1


def signed_gains(pid: PID) -> str:
    """Return the `Sheet.action` of a target whose gains carry the sign."""
    return "positive gains" if sign_of(pid) > 0 else "negative gains"


def has_one_sign(pid: PID) -> bool:
    return all(gain * sign_of(pid) >= 0 for gain in (pid.kp, pid.ki, pid.kd))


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


def require_proportional(pid: PID, target: str, instead: str) -> None:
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
    """For a target whose output is the model's input. Other limits suggest that it is not."""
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


def float_hazards(
    pid: PID, step: float | None, setup: Setup, where: str = ""
) -> tuple[Finding, ...]:
    """The warning for a target whose integral is a 32-bit sum, if its steps are too small."""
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


def in_seconds(pid: PID, setup: Setup, factor: float) -> Gains:
    """kp, ki and kd, times `factor`, with time in seconds."""
    return factor * pid.kp, factor * setup.seconds(pid.ki, -1), factor * setup.seconds(pid.kd)


def in_model_units(gains: Gains, setup: Setup, factor: float) -> Gains:
    """The reverse of `in_seconds`."""
    kp, ki, kd = (gain / factor + 0.0 for gain in gains)
    return kp, setup.model_time(ki, -1), setup.model_time(kd)


def gain_units(output: str, pv: str = "PV unit", time: str = "s") -> tuple[str, str, str]:
    return f"{output} per {pv}", f"{output} per ({pv} x {time})", f"{output} x {time} per {pv}"


def gain_rows(
    keys: tuple[str, str, str], gains: Gains, units: tuple[str, str, str]
) -> dict[str, tuple[Any, str]]:
    return dict(zip(keys, zip(gains, units, strict=True), strict=True))


def read_gains(
    given: Given, keys: tuple[str, str, str], units: tuple[str, str, str], signed: bool = False
) -> Gains:
    kp, ki, kd = (given.number(*each, signed=signed) for each in zip(keys, units, strict=True))
    return kp, ki, kd


def proportional_on_pv(pid: PID) -> bool:
    """Whether b = 0 is nearer than b = 1. With no integral, it would ignore the set point."""
    return bool(pid.kp) and (pid.b == 0 or (pid.b < 0.5 and bool(pid.ki)))


def derivative_on_pv(pid: PID) -> bool:
    """Whether c = 0 is nearer than c = 1. With no derivative, it is the safer one to leave set."""
    return pid.c <= 0.5 or not pid.kd


def acts_on(term: str, on_pv: bool) -> str:
    return f"{term} acts on {'PV alone' if on_pv else 'the error'}"


def without_output_filter(pid: PID) -> PID:
    """The same controller, whose one filter is moved from the output to the derivative.

    (p + ki/s + d s)/(T s + 1) = P + ki/s + (d - P T) s/(T s + 1), with P = p - ki T. That holds on
    the path from y, and on the path from r with p = b kp and d = c kd.
    """
    lag = pid.output_filter
    kp, weighted = pid.kp - pid.ki * lag, pid.b * pid.kp - pid.ki * lag
    kd = pid.kd - kp * lag
    b = weighted / kp if kp else pid.b
    c = (pid.c * pid.kd - weighted * lag) / kd if kd else pid.c
    return PID.from_parallel(kp, pid.ki, kd, lag, b, c)
