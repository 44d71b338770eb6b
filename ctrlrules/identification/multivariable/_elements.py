"""Report each element of a joint model as the `Fit` of a single loop.

An element is studied on the output less what the other inputs add. Whatever a change of their
models could add is projected out, so that its intervals and plausible models allow for them.
"""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from ..._support import Array
from ...logs import Log
from ...systems import DelaySystem, Ratio
from .._fit import Fit, evidence_of, fit_of
from .._model import Model
from ..diagnostics._evidence import Evidence
from ..diagnostics._onset import require_onset
from ..diagnostics._warnings import is_exact, no_gains, of_nuisance_terms
from ..estimation import _prior as prior
from ..estimation._estimate import interval_radius
from ..estimation._held import HeldInput
from ..estimation._plausible import PLAUSIBLE, as_model, region
from ..estimation._regression import Candidate, Form, NuisanceTerms, Regression
from ..estimation._selection import Selection, reweigh
from ..estimation._study import Study
from ..kinds import KINDS, Fopdt, Kind, Sopdt
from ..repairs._repair import repaired_study
from ._joint import SHARED, Element, JointRegression, owners
from ._joint_study import JointStudy
from ._matrix_warnings import mixed_up

# Where no element has a lag, an effect is taken to settle within the test: in this many lags.
_LAGS_TO_SETTLE = 5
# The plausible models of an element whose lags were assumed have them within this factor.
_ASSUMED_WITHIN = 2.0
# An element and the rest are fitted in turn, at most this often, and only while each round cuts the
# misfit to this share.
_ROUNDS, _SETTLED = 3, 0.5
_SHAPE_ASSUMED = (
    "the response is too weak to show its shape, so its lags and delay were assumed; make a larger "
    "step of this input alone, and log until the output has settled"
)
_SAID_OF_A_SHAPE = ("no-gains", "weak-test", "unresolved-delay")
_NO_EFFECT = "the output does not answer this input; make a larger step of it, and hold it longer"


class _NearAssumed(Regression):
    """The problem of an element whose shape was assumed, and stays near to that."""

    def __init__(self, free: Regression, assumed: Array) -> None:
        super().__init__(free.data, free.variances, free.others)
        delay, total, minor = assumed.tolist()
        least = Sopdt(0.0, total / _ASSUMED_WITHIN, 0.0)
        most = Sopdt(delay + minor, total * _ASSUMED_WITHIN, minor * _ASSUMED_WITHIN)
        self._near = self.position(np.array([least.shape, most.shape]))

    def bounds(self, model: Candidate) -> Array:
        return self._near


def _others_part(joint: JointStudy, index: int) -> Array:
    """All of the joint model but the response to this input, in every row."""
    return joint.whole.part() - joint.whole.part(joint.whole.span(index))


def _as_found(joint: JointStudy, index: int) -> Study:
    """The study of an element as the joint model has it, with the other standard forms."""
    found, own, none = joint.found, joint.model.elements[index], NuisanceTerms.NONE
    assert own is not None
    regression = found.regression.projected(joint.model, index)
    if own.is_assumed:
        regression = _NearAssumed(regression, own.shape)
        models = [regression.evaluate(own.form, none, own.shape)]
    else:
        starts = [own, *(Element(m.form, m.shape) for m in found.alone(index).models)]
        models = [regression.optimum(each.form, none, [each.shape]) for each in starts]
    data = joint.paths[index]
    return Study(
        joint.logs[index],
        replace(data, output=data.output - _others_part(joint, index)),
        joint.faults,
        Selection(regression, models, found.misfit),
        notes=(*of_nuisance_terms(joint.model.nuisance), *joint.sensor.notes, *joint.notes[index]),
        delay_doubt=(0.0, joint.sensor.later),
    )


def _in_full(joint: JointStudy, index: int, before: float | None) -> Study:
    """The study of an element as of a single loop, with every kind of model and every repair."""
    log, whole, good = joint.logs[index], joint.whole, joint.sensor.good
    if len(joint.paths) == 1:
        return repaired_study(log, before)
    theirs = ~np.isin(owners(joint.paths, whole), (index, SHARED))
    less = log.output - whole.linear[theirs] @ whole.rows[theirs]
    rows = replace(log, time=log.time[good], input=log.input[good], output=less[good])
    studied = repaired_study(rows, before)
    found, time = studied.found, studied.log.time
    responses = [row for j in whole.live if j != index for row in whole.rows[whole.span(j)]]
    jacobian = responses + JointRegression(joint.paths, 1.0).shape_jacobian(whole, index)
    fitted = time[0] - studied.data.time[0] + found.data.time
    if others := [np.interp(fitted, log.time, row) for row in jacobian]:
        others += found.regression.others
        projected = Regression(found.data, found.regression.variances, others)
        found = reweigh(replace(found, regression=projected))
    # A controller and the sensor's limits show only in the output as it was logged.
    repairs = studied.log.output - np.interp(time, log.time, less)
    logged = replace(studied.log, output=np.interp(time, log.time, log.output) + repairs)
    sooner, later = studied.delay_doubt
    notes, doubt = joint.sensor.notes + studied.notes, (sooner, later + joint.sensor.later)
    return replace(studied, log=logged, found=found, notes=notes, delay_doubt=doubt)


def _shows_more(joint: JointStudy, studied: Study, model: str) -> bool:
    """Whether a single loop's study holds something that the joint model lacks."""
    found = studied.found
    limit = prior.score(found.data, found.best) + PLAUSIBLE**2
    kinds = {m.form.kind.name for m in found.models if prior.score(found.data, m) < limit}
    is_repaired = len(studied.notes) > len(joint.sensor.notes)
    return bool({model, *kinds} - {"auto", *KINDS} or studied.effects.warnings or is_repaired)


def _gain_interval(fit: Fit, studied: Study) -> tuple[float, float]:
    """The interval of the gain, widened to the other plausible forms and to a faint drift.

    Each input has only a part of the test. So a drift too faint to detect can still move its gain
    by many standard errors.
    """
    found, best = studied.found, studied.found.best
    parameters = best.shape.size + best.linear.size + len(found.regression.others)
    radius = interval_radius(found.regression, parameters, studied.closed_loop)
    rivals = [m for m in region(found, radius) if m.form != best.form]
    if not (
        NuisanceTerms.DRIFT in best.nuisance or is_exact(studied.residual, fit.log.output.std())
    ):
        terms = best.nuisance | NuisanceTerms.DRIFT
        drifting = found.regression.optimum(best.form, terms, [best.shape])
        rivals += region(replace(found, models=[drifting]), radius)
    integrates = fit.balance is not None
    gains = [m.gain for m in rivals if bool(m.form.kind.integrators) == integrates]
    return min([*fit.intervals["gain"], *gains]), max([*fit.intervals["gain"], *gains])


def _refused(fit: Fit, reason: str) -> Fit:
    """The same fit, which supports no gains for this reason."""
    support = replace(evidence_of(fit), objection=str(reason))
    kept = (each for each in fit.warnings if each.code not in _SAID_OF_A_SHAPE)
    return replace(fit, warnings=(no_gains(reason), *kept), _evidence=support)


def _reported(joint: JointStudy, studied: Study, model: str, subject: str) -> Fit:
    """The fit of an element, whose `predicted` is the whole output."""
    fit = fit_of(studied, model, subject)
    if len(joint.paths) == 1:
        return fit
    predicted = fit.predicted + fit.log.output - studied.data.output
    intervals = {**fit.intervals, "gain": _gain_interval(fit, studied)}
    if fit.balance is not None and any(
        studied.log is each for each in joint.logs
    ):  # its ramps were taken off
        slope = np.diff(joint.whole.nuisance_part[-2:]) / np.diff(fit.log.time[-2:])
        fit = replace(fit, balance=fit.balance - slope.item() / fit.parameters["gain"])
    if isinstance(studied.found.regression, _NearAssumed):
        fit = _refused(fit, _SHAPE_ASSUMED)
    return replace(fit, predicted=predicted, intervals=intervals)


def _adopted(joint: JointStudy, index: int, studied: Study) -> bool:
    """Fit `joint` again if this study has a further kind or an effect, and say whether it has."""
    best, effects, felt = studied.found.best, studied.effects, studied.found.data.input
    if best.form.kind.name in KINDS and not effects.warnings:
        return False
    time = joint.logs[index].time
    origin = studied.log.time[0] - studied.data.time[0]
    felt = HeldInput(felt.times + origin - time[0], felt.levels)
    # What looks like an unmeasured load may be the response to an input that has none yet.
    removed = effects.at(time - origin, effects.removed) if all(joint.model.elements) else 0.0
    joint.adopt(index, Element(best.form, best.shape), felt, removed)
    return True


def fit_elements(
    joint: JointStudy,
    models: Sequence[str],
    before: Sequence[float | None],
    in_full: Collection[int],
    subjects: Sequence[str],
) -> dict[int, Fit]:
    """By input, the fit of each element that is not zero or is `in_full`, as one of `models`.

    Those `in_full` are searched anew as single loops, so that with one input this is the single
    fit. Beside others, that study is taken only if it shows more, since its values need not add up
    with theirs. What it shows will have bent the others, and `joint` is then fitted again.
    """
    studies, is_alone = {}, len(joint.paths) == 1
    for index in in_full:
        studied = _in_full(joint, index, before[index])
        for _ in range(0 if is_alone else _ROUNDS):
            if not _adopted(joint, index, studied):
                break
            earlier, studied = studied, _in_full(joint, index, before[index])
            if studied.found.misfit > _SETTLED * earlier.found.misfit:
                break
        if is_alone or not joint.has_shape(index) or _shows_more(joint, studied, models[index]):
            studies[index] = studied
    fits = {
        j: _reported(joint, studies.get(j) or _as_found(joint, j), models[j], subjects[j])
        for j in sorted({*joint.model.live, *studies})
    }
    for echo, reason in list(mixed_up(joint, fits, subjects)):
        fits |= {j: _refused(fits[j], reason) for j in (echo.leader, echo.follower) if j in fits}
    return fits


def no_effect(
    log: Log, predicted: Array, faults: Array, noise: float, missed: Sequence[Model] = ()
) -> Fit:
    """The fit of an element that is zero. `missed` are the models that the test could miss."""
    lag, gains = float(np.ptp(log.time)) / _LAGS_TO_SETTLE, [0.0, *(m.gain for m in missed)]
    models = Model(0.0, 0.0, 0, (lag,)), *missed
    return Fit(
        plant=DelaySystem(Ratio(0.0)),
        kind=Fopdt.name,
        parameters={"gain": 0.0, "tau": lag, "delay": 0.0},
        intervals={"gain": (min(gains), max(gains)), "tau": (0.0, np.inf), "delay": (0.0, np.inf)},
        rms=float((log.output - predicted)[~faults].std()),
        warnings=(no_gains(_NO_EFFECT),),
        log=log,
        predicted=predicted,
        outliers=faults,
        balance=None,
        noise=noise,
        _evidence=Evidence(models, (), noise, float(np.ptp(log.input)) or 1.0, _NO_EFFECT),
    )


def unseen(joint: JointStudy, index: int, usual: Sequence[Kind], subject: str) -> Fit:
    """The fit of an input that showed no effect, with the 95 % interval of its gain.

    No test bounds the gain of an endless lag. So it holds for dynamics like those in `usual`,
    and for the slowest of their lags twice over, since a coupling often passes through both.
    """
    log, closed = joint.logs[index], any(joint.closed_loop)
    require_onset(log, joint.paths[index], None, subject, joint.closed_loop[index])
    projected = joint.found.regression.projected(joint.found.model, index)
    reach = projected.data.reach
    lagged = [each for each in usual if each.name in KINDS and not each.integrators]
    lagged = lagged or [Fopdt(delay=0.0, tau=reach / _LAGS_TO_SETTLE)]
    slowest = min(max(each.lag for each in lagged), reach / 2)
    lagged.append(Sopdt.of_lags(0.0, slowest, slowest))
    radius, missed = interval_radius(projected, len(projected.others) + 1, closed), []
    for each, nuisance in itertools.product(lagged, (NuisanceTerms.NONE, NuisanceTerms.DRIFT)):
        model = projected.evaluate(Form(type(each)), nuisance, each.shape)
        width = radius * float(projected.gain_direction(model)[0])
        missed += [replace(as_model(model), gain=model.gain + side) for side in (-width, width)]
    return no_effect(log, joint.predicted, joint.faults, joint.noise, missed)
