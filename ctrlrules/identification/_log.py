"""`read_log`: a trend export as three clean arrays, with a report of what was done."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..systems import _checks as check
from ..systems._checks import Array
from ..systems._format import preformatted
from . import _cells, _clock, _names
from ._notes import Doubt
from ._roles import Roles, assign
from ._source import read_rows
from ._table import Column, Table, read_table

MIN_ROWS = 8
# The sizes above which a number is a Unix stamp, and its unit: 1e9 s is the year 2001.
_UNIX = ((1e18, "ns"), (1e15, "us"), (1e12, "ms"), (1e9, "s"))


@dataclass(frozen=True, eq=False, repr=False)
class Log:
    """A logged test.

    Attributes
    ----------
    time, input, output : array
        In order of time. The time is in seconds if the file says its unit, else as written.
    columns : mapping
        For "time", "input" and "output": the column that was taken, in words.
    time_unit : str or None
        "s", or None if the file does not say.
    dropped : mapping
        From each reason to the number of rows dropped for it.
    notes : tuple of str
        Everything else that was decided or repaired.
    """

    time: Array
    input: Array
    output: Array
    columns: Mapping[str, str] = field(default_factory=dict)
    time_unit: str | None = None
    dropped: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    # The input at every time that it is known, also where the output is missing.
    _held: tuple[Array, Array] | None = None
    _set_point: Array | None = None  # at the times of `_held`, if the file has one

    def __post_init__(self) -> None:
        for array in (self.time, self.input, self.output):
            array.flags.writeable = False

    @property
    def sample_time(self) -> float:
        """The median spacing of `time`."""
        return float(np.median(np.diff(self.time)))

    def __str__(self) -> str:
        unit = self.time_unit or "(unit not stated)"
        lines = [f"{role:8} {column}" for role, column in self.columns.items()]
        lines.append(
            f"{'rows':8} {self.time.size}, from {self.time[0]:.6g} to {self.time[-1]:.6g} {unit}, "
            f"{self.sample_time:.4g} apart"
        )
        reasons = ", ".join(f"{count} {reason}" for reason, count in self.dropped.items())
        lines.append(f"{'dropped':8} {reasons or 'none'}")
        return "\n".join(lines + [f"{'note':8} {note}" for note in self.notes])

    def __repr__(self) -> str:
        return f"<Log of {self.time.size} rows from {self.time[0]:g} to {self.time[-1]:g}>"

    def _repr_html_(self) -> str:
        return preformatted(self)


def _times(column: Column, unit: str | None, notes: list[str]) -> tuple[Array, str | None, str]:
    """The times, their unit, and how the file writes them."""
    if column.holds_stamps:
        return _clock.seconds(column.text.split("\n"), unit, notes), "s", "dates or clock times"
    if not column.is_numeric:
        raise ValueError(f"{column} holds no times; choose another column, or give sample_time")
    written = {_clock.unit_of(word) for word in _cells.units(column.text)} - {None}
    if len(written) > 1:
        raise ValueError(f"{column} mixes time units; write all its times in one")
    unit = unit or _names.time_unit(column.name, column.unit) or next(iter(written), None)
    values, low = column.values, column.valid.min()
    stamps = next((name for size, name in _UNIX if size <= low < 4 * size), None)
    if stamps and unit in (None, stamps):
        return (values - low) * _clock.SECONDS_IN[stamps], "s", f"Unix stamps in {stamps}"
    dated = re.search("date|datum|stamp", column.name.lower()) or np.ptp(column.valid) < 1
    if unit is None and 30_000 < low < 80_000 and np.ptp(column.valid) < 10 and dated:
        return (values - low) * 86400, "s", "spreadsheet dates"
    if unit is None:
        return values, None, "unit not stated"
    return values * _clock.SECONDS_IN[unit], "s", f"in {unit}"


def _in_order(time: Array, lines: Array, notes: list[str]) -> Array:
    """The indices that put the rows in order of time."""
    order = np.arange(time.size)
    if np.sign(np.diff(time)).sum() < 0:
        order = order[::-1]
        notes.append("the newest row came first; the order was reversed")
    back = np.flatnonzero(np.diff(time[order]) < 0)
    if back.size:
        if (time[order] < np.maximum.accumulate(time[order])).sum() > 5 * back.size + 5:
            raise ValueError(
                f"the time runs backwards at line {lines[order[back[0] + 1]]}, as after a clock "
                "change or in two tests joined together; keep one test, or give sample_time"
            )
        notes.append(Doubt(f"{back.size} rows were out of order, and were sorted"))
    return order[np.argsort(time[order], kind="stable")]


def _separate(time: Array, u: Array, y: Array, notes: list[str]) -> tuple[Array, Array]:
    """Deal with repeated stamps: return the times, and which rows to keep."""
    first = np.flatnonzero(np.append(True, np.diff(time) > 0))
    sizes = np.diff(np.append(first, time.size))
    differs = np.append(
        False, (np.diff(time) == 0) & ((np.diff(u) != 0) | (np.abs(np.diff(y)) > 0))
    )
    keep = np.append(np.diff(time) > 0, True)
    if (
        first.size < 3
        or np.median(sizes) < 2
        or np.add.reduceat(differs, first).astype(bool).mean() < 0.2
    ):
        return time, keep
    # The clock is coarser than the sampling. The first and the last tick may be incomplete.
    ticks = np.diff(time[first])
    tick, full = np.median(ticks), sizes.astype(float)
    full[[0, -1]] = np.maximum(full[[0, -1]], np.median(sizes))
    rank = np.arange(time.size) - np.repeat(first, sizes)
    rank[: sizes[0]] += int(full[0]) - sizes[0]
    spans = np.append(np.where(ticks > 1.5 * tick, tick, ticks), tick)
    notes.append(
        Doubt("the stamps are coarser than the sampling; rows that share one were spread evenly")
    )
    return time + rank * np.repeat(spans / full, sizes), np.ones(time.size, dtype=bool)


def _bad_quality(table: Table) -> Array:
    bad = np.zeros(table.lines.size, dtype=bool)
    for column in table.columns:
        if re.match(r"\s*(good|bad)", column.text, re.IGNORECASE) and not column.is_numeric:
            bad |= [cell.strip().lower().startswith("bad") for cell in column.text.split("\n")]
    return bad


def describe_gaps(time: Array, unit: str | None) -> str | None:
    gaps = np.diff(time)
    long = gaps[gaps > 5 * np.median(gaps)]
    if not long.size:
        return None
    text = f"{long.size} gap(s) in time, up to {long.max():.4g}; the input is held across"
    if unit and (np.abs(long - 3600) < 2 * np.median(gaps)).any():
        text += "; one is an hour long, as after a clock change"
    return text


def _assemble(
    table: Table, roles: Roles, sample_time: float | None, unit: str | None, notes: list[str]
) -> Log:
    u, y = roles.input.values.copy(), np.where(_bad_quality(table), np.nan, roles.output.values)
    if roles.time:
        time, unit, form = _times(roles.time, unit, notes)
        clock = f"{roles.time}, {form}"
    elif sample_time is None:
        raise ValueError("no time column was found; give sample_time, or name the column with time")
    else:
        time = np.arange(u.size) * sample_time * _clock.SECONDS_IN[unit or "s"]
        clock, unit = f"none; sample_time = {sample_time:g}", unit and "s"
    dropped = {
        "that are not data": table.other_rows,
        "with no readable time": int(np.isnan(time).sum()),
    }
    rows = np.flatnonzero(np.isfinite(time))
    rows = rows[_in_order(time[rows], table.lines[rows], notes)]
    time, u, y = time[rows], u[rows], y[rows]
    if np.isnan(u).mean() > 0.5:
        notes.append("the input is written in few rows; it was held between them")
        u = u[np.maximum.accumulate(np.where(np.isnan(u), 0, np.arange(u.size)))]
    known = np.isfinite(u)
    time, u, y = time[known], u[known], y[known]
    time, single = _separate(time, u, y, notes) if time.size else (time, known[:0])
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
        roles = assign(table.columns, time, input, output, sample_time is not None)
        return _assemble(table, roles, sample_time, time_unit, notes)
    except OSError as error:
        problem = f"cannot open {os.fspath(path)!r}: {error.strerror}; check the name"
        raise (MissingFileError if isinstance(error, FileNotFoundError) else ValueError)(
            problem
        ) from None
    except ValueError as error:
        raise ValueError(f"{Path(path).name}: {error}") from None


class MissingFileError(FileNotFoundError, ValueError):
    """Both what `open` raises and what all bad input raises here."""


def example_log() -> Path:
    """The path of a small simulated step test, of the plant 1.8 exp(-12 s)/(45 s + 1) with noise.

    Examples
    --------
    >>> cr.example_log().name
    'simulated_step.csv'
    """
    return Path(__file__).with_name("simulated_step.csv")
