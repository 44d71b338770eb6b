"""A design on one plant with its sampled margins, and the verdict on it in plain words."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from .._support import format_number
from ..export import Export, own_warnings, wrong_action
from ..identification import evidence_of
from ..sampled import SampledMargins, law_in
from ..tuning import FRAGILE_MS, Design, basis_of

GOOD, DOUBTFUL, BAD = "good", "doubtful", "bad"


@dataclass(frozen=True, eq=False)
class Case:
    """`kind` chooses its colour. `sampled` is None for a continuous controller. `worst_ms` is
    over the models that a test cannot rule out, where that is known.

    `figures` are those of the continuous loop. They can take seconds, so they are made at once, and
    not while the page waits to be drawn.
    """

    kind: str
    label: str
    design: Design
    sampled: SampledMargins | None
    worst_ms: float | None = field(default=None, kw_only=True)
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
    def sample_time(self) -> float | None:
        return self.sampled.sample_time if self.sampled else None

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
    if case.worst_ms == math.inf:
        return "It is unstable on a model that the test cannot rule out."
    if case.worst_ms:  # the margins of the one fitted model can be far better than that
        return f"Ms is at most {case.worst_ms:.3g} on the models that the test cannot rule out."
    found, ways = case.design.margins, []
    if math.isfinite(gain := (case.sampled or found).gain_margin):
        ways.append(f"the plant's gain is {format_number(gain, 3)} times the model's")
    if found.gain_margin_low > 0:
        about = "about " if case.sampled else ""
        ways.append(f"the gain falls to {about}{format_number(found.gain_margin_low, 2)} of it")
    if not case.sampled and 0 < found.delay_margin < math.inf:
        ways.append(f"the delay is longer by {format_number(found.delay_margin, 3)}")
    where = "On the fitted model, it" if basis_of(case.design).fit else "It"
    return f"{where} goes unstable if {', or '.join(ways)}." if ways else ""


def _against(case: Case) -> Verdict | None:
    found, fit = case.design.margins, basis_of(case.design).fit
    if not found.stable and not case.stable:
        why = wrong_action(case.design.plant, law_in(case.design)) or found.reason
        return Verdict(BAD, "Unstable. Do not use these gains.", sentence(why))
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
    if case.design.step_info.final < 0:
        why = "Reverse the sign of the gains, or check that of the model."
        return Verdict(BAD, "It drives y away from the set point. Do not use these gains.", why)
    return None


def verdict_on(case: Case, saturates: bool = False) -> Verdict:
    """`saturates` says that a simulated step ended with the output at its limit."""
    if against := _against(case):
        return against
    design, explanation = case.design, _what_it_takes(case)
    ms = max(design.margins.ms, case.sampled.ms if case.sampled else 0.0, case.worst_ms or 0.0)
    if basis_of(design).cautioned:
        return Verdict(
            DOUBTFUL, "Stable on the model, but not safe: read the warnings.", explanation
        )
    if ms > FRAGILE_MS:
        return Verdict(DOUBTFUL, f"Stable, but fragile: Ms reaches {ms:.3g}.", explanation)
    if design.margins.delay_margin == 0:
        return Verdict(DOUBTFUL, "Stable, but any further delay makes it unstable.", explanation)
    if math.isinf(design.load_iae):
        return Verdict(DOUBTFUL, "Stable, but a load leaves a lasting error.", explanation)
    if saturates:
        why = "The margins hold only inside the limits. Widen them, or make the step smaller."
        return Verdict(DOUBTFUL, "Stable, but a step drives the output to a limit for good.", why)
    fit = basis_of(design).fit
    if fit and fit.warnings:
        return Verdict(DOUBTFUL, "Stable on the model, but read the fit's warnings.", explanation)
    return Verdict(GOOD, "Stable and robust.", explanation)


def with_export(verdict: Verdict, out: Export | None) -> Verdict:
    """What a real controller makes of a design can be worse than the design."""
    if out is None or verdict.level == BAD or not (warnings := own_warnings(out)):
        return verdict
    if out.margins and not out.margins.stable:
        headline = f"Unstable as {out.target} would run it. Do not use those settings."
        return Verdict(BAD, headline, sentence(warnings[0]))
    headline = f"{verdict.headline} But the settings for {out.target} have a warning."
    return Verdict(DOUBTFUL, headline, sentence(warnings[0]))
