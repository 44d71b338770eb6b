"""From a control law to the text of a file, with the margins of what that file runs."""

import math
import re
import textwrap
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

from ... import __version__
from ..._support import Finding, advice, check
from ...loops import PID, Law
from ...sampled import SampledMargins
from ...structures import Feedback, Structure, text_of
from ...systems import DelaySystem
from ._program import c_source, program_of, python_source

_WRITERS = {"c": c_source, "python": python_source}
LANGUAGES = tuple(_WRITERS)
# C99 tells external names apart by 31 characters, and the longest suffix is "_manual".
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,23}")
_WIDTH, _LABEL = 96, 14
# Enough to build the controller again; the tables below the header have all digits.
_DIGITS = 10
_IN_ASCII = str.maketrans({"°": "deg ", "±": "+/-", "−": "-", "×": "x", "\\": "/"})


class Checked(NamedTuple):
    """What is known of the controller as sampled."""

    plant: DelaySystem | None
    margins: SampledMargins | None
    worst: Sequence[tuple[float, str]]  # each Ms, and over which plants
    times: str  # how they were read, if that may surprise
    alarms: tuple[str, ...]
    design_warnings: tuple[str, ...]


class Code(NamedTuple):
    text: str
    settings: dict[str, Any]
    warnings: tuple[str, ...]  # all that the header has


def _checked_name(name: object) -> str:
    if not (isinstance(name, str) and _NAME.fullmatch(name)):
        raise ValueError(
            advice(
                "{name} becomes a name in the code, so it must be a letter followed by at most 23 "
                "letters, digits or underscores, such as tank_level; not {given}",
                given=ascii(name),
            )
        )
    return name


def _notes(law: Law, limits: tuple[float, float]) -> list[Finding]:
    notes = []
    if math.isinf(limits[0]) and math.isinf(limits[1]):
        text = advice("the output is not limited, so it winds up if the actuator is; give {limits}")
        notes.append(Finding(text, "windup", "note"))
    pid = law.controller if isinstance(law, Feedback) else None
    if isinstance(pid, PID) and pid.kd and not (pid.filter_time or pid.output_filter):
        noise = "the derivative has no filter, so it passes the sensor's noise on in full"
        notes.append(Finding(noise, "unfiltered-derivative", "note"))
    return notes


def _margins_text(found: SampledMargins) -> str:
    if not found.stable:
        return "NOT STABLE"
    return (
        f"gain margin {found.gain_margin:.3g}, phase margin {found.phase_margin:.3g} deg, "
        f"Ms {found.ms:.3g}, as sampled, on that plant"
    )


def _limits_text(limits: tuple[float, float], rate_limit: float, time_unit: str | None) -> str:
    low, high = limits
    text = "none" if math.isinf(low) and math.isinf(high) else f"from {low:g} to {high:g}"
    if math.isinf(rate_limit):
        return text
    return f"{text}; at most {rate_limit:g} per {time_unit or 'time unit'}"


def _harmless(text: str) -> str:
    """Return one line of printable ASCII, with no end or start of a comment and no trigraph.

    A warning may quote the name of a column or a file, so no text is trusted.
    """
    text = unicodedata.normalize("NFKD", text).translate(_IN_ASCII)
    text = "".join(letter for letter in text if not unicodedata.combining(letter))
    text = re.sub(r"[^ -~]", "?", " ".join(text.split()))
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", text)


def _header(title: str, rows: list[tuple[str, str]]) -> list[str]:
    """Return the lines of the comment at the head of the file, from each label and its text."""
    lines = [_harmless(title), ""]
    wrapper = textwrap.TextWrapper(_WIDTH, subsequent_indent=" " * _LABEL, break_on_hyphens=False)
    for label, text in rows:
        wrapper.initial_indent = label.ljust(_LABEL)
        lines += wrapper.wrap(_harmless(text))
    return lines


def generate(
    law: Structure,
    checked: Checked,
    language: str,
    step: float,
    *,
    time_unit: str | None = None,
    limits: tuple[float | None, float | None] | None = None,
    rate_limit: float | None = None,
    name: str = "controller",
) -> Code:
    """Return the file for a law from `law_in`, at a checked sample time and rate limit."""
    name, span, rate = _checked_name(name), check.limits(limits), rate_limit or math.inf
    program = program_of(law, step, span, rate)
    warnings = (*checked.alarms, *_notes(law, span), *checked.design_warnings)
    unit = f" {time_unit}" if time_unit else ", in the time unit of the model and the gains"
    rows = [("structure", law.heading)]
    rows += [(label, text_of(part, _DIGITS)) for label, part in law.parts().items()]
    rows += [("sample time", f"{step:.10g}{unit}"), ("limits", _limits_text(span, rate, time_unit))]
    rows += [("times", checked.times)] if checked.times else []
    if checked.plant is not None and checked.margins is not None:
        rows.append(("plant", text_of(checked.plant, _DIGITS)))
        rows.append(("margins", _margins_text(checked.margins)))
    for ms, scope in checked.worst:
        peak = "NOT STABLE" if math.isinf(ms) else f"{ms:.3g}"
        rows.append(("worst Ms", f"{peak}, {scope}"))
    rows.append(("units", "r, y and the output are in the units of the model, with no scaling"))
    rows += [("warning", text) for text in warnings]
    header = _header(f"Generated by ctrlrules {__version__}, under the name {name}.", rows)
    settings = {"name": name, "sample_time": step, "limits": span, "rate_limit": rate}
    return Code(_WRITERS[language](program, name, header), settings, warnings)
