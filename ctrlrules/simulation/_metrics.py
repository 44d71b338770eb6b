"""Figures of merit of a response, taken from its polynomials and not from samples."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .._support import Array, Refusal, aliases, check
from ..systems import SystemLike
from ._channels import channels_of
from ._responder import Responder
from .stepper._piecewise import Piecewise, Polyline

# An excursion this small beside the response is below the simulation's accuracy.
_NOISE = 1e-10
_RISE = (0.1, 0.9)
# python-control's keys for the fields of `StepInfo`.
_PYTHON_CONTROL_KEYS = {
    "RiseTime": "rise_time",
    "SettlingTime": "settling_time",
    "Overshoot": "overshoot",
    "Undershoot": "undershoot",
    "Peak": "peak",
    "PeakTime": "peak_time",
    "SteadyStateValue": "final",
}

_SETTLING_BAND = 0.02
# A response that stays this near its final value, beside its peak, shows only rounding. That has
# many extrema and crossings, which are slow to find and count for nothing.
_ROUNDING = 1e-12


class _Record(Mapping[str, float]):
    """A dataclass of numbers that also reads as a mapping from their names."""

    def __iter__(self) -> Iterator[str]:
        return (field.name for field in fields(self))  # type: ignore[arg-type]

    def __len__(self) -> int:
        return len(list(iter(self)))

    def __getitem__(self, name: str) -> float:
        if name not in list(iter(self)):
            raise KeyError(check.unknown("field", name, self))
        return getattr(self, name)

    def __str__(self) -> str:
        def text(value: Any) -> str:
            return np.array2string(
                np.asarray(value), prefix=" " * 15, formatter={"all": "{:.6g}".format}
            )

        return "\n".join(f"{name:14} {text(value)}" for name, value in self.items())


@dataclass(frozen=True)
class Indices(_Record):
    """The integral indices of a signal e. For several signals, each is an array.

    Attributes
    ----------
    iae, ise : float
        The integrals of |e| and of e².
    itae, iste, ist2e : float
        The integrals of t|e|, of (te)² and of (t²e)².

    See Also
    --------
    indices : The IAE and other integrals of a step response.
    simulate : Simulate a whole loop.
    """

    iae: float
    ise: float
    itae: float
    iste: float
    ist2e: float


@dataclass(frozen=True)
class StepInfo(_Record):
    """The shape of a step response. python-control's keys, such as "RiseTime", read it too.

    Attributes
    ----------
    final : float
        The final value.
    rise_time : float
        From first reaching 10 % of the final value to first reaching 90 %.
    settling_time : float
        The last time outside the band, counted from the step.
    overshoot, undershoot : float
        In per cent of the final value: beyond it, and in the wrong direction.
    peak, peak_time : float
        The largest absolute value, and its first time; inf if it is only approached.

    See Also
    --------
    step_info : Rise time, settling time and overshoot.
    """

    final: float
    rise_time: float
    settling_time: float
    overshoot: float
    undershoot: float
    peak: float
    peak_time: float

    def __getitem__(self, name: str) -> float:
        return super().__getitem__(_PYTHON_CONTROL_KEYS.get(name, name))


DIVERGED = Indices(*[math.inf] * 5)


def stacked(each: Sequence[Indices]) -> Indices:
    """Return one record of arrays, whose first axis runs over these records."""
    return Indices(**{name: np.array([own[name] for own in each]) for name in DIVERGED})  # type: ignore[arg-type]


def _by_quadrature(times: Array, weights: Array, values: Array, start: float) -> list[float]:
    times, size = times - start, np.abs(values)
    with np.errstate(over="ignore"):
        parts = size, size**2, times * size, (times * size) ** 2, (times**2 * size) ** 2
        return [float(weights @ part) for part in parts]


def integrals(signal: Piecewise, start: float, end: float) -> Indices:
    """The indices on [start, end], with time counted from `start`."""
    return Indices(*_by_quadrature(*signal.quadrature(start, end), start))


def line_integrals(signal: Polyline, start: float, end: float) -> Indices:
    """Return the indices of straight lines on [start, end], with time counted from `start`."""
    pieces = [_by_quadrature(*rule, start) for rule in signal.quadratures(start, end)]
    return Indices(*map(sum, zip(*pieces, strict=True)))


def indices(sys: SystemLike, horizon: float = math.inf) -> Indices:
    """The integral indices of a system's unit step response.

    Parameters
    ----------
    sys : system
        Usually an error channel, such as ``loop["e", "r"]`` or ``loop["y", "d"]``. A matrix gives
        arrays, by output and input.
    horizon : float
        The upper limit of the integrals. Over all time they are inf unless the response dies
        away. Impulses in the response make every index inf.

    Returns
    -------
    Indices
        The IAE, ISE, ITAE, ISTE and IST²E.

    See Also
    --------
    step_info : Rise time, settling time and overshoot.
    simulate : Simulate a whole loop.

    Examples
    --------
    >>> loop = cr.pid_loop(cr.fopdt(1, 1, 1), cr.PID(0.3, ti=1))
    >>> print(f"{cr.indices(loop['y', 'd']).iae:.6f}")
    3.333333
    """
    horizon = check.positive(horizon, "horizon", allow_inf=True)
    found = _for_each(sys, lambda channel: _indices(channel, horizon))
    return found if isinstance(found, Indices) else stacked(list(map(stacked, found)))


def _indices(channel: Responder, horizon: float) -> Indices:
    if channel.excess and horizon >= channel.dead_time:
        return DIVERGED
    if not math.isinf(horizon):
        return integrals(channel.step(horizon), 0.0, horizon)
    if not channel.stable:
        channel.warn_of_hidden_mode()
    elif channel.static_gain() == 0:
        response = channel.settled()
        return integrals(response, 0.0, float(response.edges[-1]))
    return DIVERGED


def _first_reaching(response: Piecewise, level: float, final: float) -> float:
    if response.values[0, 0] / final >= level / final:
        return float(response.edges[0])
    return float(response.crossings(level).min(initial=math.inf))


def shape(
    response: Piecewise, final: float, band: float, rise: Sequence[float] = _RISE
) -> StepInfo:
    if final and band * abs(final) < 10 * abs(response.values[-1, -1] - final):
        raise Refusal(
            "the final value is lost beside the peak; look at step_response, or widen the "
            "settling_band of step_info",
            code="unresolved",
        )
    _, times, values = response.knots
    size = np.abs(values)
    peak = float(size.max())
    noise = _NOISE * peak
    if peak > abs(final) + noise:
        peak_time = float(times[np.argmax(size >= peak * (1 - 1e-14))])
    else:
        # The final value is the peak. It is reached only by a response that jumps to it and stays.
        peak, first = abs(final), np.argmax(size >= peak - noise)
        jumps = times[first] == times[first - 1] and size[first - 1] < 0.999 * peak
        peak_time = float(times[first]) if first == 0 or jumps else math.inf
    if final == 0:
        settling_time = response.last_crossing(0.0, band * peak, 0.0)
        return StepInfo(0.0, math.nan, settling_time, math.nan, math.nan, peak, peak_time)

    start, end = (_first_reaching(response, fraction * final, final) for fraction in rise)

    def percent(excursion: float) -> float:
        return 100 * excursion if excursion * abs(final) > noise else 0.0

    return StepInfo(
        final=final,
        rise_time=end - start,
        settling_time=response.last_crossing(final, band * abs(final), response.edges[0]),
        overshoot=percent(float((values / final).max()) - 1),
        undershoot=percent(-float((values / final).min())),
        peak=peak,
        peak_time=peak_time,
    )


@aliases(
    sysdata="sys",
    T="timepts",
    T_num="timepts_num",
    SettlingTimeThreshold="settling_band",
    RiseTimeLimits="rise_limits",
)
def step_info(
    sys: SystemLike,
    settling_band: float = 0.02,
    rise_limits: Sequence[float] = _RISE,
    *,
    timepts: object = None,
    timepts_num: object = None,
) -> Any:
    """The final value, rise and settling time, overshoot and peak of a step response.

    Parameters
    ----------
    sys : system
        A stable system. If its final value is zero, the band is a fraction of the peak, and the
        rise time, overshoot and undershoot are nan.
    settling_band : float
        Or SettlingTimeThreshold. The half-width of the band, as a fraction of the final value.
    rise_limits : pair of float
        Or RiseTimeLimits. The fractions of the final value between which the rise time is taken.
    timepts, timepts_num : optional
        Or T and T_num. They change nothing, since the figures are of the whole exact response.

    Returns
    -------
    StepInfo
        For a matrix, nested lists of them, by output and input.

    See Also
    --------
    step_response : The response to a unit step.
    indices : The IAE and other integrals of a step response.

    Examples
    --------
    >>> info = cr.step_info(cr.feedback(cr.ipdt(0.5, 1)))
    >>> print(f"{info.overshoot:.3f} % at {info.peak_time:.3f}")
    4.052 % at 4.740
    """
    return _for_each(sys, lambda channel: _settled_shape(channel, settling_band, rise_limits)[1])


def _for_each(sys: SystemLike, figures: Callable[[Responder], Any]) -> Any:
    """Return the figures of a SISO system, or nested lists of them by output and input."""
    found = [[figures(channel) for channel in row] for row in channels_of(sys)]
    return found[0][0] if len(found) == len(found[0]) == 1 else found


def step_dictionary(sys: SystemLike, band: float, rise: Sequence[float]) -> Any:
    """Return `step_info` as python-control's dictionary, with the range after the rise too."""
    return _for_each(sys, lambda channel: _dictionary(channel, band, rise))


def _dictionary(channel: Responder, band: float, rise: Sequence[float]) -> dict[str, float]:
    response, info = _settled_shape(channel, band, rise)
    after = [math.nan]
    if info.final:
        risen = _first_reaching(response, rise[1] * info.final, info.final)
        _, times, values = response.knots
        after = [info.final, *response(np.array([risen])), *values[times > risen]]
    found = list({key: info[key] for key in _PYTHON_CONTROL_KEYS}.items())
    extremes = [("SettlingMin", float(min(after))), ("SettlingMax", float(max(after)))]
    return dict(found[:2] + extremes + found[2:])


def _settled_shape(
    channel: Responder, band: float, limits: Sequence[float]
) -> tuple[Piecewise, StepInfo]:
    rise = check.vector(limits, "rise_limits").tolist()
    if len(rise) != 2 or not 0 <= rise[0] < rise[1] <= 1:
        raise ValueError(
            f"rise_limits must be two rising fractions, such as (0.1, 0.9), not {limits}"
        )
    band = check.real(band, "settling_band")
    if not 1e-8 <= band < 1:
        raise ValueError(f"settling_band is a fraction from 1e-8 to 1, such as 0.02, not {band:g}")
    if channel.excess:
        raise Refusal(
            "the step response holds impulses, so it has no overshoot or peak: the system has "
            "more zeros than poles. Add a derivative filter",
            code="improper",
        )
    if not channel.stable:
        raise Refusal(
            "the system is not stable, so its step response has no final value: "
            f"{channel.why_not_stable()}. Look at it with step_response",
            code="unstable",
        )
    response = channel.settled()
    return response, shape(response, channel.static_gain(), band, rise)


def _transient(channel: Responder, final: float) -> Piecewise:
    """The step response, without the cells at its end that hold only rounding."""
    response = channel.settled()
    values = response.values
    moving = np.abs(values - final).max(axis=1) > _ROUNDING * np.abs(values).max()
    count = min(int(np.flatnonzero(moving).max(initial=0)) + 2, len(values))
    return Piecewise(response.edges[: count + 1], values[:count])


def _absolute_area(response: Piecewise, final: float) -> float:
    """Return ∫|response - final| from time 0. The integrand keeps its sign between crossings."""
    running = Piecewise(response.edges, response.values - final).integral()
    at_cuts = running(np.append(response.crossings(final), response.edges[-1]))
    return float(abs(final) * response.edges[0] + np.abs(np.diff(at_cuts, prepend=0)).sum())


def settled_iae(sys: SystemLike) -> float:
    """Return `indices(sys).iae` of a stable system, without the cost of the other indices."""
    ((channel,),) = channels_of(sys)
    if channel.excess or channel.static_gain() != 0:
        return math.inf
    return _absolute_area(_transient(channel, 0.0), 0.0)


def shape_and_iae(sys: SystemLike) -> tuple[StepInfo, float]:
    """Return `step_info` of a stable, proper system, and the IAE about its final value."""
    ((channel,),) = channels_of(sys)
    final = channel.static_gain()
    response = _transient(channel, final)
    return shape(response, final, _SETTLING_BAND), _absolute_area(response, final)
