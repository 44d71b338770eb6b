"""SciPy's SLSQP, stopped when it no longer moves."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import optimize

from ._arrays import Array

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
    low, high = np.transpose(bounds)
    path, sides = [np.clip(start, low, high)], np.vstack([np.eye(start.size), -np.eye(start.size)])
    # The bounds are given as constraints. Before version 1.16, SciPy warns whenever rounding takes
    # a step past one of its own bounds.
    box = {"type": "ineq", "fun": lambda x: np.append(x - low, high - x), "jac": lambda _: sides}
    lowest, highest = low - 2 * STEP, high + 2 * STEP  # a finite difference may start at a bound

    def boxed(function: Callable[[Array], Any] | None) -> Callable[[Array], Any] | None:
        return function and (lambda x: function(x.clip(lowest, highest)))

    def watch(x: Array) -> None:
        path.append(x.copy())
        if len(path) > 3 and np.ptp(path[-3:], axis=0).max() < STEP:
            raise _Stalled

    with suppress(_Stalled):
        result = optimize.minimize(
            boxed(cost),
            path[0],
            method="SLSQP",
            jac=boxed(of_cost),
            constraints=[{"type": "ineq", "fun": boxed(room), "jac": boxed(of_room)}, box],
            options={"ftol": tolerance, "eps": STEP, "maxiter": 40},
            callback=watch,
        )
        path.append(result.x)
    return path[-1].clip(low, high)
