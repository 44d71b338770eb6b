"""From a file or a table to a `Log`."""

from ._convert import as_log
from ._limits import MAX_BYTES, MIN_ROWS, too_many_bytes
from ._log import (
    Log,
    column_name,
    converted_from,
    file_warnings,
    has_input_column,
    log_rows,
    require_fit_for,
    set_point_moves,
)
from ._read import Choices, QuestionError, column_choices, content_of, example_log, read_log
from ._reading import Blank, split_step
from ._several import Logs, as_logs, has_several, only_key
from .alignment._window import (
    cut_rows,
    logged_input,
    logged_set_point,
    naming_the_window,
    why_input_rests,
)
from .formats._source import STANDARD_INPUT
from .layout._sweep import SweepFoundError
from .sweeps._read import read_frd, read_sweep, trace_names
from .sweeps._request import FREQUENCY_UNITS
