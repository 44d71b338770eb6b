"""The page's texts: from an answer to the HTML of each element, by the element's id."""

import math
from collections.abc import Sequence
from itertools import pairwise

from ..._support import Refusal, format_number, message_of
from ...analysis import Margins
from ...identification import Fit
from ...logs import Log, column_name, log_rows
from ...plots import margins_text
from .. import _markup
from .._judgement import BAD, Case, Verdict, sentence
from .._markup import Markup, bullets, joined, labelled_rows, tag
from ..work import CHANGED, PADE, Answer, Result, Sweep, in_page_words

RESULT_IDS = (
    *("subject", "verdict", "gains", "table", "warnings", "details", "conditions"),
    *("bode-note", "kick-note", "gain-note", "delay-note", "settings", "script"),
)
_FROM_MODEL = " Margins are measured; steps are the fitted model's."


def of_log(name: str, log: Log | None, fit: Fit | None) -> dict[str, str]:
    names = {role: (log and column_name(log, role)) or role for role in ("input", "output")}
    rows = (log_rows(log) if log else []) + (_markup.fit_rows(fit) if fit else [])
    return {
        "file-name": name,
        "input-name": names["input"],
        "output-name": names["output"],
        "fit": joined([tag("b", fit.kind), f" {fit.plant}"]) if fit else "",
        "fit-warnings": bullets(in_page_words(w, True) for w in fit.warnings) if fit else "",
        "log-details": labelled_rows(rows),
    }


def _as_measured(found: Margins | Refusal) -> str:
    """Return in one sentence how the loop ran when it was swept."""
    if isinstance(found, Refusal):
        return f"no verdict: {in_page_words(message_of(found), True)}."
    if not found.stable:
        return f"NOT STABLE: {in_page_words(found.reason, True)}."
    return f"stable, {margins_text(found, dB=True)}" + "".join(
        f", crossover {omega / math.tau:.4g} Hz" for omega in found.gain_crossovers[-1:]
    )


def of_sweep(name: str, sweep: Sweep, fit: Fit | None) -> dict[str, str]:
    rows = _markup.sweep_rows(sweep.data, in_page_words) + (_markup.fit_rows(fit) if fit else [])
    cautions = [each for each in sweep.data.warnings if each.severity != "note"]
    # A sign that was turned over decides the gains' sign, so it is not left among the details.
    turned = [each for each in sweep.data.warnings if each.code == "inverted"]
    warnings = dict.fromkeys([*turned, *(_markup.fit_warnings(fit) if fit else cautions)])
    loop = sweep.margins
    return {
        "sweep-name": name,
        "as-measured": "" if loop is None else joined([tag("b", "As swept: "), _as_measured(loop)]),
        "sweep-fit": joined([tag("b", fit.kind), f" {fit.plant}"]) if fit else "",
        "sweep-warnings": bullets(in_page_words(each, True) for each in warnings),
        "sweep-details": labelled_rows(rows),
    }


def _other_verdicts(result: Result) -> list[Markup]:
    """Return remarks on the changed plant, on a misleading Padé model, and on saturation."""
    said, cases = [], result.cases
    for before, case in pairwise(cases):
        word = "stable" if case.stable else "UNSTABLE"
        if case.kind == CHANGED:
            said.append(tag("b", f" {case.label}: {word}.", css="" if case.stable else "alarm"))
        elif case.kind == PADE and case.stable != before.stable:
            said.append(tag("b", f" The Padé model wrongly calls it {word.lower()}.", css="alarm"))
    if result.responses[0].saturates:
        text = " One of these steps drives the output to a limit for good, where no margin holds."
        said.append(tag("b", text, css="alarm"))
    return said


def _conditions(result: Result) -> str:
    scenario, step = result.scenario, result.responses[0].step
    if step is None:
        return "The controller is continuous."
    if result.nominal.sample_time is None:
        return f"With no sample time given, the responses are sampled fast, every {step:g}."
    is_real = step == result.nominal.sample_time
    parts = [f"sampled every {step:.4g}" + ("" if is_real else " to save time")]
    parts += ["within the limits"] if scenario.limits else []
    parts += ["with simulated noise"] if scenario.noise else []
    return f"The responses are {', '.join(parts)}."


def _stability_limits(case: Case) -> dict[str, str]:
    """Return where each slider makes the loop unstable. Sampled, only the upper gain is exact."""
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


def of_result(result: Result, u_range: Sequence[float]) -> dict[str, str]:
    main, summary = result.nominal, result.summary
    # The fit's warnings stand beside the fit, and the allowance for the hold among the details.
    fit = result.recipe.source.any_fit
    notes = {"hold", "fitted-responses"}
    elsewhere = {*notes, *(each.code for each in (fit.warnings if fit else ()))}
    details = [*summary.form, *summary.law, *summary.rest]
    details += [("note", in_page_words(w)) for w in main.design.warnings if w.code in notes]
    warnings = [in_page_words(each) for each in main.design.warnings if each.code not in elsewhere]
    gains = tag("span", summary.headline, css="gains")
    rows = *summary.form, *summary.law
    law = "; ".join(f"{name} {text}" if name == "times" else text for name, text in rows)
    explained = joined([result.verdict.explanation, *_other_verdicts(result)])
    u = result.responses[0].r.u
    peaks = [peak for peak in (u.max(), u.min()) if not u_range[0] <= peak <= u_range[1]]
    return {
        "subject": f"for {result.recipe.source.name}.",
        "verdict": _markup.verdict_box(result.verdict._replace(explanation=explained)),
        "gains": joined([gains, " ", tag("span", law, css="note")]),
        "table": _markup.figures_table(result.cases),
        "warnings": bullets(warnings),
        "details": labelled_rows([*details, ("terms", _markup.GLOSSARY)]),
        "conditions": _conditions(result) + _FROM_MODEL * bool(result.recipe.source.sweep),
        "bode-note": _bode_note(main),
        "kick-note": f"(peak {peaks[0]:.3g})" if peaks and main.stable else "",
        **_stability_limits(main),
    }


def of_refusal(answer: Answer) -> dict[str, str]:
    assert answer.source is not None
    return dict.fromkeys(RESULT_IDS, Markup()) | {
        "subject": f"for {answer.source.name}",
        "verdict": _markup.verdict_box(Verdict(BAD, "No design.", sentence(str(answer.problem)))),
    }
