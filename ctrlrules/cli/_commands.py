"""What each command does. Each returns the text to print."""

import math
from argparse import Namespace

from .._support import check, message_of, wrapped
from ..loops import PID
from ..systems import parse
from ..tuning import judge_given, list_rules
from . import _json, _tune
from ._log import fit_text, fitted
from ._shared import check_figure, numbers, save, with_flags


def _fit(options: Namespace) -> str:
    found = fitted(options.log, options)
    save(found.plot, options.plot)
    return _json.dumps(_json.fit(found)) if options.json else fit_text(found)


def _analyze(options: Namespace) -> str:
    plant = parse(options.plant)
    kc, ti, td = numbers(options.pid, "--pid", "2.4,4,0.5", (math.nan, math.inf, 0.0))
    pid = PID(kc, ti, td, check.non_negative(options.filter_ratio, "--filter-ratio") * abs(td))
    model = parse(options.model) if options.model is not None else None
    if model is not None and options.structure not in ("dob", "smith"):
        raise ValueError("--model is for --structure dob or smith")
    design = judge_given(plant, pid, options.structure, model)
    save(design.plot, options.plot)
    if options.json:
        return _json.dumps({"plant": plant, **_json.design(design)})
    return "\n".join(map(wrapped, str(design).splitlines()))


def _rules(options: Namespace) -> str:
    found = list_rules(None if options.plant is None else parse(options.plant))
    return (
        _json.dumps({"rules": [_json.rule(rule) for rule in found]})
        if options.json
        else repr(found)
    )


def run(options: Namespace) -> str:
    if options.command != "rules":
        check_figure(options.plot, options.log if options.command == "fit" else options.plant)
    command = {"tune": _tune.run, "analyze": _analyze, "fit": _fit, "rules": _rules}[
        options.command
    ]
    try:
        return command(options)
    except ValueError as error:
        raise ValueError(with_flags(message_of(error))) from None
