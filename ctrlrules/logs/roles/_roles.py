"""Decide which signal is the input, which the output and which the set point.

For each role, the first of these that applies decides:

1. The user named the column.
2. Its name says so (`_names.py`).
3. The values say so plainly (`_guess.py`). That is a guess, and the log's notes report it.
4. The user is asked.
"""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

from .._column import Column
from .._reading import SOME_LEVEL, SOME_PID, SOME_STEPS, Doubt, Reading, invalid
from ..layout._lookup import key_of, listing, which
from ..layout._traces import Layout, Samples
from . import _names
from ._guess import (
    apart_from_set_point,
    are_swapped,
    guess_input,
    guess_output,
    is_controller_output,
)
from ._shapes import activity
from ._signals import MOST_TRIED, Choice, Signals

# A name such as "output" is doubted if its column moves in fewer than this share of the rows, and
# the supposed input is this many times more active.
_FEW_MOVES, _FAR_CALMER = 0.02, 25


class Roles(NamedTuple):
    input: Column | None  # None where the user states the steps or the controller
    output: Column
    set_point: Column | None = None


def require_values(layout: Layout) -> None:
    """Refuse a column that the user named, if it has no samples."""
    for column in chain(*layout.given.values()):
        if not layout.traces[column].samples.time.size:
            raise ValueError(f"{column} has no good value with a time; check the export")


def _without(columns: list[Column], taken: Sequence[Column | None]) -> list[Column]:
    return [column for column in columns if column not in taken]


def _of_the_same_loop(columns: list[Column], other: Column) -> list[Column]:
    """The columns with the other's tag, as TIC1.OP has that of TIC1.PV; all, if none has."""
    loop = _names.loop_of(other.term)
    return [column for column in columns if loop and _names.loop_of(column.term) == loop] or columns


class RoleAssignment:
    """The assignment of the roles in one log.

    `stated` is the input that the user's steps make, if any were given.
    """

    def __init__(self, layout: Layout, stated: Samples | None, reading: Reading) -> None:
        require_values(layout)
        self._layout, self._reading = layout, reading
        self._given = {role: column for role, (column,) in layout.given.items()}
        usable = {c: trace.samples for c, trace in layout.traces.items() if trace.samples.time.size}
        free = _without(list(usable), list(self._given.values()))
        named = [column for column in free if _names.is_set_point(column.term)]
        self._set_points = layout.given.get("set_point", named)
        self._free = _without(free, named)
        if not (self._free or "output" in self._given):
            raise invalid(
                "no column holds the output (measurement): they are {columns}; export it, or "
                "name it with {output}",
                columns=listing(layout.columns),
            )
        self._signals = Signals(usable, stated)

    def _by_name(self, vocabularies: Sequence[set[str]], taken: list[Column]) -> list[Column]:
        """The columns that have a word of the first vocabulary that any has a word of.

        Among them, those that end in the word come first, as "FIC101.PV" does before "PV filter".
        So do those that move.
        """
        free = _without(self._free, taken)
        for words in vocabularies:
            if found := [column for column in free if words & set(_names.words(column.term))]:
                found = [c for c in found if _names.words(c.term)[-1] in words] or found
                if len(found) == 1:
                    return found
                return self._signals.distinct(self._signals.moving(found)) or found
        return []

    def _is_in_usual_order(self) -> bool:
        """Whether it is a bare array of time, input and output, and its values do not object."""
        if self._given or not self._layout.is_bare_array or self._reading.steps:
            return False
        numbers = [column.number for column in self._free]
        return numbers == [2, 3] and not are_swapped(self._signals, *self._free)

    def _is_the_controllers(self, inputs: list[Column], outputs: list[Column]) -> bool:
        """Whether a column called "Output" is the controller's, beside "Input" or no input."""
        if {"input", "output"} & self._given.keys() or len(outputs) != 1 or self._reading.steps:
            return False
        if _names.words(outputs[0].term)[-1] not in ("output", "out"):
            return False
        if any(_names.words(column.term)[-1] not in ("input", "in") for column in inputs):
            return False
        others = self._signals.moving(inputs or _without(self._free, outputs))[:MOST_TRIED]
        return any(
            is_controller_output(self._signals, outputs[0], c, self._set_points) for c in others
        )

    def _named(self) -> tuple[list[Column], list[Column]]:
        """The inputs and the outputs that the user gave or that their names suggest."""
        input, output = self._given.get("input"), self._given.get("output")
        if self._is_in_usual_order():
            return self._free[:1], self._free[1:]
        outputs = [output] if output else self._by_name([_names.SURE_OUTPUT], [])
        inputs = [input] if input else self._by_name(_names.input_words(bool(outputs)), outputs)
        outputs = outputs or self._by_name([_names.UNSURE_OUTPUT], inputs)
        if self._is_the_controllers(inputs, outputs):
            note = f"{outputs[0]} was taken as the controller's output, since it moves like one"
            self._reading.notes.append(note)
            return outputs, inputs
        return inputs, outputs

    def _key(self, column: Column) -> str | int:
        return key_of(column, self._layout.columns)

    def _take(self, role: str, choice: Choice) -> Column:
        """The best candidate. If it has rivals, the user is asked."""
        best, *rivals = choice.ranked
        if rivals:
            constant = _without(choice.ranked, self._signals.moving(choice.ranked))
            question = which(role, choice.ranked, constant)
            self._reading.ask("{question}", {role: self._key(best)}, question=question)
        elif choice.reason:
            note = f"{best} was taken as the {role.replace('_', ' ')}, since {choice.reason}"
            self._reading.notes.append(note if choice.is_plain else Doubt(note))
        return best

    def _ask_for_missing_input(self) -> None:
        ask = (
            "a log needs the input (controller output) and the output (measurement), but it has no "
            "input column; export both, or name them with {input} and {output}. If you know the "
            "input's steps, give {steps}"
        )
        if self._set_points:
            more = "; if the loop was in automatic, give its controller as {pid}"
            self._reading.ask(ask + more, {"pid": SOME_PID})
        else:
            self._reading.ask(ask, {"steps": SOME_STEPS})

    def _guess_input(self, candidates: list[Column], outputs: list[Column]) -> Choice:
        return guess_input(self._signals, candidates, outputs or _without(self._free, candidates))

    def _unnamed_input(self, outputs: list[Column]) -> Column | None:
        others = _without(self._free, outputs)
        candidates = [column for column in others if not column.keeps_pace]
        if not candidates or len(others) < (1 if outputs else 2):
            self._ask_for_missing_input()
            return None
        if not outputs and len(candidates) == 1:
            outputs = _without(self._free, candidates)
        choice = guess_input(self._signals, candidates, outputs)
        if not self._set_points:
            choice = apart_from_set_point(self._signals, choice, candidates, outputs)
        if choice.set_point:
            self._set_points = [choice.set_point]
            self._free = _without(self._free, self._set_points)
        if choice.ranked == [choice.set_point]:
            ask = (
                "{column} looks like the set point, since the output settles at its values. If so, "
                "give the controller as {pid}; if it is the input, give {input}"
            )
            self._reading.ask(ask, {"pid": SOME_PID}, column=choice.set_point)
            return choice.set_point
        return self._take("input", choice)

    def _input(self, inputs: list[Column], outputs: list[Column]) -> Column | None:
        if len(inputs) > 1 and len(outputs) == 1:
            inputs = _of_the_same_loop(inputs, outputs[0])
        if len(inputs) > 1:
            return self._take("input", self._guess_input(inputs, outputs))
        return inputs[0] if inputs else self._unnamed_input(outputs)

    def _output(self, driver: Column | None, outputs: list[Column], inputs: list[Column]) -> Column:
        candidates = _without(outputs, [driver]) or _without(self._free, [driver, *inputs])
        candidates = candidates or _without(self._free, [driver])
        if not candidates:
            raise invalid(
                "{driver} is the only signal, and a log needs the output (measurement) too; "
                "export it, or name it with {output}",
                driver=driver,
            )
        if driver is None and not self._reading.steps:  # the input is missing, and was asked for
            return self._take("output", Choice(self._signals.moving(candidates) or candidates))
        return self._take(
            "output", guess_output(self._signals, driver, candidates, self._set_points)
        )

    def _doubt_names(self, input: Column, output: Column) -> None:
        """Ask if a column called "output" or "CV" moves like the controller's output."""
        if self._given or not set(_names.words(output.term)) & _names.UNSURE_OUTPUT:
            return
        is_stepped = 0 < output.moves < _FEW_MOVES * output.valid.size
        if is_stepped and activity(input.valid) > _FAR_CALMER * activity(output.valid):
            ask = (
                "by its name {column} is the process output, but it moves in steps like an input; "
                "give {input} and {output}"
            )
            guess = {"input": self._key(output), "output": self._key(input)}
            self._reading.ask(ask, guess, column=output)

    def _doubt_place(self, input: Column, output: Column) -> None:
        """Warn if an input that was taken by its place alone looks like the set point."""
        seen = self._signals.plateaus(input, output)
        if seen.settles_at_levels() and seen.starts_at_level():
            note = f"the output settles at the values of {input}; check that it is no set point"
            self._reading.notes.append(Doubt(note))

    def _complete_the_guess(self, input: Column | None, output: Column) -> None:
        """Add to a question all else that the next run would need, and every column in doubt."""
        guess, has_level = self._reading.guess, "input_before" in (self._reading.fitting or ())
        if "input" in guess and len(self._free) > 2 and "output" not in self._given:
            guess.setdefault("output", self._key(output))
        if input and not (has_level or self._signals.moving([input])):
            ask = "{column} is constant; if it was stepped as the log began, give {input_before}"
            before = 0 if self._signals.values(input)[0] else SOME_LEVEL
            self._reading.ask(ask, {"input_before": before}, column=input)

    def _with_logged_input(self, inputs: list[Column], outputs: list[Column]) -> Roles:
        input = self._input(inputs, outputs)
        output = self._output(input, outputs, inputs)
        if input:
            self._doubt_names(input, output)
        if input and self._is_in_usual_order():
            self._doubt_place(input, output)
        if self._reading.questions:
            self._complete_the_guess(input, output)
        return Roles(input, output, next(iter(_of_the_same_loop(self._set_points, output)), None))

    def _with_stated_controller(self, inputs: list[Column], outputs: list[Column]) -> Roles:
        """The roles in a log whose controller is stated, which the set point drives."""
        candidates = self._signals.moving(self._set_points) or self._set_points
        if len(outputs) == 1:
            candidates = _of_the_same_loop(candidates, outputs[0])
        if len(candidates) == 1:
            choice = Choice(candidates)
        else:
            taken = outputs if self._layout.is_bare_array else [*inputs, *outputs]
            candidates = candidates or _without(self._free, taken)
            if len(candidates) < (1 if outputs or self._set_points else 2):
                raise invalid(
                    "with {pid}, the log needs the set point and the output, but its columns "
                    "are {columns}; export both",
                    columns=listing(self._layout.columns),
                )
            choice = self._guess_input(candidates, outputs)
        set_point = self._take("set_point", choice)
        return Roles(None, self._output(set_point, outputs, inputs), set_point)

    def roles(self) -> Roles:
        inputs, outputs = self._named()
        if self._reading.steps:
            return Roles(None, self._output(None, outputs, inputs))
        if self._reading.pid is not None:
            return self._with_stated_controller(inputs, outputs)
        return self._with_logged_input(inputs, outputs)
