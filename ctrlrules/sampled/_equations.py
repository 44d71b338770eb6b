"""A sampled structure: a PID between linear difference equations, built block by block.

    target, measured, offset = linear in r, y and the past outputs
    u = limited(PID(target, measured) + offset)

Models are exact for a held input. Filters use backward differences, as the PID does. The past
outputs are those that left the limits, so no model winds up.

A signal is a row of weights on [the states, r, y, the outputs 1, 2, ... samples ago], so signals
add and scale as arrays do. Each state has such a row too: its change across one sample. Changes,
not new values, keep a slow pole accurate at a short sample time. ∇ stands for 1 - 1/z.
"""

import math
from typing import NamedTuple

import numpy as np

from .._support import Array, Refusal, polynomial
from ..analysis import is_stable_but_for_integrators
from ..loops import PID, pid_response
from ..systems import ONE, DelaySystem, Factors, Ratio, SystemLike, exact
from ._discrete import backward_difference, matched
from ._held_plant import HeldPlant, SamplingError, in_samples

# A controller remembers one output for each sample of its model's delay.
_MAX_DELAY_SAMPLES = 100_000
# With two integrators in the model, each of them has a weight of its own.
_MAX_WEIGHTED_SAMPLES = 1000
# Room for two models and two filters of the highest order that `HeldPlant` takes.
_MOST_STATES = 256
# A static gain under this share of the terms that it is the sum of is rounding.
_CANCELLED = 1e-7
# At this many radians per sample, only integral action still changes a controller's gain.
_AT_REST = 1e-9


class DriftError(Refusal):
    """A signal that is to be summed does not vanish at rest."""

    code = "drift"


class FormError(SamplingError):
    """`Equations` cannot hold this controller, so it is sampled as its diagram draws it."""


class _NotAPIDError(FormError, TypeError):
    pass


def checked_pid(controller: object) -> PID:
    """Return the controller inside a structure, which must be a PID to be sampled."""
    if not isinstance(controller, PID):
        raise _NotAPIDError("the loop's controller must be a ctrlrules.PID to be sampled")
    return controller


class Compact(NamedTuple):
    """[changes of the states, outputs] = matrix · [states, r, y, a sum for each window].

    A window (first, last) is the sum of the controller's outputs from `first` to `last` samples
    ago. Most hold one sample.
    """

    matrix: Array
    states: int
    windows: tuple[tuple[int, int], ...]

    def response(self, angle: Array) -> Array:
        """Return the response at z = exp(j angle) to y and to u, shaped (outputs, 2, angles)."""
        count, back = self.states, np.expm1(-1j * angle)
        sums = np.zeros((len(self.windows), angle.size), dtype=complex)
        for row, (first, last) in zip(sums, self.windows, strict=True):
            row[:] = np.exp(-1j * first * angle) * np.expm1(-1j * (last - first + 1) * angle) / back
        from_past = (self.matrix[:, count + 2 :] @ sums).T
        driven = np.stack(np.broadcast_arrays(self.matrix[:, count + 1], from_past), axis=-1)
        pencil = back.conj()[:, None, None] * np.eye(count) - self.matrix[:count, :count]
        states = np.linalg.solve(pencil, driven[:, :count])
        return (self.matrix[count:, :count] @ states + driven[:, count:]).transpose(1, 2, 0)


class Sampled(NamedTuple):
    """A structure at one sample time. All its signals are changes from the operating point."""

    pid: PID
    linear: Compact  # its outputs are the target, the measured value and the offset
    feeds_offset: bool = True  # if not, the past outputs are remembered without their offset
    # The share of the PID's bias that one sample keeps. A PID with no integral term stores the
    # manual output as a bias, which must fade where the structure has integral action of its own.
    bias_kept: float = 1.0
    model: Ratio = ONE  # its internal model, whose roots a grid of frequencies must follow
    poles: Factors = Factors()  # of the models that it runs; its filters are stable

    @property
    def glides(self) -> bool:
        """Whether auto starts with the set point at the measurement, and glides to the real one.

        With no integral to take up the error, that is the start with no bump and no overshoot.
        """
        return self.bias_kept < 1

    @property
    def depth(self) -> int:
        """The number of past outputs that it reads."""
        return max((last for _, last in self.linear.windows), default=1)

    def response(self, step: float, omega: Array) -> tuple[Array, Array]:
        """Return the response from -y to u, and the return difference of its own inner loop."""
        _, measured, offset = self.linear.response(omega * step)
        of_pid = -pid_response(self.pid, backward_difference(omega, step)) * measured
        output, fed = of_pid + offset, of_pid + offset if self.feeds_offset else of_pid
        inner = 1 - fed[1]
        return -(output[0] + output[1] * fed[0] / inner), inner

    def rest(self) -> Array:
        """Return the states at rest, for a set point that is 1 above the measurement."""
        matrix, count, _ = self.linear
        if not matrix[:count, count].any():
            return np.zeros(count)
        return np.linalg.solve(matrix[:count, :count], -matrix[:count, count]) + 0.0


def _ratio(system: Ratio | SystemLike) -> Ratio:
    return (system if isinstance(system, Ratio) else exact(system)).reduced()


def _memory_for(model: Ratio, step: float) -> int:
    """Return the number of past outputs that this model may read."""
    terms, den = model.expanded() if not model.is_zero else ([], [])
    if len(den) != 1 or model.relative_degree < 0:
        raise FormError(
            "to be sampled, the model must have a gain, no delay in its denominator, and no more "
            "zeros than poles; use reduce(model)"
        )
    samples = (model.delay + terms[-1][0]) / step
    most = _MAX_DELAY_SAMPLES if model.integrators < 2 else _MAX_WEIGHTED_SAMPLES
    if samples > most:
        raise FormError(
            f"the model's delay is {samples:.3g} samples, and the limit is {most}; "
            "sample less often"
        )
    return math.ceil(samples) + 2 * abs(model.integrators) + 3


class Equations:
    """The signals of a sampled structure, which start from `r` and `y` and end in `around`.

    `model` is the structure's model with the longest delay, if it has any. It sets how many past
    outputs are remembered.
    """

    def __init__(self, sample_time: float, model: Ratio | SystemLike | None = None) -> None:
        self._step, self._poles = sample_time, Factors()
        self._model = ONE if model is None else _ratio(model)
        depth = 1 if model is None else _memory_for(self._model, sample_time)
        self._width = _MOST_STATES + 2 + depth
        self._changes = np.zeros((0, self._width))
        self.r, self.y = self._unit(_MOST_STATES), self._unit(_MOST_STATES + 1)

    def _unit(self, column: int) -> Array:
        return np.eye(1, self._width, column)[0]

    def _new_states(self, count: int) -> Array:
        """Return the rows of further states. Their changes must be added next."""
        return np.eye(count, self._width, len(self._changes))

    def _add(self, changes: Array) -> None:
        self._changes = np.vstack([self._changes, changes])

    def past(self, samples: int) -> Array:
        """Return the controller's output this many samples ago, at least one."""
        if not 1 <= samples <= self._width - _MOST_STATES - 2:
            raise ValueError(
                f"the output of {samples} samples ago is not remembered; give Equations the model "
                "with the longest delay"
            )
        return self._unit(_MOST_STATES + 1 + samples)

    def previous(self, signal: Array) -> Array:
        """Return the signal one sample ago."""
        state = self._new_states(1)[0]
        self._add(signal - state)
        return state

    def filtered(
        self,
        system: Ratio | SystemLike,
        signal: Array,
        name: str = "the filter",
        *,
        is_notch: bool = False,
    ) -> Array:
        """Return the signal through a stable, proper rational function, with ∇/step for s.

        That damps every pole and zero. With `is_notch`, those with little damping are matched in z.
        """
        ratio = _ratio(system)
        if ratio.has_delay or ratio.relative_degree < 0 or ratio.is_zero:
            raise FormError(
                f"to be sampled, {name} must have a gain, no delay, and no more zeros than poles"
            )
        if ratio.integrators or not is_stable_but_for_integrators(ratio):
            raise FormError(f"to be sampled, {name} must be stable")
        form = HeldPlant.of(DelaySystem(matched(ratio, self._step) if is_notch else ratio))
        order, direct = len(form.a), form.direct[0] * signal
        if not order:
            return direct
        states = self._new_states(order)
        slopes = form.a @ states + np.outer(form.b, signal)
        changes = np.linalg.solve(np.eye(order) / self._step - form.a, slopes)
        self._add(changes)
        return states[0] + changes[0] + direct

    def model(self, system: Ratio | SystemLike, differences: int = 0) -> Array:
        """Return a model's output, or its differences, exact for a held input and any delay.

        The sample is taken before the new output acts.
        """
        ratio = _ratio(system)
        self._poles += ratio.den
        form = HeldPlant.of(DelaySystem(ratio))
        order = len(form.a)

        def past(samples: int) -> Array:
            signs = [(-1) ** k * math.comb(differences, k) for k in range(differences + 1)]
            return sum(sign * self.past(samples + k) for k, sign in enumerate(signs))  # type: ignore[return-value]

        states = self._new_states(order)
        changes, output = form.growth(self._step) @ states, np.zeros(self._width)
        for whole, part, late, early, direct in form.held_inputs(self._step):
            changes += np.outer(late, past(whole + 1)) + np.outer(early, past(whole + 2))
            output += direct * past(whole + 1 if part or not whole else whole)
        self._add(changes)
        return states[0] + changes[0] + output if order else output

    def model_differences(self, ratio: Ratio) -> Array:
        """Return ∇**m of the output of a model with m integrators, none of which is a state.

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
        """Return the running sum of a signal that is zero at every rest. It needs no state.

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

    def around(
        self,
        pid: DelaySystem,
        target: Array | None = None,
        measured: Array | None = None,
        offset: Array | None = None,
        *,
        feeds_offset: bool = True,
        bias_kept: float | None = None,
    ) -> Sampled:
        """Return the structure u = pid(target, measured) + offset. The defaults are r, y and 0.

        If `feeds_offset` is False, `past` and `model` see the output without its offset.

        On a switch from manual, a PID with no integral term stores a bias, and `bias_kept` is the
        share of it that one sample keeps. By default the bias stays, unless the structure has
        integral action of its own. It then fades over the model's delay and the integral time.
        """
        given = (target, self.r), (measured, self.y), (offset, 0 * self.y)
        linear = self._compact([default if signal is None else signal for signal, default in given])
        found = Sampled(checked_pid(pid), linear, feeds_offset, 1.0, self._model, self._poles)
        return found._replace(bias_kept=self._bias_kept(found) if bias_kept is None else bias_kept)

    def _bias_kept(self, sampled: Sampled) -> float:
        if sampled.pid.ki:
            return 1.0
        omega = _AT_REST / self._step * np.array([1.0, 4.0])
        slower, faster = np.abs(sampled.response(self._step, omega)[0])
        if slower <= 2 * faster:  # an integrator would make it four times as large
            return 1.0
        integral_time = abs(sampled.pid.kp) / (slower * omega[0])
        return math.exp(-self._step / (self._step + self._model.delay + integral_time))

    def _compact(self, outputs: list[Array]) -> Compact:
        """Return the one matrix. Neighbouring past outputs with equal weights share a window."""
        count, rows = len(self._changes), np.vstack([self._changes, *outputs])
        past = rows[:, _MOST_STATES + 2 :]
        starts = np.flatnonzero(np.append(True, (past[:, 1:] != past[:, :-1]).any(axis=0)))
        ends = np.append(starts[1:], past.shape[1])
        used = past[:, starts].any(axis=0)
        columns = [rows[:, :count], rows[:, _MOST_STATES : _MOST_STATES + 2], past[:, starts[used]]]
        windows = zip((starts[used] + 1).tolist(), ends[used].tolist(), strict=True)
        return Compact(np.hstack(columns) + 0.0, count, tuple(windows))
