"""How times are read beside a log that was converted to seconds."""

from ..logs import Log, converted_from
from ..loops import SECONDS_IN


def times_as_read(log: Log, sample_time: float, rate_limit: float | None = None) -> str:
    """Empty unless the log was written in another unit, which the user may have meant too."""
    unit = converted_from(log)
    if unit is None:
        return ""
    seconds = SECONDS_IN.get(unit)
    text = f"the log was converted from {unit} to seconds, so the sample time is read as "
    text += f"{sample_time:.6g} s" + (f" ({sample_time / seconds:.4g} {unit})" if seconds else "")
    if rate_limit is not None:
        text += f", and the rate limit as {rate_limit:.6g} per s"
        text += f" ({rate_limit * seconds:.4g} per {unit})" if seconds else ""
    return text
