"""Scan many further regressors at once, for those that would explain most of a residual."""

import math

import numpy as np

from ..._support import TINY, Array
from ..kinds import mode_constant
from ._data import Data
from ._noise import geometric_series, row_basis
from ._regression import DEPENDENT, Candidate, Regression

# So many numbers are transformed at a time.
_BATCH = 200_000


class Scan:
    """The prediction errors of a model, with the directions in which a refit could move them."""

    def __init__(self, regression: Regression, rest: Array, jacobian: Array) -> None:
        self.regression, self.data = regression, regression.data
        self._basis = row_basis(regression.whiten(jacobian), DEPENDENT)
        self.errors = self._projected(rest)

    @classmethod
    def of(cls, regression: Regression, model: Candidate) -> "Scan":
        return cls(regression, model.residual(regression.data), regression.jacobian(model))

    def _projected(self, rows: Array) -> Array:
        whitened = self.regression.whiten(rows)
        return whitened - whitened @ self._basis.T @ self._basis

    def gains(self, rows: Array) -> Array:
        """The deviance that each row would gain. A complex row stands for its two parts."""
        parts = np.array_split(rows, rows.size // _BATCH + 1)
        return np.concatenate([self._gains(part) for part in parts if part.size])

    def _gains(self, rows: Array) -> Array:
        first = self._projected(rows.real)
        sizes = np.maximum(np.einsum("ij,ij->i", first, first), TINY)
        gains = (first @ self.errors) ** 2 / sizes
        if np.iscomplexobj(rows):
            second = self._projected(rows.imag)
            second -= (np.einsum("ij,ij->i", first, second) / sizes)[:, None] * first
            others = np.einsum("ij,ij->i", second, second) + DEPENDENT**2 * sizes
            gains += (second @ self.errors) ** 2 / others
        return gains

    def modes(
        self, delay: float, damping: float, longest_period: float
    ) -> list[tuple[float, float]]:
        """The modes of this damping that the input may have excited, the likeliest first.

        Each is the deviance that it would gain, and the inverse of its frequency.
        """
        swings = _swings(self.data, damping, longest_period)
        input = self.data.input.at(self.data.time, delay)
        rows = [input.transient(mode_constant(swing, damping)) for swing in swings.tolist()]
        return peaks(self.gains(np.array(rows)), swings)


def _swings(data: Data, damping: float, longest_period: float) -> Array:
    """From the Nyquist frequency down, so closely that no mode of this damping falls between."""
    fastest = 1.05 * data.step / math.pi
    return geometric_series(fastest, max(longest_period / (2 * math.pi), 2 * fastest), 1 + damping)


def peaks(gains: Array, places: Array) -> list[tuple[float, float]]:
    """The local maxima of the gains, each with its place, the highest first."""
    padded = np.pad(gains, 1)
    at = np.flatnonzero((gains >= padded[:-2]) & (gains >= padded[2:]))
    return sorted(zip(gains[at].tolist(), places[at].tolist(), strict=True), reverse=True)
