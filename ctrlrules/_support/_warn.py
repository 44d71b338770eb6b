"""Warnings that point at the user's line, however deep in the package they arise."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

# The others count too, since they may be what called back into this package.
_LIBRARIES = ("ctrlrules", "control", "numpy", "scipy", "functools", "contextlib")
_EVERY_TOPIC = "*"
_silenced: ContextVar[tuple[str, ...]] = ContextVar("silenced", default=())


def is_library(frame: FrameType) -> bool:
    """Whether this frame runs code of ctrlrules, or of a package that it builds on."""
    return frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES


@contextmanager
def silenced(*topics: str) -> Iterator[None]:
    """Keep `warn` silent on these topics, or on all, in this thread alone.

    The filters of the `warnings` module cannot serve, since all threads share them.
    """
    token = _silenced.set(_silenced.get() + (topics or (_EVERY_TOPIC,)))
    try:
        yield
    finally:
        _silenced.reset(token)


def warn(message: str, category: type[Warning] = UserWarning, topic: str | None = None) -> None:
    """Warn once for each call that the user makes, and each `topic`, which is else the message."""
    if {_EVERY_TOPIC, topic}.intersection(_silenced.get()):
        return
    call, level = inspect.currentframe(), 2
    assert call is not None
    while call.f_back is not None and is_library(call.f_back):
        call, level = call.f_back, level + 1
    # The record is kept with the call's own variables, so it ends when the call does.
    said = call.f_locals.setdefault("<warned of>", set())
    if (topic or message) not in said:
        said.add(topic or message)
        warnings.warn(message, category, stacklevel=level)
