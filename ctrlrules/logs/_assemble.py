"""From a `Table` to a `Log`: lay it out, read its times, fill the roles and align the rows."""

from collections.abc import Hashable

from .._support import advice
from ._align import Aligned, align
from ._clocks import Clocks
from ._column import Column, Table
from ._layout import Layout, lay_out
from ._log import Log
from ._lookup import listing
from ._questions import Questions
from ._request import Request
from ._roles import Roles, assign_roles
from ._stated_input import describe_steps, from_controller, from_steps, stepped
from ._times import describe_gaps
from ._traces import Samples, Trace, ask_for_decimal, read_traces


class UnsettledError(Exception):
    """Its arguments are the question and the best guess. `read_log` words it for the user."""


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


def _settled_roles(
    layout: Layout, request: Request, notes: list[str]
) -> tuple[Roles, dict[Column, Trace], Clocks]:
    questions = Questions()
    traces, clocks = read_traces(layout, request, questions, notes)
    samples: dict[Hashable, Samples] = {column: trace.samples for column, trace in traces.items()}
    if request.steps:
        samples[None] = stepped(request.steps, clocks)
    roles = assign_roles(layout, request, samples, questions, notes)
    ask_for_decimal([column for column in roles if column], questions)
    if questions:
        text = (
            "{asked}. The tags are {all}"
            if roles.output.is_tag
            else "{asked}. The columns are {all}"
        )
        question = advice(text, asked=questions.together(), all=listing(layout.columns))
        raise UnsettledError(question, questions.guess)
    return roles, traces, clocks


def assemble(table: Table, request: Request, notes: list[str]) -> Log:
    layout = lay_out(table, request, notes)
    roles, traces, clocks = _settled_roles(layout, request, notes)
    rows, origin = _aligned(roles, traces, clocks, request, notes)
    if gaps := describe_gaps(rows.time, clocks.unit):
        notes.append(gaps)
    clock = traces[roles.output].signal.clock
    time = f"none; {clocks.form}" if request.sample_time else f"{clock}, {clocks.form}"
    dropped = {"that are not data": table.other_rows, **rows.dropped}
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
    )
