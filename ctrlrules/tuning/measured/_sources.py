"""From what a user gives as a measured plant, such as a file or a fit, to a `MeasuredPlant`."""

import os
from typing import Any

from ..._support import Refusal, advice, check
from ...analysis import (
    MeasuredCurve,
    OpenLoopPoles,
    measured_curve,
)
from ...identification import FrequencyFit, fit
from ...logs import SweepFoundError, as_log, read_sweep
from ...systems import (
    MeasuredResponse,
    as_measured,
    exact,
    is_measured,
    sweep_of,
)
from ._plant import MeasuredPlant


def _with_curve(data: MeasuredResponse) -> tuple[MeasuredResponse, MeasuredCurve]:
    """Return the data and their curve, without an integrator that has been divided out again."""
    curve = measured_curve(data)
    if curve.known.ratio.integrators * curve.asymptote.integrators >= 0:
        return data, curve
    values, count = data.frdata[0, 0], int(curve.poles.unstable)
    plain = MeasuredResponse(values, data.omega, data.coherence, count, data.warnings)
    plain.dt = data.dt
    return plain, measured_curve(plain)


def _fitted(data: MeasuredResponse, curve: MeasuredCurve) -> MeasuredPlant:
    count = int(curve.poles.unstable)
    found = fit(data, unstable_poles=count)
    if exact(found.plant).relative_degree < 0:  # a short sweep can favour such a one
        poles = len(found.plant.zeros())
        found = fit(data, poles=poles, unstable_poles=count)
    if {"unstable-poles", "poor-fit"} <= {each.code for each in found.warnings}:
        text = advice(
            "the gain and the phase are not those of a plant with {count} unstable pole(s), and "
            "fit(data) shows how many they suggest. Give the number as {unstable_poles}; if the "
            "plant is stable, check the sign of the phase",
            count=count,
        )
        raise Refusal(text, code="unstable-poles")
    assert isinstance(found, FrequencyFit)
    return MeasuredPlant(found, data, curve)


def _as_sweep(source: Any, unstable_poles: int) -> Any:
    if isinstance(source, os.PathLike) or (isinstance(source, str) and os.path.isfile(source)):
        try:
            return as_log(source)
        except SweepFoundError as found:
            source = read_sweep(found.source, "plant")
    if isinstance(source, FrequencyFit):  # its model says how many poles are unstable
        data, own = source.data, OpenLoopPoles.of(exact(source.plant)).unstable
        own = int(own - OpenLoopPoles.of(sweep_of(data).known).unstable)
        if (unstable_poles or data.unstable_poles) in (0, own):
            return MeasuredPlant(source, *_with_curve(as_measured(data, max(own, 0))))
        source = data
    if not is_measured(source):
        return source
    return _fitted(*_with_curve(as_measured(source, unstable_poles)))


def lists_sweeps(source: Any) -> bool:
    return isinstance(source, list | tuple) and any(isinstance(x, MeasuredPlant) for x in source)


def with_sweeps(source: Any, unstable_poles: int = 0) -> Any:
    """Return the source or its list, with a `MeasuredPlant` for each response, its fit or file."""
    count = check.whole(unstable_poles, "unstable_poles", 0, 1000)
    if isinstance(source, list | tuple):
        found = [_as_sweep(each, count) for each in source]
        source = found if lists_sweeps(found) else source
    else:
        source = _as_sweep(source, count)
    if count and not (isinstance(source, MeasuredPlant) or lists_sweeps(source)):
        raise ValueError(
            advice(
                "{unstable_poles} is for a measured frequency response; a model or a log needs none"
            )
        )
    return source
