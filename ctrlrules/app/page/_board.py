"""`Board`: the page's texts and curves, sent as one message so that it is drawn only once."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, CustomJS

from ..._support import Array
from .._markup import joined
from ..work import FIELDS, FieldError
from ._curves import Table


def _mailbox(name: str, function: str) -> ColumnDataSource:
    """Return a data source whose one row, JSON and numbers, goes to that function of page.js."""
    source = ColumnDataSource({"json": [], "numbers": []}, name=name)
    code = f"tuner.{function}(JSON.parse(cb_obj.data.json[0]), cb_obj.data.numbers[0])"
    source.js_on_change("data", CustomJS(code=code))
    return source


def _packed(tables: Mapping[str, Table]) -> tuple[dict[str, Table], Array]:
    """Return the tables for JSON, and all their arrays joined in one.

    An array becomes its [start, end] among those numbers, and nan becomes null.
    """
    arrays, count = [np.empty(0)], 0

    def cell(value: Any) -> Any:
        nonlocal count
        if isinstance(value, np.ndarray):
            arrays.append(value)
            count += value.size
            return [count - value.size, count]
        return value if isinstance(value, str) else float(value) if math.isfinite(value) else None

    written = {
        name: {column: list(map(cell, cells)) for column, cells in table.items()}
        for name, table in tables.items()
    }
    return written, np.concatenate(arrays)


def _labelled(error: FieldError) -> str:
    return str(error) if error.is_whole else f"{FIELDS[error.field].label}: {error}"


class Board:
    """The texts, curves and problems that the browser is to show.

    `flags` become attributes of the page's body, by which page.css shows and hides its parts.
    """

    def __init__(self) -> None:
        self.flags: dict[str, Any] = {}
        self.problems: list[FieldError] = []
        self.tables: Mapping[str, Table] = {}  # those that are yet to be sent
        self._html: dict[str, str] = {}
        self._state, self._files = _mailbox("board", "show"), _mailbox("files", "download")
        self.models = self._state, self._files
        self._sent = 0

    def write(self, texts: Mapping[str, str]) -> None:
        """Set the text of elements, by their ids. A text that is not `Markup` is escaped."""
        self._html |= {key: joined([text]) for key, text in texts.items()}

    def send(self) -> None:
        problems = [{"field": e.field, "text": _labelled(e), "asks": e.asks} for e in self.problems]
        (tables, numbers), self.tables = _packed(self.tables), {}
        state = {"html": self._html, "flags": self.flags, "problems": problems, "tables": tables}
        self._post(self._state, state, numbers)

    def download(self, name: str, text: str) -> None:
        self._post(self._files, {"name": name, "text": text}, np.empty(0))

    def _post(self, mailbox: ColumnDataSource, content: dict[str, Any], numbers: Array) -> None:
        self._sent += 1  # the same content again must count as a change
        text = json.dumps({**content, "count": self._sent})
        mailbox.data = {"json": [text], "numbers": [numbers]}
