"""Refine the zeros of functions of log L and its slope, each between two frequencies."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._support import Array, refine_roots
from ..frequency._log_response import LogResponse

Curve = Callable[[Array], tuple[Array, Array]]  # from ω to log L and its slope

# The zeros of a ratio are found sooner one by one than in arrays, up to this many zeros times
# roots. The rest of an evaluation costs as much as so many roots more.
_LITTLE_WORK, _OVERHEAD = 200, 4
# As in `refine_roots`: the most steps, and the first that may be a bisection.
_STEPS, _FIRST_BISECTION = 100, 9


class Brackets(NamedTuple):
    """Pairs of frequencies between which `function`, of log L and its slope, changes sign."""

    function: Callable[[Array, Array], Array]
    at_one_point: Callable[[complex, complex], float]  # the same function
    left: Array
    right: Array
    at_left: Array
    at_right: Array
    share: float  # of its frequency, to which each zero is wanted


class Zeros(NamedTuple):
    omega: list[float]
    log: list[complex]  # log L there


def _refine_root(
    function: Callable[[float], float], a: float, b: float, fa: float, fb: float, width: float
) -> float:
    """`refine_roots` for one bracket, in plain numbers."""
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


def _one_by_one(loop_gain: LogResponse, group: Brackets) -> Zeros:
    at = loop_gain.at if loop_gain.inner_delays else loop_gain.without_inner_delays.at
    at_one_point = group.at_one_point

    def function(omega: float) -> float:
        return at_one_point(*at(omega))

    ends = (
        group.left.tolist(),
        group.right.tolist(),
        group.at_left.tolist(),
        group.at_right.tolist(),
    )
    omega = [
        _refine_root(function, *each, group.share * each[0]) for each in zip(*ends, strict=True)
    ]
    return Zeros(omega, [at(each)[0] for each in omega])


def _together(loop_gain: Curve, groups: list[Brackets]) -> list[Zeros]:
    """Evaluating L at many frequencies costs little more than at one, so all share one search."""
    firsts = itertools.accumulate((group.left.size for group in groups), initial=0)
    parts = [slice(first, after) for first, after in itertools.pairwise(firsts)]
    functions = [(g.function, part) for g, part in zip(groups, parts, strict=True) if g.left.size]

    def every_function(omega: Array) -> Array:
        log, slope = loop_gain(omega)
        return np.concatenate([function(log[part], slope[part]) for function, part in functions])

    omega = refine_roots(
        every_function,
        np.concatenate([group.left for group in groups]),
        np.concatenate([group.right for group in groups]),
        np.concatenate([group.at_left for group in groups]),
        np.concatenate([group.at_right for group in groups]),
        np.concatenate([group.share * group.left for group in groups]),
    )
    log = loop_gain(omega)[0]
    return [Zeros(omega[part].tolist(), log[part].tolist()) for part in parts]


def refine(loop_gain: Curve, groups: list[Brackets]) -> list[Zeros]:
    if isinstance(loop_gain, LogResponse):
        zeros = sum([group.left.size for group in groups])
        if zeros * (loop_gain.root_count + _OVERHEAD) <= _LITTLE_WORK:
            return [_one_by_one(loop_gain, group) for group in groups]
    return _together(loop_gain, groups)
