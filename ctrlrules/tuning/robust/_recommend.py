"""`recommend`: gains that answer for the model's doubt, the sample time and the sensor's noise."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple, overload

import numpy as np

from ..._support import Array, Finding, Refusal, activity, advice, format_number, message_of
from ...analysis import Margins, margins
from ...identification import MatrixFit, evidence_of
from ...loops import PID, adjusted, loop_around
from ...sampled import SampledMargins, sampled_margins, sampled_ms
from ...simulation import WorkLimitError, settled_iae
from ...structures import Feedback
from ...systems import DelaySystem, Ratio, exact, with_hold
from .._arguments import check_ms
from .._design import RECOMMENDED, Design, with_safe_controller
from .._process import Process
from ..assessment._assess import judge
from ..assessment._real_loop import as_plant_or_fit
from ..measured._on_grid import WITHIN_THE_SWEEP, SweepOnGrid
from ..measured._plant import MeasuredPlant
from ..measured._sources import lists_sweeps, with_sweeps
from ..multiloop import MultiloopDesign
from ..optimal._limits import HIDDEN_POLE, InfeasibleError
from ..optimal._problem import overshoot
from ._ensemble import Ensemble
from ._feedforward import feedforward
from ._notch import Notch, notches_for, with_drift
from ._search import MsConstraint, RobustSearch, SearchResult
from ._several_loops import detuned_together, plant_of
from ._specification import Conditions, DesignSpec

USUAL_MS = 1.6
# Ms - 1 may be this many times its limit on a plausible model, and on an output-error model. For
# the limit 1.6, that is 1.8 and 2. Holding every extreme to 1.6 would be timid on likely plants.
_PLAUSIBLE_SLACK, _OUTPUT_ERROR_SLACK = 4 / 3, 5 / 3
# A derivative is taken if it brings the load IAE down to this share of the PI's.
_CLEARLY_PAYS = 0.8
# Few PID blocks have a notch, so it must bring the load IAE down to this share to be taken.
_NOTCH_PAYS = 0.7
# Without their notch, gains keep this Ms, so that the loop rings but does not run away. That is
# given up only to bring the IAE down to this share of the best that is stable without a notch.
_MS_WITHOUT_NOTCH, _WORTH_THE_RISK = 10.0, 0.5
# The user is told if doubt about the model multiplies the load IAE by more than this.
_COSTLY_DOUBT = 2.5
# The user is told why, if a sweep gives this many times the load IAE that its model would.
_COSTLY_SWEEP = 1.1
# The model's gains keep their Ms on the data to this factor, if the model is right.
_NEARLY_KEPT = 1.05
# The exact Ms may exceed the grid's by this factor before the search is tightened and run again.
_GRID_ERROR, _ATTEMPTS = 1.002, 4
_WEIGHTS = tuple(tenths / 10 for tenths in range(1, 11))
_SMALL_OVERSHOOT = 10.0  # per cent
# With ti under this share of a sample, the proportional term is as small a share of each move.
_INTEGRAL_ONLY = 0.2
_PID_FIELDS = "kc", "ti", "td", "filter_time", "b"


class _Solution(NamedTuple):
    """A controller, and its exact worst Ms over the plausible plants."""

    pid: PID
    worst_ms: float
    notch: Notch | None = None
    notes: Sequence[Finding] = ()

    @property
    def compensator(self) -> DelaySystem | None:
        return self.notch.system if self.notch else None


def _exact_ms(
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
        self._slacks += np.repeat([1, _PLAUSIBLE_SLACK, _OUTPUT_ERROR_SLACK], counts).tolist()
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

    def solve(self, notch: Notch | None = None, further: Sequence[MsConstraint] = ()) -> _Solution:
        """Return the best controller that meets the limits exactly."""
        limits, aims, series = self._limits, self._limits.copy(), notch.system if notch else None
        earlier: dict[bool, SearchResult] = {}
        for _ in range(_ATTEMPTS):
            pid, _, violation, _ = self.search(notch, further, aims, earlier)
            wanted = self._what_to_measure(pid)
            if violation and wanted:
                text = f"no gains were found that keep Ms <= {self._ms:g}: {wanted[0]}"
                raise InfeasibleError(text, code=wanted[0].code)
            reached = np.array([_exact_ms(each, pid, step, series) for each, step in self._checks])
            if violation or not np.isfinite(reached).all():
                break
            if (reached <= limits).all():
                worst = reached[np.array(self._slacks) < _OUTPUT_ERROR_SLACK].max()
                wanted = (self.spec.sweep and self._cost_of_sweep(pid)) or wanted
                return _Solution(pid, float(worst), notch, wanted)
            aims /= np.where(reached > limits, _GRID_ERROR * reached / limits, 1)
        raise _refusal(self.spec, self._controller, self._ms, float(reached.max()))


def _load_iae(process: Process, pid: PID, notch: Notch | None = None) -> float:
    """Return the simulated IAE. A grid's estimate misses the long ringing of a cancelled mode."""
    loop = loop_around(process.plant, Feedback(pid, notch.system if notch else None))
    with suppress(WorkLimitError):
        return settled_iae(loop["e", "d"])
    return math.inf


def _without_notch(spec: DesignSpec) -> MsConstraint:
    return MsConstraint(spec.ensemble, np.full(len(spec.ensemble.responses), _MS_WITHOUT_NOTCH))


def _with_notch(process: Process, ms: float, plain: PID) -> _Solution | None:
    """Return the best controller with a notch, if there is one that clearly pays.

    The notch is chosen on the likeliest model alone, with its drift. Its gains then suit them all.
    """
    if not (notches := notches_for(process)):
        return None
    spec, plain_iae = process.spec, _load_iae(process, plain)
    likeliest = replace(spec, plants=spec.plants[:1], output_error_models=())
    rough = _Problem(process, with_drift(likeliest), ms)

    def best(*further: MsConstraint) -> tuple[float, Notch]:
        found = ((each, rough.search(each, further)) for each in notches)
        return min(
            (math.inf if own.violation else _load_iae(process, own.pid, each), each)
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
            if _load_iae(process, found.pid, notch) < _NOTCH_PAYS * plain_iae:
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


def _gains(process: Process, ms: float, may_add_notch: bool = False) -> _Solution:
    """The controller with its set-point weights."""
    found = _Problem(process, process.spec, ms).solve()
    found = (may_add_notch and _with_notch(process, ms, found.pid)) or found
    if process.conditions.controller == "ipd":
        return found._replace(pid=adjusted(found.pid, b=0, c=0))
    plant = process.ratio * exact(found.notch.system) if found.notch else process.ratio
    return found._replace(pid=_weighted(plant, found.pid))


def _parameters(spec: DesignSpec, solution: _Solution) -> dict[str, float]:
    found = {"worst_ms": solution.worst_ms}
    if spec.sample_time:
        found["sample_time"] = spec.sample_time
    if spec.noise is not None:
        grid = spec.ensemble.behind(solution.compensator)
        amplification = grid.noise_amplification(grid.controller(solution.pid))
        found |= {"noise": spec.noise, "actuator_noise": spec.noise * float(amplification)}
    return found | (solution.notch.parameters if solution.notch else {})


def _cost_of_doubt(process: Process, pid: PID, ms: float) -> list[Finding]:
    """A warning if a better test would give much faster gains."""
    if not process.fit:
        return []
    spec = process.spec
    likeliest = process.likeliest
    sure = RobustSearch(spec, [MsConstraint(likeliest, np.array([ms]))]).best(
        derivative=bool(pid.kd)
    )
    factor = float(likeliest.load_iae(likeliest.controller(pid))) / sure.load_iae
    if factor < _COSTLY_DOUBT:
        return []
    text = (
        f"the test leaves so much doubt that these gains are slow: the load IAE is {factor:.0f} "
        f"times what the likeliest model alone allows. {evidence_of(process.fit).better_test}"
    )
    return [Finding(text, "slow-for-doubt", "note")]


def _integral_only(process: Process, pid: PID) -> list[Finding]:
    """A warning if the samples are so slow that the PI is an integrator in all but name."""
    step = process.spec.sample_time
    if pid.kd or not step or pid.ti > _INTEGRAL_ONLY * step:
        return []
    text = (
        f"this is integral-only control, with ki = kc/ti = {pid.ki:.4g}: ti is far under the "
        f"sample time of {step:.4g}. If ti cannot be set so short, raise kc and ti in proportion"
    )
    if process.conditions.sample_time or not process.fit:
        return [Finding(text, "nearly-integral", "note")]
    question = (
        "{text}, as little as you can. How often does the controller really run? The rows' spacing "
        "was assumed; if it runs more often, give {sample_time}, and log as often for faster gains"
    )
    return [Finding(advice(question, text=text), "nearly-integral")]


def design_for(process: Process, ms: float, may_add_notch: bool = True) -> Design:
    if process.objection:
        raise Refusal(process.objection, code="no-gains")
    spec, solution = process.spec, _gains(process, ms, may_add_notch)
    pid, worst_ms, notch, wanted = solution
    hold = (spec.sample_time or 0.0) / 2
    parameters = _parameters(spec, solution)
    compensators, without = feedforward(process, pid, parameters.get("actuator_noise", 0.0))
    notes = [*spec.notes, *wanted, *_integral_only(process, pid)]
    if notch:
        plain = design_for(process, ms, may_add_notch=False)
        ms_without = max(_exact_ms(plant, pid, spec.sample_time) for plant in spec.plants)
        gain = _load_iae(process, plain.controller) / _load_iae(process, pid, notch)
        notes.insert(0, notch.finding(pid, gain, ms_without))
        parameters |= {f"{name}_with_notch": getattr(pid, name) for name in _PID_FIELDS}
    else:
        notes += _cost_of_doubt(process, pid, ms)
    design = judge(
        RECOMMENDED,
        process,
        loop_around(process.plant, Feedback(pid, solution.compensator)),
        [*notes, *without],
        parameters=parameters,
        _feedforward=compensators or None,
        plausible=tuple(with_hold(plant, hold) for plant in process.plausible),
        worst_ms=worst_ms,
    )
    if not design.margins.stable:
        raise InfeasibleError(HIDDEN_POLE)
    return with_safe_controller(design, plain) if notch else design


def _of_one_loop(value: Any, loop: int, count: int, name: str) -> Any:
    """A loop's own value of an argument, which is one for all the loops or a list of them."""
    is_list = np.iterable(value) and not isinstance(value, str)
    if not is_list or (name == "limits" and not any(map(np.iterable, value))):
        return value
    if len(value) != count:
        raise ValueError(f"{name} must be one value for all the loops, or a list of {count}")
    return value[loop]


def _for_matrix(fit: MatrixFit, ms: float, given: dict[str, Any]) -> MultiloopDesign:
    """The design of a loop for each element on the diagonal."""
    count, fits = len(fit.outputs), [fit[i, i] for i in range(min(fit.plant.shape))]
    timing = {name: given.pop(name) for name in ("sample_time", "controller_delay")}
    shared = Conditions.checked(None, None, None, **timing)
    step, late = shared.sample_time or max(f.log.sample_time for f in fits), shared.controller_delay
    if len(fit.inputs) == count:
        if refusal := next((each for each in fit.warnings if each.code == "no-gains"), None):
            raise Refusal(refusal, code="no-gains")
        for own, input, output in zip(fits, fit.inputs, fit.outputs, strict=True):
            if reason := evidence_of(own).objection:
                template = (
                    "the test supports no gains for {output} by {input}: {reason}. If another "
                    "input is to control that output, use pairing(fit).plant"
                )
                text = advice(template, output=output, input=input, reason=reason)
                raise Refusal(text, code="no-gains")
    plant = plant_of(fit, [evidence_of(own).step for own in fits], step, late)
    pids, specs = [], []
    for loop, own in enumerate(fits):
        stated = {name: _of_one_loop(value, loop, count, name) for name, value in given.items()}
        conditions = replace(Conditions.checked(**stated), sample_time=step, controller_delay=late)
        process = Process(own, conditions, recommending=True)
        try:
            pids.append(_gains(process, ms).pid)
        except InfeasibleError as error:
            raise InfeasibleError(f"for {fit.outputs[loop]}, {message_of(error)}") from None
        specs.append(process.spec)
    return detuned_together(fit, plant, pids, specs, (ms, 1 + (ms - 1) * _PLAUSIBLE_SLACK), late)


@overload
def recommend(source: MatrixFit, *args: Any, **conditions: Any) -> MultiloopDesign: ...
@overload
def recommend(source: Any, *args: Any, **conditions: Any) -> Design: ...
@activity.shown("finding safe gains")
def recommend(
    source: Any,
    ms: float = USUAL_MS,
    controller: str | None = None,
    limits: tuple[float | None, float | None] | None = None,
    noise: float | None = None,
    sample_time: float | None = None,
    *,
    actuator_noise: float | None = None,
    noise_gain: float | None = None,
    controller_delay: float = 0.0,
    unstable_poles: int = 0,
) -> Design | MultiloopDesign:
    """The PI or PID with the best load rejection that is safe to put on the plant.

    It is designed as a sampled controller, for every model that the test cannot rule out, and it
    keeps the actuator quiet under the sensor's noise. The derivative's filter is tuned too. If the
    fit has `load_paths`, the design has their `feedforward`. For a resonant fit, its loop has a
    notch and faster gains where that clearly pays. Its `controller` is still safe alone, and the
    `compensator` is the notch times the ratio of the two PIDs.

    A square `MatrixFit` gets a loop for each element on its diagonal, and `ms` then limits the peak
    singular value of S. Each of `controller`, `limits` and the arguments on noise may be a list,
    with a value for each loop.

    Parameters
    ----------
    source : Fit, MatrixFit, anything that `fit` takes, or system
        The plant: its fit, the log of a test on it, or its model. For a measured frequency
        response, Ms holds on the data, with their scatter as a reserve. It holds on each of a list
        of such responses, and the load IAE is the first one's.
    ms : float
        The limit on the peak sensitivity of the likeliest model. On the other plausible models,
        Ms - 1 may be a third more: 1.8 for the limit 1.6.
    controller : {"pi", "pid", "ipd"}, optional
        The default takes the derivative only if it lowers the load IAE by a fifth. Only the
        default may add a notch.
    limits : (low, high), optional
        The actuator's range. The default is 0 to 100, widened to hold a log's input.
    noise : float, optional
        The standard deviation of the sensor's noise. The default is measured in the log.
    sample_time : float, optional
        The controller's. The default is the log's. A plant is controlled continuously, unless
        nothing would then limit the gain; a warning says what was assumed.
    actuator_noise : float, optional
        The largest standard deviation of the controller's output that the noise may cause. The
        default is 7 % of the test's step and at most 5 % of the range; for a plant, 2 % of it.
    noise_gain : float, optional
        An upper limit on the controller's high-frequency gain, kc (1 + td/filter_time).
    controller_delay : float
        How late the controller's output acts, beyond the hold of one sample. It is added to the
        delay of every model. An `Export` states its target's.
    unstable_poles : int
        For a measured frequency response: how many poles the plant has in the right half-plane.

    Returns
    -------
    Design or MultiloopDesign
        Its `parameters` hold the "worst_ms" over the plausible models and, where they are
        known, the "sample_time", the "noise" and the "actuator_noise". A notch adds
        "notch_frequency", "notch_damping_zero" and "notch_damping_pole", and the faster gains as
        "kc_with_notch" and so on.

    Raises
    ------
    Refusal
        If the test supports no gains, with the test to run; or if the limits cannot be met.

    See Also
    --------
    assess : Judge given gains in the same way.
    optimize : The continuous optimum for one model, under other objectives and limits.

    Examples
    --------
    >>> design = cr.recommend(cr.example_log())
    >>> print(design.structure, f"{design.controller.kc:.1f} {design.parameters['worst_ms']:.1f}")
    PID 1.1 1.6
    """
    ms = check_ms(ms)
    given: dict[str, Any] = {"controller": controller, "limits": limits, "noise": noise}
    given |= {"sample_time": sample_time, "controller_delay": controller_delay}
    given |= {"actuator_noise": actuator_noise, "noise_gain": noise_gain}
    source = with_sweeps(source, unstable_poles)
    if not lists_sweeps(source) and isinstance(source := as_plant_or_fit(source), MatrixFit):
        return _for_matrix(source, ms, given)
    return design_for(Process.of(source, Conditions.checked(**given), recommending=True), ms)
