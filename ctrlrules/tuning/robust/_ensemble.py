"""Several plants on one grid of frequencies, to judge many controllers on all of them quickly.

With a sample time, a plant is its exact pulse transfer function behind a hold, and a controller
has the backward differences of `DiscretePID`.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import special

from ..._support import Array
from ...analysis import RESOLVED_LAG, LogResponse, NyquistGrid, is_divisible
from ...loops import PID, pid_response
from ...sampled import HeldPlant, backward_difference, pulse_response
from ...systems import DelaySystem, Ratio

# With these, a peak of the sensitivity near 2 is found to about 0.1 %.
_POINTS_PER_DECADE = 60
_TURN = 0.15  # radians between two points, from the delay or from a resonance
# The grid reaches this far below the lowest crossover, and there it needs few points.
_BELOW_CROSSOVER = 1e3
# With no sample time to end it, the grid reaches this far above the highest corner.
_ABOVE_CORNERS = 300.0
# Peaks are reported band by band, since two are often equally high.
_BANDS = 12
_TIMES_PER_DECADE = 40


class Ensemble:
    """`crossovers` is the range in which a controller's gain crossover may lie.

    Controllers are arrays of C(ω) along their last axis. The first plant is the nominal one.
    """

    def __init__(
        self, plants: Sequence[Ratio], sample_time: float | None, crossovers: tuple[float, float]
    ) -> None:
        self.sample_time, self._crossovers = sample_time, crossovers
        curves = [LogResponse(plant) for plant in plants]
        delay = max(curve.longest_delay for curve in curves)
        self.omega = omega = self._grid(curves, delay)
        if sample_time:
            held = (HeldPlant.of(DelaySystem(plant)) for plant in plants)
            self.responses = np.array([pulse_response(each, sample_time, omega) for each in held])
        else:
            self.responses = np.array([np.exp(curve(omega)[0]) for curve in curves])
        self._nyquist = NyquistGrid.of_several(plants, omega, delay)
        self._bands = np.unique(np.linspace(0, omega.size, _BANDS, endpoint=False).astype(int))
        # A row for each band. A band that is shorter than the longest repeats its last point.
        ends = np.append(self._bands[1:], omega.size)
        within = np.arange((ends - self._bands).max())
        self._band_points = np.minimum(self._bands[:, None] + within, ends[:, None] - 1)
        self._followed = omega.size - int(self._nyquist.tail.sum())  # the points before the tail

    def _grid(self, curves: list[LogResponse], delay: float) -> Array:
        low, high = self._crossovers
        fastest = max(high, *(curve.corners()[1] for curve in curves))
        top = math.pi / self.sample_time if self.sample_time else _ABOVE_CORNERS * fastest
        parts = [
            np.geomspace(low / _BELOW_CROSSOVER, low, 30, endpoint=False),
            np.geomspace(low, top, math.ceil(_POINTS_PER_DECADE * math.log10(top / low))),
            *(curve.around_resonances(_TURN) for curve in curves),
        ]
        if delay:
            parts.append(np.arange(3.0, RESOLVED_LAG, _TURN) / delay)
        omega = np.unique(np.concatenate(parts))
        omega = omega[omega <= top]
        return omega[np.append(is_divisible(omega), True)]

    @cached_property
    def s(self) -> Array:
        """The value of s in a controller's transfer function."""
        step = self.sample_time
        return backward_difference(self.omega, step) if step else 1j * self.omega

    def controller(self, pid: PID) -> Array:
        return pid_response(pid, self.s)

    def _return_difference(self, controller: Array, count: int | None) -> Array:
        """1 + L for the first `count` plants, with the worst tail."""
        difference = controller[..., None, :] * self.responses[:count]
        tail = difference[..., self._followed :]
        tail[...] = -np.abs(tail)
        difference += 1
        return difference

    def distances(
        self, controller: Array, integral: bool = True, count: int | None = None
    ) -> Array:
        """The least |1 + L| in each band, for each of the first `count` plants; 0 if unstable.

        The shape is (..., plants, bands).
        """
        difference = self._return_difference(controller, count)
        least = np.minimum.reduceat(np.abs(difference), self._bands, axis=-1)
        stable = self._nyquist.first(count).is_stable(difference, integral)
        return np.where(stable[..., None], least, 0.0)

    def distances_nearby(self, controllers: Array) -> Array:
        """`distances` for rows so close to the first that they share its stability and peaks."""
        difference = self._return_difference(controllers[0], None)
        nearest = np.abs(difference)[:, self._band_points].argmin(axis=-1) + self._bands
        loop = controllers[:, nearest] * np.take_along_axis(self.responses, nearest, axis=1)
        least = np.abs(1 + np.where(nearest < self._followed, loop, -np.abs(loop)))
        return np.where(self._nyquist.is_stable(difference, True)[:, None], least, 0.0)

    def noise_amplification(self, controller: Array) -> Array:
        """The standard deviation of u for white noise of unit standard deviation on the sensor.

        It is the root mean square of C S around the unit circle (Parseval). As the sample time
        goes to zero, that tends to the controller's gain at high frequency.
        """
        if not self.sample_time:
            return np.abs(controller[..., -1])
        size = np.abs(controller) / np.abs(1 + controller * self.responses[0])
        power = (size[..., 1:] ** 2 + size[..., :-1] ** 2) / 2
        return np.sqrt(power @ np.diff(self.omega) / self.omega[-1])

    @cached_property
    def _to_running_integral(self) -> Array:
        """The matrix that takes Re E(ω) to F(t), the integral of the error up to each time.

        F(t) = (2/π) ∫ Re E(ω) sin(ωt)/ω dω. With Re E straight between the grid's points, each
        piece integrates to sine integrals and cosines (Filon's method).
        """
        omega, (low, high) = np.append(0, self.omega[~self._nyquist.tail]), self._crossovers
        first, last = 0.2 / high, 100 / low
        count = math.ceil(_TIMES_PER_DECADE * math.log10(last / first))
        time = np.geomspace(first, last, count)[:, None]
        sine_integral = special.sici(omega * time)[0]
        primitive = omega * sine_integral + np.cos(omega * time) / time
        mean = np.diff(primitive) / np.diff(omega)  # of the sine integral over each cell
        weights = np.diff(mean, prepend=0, append=sine_integral[:, -1:])
        weights[:, 1] += weights[:, 0]  # Re E is level below the grid
        return 2 / np.pi * weights[:, 1:].T

    def load_error(self, controller: Array) -> Array:
        """Re E(ω) after a unit load step on the first plant. `controller` may end early.

        Its first value is the integral of the error, and so a lower bound on the IAE.
        """
        count = controller.shape[-1]
        plant = self.responses[0, :count]
        return (plant / self.s[:count] / (1 + controller * plant)).real

    def load_iae(self, controller: Array) -> Array:
        """The IAE after a unit load step on the first plant, which is the total variation of F."""
        error = self.load_error(controller[..., : self._followed])
        running = np.ascontiguousarray(error) @ self._to_running_integral
        ends = np.abs(running[..., 0]) + np.abs(error[..., 0] - running[..., -1])
        return ends + np.abs(running[..., 1:] - running[..., :-1]).sum(axis=-1)
