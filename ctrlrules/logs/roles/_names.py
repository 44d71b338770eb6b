"""What the usual column names mean."""

import re
from functools import lru_cache

from ..time._units import unit_of

_TIME = {"time", "t", "timestamp", "stamp", "datetime", "date", "elapsed", "epoch", "unix", "utc"}
_TIME |= {"zeit", "zeitstempel", "datum", "temps", "tiempo", "tempo", "tijd", "tid", "czas"}
_TIME |= {"clock", "uhrzeit"}
_TS = re.compile(r"(?<![A-Za-z])ts(?![A-Za-z\d])")  # but Ts is a temperature
_ZONE = {"utc", "gmt", "local"}
_INDEX = {"index", "idx", "no", "nr", "row", "sample", "n", "k", "i", "id", "unnamed", "record"}
_SET_POINT = {"sp", "setpoint", "setpt", "sv", "r", "ref", "reference", "target", "sollwert"}
_SET_POINT |= {"soll", "consigne"}
_CONTROLLER = r"\b(control|controller|pid|ctrl) (out|output|signal|action|variable)\b|manipulated"
_MEASURED = r"\b(process|measured|controlled) (value|variable|output)\b"
# CV, MV and "output" mean either signal, by what stands beside them.
SURE_OUTPUT = {"pv", "y", "measurement", "measured", "meas", "istwert"}
UNSURE_OUTPUT = {"output", "out", "cv", "mv", "response"}
_INPUT = ({"co", "op", "u", "stellwert", "stellgröße"}, {"mv"}, {"cv", "input", "in"})
_ACTUATOR = {"command", "cmd", "valve", "pwm", "duty"}
_ACTUAL = {"actual", "act", "ist", "feedback", "fb"}
_SURROUNDINGS = {"ambient", "amb", "room", "outside", "outdoor", "umgebung", "aussen"}
_KNOWN = _TIME.union(_SET_POINT, *_INPUT, _ACTUATOR, SURE_OUTPUT, UNSURE_OUTPUT)
_PLACEHOLDERS = {"col", "column", "var", "channel", "value", "field", "data", "unnamed", "signal"}
# The columns of a long table.
_VALUE = {"value", "values", "val", "wert", "messwert", "valeur", "valor", "reading"}
_TAG = {"tag", "tagname", "tagid", "name", "variable", "signal", "point", "item", "channel", "id"}
_TAG |= {"sensor", "field", "parameter", "attribute", "key", "metric", "messstelle", "path"}
_QUALITY = {"quality", "qual", "qualität", "qualitycode"}


def _spaced(name: str) -> str:
    """The name with a space between the words of "SetPoint"."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)


def _without_brackets(name: str) -> str:
    return re.sub(r"[(\[][^)\]]*[)\]]", " ", name)


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """The words of a name, without a unit in brackets."""
    name = _spaced(_without_brackets(name)).lower()
    name = " ".join(re.findall(r"[^\W\d_]+", name))
    name = re.sub(_MEASURED, "pv", re.sub(_CONTROLLER, "co", name))
    # WinCC calls every curve's values "ValueY".
    return tuple(re.sub(r"\bvalue y$", "value", name).replace("set point", "setpoint").split())


def input_words(output_is_known: bool) -> list[set[str]]:
    """The words for an input, the surest first. Beside a known output, "output" is one."""
    return [*_INPUT, _ACTUATOR | {"output", "out"} if output_is_known else _ACTUATOR]


def is_time(name: str) -> bool:
    found = words(name)
    named = bool(_TIME & set(found)) and not re.match(r"\s*t\s*\d", name, re.IGNORECASE)
    named |= bool(_TS.search(name))
    return named or (len(found) == 1 and unit_of(found[0]) not in (None, "d", "h"))


def may_be_temperature(name: str) -> bool:
    """Whether only a capital T makes it a time's name, as in "T" or "T_out"."""
    found = set(words(name))
    is_capital = re.search(r"(?<![^\W_])T(?![a-z])", name) and not time_unit(name)
    return bool(is_capital and found & _TIME == {"t"})


def is_clock(name: str) -> bool:
    """Whether it names a time beyond doubt."""
    return is_time(name) and not may_be_temperature(name)


def zone(name: str) -> str:
    """The zone in a time's name: "utc", "local" or empty."""
    found = _ZONE & set(re.findall(r"[a-z]+", _spaced(name).lower()))
    return "utc" if found - {"local"} else "local" if found else ""


def says_nothing(name: str) -> bool:
    """Whether the name is empty or a placeholder, such as "b" or "Column 2"."""
    return all(len(word) < 3 or word in _PLACEHOLDERS for word in words(name))


def is_signal(name: str) -> bool:
    """Whether it names an input, an output or a set point."""
    return recognised([name]) > 0 and not is_time(name)


def is_index(name: str) -> bool:
    return name == "#" or bool(_INDEX & set(words(name)))


def is_set_point(name: str) -> bool:
    return bool(_SET_POINT & set(words(name)))


def is_set_point_of(set_point: str, name: str) -> bool:
    """Whether the two names differ only by a word for a set point, as "SpeedRef" and "Speed" do."""
    own = [part for part in subject(set_point) if part not in _SET_POINT | {"set"}]
    return bool(own) and own == [part for part in subject(name) if part not in _ACTUAL]


def is_surroundings(name: str) -> bool:
    return bool(_SURROUNDINGS & set(words(name)))


def is_value(name: str) -> bool:
    return any(word in _VALUE or word.endswith("value") for word in words(name))


def is_tag(name: str) -> bool:
    return bool(_TAG & set(words(name)))


def is_quality(name: str, in_long_table: bool) -> bool:
    """Whether it names a quality. Beside other signals, "air quality" or "status" does not."""
    found = set(words(name))
    if in_long_table:
        return bool(found & (_QUALITY | {"status", "flag", "q", "validity", "dataintegrity"}))
    return bool(found & _QUALITY) and found <= _QUALITY | {"opc", "code"} | _KNOWN


def subject(name: str) -> tuple[str, ...]:
    """What a clock or a value belongs to: "op" for "OP Time", "t_op" and "OP Value [%]"."""
    parts = re.findall(r"[^\W\d_]+|\d+", _spaced(_without_brackets(name)).lower())
    plain = _TIME | _VALUE | {"of", "unnamed", "ts"}
    return tuple(part for part in parts if part not in plain and not unit_of(part))


def loop_of(name: str) -> tuple[str, ...]:
    """The tag without its role: "tic", "101" for TIC101.OP and TIC101.PV alike."""
    return tuple(part for part in subject(name) if part not in _KNOWN)


def is_unit(cell: str) -> bool:
    plain = r"[(\[].*[)\]]|%|-|°.?|deg ?[CF]?|[kmM]?(V|A|W|Pa|bar|K|C|m|l|L|g)(/\w+)?|rpm|psi"
    plain += "|dB|[kM]?Hz|rad(/s)?|[Dd]eg(rees?)?"
    return bool(re.fullmatch(plain, cell) or unit_of(cell))


def recognised(names: list[str]) -> int:
    return sum(bool(_KNOWN & set(words(name))) for name in names)


def heads_a_sweep(names: list[str]) -> bool:
    """Whether the names are those of a frequency and of a phase or an imaginary part."""
    has_part = any(re.search(r"(?i)phase|deg|imag", name) for name in names[2:])
    return has_part and any(
        re.match(r"(?i)freq|omega|hz|[fw](?![a-z])", name) for name in names[:2]
    )


def time_unit(*texts: str) -> str | None:
    """The unit that a time column's name or units row states."""
    for text in texts:
        found = re.findall(r"[^\W\d_]+", _spaced(text))
        units = {unit for word in found if (unit := unit_of(word))}
        if len(units) == 1:
            return units.pop()
    return None
