"""`MeasuredResponse`, a frequency response that came from a measurement, and its algebra."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from typing import Any, NamedTuple

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._support import Array, Finding, Refusal, as_findings, check, count_of, preformatted, wrapped
from ._operands import is_matrix
from ._system import DelaySystem, exact
from .ratio._format import as_text
from .ratio._ratio import ONE, Ratio

# Two sweeps share a frequency if they agree to this fraction, which allows for a file's rounding.
_SAME_FREQUENCY = 1e-4
# Values that are in proportion to within this fraction come from one measurement.
_SAME_VALUES = 1e-12
# Rounding moves a double pole this far off the unit circle.
_ON_CIRCLE = 1e-6
# Analysers give a few thousand points. This many take some seconds, and under a gigabyte.
MAX_FREQUENCIES = 1_000_000


_NO_HOLD = Finding(
    "a discrete response was multiplied with a continuous one, and no hold was added. If the "
    "discrete one is a controller, multiply by its transfer function, which brings its hold",
    "hold",
)


class Sweep(NamedTuple):
    """A response as `measured` values times a `known` model, whose poles and delay are exact."""

    omega: Array
    measured: Array
    known: Ratio


class MeasuredResponse(ct.FrequencyResponseData):
    """The measured frequency response of one input and one output.

    `read_frd` and `estimate_frd` make one. It is a `control.FrequencyResponseData`, and every
    function that takes it also takes one of those. In a product with a model it keeps that model
    apart, so that a sharp notch or a long delay is exact between the measured frequencies too.
    In a product with a discrete system it gains that system's hold, unless its `dt` says that it
    has it. Divide a measured loop gain by its controller to get the plant.

    Parameters
    ----------
    response : array_like
        The complex values.
    omega : array_like
        Their frequencies, in rad per time unit.
    coherence : array_like, optional
        At each frequency, the share of the output's power that the excitation explains.
    unstable_poles : int
        How many poles of the measured system lie in the right half-plane.
    warnings : sequence of Finding
        What was assumed or doubted in getting the data.

    See Also
    --------
    read_frd : Read an analyser's file.
    margins : The verdict and the margins of a loop gain.

    Examples
    --------
    >>> omega = np.geomspace(0.01, 10, 100)
    >>> data = cr.MeasuredResponse(np.exp(-1j * omega) / (4j * omega + 1), omega)
    >>> cr.PID(2, ti=4) * data
    <MeasuredResponse: 100 points from 0.01 to 10 rad/s, times (2 s + 0.5) / s>
    """

    # NumPy would otherwise take the data for a sequence, and multiply its parts.
    __array_ufunc__ = None
    _sweep: Sweep | None = None
    _loop_gain: MeasuredResponse | None = None  # of a closed loop
    _less_one: MeasuredResponse | None = None  # of a return difference 1 + L
    # The loop gains of the loops that were closed inside it, whose roots are among its poles.
    _inner: tuple[MeasuredResponse, ...] = ()

    def __init__(
        self,
        response: ArrayLike,
        omega: ArrayLike,
        coherence: ArrayLike | None = None,
        unstable_poles: int = 0,
        warnings: Iterable[str] = (),
    ) -> None:
        values, grid = np.asarray(response), np.asarray(omega)
        if grid.ndim != 1 or values.shape != grid.shape or not grid.size:
            raise ValueError(
                f"give one complex value for each frequency; these have the shapes {values.shape} "
                f"and {grid.shape}"
            )
        if np.iscomplexobj(grid):
            raise ValueError("the frequencies are complex; give the response first, then omega")
        super().__init__(values, grid, sysname="measured")
        self.coherence = None if coherence is None else np.asarray(coherence, float)
        if self.coherence is not None and self.coherence.shape != grid.shape:
            raise ValueError("give one coherence for each frequency")
        self.unstable_poles = check.whole(unstable_poles, "unstable_poles", 0, 1000)
        self.warnings: tuple[Finding, ...] = as_findings(warnings)

    def _with(self, sweep: Sweep, other: Any = None, unstable_poles: int = 0) -> MeasuredResponse:
        """Return a result that keeps what is known of the measurements behind it."""
        values, has_model = sweep.measured, sweep.known != ONE
        if has_model:
            values = values * _values(DelaySystem(sweep.known), sweep.omega)
        coherences = [getattr(each, "coherence", None) for each in (self, other)]
        known = [each for each in coherences if each is not None]
        found = MeasuredResponse(
            values,
            sweep.omega,
            np.min(known, axis=0) if known else None,
            self.unstable_poles + unstable_poles,
            (*self.warnings, *getattr(other, "warnings", ())),
        )
        found._sweep, found._inner = sweep if has_model else None, self._inner
        found.dt = self.dt or (other.dt if is_measured(other) else 0)
        return found

    def _combined(self, values: Array, other: Any = None) -> MeasuredResponse:
        """Return a sum or a quotient, in which no model stays apart."""
        return self._with(Sweep(self.omega, values, ONE), other)

    def __mul__(self, other: Any) -> Any:
        if not _is_operand(other):
            return NotImplemented
        omega, measured, known = _parts(self)
        if isinstance(other, ct.FrequencyResponseData):
            other = _on_same_grid(other, omega)
            _, further, model = _parts(other)
            sweep = Sweep(omega, measured * further, known * model)
            found = self._with(sweep, other, other.unstable_poles)
            found._inner += other._inner
            if bool(self.dt) != bool(other.dt):
                found.warnings = as_findings((*found.warnings, _NO_HOLD))
            return found
        if _is_continuous_model(other):
            return self._with(Sweep(omega, measured, known * exact(other, "an operand")))
        sweep = Sweep(omega, measured * _values(other, omega), known)
        found = self._with(sweep, None, _unstable_poles(other))
        if isinstance(other, ct.LTI):
            return found._held(float(other.dt))
        found._loop_gain = self._loop_gain
        return found

    def _held(self, step: float) -> MeasuredResponse:
        """Return the data behind the hold of a discrete system, in place of any that they have."""
        if self.dt is True or self.dt == step:
            return self
        omega, measured, known = _parts(self)
        change = _hold(omega, step) / _hold(omega, self.dt or 0.0)
        found = self._with(Sweep(omega, measured * change, known))
        text = (
            f"the hold of sampling every {step:.4g} was added, without its aliases. If the data "
            f"have it already, set their dt = {step:.6g} first"
        )
        found.dt, found.warnings = step, (*found.warnings, Finding(text, "hold", "note"))
        return found

    __rmul__ = __mul__

    def __neg__(self) -> Any:
        return self * -1

    def __truediv__(self, other: Any) -> Any:
        if not _is_operand(other):
            return NotImplemented
        omega, measured, known = _parts(self)
        if _is_continuous_model(other):
            divisor = exact(other, "an operand")
            late = min(known.delay, divisor.delay)
            shared = Ratio(1.0, late, known.num & divisor.num, known.den & divisor.den)
            known, other = (known / shared).reduced(), DelaySystem((divisor / shared).reduced())
        # The rest of the divisor was a part of what was measured, so it leaves the data.
        found = self._with(Sweep(omega, measured / _values(other, omega), known), other)
        found.unstable_poles = max(self.unstable_poles - _unstable_poles(other), 0)
        if isinstance(other, ct.LTI):  # a loop gain over its controller is the plant
            found.warnings = tuple(each for each in found.warnings if each.code != "loop-gain")
            found.dt = other.dt if other.isdtime(strict=True) else found.dt
        return self._closed(found, other)

    def __rtruediv__(self, other: Any) -> Any:
        if not _is_operand(other):
            return NotImplemented
        found = self._combined(_values(other, self.omega) / self.frdata[0, 0], other)
        found.unstable_poles, found._inner = 0, ()
        return self._closed(found, self)

    @staticmethod
    def _closed(quotient: MeasuredResponse, divisor: Any) -> MeasuredResponse:
        """Mark a quotient by 1 + L as the closed loop of L."""
        if (loop_gain := getattr(divisor, "_less_one", None)) is not None:
            quotient._loop_gain, quotient._sweep, quotient.unstable_poles = loop_gain, None, 0
            quotient._inner = (loop_gain,)
        return quotient

    def __add__(self, other: Any) -> Any:
        if not _is_operand(other):
            return NotImplemented
        omega, measured, known = _parts(self)
        if is_measured(other):
            other = _on_same_grid(other, omega)
            _, further, model = _parts(other)
            ratios = further / measured
            if np.allclose(ratios, ratios[0].real, _SAME_VALUES, 0):  # one system, with its poles
                return self._with(Sweep(omega, measured, known + model.scaled(ratios[0].real)))
        found = self._combined(self.frdata[0, 0] + _values(other, self.omega), other)
        found.unstable_poles += _unstable_poles(other) + _unstable_poles(DelaySystem(known))
        found._inner += getattr(other, "_inner", ())
        if isinstance(other, numbers.Number) and other == 1 and self._loop_gain is None:
            found._less_one = self
        return found

    __radd__ = __add__

    def __rsub__(self, other: Any) -> Any:
        found = (-self).__add__(other)
        if found is not NotImplemented:
            found._less_one = None  # T/(1 - T) recovers a loop gain, and closes no loop
        return found

    def feedback(self, other: Any = 1, sign: float = -1) -> MeasuredResponse:
        """Close a loop around the data. `is_stable` then judges it by the Nyquist criterion.

        Parameters
        ----------
        other : system, frequency response or float
            The feedback path.
        sign : float
            -1 for negative feedback, +1 for positive.

        Returns
        -------
        MeasuredResponse
            The closed loop self / (1 - sign * self * other).
        """
        return closed_data(self, other, sign)

    def __repr__(self) -> str:
        times = f", times {as_text(self._sweep.known, 4)}" if self._sweep else ""
        cautions = [each for each in self.warnings if each.severity != "note"]
        return (
            f"<MeasuredResponse: {self.omega.size} points from {self.omega.min():.4g} to "
            f"{self.omega.max():.4g} rad/s{times}{count_of(cautions)}>"
        )

    def __str__(self) -> str:
        said = (
            wrapped(x, "note: " if x.severity == "note" else "warning: ") for x in self.warnings
        )
        return "\n".join([repr(self), *said])

    _repr_html_ = preformatted


def _hold(omega: Array, step: float) -> Array:
    return np.asarray(np.sinc(omega * step / (2 * np.pi)) * np.exp(-0.5j * omega * step))


def _is_operand(other: Any) -> bool:
    if is_matrix(other):
        raise ValueError("measured data are of one input and one output; pick one, as in sys[0, 0]")
    return isinstance(other, ct.LTI | numbers.Number | np.ndarray)


def _is_continuous_model(other: Any) -> bool:
    return isinstance(other, ct.TransferFunction | ct.StateSpace) and not other.isdtime(strict=True)


def _unstable_poles(other: Any) -> int:
    if not isinstance(other, ct.TransferFunction | ct.StateSpace):
        return int(getattr(other, "unstable_poles", 0))
    if other.isdtime(strict=True):
        return int((np.abs(other.poles()) > 1 + _ON_CIRCLE).sum())
    factors = [factor for factor in exact(other).reduced().den.elements() if not factor.has_delay]
    return sum(int((factor.roots.real > 0).sum()) for factor in factors)


def _on_same_grid(data: ct.FrequencyResponseData, omega: Array) -> MeasuredResponse:
    if data.omega.shape != omega.shape or not np.allclose(data.omega, omega, _SAME_FREQUENCY, 0):
        raise ValueError(
            "the two responses were taken at different frequencies; measure both on one grid, or "
            "use fit(data).plant in place of one"
        )
    return as_measured(data)


def _values(other: Any, omega: Array) -> Array:
    """Return the response of any operand at these frequencies."""
    if isinstance(other, ct.FrequencyResponseData):
        return np.asarray(_on_same_grid(other, omega).frdata[0, 0])
    if not isinstance(other, ct.LTI):
        return np.full(omega.shape, check.real(other, "a gain"))
    if other.isdtime(strict=True):
        step = float(other.dt)
        if omega.max() * step > np.pi * (1 + _SAME_FREQUENCY):
            raise ValueError(
                f"the data go beyond the discrete system's Nyquist frequency of {np.pi / step:.4g}"
                "; leave out the points above it, or give assess a continuous PID and a sample_time"
            )
        return np.ravel(other(np.exp(1j * omega * step), warn_infinite=False))
    return np.ravel(DelaySystem(exact(other, "an operand"))(1j * omega, warn_infinite=False))


def _parts(data: MeasuredResponse) -> Sweep:
    return data._sweep or Sweep(data.omega, data.frdata[0, 0], ONE)


def is_measured(sys: object) -> bool:
    return isinstance(sys, ct.FrequencyResponseData)


def as_measured(data: ct.FrequencyResponseData, unstable_poles: int = 0) -> MeasuredResponse:
    """Return any of python-control's responses as ours. `unstable_poles` replaces a count of 0."""
    if not data.issiso():
        raise Refusal(
            f"the response has {data.noutputs} output(s) and {data.ninputs} input(s), and data are "
            "taken one channel at a time; pick one, as in data[0, 0]",
            code="not-applicable",
        )
    require_size(data.omega.size)
    count = check.whole(unstable_poles, "unstable_poles", 0, 1000)
    if not isinstance(data, MeasuredResponse):
        found = MeasuredResponse(data.frdata[0, 0], data.omega, unstable_poles=count)
        found.dt = data.dt
        return found
    if count in (0, data.unstable_poles):
        return data
    found = data * 1
    found.unstable_poles = count
    return found


def require_size(count: int) -> None:
    if count > MAX_FREQUENCIES:
        raise Refusal(
            f"the response has {count:,} points, and at most {MAX_FREQUENCIES:,} are taken; "
            "average neighbouring points, or keep fewer",
            code="too-large",
        )


def sweep_of(data: MeasuredResponse) -> Sweep:
    """Return the usable points by rising frequency. Repeats of a frequency are averaged."""
    omega, measured, known = _parts(data)
    usable = np.isfinite(omega) & (omega > 0) & np.isfinite(measured) & (measured != 0)
    omega, measured = omega[usable], measured[usable]
    if (np.diff(omega) <= 0).any():
        omega, place, counts = np.unique(omega, return_inverse=True, return_counts=True)
        sums = np.bincount(place, measured.real) + 1j * np.bincount(place, measured.imag)
        measured = sums / counts
    return Sweep(omega, measured, known)


def loop_gain_behind(data: MeasuredResponse) -> MeasuredResponse | None:
    """Return the loop gain of a response that was closed by feedback; None for any other."""
    return data._loop_gain


def inner_loop_gains(data: MeasuredResponse) -> tuple[MeasuredResponse, ...]:
    """Return the loop gains of the loops that were closed inside a response."""
    return data._inner


def closed_data(forward: Any, backward: Any, sign: float) -> MeasuredResponse:
    """Return `feedback` where either path is measured."""
    forward, backward = (as_measured(x) if is_measured(x) else x for x in (forward, backward))
    data, other = (forward, backward) if is_measured(forward) else (backward, forward)
    if (loop_gain := data.__mul__(other)) is NotImplemented:
        exact(other, "a path")  # it says what a system may be
    loop_gain = loop_gain * -check.real(sign, "sign")
    loop_gain._loop_gain = None
    return forward / (1 + loop_gain)
