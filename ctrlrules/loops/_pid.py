"""The PID controller in its ideal, series and parallel forms."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from .._support import Array, Refusal, advice, check
from ..systems import VARIABLE, DelaySystem, Labels, Ratio, named

# Each form's control law, for a table's caption.
PID_FORMS = {
    "ideal": "kc (1 + 1/(ti s) + td s/(tf s + 1))",
    "parallel": "kp + ki/s + kd s/(tf s + 1)",
    "series": "kc (1 + 1/(ti s)) (td s + 1)/(tf s + 1)",
    "band": "the ideal form with band = 100/kc, repeats = 1/ti and td in minutes",
}
# The units of time that models and controllers use.
SECONDS_IN = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
# A discriminant this far below zero, relatively, is a double root and its rounding.
_DOUBLE_ROOT = 1e-12


class _Gains(NamedTuple):
    """A PID's ideal and parallel gains. Each form gives back the numbers that made it."""

    kc: float
    ti: float
    td: float
    ki: float
    kd: float


class PID(DelaySystem):
    """A PID controller in the ideal (ISA) form, with set-point weights and filters.

    ::

        u = kc [ (b r - y) + (r - y)/(ti s) + td s/(filter_time s + 1) (c r - y) ]
            / (output_filter s + 1)

    As a system it is its feedback path, from -y to u, so ``pid * plant`` is the loop gain.

    Parameters
    ----------
    kc : float
        The gain, with the sign of the plant's gain.
    ti : float
        The integral time; `math.inf` for no integral action.
    td : float
        The derivative time.
    filter_time : float
        The time constant of the derivative's filter; 0 for an ideal derivative.
    b, c : float
        The set point's weight in the proportional and in the derivative term.
    output_filter : float
        The time constant of a filter on the whole output.
    name, inputs, outputs : str, optional
        The names of the system and of its signals, as in python-control.

    See Also
    --------
    pid_loop : Close a PID around a plant.
    DiscretePID : The same controller, sampled and with limits.

    Examples
    --------
    >>> pid = cr.PID(2, ti=4, td=0.5)
    >>> pid.kp, pid.ki, pid.kd
    (2.0, 0.5, 1.0)
    """

    def __init__(
        self,
        kc: float,
        ti: float = math.inf,
        td: float = 0,
        filter_time: float = 0,
        b: float = 1,
        c: float = 1,
        output_filter: float = 0,
        *,
        name: str | None = None,
        inputs: Labels = None,
        outputs: Labels = None,
    ) -> None:
        kc, td = check.real(kc, "kc"), check.real(td, "td")
        ti = _integral_time(ti)
        self._build(
            _Gains(kc, ti, td, kc / ti + 0.0, kc * td + 0.0), filter_time, b, c, output_filter
        )
        named(self, name, inputs, outputs)

    def _build(
        self, gains: _Gains, filter_time: float, b: float, c: float, output_filter: float
    ) -> None:
        self._gains = gains
        self._filter_time = check.non_negative(filter_time, "filter_time")
        self._output_filter = check.non_negative(output_filter, "output_filter")
        self._b, self._c = check.real(b, "b"), check.real(c, "c")
        super().__init__(self._path(gains.kc, gains.ki, gains.kd))

    def _as_element(self) -> PID:
        return self  # with its set-point weights

    def _path(self, kp: float, ki: float, kd: float) -> Ratio:
        """Return (kp + ki/s + kd s/(filter_time s + 1)) / (output_filter s + 1)."""
        lag = self._filter_time if kd else 0.0
        path = Ratio.of_polynomial([ki, kp + ki * lag, kd + kp * lag]) / VARIABLE
        if path.is_zero:
            return Ratio(0.0)
        return path / Ratio.of_polynomial([1, lag]) / Ratio.of_polynomial([1, self._output_filter])

    @staticmethod
    def _of(gains: _Gains, filter_time: float, b: float, c: float, output_filter: float) -> PID:
        pid = PID.__new__(PID)
        pid._build(gains, filter_time, b, c, output_filter)
        return pid

    @staticmethod
    def from_series(
        kc: float, ti: float = math.inf, td: float = 0, alpha: float = 0, b: float = 1, c: float = 1
    ) -> PID:
        """Return the series (interacting) form kc (1 + 1/(ti s)) (td s + 1)/(alpha td s + 1).

        Parameters
        ----------
        kc, ti, td : float
            The series gains. The result's attributes are the ideal form's.
        alpha : float
            The filter's time constant over `td`. It becomes `output_filter`.
        b, c : float
            Set-point weights of the equivalent ideal form.

        Returns
        -------
        PID
            The controller with the same transfer function.

        Examples
        --------
        >>> cr.PID.from_series(1, 4, 1)
        PID(kc=1.25, ti=5, td=0.8)
        """
        kc, ti, td = check.real(kc, "kc"), _integral_time(ti), check.non_negative(td, "td")
        interaction = 1 + td / ti
        lag = check.non_negative(alpha, "alpha") * td
        return PID(kc * interaction, ti + td, td / interaction, 0, b, c, lag)

    @staticmethod
    def from_parallel(
        kp: float,
        ki: float = 0,
        kd: float = 0,
        filter_time: float = 0,
        b: float = 1,
        c: float = 1,
        output_filter: float = 0,
    ) -> PID:
        """Return the parallel form kp + ki/s + kd s/(filter_time s + 1).

        Parameters
        ----------
        kp, ki, kd : float
            The three gains. With `kp` zero there is no ideal form: `kc` and `ti` are then 0,
            and `td` is infinite unless `kd` is zero too.
        filter_time, b, c, output_filter : float
            As in `PID`.

        Returns
        -------
        PID
            The controller with these gains.

        Examples
        --------
        >>> cr.PID.from_parallel(2, 0.5, 1)
        PID(kc=2, ti=4, td=0.5)
        """
        kp, ki, kd = check.real(kp, "kp"), check.real(ki, "ki"), check.real(kd, "kd")
        ti = kp / ki + 0.0 if ki else math.inf
        td = 0.0 if kd == 0 else kd / kp if kp else math.inf
        return PID._of(_Gains(kp, ti, td, ki, kd), filter_time, b, c, output_filter)

    @property
    def kc(self) -> float:
        """The gain of the ideal form."""
        return self._gains.kc

    @property
    def ti(self) -> float:
        """The integral time of the ideal form."""
        return self._gains.ti

    @property
    def td(self) -> float:
        """The derivative time of the ideal form."""
        return self._gains.td

    @property
    def kp(self) -> float:
        """The proportional gain of the parallel form, equal to `kc`."""
        return self._gains.kc

    @property
    def ki(self) -> float:
        """The integral gain, kc/ti."""
        return self._gains.ki

    @property
    def kd(self) -> float:
        """The derivative gain, kc td."""
        return self._gains.kd

    @property
    def filter_time(self) -> float:
        """The time constant of the derivative's filter."""
        return self._filter_time

    @property
    def output_filter(self) -> float:
        """The time constant of the filter on the whole output."""
        return self._output_filter

    @property
    def b(self) -> float:
        """The set point's weight in the proportional term."""
        return self._b

    @property
    def c(self) -> float:
        """The set point's weight in the derivative term."""
        return self._c

    def gains(self, form: str = "ideal", time_unit: str | None = None) -> dict[str, float]:
        """Return the gains as a control system wants them.

        Parameters
        ----------
        form : {"ideal", "parallel", "series", "band"}
            "series" is kc (1 + 1/(ti s)) (td s + 1)/(filter_time s + 1), with the same transfer
            function, filter included. "band" is the ideal form as a proportional band in per
            cent, repeats per minute and a derivative time in minutes; it assumes that input and
            output are both in per cent of their ranges.
        time_unit : {"ms", "s", "min", "h"}, optional
            The plant's time unit, which "band" needs.

        Returns
        -------
        dict
            The form's three gains, by name.

        Examples
        --------
        >>> cr.PID(1.25, 5, 0.8).gains("series")
        {'kc': 1.0, 'ti': 4.0, 'td': 1.0}
        >>> cr.PID(2, 30, 6).gains("band", time_unit="s")
        {'band': 50.0, 'repeats_per_minute': 2.0, 'td_minutes': 0.1}
        """
        form = check.keyword(form, "form", PID_FORMS)
        if form == "parallel":
            return {"kp": self.kp, "ki": self.ki, "kd": self.kd}
        if self.kp == 0:
            raise Refusal(
                f"a controller with no proportional gain has no {form} form; use parallel",
                code="no-such-form",
            )
        if form == "series":
            return _series(self)
        if form == "ideal":
            return {"kc": self.kc, "ti": self.ti, "td": self.td}
        if time_unit is None:
            raise ValueError(
                advice("repeats per minute need the plant's time unit; give {time_unit}")
            )
        minutes = SECONDS_IN[check.choice(time_unit, "time_unit", SECONDS_IN)] / SECONDS_IN["min"]
        repeats = 1 / (self.ti * minutes)
        return {
            "band": 100 / self.kc,
            "repeats_per_minute": repeats,
            "td_minutes": self.td * minutes,
        }

    def __repr__(self) -> str:
        if self.ti > 0 and math.isfinite(self.td):
            call, shown = "PID", [f"kc={self.kc:.6g}"]
            defaults = {"ti": math.inf, "td": 0}
        else:
            call, shown = "PID.from_parallel", [f"kp={self.kp:.6g}"]
            defaults = {"ki": 0, "kd": 0}
        defaults |= {"filter_time": 0, "b": 1, "c": 1, "output_filter": 0}
        shown += [
            f"{k}={getattr(self, k):.6g}" for k, v in defaults.items() if getattr(self, k) != v
        ]
        return f"{call}({', '.join(shown)})"

    def __str__(self, var: Any = None) -> str:
        return repr(self)

    def _repr_html_(self, var: Any = None) -> str:
        return f"<code>{self!r}</code>"


def _series(pid: PID) -> dict[str, float]:
    """Return the series gains: the times of the two real zeros, the filter included."""
    lag = pid.filter_time if pid.kd else 0.0
    if not pid.ki:
        return {"kc": pid.kc, "ti": math.inf, "td": pid.td + lag}
    total, product = pid.ti + lag, pid.ti * (pid.td + lag)
    if total**2 < 4 * product * (1 - _DOUBLE_ROOT):
        raise Refusal(
            f"this PID has no series form: its zeros are complex (ti = {pid.ti:.4g} is too short "
            f"beside 4 td = {4 * pid.td:.4g}). Use the ideal or parallel form, or retune",
            code="no-such-form",
        )
    ti = (total + math.sqrt(max(total**2 - 4 * product, 0.0))) / 2
    return {"kc": pid.ki * ti, "ti": ti, "td": product / ti}


def adjusted(
    pid: PID, filter_time: float | None = None, b: float | None = None, c: float | None = None
) -> PID:
    """Return the same gains, with another derivative filter or other set-point weights."""
    return PID._of(
        pid._gains,
        pid.filter_time if filter_time is None else filter_time,
        pid.b if b is None else b,
        pid.c if c is None else c,
        pid.output_filter,
    )


def set_point_correction(pid: PID) -> Ratio:
    """Return what the weights b and c add to u, per unit of r. It holds no integrator."""
    return pid._path((pid.b - 1) * pid.kp, 0.0, (pid.c - 1) * pid.kd)


def pid_response(pid: PID, s: Array) -> Array:
    """Return the feedback path at these values of s."""
    derivative = pid.kd * s / (pid.filter_time * s + 1)
    return (pid.kp + pid.ki / s + derivative) / (pid.output_filter * s + 1)


def _integral_time(ti: object) -> float:
    time = check.real(ti, "ti", allow_inf=True)
    if time <= 0:
        raise ValueError(f"ti must be positive, not {time:g}; use ti=inf for no integral action")
    return time
