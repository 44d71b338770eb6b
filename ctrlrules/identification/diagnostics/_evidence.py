"""What a design may rest on: the plausible models, the noise, and the size of the test."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._model import Model
from ..estimation import _prior as prior
from ..estimation._data import Data
from ..estimation._estimate import closest_with_nuisance
from ..estimation._plausible import PLAUSIBLE, as_model, extremes, region
from ..estimation._regression import Candidate
from ..estimation._selection import Selection, residual
from ..estimation._study import Study
from . import _residuals as residuals

# A plain fit looks as good as the closest if its error is within this factor.
_LOOKS_AS_GOOD = 1.4
# Where the gain fades, as at a closed valve, no controller helps. Less than this share is ignored.
_LEAST_GAIN = 0.5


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


def _output_error_models(found: Selection) -> list[Candidate]:
    data = found.data
    best_of_form = {model.form: model for model in reversed(found.models)}
    plain = [closest_with_nuisance(data, model) for model in best_of_form.values()]
    errors = [residual(data, model).std() for model in plain]
    return [
        model
        for model, error in zip(plain, errors, strict=True)
        if error <= _LOOKS_AS_GOOD * min(errors)
        and model.gain * found.best.gain > 0
        and prior.is_credible(data, model)
        and model.dynamics.second_lag <= prior.longest_second_lag(data, found.best)
    ]


def _step(data: Data) -> float:
    """The least of the input's large steps, or half its range if it moves all the time."""
    if not data.is_stepped or data.moves.size > 30:
        return float(np.ptp(data.levels)) / 2
    return float(data.large_moves.min())


def evidence(study: Study) -> Evidence:
    found, good = study.found, ~study.faults
    low, high = study.nonlinearity.gains if study.nonlinearity else (1.0, 1.0)
    doubt = 1 + PLAUSIBLE * study.gain_error
    factors = dict.fromkeys([1.0, max(low, _LEAST_GAIN) / doubt, high * doubt])
    models = [as_model(each) for each in (found.best, *region(found, PLAUSIBLE))]
    scaled = [replace(model, gain=model.gain * factor) for model in models for factor in factors]
    rows_of_delay = (found.best.dynamics.delay + found.best.dynamics.minor_lag) / study.data.step
    return Evidence(
        tuple(extremes(scaled, study.data.step)),
        tuple(map(as_model, _output_error_models(found))),
        residuals.sensor_noise(study.residual[good], study.data.output[good], rows_of_delay),
        _step(study.data),
    )
