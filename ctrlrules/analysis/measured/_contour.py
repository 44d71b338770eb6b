"""The Nyquist contour of a measured loop gain, and where it crosses the circle and the axis.

Its upper half starts on the real axis, goes around any integrators, and follows the sweep. Below
the sweep the data's asymptote stands in for them, and above it only a bound on the gain is known.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._support import LARGEST_LOG, Array, wrap_angle
from ..stability_margins._sensitivity import Sensitivity
from ._cells import DEVIATIONS
from ._curve import FURTHER_RISE, STEEP, MeasuredCurve, frequency_text

# The contour starts this far below the sweep and any known corner.
_FAR_BELOW, _POINTS_BELOW = 1e4, 200
# A gain that stays within this logarithm of 1, which is 0.1 dB, has not left it. The same for the
# phase at -180 degrees, in radians.
_SAME_GAIN, _SAME_PHASE = 0.012, 0.002
# A gain rises at the end if its slope is above this.
_RISING = 0.25
# A discrete loop has been swept to its end at this share of the Nyquist frequency.
AT_NYQUIST = 0.97


class Crossing(NamedTuple):
    omega: float
    log: complex
    passed: int  # how many levels, upward


class Unknown(NamedTuple):
    """The largest gain at which the phase is not known, where that is, and what to do about it."""

    gain: float
    where: str
    remedy: str
    code: str


def off_axis(log: Array) -> Array:
    """Return the phase of -L."""
    return wrap_angle(log.imag + math.pi)


def _between(values: Array, cells: Array, share: Array) -> Array:
    return np.asarray(values[cells] + share * (values[cells + 1] - values[cells]))


class Contour:
    """A measured loop gain from far below its sweep to the sweep's end."""

    def __init__(self, curve: MeasuredCurve, is_whole: bool = False) -> None:
        """`is_whole` says that the sweep ends at the Nyquist frequency of a discrete loop."""
        self.curve, self.is_whole = curve, is_whole
        start, known = curve.points[0], curve.known
        low = min(start, known.corners()[0] if known.root_count else start) / _FAR_BELOW
        if curve.integrators > 0:  # go on until the gain is far above 1
            lacking = min(curve.below(np.array([low]))[0].real[0] - math.log(_FAR_BELOW), 0.0)
            low *= math.exp(max(lacking / curve.integrators, -LARGEST_LOG / 4))
        below = np.append(np.geomspace(low, start, _POINTS_BELOW), known.around_resonances(0.1))
        below = np.unique(below[(below >= low) & (below < start * (1 - 1e-9))])
        log, scatter = curve.below(below)
        self.omega, self.log = np.append(below, curve.omega), np.append(log, curve.log)
        self.scatter = np.append(scatter, curve.scatter)
        self.resolved = np.append(np.ones(below.size, bool), curve.resolved)
        self._cells = np.flatnonzero(self.resolved[1:] & self.resolved[:-1])
        # The contour starts on the real axis, at this many half turns.
        self.start = round(self.log[0].imag / math.pi + curve.integrators / 2)

    def _crossings(self, level: Array, side: Array, is_clear: Array) -> list[list[Crossing]]:
        """Return where the whole number `side` changes, in groups that only noise tells apart.

        `level` is the continuous quantity, which is whole at the border. A group ends at a point
        that `is_clear` of any border.
        """
        cells = self._cells[side[self._cells] != side[self._cells + 1]]
        passed = side[cells + 1] - side[cells]
        border = side[cells] + (passed > 0)
        share = (border - level[cells]) / (level[cells + 1] - level[cells])
        omega, log = (
            np.exp(_between(np.log(self.omega), cells, share)),
            _between(self.log, cells, share),
        )
        groups: dict[int, list[Crossing]] = {}
        numbers = np.cumsum(is_clear)[cells].tolist()
        for number, *found in zip(
            numbers, omega.tolist(), log.tolist(), passed.tolist(), strict=True
        ):
            groups.setdefault(number, []).append(Crossing(*found))
        return list(groups.values())

    def gain_crossovers(self) -> list[Crossing]:
        """Return one for each group that passes 1, and the outer two of each that touches it."""
        gain = self.log.real
        is_clear = np.abs(gain) > DEVIATIONS * self.scatter + _SAME_GAIN
        groups = self._crossings(gain, np.where(gain > 0, 0, -1), is_clear)
        kept = ([g[len(g) // 2]] if len(g) % 2 else [g[0], g[-1]] for g in groups)
        return [each for group in kept for each in group]

    def phase_crossovers(self) -> list[Crossing]:
        """Return the passes of the negative axis. `passed` counts the roots lost beyond each.

        The first is at zero frequency, for the arc around the integrators or a negative gain.
        """
        turns = (self.log.imag + math.pi) / math.tau
        side = np.floor(turns).astype(int)
        is_clear = np.abs(off_axis(self.log)) > DEVIATIONS * self.scatter + _SAME_PHASE
        is_clear[1:] |= np.abs(np.diff(self.log.imag)) > 1  # a delay has outrun the grid
        first, integrators = int(np.argmax(is_clear)), self.curve.integrators
        static = math.copysign(math.inf, integrators) if integrators else self.log[0].real
        found = [Crossing(0.0, complex(static, math.pi), 2 * int(side[first]) - self.start)]
        side[:first] = side[first]
        for group in self._crossings(turns, side, is_clear | ~self.resolved):
            if net := sum(each.passed for each in group):
                found.append(group[len(group) // 2]._replace(passed=2 * net))
                continue
            # The phase only touches the axis. The gains in between count as unstable.
            by_gain = sorted(group, key=lambda each: each.log.real)
            found += [by_gain[-1]._replace(passed=-2), by_gain[0]._replace(passed=2)]
        return [each for each in found if each.passed and each.log.real > -math.inf]

    @cached_property
    def nearest(self) -> tuple[Array, Array, Array]:
        """The frequency, logarithm and scatter where each cell comes nearest to -1."""
        cells = self._cells
        step = self.log[cells + 1] - self.log[cells]
        middle = self.log[cells] + step / 2
        away = middle.real + 1j * off_axis(middle)
        share = np.clip(0.5 - (away * step.conj()).real / (np.abs(step) ** 2 + 1e-30), 0, 1)
        omega, log, scatter = (
            _between(x, cells, share) for x in (self.omega, self.log, self.scatter)
        )
        return omega, log, scatter

    def beyond(self) -> Unknown:
        """Return the largest gain above the sweep."""
        curve, top = self.curve, self.omega[-1]
        end, known = curve.high_end, curve.known
        gain = math.exp(self.log[-1].real)
        least = end.slope.real - DEVIATIONS * end.slope_error
        if known.root_count and (corner := 3 * known.corners()[1]) > top and not self.is_whole:
            omega = np.append(top, known.grid(top, corner))
            omega = omega[omega >= top]
            fall = min(end.slope.real, 0.0) * np.log(omega / top)
            change = known(omega)[0].real - known.at(top)[0].real + fall
            gain, top = gain * math.exp(min(change.max(), LARGEST_LOG / 2)), corner
            least = min(least, 0.0) if least < _RISING else least
        slope = least + top * known.at(top)[1].real
        if known.inner_delays:  # its gain ripples
            slope = least - known.ratio.relative_degree
        remedy = "sweep a decade higher, until the gain has fallen well below 1 and goes on falling"
        where = f"above the sweep's end at {frequency_text(self.omega[-1])}"
        rise = max(curve.further_rise, FURTHER_RISE ** ((slope > _RISING) + (slope > STEEP)))
        if rise > 1 and not (self.is_whole or curve.cells.is_noisy[-1]):
            gain *= rise
            where += ", where it rises or nears a resonance"
        return Unknown(gain, where, remedy, "sweep-too-short")

    def within(self) -> Unknown | None:
        """Return the largest gain within the sweep whose phase is not known, if there is one."""
        if self.resolved.all():
            return None
        worst = int(np.argmax(np.where(self.resolved, -np.inf, self.log.real)))
        cell, points = int(self.curve.cells.cell_of(self.omega[worst])), self.curve.points
        gain = math.exp(min(self.log[worst].real, LARGEST_LOG / 2))
        where = f"between {frequency_text(points[cell])} and {frequency_text(points[cell + 1])}"
        if self.curve.cells.is_noisy[cell]:
            remedy = "average longer there, or raise the test signal"
            return Unknown(gain, f"{where}, where noise hides the phase", remedy, "sweep-too-noisy")
        where += ", where the points are too far apart to follow a resonance or the phase"
        return Unknown(
            gain,
            where,
            "measure ten times as many points there, or leave out any that hum has spoilt",
            "sweep-too-sparse",
        )

    def peak(self, sensitivity: Sensitivity, unknown_gain: float = 0.0) -> float:
        """Return the peak, with a loop gain of `unknown_gain` at its worst phase."""
        nearest = self.nearest[1]
        cells = self._cells[np.hypot(nearest.real, off_axis(nearest)) < 1]
        closer = _between(self.log, cells, np.linspace(0, 1, 9)[1:-1, None]).ravel()
        log = np.concatenate([self.log[self.resolved], nearest, closer])
        values = np.exp(np.minimum(log.real, LARGEST_LOG / 2) + 1j * log.imag)
        values = np.append(values, [unknown_gain, -unknown_gain])
        return float(np.abs((sensitivity.a + sensitivity.b * values) / (1 + values)).max())

    def pessimistic_margins(self) -> tuple[float, float]:
        """Return the gain and phase margins that two standard deviations could leave."""
        _, log, scatter = self.nearest
        phase, reach = np.abs(off_axis(log)), 2 * scatter
        at_axis, at_one = (phase < reach) & (log.real < 0), np.abs(log.real) < reach
        gain = math.exp(-float((log.real + reach)[at_axis].max(initial=-LARGEST_LOG)))
        return gain, math.degrees((phase - reach)[at_one].min(initial=math.inf))
