"""An unstable mode that a response does not show, but that its rounding errors do.

An error made at the time t' is a fraction of Y(t'), the largest output until then, and it grows
with the fastest mode as exp(σ (t - t')). Where the response shows that mode, Y keeps pace. Where a
zero cancels it, the error gains on the response by the largest exp(σ (t - t')) Y(t') / Y(t).
"""

import math
from collections.abc import Callable

import numpy as np

from ..._support import NO_ANSWER, Refusal
from ...analysis import poles
from ...systems import SystemLike
from ._piecewise import FRACTIONS, Piecewise

# Responses are promised to 1e-8, and rounding excites a mode by about 1e-15.
_MOST_MAGNIFIED = 1e7
# A default horizon ends well before that, since other signals of the loop are drawn up to it too.
_MAGNIFIED_AT_HORIZON = 1e5
# A response seems to have died away if its last quarter stays below this fraction of its peak.
_DIED_AWAY = 1e-2


def growth_rate(if_not_stable: Callable[[], SystemLike | None]) -> float:
    """Return σ of the system that the function gives; 0 for none, or if its roots are unknown."""
    try:
        if (sys := if_not_stable()) is None:
            return 0.0
        found = poles(sys, 1)
    except NO_ANSWER:
        return 0.0
    return float(found.real.max(initial=max(found.chain or 0.0, 0.0)))


def _magnified_at(response: Piecewise, rate: float, factor: float) -> float:
    """Return when errors have first gained this factor on the response; inf if not yet."""
    if not rate:
        return math.inf
    times = (response.edges[:-1, None] + response.widths[:, None] * FRACTIONS).ravel()
    largest = np.maximum.accumulate(np.abs(response.values).ravel())
    times, sizes = times[largest > 0], np.log(largest[largest > 0])
    deadlines = (math.log(factor) + sizes - np.maximum.accumulate(sizes - rate * times)) / rate
    return float(deadlines[times > deadlines].min(initial=math.inf))


def require_accurate(response: Piecewise, rate: float, end: float) -> Piecewise:
    """The response, unless errors that grow at this rate spoil it before the time `end`."""
    if (last := _magnified_at(response, rate, _MOST_MAGNIFIED)) < end:
        raise Refusal(
            f"cannot vouch for the response after time {last:.4g}: a zero cancels, or nearly "
            f"cancels, an unstable pole with the real part {rate:.4g}, and rounding excites that "
            "hidden mode, as any noise would in the real loop. End the response before that time, "
            "or build the system without that pole",
            code="hidden-mode",
        )
    return response


def accurate_horizon(response: Piecewise, rate: float, end: float) -> float:
    """The default horizon `end`, or sooner if errors would be all that grows."""
    return min(end, _magnified_at(response, rate, _MAGNIFIED_AT_HORIZON))


def hides_growth(response: Piecewise, rate: float, horizon: float) -> bool:
    """Whether it falls far behind its fastest mode, or dies away, within its default horizon."""
    if _magnified_at(response, rate, _MAGNIFIED_AT_HORIZON / 2) < horizon:
        return True
    _, times, values = response.knots
    sizes = np.abs(np.append(values[times < horizon], response(np.array([horizon]))))
    late = sizes[np.searchsorted(times, 0.75 * horizon) :]
    return bool(late.max() < _DIED_AWAY * sizes.max())
