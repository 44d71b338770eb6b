"""The response of one SISO system to steps, samples and functions."""

import math

import numpy as np
from scipy import signal

from .._support import Array
from ..analysis import count_roots, is_stable_but_for_integrators
from ..systems import VARIABLE, Ratio
from ._method_of_steps import MethodOfSteps
from ._piecewise import Piecewise

# An infinite integral stops where the response stays this near its final value, relatively.
SETTLED = 1e-10
# The default horizon runs a quarter beyond the last time outside this band.
_VISIBLE = 2e-3
# The default horizon of an unstable response ends when it has grown by this factor.
_VISIBLE_GROWTH = 50.0
# Unevenly spaced samples are superposed pair by pair.
MAX_UNEVEN = 10_000


class Channel:
    """A system written as a proper part plus Σ s**k G_k, where each G_k holds only delays.

    The G_k turn a step into impulses, which the responses here leave out.
    """

    def __init__(self, ratio: Ratio) -> None:
        ratio.require_causal()
        self.ratio = rest = ratio.reduced()
        self._derivatives: list[tuple[int, Ratio]] = []
        while rest.gain and (power := -rest.relative_degree) > 0:
            part = rest.asymptote()
            part.require_causal()
            self._derivatives.append((power, part))
            rest = (rest - part * VARIABLE**power).reduced()
            if rest.gain and -rest.relative_degree >= power:
                raise ValueError("the system's derivatives cannot be separated; add a filter")
        self._proper = rest
        self._solver = MethodOfSteps(rest) if rest.gain else None

    @property
    def excess(self) -> int:
        """How many times the system differentiates its input."""
        return self._derivatives[0][0] if self._derivatives else 0

    @property
    def stable(self) -> bool:
        return count_roots(self.ratio.den).stable

    def _delayed(self, solver: MethodOfSteps | None) -> Piecewise:
        if solver is None:
            return Piecewise.constant(0.0, self.ratio.delay or 1.0)
        return solver.output(self._proper.delay)

    def step(self, end: float) -> Piecewise:
        """The unit step response, at least up to `end`."""
        if self._solver:
            self._solver.run_to(max(end - self._proper.delay, 0.0))
        return self._delayed(self._solver)

    def settled(self, band: float = SETTLED) -> Piecewise:
        """The whole step response of a stable system."""
        if self._solver:
            self._solver.run_until_settled(self._proper.static_gain(), band)
        return self._delayed(self._solver)

    def horizon(self) -> float:
        """A final time that shows the whole transient, or the start of the divergence."""
        solver, ratio = self._solver, self._proper
        if solver is None:
            return 2 * self.ratio.delay or 1.0
        if self.stable:
            response, final = self.settled(_VISIBLE / 10), ratio.static_gain()
            _, times, values = response.knots
            band = _VISIBLE * np.abs(values).max()
            last = [response.crossings(final + side * band) for side in (-1, 1)]
            end = float(np.concatenate([times[:1], *last]).max())
            return max(1.25 * end, 2 * ratio.delay) or solver.slow_time
        if ratio.integrators > 0 and is_stable_but_for_integrators(ratio):
            return 1.5 * Channel(ratio * VARIABLE**ratio.integrators).horizon()
        solver = MethodOfSteps(ratio, strides=False)
        early = solver.longest_delay + solver.fast_time
        solver.run_to(2 * early)
        reference, end = solver.largest, 20 * (solver.longest_delay + solver.slow_time)
        while solver.edges[-1] < end and not solver.has_grown(_VISIBLE_GROWTH, reference):
            solver.advance(end)
        return min(solver.edges[-1], end) + ratio.delay

    def sampled(self, times: Array, inputs: Array) -> Array:
        """The response at `times` to an input that starts there and is straight between them."""
        elapsed = times - times[0]
        step = self.step(elapsed[-1])
        output = inputs[0] * step(elapsed)
        slopes = np.diff(inputs) / np.diff(times)
        if not slopes.any():
            return output
        if _is_even(times):
            spacing = elapsed[-1] / slopes.size
            lags = spacing * np.arange(-1, times.size)
            kernel = np.diff(step.integral()(lags) + self._kink(elapsed[-1])(lags))
            slopes = np.append(slopes, slopes[-1])
            return output + _convolve(slopes, kernel)
        if times.size > MAX_UNEVEN:
            raise ValueError(
                f"unevenly spaced input samples are limited to {MAX_UNEVEN}; use an even spacing"
            )
        ramp = Piecewise.sum([step.integral(), self._kink(elapsed[-1])], 0.0, step.edges[-1])
        changes = np.diff(slopes, prepend=0.0)
        for index in np.flatnonzero(changes):
            output[index:] += changes[index] * ramp(times[index:] - times[index])
        return output

    def _kink(self, end: float) -> Piecewise:
        """What the first derivative adds to the response to a ramp."""
        part = dict(self._derivatives).get(1)
        return Channel(part).step(end) if part else Piecewise.constant(0.0, end or 1.0)

    def driven(self, forcing: Piecewise) -> list[Piecewise]:
        """The parts of the response to a signal that starts at time 0."""
        parts, end = [], float(forcing.edges[-1])
        for power, ratio in [(0, self._proper), *self._derivatives]:
            if ratio.gain and ratio.delay <= end:
                derived = forcing
                for _ in range(power):
                    derived = derived.derivative()
                solver = MethodOfSteps(ratio, derived)
                solver.run_to(end - ratio.delay)
                parts.append(solver.output(ratio.delay))
        return parts


def _is_even(times: Array) -> bool:
    even = np.linspace(times[0], times[-1], times.size)
    return bool(
        np.abs(times - even).max() <= 1e-13 * np.abs(times).max() * math.log(times.size + 2)
    )


def _convolve(slopes: Array, kernel: Array) -> Array:
    """The causal convolution. An FFT would spread a growing kernel's rounding over its start."""
    size = np.abs(kernel)
    grows = size[kernel.size // 2 :].max() > 1e3 * size[: kernel.size // 2 + 1].max()
    out = signal.convolve(slopes, kernel, method="direct" if grows else "auto")[: kernel.size]
    out[: np.argmax(size > 0) + np.argmax(slopes != 0)] = 0.0
    return out
