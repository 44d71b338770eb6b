"""A design on one plant with its sampled margins, and the verdict on it in plain words."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from .._support import format_number
from ..identification import evidence_of
from ..sampled import SampledMargins
from ..tuning import FRAGILE_MS, Design, basis_of

GOOD, DOUBTFUL, BAD = "good", "doubtful", "bad"


@dataclass(frozen=True, eq=False)
class Case:
    """`kind` chooses its colour. `sampled` is None for a continuous controller.

    `figures` are those of the continuous loop. They can take seconds, so they are made at once, and
    not while the page waits to be drawn.
    """

    kind: str
    label: str
    design: Design
    sampled: SampledMargins | None
    figures: dict[str, float] = field(init=False, default_factory=dict)

    def __post_init__(self) -> None:
        found, shape = self.design.margins, self.design.step_info
        self.figures.update(
            ms=found.ms,
            gain_margin=found.gain_margin,
            phase_margin=found.phase_margin,
            delay_margin=found.delay_margin,
            overshoot=round(shape.overshoot, 1),
            settling_time=shape.settling_time,
            load_iae=self.design.load_iae,
        )

    @property
    def stable(self) -> bool:
        """Of the loop that really runs."""
        return (self.sampled or self.design.margins).stable


class Verdict(NamedTuple):
    level: str
    headline: str
    explanation: str


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:] + ("" if text.endswith(".") else ".")


def _what_it_takes(case: Case) -> str:
    """No delay margin is known for a sampled loop, and nor is a lower gain margin."""
    found, ways = case.design.margins, []
    if math.isfinite(gain := (case.sampled or found).gain_margin):
        ways.append(f"the plant's gain is {format_number(gain, 3)} times the model's")
    if found.gain_margin_low > 0:
        about = "about " if case.sampled else ""
        ways.append(f"the gain falls to {about}{format_number(found.gain_margin_low, 2)} of it")
    if not case.sampled and 0 < found.delay_margin < math.inf:
        ways.append(f"the delay is longer by {format_number(found.delay_margin, 3)}")
    return f"It goes unstable if {', or '.join(ways)}." if ways else ""


def _against(case: Case) -> Verdict | None:
    found, fit = case.design.margins, basis_of(case.design).fit
    if not found.stable and not case.stable:
        return Verdict(BAD, "Unstable. Do not use these gains.", sentence(found.reason))
    if case.sampled and not case.sampled.stable:
        return Verdict(
            BAD,
            f"Unstable when sampled every {case.sampled.sample_time:.4g}. Do not use these gains.",
            "The continuous loop is stable, so sample faster, or choose a calmer design.",
        )
    if not found.stable:
        why = f"A faster controller would not be: {found.reason}."
        return Verdict(BAD, "Stable only at this sample time. Do not use these gains.", why)
    if objection := fit and evidence_of(fit).objection:
        return Verdict(BAD, "The test supports no gains. Do not use these.", sentence(objection))
    return None


def verdict_on(case: Case, saturates: bool = False) -> Verdict:
    """`saturates` says that a simulated step ended with the output at its limit."""
    if against := _against(case):
        return against
    design, explanation = case.design, _what_it_takes(case)
    ms = max(design.margins.ms, case.sampled.ms if case.sampled else 0.0)
    if basis_of(design).cautioned:
        return Verdict(
            DOUBTFUL, "Stable on the model, but not safe: read the warnings.", explanation
        )
    if ms > FRAGILE_MS:
        return Verdict(DOUBTFUL, f"Stable, but fragile: Ms is {ms:.3g}.", explanation)
    if design.margins.delay_margin == 0:
        return Verdict(DOUBTFUL, "Stable, but any further delay makes it unstable.", explanation)
    if math.isinf(design.load_iae):
        return Verdict(DOUBTFUL, "Stable, but a load leaves a lasting error.", explanation)
    if saturates:
        why = "The margins hold only inside the limits. Widen them, or make the step smaller."
        return Verdict(DOUBTFUL, "Stable, but a step drives the output to a limit for good.", why)
    fit = basis_of(design).fit
    if fit and fit.warnings:
        return Verdict(DOUBTFUL, "Stable and robust on the fit; read its warnings.", explanation)
    return Verdict(GOOD, "Stable and robust.", explanation)
