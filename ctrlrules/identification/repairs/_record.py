"""`Record`: a log while it is repaired, and the quick fit that chooses between two repairs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._support import Array, Finding
from ...logs import MIN_ROWS, Log, as_log, logged_input
from ..diagnostics._residuals import slow_part
from ..estimation import _prior as prior
from ..estimation._data import Data, prepare
from ..estimation._regression import NONE_AND_ALL, Candidate, Form
from ..estimation._selection import unweighted
from ..estimation._starts import starts
from ..kinds import Ifopdt, Kind, Sopdt
from ..kinds._kind import with_shorter_delays

_QUICK_ROWS = 300
# A quick fit takes nuisance terms if they cut its misfit to this share.
_WITH_NUISANCE = 0.7
# It looks no further once the slow part of the residual is under this share of it.
_ONLY_NOISE = 0.35


class QuickFit(NamedTuple):
    """A model by plain least squares. `residual` is in every row, and `misfit` of the good ones."""

    dynamics: Kind
    residual: Array
    misfit: float


def _fits(data: Data) -> Iterator[Candidate]:
    """The plain least squares of two lags, with a zero too, and of a lag with an integrator."""
    regression = unweighted(data)
    for kind in (Sopdt, Ifopdt):
        shapes = starts(data, kind)
        for nuisance in NONE_AND_ALL:
            yield (model := regression.optimum(Form(kind), nuisance, shapes))
            if kind is Sopdt:
                shorter = [each.shape for each in with_shorter_delays(model.dynamics)]
                yield regression.optimum(Form(kind, True), nuisance, shorter)


@dataclass(frozen=True)
class Record:
    """The input's records and the output's rows, with the time from the log's first row."""

    times: Array
    levels: Array
    before: float | None  # the input's level before its first record, if the user stated it
    time: Array
    output: Array
    good: Array  # the rows to fit
    notes: tuple[Finding, ...] = ()
    later: float = 0.0  # how much longer than it seems the delay may be

    @classmethod
    def of(cls, log: Log, input_before: float | None) -> "Record":
        time = log.time - log.time[0]
        return cls(*logged_input(log), input_before, time, log.output, np.ones(time.size, bool))

    def repaired(self, note: Finding, **changes: Any) -> "Record":
        return replace(self, notes=(*self.notes, note), **changes)

    @property
    def input(self) -> Array:
        """The input in each row."""
        return self.levels[np.maximum(self.times.searchsorted(self.time, "right") - 1, 0)]

    @property
    def moves(self) -> Array:
        """The indices of the records at which the input changes."""
        first = self.levels[0] if self.before is None else self.before
        return np.flatnonzero(np.diff(self.levels, prepend=first))

    @property
    def can_be_fitted(self) -> bool:
        time = self.time[self.good]
        is_moved = time.size >= MIN_ROWS and (self.times[self.moves] < time[-1]).any()
        return bool(is_moved and np.ptp(self.output[self.good]))

    def between(self, start: float, end: float) -> "Record":
        """The same record without the rows outside these times, or the input's moves before."""
        good = self.good & (self.time >= start) & (self.time <= end)
        if start <= 0:
            return replace(self, good=good)
        first = max(int(self.times.searchsorted(start, "right")) - 1, 0)
        times = np.maximum(self.times[first:], self.time[good][:1].max(initial=start))
        return replace(self, times=times, levels=self.levels[first:], before=None, good=good)

    def as_log(self, origin: float) -> Log:
        """The good rows, with the whole input. `origin` is the time of the log's first row."""
        time = np.append(self.times, self.time[self.good])
        u = np.append(self.levels, self.input[self.good])
        y = np.append(np.full(self.times.size, np.nan), self.output[self.good])
        order = np.argsort(time, kind="stable")
        return as_log((origin + time[order], u[order], y[order]))

    @cached_property
    def quick_fit(self) -> QuickFit:
        """The closest model with two poles and a zero. It costs far less than a study."""
        time, output = self.time[self.good], self.output[self.good]
        log = Log(time, self.input[self.good], output)
        before = self.levels[0] if self.before is None else self.before
        whole = prepare(log, self.times - time[0], self.levels, before, self.before is not None)
        data, best, least = whole.thinned(_QUICK_ROWS), None, math.inf
        for model in _fits(data):
            rest = model.residual(data)
            misfit = rest.std() / (_WITH_NUISANCE if model.nuisance else 1)
            if best is None or (misfit < least and prior.is_credible(data, model)):
                best, least = model, misfit
                if slow_part(rest) < _ONLY_NOISE * rest.std():
                    break
        assert best is not None
        residual = self.output - best.output(whole.at(self.time - time[0]))
        residual -= residual[self.good].mean()
        return QuickFit(best.dynamics, residual, float(residual[self.good].std()))
