"""A log's time column: its unit, its order, repeated stamps and gaps."""

import re

import numpy as np

from .._support import Array, advice
from . import _cells, _clock, _names
from ._notes import Doubt
from ._table import Column

# The sizes above which a number is a Unix stamp, and its unit: 1e9 s is the year 2001.
_UNIX = ((1e18, "ns"), (1e15, "us"), (1e12, "ms"), (1e9, "s"))


def read_times(column: Column, unit: str | None, notes: list[str]) -> tuple[Array, str | None, str]:
    """The times, their unit, and how the file writes them."""
    if column.holds_stamps:
        return _clock.seconds(column.text.split("\n"), unit, notes), "s", "dates or clock times"
    if not column.is_numeric:
        raise ValueError(
            advice(
                "{column} holds no times; choose another column, or give {sample_time}",
                column=column,
            )
        )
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


def in_order(time: Array, lines: Array, notes: list[str]) -> Array:
    """The indices that put the rows in order of time."""
    order = np.arange(time.size)
    if np.sign(np.diff(time)).sum() < 0:
        order = order[::-1]
        notes.append("the newest row came first; the order was reversed")
    back = np.flatnonzero(np.diff(time[order]) < 0)
    if back.size:
        if (time[order] < np.maximum.accumulate(time[order])).sum() > 5 * back.size + 5:
            raise ValueError(
                advice(
                    "the time runs backwards at line {line}, as after a clock change or in two "
                    "tests joined together; keep one test, or give {sample_time}",
                    line=lines[order[back[0] + 1]],
                )
            )
        notes.append(Doubt(f"{back.size} rows were out of order, and were sorted"))
    return order[np.argsort(time[order], kind="stable")]


def separate_repeats(time: Array, u: Array, y: Array, notes: list[str]) -> tuple[Array, Array]:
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


def describe_gaps(time: Array, unit: str | None) -> str | None:
    gaps = np.diff(time)
    long = gaps[gaps > 5 * np.median(gaps)]
    if not long.size:
        return None
    text = f"{long.size} gap(s) in time, up to {long.max():.4g}; the input is held across"
    if unit and (np.abs(long - 3600) < 2 * np.median(gaps)).any():
        text += "; one is an hour long, as after a clock change"
    return text
