"""A message that knows which of its words are the names of arguments.

A remedy such as "give sample_time" is about a Python argument. The command line must call it
--sample-time, and must leave alone a column or a file of the same name.
"""

from collections.abc import Callable
from string import Formatter
from typing import NamedTuple


class _Part(NamedTuple):
    text: str
    is_argument: bool = False


class Advice(str):
    """As a string it has Python's spelling. Make one with `advice`."""

    parts: tuple[_Part, ...] = ()

    def _reworded(self, text: str) -> str:
        return text


def advice(template: str, /, **values: object) -> Advice:
    """Fill in `template`. A field with no value is the name of an argument.

    A value may be advice itself. Text from the user goes in `values`, never in the template.

    >>> text = advice("{column} holds no times; give {sample_time}", column="column 1")
    >>> print(text, spelled(text, str.upper), sep="\\n")
    column 1 holds no times; give sample_time
    column 1 holds no times; give SAMPLE_TIME
    """
    parts = []
    for literal, field, number_format, _ in Formatter().parse(template):
        parts.append(_Part(literal))
        if field is None:
            continue
        if field not in values:
            parts.append(_Part(field, is_argument=True))
        elif isinstance(value := values[field], Advice):
            parts += value.parts
        else:
            parts.append(_Part(format(value, number_format or "")))
    result = Advice("".join(part.text for part in parts))
    result.parts = tuple(parts)
    return result


def argument(name: str) -> Advice:
    """The name of an argument that is not known until run time, as a value for `advice`."""
    return advice("{" + name + "}")


def message_of(error: Exception) -> str:
    """`str(error)`, which stays advice if it was raised as such."""
    if len(error.args) == 1 and isinstance(error.args[0], Advice):
        return error.args[0]
    return str(error)


def spelled(text: str, spell: Callable[[str], str]) -> str:
    """The text, with `spell` applied to the name of each argument in it. A finding stays one."""
    if not isinstance(text, Advice):
        return text
    words = (spell(part.text) if part.is_argument else part.text for part in text.parts)
    return text._reworded("".join(words))
