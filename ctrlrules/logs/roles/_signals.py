"""What the values of a log's signals say: how each one moves, and which answers which."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._support import Array
from .._column import Column
from ..layout._traces import Samples
from . import _shapes
from ._response import NO_MATCH, Match, Responses

# Of two inputs that an output answers, one explains it if it leaves this many times less.
FAR_BETTER = 4.0
# Only this many of the calmest columns are tried as the input.
MOST_TRIED = 12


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
        return {column for column in self.samples if _shapes.has_few_moves(self.values(column))}

    def values(self, column: Column) -> Array:
        return self.samples[column].values

    def moving(self, columns: list[Column]) -> list[Column]:
        return [column for column in columns if np.ptp(self.values(column))]

    def responding(self, columns: list[Column]) -> list[Column]:
        """The columns that move, without a mode or an alarm that only switches, if any are left."""
        moving = self.moving(columns)
        return [column for column in moving if column not in self._switches] or moving

    def is_stepped(self, column: Column) -> bool:
        return _shapes.moves_in_steps(self.values(column), self._rows)

    def may_be_response(self, column: Column) -> bool:
        if column in self._switches:
            return False
        return not self.is_stepped(column) or _shapes.is_staircase(self.values(column))

    def has_noisy_steps(self, column: Column) -> bool:
        return _shapes.moves_in_noisy_steps(self.values(column))

    def match(self, input: Column | None, output: Column) -> Match:
        """How well the input explains the output. None stands for the stated input."""
        if input not in self._matches:
            samples = self.samples[input] if input else self._stated
            self._matches[input] = self._responses.to(samples) if samples else {}
        return self._matches[input].get(output, NO_MATCH)

    def best_match(self, input: Column, outputs: list[Column]) -> Match:
        others = self.responding([each for each in outputs if each is not input])
        matches = [self.match(input, each) for each in others]
        return min(matches, default=NO_MATCH, key=lambda m: (not m.is_clear, m.unexplained))

    def answered(self, inputs: list[Column], outputs: list[Column]) -> list[Column]:
        """The inputs to which some output responds, with the best first."""
        matches = {column: self.best_match(column, outputs) for column in inputs[:MOST_TRIED]}
        found = sorted(
            (c for c, m in matches.items() if m.is_possible), key=lambda c: matches[c].unexplained
        )
        if len(found) < 2 or len(outputs) != 1:
            return found
        best, second = (matches[column].unexplained for column in found[:2])
        return found[:1] if FAR_BETTER * best < second else found
