"""Linear dynamics that no kind of model has: further lags, a second mode, a slow tail, an echo.

Where the residual still depends on the input, a model of the error is fitted to it (Ljung's model
error modelling). With its uncertainty, that bounds the plant at each frequency, and the plants at
the edge of the bound join the plausible ones.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.polynomial import polynomial

from ..._support import Array, Finding
from .._model import Model
from ..estimation._plausible import PLAUSIBLE, as_model, frequencies_at, leads_of, log_response
from ..estimation._regression import Candidate, Regression
from ..estimation._scan import Scan
from ..kinds import Kind, Sopdt, partial_fractions
from ._effect import Effect, EffectFit, Explanation

# The dampings with which a section is sought, and the range that it may take.
_DAMPINGS, _DAMPING_RANGE = (0.05, 0.2, 0.7), (0.001, 5.0)
# Three lags of these shares of a ramp have its mean and its spread.
_RAMP_SHARES = (0.21, 0.16, 0.12)
# An error is mentioned if it is this share of the plant's gain near the loop's crossover.
_NOTABLE, _CROSSOVER_LAG = 0.25, math.radians(110)


class FurtherLags(Effect):
    """Three more lags in place of a part of the delay.

    They round a step off much as a limit on the rate does. The value is the log of the rows of a
    ramp that has the same mean and spread, as in `RateLimit`.
    """

    parameters, is_linear, limits = 1, True, ((-1.0, 10.0),)

    def starts(self) -> Iterable[Array]:
        dynamics = self.base.dynamics
        for ramp in (dynamics.delay + self.step) * np.array([0.5, 1.2]):
            sooner = replace(dynamics, delay=max(dynamics.delay - ramp / 2, 0.0))
            yield self.start(math.log(ramp / self.step), dynamics=sooner)

    def _lags(self, dynamics: Kind, values: list[float]) -> tuple[complex, ...]:
        ramp = self.step * math.exp(values[0])
        return (*dynamics.time_constants, *(share * ramp for share in _RAMP_SHARES))

    def rows(self, dynamics: Kind, values: list[float]) -> Array:
        input = self.data.input.at(self.data.time, dynamics.delay)
        paths = partial_fractions(input, self._lags(dynamics, values), dynamics.integrators)
        return np.array(paths[: 1 + self.base.form.zero])

    def explanation(self, found: EffectFit) -> Explanation:
        dynamics, values = self.unpacked(found.shape)
        model = self.base._replace(shape=dynamics.shape, linear=found.own)
        longer = replace(as_model(model), lags=self._lags(dynamics, values))
        return Explanation(self.data, self.base, None, models=(longer,))


def _polynomial(constants: Iterable[complex]) -> Array:
    """The product of (constant s + 1), from the lowest power up."""
    return np.atleast_1d(np.poly(-np.array(list(constants)))).real


class ErrorModel(Effect):
    """Sections (a + b s)/(T² s² + 2 ζ T s + 1) beside the model, with its delay.

    The values are the logs of T, in rows, and of ζ. `earlier` is the point of the fit with one
    section less, and `scan` has its errors.
    """

    is_linear = True

    def __init__(self, regression: Regression, base: Candidate, scan: Scan, earlier: Array) -> None:
        super().__init__(regression, base)
        self._scan, self._earlier = scan, earlier
        count, slowest = (earlier.size - base.shape.size) // 2 + 1, self.data.reach / self.step / 4
        swings = -math.log(math.pi), math.log(max(slowest, 1.0))
        self.limits = (swings, (math.log(_DAMPING_RANGE[0]), math.log(_DAMPING_RANGE[1]))) * count
        self.parameters = 4 * count

    def starts(self) -> Iterable[Array]:
        delay = self.unpacked(self._earlier)[0].delay
        peaks = [(*self._scan.modes(delay, each, self.data.reach)[0], each) for each in _DAMPINGS]
        _, swing, damping = max(peaks)
        return [np.append(self._earlier, np.log([swing / self.step, damping]))]

    def _sections(self, dynamics: Kind, values: list[float]) -> list[Sopdt]:
        pairs = np.exp(np.reshape(values, (-1, 2))).tolist()
        return [
            Sopdt(dynamics.delay, 2 * z * t * self.step, t * self.step / 2 / z) for t, z in pairs
        ]

    def rows(self, dynamics: Kind, values: list[float]) -> Array:
        input = self.data.input.at(self.data.time, dynamics.delay)
        rows = list(dynamics.response(input)[: 1 + self.base.form.zero])
        return np.array(
            rows + [p for s in self._sections(dynamics, values) for p in s.response(input)]
        )

    def _plant(self, found: EffectFit, linear: Array) -> Model:
        """The model plus its error, with these coefficients."""
        (dynamics, values), paths = self.unpacked(found.shape), 1 + self.base.form.zero
        lags, order = dynamics.time_constants, dynamics.integrators
        numerator = -linear[:paths] if dynamics.runs_away and not order else linear[:paths]
        for section, own in zip(
            self._sections(dynamics, values), linear[paths:].reshape(-1, 2), strict=True
        ):
            added = np.convolve(own, np.append(np.zeros(order), _polynomial(lags)))
            widened = np.convolve(numerator, _polynomial(section.time_constants))
            numerator, lags = polynomial.polyadd(widened, added), lags + section.time_constants
        return Model(float(numerator[0]), dynamics.delay, order, lags, leads_of(numerator))

    def explanation(self, found: EffectFit) -> Explanation:
        design = self.regression.whiten(found.rows)
        sizes = np.linalg.norm(design, axis=1)
        spread = np.linalg.pinv(design / sizes[:, None]).T / sizes[:, None]
        own = spread[: found.size]
        # Each section's coefficients are moved to the edge in turn, and the others follow.
        moves = [
            PLAUSIBLE * own @ each / np.linalg.norm(each) for each in own[1 + self.base.form.zero :]
        ]
        edges = [found.own, *(found.own + side * move for move in moves for side in (-1, 1))]
        plants, base = [self._plant(found, linear) for linear in edges], as_model(self.base)
        kept = tuple(plant for plant in plants if plant.action == base.action) or (base,)
        return Explanation(self.data, self.base, self._warning(base, plants[0]), models=kept)

    def _warning(self, base: Model, plant: Model) -> Finding | None:
        crossover = frequencies_at(base, np.array([_CROSSOVER_LAG]), self.step)
        omega = np.append(crossover, [1 / abs(lag) for lag in plant.lags[len(base.lags) :]])
        fitted, true = (np.exp(log_response(each, omega)) for each in (base, plant))
        shares = np.abs(true - fitted) / np.maximum(np.abs(fitted), abs(fitted[0]))
        if shares.max() < _NOTABLE:
            return None
        text = (
            "the output answers the input in a way that the model lacks, most at the frequency "
            f"{omega[shares.argmax()]:.3g}; the plausible models include that error"
        )
        return Finding(text, "model-error", "note")
