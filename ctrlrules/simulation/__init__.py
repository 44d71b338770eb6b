"""Linear time responses with the exact delay, and their indices."""

from ._cell import OVERFLOW
from ._channel import Channel
from ._metrics import Indices, StepInfo, indices, integrals, step_dictionary, step_info
from ._piecewise import Piecewise
from ._ratio_equation import MAX_SIMULATED_CONDITION, MAX_SIMULATED_ORDER
from ._responses import forced_response, impulse_response, step_response, time_points
from ._signals import Response, Samples, Signal, Steps, read_signal
from ._simulate import Simulation, simulate
from ._work_limit import WorkLimitError

__all__ = [
    "MAX_SIMULATED_CONDITION",
    "MAX_SIMULATED_ORDER",
    "OVERFLOW",
    "Channel",
    "Indices",
    "Piecewise",
    "Response",
    "Samples",
    "Signal",
    "Simulation",
    "StepInfo",
    "Steps",
    "WorkLimitError",
    "forced_response",
    "impulse_response",
    "indices",
    "integrals",
    "read_signal",
    "simulate",
    "step_dictionary",
    "step_info",
    "step_response",
    "time_points",
]
