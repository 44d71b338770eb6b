"""Several plants on one grid of frequencies, to judge many controllers on all of them quickly.

With a sample time, a plant is its exact pulse transfer function behind a hold, and a controller
has the backward differences of `DiscretePID`.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import special

from .._support import Array
from ..analysis import RESOLVED_LAG, LogResponse, NyquistGrid, is_divisible
from ..loops import PID, pid_response
from ..sampled import HeldPlant, backward_difference, pulse_response
from ..systems import DelaySystem, Ratio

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

    def distances(
        self, controller: Array, integral: bool = True, count: int | None = None
    ) -> Array:
        """The least |1 + L| in each band, for each of the first `count` plants; 0 if unstable.

        The shape is (..., plants, bands).
        """
        nyquist = self._nyquist.first(count)
        difference = 1 + nyquist.with_worst_tail(controller[..., None, :] * self.responses[:count])
        least = np.minimum.reduceat(np.abs(difference), self._bands, axis=-1)
        return np.where(nyquist.is_stable(difference, integral)[..., None], least, 0.0)

    def noise_amplification(self, controller: Array) -> Array:
        """The standard deviation of u for white noise of unit standard deviation on the sensor.

        It is the root mean square of C S around the unit circle (Parseval). As the sample time
        goes to zero, that tends to the controller's gain at high frequency.
        """
        size = np.abs(controller / (1 + controller * self.responses[0]))
        if not self.sample_time:
            return np.abs(controller[..., -1])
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

    def load_iae(self, controller: Array) -> Array:
        """The IAE after a unit load step on the first plant, which is the total variation of F."""
        plant = self.responses[0]
        error = (plant / (1 + controller * plant) / self.s).real[..., ~self._nyquist.tail]
        running = error @ self._to_running_integral
        return np.abs(np.diff(running, prepend=0, append=error[..., :1])).sum(axis=-1)
