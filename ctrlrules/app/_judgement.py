"""A design on one plant with its sampled margins, and the verdict on it in plain words."""

import math
from typing import NamedTuple

from .._support import format_number
from ..export import Export
from ..tuning import Design, basis_of

BAD = "unsafe"
# The headline for a design's worst finding, by its code.
_HEADLINES = {
    "unstable": "Unstable. Do not use these gains.",
    "wrong-action": "It drives y away from the set point. Do not use these gains.",
    "unstable-when-sampled": "Unstable when sampled every {step:.4g}. Do not use these gains.",
    "unstable-on-plausible-model": "Unstable on a plausible model. Do not use these gains.",
    "no-gains": "The test supports no gains. Do not use these.",
    "fragile": "Stable, but fragile: Ms reaches {ms:.3g}.",
    "set-point-offset": "Stable, but a set-point step leaves a lasting error.",
    "load-offset": "Stable, but a load leaves a lasting error.",
}
_OTHERWISE = {
    "good": "Stable and robust.",
    "caution": "Stable on the model, but read the warnings.",
    "unsafe": "Do not use these gains.",
}


class Case:
    """A design on one plant: one row of the table, and one curve in each figure.

    `kind` chooses its colour. `sampled` is None for a continuous controller, and `stable` is about
    the loop that really runs. `figures` are those of the continuous loop. They can take seconds, so
    they are made at once, and not while the page waits to be drawn.
    """

    def __init__(self, kind: str, label: str, design: Design, sample_time: float | None) -> None:
        self.kind, self.label, self.design, self.sample_time = kind, label, design, sample_time
        self.sampled = design.sampled_margins(sample_time) if sample_time else None
        self.stable = (self.sampled or design.margins).stable
        margins = "ms", "gain_margin", "phase_margin", "delay_margin"
        self.figures = {name: getattr(design.margins, name) for name in margins} | {
            "overshoot": round(design.step_info.overshoot, 1),
            "settling_time": design.step_info.settling_time,
            "load_iae": design.load_iae,
        }


class Verdict(NamedTuple):
    """A verdict in words. `level` is the `verdict` of the design, or of its export."""

    level: str
    headline: str
    explanation: str


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:] + ("" if text.endswith(".") else ".")


def _robustness_text(case: Case) -> str:
    """Return in words what change of the plant makes the loop unstable.

    No delay margin is known for a sampled loop, and nor is a lower gain margin.
    """
    fit, worst = basis_of(case.design).fit, case.design.worst_ms
    if fit and worst:  # the margins of the one fitted model can be far better than that
        return f"Ms is at most {worst:.3g} on the models that the test cannot rule out."
    found, ways = case.design.margins, []
    if math.isfinite(gain := (case.sampled or found).gain_margin):
        ways.append(f"the plant's gain is {format_number(gain, 3)} times the model's")
    if found.gain_margin_low > 0:
        about = "about " if case.sampled else ""
        ways.append(f"the gain falls to {about}{format_number(found.gain_margin_low, 2)} of it")
    if not case.sampled and 0 < found.delay_margin < math.inf:
        ways.append(f"the delay is longer by {format_number(found.delay_margin, 3)}")
    where = "On the fitted model, it" if fit else "It"
    if basis_of(case.design).sweep:
        where, ways = "By the sweep, it", [way.replace("the model's", "as large") for way in ways]
    return f"{where} goes unstable if {', or '.join(ways)}." if ways else ""


def verdict_on(case: Case, out: Export | None = None) -> Verdict:
    """Put the design's verdict in words, or that of its export if the target makes it worse."""
    design = case.design
    if out and design.verdict not in (out.verdict, BAD) and out.verdict != "good":
        worst = next(each for each in out.warnings if each.severity == out.verdict)
        if out.verdict == BAD:
            word = "Unsafe" if out.margins and out.margins.stable else "Unstable"
            headline = f"{word} as {out.target} would run it. Do not use those settings."
        else:
            headline = f"{_OTHERWISE['good']} But the settings for {out.target} have a warning."
        return Verdict(out.verdict, headline, sentence(worst))
    headline, explanation = _OTHERWISE[design.verdict], _robustness_text(case)
    if design.verdict != "good":
        worst = next(each for each in design.warnings if each.severity == design.verdict)
        code = worst.code if design.margins.stable else "unstable"
        ms = max(design.margins.ms, design.worst_ms or 0.0)
        headline = _HEADLINES.get(code, headline).format(step=design.sample_time, ms=ms)
        explanation = sentence(worst) if design.verdict == BAD else explanation
    return Verdict(design.verdict, headline, explanation)
