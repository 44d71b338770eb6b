"""Choose the input, the output and the set point by their values, where the names do not tell.

An input moves in steps, and the output answers it. A set point moves in steps too, and is known by
an output that settles at its values.
"""

import numpy as np

from .._column import Column
from . import _names, _shapes
from ._response import Match
from ._signals import FAR_BETTER, MOST_TRIED, Choice, Signals

# An input is told from the other columns by being this many times less active.
_CALMER = 4.0
# Cause comes before effect, so a model the right way round leaves this many times less.
_BETTER = 1.3
# A measurement is this many times nearer to its set point than the controller's output is.
_NEARER = 3.0


def _by_activity(signals: Signals, moving: list[Column]) -> tuple[list[Column], Column | None]:
    """The calmest first, and that one again if it is clearly so."""
    activity = {column: _shapes.activity(signals.values(column)) for column in moving}
    ranked = sorted(moving, key=activity.__getitem__)
    is_clear = len(ranked) > 1 and _CALMER * activity[ranked[0]] < activity[ranked[1]]
    return ranked, ranked[0] if is_clear else None


def _likeliest_first(
    signals: Signals, candidates: list[Column], outputs: list[Column]
) -> list[Column]:
    """The candidates in the order in which a question offers them.

    A constant that is not zero may have been stepped as the log began.
    """

    def doubt(column: Column) -> tuple[int, bool, bool, float]:
        values, match = signals.values(column), signals.best_match(column, outputs)
        if not np.ptp(values):
            return (1 if match.is_clear and values[0] else 3), *match.rank
        is_abrupt = signals.is_stepped(column) or signals.has_noisy_steps(column)
        return (0 if is_abrupt and match.is_possible else 2), *match.rank

    moving = _by_activity(signals, signals.moving(candidates))[0]
    constant = [column for column in candidates if column not in moving]
    tried = moving[:MOST_TRIED] + constant[:MOST_TRIED]
    return sorted(tried, key=doubt) + [column for column in candidates if column not in tried]


def _among_moving(signals: Signals, candidates: list[Column], outputs: list[Column]) -> Choice:
    """The input among the moving columns: by shape, which is cheap, and then by response."""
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
    if calm and not (is_alone or signals.best_match(calm, answers).is_confirmed):
        return Choice(doubtful)
    if calm:
        return Choice([calm], "it moves least", is_plain=is_alone)
    is_plain = last in found or signals.best_match(last, answers).is_clear
    return Choice([last], "it is the only column left", is_plain)


def _drivers(
    signals: Signals, column: Column, answers: list[Column], others: list[Column]
) -> list[Column]:
    """The columns that it answers better than anything answers it: a coarse sensor steps too."""
    forward = signals.best_match(column, answers).unexplained
    tried = list(dict.fromkeys(others))[:MOST_TRIED]
    backward = {other: signals.match(other, column) for other in tried if other is not column}
    found = [c for c, m in backward.items() if m.is_clear and _BETTER * m.unexplained < forward]
    return sorted(found, key=lambda other: backward[other].unexplained)


def _better_inputs(
    signals: Signals, column: Column, answers: list[Column], others: list[Column]
) -> list[Column]:
    """The columns with noisy steps that are answered far better than a switch that moves once."""
    tried = others[:MOST_TRIED]
    noisy = [c for c in tried if not signals.is_stepped(c) and signals.has_noisy_steps(c)]
    answers = [each for each in answers if each not in noisy]
    least = signals.best_match(column, answers).unexplained / FAR_BETTER if noisy else 0.0
    return [other for other in noisy if signals.best_match(other, answers).unexplained < least]


def guess_input(signals: Signals, candidates: list[Column], outputs: list[Column]) -> Choice:
    """The choice of the input. `outputs` are those that are known or named, if any."""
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
    is_possible = signals.may_be_response(input) and signals.moving([output])
    return bool(is_possible and _drivers(signals, input, [output], [output]))


def is_controller_output(
    signals: Signals, column: Column, other: Column, set_points: list[Column]
) -> bool:
    """Whether an "Output" is that of the controller, as in Arduino's PID library.

    Then the other column stays near the set point, or else it answers this one.
    """
    for set_point in signals.moving(set_points) or set_points:
        near, far = (signals.distance(set_point, each) for each in (other, column))
        is_in_use = signals.values(set_point).any() and not signals.is_stepped(other)
        if is_in_use and _NEARER * near < min(far, np.ptp(signals.values(other))):
            return True
    if signals.is_stepped(column) and not signals.may_be_response(column):
        return signals.may_be_response(other)
    is_driven = any(
        signals.is_stepped(c) for c in signals.samples if c not in (column, *set_points)
    )
    return not is_driven and are_swapped(signals, other, column)


def _loop_numbers(column: Column) -> list[str]:
    return [part for part in _names.loop_of(column.term) if part.isdigit()]


def _by_response(input: Column | None, ranked: list[Column], match: dict[Column, Match]) -> Choice:
    """The one column that is confirmed as the response, or else those that may be it."""
    # A drift may pass for a response by chance. It is no rival, unless it passes clearly.
    rivals = [
        c for c in ranked if match[c].is_clear or (match[c].is_possible and not match[c].drifts)
    ]
    if rivals and match[rivals[0]].is_confirmed:
        if len(rivals) == 1:
            return Choice(rivals, "it alone answers the input")
        numbers = input and _loop_numbers(input)
        numbered = [column for column in rivals if numbers and _loop_numbers(column) == numbers]
        if numbered == rivals[:1]:
            return Choice(numbered, "it answers the input best, and has its number")
    inside = [c for c in ranked if match[c].is_clear or not _names.is_surroundings(c.term)]
    if len(inside) == 1 and match[inside[0]].is_possible and not match[inside[0]].only_drifts:
        return Choice(inside, "it answers the input, and the others measure the surroundings")
    return Choice(rivals if len(rivals) > 1 else ranked)


def guess_output(
    signals: Signals, input: Column | None, candidates: list[Column], set_points: list[Column]
) -> Choice:
    """The choice of the output. `input` is None where the user stated it."""
    if len(candidates) == 1:
        return Choice(candidates)
    moving = signals.responding(candidates)
    match = {column: signals.match(input, column) for column in candidates}
    if len(moving) == 1 and not match[moving[0]].only_drifts:
        reason = "the others only switch" if len(signals.moving(candidates)) > 1 else ""
        return Choice(moving, reason)
    ranked = sorted(moving if len(moving) > 1 else candidates, key=lambda c: match[c].rank)
    answering = [c for c in ranked if match[c].is_possible and not match[c].drifts]
    loop = _names.loop_of(input.term) if input else ()
    same = [column for column in moving if loop and _names.loop_of(column.term) == loop]
    if len(same) == 1 and (match[same[0]].is_possible or not answering):
        return Choice(same, "it has the input's tag", is_plain=True)
    controlled = [
        c for c in candidates if any(_names.is_set_point_of(r.term, c.term) for r in set_points)
    ]
    if len(controlled) == 1 and set(answering) <= set(controlled):
        return Choice(controlled, "it has the set point's name", is_plain=bool(answering))
    choice = _by_response(input, ranked, match)
    if controlled and set(controlled).isdisjoint(choice.ranked):
        return Choice([*choice.ranked, *controlled])
    return choice._replace(ranked=sorted(choice.ranked, key=lambda c: c not in controlled))


def _with_follower(
    signals: Signals, choice: Choice, stepped: Column, output: Column, others: list[Column]
) -> Choice:
    """The choice of the input, where a column follows the one in steps.

    `output` settles at the values of `stepped`. One of the `others` may be what drives it.
    """
    pair = signals.samples[stepped], signals.samples[output]
    others = [c for c in others if not _shapes.is_difference(signals.samples[c], *pair)]
    drivers = signals.answered(others, [output])
    kicked = [c for c in drivers if signals.plateaus(stepped, c).jumps_at_steps()]
    if len(kicked) == 1 and not signals.is_stepped(kicked[0]):
        reason = f"it jumps with {stepped}, at whose values {output} settles, as at a set point"
        return Choice(kicked, reason, set_point=stepped)
    is_unnamed = _names.says_nothing(stepped.term)
    if drivers or (is_unnamed and signals.plateaus(stepped, output).starts_at_level()):
        return Choice(list(dict.fromkeys([*kicked, *drivers, stepped, *others])), set_point=stepped)
    if len(choice.ranked) > 1:
        return choice
    # A plant with a gain of one looks just the same.
    doubt = f"but {output} settles at its values, so check that it is no set point"
    return Choice(choice.ranked, f"{choice.reason}; {doubt}")


def apart_from_set_point(
    signals: Signals, choice: Choice, candidates: list[Column], outputs: list[Column]
) -> Choice:
    """The choice of the input again, if the column in steps may be the set point."""
    stepped = next(filter(signals.is_stepped, choice.ranked[:2]), None)
    if stepped is None:
        return choice
    others = [column for column in signals.moving(candidates) if column is not stepped]
    seen = {column: signals.plateaus(stepped, column) for column in {*others, *outputs}}
    if following := [column for column in outputs or others if seen[column].settles_at_levels()]:
        output = min(following, key=lambda column: seen[column].jumps_at_steps())
        others = [column for column in others if column is not output]
        return _with_follower(signals, choice, stepped, output, others)
    # Without integral action the output stops short, but a controller still shows by its kick.
    kicked = [column for column in others if seen[column].kicks_and_comes_back()]
    kicked = signals.answered(kicked, outputs or others)
    if kicked and (outputs or len(others) > 1):
        return Choice(list(dict.fromkeys([*kicked, *choice.ranked])))
    return choice
