"""Time and memory of reading and fitting a simulated log, beside `numpy.loadtxt` on the same file.

Run `python -m benchmarks.logs`, on Linux or macOS. Each size runs in a process of its own.
"""

import multiprocessing
import resource
import sys
import tempfile
from pathlib import Path

import numpy as np

import ctrlrules as cr

from ._timing import machine, seconds, table


def _measure(rows: int) -> list[str]:
    time = np.linspace(0, 600, rows)
    since = np.maximum(time[:, None] - [62, 312], 0)
    u = 40 + (time[:, None] >= [50, 300]) @ [5, -8]
    y = 1.8 * -np.expm1(-since / 45) @ [5, -8] + np.random.default_rng(0).normal(60, 0.2, rows)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "simulated.csv")
        np.savetxt(path, np.c_[time, u, y], "%.9g", ",", header="time,CO,PV")
        bare = Path(folder, "no header.csv")
        bare.write_bytes(path.read_bytes().partition(b"\n")[2])
        log = cr.read_log(path)
        read, guess, peer = seconds(
            lambda: cr.read_log(path),
            lambda: cr.read_log(bare),
            lambda: np.loadtxt(path, delimiter=","),
            rounds=5,
        )
        (fit,) = seconds(lambda: cr.fit(log), rounds=2)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    ratios = f"{read / peer:.1f}", f"{guess / peer:.1f}"
    return [f"{rows:.0e}", f"{read:.3f}", *ratios, f"{fit:.2f}", f"{megabytes:.0f}"]


if __name__ == "__main__":
    print(machine(), end="\n\n")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        found = pool.map(_measure, [10**4, 10**5, 10**6], chunksize=1)
    header = "rows", "read, s", "over `loadtxt`", "the same, no header", "fit, s", "peak, MB"
    print(table(header, found))
