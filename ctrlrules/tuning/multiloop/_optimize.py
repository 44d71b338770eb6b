"""`optimize` for a matrix: one PI or PID a loop, with the least load IAE within a limit on S.

Several starts are searched on a coarse grid, and the best is finished on a fine one. Its exact
margins then decide: where they miss the limit, the search looks closer and keeps more in reserve.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._support import Array, Finding, Refusal, check, minimize
from ...analysis import LoopMargins, count_roots_off_origin
from ..optimal._limits import WORTH_DERIVATIVE, InfeasibleError
from ._design import MultiloopDesign, design_of, exact_margins
from ._grid import COARSE, FINE
from ._plant import Plant, element_name
from ._problem import Estimates, MultiloopCandidate, MultiloopProblem
from ._search import MultiloopSearch
from ._starts import starting_gains
from ._warnings import require_tunable

# The search for the PIDs of eight dense loops takes nearly a minute.
MOST_LOOPS = 8
# Peaks whose log is within this of the limit's are watched closely.
_NEAR_LIMIT = 0.03
# Each time that the exact peak misses the limit, the reserve within it grows by this factor.
_ATTEMPTS, _FIRST_RESERVE, _RESERVE_GROWTH = 6, 4 * MultiloopSearch.feasibility_tolerance, 4
# The estimate of the cost is usually within a fifth of this share of the exact one.
_ESTIMATE_ERROR = 0.02
# A loop with less than this share of the cost is lost in the search's tolerance.
_NEGLIGIBLE = 2e-3
# A ti under this share of the time scale of its loop may be less than a control system accepts.
_NEARLY_INTEGRAL = 0.03
# An input that moves another output this many times more than its own points to unequal units.
_UNEQUAL_UNITS = 5.0


class _Optimum(NamedTuple):
    problem: MultiloopProblem
    trial: MultiloopCandidate
    margins: LoopMargins


def _noise_gains(noise_gain: Any, size: int) -> Array:
    each = noise_gain if np.ndim(noise_gain) else [noise_gain] * size
    if len(each) != size:
        raise ValueError(f"noise_gain must be one number, or {size}, with None for no limit")
    limits = [math.inf if limit is None else limit for limit in each]
    return np.array([check.positive(limit, "noise_gain", allow_inf=True) for limit in limits])


def _unbounded(loop: int, has_noise_gain: bool) -> Refusal:
    remedy = "Add the lag or" if has_noise_gain else "Give noise_gain, or add"
    return Refusal(
        f"the problem is unbounded: {element_name(loop, loop)} has no delay and so few lags that "
        f"nothing limits the gain of loop {loop + 1}. {remedy} the delay that the real plant has",
        code="unbounded",
    )


def _require_bounded(problem: MultiloopProblem) -> None:
    """Refuse a loop whose gain has no limit. With no lag at all, noise_gain leaves ki free."""
    for loop, element in enumerate(problem.plant.diagonal):
        is_limited = math.isfinite(problem.noise_gains[loop])
        most_lags = 0 if is_limited else 2 if problem.filter_ratio else 1
        is_quick = not element.delay and element.relative_degree <= most_lags
        if is_quick and count_roots_off_origin(element.num).stable:
            raise _unbounded(loop, not element.relative_degree)


def _unequal_units(problem: MultiloopProblem) -> str:
    """Return a remark if the outputs' units, more than the loops, make the peak of S."""
    scales = problem.plant.output_scales
    responses = np.abs(problem.plant.response(problem.single_loop.crossovers / 10))
    effects = np.transpose([each[:, j] / scales for j, each in enumerate(responses)])
    ratios = effects / np.diag(effects)
    i, j = np.unravel_index(ratios.argmax(), ratios.shape)
    if ratios[i, j] <= _UNEQUAL_UNITS:
        return ""
    return (
        f"input {j + 1} moves output {i + 1} about {ratios[i, j]:.2g} times as far as its own "
        f"output, so the limit on S holds loop {j + 1} back. If their units differ, give "
        "output_scales: for each output, a change that matters equally, such as its span"
    )


def _not_found(problem: MultiloopProblem, least_ms: float) -> InfeasibleError:
    kind = "PID" if problem.filter_ratio else "PI"
    if not math.isfinite(least_ms):
        return InfeasibleError(
            f"no {kind} controllers were found that make all the loops stable together; see "
            "pairing, or stabilise the plant with an inner loop first"
        )
    reason = _unequal_units(problem)
    return InfeasibleError(
        f"no {kind} controllers were found with ms <= {problem.ms:g} (the best reached is "
        f"{least_ms:.4g}); relax the limit, or see pairing and decoupler"
        + (f". Here {reason}" if reason else "")
    )


def _certified(search: MultiloopSearch, gains: Array) -> _Optimum:
    estimates, problem = search.estimates, search.estimates.problem
    trial, reached = minimize(search, [search.candidate(gains)])[0], math.inf
    for attempt in range(_ATTEMPTS):
        estimates.refine_near(
            trial.peak_frequencies[trial.log_peaks > search.log_limit - _NEAR_LIMIT]
        )
        search.log_limit = math.log(problem.ms) - _FIRST_RESERVE * _RESERVE_GROWTH**attempt
        trial = search.without_small_td(minimize(search, [search.candidate(trial.gains)])[0])
        for loop in search.diverging_loops(trial.gains).tolist():
            if not problem.plant.diagonal[loop].delay:
                raise _unbounded(loop, math.isfinite(problem.noise_gains[loop]))
        margins = exact_margins(problem.plant, problem.controllers(trial.gains))
        if margins.stable and margins.ms <= problem.ms:
            return _Optimum(problem, trial, margins)
        reached = min(reached, margins.ms) if margins.stable else reached
        if not margins.stable or not search.is_feasible(trial):
            break
        if 0 < margins.peak_frequencies[0] < math.inf:
            estimates.refine_near(np.array(margins.peak_frequencies[:1]))
            trial = MultiloopCandidate(estimates, trial.gains)
    raise _not_found(problem, reached)


def _solve(problem: MultiloopProblem, hints: list[Array]) -> _Optimum:
    """Return the best optimum that the exact margins bear out. `hints` are further starts."""
    coarse = Estimates(problem, COARSE)
    starts = starting_gains(coarse) + hints
    if not starts:
        raise _not_found(problem, math.inf)
    search = MultiloopSearch(coarse, starts[0])
    fine = Estimates(problem, FINE)
    refusals: list[InfeasibleError] = []
    for trial in minimize(search, map(search.candidate, starts)):
        if refusals and not search.is_feasible(trial):
            break
        try:
            return _certified(MultiloopSearch(fine, starts[0]), trial.gains)
        except InfeasibleError as refusal:
            refusals.append(refusal)
    raise refusals[0]


def _solve_with_or_without_derivative(problem: MultiloopProblem) -> _Optimum:
    """Return the better of the PIs and the PIDs, for which the PIs are a start too.

    However small td is, its filter multiplies the gain at high frequency.
    """
    if not problem.filter_ratio:
        return _solve(problem, [])
    try:
        plain = _solve(replace(problem, filter_ratio=0.0), [])
    except Refusal:
        return _solve(problem, [])
    is_allowed = (plain.trial.gains[0] <= problem.most_kp).all()
    try:
        full = _solve(problem, [plain.trial.gains] if is_allowed else [])
    except InfeasibleError:
        return plain
    return full if full.trial.cost < plain.trial.cost - WORTH_DERIVATIVE else plain


def _cautions(found: _Optimum, cost: float) -> Iterator[Finding]:
    if reason := _unequal_units(found.problem):
        yield Finding(reason, "unequal-scales", "note")
    kp, ki, _ = found.trial.gains
    for loop in np.flatnonzero(kp * found.problem.single_loop.crossovers < _NEARLY_INTEGRAL * ki):
        yield Finding(
            f"loop {loop + 1} is nearly pure integral action, with ti = {kp[loop] / ki[loop]:.3g}. "
            "Only its kc/ti counts, so do not round or limit ti without changing kc to match",
            "nearly-integral",
            "note",
        )
    iae = found.trial.iae
    shares = np.maximum(iae.sum(axis=0), iae.sum(axis=1)) / iae.sum()
    for loop in np.flatnonzero(shares < _NEGLIGIBLE):
        yield Finding(
            f"loop {loop + 1} has only {100 * shares[loop]:.1g} % of the summed IAE, so its gains "
            "meet the limit but may be far from its best; give input_scales and output_scales "
            "that make it count",
            "unequal-scales",
            "note",
        )
    if not abs(iae.sum() / cost - 1) <= _ESTIMATE_ERROR:
        exact = "is out of reach" if math.isnan(cost) else f"is {cost:.4g}"
        yield Finding(
            f"the search estimated a summed IAE of {iae.sum():.4g}, but the exact one {exact}, so "
            "better gains may exist; the margins are exact",
            "not-optimal",
            "note",
        )


def optimal_loops(
    system: Any,
    ms: float,
    filter_ratio: float | None,
    noise_gain: Any,
    input_scales: Any,
    output_scales: Any,
) -> MultiloopDesign:
    """Return the optimum for a checked `ms` and `filter_ratio`. A ratio of None asks for PIs."""
    plant = Plant(system, input_scales, output_scales, for_tuning=True)
    noise_gains = _noise_gains(noise_gain, plant.size)
    require_tunable(plant, "optimize", MOST_LOOPS)
    problem = MultiloopProblem(plant, ms, filter_ratio or 0.0, noise_gains)
    _require_bounded(problem)
    found = _solve_with_or_without_derivative(problem)
    rule = "optimal-pid" if filter_ratio else "optimal-pi"
    design = design_of(rule, plant, found.problem.controllers(found.trial.gains), found.margins)
    return replace(
        design,
        warnings=(*design.warnings, *_cautions(found, design.load_iae), *plant.notes),
        parameters={"cost": design.load_iae, "ms": found.margins.ms},
    )
