"""Kadam: a PD with a disturbance observer, for an integrator with a delay."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import ctrlrules as cr

from .._timing import table
from ._show import beside, gains, responses

PLANT = cr.ipdt(0.0506, 6)
SERVO = [(0, 1), (100, 3), (200, 2)]


class Printed(NamedTuple):
    gains: str  # Table 1
    step: str  # Tables 2 to 4
    servo: str  # Tables 5 and 6
    load: str  # Tables 7 and 8


# Wang and Cluett's rule is shown twice, because the paper's tables use two values of β.
_WANG = Printed(
    "1.2416 55.065 1.028",
    "10.65 110.97 23.43 12.27 26.81 1067 214.9",
    "10.91 43.63 10.92 22.7 45.39 22.7",
    "20.41 44.2 210.9 21.83 50.78 425.6",
)
DESIGNS: dict[str, tuple[str, dict[str, Any], Printed]] = {
    "wang-cluett, β = 3": ("wang-cluett", {"beta": 3}, _WANG),
    "wang-cluett, β = 4": ("wang-cluett", {"beta": 4}, _WANG),
    "sree-chidambaram": (
        "sree-chidambaram",
        {},
        Printed(
            "2.95 15 3",
            "2.60 65.75 52.24 8.774 15.55 243.2 4351",
            "8.774 35.1 8.779 15.56 31.11 15.58",
            "1.4518 6.526 193.9 10.23 22.1 4439",
        ),
    ),
    "ali-majhi": (
        "ali-majhi",
        {},
        Printed(
            "3.39 19.02 2.94",
            "2.03 47.91 69.56 8.264 13.61 173 5690",
            "8.264 33.05 8.256 13.63 27.26 13.64",
            "1.259 5.842 194.2 9.52 19.49 5743",
        ),
    ),
    "kadam": (
        "kadam",
        {},
        Printed(
            "1.5321 inf 1.0343",
            "14.03 28.12 0.19 0.2512 1.022 4.479 78.22",
            "9.887 39.55 9.887 12.95 25.9 12.95",
            "0.03 1.002 211.4 12.69 21.55 289.7",
        ),
    ),
}


def _designs() -> dict[str, cr.Design]:
    return {name: cr.tune(PLANT, rule, **options) for name, (rule, options, _) in DESIGNS.items()}


def tables() -> Iterator[tuple[str, str]]:
    rows: list[list[list[str]]] = [[], [], [], []]
    for name, design in _designs().items():
        loop, shape, tuned = design.loop, design.step_info, gains(design.controller)
        # An ideal derivative's impulse has infinite energy, so set-point steps get a filter.
        wiring = cr.dob_loop if name == "kadam" else cr.pid_loop
        filtered = wiring(PLANT, cr.PID(*tuned, filter_time=0.01))
        index, energy = cr.indices(loop["e", "r"], 200), cr.simulate(filtered, 200).control_energy()
        step = [shape.rise_time, shape.settling_time, shape.overshoot, index.ise, index.iae]
        servo = cr.simulate(loop, 300, r=SERVO)
        windows = [servo.indices(start, start + 100) for start, _ in SERVO]
        load = []
        for run in (cr.simulate(loop, 200, r=0, d=1), cr.simulate(filtered, 300, d=[(100, 1)])):
            load += [run.indices().ise, run.indices().iae, run.control_energy()]
        servo_indices = [w.ise for w in windows] + [w.iae for w in windows]
        found = tuned, [*step, index.itae, energy], servo_indices, load
        for part, printed, values in zip(rows, DESIGNS[name][2], found, strict=True):
            part.append([name, *beside(printed, values)])
    headers = {
        "Table 1": ("kc", "ti", "td"),
        "Tables 2 to 4": ("rise", "settling", "overshoot %", "ISE", "IAE", "ITAE", "energy"),
        "Tables 5 and 6": [f"{index}, r = {r}" for index in ("ISE", "IAE") for _, r in SERVO],
        "Tables 7 and 8": [f"{a} {b}" for a in ("load", "both") for b in ("ISE", "IAE", "energy")],
    }
    for (title, header), part in zip(headers.items(), rows, strict=True):
        yield f"Kadam: {title}", table(("design", *header), part)


def figures() -> Iterator[str]:
    loops = {name: design.loop for name, design in _designs().items()}
    speeds = {f"Ts = {t}": cr.tune(PLANT, "kadam", settling_time=t).loop for t in (40, 50, 60, 70)}
    margins = {f"Am = {a}": cr.tune(PLANT, "kadam", gain_margin=a).loop for a in (1, 1.5, 2, 2.5)}
    for number, shown, end, inputs in (
        (1, loops, 200, {}),
        (2, loops, 300, {"r": SERVO}),
        (3, speeds, 120, {}),
        (4, margins, 120, {}),
        (7, loops, 200, {"r": 0, "d": 1}),
        (9, loops, 300, {"d": [(100, 1)]}),
    ):
        responses(f"Kadam, Fig. {number}", shown, end, **inputs)
        yield f"kadam_fig{number}"
    cr.simulate(loops["kadam"], 100, r=0, d=1).plot()
    yield "kadam_fig8"
