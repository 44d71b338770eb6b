"""Find the crossovers of a loop gain and the peaks of S and T.

A delay turns the Nyquist curve for ever, so no grid can resolve all of it. Each cell of the grid
has bounds on |L|, and only the cells whose bounds could change an answer are cut finer.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._support import Array, refine_roots, wrap_angle
from . import _axis as axis

MAX_POINTS = 200_000
# A cell is left alone if it could improve an answer by less than this, relatively.
_NEGLIGIBLE = 1e-9
# A phase or log-magnitude this near its level at both ends of a cell is lying on it.
_FLAT = 1e-12
_ROOT_WIDTH = 1e-14
_PEAK_WIDTH = 1e-10
# log|L| is clipped here before it is exponentiated.
_HUGE = 200.0

Weights = tuple[tuple[float, float], ...]  # for each peak, a ≥ 0 and b ≤ 0 in |a + bL|/|1 + L|
S_AND_T: Weights = ((1.0, 0.0), (0.0, -1.0))


class TooManyTurnsError(ValueError):
    """A survey that would need more than `MAX_POINTS` frequencies."""


class Limits(NamedTuple):
    """What the loop gain does at 0 and at infinite frequency."""

    peaks: tuple[float, ...] = ()
    static_crossing: float = 0.0  # |L(0)| if L(0) is negative and finite
    last_crossing: float = 0.0  # the largest |L| on the negative axis as ω → ∞
    envelope: float = 0.0  # a bound on |L| as ω → ∞
    persists: bool = False  # whether |L| reaches 1 at ever higher frequencies
    phase: float = np.inf  # the least angle from -1 at which it does


class _Brackets(NamedTuple):
    """Frequencies a and b between which a function of log L and its slope changes sign."""

    function: Callable[[Array, Array], Array]
    a: Array
    b: Array
    fa: Array
    fb: Array
    width: Array


def _opposite_phase(log: Array) -> Array:
    return wrap_angle(log.imag + np.pi)


def _closed(a: float, b: float, log: Array, slope: Array | float) -> tuple[Array, Array]:
    """|a + bL|/|1 + L|, and a function with the sign of its slope that is straight at a peak."""
    gain = np.exp(np.maximum(np.minimum(log.real, _HUGE), -_HUGE) + 1j * log.imag)
    above, below = a + b * gain + 1e-200, 1 + gain + 1e-200
    size = np.abs(below)
    rate = (b - a) * (slope * (gain / above) * below.conj()).real / (1 + size**2)
    return np.abs(above) / size, rate


def _clearance(
    width: Array,
    log: Array,
    slope: Array,
    inner: list[tuple[int, axis.FactorValues, axis.Envelope]],
) -> Array:
    """For each cell, the least angle between L and the negative axis.

    `log` and `slope` leave out the `inner` factors, each of which stays near its largest term.
    """
    ends = np.arange(width.size)[:, None] + np.arange(2)
    log, slope, sway = log[ends], slope[ends], np.zeros(width.size)
    for power, values, cells in inner:
        log += power * values.term_logs[cells.largest[:, None], ends]
        slope += power * values.term_slopes[cells.largest[:, None], ends]
        sway += abs(power) * cells.sway
    sway += width * np.abs(slope.imag).max(axis=1)
    return np.maximum(np.abs(_opposite_phase(log)).max(axis=1) - sway, 0)


class Survey:
    """One pass over a grid.

    Attributes
    ----------
    gain_crossovers, phases : array
        Where |L| = 1, and the phase of -L there, in [-π, π).
    phase_crossovers, gains, turns : array
        Where L is negative, 1/|L| there, and the roots that enter the right half-plane as the
        loop's gain rises through that factor.
    """

    def __init__(self, curve: axis.Curve, omega: Array, limits: Limits, weights: Weights) -> None:
        self.curve, self.omega, self._limits, self._weights = curve, omega, limits, weights
        self._sample()
        size, phase = self._log.real, _opposite_phase(self._log)
        near = np.maximum(np.abs(phase[:-1]), np.abs(phase[1:])) < 2 * axis.MAX_TURN
        negative = self._zeros(_opposite_phase, np.imag, phase, self._resolved & near)
        peaks = [self._peak(*weight, at) for weight, at in zip(weights, limits.peaks, strict=True)]
        crossings = [self._zeros(np.real, np.real, size, self._smooth), negative]
        (self.gain_crossovers, at_gain), (found, at_phase), *tops = self._refine(
            crossings + [brackets for _, brackets in peaks]
        )
        self.phases = _opposite_phase(at_gain)
        self.phase_crossovers, self.turns = found, np.where(negative.fb > 0, -2, 2)
        self.gains = np.exp(np.minimum(-at_phase.real, 700))
        if limits.static_crossing:
            self.phase_crossovers = np.append(0.0, found)
            self.gains = np.append(1 / limits.static_crossing, self.gains)
            self.turns = np.append(-1 if self._slope[0].imag > 0 else 1, self.turns)
        self.peaks = tuple(
            float(_closed(*weight, log, 0.0)[0].max(initial=best))
            for weight, (best, _), (_, log) in zip(weights, peaks, tops, strict=True)
        )

    def _refine(self, groups: list[_Brackets]) -> list[tuple[Array, Array]]:
        """Each group's roots and log L there. One search for all costs little more than one."""
        ends = itertools.accumulate((group.a.size for group in groups), initial=0)
        parts = [slice(*pair) for pair in itertools.pairwise(ends)]
        live = [(g.function, part) for g, part in zip(groups, parts, strict=True) if g.a.size]

        def function(omega: Array) -> Array:
            log, slope = self.curve(omega)
            return np.concatenate([own(log[part], slope[part]) for own, part in live])

        columns = [np.concatenate(column) for column in zip(*(g[1:] for g in groups), strict=True)]
        roots = refine_roots(function, *columns)
        log = self.curve(roots)[0]
        return [(roots[part], log[part]) for part in parts]

    def _sample(self) -> None:
        omega, width = self.omega, np.diff(self.omega)
        log, slope = self.curve.plain(omega)
        low, high = axis.cell_range(omega, log.real, slope.real)
        smooth = np.ones(width.size, dtype=bool)
        plain, inner = (log, slope), []
        for factor, power in self.curve.inner:
            values = axis.factor_values(factor, omega)
            cells = axis.envelope(factor, omega, values)
            log, slope = log + power * values.log, slope + power * values.slope
            low = low + power * (cells.low if power > 0 else cells.high)
            high = high + power * (cells.high if power > 0 else cells.low)
            smooth &= cells.resolved
            inner.append((power, values, cells))
        self._clearance = _clearance(width, *plain, inner) if inner else np.zeros(width.size)
        if inner:
            own = axis.cell_range(omega, log.real, slope.real)
            low, high = np.where(smooth, own[0], low), np.where(smooth, own[1], high)
        self._turn = width * np.maximum(np.abs(slope.imag[:-1]), np.abs(slope.imag[1:]))
        self._log, self._slope, self._low, self._high = log, slope, low, high
        self._smooth, self._resolved = smooth, smooth & (self._turn <= axis.MAX_TURN)

    def _zeros(
        self,
        value_of: Callable[[Array], Array],
        rate_of: Callable[[Array], Array],
        value: Array,
        cells: Array,
    ) -> _Brackets:
        """The zeros, within `cells`, of a part of log L."""
        omega, rate = self.omega, rate_of(self._slope)
        low, high = axis.cell_range(omega, value, rate)
        index = np.flatnonzero(cells & (low <= 0) & (high > 0) & (high - low > _FLAT))
        a, b, fa, fb = omega[index], omega[index + 1], value[index], value[index + 1]
        if (one_side := (fa > 0) == (fb > 0)).any():
            # An extremum between the two ends may just cross the level.
            cell = index[one_side]
            top = refine_roots(
                lambda w: rate_of(self.curve(w)[1]),
                *(omega[cell], omega[cell + 1], rate[cell], rate[cell + 1]),
                _PEAK_WIDTH * omega[cell],
            )
            at_top = value_of(self.curve(top)[0])
            a, fa = np.append(a, top), np.append(fa, at_top)
            b, fb = np.append(b, b[one_side]), np.append(fb, fb[one_side])
            b[: index.size][one_side], fb[: index.size][one_side] = top, at_top
            order = np.argsort(a)
            order = order[((fa > 0) != (fb > 0))[order]]
            a, b, fa, fb = a[order], b[order], fa[order], fb[order]
        return _Brackets(lambda log, _: value_of(log), a, b, fa, fb, _ROOT_WIDTH * a)

    def _peak_bound(self, a: float, b: float) -> Array:
        """For each cell, the value if L were on the negative axis, as near to -1 as it can be."""
        size = np.exp(np.clip(np.maximum(self._low, np.minimum(self._high, 0)), -_HUGE, _HUGE))
        bound = (a - b * size) / np.maximum(np.abs(1 - size), 1e-100)
        if not self._clearance.any():
            return bound
        low, high = np.exp(np.clip([self._low, self._high], -_HUGE, _HUGE))
        ray = np.exp(1j * self._clearance)
        nearest = np.abs(1 - np.clip(ray.real, low, high) * ray)
        return np.minimum(bound, (a - b * high) / np.maximum(nearest, 1e-100))

    def _peak(self, a: float, b: float, limit: float) -> tuple[float, _Brackets]:
        """The largest value on the grid, and the maxima that could pass it."""
        value, rate = _closed(a, b, self._log, self._slope)
        best = max(float(value.max()), limit)
        # On a plateau, as of a maximally flat T, the sign of the rate is only rounding.
        curved = (rate[:-1] - rate[1:]) * (self.omega[1:] - self.omega[:-1]) > _FLAT
        rises = (rate[:-1] > 0) & (rate[1:] <= 0) & curved
        cell = np.flatnonzero(rises & self._resolved & (self._peak_bound(a, b) > best))
        ends = self.omega[cell], self.omega[cell + 1], rate[cell], rate[cell + 1]
        return best, _Brackets(lambda *at: _closed(a, b, *at)[1], *ends, _PEAK_WIDTH * ends[0])

    def candidates(self) -> list[tuple[float, float]]:
        """The intervals of gain that leave the fewest roots in the right half-plane."""
        cap = 1 / self._limits.last_crossing if self._limits.last_crossing else np.inf
        order = np.argsort(self.gains)
        order = order[self.gains[order] < cap]
        ends = np.concatenate([[0.0], self.gains[order], [cap]])
        count = np.concatenate([[0], np.cumsum(self.turns[order])])
        wide = ends[1:] > ends[:-1] * (1 + _NEGLIGIBLE)
        fewest = np.flatnonzero(wide & (count == count[wide].min()))
        return [(float(ends[i]), float(ends[i + 1])) for i in fewest]

    def open_cells(self) -> list[tuple[Array, Array]]:
        """For each answer, the cells that could still change it, and their priorities."""
        wide = np.diff(self.omega) > axis.NARROWEST * self.omega[1:]
        unresolved = wide & ~self._resolved
        if not unresolved.any():
            return []
        needs = [(wide & ~self._smooth & (self._low <= 0) & (self._high >= 0), -self.omega[1:])]
        if self.curve.longest_delay:
            floor = -np.log(self.candidates()[-1][1]) + _NEGLIGIBLE
            may_cross = (self._high > floor) & (self._clearance == 0)
            needs.append((unresolved & may_cross, self._high))
        if not self.curve.inner:
            rising = np.maximum(self._slope.imag[:-1], self._slope.imag[1:]) > 0
            needs.append((unresolved & (rising | (self.curve.longest_delay == 0)), self._high))
        for weight, best in zip(self._weights, self.peaks, strict=True):
            bound = self._peak_bound(*weight)
            needs.append((unresolved & (bound > best * (1 + _NEGLIGIBLE)), bound))
        return [(np.flatnonzero(cells), rank[cells]) for cells, rank in needs if cells.any()]

    def finer(self, needs: list[tuple[Array, Array]], batch: int) -> Array:
        """The grid with the `batch` lowest and most promising cells of each need cut."""
        chosen = [cells[:batch] for cells, _ in needs]
        chosen += [cells[np.argsort(-rank, kind="stable")[:batch]] for cells, rank in needs]
        cells = np.unique(np.concatenate(chosen))
        turn = np.maximum(self._turn, np.diff(self.omega) * self.curve.longest_delay)[cells]
        return axis.subdivide(self.omega, cells, np.clip(np.ceil(2 * turn / axis.MAX_TURN), 4, 32))

    def only_tail_is_open(self, needs: list[tuple[Array, Array]]) -> bool:
        """Whether the open cells lie where L repeats its limit, which `Limits` accounts for."""
        if not self._limits.envelope:
            return False
        cells = np.concatenate([cells for cells, _ in needs])
        return bool(self._high[cells].max() <= np.log(self._limits.envelope) + 0.05)


def survey(curve: axis.Curve, omega: Array, limits: Limits, weights: Weights) -> Survey:
    """Refine the grid until no cell could change an answer."""
    batch = 4
    while True:
        result = Survey(curve, omega, limits, weights)
        needs = result.open_cells()
        if not needs or (omega.size > MAX_POINTS / 10 and result.only_tail_is_open(needs)):
            return result
        if omega.size > MAX_POINTS:
            raise TooManyTurnsError(
                f"cannot find the margins within the limit of {MAX_POINTS} frequencies: the loop "
                "gain ripples near its critical value over very many turns. Add a filter, so "
                "that the gain falls sooner"
            )
        omega, batch = result.finer(needs, batch), min(2 * batch, 512)
