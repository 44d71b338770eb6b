"""Choose the input and the output by their values, where their names do not settle it."""

from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from . import _names, _shapes
from ._column import Column
from ._response import Match, Responses
from ._shapes import Plateaus
from ._traces import Samples

# An input is told from the other columns by being this many times less active.
_CALMER = 4.0
# Of two inputs that an output answers, one explains it if it leaves this many times less.
_FAR_BETTER = 4.0
# Cause comes before effect, so a model the right way round leaves this many times less.
_BETTER = 1.3
# Only this many of the calmest columns are tried as the input.
_MOST_TRIED = 12


class Choice(NamedTuple):
    """The candidates, with the best first. If there is one, it is taken."""

    ranked: list[Column]
    reason: str = ""  # why it was taken, if that was a guess
    is_plain: bool = False  # whether the guess is too plain to warn of
    set_point: Column | None = None  # one that was found on the way


class Guesser:
    """`samples` holds every signal, and under the key None the input that the user stated."""

    def __init__(self, samples: Mapping[Hashable, Samples], columns: list[Column]) -> None:
        self._samples, self._columns = samples, columns
        self._rows = max(samples[column].time.size for column in columns)

    @cached_property
    def _responses(self) -> Responses:
        return Responses(self._samples, list(self._columns))

    @cached_property
    def _switches(self) -> set[Column]:
        return {column for column in self._columns if _shapes.has_few_moves(self._values(column))}

    def _values(self, column: Column) -> np.ndarray:
        return self._samples[column].values

    def moving(self, columns: list[Column]) -> list[Column]:
        return [column for column in columns if np.ptp(self._values(column))]

    def _responding(self, columns: list[Column]) -> list[Column]:
        """Those that move, without a mode or an alarm that only switches, if any are left."""
        moving = self.moving(columns)
        return [column for column in moving if column not in self._switches] or moving

    def is_stepped(self, column: Column) -> bool:
        return _shapes.moves_in_steps(self._values(column), self._rows)

    def _may_be_response(self, column: Column) -> bool:
        if column in self._switches:
            return False
        return not self.is_stepped(column) or _shapes.is_staircase(self._values(column))

    def _best_match(self, input: Column, outputs: list[Column]) -> Match:
        others = self._responding([each for each in outputs if each is not input])
        matches = [self._responses.match(input, each) for each in others]
        return min(matches, default=Match(1.0, np.inf), key=lambda m: (not m.is_clear, m.left))

    def _by_activity(self, moving: list[Column]) -> tuple[list[Column], Column | None]:
        """The calmest first, and that one again if it is clearly so."""
        activity = {column: _shapes.activity(self._values(column)) for column in moving}
        ranked = sorted(moving, key=activity.__getitem__)
        is_clear = len(ranked) > 1 and _CALMER * activity[ranked[0]] < activity[ranked[1]]
        return ranked, ranked[0] if is_clear else None

    def _answered(self, inputs: list[Column], outputs: list[Column]) -> list[Column]:
        """Those to which some output responds, with the best first."""
        matches = {column: self._best_match(column, outputs) for column in inputs[:_MOST_TRIED]}
        found = sorted(
            (c for c, m in matches.items() if m.is_possible), key=lambda c: matches[c].left
        )
        if len(found) < 2 or len(outputs) != 1:
            return found
        best, second = (matches[column].left for column in found[:2])
        return found[:1] if _FAR_BETTER * best < second else found

    def _likeliest_first(self, candidates: list[Column], outputs: list[Column]) -> list[Column]:
        """For a question. A constant that is not zero may have been stepped as the log began."""

        def doubt(column: Column) -> tuple[int, float]:
            values, match = self._values(column), self._best_match(column, outputs)
            if not np.ptp(values):
                return (1 if match.is_clear and values[0] else 3), match.left
            is_abrupt = self.is_stepped(column) or _shapes.moves_in_noisy_steps(values)
            return (0 if is_abrupt and match.is_possible else 2), match.left

        moving = self._by_activity(self.moving(candidates))[0]
        constant = [column for column in candidates if column not in moving]
        tried = moving[:_MOST_TRIED] + constant[:_MOST_TRIED]
        return sorted(tried, key=doubt) + [column for column in candidates if column not in tried]

    def input(self, candidates: list[Column], outputs: list[Column]) -> Choice:
        """`outputs` are those that are known or named; it may be empty."""
        moving = self.moving(candidates)
        if len(moving) < (1 if outputs else 2):
            constant = [column for column in candidates if column not in moving]
            if len(constant) == 1:
                return Choice(constant, "it is the only column left", is_plain=True)
            return Choice(self._likeliest_first(constant, moving + outputs))
        choice = self._among_moving(candidates, outputs)
        best, rivals = choice.ranked[0], []
        if self._may_be_response(best):
            rivals = self._drivers(best, outputs or moving, [*outputs, *moving])
        elif len(moving) + len(outputs) > 2:
            rivals = self._better_inputs(best, outputs or moving, moving)
        return Choice(list(dict.fromkeys([*rivals, *choice.ranked]))) if rivals else choice

    def _among_moving(self, candidates: list[Column], outputs: list[Column]) -> Choice:
        """By shape first, since that costs nothing, and then by what is answered."""
        moving = self.moving(candidates)
        answers, is_alone = outputs or moving, len(moving) == (1 if outputs else 2)
        ranked, calm = self._by_activity(moving)
        stepped = [column for column in ranked if column is calm or self.is_stepped(column)]
        if is_alone and len(stepped) == 1 and self.is_stepped(stepped[0]) and (calm or outputs):
            return Choice(stepped, "it moves in steps", is_plain=True)
        noisy = [c for c in ranked if _shapes.moves_in_noisy_steps(self._values(c))]
        found = self._answered(stepped, answers) or self._answered(noisy, answers)
        if calm in found and len(found) > 1 and len(outputs) != 1:
            found = [column for column in found if column is calm or self.is_stepped(column)]
        if len(found) == 1 and (found[0] is calm or self._best_match(found[0], answers).is_clear):
            return Choice(found, "it moves in steps, and is answered", is_plain=is_alone)
        doubtful = self._likeliest_first(candidates, answers)
        last = calm or (moving[0] if len(moving) == 1 else None)
        if last is None or (len(found) > 1 and not is_alone):
            return Choice(doubtful)
        if doubtful[0] not in moving and not (self.is_stepped(last) or last in found):
            return Choice(doubtful)  # a constant explains more
        if calm:
            return Choice([calm], "it moves least", is_plain=is_alone)
        is_plain = last in found or self._best_match(last, answers).is_clear
        return Choice([last], "it is the only column left", is_plain)

    def _drivers(self, column: Column, answers: list[Column], others: list[Column]) -> list[Column]:
        """Those that it answers better than anything answers it: a coarse sensor steps too."""
        forward = self._best_match(column, answers)
        backward = {
            other: self._responses.match(other, column)
            for other in list(dict.fromkeys(others))[:_MOST_TRIED]
            if other is not column
        }
        found = [c for c, m in backward.items() if m.is_clear and _BETTER * m.left < forward.left]
        return sorted(found, key=lambda other: backward[other].left)

    def _better_inputs(
        self, column: Column, answers: list[Column], others: list[Column]
    ) -> list[Column]:
        """Those with noisy steps that are answered far better, beside a switch that moves once."""
        noisy = [
            other
            for other in others[:_MOST_TRIED]
            if not self.is_stepped(other) and _shapes.moves_in_noisy_steps(self._values(other))
        ]
        answers = [each for each in answers if each not in noisy]
        least = self._best_match(column, answers).left / _FAR_BETTER if noisy else 0.0
        return [other for other in noisy if self._best_match(other, answers).left < least]

    def are_swapped(self, input: Column, output: Column) -> bool:
        """Whether the supposed output is the one that drives."""
        if not (self._may_be_response(input) and self.moving([output])):
            return False
        return bool(self._drivers(input, [output], [output]))

    def apart_from_set_point(
        self, choice: Choice, candidates: list[Column], outputs: list[Column]
    ) -> Choice:
        """A column in steps may be the set point, with the controller's output in another one."""
        stepped = next(filter(self.is_stepped, choice.ranked[:2]), None)
        if stepped is None:
            return choice
        others = [column for column in self.moving(candidates) if column is not stepped]
        seen = {c: Plateaus(self._samples[stepped], self._samples[c]) for c in {*others, *outputs}}
        following = [column for column in outputs or others if seen[column].settles_at_levels()]
        if not following:
            kicked = [column for column in others if seen[column].kicks_and_comes_back()]
            if kicked and (outputs or len(others) > 1):
                return Choice([*kicked, *(c for c in choice.ranked if c not in kicked)])
            return choice
        output = min(following, key=lambda column: seen[column].jumps_at_steps())
        signals = self._samples[stepped], self._samples[output]
        others = [c for c in others if c is not output]
        others = [c for c in others if not _shapes.is_difference(self._samples[c], *signals)]
        drivers = self._answered(others, [output])
        kicked = [column for column in drivers if seen[column].jumps_at_steps()]
        if len(kicked) == 1 and not self.is_stepped(kicked[0]):
            reason = f"it jumps with {stepped}, at whose values {output} settles, as at a set point"
            return Choice(kicked, reason, set_point=stepped)
        if drivers or seen[output].starts_at_level():
            return Choice(
                list(dict.fromkeys([*kicked, *drivers, stepped, *others])), set_point=stepped
            )
        if len(choice.ranked) > 1:
            return choice
        reason = (
            f"{choice.reason}; but {output} settles at its values, so check that it is no set point"
        )
        return Choice(choice.ranked, reason)

    def output(self, input: Column | None, candidates: list[Column]) -> Choice:
        """`input` is None where the user stated it."""
        moving = self._responding(candidates)
        if len(moving) == 1 or len(candidates) == 1:
            reason = "the others only switch" if len(self.moving(candidates)) > 1 else ""
            return Choice(moving or candidates, reason)
        match = {column: self._responses.match(input, column) for column in moving}
        ranked = sorted(
            moving, key=lambda column: (not match[column].is_possible, match[column].left)
        )
        answering = [column for column in ranked if match[column].is_possible]
        loop = _names.loop_of(input.name) if input else ()
        same = [column for column in ranked if loop and _names.loop_of(column.name) == loop]
        if len(same) == 1 and (same[0] in answering or not answering):
            return Choice(same, "it has the input's tag", is_plain=True)
        if answering and match[answering[0]].is_clear:
            if len(answering) == 1:
                return Choice(answering, "it alone answers the input")
            numbered = [
                c
                for c in answering
                if _numbers(loop) and _numbers(_names.loop_of(c.name)) == _numbers(loop)
            ]
            if numbered == answering[:1]:
                return Choice(numbered, "it answers the input best, and has its number")
        return Choice(ranked or candidates)


def _numbers(loop: tuple[str, ...]) -> list[str]:
    return [part for part in loop if part.isdigit()]
