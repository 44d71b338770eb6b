"""`sampled_margins`, and those of loops with several delays: a structure, or a matrix.

With several delays no one phase is the worst, so the grid follows them to half the sampling rate.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from operator import mul
from typing import overload

import numpy as np

from .._support import Array, check, preformatted, wrapped
from ..analysis import LogResponse, LoopMargins, NyquistGrid, count_roots, loop_margins, margins
from ..loops import PID, Law, loop_around, matrix_loop, pid_response
from ..systems import ONE, Factors, Modes, Ratio, SystemLike, exact, network_of, without_hold
from ._arguments import (
    ControllerLike,
    Controllers,
    Decentralised,
    controllers_of,
    has_several_loops,
    pid_or_law,
    square_plant,
)
from ._discrete import backward_difference
from ._equations import Sampled
from ._held_plant import HeldPlant, SamplingError, pulse_response
from ._margins import (
    DELAY_STEP,
    FOLLOWED_LAG,
    SampledMargins,
    frequencies,
    of_stable_loop,
    pid_margins,
    unstable,
)

# The grid follows delays of up to this many samples.
_MOST_SAMPLES = 300_000
# It is evaluated in pieces of this size.
_AT_ONCE = 10_000
# Interaction can leave a mode this much slower than any loop alone, so the grid starts lower.
_SLOW_MODE = 1e3
# In radians. A first-order root at the origin would give a quarter turn.
_NEARLY_REAL = 0.01


@dataclass(frozen=True)
class SampledLoopMargins:
    """The margins of several sampled loops; nan if the whole is not stable.

    Attributes
    ----------
    sample_time : float
    stable : bool
    loops : tuple of SampledMargins
        At each input of the plant, with the other loops closed.
    ms : float
        The peak of the largest singular value of S at the output, in the plant's own units.
    continuous : LoopMargins
        The same without sampling.

    See Also
    --------
    sampled_margins : The function that returns it, for a matrix.
    """

    sample_time: float
    stable: bool
    loops: tuple[SampledMargins, ...]
    ms: float
    continuous: LoopMargins

    def __str__(self) -> str:
        if not self.stable:
            why = "is stable; sample faster" if self.continuous.stable else "is not stable either"
            return wrapped(
                f"sampled every {self.sample_time:g}, the loops are NOT STABLE. "
                f"The continuous design {why}"
            )
        lines = [
            f"at {at}, {each}" for at, each in zip(self.continuous.signals, self.loops, strict=True)
        ]
        peak = f"peak singular value: Ms {self.continuous.ms:.3g} -> {self.ms:.3g}"
        return "\n".join([*lines, peak])

    def _repr_html_(self) -> str:
        return preformatted(self)


def _on_whole_grid(
    responses: Callable[[Array], Array], parts: list[Ratio], delay: float, step: float
) -> tuple[Array, Array]:
    """Return a grid for the roots of these parts and for the delay, and the responses on it."""
    if delay > _MOST_SAMPLES * step:
        raise SamplingError(
            f"the loop's delays add up to over {_MOST_SAMPLES} samples; sample less often, or "
            "use the continuous margins, which are as good at this rate"
        )
    top = math.pi / step
    beyond = np.arange(FOLLOWED_LAG, top * delay, DELAY_STEP / 2) / delay
    omega = np.union1d(frequencies([p for p in parts if not p.is_zero], delay, top), beyond)
    pieces = np.array_split(omega, omega.size // _AT_ONCE + 1)
    return omega, np.hstack([responses(piece) for piece in pieces])


def _has_stable_roots(characteristic: Array, poles: Factors, omega: Array) -> bool:
    """Return the Nyquist criterion's verdict on a characteristic function with these poles."""
    grid = NyquistGrid.of(Ratio(1.0, den=poles), omega, 0.0)
    return bool(grid.is_stable(characteristic, adds_integrator=False))


def _structure_responses(sampled: Sampled, held: HeldPlant, step: float, omega: Array) -> Array:
    """Return the loop gain at the plant input, and the controller's own return difference."""
    controller, inner = sampled.response(step, omega)
    return np.array([controller * pulse_response(held, step, omega), inner])


def _structure_margins(plant: SystemLike, law: Law, step: float) -> SampledMargins:
    """Return the margins of any structure, at the plant input.

    A predictor's own loop may be unstable, so the turns counted are those of the whole loop's
    characteristic function. Its poles are those of the plant, the PID and the models.
    """
    held, sampled = HeldPlant.of(plant), law.sampled(step)
    closed, whole, pid = loop_around(plant, law), exact(plant), exact(sampled.pid)
    open_loop, reduced = exact(closed.open_loop).reduced(), whole.reduced()
    continuous = margins(closed)
    delay = held.delays.max() + (sampled.depth + 1) * step
    parts = [open_loop, reduced, pid] + ([] if sampled.model == ONE else [sampled.model])
    responses = partial(_structure_responses, sampled, held, step)
    omega, (loop, inner) = _on_whole_grid(responses, parts, delay, step)
    poles = reduced.den + pid.den + sampled.poles
    hides_unstable_pole = not count_roots(whole.den - reduced.den).stable
    if hides_unstable_pole or not _has_stable_roots(inner * (1 + loop), poles, omega):
        return unstable(step, continuous)
    grid = NyquistGrid.of(ONE, omega, 0.0)
    return of_stable_loop(step, grid, loop, open_loop.static_gain(), continuous)


def _pids(controllers: Controllers, count: int) -> list[PID]:
    found = [pid_or_law(each, "pid") for each in controllers_of(controllers, count)]
    pids = [pid for pid in found if isinstance(pid, PID)]
    if len(pids) < count:
        raise SamplingError(
            "on a matrix, sampled margins need a plain PID in each loop; "
            "try other structures with simulate_sampled"
        )
    return pids


def _matrix_responses(
    held: dict[tuple[int, int], HeldPlant], pids: list[PID], step: float, omega: Array
) -> Array:
    """Return rows for the phase of det(I + C G), the size of S, and each loop's gain."""
    count = len(pids)
    plant = np.zeros((omega.size, count, count), dtype=complex)
    for (row, column), element in held.items():
        plant[:, row, column] = pulse_response(element, step, omega)
    gains = np.array([pid_response(pid, backward_difference(omega, step)) for pid in pids]).T
    at_input, at_output = gains[:, :, None] * plant, plant * gains[:, None, :]
    sensitivity = np.linalg.inv(np.eye(count) + at_input)
    # L = T/S, with T formed as a product, keeps its digits where it is small.
    loops = np.einsum("wij,wji->iw", sensitivity, at_input) / np.einsum("wii->iw", sensitivity)
    size = np.linalg.norm(np.linalg.inv(np.eye(count) + at_output), 2, axis=(1, 2))
    return np.vstack([np.linalg.slogdet(np.eye(count) + at_input)[0], size, loops])


def _static_gain(loop: Array) -> float:
    """Return L at the grid's start, or 0 if a pole or zero at the origin keeps it complex."""
    return loop[0].real if abs(loop[0].imag) < _NEARLY_REAL * abs(loop[0].real) else 0.0


def _matrix_margins(plant: SystemLike, controllers: Controllers, step: float) -> SampledLoopMargins:
    """Return the margins of several loops, whose characteristic function is det(I + C G)."""
    system = square_plant(plant)
    pids = _pids(controllers, system.ninputs)
    continuous = loop_margins(matrix_loop(system, pids))
    ratios = {place: exact(system[place]).reduced() for place in np.ndindex(system.shape)}
    ratios = {(row, column): each for (row, column), each in ratios.items() if not each.is_zero}
    held = {place: HeldPlant.of(system[place]) for place in ratios}
    longest = np.zeros(len(pids))
    for (row, _), element in held.items():
        longest[row] = max(longest[row], element.delays.max())
    # One part has the lowest frequency that matters, and the other has every root.
    crossovers = [omega for each in continuous.loops for omega in each.gain_crossovers]
    every_root = reduce(mul, [*ratios.values(), *map(exact, pids)])
    shape = Ratio(1.0, every_root.delay, every_root.num, every_root.den)
    slowest = min([LogResponse(shape).corners()[0], *crossovers]) / _SLOW_MODE
    lowest = ONE / Ratio.of_polynomial([1, 1 / slowest])
    delay = longest.sum() + len(pids) * step
    responses = partial(_matrix_responses, held, pids, step)
    omega, (phase, size, *loops) = _on_whole_grid(responses, [lowest, shape], delay, step)
    poles = sum((exact(pid).den for pid in pids), Modes.of(network_of(system)).factors)
    if not _has_stable_roots(phase, poles, omega):
        each = tuple(unstable(step, before) for before in continuous.loops)
        return SampledLoopMargins(step, False, each, math.nan, continuous)
    grid = NyquistGrid.of(ONE, omega, 0.0)
    each = tuple(
        of_stable_loop(step, grid, loop, _static_gain(loop), before)
        for loop, before in zip(loops, continuous.loops, strict=True)
    )
    return SampledLoopMargins(step, True, each, float(size.real.max()), continuous)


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
        return _matrix_margins(plant, pid, step)
    law = pid_or_law(pid, "pid")
    if isinstance(law, PID):
        return pid_margins(plant, law, step)
    return _structure_margins(without_hold(plant), law, step)
