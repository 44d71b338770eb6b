"""The program of a PID between linear parts, as `Equations.around` describes a named structure.

Its signals are changes from an operating point, and its PID is `DiscretePID`, written in rows.
"""

from typing import Any

import numpy as np

from ..._support import Array
from .._discrete import tracking_time_of
from .._equations import Sampled
from ._builder import Builder, Changes
from ._program import Limiter, Program, Running

# The states beside those of the linear parts.
_OWN_STATES = (
    *("y at the operating point", "u at the operating point", "the set point still to be followed"),
    *("the integral", "the derivative", "the PID's output", "the PID's last r", "the PID's last y"),
)


class AroundPID:
    """The equations of one structure. `limits` are the low and high ends, and the largest move."""

    def __init__(
        self,
        sampled: Sampled,
        step: float,
        limits: tuple[float, ...] = (),
        anti_windup: str = "back-calculation",
        tracking_time: float | None = None,
    ) -> None:
        self._sampled, self.builder = sampled, (build := Builder(step, ["r", "y", "n"]))
        self._anti_windup, self._tracking_time = anti_windup, tracking_time
        self._own = [build.slots(name)[0] for name in _OWN_STATES]
        self._states = build.slots("a state of the models and filters", sampled.linear.states)
        (self._fed,) = build.slots("u: the last value")
        self._u, one = build.limiter("u"), np.ones(1)
        self._sums = [
            build.window(self._fed, *ages, np.zeros((1, 1)), one)[0]
            for ages in sampled.linear.windows
        ]
        build.outputs, build.noises = ["u"], ["n"]
        build.changes, wanted, offset = self._sample(is_manual=False)
        build.limiters = [Limiter("u", self._u, wanted, *limits)]
        if not sampled.feeds_offset:  # it is an observer's estimate of the load
            build.reported["d_hat"] = -offset

    def _linear(self, states: Array, r: Array, y: Array) -> list[Array]:
        """Return the changes of the states, the target, the measured value and the offset."""
        return list(self._sampled.linear.matrix @ np.vstack([states, r, y, *self._sums]))

    def _sample(self, is_manual: bool) -> tuple[Changes, Array, Array]:
        """Return the changes in one mode, the output before its limits, and the offset."""
        build, sampled = self.builder, self._sampled
        pid, step, kept = sampled.pid, build.step, sampled.bias_kept
        r, y, n, u, cut = build.rows([0, 1, 2, self._u, self._u + 1])
        y = y + n
        y_rest, u_rest, gap, integral, derivative, filtered, last_r, last_y = build.rows(self._own)
        gap = r - y if is_manual and sampled.glides else gap
        *changes, r, y, offset = self._linear(
            build.rows(self._states), r - gap - y_rest, y - y_rest
        )
        proportional, gained = pid.kp * (pid.b * r - y), pid.ki * step * (r - y)
        change = pid.kd * (pid.c * (r - last_r) - (y - last_y))
        derivative = derivative + (change - step * derivative) / (pid.filter_time + step)
        share = step / (pid.output_filter + step)
        filtered = filtered + share * (proportional + integral + gained + derivative - filtered)
        wanted = filtered + u_rest + offset
        if is_manual:
            filtered = u - u_rest - offset
            integral = filtered - proportional - derivative
        else:
            if self._anti_windup == "none":
                u, cut = wanted, build.zero
            # The integral sees the cut as it is before the output filter, which must not wind up.
            filtered, cut = filtered + cut, cut / share
            if pid.ki and self._anti_windup == "clamping":
                gained = gained + build.least("what the integral gives up", [cut, -gained])
            elif pid.ki:
                tracking_time = self._tracking_time or tracking_time_of(pid)
                gained = gained + step / max(tracking_time, step) * cut
            # The set point glides as the bias fades. The derivative is not to see that.
            integral, r, gap = kept * integral + gained, r + (1 - kept) * gap, kept * gap
        fed = u - u_rest - (0 if sampled.feeds_offset else offset)
        slots = [*self._own, self._fed]
        new = np.array([y_rest, u_rest, gap, integral, derivative, filtered, r, y, fed])
        found = zip(slots + self._states, [*(new - build.rows(slots)), *changes], strict=True)
        return dict(found), wanted, offset

    def _at_rest(self, r: Array, y: Array, u: Array) -> Changes:
        sampled, zero = self._sampled, self.builder.zero
        gap = r - y if sampled.glides else zero
        states = np.outer(sampled.rest(), r - y - gap)
        *_, target, measured, _ = self._linear(states, r - y - gap, zero)
        values = [y, u, gap, zero, zero, zero, target, measured, *states]
        return dict(zip(self._own + self._states, values, strict=True))

    def program(self) -> Program:
        """Return the program. Without a reset, it starts from the measurement, with no output."""
        r, y, n, u = self.builder.rows([0, 1, 2, self._u])
        y = y + n
        manual = self._sample(is_manual=True)[0]
        return self.builder.program(manual, self._at_rest(r, y, u), self._at_rest(y, y, 0 * u))


def resumed(stored: dict[str, Any]) -> Running:
    """Return the controller of a pickle that holds a `DiscretePID` and a list of past outputs."""
    pid, sampled = vars(stored["_pid"]), stored["_sampled"]
    limits = pid["_low"], pid["_high"], pid["_move"]
    options = pid["_step"], limits, pid["_anti_windup"], pid["_tracking_time"]
    running = Running(AroundPID(sampled, *options).program())
    running.outputs, running.has_started = [pid["_output"]], pid["_last"] is not None
    if pid["_manual"] is not None or pid["_bumpless_start"]:
        running.manual([pid["_output"] if pid["_manual"] is None else pid["_manual"]])
        running.is_manual = pid["_manual"] is not None
    own = [*stored["_operating_point"], stored["_gap"], pid["_integral"], pid["_derivative"]]
    own += [
        pid["_filtered"],
        *(pid["_last"] or (0, 0)),
        *stored["_values"][: sampled.linear.states],
    ]
    running.values[3:][: len(own) + 2] = *own, 0.0, pid["_output"]
    for output in stored["_past"][stored["_latest"] :][: stored["_depth"]][::-1]:
        running.recall()
        running.values[3 + len(own)] = output
    return running
