"""The columns of a log, for a user who picks them from a list."""

from typing import Any, NamedTuple

from ._column import Column, Table
from ._read import read
from ._request import Request
from .layout._layout import lay_out
from .layout._lookup import key_of


class Choices(NamedTuple):
    """From each key that `read_log` takes to the column's name. In long form, signals are tags."""

    times: dict[str | int, str]
    signals: dict[str | int, str]


def _by_key(offered: list[Column], columns: list[Column]) -> dict[str | int, str]:
    return {key_of(column, columns): column.name or str(column) for column in offered}


def _choices(table: Table, request: Request, notes: list[str]) -> Choices:
    try:
        named = lay_out(table, request, notes).columns
    except ValueError:  # naming a column may be the remedy
        named = table.columns
    signals = [column for column in named if column.is_numeric]
    return Choices(_by_key(table.columns, table.columns), _by_key(signals, named))


def column_choices(source: Any, sheet: str | None = None, decimal: str | None = None) -> Choices:
    """Raises as `read_log` does, if the source is no table at all."""
    return read(source, Request.checked(sheet=sheet, decimal=decimal), _choices)
