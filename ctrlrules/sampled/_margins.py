"""The margins of a sampled loop, from the plant's exact pulse transfer function."""

import math
from dataclasses import dataclass

import numpy as np

from .._support import Array, preformatted
from ..analysis import _axis as axis
from ..analysis._limits import frequency_range
from ..analysis._margins import Margins, margins
from ..analysis._screen import turns_to_be_stable
from ..loops._pid import PID
from ..systems._system import SystemLike, as_system, exact
from ._discrete import DiscretePID
from ._held_plant import HeldPlant, pulse_response

# The grid is cut this much finer than the margin search's, for about four digits by interpolation.
_DENSITY = 30
_FOLLOWED_LAG = 2000.0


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
            return f"sampled every {self.sample_time:g}, the loop is NOT STABLE"
        return (
            f"sampled every {self.sample_time:g}: gain margin {before.gain_margin:.3g} -> "
            f"{self.gain_margin:.3g}, phase margin {before.phase_margin:.3g} -> "
            f"{self.phase_margin:.3g} deg, Ms {before.ms:.3g} -> {self.ms:.3g}"
        )

    def _repr_html_(self) -> str:
        return preformatted(self)


def controller_response(pid: PID, step: float, omega: Array) -> Array:
    s = -np.expm1(-1j * omega * step) / step
    return (pid.kp + pid.ki / s + pid.kd * s / (pid.filter_time * s + 1)) / (
        pid.output_filter * s + 1
    )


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
    held, gain = HeldPlant.of(plant), exact(pid * plant).reduced()
    continuous, curve, top = margins(pid * plant), axis.Curve(gain), math.pi / step
    omega = curve.grid(min(frequency_range(curve)[0], top) / 1e4, top)
    delay = held.delays.max() + step
    followed = np.arange(0.5, min(top * delay, _FOLLOWED_LAG), 0.5) / delay
    omega = np.unique(np.concatenate([omega[omega < top], followed, [top]]))
    omega = axis.subdivide(omega, np.arange(omega.size - 1), _DENSITY)
    loop = controller_response(pid, step, omega) * pulse_response(held, step, omega)
    tail = omega * delay > _FOLLOWED_LAG
    loop = np.where(tail, -np.abs(loop), loop)
    signs, half_turns = turns_to_be_stable(gain, omega)
    turned = np.diff(np.unwrap(np.angle((1 + loop) * signs))[[0, -1]])[0] / np.pi
    hidden = not continuous.stable_gains and exact(pid * plant).den != gain.den
    if hidden or abs(turned - half_turns) > 0.25 or (np.abs(loop[tail]) >= 1).any():
        return SampledMargins(step, False, math.nan, math.nan, math.nan, continuous)

    def where_zero(level: Array) -> Array:
        at = np.flatnonzero((level[:-1] > 0) != (level[1:] > 0))
        return loop[at] + np.diff(loop)[at] * level[at] / (level[at] - level[at + 1])

    real = np.concatenate([where_zero(loop.imag), loop[tail], loop[-1:], [gain.static_gain()]]).real
    largest = -real[(real < 0) & (real > -1)].min(initial=0.0)
    phase = np.abs(np.angle(-where_zero(np.abs(loop) - 1))).min(initial=math.inf)
    ms = float(1 / np.abs(1 + loop).min())
    return SampledMargins(
        step, True, float(1 / largest) if largest else math.inf, math.degrees(phase), ms, continuous
    )
