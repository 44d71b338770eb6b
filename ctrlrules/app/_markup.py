"""The pieces of HTML that the page and the report share.

A plain string is always text. Only `tag` makes markup, so no name from a file can become any.
"""

import html
import math
from collections.abc import Callable, Iterable, Sequence
from importlib.resources import files

from .._support import Finding, format_number
from ..identification import Fit, FrequencyFit
from ..systems import MeasuredResponse
from ._judgement import Case, Verdict


class Markup(str):
    """Text that is safe to put in a page as it is."""


def asset(name: str) -> str:
    """Return the text of a style sheet, a script or a template of this package."""
    return files(__package__).joinpath(name).read_text("utf-8")


def joined(parts: Iterable[str]) -> Markup:
    return Markup("".join(p if isinstance(p, Markup) else html.escape(p) for p in parts))


def tag(name: str, /, *content: str, css: str = "", **attributes: object) -> Markup:
    named = {"class": css, **attributes} if css else attributes
    written = "".join(f' {key}="{html.escape(str(value))}"' for key, value in named.items())
    closing = "" if name == "img" else f"</{name}>"
    return Markup(f"<{name}{written}>{joined(content)}{closing}")


def bullets(items: Iterable[str], css: str = "") -> Markup:
    """Return a list, in which a finding's class holds its code."""
    entries = [
        tag("li", item, css=f"finding-{item.code}" if isinstance(item, Finding) else "")
        for item in items
    ]
    return tag("ul", *entries, css=css) if entries else Markup()


def labelled_rows(rows: Iterable[tuple[str, str]]) -> Markup:
    return tag("dl", *(joined([tag("dt", label), tag("dd", text)]) for label, text in rows))


def verdict_box(verdict: Verdict) -> Markup:
    parts = tag("strong", verdict.headline), " ", verdict.explanation
    return tag("p", *parts, css=f"verdict {verdict.level}")


def sweep_rows(data: MeasuredResponse, spell: Callable[[str], str]) -> list[tuple[str, str]]:
    """Return the span of a sweep, and what was taken in reading it."""
    low, high = data.omega.min(), data.omega.max()
    span = f"{low / math.tau:.4g} to {high / math.tau:.4g} Hz ({low:.4g} to {high:.4g} rad/s)"
    notes = [("note", spell(each)) for each in data.warnings if each.severity == "note"]
    return [("points", f"{data.omega.size}, from {span}"), *notes]


def fit_warnings(fit: Fit) -> list[Finding]:
    """Return a fit's warnings, but for the notes that `sweep_rows` shows."""
    read = fit.data.warnings if isinstance(fit, FrequencyFit) else ()
    return [each for each in fit.warnings if each.severity != "note" or each not in read]


def fit_rows(fit: Fit) -> list[tuple[str, str]]:
    rows = [("model", f"{fit.kind}: {fit.plant}")]
    for name, value in fit.parameters.items():
        low, high = fit.intervals[name]
        rows.append((name, f"{value:.5g} (95 %: {low:.4g} to {high:.4g})"))
    rows += [] if fit.balance is None else [("balance", f"{fit.balance:.5g}")]
    return [*rows, ("rms", f"{fit.rms:.4g}"), ("noise", f"{fit.noise:.3g}")]


# Each column's key, its heading, and what it means.
_MS = "ms", "Ms", "the most by which the loop amplifies a disturbance; 1.4 is calm, 2 aggressive"
_GAIN = "gain_margin", "GM", "the gain margin, the factor on the gain that makes the loop unstable"
_PHASE = "phase_margin", "PM°", "the phase margin, in degrees"
_DELAY = "delay_margin", "delay margin", "the added delay that makes the loop unstable"
_SHAPE = (
    ("overshoot", "overshoot %", "after a set-point step"),
    ("settling_time", "settling", "the time until y stays within 2 % of that step"),
    ("load_iae", "load IAE", "the integral of the absolute error after a unit load step"),
)
_SAMPLED, _CONTINUOUS = (_MS, _GAIN, _PHASE), (_MS, _GAIN, _PHASE, _DELAY, *_SHAPE)
GLOSSARY = " ".join(f"{heading}: {meaning}." for _, heading, meaning in _CONTINUOUS)


def _cells(values: dict[str, float], stable: bool, prefix: str = "") -> list[Markup]:
    if not stable:
        return [tag("td", "UNSTABLE", css="first unstable", colspan=len(values))]
    return [
        tag("td", format_number(value, 3), css=prefix + key + ("" if place else " first"))
        for place, (key, value) in enumerate(values.items())
    ]


def _row(case: Case) -> Markup:
    design, sampled = case.design, case.sampled
    cells = [tag("th", tag("span", css="swatch"), case.label, scope="row", title=case.label)]
    if sampled:
        values = {key: getattr(sampled, key) for key, *_ in _SAMPLED}
        cells += _cells(values, sampled.stable, "sampled_")
    values = {key: case.figures[key] for key, *_ in _CONTINUOUS}
    return tag("tr", *cells, *_cells(values, design.margins.stable), css=case.kind)


def figures_table(cases: Sequence[Case]) -> Markup:
    """Return the margins and the responses of each case. All have the same sample time, or none."""
    sampled = cases[0].sampled
    groups: dict[str, Sequence[tuple[str, str, str]]] = {}
    if sampled:
        groups[f"sampled every {sampled.sample_time:.4g}"] = _SAMPLED
    groups["continuous, with no limits or noise"] = _CONTINUOUS
    above = [tag("th", name, css="first", colspan=len(keys)) for name, keys in groups.items()]
    below = [
        tag("th", heading, css="" if place else "first", title=meaning)
        for keys in groups.values()
        for place, (_, heading, meaning) in enumerate(keys)
    ]
    head = tag("thead", tag("tr", tag("td", rowspan=2), *above), tag("tr", *below))
    body = tag("tbody", *(_row(case) for case in cases))
    return tag("table", head, body, css="figures")
