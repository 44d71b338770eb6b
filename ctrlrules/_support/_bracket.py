"""Refine many bracketed roots at once."""

from collections.abc import Callable

import numpy as np

from ._arrays import Array

# With a bisection in every other step, this many narrow any bracket to rounding.
_STEPS = 100
# A function that is nearly straight has converged by this step.
_FIRST_BISECTION = 9


def refine_roots(
    function: Callable[[Array], Array],
    a: Array,
    b: Array,
    fa: Array,
    fb: Array,
    width: Array | float,
) -> Array:
    """A root of `function` in each [a, b], to within `width`; fa and fb differ in sign.

    The method is regula falsi as modified by Anderson and Björck, with a bisection now and
    then in case the function is far from straight.
    """
    if not a.size:
        return a
    for step in range(_STEPS):
        gap = fb - fa
        x = b - fb * (b - a) / np.where(gap == 0, 1, gap)
        done = (np.abs(x - b) <= width) & ((step > 1) | (fb == 0))
        if done.all():
            break
        if step >= _FIRST_BISECTION and step % 2:
            x = np.where(done, x, (a + b) / 2)
        fx = function(x)
        same = (fx > 0) == (fb > 0)
        shrink = 1 - fx / np.where(fb == 0, 1, fb)
        fa = np.where(same, fa * np.where(shrink > 0, shrink, 0.5), fb)
        a, b, fb = np.where(same, a, b), x, fx
    return x


def refine_root(
    function: Callable[[float], float], a: float, b: float, fa: float, fb: float, width: float
) -> float:
    """Return the root in one bracket, as `refine_roots` does but without the cost of arrays."""
    for step in range(_STEPS):
        x = b - fb * (b - a) / (fb - fa or 1)
        if abs(x - b) <= width and (step > 1 or fb == 0):
            break
        if step >= _FIRST_BISECTION and step % 2:
            x = (a + b) / 2
        fx = function(x)
        if (fx > 0) == (fb > 0):
            shrink = 1 - fx / (fb or 1)
            fa *= shrink if shrink > 0 else 0.5
        else:
            a, fa = b, fb
        b, fb = x, fx
    return x
