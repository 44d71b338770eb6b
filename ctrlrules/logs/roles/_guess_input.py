"""Choose the input by its values, where the names do not settle it."""

import numpy as np

from .._column import Column
from . import _shapes
from ._signals import FAR_BETTER, MOST_TRIED, Choice, Signals

# An input is told from the other columns by being this many times less active.
_CALMER = 4.0
# Cause comes before effect, so a model the right way round leaves this many times less.
_BETTER = 1.3


def _by_activity(signals: Signals, moving: list[Column]) -> tuple[list[Column], Column | None]:
    """The calmest first, and that one again if it is clearly so."""
    activity = {column: _shapes.activity(signals.values(column)) for column in moving}
    ranked = sorted(moving, key=activity.__getitem__)
    is_clear = len(ranked) > 1 and _CALMER * activity[ranked[0]] < activity[ranked[1]]
    return ranked, ranked[0] if is_clear else None


def _likeliest_first(
    signals: Signals, candidates: list[Column], outputs: list[Column]
) -> list[Column]:
    """For a question. A constant that is not zero may have been stepped as the log began."""

    def doubt(column: Column) -> tuple[int, float]:
        values, match = signals.values(column), signals.best_match(column, outputs)
        if not np.ptp(values):
            return (1 if match.is_clear and values[0] else 3), match.left
        is_abrupt = signals.is_stepped(column) or signals.has_noisy_steps(column)
        return (0 if is_abrupt and match.is_possible else 2), match.left

    moving = _by_activity(signals, signals.moving(candidates))[0]
    constant = [column for column in candidates if column not in moving]
    tried = moving[:MOST_TRIED] + constant[:MOST_TRIED]
    return sorted(tried, key=doubt) + [column for column in candidates if column not in tried]


def _among_moving(signals: Signals, candidates: list[Column], outputs: list[Column]) -> Choice:
    """By shape first, since that costs nothing, and then by what is answered."""
    moving = signals.moving(candidates)
    answers, is_alone = outputs or moving, len(moving) == (1 if outputs else 2)
    ranked, calm = _by_activity(signals, moving)
    stepped = [column for column in ranked if column is calm or signals.is_stepped(column)]
    if is_alone and len(stepped) == 1 and signals.is_stepped(stepped[0]) and (calm or outputs):
        return Choice(stepped, "it moves in steps", is_plain=True)
    noisy = [c for c in ranked if signals.has_noisy_steps(c)]
    found = signals.answered(stepped, answers) or signals.answered(noisy, answers)
    if calm in found and len(found) > 1 and len(outputs) != 1:
        found = [column for column in found if column is calm or signals.is_stepped(column)]
    if len(found) == 1 and (found[0] is calm or signals.best_match(found[0], answers).is_clear):
        return Choice(found, "it moves in steps, and is answered", is_plain=is_alone)
    doubtful = _likeliest_first(signals, candidates, answers)
    last = calm or (moving[0] if len(moving) == 1 else None)
    if last is None or (len(found) > 1 and not is_alone):
        return Choice(doubtful)
    if doubtful[0] not in moving and not (signals.is_stepped(last) or last in found):
        return Choice(doubtful)  # a constant explains more
    if calm:
        return Choice([calm], "it moves least", is_plain=is_alone)
    is_plain = last in found or signals.best_match(last, answers).is_clear
    return Choice([last], "it is the only column left", is_plain)


def _drivers(
    signals: Signals, column: Column, answers: list[Column], others: list[Column]
) -> list[Column]:
    """Those that it answers better than anything answers it: a coarse sensor steps too."""
    forward = signals.best_match(column, answers)
    backward = {
        other: signals.match(other, column)
        for other in list(dict.fromkeys(others))[:MOST_TRIED]
        if other is not column
    }
    found = [c for c, m in backward.items() if m.is_clear and _BETTER * m.left < forward.left]
    return sorted(found, key=lambda other: backward[other].left)


def _better_inputs(
    signals: Signals, column: Column, answers: list[Column], others: list[Column]
) -> list[Column]:
    """Those with noisy steps that are answered far better, beside a switch that moves once."""
    noisy = [
        other
        for other in others[:MOST_TRIED]
        if not signals.is_stepped(other) and signals.has_noisy_steps(other)
    ]
    answers = [each for each in answers if each not in noisy]
    least = signals.best_match(column, answers).left / FAR_BETTER if noisy else 0.0
    return [other for other in noisy if signals.best_match(other, answers).left < least]


def guess_input(signals: Signals, candidates: list[Column], outputs: list[Column]) -> Choice:
    """`outputs` are those that are known or named; it may be empty."""
    moving = signals.moving(candidates)
    if len(moving) < (1 if outputs else 2):
        constant = [column for column in candidates if column not in moving]
        if len(constant) == 1:
            return Choice(constant, "it is the only column left", is_plain=True)
        return Choice(_likeliest_first(signals, constant, moving + outputs))
    choice = _among_moving(signals, candidates, outputs)
    best, rivals = choice.ranked[0], []
    if signals.may_be_response(best):
        rivals = _drivers(signals, best, outputs or moving, [*outputs, *moving])
    elif len(moving) + len(outputs) > 2:
        rivals = _better_inputs(signals, best, outputs or moving, moving)
    return Choice(list(dict.fromkeys([*rivals, *choice.ranked]))) if rivals else choice


def are_swapped(signals: Signals, input: Column, output: Column) -> bool:
    """Whether the supposed output is the one that drives."""
    if not (signals.may_be_response(input) and signals.moving([output])):
        return False
    return bool(_drivers(signals, input, [output], [output]))
