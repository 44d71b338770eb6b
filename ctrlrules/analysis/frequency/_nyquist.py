"""The Nyquist criterion and the crossovers on a fixed grid, for many loops at once.

This serves where the exact sweep cannot: for thousands of trial controllers, and for sampled loops.
A loop gain L is an array with the grid's frequencies along its last axis.

With P unstable poles of L, U undamped pairs and m integrators, the closed loop is stable if the
phase of 1 + L gains P + U + m/2 half turns from the grid's low end to its high one.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._support import Array
from ...systems import Ratio, S
from ..roots._stability import count_roots_off_origin
from ..stability_margins._ultimate import controller_sign
from ._grid import RESOLVED_LAG, subdivide
from ._log_response import LogResponse

# A wrong count is off by at least one half turn. The grid's ends are not quite at zero and at
# infinite frequency, so a right one may be off by anything under half of that.
_HALF_TURNS_ERROR = 0.49
# A plant with as many zeros as poles gets a point in each of this many further decades. The loop
# gain then reaches its limit, however short the derivative time is.
_DECADES_TO_LIMIT = 12


class Crossings(NamedTuple):
    """One entry for each cell. The last two are interpolated, and count only where `found`."""

    found: Array
    omega: Array
    loop_gain: Array


class NyquistGrid(NamedTuple):
    omega: Array
    tail: Array  # the points at which a delay turns too fast for the grid to follow
    signs: Array  # they keep the phase of 1 + L from jumping at an undamped pole
    half_turns: Array  # what the phase of a stable 1 + L gains

    @staticmethod
    def of(
        open_loop: Ratio, omega: Array, delay: float, followed_lag: float = RESOLVED_LAG - 1
    ) -> NyquistGrid:
        """For loops with the poles of `open_loop`. The tail is where ω delay > `followed_lag`."""
        rational = [f for f in open_loop.den.elements() if f != S and not f.has_delay]
        roots = (factor.without_removable(factor.term_roots[0]) for factor in rational)
        poles = np.concatenate([np.zeros(0), *roots])
        undamped = poles.imag[(poles.real == 0) & (poles.imag > 0)]
        unstable = count_roots_off_origin(open_loop.den).right
        return NyquistGrid(
            omega,
            tail=omega * delay > followed_lag,
            signs=np.prod(np.sign(undamped[:, None] - omega), axis=0),
            half_turns=np.array(unstable + undamped.size + max(open_loop.integrators, 0) / 2),
        )

    @staticmethod
    def of_several(plants: Sequence[Ratio], omega: Array, delay: float) -> NyquistGrid:
        """For loops of the shape (..., plants, frequencies)."""
        grids = [NyquistGrid.of(plant, omega, delay) for plant in plants]
        signs, half_turns = [grid.signs for grid in grids], [grid.half_turns for grid in grids]
        return NyquistGrid(omega, grids[0].tail, np.array(signs), np.array(half_turns))

    def first(self, count: int | None) -> NyquistGrid:
        """Of several plants, the first `count`."""
        return NyquistGrid(self.omega, self.tail, self.signs[:count], self.half_turns[:count])

    def with_worst_tail(self, loop_gain: Array) -> Array:
        """In the tail L passes every phase, so it is put at its worst: on the negative axis."""
        return np.where(self.tail, -np.abs(loop_gain), loop_gain)

    def is_stable(self, return_difference: Array, adds_integrator: bool) -> Array:
        """From 1 + L, with the worst tail. The controller may add an integrator to the poles."""
        signed = return_difference * self.signs
        gained = np.angle(signed[..., 1:] * signed[..., :-1].conj()).sum(axis=-1) / np.pi
        expected = self.half_turns + 0.5 if adds_integrator else self.half_turns
        falls_below_one = return_difference.real[..., self.tail].min(axis=-1, initial=1) > 0
        return falls_below_one & (np.abs(gained - expected) < _HALF_TURNS_ERROR)

    def tail_gain(self, loop_gain: Array) -> Array:
        """The largest |L| in the tail."""
        return np.abs(loop_gain[..., self.tail]).max(axis=-1, initial=0)

    def gain_crossovers(self, loop_gain: Array) -> Crossings:
        return self._zeros_of(np.abs(loop_gain) - 1, loop_gain)

    def inverse_gain_margins(self, loop_gain: Array) -> Array:
        """For each cell, |L| where it crosses the real axis between -1 and 0; else 0."""
        found, _, real = self._zeros_of(loop_gain.imag, loop_gain.real)
        return np.where(found & (real > -1), np.maximum(-real, 0), 0)

    def _zeros_of(self, level: Array, loop_gain: Array) -> Crossings:
        found = (level[..., :-1] > 0) != (level[..., 1:] > 0)
        share = np.where(found, level[..., :-1], 0) / np.where(found, -np.diff(level), 1)
        omega = self.omega[:-1] + share * np.diff(self.omega)
        return Crossings(found, omega, loop_gain[..., :-1] + share * np.diff(loop_gain))


class PlantOnGrid:
    """One continuous plant, with its sign turned so that the controller's gains are positive.

    Its grid runs from `low` to `high`, and is `density` times finer than the exact sweep's first.
    """

    def __init__(self, plant: Ratio, low: float, high: float, density: int) -> None:
        self.log_response = LogResponse(plant.scaled(controller_sign(plant)))
        self.omega = subdivide(self.log_response.grid(low, high), density)
        if not plant.relative_degree:
            self.omega = np.append(self.omega, high * 10.0 ** np.arange(1, _DECADES_TO_LIMIT + 1))
        self.response = np.exp(self.log_response(self.omega)[0])
        self.nyquist = NyquistGrid.of(plant, self.omega, self.log_response.longest_delay)

    def loop_gain(self, controller: Array) -> Array:
        """From C(jω) on the grid."""
        return self.nyquist.with_worst_tail(controller * self.response)
