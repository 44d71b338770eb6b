"""How soon the tuner page has redrawn, in headless Chromium.

Run `python -m benchmarks.app`. A time runs in the browser, from the input's event to the second
frame after the answer's last message, when the figures have been painted. No value is used twice,
so none is answered from memory.
"""

from collections.abc import Callable
from statistics import median

import control as ct
import numpy as np

import ctrlrules as cr

from ._browser import CHROMIUM, Tab, chromium, tuner
from ._timing import machine, seconds, table

_PLANTS = {
    "lag with delay": "exp(-s)/(4s+1)",
    "integrating": "exp(-3s)/(s(s+1))",
    "unstable": "exp(-0.1s)/(s-1)",
    "the example log": None,
    "lag with delay, Smith predictor": "exp(-s)/(4s+1)",
}
_LIMITS = [1.5, 1.9, 1.7, 2.1, 1.55, 1.8, 1.65, 2.0, 1.75]
_FACTORS = np.linspace(0.8, 1.2, 9)
_STOPWATCH = """() => {
  let began;
  for (const type of ["input", "mousedown"])
    addEventListener(type, () => { began = performance.now(); window.took = null; }, true);
  let answered = document.body.dataset.answered;
  new MutationObserver(() => {
    if (answered === document.body.dataset.answered) return;
    answered = document.body.dataset.answered;
    const stop = () => { window.took = performance.now() - began; };
    requestAnimationFrame(() => requestAnimationFrame(stop));
  }).observe(document.body, { attributeFilter: ["data-answered"] });
}"""


def _times(tab: Tab, change: Callable[[float], None], values: list[float]) -> list[float]:
    found = []
    for value in values:
        tab.page.wait_for_timeout(400)  # the slider's handle has come to rest
        change(value)
        found.append(tab.page.wait_for_function("window.took").json_value() / 1e3)
    return found


def _row(tab: Tab, name: str, unit: float) -> list[str]:
    if plant := _PLANTS[name]:
        tab.type(plant=plant)
    else:
        tab.upload("step.csv", cr.example_log().read_bytes())
    if "Smith" in name:
        tab.choose(structure="Smith predictor")
    tab.page.evaluate(_STOPWATCH)
    gain = float(tab.field("proportional_gain").input_value())
    sliding = _times(tab, lambda ms: tab.slide("ms", ms), _LIMITS)
    typing = _times(tab, lambda kc: tab.type(proportional_gain=f"{kc:.4g}"), [*gain * _FACTORS])
    shown = (f"{median(t):.3f} ({max(t):.3f}) | {median(t) / unit:.0f}" for t in (typing, sliding))
    return [name, *shown]


def redrawing() -> str:
    loop = ct.feedback(ct.tf(0.5, [1, 0]) * ct.tf(*ct.pade(1, 5)))
    (unit,) = seconds(lambda: ct.step_response(loop, np.linspace(0, 30, 2001)))
    rows = []
    with tuner() as address, chromium() as browser:
        for name in _PLANTS:
            tab = Tab(browser, address)
            rows.append(_row(tab, name, unit))
            tab.page.close()
    header = "plant", "a gain, s", "in units", "the slider, s", "in units"
    return f"{table(header, rows)}\n\nA unit is one Padé-5 step response: {1e3 * unit:.1f} ms"


if __name__ == "__main__":
    if CHROMIUM is None:
        raise SystemExit("this needs chromium on the PATH")
    print(machine(), redrawing(), sep="\n\n")
