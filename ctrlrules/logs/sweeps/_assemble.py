"""From a `Table` to a `MeasuredResponse`: choose the trace, sort its rows and settle its sign."""

import numbers
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._support import Array, Finding, listed
from ...systems import MeasuredResponse, require_size
from .._assemble import require_answers
from .._column import Column, Table
from .._reading import Doubt, invalid
from ..layout._lookup import listing
from ..layout._traces import ask_for_decimal
from ._request import SweepReading
from ._sign import with_sign
from ._traces import Trace, find_frequency, find_traces, input_beside, is_frequency, stated_trace
from ._values import SAME, distance, frequencies, response_of

_LEAST_POINTS = 3
_MOST_LISTED = 10
# Sweeps that follow one another in the same columns have at least this many rows each.
_LEAST_RUN = 5
# Repeats of a frequency are one response if half of them are within this of each other.
_REPEATABLE = 0.25
# Sorting smooths a response. If it adds this much to its ups and downs, a frequency is wrong.
_ROUGHER = 1.1


class _Candidate(NamedTuple):
    """A trace, or one of several sweeps in its columns."""

    trace: Trace
    frequency: Column
    rows: Array


def _runs(values: Array) -> list[Array]:
    """Return the rows of each sweep, where the frequencies start over; else all rows as one."""
    known = np.flatnonzero(np.isfinite(values))
    steps = np.sign(np.diff(values[known]))
    runs = np.split(known, np.flatnonzero(steps == -np.sign(steps.sum())) + 1)
    if len(runs) > 1 and min(map(len, runs)) >= _LEAST_RUN:
        low, high = np.sort(values[runs[0][[0, -1]]])
        if all(low < np.median(values[run]) < high for run in runs[1:]):
            return runs
    return [np.arange(values.size)]


def _own_frequency(trace: Trace, frequency: Column, table: Table) -> Column:
    """Return the nearest frequency to the left of a trace, where each trace has its own."""
    first = min(column.number for column in trace.parts.values())
    own = [c for c in table.columns if c.number < first and c.is_numeric and is_frequency(c)]
    return own[-1] if own and own[-1].number > frequency.number + 2 else frequency


def _run_name(table: Table, rows: Array, number: int) -> str:
    """Return the text that a column has in all rows of a sweep, or else the sweep's number."""
    for column in table.columns:
        if column.text and not column.is_numeric:
            cells = np.array(column.cells())
            if len(own := set(cells[rows])) == 1 and len(set(cells)) > 1:
                return str(own.pop())
    return f"sweep {number}"


def _candidates(table: Table, reading: SweepReading) -> list[_Candidate]:
    require_size(table.lines.size)
    columns = table.columns
    if table.is_bare_array:  # it has the names of a log's columns
        columns = [replace(column, name="") for column in columns]
    frequency = find_frequency(columns, reading)
    traces = find_traces(columns, frequency)
    if stated := stated_trace(columns, traces, frequency, reading):
        traces = [stated]
    if not traces:
        raise invalid(
            "cannot tell which columns hold the response; give {magnitude} and {phase}, or {real} "
            "and {imag}, among {all}",
            all=listing(columns),
        )
    found = []
    for trace in traces:
        own = _own_frequency(trace, frequency, table) if reading.frequency is None else frequency
        runs = _runs(frequencies(own, reading.trial())[0])
        for number, rows in enumerate(runs, start=1):
            name = f"{trace.name} {_run_name(table, rows, number)}" if runs[1:] else trace.name
            found.append(_Candidate(replace(trace, name=name.strip()), own, rows))
    return found


def _keys(candidates: list[_Candidate]) -> list[str | int]:
    """Return what `trace` takes for each: its name if that is its own, or else its number."""
    names = [each.trace.name for each in candidates]
    return [
        name if names.count(name) == 1 and name.strip("0123456789") else number
        for number, name in enumerate(names, start=1)
    ]


def _offered(candidates: list[_Candidate]) -> str:
    def entry(number: int, trace: Trace) -> str:
        places = " and ".join(str(column.number) for column in list(trace.parts.values())[:2])
        return f"{number} {trace.name!r}" if trace.name else f"{number} (columns {places})"

    return listed([entry(k, c.trace) for k, c in enumerate(candidates, start=1)], _MOST_LISTED)


def _named(candidates: list[_Candidate], key: object) -> _Candidate:
    if isinstance(key, bool) or not isinstance(key, str | numbers.Integral):
        raise TypeError(f"trace must be a trace's name or number, not {type(key).__name__}")
    text = str(key).strip().casefold()
    if text.isdecimal() and 1 <= int(text) <= len(candidates):
        return candidates[int(text) - 1]
    for matches in (
        lambda trace: text == trace.name.casefold(),
        lambda trace: text == trace.role,
        lambda trace: not text.isdecimal() and text in trace.name.casefold(),
    ):
        if len(found := [each for each in candidates if matches(each.trace)]) == 1:
            return found[0]
    text = "no single trace is called {key}; give {trace} one of {all}"
    raise invalid(text, key=repr(key), all=_offered(candidates))


def _are_one(candidates: list[_Candidate], reading: SweepReading) -> bool:
    """Whether the traces repeat one response, as those for a magnitude and for a phase do."""

    def points(trace: Trace, frequency: Column, rows: Array) -> Array:
        omega = frequencies(frequency, reading.trial())[0]
        log = response_of(trace, omega, reading.trial())[0]
        return np.array([omega, np.exp(log)])[:, rows[np.argsort(omega[rows])]]

    first = points(*candidates[0])
    others = (points(*each) for each in candidates[1:])
    return all(x.shape == first.shape and np.allclose(x, first, SAME, 0, True) for x in others)


def _choose(candidates: list[_Candidate], reading: SweepReading) -> _Candidate:
    if reading.trace is not None:
        return _named(candidates, reading.trace)
    if len(candidates) == 1:
        return candidates[0]
    role = reading.wanted or "loop"
    suited = [each for each in candidates if each.trace.role == role]
    if reading.wanted == "plant" and not suited:
        suited = [each for each in candidates if each.trace.role == "loop"]
        role = "loop"
    if len(suited) == 1:
        text = "of the traces {all}, the {role} was taken; for another, give {trace}"
        reading.note(text, all=_offered(candidates), role=role)
        return suited[0]
    if _are_one(candidates, reading):
        reading.note("the traces {all} repeat one response", all=_offered(candidates))
        return candidates[0]
    likely = suited or [each for each in candidates if each.trace.role != "other"] or candidates
    first = next(k for k, each in enumerate(candidates) if each is likely[0])
    ask = "it holds several responses, {all}; give {trace}"
    reading.ask(ask, {"trace": _keys(candidates)[first]}, all=_offered(candidates))
    return candidates[first]


def _variation(log: Array) -> float:
    return float(np.abs(np.diff(log.real)).sum())


def _in_order(rows: Array, omega: Array, log: Array, lines: Array) -> Array:
    """Return the rows by rising frequency, unless that shows them to be no single response."""
    ordered = rows[np.argsort(omega[rows], kind="stable")]
    again = np.flatnonzero(np.diff(omega[ordered]) == 0)
    if ordered.size - again.size < _LEAST_POINTS:
        raise ValueError(
            f"it has fewer than {_LEAST_POINTS} frequencies with a response; check the columns, or "
            "export the whole sweep"
        )
    apart = distance(log[ordered[again]], log[ordered[again + 1]])
    if again.size > _LEAST_RUN and apart > _REPEATABLE:
        raise ValueError(
            "its rows repeat frequencies with different values, so they mix several responses or "
            "the frequencies are rounded; export one response, with more digits"
        )
    if _variation(log[ordered]) > _ROUGHER * _variation(log[rows]) + _REPEATABLE:
        steps = np.sign(np.diff(omega[rows]))
        raise invalid(
            "the frequency steps back at line {line}, but the response goes on as before; correct "
            "that cell, or give {decimal} if it has a thousands mark",
            line=lines[rows[np.argmax(steps == -np.sign(steps.sum())) + 1]],
        )
    return ordered


def _usable(rows: Array, omega: Array, log: Array, lines: Array, reading: SweepReading) -> Array:
    """Return the rows that hold a point, and say which were left out."""
    usable = (omega[rows] > 0) & np.isfinite(log[rows])
    written = np.isfinite(omega[rows]) | np.isfinite(log[rows])
    if (lost := lines[rows[written & ~usable]]).size:
        reading.note(
            "left out {count} row(s) with no positive frequency or no value, at line {lines}",
            count=lost.size,
            lines=listed(list(map(str, lost[: _MOST_LISTED + 1])), _MOST_LISTED),
        )
    return np.asarray(rows[usable])


def _check_role(trace: Trace, table: Table, reading: SweepReading) -> None:
    if reading.wanted and trace.role not in ("", "loop", reading.wanted):
        text = "by its name, the trace {name} is not the {wanted}; choose with {trace}"
        reading.caution(text, "other-trace", name=repr(trace.name), wanted=reading.wanted)
    if reading.magnitude is None and (level := input_beside(trace, table.columns)):
        own = trace.parts["magnitude"]
        ask = "{own} seems to be the output alone; divide it by {level}, or give it as {magnitude}"
        reading.ask(ask, {"magnitude": own.number}, own=own, level=level)


def _check_attenuation(trace: Trace, reading: SweepReading) -> None:
    own = trace.parts.get("magnitude")
    if own and reading.magnitude is None and re.search(r"(?i)attenuat|loss|dämpfung", own.heading):
        ask = "{own} seems to be the inverse of the gain; invert it, or give it as {magnitude}"
        reading.ask(ask, {"magnitude": own.number}, own=own)


def _coherence(trace: Trace, rows: Array, reading: SweepReading) -> Array | None:
    if "coherence" not in trace.parts:
        return None
    values = trace.parts["coherence"].values[rows]
    if ((values >= 0) & (values <= 1 + SAME)).all():
        return np.asarray(np.minimum(values, 1))
    reading.note("the coherence was left out, since it is not between 0 and 1 in every row")
    return None


def assemble_sweep(table: Table, reading: SweepReading) -> MeasuredResponse:
    trace, frequency, rows = _choose(_candidates(table, reading), reading)
    _check_role(trace, table, reading)
    _check_attenuation(trace, reading)
    ask_for_decimal([frequency, *trace.parts.values()], reading)
    every, unit = frequencies(frequency, reading)
    omega = np.full(every.size, np.nan)
    omega[rows] = every[rows]
    log, how = response_of(trace, omega, reading)
    taken = f"read the frequency in {unit} in {frequency}, {how}"
    reading.findings.insert(0, Finding(taken, "sweep-reading", "note"))
    for text in reading.notes:
        (reading.caution if isinstance(text, Doubt) else reading.note)("{text}", text=text)
    rows = _in_order(_usable(rows, omega, log, table.lines, reading), omega, log, table.lines)
    response = with_sign(omega[rows], np.exp(log[rows]), trace.role, reading)
    require_answers(reading)
    coherence, unstable = _coherence(trace, rows, reading), reading.unstable_poles or 0
    return MeasuredResponse(response, omega[rows], coherence, unstable, reading.findings)


def trace_keys(table: Table, reading: SweepReading) -> list[str | int]:
    return _keys(_candidates(table, reading))
