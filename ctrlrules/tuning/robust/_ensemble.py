"""Several plants on one grid of frequencies, to judge many controllers on all of them quickly.

With a sample time, a plant is its exact pulse transfer function behind a hold, and a controller
has the backward differences of `DiscretePID`.
"""

import copy
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..._support import Array
from ...analysis import (
    RESOLVED_LAG,
    LogResponse,
    OpenLoopPoles,
    PlantOnGrid,
    is_divisible,
    values_at,
)
from ...loops import PID, pid_response
from ...sampled import HeldPlant, backward_difference, matched, pulse_response
from ...systems import DelaySystem, Ratio, exact
from ..measured._on_grid import SweepOnGrid
from ..measured._plant import MeasuredPlant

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
    """Several plants on a grid that suits gain crossovers in the range `crossovers`.

    Controllers are arrays of C(ω) along their last axis. The first plant is the nominal one.
    A `sweep` takes the place of the plants, which are then its one fitted model.
    """

    def __init__(
        self,
        plants: Sequence[Ratio],
        sample_time: float | None,
        crossovers: tuple[float, float],
        sweep: MeasuredPlant | None = None,
    ) -> None:
        self.sample_time, self._crossovers = sample_time, crossovers
        curves = [LogResponse(plant) for plant in plants]
        delay = max(curve.longest_delay for curve in curves)
        self.omega = omega = self._grid(curves, delay)
        self._each: list[PlantOnGrid]
        if sweep:
            self._each = [sweep.on_grid(sample_time, omega)]
            self.omega = omega = self._each[0].omega
        else:
            if sample_time:
                held = (HeldPlant.of(DelaySystem(plant)) for plant in plants)
                responses = [pulse_response(each, sample_time, omega) for each in held]
            else:
                responses = [np.exp(curve(omega)[0]) for curve in curves]
            self._each = [
                PlantOnGrid(omega, response, OpenLoopPoles.of(plant), delay)
                for plant, response in zip(plants, responses, strict=True)
            ]
        self.responses = [each.response for each in self._each]
        self._series: Array | float = 1.0
        self.nominal, self._stacks = self._each[0], dict[int | None, PlantOnGrid]()
        self._bands = np.unique(np.linspace(0, omega.size, _BANDS, endpoint=False).astype(int))
        # A row for each band. A band that is shorter than the longest repeats its last point.
        ends = np.append(self._bands[1:], omega.size)
        within = np.arange((ends - self._bands).max())
        self._band_points = np.minimum(self._bands[:, None] + within, ends[:, None] - 1)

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

    def compensator(self, system: DelaySystem) -> Array:
        """Return the response of a filter in series with the controller, as it is sampled."""
        if self.sample_time:
            system = DelaySystem(matched(exact(system), self.sample_time))
        return np.asarray(values_at(system, self.s)[0, 0])

    def behind(self, system: DelaySystem | None) -> "Ensemble":
        """Return the ensemble for controllers in series with this stable filter, if any."""
        if system is None:
            return self
        found, series = copy.copy(self), self.compensator(system)
        found._series, found._stacks, found._each = series, {}, list(map(copy.copy, self._each))
        for plant in found._each:
            plant.response = plant.response * series
        found.nominal = found._each[0]
        return found

    def _first(self, count: int | None) -> PlantOnGrid:
        if count not in self._stacks:
            self._stacks[count] = PlantOnGrid.stacked(self._each[:count])
        return self._stacks[count]

    def distances(
        self, controller: Array, integral: bool = True, count: int | None = None
    ) -> Array:
        """Return the least |1 + L| in each band, on the first `count` plants; 0 if unstable.

        The shape is (..., plants, bands).
        """
        plants = self._first(count)
        difference = plants.loop_gain(controller[..., None, :])
        difference += 1
        least = np.minimum.reduceat(np.abs(difference), self._bands, axis=-1)
        return np.where(plants.is_stable(difference, integral)[..., None], least, 0.0)

    def distances_nearby(self, controllers: Array) -> Array:
        """Return `distances` for rows so near the first that they share its stability and peaks."""
        if isinstance(self.nominal, SweepOnGrid):
            found = self.distances(controllers)
            return np.where(found[0] > 0, found, 0.0)
        plants = self._first(None)
        difference = plants.loop_gain(controllers[0])
        difference += 1
        nearest = np.abs(difference)[:, self._band_points].argmin(axis=-1) + self._bands
        loop = controllers[:, nearest] * np.take_along_axis(plants.response, nearest, axis=1)
        least = np.abs(1 + np.where(nearest < plants.resolved, loop, -np.abs(loop)))
        return np.where(plants.is_stable(difference, True)[:, None], least, 0.0)

    def reach(self, controller: Array) -> Array:
        """Return the slacks by which a sweep reaches beyond the crossover; none for models."""
        if isinstance(self.nominal, SweepOnGrid):
            return self.nominal.reach(self.nominal.loop_gain(controller), True)
        return np.zeros((*controller.shape[:-1], 0))

    def noise_amplification(self, controller: Array) -> Array:
        """The standard deviation of u for white noise of unit standard deviation on the sensor.

        It is the root mean square of C S around the unit circle (Parseval). As the sample time
        goes to zero, that tends to the controller's gain at high frequency.
        """
        if not self.sample_time:
            return np.abs(controller[..., -1])
        size = np.abs(controller * self._series) / np.abs(1 + controller * self.nominal.response)
        power = (size[..., 1:] ** 2 + size[..., :-1] ** 2) / 2
        return np.sqrt(power @ np.diff(self.omega) / self.omega[-1])

    @cached_property
    def _increments(self) -> Array:
        first, last = 0.2 / self._crossovers[1], 100 / self._crossovers[0]
        count = math.ceil(_TIMES_PER_DECADE * math.log10(last / first))
        return self.nominal.integral_increments(np.geomspace(first, last, count)).T

    def load_error(self, controller: Array) -> Array:
        """Return Re E(ω) after a unit load step on the first plant. `controller` may end early.

        Its first value is the integral of the error, and so a lower bound on the IAE.
        """
        count = controller.shape[-1]
        plant, filtered = self.responses[0][:count], self.nominal.response[:count]
        return (plant / self.s[:count] / (1 + controller * filtered)).real

    def load_iae(self, controller: Array) -> Array:
        """Return the IAE after a unit load step on the first plant."""
        return self.iae(self.load_error(controller[..., : self.nominal.resolved]))

    def iae(self, error: Array) -> Array:
        """Return the IAE of an error, from its Re E(ω) along the last axis."""
        resolved = np.ascontiguousarray(error[..., : self.nominal.resolved])
        return np.abs(resolved @ self._increments).sum(axis=-1)
