"""Simulate a whole loop under set-point, load and noise signals."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._support import Array, check, data_frame
from ..loops import Loop
from ..systems import exact
from ._channel import Channel
from ._metrics import DIVERGED, Indices, integrals
from ._piecewise import Piecewise
from ._responses import time_points
from ._signals import Response, Signal, read_signal

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The signals of a simulated loop. ``result["d_hat"]`` gives any input or output by name.

    Attributes
    ----------
    time : array
        The times that were asked for.
    inputs, outputs : tuple of str
        The names of the signals.
    """

    time: Array
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    _signals: dict[str, Response] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for array in (self.time, *(signal.samples for signal in self._signals.values())):
            array.flags.writeable = False

    def __getitem__(self, name: str) -> Array:
        return self._signals[check.choice(name, "signal", self._signals)].samples

    @property
    def y(self) -> Array:
        """The plant's output."""
        return self["y"]

    @property
    def u(self) -> Array:
        """The control signal, without its impulses."""
        return self["u"]

    @property
    def e(self) -> Array:
        """The error r - y."""
        return self["e"]

    @property
    def impulses(self) -> tuple[str, ...]:
        """The outputs that hold impulses, which their arrays leave out."""
        return tuple(name for name in self.outputs if self._signals[name].impulses.size)

    def to_pandas(self) -> Any:
        """Return a DataFrame with the column "time", and one for each input and output."""
        signals = {name: self[name] for name in (*self.inputs, *self.outputs)}
        return data_frame({"time": self.time, **signals})

    def indices(
        self, start: float | None = None, end: float | None = None, signal: str = "e"
    ) -> Indices:
        """The integral indices of an output over a window, with time counted from its start.

        They are exact for step and function inputs. The response to an array is integrated as
        straight lines between `time`.

        Parameters
        ----------
        start, end : float, optional
            The window. The default is all of `time`.
        signal : str
            The output. Impulses in the window make every index inf.
        """
        response = self._signals[check.choice(signal, "output", self.outputs)]
        first, last = float(self.time[0]), float(self.time[-1])
        start = first if start is None else check.real(start, "start")
        end = last if end is None else check.real(end, "end")
        if not first <= start < end <= last + 1e-12 * abs(last):
            raise ValueError(
                f"the window {start:g} to {end:g} must be a span within the simulated times, "
                f"{first:g} to {last:g}"
            )
        if ((response.impulses >= start) & (response.impulses < end)).any():
            return DIVERGED
        parts = [part.moved(shift, gain) for part, shift, gain in response.parts]
        return integrals(Piecewise.sum(parts, start, end), start, end)

    def control_energy(self, start: float | None = None, end: float | None = None) -> float:
        """The integral of u² over a window; inf if u holds impulses there.

        Parameters
        ----------
        start, end : float, optional
            The window. The default is all of `time`.
        """
        return self.indices(start, end, "u").ise

    def plot(self, ax: list[Axes] | None = None, label: str | None = None) -> Any:
        """Draw the output and the control signal, and return the lines.

        Parameters
        ----------
        ax : pair of matplotlib axes, optional
            Where to draw. The default is a new figure.
        label : str, optional
            The name in the legend.
        """
        from ..plots import simulation_plot

        return simulation_plot(self, ax=ax, label=label)

    def __repr__(self) -> str:
        note = f"; impulses in {', '.join(self.impulses)}" if self.impulses else ""
        span = f"{self.time.size} times from {self.time[0]:g} to {self.time[-1]:g}"
        return f"<Simulation of {', '.join(self.outputs)} at {span}{note}>"


def _impulse_times(channel: Channel, started: Array, end: float) -> Array:
    """When the impulses that the input starts reach the output, with all their echoes."""
    if not started.size:
        return started
    train = Channel(channel.ratio.asymptote()).step(end - started.min())
    echoes = train.edges[:-1][np.abs(train.jumps()) > 1e-12 * np.abs(train.values).max()]
    times = np.add.outer(started, echoes).ravel()
    return times[times <= end]


def simulate(
    loop: Loop,
    timepts: ArrayLike,
    r: Signal | None = None,
    d: Signal = 0,
    n: Signal = 0,
    inputs: Mapping[str, Signal] | None = None,
) -> Simulation:
    """Simulate a loop from rest, with the exact delays.

    Parameters
    ----------
    loop : Loop
    timepts : array_like or float
        Increasing times, or a final time.
    r, d, n : float, list of (time, value), array or function
        Set point, load and noise: the height of a step at time 0; the values taken from given
        times on; one value for each time, linear between them; or a function of time. The
        default set point is a unit step.
    inputs : mapping, optional
        The same, by name, for a diagram with other inputs. Those not named are zero.

    Examples
    --------
    >>> loop = cr.pid_loop(cr.fopdt(1, 1, 1), cr.PID(0.3, ti=1))
    >>> result = cr.simulate(loop, 100, r=1, d=[(50, 0.5)])
    >>> print(f"{result.indices(0, 50).iae:.4f} {result.indices(50, 100).iae:.4f}")
    3.3333 1.6667
    """
    if not isinstance(loop, Loop):
        raise TypeError(
            f"simulate takes a Loop, not {type(loop).__name__}; build one with pid_loop, "
            "or use step_response or forced_response for a single system"
        )
    times = time_points(timepts)
    if r is None:
        r = 1 if "r" in loop.inputs or not inputs else 0
    given = {"r": r, "d": d, "n": n, **(inputs or {})}
    read = {name: read_signal(signal, times, name) for name, signal in given.items()}
    live = {name: signal for name, signal in read.items() if signal is not None}
    for name in (*(inputs or ()), *live):
        check.choice(name, "input signal", loop.inputs)
    found = {
        name: Response(live[name](times) if name in live else np.zeros(times.size), [], times[:0])
        for name in loop.inputs
    }
    for output in loop.outputs:
        samples, parts, impulses = np.zeros(times.size), [], [times[:0]]
        for name, signal in live.items():
            channel = Channel(exact(loop[output, name]))
            response = signal.through(channel, times)
            samples += response.samples
            parts += response.parts
            impulses.append(_impulse_times(channel, response.impulses, times[-1]))
        found[output] = Response(samples, parts, np.concatenate(impulses))
    return Simulation(times, loop.inputs, loop.outputs, found)
