"""The tuner in headless Chromium, driven as a user drives it. Tests and figures use it too."""

import re
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
_FLAGS = ["--disable-gpu", "--disable-quic"]
# In milliseconds. It is long, since only a fault ever waits that long.
_PATIENCE = 60_000
_ANSWERED = "document.body.dataset.answered"


@contextmanager
def tuner(*arguments: str, **options: Any) -> Iterator[str]:
    """Run `ctrlrules app` on a free port, and give its address."""
    command = [sys.executable, "-m", "ctrlrules", "app", *arguments, "--port", "0", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options) as server:
        try:
            assert server.stdout is not None
            (address,) = re.findall(r"http://\S+", server.stdout.readline())
            yield address
        finally:
            server.terminate()


@contextmanager
def chromium() -> Iterator[Any]:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=_FLAGS)


class Tab:
    """Each action returns when the page has answered it. `faults` has the scripts' errors."""

    def __init__(self, browser: Any, address: str, width: int = 1366, height: int = 768) -> None:
        self.page = page = browser.new_page(viewport={"width": width, "height": height})
        self.faults: list[str] = []
        self.requests: list[str] = []
        page.set_default_timeout(_PATIENCE)
        page.on("pageerror", lambda error: self.faults.append(str(error)))
        page.on("console", lambda line: line.type == "error" and self.faults.append(line.text))
        page.on("request", lambda request: self.requests.append(request.url))
        page.goto(address)
        page.wait_for_function(_ANSWERED)

    def field(self, name: str, part: str = "input, select, button") -> Any:
        return self.page.locator(f'[data-field="{name}"]').locator(part)

    def text(self, selector: str) -> str:
        return str(self.page.locator(selector).inner_text())

    def messages(self) -> list[str]:
        return [text for text in self.page.locator(".message").all_inner_texts() if text]

    def do(self, action: Callable[[], object]) -> None:
        before = self.page.evaluate(_ANSWERED)
        action()
        self.page.wait_for_function(f"before => {_ANSWERED} !== before", arg=before)

    def type(self, **texts: str) -> None:
        for name, text in texts.items():
            self.do(lambda name=name, text=text: self.field(name).fill(text))

    def choose(self, **keys: str) -> None:
        for name, key in keys.items():
            self.do(lambda name=name, key=key: self.field(name).select_option(key))

    def click(self, name: str) -> None:
        self.do(self.field(name, "button, .bk-body").click)

    def slide(self, name: str, value: float) -> None:
        """Click on the slider's track, at that value."""
        start, end = self.model(name, "[model.start, model.end]")
        track = self.field(name, ".noUi-base")
        box = track.bounding_box()
        place = {"x": box["width"] * (value - start) / (end - start), "y": box["height"] / 2}
        self.do(lambda: track.click(position=place))

    def upload(self, name: str, content: bytes, waits: bool = True) -> None:
        def choose() -> None:
            file = {"name": name, "mimeType": "text/csv", "buffer": content}
            self.page.locator("#file").set_input_files(file)

        self.do(choose) if waits else choose()

    def model(self, name: str, expression: str) -> Any:
        """A JavaScript expression in the Bokeh `model` of that name."""
        found = f"const model = Bokeh.documents[0].get_model_by_name(name); return {expression}"
        return self.page.evaluate(f"name => {{ {found} }}", name)

    def screenshot(self, path: object) -> None:
        self.page.mouse.move(0, 0)
        self.page.wait_for_timeout(500)  # for the figures to take their sizes
        self.page.screenshot(path=path)
