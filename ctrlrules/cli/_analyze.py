"""The command `analyze`: given gains, or a controller's own settings, on a plant or a log."""

import math
import re
from argparse import Namespace
from typing import Any

from .._support import check, message_of, wrapped
from ..export import Running, read_settings, times_as_read, wrong_action
from ..identification import Fit, evidence_of, plant_for_tuning, plant_without_hold
from ..logs import Log
from ..loops import PID
from ..plots import overview_plot
from ..sampled import SampledMargins, law_in, sampled_margins
from ..systems import DelaySystem, delay, parse
from ..tuning import FRAGILE_MS, Design, design_table, judge_given, recommend
from . import _json
from ._export import (
    SCALE_OPTIONS,
    about_the_controller,
    refuse_without,
    scales,
    span,
    with_controller_flags,
)
from ._log import controller_step, fit_text, fitted, read_if_a_log
from ._shared import numbers, save

_NAME = re.compile(r"(?:^|[\s,;]+)([A-Za-z_.][\w.]*)\s*[=:]")
# G-code, with any "echo:" before it. It ends where another setting begins.
_GCODE = re.compile(r"(?:gcode\s*=)?([^=]*\b[Mm]\d+[^=]*?)(?=[\s,;]+[\w.]+\s*=|$)")
_WORDS = {"true": True, "false": False, "none": None}


def _value(text: str) -> Any:
    text = text.strip(" \t\n,;\"'()[]")
    if "," in text:
        return tuple(map(_value, text.split(",")))
    try:
        return float(text.replace(".inf", "inf"))  # as YAML has it
    except ValueError:
        return _WORDS.get(text.lower(), text)


def _settings(texts: list[str]) -> dict[str, Any]:
    """From "Kp=2,Ki=0.1,SetOutputLimits=0,255", or from a line of G-code."""
    found: dict[str, Any] = {}
    for text in map(str.strip, texts):
        if code := _GCODE.match(text):
            before, *parts = _NAME.split(text[code.end() :])
            parts += ["gcode", code[1]]
        else:
            before, *parts = _NAME.split(text)
        if before or not parts:
            raise ValueError(f"--settings takes NAME=VALUE,..., such as KP=2,KI=0.5, not {text!r}")
        for name, value in zip(parts[::2], map(_value, parts[1::2]), strict=True):
            if name in found:
                raise ValueError(f"--settings has {name} twice; keep one")
            found[name] = value
    return found


def _given(options: Namespace, log: Log | None) -> Running:
    if (options.pid is None) == (options.target is None):
        raise ValueError(
            "give either --pid KC,TI,TD, or a controller's --target and its --settings; "
            "see ctrlrules analyze --help"
        )
    if options.target is not None:
        if options.structure != "pid" or options.filter_ratio:
            raise ValueError("--structure and --filter-ratio are for --pid; the settings show both")
        settings, known = _settings(options.settings or []), scales(options, log)
        with about_the_controller():
            return read_settings(options.target, settings, action=options.action, **known)
    refuse_without(options, ("settings", "action", *SCALE_OPTIONS), "--target")
    kc, ti, td = numbers(options.pid, "--pid", "2.4,4,0.5", (math.nan, math.inf, 0.0))
    pid = PID(kc, ti, td, check.non_negative(options.filter_ratio, "--filter-ratio") * abs(td))
    step = controller_step(options, log)
    return Running(pid, None if step is None else check.positive(step, "the sample time"))


def _recommended(source: Fit | DelaySystem, running: Running, options: Namespace) -> Design | str:
    """Or why there is none."""
    try:
        limits, step = span(options, "output_span"), running.step
        return recommend(source, limits=limits, sample_time=step, controller_delay=running.delay)
    except ValueError as error:
        return with_controller_flags(message_of(error))


def _sampled_lines(found: SampledMargins | None) -> list[str]:
    if found is None:
        return []
    figures = (
        f"gain margin {found.gain_margin:.4g}, phase margin {found.phase_margin:.4g} deg, "
        f"Ms {found.ms:.4g}"
    )
    return [
        f"{'sampled':17} every {found.sample_time:g}: {figures if found.stable else 'UNSTABLE'}"
    ]


def _beside(
    given: Design, ours: Design | str, sampled: SampledMargins | None, target: str | None
) -> list[str]:
    if isinstance(ours, str):
        return [wrapped(f"No recommendation: {ours}.")]
    lines = [f"{'recommended':17} {ours.controller!r}", *_sampled_lines(sampled)]
    lines += [f"warning: {with_controller_flags(warning)}" for warning in ours.warnings]
    if target:
        lines.append(f"note: these are in the model's units; tune --export {target} converts them")
        if getattr(ours.controller, "b", 1) != 1:
            lines[-1] += ", and gives the overshoot where the target cannot hold this weight b"
    table = design_table([given, ours], said=given.warnings + ours.warnings)
    return ["\n".join(map(wrapped, lines)), str(table)]


def _warnings(sampled: SampledMargins | None, found: Fit | None) -> list[str]:
    said = []
    if sampled and not sampled.stable:
        said.append(
            f"UNSTABLE when sampled every {sampled.sample_time:.4g}; do not use these gains"
        )
    elif sampled and sampled.ms > FRAGILE_MS:
        said.append(f"FRAGILE when sampled every {sampled.sample_time:.4g}: Ms is {sampled.ms:.3g}")
    if objection := found and evidence_of(found).objection:
        said.append(f"the test supports no gains, so these figures mean little: {objection}")
    return said


def _log_notes(found: Fit, step: float | None, options: Namespace) -> list[str]:
    notes = []
    if step and options.controller_sample_time and (times := times_as_read(found.log, step)):
        notes.append(times)
    allowance = plant_for_tuning(found, step)[1]
    notes.append(f"for the continuous figures, {allowance}")
    return notes


def run(options: Namespace) -> str:
    # Here --pid and --model are not about the log.
    reading = Namespace(**{**vars(options), "pid": None, "model": None})
    log = read_if_a_log(reading)
    running = _given(options, log)
    model = parse(options.model) if options.model is not None else None
    if model is not None and options.structure not in ("dob", "smith"):
        raise ValueError("--model is for --structure dob or smith")
    found, step = fitted(log, reading) if log else None, running.step
    # As in `tune`, a fitted model gets half a sample of delay for its continuous figures.
    plant = plant_for_tuning(found, step)[0] if found else parse(options.plant)
    bare = plant_without_hold(found) if found else plant
    plant = plant * delay(running.delay) if running.delay else plant
    design = judge_given(plant, running.pid, options.structure, model)
    sampled = ours_sampled = None
    if step:
        sampled = running.margins(bare) if options.target else sampled_margins(bare, design, step)
    ours = _recommended(found or bare, running, options) if options.compare else None
    if step and isinstance(ours, Design):
        ours_sampled = ours.sampled_margins(step)
    alarms = [*_warnings(sampled, found), *map(with_controller_flags, running.hazards)]
    notes = list(running.remarks)
    if running.delay:
        notes.append(f"the delay was raised by {running.delay:.4g}, since the controller acts late")
    if not design.margins.stable and (reversal := wrong_action(plant, law_in(design))):
        alarms.insert(0, reversal)
    notes += _log_notes(found, step, options) if found else []
    if step is None and (found or options.target):
        notes.append("for the margins of the sampled loop, give --controller-sample-time")
    drawn = [ours, design] if isinstance(ours, Design) else [design]
    save(lambda: overview_plot(drawn), options.plot)
    if options.json:
        return _json.dumps(
            {
                "plant": plant,
                **_json.design(design),
                "warnings": [*alarms, *design.warnings],
                "notes": notes,
                "sampled": sampled,
                "fit": found and _json.fit(found),
                "recommended": (
                    {**_json.design(ours), "sampled": ours_sampled}
                    if isinstance(ours, Design)
                    else None
                ),
                "no_recommendation": ours if isinstance(ours, str) else None,
            }
        )
    lines = [*(f"WARNING: {alarm}" for alarm in alarms), *str(design).splitlines()]
    lines += _sampled_lines(sampled)
    lines += [f"note: {note}" for note in notes]
    parts = ["\n".join(map(wrapped, lines))]
    parts += [] if ours is None else _beside(design, ours, ours_sampled, options.target)
    return "\n\n".join([*parts, fit_text(found)] if found else parts)
