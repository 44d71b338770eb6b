"""The model of a sweep that was taken in a digital loop, and so holds aliases.

Behind a hold, the response at ω is the sum of G(ω + 2πk/h) sinc(ωh/2 + πk) over all k, where G is
the plant with half a sample of delay. Fitted as it is, that takes roots which no plant has. So the
low frequencies are fitted first, and each model takes its aliases out of the next wider range.
"""

from collections.abc import Iterator

import numpy as np

from ..._support import TINY, Array, Refusal
from ._factored import Factored, polished
from ._points import Points, rough_scatter, scatter_about
from ._search import Search, best_model, bins_for, total_score

# The ranges end at these shares of the Nyquist frequency. In the first, a lag's aliases are 0.5 %.
_RANGES = (0.1, 0.25, 0.5, 0.8)
# A model is moved so many times to suit the points without its own aliases.
_POLISHES = 4
# A narrower range is fitted only if it has this many points.
_ENOUGH = 16
# So many aliases on either side are summed. They are tapered, for a gain that does not fall.
_ALIASES = 16
# This share of them stays in doubt, since they come from beyond the sweep.
_LEFT = 0.05


def _droop(omega: Array, step: float) -> Array:
    return np.sinc(omega * step / (2 * np.pi))


def _aliases(model: Factored, omega: Array, step: float) -> Array:
    total = np.zeros(omega.size, complex)
    for k in range(1, _ALIASES + 1):
        above, below = (2 * np.pi * k / step + side * omega for side in (1, -1))
        pair = np.exp(model.log(above)) * _droop(above, step)
        pair += np.exp(model.log(below)).conj() * _droop(below, step)
        total += min(2 * (1 - k / (_ALIASES + 1)), 1) * pair
    return total


def as_sampled(model: Factored, omega: Array, step: float) -> Array:
    """Return the response that a digital loop shows of the model."""
    return np.exp(model.log(omega)) * _droop(omega, step) + _aliases(model, omega, step)


def _doubting(points: Points, share: float, step: float) -> Points:
    """Return the points with more scatter, by this share of the first alias that a lag has."""
    alias = (points.omega * step / (2 * np.pi - points.omega * step)) ** 2
    return points._replace(scatter=points.scatter + share * alias * (1 + 1j))


def _follows(model: Factored, points: Points, step: float) -> bool:
    """Whether the errors are no more than the scatter that shows without any model."""
    rough = rough_scatter(points.log + 1j * model.delay * points.omega)
    return Search(_doubting(points._replace(scatter=rough), _LEFT, step)).follows(model)


def best_sampled_model(
    omega: Array, values: Array, coherence: Array | None, step: float
) -> tuple[Factored, Points]:
    """Return `best_model` for a digital loop's response. The points are without its aliases."""

    def judged(model: Factored) -> tuple[Factored, Points]:
        log = np.log((values - _aliases(model, omega, step)) / _droop(omega, step) + TINY)
        points = Points(omega, log, rough_scatter(log + 1j * model.delay * omega))
        scatter = scatter_about(points, model.log(omega), model.vector.size, coherence)
        return model, _doubting(points._replace(scatter=scatter), _LEFT, step)

    def candidates(log: Array) -> Iterator[tuple[Factored, Points]]:
        """Yield the model of these first points, and then one that mimics no alias."""
        some = slice(log.size)
        model, points = best_model(omega[some], log, None if coherence is None else coherence[some])
        yield judged(model)
        model = Search(_doubting(bins_for(model, points), 1.0, step)).pruned(model)
        for _ in range(_POLISHES):
            points = points._replace(log=judged(model)[1].log[some])
            model = polished(model, bins_for(model, points))
        yield judged(model)

    counts = np.unique(np.searchsorted(omega, np.array(_RANGES) * np.pi / step))
    counts = counts[(counts >= _ENOUGH) & (counts < omega.size)]
    raw = np.log(values / _droop(omega, step))
    found: list[tuple[Factored, Points]] = []
    refusals = []
    for count in [*counts, omega.size]:
        # A model that lacks a mode has the wrong aliases, so the points are also tried with theirs.
        for log in [min(found, key=total_score)[1].log, raw] if found else [raw]:
            try:
                for each in candidates(log[:count]):
                    found.append(each)
                    if _follows(*each, step):
                        found.append(judged(Search(bins_for(*each)).improved(each[0])))
                        return min(found, key=total_score)
            except Refusal as refusal:
                refusals.append(refusal)
    if not found:
        raise refusals[-1]
    return min(found, key=total_score)
