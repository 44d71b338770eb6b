"""Apply one rule to one plant, and list the rules."""

import math
import textwrap
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from scipy import optimize

from .._support import advice, check, message_of, preformatted
from ..loops._loop import Loop
from ..loops._pid import PID
from ..systems._system import DelaySystem
from ._design import Basis, Design, close, judge, structure_of
from ._process import Process
from ._rule import Rule, Task
from .rules import _CATALOGUE

BY_NAME = {rule.name: rule for rule in _CATALOGUE}
CONTROLLERS = ("pi", "pid", "pd", "ipd")

# `ms=` looks for the speed parameter up to this many doublings away from its default.
_DOUBLINGS = 12
# It aims this far inside the limit, so that rounding never puts a design outside it.
_INSIDE = 1e-9


class NotApplicableError(ValueError):
    """A rule cannot serve a plant. `args` holds the rule's name and the reason."""

    def __str__(self) -> str:
        rule, reason = self.args
        return advice(
            "cannot tune by {rule}: {reason}. {rules(plant)} lists the rules that apply",
            rule=rule,
            reason=reason,
        )


def find_rule(rule: object) -> Rule:
    return rule if isinstance(rule, Rule) else BY_NAME[check.keyword(rule, "rule", BY_NAME)]


def check_ms(ms: object) -> float:
    value = check.real(ms, "ms")
    if value <= 1:
        raise ValueError(f"ms must be above 1, not {value:g}; sensible values are 1.2 to 2")
    return value


def _run(task: Task, options: dict[str, Any]) -> PID:
    try:
        pid = task.rule._formula(task, **options)
    except ValueError as error:
        raise NotApplicableError(task.rule.name, message_of(error)) from None
    except (OverflowError, ZeroDivisionError):
        reason = "its formulas leave the range of floating point; rescale the plant's units"
        raise NotApplicableError(task.rule.name, reason) from None
    pid = task.with_filter(pid)
    return pid._with(b=0, c=0) if task.controller == "ipd" else pid


def _model(task: Task) -> DelaySystem | None:
    return DelaySystem(task.used.ratio()) if task.used else None


def _loop(task: Task, pid: PID) -> Loop:
    return close(task.process.plant, pid, _model(task) if task.observer else None, task.compensator)


def _solve_speed(new_task: Callable[[], Task], options: dict[str, Any], ms: float) -> float:
    """The value of the speed option at which Ms meets its limit, from the fast side."""
    task = new_task()
    name, reached = task.rule.speed, []
    assert name is not None

    def spare(log_value: float) -> float:
        """Positive within the limit. 1/Ms goes to zero continuously at the edge of stability."""
        trial = new_task()
        try:
            pid = _run(trial, {**options, name: math.exp(log_value)})
        except ValueError:
            return -1 / ms
        gain = _loop(trial, pid) if trial.observer else pid * trial.process.plant
        found = trial.process.trial_margins(gain)
        if not (found and found.stable):
            return -1 / ms
        reached.append(found.ms)
        return 1 / found.ms - (1 + _INSIDE) / ms

    refusal = None
    try:
        _run(task, options)
    except NotApplicableError as error:
        refusal = error  # the default speed may fail where another serves
    start = math.log(task.parameters.get(name) or (task.used and task.used.lag) or 1.0)
    first = spare(start)
    for step in (-1, 1) if first > 0 else (1, -1):
        last = first
        for count in range(1, _DOUBLINGS + 1):
            there = start + step * count * math.log(2)
            value = spare(there)
            if value * last <= 0:
                root = optimize.brentq(spare, there, there - step * math.log(2), xtol=1e-10)
                if abs(spare(root)) < _INSIDE / ms:
                    return math.exp(root)
            last = value
    if refusal and not reached:
        raise refusal
    span = f"it reaches {min(reached):.3g} to {max(reached):.3g}" if reached else "none is stable"
    raise NotApplicableError(task.rule.name, f"no value of {name} gives Ms = {ms:g} ({span})")


def apply(
    process: Process,
    rule: Rule,
    controller: str,
    filter_ratio: float | None,
    ms: float | None,
    options: dict[str, Any],
) -> Design:
    def new_task() -> Task:
        return Task(rule, process, controller, filter_ratio)

    if ms is not None and rule.speed:
        options = {**options, rule.speed: _solve_speed(new_task, options, ms)}
    task = new_task()
    pid = _run(task, options)
    if task.report:
        task.report(task, pid)
    return judge(
        rule.name,
        process.plant,
        pid,
        _loop(task, pid),
        task.warnings + process.notes,
        process.cautions(pid) if task.compensator is None and not task.observer else [],
        Basis(process.fit),
        structure=structure_of(pid) + "+DOB" * task.observer,
        parameters=task.parameters,
        model=_model(task),
        compensator=task.compensator,
    )


def tune(
    plant: Any,
    rule: str,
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
    rule : str
        A name from `rules`.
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


class Catalogue(Sequence[Rule]):
    """A sequence of `Rule`, which can also be indexed and searched by name."""

    def __init__(self, entries: Sequence[Rule]) -> None:
        self._entries = {rule.name: rule for rule in entries}

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            return self._entries[check.choice(key, "rule", self._entries)]
        return tuple(self)[key]

    def __iter__(self) -> Iterator[Rule]:
        return iter(self._entries.values())

    def __len__(self) -> int:
        return len(self._entries)

    def __contains__(self, item: object) -> bool:
        return str(item) in self._entries

    def __repr__(self) -> str:
        lines = []
        for rule in self:
            facts = [
                f"models: {', '.join(rule.models)}",
                f"controllers: {', '.join(rule.controllers)}",
            ]
            facts += [f"range: {rule.valid_range or 'any'}"]
            lines += textwrap.wrap(f"{rule.name}: {rule.source}", 100, subsequent_indent=" " * 4)
            lines.append("    " + "; ".join(facts))
            for name, meaning in rule.options.items():
                text = f"{name}: {meaning}{'; set by ms' * (name == rule.speed)}"
                lines += textwrap.wrap(text, 100, initial_indent=" " * 4, subsequent_indent=" " * 8)
        return "\n".join(lines) or "no rule applies; use optimize"

    def _repr_html_(self) -> str:
        return preformatted(self)


def rules(plant: Any = None) -> Catalogue:
    """The catalogue of tuning rules.

    Parameters
    ----------
    plant : system, optional
        Keep only the rules that give a controller for this plant with their defaults.

    Examples
    --------
    >>> "kaya-iste" in cr.rules(cr.ifopdt(1, 1, 3)), "kaya-iste" in cr.rules(cr.fopdt(1, 1, 3))
    (True, False)
    >>> cr.rules()["lopez"].valid_range
    '0.1 <= delay/lag <= 1'
    """
    if plant is None:
        return Catalogue(_CATALOGUE)
    process, serving = Process(plant), []
    for rule in _CATALOGUE:
        try:
            _run(Task(rule, process, rule.controllers[0], None), {})
        except NotApplicableError:
            continue
        serving.append(rule)
    return Catalogue(serving)
