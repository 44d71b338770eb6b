"""Step 3, the result: the design on the plant, on a changed plant and on a Padé model."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from ...analysis import margins
from ...sampled import sampled_margins
from ...systems import DelaySystem, as_system, delay
from ...tuning import Design, Process, summary_rows, worst_plausible_ms
from .._judgement import Case
from ._choice import TYPED
from ._form import FieldError, Form, about
from ._source import Source

DESIGN, CHANGED, REFERENCE, PADE = "design", "changed", "reference", "pade"


@dataclass(frozen=True, eq=False)
class Trial(Case):
    """A case, with the plant that a sampled controller sees: one with no allowance for a hold."""

    bare: DelaySystem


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
        shift = delay(abs(self.delay))
        return (plant * shift if self.delay >= 0 else plant / shift) * self.gain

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


def _trial(kind: str, label: str, design: Design, bare: DelaySystem, step: float | None) -> Trial:
    with about("sample_time"):
        return Trial(
            kind, label, design, sampled_margins(bare, design, step) if step else None, bare
        )


def _moved(design: Design, plant: DelaySystem) -> Design:
    """The same controller, with its own internal model if any, around another plant."""
    loop = design.loop_with(plant)
    return replace(design, plant=plant, loop=loop, margins=margins(loop))


def nominal(design: Design, process: Process, source: Source, sample_time: float | None) -> Trial:
    """A recommendation may have assumed a sample time, and is then judged at that."""
    step = sample_time or design.parameters.get("sample_time")
    label = "Typed gains" if design.rule == TYPED else design.rule
    trial = _trial(DESIGN, label, design, source.bare, step)
    return replace(trial, worst_ms=worst_plausible_ms(process, design))


def with_errors(trial: Trial, errors: Errors) -> Trial:
    with about("gain_error"):
        design = _moved(trial.design, errors.change(trial.design.plant))
    return _trial(CHANGED, str(errors), design, errors.change(trial.bare), trial.sample_time)


def with_pade(trial: Trial, order: int) -> Trial:
    """A model inside the controller stays exact, since it is a part of the controller."""
    with about("pade_order"):
        plant, bare = (as_system(each.pade(order)) for each in (trial.design.plant, trial.bare))
        design = _moved(trial.design, plant)
    which = "that" if trial.kind == CHANGED else "the"
    return _trial(PADE, f"Padé {order} model of {which} plant", design, bare, trial.sample_time)


def as_reference(kept: Design, process: Process, source: Source, step: float | None) -> Trial:
    """The design that was kept, on the plant as it is now."""
    with about("method"):
        design = _moved(kept, process.plant)
    label = f"Reference: {summary_rows(kept, 'ideal', None).headline}"
    return _trial(REFERENCE, label, design, source.bare, step)
