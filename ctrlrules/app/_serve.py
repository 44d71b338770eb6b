"""`serve`: run the tuner page until the user stops it."""

import asyncio
import importlib.util
import threading
import webbrowser
from collections.abc import Callable

from .work import LogFile

_NO_BOKEH = (
    "the page needs Bokeh, which is the optional extra app. Install it with: "
    'pip install "bokeh>=3.9,<4", or in a clone with: pip install ".[app]"'
)


def serve(
    start: str | LogFile | None, port: int | None, open_browser: bool, say: Callable[[str], None]
) -> None:
    """Serve the page until it is stopped.

    Each tab opens on `start`, a plant or a log. With no `port`, any free one may be taken.
    """
    if importlib.util.find_spec("bokeh") is None:
        raise ValueError(_NO_BOKEH)
    from .page import bound, listen

    sockets = bound(port)

    async def run() -> None:
        address = listen(start, sockets)
        say(f"The tuner is at {address} (press Ctrl+C to stop it)")
        if open_browser:  # a browser in the terminal would not return
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        await asyncio.Event().wait()

    asyncio.run(run())
