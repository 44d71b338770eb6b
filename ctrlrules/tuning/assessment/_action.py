"""Whether a loop is unstable because its controller pushes the wrong way."""

from ..._support import Refusal
from ...analysis import controller_sign, is_stable
from ...loops import PID, Law, loop_around
from ...structures import Feedback
from ...systems import DelaySystem, exact

_ACTIONS = {
    1: "heating action (the error SP - PV, or positive gains",
    -1: "cooling action (the error PV - SP, or negative gains",
}


def _needed(plant: DelaySystem) -> int:
    return int(controller_sign(exact(plant).reduced()))


def _is_reversed(plant: DelaySystem, law: Law) -> bool:
    pid, model = law.controller, law.internal_model
    if not isinstance(pid, PID):
        return law.predicts and model is not None and _needed(model) != _needed(plant)
    if pid.kp * pid.ki < 0:  # reversed, one term would still be wrong
        return False
    compensator = law.compensator if isinstance(law, Feedback) else None
    sign = 1 if (pid.ki or pid.kp or pid.kd) > 0 else -1
    if sign == _needed(plant if compensator is None else plant * compensator):
        return False
    if pid.ki or not isinstance(law, Feedback):
        return True
    # With no integral, either sign may be right: a resonance is damped by one or by the other.
    other = PID(-pid.kc, pid.ti, pid.td, pid.filter_time, output_filter=pid.output_filter)
    return bool(is_stable(loop_around(plant, Feedback(other, compensator))))


def wrong_action(plant: DelaySystem, law: Law) -> str:
    """For a loop that is not stable: the cause and its remedy, or nothing if it is another."""
    try:
        if not _is_reversed(plant, law):
            return ""
        sign = _needed(plant)
    except Refusal:  # the plant has no sign that can be told
        return ""
    return (
        f"the action is the wrong way round: this plant needs {_ACTIONS[sign]} in the model's "
        "units). Change the sign of the gains, or check that of the model"
    )
