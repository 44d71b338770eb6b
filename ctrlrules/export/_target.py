"""What a target is.

A target is two functions. `write` makes a `Sheet` of settings from a PID, as nearly as it can hold
it. `read` says what any `Given` settings will do. An export reads back what it wrote, and judges
that.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._support import Finding, advice, check
from ..loops import PID
from ._numbers import entered
from ._running import Running
from ._setup import COOLING, ERRORS, HEATING, SAME, Setup, Span, span

SETS_ACTION = "sets the action"
_T = TypeVar("_T")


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


def _normalized(key: str) -> str:
    """Return a key in lower case, with no leading path as in ".KP" or "Retain.CtrlParams.Gain"."""
    return key.rpartition(".")[2].strip().lower()


class Given:
    """The settings that are now in a controller, read key by key.

    A missing key is asked for with the rest of `Setup`'s questions. No default is taken.
    """

    def __init__(self, settings: Mapping[str, Any] | str, setup: Setup) -> None:
        if not isinstance(settings, Mapping) or not all(isinstance(key, str) for key in settings):
            raise TypeError("settings must be a mapping from each setting's name to its value")
        self._names = {_normalized(key): key for key in settings}
        if len(self._names) < len(settings):
            raise ValueError("a setting is given twice, in two spellings; keep one")
        self._settings, self._setup = settings, setup
        self._known: dict[str, str] = {}

    def has(self, key: str) -> bool:
        self.allow(key)
        return self.value(key) is not None

    def value(self, key: str) -> Any:
        return self._settings.get(self._names.get(_normalized(key), ""))

    def allow(self, *keys: str) -> None:
        """Accept keys that the target has, whether or not they change the PID."""
        self._known |= {_normalized(key): key for key in keys}

    def _is_there(self, key: str, meaning: str, needed: object) -> bool:
        if not self.has(key) and needed:
            self._setup.missing[f"setting {key}"] = f"the setting {key} ({meaning})"
        return self.has(key)

    def number(self, key: str, meaning: str, needed: object = True, **kind: bool) -> float:
        """Return a setting that is asked for if it is `needed`, and else is zero if missing."""
        self._is_there(key, meaning, needed)
        return self.optional(key, 1.0 if needed else 0.0, **kind)

    def optional(
        self, key: str, default: float, signed: bool = False, allow_inf: bool = False
    ) -> float:
        """Return a setting that may be missing. It may be negative only if it is `signed`."""
        if not self.has(key):
            return default
        number = check.real(self.value(key), key, allow_inf=allow_inf)
        if number < 0 and not signed:
            raise ValueError(
                f"{self._setup.target} takes no negative {key}, but it is {number:g}; "
                "check the value, and state a cooling loop by its action"
            )
        return number

    def choice(self, key: str, known: Mapping[str, _T], meaning: str, needed: object = True) -> _T:
        """Return what a setting's word stands for. The first `known` stands in for none."""
        if not self._is_there(key, meaning, needed):
            return next(iter(known.values()))
        found = {name.lower(): each for name, each in known.items()}
        if str(self.value(key)).lower() not in found:
            raise ValueError(f"{key} must be {' or '.join(known)}, not {self.value(key)!r}")
        return found[str(self.value(key)).lower()]

    def switch(self, key: str, meaning: str, needed: object = True) -> bool:
        if not self._is_there(key, meaning, needed):
            return False
        value = self.value(key)
        if not (np.isscalar(value) and value in (0, 1)):
            raise ValueError(f"{key} must be 0 or 1, or false or true, not {value!r}")
        return bool(value)

    def pair(self, key: str, meaning: str) -> Span:
        found = span(self.value(key), key) if self._is_there(key, meaning, True) else None
        return found or (0.0, 1.0)

    def period(self, key: str, in_seconds: float | None = 1.0) -> float | None:
        """Return the sample time in the model's unit, from this setting or else from the user.

        `in_seconds` is the setting's unit; None if that is the model's.
        """
        stated, own = self._setup.sample_time, self.optional(key, 0.0)
        if in_seconds is not None:
            own = self._setup.model_time(own * in_seconds)
        if own and stated and not math.isclose(own, stated, rel_tol=SAME):
            raise ValueError(
                advice(
                    "{key} makes the sample time {own:g} in the model's unit, but {sample_time} is "
                    "{stated:g}. If the controller really runs at another period than it is told, "
                    "mend that first; else leave one of them out",
                    key=key,
                    own=own,
                    stated=stated,
                )
            )
        return own or stated

    def unknown(self) -> str:
        """Return the message for keys that nothing asked for; empty if there are none."""
        extra = [repr(key) for name, key in self._names.items() if name not in self._known]
        if not extra:
            return ""
        known = ", ".join(self._known.values())
        return f"{self._setup.target} has no setting {' or '.join(extra)}; it has {known}"


class Target(NamedTuple):
    """A controller that holds a PID: how to write its settings, and how to read them."""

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
