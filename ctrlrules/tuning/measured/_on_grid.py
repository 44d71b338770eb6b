"""A measured plant on a grid, where each loop gain is the worst that the measurement allows.

Within its scatter, a point of L may lie anywhere in a disk, and is taken at the edge towards -1.
That is the worst for Ms and the gain margin, and nearly so for Mt and the phase margin. Where the
phase is not known, as beyond the sweep, L is taken on the negative axis.
"""

import numpy as np

from ..._support import TINY, Array, Finding, format_number
from ...analysis import OpenLoopPoles, PlantOnGrid

# The loop gain must be this large where the sweep starts, and this small where it ends.
_STARTS_ABOVE, _ENDS_BELOW = 1.5, 0.49
# A limit with less slack than this is one that holds the gains where they are.
_BINDS = 0.025
# A loop gain whose disk holds -1 is moved to this share of its distance, so that |S| stays finite.
_NEARLY = 1e-6
# The user is told if the reserve takes this share of Ms - 1, which costs about as much in the IAE.
_COSTLY_RESERVE = 0.1
# Noise puts kinks in the limits, at which SLSQP can fail. A search then tries regions this small.
LEAST_RADIUS = 0.02
WITHIN_THE_SWEEP = (
    "The crossover must also lie well within the sweep, so it may help to measure further to "
    "either side"
)


class SweepOnGrid(PlantOnGrid):
    """A `PlantOnGrid` whose response is in doubt by the share `reserve` at each frequency.

    Where it is `unknown`, only its size counts. `ends` are the first and the last measured
    frequency, and the highest that could be measured. `delay` is one whose turns the grid does not
    follow for ever.
    """

    def __init__(
        self,
        omega: Array,
        response: Array,
        poles: OpenLoopPoles,
        delay: float,
        reserve: Array,
        unknown: Array,
        ends: Array,
    ) -> None:
        super().__init__(omega, response, poles, delay)
        self.tail, self._reserve = self.tail | unknown, reserve
        self._ends = np.minimum(np.searchsorted(omega, ends[:2]), omega.size - 1)
        self._highest = ends[2]
        self._needs_crossover = bool(poles.integrators or poles.unstable)
        self._is_cut_short = ends[1] < min(omega[-1], ends[2])

    def with_worst_tail(self, loop_gain: Array) -> Array:
        size = np.abs(loop_gain)
        difference = 1 + np.where(self.tail, -(1 + _NEARLY) * size, loop_gain)
        left = 1 - self._reserve * size / (np.abs(difference) + TINY)
        loop_gain[...] = difference * np.maximum(left, _NEARLY) - 1
        return loop_gain

    def is_stable(self, return_difference: Array, adds_integrator: bool) -> Array:
        stays_below_one = return_difference.real[..., self.tail].min(axis=-1, initial=1) > 0
        return stays_below_one & super().is_stable(return_difference, adds_integrator)

    def tail_gain(self, loop_gain: Array) -> Array:
        return np.abs(loop_gain[..., self.tail]).max(axis=-1, initial=0)

    def reach(self, loop_gain: Array, integral: bool) -> Array:
        """Return along the last axis the slack of |L| at the sweep's start, and from its end on."""
        (first, last), size = self._ends, np.abs(loop_gain) + TINY
        size = np.stack([size[..., first], size[..., last:].max(axis=-1)], axis=-1)
        slack = np.minimum(np.log(size / [_STARTS_ABOVE, _ENDS_BELOW]) * [1, -1], 1.0)
        return np.where([integral or self._needs_crossover, self._is_cut_short], slack, 1.0)

    def what_to_measure(self, controller: Array, integral: bool, ms: float | None) -> list[Finding]:
        """Return a note if the sweep, and not the plant, keeps this controller from more gain.

        The controller may lie at a limit or beyond it.
        """
        worst, (first, last) = self.loop_gain(controller), self.omega[self._ends]
        if not self.is_stable(1 + worst, integral) and self.tail_gain(worst) < 1:
            return []
        at_start, at_end = self.reach(worst, integral) < _BINDS
        nearest = (1 + _BINDS) / (ms or np.inf)
        binds = (np.abs(1 + worst) < nearest) & ~self.tail
        blind = self.omega[self.tail & (np.abs(worst) > 1 - nearest)]
        # A gap forces the crossover down, so the sweep's start may then bind as well.
        if (gap := blind[blind < last]).size:
            places = " to ".join(dict.fromkeys(f"{each:.3g}" for each in gap[[0, -1]]))
            code, text = (
                "sweep-too-sparse",
                f"it does not show the phase at {places} rad/s, so the loop gain must be small "
                "there. For faster gains, measure there with more points and less noise",
            )
        elif at_start:
            code, text = (
                "sweep-too-short",
                f"it starts at {first:.3g} rad/s, and the loop must cross over well above that. "
                f"Measure from {format_number(first / 10, 2)} rad/s",
            )
        elif at_end or (blind.size and last < self._highest):
            code, text = (
                "sweep-too-short",
                f"it ends at {last:.3g} rad/s, where the loop gain must have fallen well below 1. "
                f"A sweep up to {format_number(min(5 * last, self._highest), 3)} rad/s may allow "
                "faster gains",
            )
        else:
            nominal = 1 / np.abs(1 + controller * self.response)[~self.tail].min()
            if not (ms and binds.any() and nominal - 1 < (1 - _COSTLY_RESERVE) * (ms - 1)):
                return []
            code, text = (
                "sweep-too-noisy",
                f"its scatter near {self.omega[binds][0]:.3g} rad/s holds Ms down to "
                f"{nominal:.3g}. For faster gains, average longer there, or raise the test signal",
            )
        return [Finding(f"the sweep limits the gains: {text}", code, "note")]
