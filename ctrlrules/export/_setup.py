"""What the user says of the real loop, and the one error that asks for what was left out.

A conversion asks for a span or a unit where it uses one. If that is missing, it goes on with a
stand-in, whose result is thrown away. So nothing is asked for that the conversion does not need.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from .._support import Refusal, advice, argument, check
from ..loops import SECONDS_IN
from ..systems import DelaySystem, exact
from ._numbers import in_words

Span = tuple[float, float]
HEATING, COOLING = "heating", "cooling"
ERRORS = {1: "SP - PV", -1: "PV - SP"}
# Two statements of one number agree if they differ by no more than its printed rounding.
SAME = 1e-5
_MEANINGS = {
    "sample_time": "how often the controller runs, in the model's time unit",
    "time_unit": "the model's: ms, s, min or h",
    "pv_span": "the measurement at the low and the high end of the controller's scale",
    "output_span": "the plant's input, in the model's units, at 0 and at 100 % of the output",
    "action": "heating if more output raises the measurement, else cooling",
}
_IF_REVERSED = {
    "pv_span": "if the scale runs backwards, model the measurement as the controller sees it",
    "output_span": "if the actuator runs backwards, model the plant from the controller's output",
}


def span(value: object, name: str) -> Span | None:
    """Return a checked pair (low, high). A reversed one, which would reverse the action, fails."""
    if value is None:
        return None
    is_sequence = isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim)
    ends = list(value) if is_sequence else []  # type: ignore[call-overload]
    if len(ends) != 2:
        raise TypeError(f"{name} must be a pair (low, high), such as (0, 100), not {value!r}")
    low, high = (check.real(end, f"each end of {name}") for end in ends)
    if low >= high:
        raise ValueError(
            advice(
                "{name} must go from low to high, not from {low:g} to {high:g}{remedy}",
                name=argument(name) if name in _MEANINGS else name,
                low=low,
                high=high,
                remedy=f"; {_IF_REVERSED[name]}" if low > high and name in _IF_REVERSED else "",
            )
        )
    return low, high


def checked_limits(limits: object, span: Span | None) -> Span | None:
    """Return the output's limits. An open end is that of the span, or infinite without one."""
    if limits is None:
        return None
    low, high = check.limits(limits)
    if span is None:
        return None if math.isinf(low) and math.isinf(high) else (low, high)
    ends = span[0] if math.isinf(low) else low, span[1] if math.isinf(high) else high
    if not span[0] <= ends[0] < ends[1] <= span[1]:
        raise ValueError(
            advice(
                "{limits} ({given}) must lie within {output_span} ({span}), which is all that the "
                "output can reach; give both in the units of the model's input",
                given=in_words((low, high)),
                span=in_words(span),
            )
        )
    return ends


def sign_of_action(word: object) -> int:
    """Return +1 for "heating" or "SP - PV", and -1 for "cooling" or "PV - SP"."""
    signs = {HEATING: 1, "sp-pv": 1, COOLING: -1, "pv-sp": -1}
    sign = signs.get(re.sub(r"\s", "", str(word).lower().replace("−", "-")))
    if sign is None:
        raise ValueError(
            f"the action must be heating (SP - PV) or cooling (PV - SP), not {word!r}; "
            '"direct" and "reverse" are not taken, since vendors use them in opposite senses'
        )
    return sign


def joined(parts: Sequence[str], separator: str) -> str:
    """Return `separator.join(parts)`, with the names of arguments still marked."""
    text = parts[0]
    for part in parts[1:]:
        text = advice("{text}{separator}{part}", text=text, separator=separator, part=part)
    return text


class MissingArgumentsError(ValueError):
    """A target needs the arguments in `missing`."""

    def __init__(self, message: str, missing: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.missing = missing


@dataclass
class Setup:
    """The real loop as the user states it, and the arguments that a target found missing.

    Times are in the model's unit, and spans in the units of its signals.
    """

    target: str
    sample_time: float | None
    pv_span: Span | None
    output_span: Span | None
    time_unit: str | None
    options: Mapping[str, object] = field(default_factory=dict)
    limits: Span | None = None  # of the output, within its span; an end may be infinite
    sign: int | None = None  # of the action
    plant: DelaySystem | None = None  # that the settings are judged on
    scaled_by: set[str] = field(default_factory=set)  # the spans that the gains depend on
    missing: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.sample_time is not None:
            self.sample_time = check.positive(self.sample_time, "sample_time")
        self.pv_span = span(self.pv_span, "pv_span")
        self.output_span = span(self.output_span, "output_span")
        if self.time_unit is not None:
            check.choice(self.time_unit, "time_unit", SECONDS_IN)

    def ask(self, name: str, meaning: str | None = None) -> None:
        """Record a missing argument, for the error that `asking` raises."""
        question = advice("{it} ({why})", it=argument(name), why=meaning or _MEANINGS[name])
        self.missing.setdefault(name, question)

    @contextmanager
    def asking(self) -> Iterator[None]:
        """Raise one error at the end for all that is missing, in place of any from a stand-in."""
        try:
            yield
        except ValueError:
            if not self.missing:
                raise
        if self.missing:
            needs = joined(list(self.missing.values()), "; ")
            message = advice("{target} needs {needs}", target=self.target, needs=needs)
            raise MissingArgumentsError(message, tuple(self.missing))

    def step(self, meaning: str | None = None) -> float:
        """Return the sample time, and ask for it if it is missing."""
        if self.sample_time is None:
            self.ask("sample_time", meaning)
        return self.sample_time or 1.0

    def seconds(self, value: float, power: int = 1) -> float:
        """Convert a value from the model's time unit to this power, to seconds to that power."""
        if not value or math.isinf(value):
            return value
        if self.time_unit is None:
            self.ask("time_unit")
        return value * SECONDS_IN[self.time_unit or "s"] ** power

    def model_time(self, value: float, power: int = 1) -> float:
        """Convert a value from seconds to the model's time unit. It undoes `seconds`."""
        return self.seconds(value, -power)

    def ends(self, name: Literal["pv_span", "output_span"], meaning: str | None = None) -> Span:
        """Return the ends of a span, and ask for it if it is missing."""
        if getattr(self, name) is None:
            self.ask(name, meaning)
        return getattr(self, name) or (0.0, 1.0)

    def pv_width(self) -> float:
        self.scaled_by.add("pv_span")
        low, high = self.ends("pv_span")
        return high - low

    def output_width(self) -> float:
        self.scaled_by.add("output_span")
        low, high = self.ends("output_span")
        return high - low

    @property
    def clamp(self) -> Span | None:
        """The limits at which the output saturates, if they are known."""
        return self.limits or self.output_span

    @property
    def narrower_limits(self) -> Span | None:
        """The output's limits, unless they are its whole span."""
        return None if self.limits == self.output_span else self.limits

    def scaled_limits(self, full_scale: int) -> Span:
        """Return the limits of an output that goes from 0 to `full_scale` across the span."""
        if self.narrower_limits is None:
            return 0, full_scale
        start, width = self.ends("output_span")[0], self.output_width()
        low, high = (full_scale * (limit - start) / width for limit in self.narrower_limits)
        return low, high

    def limit_instructions(self, unit: str, full_scale: int | None = None) -> list[str]:
        """Return the instruction to limit the output, for a target with no setting that does.

        With no `full_scale`, the target's output is not scaled.
        """
        ends = self.limits
        if full_scale:
            ends = self.scaled_limits(full_scale) if self.narrower_limits else None
        how = "in a way that stops the integral's windup too. No setting above does that"
        return [f"limit the output: {in_words(ends)} {unit}, {how}"] if ends else []

    def plant_gain(self) -> float:
        """Return the size of the plant's static gain; inf if it integrates, or is not known."""
        if self.plant is not None:
            with suppress(Refusal):  # the margins say why such a plant cannot be judged
                return abs(exact(self.plant).reduced().static_gain()) or math.inf
        return math.inf

    def action(self, shown: int | None = None) -> int:
        """Return the sign of the gains in the model. `shown` is the one that the settings show."""
        if shown is None and self.sign is None:
            self.ask("action")
        if shown and self.sign and shown != self.sign:
            raise ValueError(
                advice(
                    "the settings are for {shown}, which contradicts {action}; correct one of them",
                    shown=HEATING if shown > 0 else COOLING,
                )
            )
        return shown or self.sign or 1

    def option(self, name: str, known: Mapping[str, object], meaning: str) -> str:
        """Return one of the target's own options. The first `known` stands in for a missing one."""
        if name not in self.options:
            self.ask(name, meaning)
            return next(iter(known))
        return check.keyword(self.options[name], name, known)

    def with_unit(self, time: float) -> str:
        return f"{time:.4g} {self.time_unit}" if self.time_unit else f"{time:.4g}"

    def every(self) -> str:
        """Return the sample time in words, such as "every 2 s"."""
        return f"every {self.with_unit(self.step())}"
