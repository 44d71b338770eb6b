"""The exact form as text that `parse` reads back, and as LaTeX."""

import re

from ..._support import Array
from ._quasipolynomial import Factor, Factors, S
from ._ratio import Ratio


def _join(parts: list[str]) -> str:
    return " + ".join(parts).replace("+ -", "- ")


def _times(number: float, rest: str, digits: int) -> str:
    text = f"{number:.{digits}g}"
    if rest and text in ("1", "-1"):
        return text[:-1] + rest
    return f"{text} {rest}".strip()


def _power(base: str, power: int) -> str:
    return "" if power == 0 else base if power == 1 else f"{base}^{power}"


def _exponential(delay: float, digits: int) -> str:
    return f"exp({_times(-delay, 's', digits)})" if delay else ""


def _monomials(poly: Array, suffix: str, digits: int) -> list[str]:
    return [
        _times(poly[k], f"{_power('s', k)} {suffix}".strip(), digits)
        for k in reversed(range(poly.size))
        if poly[k]
    ]


def _factor(factor: Factor, digits: int) -> str:
    parts = []
    for delay, poly in factor.terms:
        monomials = _monomials(poly, "", digits)
        if delay and len(monomials) > 1:
            parts.append(f"({_join(monomials)}) {_exponential(delay, digits)}")
        else:
            parts += _monomials(poly, _exponential(delay, digits), digits)
    return f"({_join(parts)})"


def _product(factors: Factors, s_power: int, digits: int) -> list[str]:
    parts = [_power(_factor(f, digits), count) for f, count in factors.items() if f != S]
    return [_power("s", s_power), *parts] if s_power else parts


def _sides(ratio: Ratio, digits: int) -> tuple[str, list[str]]:
    if ratio.is_zero:
        return "0", []
    # Each factor stands for q(s)/s**origin, and is shown as q(s).
    above, below = (
        side[S] - sum(factor.origin for factor in side.elements())
        for side in (ratio.num, ratio.den)
    )
    lift = max(0, -above, -below)
    num = [*_product(ratio.num, above + lift, digits), _exponential(ratio.delay, digits)]
    den = _product(ratio.den, below + lift, digits)
    return _times(ratio.gain, " ".join(num).strip(), digits), den


def as_text(ratio: Ratio, digits: int = 6) -> str:
    num, den = _sides(ratio, digits)
    if not den:
        return num
    return f"{num} / {den[0]}" if len(den) == 1 else f"{num} / ({' '.join(den)})"


def as_latex(ratio: Ratio) -> str:
    num, den = _sides(ratio, 4)
    text = rf"\dfrac{{{num}}}{{{' '.join(den)}}}" if den else num
    text = re.sub(r"\^(\d+)", r"^{\1}", text)
    text = re.sub(r"(?<=\d)e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", text)
    return re.sub(r"exp\(([^)]*)\)", r"e^{\1}", text)
