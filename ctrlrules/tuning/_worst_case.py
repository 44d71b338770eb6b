"""How a design fares when the plant is not the model."""

import itertools
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from .._support import Array, activity, preformatted, wrapped
from ..analysis import margins, why_not_stable
from ..loops import Feedback, Loop, law_of, pid_loop, plant_of
from ..multiloop import MultiloopDesign
from ..systems import TooLargeError, exact
from ._arguments import factor_range
from ._breaks import Break, every_break, figures_of, loop_gain_at, within_reach
from ._corner_screen import worst_corners
from ._delay_error import DelayError, margins_over
from ._design import Design
from ._loop_design import LoopDesign
from ._plant_parts import PlantParts
from ._roles import Roles

_NAMES = "gain", "lag", "delay"
_LEVELS = (3, 3, 5)  # of gain, lag and delay; the margins depend least simply on the delay
# Where the plant has several parts, each factor is moved to its worst level at most this often.
_SWEEPS = 4
# A move counts if it raises Ms by this share, which is beyond the margins' rounding.
_WORSE = 1e-6
_LOWER_LIMITS = "gain_margin", "phase_margin", "delay_margin"


@dataclass(frozen=True)
class WorstCase:
    """The worst of each figure over a range of plants; nan if any plant is not stable.

    Attributes
    ----------
    stable : bool
    ms, gain_margin, phase_margin, delay_margin : float
        Over all break points. For several outputs, `ms` counts the peak singular value of S too.
    plant : DelaySystem, DelayMatrix or mapping
        An unstable case if there is one, else the one with the largest Ms. For several blocks of
        a diagram, it maps each one's signal to its system.
    factors : mapping
        Its "gain", "lag" and "delay" over the nominal ones; for several parts, "gain of G[0, 1]"
        and so on.
    reason : str
        Why the loop is not stable on that plant; empty if it is.
    loop : Loop
        The loop around that plant.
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
        return text if "" in parts else wrapped(text)

    def _repr_html_(self) -> str:
        return preformatted(self)


class _Case(NamedTuple):
    distance: float  # 1/Ms, or 0 if the loop is not stable
    figures: list[dict[str, float]]  # at each break
    reason: str = ""


class _Cases:
    """The loops that have been judged, by their factors: gain, lag and delay of each part."""

    def __init__(self, parts: PlantParts, breaks: Sequence[Break]) -> None:
        self.parts, self.breaks = parts, breaks
        self.found: dict[tuple[float, ...], _Case] = {}

    def loop(self, factors: Sequence[float]) -> Loop:
        return self.parts.loop(np.reshape(factors, (-1, len(_NAMES))))

    def _judged(self, loop: Loop) -> _Case:
        if law_of(loop) is not None and len(self.breaks) == 1:
            found = margins(loop)
            figures = {name: getattr(found, name) for name in ("ms", *_LOWER_LIMITS)}
            return _Case(1 / found.ms if found.stable else 0.0, [figures], found.reason)
        if reason := why_not_stable(loop):
            return _Case(0.0, [], reason)
        each = [figures_of(loop_gain_at(loop, at), at, with_mt=False) for at in self.breaks]
        if None in each:
            return _Case(0.0, [], "it is on the edge of stability")
        values = [figures.values for figures in each if figures]
        return _Case(1 / max((figures["ms"] for figures in values), default=1.0), values)

    def distance(self, factors: Sequence[float] | Array) -> float:
        key = tuple(map(float, factors))
        if key not in self.found:
            self.found[key] = self._judged(self.loop(key))
        return self.found[key].distance

    @property
    def worst(self) -> tuple[float, ...]:
        return min(self.found, key=self.distance)


def _search_one_part(cases: _Cases, ranges: list[tuple[float, float]]) -> None:
    grids = (np.linspace(*ends, count) for ends, count in zip(ranges, _LEVELS, strict=True))
    for factors in itertools.product(*grids):
        cases.distance(factors)
    # A model's ripple gives the margins many peaks over the delay, and a grid may miss them.
    for gain, lag in dict.fromkeys(itertools.product(*ranges[:2])):
        loop = cases.loop((gain, lag, 1.0))
        law = law_of(loop)
        if law is None or isinstance(law, Feedback) or not cases.distance(cases.worst):
            break
        plant = exact(plant_of(loop))
        if plant.delay and not plant.has_inner_delay:
            for added in margins_over(exact(loop.open_loop), DelayError(*ranges[2]).added(plant)):
                cases.distance((gain, lag, float(np.clip(1 + added / plant.delay, *ranges[2]))))
    if cases.distance(cases.worst) and any(low < high for low, high in ranges):
        options = {"maxfun": 60, "eps": 1e-6}
        optimize.minimize(
            cases.distance, cases.worst, method="L-BFGS-B", bounds=ranges, options=options
        )


def _search_several_parts(cases: _Cases, ranges: list[tuple[float, float]]) -> None:
    """All parts at each corner together, and the mixed corners that a screen finds worst. Then
    one factor at a time is moved to where it does most harm."""
    parts, count = cases.parts.parts, len(cases.parts.parts)
    cases.distance(np.tile([np.clip(1.0, *ends) for ends in ranges], count))
    for corner in itertools.product(*ranges):
        cases.distance(np.tile(corner, count))
    with suppress(TooLargeError):  # a block of the controller has no formula for the screen
        for factors in worst_corners(cases.loop([1.0] * 3 * count), parts, cases.breaks, ranges):
            cases.distance(factors.ravel())
    for _ in range(_SWEEPS):
        first = worst = cases.worst
        for index, ends in enumerate(ranges * count):
            for level in (*ends, sum(ends) / 2):
                if not cases.distance(worst):
                    return
                moved = (*worst[:index], level, *worst[index + 1 :])
                if cases.distance(moved) < cases.distance(worst) * (1 - _WORSE):
                    worst = moved
        if worst == first:
            return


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
    return loop, within_reach(loop, every_break(loop, Roles.of(loop).outputs))


@activity.shown("finding the worst case")
def worst_case(
    design: Design | MultiloopDesign | LoopDesign | Loop,
    gain: float | tuple[float, float] = 0.2,
    lag: float | tuple[float, float] = 0.2,
    delay: float | tuple[float, float] = 0.2,
    *,
    plant: str | Sequence[str] | None = None,
) -> WorstCase:
    """Check a design over ranges of the plant's gain, lags and delay. Its own model stays.

    It takes exact margins on a grid that holds the corners, then searches on from the worst
    point. That finds the worst case of ordinary plants, but is no proof for a resonant one.

    Each block of the plant varies on its own. So does each element of a matrix that has up to
    nine, and each column of a larger one. The corners are then screened on a grid of
    frequencies, and the search goes on from the worst, one factor at a time. That is no proof
    either.

    Parameters
    ----------
    design : Design, MultiloopDesign, LoopDesign or Loop
        A `LoopDesign` is broken where it was tuned, and another diagram as in `optimize_loop`.
    gain, lag, delay : float or (float, float)
        A share, where 0.2 is ±20 %, or the lowest and highest factor. All lags move together.
    plant : str or list of str, optional
        For a diagram of `interconnect`, which needs it: the signals that the plant's blocks make.

    Examples
    --------
    >>> print(cr.worst_case(cr.tune(cr.ifopdt(1, 1, 3), "kaya-iste")).stable)
    False
    >>> loop = cr.smith_loop(cr.fopdt(1, 1, 5), cr.PID(4, ti=1))
    >>> print(cr.is_stable(loop), cr.worst_case(loop).stable)
    True False
    """
    loop, breaks = _loop_and_breaks(design)
    ranges = [factor_range(*each) for each in zip((gain, lag, delay), _NAMES, strict=True)]
    parts = PlantParts(loop, plant)
    cases, names = _Cases(parts, breaks), list(_NAMES)
    if len(parts.parts) == 1:
        _search_one_part(cases, ranges)
    else:
        _search_several_parts(cases, ranges)
        names = [f"{name} of {part.name}" for part in parts.parts for name in _NAMES]
    worst = cases.worst
    case, every = cases.found[worst], [f for each in cases.found.values() for f in each.figures]
    figures = [math.nan] * 4
    if case.distance:
        figures = [max((each["ms"] for each in case.figures), default=1.0)] + [
            min((each[name] for each in every if name in each), default=math.inf)
            for name in _LOWER_LIMITS
        ]
    ms, gain_margin, phase_margin, delay_margin = figures
    return WorstCase(
        bool(case.distance),
        ms,
        gain_margin,
        phase_margin,
        delay_margin,
        parts.plant(np.reshape(worst, (-1, len(_NAMES)))),
        dict(zip(names, worst, strict=True)),
        case.reason,
        cases.loop(worst),
    )
