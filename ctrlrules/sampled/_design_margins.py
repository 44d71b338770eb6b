"""`sampled_margins`, and those of a structure with an internal model."""

from collections.abc import Sequence
from typing import overload

import numpy as np

from .._support import Array, check
from ..analysis import NyquistGrid, count_roots, margins
from ..loops import Feedback, Law, Observer, loop_around, pid_response
from ..systems import ONE, Factors, SystemLike, exact, without_hold
from ._discrete import backward_difference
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
from ._several_loops import Controllers, Decentralised, has_several_loops
from ._structures import Sampled, Structure, law_in, plain_pid, sampled_structure


def _opened(sampled: Sampled, held: HeldPlant, step: float, omega: Array) -> Array:
    """The loop gain at the plant input, and the return difference of the controller's own loop."""
    _, measured, offset = sampled.linear.response(omega * step)
    of_pid = -pid_response(sampled.pid, backward_difference(omega, step)) * measured
    output, fed = of_pid + offset, of_pid + offset if sampled.feeds_offset else of_pid
    inner = 1 - fed[1]
    controller = -(output[0] + output[1] * fed[0] / inner)
    return np.array([controller * pulse_response(held, step, omega), inner])


def _structure_margins(plant: SystemLike, law: Law, step: float) -> SampledMargins:
    """A predictor's own loop may be unstable, so the turns counted are those of the whole loop's
    characteristic function. Its poles are those of the plant, the PID and an observer's model."""
    held, sampled = HeldPlant.of(plant), sampled_structure(law, step)
    closed, whole = loop_around(plant, law), exact(plant)
    open_loop, continuous = exact(closed.open_loop).reduced(), margins(closed)
    blocks = [whole.reduced(), exact(sampled.pid)]
    models = [] if isinstance(law, Feedback) else [exact(law.model).reduced()]
    delay = held.delays.max() + (sampled.depth + 1) * step
    pieces = whole_grid([open_loop, *blocks, *models], delay, step)
    loop, inner = np.hstack([_opened(sampled, held, step, piece) for piece in pieces])
    blocks += models if isinstance(law, Observer) and not exact(law.gain).is_zero else []
    omega, poles = np.concatenate(pieces), sum((block.den for block in blocks), Factors())
    hides_unstable_pole = not count_roots(whole.den - blocks[0].den).stable
    if hides_unstable_pole or not has_stable_roots(inner * (1 + loop), poles, omega):
        return unstable(step, continuous)
    grid = NyquistGrid.of(ONE, omega, 0.0)
    return of_stable_loop(step, grid, loop, open_loop.static_gain(), continuous)


@overload
def sampled_margins(
    plant: SystemLike, pid: Sequence[Structure] | Decentralised, sample_time: float
) -> SampledLoopMargins: ...
@overload
def sampled_margins(plant: SystemLike, pid: Structure, sample_time: float) -> SampledMargins: ...
def sampled_margins(
    plant: SystemLike, pid: Controllers, sample_time: float
) -> SampledMargins | SampledLoopMargins:
    """The margins of a sampled controller on a continuous plant, to about four digits.

    Parameters
    ----------
    plant : system
        It may differ from the plant that the controller was made for.
    pid : PID, Design or Loop; a list of PIDs, or a MultiloopDesign
        A PID, which runs as a `DiscretePID`; or a design or a named loop of any structure, which
        runs as a `DiscreteController`. The loop is opened at the plant input. A square matrix
        takes one PID for each loop, and gives `SampledLoopMargins`.
    sample_time : float

    Examples
    --------
    >>> print(cr.sampled_margins(cr.ipdt(1, 1), cr.PID(0.5), 1))
    sampled every 1: gain margin 3.14 -> 2, phase margin 61.4 -> 46.6 deg, Ms 1.59 -> 2.2
    """
    step = check.positive(sample_time, "sample_time")
    if has_several_loops(plant, pid):
        return matrix_margins(plant, pid, step)
    law = law_in(pid, "pid")
    plant, plain = without_hold(plant), plain_pid(law)
    return (
        _structure_margins(plant, law, step) if plain is None else pid_margins(plant, plain, step)
    )
