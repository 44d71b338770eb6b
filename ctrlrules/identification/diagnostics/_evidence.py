"""What a design may rest on: the plausible models, the noise, and the size of the test."""

from dataclasses import dataclass, replace
from typing import Any

from ...logs import naming_the_window
from .._model import Model
from ..effects._actuator import DEAD
from ..effects._effect import Variation
from ..effects._search import Effects
from ..estimation import _prior as prior
from ..estimation._estimate import best_output_error_fit
from ..estimation._plausible import PLAUSIBLE, as_model, extremes, region
from ..estimation._regression import Regression
from ..estimation._selection import Selection
from ..estimation._study import Study
from ..kinds import KINDS
from ._objections import next_test, objection

# A plain fit looks as good as the closest if its error is within this factor.
_LOOKS_AS_GOOD = 1.4
# Where the gain fades, as at a closed valve, no controller helps. It counts as this share.
_FADED_GAIN = 0.5
_FEW = 16


@dataclass(frozen=True)
class Evidence:
    """What a test shows about the plant and the sensor.

    `models` outline what the data cannot rule out, the likeliest first. `output_error_models` are
    the plain least-squares fits, of any kind, that look as good in a plot. The data may rule them
    out, but only through the disturbance model, which is itself an assumption.

    `step` is the size of the test's moves, and `objection` says why no gains should be drawn from
    the test, if that is so. `better_test` says how to run one that shows more.
    """

    models: tuple[Model, ...]
    output_error_models: tuple[Model, ...]
    noise: float
    step: float
    objection: str | None = None
    better_test: str = ""

    def __setstate__(self, state: dict[str, Any]) -> None:
        renamed = {"lookalikes": "output_error_models"}  # as earlier releases pickled it
        vars(self).update({renamed.get(name, name): value for name, value in state.items()})


def _output_error_models(found: Selection) -> list[Model]:
    data = found.data
    kinds = (*KINDS, found.best.form.kind.name)  # a further kind can imitate any of the others
    best_of_form = {m.form: m for m in reversed(found.models) if m.form.kind.name in kinds}
    plain = [best_output_error_fit(data, model) for model in best_of_form.values()]
    errors = [model.residual(data).std() for model in plain]
    return [
        as_model(model)
        for model, error in zip(plain, errors, strict=True)
        if error <= _LOOKS_AS_GOOD * min(errors)
        and model.gain * found.best.gain > 0
        and prior.is_credible(data, model)
        and prior.is_of_a_likely_sort(data, model, found.best)
    ]


def _with_effects(models: list[Model], effects: Effects, step: float) -> list[Model]:
    """The outline of these models at every level of the test, and of the effects' own."""
    local = [v._replace(gain=v.gain if v.gain > DEAD else _FADED_GAIN) for v in effects.variations]
    varied = [each.of(model) for model in models for each in dict.fromkeys([Variation(), *local])]
    outline = extremes(varied, step) if len(varied) > len(models) else models
    # They differ where the others do not, so they have an outline of their own.
    further = [model for model in effects.models if model.action == models[0].action]
    outline = outline + (further if len(further) < _FEW else extremes(further, step))
    return list(dict.fromkeys([effects.closer, *outline])) if effects.closer in further else outline


def _without_model_error(study: Study) -> Study:
    """The study as if the best kind of model were right: an error that is modelled is no load."""
    if not study.effects.closer:
        return study
    found = study.found
    data = replace(found.data, output=found.data.output - study.effects.error)
    misfit = min(found.misfit, float(found.best.residual(data).std()))
    regression = Regression(data, found.regression.variances)
    return replace(study, found=replace(found, regression=regression, misfit=misfit))


def evidence(study: Study, gain: float) -> Evidence:
    """The evidence in a study, for a reported model with this gain."""
    found, log, data = study.found, study.log, study.data
    doubt, (sooner, later) = 1 + PLAUSIBLE * data.gain_error, study.delay_doubt
    errors = [Variation(k, 1.0, t) for k in (1.0, 1 / doubt, doubt) for t in (0.0, -sooner, later)]
    models = [as_model(each) for each in (found.best, *region(found))]
    fitted = extremes([each.of(m) for m in models for each in dict.fromkeys(errors)], data.step)
    outline, plain = _with_effects(fitted, study.effects, data.step), _output_error_models(found)
    reason = study.effects.objection or objection(_without_model_error(study), fitted, gain)
    reason = reason and naming_the_window(log, reason)
    better_test = naming_the_window(log, next_test(study, believed=True))
    return Evidence(tuple(outline), tuple(plain), study.noise, data.move_size, reason, better_test)
