"""Values as they are entered in a controller."""

import math

import numpy as np

# Printed digits: far finer than any model, and about what a controller's 32-bit number holds.
_PRINTED = 6
# A number as short as this was typed by someone, as the end of a span is, and is printed whole.
_TYPED = 9
# Kept digits. The rest is the conversion's rounding, as in 5.1000000000000005.
_KEPT = 14


def tidy(value: object) -> object:
    """Return a value without the rounding error of its conversion."""
    if isinstance(value, tuple):
        return tuple(map(tidy, value))
    return float(f"{value:.{_KEPT}g}") + 0.0 if isinstance(value, float) else value


def entered(value: object, as_double: bool = False) -> str:
    """Return a value as text with no exponent, which G-code and many entry fields do not read.

    With `as_double`, it is spelled so that YAML takes it for no integer and no text.
    """
    if isinstance(value, tuple):
        return ", ".join(map(entered, value))
    if not isinstance(value, float):
        return str(value)
    if math.isinf(value):
        return str(value).replace("inf", ".inf") if as_double else str(value)
    is_typed = float(f"{value:.{_TYPED}g}") == tidy(value)
    digits = _TYPED if is_typed else _PRINTED
    text = np.format_float_positional(value + 0.0, digits, fractional=False, trim="-")
    return f"{text}.0" if as_double and "." not in text else text


def in_words(ends: tuple[float, float]) -> str:
    low, high = map(entered, ends)
    if math.isinf(ends[0]):
        return f"at most {high}"
    return f"at least {low}" if math.isinf(ends[1]) else f"from {low} to {high}"
