"""The local rational method: around each octave, Y = (B U + I) / A + noise.

A, B and I are real polynomials in the frequency. I / A is the leakage: the transient from the
states at the two ends of the record, which has the plant's own poles. See McKelvey and Guérin,
"Non-parametric frequency response estimation using a local rational model" (2012), and chapter 7
of Pintelon and Schoukens, "System Identification: A Frequency Domain Approach" (2012).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._support import TINY, Array

# A window has at least this many lines, and at most about this many of them are fitted.
_LEAST_LINES, _MOST_LINES = 48, 400
_HIGHEST_ORDER = 10
# The noise's power is averaged over this many lines.
_SMOOTHING = 21
# The noise is taken as at least this share of the output, so that rounding passes for no signal.
_NOISE_FLOOR = 1e-5
# Sanathanan-Koerner steps start the fit, and instrumental variables then remove their bias.
_STARTING_STEPS, _INSTRUMENTED_STEPS = 2, 3


class LocalModel(NamedTuple):
    """A local model's values at each line of a window."""

    response: Array
    transient: Array
    noise: Array  # its variance
    # The transient's error is this matrix times independent errors of unit variance.
    transient_error: Array


def octaves(count: int) -> Iterator[tuple[slice, slice]]:
    """Yield each octave of the lines, and the wider window on which its model is fitted."""
    start, end = 0, _LEAST_LINES // 3
    while start < count:
        end = count if 1.3 * end > count else end
        last = min(max(int(1.5 * end), _LEAST_LINES), count)
        yield slice(start, end), slice(max(min(int(start / 1.6), last - _LEAST_LINES), 0), last)
        start, end = end, 2 * end


def _real(values: Array) -> Array:
    return np.concatenate([values.real, values.imag])


def smoothed(power: Array, lines: int = _SMOOTHING) -> Array:
    return ndimage.convolve1d(power, np.full(lines, 1 / lines), mode="reflect")


class _Window(NamedTuple):
    """Some lines of the spectra. `clean` is the part of the input that is free of the noise."""

    s: Array
    input: Array
    output: Array
    clean: Array
    shifts: Array  # for each joint of the record, the phase of a transient that starts there

    def at(self, lines: Array) -> "_Window":
        return _Window(*(each[lines] for each in self))

    def bases(self, order: int) -> tuple[Array, Array]:
        """Return the terms of A or B, and those of I, which differencing raises by a degree."""
        powers = np.vander(self.s, order + 2, increasing=True)
        return powers[:, :-1], np.hstack([powers * shift[:, None] for shift in self.shifts.T])

    def evaluate(self, order: int, parameters: Array) -> tuple[Array, Array, Array]:
        """Return A, the response B / A and the transient I / A."""
        powers, transients = self.bases(order)
        a, b, i = np.split(parameters, [order + 1, 2 * order + 2])
        denominator = powers @ a
        denominator[denominator == 0] = TINY
        return denominator, powers @ b / denominator, transients @ i / denominator


def _fit(window: _Window, order: int, floor: float, noise: Array) -> tuple[Array, Array]:
    """Return the parameters of one order, and the variance of what they leave at each line."""
    powers, transients = window.bases(order)

    def columns(u: Array, y: Array) -> Array:
        return np.hstack([-powers * y[:, None], powers * u[:, None], transients])

    measured = instruments = columns(window.input, window.output)
    denominator = (1 + window.s) ** order
    for step in range(_STARTING_STEPS + _INSTRUMENTED_STEPS):
        weights = (1 / np.abs(denominator) / np.sqrt(noise))[:, None]
        # A's mean ratio to the last A is held at 1, which favours no coefficient over another.
        mean = (powers / denominator[:, None]).real.mean(axis=0)
        pivot = int(np.abs(mean).argmax())
        mean = np.append(mean, np.zeros(measured.shape[1] - mean.size))
        left, right = _real(measured * weights), _real(instruments * weights)
        target = -left[:, pivot] / mean[pivot]
        left, right = (
            np.delete(each - np.outer(each[:, pivot], mean / mean[pivot]), pivot, axis=1)
            for each in (left, right)
        )
        scale = np.linalg.norm(left, axis=0) + TINY
        basis = np.linalg.qr(right)[0].T
        free = np.linalg.lstsq(basis @ left / scale, basis @ target, rcond=1e-11)[0] / scale
        parameters = np.insert(free, pivot, (1 - np.delete(mean, pivot) @ free) / mean[pivot])
        denominator, response, transient = window.evaluate(order, parameters)
        rest = window.output - response * window.input - transient
        if step >= _STARTING_STEPS - 1:
            instruments = columns(window.clean, response * window.clean + transient)
            noise = smoothed(np.abs(rest) ** 2) + floor
    return parameters, noise


def _transient_error(
    window: _Window, fitted: Array, order: int, parameters: Array, noise: Array
) -> Array:
    """Return the factor of the transient's covariance, had the model two more degrees.

    The chosen order is only the least that fits. Where the input looks like a transient itself, as
    between the lines of a multisine, a higher one would fit as well with another response.
    """
    denominator, response, transient = window.evaluate(order, parameters)
    powers, transients = (each / denominator[:, None] for each in window.bases(order + 2))
    poles, clean = -powers[:, : order + 1], window.clean[:, None]
    of_transient = np.hstack([poles * transient[:, None], 0 * powers, transients])
    of_response = np.hstack([poles * response[:, None], powers, 0 * transients])[fitted]
    jacobian = of_transient[fitted] + of_response * clean[fitted]
    jacobian = _real(jacobian / np.sqrt(noise[fitted, None] / 2))
    scale = np.linalg.norm(jacobian, axis=0) + TINY
    _, sizes, directions = np.linalg.svd(jacobian / scale, full_matrices=False)
    # Scaling A, B and I alike changes nothing, so one size is zero but for rounding.
    return of_transient @ (directions / scale / np.maximum(sizes, 1e-10)[:, None]).T


def local_model(omega: Array, u: Array, y: Array, clean: Array, joints: Array) -> LocalModel:
    """Return the model of one window, of the order that the description length chooses."""
    shifts = np.exp(-1j * np.outer(omega, joints))
    window = _Window(1j * omega / np.sqrt(omega[0] * omega[-1]), u, y, clean, shifts)
    # Of a wide window, evenly spaced lines are fitted, and the strongest between each two.
    fitted, stride = np.arange(omega.size), 2 * omega.size // _MOST_LINES
    if stride > 2:
        blocks = np.abs(clean[: omega.size // stride * stride]).reshape(-1, stride)
        starts = stride * np.arange(len(blocks))
        fitted = np.union1d(starts, starts + blocks.argmax(axis=1))
    part, count = window.at(fitted), 2 * fitted.size
    floor = _NOISE_FLOOR**2 * float(np.mean(np.abs(y) ** 2)) + 1e-30
    fits: list[tuple[float, int, Array]] = []
    noise = np.ones(fitted.size)
    for order in range(_HIGHEST_ORDER + 1):
        unknowns = 2 * order + 1 + (order + 2) * joints.size
        if fits and (unknowns > count / 2 or order > min(fits)[1] + 3):
            break
        parameters, found = _fit(part, order, floor, noise)
        penalty = np.log(count) * unknowns * count / max(count - unknowns, 1)
        fits.append((2 * float(np.log(found).sum()) + penalty, order, parameters))
        noise = found if min(fits)[1] == order else noise
    _, order, parameters = min(fits)
    _, response, transient = window.evaluate(order, parameters)
    power = np.abs(y - response * u - transient) ** 2
    noise = (smoothed(power) + floor) * count / max(count - parameters.size, 1)
    error = _transient_error(window, fitted, order, parameters, noise)
    return LocalModel(response, transient, noise, error)
