"""The bandwidth: the first frequency at which the gain has fallen by a given amount."""

import math

import numpy as np

from ..._support import Refusal, check
from ...systems import Ratio, SystemLike, exact
from ..stability_margins._cell_bounds import cell_bounds
from ..stability_margins._crossovers import Ends, find_crossovers
from ._grid import is_divisible, subdivide
from ._log_response import MAX_CONDITION, LogResponse

_MAX_POINTS = 50_000
# In each round, the lowest so many cells that could hide a crossing are cut into so many pieces.
_BATCH, _PIECES = 256, 8


def _first_gain_crossover(ratio: Ratio) -> float:
    """For a system whose gain starts above 1."""
    response = LogResponse(ratio)
    omega = response.whole_grid()
    while omega.size <= _MAX_POINTS:
        cells = cell_bounds(response, omega)
        first = find_crossovers(response, cells, Ends(), ()).gain_crossovers.min(initial=math.inf)
        unclear = ~cells.magnitude_resolved & (cells.low <= 0) & is_divisible(omega)
        earlier = np.flatnonzero(unclear & (omega[:-1] < first))
        if not earlier.size:
            return float(first)
        omega = subdivide(omega, _PIECES, earlier[:_BATCH])
    raise Refusal(
        f"cannot find the bandwidth within the limit of {_MAX_POINTS} frequencies: the gain "
        "ripples just above that level over very many turns. Choose another dbdrop",
        code="too-many-turns",
    )


def bandwidth(sys: SystemLike, dbdrop: float = -3) -> float:
    """The first frequency at which the gain is `dbdrop` below its static value, exactly.

    It is inf if the gain never falls that far. It is nan if the static gain is zero or infinite.

    Parameters
    ----------
    sys : system
        Usually a closed loop.
    dbdrop : float
        In decibels, and negative, as in python-control.

    Examples
    --------
    >>> print(f"{cr.bandwidth(cr.feedback(cr.ipdt(0.5, 1))):.4f}")
    1.1230
    """
    if check.real(dbdrop, "dbdrop") >= 0:
        raise ValueError(f"dbdrop must be negative, such as -3, not {dbdrop:g}")
    ratio = exact(sys).reduced()
    ratio.require_condition(MAX_CONDITION)
    level = abs(ratio.static_gain()) * 10 ** (dbdrop / 20)
    if not 0 < level < math.inf:
        return math.nan
    return _first_gain_crossover(ratio.scaled(1 / level))
