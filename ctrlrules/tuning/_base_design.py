"""What every kind of design has: a loop, its margins, the findings about it, and their verdict."""

from collections.abc import Mapping

from .._support import Judged
from ..analysis import LoopMargins, Margins
from ..loops import Loop

# Above this peak sensitivity a loop is called fragile. Åström and Hägglund put sensible designs at
# 1.2 to 2, and 2 ensures a gain margin of 2 and a phase margin of 29 degrees.
FRAGILE_MS = 2.0


def fragile_ms_text(ms: float) -> str:
    """Return an Ms above `FRAGILE_MS` with enough digits to show that it is."""
    return next(text for digits in range(3, 18) if float(text := f"{ms:.{digits}g}") > FRAGILE_MS)


class BaseDesign(Judged):
    """The base of `Design`, `LoopDesign` and `MultiloopDesign`."""

    parameters: Mapping[str, float]
    margins: Margins | LoopMargins
    loop: Loop
