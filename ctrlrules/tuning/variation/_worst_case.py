"""How a design fares when the plant is not the model."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from ..._support import NO_ANSWER, Array, activity, preformatted, wrapped
from ...analysis import is_stable, margins, why_not_stable
from ...loops import Loop, blocks_of, feedback_signals, law_of, plant_of, plant_signals
from ...sampled import sampled_margins
from ...structures import Feedforward, pid_loop
from ...systems import DelaySystem, TooLargeError
from .._arguments import factor_range
from .._design import Design
from ..diagrams._breaks import Break, every_break, margins_at_break, opened, within_reach
from ..diagrams._design import LoopDesign
from ..diagrams._inferred_roles import inferred_roles
from ..diagrams._roles import Roles
from ..multiloop import MultiloopDesign
from ..optimal._limits import worst_of
from ._corner_screen import worst_corners
from ._named_plant import plant_breaks
from ._part_screen import worst_of_part
from ._plant_parts import FACTORS, PlantParts, Ranges, elements, resonances

_LEVELS = (3, 3, 3, 5)  # of the `FACTORS`; the margins depend least simply on the delay
_SAMPLED_LAGS = 81  # for a sampled loop around a resonance: half a per cent apart, for ±20 %
# Where the plant has several parts, each factor is moved to its worst level at most this often.
_SWEEPS = 4
# A move counts if it raises Ms by this share, which is beyond the margins' rounding.
_WORSE = 1e-6
# The figures that are reported, with their values where there is no loop.
_FIGURES = {"ms": 1.0, "gain_margin": math.inf, "phase_margin": math.inf, "delay_margin": math.inf}


@dataclass(frozen=True)
class WorstCase:
    """The worst of each figure over a range of plants; nan if any plant is not stable.

    Attributes
    ----------
    stable : bool
        Whether the loop is stable on every plant that was tried.
    ms, gain_margin, phase_margin, delay_margin : float
        Over all break points. For several outputs, `ms` counts the peak singular value of S too.
    plant : DelaySystem, DelayMatrix or mapping
        An unstable case if there is one, else the one with the largest Ms. For several blocks of
        a diagram, it maps each one's signal to its system.
    factors : mapping
        Its "gain", "lag" and "delay" over the nominal ones, and its "lead" if it has zeros; for
        several parts, "gain of G[0, 1]" and so on. The lag is the time constants of the poles, and
        the lead those of the zeros.
    reason : str
        Why the loop is not stable on that plant; empty if it is.
    loop : Loop
        The loop around that plant.
    ranges : mapping
        What was varied: the lowest and the highest "gain", "lag", "lead" and "delay" factor.

    See Also
    --------
    worst_case : Search the ranges.
    """

    stable: bool
    ms: float
    gain_margin: float
    phase_margin: float
    delay_margin: float
    plant: Any
    factors: Mapping[str, float]
    reason: str = ""
    loop: Loop | None = field(default=None, compare=False, repr=False)
    # These have plain defaults, which serve the pickles of earlier releases too.
    ranges: Mapping[str, tuple[float, float]] | None = field(default=None, repr=False)
    _remark: str = field(default="", repr=False)

    def __str__(self) -> str:
        parts: dict[str, list[str]] = {}
        for key, factor in self.factors.items():
            name, _, part = key.partition(" of ")
            if not (part and factor == 1):
                parts.setdefault(part, []).append(f"{name} x {factor:.3g}")
        where = "; ".join(
            (f"{part}: " if part else "") + ", ".join(moves) for part, moves in parts.items()
        )
        where = where or "the plant as given"
        text = f"NOT STABLE at {where}: {self.reason}"
        if self.stable:
            scope = "throughout" if "" in parts else "in the worst cases that were found"
            text = (
                f"stable {scope}; Ms up to {self.ms:.3g} (at {where}), gain margin down to "
                f"{self.gain_margin:.3g}, phase margin down to {self.phase_margin:.3g} deg"
            )
        lines = [text if "" in parts else wrapped(text), *map(wrapped, self._what_was_varied())]
        return "\n".join(lines)

    def _what_was_varied(self) -> Iterator[str]:
        if self.ranges is None:
            return
        words = {"lag": "lag (poles)", "lead": "lead (zeros)"} if "lead" in self.ranges else {}
        moves = [
            f"{words.get(name, name)} x {low:.3g}" + (f" to {high:.3g}" if low < high else "")
            for name, (low, high) in self.ranges.items()
            if not low == high == 1
        ]
        apart = (
            "; poles and zeros together and apart" if words and np.ptp(self.ranges["lag"]) else ""
        )
        yield f"varied: {', '.join(moves) or 'nothing'}{apart}"
        if self._remark:
            yield self._remark

    def _repr_html_(self) -> str:
        return preformatted(self)


class _Case(NamedTuple):
    distance: float  # 1/Ms, or 0 if the loop is not stable
    figures: list[dict[str, float]]  # at each break
    reason: str = ""


class _Cases:
    """The loops that have been judged, by the `FACTORS` of each part, laid end to end."""

    def __init__(self, parts: PlantParts, breaks: Sequence[Break]) -> None:
        self.parts, self.breaks = parts, breaks
        self.found: dict[tuple[float, ...], _Case] = {}

    def _judged(self, loop: Loop) -> _Case:
        if law_of(loop) is not None and len(self.breaks) == 1:
            found = margins(loop)
            figures = {name: getattr(found, name) for name in _FIGURES}
            return _Case(1 / found.ms if found.stable else 0.0, [figures], found.reason)
        if reason := why_not_stable(loop):
            return _Case(0.0, [], reason)
        each = [margins_at_break(opened(loop, at), with_mt=False) for at in self.breaks]
        if None in each:
            return _Case(0.0, [], "it is on the edge of stability")
        values = [figures.values for figures in each if figures]
        return _Case(1 / max((figures["ms"] for figures in values), default=1.0), values)

    def distance(self, factors: Sequence[float] | Array) -> float:
        key = tuple(map(float, factors))
        if key not in self.found:
            self.found[key] = self._judged(self.parts.loop(key))
        return self.found[key].distance

    @property
    def worst(self) -> tuple[float, ...]:
        return min(self.found, key=self.distance)

    def worst_figures(self) -> dict[str, float]:
        """Return the worst of each figure over all cases and breaks; nan if a case is unstable."""
        if not self.distance(self.worst):
            return dict.fromkeys(_FIGURES, math.nan)
        every = [each for case in self.found.values() for each in case.figures]
        return {
            name: worst_of(name, [each[name] for each in every if name in each] or [without_loop])
            for name, without_loop in _FIGURES.items()
        }


def _search_between_corners(cases: _Cases, index: int, ranges: Ranges) -> None:
    """Judge the factors of one part that a screen finds worst, with the others at their worst."""
    part, worst = cases.parts.parts[index], cases.worst
    first, after = index * len(FACTORS), (index + 1) * len(FACTORS)
    loop, signal = cases.parts.loop(worst), cases.parts.output_of(part)
    is_fed_back = any(signal in chain for chain in feedback_signals(loop))
    if not (cases.distance(worst) and is_fed_back and len(part.cells) == 1):
        return

    def with_own(*factors: float) -> tuple[float, ...]:
        return (*worst[:first], *factors, *worst[after:])

    def loop_gain(gain: float) -> DelaySystem:
        return cases.parts.loop(with_own(gain, 1.0, 1.0, 1.0)).break_at(signal)

    with suppress(TooLargeError):  # a block of the controller has no formula for the screen
        blocks = (block for place, block in enumerate(blocks_of(loop)) if place != part.place)
        others = [resonances(each) for b in blocks for row in elements(b.system) for each in row]
        own = ranges[first:after]
        for gain, *rest in worst_of_part(part.ratios[0], loop_gain, np.hstack([[], *others]), own):
            # Where the screen finds the edge of stability, an end of the gain lies clearly beyond.
            for level in (*own[0], gain):
                cases.distance(with_own(level, *rest))


def _polish(cases: _Cases, ranges: Ranges) -> None:
    if cases.distance(cases.worst) and any(low < high for low, high in ranges):
        options = {"maxfun": 60, "eps": 1e-6}
        optimize.minimize(
            cases.distance, cases.worst, method="L-BFGS-B", bounds=ranges, options=options
        )


def _search_one_part(cases: _Cases, ranges: Ranges) -> None:
    grids = (np.linspace(*ends, count) for ends, count in zip(ranges, _LEVELS, strict=True))
    for factors in itertools.product(*grids):
        cases.distance(factors)
    _search_between_corners(cases, 0, ranges)
    _polish(cases, ranges)


def _search_several_parts(cases: _Cases, ranges: Ranges) -> None:
    """Judge all parts at each corner together, and the mixed corners that a screen finds worst.

    Then one factor at a time is moved to where it does most harm, and so is each resonance.
    """
    parts, count = cases.parts.parts, len(cases.parts.parts)
    lows, highs = np.transpose(ranges)
    widest = [
        max(ranges[k :: len(FACTORS)], key=lambda ends: ends != (1, 1)) for k in range(len(FACTORS))
    ]
    corners = [np.tile(corner, count) for corner in itertools.product(*widest)]
    with suppress(TooLargeError):  # a block of the controller has no formula for the screen
        nominal = cases.parts.loop([1.0] * len(ranges))
        corners += map(np.ravel, worst_corners(nominal, parts, cases.breaks, widest))
    for factors in (np.ones(len(ranges)), *corners):
        cases.distance(np.clip(factors, lows, highs))
    resonant = [k for k, part in enumerate(parts) if any(resonances(r).size for r in part.ratios)]
    for _ in range(_SWEEPS):
        first = cases.worst
        for index in resonant:
            _search_between_corners(cases, index, ranges)
        worst = cases.worst
        for index, ends in enumerate(ranges):
            for level in (*ends, sum(ends) / 2):
                if not cases.distance(worst):
                    return
                moved = (*worst[:index], level, *worst[index + 1 :])
                if cases.distance(moved) < cases.distance(worst) * (1 - _WORSE):
                    worst = moved
        if worst == first:
            return


def _when_sampled(cases: _Cases, ranges: Ranges, design: Design) -> str:
    """Return a remark on the sampled loop, at the worst case, the corners and the lags between.

    A case in which it is not stable becomes the worst.
    """
    step, peaks = design.sample_time, []
    if not step or design._basis.fit:  # the plant of a fit has an allowance for the hold
        return ""
    if cases.parts.parts[1:]:
        return "these margins are those of the continuous loop; assess checks the sampled one"
    gains, lags, _, delays = ranges
    between: list[tuple[float, ...]] = []
    if resonances(cases.parts.parts[0].ratios[0]).size:  # which sampling can fold onto another
        for lag, delay in itertools.product(np.linspace(*lags, _SAMPLED_LAGS), (*delays, 1.0)):
            factors = np.clip([gains[1], lag, lag, delay], *np.transpose(ranges)).tolist()
            between.append(tuple(factors))
    for factors in dict.fromkeys([cases.worst, *itertools.product(*ranges), *between]):
        try:
            found = sampled_margins(cases.parts.plant(factors), design, step)
        except NO_ANSWER as refusal:
            return f"these margins are those of the continuous loop, since {refusal}"
        if not found.stable:
            cases.found[factors] = _Case(0.0, [], f"it is unstable when sampled every {step:.3g}")
            return ""
        peaks.append(found.ms)
    return (
        f"these margins are those of the continuous loop; sampled every {step:.3g}, Ms is up to "
        f"{max(peaks):.3g} in the cases that were tried"
    )


def _loop_and_breaks(design: object) -> tuple[Loop, Sequence[Break]]:
    if isinstance(design, LoopDesign):
        return design.loop, design._breaks
    if isinstance(design, MultiloopDesign):
        loop = pid_loop(design.plant, design.controllers)
        return loop, every_break(loop, Roles.of(loop, None, design.output_scales).outputs)
    if not isinstance(design, Design | Loop):
        raise TypeError(
            "worst_case takes a Design, a MultiloopDesign, a LoopDesign or a Loop, not "
            f"{type(design).__name__}; for gains alone, pass pid_loop(plant, pid)"
        )
    loop = design if isinstance(design, Loop) else design.loop
    roles = inferred_roles(loop) if plant_signals(loop) else Roles.of(loop)
    return loop, within_reach(loop, plant_breaks(loop, roles.outputs))


@activity.shown("finding the worst case")
def worst_case(
    design: Design | MultiloopDesign | LoopDesign | Loop,
    gain: float | tuple[float, float] = 0.2,
    lag: float | tuple[float, float] = 0.2,
    delay: float | tuple[float, float] = 0.2,
    *,
    plant: str | Sequence[str] | None = None,
) -> WorstCase:
    """Check a design over ranges of the plant's gain, time constants and delay.

    A model inside the controller stays as it is. The search takes exact margins on a grid that
    holds the corners. A resonance may be worst between them, so a finer grid is screened on the
    frequency response, and the search goes on from the worst point. That is no proof.

    Each block of the plant varies on its own. So does each element of a matrix that has up to
    nine, and each column of a larger one. The corners are then screened too, and the search goes
    on from the worst, one factor at a time.

    Parameters
    ----------
    design : Design, MultiloopDesign, LoopDesign or Loop
        A `LoopDesign` is broken where it was tuned, and another diagram as in `optimize_loop`.
    gain, lag, delay : float or (float, float)
        A share, where 0.2 is ±20 %, or the lowest and highest factor. `lag` is for all time
        constants: those of the poles take one factor from its range and those of the zeros
        another, so that they move both together and apart. In a design from a fit, the half
        sample of the hold varies with the delay, which errs on the safe side.
    plant : str or list of str, optional
        The signals that the plant's blocks make, for a diagram that does not name them itself.

    Returns
    -------
    WorstCase
        The worst of each margin, and the plant on which Ms is largest or the loop is unstable.

    See Also
    --------
    margins : The margins of one loop.
    optimize : Design for a list of plants, or for a range of delays.

    Examples
    --------
    >>> print(cr.worst_case(cr.tune(cr.ifopdt(1, 1, 3), "kaya-iste")).stable)
    False
    >>> loop = cr.smith_loop(cr.fopdt(1, 1, 5), cr.PID(4, ti=1))
    >>> print(cr.is_stable(loop), cr.worst_case(loop).stable)
    True False
    """
    loop, breaks = _loop_and_breaks(design)
    if isinstance(law := law_of(loop), Feedforward) and is_stable(loop):  # it moves no margin
        loop = pid_loop(plant_of(loop), law.controller)
    given = zip(FACTORS, (gain, lag, lag, delay), strict=True)
    spans = {name: factor_range(value, name) for name, value in given}
    parts = PlantParts(loop, plant)
    every_factor = list(itertools.product(parts.parts, FACTORS))
    ranges = [spans[name] if name in part.factors else (1.0, 1.0) for part, name in every_factor]
    cases, is_single, remark = _Cases(parts, breaks), len(parts.parts) == 1, ""
    (_search_one_part if is_single else _search_several_parts)(cases, ranges)
    if isinstance(design, Design) and cases.distance(cases.worst):
        remark = _when_sampled(cases, ranges, design)
        if design._basis.others or design._basis.cases[1:]:
            remark = "; ".join(filter(None, ["only the list's first plant was varied", remark]))
    if isinstance(design, Design) and design._basis.sweep:
        remark = "; ".join(
            filter(None, ["the sweep's fitted model was varied, not its data", remark])
        )
    if any(part.is_rigid for part in parts.parts):
        remark = "the elements share an unstable pole, so they and their zeros all move together"
    worst = cases.worst
    factors = {
        name if is_single else f"{name} of {part.name}": factor
        for (part, name), factor in zip(every_factor, worst, strict=True)
        if name in part.factors
    }
    return WorstCase(
        stable=bool(cases.distance(worst)),
        **cases.worst_figures(),
        plant=parts.plant(worst),
        factors=factors,
        reason=cases.found[worst].reason,
        loop=parts.loop(worst),
        ranges={name: spans[name] for part in parts.parts for name in part.factors},
        _remark=remark,
    )
