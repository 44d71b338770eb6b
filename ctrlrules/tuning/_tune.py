"""`tune`: one rule on one plant."""

from typing import Any

from .._support import check
from ._apply import design_by_formula
from ._arguments import CONTROLLERS, check_ms
from ._catalogue import BY_NAME, find_rule
from ._catalogue import Catalogue as Catalogue  # earlier pickles look for it here
from ._design import Design
from ._process import Process
from ._rule import Rule, Task
from ._speed import solve_speed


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


def tune(
    plant: Any,
    rule: str | Rule,
    controller: str | None = None,
    filter_ratio: float | None = None,
    ms: float | None = None,
    **rule_options: Any,
) -> Design:
    """Tune a controller by a published rule, and check it on the exact loop.

    Parameters
    ----------
    plant : system or Fit
        The process. If it is not of a form that the rule reads, it is reduced first; the design
        is still judged on the plant itself. A `Fit` adds an allowance for its sampling time.
    rule : str or Rule
        A name from `rules`, or a rule of your own.
    controller : {"pi", "pid", "pd", "ipd"}, optional
        The default is the rule's own, PID where it has several.
    filter_ratio : float, optional
        ``filter_time / td``. The default leaves the rule as published.
    ms : float, optional
        Solve for the rule's speed parameter, so that the loop has this peak sensitivity.
    **rule_options
        The options that `rules` lists for this rule.

    Returns
    -------
    Design
        Its `warnings` say if it is unstable, fragile (Ms > 2) or outside the rule's range.

    Examples
    --------
    >>> design = cr.tune(cr.ifopdt(1, 1, 3), "kaya-iste")
    >>> print(f"{design.controller.kc:.4f} {design.controller.ti:.4f} {design.controller.td:.4f}")
    0.4138 7.5708 1.8218
    >>> design.warnings
    ('fragile: Ms = 5.49 is above 2',)
    """
    found = find_rule(rule)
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
    process = plant if isinstance(plant, Process) else Process(plant)
    return apply(process, found, kind, filter_ratio, ms, rule_options)
