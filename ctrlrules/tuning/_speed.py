"""Solve for a rule's speed parameter, so that the loop has a given Ms.

The parameter is doubled or halved from its default until Ms passes the limit, and Brent's method
closes in on the crossing. The unknown is the parameter's logarithm.
"""

import math
from collections.abc import Callable
from typing import Any

from scipy import optimize

from ._apply import NotApplicableError, loop_of, run_formula
from ._rule import Task

# The parameter is sought up to this many doublings away from its default.
_DOUBLINGS = 12
# The search aims this far inside the limit, so that rounding never puts a design outside it.
_INSIDE = 1e-9
# The parameter is found to this share, which keeps Ms well within `_INSIDE` of its aim.
_TOLERANCE = _INSIDE / 10


def _ms_with(task: Task, options: dict[str, Any]) -> float:
    """inf if the formula gives no controller, or one that is not known to be stable."""
    try:
        pid = run_formula(task, options)
    except ValueError:
        return math.inf
    loop = loop_of(task, pid) if task.observer else pid * task.plant
    found = task.process.trial_margins(loop)
    return found.ms if found and found.stable else math.inf


def _crossing(spare: Callable[[float], float], start: float, accuracy: float) -> float | None:
    """A zero of `spare`. Where there is room at `start`, smaller values are tried first."""
    at_start = spare(start)
    for direction in (-1, 1) if at_start > 0 else (1, -1):
        last = at_start
        for count in range(1, _DOUBLINGS + 1):
            there = start + direction * count * math.log(2)
            value = spare(there)
            if value * last <= 0:
                before = there - direction * math.log(2)
                root = optimize.brentq(spare, there, before, xtol=_TOLERANCE)
                if abs(spare(root)) < accuracy:  # otherwise it is a jump, and no zero
                    return root
            last = value
    return None


def solve_speed(
    new_task: Callable[[], Task], name: str, options: dict[str, Any], ms: float
) -> float:
    """The value of the option `name` at which Ms is `ms`. Each trial gets a `new_task`."""
    reached = []

    def spare(log_value: float) -> float:
        """Positive within the limit. 1/Ms goes to zero continuously at the edge of stability."""
        trial_ms = _ms_with(new_task(), {**options, name: math.exp(log_value)})
        if math.isinf(trial_ms):
            return -1 / ms
        reached.append(trial_ms)
        return 1 / trial_ms - (1 + _INSIDE) / ms

    task, refusal = new_task(), None
    try:
        run_formula(task, options)
    except NotApplicableError as error:
        refusal = error  # the default speed may fail where another serves
    default = task.parameters.get(name) or (task.used and task.used.lag) or 1.0
    root = _crossing(spare, math.log(default), _INSIDE / ms)
    if root is not None:
        return math.exp(root)
    if refusal and not reached:
        raise refusal
    span = f"it reaches {min(reached):.3g} to {max(reached):.3g}" if reached else "none is stable"
    raise NotApplicableError(task.rule.name, f"no value of {name} gives Ms = {ms:g} ({span})")
