"""Results for display: text for a terminal and for Jupyter, and tables for pandas."""

import html
import math
import re
import textwrap
from typing import Any

WIDTH = 100


def format_number(value: float, digits: int) -> str:
    """Return a short text for a table: "-" for nan, and an exponent only where it is shorter."""
    if math.isnan(value):
        return "-"
    if 10**digits <= abs(value) < 1e5:
        return f"{value:.0f}"
    text = f"{value:.{digits - 1}e}" if 0 < abs(value) < 1e-3 else f"{value:.{digits}g}"
    return re.sub(r"e\+?(-?)0*", r"e\1", text)


def wrapped(text: str, start: str = "", indent: int = 4) -> str:
    """Return one paragraph after `start`, with a hanging indent."""
    return textwrap.fill(
        text, WIDTH, initial_indent=start, subsequent_indent=" " * indent, break_on_hyphens=False
    )


def shortened(text: str, width: int) -> str:
    return text if len(text) <= width else text[: width - 3] + "..."


def listed(words: list[str], most: int) -> str:
    """The first `most` words, with an ellipsis for the rest."""
    return ", ".join(words if len(words) <= most else [*words[:most], "..."])


def preformatted(item: object) -> str:
    """An object's text, for Jupyter."""
    return f"<pre>{html.escape(str(item))}</pre>"


def data_frame(data: Any, index: str | None = None, columns: list[str] | None = None) -> Any:
    """Return a DataFrame of a mapping of columns or a list of rows, labelled by column `index`.

    pandas is optional, so it is imported only here, on use.
    """
    try:
        import pandas
    except ImportError:
        raise ImportError("to_pandas needs pandas; run `pip install pandas`") from None
    frame = pandas.DataFrame(data, columns=columns)
    return frame if index is None else frame.set_index(index)
