"""The command `tune`: the answer first, then the rules, then the fit."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from .._support import Finding, advice, wrapped
from ..app import Case, Report
from ..identification import Fit, evidence_of, plant_for_tuning
from ..logs import STANDARD_INPUT, Log
from ..loops import PID
from ..structures import STRUCTURES
from ..systems import parse
from ..tuning import (
    RECOMMENDED,
    USUAL_MS,
    Comparison,
    Design,
    basis_of,
    compare,
    compare_one,
    comparison_table,
    designs_of,
    recommend,
    summary_rows,
)
from . import _json
from ._export import SCALE_OPTIONS, ExportRequest, export_text, stated_limits, with_controller_flags
from ._files import save_figure
from ._flags import command_line, numbers, refuse_without, span, with_flags
from ._log import controller_step, fit_text, fitted, model_time_unit, read_if_a_file

_IN_MODEL_UNITS = "---- The design itself, in the model's units. Do not enter these. ----"


def _take_structure_as_rule(options: Namespace) -> None:
    """Turn --controller smith into --rule optimal-smith: only the optimiser designs structures."""
    name = (options.controller or "").lower()
    if name not in STRUCTURES:
        return
    rule = f"optimal-{name}"
    if any(given.lower() != rule for given in options.rule or ()):
        raise ValueError(
            f"--controller {name} stands for --rule {rule}, and does not go with another --rule; "
            f"leave that out, or give --rule {rule} in its place to compare them"
        )
    options.rule, options.controller = [rule], None


def _option(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ValueError(f"--option takes NAME=VALUE, such as lam=2, not {text!r}")
    try:
        return name.replace("-", "_"), float(value)
    except ValueError:
        return name.replace("-", "_"), {"true": True, "false": False}.get(value.lower(), value)


def _settings(options: Namespace) -> dict[str, Any]:
    """Return the flags that `compare` and `optimize` share, as far as they were given."""
    names = "ms", "filter_ratio", "noise_gain"
    return {name: value for name in names if (value := getattr(options, name)) is not None}


def _delay_error(options: Namespace) -> float | tuple[float, float] | None:
    if options.delay_error is None:
        return None
    first, second = numbers(options.delay_error, "--delay-error", "0.2 or 0.8,1.5", (0.0, None))
    return first if second is None else (first, second)


def _one_rule(plant: Any, options: Namespace, real_loop: dict[str, Any]) -> Comparison:
    (name,), given = options.rule, dict(map(_option, options.option))
    if options.delay_error is not None:
        if not name.lower().startswith("optimal"):
            raise ValueError("--delay-error is for the optimiser, or for a table of several rules")
        given["delay_error"] = _delay_error(options)
    return compare_one(plant, name, options.controller, _settings(options), real_loop, given)


def _all_rules(plant: Any, options: Namespace, real_loop: dict[str, Any]) -> Comparison:
    if options.option:
        raise ValueError("--option needs exactly one --rule, of the catalogue or the optimiser")
    settings = {**_settings(options), **real_loop, "delay_error": _delay_error(options)}
    settings["structures"] = options.structures or None
    table = compare(plant, options.rule, controller=options.controller, **settings)
    if not (designs_of(table) or isinstance(plant, Fit)):
        reasons = [table.skipped.get(name) for name in (RECOMMENDED, "optimal-pid", *table.skipped)]
        reason = next(filter(None, reasons))
        raise ValueError(advice("no rule can tune this plant: {reason}", reason=reason))
    return table


def _tighten_ms(
    plant: Any, options: Namespace, real_loop: dict[str, Any], request: ExportRequest
) -> list[str]:
    """Lower --ms where the target's lag would raise Ms too far, and return a remark on that."""
    ms = USUAL_MS if options.ms is None else options.ms
    kind = {"controller": options.controller, "noise_gain": options.noise_gain}
    limit = request.tighter_limit(lambda ms: recommend(plant, ms, **kind, **real_loop), ms)
    if limit is None:
        return []
    options.ms = limit
    return [f"the target's own lag raises Ms, so the design's limit is {limit:g}, and not {ms:g}"]


def _spelled(warning: Finding) -> str:
    """Return a design's warning with flags. For a log, --sample-time is not the controller's."""
    return (with_controller_flags if warning.code == "nearly-integral" else with_flags)(warning)


class _Tuning:
    """The command's results, and each form in which they are written.

    With `is_single`, one rule was asked for. It is held to a limit on Ms, `is_judged`, only if
    that was given. With `is_refused`, the test supports no gains.
    """

    def __init__(self, options: Namespace) -> None:
        test = read_if_a_file(options)
        log = test if isinstance(test, Log) else None
        given = None if test is not None else parse(options.plant)
        real_loop = {
            "limits": stated_limits(options) or span(options, "output_span"),
            "noise": options.noise,
            "sample_time": controller_step(options, log),
            "actuator_noise": options.actuator_noise,
        }
        if options.overwrite and options.save is None and options.report is None:
            refuse_without(options, ["overwrite"], "--save or --report")
        if options.export is None:
            refuse_without(options, (*SCALE_OPTIONS, "rate_limit", "name", "save"), "--export")
        request = None if options.export is None else ExportRequest(options, log)
        real_loop |= request.timing if request else {}
        self.options, self.form = options, options.form
        self.time_unit = model_time_unit(options, log)
        if self.form == "band":
            PID(1).gains("band", self.time_unit)  # checks the unit before the work is done
        self.fit = None if test is None else fitted(test, options)
        self.is_refused = bool(self.fit and evidence_of(self.fit).objection)
        plant = self.fit or given
        single = len(options.rule or ()) == 1 and options.rule[0].lower() != RECOMMENDED
        self.is_single = single = single and not options.structures
        self.is_judged = not single or options.ms is not None
        remarks = _tighten_ms(plant, options, real_loop, request) if request and not single else []
        self.table = table = (_one_rule if single else _all_rules)(plant, options, real_loop)
        self.designs = designs_of(table)
        if single and isinstance(table[0].controller, PID) and table[0].controller.kp:
            table[0].controller.gains(self.form, self.time_unit)  # refuses a form that it lacks
        self.export = request.export(self._to_export(), remarks) if request else None

    def _to_export(self) -> Design:
        """Return the recommended design, or that of the one rule if nothing speaks against it."""
        table = self.table
        if table.best:
            return table.best
        # A PD is never the best, since it leaves an error under load.
        if not (self.is_judged or table[0].verdict == "unsafe" or basis_of(table[0]).cautioned):
            return table[0]
        why = table.recommendation
        if self.is_single and (said := table[0].warnings):
            why = advice("{why} {rule}: {said}", why=why, rule=table[0].rule, said=said[0])
        codes = {warning.code for design in self.designs for warning in design.warnings}
        if "noisy" in codes and not self.is_refused:
            remedy = "{why}{stop} If the actuator can take more noise, give {actuator_noise}"
            why = advice(remedy, why=why, stop="" if why.endswith(".") else ".")
        raise ValueError(advice("nothing was exported. {why}", why=why))

    def report(self) -> Report:
        design = self.table[0] if self.is_single else self.table.best
        subject = self.options.plant.strip()
        if self.fit:
            subject = "standard input" if subject == STANDARD_INPUT else Path(subject).name
        return Report(
            subject,
            self.fit,
            [Case("design", design.rule, design, design.sample_time)] if design else [],
            self.table.recommendation,
            None if self.is_refused and not self.options.rule else self.table,
            command_line(self.options.typed, {}),
            with_flags,
            self.form,
            self.time_unit,
            self.export,
        )

    def json(self) -> dict[str, Any]:
        table, found, designs = self.table, self.fit, self.designs
        return {
            "plant": plant_for_tuning(found)[0] if found and not designs else designs[0].plant,
            "fit": found and _json.fit(found),
            "form": self.form,
            "ms": table.ms,
            "designs": [_json.design(design, self.form, self.time_unit) for design in designs],
            "delay_error": table.delay_error,
            "worst_ms": table.worst_ms if table.delay_error else None,
            "skipped": table.skipped,
            "best": table.best.rule if self.is_judged and table.best else None,
            "recommendation": table.recommendation if self.is_judged else None,
            "export": self.export and _json.export(self.export),
        }

    def _recommendation(self) -> list[str]:
        """Return the recommended design and its warnings as text, or why there is none."""
        best = self.table.best
        if best is None:
            return [wrapped(with_flags(self.table.recommendation))]
        name = "" if best.rule == RECOMMENDED else f"{best.rule}, "
        summary = summary_rows(best, self.form, self.time_unit)
        summary = summary.without_action() if self.export and self.export.action else summary
        warnings = [wrapped(f"- {_spelled(warning)}") for warning in best.warnings]
        before_use = ["\n".join(["Before you use it", *warnings])] if warnings else []
        return [f"Recommended: {name}{summary}", *before_use]

    def text(self) -> str:
        table, out, single = self.table, self.export, self.is_single
        if out and out.code is not None and not self.options.save:
            return out.code.rstrip("\n")
        parts = [export_text(out, self.options.save), _IN_MODEL_UNITS] if out else []
        parts += [] if single else self._recommendation()
        if self.designs and (self.options.rule or not self.is_refused):
            parts.append(wrapped(f"Plant: {self.designs[0].plant}"))
            said = table.best.warnings if table.best and not single else ()
            if single and self.is_judged:
                parts.append(str(table.table(self.form, self.time_unit)))
            else:
                parts.append(str(comparison_table(table, self.form, self.time_unit, said)))
        if self.fit:
            parts.append(fit_text(self.fit, warnings=not (single or table.best)))
        return "\n\n".join(parts)


def run(options: Namespace) -> str:
    _take_structure_as_rule(options)
    tuning = _Tuning(options)
    has_answer = tuning.table.best or tuning.is_single
    save_figure((tuning.fit if tuning.fit and not has_answer else tuning.table).plot, options.plot)
    if options.report is not None:
        Path(options.report).write_bytes(tuning.report().html())
    return _json.dumps(tuning.json()) if options.json else tuning.text()
