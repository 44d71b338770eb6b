"""Find the column that the user named, or ask which is meant."""

import numbers
from collections.abc import Callable

from .._support import advice, argument, check, listed
from . import _names
from ._table import Column

_MOST_LISTED = 30
# Ways to compare two names, from the strictest: as written, in any case, with any spacing.
_SPELLINGS: tuple[Callable[[str], str], ...] = (
    str,
    str.casefold,
    lambda name: " ".join(name.casefold().split()),
)


def listing(columns: list[Column]) -> str:
    return listed(
        [f"{c.number} {c.name!r}" if c.name else str(c.number) for c in columns], _MOST_LISTED
    )


def question(role: str, candidates: list[Column], columns: list[Column]) -> ValueError:
    """The error that asks which column has a role."""
    return ValueError(
        advice(
            "cannot tell which column is the {role}{among}; give {argument}, by name or by number "
            "from 1. The columns are {columns}",
            role=role,
            among=f" among {listing(candidates)}" if 1 < len(candidates) < len(columns) else "",
            argument=argument(role),
            columns=listing(columns),
        )
    )


def _called(name: str, columns: list[Column]) -> list[Column]:
    """The columns that match under the strictest comparison under which any does."""
    named = [column for column in columns if column.name]
    for spelling in _SPELLINGS:
        if found := [c for c in named if spelling(c.name) == spelling(name.strip())]:
            return found
    # Last come the words alone, so that "Temp" finds "Temp [°C]". But "T2" must not find "T1".
    words = _names.words(name.strip())
    found = [column for column in named if words and _names.words(column.name) == words]
    if len(found) == 1 and any(character.isdigit() for character in name):
        return []
    return found


def find_column(key: object, role: str, columns: list[Column]) -> Column | None:
    """By name or by number from 1; None if the user gave no `key`."""
    if key is None:
        return None
    if isinstance(key, str):
        found = _called(key, columns)
        if len(found) > 1:
            raise question(role, found, columns)
        if found:
            return found[0]
        if not key.strip().isdigit():
            message = check.unknown(f"{role} column", key, [c.name for c in columns if c.name])
            raise ValueError(f"{message}; or give a number from 1 to {len(columns)}")
        key = int(key)
    if isinstance(key, bool) or not isinstance(key, numbers.Integral):
        raise TypeError(f"{role} must be a column's name or number, not {type(key).__name__}")
    if not 1 <= int(key) <= len(columns):
        raise ValueError(
            f"there is no column {key} for {role}; they count from 1: {listing(columns)}"
        )
    return columns[int(key) - 1]
