"""The margins of a sampled loop, from the plant's exact pulse transfer function."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._support import Array, preformatted, wrapped
from ..analysis import LogResponse, Margins, NyquistGrid, margins, subdivide
from ..loops import PID, pid_response
from ..systems import DelaySystem, Ratio, SystemLike, exact, without_hold
from ._discrete import backward_difference
from ._held_plant import HeldPlant, pulse_response

# The grid is cut this much finer than the margin search's, for about four digits by interpolation.
_DENSITY = 30
# Before that, it has a point every half radian of the delay, up to this phase lag.
DELAY_STEP, FOLLOWED_LAG = 0.5, 2000.0
# It starts this far below the lowest corner or crossover, where L follows its asymptote.
_BELOW_CORNERS = 1e4
# A curve that comes this close to -1 passes through it, but for rounding.
_ON_THE_EDGE = 1e-10
# A long hold passes its kth alias with under 1/(3 k) of its size, so the far ones are left out.
_MOST_FOLDS = 100


@dataclass(frozen=True)
class SampledMargins:
    """The margins of a loop with a sampled controller; nan if it is not stable.

    Attributes
    ----------
    sample_time : float
    stable : bool
    gain_margin, phase_margin, ms : float
        At the plant's input: a factor, an angle in degrees, and the peak of the sensitivity.
    continuous : Margins or None
        The same without sampling. None for a diagram with a discrete block.

    See Also
    --------
    sampled_margins : The function that returns it.
    """

    sample_time: float
    stable: bool
    gain_margin: float
    phase_margin: float
    ms: float
    continuous: Margins | None

    def __str__(self) -> str:
        before, start = self.continuous, f"sampled every {self.sample_time:g}"
        if not self.stable and before is None:
            return f"{start}, the loop is NOT STABLE"
        if not self.stable and before:
            why = (
                "sampling adds too much lag to the continuous loop, which is stable; sample faster"
            )
            if not before.stable:
                why = f"nor is the continuous loop, since {before.reason}"
            elif not before.delay_margin:
                why = "its gain stays above 1 at high frequency, so any lag upsets it; add a filter"
            return wrapped(f"{start}, the loop is NOT STABLE: {why}")
        gain, phase, ms = (
            change_text(getattr(before, name, None), getattr(self, name))
            for name in ("gain_margin", "phase_margin", "ms")
        )
        return f"{start}: gain margin {gain}, phase margin {phase} deg, Ms {ms}"

    def _repr_html_(self) -> str:
        return preformatted(self)


def change_text(before: float | None, after: float) -> str:
    return f"{after:.3g}" if before is None else f"{before:.3g} -> {after:.3g}"


def frequencies(parts: list[Ratio], delay: float, top: float) -> Array:
    """Return a grid for the roots of these parts, of which the first is the loop gain."""
    responses = [LogResponse(part) for part in parts]
    low = min(responses[0].frequency_range()[0], top) / _BELOW_CORNERS
    omega = np.concatenate([response.grid(low, top) for response in responses])
    followed = np.arange(DELAY_STEP, min(top * delay, FOLLOWED_LAG), DELAY_STEP) / delay
    return subdivide(np.unique(np.concatenate([omega[omega < top], followed, [top]])), _DENSITY)


def unstable(step: float, continuous: Margins | None) -> SampledMargins:
    return SampledMargins(step, False, math.nan, math.nan, math.nan, continuous)


def _distance(loop: Array) -> float:
    """Return the distance from -1 to the curve, taken as straight beside its nearest point."""
    index = int(np.abs(1 + loop).argmin())
    nearest, sides = 1 + loop[index], loop[max(index - 1, 0) : index + 2] - loop[index]
    sides = sides[sides != 0]
    shares = np.clip(-(nearest / sides).real, 0, 1)
    return float(np.abs(nearest + shares * sides).min(initial=abs(nearest)))


def of_stable_loop(
    step: float, grid: NyquistGrid, loop: Array, static_gain: float, continuous: Margins | None
) -> SampledMargins:
    """Return the margins of a loop that passes the Nyquist criterion. It may be on the edge."""
    if (distance := _distance(loop)) < _ON_THE_EDGE:
        return unstable(step, continuous)
    # L is real at both ends of the grid too: at zero frequency, and at half the sampling rate.
    at_ends = [-real for real in (static_gain, loop[-1].real) if -1 < real < 0]
    largest = max([grid.inverse_gain_margins(loop).max(), grid.tail_gain(loop), *at_ends])
    crossovers = grid.gain_crossovers(loop)
    phase = np.abs(np.angle(-crossovers.loop_gain[crossovers.found])).min(initial=math.inf)
    return SampledMargins(
        sample_time=step,
        stable=True,
        gain_margin=float(1 / largest) if largest else math.inf,
        phase_margin=math.degrees(phase),
        ms=1 / distance,
        continuous=continuous,
    )


def _stable_loop(
    plant: DelaySystem,
    pid: PID,
    step: float,
    response: Callable[[Array], Array] | None,
    every: int = 1,
) -> tuple[NyquistGrid, Array] | None:
    """Return the grid and the sampled loop gain on it; None if the loop is not stable."""
    held, loop_gain = HeldPlant.of(plant), pid * plant
    whole = exact(loop_gain)
    period = every * step
    open_loop, delay = whole.reduced(), held.delays.max() + period
    omega = frequencies([open_loop], delay, math.pi / period)
    grid = NyquistGrid.of(open_loop, omega, delay, FOLLOWED_LAG)

    def at(w: Array) -> Array:
        controller = response(w) if response else pid_response(pid, backward_difference(w, step))
        found = controller * pulse_response(held, step, w)
        if every == 1:
            return found
        return found * backward_difference(w, period) / backward_difference(w, step)

    # An output that is renewed less often folds each higher frequency onto the grid's.
    folds = (k for k in range(1, every) if min(k, every - k) <= _MOST_FOLDS)
    aliases = (at(omega + 2 * math.pi * k / period) for k in folds)
    loop = grid.with_worst_tail(sum(aliases, at(omega)))
    hides_unstable_pole = whole.den != open_loop.den and not margins(loop_gain).stable_gains
    if hides_unstable_pole or not grid.is_stable(1 + loop, adds_integrator=False):
        return None
    return grid, loop


def sampled_ms(plant: DelaySystem, pid: PID, step: float) -> float:
    """Return only the Ms of `pid_margins`, which is less work; inf if it is unstable."""
    found = _stable_loop(without_hold(plant), pid, step, None)
    distance = _distance(found[1]) if found else 0.0
    return math.inf if distance < _ON_THE_EDGE else 1 / distance


def pid_margins(
    plant: SystemLike,
    pid: PID,
    step: float,
    response: Callable[[Array], Array] | None = None,
    every: int = 1,
) -> SampledMargins:
    """Return the margins of a sampled PID.

    `response` is its feedback path at each frequency, if that is not a `DiscretePID`'s; it must be
    stable but for the integrator of `pid`. Only one output in `every` reaches the plant, and is
    held until the next.
    """
    plant = without_hold(plant)
    found, loop_gain = _stable_loop(plant, pid, step, response, every), pid * plant
    continuous = margins(loop_gain)
    if found is None:
        return unstable(step, continuous)
    return of_stable_loop(step, *found, exact(loop_gain).reduced().static_gain(), continuous)
