"""Margins over a whole range of the plant's delay.

Another delay only turns L(jω). So at each frequency, the delay that brings L closest to -1 is
known in closed form, and one pass over the frequencies finds the worst delays of the range. The
exact margins are taken at those and at both ends. The delay margin at the short end shows whether
the loop is stable at every delay between them.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._support import Array, Refusal, advice
from ...analysis import Margins, frequency_response, margins, response_at, subdivide
from ...loops import Loop, law_of, loop_around, plant_of
from ...structures import Cascade
from ...systems import DelaySystem, Ratio, exact
from .._arguments import factor_range

# A structure that holds a model is designed for this share, which is that of `worst_case`.
USUAL_DELAY_ERROR = 0.2
# The grid has this many points in a decade, from this far below the crossovers to as far above.
_POINTS_PER_DECADE, _BEYOND_CROSSOVERS = 150, 100.0
# Points that are closer than this, relatively, would turn rounding into slopes.
_CLOSEST = 1e-6
# The worst delay is sought on a grid this many times finer. The highest few peaks are then looked
# at twice more, with this many points across two cells.
_FINER, _PEAKS, _ZOOMS, _ZOOM_POINTS = 3, 3, 2, 33
# A peak that is under this share of the highest cannot overtake it between the grid's points.
_RIVAL = 0.98
# This factor on the delay margin is safely past the edge of stability.
_PAST_THE_EDGE = 1.001
# A response in time has no such closed form, and is taken at this many delays.
_SIMULATED_DELAYS = 5
# Nor has a sampled loop. A predictor is often worst inside the range, one sample off its model.
_SAMPLED_DELAYS = 11


class DelayError(NamedTuple):
    """The lowest and the highest factor on a plant's delay."""

    low: float
    high: float

    @staticmethod
    def checked(value: object, plants: Sequence[Ratio]) -> "DelayError | None":
        """Return the range, which must hold the plant's own delay; None where nothing varies."""
        low, high = (1.0, 1.0) if value is None else factor_range(value, "delay_error")
        if not low <= 1 <= high:
            raise ValueError(
                f"delay_error's factors must have 1 between them, such as (0.8, 1.5), not {value}"
            )
        if low == high or not any(plant.has_delay for plant in plants):
            return None
        if any(plant.has_inner_delay for plant in plants):
            raise Refusal(
                advice(
                    "{delay_error} is for a plant with one delay, and this one has delays inside a "
                    "sum; set it to 0, and give a list of plants with the delays that may occur"
                ),
                code="not-applicable",
            )
        return DelayError(low, high)

    @staticmethod
    def usual(plant: Ratio) -> "DelayError | None":
        """Return the range for a predictor made for none; None unless one delay can vary."""
        return None if plant.has_inner_delay else DelayError.checked(USUAL_DELAY_ERROR, [plant])

    def added(self, plant: Ratio) -> tuple[float, float]:
        """The least and the most delay that is added to the plant's."""
        return (self.low - 1) * plant.delay, (self.high - 1) * plant.delay

    def ends(self, plant: Ratio) -> list[Ratio]:
        return [delayed(plant, each) for each in self.added(plant) if each]

    def spread(self, plant: Ratio, count: int = _SIMULATED_DELAYS) -> list[Ratio]:
        """The plant at evenly spaced delays, from one end to the other, but not at its own."""
        factors = np.linspace(self.low, self.high, count)
        others = factors[~np.isclose(factors, 1) & bool(plant.delay)]
        return [delayed(plant, (factor - 1) * plant.delay) for factor in others]

    def for_sampling(self, plant: Ratio) -> list[DelaySystem]:
        """The plants on which a sampled loop is checked."""
        return [DelaySystem(each) for each in self.spread(plant, _SAMPLED_DELAYS)]

    def for_sweep(self, model: Ratio) -> list[float]:
        """The added delays at which a measured response with this fitted model is checked."""
        return [each.delay - model.delay for each in self.spread(model, _SAMPLED_DELAYS)]

    def worst_ms(self, loop: Loop) -> float:
        """Return the largest Ms of a stable named structure; inf if some delay destabilises it."""
        law, plant = law_of(loop), exact(plant_of(loop))
        opened = [(loop.open_loop, plant)]
        if isinstance(law, Cascade):  # each loop over its own delay, with the other at either end
            inner = exact(law.inner_plant)
            opened = [
                (loop_around(DelaySystem(each), law).open_loop, inner)
                for each in (plant, *self.ends(plant))
            ]
            for each in map(DelaySystem, (inner, *self.ends(inner))):
                whole = loop_around(DelaySystem(plant), replace(law, inner_plant=each))
                opened.append((whole.break_at("y"), plant))
        every = (margins_over(exact(gain), self.added(own)).values() for gain, own in opened)
        return max(each.ms if each.stable else math.inf for found in every for each in found)

    @staticmethod
    def of_parameters(parameters: Mapping[str, float]) -> "DelayError | None":
        """Return the range that a design was made for."""
        if "delay_factor_low" not in parameters:
            return None
        return DelayError(parameters["delay_factor_low"], parameters["delay_factor_high"])

    @property
    def parameters(self) -> dict[str, float]:
        return {"delay_factor_low": self.low, "delay_factor_high": self.high}

    @property
    def factors(self) -> str:
        return f"{self.low:g} to {self.high:g} times the model's"

    def __str__(self) -> str:
        return f"any delay from {self.factors}"


def delayed(system: Ratio, added: float) -> Ratio:
    return replace(system, delay=system.delay + float(added))


def frequencies(loop_gain: Any, crossovers: Sequence[float]) -> Array:
    """A grid that resolves a loop gain's resonances, its delays' turns and its crossovers."""
    own = frequency_response(loop_gain).omega
    low = min([own[0], *(each / _BEYOND_CROSSOVERS for each in crossovers)])
    high = max([own[-1], *(each * _BEYOND_CROSSOVERS for each in crossovers)])
    even = np.geomspace(low, high, math.ceil(_POINTS_PER_DECADE * math.log10(high / low)))
    omega = np.union1d(own, even)
    return omega[np.append(True, np.diff(omega) > _CLOSEST * omega[1:])]


def worst_turn(loop_gain: Array, omega: Array, added: tuple[float, float]) -> tuple[Array, Array]:
    """Return the added delay that turns L closest to -180°, and the angle that is left to there."""
    least, most = added
    lag, width = (np.angle(-loop_gain) - omega * least) % (2 * math.pi), omega * (most - least)
    short, past = lag - width, 2 * math.pi - lag
    nearer_end = np.where(short < past, most, least)
    return np.where(short < 0, least + lag / omega, nearer_end), np.minimum(short, past).clip(0)


def _peaks(loop_gain: Ratio, omega: Array, added: tuple[float, float]) -> tuple[Array, Array]:
    """The worst delays, and with them the rows |S|, |T| and the inverse of the gain margin."""
    values = response_at(loop_gain, omega)
    delays, angle = worst_turn(values, omega, added)
    size, distance = np.abs(values), np.abs(1 + values * np.exp(-1j * omega * delays))
    return delays, np.array([1 / distance, size / distance, size * ((angle == 0) & (size < 1))])


@np.errstate(all="ignore")  # at an undamped pole
def _worst_delays(loop_gain: Ratio, omega: Array, added: tuple[float, float]) -> set[float]:
    found = set()
    for row, heights in enumerate(_peaks(loop_gain, omega, added)[1]):
        padded = np.pad(heights, 1)
        tops = np.flatnonzero((heights > padded[:-2]) & (heights >= padded[2:]))
        tops = tops[heights[tops] >= _RIVAL * heights[tops].max(initial=0)]
        for top in tops[np.argsort(-heights[tops])[:_PEAKS]]:
            near, best = omega, int(top)
            for _ in range(_ZOOMS):
                ends = near[max(best - 1, 0)], near[min(best + 1, near.size - 1)]
                near = np.linspace(*ends, _ZOOM_POINTS)
                delays, rows = _peaks(loop_gain, near, added)
                best = int(rows[row].argmax())
            found.add(float(delays[best]))
    return found


def margins_over(loop_gain: Ratio, added: tuple[float, float]) -> dict[float, Margins]:
    """The exact margins at each added delay that may be the worst of the range for one of them."""
    loop_gain, (least, most) = loop_gain.reduced(), added

    def at(delay: float) -> Margins:
        return margins(DelaySystem(delayed(loop_gain, delay)))

    first = at(least)
    if not first.stable or least == most:
        return {least: first}
    if least + first.delay_margin <= most:
        others = {min(least + first.delay_margin * _PAST_THE_EDGE, most), most}
    else:
        omega = subdivide(frequencies(DelaySystem(loop_gain), first.gain_crossovers), _FINER)
        others = _worst_delays(loop_gain, omega, added) | {most}
    return {least: first} | {delay: at(delay) for delay in sorted(others - {least})}
