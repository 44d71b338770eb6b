"""Frequency responses: python-control chooses the frequencies, and the values are exact."""

import itertools
import math
from typing import Any

import control as ct
import numpy as np

from .._support import Array, warn
from ..analysis import LogResponse, encirclements, why_not_stable
from ..systems import DelaySystem, exact, feedback, network_of
from ._adapter import as_list, on_pade_models
from ._delayed import Delayed, channels_of, pade_model, values_of
from ._operands import only_channel

# A default range ends a little past the highest corner, or earlier where the gain has fallen to a
# share of its peak or of 1: that for a Bode figure, and that for a Nyquist curve.
_PAST, _BODE_SHARE, _NYQUIST_SHARE = 3.0, 0.3, 0.05
# But the delay's lag there, in radians, is always between these.
_LEAST_LAG, _MOST_LAG = 10.0, 300.0
# The delay turns a default curve by no more than this between two points.
_BODE_STEP, _NYQUIST_STEP = 0.5, 0.1
_LEAST_SPAN = 100.0  # of a default range, as a ratio
_MOST_POINTS = 2_000_000


def delay_of(sys: Delayed) -> float:
    """The most by which delays turn the phase, for each unit of frequency."""
    if (channels := channels_of(sys)) is None:
        network = network_of(sys).trimmed()
        first = network.dead_times[np.isfinite(network.dead_times)].max(initial=0)
        return float(first + network.longest_delay)
    ratios = [exact(channel) for channel in itertools.chain(*channels)]
    return max(r.longest_delay + (abs(r.delay) if r.has_inner_delay else 0) for r in ratios)


def _highest_frequency(sys: Delayed, omega: Array, share: float) -> float:
    """Where a default range ends. The approximant's poles would put that many turns further."""
    if not (delay := delay_of(sys)):
        return math.inf
    corner = math.inf
    if channels := channels_of(sys):
        ratios = [exact(channel).reduced() for channel in itertools.chain(*channels)]
        corner = max((LogResponse(r).corners()[1] for r in ratios if not r.is_zero), default=0)
    sizes = np.abs(sys.horner(1j * omega)).max(axis=(0, 1))
    fallen = omega[sizes >= share * min(sizes.max(), 1)].max(initial=0)
    crossover = omega[(sizes >= 1) & (sizes[-1] < 1)].max(initial=0)
    highest = _PAST * max(min(corner, fallen), crossover)
    return float(np.clip(highest, _LEAST_LAG / delay, _MOST_LAG / delay))


def filled(points: Array, delay: float, step: float) -> Array:
    """Points of the s-plane, with more between those on the axis that are over a `step` apart."""
    on_axis = (points.real[:-1] == 0) & (points.real[1:] == 0)
    pieces = np.where(on_axis, np.ceil(np.abs(np.diff(points)) * delay / step), 1).clip(1)
    if pieces.sum() > _MOST_POINTS:
        raise ValueError("the delay turns the phase too often to follow; end the range lower")
    places = np.append(0, np.cumsum(pieces))
    return np.interp(np.arange(places[-1] + 1), places, points)


def _default_omega(theirs: Array, sys: Delayed, count: int | None) -> Array:
    highest = min(theirs[-1], _highest_frequency(sys, theirs, _BODE_SHARE))
    omega = np.geomspace(min(theirs[0], highest / _LEAST_SPAN), highest, theirs.size)
    return omega if count else filled(1j * omega, delay_of(sys), _BODE_STEP).imag


@np.errstate(over="ignore", invalid="ignore")  # in the Padé models, whose values are not used
def frequency_response(
    sysdata: Any,
    omega: Any = None,
    omega_limits: Any = None,
    omega_num: int | None = None,
    Hz: bool | None = None,
    squeeze: bool | None = None,
) -> Any:
    systems = as_list(sysdata)
    found = on_pade_models(
        ct.frequency_response, systems, omega, omega_limits, omega_num, Hz, squeeze
    )
    for index, sys in enumerate(systems):
        if isinstance(sys, Delayed):
            grid = found[index].omega
            if omega is None and omega_limits is None:
                grid = _default_omega(grid, sys, omega_num)
            found[index] = sys.frequency_response(grid, squeeze)
    return found if isinstance(sysdata, list | tuple) else found[0]


def singular_values_response(sysdata: Any, *grid: Any, **keywords: Any) -> Any:
    systems = as_list(sysdata)
    found = [
        ct.singular_values_response(sys, response.omega)
        for sys, response in zip(
            systems, frequency_response(systems, *grid, **keywords), strict=True
        )
    ]
    return ct.FrequencyResponseList(found) if isinstance(sysdata, list | tuple) else found[0]


def gangof4_response(
    P: Any,
    C: Any,
    omega: Any = None,
    omega_limits: Any = None,
    omega_num: int | None = None,
    Hz: bool = False,
) -> ct.FrequencyResponseData:
    plant, controller = only_channel(P), only_channel(C)
    loop_gain = P * C
    grid = frequency_response([P, C, loop_gain], omega, omega_limits, omega_num, Hz)[-1].omega
    response = on_pade_models(ct.gangof4_response, P, C, grid)
    channels = [
        [feedback(plant * controller), feedback(plant, controller)],
        [feedback(controller, plant), feedback(1, plant * controller)],
    ]
    response.frdata[...] = values_of(channels, 1j * grid)
    return response


def _count(sys: Delayed, direction: str, warns: bool) -> float:
    """Clockwise encirclements of -1, from the roots and not from the samples."""
    loop_gain = DelaySystem(exact(only_channel(sys)).reduced())
    count = encirclements(exact(loop_gain))
    if direction == "left":
        count -= int((pade_model(sys).poles().real == 0).sum())
    if warns and math.isinf(count):
        warn(f"the curve encircles -1 without end: {why_not_stable(feedback(loop_gain))}")
    return int(count) if math.isfinite(count) else count


@np.errstate(over="ignore", invalid="ignore")
def nyquist_response(
    sysdata: Any,
    omega: Any = None,
    omega_limits: Any = None,
    omega_num: int | None = None,
    return_contour: bool = False,
    warn_encirclements: bool = True,
    warn_nyquist: bool = True,
    **indentation: Any,
) -> Any:
    systems, grid = as_list(sysdata), (omega, omega_limits, omega_num, return_contour)
    found = on_pade_models(ct.nyquist_response, systems, *grid, False, warn_nyquist, **indentation)
    direction = indentation.get("indent_direction", ct.config.defaults["nyquist.indent_direction"])
    for sys, response in zip(systems, found, strict=True):
        if not isinstance(sys, Delayed):
            continue
        if omega is None and omega_limits is None and omega_num is None:
            heights = response.contour.imag
            shown = heights <= _highest_frequency(sys, heights, _NYQUIST_SHARE)
            response.contour = filled(response.contour[shown], delay_of(sys), _NYQUIST_STEP)
        response.response = sys(response.contour)
        response.count = _count(sys, direction, warn_encirclements)
    return found if isinstance(sysdata, list | tuple) else found[0]


def describing_function_response(
    H: Any, F: Any, A: Any, omega: Any = None, *args: Any, **keywords: Any
) -> Any:
    """With frequencies added as far as the curve could meet -1/N, so that no turn is cut short."""
    if omega is None:
        omega = nyquist_response(H, warn_encirclements=False).contour.imag
    omega = np.sort(np.ravel(omega)).astype(float)
    if omega.size == 2:  # python-control takes these for the ends of a range
        omega = np.geomspace(omega[0], omega[1], ct.config.defaults["freqplot.number_of_samples"])
    reaches = np.abs(H(1j * omega)) * np.abs(ct.describing_function(F, A)).max() > _BODE_SHARE
    near, far = np.split(omega, [np.flatnonzero(reaches).max(initial=0) + 2])
    omega = np.append(filled(1j * near, delay_of(H), _NYQUIST_STEP).imag, far)
    return ct.describing_function_response(H, F, A, omega, *args, **keywords)
