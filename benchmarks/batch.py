"""The optimiser against the rules, on the test batch of Åström and Hägglund.

Run `python -m benchmarks.batch`. It fails if a design is outside its limit, or a rule beats it.
"""

import itertools
import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from typing import NamedTuple

import ctrlrules as cr

from ._timing import machine, table

_LAGS = (0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.3, 1.5, 2, 4, 6, 8, 10, 20, 50, 100, 200, 500)
_DELAYS = (0.01, 0.02, 0.05, 0.1, 0.3, 0.5, 0.7, 0.9, 1)
_TENTHS = [k / 10 for k in range(1, 12)]
PLANTS = [
    *(f"exp(-s)/(1+{T}s)" for T in (*_LAGS, 1000)),
    *(f"exp(-s)/(1+{T}s)^2" for T in (0.01, *_LAGS)),
    *(f"1/((s+1)(1+{T}s)^2)" for T in (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 2, 5, 10)),
    *(f"1/(s+1)^{n}" for n in range(3, 9)),
    *(f"1/((1+s)(1+{a}s)(1+{a**2:g}s)(1+{a**3:g}s))" for a in _TENTHS[:9]),
    *(f"exp(-{L}s)/(s(1+{1 - L:g}s))" for L in _DELAYS),
    *(f"{T}exp(-{L}s)/((1+{T}s)(1+{1 - L:g}s))" for T in (1, 2, 5, 10) for L in _DELAYS),
    *(f"(1-{a}s)/(s+1)^3" for a in _TENTHS),
    *(f"1/((s+1)(({T}s)^2+{1.4 * T:g}s+1))" for T in _TENTHS[:10]),
]
# Two designs whose costs are this close are the same optimum, to the optimiser's tolerance.
_TIE = 1e-3


class Outcome(NamedTuple):
    faults: list[str]
    over_simc: float | None  # the rule's load IAE over the optimum's, at equal Ms
    over_amigo: float | None


def run(case: tuple[str, float, str]) -> Outcome:
    controller, ms, text = case
    plant, name = cr.parse(text), f"{controller} at Ms {ms} on {text}"
    try:
        best = cr.optimize(plant, controller, ms=ms)
    except ValueError as error:
        return Outcome([f"{name}: {error}"], None, None)
    faults = [] if best.margins.ms <= ms else [f"{name}: Ms is {best.margins.ms}"]
    rivals = {}
    for rule in cr.rules():
        with suppress(ValueError):
            rivals[rule.name] = cr.tune(plant, rule.name, controller, 0.1, rule.speed and ms)
    faults += [
        f"{name}: {rule} has {design.load_iae:.5g}, against {best.load_iae:.5g}"
        for rule, design in rivals.items()
        if design.margins.ms <= ms and design.load_iae < (1 - _TIE) * best.load_iae
    ]
    over_simc = rivals["simc"].load_iae / best.load_iae if "simc" in rivals else None
    over_amigo = None
    if ms == 1.4:  # AMIGO has no speed parameter, so the optimiser is given AMIGO's own Ms
        amigo = rivals["amigo"]
        over_amigo = amigo.load_iae / cr.optimize(plant, controller, ms=amigo.margins.ms).load_iae
    return Outcome(faults, over_simc, over_amigo)


def _median(ratios: list[float | None]) -> str:
    found = [ratio for ratio in ratios if ratio]
    return f"{statistics.median(found):.2f} ({len(found)} plants)" if found else "-"


def main() -> int:
    print(machine(), end="\n\n")
    rows, faults = [], []
    with ProcessPoolExecutor() as pool:
        for controller, ms in itertools.product(("pi", "pid"), (1.4, 2.0)):
            found = list(pool.map(run, [(controller, ms, text) for text in PLANTS]))
            faults += [fault for outcome in found for fault in outcome.faults]
            sound = f"{sum(not outcome.faults for outcome in found)} of {len(PLANTS)}"
            medians = (_median([outcome[k] for outcome in found]) for k in (1, 2))
            rows.append((controller.upper(), ms, sound, *medians))
    print(table(("type", "Ms", "in limit, unbeaten", "SIMC / optimum", "AMIGO / optimum"), rows))
    print(*faults, sep="\n")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
