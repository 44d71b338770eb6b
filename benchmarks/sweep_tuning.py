"""Gains from simulated sweeps, judged on the true plants: python -m benchmarks.sweep_tuning [N].

Each seed draws a plant, a time scale, a controller and a sweep. The gains from the sweep are
compared with those that the same method finds for the true model.
"""

import sys
from typing import NamedTuple

import control as ct
import numpy as np

import ctrlrules as cr

KINDS = ("lag", "lags", "resonant", "two-mass", "integrating", "inverse", "unstable")


class Case(NamedTuple):
    kind: str
    plant: cr.DelaySystem
    controller: str
    ms: float
    noise: float
    per_decade: int
    mode: float  # the frequency of a resonance, which a sweep must cover; else 0


def case_of(seed):
    rng = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    kind, time = KINDS[seed % len(KINDS)], between(1e-5, 1e3)
    s, delay, mode = time * cr.s, between(0.05, 2), 0.0
    if kind == "lag":
        plant = 1 / (s + 1)
    elif kind == "lags":
        plant = 1 / ((s + 1) * (between(0.1, 1) * s + 1) * (between(0.02, 0.3) * s + 1))
    elif kind == "resonant":
        mode, delay = between(2, 10), between(0.03, 0.3)
        plant = 1 / ((s + 1) * ((s / mode) ** 2 + 2 * between(0.08, 0.4) * s / mode + 1))
    elif kind == "two-mass":
        mode, damping, delay = between(3, 10), between(0.08, 0.2), between(0.05, 0.3)
        above, below = ((s / w) ** 2 + 2 * damping * s / w + 1 for w in (mode / 1.5, mode))
        plant = above / (below * s * (0.05 * s + 1))
    elif kind == "integrating":
        plant = 1 / (s * (between(0.1, 2) * s + 1))
    elif kind == "inverse":
        plant = (1 - between(0.1, 1) * s) / ((s + 1) * (between(0.2, 1) * s + 1))
    else:
        plant, delay = 1 / ((s - 1) * (0.02 * s + 1)), between(0.03, 0.12)
    plant = plant * cr.delay(delay * time) * between(0.01, 100) * rng.choice([1, 1, 1, -1])
    ms = 2.0 if kind == "unstable" else rng.choice([1.4, 1.6, 1.6, 2.0])
    noise, per_decade = rng.choice([0.005, 0.01, 0.02]), rng.choice([20, 50, 100])
    return Case(kind, plant, rng.choice(["pi", "pid"]), ms, noise, per_decade, mode / time)


def swept(plant, low, high, per_decade=50, noise=0.0, seed=0):
    """Return a plain response, with this standard deviation in both log gain and phase."""
    omega = np.geomspace(low, high, round(per_decade * np.log10(high / low)) + 1)
    error = np.random.default_rng(seed).normal(0, noise, (2, omega.size))
    return ct.frd(plant(1j * omega) * np.exp(error[0] + 1j * error[1]), omega)


def trial(seed, method="optimize"):
    """Return the true Ms over its limit, and the true load IAE over the optimum's."""
    case = case_of(seed)

    def design(plant, **more):
        return getattr(cr, method)(plant, controller=case.controller, ms=case.ms, **more)

    best = design(case.plant)
    crossovers = best.margins.gain_crossovers
    high = max(20 * crossovers[-1], 4 * case.mode)
    data = swept(case.plant, crossovers[0] / 100, high, case.per_decade, case.noise, seed)
    found = design(data, unstable_poles=int(case.kind == "unstable"))
    true = cr.assess(case.plant, found.controller)
    return true.margins.ms / case.ms, true.load_iae / best.load_iae


def main(count):
    print(
        "| method | plants | refused | true Ms / limit, largest | IAE / optimum, median | largest |"
    )
    print("| --- | --- | --- | --- | --- | --- |")
    for method in "optimize", "recommend":
        found = []
        for seed in range(count):
            try:
                found.append(trial(seed, method))
            except cr.Refusal as refusal:
                print(f"seed {seed}: {refusal}", file=sys.stderr)
        ms, iae = np.transpose(found)
        figures = (f"{each:.3f}" for each in (ms.max(), np.median(iae), iae.max()))
        print(f"| `{method}` | {count} | {count - len(found)} | {' | '.join(figures)} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 140)
