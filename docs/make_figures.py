"""Make the manual's figures: `python -m docs.make_figures [PAGE.md ...]`.

A figure is the file of the same name that an example on its page writes, so the code that is shown
made it. The tuner's is a screenshot, and needs Chromium.
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt

import ctrlrules as cr
from benchmarks._browser import Tab, chromium, tuner

from .examples import PAGES, figures_of, run_examples

SCREENSHOT = "tuner.png"


def _screenshot() -> None:
    """Sluggish gains are kept as the reference, beside the recommendation."""
    with tuner(str(cr.example_log())) as address, chromium() as browser:
        tab = Tab(browser, address)
        tab.type(derivative_gain="", b="1", integral_gain="60", proportional_gain="0.5")
        tab.click("keep")
        tab.choose(method="recommended")
        tab.type(low="0", high="100")
        tab.page.evaluate("document.activeElement.shadowRoot.activeElement.blur()")
        tab.screenshot(SCREENSHOT)


def make(page: Path) -> None:
    figures, before = figures_of(page), Path.cwd()
    if not figures:
        return
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        try:
            run_examples(page)
            if any(figure.name == SCREENSHOT for figure in figures):
                _screenshot()
            for figure in figures:
                shutil.copy(figure.name, figure)
        finally:
            plt.close("all")
            os.chdir(before)


if __name__ == "__main__":
    matplotlib.use("Agg")
    for each in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        make(each)
