"""The PID controller, block diagrams and the named control structures."""

from ._forms import PID_FORMS
from ._loop import Loop, characteristic_factors, fixed_modes, hidden_modes, interconnect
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
    "pid_loop",
    "pid_response",
    "set_point_correction",
    "smith_loop",
]
