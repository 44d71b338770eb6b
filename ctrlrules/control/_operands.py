"""The exact form of whatever a script combines with a delay."""

from typing import Any

import control as ct
import numpy as np

from ..systems import DelayMatrix, DelaySystem, from_control, matrix, ss, with_states
from ._delayed import Delayed, NotExactError, exact_system
from ._recognition import warn_of_lost_delay


def parts_of(sys: ct.LTI) -> list[list[ct.LTI]]:
    return [[sys[i, j] for j in range(sys.ninputs)] for i in range(sys.noutputs)]


def of_state_space(sys: ct.StateSpace) -> DelayMatrix:
    """Return a state space as a network with a node for each state."""
    return ss(sys.A, sys.B, sys.C, sys.D) if sys.nstates else matrix(sys.D)


def exact_operand(sys: Any) -> Any:
    """Return a linear system as one of ctrlrules. Numbers and arrays stay as they are."""
    if isinstance(sys, Delayed):
        return exact_system(sys)
    if isinstance(sys, DelaySystem | DelayMatrix) or not isinstance(sys, ct.InputOutputSystem):
        return sys
    if not isinstance(sys, ct.TransferFunction | ct.StateSpace):
        raise NotExactError("only linear systems keep their exact delays")
    if sys.issiso():
        found = DelaySystem(from_control(sys))
        return with_states(found) if isinstance(sys, ct.StateSpace) else found
    if sys.isdtime(strict=True):
        raise NotExactError("only continuous systems keep their exact delays")
    parts = parts_of(sys)
    for part in np.ravel(parts):
        warn_of_lost_delay(part)
    if isinstance(sys, ct.StateSpace):
        return of_state_space(sys)
    # python-control's matrix algebra leaves common factors, which are no modes of anything.
    return matrix([[DelaySystem(from_control(part).reduced()) for part in row] for row in parts])


def only_channel(sys: Any) -> Any:
    """Return `exact_operand` of a system that must have one input and one output."""
    if isinstance(sys, ct.LTI) and not sys.issiso():
        raise NotExactError("this is exact for one input and one output; take a channel, sys[i, j]")
    return exact_operand(sys)
