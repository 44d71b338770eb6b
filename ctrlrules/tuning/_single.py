"""One design alone, for the command line and the page: by a named method, or from given gains."""

from typing import Any

from .._support import advice, check
from ..loops import PID, Loop
from ..structures import STRUCTURES, WIRINGS
from ..systems import DelaySystem
from ._arguments import check_ms
from ._catalogue import BY_NAME
from ._comparison import Comparison, optimised
from ._design import RECOMMENDED, Design
from ._process import Process
from ._tune import tune
from .optimal._optimize import optimize
from .robust._specification import Conditions
from .variation._delay_error import DelayError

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
    if name in optimised():
        for option in options:
            check.choice(option, "optimiser option", _OPTIMISER_OPTIONS)
        if controller and optimised()[name] in STRUCTURES:
            raise ValueError(
                advice("{name} chooses its own controller; leave out {controller}", name=name)
            )
        return optimize(process, controller or optimised()[name], **settings, **options)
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
    name = check.keyword(name, "rule", [*BY_NAME, *optimised(), RECOMMENDED])
    design = _design(process, name, controller, settings, options)
    error = DelayError.of_parameters(design.parameters)
    factors = (error.low, error.high) if error else None
    noise_gain = process.conditions.noise_gain
    return Comparison((design,), ms, {}, process.objection, noise_gain, factors)


def wired(plant: DelaySystem, pid: PID, wiring: str, model: DelaySystem | None = None) -> Loop:
    """Return the loop of typed gains. `wiring` is one of `WIRINGS`."""
    return WIRINGS[wiring](plant, pid, *([model] if wiring in STRUCTURES else []))
