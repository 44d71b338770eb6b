"""Fit every form under one disturbance model, and rank them.

The models and the disturbance's spectrum are estimated in turn: the spectrum from the residual of
the likeliest model, and then all models by their prediction errors under that spectrum.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..._support import Array
from ..kinds import KINDS, Fopdt, Kind
from . import _noise as noise
from . import _prior as prior
from ._data import Data
from ._regression import NONE_AND_ALL, Candidate, Form, NuisanceTerms, Regression
from ._starts import starts

Shapes = dict[type[Kind], list[Array]]

PARTIAL = (
    NuisanceTerms.DRIFT,
    NuisanceTerms.EARLY_STEP,
    NuisanceTerms.START,
    NuisanceTerms.START | NuisanceTerms.EARLY_STEP,
)
# Nuisance terms are tried for a form if they could bring its score this near to the best.
WITHIN_REACH = 20.0
# Shapes closer than this, in the coordinates of the search, are one optimum.
_SAME_OPTIMUM = 0.15
# No standard model is trusted to match a plant more closely than this share of the response, or
# than this share of what the closest fit leaves, unless it matches to rounding.
MODEL_ERROR, _SHARE_OF_MISFIT, _ROUNDING = 1e-3, 0.15, 1e-7
# No one cosine of the load is taken to be larger than this many times what the closest fit leaves.
_LARGEST_LOAD = 2.0
# A long log is searched on the first of these numbers of rows that resolves its response. The
# models that are found are then refined on the last.
ROWS = (1200, 5000, 20_000)
_ROWS_IN_RESPONSE = 10


def unweighted(data: Data) -> Regression:
    """The regression in which all rows count alike: least squares on the output error."""
    return Regression(data, (MODEL_ERROR * data.output_range) ** 2)


def noise_floor(data: Data, misfit: float) -> float:
    """The white noise that stands for the error of the model's form."""
    least = np.clip(misfit, _ROUNDING * data.output_range, MODEL_ERROR * data.output_range)
    return max(float(least), _SHARE_OF_MISFIT * misfit)


def disturbance(data: Data, rest: Array, jacobian: Array, misfit: float) -> Array:
    """The variances for a `Regression`, from a model's residual and jacobian."""
    floor = noise_floor(data, misfit)
    largest = data.time.size * (_LARGEST_LOAD * max(misfit, floor)) ** 2
    return np.minimum(noise.variances(rest, jacobian, floor), largest)


@dataclass(frozen=True)
class Selection:
    """The local optima of every form, best score first, under one `regression`.

    `misfit` is the root mean square that the closest fit leaves when all rows count alike.
    """

    regression: Regression
    models: list[Candidate]
    misfit: float

    @property
    def data(self) -> Data:
        return self.regression.data

    @property
    def best(self) -> Candidate:
        return self.models[0]

    @property
    def floor(self) -> float:
        return noise_floor(self.data, self.misfit)

    def own_score(self, model: Candidate, least_floor: float = 0.0) -> float:
        """The score under the spectrum that suits this model best, with at least that floor."""
        penalty = prior.complexity_penalty(self.data, model)
        return noise.deviance(model.residual(self.data), max(self.floor, least_floor)) + penalty

    def shapes(self, most: int) -> Shapes:
        """The shapes of the best optima of each kind, without a zero."""
        return {
            kind: [model.shape for model in self.models if model.form == Form(kind)][:most]
            for kind in KINDS.values()
        }

    def reweighted(self) -> Regression:
        """The regression under the disturbance that the likeliest model leaves."""
        model, data = min(self.models, key=self.own_score), self.data
        rest, jacobian = model.residual(data), self.regression.jacobian(model)
        variances = disturbance(data, rest, jacobian, self.misfit)
        return Regression(data, variances, self.regression.others)


def _distinct(regression: Regression, models: Iterable[Candidate]) -> list[Candidate]:
    """Each optimum once, best score first."""
    kept: list[Candidate] = []
    for model in sorted(models, key=lambda model: prior.score(regression.data, model)):
        position = regression.position(model.shape)
        twins = (m for m in kept if m.form == model.form and m.nuisance == model.nuisance)
        distances = (np.abs(regression.position(twin.shape) - position).max() for twin in twins)
        if min(distances, default=math.inf) > _SAME_OPTIMUM:
            kept.append(model)
    return kept


def ranked(regression: Regression, models: Iterable[Candidate], misfit: float) -> Selection:
    credible = (model for model in models if prior.is_credible(regression.data, model))
    return Selection(regression, _distinct(regression, credible), misfit)


def every_form(regression: Regression, nuisance: NuisanceTerms, shapes: Shapes) -> list[Candidate]:
    """The optima of each kind from these shapes and from its own starts, also with a zero."""
    found: list[Candidate] = []

    def best(name: str, zero: bool) -> Kind:
        own = (model for model in found if model.form == (KINDS[name], zero))
        return min(own, key=lambda model: model.deviance).dynamics

    for kind in KINDS.values():
        tried = (regression.evaluate(Form(kind), nuisance, shape) for shape in shapes[kind])
        found += map(regression.refine, _distinct(regression, tried))
        for hints in kind.further_starts(best):
            found.append(regression.optimum(Form(kind), nuisance, (h.shape for h in hints)))
        if hints := kind.starts_with_zero(best, regression.data):
            found.append(regression.optimum(Form(kind, True), nuisance, (h.shape for h in hints)))
    return found


def _explore(earlier: Selection, shapes: Shapes) -> Selection:
    """Every form from these shapes, with no nuisance terms, with all, and then with some."""
    regression, data = earlier.reweighted(), earlier.data
    found = [m for nuisance in NONE_AND_ALL for m in every_form(regression, nuisance, shapes)]
    to_beat = prior.score(data, ranked(regression, found, earlier.misfit).best) + WITHIN_REACH
    for form in dict.fromkeys(model.form for model in found):
        own = [model for model in found if model.form == form]
        bound = min(model.deviance + prior.form_penalty(data, model) for model in own)
        hints = [model.shape for model in own]
        for nuisance in PARTIAL:
            if bound + prior.nuisance_penalty(data, nuisance) < to_beat:
                found.append(regression.optimum(form, nuisance, hints))
    return ranked(regression, found, earlier.misfit)


def reweigh(earlier: Selection) -> Selection:
    """Estimate the disturbance again, and refine the models under it."""
    regression = earlier.reweighted()
    models = [regression.optimum(m.form, m.nuisance, [m.shape]) for m in earlier.models]
    credible = ranked(regression, models, earlier.misfit)
    return credible if credible.models else earlier


def refitted(earlier: Selection, data: Data) -> Selection:
    """The same models, refined on the same rows with another input or output."""
    regression = Regression(data, earlier.regression.variances)
    models = [regression.optimum(m.form, m.nuisance, [m.shape]) for m in earlier.models]
    return reweigh(Selection(regression, models, earlier.misfit))


def output_error_fit(data: Data, model: Candidate) -> Candidate:
    """The least squares on the output error that is reached from a model."""
    return unweighted(data).optimum(model.form, model.nuisance, [model.shape])


def misfit_of(data: Data, models: Iterable[Candidate]) -> float:
    """The root mean square that the closest credible one of these models leaves."""
    credible = (model for model in models if prior.is_credible(data, model))
    return min((float(model.residual(data).std()) for model in credible), default=math.inf)


def _search(data: Data) -> Selection:
    shapes, plain = {kind: starts(data, kind) for kind in KINDS.values()}, unweighted(data)
    first = [
        plain.optimum(Form(kind), nuisance, shapes[kind])
        for kind in shapes
        for nuisance in NONE_AND_ALL
    ]
    for model in first:
        shapes[model.form.kind].append(model.shape)
    found = _explore(ranked(plain, first, misfit_of(data, first)), shapes)
    misfit = misfit_of(data, (output_error_fit(data, model) for model in found.models[:3]))
    return _explore(replace(found, misfit=min(misfit, found.misfit)), found.shapes(3))


def resolves(response_time: float, step: float, misfit: float, output: Array) -> bool:
    """Whether rows this far apart show the response, and most of the output is one."""
    return bool(response_time > _ROWS_IN_RESPONSE * step and misfit < output.std() / 2)


def _shows_a_response(data: Data) -> bool:
    """Whether a first-order model explains more of the output than it would of noise."""
    model = unweighted(data).optimum(Form(Fopdt), NuisanceTerms.NONE, starts(data, Fopdt))
    without, rest = (noise.deviance(each, 0.0) for each in (data.output, model.residual(data)))
    return without - rest > 3 * prior.PARAMETER


def select(data: Data) -> Selection:
    """The optima of every form. A long log is searched on few rows, then refined."""
    for rows in ROWS:
        found = _search(data.thinned(rows))
        time = found.best.dynamics.residence_time
        if rows >= data.time.size or resolves(time, found.data.step, found.misfit, data.output):
            break
        is_hidden = found.misfit > data.output.std() / 2 and rows == ROWS[0]
        if is_hidden and not _shows_a_response(data.thinned(ROWS[-1])):
            break  # a search of more rows would take long, and show no more
    if rows < min(data.time.size, ROWS[-1]):
        found = replace(found, regression=unweighted(data.thinned(ROWS[-1])))
    return reweigh(found)
