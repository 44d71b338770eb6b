"""`read_log`: a trend export as three clean arrays, with a report of what was done."""

import os
import re
from pathlib import Path

import numpy as np

from .._support import Array, advice, check, message_of
from . import _clock
from ._log import MIN_ROWS, Log
from ._roles import Roles, assign_roles
from ._source import read_rows
from ._table import Table, read_table
from ._times import describe_gaps, in_order, read_times, separate_repeats


class MissingFileError(FileNotFoundError, ValueError):
    """Both what `open` raises and what all bad input raises here."""


def _bad_quality(table: Table) -> Array:
    bad = np.zeros(table.lines.size, dtype=bool)
    for column in table.columns:
        if re.match(r"\s*(good|bad)", column.text, re.IGNORECASE) and not column.is_numeric:
            bad |= [cell.strip().lower().startswith("bad") for cell in column.text.split("\n")]
    return bad


def _assemble(
    table: Table, roles: Roles, sample_time: float | None, unit: str | None, notes: list[str]
) -> Log:
    u, y = roles.input.values.copy(), np.where(_bad_quality(table), np.nan, roles.output.values)
    if sample_time is not None:
        time = np.arange(u.size) * sample_time * _clock.SECONDS_IN[unit or "s"]
        clock, unit = f"none; sample_time = {sample_time:g}", unit and "s"
    elif roles.time:
        time, unit, form = read_times(roles.time, unit, notes)
        clock = f"{roles.time}, {form}"
    else:
        raise ValueError(
            advice("no time column was found; give {sample_time}, or name the column with {time}")
        )
    dropped = {
        "that are not data": table.other_rows,
        "with no readable time": int(np.isnan(time).sum()),
    }
    rows = np.flatnonzero(np.isfinite(time))
    rows = rows[in_order(time[rows], table.lines[rows], notes)]
    time, u, y = time[rows], u[rows], y[rows]
    if np.isnan(u).mean() > 0.5:
        notes.append("the input is written in few rows; it was held between them")
        u = u[np.maximum.accumulate(np.where(np.isnan(u), 0, np.arange(u.size)))]
    known = np.isfinite(u)
    time, u, y = time[known], u[known], y[known]
    time, single = separate_repeats(time, u, y, notes) if time.size else (time, known[:0])
    complete = single & np.isfinite(y)
    dropped["with an empty or bad cell"] = int((~known).sum() + (single & ~complete).sum())
    dropped["with a repeated time"] = int((~single).sum())
    if complete.sum() < MIN_ROWS:
        raise ValueError(
            f"only {complete.sum()} rows have a time, an input and an output, and a fit needs "
            f"{MIN_ROWS}; check the columns, or log for longer"
        )
    if gaps := describe_gaps(time[complete], unit):
        notes.append(gaps)
    return Log(
        time[complete],
        u[complete],
        y[complete],
        {"time": clock, "input": str(roles.input), "output": str(roles.output)},
        unit,
        {reason: count for reason, count in dropped.items() if count},
        tuple(notes),
        (time[single], u[single]),
        roles.set_point.values[rows][known][single] if roles.set_point else None,
    )


def read_log(
    path: str | os.PathLike[str],
    time: str | int | None = None,
    input: str | int | None = None,
    output: str | int | None = None,
    sample_time: float | None = None,
    *,
    time_unit: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Log:
    """Read a logged test from a text file or an .xlsx workbook.

    The delimiter, decimal mark, encoding, header and columns are found from the file. Print the
    result to see what was taken and what was dropped. Where the file is ambiguous, a `ValueError`
    says what to give. The limits are 300 MB and 2 000 000 rows.

    Parameters
    ----------
    path : str or path
    time, input, output : str or int, optional
        The columns, by name or by number from 1. The input is what drives the process (the
        controller's output), and the output is the measurement.
    sample_time : float, optional
        The spacing of the rows, for a file with no usable time column.
    time_unit : {"ns", "us", "ms", "s", "min", "h", "d"}, optional
        The unit of the file's times, if its header does not say.
    decimal : {".", ","}, optional
        The decimal mark, if the numbers do not show it.
    sheet : str, optional
        The sheet, in a workbook with several.

    Examples
    --------
    >>> cr.read_log(cr.example_log())
    <Log of 301 rows from 0 to 600>
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file's name, not {type(path).__name__}; fit takes arrays")
    if sample_time is not None:
        sample_time = check.positive(sample_time, "sample_time")
        if time is not None:
            raise ValueError("time and sample_time both set the time; give only one of them")
    if time_unit is not None:
        time_unit = check.choice(
            _clock.unit_of(str(time_unit)) or time_unit, "time_unit", _clock.SECONDS_IN
        )
    if decimal is not None:
        check.choice(decimal, "decimal mark", (".", ","))
    notes: list[str] = []
    try:
        rows, delimiter = read_rows(Path(path), sheet, notes)
        table = read_table(rows, delimiter, decimal, notes)
        roles = assign_roles(table.columns, time, input, output)
        return _assemble(table, roles, sample_time, time_unit, notes)
    except OSError as error:
        problem = f"cannot open {os.fspath(path)!r}: {error.strerror}; check the name"
        raise (MissingFileError if isinstance(error, FileNotFoundError) else ValueError)(
            problem
        ) from None
    except ValueError as error:
        problem = advice("{file}: {cause}", file=Path(path).name, cause=message_of(error))
        raise ValueError(problem) from None


def example_log() -> Path:
    """The path of a small simulated step test, of the plant 1.8 exp(-12 s)/(45 s + 1) with noise.

    Examples
    --------
    >>> cr.example_log().name
    'simulated_step.csv'
    """
    return Path(__file__).with_name("simulated_step.csv")
