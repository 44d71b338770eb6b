"""`Tab`: one tab of the browser, with all its state. It decides what each edit sets off."""

import re
import secrets
import threading
from collections.abc import Callable
from functools import partial
from importlib.resources import files
from typing import Any

from bokeh.events import ConnectionLost, DocumentReady
from bokeh.models import CustomJS

from ...logs import MAX_BYTES, example_log
from ...tuning import RECOMMENDED, Design
from ..work import (
    COLUMN_FIELDS,
    GAIN_FIELDS,
    TYPED,
    Answer,
    FieldError,
    Form,
    LogFile,
    Workbench,
    report_of,
    wiring_of,
)
from ._display import Display
from ._fields import Fields
from ._figures import result_figures
from ._runner import Runner, failure
from ._trend import Trend
from ._upload import TOO_LARGE

_EXAMPLE_PLANT = "2exp(-3s)/(10s+1)"
# In milliseconds. Half a plant is often a plant too, so the work waits for a pause in the typing.
_PAUSE = 300
_WINDOW, _ERRORS = ("window_start", "window_end"), ("gain_error", "delay_error")
# What holds for one log only, or is in its units.
_OF_A_LOG = (
    *(*COLUMN_FIELDS, *_WINDOW, *_ERRORS, "model", "log_time_unit", "row_spacing", "time_format"),
    *("decimal", "sheet", "steps", "pid", "input_before", "method", "structure"),
)


def _asset(name: str) -> str:
    return files("ctrlrules.app").joinpath(name).read_text("utf-8")


class Tab:
    """`key` is the secret by which its uploads find it."""

    def __init__(self, document: Any, start: str | LogFile | None) -> None:
        self.key, self._document = secrets.token_urlsafe(), document
        self._log = start if isinstance(start, LogFile) else None
        self._reference: Design | None = None
        self._guess: dict[str, str] = {}
        self._pause: Any = None
        self._newest_shown = 0
        self._bench = Workbench()
        self._runner = Runner(self._bench, partial(self._later, self._show))
        self._fields, trend = Fields(self._edited), Trend(self._dragged)
        self._display = Display(self._fields, trend)
        self._board = self._display.board
        if self._log is None:
            self._fields.write({"plant": start if isinstance(start, str) else _EXAMPLE_PLANT})
        plots = [*result_figures(), trend.plot]
        for model in (*self._fields.widgets.values(), *plots, *self._board.models):
            document.add_root(model)
        document.title, document.template = "ctrlrules tuner", _asset("page/page.html")
        document.template_variables.update(
            style=_asset("shared.css") + _asset("page/page.css"),
            script=_asset("page/page.js"),
            upload={"key": self.key, "limit": MAX_BYTES, "tooLarge": TOO_LARGE},
        )
        document.config.update(reconnect_session=False, notify_connection_status=False)
        document.on_event(DocumentReady, lambda _: self._submit())
        document.js_on_event(ConnectionLost, CustomJS(code="tuner.lost()"))

    def _later(self, action: Callable[..., None], *arguments: Any) -> None:
        """The only way to the page from another thread."""

        def act() -> None:
            action(*arguments)
            self._board.send()

        if self._document.session_context and not self._document.session_context.destroyed:
            self._document.add_next_tick_callback(act)

    def _submit(self) -> None:
        self._pause = None
        self._runner.submit(Form(self._fields.texts(), self._log, self._reference))

    def _show(self, number: int, answer: Answer) -> None:
        if number >= self._newest_shown:
            self._newest_shown = number
            is_latest = number == self._runner.latest and self._pause is None
            self._display.show(answer, is_latest)
            self._guess = dict(answer.problem.guess) if answer.problem else {}
            if is_latest and not answer.doing:
                self._board.flags["answered"] = number

    def _edited(self, name: str) -> None:
        if name == "report":
            return self._make_report()
        if name == "example":
            return self._adopt(LogFile(example_log().name, example_log().read_bytes()))
        self._follow_up(name)
        self._display.show_choices()
        if self._pause is not None:
            self._document.remove_timeout_callback(self._pause)
        if self._fields.is_typed_in(name) and name not in GAIN_FIELDS:
            self._pause = self._document.add_timeout_callback(self._submit, _PAUSE)
        else:
            self._submit()
        return None

    def _follow_up(self, name: str) -> None:
        """What an edit means for the other fields."""
        fields, shown = self._fields, self._display.shown
        design = shown.result.trials[0].design if shown and shown.result else None
        was_typed = bool(shown and shown.form.text("method") == TYPED)
        is_typed = fields.text("method") == TYPED
        if (name in GAIN_FIELDS and not is_typed) or (
            name == "method" and is_typed and not was_typed
        ):
            fields.write({"method": TYPED, "structure": wiring_of(design) if design else "pid"})
        elif name == "method":
            fields.reset("structure")
        elif name == "ms" and is_typed:
            structure = fields.text("structure")
            fields.write(
                {"method": RECOMMENDED, "structure": "" if structure == "pid" else structure}
            )
        elif name == "form":
            self._display.show_gains()
        elif name == "plant":
            self._log = None
            fields.reset(*_ERRORS)
        elif name in ("keep", "forget"):
            self._reference = design if name == "keep" else None
            self._board.flags["reference"] = self._reference is not None
        elif name in ("guess", "raise_ms"):
            fields.write(self._guess)
        elif name in ("whole_log", "no_errors"):
            fields.reset(*(_WINDOW if name == "whole_log" else _ERRORS))

    def _dragged(self, start: str, end: str) -> None:
        self._fields.write(dict(zip(_WINDOW, (start, end), strict=True)))
        self._edited("time")

    def receive(self, file: LogFile) -> None:
        """A file that is no table at all does not replace what the user is working on."""

        def check() -> None:
            try:
                self._bench.choices.get(partial(self._later, self._say), file, "", "")
            except Exception as error:
                known = (
                    error if isinstance(error, FieldError) else FieldError("log", failure(error))
                )
                if not known.asks:
                    return self._later(self._refuse, known)
            return self._later(self._adopt, file)

        threading.Thread(target=check, daemon=True).start()

    def _say(self, doing: str) -> None:
        self._board.flags["doing"] = doing

    def _refuse(self, error: FieldError) -> None:
        others = [each for each in self._board.problems if each.field != error.field]
        self._board.problems = [*others, error]
        self._board.flags |= {"doing": "", "reporting": False}

    def _adopt(self, file: LogFile) -> None:
        self._log = file
        self._fields.reset("plant", *_OF_A_LOG)
        self._edited("time")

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
