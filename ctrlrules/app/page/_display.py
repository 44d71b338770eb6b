"""`Display`: put an answer on the page. After bad input, the last good result stays."""

import math

from ..._support import shortened
from ...logs import column_name
from ...tuning import RECOMMENDED, Design
from .. import work
from ..work import COLUMN_FIELDS, GAIN_FIELDS, TYPED, Answer, FieldError, LogFile, Result, Source
from . import _texts
from ._board import Board
from ._curves import NOTHING, tables_of
from ._trend import SweepFigure, Trend
from ._widgets import HIGHEST_MS, Fields

_GAIN_TITLES = {"ideal": ("kc", "ti", "td"), "parallel": ("kp", "ki", "kd")}
_METHODS = {RECOMMENDED: "recommended", TYPED: "typed gains"}
_CODE_FILES = {"c": "controller.c", "python": "controller.py"}
_LONGEST_GUESS = 40  # characters on its button
# The sliders of the errors reach this far past the stability limit, within these gains.
_PAST_THE_LIMIT, _GAIN_ENDS = 1.3, (2, 20)


class Display:
    def __init__(self, fields: Fields, trend: Trend, sweep: SweepFigure) -> None:
        self._fields, self._trend, self._sweep = fields, trend, sweep
        self.board = Board()
        self.shown: Answer | None = None  # the one whose result, or refusal, is on the page
        self.guess: dict[str, str] = {}  # at the fields that would mend the last problem
        self._source: Source | None = None
        self._file: LogFile | None = None
        self.show_choices()

    @property
    def design(self) -> Design | None:
        """The design on the page."""
        return self.shown.result.nominal.design if self.shown and self.shown.result else None

    def show(self, answer: Answer, is_latest: bool) -> None:
        """Show an answer; only its result if it is not the latest, as while a slider moves."""
        is_refusal = bool(answer.refusal and answer.problem and not self._has_result_for(answer))
        if answer.result:
            self._show_result(answer, answer.result, is_latest)
        elif is_refusal and is_latest:
            self._show_refusal(answer)
        if not is_latest:
            return
        self._show_source(answer)
        self._offer_guess(answer.problem.guess if answer.problem else {})
        if not answer.doing:
            self.board.problems = [answer.problem] if answer.problem and not is_refusal else []
            self.board.flags["stale"] = bool(self.shown and self.shown is not answer)
        self.board.flags["doing"] = answer.doing

    def _offer_guess(self, guess: dict[str, str]) -> None:
        """Offer a guess on the button beside the slider, or on that beside the log."""
        self.guess, slider = guess, self._fields["ms"]
        self.board.flags["guess"] = "ms" if "ms" in guess else "log" if guess else ""
        if "ms" in guess:
            slider.end = max(slider.end, math.ceil(_PAST_THE_LIMIT * float(guess["ms"])))
            self._fields["raise_ms"].label = f"Raise the limit on Ms to {guess['ms']}"
        elif guess:
            values = shortened(", ".join(guess.values()), _LONGEST_GUESS)
            self._fields["guess"].label = f"Try {values}"

    def _has_result_for(self, answer: Answer) -> bool:
        return bool(self.shown and self.shown.result and self.shown.source is answer.source)

    def show_choices(self) -> None:
        """Update the choices and titles that depend on the fields alone."""
        fields, source = self._fields, self._source
        method = fields.text("method") or RECOMMENDED
        structures = work.structures_for(method)
        structure = fields.text("structure")
        structure = structure if structure in structures else next(iter(structures))
        fields.write({"method": method, "structure": structure})
        fields.offer("method", _METHODS | {name: name for name in (source.rules if source else ())})
        fields.offer("structure", structures)
        fields["ms"].disabled = method != TYPED and not work.has_speed(method)
        for name, title in zip(GAIN_FIELDS, _GAIN_TITLES[fields.text("form")], strict=False):
            fields[name].title = title
        self.board.flags |= {"target": fields.text("target"), "speed": work.has_speed(method)}

    def _show_source(self, answer: Answer) -> None:
        fields, file, source = self._fields, answer.form.log, answer.source
        if answer.doing and not (answer.log or answer.sweep) and file is self._file:
            return  # the trend stays until the log has been read again
        self._file, fit = file, source.fit if source else None
        self.board.flags |= {"log": file is not None, "table": answer.choices is not None}
        self.board.flags["trend"] = answer.log is not None
        self.board.write(_texts.of_log(file.name if file else "", answer.log, fit))
        self._trend.show(answer.log, fit)
        self._show_sweep(answer)
        try:
            self._trend.shade_outside(*answer.form.ends("window") or (None, None))
        except FieldError:
            self._trend.shade_outside(None, None)
        for role in COLUMN_FIELDS:
            choices = answer.choices
            found = (choices.times if role == "time" else choices.signals) if choices else {}
            taken = ""
            if answer.log and not fields.text(role):
                taken = column_name(answer.log, role) or answer.log.columns.get(role, "")
            named = {str(key): name for key, name in found.items()}
            fields.offer(role, {"": f"auto: {taken}" if taken else "auto", **named})
        if source and source is not self._source:
            self._source = source
            fields["ms"].end = max(HIGHEST_MS, math.ceil(fields["ms"].value * 2) / 2)
            self.show_choices()

    def _show_sweep(self, answer: Answer) -> None:
        sweep, plant = answer.sweep, answer.source.sweep if answer.source else None
        self.board.flags |= {"sweep": answer.traces is not None, "swept": sweep is not None}
        keys = answer.traces.keys if answer.traces else ()
        self._fields.offer("trace", {"": "auto", **{str(key): str(key) for key in keys}})
        if plant:
            self._sweep.show(plant.data, plant.fit)
        else:
            self._sweep.show(sweep.data if sweep else None, None)
        if sweep and answer.form.log:
            self.board.write(
                _texts.of_sweep(answer.form.log.name, sweep, plant.fit if plant else None)
            )

    def _show_result(self, answer: Answer, result: Result, is_latest: bool) -> None:
        before, self.shown = self.shown, answer
        if is_latest and self._fields.text("method") != TYPED:
            self.show_gains()
        if not before or before.result is not result:
            self.board.tables = tables = tables_of(result)
            self.board.write(_texts.of_result(result, tables["guides"]["u_r_y"]))
            self._fit_sliders(result)
            self._show_defaults(answer, result)
        self.board.write({"settings": str(answer.export or ""), "script": answer.script})
        target = answer.export.target if answer.export else ""
        file = target and _CODE_FILES.get(target, f"{target}.txt")
        self.board.flags |= {"result": True, "subject": result.recipe.source.name, "file": file}

    def _show_refusal(self, answer: Answer) -> None:
        self.shown = answer
        self.board.tables = NOTHING
        self.board.write(_texts.of_refusal(answer))
        self.board.flags |= {"result": False, "file": ""}
        self._fields.write(dict.fromkeys(GAIN_FIELDS, ""))

    def show_gains(self) -> None:
        """Put the gains of the design on the page in their fields, in the chosen form."""
        if self.design:
            self._fields.write(work.gain_texts(self.design.controller, self._fields.text("form")))
            self.show_choices()

    def _show_defaults(self, answer: Answer, result: Result) -> None:
        """Show in each empty field the value that stands in for it."""
        usual = result.scenario._replace(sample_time=result.nominal.sample_time)
        for name in ("sample_time", "rest", "noise", "set_point_step", "load_step"):
            if not answer.form.text(name):
                value = getattr(usual, name)
                self._fields[name].placeholder = "none" if value is None else f"{value:.3g}"

    def _fit_sliders(self, result: Result) -> None:
        """Let the sliders of the mismatch reach past the stability limit, and keep their values."""
        main = result.nominal
        found = main.design.margins
        gain, delay = self._fields["gain_error"], self._fields["delay_error"]
        margin = found.gain_margin if main.stable and found.stable else 0.0
        end = min(max(_PAST_THE_LIMIT * margin, _GAIN_ENDS[0]), _GAIN_ENDS[1])
        gain.end = math.ceil(max(end, gain.value))
        own = result.recipe.source.model.dead_time
        margin = found.delay_margin if 0 < found.delay_margin < math.inf else 0.0
        end = max(_PAST_THE_LIMIT * margin, own, delay.value) or min(result.ends) / 10
        unit = 10.0 ** math.floor(math.log10(end))
        step = unit / 50
        start = -math.floor(round(own / step, 6)) * step
        delay.update(start=start, end=math.ceil(end / unit) * unit, step=step)
