"""`Effect`: something that a linear model lacks, fitted together with that model."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np

from ..._support import Array, Finding
from .._model import Model
from ..estimation._data import Data
from ..estimation._held import HeldInput
from ..estimation._levenberg_marquardt import DIFFERENCE_STEP, LevenbergMarquardt
from ..estimation._regression import Candidate, Regression, columns
from ..kinds import Kind


class Variation(NamedTuple):
    """A local model: factors on the fitted gain and lags, and an addition to the delay."""

    gain: float = 1.0
    lag: float = 1.0
    delay: float = 0.0
    other_lags: float = 1.0

    def after(self, first: "Variation") -> "Variation":
        gain, lag, _, others = np.multiply(self, first).tolist()
        return Variation(gain, lag, self.delay + first.delay, others)

    def lags(self, constants: tuple[complex, ...]) -> tuple[complex, ...]:
        count = 2 if constants and constants[0].imag else 1
        return tuple(
            (self.lag if k < count else self.other_lags) * c for k, c in enumerate(constants)
        )

    def of(self, model: Model) -> Model:
        delay = max(model.delay + self.delay, 0.0)
        return replace(model, gain=self.gain * model.gain, lags=self.lags(model.lags), delay=delay)


class Explanation(NamedTuple):
    """What a fitted effect says about the test and the plant.

    `data` is the test as it would have been without the effect, and `model` is fitted to that.
    """

    data: Data
    model: Candidate
    warning: Finding | None
    variations: tuple[Variation, ...] = ()  # the local models over the tested range
    doubts: tuple[Array, ...] = ()  # what the effect's own errors could add to the output
    models: tuple[Model, ...] = ()  # further plants that the loop must suit
    objection: str | None = None  # why the test supports no gains, if the effect shows that


def logged_late(lead: float, move: str) -> str:
    """The objection to a test whose output answers a move so long before it is made."""
    return (
        f"the input is logged late, since the output answers {move} {lead:.3g} too soon, and so "
        "the delay cannot be told. Log both at the same rate and by the same clock"
    )


class EffectFit(NamedTuple):
    """A model with an effect. `shape` is the position of its dynamics, then the effect's values."""

    shape: Array
    rows: Array  # those of the effect, and then the nuisance terms
    size: int  # the number of the effect's rows
    linear: Array
    errors: Array
    deviance: float

    @property
    def own(self) -> Array:
        """The coefficients of the effect's rows."""
        return self.linear[: self.size]

    @property
    def response(self) -> Array:
        return self.own @ self.rows[: self.size]


class Effect(LevenbergMarquardt[EffectFit]):
    """A subclass gives the rows that take the place of the response of the model `base`.

    Their coefficients are solved for. The search moves the model's dynamics and the effect's own
    values, which are of order one and lie within `limits`.
    """

    parameters: float  # how many it adds to the model
    limits: tuple[tuple[float, float], ...] = ()
    is_load: ClassVar[bool] = False  # whether the input has no part in it
    is_linear: ClassVar[bool] = False  # whether it only adds to the plant's dynamics

    def __init__(self, regression: Regression, base: Candidate) -> None:
        self.regression, self.base, self.data = regression, base, regression.data
        self.step, self._size = regression.step, base.shape.size

    @abstractmethod
    def starts(self) -> Iterable[Array]:
        """Points made by `start`. There are none if the test cannot show the effect."""

    @abstractmethod
    def rows(self, dynamics: Kind, values: list[float]) -> Array: ...

    @abstractmethod
    def explanation(self, found: EffectFit) -> Explanation: ...

    def rivals(self) -> "Iterable[Effect]":
        """The effects with other rows but the same values, which are tried if this fits well."""
        return ()

    def is_credible(self, found: EffectFit) -> bool:
        return True

    def start(self, *values: float, dynamics: Kind | None = None) -> Array:
        shape = (dynamics or self.base.dynamics).shape
        return np.append(self.regression.position(shape), values)

    def unpacked(self, point: Array) -> tuple[Kind, list[float]]:
        shape = self.step * np.expm1(point[: self._size])
        return self.base.form.kind(*shape.tolist()), point[self._size :].tolist()

    def unit_response(self, dynamics: Kind, input: HeldInput | None = None) -> Array:
        """The response at unit gain, with the zeros of `base`. The default input is the logged."""
        if input is None:
            paths = self.data.responses(type(dynamics), *dynamics.shape.tolist())
        else:
            paths = dynamics.response(input.at(self.data.time, dynamics.delay))
        return self.with_zeros(paths)

    def with_zeros(self, paths: tuple[Array, ...]) -> Array:
        zeros = self.base.form.zero
        return self.base.numerator @ np.array(paths[: 1 + zeros]) if zeros else paths[0]

    def linear_model(self, dynamics: Kind, gain: float) -> Candidate:
        return self.base._replace(shape=dynamics.shape, linear=gain * self.base.numerator)

    def straightened(self, found: EffectFit, model: Candidate) -> Data:
        """The test with the response of a linear model in place of the fitted one."""
        linear = model.gain * self.unit_response(model.dynamics)
        return replace(self.data, output=self.data.output - found.response + linear)

    def evaluate(self, point: Array) -> EffectFit:
        (dynamics, values), form = self.unpacked(point), self.base.form
        rows = self.rows(dynamics, values)
        count = len(rows)
        if self.base.linear.size > 1 + form.zero:
            others = columns(self.data, form, self.base.nuisance, dynamics.shape)[1 + form.zero :]
            rows = np.vstack([rows, others])
        linear, errors = self.regression.solve(rows, len(rows) if dynamics.runs_away else count)
        return EffectFit(point, rows, count, linear, errors, float(errors @ errors))

    def residual(self, found: EffectFit) -> Array:
        rest = self.data.output - found.linear @ found.rows
        return rest - rest.mean()

    def jacobian(self, found: EffectFit) -> Array:
        """The derivatives of the output: by each coordinate of `shape`, and then by `linear`."""
        moved = [found.linear @ self.evaluate(each).rows for each in self.neighbours(found.shape)]
        by_shape = (np.array(moved) - found.linear @ found.rows) / DIFFERENCE_STEP
        return np.vstack([by_shape, found.rows])

    def bounds(self, model: EffectFit | None = None) -> Array:
        return np.hstack([self.regression.bounds(self.base), np.reshape(self.limits, (-1, 2)).T])

    def reshaped(self, model: EffectFit, shape: Array) -> EffectFit:
        return self.evaluate(shape)

    def is_resolved(self, model: EffectFit) -> bool:
        return self.unpacked(model.shape)[0].is_resolved(self.data)

    def position(self, shape: Array) -> Array:
        return shape

    def shape(self, model: EffectFit | None, position: Array) -> Array:
        return np.clip(position, *self.bounds())

    def neighbours(self, shape: Array) -> Array:
        return shape + DIFFERENCE_STEP * np.eye(shape.size)
