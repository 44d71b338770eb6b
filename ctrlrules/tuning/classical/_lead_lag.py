"""A lead or a lag, K (τz s + 1)/(τp s + 1), that gives the exact loop a phase margin.

At the crossover ω, the plant's response fixes the compensator's size and its phase φ. With the
angles a = atan(τz ω) and b = atan(τp ω), those are K cos b/cos a and a - b. So a crossover and a
gain K leave no choice. Where one is free, it is chosen as in the textbooks: a lead has its largest
phase at the crossover, and a lag has its zero a decade below. That is only a preference. Each
candidate is checked by `margins`, and the next is tried if it is unstable or fragile, or has less
margin at another crossover.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._support import Array, Finding, Refusal, check, listed, refine_roots, wrap_angle
from ...analysis import (
    LogResponse,
    Margins,
    controller_sign,
    margins_for_figure,
    subdivide,
)
from ...loops import PID, pid_response
from ...structures import pid_loop
from ...systems import DelaySystem, Ratio, as_text, exact, wiring_of
from .._base_design import FRAGILE_MS
from .._design import Design
from .._process import Process
from ..assessment._assess import judge
from ..measured._plant import MeasuredPlant

# An answer has the phase margin to this many degrees, on a model and between measured points.
_MATCH, _MEASURED_MATCH = 1e-6, 0.1
# On a sweep's grid, the scatter lowers the phase margin by less than this many degrees.
_NEAR = 15.0
# The customary ratio of a compensator's corners, and of the crossover to a lag's zero.
_DECADE = 10.0
# With neither gain nor crossover given, these pairs of τz ω and τp ω are tried in turn. A delay
# leaves little gain margin to a strong lead, and to a lag that is level at the crossover.
_LEADS = [(ratio**0.5, ratio**-0.5) for ratio in (_DECADE, 6, 4, 3, 2, 1.5, 1.2, 20, 50, 100)]
_LAGS = [(zero, _DECADE * zero) for zero in (_DECADE, 3.0, 1.0, 0.3, 0.1)] + [(_DECADE, 20.0)]
# A small phase margin itself forces a large Ms. A candidate may have this multiple of that.
_BEYOND_FORCED_MS = 1.5
# If the preferred candidate fails, this many are tried across the range of the free number.
_FURTHER = 12
# Crossovers are sought this far beyond the plant's corners, and up to this phase lag of its delay.
_BEYOND_CORNERS, _MOST_LAG = 1e3, 10.0
# The grid of crossovers is this many times finer than the margins' first.
_DENSITY = 16
# A refusal names the nearest value that can be reached: a phase margin so many degrees away, or a
# crossover at these factors.
_DEGREES_AWAY, _FACTORS_AWAY = np.arange(1.0, 180.0), np.exp(np.geomspace(0.01, 12, 60))


class _Compensator(NamedTuple):
    gain: float  # for the plant with a positive sign
    zero_time: float
    pole_time: float
    crossover: float

    def pid(self, sign: float = 1.0) -> PID:
        """Return it as a PD with a filter, which can be sampled and exported."""
        gain, zero, pole, _ = self
        if zero > pole:
            return PID(sign * gain, td=zero - pole, filter_time=pole)
        return PID(sign * gain, td=zero, output_filter=pole)


def _zeros(function: Callable[[Array], Array], omega: Array) -> list[float]:
    """Return where a function changes sign, but for its jumps and where it is nan."""
    values = function(omega)
    cells = np.flatnonzero((values[:-1] * values[1:] <= 0) & (np.abs(np.diff(values)) < math.pi))
    ends = omega[cells], omega[cells + 1], values[cells], values[cells + 1]
    return list(refine_roots(function, *ends, 1e-14 * ends[0]).tolist())


def _spread(values: Array) -> Array:
    """Return a few of the values, evenly spaced and clear of both ends."""
    places = (np.arange(_FURTHER) + 0.5) / _FURTHER * values.size
    return values[np.unique(places.astype(int))] if values.size else values


@dataclass(frozen=True)
class _Specification:
    """What is asked of a lead or a lag. The plant and the gain are positive.

    A `sweep` takes the place of the `curve`, its fitted model. Times `sign`, it is positive.
    """

    curve: LogResponse
    is_lead: bool
    phase_margin: float
    crossover: float | None
    gain: float | None
    sweep: MeasuredPlant | None = None
    sign: float = 1.0

    def margins_with(self, controller: Ratio) -> Margins | None:
        """Return the margins, if they can be found."""
        if self.sweep is None:
            return margins_for_figure(DelaySystem(controller * self.curve.ratio))
        with suppress(Refusal):
            return self.sweep.margins(DelaySystem(controller.scaled(self.sign)))
        return None

    @cached_property
    def omega(self) -> Array:
        """The frequencies at which a crossover is sought."""
        if self.sweep:
            return self.sweep.curve.omega
        low, high = LogResponse(self.curve.ratio.scaled(self.gain or 1.0)).frequency_range()
        delay = self.curve.ratio.delay
        top = _MOST_LAG / delay if delay else high * _BEYOND_CORNERS
        return subdivide(self.curve.grid(min(low, top) / _BEYOND_CORNERS, top), _DENSITY)

    def _needed(self, omega: Array) -> tuple[Array, Array]:
        """Return the size and the phase that the compensator must have at each crossover."""
        log = self.sweep.log_at(omega, self.sign) if self.sweep else self.curve(omega)[0]
        return np.exp(-log.real), wrap_angle(math.radians(self.phase_margin - 180) - log.imag)

    def _of_angle(self, crossover: float, pole_angle: float) -> Iterator[_Compensator]:
        size, phase = (each.item() for each in self._needed(np.array([crossover])))
        angles = pole_angle + phase, pole_angle
        if (phase > 0) == self.is_lead and 0 < min(angles) < max(angles) < math.pi / 2:
            zero, pole = (math.tan(angle) / crossover for angle in angles)
            gain = self.gain or size * math.cos(angles[0]) / math.cos(pole_angle)
            yield _Compensator(gain, zero, pole, crossover)

    @np.errstate(all="ignore")
    def _tangents(self, omega: Array) -> Array:
        """Return τz ω and τp ω for the given gain; nan where there is no such compensator."""
        size, phase = self._needed(omega)
        size = size / (self.gain or 1.0)
        found = np.array([size - np.cos(phase), np.cos(phase) - 1 / size]) / np.sin(phase)
        return np.where((found > 0).all(axis=0) & ((phase > 0) == self.is_lead), found, np.nan)

    def _with_gain(self) -> Iterator[_Compensator]:
        def from_custom(omega: Array) -> Array:
            zero, pole = self._tangents(omega)
            return np.asarray(np.log(zero * pole if self.is_lead else zero / _DECADE))

        crossovers = [self.crossover] if self.crossover else []
        if not crossovers:
            possible = self.omega[np.isfinite(from_custom(self.omega))]
            if possible.size:  # a narrow range needs points of its own
                cells = np.searchsorted(self.omega, possible[[0, -1]]) - [1, 0]
                fine = subdivide(self.omega, _DENSITY, np.clip(cells, 0, self.omega.size - 2))
                further = _spread(fine[np.isfinite(from_custom(fine))])
                further = further[np.argsort(np.abs(from_custom(further)))]
                crossovers = [*_zeros(from_custom, fine), *further.tolist()]
        for each in crossovers:
            yield from self._of_angle(each, math.atan(self._tangents(np.array([each]))[1, 0]))

    def _with_crossover(self, crossover: float) -> Iterator[_Compensator]:
        phase = self._needed(np.array([crossover]))[1].item()
        usual = math.pi / 4 - phase / 2  # with the corners evenly about the crossover
        # A lag whose corners are a decade apart has this phase at two places; the lower is taken.
        sine = math.sin(-phase) * (_DECADE + 1) / (_DECADE - 1)
        if not self.is_lead and 0 < sine < 1:
            usual = (math.pi - math.asin(sine) - phase) / 2
        further = np.linspace(max(-phase, 0), math.pi / 2 - max(phase, 0), _FURTHER + 2)[1:-1]
        for angle in [usual, *sorted(further.tolist(), key=lambda each: abs(each - usual))]:
            yield from self._of_angle(crossover, angle)

    def _with_shape(self, zero: float, pole: float) -> Iterator[_Compensator]:
        phase = math.atan(zero) - math.atan(pole)
        for each in reversed(_zeros(lambda w: self._needed(w)[1] - phase, self.omega)):
            yield from self._of_angle(each, math.atan(pole))

    def _candidates(self) -> Iterator[_Compensator]:
        if self.gain:
            yield from self._with_gain()
        elif self.crossover:
            yield from self._with_crossover(self.crossover)
        else:
            for shape in _LEADS if self.is_lead else _LAGS:
                yield from self._with_shape(*shape)

    def _is_near(self, pid: PID) -> bool:
        """Return whether an estimate on the sweep's grid leaves the margins worth finding."""
        assert self.sweep is not None
        grid = self.sweep.continuous
        loop = grid.loop_gain(pid_response(pid, 1j * grid.omega))
        is_near = grid.phase_and_delay_margins(loop)[0] > self.phase_margin - _NEAR
        return bool(is_near and grid.is_stable(1 + loop, adds_integrator=False))

    def solutions(self) -> Iterator[tuple[float, _Compensator]]:
        """Yield Ms and the compensator of each solution, the preferred one first."""
        for each in self._candidates():
            if self.sweep and not self._is_near(each.pid(self.sign)):
                continue
            found = self.margins_with(exact(each.pid()))
            match = _MEASURED_MATCH if self.sweep else _MATCH
            if found and found.stable and abs(found.phase_margin - self.phase_margin) < match:
                yield found.ms, each

    def best(self) -> _Compensator | None:
        """Return the first solution that is not fragile, or else the least fragile one."""
        forced, fragile = 1 / (2 * math.sin(math.radians(self.phase_margin) / 2)), []
        for ms, each in self.solutions():
            if ms <= max(FRAGILE_MS, _BEYOND_FORCED_MS * forced):
                return each
            fragile.append((ms, each))
        return min(fragile)[1] if fragile else None

    def nearest(self, name: str, sides: Array, below: float) -> str:
        """Return the first value of a field that has a solution, from two rows that lead away."""
        for value in sides.T.ravel().tolist():
            change: dict[str, Any] = {name: float(f"{value:.3g}")}
            if 0 < value < below and any(replace(self, **change).solutions()):
                return f"{change[name]:g}"
        return ""

    def gain_alone(self) -> list[str]:
        """Return in words what the given gain does without a compensator."""
        found = self.gain and self.margins_with(Ratio(self.gain))
        if not found:
            return []
        if not (found.stable and found.gain_crossovers):
            return [
                f"the gain alone gives {'no crossover' if found.stable else 'an unstable loop'}"
            ]
        omega = found.gain_crossovers[-1]
        return [
            f"the gain alone gives {found.phase_margin:.3g} deg, with the crossover {omega:.3g}"
        ]


def _refusal(name: str, asked: _Specification, sign: float) -> Refusal:
    """Return why there is no compensator, and what can be reached in its place."""
    margin, crossover, gain = asked.phase_margin, asked.crossover, asked.gain
    text = f"no {name} gives a stable loop a phase margin of {margin:g} deg"
    text += f" at the crossover {crossover:g}" if crossover else ""
    parts = [f"{text} with the gain {sign * gain:g}" if gain else text]
    if near := asked.nearest("phase_margin", margin + np.outer([1, -1], _DEGREES_AWAY), 180):
        parts.append(f"the nearest margin within reach is {near} deg")
    if crossover:
        sides = crossover * np.array([1 / _FACTORS_AWAY, _FACTORS_AWAY])
        if near := asked.nearest("crossover", sides, asked.omega[-1]):
            parts.append(f"the nearest crossover within reach at {margin:g} deg is {near}")
    elif not (gain or asked.curve.ratio.has_delay):
        parts.append("with no delay, the plant's phase may set no crossover, so give one")
    parts += asked.gain_alone()
    if asked.sweep:
        parts.append(f"the crossover must lie well within {asked.sweep}")
    other = "lag" if asked.is_lead else "lead"
    fits = any(replace(asked, is_lead=not asked.is_lead).solutions())
    parts.append(f"a {other} can do it" if fits else "change what is asked, or use optimize")
    return Refusal("; ".join(parts), code="infeasible")


def several_crossovers(found: Margins) -> list[Finding]:
    """Return a note if a loop that was designed for one gain crossover has others."""
    if len(found.gain_crossovers) < 2:
        return []
    places = listed([f"{each:.4g}" for each in found.gain_crossovers], _FURTHER)
    text = f"the loop gain crosses 1 at {places}; the phase margin is the least of them all"
    return [Finding(text, "several-crossovers", "note")]


def lead_or_lag(
    name: str,
    plant: Any,
    phase_margin: float = 45.0,
    crossover: float | None = None,
    gain: float | None = None,
) -> Design:
    """Return the design of a "lead" or a "lag", for the unchecked options of `tune`."""
    if not 0 < check.real(phase_margin, "phase_margin") < 180:
        raise ValueError(f"phase_margin is in degrees, between 0 and 180, not {phase_margin:g}")
    crossover = None if crossover is None else check.positive(crossover, "crossover")
    process = Process.of(plant)
    sweep = process.sweep and process.sweep.delayed(wiring_of(process.plant).hold)
    if sweep and crossover:
        sweep.require_crossover(crossover)
    sign = controller_sign(process.ratio)
    if gain is not None and check.real(gain, "gain") * sign <= 0:
        needed = "positive" if sign > 0 else "negative"
        raise ValueError(f"on this plant the compensator's gain must be {needed}, not {gain:g}")
    curve, size = LogResponse(process.ratio.scaled(sign)), gain and abs(float(gain))
    asked = _Specification(curve, name == "lead", float(phase_margin), crossover, size, sweep, sign)
    if (found := asked.best()) is None:
        raise _refusal(name, asked, sign)
    pid = found.pid(sign)
    above, below = (Ratio.of_polynomial([1, time]) for time in (found.zero_time, found.pole_time))
    text = f"the {name} is {pid.kc:.6g} times {as_text(above / below, 6)}, written as a filtered PD"
    parameters = {
        "gain": pid.kc,
        "zero": 1 / found.zero_time,
        "pole": 1 / found.pole_time,
        "crossover": found.crossover,
        "phase_margin": asked.phase_margin,
    }
    notes = [Finding("; ".join([text, *asked.gain_alone()]), "compensator", "note")]
    if size and not crossover and (alone := asked.margins_with(Ratio(size))) and alone.stable:
        text = f"the gain alone has more phase margin than was asked for, so no {name} is needed"
        notes += [Finding(text, "not-tuned")] * (alone.phase_margin > phase_margin)
    design = judge(name, process, pid_loop(process.plant, pid), notes, parameters=parameters)
    warnings = (*design.warnings, *several_crossovers(design.margins))
    return replace(design, structure=name, warnings=warnings)
