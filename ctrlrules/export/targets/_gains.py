"""A PID's gains and set-point weights as a target's settings, and the way back."""

from typing import Any, NamedTuple

from ...loops import PID
from .._setup import Setup
from .._target import Given, sign_of
from ._checks import require_one_sign

Gains = tuple[float, float, float]  # of the parallel form


def in_seconds(pid: PID, setup: Setup, factor: float) -> Gains:
    """Return kp, ki and kd, times `factor`, with time in seconds."""
    return factor * pid.kp, factor * setup.seconds(pid.ki, -1), factor * setup.seconds(pid.kd)


def in_model_units(gains: Gains, setup: Setup, factor: float) -> Gains:
    """Return the gains divided by `factor`, in the model's time unit. It undoes `in_seconds`."""
    kp, ki, kd = (gain / factor + 0.0 for gain in gains)
    return kp, setup.model_time(ki, -1), setup.model_time(kd)


def gain_units(output: str, pv: str = "PV unit", time: str = "s") -> tuple[str, str, str]:
    return f"{output} per {pv}", f"{output} per ({pv} x {time})", f"{output} x {time} per {pv}"


class GainSettings(NamedTuple):
    """The names and the units of a target's three gains.

    `rows` and `numbers` take the values as they are. `write` and `read` convert them too, for a
    parallel form with time in seconds.
    """

    keys: tuple[str, str, str]
    units: tuple[str, str, str]
    full_scale: int | None = None  # the output at 100 %; None if it is the model's input itself
    signed: bool = False  # whether a gain may be negative

    def rows(self, values: Gains) -> dict[str, tuple[Any, str]]:
        return dict(zip(self.keys, zip(values, self.units, strict=True), strict=True))

    def numbers(self, given: Given) -> Gains:
        settings = zip(self.keys, self.units, strict=True)
        p, i, d = (given.number(key, unit, signed=self.signed) for key, unit in settings)
        return p, i, d

    def scale(self, setup: Setup) -> float:
        """Return the target's output for each unit of the model's input."""
        return self.full_scale / setup.output_width() if self.full_scale else 1.0

    def write(self, pid: PID, setup: Setup, sign: int) -> dict[str, tuple[Any, str]]:
        """Return the rows of the gains times `sign`, which is -1 if the error is reversed."""
        if not self.signed:
            require_one_sign(pid, setup.target)
        return self.rows(in_seconds(pid, setup, sign * self.scale(setup)))

    def read(self, given: Given, setup: Setup, sign: int) -> Gains:
        """Return the gains in the model's units. It undoes `write`."""
        return in_model_units(self.numbers(given), setup, sign * self.scale(setup))


def signed_gains(pid: PID) -> str:
    """Return the `Sheet.action` of a target whose gains carry the sign."""
    return "positive gains" if sign_of(pid) > 0 else "negative gains"


def proportional_on_pv(pid: PID) -> bool:
    """Whether b = 0 is nearer than b = 1. With no integral, it would ignore the set point."""
    return bool(pid.kp) and (pid.b == 0 or (pid.b < 0.5 and bool(pid.ki)))


def derivative_on_pv(pid: PID) -> bool:
    """Whether c = 0 is nearer than c = 1. With no derivative, it is the safer one to leave set."""
    return pid.c <= 0.5 or not pid.kd


def acts_on(term: str, on_pv: bool) -> str:
    return f"{term} acts on {'PV alone' if on_pv else 'the error'}"
