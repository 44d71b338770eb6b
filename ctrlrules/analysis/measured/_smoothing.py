"""From the points of a sweep to a continuous phase, their noise, and their smoothed values.

Everything works on the complex logarithm of the response against x = log ω. Noise is a relative
error there, and is given as the root mean square of its size.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import binary_dilation, find_objects, label, median_filter

from ..._support import Array, wrap_angle

# The delay is followed through octaves of at least this many cells. An octave corrects it only if
# the mean of its phase steps, as unit vectors, is this long, which that of noise seldom is.
_LEAST_CELLS, _AGREEMENT = 5, 0.8
# A difference of the sixth order leaves little of a smooth response, and all of the noise.
_SPAN = 7
# The noise is the median size of those differences in a wide and in a narrow window. The narrow
# one follows a noise floor, and counts only where it is this many times the other.
_WIDE, _NARROW, _CLEARLY_MORE = 101, 21, 1.6
_MEDIAN_OF_NORMAL = 0.6745
# Exact values are taken to have this noise, which is near the rounding of a file.
_LEAST_NOISE = 1e-5
# Noise of this many times its root mean square does not occur in a sweep of so many points.
_OUTLYING, _USUAL_POINTS = 4.0, 500
# With more noise than this, a lone spike is the noise floor's, and is no sign of a resonance.
NOISE_FLOOR = 0.15
# A point is no stray unless it is off by this much, which a bend of exact data could be.
_LEAST_STRAY = 0.01
# Hum and its harmonics spoil up to this many points in a run. They are this many points apart, as
# the skirts of a resonance are not, and without them this share of the outlying size is left.
_MOST_STRAYS, _LONE, _EXPLAINED = 5, 3, 0.7
# Polynomials of this degree smooth windows of several sizes. One is used if the next coefficient
# and the residual are within this many standard deviations of what noise would leave.
_DEGREE, _SMALLEST_WINDOW, _SIZES, _CONSISTENT = 4, 11, 7, 1.6
# In a window, the mean noise is at most this many times the least.
_EVEN_NOISE = 2.0
# A window that passes may still be biased. On simulated sweeps this factor covers that.
_BIAS_ALLOWANCE = 1.25


def outlying(count: int) -> float:
    """Return the multiple of the noise that none of so many points reaches by chance."""
    return math.sqrt(_OUTLYING**2 + 4 * math.log(max(count / _USUAL_POINTS, 1.0)))


def without_delay(omega: Array, values: Array) -> tuple[Array, float]:
    """Return the logarithm of the values with a delay taken out, and that delay.

    A delay turns the phase by more than half a turn between the upper points of a logarithmic
    sweep. So it is estimated octave by octave, and each estimate unwraps the next octave.
    """
    steps, widths = np.angle(values[1:] / values[:-1]), np.diff(omega)
    edges = [0]
    while edges[-1] < steps.size:
        octave = int(np.searchsorted(omega, 2 * omega[edges[-1]]))
        edges.append(max(octave, edges[-1] + _LEAST_CELLS))
    delay = 0.0
    for first, last in itertools.pairwise(edges):
        cells = slice(max(min(first, steps.size - _LEAST_CELLS), 0), last)
        rest = wrap_angle(steps[cells] + delay * widths[cells])
        if abs(np.exp(1j * rest).mean()) > _AGREEMENT:
            delay = max(delay - float(np.median(rest / widths[cells])), 0.0)
        cells = slice(first, last)
        steps[cells] = wrap_angle(steps[cells] + delay * widths[cells]) - delay * widths[cells]
    phase = np.angle(values[0]) + np.append(0.0, np.cumsum(steps)) + delay * omega
    return np.log(np.abs(values)) + 1j * phase, delay


def _difference_weights(x: Array) -> Array:
    """Return the weights of each divided difference, scaled so that noise keeps its size."""
    nodes = sliding_window_view(x, _SPAN)
    nodes = (nodes - nodes[:, :1]) / (nodes[:, -1:] - nodes[:, :1])
    product = np.ones(nodes.shape)
    for shift in range(1, _SPAN):
        product *= nodes - np.roll(nodes, shift, axis=1)
    return np.asarray(1 / product / np.linalg.norm(1 / product, axis=1, keepdims=True))


def _differences(weights: Array, log: Array) -> Array:
    return np.asarray((weights * sliding_window_view(log, _SPAN)).sum(axis=1))


class Points(NamedTuple):
    """The points of a sweep. A stray one has been replaced, and `stray` is how far off it was."""

    log: Array
    noise: Array
    usual_noise: Array  # over a wide range, so that no resonance counts as noise
    stray: Array


def _noise(differences: Array, window: int) -> Array:
    window = min(window, differences.size - 1 + differences.size % 2)
    parts = (differences.real, differences.imag)
    real, imag = (median_filter(np.abs(part), window, mode="mirror") for part in parts)
    noise = np.maximum(np.hypot(real, imag) / _MEDIAN_OF_NORMAL, _LEAST_NOISE)
    return np.pad(noise, _SPAN // 2, mode="edge")


def _most_noise(narrow: Array, gain: Array) -> Array:
    """Return the most noise that the points on the quieter side of each point could explain.

    A cluster of resonances also makes the differences large. But noise is a share of the signal,
    plus a floor under the output and one under the input, and none of those rises in a cluster.
    """
    reach, places = (_NARROW + _SPAN) // 2, np.arange(gain.size)
    sides = np.clip([places - reach, places + reach], 0, gain.size - 1)
    rise = np.exp(np.clip(gain - median_filter(gain, _NARROW, mode="nearest")[sides], -50, 50))
    parts = [(narrow[sides] * rise**power).min(axis=0) for power in (0, -1, 1)]
    return np.asarray(_CLEARLY_MORE * np.linalg.norm(parts, axis=0))


def _strays(weights: Array, log: Array, limit: Array) -> dict[int, complex]:
    """Return by place the errors of a few lone points that explain a rough stretch, if any do."""
    rows, half = np.arange(limit.size)[:, None], _SPAN // 2
    effects = np.zeros((rows.size, log.size))
    effects[rows, rows + np.arange(_SPAN)] = weights
    differences, kinks = effects @ log, np.abs(np.diff(log, 2))[half - 1 : 1 - half]
    places = list[int]()
    while len(places) < _MOST_STRAYS and kinks.any():
        places.append(int(kinks.argmax()) + half)
        kinks[np.abs(rows[:, 0] + half - places[-1]) < _LONE] = 0
        errors = np.linalg.lstsq(effects[:, places], differences, rcond=None)[0]
        if (np.abs(differences - effects[:, places] @ errors) < _EXPLAINED * limit).all():
            return dict(zip(places, errors, strict=True))
    return {}


def points_of(x: Array, log: Array) -> Points:
    """Return the points with their noise. A stray is a lone one that spoils a smooth curve."""
    weights, half = _difference_weights(x), _SPAN // 2
    differences = _differences(weights, log)
    usual, narrow = _noise(differences, _WIDE), _noise(differences, _NARROW)
    noise = np.minimum(np.maximum(usual, narrow / _CLEARLY_MORE), _most_noise(narrow, log.real))
    log, stray = log.copy(), np.zeros(x.size)
    limit = outlying(x.size) * np.minimum(usual, noise)[half:-half]
    is_suspect = np.abs(differences) > outlying(x.size) * noise[half:-half]
    is_suspect &= noise[half:-half] < NOISE_FLOOR / 2
    for (run,) in find_objects(label(binary_dilation(is_suspect, iterations=half))[0]):
        if run.stop - run.start > _MOST_STRAYS * 2 * _SPAN:
            continue
        stretch = log[run.start : run.stop + _SPAN - 1]
        for place, error in _strays(weights[run], stretch, limit[run]).items():
            if abs(error) > _LEAST_STRAY:
                log[run.start + place] -= error
                stray[run.start + place] = abs(np.expm1(error))
    return Points(log, noise, np.minimum(usual, noise), stray)


def _orthonormal(x: Array, count: int) -> Array:
    """Return polynomials that are orthonormal over each row of points, by Stieltjes' recurrence."""
    t = (x - x.mean(axis=1, keepdims=True)) / (x[:, -1:] - x[:, :1])
    basis = [np.zeros(t.shape), np.full(t.shape, t.shape[1] ** -0.5)]
    for _ in range(1, count):
        following = t * basis[-1]
        for earlier in basis[-2:]:
            following -= np.einsum("wp,wp->w", following, earlier)[:, None] * earlier
        basis.append(following / np.linalg.norm(following, axis=1, keepdims=True))
    return np.stack(basis[1:], axis=1)


def smoothed(x: Array, points: Points, is_sharp: Array) -> tuple[Array, Array]:
    """Return the smoothed logarithm, and its standard deviation.

    It is a mean over the windows in which a polynomial leaves only noise, weighted toward the
    wide ones. So a straight stretch is smoothed much, and a resonance not at all. No window holds
    a cell that `is_sharp`.
    """
    total, weight, spread = points.log.copy(), np.ones(x.size), np.ones(x.size)
    sharp_before = np.append(0, np.cumsum(is_sharp))
    widest = max(x.size // 3, _SMALLEST_WINDOW)
    for size in np.unique(np.geomspace(_SMALLEST_WINDOW, widest, _SIZES).astype(int)).tolist():
        starts = np.linspace(0, x.size - size, math.ceil(3 * x.size / size)).astype(int)
        starts = starts[sharp_before[starts + size - 1] == sharp_before[starts]]
        rows = starts[:, None] + np.arange(size)
        basis, values = _orthonormal(x[rows], _DEGREE + 2), points.log[rows]
        coefficients = np.einsum("wkp,wp->wk", basis, values)
        fitted = np.einsum("wkp,wk->wp", basis[:, :-1], coefficients[:, :-1])
        each = points.usual_noise[rows]
        noise = each.mean(axis=1)
        misses = np.abs(values - fitted) / noise[:, None]
        freedom = size - _DEGREE - 1
        excess = ((misses**2).sum(axis=1) - freedom) / math.sqrt(freedom)
        fits = np.abs(coefficients[:, -1]) < _CONSISTENT * noise
        fits &= (misses.max(axis=1) < outlying(size)) & (noise < _EVEN_NOISE * each.min(axis=1))
        # The noise itself is known only to about a tenth.
        fits &= excess < _CONSISTENT + 0.2 * math.sqrt(freedom)
        leverage = (basis[fits, :-1] ** 2).sum(axis=1)
        share, places = (leverage**-2).ravel(), rows[fits].ravel()
        np.add.at(total, places, share * fitted[fits].ravel())
        np.add.at(weight, places, share)
        np.add.at(spread, places, share * _BIAS_ALLOWANCE * np.sqrt(leverage).ravel())
    return total / weight, points.noise * spread / weight
