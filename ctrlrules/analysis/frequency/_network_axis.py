"""A network along a vertical line, with bounds that hold however fast its delays turn.

Let Δ = Δ0 - M, where M holds the branches with a delay, and X = |Δ0⁻¹| |M|, entry by entry. Both
factors are smooth in frequency. Where the spectral radius of X is below 1, the part with no delay
*dominates*: whatever the phases of the delays,

    no eigenvalue of Δ0⁻¹ M reaches 1, and |v - v0| ≤ (I - X)⁻¹ (X |v0| + |Δ0⁻¹| |B - B0|).

So the response lies in a disc around that of the part with no delay. This is to a network what
`_envelope.py` is to a factor.

The frequencies outside which a network follows its asymptotes are found here too. Its corners do
not give them, since feedback moves poles: a weak integrator makes a very slow one.
"""

from typing import NamedTuple

import numpy as np

from ..._support import Array, Refusal, spectral_radius
from ._grid import MAX_TURN, at_either_end, first_grid
from ._network_values import NetworkValues, inverses

# Between two points, a smooth size passes the larger of them by at most this fraction of the square
# of the turn between them.
_CURVATURE = 0.3
# A search waits for so many points times the entries of its equations, and for so many points.
_MOST_WORK, _MOST_POINTS = 4e7, 200_000

# An end starts this far beyond the corners. It moves out by that factor again, at most so often.
RANGE_FACTOR, _MAX_EXTENSIONS = 100, 5
# A function follows a power of s if its slope, against the logarithm of ω, is this near to it.
FOLLOWS_POWER = 0.02
# Any nearer to 1, a bound is too large to say anything.
_NEARLY_ONE = 1 - 1e-9


class AxisPoints(NamedTuple):
    """A network's values on the line, with one row for each frequency.

    Slopes are by the frequency, and 0 marks the part with no delay.

    f is det Δ, over the factors s - p of those poles of its nodes that lie off the line.
    """

    response: Array
    slope: Array
    phase: Array  # of f
    log_slope: Array  # of f
    centre: Array  # the response with no delayed branch
    centre_slope: Array
    phase0: Array
    log_slope0: Array
    radius: Array  # of the disc around `centre`; inf unless that part dominates
    dominance: Array  # the spectral radius of X, or 1 if it is not below that
    nearness: Array  # one over the distance to the nearest pole of a node


class AxisCells(NamedTuple):
    points: AxisPoints
    resolved: Array  # whether the cell follows the delays and the determinant
    dominated: Array  # whether the part with no delay dominates throughout
    radius: Array  # of the discs anywhere in the cell
    turn: Array  # how far the delays and the determinant turn
    smooth_turn: Array  # how far the part with no delay does


class NotDominatedError(Refusal):
    """The delays keep a gain at high frequency that no bound on their sizes holds below 1."""

    code = "not-dominated"


def _is_whole(power: complex) -> bool:
    return bool(
        np.isfinite(power) and abs(power - round(power.real)) < FOLLOWS_POWER / RANGE_FACTOR
    )


class NetworkAxis:
    """The line Re s = `shift`. It remembers its points, since a finer grid keeps most of them."""

    def __init__(self, values: NetworkValues, shift: float = 0.0) -> None:
        self.values, self.shift = values, shift
        self.longest_delay = values.longest_delay
        own, surplus = values.kept_roots - shift, values.network.surplus_roots - shift
        self._divided_out = np.append(own[own.real != 0], surplus[surplus.real == 0])
        self.poles = np.append(own, values.eliminated_roots - shift)
        self.degree = int((own.real == 0).sum() - (surplus.real == 0).sum())  # of f
        self.roots_right = int((self.poles.real > 0).sum() - (surplus.real > 0).sum())
        self._omega = np.zeros(0)
        self._points: AxisPoints | None = None
        # With one delay, X needs no absolute values: its eigenvalues only turn.
        self._has_one_delay = np.unique(values.delays[values.delays > 0]).size == 1

    @property
    def most_points(self) -> int:
        rows, columns = self.values.network.shape
        entries = self.values.size**2 + self.values.delays.size + 10 * rows * columns
        return int(min(_MOST_WORK / entries, _MOST_POINTS))

    def grid(self, low: float, high: float) -> Array:
        sharp = np.unique(self.poles[self.poles.imag > np.abs(self.poles.real)].round(12))
        return first_grid(low, high, [sharp], self.longest_delay, count_roots=False)

    def _new_points(self, omega: Array) -> AxisPoints:
        values, n, s = self.values, self.values.size, self.shift + 1j * omega
        whole = values.equations(s)
        instant, sizes = values.split(s)
        full, part = values.solved(whole), values.solved(instant)
        through = np.abs(part.inverse) @ sizes[:, :n]
        free = np.abs(part.inverse @ instant.whole[:, :n, n:])
        gains = np.nan_to_num(through[:, :, :n], nan=1.0, posinf=1.0)
        dominance = np.minimum(spectral_radius(gains), 1)
        resolvent = np.abs(inverses(np.eye(n) - gains * (dominance < 1)[:, None, None]))
        moved = resolvent @ (gains @ free + through[:, :, n:])
        radius = np.abs(instant.whole[:, n:, :n]) @ moved
        radius += sizes[:, n:, :n] @ (free + moved) + sizes[:, n:, n:]
        radius[(dominance >= 1) | np.isnan(radius).any(axis=(1, 2))] = np.inf
        if self._has_one_delay and not radius.size:
            turned = part.inverse @ (whole.whole - instant.whole)[:, :n, :n]
            dominance = np.fmin(spectral_radius(np.nan_to_num(turned, nan=1.0)), dominance)
        offsets = 1j * omega[:, None] - self._divided_out
        phase, log_slope = np.angle(offsets).sum(axis=1), (1j / offsets).sum(axis=1)
        distances = np.abs(1j * omega[:, None] - self.poles[self.poles.real != 0])
        return AxisPoints(
            *(full.response, 1j * full.slope, full.phase - phase, 1j * full.log_slope - log_slope),
            *(part.response, 1j * part.slope, part.phase - phase, 1j * part.log_slope - log_slope),
            *(radius, dominance, 1 / distances.min(axis=1, initial=np.inf)),
        )

    def points(self, omega: Array) -> AxisPoints:
        new = np.setdiff1d(omega, self._omega)
        if new.size or self._points is None:
            found = self.values.in_batches(self._new_points, new)
            if self._points is not None:
                found = [*map(np.concatenate, zip(self._points, found, strict=True))]
            self._omega = np.append(self._omega, new)
            order = np.argsort(self._omega)
            self._omega, self._points = self._omega[order], AxisPoints(*(f[order] for f in found))
        places = np.searchsorted(self._omega, omega)
        return AxisPoints(*(field[places] for field in self._points))

    def _turn(self, omega: Array, log_slope: Array) -> Array:
        """Return the phase change of f in each cell. Its growth as ω**degree does not count."""
        with np.errstate(all="ignore"):
            rates = (np.abs(log_slope - growth) for growth in (0, self.degree / omega))
            return np.nan_to_num(np.diff(omega) * np.fmin(*map(at_either_end, rates)), nan=np.inf)

    def cells(self, omega: Array) -> AxisCells:
        points, width = self.points(omega), np.diff(omega)
        near_pole = width * at_either_end(points.nearness)
        turn = np.maximum(self._turn(omega, points.log_slope), width * self.longest_delay)
        smooth_turn = np.maximum(self._turn(omega, points.log_slope0), near_pole)
        smooth_turn = np.minimum(np.maximum(smooth_turn, width / omega[1:]), 1.0)
        curvature, dominance = _CURVATURE * smooth_turn**2, at_either_end(points.dominance)
        slack = 1 - dominance * (1 + curvature)
        dominated = (smooth_turn <= MAX_TURN) & (slack > 0)
        # A larger X makes (I - X)⁻¹ larger too.
        growth = (1 + curvature) * (1 - dominance) / np.where(dominated, slack, 1)
        growth[~dominated] = 1
        radius = at_either_end(points.radius) * growth[:, None, None]
        radius[~dominated] = np.inf
        turn = np.maximum(turn, near_pole)
        return AxisCells(points, turn <= MAX_TURN, dominated, radius, turn, smooth_turn)

    def delayed_phase(self, omega: Array) -> Array:
        """The phase of det(I - Δ0⁻¹ M) where it is dominated: no eigenvalue then passes a turn."""
        n, s = self.values.size, self.shift + 1j * omega

        def of_batch(points: Array) -> list[Array]:
            whole, instant = self.values.equations(points), self.values.split(points)[0]
            ratio = np.linalg.solve(instant.whole[:, :n, :n], whole.whole[:, :n, :n])
            return [np.angle(np.linalg.eigvals(ratio)).sum(axis=1)]

        return self.values.in_batches(of_batch, s)[0]

    def top_frequency(self, must_dominate: bool = True) -> float:
        """Return a frequency above which the undelayed part is asymptotic, and dominates."""
        top = RANGE_FACTOR * max(self.values.network.corners.max(), abs(self.shift))
        for _ in range(_MAX_EXTENSIONS):
            omega = top * np.array([1.0, RANGE_FACTOR])
            points = self.points(omega)
            follows = np.abs(omega * points.log_slope0 - self.degree) < FOLLOWS_POWER
            if follows.all() and not (must_dominate and points.dominance.max() > _NEARLY_ONE):
                return top
            top *= RANGE_FACTOR
        raise NotDominatedError(
            "cannot vouch for the answer: the loop has high gain at infinite frequency through "
            "several delays. Add a derivative filter, so that the loop gain falls at high frequency"
        )

    def lowest_corner(self) -> float:
        sizes = np.abs(self.poles)
        return float(sizes[sizes > 0].min(initial=self.values.network.corners.min()))

    def order_at_origin(self) -> tuple[int, float]:
        """The multiplicity of the determinant's root at s = 0, and a frequency below all others."""
        low = self.lowest_corner() / RANGE_FACTOR
        for _ in range(_MAX_EXTENSIONS):
            low /= RANGE_FACTOR
            if _is_whole(power := low * self.points(np.array([low])).log_slope[0]):
                return round(power.real), low
        raise Refusal(
            "cannot vouch for the answer: the loop has a root so near to s = 0 that rounding "
            "hides its side. Check whether the plant's matrix of static gains is singular",
            code="unresolved",
        )

    def lowest_frequency(self) -> float:
        """Return a frequency below every pole that is not at the origin."""
        if self.values.is_singular_at_origin():
            return self.order_at_origin()[1]
        slope = abs(self.points(np.array([self.lowest_corner() / RANGE_FACTOR**4])).log_slope[0])
        return 1 / max(slope, 1 / self.lowest_corner()) / RANGE_FACTOR**2
