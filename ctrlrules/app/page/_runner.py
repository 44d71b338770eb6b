"""`Runner`: the work goes on in a thread, so that the page stays alive. The latest change wins."""

import logging
import threading
import time
from collections.abc import Callable

from ..work import Answer, FieldError, Form, Workbench

# A new change waits this long, in seconds, for the work in hand. After that it starts beside it,
# since a thread cannot be stopped within a call. This many threads run at most.
_PATIENCE, _MOST_THREADS = 0.6, 4
# Work that is done within this time needs no word of its progress, which would only slow it.
AT_ONCE = 0.4


class _SupersededError(Exception):
    pass


def failure(error: Exception) -> str:
    """Log an error that is no fault of the input, and return the message for the page."""
    logging.getLogger("ctrlrules").error("the page's work failed", exc_info=error)
    return (
        f"ctrlrules failed on this ({type(error).__name__}: {error}); the terminal has the details"
    )


class Runner:
    """The threads that answer the forms of one tab.

    `deliver` is called from the working thread, with an answer and the number of its change.
    """

    def __init__(self, bench: Workbench, deliver: Callable[[int, Answer], None]) -> None:
        self._bench, self._deliver = bench, deliver
        self._changed = threading.Condition()
        self._waiting: Form | None = None
        self._started: dict[int, float] = {}  # the time at which each running change began
        self._newest_started = 0
        self.latest = 0

    def submit(self, form: Form) -> None:
        with self._changed:
            is_staffed = self._waiting is not None
            self._waiting, self.latest = form, self.latest + 1
        if not is_staffed:
            threading.Thread(target=self._work, daemon=True).start()

    def _take(self) -> tuple[int, Form]:
        with self._changed:
            since = self._started.get(self._newest_started, 0.0)
            self._changed.wait_for(
                lambda: self._newest_started not in self._started,
                since + _PATIENCE - time.monotonic(),
            )
            self._changed.wait_for(lambda: len(self._started) < _MOST_THREADS)
            form, self._waiting = self._waiting, None
            assert form is not None
            self._newest_started = self.latest
            self._started[self.latest] = time.monotonic()
            return self.latest, form

    def _work(self) -> None:
        number, form = self._take()
        so_far, is_slow = [Answer(form, "Working")], threading.Event()

        def say_it_is_slow() -> None:
            with self._changed:
                if so_far[-1].doing:
                    is_slow.set()
                    self._deliver(number, so_far[-1])

        def publish(answer: Answer) -> None:
            with self._changed:
                so_far.append(answer)
                if is_slow.is_set() or answer.result or not answer.doing:
                    self._deliver(number, answer)

        def go_on(answer: Answer) -> None:
            """Publish, and stop if superseded. A change that was begun still gets its picture."""
            if number < self._newest_started:
                raise _SupersededError
            publish(answer)
            if answer.result and number < self.latest:
                raise _SupersededError

        timer = threading.Timer(AT_ONCE, say_it_is_slow)
        timer.daemon = True
        timer.start()
        try:
            publish(self._bench.answer(form, go_on))
        except _SupersededError:
            pass
        except Exception as error:
            publish(Answer(form, problem=FieldError("method", failure(error), is_whole=True)))
        finally:
            timer.cancel()
            with self._changed:
                del self._started[number]
                self._changed.notify_all()
