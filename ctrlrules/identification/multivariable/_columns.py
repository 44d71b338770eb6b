"""The further columns of a single loop's log: its measured disturbances, and those left unused."""

import io
import numbers
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, Protocol, runtime_checkable

import control as ct
import numpy as np

from ..._support import Array, advice, message_of
from ...logs import (
    STANDARD_INPUT,
    Log,
    QuestionError,
    as_log,
    column_choices,
    column_name,
    content_of,
)

# The arguments of `read_log` that say how a file is written, and so hold for every column.
_FORMAT = ("time", "sample_time", "time_unit", "time_format", "decimal", "sheet")
# Each column is read on its own, so that a bad one spoils no other. Those that nobody asked for
# are read up to this many, and up to this many cells of the table in all.
_MOST_UNUSED, _MOST_CELLS = 30, 5_000_000

Key = str | int


@runtime_checkable
class _Stream(Protocol):
    def read(self, size: int, /) -> str | bytes: ...

    def close(self) -> None: ...


def _held(own: Log, time: Array) -> Array:
    """The input of a log at other times. Before its first row, it has the value of that."""
    return own.input[np.maximum(own.time.searchsorted(time, side="right") - 1, 0)]


def _name(log: Log, role: str) -> str:
    return column_name(log, role) or log.columns.get(role, "")


class Columns:
    """A source, the arguments of `read_log` for it, and the `disturbance` as `fit` takes it."""

    def __init__(self, source: Any, reading: dict[str, Any], disturbance: Any = None) -> None:
        self._source, self._reading, self._content = source, reading, b""
        self._arrays = disturbance if isinstance(disturbance, Mapping) else {}
        is_list = np.iterable(disturbance) and not isinstance(disturbance, str)
        keys = list(disturbance) if is_list else [] if disturbance is None else [disturbance]
        self._keys: list[Key] = [] if self._arrays else keys
        is_piped = isinstance(source, str) and source == STANDARD_INPUT
        if is_piped or isinstance(source, _Stream):  # it can be read only once
            self._content = content_of(source)
        self._has_columns = not isinstance(source, Log | tuple | ct.TimeResponseData)
        are_keys = all(isinstance(key, str | numbers.Integral) for key in self._keys)
        if self._keys and not (self._has_columns and are_keys):
            template = (
                "{disturbance} takes names or numbers of columns of a file or a table. A Log or "
                "arrays have no others; give fit the file itself, or a mapping such as "
                "{{'feed': values}}"
            )
            raise ValueError(advice(template))

    def _opened(self) -> Any:
        if not self._content:
            return self._source
        file = io.BytesIO(self._content)
        is_piped = isinstance(self._source, str)
        file.name = "standard input" if is_piped else getattr(self._source, "name", None)
        return file

    def _pair(self, input: Key, output: Key) -> Log:
        written = {name: self._reading.get(name) for name in _FORMAT}
        return as_log(self._opened(), input=input, output=output, **written)

    def _signals(self) -> dict[Key, str]:
        """From the key of each column of numbers to its name."""
        written = {name: self._reading.get(name) for name in ("sheet", "decimal")}
        return column_choices(self._opened(), **written).signals

    def _key(self, log: Log, role: str) -> Key:
        if (given := self._reading.get(role)) is not None:
            return given
        return next(key for key, name in self._signals().items() if name == _name(log, role))

    def _roles_among_the_rest(self) -> tuple[dict[str, Key], tuple[str, ...]]:
        """The input and the output as the reader finds them without the disturbances, and how."""
        table: dict[str, Array] = {}
        signals, taken = self._signals(), set()
        for key, name in list(signals.items())[:_MOST_UNUSED]:
            with suppress(ValueError):  # the time is among them, and the first disturbance
                own = self._pair(key, self._keys[0])
                table[name] = _held(own, table.setdefault("time", own.time))
                taken.add(_name(own, "output"))
                taken |= {_name(self._pair(each, key), "input") for each in self._keys[1:]}
        rest = {name: values * (name not in taken) for name, values in table.items()}
        named = {role: self._reading.get(role) for role in ("input", "output", "set_point")}
        named = {role: signals.get(key, key) for role, key in named.items() if key is not None}
        found = as_log(rest, time="time", **named)
        keys = {name: key for key, name in signals.items()}
        return {role: keys[column_name(found, role)] for role in ("input", "output")}, found.notes

    def log(self, fitting: Mapping[str, object] | None = None) -> Log:
        """The whole log of the loop. `fitting` holds the other arguments, for a question to repeat.

        A disturbance looks like an input to the reader. If it is in the way, the roles are found
        again without it.
        """
        question = None
        try:
            log = as_log(self._opened(), fitting=fitting, **self._reading)
            if not self._keys or self._named(log) is not None:
                return log
        except QuestionError as error:
            question = error
        if self._keys:
            with suppress(ValueError):
                roles, notes = self._roles_among_the_rest()
                self._reading = self._reading | roles
                log = as_log(self._opened(), fitting=fitting, **self._reading)
                if self._named(log) is not None:
                    return replace(log, notes=tuple(dict.fromkeys(log.notes + notes)))
        raise question or ValueError(
            advice("{input}, {output} and each {disturbance} must be different columns; name them")
        )

    def _named(self, log: Log) -> dict[str, Array] | None:
        """The values of the named columns; None if one of them has another role."""
        output, found = self._key(log, "output"), {}
        for key in self._keys:
            if output == key or _name(log, "output") == self._signals().get(key):
                return None
            try:
                own = self._pair(key, output)
            except (TypeError, ValueError) as error:
                cause = advice(
                    "{disturbance} {key}: {cause}", key=repr(key), cause=message_of(error)
                )
                raise type(error)(cause) from None
            found[_name(own, "input")] = _held(own, log.time)
        return None if _name(log, "input") in found else found

    def disturbances(self, log: Log) -> dict[str, Log]:
        """By its name, each disturbance as the input of a log with the same rows and output."""
        found = (self._named(log) or {}) if self._keys else {}
        for name, values in self._arrays.items():
            if np.shape(values) != log.time.shape:
                raise ValueError(
                    f"the disturbance {name!r} has {np.size(values)} values and the log has "
                    f"{log.time.size} rows; they must match"
                )
            found[str(name)] = _held(as_log((log.time, values, log.output)), log.time)
        return {name: as_log((log.time, values, log.output)) for name, values in found.items()}

    def unused(self, log: Log) -> Iterator[tuple[str, Log]]:
        """The name of each further column, and a log with it as the input."""
        if not self._has_columns or self._keys or self._arrays:
            return
        with suppress(ValueError, StopIteration):
            signals, output = self._signals(), self._key(log, "output")
            most = min(_MOST_UNUSED, _MOST_CELLS // (len(signals) * log.time.size))
            used = {_name(log, role) for role in ("time", "input", "output")}
            for key in [key for key, name in signals.items() if name not in used][:most]:
                with suppress(ValueError):
                    values = _held(self._pair(key, output), log.time)
                    yield signals[key], Log(log.time, values, log.output)
