"""The frequency response with the exact delays."""

import math

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._support import Array, check
from ..systems import Ratio, SystemLike, exact
from ._log_response import MAX_CONDITION, LogResponse

# The default grid follows a delay up to this phase lag, so that its phase can be unwrapped.
_DEFAULT_LAG = 300.0
# A log-magnitude beyond this comes from a frequency that hits a root exactly.
_AT_ROOT = 600.0


def response_at(ratio: Ratio, omega: Array) -> Array:
    """The complex response at any real frequencies."""
    response = np.full(omega.shape, ratio.static_gain(), dtype=complex)
    if ratio.gain:
        moving = omega != 0
        log = LogResponse(ratio)(np.abs(omega[moving]))[0]
        phase = log.imag * np.sign(omega[moving])
        finite = np.exp(np.minimum(log.real, _AT_ROOT) + 1j * phase)
        finite[log.real <= -_AT_ROOT] = 0
        response[moving] = np.where(log.real < _AT_ROOT, finite, np.inf)
    return response


def _default_grid(ratio: Ratio) -> Array:
    curve = LogResponse(ratio if ratio.gain else Ratio(1.0))
    low, high = curve.corners()
    low, high, delay = low / 100, high * 30, curve.longest_delay
    parts = [np.geomspace(low, high, math.ceil(60 * math.log10(high / low))), curve.grid(low, high)]
    if delay:
        high = min(high, _DEFAULT_LAG / delay)
        parts.append(np.arange(0.25, high * delay, 0.25) / delay)
    omega = np.unique(np.concatenate(parts))
    return omega[omega <= high]


def frequency_response(sys: SystemLike, omega: ArrayLike | None = None) -> ct.FrequencyResponseData:
    """The frequency response with the exact delays.

    Parameters
    ----------
    sys : system
    omega : array_like, optional
        Frequencies in rad per time unit. The default covers the system's corners and resolves
        its resonances, up to about fifty turns of its delay.

    Examples
    --------
    >>> response = cr.frequency_response(cr.delay(1), [np.pi / 2])
    >>> print(np.round(np.degrees(response.phase), 6))
    [-90.]
    """
    ratio = exact(sys).reduced()
    ratio.require_condition(MAX_CONDITION)
    grid = _default_grid(ratio) if omega is None else check.vector(omega, "omega")
    return ct.FrequencyResponseData(
        response_at(ratio, grid),
        grid,
        return_magphase=True,
        sysname=sys.name if isinstance(sys, ct.InputOutputSystem) else None,
        plot_type="bode",
    )
