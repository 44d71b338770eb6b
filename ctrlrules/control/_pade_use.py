"""Warn where a script gets the result of a Padé model."""

from .._support import warn
from ..systems import PadeWarning


def warn_of_pade_result(subject: str, reason: str = "") -> None:
    message = f"{subject} used the Padé approximant in place of the delay, so it is not exact"
    if reason:
        message += f": {reason}"
    else:
        message += ". Check a design that is based on it with margin and step_response"
    warn(message, PadeWarning, topic="Padé")
