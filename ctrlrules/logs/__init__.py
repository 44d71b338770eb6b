"""From a file or a table to a `Log`."""

from ._choices import Choices, column_choices
from ._convert import as_log
from ._limits import MAX_BYTES, MIN_ROWS, too_many_bytes
from ._log import (
    Log,
    column_name,
    converted_from,
    file_warnings,
    has_input_column,
    require_fit_for,
    set_point_moves,
)
from ._questions import Blank, QuestionError
from ._read import content_of, example_log, read_log
from ._request import split_step
from ._several import Logs, as_logs, has_several, only_key
from .alignment._window import cut_rows, logged_input, naming_the_window, why_input_rests
from .formats._source import STANDARD_INPUT

__all__ = [
    "MAX_BYTES",
    "MIN_ROWS",
    "STANDARD_INPUT",
    "Blank",
    "Choices",
    "Log",
    "Logs",
    "QuestionError",
    "as_log",
    "as_logs",
    "column_choices",
    "column_name",
    "content_of",
    "converted_from",
    "cut_rows",
    "example_log",
    "file_warnings",
    "has_input_column",
    "has_several",
    "logged_input",
    "naming_the_window",
    "only_key",
    "read_log",
    "require_fit_for",
    "set_point_moves",
    "split_step",
    "too_many_bytes",
    "why_input_rests",
]
