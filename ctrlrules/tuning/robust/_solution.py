"""The gains of a recommendation: the search, its exact check, a notch and the set-point weight."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._support import Array, Finding, Refusal, format_number
from ...analysis import Margins, margins
from ...loops import PID, adjusted, loop_around
from ...sampled import SampledMargins, sampled_margins, sampled_ms
from ...simulation import WorkLimitError, settled_iae
from ...structures import Feedback
from ...systems import DelaySystem, Ratio, exact
from .._process import Process
from ..measured._on_grid import WITHIN_THE_SWEEP, SweepOnGrid
from ..measured._plant import MeasuredPlant
from ..optimal._limits import InfeasibleError
from ..optimal._problem import overshoot
from ._ensemble import Ensemble
from ._notch import Notch, notches_for, with_drift
from ._search import MsConstraint, RobustSearch, SearchResult
from ._specification import DesignSpec

# Ms - 1 may be this many times its limit on a plausible model, and on an output-error model. For
# the limit 1.6, that is 1.8 and 2. Holding every extreme to 1.6 would be timid on likely plants.
PLAUSIBLE_SLACK, _OUTPUT_ERROR_SLACK = 4 / 3, 5 / 3
# A derivative is taken if it brings the load IAE down to this share of the PI's.
_CLEARLY_PAYS = 0.8
# Few PID blocks have a notch, so it must bring the load IAE down to this share to be taken.
_NOTCH_PAYS = 0.7
# Without their notch, gains keep this Ms, so that the loop rings but does not run away. That is
# given up only to bring the IAE down to this share of the best that is stable without a notch.
_MS_WITHOUT_NOTCH, _WORTH_THE_RISK = 10.0, 0.5
# The user is told why, if a sweep gives this many times the load IAE that its model would.
_COSTLY_SWEEP = 1.1
# The model's gains keep their Ms on the data to this factor, if the model is right.
_NEARLY_KEPT = 1.05
# The exact Ms may exceed the grid's by this factor before the search is tightened and run again.
_GRID_ERROR, _ATTEMPTS = 1.002, 4
_WEIGHTS = tuple(tenths / 10 for tenths in range(1, 11))
_SMALL_OVERSHOOT = 10.0  # per cent


class Solution(NamedTuple):
    """A controller, and its exact worst Ms over the plausible plants."""

    pid: PID
    worst_ms: float
    notch: Notch | None = None
    notes: Sequence[Finding] = ()

    @property
    def compensator(self) -> DelaySystem | None:
        return self.notch.system if self.notch else None


def exact_ms(
    plant: Ratio | MeasuredPlant,
    pid: PID,
    sample_time: float | None,
    compensator: DelaySystem | None = None,
) -> float:
    if isinstance(plant, MeasuredPlant):
        loop = loop_around(DelaySystem(plant.model), Feedback(pid, compensator))
        return plant.ms(loop, sample_time)
    system = DelaySystem(plant)
    found: Margins | SampledMargins
    if not sample_time:
        found = margins(pid * system if compensator is None else pid * compensator * system)
    elif compensator is None:
        return sampled_ms(system, pid, sample_time)
    else:
        loop = loop_around(system, Feedback(pid, compensator))
        found = sampled_margins(system, loop, sample_time)
    return found.ms if found.stable else math.inf


def _choose(
    search: RobustSearch, controller: str | None, earlier: dict[bool, SearchResult]
) -> SearchResult:
    """Return the PI or the PID. `earlier` keeps the best of each from one attempt to the next."""
    pi = earlier[False] = search.best(False, earlier.get(False))
    if controller == "pi":
        return pi
    pid = earlier[True] = search.best(True, earlier.get(True))
    if pid.pid.filter_time > pid.pid.ti and not pi.violation:  # it has found no true derivative
        slight = search.with_slight_derivative(pi)
        pid = earlier[True] = slight if slight.load_iae < pid.load_iae else pid
    share = _CLEARLY_PAYS if controller is None else 1.0
    if pid.load_iae < share * pi.load_iae and (gains := pid.pid).filter_time > gains.ti:
        # So slow a filter makes the derivative a gain. It has found a PI that the grid missed.
        point = np.log(np.abs([gains.kp + gains.kd / gains.filter_time, gains.ki]))
        pi = earlier[False] = search.best(False, pid._replace(point=point))
    return pid if pid.load_iae < share * pi.load_iae or pid.violation < pi.violation else pi


def _refusal(
    spec: DesignSpec, controller: str | None, ms: float, reached: float
) -> InfeasibleError:
    kind = {None: "PI or PID", "pi": "PI", "pid": "PID", "ipd": "I-PD"}[controller]
    sampled = f", sampled every {spec.sample_time:.3g}," if spec.sample_time else ""
    remedies = ["raise ms"] if math.isfinite(reached) else ["use another structure"]
    remedies += ["sample faster"] if spec.sample_time else []
    limit = f"Ms <= {ms:g}"
    if math.isfinite(min(spec.most_amplification, spec.most_noise_gain)):
        limit += " within the limit on noise"
        remedies.append("allow more noise")
    best = f"the closest has Ms {reached:.3g}" if math.isfinite(reached) else "none was stable"
    within = f". {WITHIN_THE_SWEEP}" if spec.sweep and not math.isfinite(reached) else ""
    error = InfeasibleError(
        f"no {kind}{sampled} was found that keeps {limit} ({best}); {', or '.join(remedies)}"
        + within
    )
    error.closest_ms = reached
    return error


class _Problem:
    """The limits on Ms, each with the plant and the sample time that it is checked at."""

    def __init__(self, process: Process, spec: DesignSpec, ms: float) -> None:
        self.spec, self._ms, self._controller = spec, ms, process.conditions.controller
        self._checks: list[tuple[Ratio | MeasuredPlant, float | None]] = []
        self._grids: list[tuple[Ensemble, slice]] = []
        self._specs: list[tuple[DesignSpec, slice]] = []
        self._slacks: list[float] = []  # the factor on Ms - 1 in each check
        self._add(process, spec)
        conditions = replace(process.conditions, sample_time=spec.sample_time)
        for other in (Process(each, conditions) for each in process.others):
            self._add(other, other.spec)
        self._limits = 1 + (ms - 1) * np.array(self._slacks)

    def _add(self, process: Process, spec: DesignSpec) -> None:
        first, step = len(self._checks), spec.sample_time
        counts = [1, len(spec.plants) - 1, len(spec.output_error_models)]
        self._slacks += np.repeat([1, PLAUSIBLE_SLACK, _OUTPUT_ERROR_SLACK], counts).tolist()
        self._checks += [(spec.sweep or x, step) for x in spec.plants + spec.output_error_models]
        self._grids.append((spec.ensemble, slice(first, last := len(self._checks))))
        self._specs.append((spec, slice(first, last)))
        if step:  # a last check is of the continuous loop that `Design.margins` shows
            held = spec.sweep and spec.sweep.delayed(step / 2)
            self._slacks.append(1.0)
            self._checks.append((held or process.ratio, None))
            grid = Ensemble([process.ratio], None, spec.crossovers, held)
            self._grids.append((grid, slice(last, last + 1)))

    def _what_to_measure(self, pid: PID) -> list[Finding]:
        """Return a note for each part of a sweep that holds these gains where they are."""
        found = (
            each
            for grid, _ in self._grids
            if isinstance(grid.nominal, SweepOnGrid)
            for each in grid.nominal.what_to_measure(grid.controller(pid), True, self._ms)
        )
        return list({each.code: each for each in found}.values())

    def _cost_of_sweep(self, pid: PID) -> list[Finding]:
        """Return what speaks against the best gains for the fitted models, if they are much faster.

        They may be of another kind, so that `pid` itself is at no limit that the sweep sets.
        """
        models = [MsConstraint(x.of_models, self._limits[rows]) for x, rows in self._specs]
        best, grid = _choose(RobustSearch(self.spec, models), self._controller, {}), models[0][0]
        factor = float(grid.load_iae(grid.controller(pid))) / best.load_iae
        if factor < _COSTLY_SWEEP:
            return []
        found = self._what_to_measure(best.pid) or self._what_to_measure(pid)
        if not found and self.spec.sample_time:
            sampled, held = (x.distances(x.controller(best.pid)).min() for x, _ in self._grids[:2])
            if held * self._ms < 1 < sampled * self._ms * _NEARLY_KEPT:
                text = (
                    "the sample time limits the gains: Ms is also kept for the continuous loop "
                    "with half a sample of delay, which is cautious where the samples are so slow. "
                    "For faster gains, sample faster"
                )
                found = [Finding(text, "slow-for-sampling", "note")]
        cost = f". The load IAE is {format_number(factor, 2)} times what the fitted model allows"
        # Beyond the sweep the model is a guess, and so is that factor.
        return [
            each if each.code == "sweep-too-short" else Finding(each + cost, each.code, "note")
            for each in found
        ]

    def search(
        self,
        notch: Notch | None = None,
        further: Sequence[MsConstraint] = (),
        aims: Array | None = None,
        earlier: dict[bool, SearchResult] | None = None,
    ) -> SearchResult:
        """Return the best controller on the grids, within the limits or the tighter `aims`."""
        aims, series = self._limits if aims is None else aims, notch.system if notch else None
        constraints = [MsConstraint(grid.behind(series), aims[rows]) for grid, rows in self._grids]
        search = RobustSearch(self.spec, [*constraints, *further])
        return _choose(search, self._controller, {} if earlier is None else earlier)

    def solve(self, notch: Notch | None = None, further: Sequence[MsConstraint] = ()) -> Solution:
        """Return the best controller that meets the limits exactly."""
        limits, aims, series = self._limits, self._limits.copy(), notch.system if notch else None
        earlier: dict[bool, SearchResult] = {}
        for _ in range(_ATTEMPTS):
            pid, _, violation, _ = self.search(notch, further, aims, earlier)
            wanted = self._what_to_measure(pid)
            if violation and wanted:
                text = f"no gains were found that keep Ms <= {self._ms:g}: {wanted[0]}"
                raise InfeasibleError(text, code=wanted[0].code)
            reached = np.array([exact_ms(each, pid, step, series) for each, step in self._checks])
            if violation or not np.isfinite(reached).all():
                break
            if (reached <= limits).all():
                worst = reached[np.array(self._slacks) < _OUTPUT_ERROR_SLACK].max()
                wanted = (self.spec.sweep and self._cost_of_sweep(pid)) or wanted
                return Solution(pid, float(worst), notch, wanted)
            aims /= np.where(reached > limits, _GRID_ERROR * reached / limits, 1)
        raise _refusal(self.spec, self._controller, self._ms, float(reached.max()))


def simulated_load_iae(process: Process, pid: PID, notch: Notch | None = None) -> float:
    """Return the simulated IAE. A grid's estimate misses the long ringing of a cancelled mode."""
    loop = loop_around(process.plant, Feedback(pid, notch.system if notch else None))
    with suppress(WorkLimitError):
        return settled_iae(loop["e", "d"])
    return math.inf


def _without_notch(spec: DesignSpec) -> MsConstraint:
    return MsConstraint(spec.ensemble, np.full(len(spec.ensemble.responses), _MS_WITHOUT_NOTCH))


def _with_notch(process: Process, ms: float, plain: PID) -> Solution | None:
    """Return the best controller with a notch, if there is one that clearly pays.

    The notch is chosen on the likeliest model alone, with its drift. Its gains then suit them all.
    """
    if not (notches := notches_for(process)):
        return None
    spec, plain_iae = process.spec, simulated_load_iae(process, plain)
    likeliest = replace(spec, plants=spec.plants[:1], output_error_models=())
    rough = _Problem(process, with_drift(likeliest), ms)

    def best(*further: MsConstraint) -> tuple[float, Notch]:
        found = ((each, rough.search(each, further)) for each in notches)
        return min(
            (math.inf if own.violation else simulated_load_iae(process, own.pid, each), each)
            for each, own in found
        )

    iae, notch = best()
    if iae >= _NOTCH_PAYS * plain_iae:
        return None
    safe_iae, safe_notch = best(_without_notch(likeliest))
    further = []
    if iae > _WORTH_THE_RISK * min(safe_iae, plain_iae):
        iae, notch, further = safe_iae, safe_notch, [_without_notch(spec)]
    if iae < _NOTCH_PAYS * plain_iae:
        with suppress(InfeasibleError):
            found = _Problem(process, with_drift(spec), ms).solve(notch, further)
            if simulated_load_iae(process, found.pid, notch) < _NOTCH_PAYS * plain_iae:
                return found
    return None


def _weighted(plant: Ratio, pid: PID) -> PID:
    """Return the PID with the largest set-point weight b that keeps the overshoot small.

    The derivative acts on the measurement alone, so that a set-point step gives no kick.
    """
    pid = adjusted(pid, c=0) if pid.kd else pid

    @cache
    def overshoot_at(b: float) -> float:
        return overshoot(plant, adjusted(pid, b=b))

    try:
        # The overshoot is convex in b, so the weights that keep it small lie side by side.
        best = _WEIGHTS[0]
        if overshoot_at(best) > _SMALL_OVERSHOOT / 2:
            best = min(_WEIGHTS, key=overshoot_at)
        enough = max(_SMALL_OVERSHOOT, overshoot_at(best) + _SMALL_OVERSHOOT / 2)
        end = bisect_right(_WEIGHTS, enough, lo=_WEIGHTS.index(best) + 1, key=overshoot_at)
    except Refusal as refusal:  # the model of a sweep may be unstable where its data are not
        if isinstance(refusal, WorkLimitError) or refusal.code == "overflow":
            return pid
        raise
    return adjusted(pid, b=_WEIGHTS[end - 1])


def solution_for(process: Process, ms: float, may_add_notch: bool = False) -> Solution:
    """The controller with its set-point weights."""
    found = _Problem(process, process.spec, ms).solve()
    found = (may_add_notch and _with_notch(process, ms, found.pid)) or found
    if process.conditions.controller == "ipd":
        return found._replace(pid=adjusted(found.pid, b=0, c=0))
    plant = process.ratio * exact(found.notch.system) if found.notch else process.ratio
    return found._replace(pid=_weighted(plant, found.pid))
