"""The figures in a table of designs, each from as few simulations as they can share.

The systems are closed loops that are known to be stable.
"""

import math

import numpy as np

from ..systems import SystemLike
from ._channels import channels_of
from ._metrics import StepInfo, shape
from ._responder import Responder
from .stepper._piecewise import Piecewise

_SETTLING_BAND = 0.02
# A response that stays this near its final value, beside its peak, shows only rounding. That has
# many extrema and crossings, which are slow to find and count for nothing.
_ROUNDING = 1e-12


def _transient(channel: Responder, final: float) -> Piecewise:
    """The step response, without the cells at its end that hold only rounding."""
    response = channel.settled()
    values = response.values
    moving = np.abs(values - final).max(axis=1) > _ROUNDING * np.abs(values).max()
    count = min(int(np.flatnonzero(moving).max(initial=0)) + 2, len(values))
    return Piecewise(response.edges[: count + 1], values[:count])


def _area_beside(response: Piecewise, final: float) -> float:
    """∫|response - final| from time 0. Between two crossings, the integrand keeps its sign."""
    running = Piecewise(response.edges, response.values - final).integral()
    at_cuts = running(np.append(response.crossings(final), response.edges[-1]))
    return float(abs(final) * response.edges[0] + np.abs(np.diff(at_cuts, prepend=0)).sum())


def settled_iae(sys: SystemLike) -> float:
    """`indices(sys).iae`, without the other indices."""
    ((channel,),) = channels_of(sys)
    if channel.excess or channel.static_gain() != 0:
        return math.inf
    return _area_beside(_transient(channel, 0.0), 0.0)


def shape_and_iae(sys: SystemLike) -> tuple[StepInfo, float]:
    """`step_info` of a proper system, and the IAE of its response less the final value."""
    ((channel,),) = channels_of(sys)
    final = channel.static_gain()
    response = _transient(channel, final)
    return shape(response, final, _SETTLING_BAND), _area_beside(response, final)
