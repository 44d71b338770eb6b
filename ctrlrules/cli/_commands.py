"""What each command does. Each returns the text to print."""

import math
from argparse import Namespace

from .._support import check, message_of, wrapped
from ..loops._pid import PID
from ..loops._structures import dob_loop, ipd_loop, pid_loop, smith_loop
from ..systems._parser import parse
from ..tuning._design import judge, structure_of
from ..tuning._tune import rules
from . import _json, _tune
from ._shared import check_figure, fit_text, fitted, numbers, save, with_flags


def _fit(options: Namespace) -> str:
    found = fitted(options.log, options)
    save(found.plot, options.plot)
    return _json.dumps(_json.fit(found)) if options.json else fit_text(found)


def _analyze(options: Namespace) -> str:
    plant = parse(options.plant)
    kc, ti, td = numbers(options.pid, "--pid", "2.4,4,0.5", (math.nan, math.inf, 0.0))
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
    save(design.plot, options.plot)
    if options.json:
        return _json.dumps({"plant": plant, **_json.design(design)})
    return "\n".join(map(wrapped, str(design).splitlines()))


def _rules(options: Namespace) -> str:
    found = rules(None if options.plant is None else parse(options.plant))
    return (
        _json.dumps({"rules": [_json.rule(rule) for rule in found]})
        if options.json
        else repr(found)
    )


def run(options: Namespace) -> str:
    check_figure(getattr(options, "plot", None), getattr(options, "log", None) or options.plant)
    command = {"tune": _tune.run, "analyze": _analyze, "fit": _fit, "rules": _rules}[
        options.command
    ]
    try:
        return command(options)
    except ValueError as error:
        raise ValueError(with_flags(message_of(error))) from None
