"""Cvejn: the modulus optimum for first-order plants with a delay."""

from collections.abc import Iterator

import matplotlib.pyplot as plt
import numpy as np

import ctrlrules as cr

from .._timing import table
from ._show import beside, responses

PLANTS = cr.fopdt(1, 1, 0.3), cr.fopdt(1, 1, 5)
TRACKING, LOAD = "modulus-optimum", "modulus-optimum-load"


def _printed(K: float, T: float, L: float) -> dict[tuple[str, str, str], tuple[float, ...]]:
    """The formulas of Tab. 1 and 2. The paper's "parallel" form is the ideal one."""
    short = 1 / (1 / (3.9 * L) + 1 / T)
    return {
        (TRACKING, "pi", "ideal"): (T / (2 * K * L), T, 0),
        (TRACKING, "pid", "series"): (3 * T / (4 * K * L), T, L / 3),
        (TRACKING, "pid", "ideal"): ((1 + 3 * T / L) / (4 * K), T + L / 3, L / (3 + L / T)),
        (LOAD, "pi", "ideal"): (T / (2 * K * L), 1 / (1 / (5.9 * L) + 1 / T), 0),
        (LOAD, "pid", "series"): (3 * T / (4 * K * L), short, L / 3),
        (LOAD, "pid", "ideal"): (
            (1 + 3.26 * T / L) / (4 * K),
            short + L / 3,
            1 / (3.26 / L + 1 / T),
        ),
    }


def tables() -> Iterator[tuple[str, str]]:
    rows = []
    for (rule, controller, form), printed in _printed(1, 1, 0.3).items():
        found = cr.tune(PLANTS[0], rule, controller).controller.gains(form).values()
        text = " ".join(f"{value:.5g}" for value in printed)
        rows.append([rule, f"{controller.upper()}, {form}", *beside(text, found)])
    yield "Cvejn: Tab. 1 and 2 on exp(-0.3s)/(s+1)", table(("rule", "form", "kc", "ti", "td"), rows)
    rows = []
    for controller, printed in (("pi", "0.57 5.92"), ("pid", "0.54 3.91")):
        design = cr.tune(PLANTS[0], TRACKING, controller)
        r_d = cr.tune(PLANTS[0], LOAD, controller, h=1 / 16).parameters["r_d"]
        found = design.margins
        more = found.gain_margin, found.phase_margin, found.ms, design.step_info.overshoot
        cells = beside(printed, [cr.stability_bound(design.loop), r_d])
        rows.append([controller.upper(), *cells, *(f"{value:.4g}" for value in more)])
    header = "bound, eq. 27", "r_d, eq. 34", "gain margin", "phase margin", "Ms", "overshoot %"
    yield "Cvejn: the loop", table(("type", *header), rows)


def figures() -> Iterator[str]:
    unit = cr.fopdt(1, 1, 1)
    loops = {name: cr.tune(unit, TRACKING, name).loop for name in ("PID", "PI")}
    cr.nyquist_plot(loops, title="Cvejn, Fig. 2")
    yield "cvejn_fig2"
    responses("Cvejn, Fig. 3", loops, 10)
    yield "cvejn_fig3"
    omega, ax = np.linspace(0.01, 6, 600), plt.subplots(layout="constrained")[1]
    for name, loop in loops.items():
        ax.plot(omega, cr.frequency_response(loop["y", "r"], omega).magnitude, label=name)
    ax.set(title="Cvejn, Fig. 4", xlabel="Frequency times delay", ylabel="|T|")
    ax.legend()
    yield "cvejn_fig4"
    lags = {f"Td = {lag:g}": cr.tune(unit, LOAD, disturbance_lag=lag) for lag in (1e6, 5, 1, 0)}
    cr.nyquist_plot(lags, title="Cvejn, Fig. 6")
    yield "cvejn_fig6"
    for index, (plant, end) in enumerate(zip(PLANTS, (6, 60), strict=True)):
        designs = {
            "MO PID": cr.tune(plant, TRACKING),
            "MO PI": cr.tune(plant, TRACKING, "pi"),
            "Chien": cr.tune(plant, "chien-hrones-reswick", overshoot=20),
            "Wang": cr.tune(plant, "wang-juang-chan"),
        }
        responses(f"Cvejn, Fig. {7 + index}", {k: d.loop for k, d in designs.items()}, end)
        yield f"cvejn_fig{7 + index}"
        designs = {
            "MO PID": cr.tune(plant, LOAD),
            "Chien": cr.tune(plant, "chien-hrones-reswick", response="load", overshoot=20),
            "Lopez": cr.tune(plant, "lopez"),
            "Haalman PI": cr.tune(plant, "haalman", "pi"),
        }
        loops = {name: design.loop for name, design in designs.items()}
        responses(f"Cvejn, Fig. {9 + index}", loops, end, r=0, d=1)
        yield f"cvejn_fig{9 + index}"
