"""`SweepReading`: what the user said about a frequency response, and the units that it may have."""

import math
import re
from dataclasses import dataclass, field, replace
from typing import ClassVar, Literal

from ..._support import Finding, advice, check
from ...systems import MAX_FREQUENCIES
from .._reading import Reading, invalid

Wanted = Literal["loop", "plant"] | None

_TURN = 2 * math.pi
# In rad/s.
FREQUENCY_UNITS = {
    **{"Hz": _TURN, "kHz": 1e3 * _TURN, "MHz": 1e6 * _TURN, "GHz": 1e9 * _TURN},
    **{"mHz": 1e-3 * _TURN, "rad/s": 1.0, "krad/s": 1e3, "rad/min": 1 / 60, "rad/h": 1 / 3600},
    **{"rad/ms": 1e3, "rpm": _TURN / 60},
}
_SPELLINGS = {
    "Hz": "hz|hertz|cps|cycles?/s(ec)?",
    **{"kHz": "khz", "GHz": "ghz", "rpm": "rpm|cpm|cycles?/min"},
    "rad/s": r"rad(ian)?s?( ?/ ?|[ _]per[ _]|[ _·])s(ec|econd)?|radps",
    **{"krad/s": "krad/s(ec)?", "rad/ms": "rad/ms(ec)?"},
    "rad/min": r"rad(ian)?s?( ?/ ?|[ _]per[ _]|[ _·])min(ute)?",
    "rad/h": r"rad(ian)?s?( ?/ ?|[ _]per[ _]|[ _·])h(r|our)?",
}
_SPELLINGS = {"MHz": "(?-i:M)hz", "mHz": "(?-i:mH)z", **_SPELLINGS}
MAGNITUDE_UNITS, PHASE_UNITS = ("dB", "factor"), ("deg", "rad")
_SYNONYMS = {"abs": "factor", "linear": "factor", "degrees": "deg", "radians": "rad"}


def frequency_unit_in(text: str) -> str | None:
    """Return the one unit of frequency that a name or a cell states."""
    text = re.sub(r"(?<=[a-z]{2})(?=[kKMG]?Hz)|(?<=\b[fF])(?=Hz)", " ", text)
    found = [
        unit
        for unit, pattern in _SPELLINGS.items()
        if re.search(rf"(?<![a-z])(?:{pattern})(?![a-z])", text, re.IGNORECASE)
    ]
    return found[0] if len(found) == 1 else None


def _unit(value: object, name: str, known: tuple[str, ...]) -> str | None:
    if value is None:
        return None
    spelled = {unit.lower(): unit for unit in known} | _SYNONYMS
    return check.choice(spelled.get(str(value).lower(), value), name, known)


@dataclass
class SweepReading(Reading):
    """One reading of a frequency response: the arguments of `read_frd`, and the findings."""

    function: ClassVar[str] = "read_frd"
    most_rows: ClassVar[int | None] = MAX_FREQUENCIES

    frequency: object = None
    magnitude: object = None
    phase: object = None
    real: object = None
    imag: object = None
    frequency_unit: str | None = None
    inverted: bool | None = None
    trace: object = None
    magnitude_unit: str | None = None
    phase_unit: str | None = None
    unstable_poles: int | None = None
    wanted: Wanted = field(default=None, kw_only=True)
    findings: list[Finding] = field(default_factory=list, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        given = self.given.keys()
        if given & {"magnitude", "phase"} and given & {"real", "imag"}:
            raise invalid("give {magnitude} and {phase}, or {real} and {imag}, but not both kinds")
        if self.frequency_unit is not None:
            unit = frequency_unit_in(str(self.frequency_unit)) or self.frequency_unit
            self.frequency_unit = check.choice(unit, "unit of frequency", FREQUENCY_UNITS)
        self.magnitude_unit = _unit(self.magnitude_unit, "unit of magnitude", MAGNITUDE_UNITS)
        self.phase_unit = _unit(self.phase_unit, "unit of phase", PHASE_UNITS)
        if self.inverted is not None:
            self.inverted = check.flag(self.inverted, "inverted")
        if self.unstable_poles is not None:
            count = check.whole(self.unstable_poles, "unstable_poles", 0, 1000)
            self.unstable_poles = count or None

    def trial(self) -> "SweepReading":
        """Return a copy whose findings and questions do not reach the user."""
        return replace(self, findings=[], questions=[], guess={})

    def note(self, template: str, code: str = "sweep-reading", /, **values: object) -> None:
        """Say what was taken, worded as in `advice`."""
        self.findings.append(Finding(advice(template, **values), code, "note"))

    def caution(self, template: str, code: str = "sweep-reading", /, **values: object) -> None:
        self.findings.append(Finding(advice(template, **values), code, "caution"))
