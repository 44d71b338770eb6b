"""The problem of `optimize` for a matrix, with estimates of its cost and its peak of S on a grid.

Gains are an array with the rows kp, ki and td, and a column for each loop. They are positive: each
loop has the sign that its own element asks for.

With P = (I + G C)⁻¹ G, a load step leaves the error E = P / s. A fixed matrix takes that to its
IAE, so loops whose speeds lie decades apart cost no more than others.

A change dC of the controller gives dP = -P dC P and dS = -P dC S, which are their derivatives.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._support import TINY, Array, Refusal
from ...analysis import LogResponse, PlantOnGrid, controller_sign
from ...loops import PID
from ..optimal._problem import controller_response
from ..optimal._starts import crossing_over, shaped_gains
from ._grid import MatrixOnGrid, Spacing, quarter_turns, return_difference
from ._plant import Plant, element_name

# The peak in each band of frequencies is a limit of its own, so that two peaks make no corner.
_BANDS_PER_DECADE = 6
# The grid misses a slow mode of the loop if S has not fallen under this at its low end.
_SETTLED = 0.05
# Around a frequency of interest, the grid's step is cut into this many.
_REFINED_PIECES = 12
# A loop alone is tried with these shapes ki/(kp ω) and td ω at its crossover ω, and gets the
# largest ki whose Ms is within the usual value.
_INTEGRAL_SHAPES, _DERIVATIVE_SHAPES = np.geomspace(0.05, 20, 10), np.array([0.1, 0.3, 0.6, 1.2])
_CROSSOVERS_PER_DECADE, _USUAL_MS = 10, 1.6
# Crossovers are tried from this far below the lowest corner. With no delay, they go the second
# factor above the highest. The grid reaches the third beyond them.
_BELOW, _ABOVE, _GRID_BEYOND = 1e3, 10.0, 300.0


class SingleLoopTunings(NamedTuple):
    """The gains that suit each loop with the others open, and its crossover then."""

    gains: Array
    crossovers: Array


@dataclass(frozen=True)
class MultiloopProblem:
    """The least load IAE within `ms` and each loop's noise gain. A PI's `filter_ratio` is 0."""

    plant: Plant
    ms: float
    filter_ratio: float
    noise_gains: Array

    @cached_property
    def signs(self) -> Array:
        return np.array([controller_sign(element) for element in self.plant.diagonal])

    @property
    def most_kp(self) -> Array:
        return self.noise_gains / (1 + 1 / self.filter_ratio if self.filter_ratio else 1)

    @cached_property
    def single_loop(self) -> SingleLoopTunings:
        found = np.transpose([_single_loop_tuning(self, loop) for loop in range(self.plant.size)])
        return SingleLoopTunings(found[:3], found[3])

    def controllers(self, gains: Array) -> list[PID]:
        return [
            PID(sign * kp, kp / ki, td, self.filter_ratio * td)
            for sign, (kp, ki, td) in zip(self.signs.tolist(), gains.T.tolist(), strict=True)
        ]

    def terms(self, gains: Array, omega: Array) -> tuple[Array, Array, Array]:
        """Return the PD term, the integral term and the derivative by td, by frequency and loop."""
        (kp, ki, td), s = gains, 1j * omega[:, None]
        filtered = 1 / (self.filter_ratio * td * s + 1)
        return kp * (1 + td * s * filtered), ki / s, kp * s * filtered**2

    def controller(self, gains: Array, omega: Array) -> Array:
        proportional, integral, _ = self.terms(gains, omega)
        return proportional + integral


def _single_loop_tuning(problem: MultiloopProblem, loop: int) -> Array:
    """Return the kp, ki and td that suit one loop with the others open, and its crossover."""
    element, most_kp = problem.plant.diagonal[loop], problem.most_kp[loop]
    low, high = LogResponse(element).corners()
    if math.isfinite(most_kp):
        low, high = LogResponse(element.scaled(most_kp)).frequency_range()
    low, high = low / _BELOW, 4 / element.delay if element.delay else high * _ABOVE
    plant = PlantOnGrid.of_model(element, low / _GRID_BEYOND, high * _GRID_BEYOND, 1)
    tried = np.geomspace(low, high, math.ceil(_CROSSOVERS_PER_DECADE * math.log10(high / low)))
    ratio = problem.filter_ratio
    derivatives = _DERIVATIVE_SHAPES if ratio else np.zeros(1)
    omega, gains = shaped_gains(tried, _INTEGRAL_SHAPES, derivatives)
    gains = np.minimum(crossing_over(plant, omega, gains, ratio), [most_kp, np.inf, np.inf])
    difference = 1 + plant.loop_gain(controller_response(gains, ratio, plant.omega))
    distance = np.abs(difference).min(axis=1) * plant.is_stable(difference, True)
    if not distance.any():
        raise Refusal(
            f"no {'PID' if ratio else 'PI'} was found that stabilises "
            f"{element_name(loop, loop)} on its own; try derivative action or a larger noise_gain, "
            "or see pairing",
            code="infeasible",
        )
    best = np.argmax(gains[:, 1] * (distance >= min(1 / _USUAL_MS, distance.max())))
    return np.append(gains[best], omega[best])


class Estimates:
    """The plant on a grid, with its outputs scaled and each loop's sign taken in."""

    def __init__(self, problem: MultiloopProblem, spacing: Spacing) -> None:
        plant = problem.plant
        grid = MatrixOnGrid(plant, problem.single_loop.crossovers, spacing)
        self.problem, self.omega, self._share = problem, grid.omega, spacing.share
        self._factors = np.outer(1 / plant.output_scales, plant.output_scales * problem.signs)
        self.smoothed = grid.smoothed * self._factors
        self.loads = plant.input_scales / plant.output_scales
        low, high = self.omega[[0, -1]]
        count = math.ceil(math.log(high / low) / spacing.share)
        self.increments = grid.integral_increments(np.geomspace(10 / high, 1 / low, count))
        self._limit_at(self.omega, grid.response)

    def _limit_at(self, omega: Array, response: Array) -> None:
        self.limit_omega, self.response = omega, response * self._factors
        band = np.floor(_BANDS_PER_DECADE * np.log10(omega / omega[0]))
        self.bands = np.flatnonzero(np.diff(band, prepend=-1))

    def refine_near(self, frequencies: Array) -> None:
        """Look closely at S around these frequencies too."""
        steps = 1 + self._share * np.linspace(-1, 1, 2 * _REFINED_PIECES + 1)
        omega = np.union1d(self.limit_omega, np.outer(frequencies, steps))
        self._limit_at(omega, self.problem.plant.response(omega))


class MultiloopCandidate:
    """One array of gains. Derivatives are by log kp, log ki and td, in the shape of the gains."""

    def __init__(self, estimates: Estimates, gains: Array) -> None:
        self.gains, self._on = gains, estimates
        controller = estimates.problem.controller(gains, estimates.omega)
        self._difference = return_difference(estimates.smoothed, controller)

    @cached_property
    def turns(self) -> int | None:
        """The quarter turns of det(I + G C); None if the loop is too slow for the grid."""
        lowest = np.linalg.inv(self._difference[0])
        if np.abs(np.diag(lowest)).max() > _SETTLED:
            return None
        return quarter_turns(self._difference)

    @cached_property
    def _load_response(self) -> Array:
        return np.linalg.solve(self._difference, self._on.smoothed)

    @cached_property
    def _increments(self) -> Array:
        """The increments of each error's integral over the spans of time."""
        on = self._on
        real = self._load_response.imag * on.loads / on.omega[:, None, None]
        return np.tensordot(on.increments, real, 1)

    @cached_property
    def iae(self) -> Array:
        """The IAE of each output after each load."""
        return np.abs(self._increments).sum(axis=0)

    @property
    def cost(self) -> float:
        return math.log(self.iae.sum())

    def gradient(self) -> Array:
        on, response = self._on, self._load_response
        by_real = np.tensordot(np.sign(self._increments), on.increments, (0, 0)).transpose(2, 0, 1)
        weights = by_real * on.loads / on.omega[:, None, None]
        by_controller = -(response * (weights @ response.transpose(0, 2, 1))).sum(axis=1)
        terms = np.array(on.problem.terms(self.gains, on.omega))
        return (terms * by_controller).imag.sum(axis=1) / self.iae.sum()

    @cached_property
    def _sensitivity(self) -> Array:
        controller = self._on.problem.controller(self.gains, self._on.limit_omega)
        return np.linalg.inv(return_difference(self._on.response, controller))

    @cached_property
    def _peaks(self) -> tuple[Array, Array]:
        """The largest singular value in each band, and its place on the grid."""
        sensitivity, bands = self._sensitivity, self._on.bands
        squares = np.linalg.eigvalsh(sensitivity.conj().transpose(0, 2, 1) @ sensitivity)[:, -1]
        highest = np.maximum.reduceat(squares, bands)
        is_top = squares == np.repeat(highest, np.diff(bands, append=squares.size))
        places = np.maximum.reduceat(is_top * np.arange(squares.size), bands)
        return np.sqrt(highest + TINY), places

    @property
    def ms(self) -> float:
        return float(self._peaks[0].max())

    @property
    def log_peaks(self) -> Array:
        return np.log(self._peaks[0])

    @property
    def peak_frequencies(self) -> Array:
        return self._on.limit_omega[self._peaks[1]]

    def peak_jacobian(self) -> Array:
        """Return the derivatives of `log_peaks`, band first. Singular vectors obey S v = σ u."""
        sensitivity = self._sensitivity[self._peaks[1]]
        left = np.linalg.svd(sensitivity)[0][:, :, 0]
        response = sensitivity @ self._on.response[self._peaks[1]]
        by_controller = -np.einsum("bi,bik->bk", left.conj(), response) * left
        terms = np.array(self._on.problem.terms(self.gains, self.peak_frequencies))
        return (terms * by_controller).real.transpose(1, 0, 2)
