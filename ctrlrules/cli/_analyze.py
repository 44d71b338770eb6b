"""The command `analyze`: given gains, or a controller's own settings, on a plant or a log."""

import math
import re
from argparse import Namespace
from dataclasses import replace
from typing import Any

from .._support import Refusal, as_findings, check, message_of, wrapped
from ..export import Running, read_settings, times_as_read
from ..identification import Fit
from ..logs import Log
from ..loops import PID
from ..plots import overview_plot
from ..sampled import SampledMargins
from ..structures import STRUCTURES
from ..systems import DelaySystem, MeasuredResponse, parse, with_added_delay, without_hold
from ..tuning import (
    Conditions,
    Design,
    Implementation,
    RealLoop,
    assess_on,
    basis_of,
    design_table,
    figures_of,
    recommend,
    wired,
)
from . import _json
from ._export import SCALE_OPTIONS, about_the_controller, scales, with_controller_flags
from ._files import save_figure
from ._flags import numbers, refuse_without, span
from ._log import controller_step, fit_text, fitted, read_if_a_file
from ._sweep import flagged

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
    """Return the settings in "Kp=2,Ki=0.1,SetOutputLimits=0,255", or in a line of G-code."""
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
    """Return the recommended design for the same sample time and delay, or why there is none."""
    try:
        limits, step = span(options, "output_span"), running.step
        ours = recommend(source, limits=limits, sample_time=step, controller_delay=running.delay)
        return basis_of(ours).without_notch or ours  # the user's controller has no notch
    except Refusal as error:
        return with_controller_flags(message_of(error))


def _sampled_lines(found: SampledMargins | None) -> list[str]:
    if found is None:
        return []
    margins = f"gain margin {found.gain_margin:.4g}, phase margin {found.phase_margin:.4g} deg"
    figures = f"{margins}, Ms {found.ms:.4g}" if found.stable else "UNSTABLE"
    return [f"{'sampled':17} every {found.sample_time:g}: {figures}"]


def _comparison_text(
    given: Design, ours: Design | str, sampled: SampledMargins | None, target: str | None
) -> list[str]:
    if isinstance(ours, str):
        return [wrapped(f"No recommendation: {ours}.")]
    lines = [f"{'recommended':17} {ours.controller!r}", *_sampled_lines(sampled)]
    for name, each in ours.feedforward.items():
        lines.append(f"{'feedforward':17} add to u the change in '{name}' times {each}")
    lines += [f"warning: {with_controller_flags(warning)}" for warning in ours.warnings]
    if target:
        lines.append(f"note: these are in the model's units; tune --export {target} converts them")
        if getattr(ours.controller, "b", 1) != 1:
            lines[-1] += ", and gives the overshoot where the target cannot hold this weight b"
    table = design_table([given, ours], said=given.warnings + ours.warnings)
    return ["\n".join(map(wrapped, lines)), str(table)]


def run(options: Namespace) -> str:
    # Here --pid and --model are not about the log.
    reading = Namespace(**{**vars(options), "pid": None, "model": None})
    test = read_if_a_file(reading)
    log, options.time_unit = test if isinstance(test, Log) else None, reading.time_unit
    running = _given(options, log)
    model = parse(options.model) if options.model is not None else None
    if model is not None and options.structure not in STRUCTURES:
        raise ValueError("--model is for --structure dob or smith")
    found = None if test is None else fitted(test, reading)
    source = found or parse(options.plant)
    timing = {"sample_time": running.step, "controller_delay": running.delay}
    real = RealLoop(source, Conditions.checked(None, span(options, "output_span"), None, **timing))
    step = real.sample_time
    running = running._replace(step=step)
    loop = wired(real.plant, running.pid, options.structure, model)
    bare = with_added_delay(without_hold(real.plant), -running.delay)
    device = Implementation(running.margins, "tune it again") if options.target and step else None
    design = assess_on(real, loop, device)
    said = map(with_controller_flags, [*running.hazards, *design.warnings])
    design = replace(design, warnings=as_findings(said))
    sampled = None
    if step:
        sampled = running.margins(bare) if device else design.sampled_margins(step)
    ours = _recommended(source, running, options) if options.compare else None
    best = ours if isinstance(ours, Design) else None
    ours_sampled = best.sampled_margins(step) if best and step else None
    notes = list(running.remarks)
    if log and step and options.controller_sample_time:
        notes += filter(None, [times_as_read(log, step)])
    if step is None and options.target:
        notes.append("for the margins of the sampled loop, give --controller-sample-time")
    save_figure(lambda: overview_plot([best, design] if best else [design]), options.plot)
    if options.json:
        document = {
            "plant": design.plant,
            **_json.design(design),
            "warnings": [each for each in design.warnings if each not in real.allowances],
            "notes": [*notes, *real.allowances],
            "sampled": sampled,
            "fit": found and _json.fit(found),
            "recommended": best and {**_json.design(best), "sampled": ours_sampled},
            "no_recommendation": None if best else ours,
        }
        return _json.dumps(document)
    read = test.warnings if isinstance(test, MeasuredResponse) else ()
    shown = replace(design, margins=flagged(design.margins, read))
    alarms = [each for each in design.warnings if each.severity != "note"]
    lines = [*(f"WARNING: {alarm}" for alarm in alarms), *figures_of(shown)]
    notes += [each for each in design.warnings if each not in alarms]
    lines += _sampled_lines(sampled)
    lines += [f"note: {note}" for note in notes]
    parts = ["\n".join(map(wrapped, lines))]
    parts += [] if ours is None else _comparison_text(design, ours, ours_sampled, options.target)
    return "\n\n".join([*parts, fit_text(found, warnings=False)] if found else parts)
