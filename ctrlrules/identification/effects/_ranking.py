"""Let every effect compete for what the linear models leave.

All have one score: the deviance under the disturbance that suits each best, with a penalty for
each parameter.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._support import Array
from ..diagnostics._residuals import slow_part
from ..estimation import _noise as noise
from ..estimation import _prior as prior
from ..estimation._data import Data
from ..estimation._plausible import PLAUSIBLE
from ..estimation._regression import Candidate, Form, NuisanceTerms, Regression
from ..estimation._scan import Scan
from ..estimation._selection import MODEL_ERROR, Selection, disturbance
from ..estimation._starts import starts
from ..kinds import KINDS
from ..kinds._resonant import MOST_DAMPING
from ._actuator import DirectionalGain, Friction, InputCurve, RateLimit
from ._effect import Effect, EffectFit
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
_MOST_SECTIONS, _FEW_STEPS = 3, 20
# The output error is tried too if the first share of the residual is slow. Above the second, the
# disturbance is itself a rough model, and the deviance a rough measure.
_MOSTLY_SLOW, _ALL_SLOW = 0.8, 0.995
# A model leaves the response to the load if it leaves this share of the output, and this many times
# what a plain fit leaves.
_LEFT_TO_THE_LOAD, _THAN_A_PLAIN_FIT = 0.5, 2.5


class Scored(NamedTuple):
    score: float
    effect: Effect
    fit: EffectFit


def _score(data: Data, rest: Array, model: Candidate, parameters: float = 0) -> float:
    penalty = prior.complexity_penalty(data, model) + prior.PARAMETER * parameters
    return noise.deviance(rest, max(MODEL_ERROR * data.output_range, data.rounding)) + penalty


def _scored(effect: Effect, fit: EffectFit) -> Scored:
    score = _score(effect.data, effect.residual(fit), effect.base, effect.parameters)
    return Scored(score if effect.is_credible(fit) else math.inf, effect, fit)


def _fitted(effect: Effect, to_beat: float) -> Iterator[Scored]:
    """The effect's optimum, unless it shows no promise of coming under the deviance `to_beat`."""
    if not (points := list(effect.starts())):
        return
    tried = (effect.evaluate(effect.shape(None, point)) for point in points)
    fit = effect.refine(min(tried, key=lambda each: each.deviance), 1.0, rounds=_FIRST_ROUNDS)
    if fit.deviance < to_beat - _PROMISING - prior.PARAMETER * effect.parameters / 2:
        yield _scored(effect, effect.refine(fit, 0.3, rounds=12))


def _reweighed(earlier: Scored) -> Scored:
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


def _convincing(found: Scored) -> float:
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
        form = Form(best.form.kind)
        start = next((model for model in found.models if model.form == form), best).shape
        yield (
            found.regression,
            found.regression.optimum(form, best.nuisance, [start]),
        )
    # A linear fit to evenly spaced steps of unequal effect may be whole steps late.
    dynamics, gaps = plain.dynamics, np.diff(data.input.times)
    if 0 < gaps.size < _FEW_STEPS and dynamics.delay > 0.8 * (gap := float(np.median(gaps))):
        sooner = replace(dynamics, delay=max(dynamics.delay - round(dynamics.delay / gap) * gap, 0))
        alike = Regression(data, found.misfit**2)
        yield alike, alike.evaluate(plain.form, NuisanceTerms.NONE, sooner.shape)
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


def _error_models(regression: Regression, base: Candidate, scan: Scan) -> Iterator[Scored]:
    """The error models with one section more each, for as long as that explains more."""
    point, deviance = regression.position(base.shape), base.deviance
    for count in range(_MOST_SECTIONS):
        effect = ErrorModel(regression, base, scan, point)
        if not (found := next(_fitted(effect, deviance + 2 * prior.PARAMETER * count), None)):
            return
        yield found
        point, deviance = found.fit.shape, found.fit.deviance
        scan = Scan(regression, effect.residual(found.fit), effect.jacobian(found.fit))


def _without_mere_lags(scored: list[Scored]) -> list[Scored]:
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


class Ranking(NamedTuple):
    """The effect that is far better than the linear models, if any, and those that are as good."""

    best: Scored | None
    rivals: list[Scored]


def ranking(found: Selection, began: float, taken: set[type[Effect]]) -> Ranking:
    """Fit each effect but those `taken`. `began` is the log's first time."""
    data, scored, bases = found.data, list[Scored](), list(_bases(found))
    for place, (regression, base) in enumerate(bases):
        scan = Scan.of(regression, base)
        for effect in _effects_on(regression, base, scan, began):
            if effect.is_load or type(effect) not in taken:
                scored += _fitted(effect, base.deviance)
        if not place or regression is not found.regression:
            scored += _error_models(regression, base, scan)
    # A smooth load can take the shape of any response, so a model that relies on one sets no bar.
    most = max(_LEFT_TO_THE_LOAD * data.output.std(), _THAN_A_PLAIN_FIT * found.misfit)
    models = [*found.models[:3], bases[-1][1]]
    if close := [model for model in models if model.residual(data).std() < most]:
        models, scored = close, [s for s in scored if s.effect.residual(s.fit).std() < most]
    linear = min(_score(data, model.residual(data), model) for model in models)
    scored = sorted((each for each in scored if each.score < linear), key=lambda each: each.score)
    scored[:_FINALISTS] = map(_reweighed, scored[:_FINALISTS])
    for _, first, fit in scored[:_FINALISTS]:
        scored += (_scored(e, e.refine(e.evaluate(fit.shape), 0.3)) for e in first.rivals())
    convincing = _without_mere_lags([s for s in scored if s.score < linear - _convincing(s)])
    lags = min((each.score for each in scored if each.effect.is_linear), default=math.inf)

    def rank(each: Scored) -> tuple[bool, float]:
        """A rate limit must beat further lags, which are much like it.

        Among equals, a valve is the likelier cause, and a list of local models names none.
        """
        is_like_lags = isinstance(each.effect, RateLimit) and each.score > lags - PLAUSIBLE**2
        return is_like_lags, each.score + PLAUSIBLE**2 * isinstance(
            each.effect, LocalModels | OutputCurve
        )

    best = min(convincing, key=rank, default=None)
    # A rate limit that is overlooked makes the gains too high, so it need only be as good.
    limits = [each for each in scored if isinstance(each.effect, RateLimit)]
    bar = best.score + PLAUSIBLE**2 if best else linear
    rivals = {id(s): s for s in (*convincing, *limits) if s is not best and s.score < bar}
    return Ranking(best, list(rivals.values()))
