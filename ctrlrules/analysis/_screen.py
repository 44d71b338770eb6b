"""Margins of many PID controllers at once, on a fixed grid of frequencies.

The optimiser steers by these estimates. Its answer is always checked by `margins`.
"""

import math
from collections.abc import Mapping

import numpy as np

from .._support import Array
from ..systems._quasipolynomial import S
from ..systems._ratio import Ratio
from . import _axis as axis
from ._stability import count_roots_off_origin
from ._ultimate import controller_sign

# Peaks are passed to the optimiser band by band, since two are often equally high.
_BANDS = 40
_CROSSINGS = 3


def turns_to_be_stable(gain: Ratio, omega: Array) -> tuple[Array, float]:
    """Signs that keep the phase of 1 + L from jumping at an undamped pole, and the half turns
    that it then makes along `omega` if the loop is stable."""
    polynomials = [f for f in gain.den.elements() if f != S and not f.has_delay]
    roots = np.concatenate([np.zeros(0), *(factor.term_roots[0] for factor in polynomials)])
    undamped = roots.imag[(roots.real == 0) & (roots.imag > 0)]
    signs = np.prod(np.sign(undamped[:, None] - omega), axis=0)
    return signs, count_roots_off_origin(gain.den).right + undamped.size + max(
        gain.integrators, 0
    ) / 2


class Screen:
    """One plant, with its sign turned so that the controller's gains are positive."""

    def __init__(self, plant: Ratio, low: float, high: float, density: int) -> None:
        self.curve = curve = axis.Curve(plant.scaled(controller_sign(plant)))
        omega = curve.grid(low, high)
        self.omega = axis.subdivide(omega, np.arange(omega.size - 1), density)
        if not plant.relative_degree:  # its loop gain has a limit at infinity, however small td is
            self.omega = np.append(self.omega, high * 10.0 ** np.arange(1, 13))
        self.response = np.exp(curve(self.omega)[0])
        # Beyond the turns that the grid follows, L is put on the negative axis, its worst place.
        self._tail = self.omega * curve.longest_delay > axis.FIRST_TURNS - 1
        self._widths = np.diff(np.log(self.omega))
        self._spans = np.convolve(self._widths, [1, 2, 1], "valid")
        self._bands = np.unique(
            np.linspace(0, self._widths.size, _BANDS, endpoint=False).astype(int)
        )
        self._signs, self._half_turns = turns_to_be_stable(plant, self.omega)

    def controller(self, gains: Array, filter_ratio: float, omega: Array | None = None) -> Array:
        """C(jω) for rows of (kp, ki, td)."""
        s = 1j * (self.omega if omega is None else omega)
        kp, ki, td = (gains[..., index, None] for index in range(3))
        return kp * (1 + td * s / (1 + filter_ratio * td * s)) + ki / s

    def loop(self, controller: Array) -> Array:
        gain = controller * self.response
        return np.where(self._tail, -np.abs(gain), gain)

    def stable(self, loop: Array, integral: bool) -> Array:
        """By the turns of 1 + L."""
        difference = (1 + loop) * self._signs
        turned = np.angle(difference[..., 1:] * difference[..., :-1].conj()).sum(axis=-1) / np.pi
        falls = np.abs(loop[..., self._tail]).max(axis=-1, initial=0) < 1
        return falls & (np.abs(turned - self._half_turns - integral / 2) < 0.49)

    def loads(self, loop: Array, limits: Mapping[str, float]) -> dict[str, Array]:
        """For each limit, values along the last axis that are at most 1 where it is met."""
        found = {}
        if "ms" in limits:
            found["ms"] = 2 - limits["ms"] * self._band_minima(np.abs(1 + loop))
        if "mt" in limits:
            inverse = np.abs(1 + loop) / np.maximum(np.abs(loop), 1e-3)
            found["mt"] = 2 - limits["mt"] * self._band_minima(inverse)
        if "gain_margin" in limits:
            at, _, value = self._crossings(loop.imag, loop.real)
            sizes = np.where(at & (value > -1), np.maximum(-value, 0), 0)
            tail = np.abs(loop[..., self._tail]).max(axis=-1, initial=0)[..., None]
            largest = np.sort(sizes, axis=-1)[..., -_CROSSINGS:]
            found["gain_margin"] = limits["gain_margin"] * np.concatenate([largest, tail], axis=-1)
        if {"phase_margin", "delay_margin"} & set(limits):
            at, omega, value = self._crossings(np.abs(loop) - 1, loop)
            phase = np.angle(-value)
            spare = {
                "phase_margin": np.degrees(np.abs(phase)),
                "delay_margin": phase % (2 * math.pi) / omega,
            }
            for name in spare.keys() & limits.keys():
                share = np.where(at, spare[name] / limits[name], 10.0)
                found[name] = 2 - share.min(axis=-1, keepdims=True)
        return dict(sorted(found.items()))

    def _crossings(self, level: Array, value: Array) -> tuple[Array, Array, Array]:
        """For each cell: whether `level` changes sign, and the frequency and `value` there."""
        at = (level[..., :-1] > 0) != (level[..., 1:] > 0)
        share = at * level[..., :-1] / np.where(at, -np.diff(level), 1)
        omega = self.omega[:-1] + share * np.diff(self.omega)
        return at, omega, value[..., :-1] + share * np.diff(value)

    def _band_minima(self, values: Array) -> Array:
        cells = np.minimum(values[..., 1:], values[..., :-1])
        if values.ndim == 1:
            # A parabola across both cells of each dip keeps every band's minimum continuous as
            # the dip slides along the grid, and from one band into the next.
            slope = np.diff(np.minimum(values, 1e30)) / self._widths  # finite at an undamped pole
            dips = np.flatnonzero((slope[1:-2] < 0) & (slope[2:-1] >= 0)) + 1
            at = np.concatenate([dips, dips + 1])
            bend = np.maximum((slope[at + 1] - slope[at - 1]) / self._spans[at - 1], 1e-100)
            reach = np.maximum(bend * self._widths[at] - np.abs(slope[at]), 0)
            cells[at] -= np.minimum(reach**2 / (4 * bend), 0.01 * cells[at])
        return np.minimum.reduceat(cells, self._bands, axis=-1)
