"""The best controller for the user's own plant, within limits on its robustness."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, overload

from numpy.typing import ArrayLike
from scipy import optimize as solvers

from .._support import Array, advice, check
from ..analysis import controller_sign
from ..identification import Fit, MatrixFit
from ..loops import PID, pid_loop
from ..multiloop import MultiloopDesign, has_several_signals
from ..simulation import indices
from ..systems import DelayMatrix, DelaySystem
from ._arguments import CONTROLLERS, check_ms
from ._design import Basis, Design, judge
from ._problem import UPPER_LIMITS, Problem
from ._process import Process
from ._search import certify, into_limits, meets_limits, minimise_cost
from ._several import optimize_several
from ._starts import starting_gains
from ._trials import Trials

_INDICES = ("iae", "ise", "itae", "iste", "ist2e")
# An overshoot is allowed to pass its limit by this many per cent, the accuracy of its simulation.
_OVERSHOOT_SLACK = 1e-5
# A derivative must lower the cost by this share to be kept.
_WORTH_DERIVATIVE = 1e-3


class InfeasibleError(ValueError):
    """No controller was found that meets the limits."""


class UnboundedError(InfeasibleError):
    """More gain is always better."""


def _limits(ms: Any, **others: Any) -> dict[str, float]:
    limits = {} if ms is None or ms == math.inf else {"ms": check_ms(ms)}
    for name, value in others.items():
        if value is not None:
            limits[name] = (check.non_negative if name == "overshoot" else check.positive)(
                value, name
            )
    if limits.get("gain_margin", 2) <= 1 or limits.get("mt", 1) < 1:
        raise ValueError("gain_margin is a factor above 1, and mt is at least 1; raise them")
    if limits.get("phase_margin", 0) >= 180:
        raise ValueError("phase_margin is in degrees, and must be below 180")
    if "overshoot" in limits:
        limits["overshoot"] = max(limits["overshoot"], _OVERSHOOT_SLACK)
    if limits.get("mt") == 1:
        limits["mt"] += 1e-6  # integral action makes |T| exactly 1 at zero frequency
    return limits


def _refuse(problem: Problem, values: dict[str, float] | None) -> InfeasibleError:
    kind = problem.controller.upper().replace("IPD", "I-PD")
    if values is None:
        plants = "all the plants" if problem.plants[1:] else "the plant"
        return InfeasibleError(
            f"no {kind} was found that stabilises {plants}; "
            "try derivative action, a smaller filter_ratio, or another structure"
        )
    missed = [
        f"{name} {'<=' if name in UPPER_LIMITS else '>='} {problem.limits[name]:g} "
        f"(the best reached is {value:.4g})"
        for name, value in values.items()
        if problem.usage(name, value) > 1
    ]
    return InfeasibleError(f"no {kind} was found with {' and '.join(missed)}; relax the limit")


def _solve(problem: Problem) -> tuple[Array, dict[str, float]]:
    trials = Trials(problem)
    starts = [into_limits(trials, start) for start in starting_gains(trials)]
    if not starts:
        raise _refuse(problem, None)
    inside = [start for start in starts if meets_limits(trials, start)]
    if inside:
        gains = min((minimise_cost(trials, start) for start in inside), key=trials.cost)
        if trials.runs_away(gains):
            raise UnboundedError(
                advice(
                    "the problem is unbounded: with no delay and so few lags, more gain is always "
                    "better. Give {noise_gain}, or add the delay that the real plant has"
                )
            )
        gains, values = certify(trials, gains)
    else:
        gains = max(starts, key=trials.least_room)
        values = problem.measure(gains)
    if values is None or not problem.is_met_by(values):
        raise _refuse(problem, values)
    return gains, values


def _solve_with_or_without_derivative(problem: Problem) -> tuple[Problem, Array, dict[str, float]]:
    """However small td is, its filter multiplies the gain at high frequency. Where that gain
    counts, td = 0 is a candidate of its own. So it is where the search with td finds nothing."""
    if not problem.derivative:
        return problem, *_solve(problem)
    biproper = any(not plant.relative_degree for plant in problem.plants)
    gain_counts = "noise_gain" in problem.limits or biproper or problem.resonances.size
    found, refusals = [], []
    for each in (problem, replace(problem, derivative=False)):
        try:
            found.append((each, *_solve(each)))
        except UnboundedError:
            raise
        except InfeasibleError as error:
            refusals.append(error)
        if found and not gain_counts:
            break
    if not found:
        raise refusals[0]
    costs = [
        each.cost(gains) + (_WORTH_DERIVATIVE if each.derivative else 0) for each, gains, _ in found
    ]
    return found[costs.index(min(costs))]


def _weighted(problem: Problem, gains: Array) -> PID:
    """The controller with the b, from 0 to 1, that is best for a set-point step."""
    objective = problem.objective if problem.objective in _INDICES else "iae"
    c, top = 1.0, 1.0
    if "overshoot" in problem.limits:

        def excess(b: float) -> float:
            return problem.overshoot(problem.pid(gains, b, c)) - problem.limits["overshoot"]

        c = float(excess(0) <= 0)
        if excess(1) > 0:
            top = solvers.bisect(lambda b: excess(b) > 0 or -1.0, 0, 1, xtol=1e-4)
            top = max(top - 2e-4, 0.0)

    def cost(b: float) -> float:
        return problem.index(problem.pid(gains, b, c), "setpoint", objective)

    # The cost is convex in b, so a slope that still falls at the top settles it.
    if top < 0.01 or cost(top) <= cost(top - 0.005):
        return problem.pid(gains, top, c)
    best = solvers.minimize_scalar(cost, bounds=(0, top), options={"xatol": 0.01}).x
    return problem.pid(gains, min(round(float(best), 2), top), c)


@overload
def optimize(plant: DelaySystem | Fit | Process, *args: Any, **limits: Any) -> Design: ...
@overload
def optimize(plant: DelayMatrix | MatrixFit, *args: Any, **limits: Any) -> MultiloopDesign: ...
@overload
def optimize(plant: Any, *args: Any, **limits: Any) -> Any: ...
def optimize(
    plant: Any,
    controller: str = "pid",
    objective: str = "iae",
    response: str = "load",
    ms: float | None = 1.6,
    mt: float | None = None,
    filter_ratio: float | None = 0.1,
    *,
    gain_margin: float | None = None,
    phase_margin: float | None = None,
    delay_margin: float | None = None,
    noise_gain: float | Sequence[float | None] | None = None,
    overshoot: float | None = None,
    input_scales: ArrayLike | None = None,
    output_scales: ArrayLike | None = None,
) -> Design | MultiloopDesign:
    """Find the best controller within limits, and check it on the exact loop.

    The search needs no starting point and is deterministic. It keeps kc, ki and kd of one sign.

    A square matrix of up to 8 loops gets a PI or a PID from each output i to input i. The cost is
    the IAE summed over all outputs, and over a load step at each input in turn. `ms` limits the
    peak singular value of S, and `noise_gain` is the only other limit. The search has several
    starts, and is no proof that the minimum is the global one.

    Parameters
    ----------
    plant : system, Fit or list of them; or a matrix or MatrixFit
        Any SISO plant. For a list, the limits hold for all, and the cost is the first one's.
    controller : {"pid", "pi", "pd", "ipd"}
    objective : {"iae", "ise", "itae", "iste", "ist2e", "ki"}
        The index to minimise, or "ki" for the largest integral gain.
    response : {"load", "setpoint", "both"}
        The step that the index is taken of; "both" is the geometric mean. After a load design,
        the set-point weight b is chosen between 0 and 1 for the best set-point response.
    ms, mt : float or None
        Upper limits on the peaks of S and T.
    filter_ratio : float or None
        ``filter_time / td``; 0 or None for an ideal derivative.
    gain_margin, phase_margin, delay_margin : float, optional
        Lower limits, as `margins` defines them.
    noise_gain : float, optional
        An upper limit on the controller's high-frequency gain, kc (1 + 1/filter_ratio). For a
        matrix it may be a list, with a number or None for each loop.
    overshoot : float, optional
        An upper limit on the set-point overshoot, in per cent.
    input_scales, output_scales : list of float, optional
        For a matrix: the size of the load step at each input, and for each output a change that
        matters as much as those of the others, such as its span. The IAE and S are those of the
        outputs divided by these. Give them unless the signals have like units.

    Returns
    -------
    Design
        Its `parameters` hold the "cost", and the worst value of each limited quantity. For a
        matrix it is a `MultiloopDesign`.

    Raises
    ------
    ValueError
        If a limit cannot be met, with the best value reached, or if nothing bounds the gain.

    Examples
    --------
    >>> design = cr.optimize(cr.fopdt(1, 8, 1), "pi")
    >>> print(f"{design.controller.kc:.1f} {design.margins.ms:.3f} {design.load_iae:.3f}")
    3.4 1.600 1.115
    >>> G = cr.matrix([[cr.fopdt(12.8, 16.7, 1), cr.fopdt(-18.9, 21, 3)],
    ...                [cr.fopdt(6.6, 10.9, 7), cr.fopdt(-19.4, 14.4, 3)]])
    >>> design = cr.optimize(G, "pi", ms=2)
    >>> print(f"{design.margins.ms:.2f} {design.load_iae:.0f}")
    2.00 127
    """
    listed = list(plant) if isinstance(plant, list | tuple) else [plant]
    controller = check.keyword(controller, "controller", CONTROLLERS)
    objective = check.keyword(objective, "objective", (*_INDICES, "ki"))
    response = check.keyword(response, "response", ("load", "setpoint", "both"))
    others = {
        "mt": mt,
        "gain_margin": gain_margin,
        "phase_margin": phase_margin,
        "delay_margin": delay_margin,
    }
    if any(map(has_several_signals, listed)):
        return optimize_several(
            listed,
            controller,
            objective=objective,
            response=response,
            ms=ms,
            filter_ratio=filter_ratio,
            refused={**others, "overshoot": overshoot},
            noise_gain=noise_gain,
            input_scales=input_scales,
            output_scales=output_scales,
        )
    if any(isinstance(each, list | tuple) for each in listed):
        raise TypeError("a list holds several plants; make rows into one with ctrlrules.matrix")
    if input_scales is not None or output_scales is not None:
        raise ValueError("scales weigh the signals of a matrix; for one loop, leave them out")
    processes = [each if isinstance(each, Process) else Process(each) for each in listed]
    if len({controller_sign(process.ratio) for process in processes}) != 1:
        raise ValueError("give at least one plant, and plants whose gains all have the same sign")
    problem = Problem(
        tuple(process.ratio for process in processes),
        controller,
        controller != "pi",
        objective,
        response,
        0.0 if filter_ratio is None else check.non_negative(filter_ratio, "filter_ratio"),
        _limits(ms, **others, noise_gain=noise_gain, overshoot=overshoot),
    )
    if noise_gain is not None and problem.derivative and not problem.filter_ratio:
        raise ValueError("an ideal derivative has an infinite noise gain; give a filter_ratio")
    name, notes = f"optimal-{problem.controller}", list(processes[0].notes)
    if not problem.integral and (
        problem.response != "setpoint" or not problem.plants[0].integrators
    ):
        problem = replace(problem, objective="kp")
        notes.append(
            "a PD leaves an offset, so the index is infinite; the offset is minimised instead"
        )
    elif not problem.integral and problem.objective == "ki":
        raise ValueError('a PD has no integral gain; use controller="pid", or another objective')
    problem, gains, values = _solve_with_or_without_derivative(problem)
    pid = _weighted(problem, gains) if problem.picks_weight else problem.pid(gains)
    loop = pid_loop(processes[0].plant, pid)
    if problem.objective in _INDICES:
        sources = {"load": "d", "setpoint": "r", "both": "dr"}[problem.response]
        costs = [indices(loop["e", source])[problem.objective] for source in sources]
        values["cost"] = math.prod(costs) ** (1 / len(costs))
    if "overshoot" in values:
        values["overshoot"] = max(problem.overshoot(pid), 0.0)
    cautions, basis = processes[0].cautions(pid), Basis(processes[0].fit)
    design = judge(name, processes[0].plant, pid, loop, notes, cautions, basis, parameters=values)
    if not design.margins.stable:
        raise InfeasibleError(
            "the plant has an unstable pole that a zero hides from any controller"
        )
    return design
