"""Solve for a rule's speed parameter, so that the loop has a given Ms.

The parameter is doubled or halved from its default until Ms passes the limit, and Brent's method
closes in on the crossing. The unknown is the parameter's logarithm.
"""

import itertools
import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

from ..loops import PID
from ._apply import NotApplicableError, loop_of, run_formula
from ._rule import Task
from ._trial_loops import MarginResidual

# The parameter is sought up to this many doublings away from its default.
_DOUBLINGS = 12
# The search aims this far inside the limit, so that rounding never puts a design outside it.
_INSIDE = 1e-9
# The parameter is found to this share, which keeps Ms well within `_INSIDE` of its aim.
_TOLERANCE = _INSIDE / 10
# An Ms this near its aim ends the search sooner.
_CLOSE_ENOUGH = _INSIDE / 2


def _crossing(residual: MarginResidual, start: float, accuracy: float) -> float | None:
    """Return a zero of the residual. Smaller values come first if Ms is low at `start`."""
    for direction in (-1, 1) if residual(start) > 0 else (1, -1):
        values = [start + direction * count * math.log(2) for count in range(_DOUBLINGS + 1)]
        for before, there in itertools.pairwise(values):
            if residual(before) * residual(there) <= 0:
                root = residual.zero_between(min(before, there), max(before, there), _TOLERANCE)
                if root is not None and abs(residual(root)) < accuracy:  # else it is a jump
                    return root
    return None


def solve_speed(
    new_task: Callable[[], Task], name: str, options: dict[str, Any], ms: float
) -> float:
    """Return the value of the option `name` at which Ms is `ms`. Each trial gets a `new_task`.

    Trials are judged by 1/Ms, which goes to zero continuously at the edge of stability.
    """
    aim, estimates, reached = (1 + _INSIDE) / ms, dict[float, float](), list[float]()

    @cache
    def design(log_value: float) -> tuple[Task, PID | None]:
        task = new_task()
        with suppress(NotApplicableError):
            return task, run_formula(task, {**options, name: math.exp(log_value)})
        return task, None

    def estimate(log_value: float) -> float | None:
        task, pid = design(log_value)
        if pid is None or task.observer or (found := task.process.trials.inverse_ms(pid)) is None:
            return None
        estimates[log_value] = found
        return found - aim

    @cache
    def exact(log_value: float) -> float:
        (task, pid), found = design(log_value), None
        if pid is not None and task.observer:
            found = task.process.trials.stable_margins(loop_of(task, pid))
        elif pid is not None:
            doubtful = not estimates.get(log_value)
            found = task.process.trials.stable_margins(pid * task.plant, doubtful)
        if found:
            reached.append(found.ms)
        return (1 / found.ms if found else 0.0) - aim

    task, refusal = new_task(), None
    try:
        run_formula(task, options)
    except NotApplicableError as error:
        refusal = error  # the default speed may fail where another serves
    default = task.parameters.get(name) or (task.used and task.used.lag) or 1.0
    residual = MarginResidual(estimate, exact, _CLOSE_ENOUGH / ms)
    if (root := _crossing(residual, math.log(default), _INSIDE / ms)) is not None:
        return math.exp(root)
    by_size = sorted((size, value) for value, size in estimates.items() if size)
    for _, value in by_size[:1] + by_size[-1:]:  # so that the least and the largest Ms are exact
        exact(value)
    if refusal and not reached:
        raise refusal
    span = f"it reaches {min(reached):.3g} to {max(reached):.3g}" if reached else "none is stable"
    raise NotApplicableError(task.rule.name, f"no value of {name} gives Ms = {ms:g} ({span})")
