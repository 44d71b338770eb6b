"""The PID as a PLC runs it."""

import math

import control as ct
import numpy as np

from .._support import Array, check, polynomial
from ..loops import PID
from ..systems import Factors, Ratio, S

ANTI_WINDUP = ("back-calculation", "clamping", "none")
# Roots with less damping than this are matched. Above it a pair has no peak or dip to keep.
_MATCHED_DAMPING = 0.7


def _as_pid(pid: object) -> PID:
    if not isinstance(pid, PID):
        raise TypeError(
            f"pid must be a ctrlrules.PID, not {type(pid).__name__}; "
            "for a design, use design.discrete(sample_time)"
        )
    return pid


def check_sample(r: float, y: float, names: str = "r and y") -> None:
    if not (math.isfinite(r) and math.isfinite(y)):
        raise ValueError(f"{names} must be finite, not {r} and {y}; skip this sample")


def anti_windup_of(given: str | None) -> str:
    return check.keyword("none" if given is None else given, "anti_windup", ANTI_WINDUP)


def largest_move(rate_limit: float | None, step: float) -> float:
    """Return the largest change in one sample."""
    if rate_limit is None:
        return math.inf
    return check.positive(rate_limit, "rate_limit", allow_inf=True) * step


def tracking_time_of(pid: PID) -> float:
    """Return the default pace of back-calculation, for a PID with integral action."""
    return math.sqrt(abs(pid.kd / pid.ki)) or abs(pid.ti)


def backward_difference(omega: Array, sample_time: float) -> Array:
    """Return what a `DiscretePID` has for s at each frequency: (1 - 1/z)/sample_time."""
    return -np.expm1(-1j * omega * sample_time) / sample_time


def matched(ratio: Ratio, step: float) -> Ratio:
    """Return the function of ∇/step whose lightly damped and unstable roots are exact in z."""
    for factor, power in ratio.powers():
        if factor == S or factor.has_delay or factor.removable:
            continue
        roots = factor.term_roots[0]
        moved = (-roots.real < _MATCHED_DAMPING * abs(roots)) & (abs(roots.imag) * step < math.pi)
        if power > 0:  # an inverse response is as good by backward differences
            moved &= roots.imag != 0
        if moved.any():
            roots = np.where(moved, -np.expm1(-step * np.where(moved, roots, 0)) / step, roots)
            new = Ratio.of_polynomial(polynomial.from_roots(roots) * factor.at_origin)
            ratio = (ratio * (new * Ratio(1.0, den=Factors([factor]))) ** power).reduced()
    return ratio


class DiscretePID:
    """A sampled PID with limits and anti-windup. Call `step` once in each sample.

    The integral and the filters use backward differences, s = (1 - 1/z)/sample_time, which is
    stable at any sample time and allows an ideal derivative. The first step has no derivative
    kick and no rate limit, unless `reset` gave the values before it.

    Parameters
    ----------
    pid : PID
        The gains, weights and filters.
    sample_time : float
        The time between two calls of `step`, in the time unit of the gains.
    limits : (low, high), optional
        The output's range.
    rate_limit : float, optional
        The output's largest change per time unit.
    anti_windup : {"back-calculation", "clamping", "none"}
        While a limit holds the output, the integral is pulled towards it, or stops, or runs on.
    tracking_time : float, optional
        How fast back-calculation pulls. The default is sqrt(ti td), or ti for a PI.

    See Also
    --------
    DiscreteController : The same for a structure with a model.
    simulate_sampled : Run it on a plant.

    Examples
    --------
    >>> controller = cr.DiscretePID(cr.PID(2, ti=10), sample_time=1, limits=(0, 100))
    >>> controller.manual(40)
    >>> controller.step(r=55, y=50)
    40.0
    >>> controller.auto()
    >>> controller.step(r=55, y=50)
    41.0
    """

    def __init__(
        self,
        pid: PID,
        sample_time: float,
        limits: tuple[float | None, float | None] | None = None,
        rate_limit: float | None = None,
        anti_windup: str | None = "back-calculation",
        tracking_time: float | None = None,
    ) -> None:
        self._step = check.positive(sample_time, "sample_time")
        self._low, self._high = check.limits(limits)
        self._move = largest_move(rate_limit, self._step)
        self._anti_windup = anti_windup_of(anti_windup)
        self._tracking_time = (
            None if tracking_time is None else check.positive(tracking_time, "tracking_time")
        )
        self._pid = _as_pid(pid)
        self._manual: float | None = None
        self._bumpless_start = False  # whether auto began before any sample was seen
        self._last: tuple[float, float] | None = None  # r and y
        self._integral = self._derivative = self._filtered = self._output = 0.0

    @property
    def pid(self) -> PID:
        """The gains. Assigning new ones does not move the output."""
        return self._pid

    @pid.setter
    def pid(self, pid: PID) -> None:
        old, self._pid = self._pid, _as_pid(pid)
        r, y = self._last or (0.0, 0.0)
        scaled = self._derivative * pid.kd / old.kd if old.kd else 0.0
        self._integral += old.kp * (old.b * r - y) - pid.kp * (pid.b * r - y)
        if pid.ki:
            self._integral += self._derivative - scaled
        self._derivative = scaled

    @property
    def output(self) -> float:
        """The last output."""
        return self._output

    def reset(
        self, r: float = 0.0, y: float = 0.0, u: float = 0.0, feedforward: float = 0.0
    ) -> None:
        """Put the controller at rest.

        Parameters
        ----------
        r, y, u : float
            The set point, measurement and output at that rest.
        feedforward : float
            The part of that output that `step` will be given as its feedforward.
        """
        r, y, u = check.real(r, "r"), check.real(y, "y"), check.real(u, "u")
        own = u - check.real(feedforward, "feedforward")
        self._last, self._derivative, self._filtered, self._output = (r, y), 0.0, own, u
        self._integral = own - self._pid.kp * (self._pid.b * r - y)

    def manual(self, u: float | None = None) -> None:
        """Hold the output. The integral follows, so that `auto` takes over without a bump.

        Parameters
        ----------
        u : float, optional
            The output to hold, within the limits. The default is the last one.
        """
        self._manual = self._output if u is None else check.real(u, "u")

    def auto(self) -> None:
        """Return to automatic control."""
        if self._manual is not None and self._last is None:
            self._integral = self._filtered = self._output = self._manual
            self._bumpless_start = True
        self._manual = None

    def step(
        self, r: float, y: float, feedforward: float = 0.0, track: float | None = None
    ) -> float:
        """Return the output for one sample. A value that is not finite raises, and changes nothing.

        Parameters
        ----------
        r, y : float
            The set point and the measurement.
        feedforward : float
            Added to the output before its limits, so that the anti-windup allows for it.
        track : float, optional
            What was really applied since the last step, as after a selector. The integral is
            pulled by its difference from the last output, at the pace of `tracking_time`.

        Returns
        -------
        float
            The output to hold until the next sample.
        """
        check_sample(r, y)
        if feedforward or track is not None:
            check_sample(feedforward, track or 0.0, "feedforward and track")
        pid, step = self._pid, self._step
        last_r, last_y = self._last or (r, y)
        proportional = pid.kp * (pid.b * r - y)
        if self._last is None and self._bumpless_start:
            self._integral -= proportional + feedforward
            self._filtered -= feedforward
        if track is not None and self._last is not None and pid.ki:
            self._integral += self._pulled(track - self._output)
        change = pid.kd * (pid.c * (r - last_r) - (y - last_y))
        self._derivative = (pid.filter_time * self._derivative + change) / (pid.filter_time + step)
        gained = pid.ki * step * (r - y)
        share = step / (pid.output_filter + step)
        self._filtered += share * (
            proportional + self._integral + gained + self._derivative - self._filtered
        )
        wanted = self._filtered + feedforward
        output = wanted if self._manual is None else self._manual
        if self._last is not None:
            output = min(max(output, self._output - self._move), self._output + self._move)
        output = min(max(output, self._low), self._high)
        self._last, self._output = (r, y), float(output)
        if self._manual is not None:
            self._filtered = output - feedforward
            self._integral = self._filtered - proportional - self._derivative
            return self._output
        if self._anti_windup == "none":
            self._integral += gained
            return self._output
        # What the limit cuts off, as it is before the output filter. That filter must not wind up.
        cut_off = (output - wanted) / share
        self._filtered += output - wanted
        if cut_off and pid.ki and self._anti_windup == "back-calculation":
            gained += self._pulled(cut_off)
        elif self._anti_windup == "clamping" and cut_off * gained < 0:
            gained = math.copysign(max(abs(gained) - abs(cut_off), 0.0), gained)
        self._integral += gained
        return self._output

    def _pulled(self, difference: float) -> float:
        """Return what back-calculation adds to the integral in one sample."""
        time = self._tracking_time or tracking_time_of(self._pid)
        return self._step / max(time, self._step) * difference

    def coefficients(self) -> dict[str, Array]:
        """Return the difference equation, without the limits, as arrays under "u", "r" and "y".

        It reads Σ c["u"][i] u[k-i] = Σ c["r"][i] r[k-i] - Σ c["y"][i] y[k-i], with c["u"][0] = 1.

        Returns
        -------
        dict of ndarray
            The coefficients of each signal, the latest sample first.
        """
        pid, step = self._pid, self._step

        def lag(time: float) -> Array:
            return np.array([1 + time / step, -time / step]) if time else np.ones(1)

        s = np.array([1.0, -1.0]) / step
        integral, derivative = s if pid.ki else np.ones(1), lag(pid.filter_time if pid.kd else 0.0)
        below = np.convolve(np.convolve(integral, derivative), lag(pid.output_filter))

        def above(b: float, c: float) -> Array:
            parts = (
                b * pid.kp * np.convolve(integral, derivative),
                pid.ki * derivative,
                c * pid.kd * np.convolve(integral, s),
            )
            return sum(np.pad(part, (0, 3 - part.size)) for part in parts) / below[0]

        return {"u": below / below[0], "r": above(pid.b, pid.c), "y": above(1, 1)}

    def to_control(self) -> ct.TransferFunction:
        """Return the feedback path, from -y to u, as a discrete python-control system.

        Returns
        -------
        control.TransferFunction
            It has the controller's sample time, and no limits.
        """
        found = self.coefficients()
        size = max(found["u"].size, np.trim_zeros(found["y"], "b").size)
        num, den = (np.pad(found[name], (0, 4))[:size] for name in "yu")
        return ct.tf(num, den, self._step)

    def __repr__(self) -> str:
        mode = "auto" if self._manual is None else "manual"
        return f"<DiscretePID {self._pid!r} every {self._step:g}, in {mode}>"
