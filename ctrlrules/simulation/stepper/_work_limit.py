"""The limit on a simulation's work, and a forecast that refuses a hopeless run early."""

import math

import numpy as np

from ..._support import Array, Refusal
from ._equation import Equation

MAX_CELLS = 100_000
# The first forecast is made after this many cells, and the next each time that they have doubled.
FIRST_FORECAST = 2000
# A forecast is rough, so it refuses only a run that would pass the limit this many times over.
_FORECAST_ERROR = 3
_BARELY_STABLE = "The loop may be barely stable: see its margins, or its step_response up to a time"


class WorkLimitError(Refusal):
    """A simulation that would need too many cells."""

    code = "work-limit"


def require_within_work_limit(
    edges: list[float], values: list[Array], goal: float, equation: Equation
) -> None:
    """Extrapolate the last quarter of the cells, to the time `goal` or until the swing has died.

    Once the swing is negligible, cells grow long and cost nothing. Its rate of decay is taken
    from the last two quarters, if they span more than the longest delay.
    """
    count, now, most = len(values), edges[-1], equation.most_cells
    negligible = equation.tolerance * float(np.max(equation.largest))
    remedy = _BARELY_STABLE if math.isinf(goal) else "Shorten the horizon"
    third, fourth = count // 2, 3 * count // 4  # the first cells of those quarters
    earlier, later = (
        np.ptp(np.array(cells), axis=(0, 1)).max()
        for cells in (values[third:fourth], values[fourth:])
    )
    elapsed = edges[fourth] - edges[third]
    if now < equation.rough_until:
        goal = now
    elif 0 < later < earlier and elapsed > equation.longest_delay:
        decay_rate = math.log(earlier / later) / elapsed
        goal = min(goal, now + math.log(later / negligible) / decay_rate)
    elif math.isinf(goal):
        goal = now  # a stable response that is still rising
    expected = count + (goal - now) * (count - fourth) / (now - edges[fourth])
    if count >= most or expected > _FORECAST_ERROR * most:
        raise WorkLimitError(
            f"the simulation would pass the limit of {most} cells of work: the response "
            f"keeps oscillating or jumping for too many periods. {remedy}"
        )
