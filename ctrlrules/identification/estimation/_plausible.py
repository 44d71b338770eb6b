"""The models that the data cannot rule out.

They are those whose deviance is within a limit of the best (a likelihood region), of any form.
Each form's region is outlined by profiles: one parameter is moved to the region's edge while the
others follow. That keeps their correlation, also along a curved ridge.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._support import TINY, Array
from .._model import Model
from ..kinds import KINDS
from . import _prior as prior
from ._regression import Candidate, Regression
from ._selection import Selection

# The region reaches this many standard errors in any one direction.
PLAUSIBLE = 3.0
# A profile takes about this many steps to the edge, each at most this long in log units.
_STEPS, _LONGEST_STEP, _MOST_STEPS = 3, 0.8, 14
_MOST_REGIONS = 8
# The outline keeps the models that are furthest out in this many directions of gain and phase,
# at the frequencies where the best model's delay and lags turn the phase by these angles.
_DIRECTIONS = 8
_PHASE_LAGS = np.radians([30, 70, 110, 145, 180, 230])
# A lag this many times the rest of the dynamics is one more integrator.
_ENDLESS = 500.0


def as_model(found: Candidate) -> Model:
    dynamics, lags = found.dynamics, found.dynamics.time_constants
    leads = leads_of(found.numerator) if found.form.zero and found.gain else ()
    gain = -found.gain if any(lag.real < 0 for lag in lags) else found.gain  # at steady state
    return Model(gain, dynamics.delay, dynamics.integrators, lags, leads)


def leads_of(numerator: Array) -> tuple[complex, ...]:
    """The time constants of a polynomial that is given from the lowest power up."""
    return tuple(each if each.imag else each.real for each in (-np.roots(numerator)).tolist())


def _profile(
    regression: Regression, centre: Candidate, index: int, step: float, radius: float
) -> Iterator[Candidate]:
    """Models along one coordinate, from the centre to the edge of the region or to a bound."""
    last, reached = centre, 0.0
    along = np.eye(centre.shape.size)[index] * step
    for _ in range(_MOST_STEPS):
        start = regression.position(last.shape)
        shape = regression.shape(last, start + along * min(_LONGEST_STEP / abs(along[index]), 1.0))
        if math.isclose(shape[index], last.shape[index], rel_tol=1e-13):
            return
        model = regression.reshaped(centre, shape)
        model = regression.refine(model, enough=0.2, fixed=index, rounds=4)
        distance = math.sqrt(max(model.deviance - centre.deviance, 0.0))
        moved = regression.position(model.shape) - start
        if not (regression.is_resolved(model) and moved[index]):
            return
        if distance > 1.03 * radius:
            along = moved * max((radius - reached) / (distance - reached), 0.1)
            continue
        yield model
        if distance > 0.97 * radius:
            return
        wanted = min(radius / _STEPS, radius - distance)
        along = moved * min(wanted / max(distance - reached, 1e-9), 3.0)
        last, reached = model, distance


def outline(regression: Regression, centre: Candidate, radius: float) -> list[Candidate]:
    """Models within `radius` standard errors of an optimum, and out to that edge."""
    size = centre.shape.size
    sensitivity = np.linalg.norm(regression.error_jacobian(centre, np.arange(size)), axis=1)
    profiles = [centre]
    for index, sign in itertools.product(range(size), (-1, 1)):
        step = sign * radius / _STEPS / max(sensitivity[index], 1e-9)
        profiles += _profile(regression, centre, index, step, radius)
    found, limit = list(profiles), centre.deviance + 1.1 * radius**2
    # What is left of the radius goes to the gain alone, or to the delay alone.
    for model in profiles:
        slack = math.sqrt(max(radius**2 - max(model.deviance - centre.deviance, 0.0), 0.0))
        if slack < 0.2 * radius:
            continue
        direction = regression.gain_direction(model)
        for side in (-slack, slack):
            found.append(model._replace(linear=model.linear + side * direction))
            position = regression.position(model.shape)
            position[0] += side / max(sensitivity[0], 1.0)
            moved = regression.reshaped(model, regression.shape(model, position))
            found += [moved] if moved.deviance <= limit else []
    return [model for model in found if prior.has_credible_zero(regression.data, model)] or [centre]


def region(found: Selection, radius: float = PLAUSIBLE) -> list[Candidate]:
    """The outlines of every optimum that lies within `radius` standard errors of the best."""
    data, best, regions = found.data, found.best, []
    for model in found.models:
        behind = prior.score(data, model) - prior.score(data, best)
        # A further lag that the data does not need is not ruled out.
        if model.form.kind.name in KINDS and not model.form.zero:
            behind -= prior.PARAMETER * max(model.form.kind.lags - best.form.kind.lags, 0)
        if behind < 0.9 * radius**2:
            regions.append((model, math.sqrt(radius**2 - max(behind, 0.0))))
    models = [m for pair in regions[:_MOST_REGIONS] for m in outline(found.regression, *pair)]
    most = prior.most_unexplained(data, best)
    models = [model for model in models if prior.is_of_a_likely_sort(data, model, best)]
    return [model for model in models if prior.unexplained(data, model) <= most]


def log_response(model: Model, omega: Array) -> Array:
    """The log of the frequency response, with a continuous phase and without the gain's sign."""
    s = 1j * omega
    found = math.log(abs(model.gain) or TINY) - model.delay * s - model.integrators * np.log(s)
    leads = sum(np.log(1 + lead * s) for lead in model.leads)
    return found + leads - sum(np.log(np.sign(lag.real) * (1 + lag * s)) for lag in model.lags)


def frequencies_at(model: Model, phase_lags: Array, step: float) -> Array:
    """Where the model, sampled every `step`, first lags by these angles.

    A plant that runs away lags by half a turn from the start, so its stable twin is taken.
    """
    twins = tuple(-lag if lag.real < 0 else lag for lag in model.lags)
    main, *others = sorted(map(abs, twins), reverse=True) or [0.0]
    is_endless = main > _ENDLESS * (model.delay + step + sum(others))
    model = replace(model, lags=twins, integrators=min(model.integrators, 1 - is_endless))
    longest = model.delay + step + sum(abs(lag) for lag in model.lags)
    omega = np.geomspace(0.05 / longest, math.pi / step, 200)
    lags = np.maximum.accumulate(omega * step / 2 - log_response(model, omega).imag)
    return omega[np.minimum(np.searchsorted(lags, phase_lags), omega.size - 1)]


def _peak(model: Model, otherwise: float) -> float:
    """The frequency of the model's least damped resonance, if it has one."""
    pairs = [lag for lag in model.lags if lag.imag > abs(lag.real)]
    return 1 / abs(min(pairs, key=lambda lag: lag.real / abs(lag))) if pairs else otherwise


def extremes(models: list[Model], step: float) -> list[Model]:
    """The first model, then those that bound the rest, the most unlike each other first."""
    omega = frequencies_at(models[0], _PHASE_LAGS, step)
    points = np.array([log_response(m, np.append(omega, _peak(m, omega[-1]))) for m in models])
    turned = points[:, :, None] * np.exp(2j * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS)
    forms = {(m.integrators, len(m.lags), len(m.leads), m.action): k for k, m in enumerate(models)}
    left = sorted({*turned.real.argmax(axis=0).ravel().tolist(), *forms.values()} - {0})
    order = [0]
    while left:
        gaps = np.linalg.norm(points[left][:, None] - points[order], axis=2).min(axis=1)
        order.append(left.pop(int(gaps.argmax())))
    return [models[index] for index in order]
