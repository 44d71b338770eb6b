"""Margins from simulated sweeps, beside the exact ones and beside python-control's speed.

Run `python -m benchmarks.measured_margins`.
"""

import math
from collections import Counter
from functools import partial
from typing import NamedTuple

import control as ct
import numpy as np

import ctrlrules as cr

from ._timing import machine, seconds, table

# A sweep resolves a loop if this many of its points lie in each resonance's half-power band.
_RESOLVING = 1.5
_LOOPS, _FIRST_SEED = 500, 10_000


class SweptLoop(NamedTuple):
    loop_gain: cr.DelaySystem
    data: ct.FrequencyResponseData
    unstable_poles: int
    is_resolved: bool


def swept(system: cr.DelaySystem, omega: np.ndarray, noise: float = 0.0, seed: int = 0):
    """Return a sweep whose gain and phase each have a relative error of the size `noise`."""
    errors = np.array([1, 1j]) @ np.random.default_rng(seed).normal(size=(2, omega.size))
    return ct.frd(system(1j * omega) * (1 + noise * errors), omega)


def swept_loop(seed: int, noise: float) -> SweptLoop:
    """Return a random loop with lags, integrators or an unstable pole, resonances and a delay."""
    rng, s = np.random.default_rng(seed), cr.s

    def draw(low: float, high: float) -> float:
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    kind = rng.choice(4, p=[0.4, 0.25, 0.25, 0.1])
    slow = [draw(0.5, 10) * s + 1, s, draw(2, 10) * s - 1, s * s / (draw(2, 10) * s + 1)][kind]
    system = cr.delay(draw(0.02, 1) * (rng.random() < 0.8)) / (draw(0.02, 0.3) * s + 1) / slow
    least = 1.0
    for _ in range(rng.choice(3, p=[0.3, 0.5, 0.2])):
        mode = draw(0.5, 20)
        for power, omega in [(-1, mode), (1, mode * draw(0.6, 1.5))][: rng.integers(1, 3)]:
            least = min(least, damping := draw(0.02, 0.4))
            system *= ((s / omega) ** 2 + 2 * damping * s / omega + 1) ** power
    if rng.random() < 0.6:
        system *= cr.PID(1, draw(2, 20))
    system /= abs(system(1j * draw(0.15, 2)))
    density = int(rng.integers(20, 101))
    data = swept(system, np.geomspace(0.003, 300, 5 * density + 1), noise, seed)
    return SweptLoop(system, data, int(kind == 2), 2 * least * density / math.log(10) > _RESOLVING)


def _verdict_row(noise: float) -> list[str]:
    counts, gains, phases = Counter[str](), [], []
    for seed in range(_FIRST_SEED, _FIRST_SEED + _LOOPS):
        loop = swept_loop(seed, noise)
        exact = cr.margins(loop.loop_gain)
        counts["resolved"] += loop.is_resolved
        try:
            found = cr.margins(loop.data, loop.unstable_poles)
        except cr.Refusal:
            counts["refused"] += loop.is_resolved
            continue
        counts["wrong"] += found.stable != exact.stable
        if exact.stable and loop.is_resolved:
            gains += [found.gain_margin / exact.gain_margin - 1] * (exact.gain_margin < 1000)
            phases += [found.phase_margin - exact.phase_margin] * (exact.phase_margin < math.inf)
    row = [f"{100 * noise:g} %", counts["wrong"], f"{counts['refused']} of {counts['resolved']}"]
    for errors, limit in ((100 * np.abs(gains), 3), (np.abs(phases), 1)):
        row += [f"{np.quantile(errors, 0.95):.2f}", f"{(errors > limit).sum()} of {errors.size}"]
    return row


def verdicts() -> str:
    header = "noise", "wrong", "refused", "gain margin, %", "over 3 %", "phase margin, °", "over 1°"
    return table(header, map(_verdict_row, (0.005, 0.02)))


def speed() -> str:
    loop_gain, rows = cr.parse("4.5 exp(-s)/(s(s^2 + 0.3s + 9))"), []
    for count in (1000, 10_000, 100_000):
        data = swept(loop_gain, np.geomspace(0.01, 100, count), 0.005)
        calls = [partial(each, data) for each in (cr.margins, ct.stability_margins)]
        own, *peer = seconds(*calls[: 1 + (count == 1000)], rounds=3)
        ratio = f"{own / peer[0]:.2f}" if peer else ""
        rows.append([f"{count:,}", f"{1e3 * own:.0f}", f"{1e6 * own / count:.1f}", ratio])
    return table(("points", "ms", "µs a point", "time over python-control's"), rows)


if __name__ == "__main__":
    print(machine(), verdicts(), speed(), sep="\n\n")
