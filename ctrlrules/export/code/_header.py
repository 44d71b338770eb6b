"""The comment at the head of a generated file: what it runs, how well, and how to call it."""

import math
import re
import textwrap
import unicodedata
from collections.abc import Iterable

from ...structures import Structure, text_of

_WIDTH, _LABEL = 96, 14
# Enough to build the controller again; the tables below the header have all digits.
DIGITS = 10
_IN_ASCII = str.maketrans({"°": "deg ", "±": "+/-", "−": "-", "×": "x", "\\": "/"})

Row = tuple[str, str]


def harmless(text: str) -> str:
    """Return one line of printable ASCII, with no end or start of a comment and no trigraph.

    A warning may quote the name of a column or a file, so no text is trusted.
    """
    text = unicodedata.normalize("NFKD", text).translate(_IN_ASCII)
    text = "".join(letter for letter in text if not unicodedata.combining(letter))
    text = re.sub(r"[^ -~]", "?", " ".join(text.split()))
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", text)


def structure_rows(law: Structure) -> list[Row]:
    """Return a row that names the structure and gives its law, and one for each of its parts."""
    parts = [(name, text_of(part, DIGITS)) for name, part in law.parts().items()]
    return [("structure", law.heading), *parts]


def limits_text(limits: tuple[float, float], rate_limit: float, time_unit: str | None) -> str:
    low, high = limits
    text = "none" if math.isinf(low) and math.isinf(high) else f"from {low:g} to {high:g}"
    if math.isinf(rate_limit):
        return text
    return f"{text}; at most {rate_limit:g} per {time_unit or 'time unit'}"


def header_lines(title: str, rows: Iterable[Row]) -> list[str]:
    lines = [harmless(title), ""]
    for label, text in rows:
        first, later = f"{label:{_LABEL}}", " " * _LABEL
        lines += textwrap.wrap(
            harmless(text),
            _WIDTH,
            initial_indent=first,
            subsequent_indent=later,
            break_on_hyphens=False,
        )
    return lines
