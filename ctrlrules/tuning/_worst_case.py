"""How a design fares when the plant is not the model."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from .._support import check, preformatted
from ..analysis import Margins, margins
from ..multiloop import MultiloopDesign
from ..systems import DelaySystem, Factors, Ratio, S, exact
from ._design import Design

_LEVELS = (3, 3, 5)  # of gain, lag and delay; the margins depend least simply on the delay


@dataclass(frozen=True)
class WorstCase:
    """The worst of each figure over a range of plants; nan if any plant is not stable.

    Attributes
    ----------
    stable : bool
    ms, gain_margin, phase_margin, delay_margin : float
    plant : DelaySystem
        An unstable case if there is one, else the one with the largest Ms.
    factors : mapping
        Its "gain", "lag" and "delay" over the nominal ones.
    reason : str
        Why the loop is not stable on that plant; empty if it is.
    """

    stable: bool
    ms: float
    gain_margin: float
    phase_margin: float
    delay_margin: float
    plant: DelaySystem
    factors: Mapping[str, float]
    reason: str = ""

    def __str__(self) -> str:
        where = ", ".join(f"{name} x {factor:.3g}" for name, factor in self.factors.items())
        if not self.stable:
            return f"NOT STABLE at {where}: {self.reason}"
        return (
            f"stable throughout; Ms up to {self.ms:.3g} (at {where}), gain margin down to "
            f"{self.gain_margin:.3g}, phase margin down to {self.phase_margin:.3g} deg"
        )

    def _repr_html_(self) -> str:
        return preformatted(self)


def _varied(plant: Ratio, gain: float, lag: float, delay: float) -> DelaySystem:
    result = Ratio(plant.gain * gain, plant.delay * delay)
    for power, factors in ((1, plant.num), (-1, plant.den)):
        for factor in factors.elements():
            if factor == S:
                result = result * Ratio(1.0, num=Factors([S])) ** power
                continue
            stretch = lag if power < 0 and not factor.has_delay else 1.0
            terms = [
                (own * delay, poly * stretch ** np.arange(poly.size)) for own, poly in factor.terms
            ]
            result = result * Ratio.of_terms(terms, factor.origin if len(terms) > 1 else 0) ** power
    return DelaySystem(result)


def _range(value: object, name: str) -> tuple[float, float]:
    if isinstance(value, tuple | list) and len(value) == 2:
        low, high = (check.positive(end, f"a factor on the {name}") for end in value)
        return min(low, high), max(low, high)
    share = check.non_negative(value, name)
    if share >= 1:
        raise ValueError(
            f"{name} is a share below 1, such as 0.2, or two factors, such as (0.5, 2)"
        )
    return 1 - share, 1 + share


def worst_case(
    design: Design,
    gain: float | tuple[float, float] = 0.2,
    lag: float | tuple[float, float] = 0.2,
    delay: float | tuple[float, float] = 0.2,
) -> WorstCase:
    """Check a design over ranges of the plant's gain, lags and delay.

    It takes exact margins on a grid that holds the corners, then searches on from the worst
    point. That finds the worst case of ordinary plants, but is no proof for a resonant one.

    Parameters
    ----------
    design : Design
    gain, lag, delay : float or (float, float)
        A share, where 0.2 is ±20 %, or the lowest and highest factor. All lags move together.

    Examples
    --------
    >>> print(cr.worst_case(cr.tune(cr.ifopdt(1, 1, 3), "kaya-iste")).stable)
    False
    """
    if isinstance(design, MultiloopDesign):
        raise TypeError(
            "worst_case is for one loop. For several, see design.margins.disk, or check a changed "
            "plant with loop_margins(pid_loop(G, design.controllers))"
        )
    if not isinstance(design, Design):
        raise TypeError(
            f"worst_case takes a Design from tune or optimize, not {type(design).__name__}"
        )
    names = "gain", "lag", "delay"
    ranges = [_range(value, name) for value, name in zip((gain, lag, delay), names, strict=True)]
    found: dict[tuple[float, ...], Margins] = {}

    def distance(factors: tuple[float, ...]) -> float:
        key = tuple(map(float, factors))
        if key not in found:
            found[key] = margins(design.loop_with(_varied(exact(design.plant), *key)))
        return 1 / found[key].ms if found[key].stable else 0.0

    grids = (np.linspace(*ends, count) for ends, count in zip(ranges, _LEVELS, strict=True))
    worst = min(itertools.product(*grids), key=distance)
    if distance(worst) and any(low < high for low, high in ranges):
        optimize.minimize(
            distance, worst, method="L-BFGS-B", bounds=ranges, options={"maxfun": 60, "eps": 1e-6}
        )
    worst = min(found, key=distance)
    every, stable = list(found.values()), found[worst].stable
    return WorstCase(
        stable,
        found[worst].ms,
        min(each.gain_margin for each in every) if stable else math.nan,
        min(each.phase_margin for each in every) if stable else math.nan,
        min(each.delay_margin for each in every) if stable else math.nan,
        _varied(exact(design.plant), *worst),
        dict(zip(names, worst, strict=True)),
        found[worst].reason,
    )
