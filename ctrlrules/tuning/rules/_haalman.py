"""Haalman (1965), "Adjusting controllers for a deadtime process".

The controller cancels the lags and leaves the loop 2 exp(-Ls)/(3Ls): a PI for one lag, a PID
for two.
"""

from ...loops import PID
from .._rule import Rule, Task


def _formula(task: Task) -> PID:
    model = task.model("sopdt" if task.pid else "fopdt")
    ki = 2 / (3 * model.gain * model.delay)
    return PID.from_parallel(ki * model.lag, ki, ki * model.lag_product)


RULE = Rule("haalman", "Haalman (1965)", ("fopdt", "sopdt"), ("pid", "pi"), _formula)
