"""The PID controller, block diagrams and the named control structures."""

from ._forms import PID_FORMS
from ._interconnect import interconnect
from ._loop import (
    Loop,
    characteristic_factors,
    fixed_modes,
    hidden_modes,
    is_network,
    members,
    plant_inputs,
    whole_network,
)
from ._pid import PID, adjusted, pid_response, set_point_correction
from ._structures import dob_loop, internal_model_loop, ipd_loop, pid_loop, smith_loop

__all__ = [
    "PID",
    "PID_FORMS",
    "Loop",
    "adjusted",
    "characteristic_factors",
    "dob_loop",
    "fixed_modes",
    "hidden_modes",
    "interconnect",
    "internal_model_loop",
    "ipd_loop",
    "is_network",
    "members",
    "pid_loop",
    "pid_response",
    "plant_inputs",
    "set_point_correction",
    "smith_loop",
    "whole_network",
]
