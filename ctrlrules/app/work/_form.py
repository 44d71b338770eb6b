"""`Form`: all that the user has entered, at one moment, and the error about one field."""

import io
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from ..._support import message_of, spelled
from ...logs import QuestionError
from ...tuning import Design, InfeasibleError
from ._fields import FIELDS, SWEEP_COLUMNS

# The arguments of the library that stand for other fields than that of their own name.
_FIELDS_OF = {
    "limits": ("low", "high"),
    "window": ("window_start", "window_end"),
    "pv_span": ("pv_low", "pv_high"),
    "output_span": ("output_low", "output_high"),
    "form": ("controller_form",),
    "controller": ("structure",),
    "rules(plant)": ("method",),
    "data.dt": ("present_sample_time",),
    **{name: (f"{name}_column",) for name in SWEEP_COLUMNS},
}
# At the least Ms that a plant allows, the integral action vanishes. This much more leaves some.
_ABOVE_LEAST_MS = 1.1
_ANSWERS = {"True": "yes", "False": "no"}
FIELD_OF_LOG_ARGUMENT = {"sample_time": "row_spacing", "time_unit": "log_time_unit"}


def _fields_of(argument: str, about_a_log: bool) -> tuple[str, ...]:
    name = FIELD_OF_LOG_ARGUMENT.get(argument, argument) if about_a_log else argument
    return tuple(field for field in _FIELDS_OF.get(name, (name,)) if field in FIELDS)


def in_page_words(text: str, about_a_log: bool = False, asks: list[str] | None = None) -> str:
    """Return a message with each argument spelled as its fields, which are added to `asks`."""

    def spell(argument: str) -> str:
        name, equals, value = argument.partition("=")
        fields = _fields_of(name.strip(), about_a_log)
        if asks is not None:
            asks.extend(fields)
        answer = f" = {_ANSWERS.get(value, value)}".rstrip() if equals else ""
        return " and ".join(f"“{FIELDS[field].label}”{answer}" for field in fields) or argument

    return spelled(text, spell)


class FieldError(ValueError):
    """Bad input, with the field that it is about.

    `asks` has the fields that its remedy names, and `guess` a likely text for some. A message that
    `is_whole` is the library's, and needs no label before it.
    """

    def __init__(self, field: str, message: str, is_whole: bool = False) -> None:
        self.field, self.is_whole = field, is_whole
        self.asks: list[str] = []
        self.guess: dict[str, str] = {}
        super().__init__(in_page_words(message, field == "log", self.asks))


@contextmanager
def about(field: str) -> Iterator[None]:
    """Turn the library's errors within the block into a `FieldError` about this field."""
    try:
        yield
    except FieldError:
        raise
    except QuestionError as error:
        asking = FieldError(field, error.question, is_whole=True)
        asking.guess = {
            each: _ANSWERS[str(value)] if isinstance(value, bool) else str(value)
            for name, value in error.guess.items()
            if isinstance(value, str | int | float)
            for each in _fields_of(name, True)
        }
        raise asking from None
    except (ValueError, TypeError) as error:
        refusal = FieldError(field, message_of(error), is_whole=True)
        if isinstance(error, InfeasibleError) and math.isfinite(error.closest_ms):
            refusal.guess["ms"] = f"{math.ceil(10 * _ABOVE_LEAST_MS * error.closest_ms) / 10:g}"
        raise refusal from None


@dataclass(frozen=True, eq=False)
class LogFile:
    """A log's bytes. Its name is only ever shown, and never opened."""

    name: str
    content: bytes

    def opened(self) -> io.BytesIO:
        file = io.BytesIO(self.content)
        file.name = self.name
        return file


def number_in(field: str, text: str, allow_inf: bool = False) -> float:
    try:
        value = float(text.replace("−", "-"))
    except ValueError:
        value = math.nan
    if math.isnan(value) or (math.isinf(value) and not allow_inf):
        remedy = "write the decimal mark as a point" if "," in text else "write one such as 2.5"
        raise FieldError(field, f"{text.strip()!r} is not a number; {remedy}")
    return value


@dataclass(frozen=True)
class Form:
    """The text of each field, as it is written. With a `log`, the typed plant does not count."""

    texts: Mapping[str, str]
    log: LogFile | None = None
    reference: Design | None = None

    def text(self, field: str) -> str:
        return self.texts.get(field, "").strip()

    def number(self, field: str, allow_inf: bool = False) -> float | None:
        """Return a field's number, or None if it is empty."""
        return number_in(field, self.text(field), allow_inf) if self.text(field) else None

    def number_or(self, field: str, default: float, allow_inf: bool = False) -> float:
        value = self.number(field, allow_inf)
        return default if value is None else value

    def size(self, field: str, allow_zero: bool = False) -> float | None:
        """Return a field's positive number, or None if it is empty."""
        value = self.number(field)
        if value is not None and (value < 0 or (value == 0 and not allow_zero)):
            least = "0 or more" if allow_zero else "more than 0"
            raise FieldError(field, f"it must be {least}, or left empty")
        return value

    def ends(self, argument: str) -> tuple[float | None, float | None] | None:
        """Return the two fields of a pair such as "limits"; None if both are empty."""
        first, second = _FIELDS_OF[argument]
        low, high = self.number(first), self.number(second)
        if low is not None and high is not None and low >= high:
            raise FieldError(second, f"it must be above “{FIELDS[first].label}”, which is {low:g}")
        return None if low is None and high is None else (low, high)

    def span(self, argument: str) -> tuple[float, float] | None:
        """Return `ends`, for a pair of which one end alone will not do."""
        ends = self.ends(argument)
        if ends is None:
            return None
        if ends[0] is None or ends[1] is None:
            raise FieldError(_FIELDS_OF[argument][ends.index(None)], "give both ends of the span")
        return ends[0], ends[1]
