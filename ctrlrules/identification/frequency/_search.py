"""The search for the model of a sweep: its orders, and on which side each root lies.

Vector fits of rising order give a model that follows the points. A local search then takes roots
out, reflects them and puts others in, while an information criterion falls. Each such change
gives the delay the phase lag that it frees, so that roots which imitate a delay do not last.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._support import TINY, Array, Refusal, activity
from ._changes import CANCELLED, recast_models, richer_models, simpler_models
from ._factored import Factored, Roots, degree, polished
from ._points import (
    STRAY,
    Points,
    condensed,
    rough_scatter,
    scatter_about,
    stray_limits,
    thinned,
)
from ._starts import group_delay, vector_fit

MAX_POLES = 30
# Fewer points cannot show their own scatter.
LEAST_POINTS = 8
_VECTOR_ORDERS = (2, 4, 6, 9, 12, 16, 22, 28)
# A parameter must lower the cost by this much more than the Bayesian criterion's log(n), because
# the search tries each root in many places.
_FOR_SEARCHING = 3.0
# These count as so many further parameters. They need more evidence, since they are rarer.
_UNSTABLE_POLE, _UNRESOLVED_MODE, _INVERSE_ZERO, _ODD_ROOT = 1.5, 1.0, 0.4, 0.5
# What the user asked for outweighs any misfit.
_DEMANDED = 1e9
# Of the changes that look best in a linear estimate, this many are followed up.
_TRIED = 6
# Smoothing joins about this many points at most. Errors that are alike for longer are a misfit.
_MOST_DISPERSION = 6.0
# The error that is put up with in a model of too low an order.
_MISFIT = 0.05
# A sweep of so few points is searched from further starts, unless its scatter proves to be clean.
_FEW, _CLEAN = 100, 0.06


class Orders(NamedTuple):
    """What the model must have. None leaves a number to the search."""

    poles: int | None = None
    zeros: int | None = None
    integrators: int | None = None
    unstable_poles: int | None = None
    most_zeros: int = MAX_POLES

    def distance(self, model: Factored) -> int:
        poles, zeros = model.orders
        pairs = zip(self, (poles, zeros, model.integrators, model.unstable_poles), strict=False)
        excess = max(poles - MAX_POLES, 0) + max(zeros - self.most_zeros, 0)
        return excess + sum(abs(asked - has) for asked, has in pairs if asked is not None)


_ANY_ORDERS = Orders()


def _is_artefact(pole: complex, zeros: Roots, top: float) -> bool:
    """Whether an unstable pole lies above the sweep, or is all but cancelled by a zero.

    Such poles follow what no causal plant does: a phase that leads, or a step in the gain.
    """
    is_hidden = any(abs(zero - pole) < CANCELLED * abs(pole) for zero in zeros)
    return pole.real > 0 and (abs(pole) > 2 * top or is_hidden)


@dataclass(frozen=True)
class Search:
    """The criterion by which models of these points are compared, and the search for its least.

    `dispersion` multiplies the price of a parameter, where the errors are not independent.
    """

    points: Points
    orders: Orders = _ANY_ORDERS
    dispersion: float = 1.0
    unresolved_mode: float = _UNRESOLVED_MODE

    def _price(self, model: Factored, is_start: bool = False) -> float:
        count, (poles, zeros) = 2 * self.points.omega.size, model.orders
        size = model.vector.size + _UNSTABLE_POLE * model.unstable_poles
        size += _INVERSE_ZERO * sum(zero.real > 0 for zero in model.zeros)
        size += self.unresolved_mode * len(model.unresolved_modes(self.points.omega))
        top = self.points.omega[-1]
        beyond = degree(tuple(zero for zero in model.zeros if abs(zero) > top))
        excess = max(zeros - poles, 0)
        size += _ODD_ROOT * (beyond + excess + max(-model.integrators, model.integrators - 2, 0))
        size += min(beyond, excess)  # so that a further pole is cheaper than an improper model
        if not is_start:  # whose artefacts are still to be pruned
            size += count * sum(_is_artefact(pole, model.zeros, top) for pole in model.poles)
        each = (np.log(count) + _FOR_SEARCHING) * count / max(count - model.vector.size - 1, 0.1)
        return float(self.dispersion * each * size + _DEMANDED * self.orders.distance(model))

    def _deviance(self, cost: float) -> float:
        """Return -2 log likelihood. Errors beyond the scatter count as a larger scatter."""
        count = 2 * self.points.omega.size
        return cost if cost < count else count * (1 + float(np.log(cost / count)))

    def cost(self, model: Factored) -> float:
        squares = self.points.squares(model.errors(self.points))
        return float(np.minimum(squares, stray_limits(squares)).sum())

    def score(self, model: Factored) -> float:
        return self._deviance(self.cost(model)) + self._price(model)

    def _best_start(self, starts: list[Factored]) -> Factored:
        return min(starts, key=lambda x: self._deviance(self.cost(x)) + self._price(x, True))

    def _promise(self, model: Factored, trusted: Points) -> float:
        """Return the score that a damped Gauss-Newton step predicts for a model."""
        errors = trusted.standardized(model.errors(trusted))
        jacobian = trusted.standardized(model.jacobian(trusted.omega))
        normal, descent = jacobian @ jacobian.T, jacobian @ errors
        cost = errors @ errors
        # The linear estimate fails for long steps, so they are charged for.
        ridge = 1e-10 * normal.diagonal() + TINY
        ridge[2:] += 1e-4 * cost + 1
        cost -= descent @ lapack.dgesv(normal + np.diag(ridge), descent)[2]
        return self._deviance(float(cost)) + self._price(model)

    def _better(self, model: Factored, changes: Iterator[Factored], tried: int) -> Factored | None:
        """Return the first of the most promising changes that lowers the score."""
        activity.report()
        points, score = self.points, self.score(model)
        squares = points.squares(model.errors(points))
        doubt = np.maximum(squares / stray_limits(squares), 1)
        trusted = points._replace(scatter=points.scatter * doubt)
        if distance := self.orders.distance(model):
            changes = chain(changes, recast_models(model, points.omega))
        allowed = (x.scaled_to(trusted) for x in changes if self.orders.distance(x) <= distance)
        found = []
        for start in sorted(allowed, key=lambda each: self._promise(each, trusted))[:tried]:
            found.append(trial := polished(start, points, 8))
            if self.score(trial) < score - 0.5 and not distance:
                break
        best = min(found, key=self.score, default=model)
        best = min(polished(best, points), best, key=self.score)
        return best if self.score(best) < score - 0.5 else None

    def pruned(self, model: Factored) -> Factored:
        while found := self._better(model, simpler_models(model, self.points.omega), _TRIED):
            model = found
        return model

    def improved(self, model: Factored) -> Factored:
        """Return the model from which no change lowers the score."""
        model = self.pruned(polished(model, self.points))
        for _ in range(MAX_POLES):
            if not (found := self._better(model, richer_models(model, self.points), _TRIED - 2)):
                break
            model = self.pruned(found)
        return model

    def started(self, delay: float, known: Factored | None) -> Factored:
        """Return the best of the vector fits, at rising orders and delays about this one."""
        points, top, count = self.points, self.points.omega[-1], self.points.omega.size
        found = [polished(known, points)] if known else []
        for order in (each for each in _VECTOR_ORDERS if each <= max(2 * count // 3 - 1, 2)):
            activity.report()
            # The group delay holds that of the poles too, so the true one is mostly shorter.
            delays = {max(delay - turn / top, 0.0) for turn in (0.0, 1.5)}
            if found:
                delays.add(self._best_start(found).delay)
            starts = [polished(vector_fit(points, order, each), points, 3) for each in delays]
            found.append(polished(self._best_start(starts), points, 15))
            if self.follows(best := self._best_start(found)) and best is not found[-1]:
                break
        return self._best_start(found)

    def follows(self, model: Factored) -> bool:
        """Whether the model's errors are no more than the scatter."""
        count = 2 * self.points.omega.size
        return self.cost(model) < count * (1.1 + 4 / np.sqrt(count))


def correlation_factor(model: Factored, points: Points) -> float:
    """Return how many neighbouring errors count as one, if they are plainly correlated."""
    errors = np.clip(points.standardized(model.errors(points)), -4, 4)
    correlation = errors[1:] @ errors[:-1] / (errors @ errors + TINY)
    if correlation < 3 / np.sqrt(errors.size):
        return 1.0
    return float(min((1 + correlation) / (1 - correlation + TINY), errors.size / 20 + 1))


def with_signal(points: Points) -> Points:
    """Return the points that stand clear of the noise."""
    if points.has_signal.sum() < LEAST_POINTS:
        raise Refusal(
            "the points jump about so much that no response shows in them; measure at more "
            "frequencies or with a larger excitation, and check the unit of the phase",
            code="sweep-too-noisy",
        )
    return points.at(points.has_signal)


def bins_for(model: Factored, points: Points) -> Points:
    usable = with_signal(points)
    return condensed(usable, model.log(usable.omega), model.delay)


def _settled(points: Points, delay: float, coherence: Array | None) -> tuple[Factored, Points]:
    """Return a model and the scatter about it, each found from the other in turn."""
    omega, usable = points.omega, with_signal(points)
    search = Search(usable.at(thinned(usable.omega)))
    model = search.pruned(search.started(delay, None))
    for _ in range(4):
        scatter = scatter_about(points, model.log(omega), model.vector.size, coherence)
        change = np.abs(np.log(np.abs(scatter / points.scatter))).mean()
        points = points._replace(scatter=scatter)
        search, before = Search(bins_for(model, points)), model
        if not search.follows(model := polished(model, search.points)):
            model = min(model, search.pruned(search.started(delay, model)), key=search.score)
        model = search.improved(model)
        if model.orders == before.orders and (change < 0.3 or search.follows(before)):
            break
    if not search.follows(model):
        # A narrow mode between two points can soak up any misfit.
        search = replace(search, unresolved_mode=search.points.omega.size)
        model = search.pruned(model)
    if (dispersion := correlation_factor(model, search.points)) > 1:
        plainer = replace(search, dispersion=min(dispersion, _MOST_DISPERSION)).pruned(model)
        model = plainer if search.cost(plainer) < 2 * search.cost(model) else model
    return model, points


def total_score(found: tuple[Factored, Points]) -> float:
    """Return the criterion with the term for the scatter, so that two scatters can be compared."""
    model, points = found
    return Search(points).score(model) + 2 * np.log(points.scatter.real * points.scatter.imag).sum()


def best_model(omega: Array, log: Array, coherence: Array | None) -> tuple[Factored, Points]:
    """Return the model that the data support, and the points with their scatter about it."""
    few = thinned(omega)
    delay = group_delay(omega[few], log[few])
    starts = [(rough_scatter(log + 1j * delay * omega), delay)]
    if omega.size <= _FEW:
        # Among few points, resonances pass for noise and mislead the estimate of the delay.
        even = np.full(omega.size, 0.01 + 0.01j)
        starts += [(even, each) for each in dict.fromkeys([delay, 0.0, delay / 2])]
    found: list[tuple[Factored, Points]] = []
    refusals = []
    for scatter, guess in starts:
        try:
            found.append(_settled(Points(omega, log, scatter), guess, coherence))
        except Refusal as refusal:
            refusals.append(refusal)
        else:
            if np.abs(found[-1][1].scatter).max() < _CLEAN:
                break
    if not found:
        raise refusals[0]
    return min(found, key=total_score)


def phase_crossover(model: Factored, omega: Array) -> float:
    """Return where the phase first lags by half a turn, or by a quarter past two integrators."""
    phase = model.log(omega).imag + np.pi * (model.sign < 0)
    beyond = np.flatnonzero(phase < -np.pi * max(1, (model.integrators + 1) / 2))
    return float(omega[beyond[0] if beyond.size else -1])


def _plain_model(orders: Orders, crossover: float) -> Factored:
    """Return a model of real roots about the crossover that is sure to have these orders."""
    integrators, unstable = orders.integrators or 0, orders.unstable_poles or 0
    count = max((orders.poles or 0) - integrators, unstable)
    poles = (crossover / 3 * (k + 1) * (1 if k < unstable else -1) + 0j for k in range(count))
    zeros = (-10 * crossover * (k + 1) + 0j for k in range(orders.zeros or 0))
    return Factored.of(tuple(poles), tuple(zeros), integrators, 1 / crossover)


def model_with(orders: Orders, best: Factored, bins: Points) -> tuple[Factored, Points]:
    """Return the best model with these orders, and the points as they were weighted for it.

    A model that cannot follow all of the data is made to follow them up to the phase crossover,
    where a loop's stability is decided.
    """
    search = Search(bins, orders)
    model = search.improved(best)
    if search.cost(model) < 1.2 * search.cost(best) + STRAY and not orders.distance(model):
        return model, bins
    if orders.poles is None and orders.zeros is None:
        poles, zeros = best.orders
        orders = orders._replace(poles=max(poles, orders.unstable_poles or 0), most_zeros=zeros)
    crossover = phase_crossover(best, bins.omega)
    taper = 1 + (bins.omega / crossover) ** 3
    search = Search(bins._replace(scatter=bins.scatter + _MISFIT * taper * (1 + 1j)), orders)
    starts = best, model, _plain_model(orders, crossover).scaled_to(search.points)
    return min(map(search.improved, starts), key=search.score), search.points
