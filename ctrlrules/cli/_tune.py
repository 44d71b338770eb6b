"""The command `tune`: the answer first, then the rules, then the fit."""

from argparse import Namespace
from functools import partial
from typing import Any

from .._support import advice, wrapped
from ..export import Export
from ..identification import Fit, evidence_of, plant_for_tuning
from ..logs import Log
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
from ._export import ExportRequest, export_text, span, stated_limits
from ._log import controller_step, fit_text, fitted, model_time_unit, read_if_a_log
from ._report import check_report, write_report
from ._shared import numbers, save, with_flags

_IN_MODEL_UNITS = "---- The design itself, in the model's units. Do not enter these. ----"


def _with_structure_as_rule(options: Namespace) -> Namespace:
    """Only the optimiser designs a structure by name."""
    name = (options.controller or "").lower()
    if name not in STRUCTURES:
        return options
    rule = f"optimal-{name}"
    if any(given.lower() != rule for given in options.rule or ()):
        raise ValueError(
            f"--controller {name} stands for --rule {rule}, and does not go with another --rule; "
            f"leave that out, or give --rule {rule} in its place to compare them"
        )
    return Namespace(**{**vars(options), "rule": [rule], "controller": None})


def _option(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ValueError(f"--option takes NAME=VALUE, such as lam=2, not {text!r}")
    try:
        return name.replace("-", "_"), float(value)
    except ValueError:
        return name.replace("-", "_"), {"true": True, "false": False}.get(value.lower(), value)


def _settings(options: Namespace) -> dict[str, Any]:
    """The flags that `compare` and `optimize` share, as far as they were given."""
    names = "ms", "filter_ratio", "noise_gain"
    return {name: value for name in names if (value := getattr(options, name)) is not None}


def _real_loop(options: Namespace, log: Log | None) -> dict[str, Any]:
    return {
        "limits": stated_limits(options) or span(options, "output_span"),
        "noise": options.noise,
        "sample_time": controller_step(options, log),
        "actuator_noise": options.actuator_noise,
    }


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


def _for_the_target(
    plant: Any, options: Namespace, real_loop: dict[str, Any], request: ExportRequest
) -> tuple[Namespace, list[str]]:
    """With a lower limit on Ms, and a remark on it, where the target would raise Ms too far."""
    ms = USUAL_MS if options.ms is None else options.ms
    kind = {"controller": options.controller, "noise_gain": options.noise_gain}
    limit = request.tighter_limit(partial(recommend, plant, **kind, **real_loop), ms)
    if limit is None:
        return options, []
    remark = f"the target's own lag raises Ms, so the design's limit is {limit:g}, and not {ms:g}"
    return Namespace(**{**vars(options), "ms": limit}), [remark]


def _answer(table: Comparison, form: str, time_unit: str | None, out: Export | None) -> list[str]:
    """The recommended design and its warnings, or why there is none."""
    best = table.best
    if best is None:
        return [wrapped(with_flags(table.recommendation))]
    name = "" if best.rule == RECOMMENDED else f"{best.rule}, "
    summary = summary_rows(best, form, time_unit)
    parts = [f"Recommended: {name}{summary.without_action() if out and out.action else summary}"]
    warnings = [wrapped(f"- {with_flags(warning)}") for warning in best.warnings]
    return [*parts, "\n".join(["Before you use it", *warnings])] if warnings else parts


def _text(
    table: Comparison,
    found: Fit | None,
    options: Namespace,
    time_unit: str | None,
    out: Export | None,
) -> list[str]:
    parts = _answer(table, options.form, time_unit, out)
    refused = found is not None and evidence_of(found).objection
    designs = designs_of(table)
    if designs and (options.rule or not refused):
        said = table.best.warnings if table.best else ()
        parts.append(wrapped(f"Plant: {designs[0].plant}"))
        parts.append(str(comparison_table(table, options.form, time_unit, said)))
    return [*parts, fit_text(found, warnings=table.best is None)] if found else parts


def _to_export(table: Comparison, found: Fit | None, single: bool, judged: bool) -> Design:
    """The recommended design, or that of the one rule asked for if nothing speaks against it."""
    if table.best:
        return table.best
    if single and not judged:
        design = table[0]  # a PD is never the best, since it leaves an error under load
        if design.verdict != "unsafe" and not basis_of(design).cautioned:
            return design
    why = table.recommendation
    if single and table[0].warnings:
        why = advice("{why} {rule}: {said}", why=why, rule=table[0].rule, said=table[0].warnings[0])
    said = [warning for design in designs_of(table) for warning in design.warnings]
    is_refused = found and evidence_of(found).objection
    if not is_refused and any(warning.code == "noisy" for warning in said):
        why = advice(
            "{why}{stop} If the actuator can take more noise, give {actuator_noise}",
            why=why,
            stop="" if why.endswith(".") else ".",
        )
    raise ValueError(advice("nothing was exported. {why}", why=why))


def run(options: Namespace) -> str:
    options = _with_structure_as_rule(options)
    check_report(options)
    log = read_if_a_log(options)
    given = None if log else parse(options.plant)
    real_loop, request = _real_loop(options, log), ExportRequest.of(options, log)
    real_loop |= request.timing if request else {}
    form, time_unit = options.form, model_time_unit(options, log)
    if form == "band":
        PID(1).gains("band", time_unit)  # checks the unit before the work is done
    found = fitted(log, options) if log else None
    plant = found or given
    single = len(options.rule or ()) == 1 and options.rule[0].lower() != RECOMMENDED
    single = single and not options.structures
    remarks: list[str] = []
    if request and not single:
        options, remarks = _for_the_target(plant, options, real_loop, request)
    table = (_one_rule if single else _all_rules)(plant, options, real_loop)
    if single and isinstance(table[0].controller, PID) and table[0].controller.kp:
        table[0].controller.gains(form, time_unit)
    judged = not single or options.ms is not None
    out = request.export(_to_export(table, found, single, judged), remarks) if request else None
    save(found.plot if found and not (table.best or single) else table.plot, options.plot)
    if options.report is not None:
        answer = table[0] if single else table.best
        write_report(options, table, answer, found, time_unit, out)
    designs = designs_of(table)
    shown = plant_for_tuning(found)[0] if found and not designs else designs[0].plant
    if options.json:
        return _json.dumps(
            {
                "plant": shown,
                "fit": found and _json.fit(found),
                "form": form,
                "ms": table.ms,
                "designs": [_json.design(design, form, time_unit) for design in designs],
                "delay_error": table.delay_error,
                "worst_ms": table.worst_ms if table.delay_error else None,
                "skipped": table.skipped,
                "best": table.best.rule if judged and table.best else None,
                "recommendation": table.recommendation if judged else None,
                "export": out and _json.export(out),
            }
        )
    if out and out.code is not None and not options.save:
        return out.code.rstrip("\n")
    parts = [export_text(out, options.save), _IN_MODEL_UNITS] if out else []
    if not single:
        return "\n\n".join([*parts, *_text(table, found, options, time_unit, out)])
    parts.append(wrapped(f"Plant: {shown}"))
    rows = table.table(form, time_unit) if judged else comparison_table(table, form, time_unit)
    parts.append(str(rows))
    return "\n\n".join([*parts, fit_text(found, warnings=False)] if found else parts)
