"""The response between the points of a sweep, with its error. A cell lies between two points.

A polynomial through the logarithms of six points serves most cells. Where its last term is more
than noise, the cell is sharp, and ratios of quadratics in ω serve, which hold a resonance exactly.
They also tell a resonance that the points have stepped over, from its skirts.
"""

from typing import NamedTuple

import numpy as np

from ..._support import TINY, Array
from ._smoothing import NOISE_FLOOR, outlying

_NODES = 6
# A last term under this changes no margin, however exact the data are.
_NEGLIGIBLE_TERM = 1e-3
# A cell is not resolved if it is wider than this in log ω, which is four points a decade; if its
# phase steps by more radians than this, which leaves under 0.6 points across a resonance's
# half-power band; or if its logarithm bulges or is in doubt by more than these.
_WIDEST, _LARGEST_STEP, _LARGEST_BULGE, MOST_SCATTER = 0.6, 2.1, 0.6, 0.25
# Up to this multiple of the first frequency it may be this wide, since a spectrum's lines are
# evenly spaced, and some of the lowest are often lost.
_LOW_END, WIDEST_FIRST_CELL = 40.0, 1.15
# A peak that no point has seen is taken to have at least this damping ratio.
LEAST_DAMPING = 5e-4
# Away from a peak, the gain in a cell that is not resolved is within this factor of that seen.
_UNSEEN_GAIN = 1.5
# Noise does not reach this many times the median of so many points.
_ABOVE_FLOOR, _FLOOR_POINTS = 6.0, 15
# A difference of this many standard deviations is taken to be real.
DEVIATIONS = 3.0
# A singular value under this share of the noise, relative to the largest, is only noise.
_SPARE = 0.3
_PROBES = np.linspace(0, 1, 9)[1:-1]


def _stencils(x: Array) -> tuple[Array, Array]:
    """Return each cell's nodes, the nearest first, and whether there are enough.

    Points that crowd beside a wide cell would amplify the noise, so they are stepped over.
    """
    left, right, gap = np.arange(x.size - 1), np.arange(1, x.size), 0.25 * np.diff(x)
    nodes = [left, right]
    for _ in range(_NODES - 2):
        left = np.where(left < 0, -1, np.searchsorted(x, x[left] - gap, "right") - 1)
        right = np.where(right < x.size, np.searchsorted(x, x[right % x.size] + gap), x.size)
        nodes += [left, right]
    found = np.stack(nodes, axis=1)
    is_missing = (found < 0) | (found >= x.size)
    order = np.argsort(is_missing, axis=1, kind="stable")[:, :_NODES]
    enough = (~is_missing).sum(axis=1) >= _NODES
    spare = np.minimum(np.arange(x.size - 1), x.size - _NODES)[:, None] + np.arange(_NODES)
    return np.where(enough[:, None], np.take_along_axis(found, order, axis=1), spare), enough


def _lagrange(nodes: Array, t: Array) -> Array:
    """Return the Lagrange basis of each row of nodes, at that row of `t`, along a last axis."""
    basis = np.ones((*t.shape, nodes.shape[1]))
    for shift in range(1, nodes.shape[1]):
        other = np.roll(nodes, shift, axis=1)[:, None]
        basis *= (t[..., None] - other) / (nodes[:, None] - other)
    return basis


class _Polynomials:
    """Newton's form through the nodes of each cell."""

    def __init__(self, nodes: Array, values: Array) -> None:
        self.nodes, self.coefficients = nodes, values.copy()
        for k in range(1, _NODES):
            rise = self.coefficients[:, k:] - self.coefficients[:, k - 1 : -1]
            self.coefficients[:, k:] = rise / (nodes[:, k:] - nodes[:, :-k])

    def at(self, cells: Array, x: Array) -> tuple[Array, Array]:
        """Return the values, and the size of their last term."""
        products = np.cumprod(x[:, None] - self.nodes[cells, :-1], axis=1)
        terms = self.coefficients[cells, 1:] * products
        return self.coefficients[cells, 0] + terms.sum(axis=1), np.abs(terms[:, -1])


def sharp_cells(x: Array, log: Array, noise: Array) -> Array:
    """Return for each cell whether the points around it bend more than noise could make them."""
    nodes, cells, middles = _stencils(x)[0], np.arange(x.size - 1), (x[1:] + x[:-1]) / 2
    last = _Polynomials(x[nodes], log[nodes]).at(cells, middles)[1]
    # Without its other terms, the last is the difference of two interpolations.
    weights = _lagrange(x[nodes], middles[:, None])[:, 0]
    weights[:, :-1] -= _lagrange(x[nodes[:, :-1]], middles[:, None])[:, 0]
    by_noise = np.linalg.norm(weights * noise[nodes], axis=1)
    return np.asarray(last > np.maximum(outlying(x.size) * by_noise, _NEGLIGIBLE_TERM))


def _quadratic(coefficients: Array, t: Array) -> Array:
    return np.asarray(coefficients[:, :1] + t * (coefficients[:, 1:2] + t * coefficients[:, 2:]))


def _roots(coefficients: Array) -> Array:
    c, b, a = coefficients.T
    root = np.sqrt(b * b - 4 * a * c)
    larger = -(b + np.where((b.conj() * root).real < 0, -root, root)) / 2 + TINY
    return np.stack([c / larger, larger / np.where(np.abs(a) > 1e-12, a, 1e-12)], axis=1)


class _Ratios(NamedTuple):
    """Ratios N/D through five nodes of each sharp cell, in a variable t from 0 to 1 across it."""

    nodes: Array
    above: Array
    below: Array
    noise: Array

    @staticmethod
    def through(t: Array, values: Array, noise: Array) -> "_Ratios":
        rows = np.stack([np.ones(t.shape), t, t * t, -values * t, -values * t * t], axis=-1)
        scales = np.linalg.norm(rows, axis=-1, keepdims=True)
        # Where fewer roots will do, noise would make a spare pole and zero. The solution of least
        # norm puts those far away (Gonnet, Güttel and Trefethen, 2013).
        inverse = np.linalg.pinv(rows / scales, _SPARE * noise.max(axis=1, initial=0))
        found = (inverse @ (values[..., None] / scales))[..., 0]
        return _Ratios(t, found[:, :3], np.insert(found[:, 3:], 0, 1, axis=1), noise)

    def at(self, rows: Array, t: Array) -> tuple[Array, Array]:
        """Return the values and their relative standard deviation.

        A change of log(N/D) is a quartic over N D, so the Lagrange basis carries the noise.
        """
        nodes, above, below, noise = (each[rows] for each in self)
        at_nodes = np.abs(_quadratic(above, nodes) * _quadratic(below, nodes)) * noise
        upper, lower = _quadratic(above, t) + TINY, _quadratic(below, t) + TINY
        spread = np.linalg.norm(_lagrange(nodes, t) * at_nodes[:, None], axis=-1)
        return upper / lower, spread / (np.abs(upper * lower) + TINY)


class Cells:
    """The logarithm of a response anywhere within its sweep.

    `resolved` says for each cell whether its phase is known. Where it is not, `ceiling` bounds the
    logarithm of the gain. `hints` are further frequencies, which show the sharp cells.
    """

    def __init__(self, omega: Array, log: Array, scatter: Array, is_sharp: Array) -> None:
        self._omega, self._x, self._log, self._scatter = omega, np.log(omega), log, scatter
        nodes, enough = _stencils(self._x)
        self._polynomials = _Polynomials(self._x[nodes], log[nodes])
        noise = np.maximum(scatter[1:], scatter[:-1])
        self.is_noisy = noise > NOISE_FLOOR
        widest = np.where(omega[1:] < _LOW_END * omega[0], WIDEST_FIRST_CELL, _WIDEST)
        self.resolved = enough & (np.diff(self._x) < widest) & (noise < MOST_SCATTER)
        self.resolved &= np.abs(np.diff(log.imag)) < _LARGEST_STEP
        self.ceiling = np.maximum(log.real[1:], log.real[:-1]) + np.log(_UNSEEN_GAIN)
        self.resolved &= ~(is_sharp & self.is_noisy)
        self._sharp = cells = np.flatnonzero(is_sharp & enough & ~self.is_noisy)
        t = (omega[nodes[cells]] - omega[cells, None]) / np.diff(omega)[cells, None]
        known = t, np.exp(log[nodes[cells]] - log[cells, None]), scatter[nodes[cells]]
        self._ratios = [
            _Ratios.through(*(np.delete(each, left_out, axis=1) for each in known))
            for left_out in (-1, -2)
        ]
        self.hints = self._probe()
        self._allow_for_peaks_in_noise()

    def _by_ratios(self, rows: Array, t: Array) -> tuple[Array, Array, Array]:
        """Return the logarithm on the chord, the bulge from there, and its standard deviation."""
        cells = self._sharp[rows]
        chord = t * (self._log[cells + 1] - self._log[cells])[:, None]
        (one, spread), (other, further) = (each.at(rows, t) for each in self._ratios)
        half_gap = np.log(other / one) / 2
        bulge = np.log(one * np.exp(half_gap - chord))
        return self._log[cells, None] + chord, bulge, (spread + further) / 2 + np.abs(half_gap)

    def _probe(self) -> Array:
        """Judge each sharp cell at its poles and zeros and between, and return those places."""
        cells, rows = self._sharp, np.arange(self._sharp.size)
        poles = np.concatenate([_roots(each.below) for each in self._ratios], axis=1)
        zeros = np.concatenate([_roots(each.above) for each in self._ratios], axis=1)
        places = np.clip(np.concatenate([poles.real, zeros.real], axis=1), 0, 1)
        t = np.concatenate([places, np.tile(_PROBES, (cells.size, 1))], axis=1)
        chord, bulge, scatter = self._by_ratios(rows, t)
        is_seen = (np.abs(bulge) < _LARGEST_BULGE) & (scatter < MOST_SCATTER)
        self.resolved[cells] &= is_seen.all(axis=1)
        # A peak's height is inverse to its damping, which is in doubt as much as the height.
        gain, count = (chord + bulge).real, poles.shape[1]
        damping = np.abs(poles.imag) * np.diff(self._x)[cells, None] + TINY
        least = np.maximum(damping * (1 - DEVIATIONS * scatter[:, :count]), LEAST_DAMPING)
        is_within = (np.abs(poles.real - 0.5) < 0.6) & (np.abs(poles.imag) < 0.5)
        own = [np.abs(each.at(rows, t[:, :count])[0]) for each in self._ratios]
        height = np.log(np.concatenate([own[0][:, :2], own[1][:, 2:]], axis=1) + TINY)
        peaks = self._log.real[cells, None] + height + np.log(damping / least)
        highest = np.maximum(
            np.where(is_within, peaks, -np.inf).max(axis=1), gain[:, count:].max(axis=1)
        )
        self.ceiling[cells] = np.maximum(self.ceiling[cells], highest + np.log(_UNSEEN_GAIN))
        hints = self._omega[cells, None] + _PROBES * np.diff(self._omega)[cells, None]
        return np.asarray(hints[self.resolved[cells]].ravel())

    def _allow_for_peaks_in_noise(self) -> None:
        """Raise the ceiling of a noisy cell that stands far above the noise floor after it."""
        gain, widths = self._log.real, np.diff(self._x)
        for cell in np.flatnonzero(self.is_noisy & ~self.resolved).tolist():
            own = max(gain[cell], gain[cell + 1])
            after = gain[cell + 2 : cell + 2 + _FLOOR_POINTS]
            is_peak = cell and after.size > 1 and own >= max(gain[cell - 1], after[0])
            if is_peak and own > np.median(after) + np.log(_ABOVE_FLOOR):
                self.ceiling[cell] += max(np.log(widths[cell] / (2 * LEAST_DAMPING)), 0.0)

    def cell_of(self, omega: Array) -> Array:
        return np.clip(np.searchsorted(self._omega, omega, "right") - 1, 0, self._omega.size - 2)

    def at(self, omega: Array) -> tuple[Array, Array]:
        """Return the logarithm and its standard deviation. A cell that is not resolved is level."""
        cells, x = self.cell_of(omega), np.log(omega)
        log, error = self._polynomials.at(cells, x)
        scatter = np.hypot(np.interp(x, self._x, self._scatter), error)
        if (sharp := np.isin(cells, self._sharp)).any():
            own = cells[sharp]
            t = (omega[sharp] - self._omega[own]) / (self._omega[own + 1] - self._omega[own])
            chord, bulge, spread = self._by_ratios(np.searchsorted(self._sharp, own), t[:, None])
            log[sharp], scatter[sharp] = (chord + bulge)[:, 0], spread[:, 0]
        if (unknown := ~self.resolved[cells]).any():
            phase = np.interp(x[unknown], self._x, self._log.imag)
            log[unknown], scatter[unknown] = self.ceiling[cells[unknown]] + 1j * phase, 0.0
        return log, scatter
