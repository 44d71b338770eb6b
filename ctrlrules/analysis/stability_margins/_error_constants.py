"""The static error constants: the limits of L, s L and s² L at s = 0."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._support import Finding, preformatted, warn, wrapped
from ...loops import Loop, is_discrete, law_of, plant_of
from ...systems import ONE, Ratio, exact, feedback
from ..roots._stability import why_not_stable
from ..roots._unit_circle import circle_reason, count_outside
from ._discrete_margins import discrete_loop_gain
from ._open_loop import loop_gain_and_hidden_modes, require_open


@dataclass(frozen=True)
class ErrorConstants:
    """The constants that give a stable loop's lasting error. Each may be 0 or infinite.

    Attributes
    ----------
    position : float
        Kp. A unit step of the set point leaves the error 1/(1 + Kp).
    velocity : float
        Kv. The ramp t leaves the error 1/Kv.
    acceleration : float
        Ka. The parabola t²/2 leaves the error 1/Ka.
    stable : bool
        Whether the closed loop is stable. If not, the error does not settle at these values.
    reason : str
        Why it is not stable; empty if it is.

    See Also
    --------
    error_constants : The function that returns it.
    """

    position: float
    velocity: float
    acceleration: float
    stable: bool
    reason: str = ""

    def __str__(self) -> str:
        text = (
            f"position {self.position:.4g}, velocity {self.velocity:.4g}, "
            f"acceleration {self.acceleration:.4g}"
        )
        return text if self.stable else f"{text}\n{wrapped(_meaningless(self.reason))}"

    _repr_html_ = preformatted


def _meaningless(reason: str) -> str:
    return f"the closed loop is NOT STABLE, so these constants give no steady error: {reason}"


def _asymptote(ratio: Ratio) -> tuple[float, int]:
    """Return k and n of the asymptote k/s**n at s = 0."""
    return (0.0, 0) if ratio.is_zero else (float(ratio.series(1)[0]), ratio.integrators)


def _of_loop(loop: Loop) -> tuple[float, int]:
    """Return the asymptote of the loop gain 1/E - 1 that would leave the loop's own error E."""
    if "r" not in loop.inputs or not {"e", "y"} & {*loop.signals}:
        return _asymptote(loop_gain_and_hidden_modes(loop)[0])
    error = exact(loop["e", "r"]) if "e" in loop.signals else ONE - exact(loop["y", "r"])
    return (1.0, 3) if error.is_zero else _asymptote((ONE - error) / error)


def _of_discrete(sys: Any) -> tuple[float, int, str]:
    """Return the asymptote in (z - 1)/dt, which stands for s, and why the loop is not stable."""
    num, den = sides = discrete_loop_gain(sys)
    count = int((den.roots == 1).sum() - (num.roots == 1).sum())
    above, below = (
        side._replace(roots=side.roots[side.roots != 1]).log(np.zeros(1))[0] for side in sides
    )
    gain = float(np.exp(above - below).real) / float(sys.dt) ** count if num.rest.any() else 0.0
    return gain, count, circle_reason(count_outside(den, num))


def error_constants(sys: Any) -> ErrorConstants:
    """The position, velocity and acceleration error constants, with the exact delays.

    Parameters
    ----------
    sys : system, Loop or Design
        For a loop gain L, which may be discrete, they are the limits of L, s L and s² L at s = 0.
        For a loop they are those of its own error after a change of the set point r. That is the
        same under plain feedback, but set-point weights, an observer or an inner loop change it.

    Returns
    -------
    ErrorConstants
        The three constants. If the closed loop is not stable, they come with a warning.

    See Also
    --------
    margins : Gain, phase and delay margins, Ms and Mt.
    tune : With "lead" or "lag", a compensator that has the gain which a constant asks for.

    Examples
    --------
    >>> print(cr.error_constants(cr.ifopdt(0.5, 1, 0.2)))
    position inf, velocity 0.5, acceleration 0
    """
    sys = getattr(sys, "loop", sys)
    if isinstance(sys, Loop) and (law := law_of(sys)) and is_discrete(law.controller):
        sys = law.controller * plant_of(sys).sample(law.controller.dt)  # type: ignore[union-attr]
    if isinstance(sys, Loop):
        (gain, count), reason = _of_loop(sys), why_not_stable(sys)
    elif is_discrete(sys):
        gain, count, reason = _of_discrete(sys)
    else:
        require_open(sys)
        gain, count = _asymptote(loop_gain_and_hidden_modes(sys)[0])
        reason = why_not_stable(feedback(sys))
    if reason:
        warn(Finding(_meaningless(reason), "unstable", "unsafe"))
    position, velocity, acceleration = (
        gain * math.inf if gain and power < count else gain if power == count else 0.0
        for power in range(3)
    )
    return ErrorConstants(position, velocity, acceleration, not reason, reason)
