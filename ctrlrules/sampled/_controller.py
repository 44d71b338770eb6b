"""Any named structure as a PLC runs it."""

import numpy as np

from .._support import check
from ..loops import PID
from ._arguments import ControllerLike, pid_or_law
from ._discrete import DiscretePID, check_sample
from ._equations import Equations, Sampled


class DiscreteController:
    """A sampled observer, IMC or Smith predictor, with limits. Call `step` once in each sample.

    Its model is exact at the samples for a delay of any length, and is fed the limited output, so
    it does not wind up. In manual the model runs on, and `auto` takes over without a bump.

    Before the first sample, the plant is taken to be at rest with an output of 0. On a running
    plant, begin with `manual(u)` or `reset(r, y, u)`, so that the model knows the real one.

    Parameters
    ----------
    design : Design or Loop
        A design of any structure, or what `dob_loop`, `imc_loop` or `smith_loop` gives.
    sample_time : float
        The time between two calls of `step`, in the time unit of the model.
    limits : (low, high), optional
        The output's range.
    rate_limit : float, optional
        The output's largest change per time unit.
    anti_windup : {"back-calculation", "clamping", "none"}
        As in `DiscretePID`. With "none", the model is fed the output before its limits.
    tracking_time : float, optional
        How fast back-calculation pulls, as in `DiscretePID`.

    See Also
    --------
    DiscretePID : The same for a plain PID.
    export : The same controller as a file of C or Python.

    Examples
    --------
    >>> loop = cr.imc_loop(cr.fopdt(2, 10, 2.5), lam=4)
    >>> controller = cr.DiscreteController(loop, sample_time=1, limits=(0, 100))
    >>> controller.reset(r=50, y=50, u=40)
    >>> print(f"{controller.step(r=55, y=50):.1f}")
    45.3
    """

    def __init__(
        self,
        design: ControllerLike,
        sample_time: float,
        limits: tuple[float | None, float | None] | None = None,
        rate_limit: float | None = None,
        anti_windup: str | None = "back-calculation",
        tracking_time: float | None = None,
    ) -> None:
        law, step = pid_or_law(design, "design"), check.positive(sample_time, "sample_time")
        self._name = "PID" if isinstance(law, PID) else law.title.removesuffix(" controller")
        self._sampled: Sampled = (
            Equations(step).around(law) if isinstance(law, PID) else law.sampled(step)
        )
        self._pid = DiscretePID(
            self._sampled.pid, sample_time, limits, rate_limit, anti_windup, tracking_time
        )
        self._depth = self._sampled.depth
        self._start(0.0, 0.0, 0.0)

    def _start(self, r: float, y: float, u: float) -> None:
        linear = self._sampled.linear
        self._operating_point = y, u
        # The part of the set point that is not followed yet. It fades as the PID's bias does.
        self._gap = r - y if self._sampled.glides else 0.0
        self._values = np.zeros(linear.matrix.shape[1])
        self._values[: linear.states] = (r - y - self._gap) * self._sampled.rest()
        # Each past output is stored twice, so that those from `_latest` on are in order of age.
        self._past, self._latest = [0.0] * (2 * self._depth), 0

    def _advance(self, r: float, y: float) -> list[float]:
        """Return the target, the measured value and the offset, from changes of r and y."""
        (matrix, count, windows), past, before = self._sampled.linear, self._past, self._latest - 1
        sums = [sum(past[before + first : before + last + 1]) for first, last in windows]
        self._values[count:] = r, y, *sums
        found = matrix @ self._values
        self._values[:count] += found[:count]
        return found[count:].tolist()

    @property
    def output(self) -> float:
        """The last output."""
        return self._pid.output

    def reset(self, r: float = 0.0, y: float = 0.0, u: float = 0.0) -> None:
        """Put the controller and its model at rest.

        Parameters
        ----------
        r, y, u : float
            The set point, measurement and output at that rest.
        """
        r, y, u = check.real(r, "r"), check.real(y, "y"), check.real(u, "u")
        self._start(r, y, u)
        target, measured, offset = self._advance(r - y - self._gap, 0.0)
        self._pid._rest(target, measured, u, u + offset)

    def manual(self, u: float | None = None) -> None:
        """Hold the output. The model follows it.

        Parameters
        ----------
        u : float, optional
            The output to hold, within the limits. The default is the last one.
        """
        self._pid.manual(u)

    def auto(self) -> None:
        """Return to automatic control."""
        self._pid.auto()

    def step(self, r: float, y: float) -> float:
        """Return the output for one sample. A value that is not finite raises, and changes nothing.

        Parameters
        ----------
        r, y : float
            The set point and the measurement.

        Returns
        -------
        float
            The output to hold until the next sample.
        """
        check_sample(r, y)
        pid, sampled = self._pid, self._sampled
        if pid._last is None:  # the first sample, with no reset before it
            held = pid._held_output()
            self.reset(y if held is None else r, y, held or 0.0)
        if sampled.glides and pid._manual is not None:
            self._gap = r - y
        y_rest, u_rest = self._operating_point
        target, measured, offset = self._advance(r - self._gap - y_rest, y - y_rest)
        fed = pid._advance(target, measured, u_rest + offset, sampled.bias_kept) - u_rest
        if self._gap and pid._manual is None:
            glide = (1 - sampled.bias_kept) * self._gap
            self._gap -= glide
            pid._last = target + glide, measured  # so that the derivative does not see it
        self._latest = latest = (self._latest - 1) % self._depth
        self._past[latest] = self._past[latest + self._depth] = (
            fed if sampled.feeds_offset else fed - offset
        )
        return pid.output

    def __repr__(self) -> str:
        return f"<DiscreteController: {self._name} {self._pid._timing_and_mode()}>"


def discrete_of(
    source: ControllerLike,
    sample_time: float,
    limits: tuple[float | None, float | None] | None = None,
    rate_limit: float | None = None,
    anti_windup: str | None = "back-calculation",
) -> DiscretePID | DiscreteController:
    """Return the running controller: a `DiscretePID` wherever that is all of it."""
    if isinstance(pid := pid_or_law(source), PID):
        return DiscretePID(pid, sample_time, limits, rate_limit, anti_windup)
    return DiscreteController(source, sample_time, limits, rate_limit, anti_windup)
