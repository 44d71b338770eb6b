"""`Board`: all that the page shows outside its widgets and figures, sent as one message."""

import json
from collections.abc import Mapping
from typing import Any

from bokeh.models import ColumnDataSource, CustomJS

from .._markup import joined
from ..work import LABELS, FieldError


def _mailbox(name: str, function: str) -> ColumnDataSource:
    """Its one cell goes, as JSON, to that function of page.js."""
    source = ColumnDataSource({"json": []}, name=name)
    code = f"tuner.{function}(JSON.parse(cb_obj.data.json[0]))"
    source.js_on_change("data", CustomJS(code=code))
    return source


class Board:
    """`flags` become attributes of the page's body, by which page.css shows and hides its parts."""

    def __init__(self) -> None:
        self.flags: dict[str, Any] = {}
        self.problems: list[FieldError] = []
        self._html: dict[str, str] = {}
        self._state, self._files = _mailbox("board", "show"), _mailbox("files", "download")
        self.models = self._state, self._files
        self._sent = 0

    def write(self, texts: Mapping[str, str]) -> None:
        """By the element's id. A text that is not `Markup` is escaped."""
        self._html |= {key: joined([text]) for key, text in texts.items()}

    def send(self) -> None:
        problems = [
            {
                "field": error.field,
                "text": str(error) if error.is_whole else f"{LABELS[error.field]}: {error}",
                "asks": error.asks,
            }
            for error in self.problems
        ]
        state = {"html": self._html, "flags": self.flags, "problems": problems}
        self._state.data = {"json": [json.dumps(state)]}

    def download(self, name: str, text: str) -> None:
        self._sent += 1  # the same file again must count as a change
        self._files.data = {"json": [json.dumps({"name": name, "text": text, "count": self._sent})]}
