"""What the values of a log's signals say: how each one moves, and which answers which."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._support import Array
from .._column import Column
from ..layout._traces import Samples
from ._response import NO_MATCH, Match, Responses
from ._shapes import JUMP, LARGE_STEP, Plateaus

# Of two inputs that an output answers, one explains it if it leaves this many times less.
FAR_BETTER = 4.0
# Only this many of the calmest columns are tried as the input.
MOST_TRIED = 12
# An input moves in at most this share of the rows, or else it has few levels, as a PRBS has.
_FEW_MOVES, _FEW_LEVELS = 0.25, 5
# A response has at least this many moves. One that is this many times the least is still one count.
_LEAST_STAIRS, _ONE_COUNT = 4, 1.5


class Choice(NamedTuple):
    """The candidates, with the best first. If there is one, it is taken."""

    ranked: list[Column]
    reason: str = ""  # why it was taken, if that was a guess
    is_plain: bool = False  # whether the guess is too plain to warn of
    set_point: Column | None = None  # one that was found on the way


class Signals:
    """The signals of a log. `stated` is the input that the user's steps make, if any."""

    def __init__(self, samples: dict[Column, Samples], stated: Samples | None) -> None:
        self.samples, self._stated = samples, stated
        self._matches: dict[Column | None, dict[Column, Match]] = {}
        self._rows = max(each.time.size for each in samples.values())

    @cached_property
    def _responses(self) -> Responses:
        return Responses(self.samples)

    @cached_property
    def _switches(self) -> set[Column]:
        """The columns with too few moves for a response, even through a coarse sensor."""
        return {column for column in self.samples if self._moves(column).size < _LEAST_STAIRS}

    def values(self, column: Column) -> Array:
        return self.samples[column].values

    def _moves(self, column: Column) -> Array:
        """The size of each change from row to row that is not zero."""
        changes = np.abs(np.diff(self.values(column)))
        return changes[changes > 0]

    def moving(self, columns: list[Column]) -> list[Column]:
        return [column for column in columns if np.ptp(self.values(column))]

    def responding(self, columns: list[Column]) -> list[Column]:
        """The columns that move, without a mode or an alarm that only switches, if any are left."""
        moving = self.moving(columns)
        return [column for column in moving if column not in self._switches] or moving

    def is_stepped(self, column: Column) -> bool:
        values, moves = self.values(column), self._moves(column)
        if not moves.size or moves.max() < LARGE_STEP * np.ptp(values):
            return False
        return moves.size <= _FEW_MOVES * self._rows or np.unique(values).size <= _FEW_LEVELS

    def may_be_response(self, column: Column) -> bool:
        """Whether it moves smoothly, or mostly by one count of several, as a coarse sensor does."""
        if column in self._switches:
            return False
        if not self.is_stepped(column):
            return True
        moves = self._moves(column)
        return bool(np.median(moves) < _ONE_COUNT * moves.min() < np.ptp(self.values(column)))

    def has_noisy_steps(self, column: Column) -> bool:
        values = self.values(column)
        changes, least = np.abs(np.diff(values)), 2 * LARGE_STEP * np.ptp(values)
        return bool(changes.any() and changes.max() > max(least, JUMP * np.median(changes)))

    def distance(self, one: Column, other: Column) -> float:
        """The median of the difference between two signals."""
        time, values = self.samples[other]
        return float(np.median(np.abs(np.interp(time, *self.samples[one]) - values)))

    def distinct(self, columns: list[Column]) -> list[Column]:
        """The columns without those that a format repeats, as a printer's T0 repeats T."""
        if not all(column.meaning for column in columns):
            return columns
        return list({self.values(c).tobytes(): c for c in reversed(columns)}.values())[::-1]

    def plateaus(self, stepped: Column, other: Column) -> Plateaus:
        return Plateaus(self.samples[stepped], self.samples[other])

    def match(self, input: Column | None, output: Column) -> Match:
        """How well the input explains the output. None stands for the stated input."""
        if input not in self._matches:
            samples = self.samples[input] if input else self._stated
            self._matches[input] = self._responses.to(samples) if samples else {}
        return self._matches[input].get(output, NO_MATCH)

    def best_match(self, input: Column, outputs: list[Column]) -> Match:
        others = self.responding([each for each in outputs if each is not input])
        matches = [self.match(input, each) for each in others]
        return min(matches, default=NO_MATCH, key=lambda m: (m.drifts or not m.is_clear, m.rank))

    def answered(self, inputs: list[Column], outputs: list[Column]) -> list[Column]:
        """The inputs to which some output responds, with the best first."""
        matches = {column: self.best_match(column, outputs) for column in inputs[:MOST_TRIED]}
        found = [column for column, match in matches.items() if match.is_possible]
        found.sort(key=lambda column: matches[column].unexplained)
        if len(found) < 2 or len(outputs) != 1:
            return found
        best, second = (matches[column].unexplained for column in found[:2])
        return found[:1] if FAR_BETTER * best < second else found
