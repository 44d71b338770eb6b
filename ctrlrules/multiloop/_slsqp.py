"""SciPy's SLSQP, stopped when it no longer moves."""

import warnings
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import optimize

from .._support import Array

# The step of the finite differences, and the least move that counts. Variables are logarithms.
STEP = 1e-5


class _Stalled(Exception):
    """SLSQP's line search can reject the last small step back inside a limit, again and again."""


def slsqp(
    cost: Callable[[Array], float],
    start: Array,
    bounds: list[tuple[float, float]],
    room: Callable[[Array], Array],
    tolerance: float = 1e-5,
    slopes: tuple[Callable[[Array], Array], Callable[[Array], Array]] | None = None,
) -> Array:
    """A local minimum of `cost` within `bounds`, where no entry of `room` is negative.

    `slopes` are the derivatives of those two. Without them, finite differences are taken.
    """
    of_cost, of_room = slopes or (None, None)
    path = [start]

    def watch(x: Array) -> None:
        path.append(x.copy())
        if len(path) > 3 and np.ptp(path[-3:], axis=0).max() < STEP:
            raise _Stalled

    with warnings.catch_warnings(), suppress(_Stalled):
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        result = optimize.minimize(
            cost,
            start,
            method="SLSQP",
            jac=of_cost,
            bounds=bounds,
            constraints={"type": "ineq", "fun": room, "jac": of_room},
            options={"ftol": tolerance, "eps": STEP, "maxiter": 40},
            callback=watch,
        )
        path.append(result.x)
    return path[-1]
