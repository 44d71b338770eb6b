"""The frequency response with the exact delays."""

import math
from collections.abc import Callable, Sequence

import control as ct
import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike

from ..._support import Array, aliases, check
from ...systems import (
    Factor,
    Network,
    Ratio,
    SystemLike,
    elements_of,
    exact,
    exact_form,
    network_of,
    with_finite_memory,
)
from ._log_response import MAX_CONDITION, LogResponse, removable_on_axis
from ._network_response import NetworkLogResponse, network_response
from ._network_values import NetworkValues

# The default grid follows a delay up to this phase lag, so that its phase can be unwrapped.
_DEFAULT_LAG = 300.0
# A log-magnitude beyond this comes from a frequency that hits a root exactly.
_AT_ROOT = 600.0
# Within this fraction of a root that cancels, a value comes from these points of a circle around
# it.
_NEAR_ROOT, _CIRCLE = 0.01, np.exp(2j * np.pi * (np.arange(32) + 0.5) / 32)
# Between given limits, as in python-control; and the most that memory is asked for.
_USUAL_COUNT, _MOST_COUNT = 1000, 10_000_000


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
        if removable_on_axis(ratio.den):
            response[moving] = _product_at(ratio, 1j * omega[moving])
    return response


def _factor_at(factor: Factor, s: Array) -> Array:
    """Return a factor's values, with its roots at the origin and removable roots divided out."""
    roots = [0j] * factor.origin + list(factor.removable)

    def quotient(s: Array) -> Array:
        total = sum(polyval(s, poly) * np.exp(-delay * s) for delay, poly in factor.terms)
        return np.asarray(total / math.prod(s - root for root in roots))

    value = quotient(s)
    if roots:  # near them it is 0/0, and the mean around a circle gives its value
        radius = min(factor.corners) / 2
        near = np.abs(s[:, None] - roots).min(axis=1) < _NEAR_ROOT * radius
        value[near] = quotient(s[near, None] + radius * _CIRCLE).mean(axis=1)
    return value


@np.errstate(all="ignore")
def _product_at(ratio: Ratio, s: Array) -> Array:
    value, at_pole = ratio.gain * np.exp(-ratio.delay * s), np.zeros(s.shape, dtype=bool)
    for factor, count in ratio.num.items():
        value = value * _factor_at(factor, s) ** count
    for factor, count in ratio.den.items():
        below = _factor_at(factor, s)
        value, at_pole = value / below**count, at_pole | (below == 0)
    return np.where(at_pole & np.isnan(value), np.inf, value) if at_pole.any() else value


def value_at(ratio: Ratio, s: Array) -> Array:
    """The transfer function at any complex points."""
    ratio, on_axis = with_finite_memory(ratio), s.real == 0
    value = np.empty(s.shape, dtype=complex)
    if on_axis.any():
        value[on_axis] = response_at(ratio, s.imag[on_axis])
    if not on_axis.all():
        value[~on_axis] = _product_at(ratio, s[~on_axis])
    return value


def values_at(sys: SystemLike, s: Array) -> Array:
    """A system at any complex points, by output, input and point."""
    if (elements := elements_of(sys)) is not None:
        return np.array([[value_at(exact(each).reduced(), s) for each in row] for row in elements])
    network, on_axis = network_of(sys), s.real == 0
    values = np.zeros((*network.shape, s.size), complex)
    if on_axis.any():  # this has the limit at s = 0 too
        omega, places = np.unique(s.imag[on_axis], return_inverse=True)
        values[..., on_axis] = frequency_response(sys, omega).frdata[..., places]
    if not on_axis.all():
        found = NetworkValues(network.trimmed()).at(s[~on_axis])
        values[..., ~on_axis] = found.response.transpose(1, 2, 0)
    return values


def frequency_grid(
    default: Callable[[], Array],
    omega: ArrayLike | None,
    limits: ArrayLike | None,
    count: int | None,
) -> Array:
    """Return the frequencies that python-control's omega, omega_limits and omega_num ask for."""
    if omega is not None:
        if limits is not None or count is not None:
            raise ValueError("omega lists the frequencies; leave out omega_limits and omega_num")
        return check.vector(omega, "omega")
    if limits is None and count is None:
        return default()
    ends = default()[[0, -1]] if limits is None else check.vector(limits, "omega_limits")
    if ends.size != 2 or not 0 < ends[0] < ends[1]:
        raise ValueError("omega_limits must be (low, high), with 0 < low < high")
    count = _USUAL_COUNT if count is None else check.whole(count, "omega_num", 2, _MOST_COUNT)
    return np.geomspace(ends[0], ends[1], count)


def _default_grid(form: Ratio | Network) -> Array:
    """Return a grid around the corners, with the points that resonances and the delay need."""
    curve: LogResponse | NetworkLogResponse
    if isinstance(form, Ratio):
        curve = LogResponse(form if form.gain else Ratio(1.0))
        low, high = curve.corners()
    else:
        curve, low, high = NetworkLogResponse(form), form.corners.min(), form.corners.max()
    low, high = low / 100, high * 30
    parts = [np.geomspace(low, high, math.ceil(60 * math.log10(high / low))), curve.grid(low, high)]
    if delay := curve.longest_delay:
        high = min(high, _DEFAULT_LAG / delay)
        parts.append(np.arange(0.25, high * delay, 0.25) / delay)
    omega = np.unique(np.concatenate(parts))
    return omega[omega <= high]


def _response(sys: SystemLike, form: Ratio | Network, omega: Array) -> Array:
    if isinstance(form, Ratio):
        return response_at(form, omega)
    if (elements := elements_of(sys)) is None or form.shape == (1, 1):
        return network_response(form, omega)
    return np.array([[response_at(exact(each).reduced(), omega) for each in r] for r in elements])


@aliases(sysdata="sys")
def frequency_response(
    sys: SystemLike | Sequence[SystemLike],
    omega: ArrayLike | None = None,
    omega_limits: ArrayLike | None = None,
    omega_num: int | None = None,
    Hz: bool | None = None,
    squeeze: bool | None = None,
) -> ct.FrequencyResponseData | ct.FrequencyResponseList:
    """The frequency response with the exact delays.

    Parameters
    ----------
    sys : system, or a list of them
        The arrays of a matrix are by output, input and frequency.
    omega : array_like, optional
        Frequencies in rad per time unit. The default covers the system's corners and resolves
        its resonances, up to about fifty turns of its delay.
    omega_limits, omega_num : pair of float and int, optional
        In place of `omega`: the ends of a logarithmic grid, and its number of points.
    Hz, squeeze : bool, optional
        As in python-control. Frequencies are in rad per time unit even with `Hz`.

    Returns
    -------
    control.FrequencyResponseData
        The gain and the phase at each frequency; a list of them for a list of systems.

    See Also
    --------
    bode_plot : Draw the gain and the phase.
    bandwidth : The frequency at which the gain has fallen by 3 dB.
    peak_gain : The largest gain over all frequencies.

    Examples
    --------
    >>> response = cr.frequency_response(cr.delay(1), [np.pi / 2])
    >>> print(np.round(np.degrees(response.phase), 6))
    [-90.]
    """
    if isinstance(sys, list | tuple):
        return ct.FrequencyResponseList(
            frequency_response(each, omega, omega_limits, omega_num, Hz, squeeze) for each in sys
        )
    form, names = exact_form(sys), {}
    if isinstance(form, Ratio):
        form = with_finite_memory(form.reduced())
        form.require_condition(MAX_CONDITION)
    elif isinstance(sys, ct.InputOutputSystem):
        names = {"inputs": sys.input_labels, "outputs": sys.output_labels}
    grid = frequency_grid(lambda: _default_grid(form), omega, omega_limits, omega_num)
    return ct.FrequencyResponseData(
        _response(sys, form, grid),
        grid,
        squeeze=squeeze,
        return_magphase=True,
        sysname=sys.name if isinstance(sys, ct.InputOutputSystem) else None,
        plot_type="bode",
        **names,
    )
