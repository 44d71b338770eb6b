"""`estimate_frd` against Welch's method, on simulated logs: python -m benchmarks.sweep_estimates"""

import time

import numpy as np
from scipy import signal

import ctrlrules as cr
from benchmarks._excited import closed_loop, excitation, open_loop, response

ROWS = 8000
LAG = [2], [30, 1], 8
PLANTS = {
    "a lag and a delay": LAG,
    "a delay of 200 rows": ([1], [10, 1], 200),
    "a damping ratio of 0.01": ([0.04], np.convolve([1, 0.004, 0.04], [5, 1]), 3),
    "an integrator": ([0.05], [8, 1, 0], 4),
    "the lag in closed loop": LAG,
}


def welch(r, u, y, omega):
    """The same instrument and hold, with Hann windows of an eighth of the log."""
    (cycles, to_y), (_, to_u) = (signal.csd(r, x, nperseg=r.size // 8) for x in (y, u))
    held = np.exp(0.5j * omega) / np.sinc(omega / (2 * np.pi))
    ratio = (to_y / to_u)[1:]
    log = np.log(np.abs(ratio)) + 1j * np.unwrap(np.angle(ratio))
    return held * np.exp(np.interp(omega, 2 * np.pi * cycles[1:], log))


def errors(name, kind, rng):
    plant, r = PLANTS[name], excitation(kind, ROWS, rng)
    noise, log = 0.005 * rng.normal(size=ROWS), {"time": np.arange(ROWS)}
    if "closed" in name:
        (u, y), log["setpoint"] = closed_loop(plant, 1, 30, r, noise), r
    else:
        u, y = r, open_loop(plant, r) + noise
    data = cr.estimate_frd(log | {"u": u, "y": y})
    shared = data.omega > 16 * np.pi / ROWS  # Welch's method has nothing lower
    omega = data.omega[shared]
    both = data.frdata[0, 0, shared], welch(r, u, y, omega)
    return np.abs(both / response(plant, omega) - 1)


def main():
    rng = np.random.default_rng(0)
    print("| plant | median error, % | 95th percentile | Welch: median | 95th percentile |")
    print("| --- | --- | --- | --- | --- |")
    for name in PLANTS:
        found = np.hstack([errors(name, kind, rng) for kind in ("prbs", "chirp", "noise") * 3])
        cells = 100 * np.percentile(found, [50, 95], axis=1).T.ravel()
        print(f"| {name} |", *(f"{cell:.1f} |" for cell in cells))
    for rows in (10_000, 100_000, 1_000_000):
        u = excitation("noise", rows, rng)
        y, start = open_loop(LAG, u) + 0.01 * rng.normal(size=rows), time.process_time()
        cr.estimate_frd((np.arange(rows), u, y))
        print(f"{rows} rows: {time.process_time() - start:.1f} s")


if __name__ == "__main__":
    main()
