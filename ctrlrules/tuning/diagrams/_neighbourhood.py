"""Coordinates x around one set of parameters, which are zero there and have no units.

    parameter = origin + unit (exp(scale x) - 1)

The unit is the parameter itself, which makes x a logarithm. Where so small a change does nothing,
it is the change that does something, so that a parameter can leave zero and reach it. The scale is
1, except beside a cost of zero, where the cost changes by many times itself.
"""

import math
from collections.abc import Callable

import numpy as np

from ..._support import STEP, Array, LocalModel
from ._estimates import Estimates
from ._problem import LoopCandidate

# A unit changes S, or the log of the cost, by at most this. It is sought in so many steps of this
# factor, which cross eleven decades.
_EFFECT, _UNIT_STEPS, _UNIT_FACTOR = 0.3, 16, 5.0
# The scale keeps the slope of the cost, over the cost, below this. It is probed with this step.
_STEEPEST, _PROBE = 5.0, 1e-3
# Beside zero an effect grows as the step does. One that is above rounding, and grows by less than
# this factor, is that of a parameter near infinity.
_ROUNDING, _STILL_GROWING = 1e-6, 2.0
# A parameter within this share of its unit from a bound, or from zero, is on it.
_ON_BOUND = 1e-7
# The edge of what `build` accepts is found to 1e-6 of the step that passed it.
_EDGE_HALVINGS = 20
# A loss of this much slack in one step of the finite differences is a jump.
_JUMP = 0.01


class Neighbourhood:
    """The trials around one set of parameters, by their coordinates.

    `with_cost` says that the origin's cost is known, and positive. `tick` counts each trial.
    """

    def __init__(self, origin: LoopCandidate, with_cost: bool, tick: Callable[[], None]) -> None:
        self.origin, self.estimates = origin, Estimates(origin)
        self._with_cost, self._tick = with_cost, tick
        self._trials = {origin.values.tobytes(): origin}
        self._low, self._high = np.transpose(origin.problem.bounds)
        self._axes = np.eye(origin.values.size)
        self._units = np.array([self._unit(index) for index in range(origin.values.size)])
        self.scales = np.ones(origin.values.size)
        if with_cost:
            self.scales = np.array([self._scale(axis) for axis in self._axes])

    def _trial(self, values: Array) -> LoopCandidate:
        key = values.tobytes()
        if key not in self._trials:
            self._tick()
            self._trials[key] = LoopCandidate(self.origin.problem, values)
        return self._trials[key]

    def at(self, x: Array) -> LoopCandidate:
        values = self.origin.values + self._units * np.expm1(self.scales * x)
        near = _ON_BOUND * np.abs(self._units) * self.scales * (x != 0)
        values = np.where(np.abs(values) < near, 0.0, values)
        values = np.where(values < self._low + near, self._low, values)
        return self._trial(np.where(values > self._high - near, self._high, values))

    def _cost_ratio(self, trial: LoopCandidate) -> float:
        return self.estimates.cost(trial) / self.origin.cost

    def _cost(self, trial: LoopCandidate) -> float:
        # A cost that can reach zero is a cone. Its square is smooth at the tip, and its log is not.
        ratio = self._cost_ratio(trial)
        return (ratio**2 - 1) / 2 if self.scales.min() < 1 or not ratio else math.log(ratio)

    def _effect(self, index: int, step: float) -> float:
        """Return the effect of a step in one parameter; nan if a bound or `build` forbids it."""
        values = self.origin.values + step * self._axes[index]
        if not self._low[index] <= values[index] <= self._high[index]:
            return math.nan
        if not (trial := self._trial(values)).blocks:
            return math.nan
        effect = self.estimates.change(self.origin, trial)
        if self._with_cost and effect < _EFFECT:
            ratio = self._cost_ratio(trial)
            return max(effect, abs(math.log(ratio))) if ratio else math.inf
        return effect

    def _unit_at_zero(self, index: int) -> float:
        size = 1.0
        for _ in range(_UNIT_STEPS):
            for step in (size, -size):
                if self._effect(index, step) < _EFFECT:
                    return step
            size /= _UNIT_FACTOR
        return size if self._high[index] > 0 else -size

    def _unit(self, index: int) -> float:
        least = unit = float(self.origin.values[index]) or self._unit_at_zero(index)
        before = 0.0
        for _ in range(_UNIT_STEPS):
            effect = self._effect(index, unit * _UNIT_FACTOR)
            if not effect < _EFFECT:
                return unit
            if before > _ROUNDING and effect < _STILL_GROWING * before:
                break
            unit, before = unit * _UNIT_FACTOR, effect
        return least  # no size of it does more

    def _scale(self, axis: Array) -> float:
        slope = abs(self._cost_ratio(self.at(_PROBE * axis)) - 1) / _PROBE
        return _STEEPEST / slope if _STEEPEST < slope < math.inf else 1.0

    def _jumps_outside(self, step: Array) -> bool:
        """Return whether a slack jumps, as that of the noise gain does when td leaves zero."""
        if (self.origin.values[step != 0] != 0).all():
            return False
        slack = self.estimates.slack
        return slack(self.at(step)).min() < min(slack(self.origin).min(), 0) - _JUMP

    def _accepted(self, axis: Array, end: float) -> float:
        """Return how far towards `end` the values suit `build`, and the slacks do not jump."""
        if end and self._jumps_outside(math.copysign(STEP, end) * axis):
            return 0.0
        if self.at(end * axis).blocks:
            return end
        good = 0.0
        for _ in range(_EDGE_HALVINGS):
            middle = (good + end) / 2
            good, end = (middle, end) if self.at(middle * axis).blocks else (good, middle)
        return good

    def model(self, radius: float) -> LocalModel[LoopCandidate]:
        """Return the model within the parameters' bounds, and `radius` before the scaling."""
        shares = (np.array([self._low, self._high]) - self.origin.values) / self._units
        ends = np.log1p(np.clip(np.sort(shares, axis=0), math.expm1(-radius), math.expm1(radius)))
        low, high = (
            np.array([*map(self._accepted, self._axes, end)]) for end in ends / self.scales
        )
        return LocalModel(self.at, low, high, self._cost, self.estimates.slack, scale=self.scales)

    def beside(self, distance: float) -> list[tuple[LoopCandidate, LoopCandidate]]:
        """Return for each parameter the trials this far to both sides, before the scaling."""
        steps = distance * self._axes / self.scales
        return [(self.at(-step), self.at(step)) for step in steps]
