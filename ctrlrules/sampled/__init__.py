"""The discrete controller, its loop around a continuous plant, and that loop's margins."""

from ._arguments import ControllerLike, Designed, pid_or_law, plain_pid
from ._c2d import c2d
from ._controller import DiscreteController, discrete_of
from ._design_margins import SampledLoopMargins, sampled_margins
from ._discrete import DiscretePID, backward_difference, tracking_time_of
from ._equations import DriftError, Equations, Sampled, checked_pid
from ._held_plant import HeldPlant, SamplingError, pulse_response
from ._long_model import trusted
from ._margins import SampledMargins, pid_margins, sampled_ms
from ._simulate import simulate_sampled
