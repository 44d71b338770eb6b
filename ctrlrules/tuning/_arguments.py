"""Arguments that several tuning functions share."""

from .._support import check

CONTROLLERS = ("pi", "pid", "pd", "ipd")


def check_ms(ms: object) -> float:
    value = check.real(ms, "ms")
    if value <= 1:
        raise ValueError(f"ms must be above 1, not {value:g}; sensible values are 1.2 to 2")
    return value
