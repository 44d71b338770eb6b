"""What a loop gain does at zero and at infinite frequency, and the survey of all in between."""

import math

import numpy as np

from ..systems import _quasipolynomial as quasi
from ..systems._quasipolynomial import S
from ..systems._ratio import Ratio
from . import _axis as axis
from ._stability import MAX_STEPS_IN_DELAY
from ._survey import Limits, Survey, Weights, survey

# Margins are promised to 1e-6, and a double has 1e-16.
_MAX_CONDITION = 1e10
# The grid reaches this far beyond the outermost corners.
_REACH = 1e4


def _peaks_at(value: float, weights: Weights) -> tuple[float, ...]:
    if math.isinf(value):
        return tuple(abs(b) for _, b in weights)
    return tuple(abs(a + b * value) / max(abs(1 + value), 1e-300) for a, b in weights)


def _at_zero(gain: Ratio, weights: Weights) -> Limits:
    static = gain.static_gain()
    return Limits(_peaks_at(static, weights), -static if -math.inf < static < 0 else 0.0)


def _at_infinity(gain: Ratio, weights: Weights) -> Limits:
    if gain.relative_degree:
        grows = gain.relative_degree < 0
        return Limits(_peaks_at(math.inf if grows else 0.0, weights), persists=grows)
    limit = gain.asymptote()
    if not limit.has_delay:
        size = abs(limit.gain)
        return Limits(_peaks_at(limit.gain, weights), 0.0, max(-limit.gain, 0.0), size, size >= 1)
    bound, delays = abs(limit.gain), [abs(limit.delay)]
    for sign, factors in ((1, limit.num), (-1, limit.den)):
        for factor in (factor for factor in factors.elements() if factor != S):
            sizes = [abs(float(poly[-1])) for _, poly in factor.terms]
            size = sum(sizes) if sign > 0 else 2 * max(sizes) - sum(sizes)
            bound = bound * size**sign if size > 0 else math.inf
            delays += [delay for delay, _ in factor.terms]
    step = quasi.common_step(delays, MAX_STEPS_IN_DELAY) if limit.has_inner_delay else None
    if step is None:
        # A single delay, or unrelated ones: the curve comes back to every phase at its full size.
        return Limits(_peaks_at(-min(bound, 1.0), weights), 0.0, bound, bound, bound >= 1)
    # The limit is periodic, and symmetric about half its period.
    omega = np.linspace(1e-7, 1.01, 20 * round(max(delays) / step) + 20) * np.pi / step
    period = survey(axis.Curve(limit), omega, _at_zero(limit, weights), weights)
    crossing = 1 / float(period.gains.min(initial=math.inf))
    persists = abs(limit.static_gain()) >= 1 or period.phases.size > 0
    phase = float(np.abs(period.phases).min(initial=math.inf))
    return Limits(period.peaks, 0.0, crossing, bound, persists, phase)


def frequency_range(curve: axis.Curve) -> tuple[float, float]:
    """The corners of a loop gain, and the frequencies where its asymptotes cross 1."""
    gain, ends = curve.ratio, np.array(curve.corners())
    outside = ends * [1 / _REACH, _REACH]
    sizes = curve(outside)[0].real
    found = ends.tolist()
    for omega, size, fall in zip(
        outside, sizes, (gain.integrators, gain.relative_degree), strict=True
    ):
        if fall:
            found.append(math.exp(min(max(math.log(omega) + size / fall, -200), 200)))
    return min(found), max(found)


def survey_of(gain: Ratio, weights: Weights) -> tuple[Survey, Limits]:
    gain.require_condition(_MAX_CONDITION)
    curve = axis.Curve(gain)
    low, high = frequency_range(curve)
    omega = curve.grid(low / _REACH, high * _REACH)
    near, far = _at_zero(gain, weights), _at_infinity(gain, weights)
    peaks = tuple(map(max, near.peaks, far.peaks))
    limits = far._replace(peaks=peaks, static_crossing=near.static_crossing)
    if gain.relative_degree < 0 and gain.delay > 0:  # no gain stabilises it: its first turns do
        return Survey(curve, omega, limits, weights), limits
    return survey(curve, omega, limits, weights), limits
