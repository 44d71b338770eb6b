"""Warnings that point at the user's line, however deep in the package they arise."""

import inspect
import warnings
from types import FrameType

# The others count too, since they may be what called back into this package.
_LIBRARIES = ("ctrlrules", "control", "numpy", "scipy", "functools")


def _is_library(frame: FrameType) -> bool:
    return frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES


def warn(message: str, category: type[Warning] = UserWarning, topic: str | None = None) -> None:
    """Warn once for each call that the user makes, and each `topic`, which is else the message."""
    call, level = inspect.currentframe(), 2
    assert call is not None
    while call.f_back is not None and _is_library(call.f_back):
        call, level = call.f_back, level + 1
    # The record is kept with the call's own variables, so it ends when the call does.
    said = call.f_locals.setdefault("<warned of>", set())
    if (topic or message) not in said:
        said.add(topic or message)
        warnings.warn(message, category, stacklevel=level)
