"""What an actuator does to the input: friction, a curve, and a limit on its rate.

Each is a map from the logged input to the one that the plant felt (a Hammerstein model).
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..._support import Array, Finding
from ..estimation._data import Data
from ..estimation._held import HeldInput
from ..estimation._regression import Candidate, Regression
from ..kinds import Kind, Sopdt
from ._effect import Effect, EffectFit, Explanation, Variation
from ._model_error import FurtherLags

# The widths of friction that are tried, as shares of the input's range.
_WIDTHS = np.geomspace(0.02, 0.6, 16)
# The curve of the gain has at most this many pieces, and this many if the input is not in steps.
_MOST_PIECES, _EVEN_PIECES = 12, 4
# A piece with less than this share of the mean gain does not answer to the input.
DEAD = 0.1
# A curve that steepens toward its end is taken to go on so, by this factor at most.
_MOST_EXTRAPOLATION = 1.6
# A move that takes fewer rows than this at the limited rate looks like a little more delay.
_SHORTEST_RAMP = 2.0


class _InputMap(Effect):
    """The plant felt a combination of the inputs `parts`."""

    parts: list[HeldInput]

    def starts(self) -> Iterable[Array]:
        return [self.start()] if self.parts else []

    def rows(self, dynamics: Kind, values: list[float]) -> Array:
        return np.array([self.unit_response(dynamics, part) for part in self.parts])

    def explained(self, found: EffectFit, mean: float, local: Array, text: str) -> Explanation:
        """`mean` is the gain to fit, and `local` are the gains over the tested range."""
        felt = found.own @ np.array([part.levels for part in self.parts]) / (mean or 1.0)
        shares = local / (mean or 1.0)
        variations = (Variation(shares.min()), Variation(shares.max())) if np.ptp(shares) else ()
        model = self.linear_model(self.unpacked(found.shape)[0], mean)
        data = self.data.with_levels(felt)
        return Explanation(data, model, Finding(text, "nonlinear"), variations)


def _position(levels: Array, width: float, slips: bool, slack: float) -> Array:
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


class Friction(_InputMap):
    """Backlash or stiction, of the width on a grid that suits the model best."""

    parameters = 1

    def __init__(self, regression: Regression, base: Candidate) -> None:
        super().__init__(regression, base)
        best, least, self._text = [], math.inf, ""
        for felt, text in self._valves() if self.data.moves.size > 2 else ():
            self.parts = [HeldInput(self.data.input.times, felt)]
            if (deviance := self.evaluate(self.start()).deviance) < least:
                best, least, self._text = self.parts, deviance, text
        self.parts = best

    def _valves(self) -> Iterator[tuple[Array, str]]:
        for width in _WIDTHS * np.ptp(self.data.levels):
            backlash = f"backlash: about {width:.2g} of the input is lost at each turn"
            stiction = f"stiction: it stays until the input has moved {width / 2:.2g}"
            for slips, slack in ((False, -1.0), (False, 0.0), (False, 1.0), (True, 0.0)):
                felt = _position(self.data.input.levels, width, slips, slack)
                fault = stiction if slips else backlash
                if felt.any() and (slips or self.data.turns):  # backlash shows only at a turn
                    yield felt, f"the actuator has {fault}. The loop may cycle; service the valve"

    def explanation(self, found: EffectFit) -> Explanation:
        return self.explained(found, found.own[0], found.own, self._text)


def _knots(data: Data) -> Array:
    """The levels at which the gain may change: those that were visited, if they are few."""
    visited = np.unique(data.levels)
    if visited.size > 2 * _MOST_PIECES:
        return np.linspace(visited[0], visited[-1], _EVEN_PIECES + 1)
    knots, narrowest = [visited[0]], np.ptp(visited) / _MOST_PIECES
    for level in visited[1:-1]:
        if min(level - knots[-1], visited[-1] - level) >= narrowest:
            knots.append(level)
    return np.append(knots, visited[-1])


class InputCurve(_InputMap):
    """A gain that changes with the input's level, as a valve's does."""

    def __init__(self, regression: Regression, base: Candidate) -> None:
        super().__init__(regression, base)
        self._knots, held = _knots(self.data), self.data.input
        low, high = self._knots[:-1, None], self._knots[1:, None]
        pieces = np.clip(held.levels, low, high) - np.clip(0.0, low, high)
        self.parts = [HeldInput(held.times, each) for each in pieces] if len(pieces) > 1 else []
        self.parameters = len(pieces) - 1

    def explanation(self, found: EffectFit) -> Explanation:
        widths, gains = np.diff(self._knots), found.own.copy()
        # The median gain is fitted, so that a dead zone at one end does not lower it.
        order = np.argsort(gains * np.sign(gains @ widths))
        live = order[gains[order] * (gains @ widths) >= DEAD * (gains @ widths) ** 2 / widths.sum()]
        mean = float(gains[live[np.cumsum(widths[live]).searchsorted(widths[live].sum() / 2)]])
        places = self.data.before + self._knots[:-1] + widths / 2
        # Steps show the mean slope between two levels, and a smooth curve is steeper at its end.
        for end, inner in ((0, 1), (-1, -2)):
            if found.own[end] / mean > found.own[inner] / mean > DEAD:
                ratio, share = (
                    found.own[end] / found.own[inner],
                    widths[end] / widths[[end, inner]].sum(),
                )
                gains[end] *= min(ratio**share, _MOST_EXTRAPOLATION)
                places[end] = self.data.before + self._knots[end]
        shares = gains / (mean or 1.0)
        low, high = shares.argmin(), shares.argmax()
        text = (
            f"the gain changes with the input's level, from {gains[low]:.2g} near "
            f"{places[low]:.3g} to {gains[high]:.2g} near {places[high]:.3g}"
        )
        if min(shares[0], shares[-1]) < DEAD:
            text += "; at one end the actuator seems saturated"
        return self.explained(found, mean, gains, text)


class DirectionalGain(_InputMap):
    """One gain for moves up, and another for moves down."""

    parameters = 1

    def __init__(self, regression: Regression, base: Candidate) -> None:
        super().__init__(regression, base)
        held, is_shown = self.data.input, self.data.turns and self.data.is_stepped
        parts = np.cumsum([np.maximum(held.moves, 0), np.minimum(held.moves, 0)], axis=1)
        self.parts = [HeldInput(held.times, each) for each in parts] if is_shown else []

    def explanation(self, found: EffectFit) -> Explanation:
        text = (
            f"the gain changes with direction: {found.own[0]:.3g} up and {found.own[1]:.3g} down. "
            "Backlash or stiction in the actuator has that effect"
        )
        return self.explained(found, float(found.own.mean()), found.own, text)


class RateLimit(Effect):
    """An actuator with a top speed. The value is the log of the rows that its largest move takes.

    The loop's small moves do not meet the limit, so they see a faster plant than the test did.
    """

    parameters = 1

    def __init__(self, regression: Regression, base: Candidate) -> None:
        super().__init__(regression, base)
        data = self.data
        self._largest = float(np.abs(data.moves).max())
        self.limits = ((math.log(_SHORTEST_RAMP), math.log(data.reach / data.step + 3)),)
        first = max(data.input.times[0], -data.time[-1])
        self._edges = np.linspace(first, data.time[-1], 2 * data.time.size)
        self._felt: tuple[float, HeldInput] = (math.nan, data.input)

    def rivals(self) -> Iterable[Effect]:
        return [FurtherLags(self.regression, self.base)]

    def _rate(self, values: list[float]) -> float:
        return self._largest / (math.exp(values[0]) * self.step)

    def _limited(self, rate: float) -> HeldInput:
        held, position, times, positions = self.data.input, 0.0, [], []
        ends = np.append(held.times[1:], math.inf)
        for time, end, level in zip(held.times.tolist(), ends.tolist(), held.levels, strict=True):
            span = min(abs(level - position) / rate, end - time)
            reached = position + math.copysign(rate * span, level - position)
            times += [time, time + span]
            positions += [position, reached]
            position = reached
        levels = np.interp((self._edges[:-1] + self._edges[1:]) / 2, times, positions)
        moves = np.diff(levels, prepend=math.inf) != 0
        return HeldInput(self._edges[:-1][moves], levels[moves])

    def starts(self) -> Iterable[Array]:
        dynamics, whole = self.base.dynamics, self.base.dynamics.residence_time
        for share in 0.1, 0.2, 0.35, 0.5, 0.65, 0.8:
            # A ramp adds half of its length to the delay and the lags, and may pass for ringing.
            value, left = math.log(max(2 * share * whole / self.step, 1.0)), (1 - share) * whole
            options = [replace(dynamics, delay=max(dynamics.delay - share * whole, 0.0))]
            if isinstance(dynamics, Sopdt):
                options += [
                    Sopdt.of_lags(x * left, (0.9 - x) * left, left / 10) for x in (0.1, 0.4)
                ]
            elif dynamics.lags < 2:
                options.append(type(dynamics)(*((1 - share) * dynamics.shape).tolist()))
            yield from (self.start(value, dynamics=each) for each in options)

    def rows(self, dynamics: Kind, values: list[float]) -> Array:
        if (rate := self._rate(values)) != self._felt[0]:
            self._felt = rate, self._limited(rate)
        return self.unit_response(dynamics, self._felt[1])[None]

    def explanation(self, found: EffectFit) -> Explanation:
        dynamics, values = self.unpacked(found.shape)
        model, rate = self.linear_model(dynamics, found.own[0]), self._rate(values)
        text = (
            f"the actuator moves by at most {rate:.3g} per unit of time, so the test's largest "
            f"move took {self._largest / rate:.3g}. The model is that of small moves"
        )
        doubt = self.jacobian(found)[found.shape.size - 1]
        warning = Finding(text, "rate-limit")
        felt = replace(self.data, input=self._limited(rate))
        return Explanation(felt, model, warning, (), (doubt,))
