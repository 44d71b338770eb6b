"""Tyreus and Luyben (1992), "Tuning PI controllers for integrator/dead time processes".

It reads the ultimate gain and period from any plant that has them.
"""

from ...analysis import ultimate
from ...loops import PID
from .._rule import Rule, Task


def _formula(task: Task) -> PID:
    point = ultimate(task.plant)
    if task.pid:
        return PID(point.gain / 2.2, 2.2 * point.period, point.period / 6.3)
    return PID(point.gain / 3.2, 2.2 * point.period)


RULE = Rule("tyreus-luyben", "Tyreus and Luyben (1992)", ("any",), ("pid", "pi"), _formula)
