"""Try the further kinds of model: a resonance, an unstable lag and a double integrator.

They have too many parameters for a grid. So they start from the standard fits, and join those only
where they come near to the best.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..._support import Array
from ..kinds import DoubleIntegrator, IntegratingResonant, Kind, Resonant, Unstable
from ..kinds._resonant import LEAST_PERIODS, MOST_DAMPING
from . import _prior as prior
from ._data import Data
from ._regression import Candidate, Form, NuisanceTerms
from ._scan import Scan
from ._selection import WITHIN_REACH, Selection, misfit_of, ranked, reweigh, select, unweighted

# Modes are sought with these dampings, and fitted if the scan gains this much deviance.
_DAMPINGS, _PROMISING = (0.04, 0.2), 9.0
# The share of a period, in radians, by which the starts of the delay differ.
_DELAY_SHIFTS = (-2.0, -1.0, -0.3, 0.0, 0.5, 1.5)
# The search goes on from a further kind that has become the best, at most this often.
_ROUNDS = 3
# A model whose score is this much worse than the best will not catch up.
_FAR_BEHIND = 100.0

_NUISANCES = NuisanceTerms.NONE, NuisanceTerms.DRIFT, NuisanceTerms.EARLY_STEP, NuisanceTerms.START

Proposal = tuple[Form, list[Kind]]


def _best_of(found: Selection, integrators: int) -> Candidate | None:
    """The best model that a mode could ride on."""
    suited = (m for m in found.models if m.form.kind.integrators == integrators)
    return next((m for m in suited if not m.dynamics.runs_away), None)


def _with_modes(found: Selection, always: bool) -> Iterator[Proposal]:
    """Modes at the peaks of a scan, on the best lag and on the best integrator."""
    data, best = found.data, found.best.dynamics
    scan, longest = Scan.of(found.regression, found.best), data.reach / LEAST_PERIODS
    peaks = [(*p, each) for each in _DAMPINGS for p in scan.modes(best.delay, each, longest)[:2]]
    peaks = [each for each in sorted(peaks, reverse=True) if always or each[0] > _PROMISING]
    modes = [(swing, swing / damping) for _, swing, damping in peaks[:3]]
    # A standard fit may ring itself, and lack the lag.
    for pair in {m.dynamics.resonance for m in found.models[:3]}:
        if pair and pair.real < 1.3 * MOST_DAMPING * abs(pair):
            modes.append((abs(pair), abs(pair) ** 2 / pair.real))
    for kind in Resonant, IntegratingResonant:
        if not (modes and (base := _best_of(found, kind.integrators))):
            continue
        dynamics = base.dynamics
        main = abs(dynamics.time_constants[0]) if dynamics.time_constants else data.step
        lags = (main, data.step) if kind.integrators else (main, main / 4, 4 * main)
        starts: list[Kind] = [
            kind(delay, tau, swing, decay)
            for (swing, decay), tau in itertools.product(modes, lags)
            for delay in {max(dynamics.delay + shift * swing, 0.0) for shift in _DELAY_SHIFTS}
        ]
        yield from ((Form(kind, zeros), starts) for zeros in (0, 2))


def _runaways(data: Data) -> Iterator[Proposal]:
    """A coarse grid. A plant that a controller can hold has little delay, so few minima."""
    short = np.geomspace(data.step, max(data.reach / 20, 2 * data.step), 4).tolist()
    growths = np.geomspace(4 * data.step, data.reach, 6).tolist()
    unstable: list[Kind] = [Unstable(each, growth, each) for each in short for growth in growths]
    yield Form(Unstable), [each for each in unstable if each.is_credible(data)] or unstable
    yield Form(DoubleIntegrator), [DoubleIntegrator(each, each) for each in short]


def _optima(found: Selection, proposals: list[Proposal]) -> list[Candidate]:
    """The optima of these forms, and of the promising ones with other nuisance terms too.

    A disturbance that was fitted to the wrong form hides slow errors, so the promising ones are
    also sought by output error.
    """
    regression, data, firsts = found.regression, found.data, []
    for form, starts in proposals:
        shapes: list[Array] = [np.clip(each.shape, *form.kind.bounds(data)) for each in starts]
        needed = NuisanceTerms.DRIFT if form.kind.integrators > 1 else NuisanceTerms.NONE
        firsts.append((regression.optimum(form, found.best.nuisance | needed, shapes), shapes))
    models = [first for first, _ in firsts]
    to_beat = min(prior.score(data, model) for model in (found.best, *models)) + WITHIN_REACH
    for first, shapes in firsts:
        if first.deviance < to_beat:
            form, others = first.form, (each for each in _NUISANCES if each != first.nuisance)
            models += [regression.optimum(form, each, [first.shape]) for each in others]
            plain = unweighted(data).optimum(form, first.nuisance, [first.shape, *shapes[::3]])
            models.append(regression.evaluate(form, plain.nuisance, plain.shape))
    return models


def _joined(found: Selection, models: list[Candidate]) -> Selection:
    """The selection with those of these models that could be plausible, under the best's noise."""
    data, own_score = found.data, partial(found.own_score, least_floor=found.data.rounding)
    to_beat = min(map(own_score, found.models[:3]))
    scored = [(own_score(model), model) for model in models if prior.is_credible(data, model)]
    least = min([to_beat, *(score for score, _ in scored)])
    reach = 0.0 if data.rounding > found.floor else WITHIN_REACH  # later, rounding is evidence
    near = [model for score, model in scored if score < min(to_beat + reach, least + _FAR_BEHIND)]
    if least == to_beat:
        return ranked(found.regression, [*found.models, *near], found.misfit) if near else found
    # Of the models that are ruled out, the best of each form is kept for a user who asks for it.
    kept = {model.form: model for model in reversed(found.models)}.values()
    earlier = kept if to_beat > least + _FAR_BEHIND else found.models
    misfit = min(found.misfit, misfit_of(data, near))
    return reweigh(ranked(found.regression, [*earlier, *near], misfit))


def widened(found: Selection) -> Selection:
    """The selection with the further kinds."""
    proposals = [*_with_modes(found, always=False), *_runaways(found.data)]
    for _ in range(_ROUNDS):
        before = found
        found = _joined(found, _optima(found, proposals))
        if found.own_score(before.best) - found.own_score(found.best) < WITHIN_REACH:
            break
        # The disturbance has changed, and with it the best of each form.
        own = [m.dynamics for m in found.models if m.form.kind.name == found.best.form.kind.name]
        proposals = [
            (form, [*starts, *(form.kind(*each.shape) for each in own)])
            for form, starts in proposals
            if form.kind.name == found.best.form.kind.name
        ]
    return found


def select_widely(data: Data) -> Selection:
    """The optima of the standard forms, and of the further ones that the data may need."""
    return widened(select(data))


def with_kind(found: Selection, name: str) -> Selection:
    """The selection with a fit of this kind, however poor."""
    if any(model.form.kind.name == name for model in found.models):
        return found
    proposals = [*_with_modes(found, always=True), *_runaways(found.data)]
    tried = [
        found.regression.optimum(form, NuisanceTerms.NONE, [each.shape for each in starts])
        for form, starts in proposals
        if form.kind.name == name
    ]
    tried.sort(key=lambda model: prior.score(found.data, model))
    return replace(found, models=[*found.models, *tried[:1]])
