"""From a `Table` to a `Log`: lay it out, read its times, fill the roles and align the rows."""

from collections.abc import Hashable

from .._support import advice
from ._column import Column, Table
from ._log import Log
from ._questions import Questions
from ._request import Request
from .alignment._align import Aligned, align
from .alignment._stated_input import describe_steps, from_controller, from_steps, stepped
from .layout._layout import Layout, lay_out
from .layout._lookup import listing
from .layout._traces import Samples, Trace, ask_for_decimal, read_traces
from .roles._roles import Roles, assign_roles, require_values
from .time._clocks import Clocks
from .time._times import describe_gaps


class UnsettledError(Exception):
    """A question for the user, and the best guess at its answer. `read_log` words them."""


def _aligned(
    roles: Roles, traces: dict[Column, Trace], clocks: Clocks, request: Request, notes: list[str]
) -> tuple[Aligned, str]:
    """The rows, and where their input came from."""
    output = traces[roles.output]
    set_point = traces[roles.set_point] if roles.set_point else None
    if roles.input:
        is_counted = request.sample_time is not None
        return align(traces[roles.input], output, set_point, is_counted, notes), str(roles.input)
    if request.pid is not None and set_point:
        origin = f"the stated PID's output, with the set point in {roles.set_point}"
        return from_controller(request.pid, clocks, set_point, output, notes), origin
    steps = request.steps or ()
    return from_steps(steps, clocks, output, notes), describe_steps(steps, clocks)


def _require_settled(layout: Layout, taken: list[Column], questions: Questions) -> None:
    ask_for_decimal(taken, questions)
    if questions:
        text = (
            "{asked}. The tags are {all}" if taken[0].is_tag else "{asked}. The columns are {all}"
        )
        question = advice(text, asked=questions.together(), all=listing(layout.columns))
        raise UnsettledError(question, questions.guess)


def _settled_roles(
    layout: Layout, request: Request, notes: list[str]
) -> tuple[Roles, dict[Column, Trace], Clocks]:
    questions = Questions()
    traces, clocks = read_traces(layout, request, questions, notes)
    samples: dict[Hashable, Samples] = {column: trace.samples for column, trace in traces.items()}
    if request.steps:
        samples[None] = stepped(request.steps, clocks)
    roles = assign_roles(layout, request, samples, questions, notes)
    _require_settled(layout, [column for column in roles if column], questions)
    return roles, traces, clocks


def _log(
    table: Table,
    roles: Roles,
    traces: dict[Column, Trace],
    clocks: Clocks,
    request: Request,
    notes: list[str],
) -> Log:
    rows, origin = _aligned(roles, traces, clocks, request, notes)
    if gaps := describe_gaps(rows.time, clocks.unit):
        notes.append(gaps)
    clock = traces[roles.output].signal.clock
    time = f"none; {clocks.form}" if request.sample_time else f"{clock}, {clocks.form}"
    dropped = {"that are not data": table.other_rows, **rows.dropped}
    taken = {
        "time": None if request.sample_time else clock,
        "input": roles.input,
        "output": roles.output,
    }
    return Log(
        rows.time,
        rows.input,
        rows.output,
        {"time": time, "input": origin, "output": str(roles.output)},
        clocks.unit,
        {reason: count for reason, count in dropped.items() if count},
        tuple(dict.fromkeys(notes)),
        (rows.held.time, rows.held.values),
        rows.set_point,
        _is_stated=roles.input is None,
        _names={role: column.name for role, column in taken.items() if column},
        _converted_from=clocks.converted_from,
    )


def assemble(table: Table, request: Request, notes: list[str]) -> Log:
    layout = lay_out(table, request, notes)
    return _log(table, *_settled_roles(layout, request, notes), request, notes)


def assemble_pairs(table: Table, request: Request, notes: list[str]) -> list[list[Log]]:
    """For each of the outputs that the user listed, its log with each of the inputs."""
    layout, questions = lay_out(table, request, notes), Questions()
    traces, clocks = read_traces(layout, request, questions, notes)
    inputs, outputs = (
        [layout.given[place] for place, role, _ in request.named if role == wanted]
        for wanted in ("input", "output")
    )
    _require_settled(layout, inputs + outputs, questions)
    for column in inputs + outputs:
        require_values(column, traces[column].samples)
    return [
        [_log(table, Roles(u, y, None), traces, clocks, request, list(notes)) for u in inputs]
        for y in outputs
    ]
