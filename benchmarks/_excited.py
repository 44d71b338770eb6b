"""Simulated tests with a held input, by the plant's exact difference equation."""

import numpy as np
from scipy import signal


def excitation(kind, rows, rng):
    k = np.arange(rows)
    if kind == "prbs":
        return np.resize(2.0 * signal.max_len_seq(9)[0].repeat(3) - 1, rows)
    if kind == "chirp":
        return signal.chirp(k, 2 / rows, rows, 0.12, "logarithmic", phi=-90)
    if kind == "linear chirp":
        return signal.chirp(k, 0, rows, 0.08, phi=-90)
    if kind == "multisine":  # its lines lie between those of the DFT
        lines = np.geomspace(5.3 / rows, 0.1, 20)
        return np.sin(2 * np.pi * (np.outer(k, lines) + rng.random(20))).sum(axis=1) / 3
    return rng.normal(size=rows)


def sampled(plant):
    """The polynomials in 1/z of a plant (numerator, denominator, whole rows of delay)."""
    num, den, _ = signal.cont2discrete(plant[:2], 1.0)
    return np.append(np.zeros(plant[2]), num), den


def response(plant, omega):
    s = 1j * omega
    return np.polyval(plant[0], s) / np.polyval(plant[1], s) * np.exp(-plant[2] * s)


def open_loop(plant, u):
    return signal.lfilter(*sampled(plant), u)


def closed_loop(plant, kc, ti, r, noise):
    """The input and the measured output under a PI controller."""
    (b, a), c, d = sampled(plant), [kc * (1 + 1 / ti), -kc], [1, -1]
    characteristic = np.polynomial.polynomial.polyadd(np.convolve(a, d), np.convolve(b, c))
    u = signal.lfilter(np.convolve(a, c), characteristic, r - noise)
    return u, r - signal.lfilter(np.convolve(a, d), characteristic, r - noise)
