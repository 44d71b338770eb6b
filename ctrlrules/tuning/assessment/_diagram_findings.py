"""What speaks against the controller of a diagram: the checks of one loop, at each of its loops."""

import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import control as ct
import numpy as np

from ..._support import NO_ANSWER, Array, Finding, silenced
from ...analysis import Margins, frequency_response, is_stable, margins, why_not_stable
from ...loops import (
    PID,
    Loop,
    blocks_of,
    feedback_signals,
    is_discrete,
    is_gain,
    law_of,
    sides_of,
    with_blocks,
)
from ...sampled import diagram_margins
from ...structures import Cascade, pid_loop
from ...systems import DelaySystem, Ratio, has_delay, is_matrix
from .._base_design import FRAGILE_MS, fragile_ms_text
from ..diagrams._breaks import Break, margins_at_break, opened, within_reach
from ..diagrams._roles import Roles
from ..robust._ensemble import Ensemble
from ..variation._delay_error import USUAL_DELAY_ERROR, DelayError
from ..variation._named_plant import (
    Plants,
    around,
    delay_levels,
    plant_breaks,
    with_delays,
    worst_choice,
)
from ._findings import NEGATIVE_DERIVATIVE, PLAUSIBLE, Assessor, Check, of_noise, of_offsets
from ._real_diagram import RealDiagram
from ._real_loop import RealLoop

# Each delay is tried at this many levels of its range, and at more if the plant is one block.
_LEVELS, _LEVELS_OF_ONE = 3, 11
# What is left of a zero after rounding, as a share of the terms that cancelled.
_ROUNDING = 1e-9
_UNKNOWN = Margins(
    False, (), math.nan, math.nan, math.nan, math.nan, math.nan, math.nan, (), (), ""
)
_SAMPLED_FIGURES = ("stable", "gain_margin", "phase_margin", "ms")


def _for_steady_state(system: ct.LTI, step: float) -> ct.LTI:
    """Return a discrete block with z = 1 + step s, which keeps its static gain and integrators."""

    def shifted(poly: Array) -> Array:
        own, sizes = (np.poly1d(each)(np.poly1d([step, 1])).coeffs for each in (poly, abs(poly)))
        return own * (abs(own) > _ROUNDING * sizes)

    ratio = ct.tf(system)
    return ct.tf(*([list(map(shifted, row)) for row in each] for each in (ratio.num, ratio.den)))


def _response(system: Any, grid: Ensemble, step: float) -> Array:
    """Return a block's response as sampled, by frequency, output and input."""
    if isinstance(system, PID):
        return grid.controller(system)[:, None, None]
    if is_discrete(system):
        return np.moveaxis(system(np.exp(1j * grid.omega * step), squeeze=False), -1, 0)
    if isinstance(system, ct.LTI):
        return np.moveaxis(frequency_response(system, grid.omega).frdata, -1, 0)
    return np.atleast_2d(system)[None]


def _noise_amplification(loop: Loop, sensor: str, drives: Sequence[str], real: RealLoop) -> float:
    """Return the largest standard deviation among `drives`, for unit white noise on a signal."""
    grid, place = real.likeliest, {name: k for k, name in enumerate(loop.signals)}
    assert real.sample_time
    wiring = np.tile(np.eye(len(place), dtype=complex), (grid.omega.size, 1, 1))
    for targets, system, sums in blocks_of(loop):
        values = _response(system, grid, real.sample_time)
        if values.shape[1:] == (1, 1):
            values = values * np.eye(len(targets))
        weights = np.array([[each.get(name, 0.0) for name in place] for each in sums])
        wiring[:, [place[name] for name in targets]] -= values @ weights
    moves = np.linalg.inv(wiring)[:, [place[name] for name in drives], place[sensor]]
    power = np.abs(moves[1:]) ** 2 + np.abs(moves[:-1]) ** 2
    return math.sqrt((np.diff(grid.omega) @ power).max(initial=0) / 2 / grid.omega[-1])


class DiagramAssessor(Assessor):
    """The margins and the findings of a diagram. `found` has the largest Ms among its breaks."""

    def __init__(self, real: RealDiagram, roles: Roles) -> None:
        self.real, self.roles, loop = real, roles, real.loop
        self.discrete = {
            k: x.system for k, x in enumerate(blocks_of(loop)) if is_discrete(x.system)
        }
        if self.discrete and not real.sample_time:
            raise ValueError("the discrete blocks do not state their sample time; give sample_time")
        self.breaks = plant_breaks(loop, roles.outputs)
        self.margins_at: dict[str, Margins] = {}
        self.joint_ms: dict[str, float] = {}
        self.step, on_loops = real.sample_time, set(itertools.chain(*feedback_signals(loop)))
        inside = (x.system for x in sides_of(loop).controller if on_loops & set().union(*x.sums))
        self.fed_back = [each for each in inside if isinstance(each, PID) or not is_gain(each)]
        if len(self.fed_back) == 1 and isinstance(self.fed_back[0], PID):
            self.pid = self.fed_back[0]
        self.weakest = self._sampled_only() if self.discrete else self._continuous()
        peaks = {name: each.ms for name, each in self.margins_at.items()} | self.joint_ms
        found = self.weakest
        if found.stable and peaks:
            at = max(peaks, key=peaks.__getitem__)
            least = min((each.delay_margin for each in self.margins_at.values()), default=math.inf)
            found, self.at = replace(found, ms=peaks[at], delay_margin=least), f" at {at}"
        super().__init__(found, real.sample_time, real.has_fit)

    def _weakest(self, reason: str) -> Margins:
        every = list(self.margins_at.values()) or [margins(DelaySystem(Ratio(0.0)))]
        if unstable := [each for each in every if not each.stable]:
            return replace(unstable[0], reason=reason or unstable[0].reason)
        if reason:  # a mode that no break shows
            return replace(_UNKNOWN, reason=reason)
        return max(every, key=lambda each: each.ms)

    def _continuous(self) -> Margins:
        loop = self.real.loop
        if reason := why_not_stable(loop):
            with suppress(*NO_ANSWER):
                singles = (each for each in self.breaks if each.has_margins)
                self.margins_at = {str(each): margins(opened(loop, each).gain) for each in singles}
            return self._weakest(reason)
        self.breaks = within_reach(loop, self.breaks)
        for place in self.breaks:
            if place.has_margins:
                self.margins_at[str(place)] = margins(opened(loop, place).gain)
            elif figures := margins_at_break(opened(loop, place), with_mt=False):
                self.joint_ms[str(place)] = figures.values["ms"]
        return self._weakest("")

    def _sampled_only(self) -> Margins:
        reason = "" if self.breaks else why_not_stable(self.real.sampled)
        for place in self.breaks:
            found = self._sampled_margins(self.real.sampled, place)
            reason = reason if found.stable else "the sampled loop has a pole that does not decay"
            if place.signals[1:]:
                self.joint_ms[str(place)] = found.ms
                continue
            known = {name: getattr(found, name) for name in _SAMPLED_FIGURES}
            self.margins_at[str(place)] = replace(_UNKNOWN, reason=reason, **known)
        return self._weakest(reason)

    def _sampled_margins(self, loop: Loop, place: Break) -> Any:
        return diagram_margins(loop, self.step, list(place.signals), with_continuous=False)

    def _ms(self, plants: Plants) -> float:
        """Return the largest Ms with these blocks in the plant, as sampled if it is."""
        loop, peaks = around(self.real.sampled, plants), [1.0]
        if not (self.step or is_stable(loop)):
            return math.inf
        if self.step and self.breaks:
            return self._sampled_ms(loop)
        for place in self.breaks:
            figures = margins_at_break(opened(loop, place._replace(has_margins=False)), False)
            peaks.append(figures.values["ms"] if figures else math.inf)
        return max(peaks)

    def _sampled_ms(self, loop: Loop) -> float:
        """Return the largest Ms at any break. One grid serves them all."""
        signals = list(dict.fromkeys(name for place in self.breaks for name in place.signals))
        found = diagram_margins(loop, self.step, signals, with_continuous=False)
        if not (found.stable and signals[1:]):
            return max(found.ms, 1.0) if found.stable else math.inf
        at = dict(zip(signals, found.loops, strict=True))
        own = (each for each in self.breaks if len(set(each.scales)) < 2)  # in the plant's units
        return max([1.0, *(found.ms if e.signals[1:] else at[e.signals[0]].ms for e in own)])

    def over_delays(self, where: str, code: str, error: DelayError) -> Check:
        loop, plants = self.real.sampled, self.real.plants
        levels = delay_levels(loop, error, _LEVELS if len(plants) > 1 else _LEVELS_OF_ONE)
        ms, _ = worst_choice(levels, lambda factors: self._ms(with_delays(plants, factors)))
        return Check(where, ms, code)

    def when_sampled(self, where: str, code: str) -> Check:
        return Check(where, self._ms({}), code)

    def on_plausible_models(self, code: str) -> Iterator[Check]:
        if any(self.real.plausible.values()):
            ms, choice = worst_choice(self.real.plausible, self._ms)
            (first, *others) = choice.values()
            yield Check(PLAUSIBLE, ms, code, None if others or is_matrix(first) else first)

    def with_hold_as_delay(self) -> Iterator[Check]:
        real = self.real

        def instability(plants: Plants) -> float:
            with suppress(*NO_ANSWER):
                if not is_stable(around(real.loop, real.held({**real.plants, **plants}, True))):
                    return math.inf
            return 0.0

        if not (self.step and self.found.stable) or self.discrete:
            return
        if instability({}):
            yield Check(self.with_half_a_sample, math.inf, "unstable-when-sampled")
        elif worst_choice(real.plausible, instability)[0]:
            yield Check(PLAUSIBLE, math.inf, "unstable-on-plausible-model")

    def reversal(self) -> str:
        for name, system in () if self.discrete else reversed(self.real.plants.items()):
            with suppress(*NO_ANSWER):
                if is_stable(around(self.real.loop, {name: -system})):
                    return (
                        f"the action is the wrong way round: it would be stable if {name} had the "
                        "other sign. Change the sign of the controller that holds it, or check "
                        "that of the model"
                    )
        return ""

    def usual_delay_error(self) -> DelayError | None:
        """A controller with a delay inside a loop is taken to be a predictor."""
        error = DelayError(1 - USUAL_DELAY_ERROR, 1 + USUAL_DELAY_ERROR)
        with suppress(*NO_ANSWER):  # the plant's delays may lie inside a sum
            if any(map(has_delay, self.fed_back)) and delay_levels(self.real.loop, error, _LEVELS):
                return error
        return None

    def noise(self) -> Iterator[Finding]:
        """A fit brings the noise of its own output. Any that is given is that of the first y."""
        real, loop = self.real, self.real.loop
        sensors = {name.split()[0]: each for name, each in real.fits.items() if not each.objection}
        fed_back = [name for name in real.plants if name.split()[0] in self.roles.y[:1]]
        if real.conditions.noise and self.step and fed_back and not sensors:
            sensors = {self.roles.y[0]: RealLoop(real.plants[fed_back[0]], real.conditions)}
        drives = sorted(set().union(*real.inputs.values()))
        for name, each in sensors.items():
            yield from of_noise(_noise_amplification(loop, name, drives, each), each)

    def of_controller(self) -> Iterator[Finding]:
        loop, roles = self.real.loop, self.roles
        if any(isinstance(each.system, PID) and each.system.td < 0 for each in blocks_of(loop)):
            yield NEGATIVE_DERIVATIVE
        yield from self._of_inner_loop()
        if self.discrete:
            assert self.step
            with silenced():  # of a block that happens to look like a Padé approximant
                steady = {k: _for_steady_state(x, self.step) for k, x in self.discrete.items()}
                loop = with_blocks(loop, steady)
        least = _ROUNDING if self.discrete else 0.0

        def offsets(response: str, sources: Sequence[str]) -> Array:
            rows = roles.errors(loop, response) if sources and roles.y else []
            gains = np.array([channel.static_gain() for _, _, channel in rows])
            return (gains * (abs(gains) > least)).reshape(len(roles.y), len(sources))

        errors, loads = offsets("setpoint", roles.r), offsets("load", roles.d)
        for k, name in enumerate(roles.y):
            error = errors[k, k] if roles.r else 0.0
            yield from of_offsets(error, abs(loads[k]).max(initial=0), name)

    def _of_inner_loop(self) -> Iterator[Finding]:
        law = law_of(self.real.loop)
        if isinstance(law, Cascade):
            alone = margins(pid_loop(law.inner_plant, law.inner))
            if not alone.stable or alone.ms > FRAGILE_MS:
                fate = (
                    f"has an Ms of {fragile_ms_text(alone.ms)}" if alone.stable else "is UNSTABLE"
                )
                text = f"with the outer controller in manual, the inner loop {fate}"
                yield Finding(text, "fragile" if alone.stable else "no-integrity")
