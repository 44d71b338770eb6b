"""Simulated tests of several inputs and outputs, in closed form.

An element is (gain, lag, delay), with no lag for an integrator; or None for no effect.
"""

import numpy as np
from scipy import signal

TIME = np.arange(450) * 0.5
WOOD_BERRY = [[(12.8, 16.7, 1), (-18.9, 21, 3)], [(6.6, 10.9, 7), (-19.4, 14.4, 3)]]


def true_parameters(element):
    if element is None:
        return "zero", {"gain": 0.0}
    gain, tau, delay = element
    if tau is None:
        return "ipdt", {"gain": gain, "delay": delay}
    return "fopdt", {"gain": gain, "tau": tau, "delay": delay}


def outputs(plant, u):
    y = np.zeros((len(plant), TIME.size))
    for i, j in np.ndindex(len(plant), len(u)):
        if plant[i][j]:
            gain, tau, delay = plant[i][j]
            since = np.maximum(TIME - delay, 0)
            step = gain * (since if tau is None else -np.expm1(-since / tau))
            y[i] += np.convolve(np.diff(u[j], prepend=u[j][0]), step)[: TIME.size]
    return y


def moves(shape, count, rng=None):
    """After a rest: "steps" in turn, "pulses" in turn, or a "prbs" on every input at once."""
    row, rest = np.arange(TIME.size), 30
    if shape == "prbs":
        return np.repeat(rng.choice([-0.5, 0.5], (count, 23)), 20, axis=1)[:, row] * (row >= rest)
    share = (TIME.size - rest) // count
    since = row - rest - share * np.arange(count)[:, None]
    return 1.0 * ((since >= 0) & ((since < share // 2) | (shape == "steps")))


def logged(plant, shape, seed, noise=0.02, load=None):
    """The time, inputs and outputs, with offsets. Noise and loads are shares of each range."""
    rng = np.random.default_rng(seed)
    u = moves(shape, len(plant[0]), rng)
    y = outputs(plant, u)
    added = noise * rng.normal(size=y.shape)
    if load == "drift":
        added += rng.uniform(-0.3, 0.3, (len(y), 1)) * TIME / TIME[-1]
    elif load == "walk":
        added += 0.08 * rng.normal(size=y.shape).cumsum(axis=1) / np.sqrt(TIME.size)
    elif load == "filtered":
        added += 0.02 * signal.lfilter([np.sqrt(1 - 0.95**2)], [1, -0.95], rng.normal(size=y.shape))
    return TIME, 40 + u, 20 + y + np.ptp(y, axis=1, keepdims=True) * added
