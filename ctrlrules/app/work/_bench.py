"""`Workbench`: from a `Form` to all that the page shows, step by step."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from ..._support import silenced
from ...export import Export
from ...identification import evidence_of
from ...logs import Choices, Log
from ...plots import FrequencyFigures, frequency_figures
from ...tuning import USUAL_MS, Process, Summary, compare, process_of, summary_rows
from .._judgement import BAD, Case, Verdict, verdict_on
from .._report import Report
from . import _cases, _source, _sweep
from ._choice import TYPED, choice_of, design_of
from ._form import FieldError, Form, LogFile, about, in_page_words
from ._memo import Memo
from ._outputs import (
    Recipe,
    controller_delay_of,
    destination_of,
    exported,
    holds_only_a_pid,
    python_lines,
)
from ._responses import Responses, plot_durations, responses_of, transient_times
from ._source import Arguments, Scenario, Source, Traces
from ._sweep import Sweep

_DRAWING = "Drawing the responses"


@dataclass(frozen=True, eq=False)
class Result:
    """A design with all that the page draws of it.

    `cases` begin with the design on its own plant. `responses` has one for each.
    """

    recipe: Recipe
    scenario: Scenario
    cases: list[Case]
    responses: list[Responses]
    ends: tuple[float, ...]
    frequency: FrequencyFigures
    verdict: Verdict
    summary: Summary

    @property
    def nominal(self) -> Case:
        return self.cases[0]


@dataclass(frozen=True)
class Answer:
    """The results for one form, as far as the work has come.

    It has stopped if there is a `problem`, or nothing is `doing`.

    With a `refusal` the input was good, but the method has no design for it.
    """

    form: Form
    doing: str = ""
    choices: Choices | None = None
    log: Log | None = None
    source: Source | None = None
    result: Result | None = None
    export: Export | None = None
    script: str = ""
    problem: FieldError | None = None
    refusal: bool = False
    recipe: Recipe | None = None
    traces: Traces | None = None  # in place of `choices`, if the file is a sweep
    sweep: Sweep | None = None


def _process(source: Source, real_loop: Arguments) -> Process:
    return process_of(source.subject, dict(real_loop))


class Workbench:
    """The steps of one tab, each with a cache of its last results; of a large log, only one."""

    def __init__(self) -> None:
        self.choices = Memo(_source.choices_in, "Reading the log", 2)
        self.logs = Memo(_source.log_in, "Reading the log", 1)
        self.fits = Memo(_source.fitted_source, "Fitting the model", 4)
        self.sweeps = Memo(_sweep.sweep_in, "Reading the sweep", 2)
        self.swept = Memo(_sweep.swept_source, "Fitting the model", 4)
        self.plants = Memo(_source.typed_source, "Reading the plant", 4)
        self.processes = Memo(_process, "Designing", 4)
        self.designs = Memo(design_of, "Designing", 64)
        self.nominal = Memo(_cases.nominal, _DRAWING, 8)
        self.changed = Memo(_cases.with_mismatch, _DRAWING, 2)
        self.approximated = Memo(_cases.with_pade, _DRAWING, 2)
        self.references = Memo(_cases.as_reference, _DRAWING, 2)
        self.times = Memo(transient_times, _DRAWING, 8)
        self.responses = Memo(responses_of, _DRAWING, 8)
        self.exports = Memo(exported, "Converting the settings", 2)

    def answer(self, form: Form, publish: Callable[[Answer], None] = lambda _: None) -> Answer:
        """Return the answer to a form. `publish` gets the part so far, before each slow step."""
        # The page shows a Padé model only where it is asked for.
        with silenced("Padé"):
            return _Pass(self, form, publish).run()


class _Pass:
    """One run through the steps, which builds up an `Answer`."""

    def __init__(self, bench: Workbench, form: Form, publish: Callable[[Answer], None]) -> None:
        self._bench, self._form, self._publish = bench, form, publish
        self._answer = Answer(form)

    def _say(self, doing: str) -> None:
        if doing != self._answer.doing:
            self._answer = replace(self._answer, doing=doing)
            self._publish(self._answer)

    def _note(self, **known: Any) -> None:
        self._answer = replace(self._answer, **known)

    def run(self) -> Answer:
        try:
            source, reading, fitting = self._source()
            self._note(source=source)
            form = self._form
            real_loop = _source.real_loop_of(form) + controller_delay_of(form, source)
            recipe = Recipe(source, reading, fitting, real_loop, choice_of(form))
            scenario = _source.scenario_of(form, source)
            result = self._result(recipe, scenario)
            if "notch_frequency" in result.nominal.design.parameters and holds_only_a_pid(form):
                recipe = recipe._replace(choice=recipe.choice._replace(structure="pid"))
                result = self._result(recipe, scenario)
            self._note(result=result, script=python_lines(recipe))
            self._export(result)
        except FieldError as error:
            self._note(problem=error)
        return replace(self._answer, doing="")

    def _source(self) -> tuple[Source, Arguments, Arguments]:
        bench, form, file = self._bench, self._form, self._form.log
        if file is None:
            return bench.plants.get(self._say, form.text("plant")), (), ()
        choices = bench.choices.get(self._say, file, form.text("sheet"), form.text("decimal"))
        if isinstance(choices, Traces):
            return self._swept_source(file, choices)
        self._note(choices=choices)
        reading = _source.reading_of(form)
        self._note(log=(log := bench.logs.get(self._say, file, reading)))
        fitting = _source.fitting_of(form)
        return bench.fits.get(self._say, file.name, log, fitting), reading, fitting

    def _swept_source(self, file: LogFile, traces: Traces) -> tuple[Source, Arguments, Arguments]:
        bench, form = self._bench, self._form
        self._note(traces=traces)
        reading, is_loop = _sweep.reading_of(form, traces), bool(form.text("present_controller"))
        self._note(sweep=(sweep := bench.sweeps.get(self._say, file, traces, reading, is_loop)))
        if form.text("time_unit") not in ("", "s"):
            raise FieldError("time_unit", "the time of a sweep is in seconds")
        self._form = replace(form, texts={**form.texts, "time_unit": "s"})
        self._note(form=self._form)
        fitting = _sweep.fitting_of(form)
        return bench.swept.get(self._say, file.name, sweep, fitting), sweep.reading, fitting

    def _cases(self, recipe: Recipe) -> list[Case]:
        bench, form, source = self._bench, self._form, recipe.source
        mismatch, order = _cases.mismatch_of(form, source.model), _cases.pade_order_of(form)
        self._note(recipe=recipe, refusal=recipe.choice.method != TYPED)
        with about("method"):
            process = bench.processes.get(self._say, source, recipe.real_loop)
        design = bench.designs.get(self._say, source, process, recipe.real_loop, recipe.choice)
        self._note(refusal=False)
        with about("sample_time"):  # for the sampled margins of each case
            cases = [bench.nominal.get(self._say, design)]
            if mismatch != (1, 0):
                cases.append(bench.changed.get(self._say, cases[0], *mismatch, recipe.real_loop))
            if order is not None:
                cases.append(bench.approximated.get(self._say, cases[-1], order))
            if kept := form.reference:
                cases.append(bench.references.get(self._say, kept, process, design.sample_time))
        return cases

    def _result(self, recipe: Recipe, scenario: Scenario) -> Result:
        bench, cases = self._bench, self._cases(recipe)
        with about("method"):
            stable = [case for case in cases if case.stable] or cases[:1]
            first, *others = (bench.times.get(self._say, case) for case in stable)
            ends = plot_durations(first, others)
            responses = [bench.responses.get(self._say, case, scenario, ends) for case in cases]
            frequency = frequency_figures([case.design for case in cases])
            summary = summary_rows(cases[0].design, self._form.text("form") or "ideal", None)
        verdict = verdict_on(cases[0])
        return Result(recipe, scenario, cases, responses, ends, frequency, verdict, summary)

    def _export(self, result: Result) -> None:
        destination = destination_of(self._form, result.nominal.sample_time)
        if not destination:
            return
        if result.verdict.level == BAD:
            message = f"Nothing is exported. {result.verdict.headline}"
            raise FieldError("target", message, is_whole=True)
        design, is_typed = result.nominal.design, bool(self._form.text("sample_time"))
        export = self._bench.exports.get(self._say, design, destination, is_typed)
        verdict, summary = verdict_on(result.nominal, export), result.summary
        if export.action and verdict.level != BAD:
            summary = summary.without_action()
        self._note(result=replace(result, verdict=verdict, summary=summary))
        if verdict.level == BAD:
            raise FieldError("target", f"Nothing is exported. {verdict.explanation}", is_whole=True)
        self._note(export=export, script=python_lines(result.recipe, destination))


def report_of(answer: Answer) -> Report:
    """Return the report on a result or a refusal. It takes seconds, to compare the rules."""
    recipe, result = answer.recipe, answer.result
    assert recipe is not None
    source, comparison = recipe.source, None
    if not (source.fit and evidence_of(source.fit).objection):
        ms = recipe.choice.ms or USUAL_MS
        comparison = compare(source.subject, ms=ms, **dict(recipe.real_loop))
    return Report(
        source.name,
        source.any_fit,
        result.cases if result else (),
        str(answer.problem),
        comparison,
        answer.script or python_lines(recipe),
        in_page_words,
        answer.form.text("form") or "ideal",
        answer.form.text("time_unit") or None,
        answer.export,
        result.verdict if result else None,
    )
