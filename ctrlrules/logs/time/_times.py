"""The rows of a log in time: their order, repeated stamps and gaps."""

import numpy as np

from ..._support import Array
from .._reading import Doubt, invalid
from ._units import HOUR

# A few rows may be out of place: this many for each step back of the clock, and as many more.
_MOST_STRAYS = 5
# Rows that share a stamp are separate samples if they differ under this share of the stamps.
_OFTEN_DIFFERENT = 0.2
# A spacing is a gap if it is this many times the usual one.
GAP = 5


def usual(spacings: Array) -> float:
    """The median, which for a long log is taken from evenly chosen rows."""
    return float(np.median(spacings[:: 2 * (spacings.size // 20_000) + 1]))


def selected(rows: Array, *arrays: Array) -> tuple[Array, ...]:
    """Those rows of each array, with no copy if that is all of them."""
    return arrays if rows.all() else tuple(array[rows] for array in arrays)


def in_order(time: Array, lines: Array, notes: list[str]) -> Array:
    """The indices that put the rows in order of time."""
    order = np.arange(time.size)
    if (time[1:] >= time[:-1]).all():
        return order
    if np.sign(np.diff(time)).sum() < 0:
        order = order[::-1]
        notes.append("the newest row came first; the order was reversed")
    back = np.flatnonzero(np.diff(time[order]) < 0)
    if back.size:
        strays = (time[order] < np.maximum.accumulate(time[order])).sum()
        if strays > _MOST_STRAYS * (back.size + 1):
            raise invalid(
                "the time runs backwards at line {line}, as after a clock change or in two "
                "tests joined together; keep one test, or give {sample_time}",
                line=lines[order[back[0] + 1]],
            )
        notes.append(Doubt(f"{back.size} rows were out of order, and were sorted"))
    return order[np.argsort(time[order], kind="stable")]


def separate_repeats(time: Array, u: Array, y: Array, notes: list[str]) -> tuple[Array, Array]:
    """Deal with repeated stamps: return the times, and which rows to keep."""
    keep = np.append(time[1:] > time[:-1], True)
    if keep.all():
        return time, keep
    first = np.flatnonzero(np.append(True, keep[:-1]))
    sizes = np.diff(np.append(first, time.size))
    changes = (np.diff(u) != 0) | (np.abs(np.diff(y)) > 0)
    differs = np.logical_or.reduceat(np.append(False, ~keep[:-1] & changes), first)
    if first.size < 3 or np.median(sizes) < 2 or differs.mean() < _OFTEN_DIFFERENT:
        return time, keep
    # The clock is coarser than the sampling. The first and the last tick may be incomplete.
    ticks = np.diff(time[first])
    tick, full = np.median(ticks), sizes.astype(float)
    full[[0, -1]] = np.maximum(full[[0, -1]], np.median(sizes))
    rank = np.arange(time.size) - np.repeat(first, sizes)
    rank[: sizes[0]] += int(full[0]) - sizes[0]
    spans = np.append(np.where(ticks > 1.5 * tick, tick, ticks), tick)
    note = "the stamps are coarser than the sampling; rows that share one were spread evenly"
    notes.append(Doubt(note))
    return time + rank * np.repeat(spans / full, sizes), np.ones(time.size, dtype=bool)


def hour_gaps(time: Array) -> Array:
    """The rows after which the time, in seconds, jumps by an hour more than usual."""
    gaps = np.diff(time)
    step = usual(gaps)
    return np.flatnonzero((gaps > GAP * step) & (np.abs(gaps - HOUR) < 2 * step))


def describe_gaps(time: Array, unit: str | None) -> str | None:
    gaps = np.diff(time)
    long = gaps[gaps > GAP * usual(gaps)]
    if not long.size:
        return None
    text = f"{long.size} gap(s) in time, up to {long.max():.4g}; the input is held across"
    if unit and hour_gaps(time).size:
        text += "; one is an hour long, as after a clock change"
    return text


def held_at(when: Array, times: Array, levels: Array) -> Array:
    """The level that holds at each time; nan before the first."""
    return np.append(np.nan, levels)[np.searchsorted(times, when, side="right")]
