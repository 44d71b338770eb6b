"""The set-point and the load response of a case, under the sample time, limits and noise."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._support import Array, Refusal
from ...plots import transient_time
from ...sampled import simulate_sampled
from ...simulation import simulate
from .._judgement import Case
from ._source import Scenario

SOURCES = "r", "d"
_POINTS = 1001
_ROUND_TIMES = np.array([1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10])
# A loop with an Ms above this rings, and this many of its oscillations show that.
_RINGING_MS, _OSCILLATIONS = 3.0, 12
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
    """One simulated step. `y` is the change from rest, and `u` the controller's output itself."""

    time: Array
    y: Array
    u: Array


class Responses(NamedTuple):
    """The responses to the set point and the load, simulated every `step` unless that is None."""

    r: Response
    d: Response
    step: float | None
    saturates: bool


def _period(case: Case) -> float:
    crossovers = case.design.margins.gain_crossovers
    return 2 * math.pi / crossovers[-1] if crossovers and crossovers[-1] else math.inf


def _rounded_up(time: float) -> float:
    """Return the next round time, so that the axis stands still while the gains change a little."""
    unit = 10.0 ** math.floor(math.log10(time))
    return unit * float(_ROUND_TIMES[np.searchsorted(_ROUND_TIMES, min(time / unit, 10))])


def transient_times(case: Case) -> tuple[float, ...]:
    """Return how long each of the two responses takes."""
    design = case.design
    longest = _OSCILLATIONS * _period(case) if not design.margins.ms <= _RINGING_MS else math.inf
    least = 10 * case.sampled.sample_time if case.sampled else 0.0
    times = []
    for source in SOURCES:
        try:
            time = transient_time(design.loop, source)
        except Refusal:  # it rings for longer than can be simulated
            time = _OSCILLATIONS * _period(case)
            if math.isinf(time):
                raise
        times.append(max(min(time, longest + design.plant.dead_time), least))
    return tuple(times)


def plot_durations(main: Sequence[float], others: Sequence[Sequence[float]]) -> tuple[float, ...]:
    """Return the length of each time axis. A slower case may stretch it to twice the design's."""
    return tuple(
        _rounded_up(min(max([own, *rest]), 2 * own))
        for own, *rest in zip(main, *others, strict=True)
    )


def _step_for(case: Case, scenario: Scenario, ends: Sequence[float]) -> float | None:
    """Return the sample time to simulate at; None for a continuous controller."""
    fast = float(f"{min(min(ends) / _SAMPLES_IN_PLOT, _period(case) / _SAMPLES_IN_PERIOD):.1g}")
    if case.sampled:
        real = case.sampled.sample_time
        return real if max(ends) <= _MANY_SAMPLES * real or not case.stable else max(real, fast)
    return fast if scenario.noise or scenario.limits else None


def _response(
    case: Case, scenario: Scenario, source: str, end: float, step: float | None
) -> Response:
    r, d = (scenario.set_point_step, 0.0) if source == "r" else (0.0, scenario.load_step)
    design, rest = case.design, scenario.rest
    if step is None:
        run = simulate(design.loop, np.linspace(0, end, _POINTS), r, d)
        return Response(run.time, run.y, rest + run.u)
    end = min(end, _MOST_SAMPLES * step)
    noise = np.random.default_rng(0).normal(0, scenario.noise, math.ceil(end / step) + 2)

    def noise_at(time: Any) -> Any:
        return noise[np.rint(np.divide(time, step)).astype(int)]

    times, limits = np.linspace(0, end, _POINTS), (scenario.low - rest, scenario.high - rest)
    sensor = noise_at if scenario.noise else 0.0
    run = simulate_sampled(design.plant, design, times, step, r, d, sensor, limits=limits)
    return Response(run.time, run.y, rest + run.u)


def _divergence_time(case: Case, scenario: Scenario, end: float, step: float | None) -> float:
    """Return the time, up to `end`, for which an unstable response can be shown."""
    for _ in range(_ATTEMPTS):
        try:
            found = _response(case, scenario, "r", end, step)
        except Refusal:  # it overflows
            end /= _SHORTER
            continue
        beyond = found.time[np.abs(found.y) > _GROWN * abs(scenario.set_point_step)]
        if not beyond.size or beyond[0] > end / _SHORTER:
            return float(beyond[0]) if beyond.size else end
        end = float(beyond[0]) or end / _SHORTER
    return end


def _is_saturated(found: Response, scenario: Scenario) -> bool:
    last = found.u[-_POINTS // 10 :]
    return any(np.isclose(last, end, 1e-9, 1e-12).mean() > _MOSTLY for end in scenario.limits)


def responses_of(case: Case, scenario: Scenario, ends: Sequence[float]) -> Responses:
    step = _step_for(case, scenario, ends)
    if not case.stable:
        grown = _divergence_time(case, scenario, max(ends), step)
        ends = [min(end, grown) for end in ends]
    r, d = (_response(case, scenario, *each, step) for each in zip(SOURCES, ends, strict=True))
    return Responses(r, d, step, _is_saturated(r, scenario) or _is_saturated(d, scenario))
