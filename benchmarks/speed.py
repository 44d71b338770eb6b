"""Speed beside python-control with Padé 5, and beside jitcdde where it is installed.

Run `python -m benchmarks.speed`. Each time is the least of several, taken in turns with its peer.
"""

import subprocess
import sys
from collections.abc import Callable
from functools import partial
from itertools import starmap
from statistics import geometric_mean

import control as ct
import numpy as np

import ctrlrules as cr

from . import _jitcdde
from ._loops import CASES, HARD_PLANTS, Case
from ._timing import machine, peak_bytes, seconds, table

_POINTS = 2001
_PLAIN = next(case for case in CASES if case.name == "Cvejn PI")
# Each resonant plant, with a cautious kc, ti and td, and the frequency and damping of its mode.
_RESONANT = {
    "25exp(-0.2s)/((s+1)(s^2+0.2s+25))": (0.3, 1, 0.1, 5, 0.02),
    "9exp(-0.5s)/((5s+1)(s^2+0.006s+9))": (1, 5, 0.3, 3, 0.001),
    "3600exp(-0.01s)/(s(s^2+1.2s+3600))": (1, 2, 0.01, 60, 0.01),
    "-2exp(-3s)/((20s+1)(4s^2+0.2s+1))": (-0.2, 20, 1, 0.5, 0.05),
}
_WITH_A_MODEL = {
    "2exp(-3s)/(10s+1)": ("smith", "imc"),
    "exp(-10s)/(s+1)": ("smith", "imc"),
    "exp(-4s)/((10s+1)(5s+1))": ("smith", "imc"),
    "(1-2s)exp(-s)/((4s+1)(2s+1))": ("smith", "imc"),
    "exp(-2s)/(s^2+0.4s+1)": ("smith", "imc"),
    "0.05exp(-6s)/s": ("smith", "imc", "dob"),
    "exp(-s)/(s(4s+1))": ("smith", "imc", "dob"),
}
_STEPS = 2000


def _times(case: Case) -> np.ndarray:
    # The odd end keeps the points off the jumps, where the second method has no side to take.
    return np.linspace(0, case.horizon * (1 + 1e-4 * np.pi), _POINTS)


def _step_row(case: Case) -> tuple[float, list[str]]:
    pid, plant, (controller, pade), times = (
        cr.PID(*case.pid),
        case.plant(),
        case.pade(),
        _times(case),
    )
    calls = (
        lambda: cr.step_response(cr.feedback(pid * plant), times).outputs,
        lambda: ct.step_response(ct.feedback(controller * pade), times).outputs,
    )
    (own, peer), exact = seconds(*calls, rounds=40), case.exact(times)
    errors = [f"{np.abs(call() - exact).max():.0e}" for call in calls]
    row = [case.name, f"{1e3 * own:.2f}", errors[0], f"{1e3 * peer:.1f}", errors[1]]
    return peer / own, [*row, f"{peer / own:.1f}", _jitcdde.report(case, times, exact)]


def steps() -> str:
    ratios, rows = zip(*map(_step_row, CASES), strict=True)
    single = [ratio for ratio, case in zip(ratios, CASES, strict=True) if len(case.num) == 1]
    header = "loop", "ms", "error", "Padé ms", "Padé error", "times faster"
    return (
        table((*header, "jitcdde ms (compile s), error"), rows)
        + f"\n\nGeometric mean over the single-delay loops: {geometric_mean(single):.1f}"
    )


def _margin_row(case: Case) -> list[str]:
    pid, plant, (controller, pade) = cr.PID(*case.pid), case.plant(), case.pade()
    calls = lambda: cr.margins(pid * plant), lambda: ct.stability_margins(controller * pade)
    own, peer = seconds(*calls, rounds=40)
    error = abs(calls[1]()[0] / calls[0]().gain_margin - 1)
    return [case.name, f"{1e3 * own:.2f}", f"{1e3 * peer:.2f}", f"{own / peer:.2f}", f"{error:.0e}"]


def margins() -> str:
    header = "loop", "ms", "Padé ms", "ratio", "Padé's gain margin error"
    return table(header, map(_margin_row, CASES))


def _scaling_row(name: str, gain: cr.DelaySystem, *spans: tuple[float, int]) -> list[str]:
    calls = [
        lambda span=span: cr.step_response(cr.feedback(gain), np.linspace(0, *span))
        for span in spans
    ]
    (short, long), (small, large) = seconds(*calls, rounds=5), map(peak_bytes, calls)
    return [name, f"{long / short:.1f}", f"{large / small:.1f}"]


def scaling() -> str:
    calm, ringing = cr.ipdt(0.5, 1), cr.ipdt(1.57, 1)
    rows = [
        _scaling_row("points, 1e5 to 1e6", calm, (50, 10**5), (50, 10**6)),
        _scaling_row("horizon, 100 to 1000 delays", calm, (100, _POINTS), (1000, _POINTS)),
        _scaling_row("the same, barely damped", ringing, (100, _POINTS), (1000, _POINTS)),
        _scaling_row("1000 to 10000, barely damped", ringing, (1e3, _POINTS), (1e4, _POINTS)),
    ]
    slow = cr.PID(2, 1e6) * cr.fopdt(1, 1e6, 1)
    (took,) = seconds(lambda: cr.step_response(cr.feedback(slow)), rounds=3)
    return (
        table(("ten times the", "time", "memory"), rows)
        + f"\n\nA lag of a million delays, over its whole transient: {1e3 * took:.0f} ms"
    )


def _ten_peers(unit: Case) -> Callable[[], None]:
    (controller, pade), times = unit.pade(), _times(unit)

    def ten_peers() -> None:
        for _ in range(10):
            ct.step_response(ct.feedback(controller * pade), times)

    return ten_peers


def _tuning_row(name: str, plant: Callable[[], cr.DelaySystem], unit: Case) -> list[str]:
    """Each call gets a new plant, so that it gains nothing from the one before."""
    ten, *own = seconds(
        _ten_peers(unit),
        lambda: cr.optimize(plant()),
        lambda: cr.recommend(plant()),
        lambda: cr.compare(plant()).table(),
        rounds=3,
    )
    return [name, *(f"{10 * took / ten:.0f}" for took in own), f"{own[-1]:.2f}"]


def tuning() -> str:
    """The hard plants share the unit of a plain PI loop, since Padé cannot follow all of them."""
    usual = [_tuning_row(case.name, case.plant, case) for case in CASES]
    hard = [_tuning_row(f"`{text}`", partial(cr.parse, text), _PLAIN) for text in HARD_PLANTS]
    header = "optimize", "recommend", "compare and its table", "the same, s"
    mean = geometric_mean(float(row[3]) for row in usual)
    return "\n\n".join(
        [
            table(("plant of", *header), usual),
            f"Geometric mean for compare: {mean:.0f}",
            table(("hard plant", *header), hard),
        ]
    )


def _in_units(*calls: Callable[[], object]) -> list[str]:
    ten, *own = seconds(_ten_peers(_PLAIN), *calls, rounds=3)
    return [f"{10 * took / ten:.0f}" for took in own]


def _notch_row(text: str, start: tuple[float, ...]) -> list[str]:
    plant, names = cr.parse(text), ("kc", "ti", "td", "frequency", "zero", "pole")

    def build(kc: float, ti: float, td: float, frequency: float, zero: float, pole: float):
        return cr.pid_loop(plant, cr.PID(kc, ti, td, td / 10) * cr.notch(frequency, zero, pole))

    given = dict(zip(names, (*start, 0.7), strict=True))
    return [f"`{text}`", *_in_units(lambda: cr.optimize_loop(build, given))]


def _structure_row(text: str, names: tuple[str, ...]) -> list[str]:
    calls = [lambda name=name: cr.optimize(cr.parse(text), name) for name in names]
    return [f"`{text}`", *_in_units(*calls), "-"][:4]


def diagrams() -> str:
    notches = table(("plant", "a PID and a notch"), starmap(_notch_row, _RESONANT.items()))
    rows = starmap(_structure_row, _WITH_A_MODEL.items())
    return f"{notches}\n\n{table(('plant', 'smith', 'imc', 'dob'), rows)}"


def _stepping(loop: cr.Loop) -> Callable[[], None]:
    running = loop.discrete(1, (-10, 10))

    def run() -> None:
        for _ in range(_STEPS):
            running.step(r=1.0, y=0.5)

    return run


def delays() -> str:
    """A Smith predictor with the sample time 1, whose lag is half its delay."""
    counts = 100, 100_000
    loops = [cr.smith_loop(cr.fopdt(1, n / 2, n), cr.PID(0.5, n / 2)) for n in counts]
    exports = [partial(cr.export, loop, "c", 1, limits=(-10, 10)) for loop in loops]
    writing, stepping = seconds(*exports, rounds=2), seconds(*map(_stepping, loops), rounds=5)
    rows = [
        (f"{count:,}", f"{wrote:.2f}", len(export().code) // 1000, f"{1e6 * took / _STEPS:.1f}")
        for count, export, wrote, took in zip(counts, exports, writing, stepping, strict=True)
    ]
    return table(("delay, samples", "writing C, s", "the file, kB", "one `step`, µs"), rows)


def _run(code: str) -> None:
    subprocess.run([sys.executable, "-c", code], check=True)


def importing() -> str:
    codes = "import control", "import ctrlrules", "from ctrlrules import *"
    base, *own = seconds(*(lambda code=code: _run(code) for code in codes), rounds=7)
    rows = [(f"`{code}`", f"{took / base:.2f}") for code, took in zip(codes[1:], own, strict=True)]
    return table(("a new process that runs", "time over `import control`"), rows)


if __name__ == "__main__":
    print(machine())
    every = steps, margins, scaling, tuning, diagrams, delays, importing
    parts = {part.__name__: part for part in every}
    for name in sys.argv[1:] or parts:
        print(f"\n{name}\n\n{parts[name]()}", flush=True)
