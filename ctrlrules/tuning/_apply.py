"""Apply a rule's formula to a plant, and judge the controller that it gives."""

from typing import Any

from .._support import Refusal, advice, message_of
from ..identification import Model
from ..loops import PID, Loop, adjusted
from ..systems import DelaySystem, wiring_of, with_added_delay, with_hold
from ._design import Design, close
from ._rule import Task
from .assessment._assess import judge


class NotApplicableError(Refusal):
    """A rule cannot serve a plant. `args` holds the rule's name and the reason."""

    code = "not-applicable"

    def __str__(self) -> str:
        rule, reason = self.args
        return advice(
            "cannot tune by {rule}: {reason}. {rules(plant)} lists the rules that apply",
            rule=rule,
            reason=reason,
        )


def run_formula(task: Task, options: dict[str, Any]) -> PID:
    try:
        pid = task.rule._formula(task, **options)
    except ValueError as error:  # a user's own rule says so with a plain one
        raise NotApplicableError(task.rule.name, message_of(error)) from None
    except (OverflowError, ZeroDivisionError):
        reason = "its formulas leave the range of floating point; rescale the plant's units"
        raise NotApplicableError(task.rule.name, reason) from None
    pid = task.with_filter(pid)
    return adjusted(pid, b=0, c=0) if task.controller == "ipd" else pid


def with_hold_of(plant: DelaySystem, model: Model) -> DelaySystem:
    """Return a model of the plant as a system, with the plant's hold marked in its delay."""
    hold = min(wiring_of(plant).hold, model.delay)
    return with_hold(with_added_delay(DelaySystem(model.ratio()), -hold), hold)


def _model(task: Task) -> DelaySystem | None:
    """The model that the rule read."""
    return with_hold_of(task.plant, task.used) if task.used else None


def loop_of(task: Task, pid: PID) -> Loop:
    return close(task.plant, pid, _model(task) if task.observer else None, task.compensator)


def design_by_formula(task: Task, options: dict[str, Any]) -> Design:
    pid, process = run_formula(task, options), task.process
    if task.report:
        task.report(task, pid)
    fields: dict[str, Any] = {"parameters": task.parameters, "model": _model(task)}
    return judge(task.rule.name, process, loop_of(task, pid), task.warnings, **fields)
