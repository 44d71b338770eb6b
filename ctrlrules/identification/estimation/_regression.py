"""Weighted least squares for one form of model, with one set of allowances.

The gain, a zero and the allowances enter linearly, and are solved for. That leaves the delay and
the lags, which the Levenberg-Marquardt method refines (Golub and Pereyra's variable projection).
"""

import enum
import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._support import TINY, Array
from ._data import Data
from ._descent import NUDGE, Descent
from ._noise import cosines

# A lag this many times the test's length cannot be told from an integrator.
_LONGEST_LAG = 1e3
# A lag of this share of a sample has settled before the next one.
_SHORTEST_LAG = 1e-2
# A plant that rings for longer than this would have broken the test off.
_LEAST_DAMPING = 0.005
# Added to the diagonal of scaled normal equations, so that equal columns do not break them.
_RIDGE = 1e-13
_LAGS = {"ipdt": 0, "fopdt": 1, "ifopdt": 1, "sopdt": 2}


class Form(NamedTuple):
    """A standard model, times (lead s + 1) if it has a `zero`."""

    kind: str
    zero: bool = False

    @property
    def integrates(self) -> bool:
        return self.kind in ("ipdt", "ifopdt")

    @property
    def lags(self) -> int:
        return _LAGS[self.kind]


class Allow(enum.Flag):
    """What a test may contain besides the response. Every form can have each."""

    NONE = 0
    DRIFT = enum.auto()  # a steady change of the output, or an integrator out of balance
    EARLY_STEP = enum.auto()  # the input had another level until its first record
    START = enum.auto()  # the plant was not at rest in the first row
    ALL = DRIFT | EARLY_STEP | START


class Candidate(NamedTuple):
    """A model with its misfit.

    `shape` holds the delay, the sum of the lags, and their product over their sum, as far as the
    form has them. The last is about the shorter lag, and stays real for an oscillating pair.
    """

    form: Form
    allow: Allow
    shape: Array
    linear: Array  # the coefficients of `columns`, of which the first is the gain
    errors: Array  # the prediction errors, in standard deviations
    deviance: float  # their sum of squares


def dynamics(shape: Array) -> tuple[float, float, float]:
    """The delay, and the sum and the product of the lags."""
    delay, total, second = (*shape.tolist(), 0.0, 0.0)[:3]
    return delay, total, total * second


def columns(data: Data, form: Form, allow: Allow, shape: Array) -> Array:
    """In rows: the response, its rate if the form has a zero, and then the allowances."""
    delay, total, product = dynamics(shape)
    paths, integrates = 1 + form.zero, form.integrates
    found = list(data.responses(delay, total, product, integrates)[:paths])
    if Allow.EARLY_STEP in allow:
        found += data.step_responses(delay + data.began, total, product, integrates)[:paths]
    if Allow.START in allow:  # a step response and its rate span the free motions
        found += data.step_responses(0.0, total, product, integrates)[: form.lags + integrates]
    if Allow.DRIFT in allow:
        found.append(data.time)
    return np.array(found)


def explained(data: Data, model: Candidate) -> Array:
    """The model's output, apart from a constant."""
    return model.linear @ columns(data, model.form, model.allow, model.shape)


def least_squares(rows: Array, target: Array) -> Array:
    """The coefficients with which `rows` best add up to `target`."""
    normal, products = rows.dot(rows.T), rows.dot(target)
    if len(rows) == 1:  # the same as below, without the cost of arrays
        square = normal.item()
        size = math.sqrt(max(square, TINY))
        return np.array([products.item() / size / (square / size / size + _RIDGE) / size])
    sizes = np.sqrt(np.maximum(normal.diagonal(), TINY))
    scaled = normal / sizes / sizes[:, None]
    scaled.flat[:: sizes.size + 1] += _RIDGE
    return lapack.dgesv(scaled, products / sizes)[2] / sizes


def bounds(data: Data) -> tuple[Array, Array]:
    """The least and the greatest shape."""
    longest = _LONGEST_LAG * data.time[-1]
    delay = data.latest_delay
    return np.array([0.0, _SHORTEST_LAG * data.step, 0.0]), np.array([delay, longest, longest])


class Regression(Descent[Candidate]):
    """The data, with the variance of each cosine coefficient of its disturbance."""

    def __init__(self, data: Data, variances: Array | float) -> None:
        self.data, self.variances = data, variances
        self._weights = np.asarray(variances) ** -0.5
        self._target = self.whiten(data.output)
        super().__init__(data.step, *bounds(data))

    def under(self, variances: Array) -> "Regression":
        """The same problem with another disturbance."""
        return Regression(self.data, variances)

    def whiten(self, rows: Array) -> Array:
        return cosines(rows) * self._weights

    def reshaped(self, model: Candidate, shape: Array) -> Candidate:
        return self.evaluate(model.form, model.allow, shape)

    def is_resolved(self, shape: Array) -> bool:
        """False for a resonance too fast for the sampling, or too slow to peak in the test."""
        _, total, product = dynamics(shape)
        if total**2 >= 2 * product:
            return True
        half_period = math.pi * math.sqrt(product)
        seen = 1.5 * self.data.step < half_period < 1.5 * self.data.reach
        return seen and total > 2 * _LEAST_DAMPING * math.sqrt(product)

    def design(self, rows: Array, free: int) -> tuple[Array, Array]:
        """The whitened rows and target, with a prior on all but the first `free` rows.

        The prior is that an allowance moves the output by about as much as the output moved. It
        keeps the allowances from cancelling a large response of the wrong sign.
        """
        whitened, bound = self.whiten(rows), len(rows) - free
        if not bound:
            return whitened, self._target
        allowances, count = rows[free:], self._target.size
        design, target = np.zeros((len(rows), count + bound)), np.zeros(count + bound)
        design[:, :count], target[:count] = whitened, self._target
        ranges = allowances.max(axis=1) - allowances.min(axis=1)
        design[free:, count:].flat[:: bound + 1] = ranges / self.data.swing  # the diagonal
        return design, target

    def evaluate(self, form: Form, allow: Allow, shape: Array) -> Candidate:
        rows = columns(self.data, form, allow, shape)
        rows, target = self.design(rows, 1 + form.zero)
        linear = least_squares(rows, target)
        errors = target - linear.dot(rows)
        return Candidate(form, allow, shape, linear, errors, float(errors.dot(errors)))

    def slopes(self, model: Candidate) -> Array:
        """The derivatives of the model's output: by each coordinate, then by `linear`."""
        data, position = self.data, self.position(model.shape)
        rows = columns(data, model.form, model.allow, model.shape)
        moved = data.step * np.expm1(position + NUDGE * np.eye(position.size))
        outputs = [explained(data, model._replace(shape=shape)) for shape in moved]
        return np.vstack([(np.array(outputs) - model.linear @ rows) / NUDGE, rows])

    def gain_direction(self, model: Candidate) -> Array:
        """The change of `linear` that raises the gain most for one unit of deviance."""
        rows = columns(self.data, model.form, model.allow, model.shape)
        rows, _ = self.design(rows, 1 + model.form.zero)
        others = -least_squares(rows[1:], rows[0]) if len(rows) > 1 else np.zeros(0)
        direction = np.append(1.0, others)
        return direction / max(float(np.linalg.norm(direction @ rows)), 1e-150)
