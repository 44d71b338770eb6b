"""Simulated logs of a first-order plant with delay, to count how often the intervals hold it."""

import numpy as np
from scipy import signal

from ._bump_tests import Plant, random_load

FAULTS = ("noise only", "drift", "wandering load", "noisy input", "closed loop")
_ROWS, _BEFORE, _STEP = 300, 30, 10.0


def _under_pi(plant: Plant, truth: dict[str, float], set_point: np.ndarray, load: np.ndarray):
    """The input and the output under Skogestad's PI, at half its usual speed."""
    kc = truth["tau"] / truth["gain"] / (4 * truth["delay"] + 2)
    above, below = kc * np.array([1 + 1 / truth["tau"], -1]), np.array([1, -1])
    num, den = plant.sampled(1.0)
    closed = np.polynomial.polynomial.polyadd(np.convolve(above, num), np.convolve(below, den))
    moves = signal.lfilter(np.convolve(above, den), closed, set_point - load)
    return moves, plant.respond(moves, 1.0) + load


def faulty_log(fault: str, seed: int) -> tuple[tuple[np.ndarray, ...], dict[str, float]]:
    """(time, input, output) of one step or a step and back, and the true parameters."""
    rng = np.random.default_rng([seed, 2])
    gain, tau, delay = rng.choice([-1, 1]) * rng.uniform(0.5, 3), *rng.uniform([10, 2], [25, 12])
    truth = {"gain": gain, "tau": tau, "delay": delay}
    plant, size = Plant(np.array([gain]), np.array([tau, 1]), delay, tau + delay), abs(gain) * _STEP
    moves = _STEP * (np.arange(_ROWS) >= _BEFORE) * (np.arange(_ROWS) < (165 if seed % 2 else 300))
    disturbance = rng.normal(0, rng.uniform(0.005, 0.03) * size, _ROWS)
    if fault == "drift":
        disturbance += rng.uniform(0, 0.15) * size * random_load(rng, "drift", _ROWS)
    elif fault in ("wandering load", "closed loop"):
        kind = ("random walk", "smooth")[seed // 2 % 2]
        disturbance += rng.uniform(0, 0.15) * size * random_load(rng, kind, _ROWS)
    if fault == "closed loop":
        moves, output = _under_pi(plant, truth, gain * moves, disturbance)
    else:
        output = plant.respond(moves, 1.0) + disturbance
    if fault == "noisy input":
        moves = moves + rng.normal(0, 0.02 * _STEP, _ROWS)
    return (np.arange(float(_ROWS)), 40 + moves, 50 + output), truth
