"""One design alone, for the command line and the page: by a named method, or from given gains."""

import math
from typing import Any

from .._support import advice, check
from ..analysis import is_stable
from ..loops import PID, Loop, adjusted, dob_loop, ipd_loop, law_of, pid_loop, smith_loop
from ..sampled import plain_pid
from ..systems import DelaySystem, Ratio
from ._arguments import check_ms
from ._catalogue import BY_NAME
from ._comparison import OPTIMISED, Comparison
from ._design import FRAGILE_MS, RECOMMENDED, Design, judge, structure_of
from ._families import STRUCTURES
from ._process import Process
from ._tune import tune
from .optimal._optimize import optimize
from .robust._brief import Conditions
from .variation._delay_error import DelayError

_GIVEN = "given"
_OPTIMISER_OPTIONS = (
    "objective",
    "response",
    "mt",
    "gain_margin",
    "phase_margin",
    "delay_margin",
    "overshoot",
    "delay_error",
)


def _design(
    process: Process,
    name: str,
    controller: str | None,
    settings: dict[str, Any],
    options: dict[str, Any],
) -> Design:
    if name in OPTIMISED:
        for option in options:
            check.choice(option, "optimiser option", _OPTIMISER_OPTIONS)
        if controller and OPTIMISED[name] in STRUCTURES:
            raise ValueError(
                advice("{name} chooses its own controller; leave out {controller}", name=name)
            )
        return optimize(process, controller or OPTIMISED[name], **settings, **options)
    for option in options:
        check.choice(option, f"{name} option", BY_NAME[name].options)
    # For a rule with no speed parameter, ms is only the limit that it is judged by.
    ms = settings.get("ms") if BY_NAME[name].speed else None
    return tune(process, name, controller, settings.get("filter_ratio"), ms, **options)


def process_of(plant: Any, real_loop: dict[str, Any], noise_gain: float | None = None) -> Process:
    """What `tune` and `optimize` take in place of a plant, to warn of what `real_loop` holds:
    any of "limits", "noise", "sample_time", "actuator_noise" and "controller_delay"."""
    given = {"limits": None, "noise": None, **real_loop}
    return Process(plant, Conditions.checked(None, **given, noise_gain=noise_gain))


def worst_plausible_ms(process: Process, design: Design) -> float | None:
    """Over the models that a test cannot rule out. It is known only for a plain PID."""
    law = law_of(design.loop)
    pid = plain_pid(law) if law else None
    if process.fit is None or process.objection or pid is None:
        return None
    return design.parameters.get("worst_ms") or process.brief.worst_ms(pid)


def compare_one(
    plant: Any,
    name: str,
    controller: str | None,
    settings: dict[str, Any],
    real_loop: dict[str, Any],
    options: dict[str, Any],
) -> Comparison:
    """A comparison of one rule as published, or of the optimiser, with its own `options`.

    `settings` may hold "ms", "filter_ratio" and "noise_gain". `real_loop` is as in `process_of`.
    """
    process = process_of(plant, real_loop, settings.get("noise_gain"))
    ms = check_ms(settings["ms"]) if "ms" in settings else None
    name = check.keyword(name, "rule", [*BY_NAME, *OPTIMISED, RECOMMENDED])
    design = _design(process, name, controller, settings, options)
    error = DelayError.of_parameters(design.parameters)
    factors = (error.low, error.high) if error else None
    noise_gain = process.conditions.noise_gain
    return Comparison((design,), ms, {}, process.objection, noise_gain, factors)


def _wired(
    plant: DelaySystem, pid: PID, wiring: str, model: DelaySystem | None
) -> tuple[PID, Loop, str]:
    """The PID as it acts, its loop, and the structure's name."""
    if wiring == "dob":
        return pid, dob_loop(plant, pid, model), f"{structure_of(pid)}+DOB"
    if wiring == "smith":
        return pid, smith_loop(plant, pid, model), f"{structure_of(pid)}+Smith"
    if wiring == "ipd":
        acting = adjusted(pid, b=0, c=0)
        return acting, ipd_loop(plant, pid), structure_of(acting)
    return pid, pid_loop(plant, pid), structure_of(pid)


def judge_given(plant: DelaySystem, pid: PID, wiring: str, model: DelaySystem | None) -> Design:
    """Given gains as a design. `wiring` is "pid", "ipd", "dob" or "smith"."""
    pid, loop, structure = _wired(plant, pid, wiring, model)
    return judge(_GIVEN, plant, pid, loop, [], structure=structure, model=model)


def _delay_cautions(loop: Loop, plant: Ratio) -> list[str]:
    """A predictor's own Ms hides what a small error in the delay does."""
    error = DelayError.usual(plant)
    if error is None or not is_stable(loop) or (worst := error.worst_ms(loop)) <= FRAGILE_MS:
        return []
    fate = f"Ms can rise to {worst:.3g}" if math.isfinite(worst) else "it can go unstable"
    return [f"fragile: with {error}, {fate}"]


def judge_on(process: Process, pid: PID, wiring: str) -> Design:
    """The same, with what the test and the hardware have against them, as a rule's gains get."""
    model = process.without_hold if wiring in ("dob", "smith") else None
    pid, loop, structure = _wired(process.plant, pid, wiring, model)
    cautions = process.cautions(pid if model is None else loop)
    cautions += _delay_cautions(loop, process.ratio) if wiring == "smith" else []
    known = process.notes, cautions, process.basis
    return judge(_GIVEN, process.plant, pid, loop, *known, structure=structure, model=model)
