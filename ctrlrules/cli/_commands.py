"""What each command does. Each returns the text to print."""

import io
import math
import re
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.pyplot as plt

from ..identification._fit import Fit, fit
from ..identification._log import read_log
from ..loops._pid import PID
from ..loops._structures import dob_loop, ipd_loop, pid_loop, smith_loop
from ..systems import _checks as check
from ..systems._parser import parse
from ..tuning import _report
from ..tuning._compare import OPTIMISED, Comparison, compare
from ..tuning._design import Design, judge, structure_of
from ..tuning._optimize import optimize
from ..tuning._tune import BY_NAME, check_ms, rules, tune
from . import _json
from ._arguments import LOG_OPTIONS

_LIMITS = ("mt", "gain_margin", "phase_margin", "delay_margin", "overshoot")
_OPTIMISER_OPTIONS = ("objective", "response", *_LIMITS)
_FIGURE_FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
_ARGUMENTS = "sample_time|input_before|time_unit|noise_gain|decimal|sheet|input|output|time"


def _check_figure(name: str | None, source: str | None) -> None:
    """Before any work is done, and so that a slip of the hand cannot overwrite data."""
    if name is None:
        return
    path = Path(name)
    if path.suffix.lower() not in _FIGURE_FORMATS:
        raise ValueError(
            f"--plot needs a name that ends in {', '.join(_FIGURE_FORMATS)}, not {name!r}"
        )
    if not path.parent.is_dir() or path.is_dir():
        raise ValueError(f"cannot write {name!r}: its folder does not exist, or it is a folder")
    if source and path.exists() and _is_file(source) and path.samefile(source):
        raise ValueError(f"--plot would overwrite the log {name!r}; choose another name")


def _save(draw: Callable[[], object], name: str | None) -> None:
    if name is not None:
        matplotlib.use("Agg")
        draw()
        image = io.BytesIO()  # an earlier figure stays whole if drawing fails
        plt.gcf().savefig(image, format=Path(name).suffix[1:].lower(), dpi=110)
        plt.close()
        Path(name).write_bytes(image.getvalue())


def _is_file(text: str) -> bool:
    try:
        return Path(text).exists()
    except (OSError, ValueError):
        return False


def _numbers(text: str, option: str, example: str, blanks: tuple[Any, ...]) -> list[Any]:
    parts = [part.strip() for part in text.split(",")]
    try:
        if len(parts) > len(blanks):
            raise ValueError
        parts += [""] * (len(blanks) - len(parts))
        return [float(part) if part else blank for part, blank in zip(parts, blanks, strict=True)]
    except ValueError:
        raise ValueError(
            f"{option} takes numbers with commas between, such as {example}, not {text.strip()!r}"
        ) from None


def _fitted(name: str, options: Namespace) -> Fit:
    columns = options.time, options.input, options.output, options.sample_time
    log = read_log(
        name, *columns, time_unit=options.time_unit, decimal=options.decimal, sheet=options.sheet
    )
    window = options.window and _numbers(options.window, "--window", "100,400", (None, None))
    return fit(log, options.model or "auto", options.input_before, window)


def _fit_text(found: Fit) -> str:
    return "\n".join(map(_report.wrap, f"{found.log}\n{found}".splitlines()))


def _fit(options: Namespace) -> str:
    found = _fitted(options.log, options)
    _save(found.plot, options.plot)
    return _json.dumps(_json.fit(found)) if options.json else _fit_text(found)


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


def _one_design(plant: Any, options: Namespace) -> Design:
    name = check.keyword(options.rule[0], "rule", [*BY_NAME, *OPTIMISED])
    given = dict(map(_option, options.option))
    if name not in OPTIMISED:
        for each in given:
            check.choice(each, f"{name} option", BY_NAME[name].options)
        # For a rule with no speed parameter, --ms is only the limit that it is judged by.
        ms = options.ms if BY_NAME[name].speed else None
        return tune(plant, name, options.controller, options.filter_ratio, ms, **given)
    for each in given:
        check.choice(each, "optimiser option", _OPTIMISER_OPTIONS)
    return optimize(plant, options.controller or OPTIMISED[name], **_settings(options), **given)


def _tune(options: Namespace) -> str:
    text, found = options.plant, None
    if _is_file(text) or re.search(r"\.[A-Za-z]{3,4}$", text):
        found = _fitted(text, options)
    elif used := [name for name in LOG_OPTIONS if getattr(options, name) is not None]:
        raise ValueError(
            f"--{used[0].replace('_', '-')} is for a log, but there is no file {text.strip()!r}"
        )
    plant = found or parse(text)
    time_unit = (found and found.log.time_unit) or options.time_unit
    if options.form == "band":
        PID(1).gains("band", time_unit)  # checks the unit before the work is done
    single = len(options.rule or ()) == 1
    if single:
        design = _one_design(plant, options)
        if design.controller.kp:
            design.controller.gains(options.form, time_unit)
        table = Comparison((design,), None if options.ms is None else check_ms(options.ms), {})
    elif options.controller or options.option:
        raise ValueError("--controller and --option need exactly one --rule")
    else:
        table = compare(plant, options.rule, **_settings(options))
    if not table:
        reasons = table.skipped.get("optimal-pid") or next(iter(table.skipped.values()))
        raise ValueError(f"no rule can tune this plant: {reasons}")
    _save(table.plot, options.plot)
    judged = not single or options.ms is not None
    if options.json:
        return _json.dumps(
            {
                "plant": table[0].plant,
                "fit": found and _json.fit(found),
                "form": options.form,
                "ms": table.ms,
                "designs": [_json.design(design, options.form, time_unit) for design in table],
                "skipped": table.skipped,
                "best": table.best.rule if judged and table.best else None,
                "recommendation": table.recommendation if judged else None,
            }
        )
    heading = _report.wrap(f"Plant: {table[0].plant}")
    body = (
        table.table(options.form, time_unit)
        if judged
        else _report.table(table, options.form, time_unit)
    )
    return "\n\n".join([_fit_text(found), heading, body] if found else [heading, body])


def _analyze(options: Namespace) -> str:
    plant = parse(options.plant)
    kc, ti, td = _numbers(options.pid, "--pid", "2.4,4,0.5", (math.nan, math.inf, 0.0))
    pid = PID(kc, ti, td, check.non_negative(options.filter_ratio, "--filter-ratio") * abs(td))
    model, structure = options.model and parse(options.model), structure_of(pid)
    if options.structure in ("dob", "smith"):
        loop = (dob_loop if options.structure == "dob" else smith_loop)(plant, pid, model)
        structure += "+DOB" if options.structure == "dob" else "+Smith"
    elif model is not None:
        raise ValueError("--model is for --structure dob or smith")
    elif options.structure == "ipd":
        loop, pid = ipd_loop(plant, pid), pid._with(b=0, c=0)
        structure = structure_of(pid)
    else:
        loop = pid_loop(plant, pid)
    design = judge("given", plant, pid, loop, [], structure=structure, model=model)
    _save(design.plot, options.plot)
    if options.json:
        return _json.dumps({"plant": plant, **_json.design(design)})
    return "\n".join(map(_report.wrap, str(design).splitlines()))


def _rules(options: Namespace) -> str:
    found = rules(None if options.plant is None else parse(options.plant))
    return (
        _json.dumps({"rules": [_json.rule(rule) for rule in found]})
        if options.json
        else repr(found)
    )


def run(options: Namespace) -> str:
    _check_figure(getattr(options, "plot", None), getattr(options, "log", None) or options.plant)
    command = {"tune": _tune, "analyze": _analyze, "fit": _fit, "rules": _rules}[options.command]
    try:
        return command(options)
    except ValueError as error:
        # A remedy names a Python argument; here it is a flag.
        pattern = rf"\b([Gg]ive|with|or|and) ({_ARGUMENTS})\b(?=[,.=]| and (?:out|in)| for|$)=?"
        text = re.sub(
            pattern,
            lambda m: f"{m[1]} --{m[2].replace('_', '-')}{'=' * m[0].endswith('=')}",
            str(error),
        )
        raise ValueError(text.replace("rules(plant)", "ctrlrules rules PLANT")) from None
