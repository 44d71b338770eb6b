"""Exact values for a rational loop gain with one delay, found without ctrlrules."""

import control
import numpy as np
from scipy import linalg, optimize


def delayed_response(sys, delay, times, integrations=1):
    """To an impulse that is integrated so many times: 1 for a step, 2 for a ramp."""
    sys = control.ss(sys)
    for _ in range(integrations):
        sys = sys * control.ss(0, 1, 1, 0)
    return np.array(
        [(sys.C @ linalg.expm(sys.A * t) @ sys.B).item() if t >= 0 else 0 for t in times - delay]
    )


def closed_response(forward, forward_delay, loop_gain, delay, times, integrations=1):
    """Of F e^(-forward_delay s)/(1 + L e^(-delay s)), as the series F (1 - L + L² - ...)."""
    term, total = control.ss(forward), np.zeros(len(times))
    for start in np.arange(forward_delay, times[-1], delay):
        total += delayed_response(term, start, times, integrations)
        term = term * control.ss(-loop_gain)
    return total


def crossings(function, omega):
    at = np.flatnonzero(np.diff(np.sign(function(omega))))
    return np.array([optimize.brentq(function, omega[k], omega[k + 1], xtol=1e-14) for k in at])


def margin(curve, highest=100):
    """As `control.margin`, for a curve that is a function of s."""
    omega = np.geomspace(1e-4, highest, 100_000)
    w_180 = crossings(lambda w: curve(1j * w).imag, omega)
    w_180 = w_180[curve(1j * w_180).real < 0]
    w_c = crossings(lambda w: abs(curve(1j * w)) - 1, omega)
    gains, phases = 1 / abs(curve(1j * w_180)), np.angle(-curve(1j * w_c), deg=True)
    g = np.abs(np.log(gains)).argmin()
    if not w_c.size:
        return gains[g], np.inf, w_180[g], np.nan
    return gains[g], phases[np.abs(phases).argmin()], w_180[g], w_c[np.abs(phases).argmin()]


def with_delay(sys, delay):
    return lambda s: sys(s) * np.exp(-delay * s)
