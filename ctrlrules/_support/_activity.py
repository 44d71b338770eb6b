"""One line on a terminal, for work that takes long. It erases itself when the work ends.

The line is renewed at each step that the work reports. Between steps, a thread renews it, which
runs only on a terminal and ends with the call.
"""

import functools
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Item = TypeVar("_Item")

_SWITCH = "CTRLRULES_NO_PROGRESS"
# In seconds: the line appears after the first, and is renewed no more often than the second.
_SHOW_AFTER, _INTERVAL = 2.0, 0.25
_USUAL_COLUMNS = 80


def _is_wanted() -> bool:
    """Whether standard error is a terminal, and the line is not turned off.

    Some consoles only claim to be a terminal, and a notebook may hold its server's.
    """
    try:
        return sys.stderr.isatty() and os.isatty(sys.stderr.fileno()) and not os.getenv(_SWITCH)
    except (AttributeError, OSError, ValueError):  # it is None, closed, or no file
        return False


def _columns() -> int:
    try:
        return os.get_terminal_size(sys.stderr.fileno()).columns or _USUAL_COLUMNS
    except (AttributeError, OSError, ValueError):
        return _USUAL_COLUMNS


class _Line:
    """The progress line of the outermost call. `details` has each nested call's last report."""

    def __init__(self, label: str) -> None:
        self.details = [""]
        self.asked: bool | None = None
        self.on_terminal = _is_wanted()
        self._label, self._process = label, os.getpid()
        self._started, self._due, self._width = time.monotonic(), 0.0, 0

    def renew(self, at_once: bool = False) -> None:
        if not (self.on_terminal if self.asked is None else self.asked):
            return
        elapsed = time.monotonic() - self._started
        if (elapsed < _SHOW_AFTER and not self.asked) or (elapsed < self._due and not at_once):
            return
        self._due = elapsed + _INTERVAL
        detail = next((f"{each}, " for each in self.details if each), "")
        self._write(f"{self._label}: {detail}{elapsed:.0f} s"[: _columns() - 1])

    def erase(self) -> None:
        if self._width:
            self._write("")

    def _write(self, text: str) -> None:
        """Write the text and return the cursor, so that whatever else is printed covers it."""
        if os.getpid() != self._process:  # a forked worker has a copy of the line
            return
        padded, self._width = text.ljust(self._width), len(text)
        with suppress(AttributeError, OSError, ValueError):  # the terminal may be gone
            sys.stderr.write(f"\r{padded}\r")
            sys.stderr.flush()


class _State(threading.local):
    line: _Line | None = None


_state = _State()


@contextmanager
def _renewed(line: _Line) -> Iterator[None]:
    """Renew the line at intervals, while the work goes on."""
    done = threading.Event()

    def keep_renewing() -> None:
        while not done.wait(_INTERVAL):
            line.renew()

    thread = threading.Thread(target=keep_renewing, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _outermost(label: str, work: Callable[[], Any], may_fork: bool) -> Any:
    line = _Line(label)
    line.on_terminal &= threading.current_thread() is threading.main_thread()
    try:
        _state.line = line
        with _renewed(line) if line.on_terminal and not may_fork else nullcontext():
            return work()
    finally:
        _state.line = None
        line.erase()


def shown(label: str, may_fork: bool = False) -> Callable[[_Function], _Function]:
    """Decorate a function that may take long. `label` says what it does.

    One that `may_fork` gets no thread, since a forked worker could inherit a lock that it holds.
    """

    def decorate(function: _Function) -> _Function:
        @functools.wraps(function)
        def with_line(*args: Any, **kwargs: Any) -> Any:
            if (line := _state.line) is None:
                return _outermost(label, lambda: function(*args, **kwargs), may_fork)
            line.renew()
            line.details.append("")
            try:
                return function(*args, **kwargs)
            finally:
                line.details.pop()

        return cast(_Function, with_line)

    return decorate


def report(detail: str = "", at_once: bool = False) -> None:
    """Say how far the work has come. The outermost call that does so is the one shown."""
    if line := _state.line:
        line.details[-1] = detail
        line.renew(at_once)


def counted(items: Iterable[_Item], total: int) -> Iterator[_Item]:
    """The items, with a report of how many are done."""
    report(f"0/{total}", at_once=True)
    for done, item in enumerate(items, start=1):
        yield item
        report(f"{done}/{total}", at_once=True)


@contextmanager
def as_asked(progress: bool | None) -> Iterator[None]:
    """Follow a `progress` argument: True shows the line at once on any stream, and False never."""
    line = _state.line
    assert line is not None  # the caller is decorated
    before, line.asked = line.asked, line.asked if progress is None else progress
    try:
        yield
    finally:
        line.asked = before
