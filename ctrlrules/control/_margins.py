"""Margins, norms and bandwidth, as python-control reports them."""

import math
from typing import Any

import control as ct
import numpy as np
import slycot

from .._support import Array, warn
from ..analysis import bandwidth as exact_bandwidth
from ..analysis import (
    critical_points,
    disk_margins_at,
    frequency_response,
    peak_gain,
    response_at,
    why_not_stable,
)
from ..systems import DelaySystem, Ratio, exact, feedback
from ._adapter import with_signature_of
from ._delayed import Delayed, NotExactError, exact_system
from ._operands import only_channel


def _loop_gain(sys: object) -> Ratio:
    if not isinstance(sys, Delayed):
        raise NotExactError("margins are those of one system")
    ratio = exact(only_channel(sys)).reduced()
    ratio.require_causal()
    return ratio


def _warn_if_unstable(loop_gain: DelaySystem) -> None:
    """Warn of an unstable closed loop, for which python-control's results have no place."""
    if reason := why_not_stable(feedback(loop_gain)):
        warn(
            f"these margins look healthy, but the closed loop is not stable: {reason}. "
            "ctrlrules.margins gives the range of stable gains"
        )


def _least(sizes: Array, values: Array, omega: Array) -> tuple[float, float]:
    """Return the value and the frequency at the least of the sizes."""
    if not sizes.size:
        return math.inf, math.nan
    return values[sizes.argmin()], omega[sizes.argmin()]


def stability_margins(
    sysdata: Delayed, returnall: bool = False, epsw: float = 0.0, method: str = "best"
) -> tuple[Any, ...]:
    if method not in ("best", "poly", "frd"):
        raise ValueError(f"method {method} unknown")
    loop_gain = _loop_gain(sysdata)
    if loop_gain.is_zero:
        return ct.stability_margins(ct.tf(0, 1), returnall)
    found = critical_points(loop_gain)
    (w_180, gains), (w_c, phases), (w_s, distances) = (
        (omega[omega >= epsw], values[omega >= epsw]) for omega, values in found
    )
    gain, at_gain = _least(np.abs(np.log(gains)), gains, w_180)
    phase, at_phase = _least(np.abs(phases), phases, w_c)
    distance, at_distance = _least(distances, distances, w_s)
    at_distance = math.nan if math.isnan(distance) else at_distance
    if gain > 1 and phase > 0:
        _warn_if_unstable(only_channel(sysdata))
    if returnall:
        return gains, phases, distances, w_180, w_c, w_s
    return gain, phase, distance, at_gain, at_phase, at_distance


def margin(sys: Delayed) -> tuple[float, float, float, float]:
    gain, phase, _, at_gain, at_phase, _ = stability_margins(sys)
    return gain, phase, at_gain, at_phase


def phase_crossover_frequencies(sys: Delayed) -> tuple[Array, Array]:
    """Return where the curve meets the real axis on either side, in the delay's first turns."""
    loop_gain = _loop_gain(sys)
    sides = () if loop_gain.is_zero else (loop_gain, -loop_gain)
    found = [critical_points(side).gain_margins.omega for side in sides]
    omega = np.unique(np.concatenate([[0.0], *found]))
    omega = omega[np.isfinite(omega)]
    return omega, response_at(loop_gain, omega).real


def _as_single_loop(loop_gain: Delayed, omega: Array, skew: float) -> Array:
    """Return, by frequency, the gain of one loop with the disk margin of all loops together.

    That margin is 1/μ(S + (skew - 1)/2), and for one loop μ is the magnitude.
    """
    size, shift = loop_gain.ninputs, (skew - 1) / 2
    if loop_gain.noutputs != size:
        raise ValueError("a loop gain is square")
    sensitivity = frequency_response(feedback(1, exact_system(loop_gain)), omega).frdata
    blends = sensitivity.transpose(2, 0, 1) + shift * np.eye(size)
    sizes = [slycot.ab13md(each, np.ones(size, dtype=int), np.full(size, 2))[0] for each in blends]
    return 1 / (1j * np.array(sizes) - shift) - 1


def disk_margins(L: Delayed, omega: Any, skew: float = 0.0, returnall: bool = False) -> Any:
    omega = np.sort(np.ravel(omega)).astype(float)
    values = response_at(_loop_gain(L), omega) if L.issiso() else _as_single_loop(L, omega, skew)
    found = [disk_margins_at(value, skew) for value in values.tolist()]
    _warn_if_unstable(exact_system(L))
    with np.errstate(divide="ignore"):
        gains = [min(each.gain_margin, np.divide(1, each.gain_margin_low)) for each in found]
    margins = (
        np.array([each.disk_margin for each in found]),
        ct.mag2db(np.array(gains)),
        np.array([each.phase_margin for each in found]),
    )
    return margins if returnall else tuple(each.min(initial=math.inf) for each in margins)


def bandwidth(sys: Delayed, dbdrop: float = -3) -> float:
    return exact_bandwidth(only_channel(sys), dbdrop)


def linfnorm(sys: Delayed, tol: float = 1e-10) -> tuple[float, float]:
    gain, frequency = peak_gain(exact_system(sys))
    return gain, frequency


@with_signature_of(ct.system_norm)
def system_norm(system: Delayed, p: int | str, **unused: Any) -> float:
    if p != "inf":
        raise NotExactError('only the norm "inf" has an exact form')
    return linfnorm(system)[0]
