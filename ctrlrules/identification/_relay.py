"""The relay test of Åström and Hägglund, and models from the exact relations of its cycle."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from .._support import Array, Refusal, check
from ..analysis import Ultimate, controller_sign, ultimate
from ..simulation import Channel
from ..systems import DelaySystem, SystemLike, exact, fopdt, ifopdt, ipdt
from .kinds import KINDS

MAX_SWITCHES = 600
# The cycle has formed when successive half periods agree to this, relatively.
_STEADY = 1e-9
_PROBES = 64
_PEAK_GRIDS = (513, *[33] * 11)


class _NoCycleError(Refusal):
    code = "no-cycle"


def _unsuited(reason: str, ending: str = 'use "ipdt"') -> Refusal:
    return Refusal(f"{reason}; {ending}", code="not-applicable")


@dataclass(frozen=True, eq=False, repr=False)
class RelayTest:
    """A simulated relay test, from rest until the cycle is steady.

    Attributes
    ----------
    period, amplitude : float
        The cycle's period, and the peak of the output in it.
    relay_amplitude, hysteresis : float
        The relay's settings.
    gain : float
        The plant's gain, from the means of the integrals of output and input over the cycle.
    switch_times : array
        The times at which the relay switched.
    time, input, output : array
        The record of the first cycles.

    See Also
    --------
    relay_test : Simulate such a test.
    """

    period: float
    amplitude: float
    relay_amplitude: float
    hysteresis: float
    gain: float
    switch_times: Array
    time: Array
    input: Array
    output: Array
    _integrators: int = 0
    _sign: float = 1.0

    @property
    def ultimate(self) -> Ultimate:
        """The describing function's estimate: the gain 4 h/(π a), at the cycle's period."""
        gain = 4 * self.relay_amplitude / (math.pi * self.amplitude)
        return Ultimate(self._sign * gain, self.period, 2 * math.pi / self.period)

    def fit(self, model: str = "auto") -> DelaySystem:
        """Return the model whose own cycle has this period and amplitude, exactly.

        Parameters
        ----------
        model : {"auto", "fopdt", "ipdt", "ifopdt"}
            The two with a lag also keep `gain`. "auto" takes the one of them that suits the plant.

        Returns
        -------
        DelaySystem
            The model.

        Raises
        ------
        Refusal
            If no model of that kind has such a cycle.
        """
        model = check.keyword(model, "model", ("auto", "fopdt", "ipdt", "ifopdt"))
        model = ("ifopdt" if self._integrators else "fopdt") if model == "auto" else model
        half, share = self.period / 2, self.hysteresis / self.amplitude
        if model == "ipdt":
            gain = 2 * self.amplitude / (self.relay_amplitude * half)
            return ipdt(self._sign * gain, half / 2 * max(1 - share, 0.0))
        is_reversed = self.gain * self._sign * self._integrators < 0
        if is_reversed or self._integrators != KINDS[model].integrators:
            raise _unsuited(f"{model} does not suit this plant's gain and integrators")
        size = self.amplitude / (self.relay_amplitude * abs(self.gain))
        if model == "ifopdt":
            lag, delay = _integrating_cycle(size / half, share)
            return ifopdt(self.gain, half * lag, half * delay)
        if size > 1 + 1e-9:
            reason = "the cycle is larger than any first-order model's"
            raise _unsuited(reason, "the plant resonates")
        if size > 1 - 1e-12:
            return fopdt(self.gain, 0.0, half)
        size = math.copysign(size, self.gain * self._sign)  # negative for an unstable pole
        lag = half / (2 * math.atanh(size))
        delay = lag * math.log((1 - share * size) / (1 - size))
        return fopdt(self.gain, lag, delay if delay > _STEADY * half else 0.0)

    def plot(self, ax: Any = None) -> Any:
        """Draw the output and the relay; return the lines.

        Parameters
        ----------
        ax : pair of matplotlib axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        dict
            The lines that were drawn, in a list under each name.
        """
        from ..plots import relay_plot

        return relay_plot(self, ax)

    def __repr__(self) -> str:
        return (
            f"<RelayTest: period {self.period:.6g}, amplitude {self.amplitude:.6g}; "
            f"describing function: ultimate gain {self.ultimate.gain:.4g}>"
        )


def _integrating_cycle(size: float, share: float) -> tuple[float, float]:
    """The lag and delay, in half periods, from the amplitude over gain * relay * half period.

    At a time x after the delayed switch, the rate is v = 1 - 2 exp(-x/T)/(1 + exp(-1/T)) and the
    output is x - 1/2 - T v. Its extreme is at v = 0, and it meets the hysteresis at x = 1 - delay.
    """

    def turning(lag: float) -> float:
        return -lag * math.log1p(math.expm1(-1 / lag) / 2)

    if size > 0.5 + 1e-7:
        raise _unsuited("the cycle is larger than any integrator with a lag gives")
    if size >= 0.5 - 1e-9:
        return 0.0, (1 - share) / 2
    log_lag = optimize.brentq(lambda x: 0.5 - turning(math.exp(x)) - size, -30, 14, xtol=1e-14)
    lag = math.exp(log_lag)

    def output(x: float) -> float:
        rate = 1 - 2 * math.exp(-x / lag) / (1 + math.exp(-1 / lag))
        return x - 0.5 - lag * rate - share * size

    if output(1) < -1e-7 * size:
        raise _unsuited("an integrator with a lag would need a negative delay for this cycle")
    return lag, 1 - optimize.brentq(output, turning(lag), 1, xtol=1e-15) if output(1) > 0 else 0.0


class _Record:
    """The output under a unit relay that starts positive, as a sum of step responses."""

    def __init__(self, channel: Channel) -> None:
        self._channel, self.switches = channel, [0.0]
        self.step = channel.step(0.0)

    @property
    def changes(self) -> Array:
        return np.append(1.0, -2.0 * (-1.0) ** np.arange(len(self.switches) - 1))

    def sum(self, response: Callable[[Array], Array], times: Array) -> Array:
        return response(times[:, None] - np.array(self.switches)) @ self.changes

    def output(self, times: Array) -> Array:
        if times[-1] >= self.step.edges[-1]:
            self.step = self._channel.step(1.2 * times[-1])
        return self.sum(self.step, times)

    def peak(self, start: float, end: float) -> float:
        """The output's greatest size in this span, by ever finer grids, as it may be a corner."""
        peak = 0.0
        for points in _PEAK_GRIDS:
            times = np.linspace(start, end, points)
            sizes = np.abs(self.output(times))
            at = int(np.clip(sizes.argmax(), 1, points - 2))
            start, end, peak = times[at - 1], times[at + 1], max(peak, float(sizes.max()))
        return peak

    def next_switch(self, level: float, start: float, stride: float, patience: float) -> float:
        side = (-1.0) ** (len(self.switches) - 1)

        def beyond(times: Array | float) -> Array:
            return np.squeeze(side * self.output(np.atleast_1d(times)) - level)

        while start < self.switches[-1] + patience:
            times = start + stride * np.linspace(0, 1, _PROBES + 1)
            crossed = beyond(times) > 0
            if crossed[0]:
                return start
            if at := crossed.argmax():
                return optimize.brentq(beyond, times[at - 1], times[at], xtol=1e-14 * stride)
            start, stride = times[-1], 1.3 * stride
        raise _NoCycleError(
            "no cycle forms: the output never crosses the hysteresis again. "
            "Use a larger amplitude or less hysteresis"
        )


def _run(record: _Record, level: float, scale: float, patience: float) -> float:
    """Switch until the cycle is steady, and return its half period."""
    half = scale
    for count in range(MAX_SWITCHES):
        last = record.switches[-1]
        # The first level is held for a while: at rest, an ideal relay has no reason to choose.
        start = last + (1e-6 * half if count else scale / 2)
        record.switches.append(record.next_switch(level, start, 1.5 * half, patience))
        halves = np.diff(record.switches[-5:])
        half = float(halves[-1])
        if half < 1e-4 * scale:
            raise _NoCycleError("no cycle forms: the relay chatters. Give it some hysteresis")
        if count > 4 and np.ptp(halves) < _STEADY * half:
            return half
    raise _NoCycleError(
        f"no steady, symmetric cycle forms within the limit of {MAX_SWITCHES} switches; "
        "try some hysteresis"
    )


def relay_test(plant: SystemLike, amplitude: float = 1, hysteresis: float = 0) -> RelayTest:
    """Simulate a relay in feedback around a plant, with exact switching times.

    Parameters
    ----------
    plant : system
        The process, with more poles than zeros or with a delay.
    amplitude : float
        The relay switches between plus and minus this value.
    hysteresis : float
        It switches when the output passes plus or minus this value.

    Returns
    -------
    RelayTest
        The steady cycle, and the record of the first cycles.

    Raises
    ------
    Refusal
        If no steady cycle forms.

    See Also
    --------
    ultimate : The exact ultimate point, which the test estimates.

    Examples
    --------
    >>> test = cr.relay_test(cr.ifopdt(1, 1, 3))
    >>> print(f"{test.period:.3f}", test.fit("ifopdt"))
    15.945 exp(-3 s) / (s (s + 1))
    """
    height = check.positive(amplitude, "amplitude")
    band = check.non_negative(hysteresis, "hysteresis")
    ratio = exact(plant, "the plant").reduced()
    lags_behind = ratio.relative_degree > 0 or (ratio.relative_degree == 0 and ratio.delay)
    if ratio.is_zero or not lags_behind:
        raise _NoCycleError("no cycle forms: the plant needs a gain, and a lag or a delay")
    sign = controller_sign(ratio)
    channel = Channel(ratio.scaled(sign))
    try:
        scale = ultimate(plant).period / 2
    except Refusal:
        if not band:
            raise _NoCycleError(
                "no cycle forms: the plant has no ultimate point, so an ideal relay chatters or "
                "diverges. Give it some hysteresis"
            ) from None
        scale = channel.horizon() / 100
    record = _Record(channel)
    patience = 3 * channel.horizon() + 20 * scale
    if ratio.integrators > 0:
        patience += 10 * band / height / abs(ratio.series(1)[0])
    half = _run(record, band / height, scale, patience)
    end = record.switches[-1]
    peak = record.peak(end - half, end)
    if np.abs(record.step(np.array([end]))[0]) > 1e7 * peak:
        raise _NoCycleError("the plant is too unstable for its cycle to be computed accurately")
    time = np.linspace(0, record.switches[min(12, len(record.switches) - 1)], 2001)
    levels = np.cumsum(record.changes)[np.searchsorted(record.switches, time, side="right") - 1]
    return RelayTest(
        2 * half,
        height * peak,
        height,
        band,
        sign * _measured_gain(record, half, ratio.integrators),
        np.array(record.switches[1:]),
        time,
        sign * height * levels,
        height * record.output(time),
        ratio.integrators,
        sign,
    )


def _measured_gain(record: _Record, half: float, integrators: int) -> float:
    """The plant's gain, as the last cycle shows it.

    The start-up leaves a constant in the integrals of y and u, and their ratio is the gain.

    In a symmetric cycle, a constant is the mean of two values half a period apart. An integrating
    plant needs one more integral of the input.
    """
    times, order = record.switches[-1] - np.array([half, 0.0]), max(integrators, 0) + 1
    driven = record.sum(lambda t: np.maximum(t, 0) ** order / math.factorial(order), times).sum()
    return float(record.sum(record.step.integral(), times).sum() / driven)
