"""The Levenberg-Marquardt method over delays and lags, within their bounds."""

from abc import ABC, abstractmethod
from typing import Generic, Protocol, TypeVar

import numpy as np
from scipy.linalg import lapack

from ..._support import TINY, Array, activity

# The step of the numerical derivatives, in the coordinates of `LevenbergMarquardt.position`.
DIFFERENCE_STEP = 1e-5
# A delay or a lag under this share of a sample is zero.
_NONE = 1e-7
# A coordinate this near to its bound is on it, but for rounding.
_AT_BOUND = 1e-12


class Iterate(Protocol):
    """Delays and lags, with the errors that they leave and the sum of their squares."""

    @property
    def shape(self) -> Array: ...
    @property
    def errors(self) -> Array: ...
    @property
    def deviance(self) -> float: ...


M = TypeVar("M", bound=Iterate)


class LevenbergMarquardt(ABC, Generic[M]):
    """A bounded least-squares search among shapes, for a log that is sampled every `step`."""

    step: float

    @abstractmethod
    def bounds(self, model: M) -> Array:
        """The least and the greatest `position` of such a model, in two rows."""

    @abstractmethod
    def reshaped(self, model: M, shape: Array) -> M:
        """The same sort of model with another shape, and its linear part fitted again."""

    @abstractmethod
    def is_resolved(self, model: M) -> bool:
        """Whether the test could show such dynamics."""

    def position(self, shape: Array) -> Array:
        """Coordinates that are logarithmic for long times, reach zero, and have no unit."""
        return np.log1p(shape / self.step)

    def shape(self, model: M, position: Array) -> Array:
        """The inverse of `position`, within the bounds of such a model."""
        bounds = self.bounds(model)
        inside = np.minimum(np.maximum(position, bounds[0]), bounds[1])
        return self.step * np.expm1(np.where(inside < _NONE, 0.0, inside))

    def neighbours(self, shape: Array) -> Array:
        """In each row, the shape with one coordinate moved by the `DIFFERENCE_STEP`."""
        return self.step * np.expm1(self.position(shape) + DIFFERENCE_STEP * np.eye(shape.size))

    def error_jacobian(self, model: M, free: Array) -> Array:
        """The derivatives of the errors by the `free` coordinates, refitting the linear part."""
        errors = [self.reshaped(model, each).errors for each in self.neighbours(model.shape)[free]]
        return (np.array(errors) - model.errors) / DIFFERENCE_STEP

    def refine(
        self, model: M, enough: float = 0.02, fixed: int | None = None, rounds: int = 30
    ) -> M:
        """The local least squares, until a round lowers the deviance by less than `enough`.

        Where the deviance is far above the number of rows, `enough` grows in proportion.
        """
        free, damping = np.flatnonzero(np.arange(model.shape.size) != fixed), 1e-4
        low, high = self.bounds(model)[:, free] + [[_AT_BOUND], [-_AT_BOUND]]
        for _ in range(rounds if free.size else 0):
            activity.report()
            position, jacobian = self.position(model.shape), self.error_jacobian(model, free)
            descent = -jacobian @ model.errors
            blocked = np.where(descent < 0, position[free] <= low, position[free] >= high)
            jacobian[blocked], descent[blocked] = 0.0, 0.0
            normal = jacobian @ jacobian.T
            small = enough * max(model.deviance / model.errors.size, 1.0)
            size_of_normal = np.diag(normal.diagonal() + 1e-6 * normal.trace() + TINY)
            while True:
                step = lapack.dgesv(normal + damping * size_of_normal, descent)[2]
                if not step @ descent > small / 10:
                    return model
                moved = position.copy()
                moved[free] += step / max(np.abs(step).max(), 1.0)
                trial = self.reshaped(model, self.shape(model, moved))
                if trial.deviance < model.deviance and self.is_resolved(trial):
                    break
                damping = max(10 * damping, 1e-4)
            gained, model = model.deviance - trial.deviance, trial
            if gained < small and damping < 1e-2:
                break
            damping /= 10
        return model
