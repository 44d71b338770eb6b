"""The server. It listens on 127.0.0.1, and answers only its own page."""

import errno
import re
import socket
from functools import partial
from typing import Any

from bokeh.application import Application
from bokeh.application.handlers import FunctionHandler
from bokeh.resources import Resources
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPHeaders, HTTPServerRequest
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets
from tornado.web import ErrorHandler, OutputTransform

from ..._support import advice
from ..work import LogFile
from ._tab import Tab
from ._upload import Receivers, UploadHandler

_ADDRESS, _USUAL_PORT = "127.0.0.1", 5006
_OWN_NAMES = _ADDRESS, "localhost"
# Bokeh has further routes, for embedding a page in another site. The page itself takes no query,
# in which a second tab could name the session of the first.
_SERVED = re.compile(r"/|/ws|/static/js/bokeh[\w.-]*\.js(\?v=\w+)?|/upload/[\w-]+\?.*")
# Bokeh writes its own scripts and styles into the page. Nothing may come from another host.
_POLICY = (
    "default-src 'none'; script-src 'self' 'unsafe-inline' 'unsafe-eval' blob:; "
    "style-src 'unsafe-inline'; img-src data: blob:; connect-src 'self'; frame-ancestors 'none'"
)


def _is_from_the_page(request: HTTPServerRequest) -> bool:
    """Whether a request comes from the page itself, or from a link to it.

    Another site can point its own name at 127.0.0.1, so the Host counts beside the Origin.
    """
    own = f"http://{request.host}"
    if request.host_name not in _OWN_NAMES or request.headers.get("Origin", own) != own:
        return False
    is_a_link = request.headers.get("Sec-Fetch-Dest") == "document"
    return is_a_link or request.headers.get("Sec-Fetch-Site", "none") in ("same-origin", "none")


class _WithPolicy(OutputTransform):
    def transform_first_chunk(
        self, status_code: int, headers: HTTPHeaders, chunk: bytes, finishing: bool
    ) -> tuple[int, HTTPHeaders, bytes]:
        headers["Content-Security-Policy"] = _POLICY
        headers["X-Content-Type-Options"] = "nosniff"
        return status_code, headers, chunk


class _Guarded(BokehTornado):
    def find_handler(self, request: HTTPServerRequest, **options: Any) -> Any:
        if not _is_from_the_page(request):
            return self.get_handler_delegate(request, ErrorHandler, {"status_code": 403})
        if not _SERVED.fullmatch(request.uri or ""):
            return self.get_handler_delegate(request, ErrorHandler, {"status_code": 404})
        return super().find_handler(request, **options)

    def resources(self, absolute_url: Any = None) -> Resources:
        """Return Bokeh's local files, even where the environment tells it to use the internet."""
        return Resources(mode="server", root_url="/", minified=True, log_level="warn")


def bound(port: int | None) -> list[socket.socket]:
    try:
        return bind_sockets(_USUAL_PORT if port is None else port, _ADDRESS)
    except OSError as error:
        if port is None:
            return bind_sockets(0, _ADDRESS)
        why = "it is in use" if error.errno == errno.EADDRINUSE else error.strerror
        message = "cannot listen on port {number}: {why}; give another {port}, or leave it out"
        raise ValueError(advice(message, number=port, why=why)) from None


def listen(start: str | LogFile | None, sockets: list[socket.socket]) -> str:
    """Start serving on the running event loop, and return the page's address."""
    receivers: Receivers = {}
    handler = FunctionHandler(partial(_open_tab, start, receivers))
    application = _Guarded(
        Application(handler),
        extra_websocket_origins=_OWN_NAMES,
        extra_patterns=[(r"/upload/([\w-]+)", UploadHandler, {"receivers": receivers})],
        include_headers=[],
        include_cookies=[],
        use_index=False,
        transforms=[_WithPolicy],
    )
    http = HTTPServer(application)
    http.add_sockets(sockets)
    BaseServer(IOLoop.current(), application, http).start()
    return f"http://{_ADDRESS}:{sockets[0].getsockname()[1]}/"


def _open_tab(start: str | LogFile | None, receivers: Receivers, document: Any) -> None:
    tab = Tab(document, start)
    receivers[tab.key] = tab.receive
    document.on_session_destroyed(lambda _, key=tab.key: receivers.pop(key, None))
