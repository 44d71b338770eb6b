"""Step 3, the result: the design on the plant, on a changed plant and on a Padé model."""

import math
from dataclasses import replace
from typing import NamedTuple

from ...analysis import margins
from ...systems import DelaySystem, as_system, wiring_of, with_added_delay, with_hold, without_hold
from ...tuning import GIVEN, Design, Process, summary_rows
from .._judgement import Case
from ._form import FieldError, Form, about

DESIGN, CHANGED, REFERENCE, PADE = "design", "changed", "reference", "pade"


class Errors(NamedTuple):
    """The real plant's gain over the model's, and its delay less the model's."""

    gain: float = 1.0
    delay: float = 0.0

    @staticmethod
    def of(form: Form, plant: DelaySystem) -> "Errors":
        gain, added = form.size("gain_error") or 1.0, form.number_or("delay_error", 0.0)
        # A slider's value has the rounding of its steps.
        return Errors(float(f"{gain:.9g}"), max(float(f"{added:.9g}"), -plant.dead_time))

    def change(self, plant: DelaySystem) -> DelaySystem:
        return with_added_delay(plant, self.delay) * self.gain

    def __str__(self) -> str:
        parts = [f"gain × {self.gain:g}"] if self.gain != 1 else []
        parts += [f"delay {self.delay:+g}"] if self.delay else []
        return "With " + " and ".join(parts)


def pade_order_of(form: Form) -> int | None:
    if not form.text("pade"):
        return None
    order = form.number_or("pade_order", 1)
    if order != math.floor(order):
        raise FieldError("pade_order", "it must be a whole number")
    return int(order)


def _case(kind: str, label: str, design: Design, step: float | None) -> Case:
    with about("sample_time"):
        return Case.of(kind, label, design, step)


def _moved(design: Design, plant: DelaySystem) -> Design:
    """The same controller, with its own internal model if any, around another plant."""
    loop = design.loop_with(plant)
    return replace(design, plant=plant, loop=loop, margins=margins(loop))


def nominal(design: Design) -> Case:
    """A recommendation may have assumed a sample time, and is then judged at that."""
    label = "Typed gains" if design.rule == GIVEN else design.rule
    return _case(DESIGN, label, design, design.sample_time)


def with_errors(case: Case, errors: Errors) -> Case:
    with about("gain_error"):
        design = _moved(case.design, errors.change(case.design.plant))
    return _case(CHANGED, str(errors), design, case.sample_time)


def with_pade(case: Case, order: int) -> Case:
    """A model inside the controller stays exact, since it is a part of the controller."""
    plant, which = case.design.plant, "that" if case.kind == CHANGED else "the"
    with about("pade_order"):
        model = as_system(without_hold(plant).pade(order))
        design = _moved(case.design, with_hold(model, wiring_of(plant).hold))
    return _case(PADE, f"Padé {order} model of {which} plant", design, case.sample_time)


def as_reference(kept: Design, process: Process, step: float | None) -> Case:
    """The design that was kept, on the plant as it is now."""
    with about("method"):
        design = _moved(kept, process.plant)
    return _case(
        REFERENCE, f"Reference: {summary_rows(kept, 'ideal', None).headline}", design, step
    )
