"""What the usual column names mean."""

import re

from ._clock import unit_of

_TIME = {"time", "t", "timestamp", "stamp", "datetime", "date", "elapsed", "epoch", "unix", "utc"}
_TIME |= {"zeit", "zeitstempel", "datum", "temps", "tiempo", "tempo", "tijd", "tid", "czas"}
_INDEX = {"index", "idx", "no", "nr", "row", "sample", "n", "k", "i", "id", "unnamed", "record"}
_SET_POINT = {"sp", "setpoint", "setpt", "sv", "r", "ref", "reference", "target", "sollwert"}
_CONTROLLER = r"\b(control|controller|pid|ctrl) (out|output|signal|action|variable)\b|manipulated"
_MEASURED = r"\b(process|measured|controlled) (value|variable|output)\b"
# CV, MV and "output" mean either signal, by what stands beside them.
SURE_OUTPUT = {"pv", "y", "measurement", "measured", "meas", "istwert"}
UNSURE_OUTPUT = {"output", "out", "cv", "mv", "response"}
_INPUT = ({"co", "op", "u", "stellwert", "stellgröße"}, {"mv"}, {"cv", "input", "in"})
_ACTUATOR = {"command", "cmd", "valve", "pwm", "duty"}


def words(name: str) -> list[str]:
    """The words of a name, without a unit in brackets."""
    name = re.sub(r"[(\[][^)\]]*[)\]]", " ", name) or name
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
    name = " ".join(re.findall(r"[^\W\d_]+", name))
    name = re.sub(_MEASURED, "pv", re.sub(_CONTROLLER, "co", name))
    return name.replace("set point", "setpoint").split()


def input_words(output_is_known: bool) -> list[set[str]]:
    """From the surest to the least sure. Beside a known output, "output" is the controller's."""
    return [*_INPUT, _ACTUATOR | {"output", "out"} if output_is_known else _ACTUATOR]


def is_time(name: str) -> bool:
    found = words(name)
    named = bool(_TIME & set(found)) and not re.match(r"\s*t\s*\d", name, re.IGNORECASE)
    return named or (len(found) == 1 and unit_of(found[0]) not in (None, "d", "h"))


def is_index(name: str) -> bool:
    return name == "#" or bool(_INDEX & set(words(name)))


def is_set_point(name: str) -> bool:
    return bool(_SET_POINT & set(words(name)))


def is_unit(cell: str) -> bool:
    plain = r"[(\[].*[)\]]|%|-|°.?|deg ?[CF]?|[kmM]?(V|A|W|Pa|bar|K|C|m|l|L|g)(/\w+)?|rpm|psi"
    return bool(re.fullmatch(plain, cell) or unit_of(cell))


def recognised(names: list[str]) -> int:
    known = set().union(_TIME, _SET_POINT, *_INPUT, _ACTUATOR, SURE_OUTPUT, UNSURE_OUTPUT)
    return sum(bool(known & set(words(name))) for name in names)


def time_unit(*texts: str) -> str | None:
    """The unit that a time column's name or units row states."""
    for text in texts:
        found = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text))
        units = {unit for word in found if (unit := unit_of(word))}
        if len(units) == 1:
            return units.pop()
    return None
