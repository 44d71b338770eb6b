"""What the residuals say: which rows are faults, and how uncertain the parameters are."""

import math

import numpy as np
from scipy import fft, linalg, ndimage, signal, stats

from ..systems._checks import Array

_MAX_ORDER = 20
_TRIALS = 40
# Longer records leave too little bias to be worth the trials.
_TRIAL_ROWS = 20_000


def robust_spread(values: Array) -> float:
    """The standard deviation, from the median deviation."""
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))


def lone_spikes(output: Array) -> Array:
    """A first guess at the faults, before there is a model: rows far from their neighbours."""
    smooth = ndimage.median_filter(output, 7, mode="mirror")
    swing = np.subtract(*np.percentile(smooth, [95, 5])) or np.ptp(smooth)
    # At either end the median lags a steep response, so a fault must also outrun the local pace.
    pace = ndimage.median_filter(np.abs(np.diff(output, append=output[-2])), 9, mode="mirror")
    least = max(8 * robust_spread(np.diff(output)), swing / 4)
    bad = np.abs(output - smooth) > np.maximum(least, 6 * pace)
    return bad if swing and bad.mean() < 0.1 else np.zeros_like(bad)


def faults(residual: Array, output: Array) -> Array:
    """Spikes and dropouts: runs of large residuals that begin or end with a jump in the output.

    A model of the wrong form leaves large residuals too, but they come and go smoothly.
    """
    centred, steps = residual - np.median(residual), np.abs(np.diff(output))
    swing = np.subtract(*np.percentile(output - residual, [99, 1]))
    quantum = steps[steps > 0].min(initial=np.inf) if np.mean(steps == 0) > 0.2 else 0.0
    floor = max(0.01 * swing, min(2.5 * quantum, 0.25 * swing))
    large = np.abs(centred) > max(5 * robust_spread(centred), floor)
    bad = np.zeros(residual.size, dtype=bool)
    # The jump must be in the output itself, and must not be one that the model follows.
    jumps = np.concatenate([[0], np.minimum(steps, np.abs(np.diff(residual))), [0]])
    for first, after in np.flatnonzero(np.diff(np.concatenate([[0], large, [0]]))).reshape(-1, 2):
        size = np.abs(centred[first:after])
        bad[first:after] = max(jumps[first], jumps[after]) > 0.6 * np.median(size)
    return bad if bad.mean() < 0.3 else np.zeros_like(bad)


def autoregression(residual: Array) -> tuple[Array, float]:
    """The polynomial and the innovation variance of the AR model with the least AIC."""
    count = residual.size
    lags = np.array(
        [residual[k:] @ residual[: count - k] for k in range(min(_MAX_ORDER, count // 10) + 1)]
    )
    poly, variance = np.ones(1), max(lags[0] / count, 1e-300)
    best = math.log(variance), poly, variance
    for order in range(1, lags.size):  # Levinson's recursion
        reflection = -(poly @ lags[order:0:-1]) / count / variance
        poly = np.append(poly, 0.0) + reflection * np.append(poly, 0.0)[::-1]
        variance *= max(1 - reflection**2, 1e-12)
        score = math.log(variance) + 3 * order / count
        if score < best[0]:
            best = score, poly, variance
    return best[1], best[2]


def independent_rows(residual: Array) -> float:
    """How many uncorrelated rows the residual is worth."""
    poly, variance = autoregression(residual)
    inflation = variance / poly.sum() ** 2 / max(float(np.mean(residual**2)), 1e-300)
    return residual.size / max(inflation, 1.0)


def covariance(jacobian: Array, residual: Array) -> tuple[Array, float]:
    """The parameters' covariance under correlated noise, and the factor for a 95 % interval.

    The noise is modelled as autoregressive. A fit absorbs the slow part of it, so the residual
    understates it; seeded trials with the same Jacobian measure by how much, and how noisily.
    """
    count = residual.size
    sizes = np.maximum(linalg.norm(jacobian, axis=0), 1e-300)
    left, values, right = linalg.svd(jacobian / sizes, full_matrices=False)
    size = fft.next_fast_len(2 * count, real=True)
    spectra = fft.rfft(left.T, size)
    mixing = right.T / np.maximum(values, 1e-12 * values[0]) / sizes[:, None]

    def estimate(noise: Array) -> Array:
        poly, variance = autoregression(noise)
        power = 2 * variance / np.abs(fft.rfft(poly, size)) ** 2 / size
        power[0] /= 2
        return mixing @ ((spectra * power) @ spectra.conj().T).real @ mixing.T

    found = estimate(residual)
    if count > _TRIAL_ROWS or not np.diag(found).all():
        return found, 1.96
    poly, variance = autoregression(residual)
    shocks = np.random.default_rng(0).normal(0, math.sqrt(variance), (_TRIALS, 2 * count))
    trials = signal.lfilter([1], poly, shocks)[:, count:]
    ratios = np.array([np.diag(estimate(t - left @ (left.T @ t))) / np.diag(found) for t in trials])
    shortfall = np.sqrt(ratios.mean(axis=0))
    freedom = 2 / np.median(ratios.var(axis=0) / shortfall**4)
    return found / np.outer(shortfall, shortfall), float(stats.t.ppf(0.975, max(freedom, 1.0)))


def looks_closed_loop(u: Array, y: Array) -> bool:
    """Whether the input keeps moving, and the output explains moves that its own past does not."""
    moves = np.diff(u[:100_000])
    if np.count_nonzero(moves) < max(30, 0.05 * moves.size) or np.unique(u).size < 10:
        return False
    rows = np.arange(3, moves.size)
    rows = rows[np.abs(moves[rows]) <= np.percentile(np.abs(moves), 98)]  # not the set-point jumps
    own = [np.ones(rows.size), *(moves[rows - lag] for lag in (1, 2, 3))]
    measured = [np.diff(y)[rows - lag] for lag in (0, 1, 2)] + [y[rows] - y.mean()]
    left = []
    for columns in (np.array(own).T, np.array(own + measured).T):
        columns = columns / np.maximum(np.abs(columns).max(axis=0), 1e-300)
        kept = np.ones(rows.size, dtype=bool)
        for _ in range(2):
            rest = (
                moves[rows]
                - columns @ np.linalg.lstsq(columns[kept], moves[rows][kept], rcond=None)[0]
            )
            kept = np.abs(rest) <= np.percentile(np.abs(rest), 95)
        left.append(float(np.mean(rest[kept] ** 2)))
    return left[0] > 1e-16 * np.mean(moves**2) and left[1] < 0.4 * left[0]
