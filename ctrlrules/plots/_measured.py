"""A measured response as the figures draw it: smoothed where the data allow, and else as it is."""

import math
from contextlib import suppress

import numpy as np

from .._support import Array, Refusal
from ..analysis import LogResponse, measured_curve
from ..systems import MeasuredResponse, sweep_of

# The slope that chooses the phase's turn is taken over this range of log ω, and is at most this.
_START, _STEEPEST = 1.0, 3.0


class MeasuredTrace:
    """The logarithm of a measured response, in place of a model's `LogResponse`.

    `points` are the measurements, with their logarithms. Outside them the response is NaN.
    """

    longest_delay = 0.0  # the grid follows a delay already

    def __init__(self, data: MeasuredResponse) -> None:
        omega, measured, known = sweep_of(data)
        if omega.size < 2 or known.is_zero:
            raise Refusal(
                "the response has under two points that are finite and not zero, so there is no "
                "curve to draw",
                code="sweep-too-sparse",
            )
        raw = np.log(np.abs(measured)) + 1j * np.unwrap(np.angle(measured))
        early = np.log(omega / omega[0]) <= max(_START, math.log(omega[1] / omega[0]))
        slope = np.clip(
            np.polyfit(np.log(omega[early]), raw[early].real, 1)[0], -_STEEPEST, _STEEPEST
        )
        # As for a model, each integrator lags by a quarter turn, and a negative gain by a half.
        raw -= 2j * np.pi * np.round((raw[0].imag - (slope - 1) * np.pi / 2) / math.tau)
        model = LogResponse(known)
        raw += model(omega)[0].real + 1j * model.continuous_phase(omega)
        self._omega, self._log = omega, raw
        with suppress(Refusal):  # too few points to smooth
            raw = self._smooth(data, omega, raw)
        self.points = omega, raw

    def _smooth(self, data: MeasuredResponse, omega: Array, raw: Array) -> Array:
        """Take the smoothed curve where it is resolved. Return `raw` on that curve's turns."""
        curve = measured_curve(data)
        near = curve.at(omega)[0]
        turns = np.round((near - raw).imag / math.tau)
        first = int(omega.searchsorted(curve.omega[0]))
        turns[:first] = turns[first]
        raw, shift = raw + 2j * np.pi * (turns - turns[first]), 2j * np.pi * turns[first]
        # Elsewhere the curve is only a bound, and nobody measured that.
        is_bare = (np.interp(omega, curve.omega, curve.resolved, left=0) < 1) | (
            omega > curve.omega[-1]
        )
        self._omega, order = np.unique(
            np.append(omega[is_bare], curve.omega[curve.resolved]), return_index=True
        )
        self._log = np.append(raw[is_bare], curve.log[curve.resolved] - shift)[order]
        return raw

    def __call__(self, omega: Array) -> tuple[Array]:
        beyond = complex(math.nan, math.nan)
        return (np.interp(np.log(omega), np.log(self._omega), self._log, beyond, beyond),)

    def continuous_phase(self, omega: Array) -> Array:
        return np.asarray(self(omega)[0].imag)

    def corners(self) -> tuple[float, float]:
        """Return the ends of the sweep."""
        return float(self._omega[0]), float(self._omega[-1])

    def grid(self, low: float, high: float) -> Array:
        return self._omega
