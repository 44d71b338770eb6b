"""Where the next cell of time may end.

A delay τ brings back at t + τ every jump or kink that its signal had at t. A cell must end at the
first such breakpoint, since one polynomial cannot hold it. A delayed output must also be known
already, which limits a cell to the delay's length, until the output is smooth enough to be solved
for implicitly.
"""

import math
from bisect import bisect_right
from typing import NamedTuple

from ..._support import Refusal
from ..stepper._cell import CellMap
from ..stepper._piecewise import SAME_TIME
from ._history import History

# A cell may outrun a delay once the output has been smooth for this many times that delay.
SMOOTH_DELAYS = 2


class CellPlan(NamedTuple):
    forcing_cells: list[int]  # for each delay of the input, the past cell that it reads first
    history_cells: list[int]  # the same for each delay of the output
    widest: float  # the largest width that the cell may have
    breakpoint: float  # the next time at which the solution may not be smooth
    implicit_delays: list[float]  # the shortest delays of the output, which the cell may outrun


def plan_cell(
    now: float, cell_map: CellMap, forcing: History, history: History, at_breakpoint: bool
) -> CellPlan:
    """For the cell that starts `now`, which may be `at_breakpoint`. Cell -1 is before time 0."""
    rounding, next_breakpoint = SAME_TIME * now, math.inf

    forcing_cells, edges = [], forcing.edges
    for delay in cell_map.forcing_delays:
        cell = bisect_right(edges, now - delay + rounding) - 1
        forcing_cells.append(cell)
        if cell + 2 < len(edges):  # the last edge is only the end of what is known
            next_breakpoint = min(next_breakpoint, edges[cell + 1] + delay)
    latest_end = next_breakpoint

    history_cells, implicit_delays, edges = [], [], history.edges
    for delay in cell_map.history_delays:
        cell = bisect_right(edges, now - delay + rounding) - 1
        history_cells.append(cell)
        if cell + 2 < len(edges):
            next_breakpoint = min(next_breakpoint, edges[cell + 1] + delay)
        if not at_breakpoint and now - edges[-2] >= SMOOTH_DELAYS * delay:
            implicit_delays.append(delay)
        elif cell + 1 < len(edges):
            latest_end = min(latest_end, edges[cell + 1] + delay)
        else:
            raise Refusal(
                f"the delay {delay:g} is lost in the rounding of the time {now:g}; "
                "leave it out of the model, or shorten the horizon",
                code="unresolved",
            )
    return CellPlan(
        forcing_cells, history_cells, latest_end - now, next_breakpoint, implicit_delays
    )
