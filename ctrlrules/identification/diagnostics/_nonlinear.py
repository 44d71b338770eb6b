"""Look for what a linear model cannot hold: friction in the actuator, and a gain that varies.

Each is a map from the logged input to the one that the plant felt (a Hammerstein model). A map is
accepted if it explains the output far better. The dynamics are then fitted to the felt input, so
that the misfit does not bend them, and the range of the gain goes to the design.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._support import Array
from ..estimation import _prior as prior
from ..estimation._data import Data
from ..estimation._regression import Candidate, Regression
from ..estimation._selection import Selection

# A map must gain this much deviance beyond the penalty of its parameters.
_CONVINCING = 15.0
# A gain that varies by less than this factor is left to the usual margins.
_NOTABLE = 1.25
# The widths of friction that are tried, as shares of the input's range.
_WIDTHS = np.geomspace(0.02, 0.6, 16)
# The curve of the gain has at most this many pieces, and this many if the input is not in steps.
_MOST_PIECES, _EVEN_PIECES = 12, 4
# A piece with less than this share of the mean gain does not answer to the input.
_DEAD = 0.1


class Nonlinearity(NamedTuple):
    """A map from the logged input to the one that the plant felt.

    `levels` are the felt input. The local gain lies between `gains` times the fitted one.
    """

    levels: Array
    gains: tuple[float, float] = (1.0, 1.0)
    parameters: int = 0
    warnings: tuple[str, ...] = ()

    def after(self, first: "Nonlinearity") -> "Nonlinearity":
        """The whole map, where this one was found for the input that `first` gives."""
        parameters, warnings = first.parameters + self.parameters, first.warnings + self.warnings
        return Nonlinearity(self.levels, self.gains, parameters, warnings)


def _friction(levels: Array, width: float, slips: bool, slack: float) -> Array:
    """The position of a valve that stays until the input is half of `width` away.

    With backlash it then follows at that distance. With stiction it slips to the input. At first
    it is ahead of the input by `slack` times that distance.
    """
    reach = width / 2
    position = start = slack * reach
    found = []
    for level in levels.tolist():
        if abs(level - position) > reach:
            position = level if slips else level - (reach if level > position else -reach)
        found.append(position - start)
    return np.array(found)


def _frictions(data: Data) -> Iterator[Nonlinearity]:
    levels = data.input.levels
    if data.moves.size < 3:
        return
    for width in _WIDTHS * np.ptp(data.levels):
        backlash = f"the actuator has backlash: about {width:.2g} of the input is lost at each turn"
        stiction = f"the actuator has stiction: it stays until the input has moved {width / 2:.2g}"
        for slips, slack in ((False, -1.0), (False, 0.0), (False, 1.0), (True, 0.0)):
            felt = _friction(levels, width, slips, slack)
            warning = f"{stiction if slips else backlash}. The loop may cycle; service the valve"
            if felt.any():
                yield Nonlinearity(felt, (1.0, 1.0), 1, (warning,))


def _local_gains(regression: Regression, model: Candidate, parts: Array) -> Array:
    """The gain of each of the parts that add up to the input."""
    data, paths = regression.data, 1 + model.form.zero
    unit = model._replace(linear=model.linear / (model.gain or 1.0))
    rows = [unit.response(data.with_levels(part)) for part in parts]
    nuisance_rows = model.columns(data)[paths:]
    linear, _ = regression.solve(np.vstack([rows, nuisance_rows]), len(parts))
    return linear[: len(parts)]


def _knots(levels: Array) -> Array:
    """The levels at which the gain may change: those that were visited, if they are few."""
    visited = np.unique(levels)
    if visited.size > 2 * _MOST_PIECES:
        return np.linspace(visited[0], visited[-1], _EVEN_PIECES + 1)
    knots, narrowest = [visited[0]], np.ptp(visited) / _MOST_PIECES
    for level in visited[1:-1]:
        if min(level - knots[-1], visited[-1] - level) >= narrowest:
            knots.append(level)
    return np.append(knots, visited[-1])


def _varying_gains(regression: Regression, model: Candidate) -> Iterator[Nonlinearity]:
    """The maps whose gain varies with the input's level, and with its direction."""
    data = regression.data
    knots, levels = _knots(data.levels), data.input.levels
    if knots.size > 2:
        low, high = knots[:-1, None], knots[1:, None]
        parts = np.clip(levels, low, high) - np.clip(0.0, low, high)
        gains = _local_gains(regression, model, parts)
        shares = gains / (np.average(gains, weights=np.diff(knots)) or 1.0)
        middles = data.before + (knots[:-1] + knots[1:]) / 2
        warning = (
            f"the gain changes with the input's level, from {gains[shares.argmin()]:.2g} near "
            f"{middles[shares.argmin()]:.3g} to {gains[shares.argmax()]:.2g} near "
            f"{middles[shares.argmax()]:.3g}"
        )
        if min(shares[0], shares[-1]) < _DEAD:
            warning += "; at one end the actuator seems saturated"
        yield Nonlinearity(shares @ parts, (shares.min(), shares.max()), gains.size - 1, (warning,))
    if data.turns and data.is_stepped:
        moves = data.input.moves
        parts = np.cumsum([np.maximum(moves, 0), np.minimum(moves, 0)], axis=1)
        gains = _local_gains(regression, model, parts)
        shares = gains / (gains.mean() or 1.0)
        warning = (
            f"the gain changes with direction: {gains[0]:.3g} up and {gains[1]:.3g} down. "
            "Backlash or stiction in the actuator has that effect"
        )
        yield Nonlinearity(shares @ parts, (shares.min(), shares.max()), 1, (warning,))


def _shapes(found: Selection) -> list[Array]:
    """The shapes from which to fit a nonlinearity.

    A linear fit to evenly spaced steps of unequal effect may be whole steps late.
    """
    best, gaps = found.best.dynamics, np.diff(found.data.input.times)
    if not (found.data.is_stepped and gaps.size) or best.delay < 0.8 * np.median(gaps):
        return [best.shape]
    late = np.round(best.delay / np.median(gaps)) * np.median(gaps)
    return [best.shape, replace(best, delay=max(best.delay - late, 0.0)).shape]


def find_nonlinearity(found: Selection) -> Nonlinearity | None:
    form, nuisance = found.best.form, found.best.nuisance

    def under(each: Nonlinearity) -> Regression:
        return Regression(found.data.with_levels(each.levels), found.regression.variances)

    def evaluated(each: Nonlinearity, shape: Array) -> Candidate:
        return under(each).evaluate(form, nuisance, shape)

    def score(each: Nonlinearity, shape: Array) -> float:
        regression = under(each)
        model = regression.optimum(form, nuisance, [shape])
        fitted = replace(found, regression=regression, misfit=0.0)
        return fitted.own_score(model) + prior.PARAMETER * each.parameters

    linear = Nonlinearity(found.data.input.levels)
    frictions, scored = list(_frictions(found.data)), []
    for shape in _shapes(found) if found.data.moves.size > 1 else []:
        options = sorted(frictions, key=lambda each: evaluated(each, shape).deviance)[:3]
        for base in (linear, *options[:1]):
            varying = _varying_gains(under(base), evaluated(base, shape))
            options += [m.after(base) for m in varying if m.gains[1] > _NOTABLE * m.gains[0]]
        scored += [(score(each, shape), each) for each in options]
    least, best = min(scored, key=lambda pair: pair[0], default=(0.0, None))
    return best if best and least < score(linear, found.best.shape) - _CONVINCING else None
