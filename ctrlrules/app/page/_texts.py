"""The page's texts: from an answer to the HTML of each element, by the element's id."""

import math
from collections.abc import Sequence
from itertools import pairwise

from ..._support import format_number
from ...identification import Fit
from ...logs import Log, column_name, log_rows
from .._judgement import BAD, Case, Verdict, sentence
from .._markup import (
    GLOSSARY,
    Markup,
    bullets,
    figures_table,
    fit_rows,
    joined,
    labelled_rows,
    tag,
    verdict_box,
)
from ..work import CHANGED, PADE, Answer, Result, in_page_words

RESULT_IDS = (
    *("subject", "verdict", "gains", "table", "warnings", "details", "conditions"),
    *("bode-note", "kick-note", "gain-note", "delay-note", "settings", "script"),
)


def of_log(name: str, log: Log | None, fit: Fit | None) -> dict[str, str]:
    names = {role: (log and column_name(log, role)) or role for role in ("input", "output")}
    rows = (log_rows(log) if log else []) + (fit_rows(fit) if fit else [])
    return {
        "file-name": name,
        "input-name": names["input"],
        "output-name": names["output"],
        "fit": joined([tag("b", fit.kind), f" {fit.plant}"]) if fit else "",
        "fit-warnings": bullets(in_page_words(w, True) for w in fit.warnings) if fit else "",
        "log-details": labelled_rows(rows),
    }


def _other_verdicts(result: Result) -> list[Markup]:
    """Of the changed plant, a Padé model that contradicts the exact loop, and the steps shown."""
    said, trials = [], result.trials
    for before, trial in pairwise(trials):
        word = "stable" if trial.stable else "UNSTABLE"
        if trial.kind == CHANGED:
            said.append(tag("b", f" {trial.label}: {word}.", css="" if trial.stable else "alarm"))
        elif trial.kind == PADE and trial.stable != before.stable:
            said.append(tag("b", f" The Padé model wrongly calls it {word.lower()}.", css="alarm"))
    if result.responses[0].saturates:
        text = " One of these steps drives the output to a limit for good, where no margin holds."
        said.append(tag("b", text, css="alarm"))
    return said


def _conditions(result: Result) -> str:
    rig, step = result.rig, result.responses[0].step
    if step is None:
        return "The controller is continuous."
    if result.sample_time is None:
        return f"With no sample time given, the responses are sampled fast, every {step:g}."
    parts = [f"sampled every {step:.4g}" + ("" if step == result.sample_time else " to save time")]
    parts += ["within the limits"] if math.isfinite(rig.low) or math.isfinite(rig.high) else []
    parts += ["with simulated noise"] if rig.noise else []
    return f"The responses are {', '.join(parts)}."


def _edges(case: Case) -> dict[str, str]:
    """Where each slider makes the loop unstable. Only the upper gain is exact when sampled."""
    found, gain, delay = case.design.margins, "", ""
    if case.stable and found.stable:
        low, high = found.gain_margin_low, (case.sampled or found).gain_margin
        if low:
            rough = "~" if case.sampled else ""
            gain = f"stable from {rough}{format_number(low, 2)} to {format_number(high, 3)}"
        elif math.isfinite(high):
            gain = f"unstable above × {format_number(high, 3)}"
        if math.isfinite(found.delay_margin):
            which = " if continuous" if case.sampled else ""
            delay = f"unstable at +{format_number(found.delay_margin, 3)}{which}"
    return {"gain-note": gain, "delay-note": delay}


def _bode_note(case: Case) -> str:
    found = case.design.margins
    if not found.stable:
        return "not stable"
    return f"GM {format_number(found.gain_margin, 3)}, PM {format_number(found.phase_margin, 3)}°"


def of_result(result: Result, u_frame: Sequence[float]) -> dict[str, str]:
    main, summary = result.trials[0], result.summary
    # The fit's warnings stand beside the fit, and the allowance for the hold among the details.
    fit = result.recipe.source.fit
    elsewhere = {"hold", *(each.code for each in (fit.warnings if fit else ()))}
    notes = [("note", each) for each in main.design.warnings if each.code == "hold"]
    own = [each for each in main.design.warnings if each.code not in elsewhere]
    warnings = [in_page_words(each) for each in own]
    law = "; ".join(text for _, text in [*summary.form, *summary.law])
    level, headline, explanation = result.verdict
    explained = joined([explanation, *_other_verdicts(result)])
    u = result.responses[0].r.u
    peaks = [peak for peak in (u.max(), u.min()) if not u_frame[0] <= peak <= u_frame[1]]
    return {
        "subject": f"for {result.recipe.source.name}.",
        "verdict": verdict_box(Verdict(level, headline, explained)),
        "gains": joined(
            [tag("span", summary.headline, css="gains"), " ", tag("span", law, css="note")]
        ),
        "table": figures_table(result.trials),
        "warnings": bullets(warnings),
        "details": labelled_rows(
            [*summary.form, *summary.law, *summary.rest, *notes, ("terms", GLOSSARY)]
        ),
        "conditions": _conditions(result),
        "bode-note": _bode_note(main),
        "kick-note": f"(peak {peaks[0]:.3g})" if peaks and main.stable else "",
        **_edges(main),
    }


def of_refusal(answer: Answer) -> dict[str, str]:
    assert answer.source is not None
    return dict.fromkeys(RESULT_IDS, Markup()) | {
        "subject": f"for {answer.source.name}",
        "verdict": verdict_box(Verdict(BAD, "No design.", sentence(str(answer.problem)))),
    }


def of_take_away(answer: Answer) -> dict[str, str]:
    return {"settings": str(answer.export or ""), "script": answer.script}
