"""What the input did not cause: a jump of the sensor, a step of the load, and a periodic load.

The disturbance's spectrum allows for a load that wanders. These have a shape, and so are fitted.
"""

import math
from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..._support import Array, Finding
from ..diagnostics._residuals import robust_spread
from ..estimation._held import UNIT_STEP
from ..estimation._regression import Candidate, Regression
from ..estimation._scan import Scan
from ..estimation._starts import starts
from ..kinds import KINDS, Fopdt, Kind
from ._effect import Effect, EffectFit, Explanation, logged_late

# A load is mentioned if it moves the output by this share of the response.
_NOTABLE = 0.05
# A jump is this many times the scatter of the output's changes, and the changes beside it.
_ABOVE_NOISE, _ABOVE_NEIGHBOURS = 5.0, 2.5
# A load stands in for the response if it leaves only this share of it, and correlates so well.
_RESPONSE_LEFT, _ALIKE = 0.6, 0.9
_LARGEST = 2.0  # times the range of the output
_TIMES_TRIED, _FEW_MOVES = 60, 12
# With fewer periods in the test, a load is one that wanders.
_LEAST_PERIODS = 2.5


class _Load(Effect):
    is_load = True

    def __init__(self, regression: Regression, base: Candidate, scan: Scan, began: float) -> None:
        super().__init__(regression, base)
        self._scan, self._began = scan, began  # the log's time in its first row

    @abstractmethod
    def load(self, dynamics: Kind, values: list[float]) -> list[Array]: ...

    @abstractmethod
    def warning(self, values: list[float], load: Array) -> Finding: ...

    def _moves(self) -> Array:
        """The times of the input's large moves, if they are few. A load at one is its response."""
        held = self.data.input
        times = held.times[np.abs(held.moves) >= self.data.large_moves.min()]
        return times if times.size <= _FEW_MOVES else times[:0]

    def rows(self, dynamics: Kind, values: list[float]) -> Array:
        paths = self.data.responses(type(dynamics), *dynamics.shape.tolist())
        return np.array([*paths[: 1 + self.base.form.zero], *self.load(dynamics, values)])

    def is_credible(self, found: EffectFit) -> bool:
        """Whether it leaves the response to the plant, and does not take its place."""
        paths, before = 1 + self.base.form.zero, self.base.response(self.data)
        response = found.own[:paths] @ found.rows[:paths]
        load = found.response - response
        if np.ptp(load) > _LARGEST * self.data.output_range:  # it only cancels a wrong response
            return False
        if not (load.std() and before.std()) or response.std() > _RESPONSE_LEFT * before.std():
            return True
        return bool(np.corrcoef(load, before)[0, 1] < _ALIKE)

    def explanation(self, found: EffectFit) -> Explanation:
        (dynamics, values), paths = self.unpacked(found.shape), 1 + self.base.form.zero
        rows = found.rows[paths : found.size]
        load = found.own[paths:] @ rows
        model = self.base._replace(shape=dynamics.shape, linear=found.own[:paths])
        is_notable = np.ptp(load) > _NOTABLE * np.ptp(found.response - load)
        warning = self.warning(values, load) if is_notable else None
        doubts = (*rows, *self.jacobian(found)[self.base.shape.size : found.shape.size])
        data = replace(self.data, output=self.data.output - load)
        return Explanation(data, model, warning, (), doubts)


class SensorJump(_Load):
    """The output changes from one row to the next, and stays so."""

    parameters, _row = 2, 0

    def starts(self) -> Iterable[Array]:
        changes = np.diff(self.data.output)
        sizes = np.abs(changes - ndimage.median_filter(changes, 5, mode="mirror"))
        since = self.data.time[1:, None] - self._moves()
        is_free = ~(np.abs(since - self.step / 2) < 1.1 * self.step).any(axis=1)
        around = ndimage.maximum_filter(sizes, footprint=[1, 0, 1], mode="constant")
        least = np.maximum(_ABOVE_NOISE * robust_spread(changes), _ABOVE_NEIGHBOURS * around)
        # The model may have taken a large jump for its response, and a small one hides in noise.
        plain = np.flatnonzero(is_free & (sizes > least))
        plain = plain[np.argsort(-sizes[plain])[:3]]
        left = (is_free * np.abs(np.diff(self.base.residual(self.data)))).argsort()[-3:]
        rows = np.append(plain, left) + 1
        gains = self._scan.gains(1.0 * (np.arange(changes.size + 1) >= rows[:, None]))
        is_large = plain.size and sizes[plain[0]] > 2 * _NOTABLE * self.data.output_range
        self._row = int(rows[0 if is_large else gains.argmax()])
        yield self.start()
        if is_large and (kind := self.base.form.kind).name in KINDS:
            shapes = starts(self.data, kind, self.load(self.base.dynamics, []))
            yield from (self.start(dynamics=kind(*shape.tolist())) for shape in shapes)

    def load(self, dynamics: Kind, values: list[float]) -> list[Array]:
        return [1.0 * (np.arange(self.data.time.size) >= self._row)]

    def warning(self, values: list[float], load: Array) -> Finding:
        when = self._began + self.data.time[self._row]
        text = f"the output jumps by {load[-1]:.3g} at {when:.6g}, which the input did not cause"
        return Finding(f"{text}; the fit allows for that, but check the sensor", "sensor-jump")


class LoadStep(_Load):
    """A step that enters with the input, or through a lag of its own, or both.

    The values are its time, in the model's residence times, and the position of that lag. A step
    as early as the plant's own response could stand in for that, so none is sought there.
    """

    parameters = 4

    def starts(self) -> Iterable[Array]:
        data, dynamics = self.data, self.base.dynamics
        self._unit = min(dynamics.residence_time + data.step, data.time[-1])
        moves = self._moves()
        early, late = (
            moves - 2 * data.step,
            moves + dynamics.delay + dynamics.minor_lag + 2 * data.step,
        )
        times = np.linspace(0, data.time[-1], _TIMES_TRIED + 2)[1:-1]
        times = times[~((times[:, None] > early) & (times[:, None] < late)).any(axis=1)]
        if not times.size:
            return []
        lags = [math.log1p(share * self._unit / data.step) for share in (0.1, 0.5)]
        points = [(time / self._unit, lag) for time in times.tolist() for lag in lags]
        rows = np.array([self.load(dynamics, list(point))[k % 2] for k, point in enumerate(points)])
        time, lag = points[self._scan.gains(rows).argmax()]
        first = late[late <= time * self._unit].max(initial=0.0)
        last = early[early >= time * self._unit].min(initial=data.time[-1])
        self.limits = (first / self._unit, last / self._unit), (0.1, math.log1p(data.time.size))
        return [self.start(time, lag)]

    def load(self, dynamics: Kind, values: list[float]) -> list[Array]:
        step = UNIT_STEP.at(self.data.time, values[0] * self._unit)
        own = Fopdt(0.0, self.step * math.expm1(values[1]))
        return [own.response(step)[0], dynamics.response(step)[0]]

    def explanation(self, found: EffectFit) -> Explanation:
        """A load that starts the response to a move just before that move is a fault of timing."""
        explained, held = super().explanation(found), self.data.input
        when, load = found.shape[-2] * self._unit, self.data.output - explained.data.output
        for time in self._moves()[self._moves() > when][:1]:
            step = explained.model.gain * held.moves[held.times.searchsorted(time)]
            step *= self._unit**self.base.form.kind.integrators
            if time < when + self._unit / 2 and (load * step).max() > _NOTABLE * step**2:
                text = logged_late(time - when, f"its move at {self._began + time:.6g}")
                return explained._replace(warning=None, objection=text)
        return explained

    def warning(self, values: list[float], load: Array) -> Finding:
        when, size = self._began + values[0] * self._unit, load[-1] - load[0]
        text = f"a load moves the output by {size:.2g} from about {when:.6g} on"
        return Finding(f"{text}; the fit allows for that", "load-step")


class PeriodicLoad(_Load):
    """A sine wave with so many `harmonics`. The value is its number of periods in the test."""

    harmonics = 1
    parameters = 4  # the frequency counts twice, since noise can choose among so many

    def starts(self) -> Iterable[Array]:
        most = self.data.time[-1] / self.step / 2
        self.limits = ((_LEAST_PERIODS, max(most, _LEAST_PERIODS + 1)),)
        # Cosine k of the errors has about k/2 periods.
        power = ndimage.uniform_filter1d(self._scan.errors**2, 3, mode="constant")
        first = math.floor(2 * _LEAST_PERIODS) - 1
        if power.size <= first:
            return []
        peak = (first + power[first:].argmax() + 1) / 2
        counts = np.concatenate(
            [each + np.linspace(-1, 1, 11) for each in (peak, 1 + _LEAST_PERIODS)]
        )
        gains = self._scan.gains(np.exp(1j * counts[:, None] * self._angle))
        return [self.start(float(counts[gains.argmax()]))]

    @property
    def _angle(self) -> Array:
        return 2 * math.pi * self.data.time / self.data.time[-1]

    def load(self, dynamics: Kind, values: list[float]) -> list[Array]:
        angles = values[0] * np.arange(1, self.harmonics + 1)[:, None] * self._angle
        return [*np.cos(angles), *np.sin(angles)]

    def warning(self, values: list[float], load: Array) -> Finding:
        period, size = self.data.time[-1] / values[0], np.ptp(load) / 2
        text = f"a load with the period {period:.3g} swings the output by {size:.2g} either way"
        return Finding(f"{text}; the fit allows for that", "periodic-load")


class PeriodicLoadWithHarmonics(PeriodicLoad):
    harmonics, parameters = 5, 8
