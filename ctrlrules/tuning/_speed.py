"""Solve for a rule's speed parameter, so that the loop has a given Ms.

The parameter is doubled or halved from its default until Ms passes the limit, and Brent's method
closes in on the crossing. The unknown is the parameter's logarithm.
"""

import itertools
import math
from collections.abc import Callable
from contextlib import suppress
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


def _crossing(spare: MarginResidual, start: float, accuracy: float) -> float | None:
    """A zero of `spare`. Where there is room at `start`, smaller values are tried first."""
    for direction in (-1, 1) if spare(start) > 0 else (1, -1):
        values = [start + direction * count * math.log(2) for count in range(_DOUBLINGS + 1)]
        for before, there in itertools.pairwise(values):
            if spare(before) * spare(there) <= 0:
                root = spare.zero_between(min(before, there), max(before, there), _TOLERANCE)
                if root is not None and abs(spare(root)) < accuracy:  # else it is a jump
                    return root
    return None


class _Speeds:
    """A rule's designs, by the logarithm of its speed parameter. Each trial gets a `new_task`.

    They are judged by 1/Ms, which goes to zero continuously at the edge of stability.
    """

    def __init__(self, new_task: Callable[[], Task], name: str, options: dict[str, Any]) -> None:
        self._new_task, self._name, self._options = new_task, name, options
        self._designs: dict[float, tuple[Task, PID | None]] = {}
        self._estimates: dict[float, float | None] = {}
        self._exact: dict[float, float] = {}

    def _design(self, log_value: float) -> tuple[Task, PID | None]:
        if log_value not in self._designs:
            task, pid = self._new_task(), None
            with suppress(NotApplicableError):
                pid = run_formula(task, {**self._options, self._name: math.exp(log_value)})
            self._designs[log_value] = task, pid
        return self._designs[log_value]

    def estimate(self, log_value: float) -> float | None:
        task, pid = self._design(log_value)
        found = None if pid is None or task.observer else task.process.trials.inverse_ms(pid)
        self._estimates[log_value] = found
        return found

    def exact(self, log_value: float) -> float:
        """0 if the formula gives no controller, or one that is not known to be stable."""
        if log_value not in self._exact:
            (task, pid), found = self._design(log_value), None
            if pid is not None and task.observer:
                found = task.process.trials.stable_margins(loop_of(task, pid))
            elif pid is not None:
                doubtful = not self._estimates.get(log_value)
                found = task.process.trials.stable_margins(pid * task.plant, doubtful)
            self._exact[log_value] = 1 / found.ms if found else 0.0
        return self._exact[log_value]

    def reached(self) -> list[float]:
        """The Ms of stable trials, among them the least and the largest."""
        by_size = sorted((size, value) for value, size in self._estimates.items() if size)
        for _, value in by_size[:1] + by_size[-1:]:
            self.exact(value)
        return [1 / size for size in self._exact.values() if size]


def solve_speed(
    new_task: Callable[[], Task], name: str, options: dict[str, Any], ms: float
) -> float:
    """The value of the option `name` at which Ms is `ms`."""
    speeds, aim = _Speeds(new_task, name, options), (1 + _INSIDE) / ms

    def estimated_spare(log_value: float) -> float | None:
        found = speeds.estimate(log_value)
        return None if found is None else found - aim

    def spare(log_value: float) -> float:
        return speeds.exact(log_value) - aim

    task, refusal = new_task(), None
    try:
        run_formula(task, options)
    except NotApplicableError as error:
        refusal = error  # the default speed may fail where another serves
    default = task.parameters.get(name) or (task.used and task.used.lag) or 1.0
    miss = MarginResidual(estimated_spare, spare, _CLOSE_ENOUGH / ms)
    root = _crossing(miss, math.log(default), _INSIDE / ms)
    if root is not None:
        return math.exp(root)
    reached = speeds.reached()
    if refusal and not reached:
        raise refusal
    span = f"it reaches {min(reached):.3g} to {max(reached):.3g}" if reached else "none is stable"
    raise NotApplicableError(task.rule.name, f"no value of {name} gives Ms = {ms:g} ({span})")
