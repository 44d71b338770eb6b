"""The margins of one sampled PID for each loop of a matrix."""

import math
from dataclasses import dataclass
from functools import reduce
from operator import mul

import numpy as np

from .._support import Array, preformatted, wrapped
from ..analysis import LogResponse, LoopMargins, NyquistGrid, loop_margins
from ..loops import PID, matrix_loop, pid_response
from ..systems import ONE, Modes, Ratio, SystemLike, exact, network_of
from ._arguments import Controllers, controllers_of, pid_or_law, square_plant
from ._discrete import backward_difference
from ._held_plant import HeldPlant, SamplingError, pulse_response
from ._margins import SampledMargins, has_stable_roots, of_stable_loop, unstable, whole_grid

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


def _pids(controllers: Controllers, count: int) -> list[PID]:
    found = [pid_or_law(each, "pid") for each in controllers_of(controllers, count)]
    pids = [pid for pid in found if isinstance(pid, PID)]
    if len(pids) < count:
        raise SamplingError(
            "on a matrix, sampled margins need a plain PID in each loop; "
            "try other structures with simulate_sampled"
        )
    return pids


def _on_grid(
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


def matrix_margins(plant: SystemLike, controllers: Controllers, step: float) -> SampledLoopMargins:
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
    pieces = whole_grid([lowest, shape], longest.sum() + len(pids) * step, step)
    phase, size, *loops = np.hstack([_on_grid(held, pids, step, piece) for piece in pieces])
    omega = np.concatenate(pieces)
    poles = sum((exact(pid).den for pid in pids), Modes.of(network_of(system)).factors)
    if not has_stable_roots(phase, poles, omega):
        each = tuple(unstable(step, before) for before in continuous.loops)
        return SampledLoopMargins(step, False, each, math.nan, continuous)
    grid = NyquistGrid.of(ONE, omega, 0.0)
    each = tuple(
        of_stable_loop(step, grid, loop, _static_gain(loop), before)
        for loop, before in zip(loops, continuous.loops, strict=True)
    )
    return SampledLoopMargins(step, True, each, float(size.real.max()), continuous)
