"""The named parameters of a sweep's model, their intervals, and the models as likely as it."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np
from scipy.special import stdtrit

from ..._support import TINY, Array
from ..kinds import KINDS, Kind
from ..kinds._resonant import IntegratingResonant, Resonant
from ..kinds._runaway import DoubleIntegrator, Unstable
from ._factored import Factored, polished, quadratic_roots
from ._points import Points, stray_limits, wrapped_log
from ._search import Search, correlation_factor

# The plausible models lie this many standard deviations from the likeliest.
_PLAUSIBLE = 3.0
# A delay within three standard deviations of none is none.
_SEEN = 9.0
_MOST_MODELS = 24

_NAMED: dict[str, type[Kind]] = KINDS | {k.name: k for k in (Resonant, Unstable, DoubleIntegrator)}


def kind_named(name: str, integrators: int) -> type[Kind]:
    """Return the kind of this name, for data that show so many integrators."""
    return IntegratingResonant if name == Resonant.name and integrators > 0 else _NAMED[name]


def _root_parameters(model: Factored, reported: Factored) -> dict[str, float]:
    """Return the lags, leads and modes, in the order and the form that they have in `reported`."""
    count, corners = model.sides.size, model.corners
    named: dict[str, float] = {}
    for power, name, prefix in ((-1, "tau", ""), (1, "lead", "zero_")):
        times, modes = [], []
        for k in sorted(np.flatnonzero(model.powers == power), key=lambda k: reported.corners[k]):
            if k < count:
                times.append(model.sides[k] / corners[k])
            elif abs(form := reported.dampings[k - count]) < 1:
                modes.append((corners[k], model.dampings[k - count]))
            else:
                damping = np.sign(form) * max(np.sign(form) * model.dampings[k - count], 1.0)
                times += [-1 / root.real for root in quadratic_roots(corners[k], damping)]
        named |= {f"{name}{n}": time for n, time in enumerate(times, 1)}
        for n, (frequency, damping) in enumerate(modes, 1):
            named |= {f"{prefix}frequency{n}": frequency, f"{prefix}damping{n}": damping}
    return named


def _as_arguments(
    kind: str, named: dict[str, float], leads: tuple[complex, ...]
) -> dict[str, float]:
    """Return the lags and the mode under the names that a standard kind has for them."""
    lags = [value for name, value in named.items() if name.startswith("tau")]
    frequency, damping = named.get("frequency1"), named.get("damping1", 1.0)
    if kind == "unstable":
        return {"tau1": -min(lags), "tau2": max(lags)}
    if kind == "sopdt":
        if frequency:
            return {"tau1": 1 / frequency, "tau2": 1 / frequency, "damping": damping}
        return named
    if kind != "resonant":
        return {"tau": lags[0]} if lags else {}
    if not frequency:
        frequency = (lags[1] * lags[2]) ** -0.5
        damping = frequency * (lags[1] + lags[2]) / 2
    numerator = np.atleast_1d(np.poly(np.negative(leads))).real[1:]
    mode = {"tau": lags[0], "frequency": frequency, "damping": damping}
    return mode | dict(zip(("b1", "b2"), numerator, strict=False))


@dataclass(frozen=True)
class Estimate:
    """The least squares of one structure, and how far the points leave it in doubt."""

    free: Factored
    points: Points

    @staticmethod
    def of(model: Factored, points: Points) -> "Estimate":
        """Return the estimate near this model, with no weight left on stray points."""
        tidy = Factored.of(model.poles, model.zeros, model.integrators, model.delay)
        tidy.vector[0] = model.vector[0]
        squares = points.squares(model.errors(points))
        points = points.at(squares <= stray_limits(squares))
        return Estimate(polished(replace(tidy, sign=model.sign), points, 60, 1e-9), points)

    @cached_property
    def _freedom(self) -> int:
        return max(2 * self.points.omega.size - self.free.vector.size, 1)

    @cached_property
    def _dispersion(self) -> float:
        """The variance of the errors, in units of the scatter, as if they were independent."""
        variance = Search(self.points).cost(self.free) / self._freedom
        return max(variance * correlation_factor(self.free, self.points), 1e-16)

    @cached_property
    def model(self) -> Factored:
        """The model to report. It has no delay unless the data show one."""
        vector, cost = self.free.vector.copy(), Search(self.points).cost
        if vector[1] > 2 * np.sqrt(_SEEN) * np.linalg.norm(self._root[1]):
            return self.free
        vector[1] = 0.0
        prompt = polished(self.free.moved(vector), self.points, 60, 1e-9, has_delay=False)
        return prompt if cost(prompt) < cost(self.free) + _SEEN * self._dispersion else self.free

    @cached_property
    def _root(self) -> Array:
        """A matrix R such that R Rᵀ is the covariance of the model's vector."""
        jacobian = self.points.standardized(self.free.jacobian(self.points.omega))
        sizes = np.linalg.norm(jacobian, axis=1) + TINY
        directions, strengths, _ = np.linalg.svd(jacobian / sizes[:, None], full_matrices=False)
        root = directions / np.maximum(strengths, 1e-12) / sizes[:, None]
        return np.asarray(np.sqrt(self._dispersion) * root)

    def _extremes(self, gradients: Array, radius: float) -> Array:
        """Return the steps that raise or lower each linear function most, within an ellipsoid."""
        directions = gradients @ self._root
        directions /= np.linalg.norm(directions, axis=1, keepdims=True) + TINY
        return np.asarray(radius * np.vstack([directions, -directions]) @ self._root.T)

    def _after(self, step: Array) -> Factored:
        vector = np.clip(self.free.vector + step, *self.free.bounds(self.points.omega))
        vector[0] = self.free.vector[0] + np.clip(step[0], -50, 50)
        return self.free.moved(vector)

    def parameters(self, kind: str, model: Factored | None = None) -> dict[str, float]:
        """Return the parameters of the reported model, or of another with its structure."""
        model = model or self.model
        form, named = model.as_model(), _root_parameters(model, self.model)
        if kind in _NAMED:
            named = _as_arguments(kind, named, form.leads)
        named = {"gain": -form.gain if kind == "unstable" else form.gain, **named}
        return {name: float(value) for name, value in (named | {"delay": form.delay}).items()}

    def intervals(self, kind: str) -> dict[str, tuple[float, float]]:
        """Return the range of each parameter over the ellipsoid that makes it a 95 % interval."""
        unit, pairs = np.eye(self.free.vector.size), self.free.dampings.size
        # Two lags that share a quadratic each depend on its corner and on its damping.
        corners, dampings = unit[len(unit) - 2 * pairs :].reshape(2, pairs, len(unit))
        mixed = [corners + share * dampings for share in (-4, -1, -0.3, 0.3, 1, 4)]
        steps = self._extremes(np.vstack([unit, *mixed]), stdtrit(self._freedom, 0.975))
        found = [self.parameters(kind, each) for each in (self.model, *map(self._after, steps))]
        values = {name: [each[name] for each in found] for name in found[0]}
        return {name: (min(each), max(each)) for name, each in values.items()}

    def plausible(self) -> list[Factored]:
        """Return models that fit about as well as the likeliest, those that differ most first."""
        omega, cost = self.points.omega, Search(self.points).cost
        probes = np.append(np.geomspace(omega[0], omega[-1], 7), self.free.corners)
        gradients = self.free.jacobian(np.clip(probes, omega[0], omega[-1])).T
        limit, found = cost(self.free) + 2 * _PLAUSIBLE**2 * self._dispersion, [self.model]
        for step in self._extremes(np.vstack([gradients.real, gradients.imag]), _PLAUSIBLE):
            # The ellipsoid is only the first term of the likelihood, so each is checked.
            shorter = (self._after(step / 2**halvings) for halvings in range(6))
            found += islice((each for each in shorter if cost(each) <= limit), 1)
        logs = np.array([each.log(omega) for each in found])
        chosen, distances = [0], np.full(len(found), np.inf)
        for _ in range(_MOST_MODELS):
            gaps = np.abs(wrapped_log(logs - logs[chosen[-1]])).max(axis=1)
            if not (distances := np.minimum(distances, gaps)).any():
                break
            chosen.append(int(distances.argmax()))
        return [found[k] for k in chosen[1:]]
