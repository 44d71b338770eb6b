"""The points of a sweep, and how far each can be trusted."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from ..._support import TINY, Array

# No pole is added for the sake of a relative error under this. It is about a file's rounding.
LEAST_SCATTER = 1e-4
# Beyond this scatter the noise outweighs the signal, and the logarithm of the gain is biased.
_DROWNED = 0.3
# The squared error of a good point, in variances of its gain and phase, passes this once in 1e5.
STRAY = 23.0
# A stray point's squared error is also this many times that of its neighbours. A misfit's is not.
_ALONE = 8.0
# The search for the orders works on about this many points.
SEARCHED = 400
# The local scatter is a median over this many points, which is good to about 20 %.
_WINDOW = 21


def wrapped_log(log: Array) -> Array:
    """Return the same logarithms, with their phases between -pi and pi."""
    return log - 2j * np.pi * np.rint(log.imag / (2 * np.pi))


class Points(NamedTuple):
    """The complex logarithm of a response, by rising frequency.

    The real and the imaginary part of `scatter` are the standard deviations of those of `log`.
    """

    omega: Array
    log: Array
    scatter: Array

    def at(self, index: Array) -> Points:
        return Points(self.omega[index], self.log[index], self.scatter[index])

    def standardized(self, errors: Array) -> Array:
        """Return errors of the logarithm in standard deviations: the gains, then the phases."""
        parts = errors.real / self.scatter.real, errors.imag / self.scatter.imag
        return np.concatenate(parts, axis=-1)

    def squares(self, errors: Array) -> Array:
        """Return each point's squared error, in variances. Its mean is 2 for a true model."""
        return (errors.real / self.scatter.real) ** 2 + (errors.imag / self.scatter.imag) ** 2

    @property
    def has_signal(self) -> Array:
        return self.scatter.imag < _DROWNED


def stray_limits(squares: Array) -> Array:
    """Return the squared error beyond which each point is a stray one."""
    return np.maximum(STRAY, _ALONE * median_filter(squares, 5, mode="mirror"))


def rough_scatter(log: Array) -> Array:
    """Return the scatter about a smooth curve, for a response whose delay was taken out."""
    bends = np.abs(wrapped_log(np.diff(log, 2))) ** 2 / 6
    local = median_filter(np.pad(bends, 1, "reflect"), _WINDOW, mode="mirror") / np.log(4)
    # Where few points span a bend, it passes for noise. It must not lose its weight for that.
    typical = np.quantile(local, 0.3)
    variance = np.where(local > _DROWNED**2 / 9, local, np.clip(local, typical, 9 * typical))
    return np.sqrt(np.maximum(variance, LEAST_SCATTER**2)) * (1 + 1j)


def _variance(squares: Array, own: Array, lag: int, is_told: bool) -> Array:
    """Return each point's variance, from the squared differences of points that are `lag` apart.

    It is the likeliest positive sum of the rows of `own`, corrected where that plainly fails.
    If `is_told`, the last row is the measurement's own account, and the search starts from that.
    """
    shapes = (own[:, lag:] + own[:, :-lag]) / 2
    local = median_filter(squares, _WINDOW, mode="mirror") / np.log(2)
    # The scatter of a logarithm stops growing where the noise has taken over.
    grows = local <= max(2 * _DROWNED**2, np.quantile(local, 0.2))
    causes, seen, typical = shapes[:, grows], squares[grows], local[grows]
    shares = np.quantile(typical / causes, 0.1, axis=1) / 2
    shares[:-1] *= 1e-3 if is_told else 1.0
    for _ in range(25):
        variance = shares @ causes
        clipped = np.minimum(seen, 6 * np.maximum(variance, typical))
        shares *= (causes @ (clipped / variance**2)) / (causes @ (1 / variance))
    variance = shares @ shapes
    excess = median_filter(squares / variance, _WINDOW, mode="mirror") / np.log(2)
    factor = np.maximum(excess / 2, 1) * np.minimum(4 * excess, 1)
    factor = np.pad(np.where(grows, factor, np.maximum(factor, local / variance)), lag, "edge")
    return np.asarray(shares @ own * np.sqrt(factor[lag:] * factor[:-lag]))


def _correlation_length(errors: Array) -> int:
    """Return how many points apart two errors are independent, as after smoothing or windowing.

    There the differences stop growing with the distance. Those of a misfit do not, and give 1.
    """

    def spread(lag: int) -> float:
        return float(np.mean(np.log(np.abs(wrapped_log(errors[lag:] - errors[:-lag])) + TINY)))

    lag, longest = 1, max(min(errors.size / 10, 8), errors.size / 100)
    while lag <= longest:
        if spread(2 * lag) < spread(lag) + 0.15:
            return lag
        lag *= 2
    return 1


def scatter_about(
    points: Points, model_log: Array, parameters: int, coherence: Array | None
) -> Array:
    """Return the scatter of the points about a model, without the model's smooth misfit.

    The variance is a sum of the usual causes: a share of the signal, a floor under the output or
    the input, a rise towards either end, and what the coherence shows.
    """
    omega, errors = points.omega, wrapped_log(points.log - model_log)
    if coherence is None:
        # A stray point spoils two differences, so a few of them would pass for a noisy stretch.
        sizes = np.abs(errors) + TINY
        typical = median_filter(sizes, 7, mode="mirror")
        errors = np.where(sizes > _ALONE * typical, errors * (typical / sizes), errors)
    lag = _correlation_length(errors)
    steps = wrapped_log(errors[lag:] - errors[:-lag])
    level = np.exp(2 * np.clip(model_log.real - np.median(model_log.real), -60, 60))
    causes = [np.ones(omega.size), 1 / level, level, (omega / omega[-1]) ** 2, omega[0] / omega]
    if coherence is not None:
        causes.append(1 / np.clip(coherence, 1e-6, 1 - 1e-12) - 1)
    squares = np.abs(steps) ** 2 / 4 + (LEAST_SCATTER / 100) ** 2
    variance = _variance(squares, np.array(causes), lag, coherence is not None)
    paired = (variance[lag:] + variance[:-lag]) / 2
    variance /= max(1 - parameters / (2 * omega.size), 0.3)
    # An analyser may be surer of the gain than of the phase, or the reverse.
    gain, phase = (np.minimum(x**2 / paired, 12).mean() + TINY for x in (steps.real, steps.imag))
    is_uneven = abs(np.log(gain / phase)) > 7 / np.sqrt(omega.size)
    share = np.clip(2 * gain / (gain + phase), 0.05, 1.95) if is_uneven else 1.0
    real, imag = (np.maximum(np.sqrt(variance * x), LEAST_SCATTER) for x in (share, 2 - share))
    return np.asarray(real + 1j * imag)


def _bin_starts(omega: Array, detail: Array) -> Array:
    """Return where each of about `SEARCHED` bins starts. They are narrower where detail is."""
    spacing = np.diff(np.log(omega), prepend=np.log(omega[0]))
    length = np.cumsum(spacing / spacing.sum() + detail / (detail.sum() + TINY) + 0.3 / omega.size)
    return np.unique(np.searchsorted(length, np.linspace(0, length[-1], SEARCHED, endpoint=False)))


def thinned(omega: Array) -> Array:
    """Return the indices of at most `SEARCHED` points that span the sweep."""
    if omega.size <= SEARCHED:
        return np.arange(omega.size)
    return _bin_starts(omega, np.zeros(omega.size))


def condensed(points: Points, model_log: Array, delay: float) -> Points:
    """Return at most `SEARCHED` points that say as much as all of them.

    Each is the model plus the mean error of a bin, so that the response's bends cause no bias.
    """
    if points.omega.size <= SEARCHED:
        return points
    errors = wrapped_log(points.log - model_log)
    squares = points.squares(errors)
    is_kept = squares <= stray_limits(squares)
    bends = np.abs(wrapped_log(np.diff(model_log + 1j * delay * points.omega)))
    is_missed = uniform_filter1d(np.minimum(squares, STRAY), 9) > STRAY / 3
    detail = np.append(0, bends) / (bends.sum() + TINY) + is_missed / max(is_missed.sum(), 50)
    starts = _bin_starts(points.omega, detail)
    weights = np.where(is_kept, 1, 1e-9) / np.abs(points.scatter) ** 2
    total = np.add.reduceat(weights, starts)

    def mean(values: Array) -> Array:
        return np.asarray(np.add.reduceat(weights * values, starts) / total)

    middle = np.rint(mean(np.arange(errors.size))).astype(int)
    direction = mean(points.scatter / np.abs(points.scatter))
    alike = np.minimum(np.diff(starts, append=errors.size), _correlation_length(errors))
    scatter = direction * np.sqrt(alike / total)
    scatter = np.maximum(scatter.real, LEAST_SCATTER) + 1j * np.maximum(scatter.imag, LEAST_SCATTER)
    return Points(points.omega[middle], model_log[middle] + mean(errors), scatter)
