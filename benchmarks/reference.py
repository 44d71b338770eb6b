"""A second method for step responses, which shares no code with ctrlrules.

It is the method of steps around SciPy's DOP853, restarted at every sum of the delays.
"""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.integrate import solve_ivp

Terms = Mapping[float, ArrayLike]  # from a delay to coefficients, highest power first


def _restarts(starts: Sequence[float], delays: Sequence[float], end: float) -> list[float]:
    found, new = set(), {0.0, *starts}
    while new:
        found |= new
        new = {round(t + d, 12) for t in new for d in delays if t + d < end} - found
    return [*sorted(t for t in found if t < end), end]


def step(num: Terms, den: Terms, times: ArrayLike) -> NDArray[np.float64]:
    """The step response of Σ num[σ](s) exp(-σs) / Σ den[τ](s) exp(-τs), between its jumps."""
    times = np.asarray(times, dtype=float)
    first = np.asarray(den[0], dtype=float)
    monic, order = first[1:] / first[0], first.size - 1
    a = np.eye(order, k=1) - np.outer(monic, np.eye(1, order))

    def column(poly: ArrayLike) -> tuple[NDArray[np.float64], float]:
        full = np.pad(np.divide(poly, first[0]), (first.size - np.size(poly), 0))
        return full[1:] - monic * full[0], full[0]

    forward = [(delay, *column(poly)) for delay, poly in num.items()]
    back = [(delay, *column(poly)) for delay, poly in den.items() if delay]
    edges = _restarts(list(num), [delay for delay, _, _ in back], times.max() + 1e-9)
    pieces = []

    def output(t: float, inside: float) -> float:
        """`inside` is a time in the same piece as t, which settles the side of a jump."""
        if inside < 0:
            return 0.0
        y = pieces[bisect_right(edges, inside) - 1](t)[0]
        y += sum(direct for delay, _, direct in forward if inside >= delay)
        return y - sum(d * output(t - delay, inside - delay) for delay, _, d in back if d)

    def slope(t: float, x: NDArray[np.float64], inside: float) -> NDArray[np.float64]:
        driven = sum(b for delay, b, _ in forward if inside >= delay)
        return a @ x + driven - sum(b * output(t - delay, inside - delay) for delay, b, _ in back)

    state = np.zeros(order)
    for span in pairwise(edges):
        options = {"rtol": 1e-13, "atol": 1e-14, "dense_output": True, "args": (sum(span) / 2,)}
        solved = solve_ivp(slope, span, state, "DOP853", **options)
        pieces.append(solved.sol)
        state = solved.y[:, -1]
    return np.array([output(t, t) for t in times])


def closed_loop(num: ArrayLike, den: ArrayLike, delay: float, times: ArrayLike) -> NDArray:
    """The step response of L/(1 + L), for L = num/den exp(-delay s) and a positive delay."""
    return step({delay: num}, {0: den, delay: num}, times)
