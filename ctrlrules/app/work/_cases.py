"""Step 3, the result: the design on the plant, on a changed plant and on a Padé model."""

import math
from dataclasses import replace

from ...analysis import margins, measured_curve
from ...systems import DelaySystem, as_system, wiring_of, with_added_delay, with_hold, without_hold
from ...tuning import GIVEN, Design, Process, assess, assess_on, basis_of, process_of, summary_rows
from .._judgement import Case
from ._form import FieldError, Form, about
from ._source import Arguments

DESIGN, CHANGED, REFERENCE, PADE = "design", "changed", "reference", "pade"


def mismatch_of(form: Form, plant: DelaySystem) -> tuple[float, float]:
    """Return the real plant's gain over the model's, and its delay less the model's."""
    gain, added = form.size("gain_error") or 1.0, form.number_or("delay_error", 0.0)
    # A slider's value has the rounding of its steps.
    return float(f"{gain:.9g}"), max(float(f"{added:.9g}"), -plant.dead_time)


def pade_order_of(form: Form) -> int | None:
    if not form.text("pade"):
        return None
    order = form.number_or("pade_order", 1)
    if order != math.floor(order):
        raise FieldError("pade_order", "it must be a whole number")
    return int(order)


def _on_plant(design: Design, plant: DelaySystem) -> Design:
    """Return the same controller, with its own internal model if any, around another plant."""
    loop = design.loop_with(plant)
    if basis_of(design).sweep:  # the data must not speak for this model
        return assess(plant, loop)
    return replace(design, plant=plant, loop=loop, margins=margins(loop))


def _changed(design: Design, gain: float, delay: float, real_loop: Arguments) -> Design:
    """Return the design on a changed plant. A sweep is changed together with its model."""
    if not (sweep := basis_of(design).sweep):
        return _on_plant(design, with_added_delay(design.plant, delay) * gain)
    data, model = sweep.data * gain, replace(sweep.fit, plant=sweep.fit.plant * gain)
    sweep = replace(sweep, fit=model, data=data, curve=measured_curve(data)).delayed(delay)
    return assess_on(process_of(sweep, dict(real_loop)), design.loop)


def nominal(design: Design) -> Case:
    """Return the design on its own plant, at the sample time that it was given or has assumed."""
    label = "Typed gains" if design.rule == GIVEN else design.rule
    return Case(DESIGN, label, design, design.sample_time)


def with_mismatch(case: Case, gain: float, delay: float, real_loop: Arguments) -> Case:
    """Return the design on a plant with `gain` times the model's gain, and `delay` more delay."""
    parts = [f"gain × {gain:g}"] if gain != 1 else []
    parts += [f"delay {delay:+g}"] if delay else []
    with about("gain_error"):
        design = _changed(case.design, gain, delay, real_loop)
    return Case(CHANGED, "With " + " and ".join(parts), design, case.sample_time)


def with_pade(case: Case, order: int) -> Case:
    """Return the design on a Padé model of the plant. A model in the controller stays exact."""
    plant, which = case.design.plant, "that" if case.kind == CHANGED else "the"
    with about("pade_order"):
        model = as_system(without_hold(plant).pade(order))
        design = _on_plant(case.design, with_hold(model, wiring_of(plant).hold))
    return Case(PADE, f"Padé {order} model of {which} plant", design, case.sample_time)


def as_reference(kept: Design, process: Process, step: float | None) -> Case:
    """Return the design that was kept, on the plant as it is now."""
    with about("method"):
        design = assess_on(process, kept.loop) if process.sweep else _on_plant(kept, process.plant)
    return Case(REFERENCE, f"Reference: {summary_rows(kept, 'ideal', None).headline}", design, step)
