"""`Request`: what the user said about a log, checked once."""

import datetime
import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from .._support import check
from ..loops import PID
from ._notes import invalid
from .time._units import SECONDS_IN, unit_of


class Keys(list[object]):
    """The names or numbers of several columns that have one role."""


class Step(NamedTuple):
    time: float | str  # a number, or a stamp
    size: float


def split_step(text: str) -> tuple[str, str] | None:
    """The time and the size in "100,2.5"; None if it is unclear where the size begins.

    A stamp may hold commas, as in "Jan 31, 2024 10:57:00". A bare number may not.
    """
    time, _, size = (part.strip() for part in text.rpartition(","))
    is_unclear = re.fullmatch(r"[-+\d. ]*,[-+\d., ]*|.*:\d\d,[-+]?\d+", time)
    return (time, size) if time and not is_unclear else None


def _moment(time: object) -> float | str:
    if isinstance(time, datetime.timedelta):
        return time.total_seconds()
    if isinstance(time, np.timedelta64):
        return float(time / np.timedelta64(1, "s"))
    if isinstance(time, datetime.datetime | datetime.time | np.datetime64):
        return str(time)
    if isinstance(time, str):
        try:
            time = float(time)
        except ValueError:
            return str(time).strip()
    return check.real(time, "a step's time")


def _steps(steps: Any) -> tuple[Step, ...]:
    def is_pair(item: Any) -> bool:
        is_row = isinstance(item, tuple | list | np.ndarray) and np.iterable(item)
        return is_row and len(item) == 2 and isinstance(item[1], numbers.Real)

    if is_pair(steps):
        steps = [steps]
    steps = steps.items() if isinstance(steps, Mapping) else steps
    steps = list(steps) if np.iterable(steps) else []
    if not (steps and all(map(is_pair, steps))):
        raise TypeError("steps must be a list of pairs (time, size), such as [(100, 5), (400, -5)]")
    found = tuple(Step(_moment(time), check.real(size, "a step's size")) for time, size in steps)
    if not all(step.size for step in found):
        raise ValueError("a step's size is zero; give the change of the input, not its new level")
    return found


@dataclass(frozen=True)
class Request:
    """The arguments of `read_log`. None means that the user did not give one."""

    time: object = None
    input: object = None
    output: object = None
    set_point: object = None
    sample_time: float | None = None
    time_unit: str | None = None
    time_format: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    steps: tuple[Step, ...] | None = None
    pid: PID | None = None
    fitting: Mapping[str, object] | None = None  # what else was given, if the call was to `fit`

    @staticmethod
    def checked(**given: Any) -> "Request":
        given = {name: value for name, value in given.items() if value is not None}
        if "sample_time" in given:
            given["sample_time"] = check.positive(given["sample_time"], "sample_time")
        if {"time", "sample_time"} <= given.keys():
            raise invalid("{time} and {sample_time} both set the time; give only one")
        if len({"input", "steps", "pid"} & given.keys()) > 1:
            raise invalid("{input}, {steps} and {pid} each set the input; give only one")
        if "time_unit" in given:
            unit = unit_of(str(given["time_unit"])) or given["time_unit"]
            given["time_unit"] = check.choice(unit, "time_unit", SECONDS_IN)
        if "%" not in str(given.get("time_format", "%")):
            raise invalid("{time_format} takes the codes of strptime, such as %d.%m.%Y %H:%M:%S")
        if "decimal" in given:
            check.choice(given["decimal"], "decimal mark", (".", ","))
        if "steps" in given:
            given["steps"] = _steps(given["steps"])
        if "pid" in given and not isinstance(given["pid"], PID):
            kind = type(given["pid"]).__name__
            raise TypeError(f"pid must be a ctrlrules.PID, such as cr.PID(2, ti=30), not {kind}")
        return Request(**given)

    @property
    def given(self) -> dict[str, object]:
        """The arguments of `read_log`, as the user could write them again."""
        found = {field.name: getattr(self, field.name) for field in fields(self)}
        del found["fitting"]
        found["steps"] = self.steps and [tuple(step) for step in self.steps]
        return {name: value for name, value in found.items() if value is not None}

    @property
    def named(self) -> list[tuple[str, str, object]]:
        """Each signal that the user named: its place, its role and its key.

        The place is the role, with a number from 0 if the role was given a list.
        """
        found: list[tuple[str, str, object]] = []
        for role in ("input", "output", "set_point"):
            key = getattr(self, role)
            if isinstance(key, Keys):
                found += [(f"{role} {number}", role, each) for number, each in enumerate(key)]
            elif key is not None:
                found.append((role, role, key))
        return found

    @property
    def signals_needed(self) -> int:
        """How many columns the reader has to find."""
        driver = self.set_point if self.pid is not None else self.steps or self.input
        return (driver is None) + (self.output is None)
