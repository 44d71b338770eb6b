"""The set-point and the load response of a trial, under the sample time, limits and noise."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._support import Array, Refusal
from ...plots import transient_time
from ...sampled import simulate_sampled
from ...simulation import simulate
from .._judgement import Case
from ._source import Rig

SOURCES = "r", "d"
_POINTS = 1001
_ROUND_TIMES = np.array([1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10])
# A loop with an Ms above this rings, and this many of its swings show that.
_RINGING_MS, _SWINGS = 3.0, 12
# Limits and noise need a sampled controller. With no sample time, it runs this often in a plot,
# and at least this often in a period of the gain crossover.
_SAMPLES_IN_PLOT, _SAMPLES_IN_PERIOD = 2000, 300
# A real controller with more samples than the first in a plot is drawn at that rate too, since it
# would take seconds. With more than the second even so, the plot ends early.
_MANY_SAMPLES, _MOST_SAMPLES = 20_000, 200_000
# An unstable response is drawn until it is this many times the step.
_GROWN, _SHORTER, _ATTEMPTS = 8.0, 4.0, 20
# Noise can push the output off a limit now and then. It has stayed there if it is at the limit for
# this share of the last tenth of the run.
_MOSTLY = 0.9


class Response(NamedTuple):
    """`y` is the change from rest. `u` is the controller's output itself."""

    time: Array
    y: Array
    u: Array


class Responses(NamedTuple):
    """`step` is the sample time that was simulated; None for a continuous controller."""

    r: Response
    d: Response
    step: float | None
    saturates: bool


def _period(trial: Case) -> float:
    crossovers = trial.design.margins.gain_crossovers
    return 2 * math.pi / crossovers[-1] if crossovers and crossovers[-1] else math.inf


def _rounded_up(time: float) -> float:
    """So that the axis stands still while the gains change a little."""
    unit = 10.0 ** math.floor(math.log10(time))
    return unit * float(_ROUND_TIMES[np.searchsorted(_ROUND_TIMES, min(time / unit, 10))])


def own_times(trial: Case) -> tuple[float, ...]:
    """How long each of the two responses takes."""
    design = trial.design
    longest = _SWINGS * _period(trial) if not design.margins.ms <= _RINGING_MS else math.inf
    least = 10 * trial.sampled.sample_time if trial.sampled else 0.0
    times = []
    for source in SOURCES:
        try:
            time = transient_time(design.loop, source)
        except Refusal:  # it rings for longer than can be simulated
            time = _SWINGS * _period(trial)
            if math.isinf(time):
                raise
        times.append(max(min(time, longest + design.plant.dead_time), least))
    return tuple(times)


def shown_times(main: Sequence[float], others: Sequence[Sequence[float]]) -> tuple[float, ...]:
    """A sluggish rival may take twice the design's time, so as not to squeeze it into a corner."""
    return tuple(
        _rounded_up(min(max([own, *rest]), 2 * own))
        for own, *rest in zip(main, *others, strict=True)
    )


def _step_for(trial: Case, rig: Rig, ends: Sequence[float]) -> float | None:
    fast = float(f"{min(min(ends) / _SAMPLES_IN_PLOT, _period(trial) / _SAMPLES_IN_PERIOD):.1g}")
    if trial.sampled:
        real = trial.sampled.sample_time
        return real if max(ends) <= _MANY_SAMPLES * real or not trial.stable else max(real, fast)
    return fast if rig.noise or math.isfinite(rig.low) or math.isfinite(rig.high) else None


def _response(trial: Case, rig: Rig, source: str, end: float, step: float | None) -> Response:
    r, d = (rig.set_point_step, 0.0) if source == "r" else (0.0, rig.load_step)
    if step is None:
        run = simulate(trial.design.loop, np.linspace(0, end, _POINTS), r, d)
        return Response(run.time, run.y, rig.rest + run.u)
    end = min(end, _MOST_SAMPLES * step)
    noise = np.random.default_rng(0).normal(0, rig.noise, math.ceil(end / step) + 2)
    run = simulate_sampled(
        trial.design.plant,
        trial.design,
        np.linspace(0, end, _POINTS),
        step,
        r,
        d,
        (lambda time: noise[np.rint(np.divide(time, step)).astype(int)]) if rig.noise else 0.0,
        limits=(rig.low - rig.rest, rig.high - rig.rest),
    )
    return Response(run.time, run.y, rig.rest + run.u)


def _until_grown(trial: Case, rig: Rig, end: float, step: float | None) -> float:
    """The time, up to `end`, for which an unstable response can be shown."""
    for _ in range(_ATTEMPTS):
        try:
            found = _response(trial, rig, "r", end, step)
        except Refusal:  # it overflows
            end /= _SHORTER
            continue
        beyond = found.time[np.abs(found.y) > _GROWN * abs(rig.set_point_step)]
        if not beyond.size or beyond[0] > end / _SHORTER:
            return float(beyond[0]) if beyond.size else end
        end = float(beyond[0]) or end / _SHORTER
    return end


def _stays_at_a_limit(found: Response, rig: Rig) -> bool:
    last = found.u[-_POINTS // 10 :]
    return any(np.isclose(last, end, 1e-9, 1e-12).mean() > _MOSTLY for end in (rig.low, rig.high))


def responses_of(trial: Case, rig: Rig, ends: Sequence[float]) -> Responses:
    step = _step_for(trial, rig, ends)
    if not trial.stable:
        grown = _until_grown(trial, rig, max(ends), step)
        ends = [min(end, grown) for end in ends]
    r, d = (_response(trial, rig, *each, step) for each in zip(SOURCES, ends, strict=True))
    return Responses(r, d, step, _stays_at_a_limit(r, rig) or _stays_at_a_limit(d, rig))
