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
from ...tuning import RECOMMENDED, Design
from .. import work
from .._markup import asset
from ..work import GAIN_FIELDS, TYPED, Answer, FieldError, Form, LogFile, Workbench
from ._display import Display
from ._figures import result_figures
from ._runner import AT_ONCE, Runner, failure
from ._trend import SweepFigure, Trend
from ._upload import TOO_LARGE
from ._widgets import Fields

_EXAMPLE_PLANT = "2exp(-3s)/(10s+1)"
# In milliseconds. Half a plant is often a plant too, so the work waits for a pause in the typing.
_PAUSE = 300
_WINDOW, _MISMATCH = ("window_start", "window_end"), ("gain_error", "delay_error")


class Tab:
    """The state of one browser tab. `key` is the secret by which its uploads find it."""

    def __init__(self, document: Any, start: str | LogFile | None) -> None:
        self.key, self._document = secrets.token_urlsafe(), document
        self._pause: Any = None
        self._newest_shown = 0
        self._log: LogFile | None = None
        self._arriving: LogFile | None = None
        self._reference: Design | None = None
        self._is_ms_raised = False  # for one plant, which allowed no less
        self._bench = Workbench()
        self._runner = Runner(self._bench, partial(self._later, self._show))
        self._fields, trend = Fields(self._edited), Trend(self._dragged)
        self._display = Display(self._fields, trend, sweep := SweepFigure())
        self._board = self._display.board
        if isinstance(start, LogFile):
            self._open(start)
            self._display.show_choices()
        else:
            self._fields.write({"plant": start or _EXAMPLE_PLANT})
        plots = [*result_figures(), trend.plot, sweep.plot]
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

    def form(self) -> Form:
        return Form(self._fields.texts(), self._log, self._reference)

    def _open(self, file: LogFile) -> None:
        self._log = file
        self._fields.reset("plant", *work.LOG_FIELDS, *work.SWEEP_FIELDS)
        self._fields.reset(*_MISMATCH, *work.PROCESS_FIELDS)

    def _later(self, action: Callable[..., None], *arguments: Any) -> None:
        """Run an action in the page's own thread, which no other thread may touch."""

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
        self._runner.submit(self.form())
        check = partial(self._check_on, self._runner.latest)
        self._document.add_timeout_callback(check, int(1000 * AT_ONCE))

    def _check_on(self, number: int) -> None:
        """Show that work is going on, for a change that still waits for its turn."""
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
            self._follow_up(name)
            self._changed(waits=self._fields.is_typed_in(name) and name not in GAIN_FIELDS)

    def _follow_up(self, name: str) -> None:
        """Change the other fields to suit an edited field, or a button that was pressed."""
        fields, design = self._fields, self._display.design
        is_typed = fields.text("method") == TYPED
        if name == "plant":
            fields.reset(*_MISMATCH, *(work.PROCESS_FIELDS if self._log else ()))
            fields.reset(*(["ms"] if self._is_ms_raised else []))
            self._log = self._arriving = None
        elif name in ("keep", "forget"):
            self._reference = design if name == "keep" else None
            self._board.flags["reference"] = self._reference is not None
        elif name in ("guess", "raise_ms"):
            fields.write(self._display.guess)
        elif name in ("whole_log", "no_errors"):
            fields.reset(*(_WINDOW if name == "whole_log" else _MISMATCH))
        elif (name in GAIN_FIELDS and not is_typed) or (name == "method" and is_typed):
            structure = work.wiring_of(design) if design else "pid"
            fields.write({"method": TYPED, "structure": structure})
        elif name == "method":
            fields.reset("structure")
        elif name == "ms" and is_typed:
            structure = "" if fields.text("structure") == "pid" else fields.text("structure")
            fields.write({"method": RECOMMENDED, "structure": structure})
        elif name == "form" and is_typed:
            fields.write(work.in_the_other_form(self.form()))
        elif name == "form":
            self._display.show_gains()
        if name in ("plant", "ms", "raise_ms"):
            self._is_ms_raised = name == "raise_ms"

    def _changed(self, waits: bool = False) -> None:
        self._display.show_choices()
        if self._pause is not None:
            self._document.remove_timeout_callback(self._pause)
        if waits:
            self._pause = self._document.add_timeout_callback(self._submit, _PAUSE)
        else:
            self._submit()

    def _dragged(self, start: str, end: str) -> None:
        self._fields.write(dict(zip(_WINDOW, (start, end), strict=True)))
        self._changed()

    def receive(self, file: LogFile) -> None:
        """Take an uploaded log. One that is no table at all does not replace the current work."""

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
        """Open a log that was read, unless the user has since gone on to another or to a plant."""
        if file is not self._arriving:
            return
        if fault:
            self._refuse(fault)
        else:
            self._open(file)
            self._changed()

    def _make_report(self) -> None:
        shown = self._display.shown
        if shown is None or self._board.flags.get("reporting"):
            return

        def make() -> None:
            try:
                report = work.report_of(shown)
                stem = report.subject.rpartition(".")[0] if report.fit else ""
                name = re.sub(r"[^\w-]+", "_", stem or "tuning") + "-report.html"
                self._later(self._hand_over, name, report.html())
            except Exception as error:
                why = str(error) if isinstance(error, ValueError) else failure(error)
                self._later(self._refuse, FieldError("report", why, is_whole=True))

        self._board.flags["reporting"] = True
        self._board.send()
        threading.Thread(target=make, daemon=True).start()

    def _hand_over(self, name: str, page: bytes) -> None:
        self._board.flags["reporting"] = False
        self._board.download(name, page.decode())
