"""Decide which column is the time, which the input and which the output."""

import numbers
from typing import NamedTuple

import numpy as np

from .._support import advice, argument, check
from . import _names
from ._table import Column

# An input is told from an output by moving this many times less.
_CALMER = 4.0


class Roles(NamedTuple):
    time: Column | None
    input: Column
    output: Column
    set_point: Column | None


def _listing(columns: list[Column]) -> str:
    shown = [f"{c.number} {c.name!r}" if c.name else str(c.number) for c in columns[:30]]
    return ", ".join(shown + ["..."] * (len(columns) > 30))


def _ask(role: str, candidates: list[Column], columns: list[Column]) -> ValueError:
    among = f" among {_listing(candidates)}" if 1 < len(candidates) < len(columns) else ""
    return ValueError(
        advice(
            "cannot tell which column is the {role}{among}; give {argument}, by name or by number "
            "from 1. The columns are {columns}",
            role=role,
            among=among,
            argument=argument(role),
            columns=_listing(columns),
        )
    )


def _given(key: object, role: str, columns: list[Column]) -> Column | None:
    if key is None:
        return None
    if isinstance(key, str):
        for same in (
            str,
            str.casefold,
            lambda name: " ".join(name.casefold().split()),
            _names.words,
        ):
            found = [
                c for c in columns if c.name and same(c.name) == same(key.strip()) and same(key)
            ]
            if len(found) == 1 and (same is not _names.words or not any(map(str.isdigit, key))):
                return found[0]
            if len(found) > 1:
                raise _ask(role, found, columns)
        if not key.strip().isdigit():
            message = check.unknown(f"{role} column", key, [c.name for c in columns if c.name])
            raise ValueError(f"{message}; or give a number from 1 to {len(columns)}")
        key = int(key)
    if isinstance(key, bool) or not isinstance(key, numbers.Integral):
        raise TypeError(f"{role} must be a column's name or number, not {type(key).__name__}")
    if not 1 <= int(key) <= len(columns):
        raise ValueError(
            f"there is no column {key} for {role}; they count from 1: {_listing(columns)}"
        )
    return columns[int(key) - 1]


def _is_index(column: Column) -> bool:
    return column.is_counter and _names.is_index(column.name)


def _signal_name(column: Column) -> bool:
    return _names.recognised([column.name]) > 0 and not _names.is_time(column.name)


def _time(free: list[Column], columns: list[Column], needed: int) -> Column | None:
    """`needed` columns must be left over for the input and the output."""
    named = [c for c in free if c.holds_stamps or (_names.is_time(c.name) and c.is_numeric)]
    named = [c for c in named if c.is_monotone or _names.words(c.name) != ["t"] or c.name == "t"]
    if named:
        return max(
            named, key=lambda c: (c.is_monotone, c.stamp_parts != (True, False), not c.is_counter)
        )
    rising = [c for c in free if c.is_monotone and not _is_index(c) and not _signal_name(c)]
    spare = sum(c.is_numeric and not _is_index(c) for c in free) - needed
    if len(rising) > 1 and spare > 1 and rising[0].is_counter:
        rising = rising[1:]
    if not rising or spare < 1:
        return None
    if rising[0] is not next(
        c for c in free if c.is_numeric and (c is rising[0] or not c.is_counter)
    ):
        pace = np.abs(np.diff(rising[0].valid))
        if pace.std() > 0.2 * pace.mean():
            return None  # an output that only rises
    return rising[0]


def _by_name(ranks: tuple[set[str], ...], free: list[Column]) -> list[Column]:
    for names in ranks:
        if found := [c for c in free if names & set(_names.words(c.name))]:
            last = [c for c in found if _names.words(c.name)[-1] in names]
            return [c for c in last or found if np.ptp(c.valid)] or last or found
    return []


def _activity(column: Column) -> float:
    """Small for steps and PRBS, which have few changes or few levels."""
    return np.unique(column.valid).size * (1 + np.count_nonzero(np.diff(column.valid))) ** 0.5


def _calmest(candidates: list[Column]) -> Column | None:
    ranked = sorted(candidates, key=_activity)
    clear = len(ranked) == 1 or (ranked and _CALMER * _activity(ranked[0]) < _activity(ranked[1]))
    return ranked[0] if clear else None


def assign(
    columns: list[Column], time: object, input: object, output: object, timeless: bool
) -> Roles:
    clock, u, y = (
        _given(key, role, columns)
        for key, role in ((time, "time"), (input, "input"), (output, "output"))
    )
    given = [column for column in (clock, u, y) if column]
    if len(set(given)) < len(given):
        raise ValueError("time, input and output must be three different columns")
    for column in (u, y):
        if column and not column.is_numeric:
            raise ValueError(f"{column} holds no numbers; choose among {_listing(columns)}")
    free = [column for column in columns if column not in given]
    clock = clock or _time(free, columns, (u is None) + (y is None))
    free = [c for c in free if c is not clock and c.is_numeric]
    free = [c for c in free if not (c.is_monotone and _names.is_time(c.name)) and not _is_index(c)]
    free = [c for c in free if not (c.is_counter and c.number == 1 and not _signal_name(c))]
    set_points = [c for c in free if _names.is_set_point(c.name)]
    free = [c for c in free if c not in set_points]
    if len(free) < (u is None) + (y is None):
        raise ValueError(
            advice(
                "a log needs the input (controller output) and the output (measurement), but the "
                "columns are {columns}; export both, or name them with {input} and {output}",
                columns=_listing(columns),
            )
        )
    roles = _signals(free, columns, u, y)
    return Roles(None if timeless else clock, *roles, set_points[0] if set_points else None)


def _signals(
    free: list[Column], columns: list[Column], u: Column | None, y: Column | None
) -> tuple[Column, Column]:
    guessed = u is None and y is None
    surely_output = [] if y else _by_name(_names.OUTPUTS[:1], free)
    others = [c for c in free if c not in surely_output]
    inputs = [u] if u else _by_name(_names.INPUTS[: 4 if y or surely_output else 3], others)
    if not inputs and not u:
        inputs = _by_name((_names.INPUTS[3] - {"output", "out"},), others)
    others = [c for c in free if c not in inputs]
    outputs = [y] if y else surely_output or _by_name(_names.OUTPUTS, others)
    if not inputs:
        candidates = [c for c in others if c not in outputs]
        moving = [c for c in candidates if np.ptp(c.valid)]
        candidates = moving if len(moving) >= 1 + (not outputs) else candidates
        calmest = _calmest(candidates)
        inputs = [calmest] if calmest else candidates
    if len(inputs) != 1:
        raise _ask("input", inputs, columns)
    if not outputs:
        outputs = [c for c in free if c not in inputs]
        outputs = [c for c in outputs if np.ptp(c.valid)] or outputs
    if len(outputs) != 1:
        raise _ask("output", outputs, columns)
    steps = np.count_nonzero(np.diff(outputs[0].valid))
    if (
        guessed
        and 0 < steps < 0.02 * outputs[0].valid.size
        and _activity(inputs[0]) > 25 * _activity(outputs[0])
    ):
        unsure = set(_names.words(outputs[0].name)) & _names.OUTPUTS[1]
        if unsure:
            raise ValueError(
                advice(
                    "by its name {column} is the process output, but it moves in steps like an "
                    "input; give {input} and {output}. The columns are {columns}",
                    column=outputs[0],
                    columns=_listing(columns),
                )
            )
    return inputs[0], outputs[0]
