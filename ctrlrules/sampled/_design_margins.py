"""`sampled_margins`, and those of a structure with an internal model."""

from collections.abc import Sequence
from typing import overload

import numpy as np

from .._support import Array, check
from ..analysis import NyquistGrid, count_roots, margins
from ..loops import PID, Law, loop_around, pid_response
from ..systems import ONE, SystemLike, exact, without_hold
from ._arguments import ControllerLike, Controllers, Decentralised, has_several_loops, pid_or_law
from ._discrete import backward_difference
from ._equations import Sampled
from ._held_plant import HeldPlant, pulse_response
from ._margins import (
    SampledMargins,
    has_stable_roots,
    of_stable_loop,
    pid_margins,
    unstable,
    whole_grid,
)
from ._matrix_margins import SampledLoopMargins, matrix_margins


def _opened(sampled: Sampled, held: HeldPlant, step: float, omega: Array) -> Array:
    """Return the loop gain at the plant input, and the controller's own return difference."""
    _, measured, offset = sampled.linear.response(omega * step)
    of_pid = -pid_response(sampled.pid, backward_difference(omega, step)) * measured
    output, fed = of_pid + offset, of_pid + offset if sampled.feeds_offset else of_pid
    inner = 1 - fed[1]
    controller = -(output[0] + output[1] * fed[0] / inner)
    return np.array([controller * pulse_response(held, step, omega), inner])


def _structure_margins(plant: SystemLike, law: Law, step: float) -> SampledMargins:
    """Return the margins of any structure, at the plant input.

    A predictor's own loop may be unstable, so the turns counted are those of the whole loop's
    characteristic function. Its poles are those of the plant, the PID and the models.
    """
    held, sampled = HeldPlant.of(plant), law.sampled(step)
    closed, whole, pid = loop_around(plant, law), exact(plant), exact(sampled.pid)
    open_loop, continuous, reduced = (
        exact(closed.open_loop).reduced(),
        margins(closed),
        whole.reduced(),
    )
    delay = held.delays.max() + (sampled.depth + 1) * step
    models = [] if sampled.model == ONE else [sampled.model]
    pieces = whole_grid([open_loop, reduced, pid, *models], delay, step)
    loop, inner = np.hstack([_opened(sampled, held, step, piece) for piece in pieces])
    omega, poles = np.concatenate(pieces), reduced.den + pid.den + sampled.poles
    hides_unstable_pole = not count_roots(whole.den - reduced.den).stable
    if hides_unstable_pole or not has_stable_roots(inner * (1 + loop), poles, omega):
        return unstable(step, continuous)
    grid = NyquistGrid.of(ONE, omega, 0.0)
    return of_stable_loop(step, grid, loop, open_loop.static_gain(), continuous)


@overload
def sampled_margins(
    plant: SystemLike, pid: Sequence[ControllerLike] | Decentralised, sample_time: float
) -> SampledLoopMargins: ...
@overload
def sampled_margins(
    plant: SystemLike, pid: ControllerLike, sample_time: float
) -> SampledMargins: ...
def sampled_margins(
    plant: SystemLike, pid: Controllers, sample_time: float
) -> SampledMargins | SampledLoopMargins:
    """Return the margins of a sampled controller on a continuous plant, to about four digits.

    Parameters
    ----------
    plant : system
        It may differ from the plant that the controller was made for.
    pid : PID, Design or Loop; a list of PIDs, or a MultiloopDesign
        A PID, which runs as a `DiscretePID`; or a design or a named loop of any structure, which
        runs as a `DiscreteController`. The loop is opened at the plant input. A square matrix
        takes one PID for each loop, and gives `SampledLoopMargins`.
    sample_time : float
        The controller's sample time, in the time unit of the plant.

    Returns
    -------
    SampledMargins or SampledLoopMargins
        The margins as sampled, and beside them the continuous ones.

    See Also
    --------
    margins : The margins of a continuous loop.
    simulate_sampled : The same loop in time, with limits.

    Examples
    --------
    >>> print(cr.sampled_margins(cr.ipdt(1, 1), cr.PID(0.5), 1))
    sampled every 1: gain margin 3.14 -> 2, phase margin 61.4 -> 46.6 deg, Ms 1.59 -> 2.2
    """
    step = check.positive(sample_time, "sample_time")
    if has_several_loops(plant, pid):
        return matrix_margins(plant, pid, step)
    law = pid_or_law(pid, "pid")
    if isinstance(law, PID):
        return pid_margins(plant, law, step)
    return _structure_margins(without_hold(plant), law, step)
