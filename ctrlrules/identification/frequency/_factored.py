"""A model in real factors, and its least squares on the complex logarithm of a response."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ..._support import TINY, Array
from .._model import Model
from ._points import Points, stray_limits, wrapped_log

# A root stays within this factor of the sweep. Further out it is at the origin or at infinity.
REACH = 1e4
# A mode is damped at least this much, so that its response is finite.
_LEAST_DAMPING, _WELL_DAMPED = 1e-7, 0.5
# Real roots within this factor share a quadratic, in which they can meet and become a pair.
_NEAR = 2.0

# Roots are listed as the real ones, and the upper one of each complex pair.
Roots = tuple[complex, ...]


def degree(roots: Roots) -> int:
    return sum(2 if root.imag else 1 for root in roots)


def quadratic_roots(frequency: float, damping: float) -> Roots:
    if abs(damping) < 1:
        return (frequency * complex(-damping, np.sqrt(1 - damping**2)),)
    fast = -damping * (1 + np.sqrt(1 - damping**-2))
    return complex(frequency / fast), complex(frequency * fast)


@dataclass(frozen=True, eq=False)
class Factored:
    """sign exp(level - delay s) s^-integrators, times powers of linear and quadratic factors.

    A linear factor is 1 + side s/corner, and a quadratic one 1 + 2 damping s/corner + (s/corner)².
    `vector` holds the level, the delay, the logarithm of each corner, and each damping. `powers`
    is 1 for a factor of the numerator and -1 for one of the denominator, the linear ones first.
    """

    vector: Array
    sign: float
    integrators: int
    powers: Array
    sides: Array

    @staticmethod
    def of(poles: Roots, zeros: Roots, integrators: int, delay: float) -> Factored:
        """Return the model with these roots and a gain of 1."""
        linear, quadratic = [], []
        for power, roots in ((-1, poles), (1, zeros)):
            quadratic += [(power, abs(r), -r.real / abs(r)) for r in roots if r.imag]
            real = sorted(root.real for root in roots if not root.imag)
            while real:
                root = real.pop()
                if real and 1 / _NEAR < root / real[-1] < _NEAR:
                    corner = np.sqrt(root * real[-1])
                    quadratic.append((power, corner, -(root + real.pop()) / (2 * corner)))
                else:
                    linear.append((power, abs(root), -np.sign(root)))
        powers, corners, shapes = np.reshape(linear + quadratic, (-1, 3)).T
        vector = np.concatenate([[0.0, max(delay, 0.0)], np.log(corners), shapes[len(linear) :]])
        return Factored(vector, 1.0, integrators, powers, shapes[: len(linear)])

    def moved(self, vector: Array) -> Factored:
        return Factored(vector, self.sign, self.integrators, self.powers, self.sides)

    @property
    def delay(self) -> float:
        return float(self.vector[1])

    @property
    def corners(self) -> Array:
        return np.exp(self.vector[2 : 2 + self.powers.size])

    @property
    def dampings(self) -> Array:
        return self.vector[2 + self.powers.size :]

    def _roots(self, power: int) -> Roots:
        count, corners = self.sides.size, self.corners.tolist()
        each: list[Roots] = [(complex(-root),) for root in self.corners[:count] * self.sides]
        each += map(quadratic_roots, corners[count:], self.dampings.tolist())
        return tuple(r for own, p in zip(each, self.powers, strict=True) if p == power for r in own)

    @cached_property
    def poles(self) -> Roots:
        return self._roots(-1)

    @cached_property
    def zeros(self) -> Roots:
        return self._roots(1)

    @property
    def orders(self) -> tuple[int, int]:
        """The numbers of poles and of zeros, with those at the origin."""
        at_origin = self.integrators
        return degree(self.poles) + max(at_origin, 0), degree(self.zeros) + max(-at_origin, 0)

    @property
    def unstable_poles(self) -> int:
        return degree(tuple(pole for pole in self.poles if pole.real > 0))

    def unresolved_modes(self, omega: Array) -> list[complex]:
        """Return the poles whose peaks no point comes within 10 dB of."""
        modes = (pole for pole in self.poles if abs(pole.real) < _WELL_DAMPED * pole.imag / 2)
        return [pole for pole in modes if np.abs(omega - pole.imag).min() > 3 * abs(pole.real)]

    def _factors(self, omega: Array) -> tuple[Array, Array]:
        """Return the frequencies over each corner, and the values of each factor."""
        x, count = omega / self.corners[:, None], self.sides.size
        values = np.ones(x.shape, complex)
        values.real[count:] -= x[count:] ** 2
        values.imag = np.concatenate([self.sides, 2 * self.dampings])[:, None] * x
        return x, values

    def log(self, omega: Array) -> Array:
        """Return the logarithm of the response, with a continuous phase."""
        values = self._factors(omega)[1]
        gain = self.powers @ np.log(values.real**2 + values.imag**2 + TINY) / 2
        phase = self.powers @ np.arctan2(values.imag, values.real) - self.delay * omega
        phase -= np.pi * (self.integrators / 2 + (self.sign < 0))
        return np.asarray(gain + self.vector[0] - self.integrators * np.log(omega) + 1j * phase)

    def jacobian(self, omega: Array) -> Array:
        """Return the derivative of `log` by each entry of the vector, in rows."""
        (x, values), count = self._factors(omega), self.sides.size
        inverse = self.powers[:, None] / values
        rows = np.empty((self.vector.size, omega.size), complex)
        rows[0], rows[1] = 1, -1j * omega
        rows[2 + len(x) :] = 2j * x[count:] * inverse[count:]
        values.real[:count], values.real[count:] = 0, -2 * x[count:] ** 2
        rows[2 : 2 + len(x)] = -values * inverse
        return rows

    def errors(self, points: Points) -> Array:
        return wrapped_log(points.log - self.log(points.omega))

    def bounds(self, omega: Array) -> tuple[Array, Array]:
        """Return the least and the greatest vector. No pole may cross the imaginary axis."""
        low, high = np.full((2, self.vector.size), [[-np.inf], [np.inf]])
        end = 2 + self.powers.size
        low[1], low[2:end], high[2:end] = 0.0, np.log(omega[0] / REACH), np.log(omega[-1] * REACH)
        is_pole = self.powers[self.sides.size :] < 0
        low[end:] = np.where(is_pole & (self.dampings >= 0), _LEAST_DAMPING, -REACH)
        # The data hardly see the damping of a pair far above them, and must not make it ring.
        is_far = is_pole & (self.corners[self.sides.size :] > 3 * omega[-1])
        low[end:][is_far & (self.dampings >= _WELL_DAMPED)] = _WELL_DAMPED
        high[end:] = np.where(is_pole & (self.dampings < 0), -_LEAST_DAMPING, REACH)
        return low, high

    def scaled_to(self, points: Points) -> Factored:
        """Return the model with the gain and the sign that suit the points."""
        model = self.moved(np.clip(self.vector, *self.bounds(points.omega)))
        errors, weights = model.errors(points), np.abs(points.scatter) ** -2
        model.vector[0] += weights @ errors.real / weights.sum()
        # Where the delay has turned the phase far, a small error in it could turn the sign.
        agreement = (weights / (1 + (self.delay * points.omega) ** 2)) @ np.cos(errors.imag)
        return replace(model, sign=-self.sign) if agreement < 0 else model

    def as_model(self) -> Model:
        def constants(roots: Roots) -> tuple[complex, ...]:
            found = [-1 / root if root.imag else -1 / root.real for root in roots]
            found += [each.conjugate() for each in found if each.imag]
            return tuple(sorted(found, key=abs, reverse=True))

        gain = self.sign * float(np.exp(self.vector[0]))
        lags, leads = constants(self.poles), constants(self.zeros)
        return Model(gain, self.delay, self.integrators, lags, leads)


def _robust_cost(squares: Array, limits: Array) -> float:
    """Return the sum of the squares, in which those beyond their limits grow as logarithms."""
    return float(
        np.minimum(squares, limits).sum() + limits @ np.log(np.maximum(squares / limits, 1))
    )


def polished(
    model: Factored, points: Points, rounds: int = 25, enough: float = 0.05, has_delay: bool = True
) -> Factored:
    """Return the local least squares, by the Levenberg-Marquardt method.

    It ends when a round lowers the cost by less than `enough` times the cost of one point.
    """
    low, high = model.bounds(points.omega)
    high[1] = np.inf if has_delay else 0.0
    errors, damping = model.errors(points), 1e-6
    squares, end = points.squares(errors), 2 + model.powers.size
    for _ in range(rounds):
        limits = stray_limits(squares)
        cost = _robust_cost(squares, limits)
        small = enough * max(cost / squares.size, 1.0)
        trusted = points._replace(scatter=points.scatter * np.sqrt(np.maximum(squares / limits, 1)))
        jacobian = trusted.standardized(model.jacobian(points.omega))
        descent = jacobian @ trusted.standardized(errors)
        blocked = np.where(descent < 0, model.vector <= low, model.vector >= high)
        jacobian[blocked], descent[blocked] = 0.0, 0.0
        normal = jacobian @ jacobian.T
        size = normal.diagonal() + blocked
        # A root that the data hardly see must not take up the whole step.
        size[2:] += 1e-3 * size[0]
        while True:
            step = lapack.dgesv(normal + np.diag(damping * size), descent)[2]
            if not step @ descent > small / 10:
                return model
            step /= np.abs(step[2:end]).max(initial=1.5) / 1.5
            trial = model.moved(np.minimum(np.maximum(model.vector + step, low), high))
            errors_of_trial = trial.errors(points)
            squares = points.squares(errors_of_trial)
            if (gained := cost - _robust_cost(squares, limits)) > 0:
                break
            damping = max(10 * damping, 1e-9)
        model, errors = trial, errors_of_trial
        if gained < small and damping < 1e-3:
            break
        damping /= 10
    return model
