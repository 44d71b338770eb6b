"""`optimize` for a cascade: a PI inside a PID, tuned together by the search of `optimize_loop`.

The search starts from the usual tuning in sequence: the inner loop alone, and then the outer
controller for the plant that the closed inner loop leaves. The limits hold at u and at y with both
loops closed, and for the inner loop alone, as it runs while the outer controller is in manual.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from ..._support import Refusal, advice, message_of
from ...loops import PID, Loop, adjusted, law_of
from ...structures import Cascade, cascade_loop, pid_loop
from ...systems import DelaySystem, with_added_delay
from .._design import Design
from .._process import Process
from ..assessment._assess import judge_diagram
from ..assessment._real_diagram import RealDiagram
from ..assessment._real_loop import RealLoop
from ..optimal._limits import (
    INDICES,
    WORTH_DERIVATIVE,
    InfeasibleError,
    limits_missed,
    with_or_without_derivative,
)
from ..optimal._optimal_pid import Request, best_weights, optimal_pid
from ..variation._named_plant import Plants, plant_breaks, plants_of
from ._optimal_structure import require_finite_noise_gain
from ._over_plants import Optimum, optimum_over
from ._problem import LoopProblem
from ._roles import Roles

# The inner integral alone removes a load at u, so the cost would let the outer one fade away, and
# leave the loads on the outer plant. Its time stays within this factor of that found in sequence.
_LONGEST_TI = 2.0
_UNBOUNDED = advice(
    "the problem is unbounded: a loop has no delay and so few lags that more gain is always "
    "better. Give {noise_gain}, or add the delay that the real plant has"
)


class _Problem(LoopProblem):
    def overshoots(self, loop: Loop) -> list[float]:
        """Only that of y is limited, and not that of the inner loop alone."""
        return super().overshoots(loop) if isinstance(law_of(loop), Cascade) else [0.0]


def _alone(request: Request, plant: DelaySystem, controller: str, which: str) -> PID:
    """Return the best controller of one loop, or refuse with that loop's name."""
    limits = {name: limit for name, limit in request.limits.items() if name != "overshoot"}
    try:
        alone = Request((Process(plant),), "iae", "load", request.filter_ratio, limits, None)
        return optimal_pid(alone, controller).controller
    except Refusal as refusal:
        text = advice("in the {which} loop, {why}", which=which, why=message_of(refusal))
        raise type(refusal)(text, code=refusal.code) from None


def _in_sequence(request: Request, plants: Plants) -> tuple[PID, PID]:
    """Return the inner and the outer controller. The noise of y passes the gains of both."""
    pi, limits = (
        adjusted(_alone(request, plants["y_inner"], "pi", "inner"), b=1),
        {**request.limits},
    )
    if "noise_gain" in limits:
        limits["noise_gain"] /= abs(pi.kc)
    left = plants["y"] * pid_loop(plants["y_inner"], pi)["y", "r"]
    return pi, _alone(request._replace(limits=limits), left, "pid", "outer")


def _loops(plants: Plants, filter_ratio: float, b: float, c: float, **gains: float) -> list[Loop]:
    """Return the cascade, and its inner loop alone."""
    td, inner = gains.get("td", 0.0), PID(gains["inner_kc"], gains["inner_ti"])
    outer = PID(gains["kc"], gains["ti"], td, filter_ratio * td, b, c)
    whole = cascade_loop(plants["y_inner"], plants["y"], inner, outer)
    return [whole, pid_loop(plants["y_inner"], inner)]


def _solve(request: Request, reals: Sequence[RealDiagram], start: dict[str, float]) -> Optimum:
    weight = float(request.response != "load")  # after a load design, the weights are chosen
    build = partial(_loops, plants_of(reals[0].loop), request.filter_ratio, weight, weight)
    loops = build(**start)
    bounds = {name: (0.0, math.inf) if x > 0 else (-math.inf, 0.0) for name, x in start.items()}
    bounds["ti"] = 0.0, _LONGEST_TI * start["ti"]
    problem = _Problem(
        build,
        start,
        list(bounds.values()),
        [plant_breaks(loop, {}) for loop in loops],
        Roles.of(loops[0]),
        request.objective,
        request.response,
        request.limits,
    )
    found = optimum_over(problem, _UNBOUNDED, reals, request.delay_error)
    best, scope = found.best, f" for {request.delay_error}" if request.delay_error else ""
    if best.measured is None or (best.violation <= 0 and math.isinf(best.cost)):
        raise InfeasibleError(f'no cascade was found that settles the plant{scope}; try "pid"')
    if best.violation > 0:
        raise limits_missed("cascade", best.worst, problem.all_limits, scope and f", held{scope}")
    return found


def _weighted(request: Request, plants: Plants, found: Optimum) -> Loop:
    """Return the cascade with the best set-point weights, on which the cost does not depend."""
    best, objective = found.best, request.objective if request.objective in INDICES else "iae"
    roles, others = best.problem.roles, map(plants_of, best.loops[2:])
    every = [plants, *(each for each in others if "y_inner" in each)]

    def loop(b: float, c: float, own: Plants = plants) -> Loop:
        return _loops(own, request.filter_ratio, b, c, **best.parameters)[0]

    def overshoot(b: float, c: float) -> float:
        return max(roles.overshoots(loop(b, c, each))[0] for each in every)

    limit = request.limits.get("overshoot")
    weights = best_weights(
        lambda b, c: roles.index_of(loop(b, c), "setpoint", objective, math.inf),
        None if limit is None else lambda b, c: overshoot(b, c) - limit,
    )
    if limit is not None:
        found.worst["overshoot"] = max(found.worst["overshoot"], overshoot(*weights))
    return loop(*weights)


def _cost_with_derivative(found: Optimum) -> float:
    return found.best.cost * (1 + WORTH_DERIVATIVE * ("td" in found.best.parameters))


def _source(real: RealLoop) -> Any:
    return real.fit or with_added_delay(real.plant, -real.conditions.controller_delay)


def optimal_cascade(request: Request, inner: Any) -> Design:
    """Return the best cascade around the plant or fit `inner`. Those of `request` are the outer."""
    require_finite_noise_gain(request)
    if request.objective == "ki":
        request = request._replace(response="load")
    first, inside = request.processes[0], inner if isinstance(inner, Process) else Process(inner)
    cases = [{"y_inner": _source(inside), "y": _source(each)} for each in request.processes]
    drawn = cascade_loop(inside.plant, first.plant, 0, 0)
    reals = [RealDiagram(drawn, each, first.conditions) for each in cases]
    plants = plants_of(reals[0].loop)
    pi, pid = _in_sequence(request, plants)
    gains = {"kc": pid.kc, "ti": pid.ti, "inner_kc": pi.kc, "inner_ti": pi.ti}

    def best_from(*starts: dict[str, float]) -> Design:
        solve, is_limited = partial(_solve, request, reals), "noise_gain" in request.limits
        optima = with_or_without_derivative(starts, solve, lambda *_: not is_limited)
        found = min(optima, key=_cost_with_derivative)
        loop = (
            found.best.loops[0] if request.response != "load" else _weighted(request, plants, found)
        )
        parameters = found.worst | (
            {"cost": found.best.cost} if request.objective in INDICES else {}
        )
        parameters |= request.delay_error.parameters if request.delay_error else {}
        design = judge_diagram("optimal-cascade", loop, cases, first.conditions, (), parameters)
        assert isinstance(design, Design)
        return design

    design = best_from(gains | {"td": pid.td}, gains) if pid.td else best_from(gains)
    if design.controller.td and any(each.code == "noisy" for each in design.warnings):
        with suppress(InfeasibleError):  # the inner gain multiplies the derivative's noise
            return best_from(gains)
    return design
