"""What a target is.

A target is two functions. `write` makes its settings from a PID, as nearly as it can hold them.
`read` says what any settings will do. An export reads back what it wrote, and judges that.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .._support import Finding
from ..loops import PID
from ._given import Given
from ._numbers import entered
from ._running import Running
from ._setup import COOLING, ERRORS, HEATING, Setup

SETS_ACTION = "sets the action"


@dataclass
class Sheet:
    """A target's settings for one PID, with the remarks on them.

    `rows` has each setting's value, and its unit or meaning.
    """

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
    """Return +1 for a heating loop, else -1. The term of the lowest frequency decides."""
    return 1 if (pid.ki or pid.kp or pid.kd) > 0 else -1


def has_one_sign(pid: PID) -> bool:
    return all(gain * sign_of(pid) >= 0 for gain in (pid.kp, pid.ki, pid.kd))


def without_output_filter(pid: PID) -> PID:
    """Return the same controller, with its one filter moved from the output to the derivative.

    (p + ki/s + d s)/(T s + 1) = P + ki/s + (d - P T) s/(T s + 1), with P = p - ki T. That holds on
    the path from y, and on the path from r with p = b kp and d = c kd.
    """
    lag = pid.output_filter
    kp, weighted = pid.kp - pid.ki * lag, pid.b * pid.kp - pid.ki * lag
    kd = pid.kd - kp * lag
    b = weighted / kp if kp else pid.b
    c = (pid.c * pid.kd - weighted * lag) / kd if kd else pid.c
    return PID.from_parallel(kp, pid.ki, kd, lag, b, c)
