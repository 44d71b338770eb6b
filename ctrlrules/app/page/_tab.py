"""`Tab`: one tab of the browser, with all its state. It decides what each edit sets off."""

import re
import secrets
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

from bokeh.events import ConnectionLost, DocumentReady
from bokeh.models import CustomJS

from ...logs import MAX_BYTES, example_log
from .._markup import asset
from ..work import (
    GAIN_FIELDS,
    Answer,
    FieldError,
    LogFile,
    Workbench,
    report_of,
)
from ._display import Display
from ._edits import WINDOW, Edits
from ._fields import Fields
from ._figures import result_figures
from ._runner import AT_ONCE, Runner, failure
from ._trend import Trend
from ._upload import TOO_LARGE

_EXAMPLE_PLANT = "2exp(-3s)/(10s+1)"
# In milliseconds. Half a plant is often a plant too, so the work waits for a pause in the typing.
_PAUSE = 300


class Tab:
    """`key` is the secret by which its uploads find it."""

    def __init__(self, document: Any, start: str | LogFile | None) -> None:
        self.key, self._document = secrets.token_urlsafe(), document
        self._pause: Any = None
        self._newest_shown = 0
        self._arriving: LogFile | None = None
        self._bench = Workbench()
        self._runner = Runner(self._bench, partial(self._later, self._show))
        self._fields, trend = Fields(self._edited), Trend(self._dragged)
        self._display = Display(self._fields, trend)
        self._board = self._display.board
        self._edits = Edits(self._fields, self._display)
        if isinstance(start, LogFile):
            self._edits.open(start)
            self._display.show_choices()
        else:
            self._fields.write({"plant": start or _EXAMPLE_PLANT})
        plots = [*result_figures(), trend.plot]
        for model in (*self._fields.widgets.values(), *plots, *self._board.models):
            document.add_root(model)
        document.title, document.template = "ctrlrules tuner", asset("page/page.html")
        document.template_variables.update(
            style=asset("shared.css") + asset("page/page.css"),
            script=asset("page/page.js"),
            upload={"key": self.key, "limit": MAX_BYTES, "tooLarge": TOO_LARGE},
        )
        document.config.update(reconnect_session=False, notify_connection_status=False)
        document.on_event(DocumentReady, lambda _: self._submit())
        document.js_on_event(ConnectionLost, CustomJS(code="tuner.lost()"))

    def _later(self, action: Callable[..., None], *arguments: Any) -> None:
        """The only way to the page from another thread."""

        def act() -> None:
            try:
                action(*arguments)
            except Exception as error:  # a page that is half redrawn must not look current
                self._refuse(FieldError("method", failure(error), is_whole=True))
                self._board.flags["stale"] = True
            self._board.send()

        if self._document.session_context and not self._document.session_context.destroyed:
            self._document.add_next_tick_callback(act)

    def _submit(self) -> None:
        self._pause = None
        self._runner.submit(self._edits.form())
        check = partial(self._check_on, self._runner.latest)
        self._document.add_timeout_callback(check, int(1000 * AT_ONCE))

    def _check_on(self, number: int) -> None:
        """A change may have to wait for its turn, and until then it has nothing to say itself."""
        if self._board.flags.get("answered", 0) < number and not self._board.flags.get("doing"):
            self._say("Working")
            self._board.send()

    def _show(self, number: int, answer: Answer) -> None:
        if number >= self._newest_shown:
            self._newest_shown = number
            is_latest = number == self._runner.latest and self._pause is None
            self._display.show(answer, is_latest)
            if is_latest and not answer.doing:
                self._board.flags["answered"] = number

    def _edited(self, name: str) -> None:
        if name == "report":
            self._make_report()
        elif name == "example":
            self._arriving = LogFile(example_log().name, example_log().read_bytes())
            self._adopt(self._arriving)
        else:
            self._arriving = None if name == "plant" else self._arriving
            self._edits.follow_up(name)
            self._changed(waits=self._fields.is_typed_in(name) and name not in GAIN_FIELDS)

    def _changed(self, waits: bool = False) -> None:
        self._display.show_choices()
        if self._pause is not None:
            self._document.remove_timeout_callback(self._pause)
        if waits:
            self._pause = self._document.add_timeout_callback(self._submit, _PAUSE)
        else:
            self._submit()

    def _dragged(self, start: str, end: str) -> None:
        self._fields.write(dict(zip(WINDOW, (start, end), strict=True)))
        self._changed()

    def receive(self, file: LogFile) -> None:
        """A file that is no table at all does not replace what the user is working on."""

        def check() -> None:
            try:
                self._bench.choices.get(partial(self._later, self._say), file, "", "")
            except FieldError as error:
                self._later(self._adopt, file, None if error.asks else error)
            except Exception as error:
                self._later(self._adopt, file, FieldError("log", failure(error), is_whole=True))
            else:
                self._later(self._adopt, file)

        self._arriving = file
        threading.Thread(target=check, daemon=True).start()

    def _say(self, doing: str) -> None:
        self._board.flags["doing"] = doing

    def _refuse(self, error: FieldError) -> None:
        others = [each for each in self._board.problems if each.field != error.field]
        self._board.problems = [*others, error]
        self._board.flags |= {"doing": "", "reporting": False}

    def _adopt(self, file: LogFile, fault: FieldError | None = None) -> None:
        """Unless the user has gone on to another log, or to a plant, while it was read."""
        if file is not self._arriving:
            return
        if fault:
            self._refuse(fault)
        else:
            self._edits.open(file)
            self._changed()

    def _make_report(self) -> None:
        shown = self._display.shown
        if shown is None or self._board.flags.get("reporting"):
            return

        def make() -> None:
            try:
                report = report_of(shown)
                stem = (
                    re.sub(r"[^\w-]+", "_", report.subject.rpartition(".")[0]) if report.fit else ""
                )
                self._later(self._hand_over, f"{stem or 'tuning'}-report.html", report.html())
            except Exception as error:
                why = str(error) if isinstance(error, ValueError) else failure(error)
                self._later(self._refuse, FieldError("report", why, is_whole=True))

        self._board.flags["reporting"] = True
        self._board.send()
        threading.Thread(target=make, daemon=True).start()

    def _hand_over(self, name: str, page: bytes) -> None:
        self._board.flags["reporting"] = False
        self._board.download(name, page.decode())
