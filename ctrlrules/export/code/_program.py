"""The numbers of a controller, and the filling of a language's template with them."""

import math
from collections.abc import Callable, Iterable
from string import Template
from typing import NamedTuple

import numpy as np

from ..._support import wrapped
from ...loops import Law
from ...sampled import Sampled, plain_pid, tracking_time_of

# A template's line that starts with this is left out for a plain PID.
_FOR_STRUCTURES = "@"
_INDENT = " " * 4
_OUTPUTS = "the PID's set point", "the PID's measurement", "the offset, added to the PID's output"


class Constant(NamedTuple):
    name: str
    value: float
    meaning: str


class Program(NamedTuple):
    constants: list[Constant]
    structure: Sampled | None  # None for a plain PID, which needs no tables


def program_of(law: Law, step: float, limits: tuple[float, float], rate_limit: float) -> Program:
    """Return what `DiscretePID` or `DiscreteController` runs, with back-calculation."""
    sampled = law.sampled(step)
    pid = sampled.pid
    tracking = step / max(tracking_time_of(pid), step) if pid.ki else 0.0
    constants = [
        Constant("sample_time", step, "not a setting: generate the file again for another"),
        Constant("low", limits[0], "the lowest output"),
        Constant("high", limits[1], "the highest output"),
        Constant("largest_move", rate_limit * step, "of the output, in one sample"),
        Constant("kp", pid.kp, "the proportional gain"),
        Constant("ki", pid.ki, "the integral gain, kc/ti"),
        Constant("kd", pid.kd, "the derivative gain, kc td"),
        Constant("weight_p", pid.b, "of the set point in the proportional term"),
        Constant("weight_d", pid.c, "of the set point in the derivative term"),
        Constant("filter_time", pid.filter_time, "on the derivative"),
        Constant("output_filter", pid.output_filter, "on the PID's output"),
        Constant("tracking", tracking, "the share of a cut-off move that the integral gives up"),
    ]
    if plain_pid(law) is not None:
        return Program(constants, None)
    constants += [
        Constant("fading", 1 - sampled.bias_kept, "in each sample, of the bias that manual left"),
        Constant("glides", float(sampled.glides), "1: auto glides from y to the set point"),
        Constant("withheld", float(not sampled.feeds_offset), "1: the model sees no offset"),
    ]
    return Program(constants, sampled)


def literal(value: float, infinity: str) -> str:
    """Return a number as source text, with all its digits."""
    if math.isinf(value):
        return infinity if value > 0 else f"-{infinity}"
    return repr(float(value))


def table_texts(
    sampled: Sampled | None, brackets: str, comment: str, number: Callable[[float], str] = repr
) -> dict[str, object]:
    """Return what a template needs of a structure's linear part. `comment` has {} for its text."""
    if sampled is None:
        return {}
    matrix, states, windows = sampled.linear
    if not windows:  # C has no empty arrays
        matrix, windows = np.pad(matrix, ((0, 0), (0, 1))), ((1, 1),)
    meanings = [f"the change of state {index}" for index in range(states)] + list(_OUTPUTS)
    rest = np.pad(sampled.rest(), (0, matrix.shape[1] - states))
    opening, closing = brackets[0], brackets[1]

    def lines(items: Iterable[object], first: str = "", last: str = "") -> str:
        text = f"{first}{', '.join(map(str, items))}{last}"
        return wrapped(text, _INDENT, len(_INDENT + first))

    rows = (
        f"{_INDENT}{comment.format(meaning)}\n{lines(map(number, weights), opening, closing + ',')}"
        for meaning, weights in zip(meanings, matrix.tolist(), strict=True)
    )
    return {
        "states": states,
        "windows": len(windows),
        "depth": sampled.depth,
        "window_rows": lines(f"{opening}{a}, {b}{closing}" for a, b in windows),
        "rows": "\n".join(rows),
        "rest": lines(map(number, rest.tolist())),
    }


def filled(template: str, program: Program, **values: object) -> str:
    lines = [
        line.removeprefix(_FOR_STRUCTURES)
        for line in template.splitlines(keepends=True)
        if program.structure or not line.startswith(_FOR_STRUCTURES)
    ]
    return Template("".join(lines)).substitute(values)
