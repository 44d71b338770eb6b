"""`read_log`: a trend export as three clean arrays, with a report of what was done."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from .._support import Refusal, activity, advice, message_of
from ..loops import PID
from ._assemble import UnsettledError, assemble
from ._column import Column, Table
from ._log import Log
from ._reading import LayoutError, Reading
from .formats._source import content, file_name, is_file, read_source
from .layout._layout import lay_out
from .layout._lookup import key_of
from .layout._sweep import SweepFoundError

T = TypeVar("T")
R = TypeVar("R", bound=Reading)


class MissingFileError(FileNotFoundError, ValueError):
    """A missing file: both what `open` raises and what all bad input raises here."""


class QuestionError(ValueError):
    """The error for a log that cannot be read without more arguments.

    `question` asks for the arguments in `guess`. The message ends with them as a Python call.
    """

    question: str
    guess: Mapping[str, object]


class _Parsed(NamedTuple):
    """A source whose table has been read. A stream cannot be read again."""

    origin: Any
    table: Table
    notes: list[str]


def _about(source: Any, cause: str) -> str:
    name = file_name(source)
    return advice("{file}: {cause}", file=name, cause=cause) if name else cause


def _as_written(source: Any) -> str:
    """The source, as far as it can be repeated in a call."""
    if isinstance(source, str | os.PathLike):
        return repr(os.fspath(source))
    return "file" if is_file(source) else "data"


@contextmanager
def _naming(source: Any) -> Iterator[None]:
    """A context whose errors say which file they are about."""
    try:
        yield
    except OSError as error:
        problem = f"cannot open {_as_written(source)}: {error.strerror or error}; check the name"
        is_missing = isinstance(error, FileNotFoundError)
        raise (MissingFileError if is_missing else ValueError)(problem) from None
    except ValueError as error:
        message = _about(source, message_of(error))
        if isinstance(error, Refusal):
            raise type(error)(message, code=error.code) from None
        raise ValueError(message) from None


def content_of(source: Any) -> bytes:
    """A file's bytes, within the reader's limit."""
    with _naming(source):
        return content(source)


def _question_error(question: str, source: Any, reading: Reading) -> QuestionError:
    """The error that asks a question, and ends with the call that would answer it."""
    answers = {**reading.given, **(reading.fitting or {}), **reading.guess}
    is_fit = reading.fitting is not None or "input_before" in answers
    function = "fit" if is_fit else reading.function
    written = (f"{k}={'cr.' if isinstance(v, PID) else ''}{v!r}" for k, v in answers.items())
    call = f"cr.{function}({', '.join([_as_written(source), *written])})"
    error = QuestionError(advice("{question}. Best guess: {call}", question=question, call=call))
    error.question, error.guess = question, reading.guess
    return error


def read(source: Any, reading: R, build: Callable[[Table, R], T]) -> T:
    """What `build` makes of the source's table."""
    if not isinstance(parsed := source, _Parsed):
        with _naming(source):
            parsed = _Parsed(source, read_source(source, reading), list(reading.notes))
    source, reading.notes = parsed.origin, list(parsed.notes)
    try:
        with _naming(source):
            return build(parsed.table, reading)
    except SweepFoundError as error:
        error.source = parsed
        raise
    except UnsettledError as error:
        raise _question_error(_about(source, message_of(error)), source, reading) from None


@activity.shown("reading the log")
def read_log(
    path: Any,
    time: str | int | None = None,
    input: str | int | None = None,
    output: str | int | None = None,
    sample_time: float | None = None,
    *,
    time_unit: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    time_format: str | None = None,
    set_point: str | int | None = None,
    steps: Any = None,
    pid: PID | None = None,
) -> Log:
    """Read a logged test from a file or from a table in memory.

    The format, the header and the columns are found from the data. Print the result to see what was
    taken, guessed and dropped. Where something is in doubt, one `ValueError` asks for all of it,
    and ends with its best guess. The limits are 300 MB, 2 000 000 rows and 500 columns.

    Parameters
    ----------
    path : str, path, open file, DataFrame, mapping of columns or 2-D array
        A file may be a table in text, lines of name:value, JSON, .xlsx, .mat or Parquet, also in a
        .gz or a .zip. "-" is standard input.
        A table may have one time column, one for each tag, or one row for each time and tag.
    time, input, output : str or int, optional
        The columns or tags, by name or by number from 1. The input is what drives the process (the
        controller's output), and the output is the measurement.
    sample_time : float, optional
        The spacing of the rows, for a log with no usable time column.
    time_unit : {"ns", "us", "ms", "s", "min", "h", "d"}, optional
        The unit of the file's times, if its header does not say.
    decimal : {".", ","}, optional
        The decimal mark, if the numbers do not show it.
    sheet : str, optional
        The sheet of a workbook, or the test in a JSON file, if there are several.
    time_format : str, optional
        The codes of `strptime`, for stamps in a form that is not recognised.
    set_point : str or int, optional
        The column or tag of the set point, which shows whether a closed loop was stepped.
    steps : list of (time, size), optional
        For a log with no input column: when the input changed, and by how much. Write each time as
        the time column does. If that holds stamps, seconds from the first row will do too.
    pid : PID, optional
        For a log with a set point but no input column: the controller that was running. Its times
        are in seconds if the log states its unit, as are the gains that are made from the log.

    Returns
    -------
    Log
        The time, the input and the output, with a report of how they were read.

    See Also
    --------
    fit : Fit a model to the log.
    example_log : A small file to try it on.

    Examples
    --------
    >>> cr.read_log(cr.example_log())
    <Log of 301 rows from 0 to 600>
    >>> columns = {"t": range(10), "level": [5, 5, 5, 5, 6, 7, 8, 8, 8, 8]}
    >>> log = cr.read_log(columns, steps=[(2, 10)])
    >>> print(log.input)
    [ 0.  0. 10. 10. 10. 10. 10. 10. 10. 10.]
    """
    reading = Reading(
        time=time,
        input=input,
        output=output,
        set_point=set_point,
        sample_time=sample_time,
        time_unit=time_unit,
        time_format=time_format,
        decimal=decimal,
        sheet=sheet,
        steps=steps,
        pid=pid,
    )
    return read(path, reading, assemble)


def example_log() -> Path:
    """Return the path of a small simulated step test.

    Its plant is 1.8 exp(-12 s)/(45 s + 1), and its output has noise.

    Returns
    -------
    pathlib.Path
        A CSV file inside the package.

    See Also
    --------
    read_log : Read it.

    Examples
    --------
    >>> cr.example_log().name
    'simulated_step.csv'
    """
    return Path(__file__).with_name("simulated_step.csv")


class Choices(NamedTuple):
    """The columns that a user can pick as the time, and as a signal.

    From each key that `read_log` takes to the column's name. In long form, signals are tags.
    """

    times: dict[str | int, str]
    signals: dict[str | int, str]


def _by_key(offered: list[Column], columns: list[Column]) -> dict[str | int, str]:
    return {key_of(column, columns): column.name or str(column) for column in offered}


def _choices(table: Table, reading: Reading) -> Choices:
    try:
        named = lay_out(table, reading).columns
    except LayoutError:  # naming a column may be the remedy
        named = table.columns
    signals = [column for column in named if column.is_numeric]
    return Choices(_by_key(table.columns, table.columns), _by_key(signals, named))


def column_choices(source: Any, sheet: str | None = None, decimal: str | None = None) -> Choices:
    """The columns that a user can pick from. A source that is no table raises as in `read_log`."""
    return read(source, Reading(sheet=sheet, decimal=decimal), _choices)
