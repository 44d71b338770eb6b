"""`Edits`: what an edit of one field means for the others. It holds the log and the reference."""

from ...tuning import RECOMMENDED, Design
from ..work import (
    COLUMN_FIELDS,
    GAIN_FIELDS,
    TYPED,
    Form,
    LogFile,
    in_the_other_form,
    wiring_of,
)
from ._display import Display
from ._fields import Fields

WINDOW = "window_start", "window_end"
_ERRORS = "gain_error", "delay_error"
_READING = (
    *(*COLUMN_FIELDS, *WINDOW, "model", "log_time_unit", "row_spacing", "time_format"),
    *("decimal", "sheet", "steps", "pid", "input_before"),
)
# Left over from another process, one of these would give wrong gains with no sign of it.
_IN_ITS_UNITS = (
    *("sample_time", "low", "high", "rest", "noise", "set_point_step", "load_step"),
    *("time_unit", "pv_low", "pv_high", "output_low", "output_high", "method", "structure", "ms"),
)


class Edits:
    def __init__(self, fields: Fields, display: Display) -> None:
        self._fields, self._display = fields, display
        self._log: LogFile | None = None
        self._reference: Design | None = None
        self._is_ms_raised = False  # for one plant, which allowed no less

    def form(self) -> Form:
        return Form(self._fields.texts(), self._log, self._reference)

    def open(self, file: LogFile) -> None:
        self._log = file
        self._fields.reset("plant", *_READING, *_ERRORS, *_IN_ITS_UNITS)

    def follow_up(self, name: str) -> None:
        """`name` is that of the field that was changed, or of the button that was pressed."""
        fields = self._fields
        if name == "plant":
            fields.reset(*_ERRORS, *(_IN_ITS_UNITS if self._log else ()))
            fields.reset(*(["ms"] if self._is_ms_raised else []))
            self._log = None
        elif name in ("keep", "forget"):
            self._reference = self._design() if name == "keep" else None
            self._display.board.flags["reference"] = self._reference is not None
        elif name in ("guess", "raise_ms"):
            fields.write(self._display.guess)
        elif name in ("whole_log", "no_errors"):
            fields.reset(*(WINDOW if name == "whole_log" else _ERRORS))
        else:
            self._follow_design(name)
        if name in ("plant", "ms", "raise_ms"):
            self._is_ms_raised = name == "raise_ms"

    def _design(self) -> Design | None:
        shown = self._display.shown
        return shown.result.trials[0].design if shown and shown.result else None

    def _follow_design(self, name: str) -> None:
        fields = self._fields
        is_typed = fields.text("method") == TYPED
        if (name in GAIN_FIELDS and not is_typed) or (name == "method" and is_typed):
            design = self._design()
            fields.write({"method": TYPED, "structure": wiring_of(design) if design else "pid"})
        elif name == "method":
            fields.reset("structure")
        elif name == "ms" and is_typed:
            structure = fields.text("structure")
            fields.write(
                {"method": RECOMMENDED, "structure": "" if structure == "pid" else structure}
            )
        elif name == "form" and is_typed:
            fields.write(in_the_other_form(self.form()))
        elif name == "form":
            self._display.show_gains()
