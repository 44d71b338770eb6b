"""Find the column that the user named."""

import numbers
from collections.abc import Callable, Collection
from itertools import chain

from ..._support import advice, argument, check, listed
from .._column import Column
from .._reading import Reading
from ..roles import _names

_MOST_LISTED, _MOST_OFFERED = 30, 4
# Ways to compare two names, from the strictest: as written, in any case, with any spacing.
_SPELLINGS: tuple[Callable[[str], str], ...] = (
    str,
    str.casefold,
    lambda name: " ".join(name.casefold().split()),
)


def listing(
    columns: list[Column], constant: Collection[Column] = (), most: int = _MOST_LISTED
) -> str:
    def entry(column: Column) -> str:
        text = f"{column.number} {column.name!r}" if column.name else str(column.number)
        if column.is_tag or column.is_keyed:
            text = repr(column.name)
        elif not column.number:
            text = str(column)
        return f"{text} (constant)" if column in constant else text

    return listed([entry(column) for column in columns], most)


def which(role: str, ranked: list[Column], constant: Collection[Column] = ()) -> str:
    """The words that ask which column has a role. They offer the likeliest few."""
    offered = sorted(ranked[:_MOST_OFFERED], key=lambda column: column.number)
    return advice(
        "cannot tell which column is the {role} among {offered}; give {argument}",
        role=role.replace("_", " "),
        offered=listing(offered + ranked[_MOST_OFFERED:], constant, _MOST_OFFERED),
        argument=argument(role),
    )


def key_of(column: Column, columns: list[Column]) -> str | int:
    """What the user can give to name this column."""
    is_usable = column.name.isprintable() and not column.name.startswith("-")
    if is_usable and _called(column.name, columns) == [column]:
        return column.name
    return column.number


def _called(name: str, columns: list[Column]) -> list[Column]:
    """The columns that match under the strictest comparison under which any does."""
    named = [column for column in columns if column.name]
    for spelling in _SPELLINGS:
        if found := [c for c in named if spelling(c.name) == spelling(name.strip())]:
            return found
    if found := [c for c in named if c.name.casefold().endswith(f".{name.strip().casefold()}")]:
        return found  # the end of a path, as "temp" is of "data.temp"
    # Last come the words alone, so that "Temp" finds "Temp [°C]". But "T2" must not find "T1".
    words = _names.words(name.strip())
    found = [column for column in named if words and _names.words(column.name) == words]
    if len(found) == 1 and any(character.isdigit() for character in name):
        return []
    return found


def find_column(key: object, role: str, columns: list[Column]) -> Column:
    """The column with this name or number from 1."""
    by_number = {column.number: column for column in columns if column.number}
    if isinstance(key, str):
        found = _called(key, columns)
        if key == "index" and not columns[0].number and not found:
            return columns[0]
        if len(found) > 1:
            raise ValueError(which(role, found))
        if found:
            return found[0]
        if not key.strip().isdigit():
            message = check.unknown(f"{role} column", key, [c.name for c in columns if c.name])
            raise ValueError(f"{message}; or give a number from 1 to {max(by_number)}")
        key = int(key)
    if isinstance(key, bool) or not isinstance(key, numbers.Integral):
        raise TypeError(f"{role} must be a column's name or number, not {type(key).__name__}")
    if keyed := [c for c in columns if (c.is_tag or c.is_keyed) and c.name == str(key)]:
        return keyed[0]
    if int(key) not in by_number:
        raise ValueError(
            f"there is no column {key} for {role}; they count from 1: {listing(columns)}"
        )
    return by_number[int(key)]


def given_signals(
    reading: Reading, columns: list[Column], clock: Column | None = None
) -> dict[str, list[Column]]:
    """The columns that the user named, by their roles."""
    given = {
        role: [find_column(key, role, columns) for key in keys]
        for role, keys in reading.named.items()
    }
    taken = list(chain(*given.values()))
    if len({*taken, clock}) <= len(taken):
        raise ValueError("time, input, output and set point must be different columns; check them")
    for column in taken:
        if not column.is_numeric:
            raise ValueError(f"{column} holds no numbers; choose among {listing(columns)}")
    return given
