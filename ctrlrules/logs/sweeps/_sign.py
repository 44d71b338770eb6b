"""Whether a file holds L or -L, as an analyser stores a loop that was measured by injection."""

import math

import numpy as np

from ..._support import Array, advice, wrap_angle
from ._gain_phase import Excess, excess_of
from ._request import SweepReading

# The angles were set on seeded loops with delays, resonances and right half-plane zeros, swept from
# 1 to 3 decades below their crossover. The excess phase shows the sign within this of 0 or 180°.
_CLEAR = math.radians(55)
# It varies by more than this at the low end if the sweep starts on a resonance.
_STEADY = math.radians(110)
# It rises by more than this only with an unstable pole.
_RISE = math.radians(35)
# Such a pole turns the sign at low frequency, but only if it lies within the sweep. The crossover
# tells then: the phase of L is within this of this angle, for a phase margin of -30° to 105°.
_USUAL_PHASE, _USUAL_SPREAD = math.radians(-142.5), math.radians(67.5)
# A magnitude that falls this steeply at the low end has an integrator, as most loop gains do.
_INTEGRATING = -0.5
# Without one, a loop needs about this gain to regulate at all.
_HIGH_GAIN = math.log(10)

_EITHER = (
    "give {inverted=True} if it is a loop gain that was measured by injection, and so stored as "
    "-L, or {inverted=False} to take it as it is"
)


def _low_end(curve: Excess) -> str:
    phase = math.degrees(wrap_angle(curve.phase[0]))
    return (
        f"at low frequency the slope is {round(20 * curve.low_slope)} dB per decade and the phase "
        f"is {round(phase)} degrees"
    )


def _near_half_turn(angle: float, within: float) -> bool | None:
    """Return True near 180°, False near 0, and None between."""
    size = abs(math.remainder(angle, math.tau))
    return False if size < within else True if size > np.pi - within else None


def _is_negative(curve: Excess, is_unstable: bool) -> tuple[bool | None, str]:
    """Return whether the data look like -L, or None if they do not tell, and the evidence."""
    if not is_unstable:
        votes = {_near_half_turn(x, _CLEAR) for x in np.quantile(curve.low_excess, [0.25, 0.75])}
        is_steady = len(votes) == 1 and np.ptp(curve.low_excess) < _STEADY
        return votes.pop() if is_steady else None, _low_end(curve)
    if curve.crossover is None:
        return None, "it has an unstable pole and no crossover"
    phase = curve.phase[curve.crossover]
    evidence = f"the phase at the crossover is {round(math.degrees(wrap_angle(phase)))} degrees"
    return _near_half_turn(phase - _USUAL_PHASE, _USUAL_SPREAD), evidence


def _warn_of_rise(curve: Excess, reading: SweepReading) -> bool:
    """Return whether the phase shows an unstable pole that the user did not state, and say so."""
    start = np.pi * round(np.median(curve.low_excess) / np.pi)
    if reading.unstable_poles or curve.rise(start) < _RISE:
        return False
    reading.caution(
        "the phase leads what the magnitude allows in a stable system. Either the system has an "
        "unstable pole, so give {unstable_poles}, or the file counts a lag as positive, so negate "
        "its phase",
        "phase-lead",
    )
    return True


def _falls_like_a_loop(curve: Excess | None) -> bool:
    return curve is not None and curve.crossover is not None and curve.low_slope < _INTEGRATING


def _infer(curve: Excess | None, peak: float, role: str, reading: SweepReading) -> bool:
    """Return whether to turn the sign over. It asks where either answer could be wrong.

    `peak` is the largest magnitude, also where the phase is not clear.
    """
    has_lead = curve is not None and _warn_of_rise(curve, reading)
    if role not in ("", "loop"):
        return False
    if curve is None:
        if role or reading.wanted != "plant":
            ask = "the phase is too noisy or too sparse to show the sign; " + _EITHER
            reading.ask(ask, {"inverted": False})
        return False
    negative, evidence = _is_negative(curve, has_lead or bool(reading.unstable_poles))
    if negative is False:
        return False
    integrates = _falls_like_a_loop(curve)
    is_like_loop = integrates or (curve.crossover is not None and curve.log_gain[0] > _HIGH_GAIN)
    # Below 0 dB throughout it regulates nothing, so it is hardly a loop gain.
    if not role and (peak < 1 or (reading.wanted == "plant" and not is_like_loop)):
        text = "{evidence}. That sign was kept; if it is -L, give {inverted=True}"
        reading.note(text, "inverted", evidence=evidence)
        return False
    if has_lead:
        evidence = advice(
            "{evidence}, and it leads as with an unstable pole (give {unstable_poles}) or with a "
            "lag that is counted as positive (negate it)",
            evidence=evidence,
        )
    if negative is None or has_lead:
        ask = "cannot tell the sign: {evidence}; " + _EITHER
        reading.ask(ask, {"inverted": bool(negative)}, evidence=evidence)
        return False
    if not role and (reading.wanted == "plant" or not is_like_loop):
        ask = "{evidence}, which suits a plant with a negative gain as well as a loop; " + _EITHER
        reading.ask(ask, {"inverted": is_like_loop}, evidence=evidence)
        return False
    (reading.note if role or integrates else reading.caution)(
        "{evidence}, so the file was taken to hold -L, as a loop measured by injection does, and "
        "its sign was turned over. If the gain is really negative, give {inverted=False}",
        "inverted",
        evidence=evidence,
    )
    return True


def with_sign(omega: Array, response: Array, role: str, reading: SweepReading) -> Array:
    """Return the response as L and not -L, and mark it if it is a loop gain.

    `role` is what the trace's name says that it is: "loop", "plant", "other" or nothing.
    """
    curve = excess_of(omega, np.log(np.abs(response)), np.angle(response))
    role = role or ("loop" if reading.wanted == "loop" else "")
    inverted = reading.inverted
    if inverted is None:
        inverted = _infer(curve, np.abs(response).max(), role, reading)
    elif curve is not None:
        _warn_of_rise(curve, reading)
    if reading.inverted:
        reading.note("the sign was turned over, as {inverted} asks", "inverted")
    if role == "loop" or (inverted and not role):
        reading.note("it is a loop gain, with the present controller in it", "loop-gain")
    elif reading.wanted == "plant" and not role:
        (reading.caution if _falls_like_a_loop(curve) else reading.note)(
            "it was taken as the plant. If it is a loop gain, with a controller in it, divide that "
            "out first",
            "maybe-loop-gain",
        )
    return -response if inverted else response
