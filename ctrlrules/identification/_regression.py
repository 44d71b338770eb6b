"""Least squares on the output error, for one form of model.

The gain, the offset and an integrator's balance and starting state enter linearly and are solved
for. That leaves the delay and the lags, which are searched on a grid and then refined.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import fft, optimize

from ..systems._checks import Array
from ._held import HeldInput

# The grid search resamples the log to at most this many points.
_SEARCH_POINTS = 1 << 16
_DAMPINGS = (0.15, 0.5, 1.1)
# A lag this many times the test's length cannot be told from an integrator.
_LONGEST_LAG = 1e3


@dataclass(frozen=True)
class Data:
    """A test with time from 0, and the input as its departure from where it was before."""

    time: Array
    output: Array
    input: HeldInput
    step: float  # the sampling time
    reach: float  # the time from the first move of the input to the end
    starts_at_rest: bool  # whether an integrator's balance and state are known

    def rows(self, which: Array | slice) -> "Data":
        return replace(self, time=self.time[which], output=self.output[which])


class Solution(NamedTuple):
    """`shape` is the delay, then the lags' sum and product, as far as the form has them."""

    shape: Array
    linear: Array  # the gain, the offset, then an integrator's drift and decaying rate
    squares: float


def regressors(data: Data, kind: str, shape: Array, time: Array) -> Array:
    integrates = kind in ("ipdt", "ifopdt")
    delay, total, product = (*shape, 0.0, 0.0)[:3]
    columns = [data.input.response(time, delay, total, product, integrates), np.ones(time.size)]
    if integrates and not data.starts_at_rest:
        columns += [time] + ([np.exp(-time / total)] if kind == "ifopdt" else [])
    return np.array(columns).T


def _project(columns: Array, output: Array) -> tuple[Array, Array]:
    """The linear coefficients, and the residual."""
    sizes = np.maximum(np.abs(columns).max(axis=0), 1e-300)
    linear = np.linalg.lstsq(columns / sizes, output, rcond=1e-11)[0] / sizes
    return linear, output - columns @ linear


def _lag_grid(data: Data, kind: str) -> list[tuple[float, ...]]:
    low, high = data.step / 2, 3 * data.time[-1]
    lags = np.geomspace(low, high, math.ceil(math.log(high / low) / math.log(1.7)) + 1).tolist()
    if kind == "sopdt":
        return [(2 * damping * lag, lag**2) for lag in lags[:-2] for damping in _DAMPINGS]
    return [()] if kind == "ipdt" else [(lag,) for lag in lags]


def starts(data: Data, kind: str) -> list[Array]:
    """The best few of a grid of lags, each with its best delay, found by correlation."""
    count = min(
        max(round(data.time[-1] / data.step) + 1, 64), _SEARCH_POINTS, 4 * data.time.size + 64
    )
    time, size = np.linspace(0, data.time[-1], count), fft.next_fast_len(2 * count, real=True)
    output, found = np.interp(time, data.time, data.output), []
    delays = max(int(0.9 * data.reach / time[1]), 1)
    fixed = None
    for lags in _lag_grid(data, kind):
        columns = regressors(data, kind, np.array([0.0, *lags]), time)
        if fixed is None or kind == "ifopdt":
            basis = np.linalg.qr(columns[:, 1:])[0].T
            rest = output - basis.T @ (basis @ output)
            fixed = fft.rfft(np.vstack([rest, basis]), size)
        products = fft.irfft(fixed * fft.rfft(columns[:, 0], size).conj(), size)[:, :delays]
        energy = np.cumsum(columns[:, 0] ** 2)[::-1][:delays]
        spread = np.maximum(energy - (products[1:] ** 2).sum(axis=0), 1e-10 * energy[0] + 1e-300)
        explained = products[0] ** 2 / spread
        best = int(explained.argmax())
        found.append((rest @ rest - explained[best], np.array([time[best], *lags])))
    return [
        shape for _, shape in sorted(found, key=lambda item: item[0])[: 3 if kind == "sopdt" else 2]
    ]


def refine(data: Data, kind: str, start: Array, tolerance: float = 1e-10) -> Solution:
    """The local least squares, in the delay and the logs of the lags."""
    span = data.time[-1]
    unit = max(start[0] + (start[1] if start.size > 1 else 0), 4 * data.step) / 4
    unit = min(unit, span / 20)
    short, long = math.log(1e-3 * data.step), math.log(_LONGEST_LAG * span)
    low = np.array([1.0, short, 2 * short])[: start.size]
    high = np.array([1 + data.reach / unit, long, 2 * long])[: start.size]
    scale = np.ptp(data.output) or 1.0

    def shape_of(x: Array) -> Array:
        return np.append((x[0] - 1) * unit, np.exp(x[1:]))

    def residual(x: Array) -> Array:
        return _project(regressors(data, kind, shape_of(x), data.time), data.output)[1] / scale

    x = np.clip(np.append(1 + max(start[0], data.step / 10) / unit, np.log(start[1:])), low, high)
    origin = np.append(0.0, x[1:] - 1)  # keeps the steps the same in every time unit
    moved = optimize.least_squares(
        lambda z: residual(z + origin),
        x - origin,
        bounds=(low - origin, high - origin),
        xtol=tolerance,
        ftol=tolerance,
        gtol=None,
        max_nfev=60,
    ).x
    shape = shape_of(moved + origin)
    shape[0] *= shape[0] > 1e-6 * data.step
    linear, rest = _project(regressors(data, kind, shape, data.time), data.output)
    return Solution(shape, linear, float(rest @ rest))


def solve(data: Data, kind: str, hints: list[Array]) -> Solution:
    found = [refine(data, kind, start, 1e-5) for start in starts(data, kind) + hints]
    return refine(data, kind, min(found, key=lambda solution: solution.squares).shape)


def jacobian(data: Data, kind: str, solution: Solution) -> Array:
    """The model's derivatives by its shape, then by its linear coefficients."""
    shape, slopes = solution.shape, []
    columns = regressors(data, kind, shape, data.time)
    for index, step in enumerate(np.append(1e-3 * data.step, 1e-5 * shape[1:])):
        moved = shape + step * (np.arange(shape.size) == index)
        slopes.append((regressors(data, kind, moved, data.time) - columns) @ solution.linear / step)
    return np.column_stack([*slopes, columns])
