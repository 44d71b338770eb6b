"""Which column is the frequency, and which columns make up each trace."""

import itertools
import re
from dataclasses import dataclass, field

import numpy as np

from ..._support import advice, argument
from .._column import Column
from .._reading import invalid
from ..layout._lookup import find_column, key_of, listing
from ..roles import _names
from ._request import SweepReading, frequency_unit_in

POLAR, CARTESIAN = ("magnitude", "phase"), ("real", "imag")
# The words that show what a column holds, the surest first. "Gain" also heads a real part.
_KINDS = {
    "coherence": "coherence|coh|kohärenz",
    "imag": "imag|imaginary|im|imaginär|imaginärteil|imaginaire",
    "real": "real|re|realteil|réel|réelle",
    "dB": "db|decibels?",
    "deg": "°|º|deg|degs|degrees?|grad|degrés?",
    "rad": "rad|rads|radians?",
    "factor": "abs|absolute|linear|lin|ratio|factor",
    "magnitude": "mag|magn|magnitude|betrag|modulus|module",
    "phase": "phase|phases|ph|pha|phi|φ|angle|arg|fase|winkel|phasengang",
    "gain": "gain|amplitude|ampl?|ar|verstärkung|amplitudengang|ganancia",
}
_PARTS = {"dB": "magnitude", "factor": "magnitude", "gain": "magnitude", "deg": "phase"}
_PARTS |= {"rad": "phase"}
_FILLER = re.compile("|".join([*_KINDS.values(), "in|of|part|unwrapped|wrapped|lag"]))
# The level of the excitation, and figures that were derived from the response.
_BYSTANDER = re.compile(
    r"\b(dbm|db[uµμ]?v|level|m?vpp|m?vrms|gain margin|delay|std|stdev|sigma|uncertainty|snr|thd)\b"
)
_VOLTS = re.compile(r"[(\[]m?V[)\]]|\bin m?V$")
_FREQUENCY = re.compile(r"freq|fréq|frec|omega|ω|pulsation|^[fw](?![a-z])", re.IGNORECASE)
_ROLES = {
    "other": r"closed|\bcl\b|sensitivity|\bcomp(ensator|ensation)?\b|controller|regler|impedance",
    "loop": r"loop|^open$|\bol\b|^gh$|^l( jw| s)?$|kreis|boucle",
    "plant": r"plant|stage|process|strecke|control to output|\bgvd\b|^[gp]( jw| s)?$",
}
# Frequencies keep a constant ratio or a constant step, within this share of it.
_EVEN = 0.2


@dataclass
class Trace:
    """The columns of one response, by their parts: "magnitude", "phase", "real" and so on."""

    name: str
    parts: dict[str, Column] = field(default_factory=dict)
    is_bare: bool = False  # whether only their places made a magnitude and a phase of them

    @property
    def is_whole(self) -> bool:
        return any(self.parts.keys() >= set(pair) for pair in (POLAR, CARTESIAN))

    @property
    def role(self) -> str:
        """What its name says that it is: "loop", "plant", "other" or nothing."""
        name = " ".join(_words(self.name))
        found = [role for role, pattern in _ROLES.items() if re.search(pattern, name)]
        # An "open-loop plant" is a plant.
        return "other" if "other" in found else found[-1] if found else ""


def _words(text: str) -> list[str]:
    spaced = re.sub(
        r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", re.sub("dB", " db ", text)
    )
    return re.findall(r"[°º]|[^\W\d_]+|\d+", spaced.lower())


def kinds_in(text: str) -> list[str]:
    words = _words(text)
    found = [k for k, pattern in _KINDS.items() if any(re.fullmatch(pattern, w) for w in words)]
    return found + ["factor"] * bool(re.search(r"\b(\w+)/\1\b|\|.+\||[(\[][-1][)\]]", text))


def part_of(column: Column) -> str | None:
    """Return the part of a response that a column's name shows, if any."""
    text = column.heading
    if _BYSTANDER.search(text.lower().replace("_", " ")) or _VOLTS.search(text):
        return None
    # In "Magnitude (deg/V)" and "Gain (rad/s per A)" the angle is the output's unit.
    kinds = kinds_in(re.sub(r"(?i)(deg|rad|°)\w*\s*/", "/", text))
    if "phase" in kinds and "factor" in kinds and "dB" not in kinds:
        return "phase"
    return _PARTS.get(kinds[0], kinds[0]) if kinds else None


def _label(column: Column) -> str:
    """Return a column's name without the words for its part and its unit."""
    pieces = re.split(
        r"([\W_]+|(?<=[a-z]{2})(?=[A-Z]|dB)|(?<=[A-Z])(?=[A-Z][a-z]|dB))", column.name
    )
    kept = "".join(piece for piece in pieces if not _FILLER.fullmatch(piece.lower()))
    kept = re.sub(r"[°º|]|\(\W*\)|\[\W*\]|[(\[](\w+)/\1[)\]]", "", kept)
    kept = " ".join(kept.split()).strip(" :_-.,/")
    return kept[1:-1] if re.fullmatch(r"\([^()]*\)", kept) else kept


def is_frequency(column: Column) -> bool:
    text = column.heading
    is_named = _FREQUENCY.search(text) and not {"dB", "phase", "magnitude"} & set(kinds_in(text))
    return bool(is_named or (frequency_unit_in(text) and not part_of(column)))


def _unevenness(column: Column) -> float:
    """Return how far the values are from a constant ratio, or from a constant step."""
    values = np.unique(column.valid[column.valid > 0])
    if values.size < 3 or column.valid.min() < 0:
        return np.inf
    steps = np.diff(np.log(values)), np.diff(values)
    return min(float(np.quantile(np.abs(each / np.median(each) - 1), 0.9)) for each in steps)


def find_frequency(columns: list[Column], reading: SweepReading) -> Column:
    if reading.frequency is not None:
        return numeric_column(reading.frequency, "frequency", columns)
    numeric = [column for column in columns if column.is_numeric and column.moves]
    if named := [column for column in numeric if is_frequency(column)]:
        return next((c for c in named if frequency_unit_in(c.heading)), named[0])
    if any(column.holds_stamps or _names.is_clock(column.name) for column in columns):
        raise invalid(
            "it has times and no frequencies, so it seems to be a log; read it with {read_log}, or "
            "name the column with {frequency}"
        )
    free = [column for column in numeric if not part_of(column)]
    free = [c for c in free if not (c.is_counter and len(numeric) % 2 == 0)]
    if not free:
        raise invalid(
            "no column holds frequencies; name it with {frequency}, among {all}",
            all=listing(columns),
        )
    first = free[0]
    # The magnitude of an integrator keeps a constant ratio too, but it falls.
    is_rising = first.is_monotone and first.valid[-1] > first.valid[0] >= 0
    even = [column for column in free if _unevenness(column) < _EVEN]
    if even == [first] or (is_rising and (first in even or not even)):
        return first
    best = next((column for column in even if column.steps.sum() > 0), (even or free)[0])
    ask = "cannot tell which column holds the frequencies; give {frequency}"
    reading.ask(ask, {"frequency": key_of(best, columns)})
    return best


def numeric_column(key: object, part: str, columns: list[Column]) -> Column:
    column = find_column(key, part, columns)
    if not column.is_numeric:
        raise ValueError(f"{column} holds no numbers; choose among {listing(columns)}")
    return column


def _one_magnitude_each(group: dict[str, list[Column]]) -> None:
    """Keep the magnitudes in dB, where a phase has several: the rest repeat them, or are levels."""
    magnitudes, count = group.get("magnitude", []), len(group.get("phase", []))
    tests = (
        lambda column: column.moves,
        lambda column: "dB" in kinds_in(column.heading),
        lambda column: "amplitude" not in _words(column.name),
    )
    for test in tests:
        kept = [column for column in magnitudes if test(column)]
        if len(magnitudes) > count and len(kept) >= max(count, 1):
            magnitudes = group["magnitude"] = kept


def _joined(traces: list[Trace]) -> list[Trace]:
    """Return the whole traces. Neighbouring halves, as of two traces on a screen, make one."""
    found: list[Trace] = []
    for trace in traces:
        last = found[-1] if found else None
        if last and not trace.is_whole and not last.parts.keys() & trace.parts.keys():
            is_wanted = not last.is_whole or "coherence" in trace.parts
            if is_wanted and len({last.role, trace.role} - {""}) < 2:
                last.parts |= trace.parts
                last.name = last.name if last.role or not trace.role else trace.name
                continue
        found.append(trace)
    return [trace for trace in found if trace.is_whole]


def find_traces(columns: list[Column], frequency: Column) -> list[Trace]:
    """Return the responses in a table, by the names of its columns or else by their order."""
    others = [c for c in columns if c.is_numeric and c is not frequency and not is_frequency(c)]
    groups: dict[str, dict[str, list[Column]]] = {}
    names: dict[str, str] = {}
    for column in others:
        if part := part_of(column):
            key = " ".join(_words(label := _label(column)))
            names.setdefault(key, label)
            groups.setdefault(key, {}).setdefault(part, []).append(column)
    traces = []
    for key, group in groups.items():
        _one_magnitude_each(group)
        for row in itertools.zip_longest(*group.values()):
            traces.append(Trace(names[key], {p: c for p, c in zip(group, row, strict=True) if c}))
    if whole := _joined(traces):
        return whole
    if len(others) % 2:
        others = [column for column in others if not column.is_counter]
    if len(others) % 2 or any(c.heading and not _may_be_part(c) for c in others):
        return []
    pairs = zip(others[::2], others[1::2], strict=True)
    return [Trace("", dict(zip(POLAR, pair, strict=True)), is_bare=True) for pair in pairs]


def input_beside(trace: Trace, columns: list[Column]) -> Column | None:
    """Return the input's amplitude, if the trace is only the output's and not their ratio."""
    own = trace.parts.get("magnitude")
    if own is None or "/" in _label(own) or not {"output", "out", "vout"} & {*_words(own.name)}:
        return None
    inputs = (c for c in columns if c is not own and {"input", "vin"} & {*_words(c.name)})
    return next(inputs, None)


def _may_be_part(column: Column) -> bool:
    return _names.says_nothing(column.name) and not part_of(column)


def stated_trace(
    columns: list[Column], traces: list[Trace], frequency: Column, reading: SweepReading
) -> Trace | None:
    """Return the trace whose columns the user named. One column brings its partner."""
    keys = {part: reading.given[part] for part in POLAR + CARTESIAN if part in reading.given}
    if not keys:
        return None
    parts = {part: numeric_column(key, part, columns) for part, key in keys.items()}
    if len({frequency, *parts.values()}) <= len(parts):
        raise ValueError("the frequency and the parts of the response must be different columns")
    first, column = next(iter(parts.items()))
    home = next((trace for trace in traces if column in trace.parts.values()), Trace(""))
    for part in POLAR if first in POLAR else CARTESIAN:
        if part not in parts:
            if home.parts.get(first) is not column or part not in home.parts:
                text = "{first} needs {part} too; choose among {all}"
                names = {"first": argument(first), "part": argument(part)}
                raise ValueError(advice(text, **names, all=listing(columns)))
            parts[part] = home.parts[part]
    if "coherence" in home.parts:
        parts["coherence"] = home.parts["coherence"]
    return Trace(home.name or _label(column), parts)
