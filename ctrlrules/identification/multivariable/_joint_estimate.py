"""The standard models that are reported for one output, with their intervals.

The values come from one joint model, since elements that were each chosen alone need not add up
to the output. The intervals come from each element's own problem, beside the others.
"""

from dataclasses import replace
from typing import NamedTuple

from ..estimation._estimate import (
    Estimate,
    averages_the_load,
    interval_radius,
    simplest,
    with_intervals,
    with_misfit_of,
)
from ..estimation._plausible import region
from ..estimation._regression import Allow, Candidate
from ..estimation._selection import Selection, closest, from_best
from ._joint import Joint
from ._joint_selection import JointSelection

# The output error has no model of the load, so a drift biases it. One is fitted with it if that
# leaves less than this share of the squared error.
_LEFT_BY_DRIFT = 0.9


class Effect(NamedTuple):
    """An element that is not zero: all its forms beside the others, and the one to report."""

    forms: Selection
    reported: Estimate


def reported_model(found: JointSelection) -> Joint:
    """By output error where every input's moves average the load out, as for a single loop."""
    model = found.model
    plain = found.plain.optimum(model.elements, model.allow)
    drifting = found.plain.optimum(model.elements, model.allow | Allow.DRIFT)
    if drifting.deviance < _LEFT_BY_DRIFT * plain.deviance:
        plain = drifting
    rest = found.plain.residual(plain)
    # A load that is small beside the output may still drown a weak element.
    alone = (replace(found.paths[i], output=rest + plain.part(plain.span(i))) for i in model.live)
    averaged = all(averages_the_load(data, rest) for data in alone)
    return plain if averaged and found.is_credible(plain) else model


def _under_a_drift(own: Selection, radius: float) -> list[Candidate]:
    """A drift that is too faint to detect can still move a gain by many standard errors."""
    best = from_best(own.regression, own.best.form, Allow.DRIFT, [own.best.shape])
    return region(replace(own, models=[best]), radius)


def effect(
    found: JointSelection, model: Joint, index: int, gain_error: float, closed: bool, exact: bool
) -> Effect:
    """One element of `model`. With `exact`, the output has no noise that could hide a drift."""
    forms, element = found.alone(index), model.candidate(index)
    is_standard = not element.form.zero and element.form.kind.name in found.kinds
    own, wrong_form = simplest(forms, (element.form.kind.name,) if is_standard else found.kinds)
    if not is_standard:
        element = closest(found.plain.beside(model, index).data, own.best)
    if wrong_form:
        own = with_misfit_of(own, element)
    radius = interval_radius(own.regression, model.shape.size + model.linear.size, closed)
    integrators = element.form.kind.integrators
    others = (each for each in region(forms, radius) if each.form != element.form)
    rivals = [each for each in others if each.form.kind.integrators == integrators]
    if not (exact or Allow.DRIFT in found.model.allow):
        rivals += _under_a_drift(own, radius)
    return Effect(forms, with_intervals(own, element, radius, gain_error, rivals))
