"""The numbers of a controller, and the filling of a language's template with them.

The templates lie beside this file, and follow the controllers of `sampled` line by line.
"""

import math
from collections.abc import Callable, Iterable
from importlib.resources import files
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


def _literal(value: float, infinity: str) -> str:
    """Return a number as source text, with all its digits."""
    if math.isinf(value):
        return infinity if value > 0 else f"-{infinity}"
    return repr(float(value))


def _table_texts(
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


def _filled(template: str, program: Program, **values: object) -> str:
    text = files(__package__).joinpath(template).read_text("utf-8")
    lines = [
        line.removeprefix(_FOR_STRUCTURES)
        for line in text.splitlines(keepends=True)
        if program.structure or not line.startswith(_FOR_STRUCTURES)
    ]
    return Template("".join(lines)).substitute(values)


def c_source(program: Program, name: str, header: list[str]) -> str:
    """Return the controller in C99, with no allocation and no library.

    In a 32-bit float, a slow state would drop its small changes, and the terms of a model's row
    would not cancel. So each state is a sum of two floats, and is changed by the error-free sum of
    Knuth and product of Dekker (1971). With 64 bits, the second part stays zero.
    """
    macro = name.upper()

    def wide(value: float) -> str:
        """Split here, since a compiler with no 64-bit type reads only 32 bits of a number."""
        high = float(np.float32(value))
        return f"{macro}_WIDE({high!r},{value - high!r})" if value else "{0,0}"

    constants = (
        f"static const {name}_real {name}_{each.name} = "
        f"{macro}_REAL({_literal(each.value, f'{macro}_LARGEST')}); /* {each.meaning} */"
        for each in program.constants
    )
    return _filled(
        "controller.c.in",
        program,
        header="\n".join(f" * {line}".rstrip() for line in header),
        name=name,
        macro=macro,
        constants="\n".join(constants),
        **_table_texts(program.structure, "{}", "/* {} */", wide),
    )


def python_source(program: Program, name: str, header: list[str]) -> str:
    """Return the controller in plain Python. Its class is `Controller`, whatever the name."""
    constants = (
        f"{each.name.upper()} = {_literal(each.value, 'math.inf')}  # {each.meaning}"
        for each in program.constants
    )
    return _filled(
        "controller.py.in",
        program,
        header="\n".join(f"# {line}".rstrip() for line in header),
        constants="\n".join(constants),
        **_table_texts(program.structure, "[]", "# {}"),
    )
