"""`Memo`: the last few results of one step, so that a change redoes only what depends on it."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import lru_cache
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class Memo(Generic[T]):
    """A cache of one function's last results, which threads share.

    `doing` names the work for the user. A second thread waits for the first one's result.
    """

    def __init__(self, make: Callable[..., T], doing: str, size: int) -> None:
        self._make, self._doing, self._lock = make, doing, threading.Lock()
        self._future_for: Callable[..., Future[T]] = lru_cache(size)(lambda *arguments: Future())

    def get(self, announce: Callable[[str], None], *arguments: Any) -> T:
        with self._lock:
            future = self._future_for(*arguments)
            if is_new := not (future.running() or future.done()):
                future.set_running_or_notify_cancel()
        try:
            if not future.done():
                announce(self._doing)
        finally:  # whatever the announcement does, a thread that waits must get its result
            if is_new:
                try:
                    future.set_result(self._make(*arguments))
                except Exception as error:
                    future.set_exception(error)
        return future.result()
