"""Printed numbers beside computed ones, and several loops in one figure."""

from collections.abc import Iterable, Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import ctrlrules as cr


def beside(printed: str, computed: Iterable[float]) -> list[str]:
    pairs = zip(printed.split(), computed, strict=True)
    return [f"{word} / {round(value, 9) + 0.0:.5g}" for word, value in pairs]


def numbers(printed: str) -> list[float]:
    return [float(word) for word in printed.split()]


def gains(pid: cr.PID) -> list[float]:
    return [pid.kc, pid.ti, pid.td]


def responses(title: str, loops: Mapping[str, cr.Loop], end: float, **inputs: Any) -> None:
    """The outputs above and the control signals below, in a new figure."""
    figure, (upper, lower) = plt.subplots(2, figsize=(8, 6), sharex=True, layout="constrained")
    for name, loop in loops.items():
        result = cr.simulate(loop, np.linspace(0, end, 3001), **inputs)
        upper.plot(result.time, result.y, label=name)
        lower.plot(result.time, result.u)
    upper.set(title=title, ylabel="Output y")
    lower.set(xlabel="Time", ylabel="Control signal u\n(impulses left out)")
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
