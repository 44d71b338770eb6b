"""Find the effects in a test, one after another, and fit the linear models without them.

All effects compete under one score: the deviance under the disturbance that suits each best, with
a penalty for each parameter. The best is taken if it is far better than the linear model.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._support import Array, Finding
from .._model import Model
from ..diagnostics._residuals import slow_part
from ..estimation import _noise as noise
from ..estimation import _prior as prior
from ..estimation._data import Data
from ..estimation._further import select_widely, widened
from ..estimation._plausible import PLAUSIBLE, as_model, frequencies_at, log_response
from ..estimation._regression import Candidate, Form, NuisanceTerms, Regression
from ..estimation._scan import Scan
from ..estimation._selection import (
    Selection,
    disturbance,
    output_error_fit,
    refitted,
    reweigh,
    unweighted,
)
from ..estimation._starts import starts
from ..kinds import KINDS
from ..kinds._resonant import MOST_DAMPING
from ._actuator import DirectionalGain, Friction, InputCurve, RateLimit
from ._effect import Effect, EffectFit, Explanation, Variation
from ._levels import (
    LagByInput,
    LagByOutput,
    LocalModels,
    OutputCurve,
    OutputSpline,
    SymmetricSpline,
    TitrationCurve,
    groups_of_steps,
    hides_a_symmetric_curve,
)
from ._loads import LoadStep, PeriodicLoad, PeriodicLoadWithHarmonics, SensorJump
from ._model_error import ErrorModel, FurtherLags

# An effect must gain this much deviance beyond the penalty of its parameters.
_CONVINCING = 15.0
# It is refined in full if its first rounds gain this much beyond half of that penalty.
_FIRST_ROUNDS, _PROMISING = 2, 5.0
# So many of the best are fitted again, under the disturbance that they leave.
_FINALISTS = 3
_MOST_EFFECTS, _MOST_SECTIONS = 3, 3
# The linear models are sought afresh if the effect leaves less than this share of their misfit.
_CHANGES_THE_FIT = 0.6
# The output error is tried too if the first share of the residual is slow. Above the second, the
# disturbance is itself a rough model, and the deviance a rough measure.
_MOSTLY_SLOW, _ALL_SLOW = 0.8, 0.995
# Local models that differ by less than this factor, at these phase lags, are not mentioned.
_NOTABLE, _PHASE_LAGS = 1.25, np.radians([10, 110])
# An effect under this share of the output's range is no more than the error of any model.
_TRUSTED = 1e-3
# Fewer rows than this cannot tell one effect from another.
_LEAST_ROWS = 20


@dataclass(frozen=True)
class Effects:
    """All that was found beyond the linear model.

    `variations` give the local models over the tested range, and `models` are further plants that
    the test cannot rule out. `removed` was taken off the output at the times `time`, and `load` is
    the part of it that the input did not cause. `closer` is a linear model that is far likelier
    than the best of any kind, and `error` is what it adds to that model's output.
    """

    variations: tuple[Variation, ...] = (Variation(),)
    models: tuple[Model, ...] = ()
    warnings: tuple[Finding, ...] = ()
    time: Array | None = None
    removed: Array | float = 0.0
    load: Array | float = 0.0
    objection: str | None = None
    closer: Model | None = None
    error: Array | float = 0.0

    def at(self, time: Array, values: Array | float) -> Array | float:
        """`removed`, `load` or `error`, at other times."""
        return (
            np.interp(time, self.time, values) if self.time is not None and np.ndim(values) else 0.0
        )

    @property
    def least_gain(self) -> float:
        """The least local gain, as a share of the fitted one."""
        return min(each.gain for each in self.variations)


class _Scored(NamedTuple):
    score: float
    effect: Effect
    fit: EffectFit


def _score(data: Data, rest: Array, model: Candidate, parameters: float = 0) -> float:
    penalty = prior.complexity_penalty(data, model) + prior.PARAMETER * parameters
    return noise.deviance(rest, max(_TRUSTED * data.output_range, data.rounding)) + penalty


def _scored(effect: Effect, fit: EffectFit) -> _Scored:
    score = _score(effect.data, effect.residual(fit), effect.base, effect.parameters)
    return _Scored(score if effect.is_credible(fit) else math.inf, effect, fit)


def _fitted(effect: Effect, to_beat: float) -> Iterator[_Scored]:
    """The effect's optimum, unless it shows no promise of coming under the deviance `to_beat`."""
    if not (points := list(effect.starts())):
        return
    tried = (effect.evaluate(effect.shape(None, point)) for point in points)
    fit = effect.refine(min(tried, key=lambda each: each.deviance), 1.0, rounds=_FIRST_ROUNDS)
    if fit.deviance < to_beat - _PROMISING - prior.PARAMETER * effect.parameters / 2:
        yield _scored(effect, effect.refine(fit, 0.3, rounds=12))


def _reweighed(earlier: _Scored) -> _Scored:
    """The same effect under the disturbance that it leaves, with no needless nuisance terms."""
    _, effect, fit = earlier
    rest, base = effect.residual(fit), effect.base
    variances = disturbance(effect.data, rest, effect.jacobian(fit), float(rest.std()))
    effect.regression, options = Regression(effect.data, variances), []
    for nuisance in dict.fromkeys([base.nuisance, NuisanceTerms.NONE]):
        effect.base = base._replace(nuisance=nuisance)
        options.append(
            (_scored(effect, effect.refine(effect.evaluate(fit.shape), 0.1)), effect.base)
        )
    best, effect.base = min(options, key=lambda pair: pair[0].score)
    return best


def _convincing(found: _Scored) -> float:
    """The deviance that an effect must gain. It is more where far more is left unexplained."""
    rest = found.effect.residual(found.fit)
    return _CONVINCING * (2 if slow_part(rest) > _ALL_SLOW * rest.std() else 1)


def _rings(model: Candidate) -> bool:
    pair = model.dynamics.resonance
    return bool(pair and pair.real < MOST_DAMPING * abs(pair))


def _bases(found: Selection) -> Iterator[tuple[Regression, Candidate]]:
    """The models to fit the effects with, the likeliest first, each under its disturbance.

    A zero or a mode may only patch an effect, so a plain model is taken too. And a disturbance that
    has taken up the effect hides it, so that model is also fitted by output error.
    """
    best, data = found.best, found.data
    calm = [m for m in found.models if m.form.kind.name in KINDS and not (m.form.zero or _rings(m))]
    calm = [m for m in calm if m.form.kind.integrators == best.form.kind.integrators] or [best]
    plain = next((m for m in calm if m.form.kind.simpler), calm[0])
    if plain.form.kind.simpler != best.form.kind.name and plain is not best:
        yield found.regression, best
    yield found.regression, plain
    if best.form.zero == 2:  # the zeros may stand for a rate limit, which weakens the ringing
        simpler = (m for m in found.models if m.form == Form(best.form.kind))
        start = next(simpler, best).shape
        yield (
            found.regression,
            found.regression.optimum(Form(best.form.kind), best.nuisance, [start]),
        )
    rest = plain.residual(data)
    if slow_part(rest) > _MOSTLY_SLOW * rest.std() and not best.dynamics.runs_away:
        alike = Regression(data, found.misfit**2)
        shapes = [model.shape for model in found.models if model.form == plain.form]
        shapes += starts(data, plain.form.kind) if rest.std() > 2 * found.misfit else []
        yield alike, alike.optimum(plain.form, plain.nuisance & NuisanceTerms.DRIFT, shapes)


def _effects_on(
    regression: Regression, base: Candidate, scan: Scan, began: float
) -> Iterator[Effect]:
    for load in SensorJump, LoadStep, PeriodicLoad, PeriodicLoadWithHarmonics:
        yield load(regression, base, scan, began)
    if base.dynamics.runs_away:  # only the logged input, to the last digit, keeps it bounded
        return
    for effect in Friction, InputCurve, DirectionalGain, RateLimit, FurtherLags, TitrationCurve:
        yield effect(regression, base)
    yield from (OutputSpline(regression, base, knots) for knots in (2, 4))
    yield from (LocalModels(regression, base, *each) for each in groups_of_steps(regression.data))
    if base.form.kind.name in KINDS and not base.form.zero and not base.form.kind.integrators:
        yield from (effect(regression, base) for effect in (LagByOutput, LagByInput))


def _error_models(regression: Regression, base: Candidate, scan: Scan) -> Iterator[_Scored]:
    """The error models with one section more each, for as long as that explains more."""
    point, deviance = regression.position(base.shape), base.deviance
    for count in range(_MOST_SECTIONS):
        effect = ErrorModel(regression, base, scan, point)
        if not (found := next(_fitted(effect, deviance + 2 * prior.PARAMETER * count), None)):
            return
        yield found
        point, deviance = found.fit.shape, found.fit.deviance
        scan = Scan(regression, effect.residual(found.fit), effect.jacobian(found.fit))


def _without_mere_lags(scored: list[_Scored]) -> list[_Scored]:
    """The effects without the output's curves, if a symmetric one shows that lags would do."""
    curves = [each for each in scored if isinstance(each.effect, OutputCurve)]
    if not curves:
        return scored
    least, best, fit = min(curves, key=lambda each: each.score)
    if not hides_a_symmetric_curve(best.data, best.base.dynamics):
        return scored
    start = fit.shape[: best.base.shape.size]
    for knots in 5, 9:
        rival = SymmetricSpline(best.regression, best.base, knots)
        if _scored(rival, rival.refine(rival.evaluate(start), 0.3)).score < least + _CONVINCING:
            return [each for each in scored if not isinstance(each.effect, OutputCurve)]
    return scored


def _closest_linear(data: Data, model: Candidate) -> Model:
    """The linear model that describes the test's own large moves best.

    It stays plausible, in case the nonlinearity only stands for dynamics that the model lacks.
    """
    return as_model(
        output_error_fit(data, model._replace(nuisance=model.nuisance & NuisanceTerms.DRIFT))
    )


def _ranking(found: Selection, began: float, taken: set[type[Effect]]) -> list[_Scored]:
    """The effects that are far better than the linear models, the best first."""
    data, scored = found.data, list[_Scored]()
    linear = min(_score(data, model.residual(data), model) for model in found.models[:3])
    for place, (regression, base) in enumerate(_bases(found)):
        scan = Scan.of(regression, base)
        for effect in _effects_on(regression, base, scan, began):
            if effect.is_load or type(effect) not in taken:
                scored += _fitted(effect, base.deviance)
        if not place or regression is not found.regression:
            scored += _error_models(regression, base, scan)
    scored = sorted((each for each in scored if each.score < linear), key=lambda each: each.score)
    scored[:_FINALISTS] = map(_reweighed, scored[:_FINALISTS])
    for _, first, fit in scored[:_FINALISTS]:
        scored += (_scored(e, e.refine(e.evaluate(fit.shape), 0.3)) for e in first.rivals())
    convincing = [each for each in scored if each.score < linear - _convincing(each)]
    convincing = _without_mere_lags(convincing)
    # A step through a rate limit is much like one through many lags, so it must beat those too.
    lags = min((each.score for each in scored if each.effect.is_linear), default=math.inf)

    def rank(each: _Scored) -> tuple[bool, float]:
        return isinstance(each.effect, RateLimit) and each.score > lags - PLAUSIBLE**2, each.score

    return sorted(convincing, key=rank)


def _plants(explanation: Explanation) -> list[Model]:
    fitted = as_model(explanation.model)
    return [
        *explanation.models,
        *(each.of(fitted) for each in explanation.variations or [Variation()]),
    ]


def _is_notable(explanation: Explanation) -> bool:
    if not explanation.variations:
        return True
    fitted = as_model(explanation.model)
    omega = frequencies_at(fitted, _PHASE_LAGS, explanation.data.step)
    local = np.array([log_response(each.of(fitted), omega) for each in explanation.variations])
    is_reversed = min(each.gain for each in explanation.variations) <= 0
    return is_reversed or bool(np.abs(local - local[:, None]).max() > math.log(_NOTABLE))


def _without(found: Selection, best: _Scored, data: Data) -> Selection:
    """The linear models for the test without the effect."""
    misfit = float(best.effect.residual(best.fit).std())
    if misfit < _CHANGES_THE_FIT * found.misfit:
        return select_widely(data)
    return widened(refitted(replace(found, misfit=min(misfit, found.misfit)), data))


def find_effects(found: Selection, began: float) -> tuple[Selection, Effects]:
    """The linear models without the effects, and those. `began` is the log's first time."""
    effects, first = Effects(time=found.data.time), found.data
    taken: set[type[Effect]] = set()
    doubts: list[Array] = []
    for _ in range(_MOST_EFFECTS + 1 if first.time.size >= _LEAST_ROWS else 0):
        if not (ranking := _ranking(found, began, taken)):
            break
        best = ranking[0]
        explained = best.effect.explanation(best.fit)
        rivals = (each for each in ranking[1:] if each.score < best.score + PLAUSIBLE**2)
        plants = [p for each in rivals for p in _plants(each.effect.explanation(each.fit))]
        if not (best.effect.is_linear or best.effect.is_load):
            plants.append(_closest_linear(found.data, explained.model))
        if isinstance(best.effect, RateLimit) and found.data.input is first.input and taken:
            # It acts before the other effects, so those were fitted to the wrong input.
            felt = replace(explained.data, output=first.output)
            effects, taken, doubts = Effects(time=first.time), set(), []
            found, explained = (
                replace(found, regression=unweighted(felt), misfit=math.inf),
                explained._replace(data=felt),
            )
        warnings = [explained.warning] if explained.warning and _is_notable(explained) else []
        removed = found.data.output - explained.data.output
        own = explained.variations or [Variation()]
        variations = [each.after(first) for first in effects.variations for each in own]
        effects = replace(
            effects,
            variations=tuple(variations),
            models=(*effects.models, *explained.models, *plants),
            warnings=(*effects.warnings, *warnings),
            objection=effects.objection or explained.objection,
            removed=effects.removed + removed,
            load=effects.load + best.effect.is_load * removed,
        )
        if best.effect.is_linear:
            error = found.best.residual(found.data) - best.effect.residual(best.fit)
            effects = replace(effects, closer=explained.models[0], error=error)
            break
        taken.add(type(best.effect))
        doubts += explained.doubts
        found = _without(found, best, explained.data)
    if doubts:
        regression = Regression(found.data, found.regression.variances, doubts)
        found = reweigh(replace(found, regression=regression))
    return found, effects
