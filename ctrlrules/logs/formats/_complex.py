"""Cells that hold a complex number, as LTspice, NumPy and MATLAB write them, as two columns."""

import re
from collections.abc import Iterator

from ._table import Row

_SIZE = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_POINTED = r"[-+]?\d+\.\d+[eE][-+]?\d+"
# Each form of a cell, and the words that name its two halves.
_FORMS = {
    re.compile(rf"\(([-+]?{_SIZE})dB, ?([-+]?{_SIZE})[^\d\s(),]{{0,3}}\)"): ("(dB)", "(deg)"),
    re.compile(rf"\(?([-+]?{_SIZE}) ?((?:[-+] ?|\+-){_SIZE})[ij]\)?"): ("(real)", "(imag)"),
    re.compile(rf"({_POINTED}),({_POINTED})"): ("(real)", "(imag)"),
}
_HINT = re.compile(r"\ddB,|\d[ij]\b|\t[^\t,]+\d,[-+\d]")
_LEAST_ROWS = 3


def may_be_complex(lines: list[str]) -> bool:
    return sum(bool(_HINT.search(line)) for line in lines) >= _LEAST_ROWS


def _form(cell: str) -> tuple[re.Match[str], tuple[str, ...]] | None:
    found = ((form.fullmatch(cell.strip()), names) for form, names in _FORMS.items())
    return next(((match, names) for match, names in found if match), None)


def complex_columns(sample: list[list[str]]) -> dict[int, tuple[str, ...]]:
    """Return the places of the complex columns in these rows, and the names of their halves."""
    sample = [cells for cells in sample if len(cells) > 1]
    rows = [{k: f[1] for k, cell in enumerate(cells) if (f := _form(cell))} for cells in sample]
    rows = [row for row in rows if row]
    if len(rows) < _LEAST_ROWS:
        return {}
    # In a complex array the frequency has an imaginary part too, which is zero.
    firsts = [found[0] for cells in sample if (found := _form(cells[0]))]
    is_real = firsts and not any(float(each[2].lstrip("+- ")) for each in firsts)
    return max(rows, key=len) | ({0: ("",)} if is_real else {})


def _halves(cell: str, names: tuple[str, ...], is_header: bool) -> list[str]:
    if found := _form(cell):
        halves = found[0].groups()[: len(names)]
        return [half.replace(" ", "").replace("+-", "-") for half in halves]
    if is_header:
        return [f"{cell.strip()} {name}" for name in names]
    is_real = names[0] == "(real)" and re.fullmatch(rf"[-+]?{_SIZE}", cell.strip())
    return [cell, "0"] if is_real else [""] * len(names)


def split_complex(rows: Iterator[Row], columns: dict[int, tuple[str, ...]]) -> Iterator[Row]:
    for line, cells in rows:
        is_header = not any(re.match(r"\s*\(?[-+.\d]", cell) for cell in cells)
        # This is LTspice's heading, and its frequencies are always in Hz.
        split = ["Freq. (Hz)" if cell.strip().lower() == "freq." else cell for cell in cells]
        for place in sorted(columns, reverse=True):
            if place < len(cells):
                split[place : place + 1] = _halves(cells[place], columns[place], is_header)
        yield line, split
