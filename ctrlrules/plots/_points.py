"""The points and frames of the figures as plain arrays, for a page that draws them itself."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._support import Array
from ..systems import DelaySystem, MeasuredResponse
from ..tuning import Design, measured_loop_gain
from ._bode import decibels, phase_limits
from ._curves import Curve, frequencies, response_of, shared_span
from ._measured import MeasuredTrace
from ._nyquist import nyquist_frame, nyquist_points


class FrequencyPoints(NamedTuple):
    """The points of one loop gain's figures, in dB and degrees.

    A margin is a stroke: its frequency and two ends.
    """

    omega: Array
    magnitude: Array
    phase: Array
    nyquist: Array
    gain_margins: list[tuple[float, float, float]]
    phase_margins: list[tuple[float, float, float]]


class FrequencyFigures(NamedTuple):
    curves: list[FrequencyPoints]
    omega: tuple[float, float]
    phase: tuple[float, float]
    real: tuple[float, float]
    imaginary: tuple[float, float]


def _curve(design: Design) -> Curve:
    data = measured_loop_gain(design)
    response = response_of(design.loop)[1] if data is None else MeasuredTrace(data)
    return Curve("", response, design.margins)


def frequency_figures(designs: Sequence[Design]) -> FrequencyFigures:
    """Return what `bode_plot` and `nyquist_plot` would draw."""
    curves = list(map(_curve, designs))
    span, found = shared_span(curves), []
    for curve in curves:
        omega = curve.within(frequencies([curve], *span))
        bode = decibels(np.abs(curve.at(omega))), curve.phase(omega)
        gain_margins = [(w, float(decibels(size)), 0.0) for w, size in curve.at_gain_margins()]
        margins = gain_margins, curve.at_phase_margin()
        found.append(FrequencyPoints(omega, *bode, nyquist_points(curve, None), *margins))
    marked = [end for each in found for _, *ends in each.phase_margins for end in ends]
    phase = phase_limits([each.phase for each in found], marked)
    return FrequencyFigures(found, span, phase, *nyquist_frame(curves))


def sweep_points(data: MeasuredResponse, model: DelaySystem | None) -> list[tuple[Array, Array]]:
    """Return over Hz the gain in dB and the phase in degrees, of data and then of any model."""
    curves = [MeasuredTrace(data).points]
    if model is not None:
        (points, log), curve = curves[0], Curve("", response_of(model)[1])
        omega = frequencies([curve], points[0], points[-1])
        phase = np.radians(curve.phase(omega))
        phase += 2 * np.pi * np.round((log[0].imag - phase[0]) / (2 * np.pi))
        curves.append((omega, curve.response(omega)[0].real + 1j * phase))
    units = 20 / np.log(10), -180j / np.pi
    return [(omega / (2 * np.pi), (unit * log).real) for omega, log in curves for unit in units]
