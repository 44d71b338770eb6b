"""`MeasuredLoop`, the ordinary feedback loop around a measured frequency response."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from .._support import check
from ..systems import DelaySystem, MeasuredResponse, as_measured, is_measured, loop_gain_behind
from ._pid import PID, set_point_correction


@dataclass(frozen=True, eq=False, repr=False)
class MeasuredLoop:
    """The loop that `pid_loop` closes around data. It is known at the measured frequencies alone.

    ``loop["y", "d"]`` is a `MeasuredResponse`, for the inputs r, d and n and the outputs y, u and
    e. `margins`, `is_stable` and the frequency plots take the loop. For responses in time, close
    it around ``fit(data).plant``.

    Attributes
    ----------
    plant, controller : MeasuredResponse or system
        Either or both are measured.

    See Also
    --------
    pid_loop : Close the ordinary feedback loop.
    """

    plant: Any
    controller: Any

    inputs, outputs = ("r", "d", "n"), ("y", "u", "e")

    @property
    def open_loop(self) -> MeasuredResponse:
        """The loop gain, broken at the plant input."""
        return as_measured(self.plant * self.controller)

    def break_at(self, signal: str) -> MeasuredResponse:
        """Return the loop gain, which is the same at every signal of this loop.

        Parameters
        ----------
        signal : str
            One of `outputs`.

        Returns
        -------
        MeasuredResponse
            L, with the sign of negative feedback.
        """
        check.choice(signal, "signal", self.outputs)
        return self.open_loop

    def __getitem__(self, key: tuple[str, str]) -> MeasuredResponse:
        if not (isinstance(key, tuple) and len(key) == 2):
            raise TypeError('index a loop by an output and an input, as in loop["y", "r"]')
        output = check.choice(key[0], "output signal", self.outputs)
        source = check.choice(key[1], "input signal", self.inputs)
        plant, loop_gain = self.plant, self.open_loop
        reference = feedback = self.controller
        if isinstance(feedback, PID):
            reference = feedback + DelaySystem(set_point_correction(feedback))
        if source == "d":
            above = -loop_gain if output == "u" else plant
        else:
            acting = reference if source == "r" else -feedback
            above = acting if output == "u" else acting * plant
        if output == "e":
            above = 1 + loop_gain - above if source == "r" else -above
        return as_measured((1 + loop_gain).__rtruediv__(above))

    def __repr__(self) -> str:
        return f"<MeasuredLoop: {', '.join(self.inputs)} -> {', '.join(self.outputs)}>"


def measured_loop(plant: Any, controller: Any) -> MeasuredLoop:
    loop = MeasuredLoop(*(as_measured(x) if is_measured(x) else x for x in (plant, controller)))
    loop.open_loop  # noqa: B018  (it checks that the two can be multiplied)
    return loop


def measured_loop_gain_of(sys: object) -> MeasuredResponse | None:
    """Return the loop gain of a loop or a response that was closed around data; else None."""
    if isinstance(sys, MeasuredLoop):
        return sys.open_loop
    return loop_gain_behind(sys) if isinstance(sys, MeasuredResponse) else None
