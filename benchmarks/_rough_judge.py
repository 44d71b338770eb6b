"""A judge of gains on several true plants, which may be unstable or lightly damped.

Nothing here uses ctrlrules. Stability is decided by the roots of the sampled loop. Loops are held
in state space, with time counted in samples, since polynomials in z lose the roots near 1.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import linalg, signal

from ._bump_tests import Plant

DOUBLINGS = 12  # a load response is summed over 2**12 samples, and its tail is added in closed form
MATCHED_DAMPING = 0.7  # a notch's pair with less is sampled by z = exp(s), as the manual says

Notch = tuple[float, float, float]  # its frequency, and the damping of its zeros and of its poles


def _sampled_pair(frequency: float, damping: float) -> np.ndarray:
    """A polynomial in z that is 1 at z = 1. The frequency is in radians for each sample."""
    roots = np.roots([1, 2 * damping * frequency, frequency**2])
    poly = np.poly(np.exp(roots) if damping < MATCHED_DAMPING else 1 / (1 - roots)).real
    return poly / poly.sum()


class _SampledPlant:
    """A plant behind a hold: x+ = a x + b u and y = c x. The last states hold the delayed u.

    The controller reads `measured` x, which is y, or else y after a notch with two more states.
    """

    def __init__(self, plant: Plant, step: float, notch: Notch | None = None) -> None:
        plant = plant.scaled(1, 1 / step)
        a, b, c, _ = signal.tf2ss(plant.num, plant.den)
        order, (whole, part) = len(a), divmod(plant.delay, 1)
        block = np.block([[a, b], [np.zeros((1, order + 1))]])
        full, late = (linalg.expm(block * time)[:-1] for time in (1, 1 - part))
        phi, new, old = full[:, :-1], late[:, -1], full[:, -1] - late[:, -1]
        size = order + int(whole) + 1
        joint = np.zeros((size, size + 1))  # the columns are x, then u from the oldest to now
        joint[:order, : order + 2] = np.column_stack([phi, old, new])
        joint[order:, order + 1 :] = np.eye(size - order)
        self.a, self.b, self.c = joint[:, :-1], joint[:, -1], np.append(c, np.zeros(size - order))
        # A mode's peak is as wide as its pole's real part, and gets a grid of its own.
        across = np.sinh(np.linspace(-4, 4, 241))
        peaks = [pole.imag + pole.real * across for pole in np.roots(plant.den) if pole.imag > 0]
        angle = np.concatenate([np.geomspace(1e-4 / plant.residence, math.pi, 2000), *peaks])
        z = np.exp(1j * angle[(angle > 0) & (angle <= math.pi)])[:, None]
        states = np.linalg.solve(z[:, None] * np.eye(order) - phi, (new + old / z)[..., None])
        self.response = (c @ states).ravel() * z[:, 0] ** -whole
        self.difference, self.measured = 1 - 1 / z[:, 0], self.c
        if notch:
            above, below = (_sampled_pair(notch[0] * step, damping) for damping in notch[1:])
            self.response *= np.polyval(above, z[:, 0]) / np.polyval(below, z[:, 0])
            a, b, c, d = signal.tf2ss(above, below)
            self.a = np.block([[self.a, np.zeros((size, 2))], [b * self.c, a]])
            self.measured = np.append(d * self.c, c)
            self.b, self.c = np.pad(self.b, (0, 2)), np.pad(self.c, (0, 2))

    def closed(self, kp: float, ki: float, kd: float, lag: float) -> np.ndarray:
        """The loop's state matrix. The PID adds the filtered y, and the sum of y if it has ki."""
        size = len(self.a)
        y, (filtered, total) = np.append(self.measured, [0, 0]), np.eye(size + 2)[size:]
        rate = (y - filtered) / (1 + lag)
        plant = np.pad(self.a, ((0, 0), (0, 2)))
        plant -= np.outer(self.b, kp * y + ki * (total + y) + kd * rate)
        return np.vstack([plant, filtered + rate, (total + y) * (ki != 0)])

    def stable(self, *gains: float) -> bool:
        return bool(np.abs(linalg.eigvals(self.closed(*gains))).max() < 1)

    def peak(self, kp: float | np.ndarray, ki: float | np.ndarray, kd: float, lag: float):
        """The peak of |S|, whether the loop is stable or not. Columns of gains give one each."""
        s = self.difference
        loop = (kp + ki / s + kd * s / (1 + lag * s)) * self.response
        return 1 / np.abs(1 + loop).min(axis=-1)

    def load_iae(self, kp: float, ki: float, kd: float, lag: float) -> float:
        # The changes of the state after a step of load are its response to a pulse.
        power, changes = self.closed(kp, ki, kd, lag), np.append(self.b, [0, 0])[:, None]
        for _ in range(DOUBLINGS):
            power, changes = power @ power, np.hstack([changes, power @ changes])
        error = np.cumsum(self.c @ changes[:-2])
        # What remains of a slow tail has one sign, and the error's sum is 1/ki.
        return float(np.abs(error).sum() + abs(1 / ki - error.sum()))


class RoughJudge:
    """The worst of the true plants, under a PID with backward differences, and any notch."""

    def __init__(
        self, plants: Sequence[Plant], sample_time: float, notch: Notch | None = None
    ) -> None:
        self._plants, self._step = plants, sample_time
        self._sampled = [_SampledPlant(plant, sample_time, notch) for plant in plants]

    def _per_sample(self, kp: float, ki: float, kd: float, lag: float) -> tuple[float, ...]:
        return kp, ki * self._step, kd / self._step, lag / self._step

    def ms(self, kp: float, ki: float, kd: float = 0, filter_time: float = 0) -> float:
        """The highest Ms, which is inf if any loop is unstable."""
        gains = self._per_sample(kp, ki, kd, filter_time)
        if not all(plant.stable(*gains) for plant in self._sampled):
            return math.inf
        return float(max(plant.peak(*gains) for plant in self._sampled))

    def load_iae(self, kp: float, ki: float, kd: float = 0, filter_time: float = 0) -> float:
        """The highest IAE after a unit step at the plant's input."""
        if ki == 0 or math.isinf(self.ms(kp, ki, kd, filter_time)):
            return math.inf
        gains = self._per_sample(kp, ki, kd, filter_time)
        return self._step * max(plant.load_iae(*gains) for plant in self._sampled)

    def best_pi(self, ms: float) -> float:
        """The least load IAE of a PI within `ms`, or nan if there is none.

        It scans ti, with the highest kc that keeps `ms`, so it may be a few per cent too high.
        """
        first, residence = self._sampled[0], self._plants[0].residence / self._step
        scale = np.abs(first.response[np.abs(np.abs(first.difference) * residence - 1).argmin()])
        coarse = np.sign(self._plants[0].num[-1]) / scale * np.geomspace(1e-4, 100, 41)

        def within(kc: np.ndarray, ti: float) -> np.ndarray:
            peaks = [each.peak(kc[:, None], kc[:, None] / ti, 0, 0) for each in self._sampled]
            return kc[np.max(peaks, axis=0) <= ms]

        found = []
        for ti in residence * np.geomspace(0.01, 30, 30):
            stable = (kc for kc in within(coarse, ti)[::-1] if first.stable(kc, kc / ti, 0, 0))
            if start := next(stable, None):
                kc = within(start * np.geomspace(1, coarse[1] / coarse[0], 20), ti)[-1]
                found.append((kc, kc / ti / self._step))
        # The IAE is at least 1/ki, which ends the search early.
        best = math.inf
        for kc, ki in sorted(found, key=lambda gains: -abs(gains[1])):
            if 1 / abs(ki) < best:
                best = min(best, self.load_iae(kc, ki))
        return best if math.isfinite(best) else math.nan
