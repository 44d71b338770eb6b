"""First guesses for the fit of a sweep: its delay, and its roots by vector fitting.

Vector fitting is that of Gustavsen and Semlyen (1999), with the relaxed constraint of Gustavsen
(2006). Unstable poles are not reflected, since a plant may have them.
"""

import numpy as np
from scipy.linalg import lstsq
from scipy.ndimage import median_filter

from ..._support import TINY, Array
from ._factored import Factored, Roots
from ._points import Points, wrapped_log

# Between the two points that are furthest apart, a delay is sought up to this many turns.
_MOST_TURNS = 60
_RELOCATIONS = 5
# A root this many times beyond the sweep starts at infinity, or at the origin.
_FAR = 30.0


def group_delay(omega: Array, log: Array) -> float:
    """Return the delay that best explains the phase's steps from each point to the next.

    Steps of more than half a turn are told apart by the uneven spacing of the points. With an even
    spacing they cannot be, and the shortest delay is taken.
    """
    widths, steps = np.diff(omega), np.diff(log)
    # Where the gain jumps, a resonance or noise moves the phase too.
    bends = np.abs(steps.real - median_filter(steps.real, 9, mode="mirror"))
    weights = 1 / (1 + (median_filter(bends, 5, mode="mirror") / 0.1) ** 2)
    turns = weights * np.exp(1j * steps.imag)
    widest = widths[weights > 0.3 * weights.max()].max()
    delays = np.arange(-2, 8 * _MOST_TURNS) * np.pi / (4 * widest)
    agreement = (np.exp(1j * np.outer(delays, widths)) @ turns).real
    delay = delays[np.argmax(agreement - 0.002 * weights.sum() * np.sqrt(np.abs(delays * widest)))]
    for spread in (1.0, 0.5, 0.2, 0.1, 0.1):
        left = np.angle(turns * np.exp(1j * delay * widths))
        trust = weights * widths / (1 + (left / spread) ** 2)
        delay -= (trust @ left) / (trust @ widths)
    return max(float(delay), 0.0)


def _spikes(log: Array) -> Array:
    """Return how far each point stands out from both of its neighbours."""
    steps = wrapped_log(np.diff(log))
    steps -= median_filter(steps.real, 7, mode="mirror")
    before, after = np.append(-steps[0], steps), np.append(steps, -steps[-1])
    return np.where((before * after.conj()).real < 0, np.minimum(abs(before), abs(after)), 0.0)


def _plain_integrators(omega: Array, log: Array) -> int:
    """Return the integrators that both the slope and the phase show at the lowest frequencies."""
    low = slice(max(np.searchsorted(omega, 2 * omega[0]), 3))
    slope = np.polyfit(np.log(omega[low]), log.real[low], 1)[0]
    count = int(np.clip(np.rint(-slope), 0, 3))
    is_plain = abs(slope + count) < 0.3 and np.cos(2 * log.imag[low] + count * np.pi).mean() > 0.7
    return count * bool(is_plain)


def _basis(poles: Array, s: Array) -> tuple[Array, Array, Array]:
    """Return real partial fractions and a constant, in rows, and the fractions' A and b."""
    real, upper = poles[poles.imag == 0].real, poles[poles.imag > 0]
    one, other = 1 / (s - upper[:, None]), 1 / (s - upper.conj()[:, None])
    rows = np.vstack([1 / (s - real[:, None]), one + other, 1j * (one - other), np.ones(s.size)])
    a = np.diag(np.concatenate([real, upper.real, upper.real]))
    first = real.size + np.arange(upper.size)
    a[first, first + upper.size], a[first + upper.size, first] = upper.imag, -upper.imag
    return rows, a, np.repeat([1.0, 2.0, 0.0], [real.size, upper.size, upper.size])


def _zeros(a: Array, b: Array, coefficients: Array) -> Array:
    constant = coefficients[-1] or 1e-12 * np.abs(coefficients).max() + TINY
    return np.linalg.eigvals(a - np.outer(b, coefficients[:-1] / constant)).astype(complex)


def vector_fit(points: Points, order: int, delay: float) -> Factored:
    """Return a model with up to `order` poles and zeros, besides its integrators and this delay."""
    middle = np.sqrt(points.omega[0] * points.omega[-1])
    omega, log = points.omega / middle, points.log + 1j * delay * points.omega
    integrators = _plain_integrators(omega, log)
    log = log + integrators * np.log(1j * omega)
    inverse = np.exp(log.real.mean() - log)
    weights = 1 / np.hypot(np.abs(points.scatter), _spikes(log))
    weights /= weights.max()
    corners = np.geomspace(omega[0], omega[-1], order // 2 + 2)[1:-1]
    poles = np.append(corners * (-0.3 + 1j), [-1.0] * (order % 2))
    for _ in range(_RELOCATIONS):
        rows, a, b = _basis(poles, 1j * omega)
        # numerator / response - denominator is the relative error, once the denominator is 1.
        equations = np.vstack([rows * inverse, -rows]) * weights
        mean = np.append(np.zeros(order + 1), rows.real @ weights) / np.sqrt(omega.size)
        matrix = np.column_stack([equations.real, equations.imag, mean])
        sizes, target = np.linalg.norm(matrix, axis=1), np.zeros(matrix.shape[1])
        target[-1] = 1.0
        solution = lstsq(matrix.T / sizes, target, 1e-14, lapack_driver="gelsy")[0] / sizes
        poles = _zeros(a, b, solution[order + 1 :])
        poles -= 1e-9 * np.abs(poles) + 1e-12 * omega[0]  # so that none is on a point
    kept: list[Roots] = []
    for power, roots in ((1, poles), (-1, _zeros(a, b, solution[: order + 1]))):
        is_fast, is_slow = np.abs(roots) > _FAR * omega[-1], np.abs(roots) < omega[0] / _FAR
        integrators += power * int(is_slow.sum())
        delay -= power * float((1 / roots[is_fast]).real.sum()) / middle
        kept.append(tuple(middle * roots[~is_fast & ~is_slow & (roots.imag >= 0)]))
    return Factored.of(kept[0], kept[1], integrators, delay).scaled_to(points)
