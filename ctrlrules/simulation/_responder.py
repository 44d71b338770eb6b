"""One input to one output, as the responses and the indices see it in either exact form."""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy import signal

from .._support import NO_ANSWER, Array, Refusal, warn
from .stepper._piecewise import Piecewise

# An infinite integral stops where the response stays this near its final value, relatively.
SETTLED = 1e-10
# The default horizon runs a quarter beyond the last time outside this band.
VISIBLE = 2e-3
# The default horizon of an unstable response ends when it has grown by this factor.
VISIBLE_GROWTH = 50.0
# Unevenly spaced samples are superposed pair by pair.
MAX_UNEVEN = 10_000


class Responder(ABC):
    """One input to one output of a system, in either exact form.

    A system with more zeros than poles turns a step into impulses. Responses leave them out.
    """

    dead_time: float

    @property
    @abstractmethod
    def excess(self) -> int:
        """The number of times that the system differentiates its input."""

    @property
    @abstractmethod
    def stable(self) -> bool: ...

    @abstractmethod
    def static_gain(self) -> float: ...

    @abstractmethod
    def why_not_stable(self) -> str: ...

    @abstractmethod
    def step(self, end: float) -> Piecewise:
        """The unit step response, at least up to `end`."""

    @abstractmethod
    def settled(self, band: float = SETTLED) -> Piecewise:
        """The whole step response of a stable system."""

    @abstractmethod
    def horizon(self) -> float:
        """A final time that shows the whole transient, or the start of the divergence."""

    @abstractmethod
    def seems_to_hide_a_mode(self) -> bool:
        """Whether the step response of a system that is not stable fails to show that."""

    @abstractmethod
    def driven(self, forcing: Piecewise) -> list[Piecewise]:
        """The parts of the response to a signal that starts at time 0."""

    @abstractmethod
    def impulse_train(self, end: float) -> Piecewise:
        """A signal that jumps wherever the step response holds an impulse."""

    @abstractmethod
    def _ramp_correction(self, end: float) -> Piecewise:
        """Return what the impulses of the step response add to the response to a ramp."""

    def warn_of_hidden_mode(self) -> None:
        """Warn if the indices are inf only because of a mode that the response does not show."""
        try:
            is_hidden = self.static_gain() == 0 and self.seems_to_hide_a_mode()
        except NO_ANSWER:  # a response that cannot be followed shows no sign of dying away
            return
        if is_hidden:
            warn(
                "the indices are inf because the system has a mode that does not decay, but its "
                "step response hardly shows that mode, as when a zero cancels it. Give a horizon"
            )

    def has_impulses(self, samples: Array) -> bool:
        """Whether the response to these samples holds impulses."""
        return bool(samples.any() if self.excess > 1 else self.excess and samples[0])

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
            kernel = np.diff(step.integral()(lags) + self._ramp_correction(elapsed[-1])(lags))
            slopes = np.append(slopes, slopes[-1])
            return output + _convolve(slopes, kernel)
        if times.size > MAX_UNEVEN:
            raise Refusal(
                f"unevenly spaced input samples are limited to {MAX_UNEVEN}; use an even spacing",
                code="too-large",
            )
        ramp = Piecewise.sum(
            [step.integral(), self._ramp_correction(elapsed[-1])], 0.0, step.edges[-1]
        )
        changes = np.diff(slopes, prepend=0.0)
        for index in np.flatnonzero(changes):
            output[index:] += changes[index] * ramp(times[index:] - times[index])
        return output


def _is_even(times: Array) -> bool:
    even = np.linspace(times[0], times[-1], times.size)
    rounding = 1e-13 * np.abs(times).max() * math.log(times.size + 2)
    return bool(np.abs(times - even).max() <= rounding)


def _convolve(slopes: Array, kernel: Array) -> Array:
    """The causal convolution. An FFT would spread a growing kernel's rounding over its start."""
    size = np.abs(kernel)
    grows = size[kernel.size // 2 :].max() > 1e3 * size[: kernel.size // 2 + 1].max()
    out = signal.convolve(slopes, kernel, method="direct" if grows else "auto")[: kernel.size]
    out[: np.argmax(size > 0) + np.argmax(slopes != 0)] = 0.0
    return out
