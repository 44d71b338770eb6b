"""The margins of a sampled loop, from the plant's exact pulse transfer function."""

import math
from dataclasses import dataclass

import numpy as np

from .._support import Array, preformatted, wrapped
from ..analysis import LogResponse, Margins, NyquistGrid, margins, subdivide
from ..loops import PID, pid_response
from ..systems import Ratio, SystemLike, as_system, exact
from ._discrete import DiscretePID, backward_difference
from ._held_plant import HeldPlant, pulse_response

# The grid is cut this much finer than the margin search's, for about four digits by interpolation.
_DENSITY = 30
# Before that, it has a point every half radian of the delay, up to this phase lag.
_DELAY_STEP, _FOLLOWED_LAG = 0.5, 2000.0
# It starts this far below the lowest corner or crossover, where L follows its asymptote.
_BELOW_CORNERS = 1e4


@dataclass(frozen=True)
class SampledMargins:
    """The margins with a sampled controller, nan if it is unstable, and the `continuous` ones."""

    sample_time: float
    stable: bool
    gain_margin: float
    phase_margin: float
    ms: float
    continuous: Margins

    def __str__(self) -> str:
        before = self.continuous
        if not self.stable:
            why = (
                "sampling adds too much lag to the continuous loop, which is stable; sample faster"
                if before.stable
                else f"nor is the continuous loop, since {before.reason}"
            )
            return wrapped(f"sampled every {self.sample_time:g}, the loop is NOT STABLE: {why}")
        return (
            f"sampled every {self.sample_time:g}: gain margin {before.gain_margin:.3g} -> "
            f"{self.gain_margin:.3g}, phase margin {before.phase_margin:.3g} -> "
            f"{self.phase_margin:.3g} deg, Ms {before.ms:.3g} -> {self.ms:.3g}"
        )

    def _repr_html_(self) -> str:
        return preformatted(self)


def _frequencies(open_loop: Ratio, delay: float, top: float) -> Array:
    response = LogResponse(open_loop)
    omega = response.grid(min(response.frequency_range()[0], top) / _BELOW_CORNERS, top)
    followed = np.arange(_DELAY_STEP, min(top * delay, _FOLLOWED_LAG), _DELAY_STEP) / delay
    return subdivide(np.unique(np.concatenate([omega[omega < top], followed, [top]])), _DENSITY)


def sampled_margins(plant: SystemLike, pid: PID, sample_time: float) -> SampledMargins:
    """The margins of a `DiscretePID` on a continuous plant, to about four digits.

    Parameters
    ----------
    plant : system
    pid : PID
    sample_time : float

    Examples
    --------
    >>> print(cr.sampled_margins(cr.ipdt(1, 1), cr.PID(0.5), 1))
    sampled every 1: gain margin 3.14 -> 2, phase margin 61.4 -> 46.6 deg, Ms 1.59 -> 2.2
    """
    DiscretePID(pid, sample_time)  # checks both
    plant, step = as_system(plant, "the plant"), float(sample_time)
    held, loop_gain = HeldPlant.of(plant), pid * plant
    whole = exact(loop_gain)
    open_loop, continuous = whole.reduced(), margins(loop_gain)
    delay = held.delays.max() + step
    omega = _frequencies(open_loop, delay, math.pi / step)
    grid = NyquistGrid.of(open_loop, omega, delay, _FOLLOWED_LAG)
    controller = pid_response(pid, backward_difference(omega, step))
    loop = grid.with_worst_tail(controller * pulse_response(held, step, omega))
    hides_unstable_pole = not continuous.stable_gains and whole.den != open_loop.den
    if hides_unstable_pole or not grid.is_stable(1 + loop, adds_integrator=False):
        return SampledMargins(step, False, math.nan, math.nan, math.nan, continuous)

    # L is real at both ends of the grid too: at zero frequency, and at half the sampling rate.
    at_ends = [-real for real in (open_loop.static_gain(), loop[-1].real) if -1 < real < 0]
    largest = max([grid.inverse_gain_margins(loop).max(), grid.tail_gain(loop), *at_ends])
    crossovers = grid.gain_crossovers(loop)
    phase = np.abs(np.angle(-crossovers.loop_gain[crossovers.found])).min(initial=math.inf)
    return SampledMargins(
        sample_time=step,
        stable=True,
        gain_margin=float(1 / largest) if largest else math.inf,
        phase_margin=math.degrees(phase),
        ms=float(1 / np.abs(1 + loop).min()),
        continuous=continuous,
    )
