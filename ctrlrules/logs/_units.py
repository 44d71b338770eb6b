"""The units of time, and how they are spelled."""

import re
from functools import lru_cache

_UNIT_NAMES = {
    "ns": (1e-9, "nanoseconds?"),
    "us": (1e-6, "[µμ]s|usecs?|micros(?:econds?)?"),
    "ms": (1e-3, "msecs?|millis(?:econds?)?"),
    "s": (1.0, "secs?|seconds?|sek(?:unden)?|seg(?:undos)?|secondes"),
    "min": (60.0, "mins|minutes?|minuten|minutos"),
    "h": (3600.0, "hrs?|hours?|stunden|std|heures|horas"),
    "d": (86400.0, "days?"),
}
SECONDS_IN = {unit: seconds for unit, (seconds, _) in _UNIT_NAMES.items()}
HOUR, DAY = 3600, 86400


@lru_cache(maxsize=4096)
def unit_of(word: str) -> str | None:
    for unit, (_, spellings) in _UNIT_NAMES.items():
        if re.fullmatch(f"{unit}|{spellings}", word, re.IGNORECASE):
            return unit
    return None
