"""The units of time, and how they are spelled."""

import re
from functools import lru_cache

from ...loops import SECONDS_IN as _OF_MODELS

HOUR, DAY = 3600, 86400
SECONDS_IN = {"ns": 1e-9, "us": 1e-6, **_OF_MODELS, "d": float(DAY)}
_SPELLINGS = {
    "ns": "nanoseconds?",
    "us": "[µμ]s|usecs?|micros(?:econds?)?",
    "ms": "msecs?|millis(?:econds?)?",
    "s": "secs?|seconds?|sek(?:unden)?|seg(?:undos)?|secondes",
    "min": "mins|minutes?|minuten|minutos",
    "h": "hrs?|hours?|stunden|std|heures|horas",
    "d": "days?",
}


@lru_cache(maxsize=4096)
def unit_of(word: str) -> str | None:
    for unit, spellings in _SPELLINGS.items():
        if re.fullmatch(f"{unit}|{spellings}", word, re.IGNORECASE):
            return unit
    return None
