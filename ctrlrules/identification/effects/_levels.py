"""A process whose gain, lag or delay changes with its level, or from one step to the next."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from ..._support import Array, Finding
from ..estimation._data import Data
from ..estimation._held import HeldInput, recursion
from ..estimation._plausible import as_model
from ..estimation._regression import Candidate, Form, NuisanceTerms, Regression
from ..kinds import Fopdt, Kind, Sopdt, partial_fractions
from ._effect import Effect, EffectFit, Explanation, Variation, logged_late

# A lag changes by at most this factor, either way, from that at the start.
_MOST_CHANGE = 20.0
# Each step has a model of its own if there are no more than these.
_FEW_STEPS = 5


def _changes(what: str, values: Array, places: Array) -> str:
    low, high = np.abs(values).argmin(), np.abs(values).argmax()
    return (
        f"{what} from {values[low]:.3g} near {places[low]:.3g} to {values[high]:.3g} near "
        f"{places[high]:.3g}"
    )


class OutputCurve(Effect):
    """A curve after the dynamics (a Wiener model), as in pH or a sensor that is not linear.

    A single step cannot tell such a curve from a lag.
    """

    pieces = 16  # its local gains are its mean slopes over so many equal parts of the range

    @abstractmethod
    def curves(self, level: Array, values: list[float]) -> Array:
        """The curves that add up to it, of the linear response scaled to run from 0 to 1."""

    def rows(self, dynamics: Kind, values: list[float]) -> Array:
        inner = self.unit_response(dynamics)
        width = np.ptp(inner) or 1.0
        return width * self.curves((inner - inner.min()) / width, values)

    def explanation(self, found: EffectFit) -> Explanation:
        dynamics, values = self.unpacked(found.shape)
        curve = found.own @ self.curves(np.linspace(0, 1, self.pieces + 1), values)
        local = np.diff(curve) * self.pieces
        model = self.linear_model(dynamics, float(local.mean()))
        middles = np.ptp(self.unit_response(dynamics)) * (curve[:-1] + curve[1:]) / 2
        places = middles + np.mean(self.data.output - found.response)
        text = _changes("the gain changes with the output's level,", local, places)
        shares = local / (model.gain or 1.0)
        variations = Variation(shares.min()), Variation(shares.max())
        data = self.straightened(found, model)
        return Explanation(data, model, Finding(text, "nonlinear"), variations)


class OutputSpline(OutputCurve):
    """Its slope is linear between `knots` even levels."""

    def __init__(self, regression: Regression, base: Candidate, knots: int) -> None:
        super().__init__(regression, base)
        self._knots, self.parameters = knots, (knots + 1) / 2  # noise chooses nothing but slopes

    def starts(self) -> Iterable[Array]:
        return [self.start()] if self.data.moves.size > 1 else []

    def rivals(self) -> Iterable[Effect]:
        counts = (3, 5, 7, 10) if self._knots > 2 else ()
        return [OutputSpline(self.regression, self.base, knots) for knots in counts]

    def curves(self, level: Array, values: list[float]) -> Array:
        apart = np.clip(level * (self._knots - 1) - np.arange(self._knots)[:, None], -1, 1)
        return (apart - apart * np.abs(apart) / 2) / (self._knots - 1)  # integrals of triangles


class TitrationCurve(OutputCurve):
    """A line plus an S-shaped step. The values are the step's level and the log of its width."""

    parameters, limits, pieces = 3, ((0.0, 1.0), (math.log(0.005), 0.0)), 256

    def starts(self) -> Iterable[Array]:
        middles = np.linspace(0.1, 0.9, 9) if self.data.moves.size > 1 else ()
        return [self.start(middle, math.log(width)) for middle in middles for width in (0.07, 0.2)]

    def curves(self, level: Array, values: list[float]) -> Array:
        return np.array([level, np.tanh((level - values[0]) / math.exp(values[1]))])


def hides_a_symmetric_curve(data: Data, dynamics: Kind) -> bool:
    """Whether the test only steps between two levels, and settles at each.

    An S-shaped curve midway between them then does exactly what more lags would do.
    """
    is_settled = np.diff(data.input.times).min(initial=math.inf) > 2 * dynamics.residence_time
    return bool(np.unique(data.levels).size == 2 and is_settled and not dynamics.integrators)


class SymmetricSpline(OutputSpline):
    """It stands for any linear dynamics in a test that `hides_a_symmetric_curve`."""

    def __init__(self, regression: Regression, base: Candidate, knots: int) -> None:
        super().__init__(regression, base, knots)
        self.parameters /= 2

    def curves(self, level: Array, values: list[float]) -> Array:
        each = super().curves(level, values)
        return (each + each[::-1])[: (self._knots + 1) // 2]


class _ScheduledLag(Effect):
    """A lag whose rate the input sets, and after it a constant second lag.

    The values are the log of the rate's factor at the input's furthest level, and the position of
    the second lag.
    """

    parameters = 2

    def __init__(self, regression: Regression, base: Candidate) -> None:
        dynamics, data = base.dynamics, regression.data
        first = Fopdt(dynamics.delay, max(dynamics.lag - dynamics.minor_lag, dynamics.lag / 2))
        nuisance = base.nuisance & NuisanceTerms.DRIFT
        super().__init__(regression, regression.evaluate(Form(Fopdt), nuisance, first.shape))
        self._second = max(dynamics.minor_lag, data.step / 2)
        self._furthest = float(data.input.levels[np.abs(data.input.levels).argmax()])
        self._shares = np.append(0.0, data.input.levels) / self._furthest
        most = math.log(_MOST_CHANGE)
        self.limits = (-most, most), (0.01, math.log1p(data.reach / data.step))
        self._midpoints = np.append(data.time[0], (data.time[:-1] + data.time[1:]) / 2)

    def starts(self) -> Iterable[Array]:
        second = math.log1p(self._second / self.step)
        changes = (-2.0, -0.7, -0.1, 0.1, 0.7, 2.0) if self.data.moves.size > 1 else ()
        return [self.start(change, second) for change in changes]

    def lagged(self, dynamics: Kind, rates: Array, targets: Array) -> Array:
        """The state that nears each target at its rate. The first of both is before any move."""
        held = self.data.input
        rates = rates / dynamics.lag
        factors = np.exp(-rates[:-1] * held.gaps)
        states = recursion(factors, np.append(0.0, (1 - factors) * targets[:-1]))
        input = held.at(self.data.time, dynamics.delay)
        left = np.exp(-rates[input.last] * input.since)
        return targets[input.last] + (states - targets)[input.last] * left

    def measured(self, state: Array, values: list[float]) -> Array:
        """The state through the second lag."""
        input = HeldInput(self._midpoints, state - state[0]).at(self.data.time)
        return state - input.transient(self.step * math.expm1(values[1]))

    def explained(self, found: EffectFit, lags: Array, gains: Array, text: str) -> Explanation:
        """`lags` and `gains` are factors at the two ends of the tested range."""
        dynamics, values = self.unpacked(found.shape)
        lag, gain = math.sqrt(lags.prod()), math.sqrt(gains.prod())
        model = self.linear_model(Fopdt(dynamics.delay, lag * dynamics.lag), gain * found.own[0])
        linear = model.gain * self.measured(self.unit_response(model.dynamics), values)
        data = replace(self.data, output=self.data.output - found.response + linear)
        model = model._replace(shape=model.shape + np.array([self.step * math.expm1(values[1]), 0]))
        variations = tuple(map(Variation, (gains / gain).tolist(), (lags / lag).tolist()))
        return Explanation(data, model, Finding(text, "nonlinear"), variations)


class LagByOutput(_ScheduledLag):
    """A lag that changes with the output's level, as by radiation or in a tank.

    The plant is τ x' = u - (exp(c x) - 1)/c. With w = exp(-c x) that is τ w' = 1 - (1 + c u) w,
    which is linear while u is held. Near any level, the lag is w times that at the start. The
    output is (w^-p - 1)/(p c), so that the gain changes by w^(1 - p), and p is a third value. It is
    0 where only the losses grow, and 1 where only the capacity does.
    """

    parameters = 3

    def starts(self) -> Iterable[Array]:
        self.limits = (*self.limits[:2], (-1.5, 2.5))
        return [np.append(point, power) for point in super().starts() for power in (0.01, 1.0)]

    def _factor(self, dynamics: Kind, values: list[float]) -> tuple[Array, float]:
        """w in each row, and c."""
        growth = math.expm1(values[0]) or 1e-9
        rates = np.maximum(1 + growth * self._shares, 1 / _MOST_CHANGE**2)
        return 1 + self.lagged(dynamics, rates, 1 / rates - 1), growth / self._furthest

    def rows(self, dynamics: Kind, values: list[float]) -> Array:
        factor, curvature = self._factor(dynamics, values)
        return self.measured(special.boxcox(1 / factor, values[2]) / curvature, values)[None]

    def explanation(self, found: EffectFit) -> Explanation:
        dynamics, values = self.unpacked(found.shape)
        factor = self._factor(dynamics, values)[0]
        ends = [factor.argmin(), factor.argmax()]
        lags, gains, levels = factor[ends], factor[ends] ** (1 - values[2]), self.data.output[ends]
        text = _changes("the lag changes with the output's level,", dynamics.lag * lags, levels)
        first, last = found.own[0] * gains
        return self.explained(
            found, lags, gains, f"{text}, and the gain from {first:.3g} to {last:.3g}"
        )


class LagByInput(_ScheduledLag):
    """A lag that changes with the input's level, as where the input sets a flow."""

    def rows(self, dynamics: Kind, values: list[float]) -> Array:
        rates, targets = np.exp(values[0] * self._shares), self._furthest * self._shares
        return self.measured(self.lagged(dynamics, rates, targets), values)[None]

    def explanation(self, found: EffectFit) -> Explanation:
        dynamics, values = self.unpacked(found.shape)
        ends = np.array([self._shares.min(), self._shares.max()])
        factors, levels = np.exp(-values[0] * ends), self.data.before + self._furthest * ends
        text = _changes("the lag changes with the input's level,", dynamics.lag * factors, levels)
        return self.explained(found, factors, np.ones(2), text)


def groups_of_steps(data: Data) -> Iterator[tuple[str, Array]]:
    """Ways to number the input's moves by groups, each with what the groups differ in."""
    if not data.is_stepped:
        return
    moves, levels = data.input.moves, data.input.levels
    is_large = np.abs(moves) >= data.large_moves.min() / 4
    middles, seen = levels - moves / 2, set()
    ways = [
        ("with direction", 1 * (moves * moves[0] < 0)),
        ("with the level", 1 * ((middles > middles.mean()) != (middles[0] > middles.mean()))),
        ("from step to step", np.maximum(np.cumsum(is_large) - 1, 0)),
    ]
    for name, groups in ways:
        if 0 < groups.max() < _FEW_STEPS and tuple(groups) not in seen:
            seen.add(tuple(groups))
            yield name, groups


class LocalModels(Effect):
    """A gain, a lag and a delay for each group of steps, whatever makes them differ.

    For each group but the first, the values are the log of the factor on its lag, and a shift of
    its delay, which may come out negative.
    With only two groups, a second lag has a factor too.
    """

    def __init__(self, regression: Regression, base: Candidate, name: str, groups: Array) -> None:
        super().__init__(regression, base)
        held, self._name, others = self.data.input, name, int(groups.max())
        own = (groups == each for each in range(others + 1))
        self._parts = [HeldInput(held.times[rows], np.cumsum(held.moves[rows])) for rows in own]
        self._each, most = (
            3 if others == 1 and base.form.kind.lags == 2 else 2,
            math.log(_MOST_CHANGE),
        )
        self.parameters, self.limits = (
            (1 + self._each) * others,
            ((-most, most),) * self._each * others,
        )

    def starts(self) -> Iterable[Array]:
        dynamics, same = self.base.dynamics, [0.0] * len(self.limits)
        yield self.start(*same)
        if self._each == 3:  # the second lag, of an actuator, may be the one that differs
            for ratio in 0.25, 4.0:
                second = dynamics.minor_lag / math.sqrt(ratio)
                apart = Sopdt.of_lags(dynamics.delay, dynamics.lag * 0.8, second + self.step / 10)
                yield self.start(0.0, 0.0, math.log(ratio), dynamics=apart)

    def _variations(self, dynamics: Kind, values: list[float]) -> list[Variation]:
        scale = dynamics.delay + self.step + min(dynamics.lag, self.data.reach) / 5
        others = (
            Variation(1.0, math.exp(lag), scale * shift, *map(math.exp, rest))
            for lag, shift, *rest in np.reshape(values, (-1, self._each)).tolist()
        )
        return [Variation(), *others]

    def rows(self, dynamics: Kind, values: list[float]) -> Array:
        rows = []
        for part, each in zip(self._parts, self._variations(dynamics, values), strict=True):
            lags = each.lags(dynamics.time_constants)
            input = part.at(self.data.time, dynamics.delay + each.delay)
            rows.append(self.with_zeros(partial_fractions(input, lags, dynamics.integrators)))
        return np.array(rows)

    def explanation(self, found: EffectFit) -> Explanation:
        dynamics, values = self.unpacked(found.shape)
        model = self.linear_model(dynamics, float(found.own.mean()))
        local = zip(
            self._variations(dynamics, values), found.own / (model.gain or 1.0), strict=True
        )
        variations = tuple(each._replace(gain=float(share)) for each, share in local)
        plants = [each.of(as_model(model)) for each in variations]
        names = "gain", "lag", "delay"
        ranges = {name: np.array([getattr(plant, name) for plant in plants]) for name in names}
        listed = [f"the {name} from {v.min():.3g} to {v.max():.3g}" for name, v in ranges.items()]
        text = f"the response changes {self._name}: {', '.join(listed)}"
        data = self.straightened(found, model)
        lead = -dynamics.delay - min(each.delay for each in variations)
        objection = logged_late(lead, "one of its moves") if lead > 2 * self.step else None
        warning = Finding(text, "nonlinear")
        return Explanation(data, model, warning, variations, objection=objection)
