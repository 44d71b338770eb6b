"""`optimize` for a cascade: a PI inside a PID, tuned together by the search of `optimize_loop`.

The search starts from the usual tuning in sequence: the inner loop alone, and then the outer
controller for the plant that the closed inner loop leaves.
"""

from typing import Any

from ...loops import PID, Loop, adjusted
from ...structures import cascade_loop, pid_loop
from .._design import Design
from .._process import Process
from ..assessment._assess import judge
from ..optimal._limits import limits_missed
from ..optimal._optimal_pid import Request, optimal_pid
from ._breaks import Break
from ._problem import LoopProblem
from ._roles import Roles
from ._search import LoopSearch


def optimal_cascade(request: Request, inner: Any) -> Design:
    """Return the best cascade. The plants of `request` are the outer ones."""
    first, inside = request.processes[0], Process(inner)
    limits = {k: v for k, v in request.limits.items() if k != "overshoot"}
    alone = request._replace(objective="iae", response="load", limits=limits)
    pi = adjusted(optimal_pid(alone._replace(processes=(inside,)), "pi").controller, b=1)
    left = Process(first.plant * pid_loop(inside.plant, pi)["y", "r"])
    pid = optimal_pid(alone._replace(processes=(left,)), "pid").controller

    def build(
        kc: float, ti: float, inner_kc: float, inner_ti: float, td: float = 0.0
    ) -> list[Loop]:
        outer = PID(kc, ti, td, request.filter_ratio * td)
        return [
            cascade_loop(inside.plant, each.plant, PID(inner_kc, inner_ti), outer)
            for each in request.processes
        ]

    start = {"kc": pid.kc, "ti": pid.ti, "inner_kc": pi.kc, "inner_ti": pi.ti}
    start |= {"td": pid.td} if pid.td else {}
    loops = build(**start)
    problem = LoopProblem(
        build,
        start,
        [
            (0.0, 2 * pid.ti if k == "ti" else float("inf")) if v > 0 else (-float("inf"), 0.0)
            for k, v in start.items()
        ],
        [[Break(("u",)), Break(("y",))] for _ in loops],
        Roles.of(loops[0]),
        request.objective,
        "load" if request.objective == "ki" else request.response,
        request.limits,
    )
    best = LoopSearch(problem, "the problem is unbounded").best()
    if best.violation > 0:
        raise limits_missed("cascade", best.worst, problem.all_limits)
    return judge(
        "optimal-cascade", first, best.loops[0], parameters=best.reported | {"cost": best.cost}
    )
