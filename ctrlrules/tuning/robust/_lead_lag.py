"""`feedforward`: the lead-lag with delay that leaves the least error after a step of a disturbance.

With the compensator F added to u, a disturbance d leaves the error (Gd + G F) d. The ideal
F = -Gd/G may need to predict d, to differentiate it, or to be unstable. So F is
exp(-θ s) (k1 s + k0)/(lag s + 1). For each θ and lag of a grid, the squared error is linear least
squares in k0 and k1, by Parseval's theorem.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._support import Array, Refusal
from ...analysis import LogResponse, is_stable, response_at
from ...identification import Fit
from ...systems import DelaySystem, Ratio, exact, minreal

# A compensator's gain at high frequency is at most this many times the largest that the ideal one
# has where it matters. More would only kick the actuator to make up for lost time.
KICK = 1.5
# Where the noise is not known, it may also be this many times the static gain, as a filtered
# derivative's usually is.
_MOST_LEAD = 10.0
# The error counts from this far below the slowest corner to as far above the fastest.
_BEYOND_CORNERS = 300.0
# Feedback takes over from an integrator in about this many times the dead time and lags (as SIMC).
_FEEDBACK_TIME = 4.0
# The lead and the lag must lower the error by this share to be kept.
_WORTH_DYNAMICS = 1e-3
# The grid of delays and lags is narrowed this often, to the neighbours of its best point.
_POINTS_PER_DECADE, _FIRST_GRID, _LATER_GRID, _ZOOMS = 80, 31, 9, 7


class LeadLag(NamedTuple):
    """The compensator exp(-delay s) (k1 s + k0)/(lag s + 1)."""

    k0: float
    k1: float
    lag: float
    delay: float

    def ratio(self) -> Ratio:
        lead, lag = Ratio.of_polynomial([self.k0, self.k1]), Ratio.of_polynomial([1.0, self.lag])
        return Ratio(1.0, self.delay) * lead / lag


class LeadLagProblem(NamedTuple):
    """The least sum over `omega` of `weights` times |path + plant F|², within limits on F.

    `most_gain` is at high frequency, and `most_noise` is F's root mean square over `omega`.
    """

    omega: Array
    weights: Array
    plant: Array
    path: Array
    most_gain: float
    most_noise: float = math.inf

    def error(self, compensator: Ratio) -> float:
        left = self.path + self.plant * response_at(compensator, self.omega)
        return float(np.abs(left) ** 2 @ self.weights)

    def best(self, delays: Array, lags: Array, least: float, greatest: float) -> LeadLag | None:
        """Return the best with one of these delays and lags, and with k0 in this range."""
        delays, lags = (each.reshape(-1, 1) for each in np.meshgrid(delays, lags))
        omega, weights, path = self.omega, self.weights, self.path
        s = 1j * omega
        shape = np.exp(-s * delays) / (lags * s + 1)
        through = self.plant * shape

        def coefficient(column: Array) -> Array:  # those of k0 and k1 are orthogonal
            found = -(column.conj() * path).real @ weights / (np.abs(column) ** 2 @ weights)
            return found[:, None]

        k0 = np.clip(coefficient(through), least, greatest)
        power = np.abs(shape) ** 2 * np.diff(omega, prepend=0) / omega[-1]
        spare = self.most_noise**2 - k0**2 * power.sum(axis=1, keepdims=True)  # for k1
        quiet = np.sqrt(np.maximum(spare, 0) / (power @ omega[:, None] ** 2))
        most = np.minimum(self.most_gain * lags, quiet)
        k1 = np.clip(coefficient(through * s), -most, most)
        errors = np.abs(path + through * (k0 + k1 * s)) ** 2 @ weights
        errors[spare[:, 0] < 0] = math.inf
        if errors[index := errors.argmin()] == math.inf:
            return None
        return LeadLag(*(float(each[index, 0]) for each in (k0, k1, lags, delays)))


def _corners(*systems: Ratio) -> tuple[float, float]:
    """Return the lowest and the highest of the poles, the zeros and the inverses of the delays."""
    factors = [factor for each in systems for factor in (*each.num, *each.den)]
    found = [abs(root) for factor in factors for roots in factor.term_roots for root in roots]
    found += [1 / each.longest_delay for each in systems if each.has_delay]
    corners = [each for each in found if each] or [1.0]
    return min(corners), max(corners)


def _best_lead_lag(plant: Ratio, path: Ratio, ideal: Ratio) -> Ratio:
    slow, fast = _corners(plant, path)
    low, high = slow / _BEYOND_CORNERS, fast * _BEYOND_CORNERS
    even = np.geomspace(low, high, math.ceil(_POINTS_PER_DECADE * math.log10(high / low)))
    grids = (LogResponse(each).grid(low, high) for each in (plant, path))
    points = np.unique(np.concatenate([even, *grids]))
    omega = (points[1:] + points[:-1]) / 2
    weights = np.diff(points) / omega**2
    taken_over = _corners(plant)[0] / _FEEDBACK_TIME
    weights *= (omega**2 / (omega**2 + taken_over**2)) ** max(plant.integrators, 0)
    gain = ideal.static_gain()
    matters = abs(response_at(ideal, np.geomspace(low, _corners(path)[0], _FIRST_GRID))).max()
    if ideal.relative_degree == 0 and not ideal.has_inner_delay:
        matters = max(matters, abs(ideal.asymptote().gain))
    most = max(_MOST_LEAD * abs(gain), KICK * matters)
    problem = LeadLagProblem(
        omega, weights, response_at(plant, omega), response_at(path, omega), most
    )
    order = max(sum(roots.size for each in path.den.elements() for roots in each.term_roots), 1)
    latest = max(
        path.longest_delay - plant.delay + order / _corners(path / Ratio(1.0, path.delay))[0], 0.0
    )
    delays = np.union1d(np.linspace(0, latest, _FIRST_GRID), [max(ideal.delay, 0.0)])
    lags = np.geomspace(_MOST_LEAD / high, 1 / (_MOST_LEAD * low), 2 * _FIRST_GRID)
    for _ in range(_ZOOMS):
        best = problem.best(delays, lags, gain, gain)
        assert best is not None  # no noise is limited
        delays, lags = _around(delays, best.delay), _around(lags, best.lag)
    assert best is not None
    static, found = Ratio(gain, best.delay), best.ratio()
    return (
        static if problem.error(static) <= (1 + _WORTH_DYNAMICS) * problem.error(found) else found
    )


def _around(grid: Array, value: float) -> Array:
    """Return a finer grid that holds this point of `grid`, and reaches two points to each side."""
    index = int(np.searchsorted(grid, value))
    ends = grid[max(index - 2, 0)], grid[min(index + 2, grid.size - 1)]
    return np.union1d(*(np.linspace(value, end, _LATER_GRID) for end in ends))


def feedforward(plant: Any, load_path: Any) -> DelaySystem:
    """Return the compensator from a measured disturbance, whose output is added to u.

    It is ``-load_path/plant`` if that is causal, proper and stable, and then cancels the
    disturbance. Otherwise it is the lead-lag with delay that cancels it at rest, and leaves the
    least squared error after a step, with the feedback open. On an integrating plant, what
    is slower than any feedback counts less. Its gain at high frequency is at most ten times its
    static gain, or 1.5 times that of the ideal compensator.

    Parameters
    ----------
    plant : system or Fit
        From u to y.
    load_path : system or Fit
        From the disturbance to y.

    Returns
    -------
    DelaySystem
        The compensator, which is causal, proper and stable.

    Raises
    ------
    Refusal
        If the disturbance makes y grow in a way that no bounded u can cancel.

    See Also
    --------
    pid_loop : Close the loop with it.
    recommend : Compensators that also allow for a test's uncertainty and noise.

    Examples
    --------
    >>> print(cr.feedforward(cr.fopdt(2, 10, 1), cr.fopdt(1, 5, 3)))
    -0.5 (10 s + 1) exp(-2 s) / (5 s + 1)
    """
    given = {"the plant": plant, "the load path": load_path}
    own, path = (exact(x.plant if isinstance(x, Fit) else x, k).reduced() for k, x in given.items())
    for name, each in zip(given, (own, path), strict=True):
        each.require_causal()
        each.require_proper(name)
    if own.is_zero:
        raise ValueError("the plant is zero, so u cannot cancel anything; check its gain")
    if path.is_zero:
        return DelaySystem(path)
    ideal = (-path / own).without_hidden_modes()
    if not ideal.has_inner_delay:
        ideal = Ratio(1.0, ideal.delay) * exact(
            minreal(DelaySystem(ideal / Ratio(1.0, ideal.delay)))
        )
    if ideal.delay >= 0 and ideal.relative_degree >= 0 and is_stable(DelaySystem(ideal)):
        return DelaySystem(ideal)
    unshared = (Ratio(1.0, num=own.den) * Ratio(1.0, den=path.den)).without_hidden_modes()
    if ideal.integrators > 0 or not is_stable(DelaySystem(Ratio(1.0, den=unshared.den))):
        raise Refusal(
            "no stable compensator can cancel this disturbance, since its path has an integrator "
            "or an unstable pole that the plant lacks, or the plant has no static gain; check the "
            "two models",
            code="unrealizable",
        )
    return DelaySystem(_best_lead_lag(own, path, ideal))
