"""The filling of a language's template with the numbers of a controller.

The templates lie beside this file. Those of a plain PID follow `DiscretePID`, and have its gains as
constants. Those of any other controller follow `Running`, and have its program as tables.

In a 32-bit float, a slow state would drop its small changes, and the terms of a row would not
cancel. So in C each state is a sum of two floats, and is changed by the error-free sum of Knuth and
product of Dekker (1971). With 64 bits, the second part stays zero.
"""

import itertools
import math
import re
import unicodedata
from collections.abc import Collection, Iterable
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np

from ..._support import Array, wrapped
from ...loops import PID
from ...sampled import Program, tracking_time_of

_INDENT = " " * 4
_TABLES = "sliding", "auto", "manual", "rest", "start"
_IN_ASCII = str.maketrans({"°": "deg ", "±": "+/-", "−": "-", "×": "x", "\\": "/"})
# A signal with one of these names, or with a name that could be a macro, gets another in C.
_RESERVED = re.compile(
    "c|i|auto|break|case|char|const|continue|default|do|double|else|enum|extern|float|for|goto|if|"
    "inline|int|long|register|restrict|return|short|signed|sizeof|static|struct|switch|typedef|"
    "union|unsigned|void|volatile|while|asm|bool|true|false|errno|linux|unix|and|or|not|xor|class|"
    "new|delete|this|public|private|template|operator|try|catch|throw|using|virtual|friend|export"
)

Constants = list[tuple[str, float, str]]  # each with its name and its meaning


def harmless(text: str) -> str:
    """Return one line of printable ASCII, with no end or start of a comment and no trigraph.

    A warning may quote the name of a column or a file, so no text is trusted.
    """
    text = unicodedata.normalize("NFKD", text).translate(_IN_ASCII)
    text = "".join(letter for letter in text if not unicodedata.combining(letter))
    text = re.sub(r"[^ -~]", "?", " ".join(text.split()))
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", text)


def _constants(pid: PID, step: float, limits: tuple[float, ...]) -> Constants:
    tracking = step / max(tracking_time_of(pid), step) if pid.ki else 0.0
    return [
        ("sample_time", step, "not a setting: generate the file again for another"),
        ("low", limits[0], "the lowest output"),
        ("high", limits[1], "the highest output"),
        ("largest_move", limits[2], "of the output, in one sample"),
        ("kp", pid.kp, "the proportional gain"),
        ("ki", pid.ki, "the integral gain, kc/ti"),
        ("kd", pid.kd, "the derivative gain, kc td"),
        ("weight_p", pid.b, "of the set point in the proportional term"),
        ("weight_d", pid.c, "of the set point in the derivative term"),
        ("filter_time", pid.filter_time, "on the derivative"),
        ("output_filter", pid.output_filter, "on the PID's output"),
        ("tracking", tracking, "the share of a cut-off move that the integral gives up"),
    ]


def _literal(value: float, infinity: str) -> str:
    """Return a number as source text, with all its digits."""
    if math.isinf(value):
        return infinity if value > 0 else f"-{infinity}"
    return repr(float(value))


def _filled(template: str, parts: Collection[str] = (), **values: object) -> str:
    """Return a template with these values. A line that starts with "@part " needs that part."""
    text = files(__package__).joinpath(template).read_text("utf-8")
    text = re.sub(r"(?m)^@(\w+) ?(.*\n)", lambda line: line[2] * (line[1] in parts), text)
    return Template(text).substitute(values)


def _c_file(template: str, name: str, header: list[str], *parts: str, **values: object) -> str:
    values |= {"name": name, "macro": name.upper()}
    values |= {each: _filled(f"{each}.c.in", (), **values) for each in ("types", "arithmetic")}
    return _filled(template, parts, header=_comment(" *", header), **values)


def _comment(mark: str, lines: Iterable[str]) -> str:
    return "\n".join(f"{mark} {line}".rstrip() for line in lines)


def _listed(items: Iterable[object], first: str = "", last: str = "") -> str:
    return wrapped(f"{first}{', '.join(map(str, items))}{last}", _INDENT, len(_INDENT + first))


def _terms(row: Array) -> list[tuple[int, float]]:
    return [(slot, row.item(slot)) for slot in np.flatnonzero(row).tolist()]


def _usage(mark: str, reset: str, step: str) -> str:
    return _comment(mark, [f"    {reset}    if the plant is running", f"    {step}"])


def _slot_names(mark: str, program: Program) -> str:
    return _comment(mark, (f"{k:4} {harmless(name)}" for k, name in enumerate(program.names)))


def c_of_pid(pid: PID, step: float, limits: tuple[float, ...], name: str, header: list[str]) -> str:
    macro = name.upper()
    constants = (
        f"static const {name}_real {name}_{key} = "
        f"{macro}_REAL({_literal(value, f'{macro}_LARGEST')}); /* {meaning} */"
        for key, value, meaning in _constants(pid, step, limits)
    )
    return _c_file("pid.c.in", name, header, constants="\n".join(constants))


def python_of_pid(pid: PID, step: float, limits: tuple[float, ...], header: list[str]) -> str:
    constants = (
        f"{key.upper()} = {_literal(value, 'math.inf')}  # {meaning}"
        for key, value, meaning in _constants(pid, step, limits)
    )
    return _filled("pid.py.in", header=_comment("#", header), constants="\n".join(constants))


def _c_names(signals: tuple[str, ...], name: str) -> list[str]:
    """Return the signals as C may call them: their own names, or else those after "signal_"."""
    found: list[str] = []
    for each in signals:
        is_plain = re.fullmatch("[a-z][A-Za-z0-9_]*", each) and not _RESERVED.fullmatch(each)
        own = each if is_plain and not each.startswith(f"{name}_") else ""
        while not own or own in found or (own != each and own in signals):
            own = f"signal_{own or re.sub('[^A-Za-z0-9]', '_', each)}"
        found.append(own)
    return found


def c_of_program(program: Program, name: str, header: list[str]) -> str:
    """Return the controller in C99, with no allocation and no library."""
    macro, count = name.upper(), len(program.inputs)
    signals = _c_names(program.inputs + program.outputs, name)
    inputs, outputs, ends = signals[:count], signals[count:], program.output_limiters
    rows: list[str] = []
    terms: list[str] = []
    total = itertools.count()

    def added(slots: Iterable[int], weights: Iterable[Array], meaning: str) -> int:
        """Add some rows, and return the place of the first."""
        first = len(rows)
        for slot, row in zip(slots, weights, strict=False):
            used = [term for term in _terms(row) if not 0 <= term[0] - count < len(program.noises)]
            own = [(next(total), *term) for term in used or [(0, 0.0)]]
            rows.append(f"{{{slot}, {own[0][0]}, {own[-1][0] + 1}}}")
            terms.append(f"{_INDENT}/* {meaning}: slot {slot}, {harmless(program.names[slot])} */")
            terms.append(_listed((f"{{{k},{wide(weight)}}}" for _, k, weight in own), last=","))
        return first

    def wide(value: float) -> str:
        """Split here, since a compiler with no 64-bit type reads only 32 bits of a number."""
        high = float(np.float32(value))
        return f"{macro}_WIDE({high!r},{value - high!r})"

    def records(items: Iterable[Iterable[object]]) -> str:
        return _listed(f"{{{', '.join(map(str, each))}}}" for each in items)

    def reals(numbers: Iterable[float]) -> list[str]:
        return [f"{macro}_REAL({_literal(each, f'{macro}_LARGEST')})" for each in numbers]

    limiters = [
        (
            added([each.slot], [each.wanted], "wanted"),
            program.outputs.index(each.name) if each.name in program.outputs else -1,
            *reals(each[3:]),
        )
        for each in program.limiters
    ]
    leasts = [(added([slot] * len(own), own, "least"), len(rows)) for slot, own in program.leasts]
    shares = [
        (added([slot] * 2, each[:2], "balance"), *reals(each[2:]))
        for slot, own in program.balances
        for each in own
    ]
    counts = [len(own) for _, own in program.balances]
    tables = {name: getattr(program, name) for name in _TABLES}
    firsts = {name: added(each.slots, each.rows, name) for name, each in tables.items()}
    firsts["end"] = len(rows)
    places = [0, *itertools.accumulate(line.depth for line in program.lines)]
    lines = zip(program.lines, places, strict=False)
    fields = [f".{each}" for each in outputs] if outputs[1:] else [""]
    return _c_file(
        "diagram.c.in",
        name,
        header,
        *(part for part in ("lines", "windows", "leasts", "balances") if getattr(program, part)),
        usage=_usage(
            " *",
            f"{name}_reset(&loop, {', '.join(signals)});",
            f"{'output' if outputs[1:] else outputs[0]} = {name}_step(&loop, {', '.join(inputs)});",
        ),
        slots=len(program.names),
        slot_names=_slot_names(" *", program),
        input_count=count,
        output_count=len(outputs),
        line_count=len(program.lines),
        window_count=len(program.windows),
        depth=places[-1],
        inputs=", ".join(inputs),
        outputs=", ".join(outputs),
        input_arguments=", ".join(f"{name}_real {each}" for each in inputs),
        output_arguments=", ".join(f"{name}_real {each}" for each in outputs),
        output_type=f"struct {{ {name}_real {', '.join(outputs)}; }}"
        if outputs[1:]
        else f"{name}_real",
        output_slots=", ".join(str(each.slot) for each in ends),
        shown="\n".join(
            f"{_INDENT}c->output{field} = c->values[{each.slot}].high;"
            for field, each in zip(fields, ends, strict=True)
        ),
        terms="\n".join(terms),
        rows=_listed(rows),
        tables=", ".join(f"{macro}_{table.upper()} = {first}" for table, first in firsts.items()),
        limiters=",\n".join(records([each]) for each in limiters),
        leasts=records(leasts),
        shares=",\n".join(records([each]) for each in shares),
        balances=records(zip(itertools.accumulate([0, *counts]), counts, strict=False)),
        most_shares=max(counts, default=0),
        lines=records((line.state, int(line.rests), first, line.depth) for line, first in lines),
        taps=records((slot, k, age) for k, e in enumerate(program.lines) for slot, age in e.taps),
        windows=records(program.windows),
    )


def python_of_program(program: Program, by_name: bool, header: list[str]) -> str:
    """Return the controller in plain Python. `by_name`, its step returns a dictionary."""

    def table(key: str) -> str:
        slots, rows = getattr(program, key)
        lines = (
            _listed(_terms(row), f"({k}, [", "]),") for k, row in zip(slots, rows, strict=True)
        )
        return "\n".join([f"{key.upper()} = [", *lines, "]"])

    def limits(ends: Iterable[float]) -> list[str]:
        return [_literal(end, "math.inf") for end in ends]

    def balance(slot: int, shares: Iterable[Any]) -> str:
        own = (
            f"({_terms(e.value)}, {_terms(e.wanted)}, {', '.join(limits(e[2:]))})" for e in shares
        )
        return _listed(own, f"({slot}, [", "]),")

    inputs = ", ".join(f"{name}={name}" if by_name else name for name in program.inputs)
    outputs = ", ".join(f"{name}={name}" if by_name else name for name in program.outputs)
    step = f"{'outputs' if by_name else 'u'} = loop.step({inputs})"
    return _filled(
        "diagram.py.in",
        ["named" if by_name else "plain"],
        header=_comment("#", header),
        usage=_usage("#", harmless(f"loop.reset({inputs}, {outputs})"), harmless(step)),
        step=program.step,
        inputs=ascii(program.inputs),
        noises=ascii(program.noises),
        outputs=ascii(program.outputs),
        output_slots=[each.slot for each in program.output_limiters],
        slots=len(program.names),
        slot_names=_slot_names("#", program),
        limiters="\n".join(
            _listed([ascii(name), slot, *limits(ends), _terms(wanted)], "(", "),")
            for name, slot, wanted, *ends in program.limiters
        ),
        leasts="\n".join(
            _listed([k, [*map(_terms, rows)]], "(", "),") for k, rows in program.leasts
        ),
        balances="\n".join(balance(*each) for each in program.balances),
        lines="\n".join(_listed(line, "(", "),") for line in program.lines),
        windows=[*map(tuple, program.windows)],
        tables="\n".join(map(table, _TABLES)),
    )
