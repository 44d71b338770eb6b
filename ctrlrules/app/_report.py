"""The report: one HTML file with no script and no link, which opens offline and prints well."""

import base64
import datetime
import io
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure

from .. import __version__
from ..export import Export
from ..identification import Fit, FrequencyFit
from ..logs import log_rows
from ..plots import bode_plot, legend_below, nyquist_plot, response_plot
from ..tuning import Comparison, Design, DesignTable, basis_of, comparison_table, summary_rows
from . import _markup
from ._judgement import BAD, Case, Verdict, verdict_on
from ._markup import Markup, asset, bullets, joined, labelled_rows, tag

_START = '<!DOCTYPE html>\n<html lang="en"><head><meta name="generator" content="ctrlrules">\n'
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
# In inches: about the width of a printed page, so that the lettering keeps its size.
_WIDTH, _DOTS_PER_INCH = 8.5, 150
_MOST_DRAWN = 3
_FIGURES_NOTE = (
    "These are of the continuous loop with the exact delay, for unit steps, with no limits and no "
    "noise. The load acts at the plant's input."
)
_SWEEP_NOTE = (
    " The responses in time are the fitted model's, and the curves below them are measured."
)
_DRAWING = threading.Lock()  # matplotlib's fonts serve one thread at a time


def is_report(path: Path) -> bool:
    """Whether the file is one that `Report` wrote."""
    with path.open("rb") as file:
        return file.read(len(_START)) == _START.encode()


def _image(draw: Callable[[Figure], object], height: float, description: str) -> Markup:
    data = io.BytesIO()
    with _DRAWING:
        figure = Figure((_WIDTH, height), layout="constrained")
        draw(figure)
        figure.savefig(data, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    source = "data:image/png;base64," + base64.b64encode(data.getvalue()).decode()
    return tag("img", src=source, alt=description)


def _section(heading: str, *content: str) -> Markup:
    return tag("section", tag("h2", heading), *content) if any(content) else Markup()


def _fit_figure(fit: Fit) -> Markup:
    if isinstance(fit, FrequencyFit):
        description = "The measured gain and phase with the model's, and the residual"
        return _image(lambda x: fit.plot(x.subplots(3, sharex=True), hz=True), 5.6, description)

    def draw(figure: Figure) -> None:
        fit.plot(figure.subplots(3, 1, sharex=True, height_ratios=[2.2, 1.2, 1]))

    return _image(draw, 4.8, "The logged output with the model's, the input, and the residual")


def _design_figures(drawn: dict[str, Design]) -> list[Markup]:
    first = next(iter(drawn.values()))

    def in_time(figure: Figure) -> None:
        response_plot(drawn, ax=figure.subplots(2, 2, sharex="col"))

    def in_frequency(figure: Figure) -> None:
        axes = figure.subplot_mosaic("nm;np")
        ms = first.margins.ms
        nyquist_plot(drawn, ms if math.isfinite(ms) else None, axes["n"], title="Nyquist curve")
        bode_plot(drawn, ax=[axes["m"], axes["p"]], title="Bode plot")
        handles, labels = axes["n"].get_legend_handles_labels()
        for key in "nm":
            axes[key].legend().remove()
        legend_below(figure, handles, labels, ncols=2, fontsize="small")

    return [
        _image(in_time, 4.4, "The output and the control signal after a set-point and a load step"),
        _image(in_frequency, 4.4, "The Nyquist curve and the Bode plot, with the margins"),
        tag("p", _FIGURES_NOTE, _SWEEP_NOTE * bool(basis_of(first).sweep), css="note"),
    ]


def _rules(table: DesignTable) -> list[Markup]:
    top, names, *designs = table.cells
    headings = [
        tag("th", "".join(pair) if pair[0] == "over" else " ".join(pair).strip())
        for pair in zip(top, names, strict=True)
    ]
    rows = [tag("tr", *(tag("td", cell) for cell in row)) for row in designs]
    if table.unsafe_from is not None:
        divider = tag("tr", tag("td", table.UNSAFE, colspan=len(names)), css="divider")
        rows.insert(table.unsafe_from - 2, divider)
    parts = [
        tag("table", tag("thead", tag("tr", *headings)), tag("tbody", *rows), css="rules"),
        tag("p", table.caption, css="note"),
    ]
    parts = parts if designs else []
    for heading, remarks in table.remarks.items():
        parts += [tag("h3", heading), bullets(remarks, "note")]
    return parts


@dataclass(frozen=True)
class Report:
    """The contents of a report, which `html` writes as one page.

    `cases` begin with the design that the report is about. If there are none, `refusal` says why.
    `spell` rewrites the names of arguments in a warning, and `made_by` is a command or a script.
    """

    subject: str
    fit: Fit | None
    cases: Sequence[Case]
    refusal: str
    comparison: Comparison | None
    made_by: str
    spell: Callable[[str], str]
    form: str = "ideal"
    time_unit: str | None = None
    export: Export | None = None
    verdict: Verdict | None = None  # in place of that on the first case and the export

    def _answer(self) -> list[Markup]:
        if not self.cases:
            return [_markup.verdict_box(Verdict(BAD, "No gains.", self.spell(self.refusal)))]
        design = self.cases[0].design
        summary = summary_rows(design, self.form, self.time_unit)
        if self.export and self.export.action:
            summary = summary.without_action()
        rows = labelled_rows([("method", design.rule), *summary.form, *summary.law, *summary.rest])
        return [
            _markup.verdict_box(self.verdict or verdict_on(self.cases[0], self.export)),
            _section("The gains", tag("p", summary.headline, css="gains"), rows),
            _section("Before you use them", bullets(map(self.spell, design.warnings), "warnings")),
            _section(
                "What they achieve",
                _markup.figures_table(self.cases),
                tag("p", _markup.GLOSSARY, css="note"),
                *_design_figures(self._drawn()),
            ),
        ]

    def _drawn(self) -> dict[str, Design]:
        """Return the designs to draw: the cases, and beside a lone one the best safe rules."""
        drawn = {case.label.partition(":")[0]: case.design for case in self.cases}
        if len(drawn) == 1 and self.comparison:
            others = [
                design
                for design in self.comparison
                if design.margins.stable and not basis_of(design).cautioned
                if design.margins.ms <= (self.comparison.ms or design.margins.ms)
                if design.rule != self.cases[0].design.rule
            ]
            others.sort(key=lambda design: design.load_iae)
            drawn |= {design.rule: design for design in others[: _MOST_DRAWN - 1]}
        return drawn

    def _details(self) -> Iterator[Markup]:
        """Yield the sections on the export, the fit and the rules, as far as there are any."""
        if out := self.export:
            yield _section(f"For the controller: {out.target}", tag("pre", str(out)))
        if fit := self.fit:
            read = (
                _markup.sweep_rows(fit.data, self.spell)
                if isinstance(fit, FrequencyFit)
                else log_rows(fit.log)
            )
            rows = labelled_rows(read), labelled_rows(_markup.fit_rows(fit))
            tables = tag("div", *rows, css="beside")
            warnings = bullets(map(self.spell, _markup.fit_warnings(fit)), "warnings")
            yield _section("The test and its fit", _fit_figure(fit), tables, warnings)
        if self.comparison is not None:
            said = self.cases[0].design.warnings if self.cases else ()
            table = comparison_table(self.comparison, self.form, self.time_unit, said)
            yield _section("The rules compared", *_rules(table))

    def html(self) -> bytes:
        title = f"Tuning report: {self.subject}"
        style = asset("shared.css") + asset("report.css")
        today = datetime.date.today().isoformat()
        body = [
            tag("h1", title),
            tag("p", f"Made on {today} by ctrlrules {__version__}.", css="note"),
            *self._answer(),
            *self._details(),
            _section("How it was made", tag("pre", self.made_by)),
        ]
        page = (
            f'{_START}<meta charset="utf-8">\n'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f"{tag('title', title)}\n<style>\n{style}</style></head>\n"
            f"<body>{joined(body)}</body></html>\n"
        )
        return page.encode("utf-8", "backslashreplace")
