"""The command `tune`: the answer first, then the rules, then the fit."""

from argparse import Namespace
from typing import Any

from .._support import advice, wrapped
from ..identification import Fit, evidence_of, plant_for_tuning
from ..loops import PID
from ..systems import parse
from ..tuning import (
    RECOMMENDED,
    Comparison,
    compare,
    compare_one,
    comparison_rows,
    design_table,
    designs_of,
)
from . import _json
from ._arguments import LOG_OPTIONS
from ._log import fit_text, fitted, names_a_log
from ._shared import numbers, save, with_flags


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


def _fit_if_a_log(options: Namespace) -> Fit | None:
    text = options.plant
    if names_a_log(text):
        return fitted(text, options)
    for name in LOG_OPTIONS:
        if name != "sample_time" and getattr(options, name) is not None:
            raise ValueError(
                f"--{name.replace('_', '-')} is for a log, but there is no file {text.strip()!r}"
            )
    return None


def _real_loop(options: Namespace, is_log: bool) -> dict[str, Any]:
    """For a log, --sample-time is the spacing of its rows."""
    step = options.controller_sample_time
    return {
        "limits": options.limits and numbers(options.limits, "--limits", "0,100", (None, None)),
        "noise": options.noise,
        "sample_time": options.sample_time if step is None and not is_log else step,
        "actuator_noise": options.actuator_noise,
    }


def _one_rule(plant: Any, options: Namespace, real_loop: dict[str, Any]) -> Comparison:
    (name,), given = options.rule, dict(map(_option, options.option))
    return compare_one(plant, name, options.controller, _settings(options), real_loop, given)


def _all_rules(plant: Any, options: Namespace, real_loop: dict[str, Any]) -> Comparison:
    if options.option:
        raise ValueError("--option needs exactly one --rule, of the catalogue or the optimiser")
    settings = {**_settings(options), **real_loop}
    table = compare(plant, options.rule, controller=options.controller, **settings)
    if not (designs_of(table) or isinstance(plant, Fit)):
        reasons = [table.skipped.get(name) for name in (RECOMMENDED, "optimal-pid", *table.skipped)]
        reason = next(filter(None, reasons))
        raise ValueError(advice("no rule can tune this plant: {reason}", reason=reason))
    return table


def _answer(table: Comparison, form: str, time_unit: str | None) -> list[str]:
    """The recommended design and its warnings, or why there is none."""
    best = table.best
    if best is None:
        return [wrapped(with_flags(table.recommendation))]
    name = "" if best.rule == RECOMMENDED else f"{best.rule}, "
    parts = [f"Recommended: {name}{best.summary(form, time_unit)}"]
    warnings = [wrapped(f"- {with_flags(warning)}") for warning in best.warnings]
    return [*parts, "\n".join(["Before you use it", *warnings])] if warnings else parts


def _text(
    table: Comparison, found: Fit | None, options: Namespace, time_unit: str | None
) -> list[str]:
    parts = _answer(table, options.form, time_unit)
    refused = found is not None and evidence_of(found).objection
    designs = designs_of(table)
    if designs and (options.rule or not refused):
        said = table.best.warnings if table.best else ()
        parts.append(wrapped(f"Plant: {designs[0].plant}"))
        parts += comparison_rows(table, options.form, time_unit, said)
    return [*parts, fit_text(found, warnings=table.best is None)] if found else parts


def run(options: Namespace) -> str:
    found = _fit_if_a_log(options)
    plant, real_loop = found or parse(options.plant), _real_loop(options, found is not None)
    form, time_unit = options.form, (found and found.log.time_unit) or options.time_unit
    if form == "band":
        PID(1).gains("band", time_unit)  # checks the unit before the work is done
    single = len(options.rule or ()) == 1 and options.rule[0].lower() != RECOMMENDED
    table = (_one_rule if single else _all_rules)(plant, options, real_loop)
    if single and table[0].controller.kp:
        table[0].controller.gains(form, time_unit)
    judged = not single or options.ms is not None
    save(found.plot if found and not (table.best or single) else table.plot, options.plot)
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
                "skipped": table.skipped,
                "best": table.best.rule if judged and table.best else None,
                "recommendation": table.recommendation if judged else None,
            }
        )
    if not single:
        return "\n\n".join(_text(table, found, options, time_unit))
    body = table.table(form, time_unit) if judged else design_table(table, form, time_unit)
    parts = [wrapped(f"Plant: {shown}"), body]
    return "\n\n".join([*parts, fit_text(found, warnings=False)] if found else parts)
