"""From a file or a table to a `Log`."""

from ._convert import as_log
from ._log import MIN_ROWS, Log, column_name, file_warnings, logged_input, set_point_moves, windowed
from ._read import example_log, read_log

__all__ = [
    "MIN_ROWS",
    "Log",
    "as_log",
    "column_name",
    "example_log",
    "file_warnings",
    "logged_input",
    "read_log",
    "set_point_moves",
    "windowed",
]
