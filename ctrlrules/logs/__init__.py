"""From a file or a table to a `Log`."""

from ._convert import as_log
from ._limits import MIN_ROWS
from ._log import (
    Log,
    column_name,
    file_warnings,
    logged_input,
    require_fit_for,
    set_point_moves,
    windowed,
)
from ._questions import Blank, QuestionError
from ._read import example_log, read_log
from ._several import Logs, as_logs, has_several, only_key
from ._source import STANDARD_INPUT

__all__ = [
    "MIN_ROWS",
    "STANDARD_INPUT",
    "Blank",
    "Log",
    "Logs",
    "QuestionError",
    "as_log",
    "as_logs",
    "column_name",
    "example_log",
    "file_warnings",
    "has_several",
    "logged_input",
    "only_key",
    "read_log",
    "require_fit_for",
    "set_point_moves",
    "windowed",
]
