"""Dense plants of growing size, beside python-control with Padé 5.

Run `python -m benchmarks.multiloop`. Times are in units of one Padé-5 step response of a single
loop, taken in the same run.
"""

import control as ct
import numpy as np
from scipy import linalg

import ctrlrules as cr

from ._timing import machine, peak_bytes, seconds, table

_SIZES = 2, 3, 5, 10, 15, 20
_TIMES = np.linspace(0, 200, 2001)


def dense_loop(size: int, seed: int = 0) -> tuple[cr.DelayMatrix, list[cr.PID]]:
    """Lags with unrelated delays, and one PI for each loop."""
    rng = np.random.default_rng(seed)
    gain = rng.uniform(-0.9, 0.9, (size, size)) / np.sqrt(size)
    np.fill_diagonal(gain, rng.uniform(1, 2, size))
    lag, delay = rng.uniform(5, 20, gain.shape), rng.uniform(0.5, 5, gain.shape)
    plant = cr.matrix(np.vectorize(cr.fopdt, otypes=[object])(gain, lag, delay).tolist())
    kc = np.diag(0.3 * lag / gain / (delay + 1))
    return plant, [cr.PID(k, ti=ti) for k, ti in zip(kc, np.diag(lag), strict=True)]


def _single_loop() -> None:
    gain = ct.tf([2, 0.5], [4, 1, 0]) * ct.tf(*ct.pade(1, 5))
    ct.step_response(ct.feedback(gain), _TIMES)


def _pade_loop(plant: cr.DelayMatrix, pids: list[cr.PID]) -> ct.StateSpace:
    """From r to y. Each element is realised by itself, which keeps its digits."""
    size = len(pids)
    elements = ct.append(*(ct.ss(plant[i, j].pade(5)) for i, j in np.ndindex(size, size)))
    whole = (
        np.kron(np.eye(size), np.ones(size)) * elements * np.kron(np.ones((size, 1)), np.eye(size))
    )
    return ct.feedback(whole * ct.append(*(ct.ss(pid.pade()) for pid in pids)), np.eye(size))


def _by_fourier(plant: cr.DelayMatrix, pids: list[cr.PID], times: np.ndarray) -> np.ndarray:
    """A second exact method, for the first set point: the Fourier series of exp(-σt) y(t).

    The first two passes through the delays hold the kinks that would slow the series down. They
    are sums of delayed rational terms, and are taken in closed form.
    """
    size, period = len(pids), 4 * times[-1]
    s = 36 / period + 2j * np.pi / period * np.arange(40_000)
    parts = [[plant[i, j] for j in range(size)] for i in range(size)]
    delays = np.array([[g.dead_time for g in row] for row in parts])
    lags = [[g * cr.exp(g.dead_time * cr.s) for g in row] for row in parts]
    rational = [[(g * pid).pade() for g, pid in zip(row, pids, strict=True)] for row in lags]
    gain = np.array([[g(s) for g in row] for row in rational]) * np.exp(-delays[..., None] * s)
    gain = gain.transpose(2, 0, 1)
    rest = np.linalg.solve(np.eye(size) + gain, gain @ (gain @ gain[..., :1]))[..., 0] / s[:, None]
    rest[0] /= 2
    found = 2 / period * (rest.T @ np.exp(np.outer(s, times))).real

    def step(sys: ct.TransferFunction, delay: float) -> list[float]:
        sys = ct.ss(sys)
        whole = np.block([[sys.A, sys.B], [np.zeros((1, sys.nstates + 1))]])
        return [(sys.C @ linalg.expm(whole * max(t - delay, 0))[:-1, -1])[0] for t in times]

    for i in range(size):
        found[i] += step(rational[i][0], delays[i, 0])
        for k in range(size):
            found[i] -= step(rational[i][k] * rational[k][0], delays[i, k] + delays[k, 0])
    return found


def _row(size: int) -> list[str]:
    plant, pids = dense_loop(size)
    kept = {}

    def margins() -> None:
        assert cr.loop_margins(cr.pid_loop(plant, pids)).stable

    def steps() -> None:
        kept["own"] = cr.step_response(cr.pid_loop(plant, pids)["y", "r"], _TIMES).outputs

    def pade_poles() -> None:
        assert _pade_loop(plant, pids).poles().real.max() < 0

    def pade_steps() -> None:
        kept["pade"] = ct.step_response(_pade_loop(plant, pids), _TIMES).outputs

    calls = margins, steps, pade_poles, pade_steps
    (unit,) = seconds(_single_loop, rounds=30)
    units = [f"{each / unit:.0f}" for each in seconds(*calls, rounds=3 if size <= 10 else 1)]
    memory = [f"{peak_bytes(call) / 1e6:.0f}" for call in (margins, steps, pade_steps)]
    probed = np.r_[1:200:7, 200:600:40]
    exact = _by_fourier(plant, pids, _TIMES[probed])
    errors = [f"{np.abs(np.asarray(y)[:, 0, probed] - exact).max():.0e}" for y in kept.values()]
    own = [f"{units[0]} ({memory[0]})", f"{units[1]} ({memory[1]})", errors[0]]
    return [f"{size}×{size}", *own, units[2], f"{units[3]} ({memory[2]})", errors[1]]


def main() -> None:
    print(machine(), f"The unit is {1e3 * seconds(_single_loop)[0]:.1f} ms.", sep="\n")
    header = ["plant", "all margins (MB)", "steps (MB)", "error"]
    header += ["Padé: poles only", "Padé steps (MB)", "Padé error"]
    print(table(header, map(_row, _SIZES)))


if __name__ == "__main__":
    main()
