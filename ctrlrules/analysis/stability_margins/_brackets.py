"""Refine the zeros of functions of log L and its slope, each between two frequencies."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._support import Array, refine_root, refine_roots
from ..frequency._log_response import LogResponse

Curve = Callable[[Array], tuple[Array, Array]]  # from ω to log L and its slope

# The zeros of a ratio are found sooner one by one than in arrays, up to this many zeros times
# roots. The rest of an evaluation costs as much as so many roots more.
_LITTLE_WORK, _OVERHEAD = 200, 4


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


def _one_by_one(loop_gain: LogResponse, group: Brackets) -> Zeros:
    at = loop_gain.at if loop_gain.inner_delays else loop_gain.without_inner_delays.at
    at_one_point = group.at_one_point

    def function(omega: float) -> float:
        return at_one_point(*at(omega))

    ends = [each.tolist() for each in (group.left, group.right, group.at_left, group.at_right)]
    brackets = zip(*ends, strict=True)
    omega = [refine_root(function, *each, group.share * each[0]) for each in brackets]
    return Zeros(omega, [at(each)[0] for each in omega])


def _together(loop_gain: Curve, groups: list[Brackets]) -> list[Zeros]:
    """Evaluating L at many frequencies costs little more than at one, so all share one search."""
    firsts = itertools.accumulate((group.left.size for group in groups), initial=0)
    parts = [slice(first, after) for first, after in itertools.pairwise(firsts)]
    functions = [(g.function, part) for g, part in zip(groups, parts, strict=True) if g.left.size]

    def every_function(omega: Array) -> Array:
        log, slope = loop_gain(omega)
        return np.concatenate([function(log[part], slope[part]) for function, part in functions])

    ends = [(g.left, g.right, g.at_left, g.at_right, g.share * g.left) for g in groups]
    omega = refine_roots(every_function, *map(np.concatenate, zip(*ends, strict=True)))
    log = loop_gain(omega)[0]
    return [Zeros(omega[part].tolist(), log[part].tolist()) for part in parts]


def refine(loop_gain: Curve, groups: list[Brackets]) -> list[Zeros]:
    if isinstance(loop_gain, LogResponse):
        zeros = sum([group.left.size for group in groups])
        if zeros * (loop_gain.root_count + _OVERHEAD) <= _LITTLE_WORK:
            return [_one_by_one(loop_gain, group) for group in groups]
    return _together(loop_gain, groups)
