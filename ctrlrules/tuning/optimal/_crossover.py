"""Where a search for gains must look for the gain crossover."""

import math
from collections.abc import Sequence

import numpy as np

from ...analysis import LogResponse
from ...systems import Ratio

# The search reaches this far below the lowest corner, and below what holds the gain down.
_MARGIN = 30.0
# A peak this many times the level at the lowest corner is that of an undamped pole. No gain is low
# enough to stay under it, so the loop must be stabilised by its phase.
_UNDAMPED = 1e7


def _under_resonance(plant: Ratio) -> float:
    """The crossover of the plainest loop that just keeps the plant's highest peak under 1.

    That loop has integral control alone, or proportional control if the plant integrates.
    """
    curve = LogResponse(plant)
    corner, omega = curve.corners()[0], curve.around_resonances()
    omega = np.append(corner / _MARGIN, omega)
    sizes = curve(omega)[0].real - (0 if plant.integrators else np.log(omega))
    slope = max(plant.integrators, 1)
    peak = sizes[1:].max(initial=-math.inf) - sizes[0] + slope * math.log(_MARGIN)
    if not 0 < peak < math.log(_UNDAMPED):
        return corner
    return corner * math.exp(-peak / slope)


def highest_crossover(plant: Ratio, most_gain: float) -> float:
    """The highest crossover that a controller with at most this gain allows; 0 if there is none."""
    curve = LogResponse(plant)
    low, high = curve.corners()
    omega = np.geomspace(low / 1e12, high * 1e12, 400)
    above = curve(omega)[0].real + math.log(most_gain) > 0
    return 0.0 if above[-1] else float(omega[above].max(initial=0.0))


def lowest_crossover(plants: Sequence[Ratio], most_gain: float = math.inf) -> float:
    """Return the lowest crossover to search. A limit on the gain may keep a loop slower still."""
    low = min(map(_under_resonance, plants))
    return min(low, highest_crossover(plants[0], most_gain) or low) / _MARGIN
