"""From the lines of the spectra to the points of a response.

The local models only take out the leakage and give the shape of the response within a narrow band.
Each point comes from its own band of lines, so it keeps no bias of the model, and its error is
nearly independent of its neighbours'. A sine that stands alone needs no model, only a window.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._support import TINY, Array
from ._local_rational import LocalModel, local_model, octaves, smoothed
from ._signals import Spectra

# A band spans a fiftieth of a decade, or less if the complex logarithm of the response changes by
# this much within it.
_BAND, _CHANGE = np.log(10) / 50, 0.2
# It is widened by the first of these factors that brings its standard error down to the value.
_WIDTHS = {1: 0.02, 2: 0.02, 3: 0.02, 4: 0.07, 6: 0.08, 9: 0.1}
# A point is dropped if its relative standard error or its coherence is worse than this.
LARGEST_ERROR, _LEAST_COHERENCE = 0.1, 0.2
# The set point must move the input by this many standard deviations of all else that moves it.
# The bias of a weak instrument falls as exp(-x²).
_LEAST_STRENGTH = 4.0
# A line with less than this share of the power of the strongest nearby is only its leakage. Where
# most of this many lines are so weak, the excitation is a few sines, and only their peaks count.
_WEAK_LINE, _AROUND_A_SINE = 0.02, 15
# A line that keeps less than this share of its power under a window comes from the record's ends,
# as a transient does. Only the two ends of a chirp are trusted there, which have at least this
# share of the power of its middle. At the very end of its range, a chirp has a quarter.
_FROM_THE_ENDS, _END_OF_A_CHIRP = 0.01, 0.15
# Under the window a sine covers this many lines on each side. It stands alone if, of this many on
# each side, a third have less than this share of its power. Those show the noise.
_LOBE, _BESIDE, _EMPTY = 2, 10, 1e-3
# Residuals with this correlation from line to line are a misfit, which averaging lessens little.
_MISFIT = 0.7
# A first point that lies this factor below the next has no neighbour to bear it out.
_LONE = 5.0
# In radians per row. Beyond about a third of the rows' rate, aliasing spoils every response.
_HIGHEST = 2.0


class Point(NamedTuple):
    omega: float  # in radians per row
    response: complex
    coherence: float
    error: float  # relative, one standard deviation


class _Lines(NamedTuple):
    """The lines of one window, with the models that were fitted to them."""

    omega: Array
    input: Array
    output: Array
    excitation: Array  # the set point, or in open loop the input
    is_excited: Array
    plant: LocalModel
    controller: LocalModel | None  # from the set point to the input
    tapered: Array  # the input, the output and any set point

    def sine(self, line: int) -> Point | None:
        """Return the ratio of the tapered spectra at a sine; None unless it stands alone."""
        near = slice(max(line - _BESIDE, 0), line + _BESIDE + 1)
        u, y, *r = self.tapered[:, near]
        power, peak = np.abs(r[0] if r else u) ** 2, line - near.start
        distance = np.abs(np.arange(power.size) - peak)
        is_empty, lobe = power < _EMPTY * power[peak], distance <= _LOBE
        flanks = power[(distance == _LOBE + 1)]
        if peak < _LOBE or is_empty.mean() < 1 / 3 or flanks.max() > _WEAK_LINE * power[peak]:
            return None
        if not y[peak] or abs(u[peak]) ** 2 <= _LEAST_STRENGTH**2 * np.mean(abs(u[is_empty]) ** 2):
            return None
        response = y[peak] / u[peak]
        rest = np.abs(y - response * u) ** 2
        ratio = max(rest[is_empty].mean(), rest[lobe].mean()) / abs(y[peak]) ** 2
        omega = np.average(self.omega[near][lobe], weights=power[lobe])
        return Point(omega, response, 1 / (1 + ratio), np.sqrt(ratio))

    def point(self, band: slice) -> Point | None:
        """Return the instrumental-variable estimate from a band; None if it was not excited."""
        excited = band.start + np.flatnonzero(self.is_excited[band])
        if not excited.size:
            return None
        if excited.size == 1 and (sine := self.sine(excited[0])):
            return sine
        shape, transient, noise, transient_error = (each[band] for each in self.plant)
        driven = self.excitation[band]
        if self.controller:
            moved = np.vdot(driven, self.input[band] - self.controller.transient[band])
            if (
                abs(moved) ** 2
                < _LEAST_STRENGTH**2 * np.abs(driven) ** 2 @ self.controller.noise[band]
            ):
                return None
            driven = driven * self.controller.response[band]
        weights = (shape * driven).conj() / noise
        expected = weights @ (shape * self.input[band])
        if not expected:
            return None
        factor = weights @ (self.output[band] - transient) / expected
        variance = np.abs(weights) ** 2 @ noise + np.sum(np.abs(weights @ transient_error) ** 2)
        rest = weights * (self.output[band] - transient - factor * shape * self.input[band])
        likeness = np.vdot(rest[:-1], rest[1:]).real / (np.vdot(rest, rest).real + TINY)
        if likeness > _MISFIT:
            variance *= (1 + likeness) / (1 - likeness)
        error = np.sqrt(variance) / abs(expected) / min(abs(factor) + TINY, 1)
        power = np.abs(driven) ** 2
        middle = excited[
            np.abs(self.omega[excited] - power @ self.omega[band] / power.sum()).argmin()
        ]
        # The empty lines between those of a periodic excitation do not count.
        explained = self.is_excited[band] @ np.abs(factor * shape * driven) ** 2
        coherence = explained / (explained + self.is_excited[band] @ noise)
        return Point(self.omega[middle], factor * self.plant.response[middle], coherence, error)

    def points(self, start: int, end: int, shift: int) -> Iterator[Point]:
        """Yield the points that can be vouched for, from these lines."""
        response = self.plant.response * np.exp(-1j * shift * self.omega) + TINY
        changes = np.abs(np.log(response[1:] / response[:-1])) / _CHANGE
        place = np.append(0, np.cumsum(np.maximum(np.diff(np.log(self.omega)) / _BAND, changes)))
        while start < end:
            for width, wanted in _WIDTHS.items():
                stop = min(int(place.searchsorted(place[start] + width)), end)
                stop = end if place[end - 1] - place[stop - 1] < 0.5 else stop
                point = self.point(slice(start, stop))
                if point is None and not self.is_excited[start:stop].any():
                    break
                if point and point.error <= wanted:
                    break
            if point and point.error <= LARGEST_ERROR and point.coherence >= _LEAST_COHERENCE:
                yield point._replace(response=point.response * np.exp(-1j * shift * point.omega))
            start = stop


def _is_no_leakage(spectra: Spectra) -> Array:
    """Return which lines have more power than the two ends of the record give them.

    Leakage has the form of a transient. In closed loop, the controller's law y = r - u / C would
    then fit better than the plant does, since it has no noise.
    """
    tapered, power = (smoothed(each, 3) for each in (spectra.tapered_power, spectra.power))
    is_inner = found = tapered > _FROM_THE_ENDS * power
    # A linear chirp has the same power in each line, and a logarithmic one in each octave.
    for level in spectra.power, spectra.power * spectra.omega:
        middle = level[is_inner].max(initial=0)
        found = found | (level > _END_OF_A_CHIRP * middle) & (_END_OF_A_CHIRP * level < middle)
    return found


def _is_excited(power: Array, nearby: int) -> Array:
    """Return which lines the test excited, of those that have this power."""
    usual = ndimage.median_filter(power, _AROUND_A_SINE)
    is_sparse = usual < 2 * _WEAK_LINE * ndimage.maximum_filter1d(power, _AROUND_A_SINE)
    is_strong = power > _WEAK_LINE * ndimage.maximum_filter1d(power, nearby)
    return is_strong & (~is_sparse | (power == ndimage.maximum_filter1d(power, 3)))


def response_points(spectra: Spectra, shift: int) -> tuple[list[Point], float]:
    """Return the points, and the mean over log frequency of the log of the unexplained power.

    The output's spectrum is that of `shift` rows later.
    """
    points: list[Point] = []
    count = int(spectra.omega.searchsorted(_HIGHEST))
    unexplained, is_no_leakage = np.zeros(count), _is_no_leakage(spectra)
    for octave, window in octaves(count):
        omega, u, y = spectra.omega[window], spectra.input[window], spectra.output[window]
        excitation, clean, controller = u, u, None
        if spectra.instrument is not None:
            excitation = spectra.instrument[window]
            controller = local_model(omega, excitation, u, excitation, spectra.joints)
            clean = controller.response * excitation + controller.transient
        plant = local_model(omega, u, y, clean, spectra.joints)
        is_excited = _is_excited(spectra.power[window], octave.stop // 2 + 1)
        is_excited &= is_no_leakage[window]
        lines = _Lines(
            omega, u, y, excitation, is_excited, plant, controller, spectra.tapered[:, window]
        )
        start, end = octave.start - window.start, octave.stop - window.start
        points += lines.points(start, end, shift)
        unexplained[octave] = np.log(plant.noise[start:end])
    if len(points) > 1 and points[1].omega > _LONE * points[0].omega:
        del points[0]
    return points, float(np.average(unexplained, weights=1 / spectra.omega[:count]))
