"""A log's way from the browser to its tab: in memory, and within the reader's limit."""

import io
import re
from collections.abc import Callable

from tornado.web import RequestHandler, stream_request_body

from ..._support import shortened
from ...logs import MAX_BYTES, too_many_bytes
from ..work import LogFile

# From each tab's secret key to what takes its logs.
Receivers = dict[str, Callable[[LogFile], None]]
TOO_LARGE = str(too_many_bytes("is larger than"))
_LONGEST_NAME = 255


@stream_request_body
class UploadHandler(RequestHandler):
    """The endpoint that receives a log, having checked its size.

    Bokeh's own file input would send the whole file as one message, before any check.
    """

    def initialize(self, receivers: Receivers) -> None:
        self._receivers, self._data = receivers, io.BytesIO()

    def _refuse(self, status: int, why: str) -> None:
        self.set_status(status)
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(why)

    def prepare(self) -> None:
        length = self.request.headers.get("Content-Length", "")
        if self.path_args[0] not in self._receivers:
            self._refuse(404, "the tuner no longer knows this tab; reload the page")
        elif not length.isdecimal():
            self._refuse(411, "its size is not stated")
        elif int(length) > MAX_BYTES:
            self._refuse(413, TOO_LARGE)
        else:
            self.request.connection.set_max_body_size(MAX_BYTES)

    def data_received(self, chunk: bytes) -> None:
        self._data.write(chunk)

    def put(self, key: str) -> None:
        name = re.split(r"[/\\]", self.get_query_argument("name", ""))[-1] or "log.csv"
        if receive := self._receivers.get(key):
            receive(LogFile(shortened(name, _LONGEST_NAME), self._data.getvalue()))
        self.set_status(204)
