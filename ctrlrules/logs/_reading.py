"""`Reading`: what the user said about a log, and the notes, questions and errors that go back."""

import datetime
import numbers
import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._support import Refusal, advice, check
from ..loops import PID
from .time._units import SECONDS_IN, unit_of


class Doubt(str):
    """A note about something that was guessed or repaired, which a fit repeats as a warning."""


class LayoutError(Refusal):
    """The table does not show which of its cells go together."""

    code = "ambiguous-layout"


def invalid(template: str, /, **values: object) -> ValueError:
    """The error for a log or an argument that cannot be used, with its message as in `advice`."""
    return ValueError(advice(template, **values))


class Keys(list[object]):
    """The names or numbers of several columns that have one role."""


Step = tuple[float | str, float]  # its time, as a number or a stamp, and its size


class Blank(NamedTuple):
    """An answer that cannot be guessed, with the words that stand in for it."""

    flag: str  # on the command line
    python: str

    def __repr__(self) -> str:
        return self.python


SOME_STEPS = Blank("TIME,SIZE", "[(TIME, SIZE)]")
SOME_PID = Blank("KC,TI,TD", "cr.PID(KC, TI, TD)")
SOME_LEVEL, SOME_FORMAT, SOME_SPACING = (Blank(w, w) for w in ("LEVEL", "FORMAT", "SPACING"))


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


def _steps(steps: Any) -> list[Step]:
    def is_pair(item: Any) -> bool:
        is_row = isinstance(item, tuple | list | np.ndarray) and np.iterable(item)
        return is_row and len(item) == 2 and isinstance(item[1], numbers.Real)

    if is_pair(steps):
        steps = [steps]
    steps = steps.items() if isinstance(steps, Mapping) else steps
    steps = list(steps) if np.iterable(steps) else []
    if not (steps and all(map(is_pair, steps))):
        raise TypeError("steps must be a list of pairs (time, size), such as [(100, 5), (400, -5)]")
    found = [(_moment(time), check.real(size, "a step's size")) for time, size in steps]
    if not all(size for _, size in found):
        raise ValueError("a step's size is zero; give the change of the input, not its new level")
    return found


@dataclass
class Reading:
    """One reading of a log: the arguments of `read_log`, and what the stages have to say.

    None means that the user did not give an argument. A stage that is in doubt asks a question and
    goes on with its guess, so that one error can ask for everything.
    """

    function: ClassVar[str] = "read_log"
    most_rows: ClassVar[int | None] = None  # a limit below that of any table

    time: object = None
    input: object = None
    output: object = None
    set_point: object = None
    sample_time: float | None = None
    time_unit: str | None = None
    time_format: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    steps: list[Step] | None = None
    pid: PID | None = None
    _: KW_ONLY
    fitting: Mapping[str, object] | None = None  # what else was given, if the call was to `fit`
    notes: list[str] = field(default_factory=list)
    questions: list[str] = field(default_factory=list)
    guess: dict[str, object] = field(default_factory=dict)  # arguments that would answer them

    def __post_init__(self) -> None:
        if self.sample_time is not None:
            self.sample_time = check.positive(self.sample_time, "sample_time")
        if {"time", "sample_time"} <= self.given.keys():
            raise invalid("{time} and {sample_time} both set the time; give only one")
        if len({"input", "steps", "pid"} & self.given.keys()) > 1:
            raise invalid("{input}, {steps} and {pid} each set the input; give only one")
        if self.time_unit is not None:
            unit = unit_of(str(self.time_unit)) or self.time_unit
            self.time_unit = check.choice(unit, "time_unit", SECONDS_IN)
        if self.time_format is not None and "%" not in str(self.time_format):
            raise invalid("{time_format} takes the codes of strptime, such as %d.%m.%Y %H:%M:%S")
        if self.decimal is not None:
            check.choice(self.decimal, "decimal mark", (".", ","))
        if self.steps is not None:
            self.steps = _steps(self.steps)
        if self.pid is not None and not isinstance(self.pid, PID):
            kind = type(self.pid).__name__
            raise TypeError(f"pid must be a ctrlrules.PID, such as cr.PID(2, ti=30), not {kind}")

    def ask(self, template: str, guess: Mapping[str, object], /, **values: object) -> None:
        """Add a question, worded as in `advice`, with the best guess at the answer."""
        if (question := advice(template, **values)) not in self.questions:
            self.questions.append(question)
        self.guess |= guess

    @property
    def given(self) -> dict[str, object]:
        """The arguments of `read_log`, as the user could write them again."""
        found = {each.name: getattr(self, each.name) for each in fields(self) if not each.kw_only}
        return {name: value for name, value in found.items() if value is not None}

    @property
    def step_times(self) -> list[float | str]:
        return [time for time, _ in self.steps or ()]

    @property
    def named(self) -> dict[str, list[object]]:
        """For each role of a signal that the user filled, the names or numbers of its columns."""
        found = {"input": self.input, "output": self.output, "set_point": self.set_point}
        found = {role: key for role, key in found.items() if key is not None}
        return {role: key if isinstance(key, Keys) else [key] for role, key in found.items()}

    @property
    def signals_needed(self) -> int:
        """How many columns the reader has to find."""
        driver = self.set_point if self.pid is not None else self.steps or self.input
        return (driver is None) + (self.output is None)
