"""A PID as a target runs it: its gains, its sample time and its difference formulas."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._support import Array
from ..loops import PID
from ..sampled import SampledMargins, backward_difference, pid_margins
from ..structures import pid_loop
from ..systems import DelaySystem, SystemLike, with_added_delay
from ..tuning import MeasuredPlant

BACKWARD, FORWARD = "BackwardEuler", "ForwardEuler"
# Each formula's 1/s is that of backward Euler, less this many sample times.
FORMULAS = {BACKWARD: 0.0, FORWARD: 1.0, "Trapezoidal": 0.5}
# The noise's power is summed on a logarithmic grid, over these angles per sample.
_ANGLES = np.geomspace(1e-7, math.pi, 8000)


class Running(NamedTuple):
    """A PID as a target runs it.

    `pid` and `step` are in the model's units. `step` is None where it is not known.

    If `averaged` is over 1, the derivative is the mean of so many differences, and the filter of
    `pid` only stands for it. So it is with `output_averaged` and the output's filter. `delay` is
    how late the output acts on average, beyond the hold of one sample. A part of that may come from
    holding each output for `held` samples.

    `remarks` are about settings that the PID does not show. `hazards` are the warnings of how the
    loop can fail in spite of its margins.
    """

    pid: PID
    step: float | None
    integral: str = BACKWARD
    derivative: str = BACKWARD
    averaged: int = 1
    output_averaged: int = 1
    delay: float = 0.0
    held: int = 1
    remarks: tuple[str, ...] = ()
    is_in_doubt: bool = False  # then the remarks say why another PID may be the one that runs
    hazards: tuple[str, ...] = ()

    def _response(self, omega: Array, integral_gain: float) -> Array:
        pid, step = self.pid, self.step
        assert step is not None
        s = backward_difference(omega, step)
        if self.averaged > 1:
            slope = backward_difference(omega, self.averaged * step)
        else:
            slope = s / (1 + (pid.filter_time - FORMULAS[self.derivative] * step) * s)
        total = pid.kp + integral_gain * (1 / s - FORMULAS[self.integral] * step)
        total = total + pid.kd * slope if pid.kd else total
        if self.output_averaged > 1:
            return total * backward_difference(omega, self.output_averaged * step) / s
        return total / (pid.output_filter * s + 1)

    def margins(self, plant: SystemLike | MeasuredPlant) -> SampledMargins:
        """Return the margins of the sampled loop around `plant`.

        Where an output may be held for several samples, they are the worse of those for that hold
        and for its mean delay. The former can be the worse, since the hold aliases a sharp
        derivative's high frequencies.
        """
        pid, step = self.pid, self.step
        assert step is not None
        response = partial(self._response, integral_gain=pid.ki)
        if isinstance(plant, MeasuredPlant):
            loop = pid_loop(DelaySystem(plant.model), pid)
            return plant.delayed(self.delay).sampled_margins(loop, step, response)
        found = pid_margins(with_added_delay(plant, self.delay), pid, step, response)
        if self.held == 1 or not found.stable:
            return found
        rest = self.delay - (self.held - 1) * step / 2
        kept = pid_margins(with_added_delay(plant, rest), pid, step, response, self.held)
        if not kept.stable:
            return replace(kept, continuous=found.continuous)
        return replace(
            found,
            gain_margin=min(found.gain_margin, kept.gain_margin),
            phase_margin=min(found.phase_margin, kept.phase_margin),
            ms=max(found.ms, kept.ms),
        )

    def by_backward_differences(self, pid: PID) -> PID:
        """Return the PID whose `DiscretePID` acts as `pid` does under this integration formula."""
        assert self.step is not None
        early = FORMULAS[self.integral] * self.step * pid.ki
        kp = pid.kp - early
        b = (pid.b * pid.kp - early) / kp if kp else pid.b
        return PID.from_parallel(kp, pid.ki, pid.kd, pid.filter_time, b, pid.c, pid.output_filter)

    def noise_gain(self) -> float:
        """Return the standard deviation of the P and D terms, for white noise with one of 1."""
        assert self.step is not None
        power = np.abs(self._response(_ANGLES / self.step, 0.0)) ** 2
        return math.sqrt(np.trapezoid(power, _ANGLES) / math.pi)
