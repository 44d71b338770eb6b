"""Linear difference equations in r, y and the controller's past outputs, built block by block.

A signal is a row of weights on [the states, r, y, the outputs 1, 2, ... samples ago], so signals
add and scale as arrays do. Each state has such a row too: its change across one sample. Changes,
not new values, keep a slow pole accurate at a short sample time. ∇ stands for 1 - 1/z.
"""

import math
from typing import NamedTuple

import numpy as np

from .._support import Array, Refusal, polynomial
from ..systems import DelaySystem, Ratio
from ._held_plant import HeldPlant, in_samples

# Room for two models and two filters of the highest order that `HeldPlant` takes.
_MOST_STATES = 256
# A static gain under this share of the terms that it is the sum of is rounding.
_CANCELLED = 1e-7


class DriftError(Refusal):
    """A signal that is to be summed does not vanish at rest."""

    code = "drift"


class Compact(NamedTuple):
    """[changes of the states, outputs] = matrix · [states, r, y, a sum for each window].

    A window (first, last) is the sum of the controller's outputs from `first` to `last` samples
    ago. Most hold one sample.
    """

    matrix: Array
    states: int
    windows: tuple[tuple[int, int], ...]

    def response(self, angle: Array) -> Array:
        """At z = exp(j angle), shaped (outputs, 2, angles): from y, and from the past outputs."""
        count, back = self.states, np.expm1(-1j * angle)
        sums = np.zeros((len(self.windows), angle.size), dtype=complex)
        for row, (first, last) in zip(sums, self.windows, strict=True):
            row[:] = np.exp(-1j * first * angle) * np.expm1(-1j * (last - first + 1) * angle) / back
        from_past = (self.matrix[:, count + 2 :] @ sums).T
        driven = np.stack(np.broadcast_arrays(self.matrix[:, count + 1], from_past), axis=-1)
        pencil = back.conj()[:, None, None] * np.eye(count) - self.matrix[:count, :count]
        states = np.linalg.solve(pencil, driven[:, :count])
        return (self.matrix[count:, :count] @ states + driven[:, count:]).transpose(1, 2, 0)


class Equations:
    """`depth` is the number of past outputs that a signal may read."""

    def __init__(self, step: float, depth: int) -> None:
        self._step = step
        self._width = _MOST_STATES + 2 + depth
        self._changes = np.zeros((0, self._width))
        self.r, self.y = self._unit(_MOST_STATES), self._unit(_MOST_STATES + 1)

    def _unit(self, column: int) -> Array:
        return np.eye(1, self._width, column)[0]

    def _new_states(self, count: int) -> Array:
        """Their rows. Their changes must be added next."""
        return np.eye(count, self._width, len(self._changes))

    def _add(self, changes: Array) -> None:
        self._changes = np.vstack([self._changes, changes])

    def past(self, samples: int) -> Array:
        """The controller's output this many samples ago, at least one."""
        return self._unit(_MOST_STATES + 1 + samples)

    def previous(self, signal: Array) -> Array:
        """The signal one sample ago."""
        state = self._new_states(1)[0]
        self._add(signal - state)
        return state

    def filtered(self, ratio: Ratio, signal: Array) -> Array:
        """The signal through a proper rational function, with ∇/step for s."""
        form = HeldPlant.of(DelaySystem(ratio))
        order, direct = len(form.a), form.direct[0] * signal
        if not order:
            return direct
        states = self._new_states(order)
        slopes = form.a @ states + np.outer(form.b, signal)
        changes = np.linalg.solve(np.eye(order) / self._step - form.a, slopes)
        self._add(changes)
        return states[0] + changes[0] + direct

    def model(self, ratio: Ratio, differences: int = 0) -> Array:
        """∇**differences of the model's output, exact for a held input and any delay.

        The sample is taken before the new output acts.
        """
        form = HeldPlant.of(DelaySystem(ratio))
        order = len(form.a)

        def past(samples: int) -> Array:
            signs = [(-1) ** k * math.comb(differences, k) for k in range(differences + 1)]
            return sum(sign * self.past(samples + k) for k, sign in enumerate(signs))  # type: ignore[return-value]

        states = self._new_states(order)
        changes, output = form.growth(self._step) @ states, np.zeros(self._width)
        for column, delay in enumerate(form.delays):
            whole, part = in_samples(delay, self._step)
            late, early = form.drives(column, self._step, part)
            changes += np.outer(late, past(whole + 1)) + np.outer(early, past(whole + 2))
            output += form.direct[column] * past(whole + 1 if part or not whole else whole)
        self._add(changes)
        return states[0] + changes[0] + output if order else output

    def model_differences(self, ratio: Ratio) -> Array:
        """∇**m of the output of a model with m integrators, with no integrator as a state.

        The model is split into powers of 1/s and a stable rest. The step response of 1/s**p is a
        polynomial in time, so its difference of order m + 1 ends after m + 1 samples.
        """
        count = ratio.integrators
        if not count:
            return self.model(ratio)
        terms, ((_, den),) = ratio.expanded()
        den, output, rests = den[count:], np.zeros(self._width), []
        for delay, num in terms:
            leading = polynomial.series_quotient(
                *(np.pad(p, (0, count))[:count] for p in (num, den))
            )
            rest = np.polynomial.polynomial.polysub(num, np.convolve(leading, den))[count:]
            if rest.any():
                rests.append((delay, rest))
            whole, part = in_samples(ratio.delay + delay, self._step)
            times = self._step * np.arange(1, count + 2) - part
            response = sum(
                gain * times ** (count - k) / math.factorial(count - k)
                for k, gain in enumerate(leading)
            )
            pulses = np.diff(np.pad(response, (count + 1, 0)), count + 1)
            output += sum(pulse * self.past(whole + 1 + k) for k, pulse in enumerate(pulses))
        if rests:
            stable = Ratio(1.0, ratio.delay) * Ratio.of_terms(rests) / Ratio.of_polynomial(den)
            output += self.model(stable, count)
        return output

    def summed(self, signal: Array) -> Array:
        """signal/∇, the running sum, of a signal that is zero at every rest. It needs no state.

        With the changes Δx = A x + B w, a signal c x + d w equals c A⁻¹ Δx + (d - c A⁻¹ B) w. The
        first part sums to c A⁻¹ x. In the second, the weights of the past outputs add up to zero,
        so all but the latest outputs drop out of the sum. No integrator is left to drift.
        """
        count = len(self._changes)
        weights = np.linalg.solve(self._changes[:, :count].T, signal[:count])
        changes = weights @ self._changes
        static = (signal - changes)[_MOST_STATES + 2 :]
        terms = (np.abs(signal) + np.abs(weights) @ np.abs(self._changes))[_MOST_STATES + 2 :]
        # Inside a window the terms repeat, and so does the scale of their sum.
        if abs(static.sum()) > _CANCELLED * terms.sum():
            raise DriftError
        total = changes
        total[:count] += weights
        last = np.flatnonzero(static).max(initial=0)
        total[_MOST_STATES + 2 :][:last] += np.cumsum(static)[:last]
        return total

    def compact(self, outputs: list[Array]) -> Compact:
        """Neighbouring past outputs with the same weights become one window."""
        count, rows = len(self._changes), np.vstack([self._changes, *outputs])
        past = rows[:, _MOST_STATES + 2 :]
        starts = np.flatnonzero(np.append(True, (past[:, 1:] != past[:, :-1]).any(axis=0)))
        ends = np.append(starts[1:], past.shape[1])
        used = past[:, starts].any(axis=0)
        columns = [rows[:, :count], rows[:, _MOST_STATES : _MOST_STATES + 2], past[:, starts[used]]]
        windows = zip((starts[used] + 1).tolist(), ends[used].tolist(), strict=True)
        return Compact(np.hstack(columns) + 0.0, count, tuple(windows))
