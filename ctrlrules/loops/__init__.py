"""The PID controller, block diagrams and the named control structures."""

from ._blocks import blocks_of, feedback_signals, plant_blocks, with_blocks
from ._forms import PID_FORMS, SECONDS_IN
from ._interconnect import interconnect
from ._laws import Feedback, InternalModel, Law, Observer, Predictor, as_model
from ._loop import (
    Loop,
    characteristic_factors,
    fixed_modes,
    hidden_modes,
    is_network,
    law_of,
    members,
    plant_inputs,
    plant_of,
    whole_network,
)
from ._pid import PID, adjusted, pid_response, set_point_correction
from ._structures import dob_loop, feedback_equivalent, ipd_loop, loop_around, pid_loop, smith_loop
