"""The difference equations of one block of a controller. ∇ stands for 1 - 1/z.

A *model* is exact for an input that is held between the samples, and does not read the newest one.
Any other block is a *filter*, with ∇/step for s, as a `DiscretePID` has. That is stable at any
sample time, but it would fill in a notch, so roots with little damping are moved to z = exp(root ·
step).
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import control as ct
import numpy as np
from numpy.polynomial import polynomial as poly

from ..._support import Array, Refusal, observer_form, polynomial
from ...loops import PID
from ...systems import ONE, Factors, Network, Ratio, S, Terms
from .._held_network import opened_at_delays
from .._held_plant import HeldPlant, SamplingError, in_samples
from ._builder import Builder

# A recursion up to this order is kept in states, where anti-windup can see its modes.
_SHORT_RECURSION = 30


def _form(numerators: list[Array], den: Array, delays: Sequence[float], rate: float) -> HeldPlant:
    """Return the observer form. `rate` scales the states of the poles at the origin."""
    slowest = np.abs(polynomial.roots(den)).min(initial=math.inf)
    a, b, direct, _ = observer_form(numerators, den, rate if math.isinf(slowest) else slowest)
    return HeldPlant(a, b, direct, np.array(delays))


class Parts(NamedTuple):
    """A function with a rational denominator, as a sum of three parts.

    One has finite memory, one is Σ gains[k]/s**(k + 1) after the longest delay, and one is the
    rest.
    """

    finite: HeldPlant | None
    gains: Array
    delay: float
    terms: Terms  # the numerator of the rest
    den: Array

    @staticmethod
    def of(ratio: Ratio) -> "Parts":
        num, ((_, den),) = ratio.expanded()
        delays = [ratio.delay + delay for delay, _ in num]
        count = max(ratio.integrators, 0)
        gains = (ratio / Ratio(1.0, delays[-1])).series(count)[::-1] if count else np.zeros(0)
        origin, cancelled = polynomial.lowest_power(den), np.array(ratio.den.removable)
        own = polynomial.times_power(poly.polyfromroots(cancelled).real, origin)
        if own.size == 1:
            return Parts(
                None, gains, delays[-1], [*zip(delays, (p for _, p in num), strict=True)], den
            )

        def quotient(above: Array) -> Array:
            """Divide from the low powers up, which keeps the static gain."""
            size = above.size - own.size + 1
            if size <= 0:
                return np.zeros(1)
            return polynomial.series_quotient(
                above[origin:][:size], np.pad(own[origin:], (0, size))[:size]
            )

        # Partial fractions: n/(own · other) = a/own + b/other, where a = n/other modulo own.
        other, times_s = quotient(den), poly.polycompanion(own)

        def modulo(p: Array) -> Array:
            return np.sum([c * np.linalg.matrix_power(times_s, k) for k, c in enumerate(p)], axis=0)

        above = [np.linalg.solve(modulo(other), modulo(p)[:, 0]) for _, p in num]
        rests = [
            quotient(poly.polysub(p, np.convolve(a, other)))
            for (_, p), a in zip(num, above, strict=True)
        ]
        finite = _form(above, own, delays, 1 / delays[-1]) if num[1:] else None
        return Parts(finite, gains, delays[-1], [*zip(delays, rests, strict=True)], other)


class Sampler:
    """Adds the states of one block to a controller. `name` says whose they are."""

    def __init__(self, builder: Builder, name: str, is_model: bool) -> None:
        self._build, self._name, self._is_model = builder, name, is_model
        self._step = builder.step

    def _past(self, signal: Array, samples: int) -> Array:
        build = self._build
        return build.past(build.last(signal, self._name), samples) if samples else signal

    def delayed(self, signal: Array, delay: float) -> Array:
        """Return the signal after a delay, taken as straight between its samples."""
        whole, part = in_samples(delay, self._step)
        if self._is_model and not whole:
            return self._past(signal, 1) if delay else signal
        earlier = self._past(signal, whole + 1) - self._past(signal, whole) if part else 0.0
        return self._past(signal, whole) + part / self._step * earlier

    def _states(self, count: int) -> tuple[list[int], Array]:
        slots = self._build.slots(f"{self._name}: a state", count)
        return slots, self._build.rows(slots)

    def integral(self, signal: Array, pid: PID | None = None) -> Array:
        (slot,) = self._build.slots(f"{self._name}: an integral")
        self._build.changes[slot] = self._step * signal
        if pid is not None:
            self._build.pids[slot] = pid
        return self._build.row(slot) + (0.0 if self._is_model else self._step * signal)

    def without_integrators(self, parts: Parts, signal: Array) -> Array:
        """Return the output of all but the integrators, which a matrix may share."""
        output = self._build.zero if parts.finite is None else self._finite(parts.finite, signal)
        terms = [(delay, polynomial.trim(num)) for delay, num in parts.terms if num.any()]
        if not terms:
            return output
        proper: list[Array] = []
        for delay, num in terms:
            # What has more zeros than poles is a sum of differences.
            powers, remainder = map(np.asarray, poly.polydiv(num, parts.den))
            proper.append(
                num if powers.size == 1 else poly.polyadd(remainder, powers[0] * parts.den)
            )
            difference = self.delayed(signal, delay) if powers.size > 1 else signal
            for weight in powers[1:]:
                difference = (difference - self._past(difference, 1)) / self._step
                output = output + weight * difference
        form = _form(proper, parts.den, [delay for delay, _ in terms], 1.0)
        return output + (self._model if self._is_model else self._filter)(form, signal)

    def _filter(self, form: HeldPlant, signal: Array) -> Array:
        inputs = np.array([self.delayed(signal, delay) for delay in form.delays])
        slots, states = self._states(len(form.a))
        implicit = np.eye(len(slots)) / self._step - form.a
        changes = np.linalg.solve(implicit, np.hstack([form.a, form.b])) @ np.vstack(
            [states, inputs]
        )
        self._build.changes.update(zip(slots, changes, strict=True))
        return (states + changes)[:1].sum(axis=0) + form.direct @ inputs

    def _model(self, form: HeldPlant, signal: Array) -> Array:
        slots, states = self._states(len(form.a))
        changes, output = form.growth(self._step) @ states, states[:1].sum(axis=0)
        for whole, part, late, early, direct in form.held_inputs(self._step):
            newer = self._past(signal, whole)
            older = self._past(signal, whole + 1) if part else newer
            changes += np.outer(late, newer) + np.outer(early, older)
            output += direct * older
        self._build.changes.update(zip(slots, changes, strict=True))
        return output

    def _finite(self, form: HeldPlant, signal: Array) -> Array:
        """Return the held input's convolution with the impulse response, up to the last delay."""
        build, step, order = self._build, self._step, len(form.a)
        state, impulse, output = build.last(signal, self._name), np.zeros(order), build.zero

        def crossed(impulse: Array, gap: float) -> tuple[Array, Array]:
            """Return the state of the impulse response after a gap, and its integral."""
            across = form._replace(b=impulse[:, None]).across(np.array([gap]))[0]
            return across[:, :order] @ impulse, across[:, order]

        for column, (start, end) in enumerate(zip(form.delays, form.delays[1:], strict=False)):
            impulse = impulse + form.b[:, column]
            (first, early), (last, late) = in_samples(start, step), in_samples(end, step)
            if early and first < last:
                impulse, area = crossed(impulse, step - early)
                first, early = first + 1, 0.0
                output = output + area[0] * build.past(state, first)
            if first < last:
                area = crossed(impulse, step)[1]
                output = output + build.window(state, first + 1, last, form.growth(step), area)[0]
                impulse = crossed(impulse, (last - first) * step)[0]
            if late > early:
                impulse, area = crossed(impulse, late - early)
                output = output + area[0] * build.past(state, last + 1)
        return output

    def state_space(self, network: Network, inputs: Array) -> Array:
        """Return the outputs of a state space, with exact poles. A filter reads its new state."""
        opened, delays, excess, rate = opened_at_delays(network)
        if (network.surplus_roots.real >= 0).any():
            raise shared_pole(self._name)
        build, (slots, states) = self._build, self._states(len(opened.A))
        lines = build.slots(f"{self._name}: the last value", delays.size)
        for line, delay in zip(lines[::-1], delays[::-1], strict=True):
            whole, part = in_samples(max(delay, self._step), self._step)
            newer, older = build.past(line, whole), build.past(line, whole + bool(part))
            inputs = np.vstack([newer + part / self._step * (older - newer), inputs])
        form = HeldPlant(opened.A, np.eye(len(slots)), delays, delays)
        integral = form.across(np.array([self._step]))[0, :, len(slots) : 2 * len(slots)]
        changes = integral @ (opened.A @ states + opened.B @ inputs)
        outputs = opened.C @ (states if self._is_model else states + changes) + opened.D @ inputs
        build.changes.update(zip(slots, changes, strict=True))
        build.changes.update(zip(lines, outputs[: delays.size] - build.rows(lines), strict=True))
        outputs = outputs[delays.size :]
        for output, power in zip(outputs, excess.tolist(), strict=True):
            for _ in range(power):  # it is (s + rate)**power times its row
                output[:] = rate * output + (output - self._past(output, 1)) / self._step
        return outputs

    def discrete(self, system: ct.LTI, inputs: Array) -> Array:
        """Return the outputs of a discrete python-control system."""
        if isinstance(system, ct.StateSpace):
            slots, states = self._states(system.nstates)
            changes = (system.A - np.eye(len(slots))) @ states + system.B @ inputs
            self._build.changes.update(zip(slots, changes, strict=True))
            return system.C @ states + system.D @ inputs
        outputs = np.zeros((system.noutputs, inputs.shape[1]))
        for row, output in enumerate(outputs):
            shared: dict[bytes, Array] = {}  # the elements with one denominator have one recursion
            for column, signal in enumerate(inputs):
                num, den = system.num_array[row, column], system.den_array[row, column]
                if num.size > den.size:
                    raise Refusal(
                        f"the discrete block that makes {self._name} is not causal: it has more "
                        f"zeros than poles, so it reads its input {num.size - den.size} sample(s) "
                        "ahead. Divide it by z that many times",
                        code="not-causal",
                    )
                key = np.trim_zeros(den / den[0], "b").tobytes()
                for place in np.flatnonzero(num).tolist():
                    term = num[place] / den[0] * self._past(signal, place + den.size - num.size)
                    shared[key] = shared.get(key, 0.0) + term
            output += sum(self._recursion(np.frombuffer(key), each) for key, each in shared.items())
        return outputs

    def _recursion(self, den: Array, signal: Array) -> Array:
        """Return the signal divided by a monic polynomial in 1/z."""
        build, ages = self._build, np.flatnonzero(den)[1:]
        is_short = den.size <= _SHORT_RECURSION
        slots, states = self._states(den.size - 1 if is_short else 1)
        for age in ages.tolist():
            signal = signal - den[age] * (
                states[age - 1] if is_short else build.past(slots[0], age)
            )
        build.changes.update(zip(slots, np.vstack([signal, states])[:-1] - states, strict=True))
        return signal


def with_cuts(network: Network, outputs: list[int]) -> Network:
    """Return the network with a further input for each of these outputs: its cut.

    A loop inside that reads such an output, as in an inverted decoupler, then sees it as limited.
    """
    edges, count = list(network.edges), len(network.dens)
    for cut, node in enumerate((network.outputs[each] for each in outputs), count):
        while len(own := [each for each in network.edges if each.target == node]) == 1:
            if own[0].delay or network.dens[node].size > 1 or own[0].poly.tolist() != [1.0]:
                break
            node = own[0].source  # of which the output is a copy
        loops = network.components if network.dens[node].size == 1 else range(count)
        around = (e for e in network.edges if e.source == node != e.target)
        edges += [e._replace(source=cut) for e in around if loops[e.target] == loops[node]]
    return replace(
        network,
        dens=(*network.dens, *[np.ones(1)] * len(outputs)),
        edges=tuple(edges),
        inputs=(*network.inputs, *range(count, count + len(outputs))),
    )


def shared_pole(name: str) -> SamplingError:
    return SamplingError(
        f"the elements of the block that makes {name} repeat an integrator or an unstable pole, "
        "and rounding would make the copies drift apart; draw that pole once, as a block of its own"
    )


def split_at_delayed_feedback(ratio: Ratio) -> tuple[Ratio, list[Ratio]]:
    """Return a function with a rational denominator, and loops 1/(1 - gain) to follow it.

    A factor f with delays is p (1 - gain), for a stable polynomial p that it tends to. The loop
    then hides no integrator that sampling could spoil, unless it has no lag at all.
    """
    loops = []
    for factor in [each for each in ratio.den.elements() if each.has_delay]:
        instant = factor.terms[0][1]
        degree = instant.size - 1 - factor.origin
        whole = Ratio(1.0, num=Factors([factor]) + Factors({S: max(-degree, 0)}))
        rate = abs(factor.at_origin / instant[-1]) ** (1 / degree) if degree > 0 else 1.0
        limit = (Ratio.of_polynomial([rate, 1.0]) ** max(degree, 0)).scaled(instant[-1])
        loops.append((ONE - whole / limit).reduced())
        ratio = (ratio * whole * (ONE / limit)).reduced()
    return ratio, loops
