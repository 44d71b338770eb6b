"""Take the effects off a test, one after another, and fit the linear models without them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..._support import Array, Finding
from .._model import Model
from ..estimation._data import Data
from ..estimation._further import select_widely, widened
from ..estimation._plausible import as_model, frequencies_at, log_response
from ..estimation._regression import Candidate, NuisanceTerms, Regression
from ..estimation._selection import (
    Selection,
    output_error_fit,
    refitted,
    reweigh,
)
from ._actuator import DEAD, RateLimit
from ._effect import Effect, Explanation, Variation
from ._ranking import Scored, ranking

_MOST_EFFECTS = 4
# The linear models are sought afresh if the effect leaves less than this share of their misfit.
_CHANGES_THE_FIT = 0.6
# Local models that differ by less than this factor, at these phase lags, are not mentioned.
_NOTABLE, _PHASE_LAGS = 1.25, np.radians([10, 110])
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

    def with_models(self, models: Iterable[Model]) -> "Effects":
        """The same with further plants, each at every level of the test."""
        local = [each for each in self.variations if each.gain > DEAD]
        varied = (each.of(model) for model in models for each in (Variation(), *local))
        return replace(self, models=tuple(dict.fromkeys([*self.models, *varied])))

    def with_effect(self, explained: Explanation, removed: Array, is_load: bool) -> "Effects":
        own = explained.variations or [Variation()]
        warnings = [explained.warning] if explained.warning and _is_notable(explained) else []
        return replace(
            self.with_models(explained.models),
            variations=tuple(each.after(first) for first in self.variations for each in own),
            warnings=(*self.warnings, *warnings),
            objection=self.objection or explained.objection,
            removed=self.removed + removed,
            load=self.load + is_load * removed,
        )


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


def _closest_linear(data: Data, model: Candidate) -> Model:
    """The linear model that describes the test's own large moves best.

    It stays plausible, in case the nonlinearity only stands for dynamics that the model lacks.
    """
    drift = model.nuisance & NuisanceTerms.DRIFT
    return as_model(output_error_fit(data, model._replace(nuisance=drift)))


def _without(found: Selection, best: Scored, data: Data) -> Selection:
    """The linear models for the test without the effect."""
    misfit = float(best.effect.residual(best.fit).std())
    if (
        misfit < _CHANGES_THE_FIT * found.misfit
        or found.best.residual(data).std() > data.output.std() / 2
    ):
        return select_widely(data)
    return widened(refitted(replace(found, misfit=min(misfit, found.misfit)), data))


def find_effects(found: Selection, began: float) -> tuple[Selection, Effects]:
    """The linear models without the effects, and those. `began` is the log's first time."""
    effects, first = Effects(time=found.data.time), found.data
    taken: set[type[Effect]] = set()
    doubts: list[Array] = []
    for _ in range(_MOST_EFFECTS if first.time.size >= _LEAST_ROWS else 0):
        best, rivals = ranking(found, began, taken)
        plants = [p for each in rivals for p in _plants(each.effect.explanation(each.fit))]
        effects = effects.with_models(plants)
        if best is None:
            break
        effect, explained = best.effect, best.effect.explanation(best.fit)
        if not (effect.is_linear or effect.is_load):
            effects = effects.with_models([_closest_linear(found.data, explained.model)])
        removed = found.data.output - explained.data.output
        if isinstance(effect, RateLimit) and taken and found.data.input is first.input:
            # It acts before the other effects, so those were fitted to the wrong input.
            effects = Effects(time=first.time).with_effect(explained, removed, False)
            found = select_widely(replace(explained.data, output=first.output))
            taken, doubts = {RateLimit}, list(explained.doubts)
            continue
        effects = effects.with_effect(explained, removed, effect.is_load)
        if effect.is_linear:
            error = found.best.residual(found.data) - effect.residual(best.fit)
            effects = replace(effects, closer=explained.models[0], error=error)
            break
        taken.add(type(effect))
        doubts += explained.doubts
        found = _without(found, best, explained.data)
    if doubts:
        regression = Regression(found.data, found.regression.variances, doubts)
        found = reweigh(replace(found, regression=regression))
    return found, effects
