"""From a `Table` to a `Log`: lay it out, read its times, fill the roles and align the rows."""

from dataclasses import replace

from .._support import advice
from ._column import Column, Table
from ._log import Log
from ._reading import Reading
from .alignment._align import align
from .alignment._stated_input import describe_steps, from_controller, from_steps, stepped
from .layout._layout import lay_out
from .layout._lookup import listing
from .layout._traces import Layout, ask_for_decimal, read_times
from .roles._roles import RoleAssignment, Roles, require_values
from .time._clocks import Clocks
from .time._times import describe_gaps

# A question that offers no candidates lists the columns, up to this many.
_MOST_COLUMNS = 10


class UnsettledError(Exception):
    """The questions for the user, as one text. `read_log` adds the best guess at the answers."""


def _questions(reading: Reading) -> str:
    asked, *more = reading.questions
    for question in more:
        asked = advice("{asked}. Also, {question}", asked=asked, question=question)
    return asked


def require_answers(reading: Reading) -> None:
    if reading.questions:
        raise UnsettledError(_questions(reading))


def _require_settled(layout: Layout, taken: list[Column], reading: Reading) -> None:
    ask_for_decimal(taken, reading)
    if not reading.questions:
        return
    asked = _questions(reading)
    has_candidates = {"input", "output", "set_point"} & reading.guess.keys()
    if any(column.name for column in layout.columns) and (taken[0].is_tag or not has_candidates):
        text = (
            "{asked}. The tags are {all}" if taken[0].is_tag else "{asked}. The columns are {all}"
        )
        asked = advice(text, asked=asked, all=listing(layout.columns, most=_MOST_COLUMNS))
    raise UnsettledError(asked)


def _log(table: Table, layout: Layout, clocks: Clocks, roles: Roles, reading: Reading) -> Log:
    """The aligned rows, with the report of how they were read."""
    notes, is_counted = list(reading.notes), reading.sample_time is not None
    output = layout.traces[roles.output]
    set_point = layout.traces[roles.set_point] if roles.set_point else None
    notes += output.fault_notes()
    if roles.input:
        input = layout.traces[roles.input].as_input(output)
        notes += input.fault_notes()
        log = align(input, output, set_point, is_counted, notes)
        origin = str(roles.input)
    elif reading.pid is not None and set_point:
        log = from_controller(reading.pid, clocks, set_point, output, notes)
        origin = f"the stated PID's output, with the set point in {roles.set_point}"
    else:
        log = from_steps(reading.steps or [], clocks, output, notes)
        origin = describe_steps(reading.steps or [], clocks)
    if gaps := describe_gaps(log.time, clocks.unit):
        notes.append(gaps)
    clock = None if is_counted else output.clock
    time = f"{clock}, {clocks.form}" if clock else f"none; {clocks.form}"
    dropped = {"that are not data": table.other_rows, **log.dropped}
    taken = {"time": clock, "input": roles.input, "output": roles.output}
    return replace(
        log,
        columns={"time": time, "input": origin, "output": str(roles.output)},
        time_unit=clocks.unit,
        dropped={reason: count for reason, count in dropped.items() if count},
        notes=tuple(dict.fromkeys(notes)),
        _is_stated=roles.input is None,
        _names={role: column.name for role, column in taken.items() if column},
        _converted_from=clocks.converted_from,
    )


def assemble(table: Table, reading: Reading) -> Log:
    layout = lay_out(table, reading)
    clocks = read_times(layout, reading)
    stated = stepped(reading.steps, clocks) if reading.steps else None
    roles = RoleAssignment(layout, stated, reading).roles()
    _require_settled(layout, [column for column in roles if column], reading)
    return _log(table, layout, clocks, roles, reading)


def assemble_pairs(table: Table, reading: Reading) -> list[list[Log]]:
    """For each of the outputs that the user listed, its log with each of the inputs."""
    layout = lay_out(table, reading)
    clocks = read_times(layout, reading)
    inputs, outputs = layout.given["input"], layout.given["output"]
    _require_settled(layout, inputs + outputs, reading)
    require_values(layout)
    return [[_log(table, layout, clocks, Roles(u, y), reading) for u in inputs] for y in outputs]
