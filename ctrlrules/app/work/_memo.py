"""`Memo`: the last few results of one step, so that a change redoes only what depends on it."""

import threading
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class Memo(Generic[T]):
    """`doing` names the work for the user. A second thread waits for the first one's result."""

    def __init__(self, make: Callable[..., T], doing: str, size: int) -> None:
        self._make, self._doing, self._size = make, doing, size
        self._known: dict[tuple[Hashable, ...], Future[T]] = {}
        self._lock = threading.Lock()

    def get(self, announce: Callable[[str], None], *arguments: Any) -> T:
        with self._lock:
            is_new = arguments not in self._known
            future: Future[T] = Future() if is_new else self._known.pop(arguments)
            self._known[arguments] = future  # the last in the order is the last to go
            if len(self._known) > self._size:
                del self._known[next(iter(self._known))]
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
