"""`tune`: one rule on one plant."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, Literal, overload

from .._support import check
from ._apply import design_by_formula
from ._arguments import CONTROLLERS, check_ms
from ._catalogue import BY_NAME
from ._catalogue import Catalogue as Catalogue  # earlier pickles look for it here
from ._design import Design
from ._process import Process
from ._rule import Rule, Task
from ._several import is_blt, tune_several
from ._speed import solve_speed
from .classical._dahlin import dahlin
from .classical._lead_lag import lead_or_lag
from .measured._sources import with_sweeps
from .multiloop import MultiloopDesign, has_several_signals

# These answer a specification of the user's, so `rules` and `compare` leave them out.
_CLASSICAL: dict[str, Callable[..., Design]] = {
    "lead": partial(lead_or_lag, "lead"),
    "lag": partial(lead_or_lag, "lag"),
    "dahlin": dahlin,
}


def apply(
    process: Process,
    rule: Rule,
    controller: str,
    filter_ratio: float | None,
    ms: float | None,
    options: dict[str, Any],
) -> Design:
    """`tune`, for arguments that have been checked."""

    def new_task() -> Task:
        return Task(rule, process, controller, filter_ratio)

    if ms is not None and rule.speed:
        options = {**options, rule.speed: solve_speed(new_task, rule.speed, options, ms)}
    return design_by_formula(new_task(), options)


def _classical(name: str, plant: Any, unused: dict[str, Any], options: dict[str, Any]) -> Design:
    _, *known = inspect.signature(_CLASSICAL[name]).parameters
    if given := [argument for argument, value in unused.items() if value is not None]:
        raise ValueError(f"{name} takes no {given[0]}; its options are {', '.join(known)}")
    for option in options:
        check.choice(option, f"{name} option", known)
    return _CLASSICAL[name](plant, **options)


@overload
def tune(
    plant: Any, rule: Literal["blt"], controller: str | None = ..., **rule_options: Any
) -> MultiloopDesign: ...
@overload
def tune(
    plant: Any,
    rule: str | Rule,
    controller: str | None = ...,
    filter_ratio: float | None = ...,
    ms: float | None = ...,
    *,
    unstable_poles: int = ...,
    **rule_options: Any,
) -> Design: ...
def tune(
    plant: Any,
    rule: str | Rule,
    controller: str | None = None,
    filter_ratio: float | None = None,
    ms: float | None = None,
    *,
    unstable_poles: int = 0,
    **rule_options: Any,
) -> Design | MultiloopDesign:
    """Tune a controller by a published rule, and check it on the exact loop.

    Parameters
    ----------
    plant : system, Fit, frequency response or MatrixFit
        The process. If it is not of a form that the rule reads, it is reduced first; the design
        is still judged on the plant itself. A `Fit` adds an allowance for its sampling time.
        A rule reads the model that is fitted to a measured frequency response, while "lead" and
        "lag" work on the data. Either design is judged on the data.
    rule : str or Rule
        A name from `rules`, or a rule of your own. A square matrix of up to 12 loops takes "blt",
        Luyben's biggest log modulus tuning: the Ziegler-Nichols PI of each diagonal element, all
        detuned by one factor until they are stable with a peak log modulus of 2 dB a loop.
        "lead" and "lag" give a compensator with an exact phase margin, and "dahlin" gives
        Dahlin's discrete controller.
    controller : {"pi", "pid", "pd", "ipd"}, optional
        The default is the rule's own, PID where it has several.
    filter_ratio : float, optional
        ``filter_time / td``. The default leaves the rule as published.
    ms : float, optional
        Solve for the rule's speed parameter, so that the loop has this peak sensitivity.
    unstable_poles : int
        For a measured frequency response: how many poles the plant has in the right half-plane.
    **rule_options
        The options that `rules` lists for this rule. Those of "blt" are input_scales and
        output_scales, as in `optimize`; they change the figures that it reports, and not its gains.

        "lead" and "lag" take phase_margin, in degrees and 45 by default; crossover, in rad per
        time unit; and gain, the compensator's static gain. The controller is a `PID` that equals
        gain (s/zero + 1)/(s/pole + 1), and those three are in the design's `parameters`. If what
        is asked cannot be met, a `Refusal` says what can.

        "dahlin" takes sample_time, and lam, the time constant of the set-point response, which is
        by default the delay or one sample; 0 is deadbeat. The controller is D(z), a discrete
        transfer function. Sampled or exported at another time, it is derived anew for that time.

    Returns
    -------
    Design
        Its `warnings` say if it is unstable, fragile (Ms > 2) or outside the rule's range. For a
        matrix it is a `MultiloopDesign`.

    See Also
    --------
    rules : The rules, and which of them suit a plant.
    compare : Every rule at once.
    recommend : Gains that allow for noise, sampling and a test's doubt.

    Examples
    --------
    >>> design = cr.tune(cr.ifopdt(1, 1, 3), "kaya-iste")
    >>> print(f"{design.controller.kc:.4f} {design.controller.ti:.4f} {design.controller.td:.4f}")
    0.4138 7.5708 1.8218
    >>> design.warnings
    ('fragile: Ms = 5.49 is above 2',)
    >>> G = cr.matrix([[cr.fopdt(12.8, 16.7, 1), cr.fopdt(-18.9, 21, 3)],
    ...                [cr.fopdt(6.6, 10.9, 7), cr.fopdt(-19.4, 14.4, 3)]])
    >>> [f"{pid.kc:.3f} {pid.ti:.2f}" for pid in cr.tune(G, "blt").controllers]
    ['0.375 8.29', '-0.075 23.61']
    """
    if has_several_signals(plant) or is_blt(rule):
        refused = {"filter_ratio": filter_ratio, "ms": ms}
        return tune_several(plant, rule, controller, refused, rule_options)
    found, plant = rule, with_sweeps(plant, unstable_poles)
    if not isinstance(found, Rule):
        name = check.keyword(rule, "rule", [*BY_NAME, *_CLASSICAL])
        if name in _CLASSICAL:
            unused = {"controller": controller, "filter_ratio": filter_ratio, "ms": ms}
            return _classical(name, plant, unused, rule_options)
        found = BY_NAME[name]
    for name in rule_options:
        check.choice(name, f"{found.name} option", found.options)
    kind = (
        found.controllers[0]
        if controller is None
        else check.keyword(controller, "controller", CONTROLLERS)
    )
    if kind not in found.controllers:
        raise ValueError(
            f"{found.name} has no {kind!r} controller; use {' or '.join(found.controllers)}, "
            "or optimize"
        )
    if filter_ratio is not None:
        filter_ratio = check.non_negative(filter_ratio, "filter_ratio")
    if ms is not None:
        ms = check_ms(ms)
        if found.speed is None:
            tunable = ", ".join(name for name, rule in BY_NAME.items() if rule.speed)
            raise ValueError(
                f"{found.name} has no speed parameter for ms to set; use optimize, or {tunable}"
            )
        if found.speed in rule_options:
            raise ValueError(f"ms sets {found.speed}; give only one of them")
    process = plant if isinstance(plant, Process) else Process.of(plant)
    return apply(process, found, kind, filter_ratio, ms, rule_options)
