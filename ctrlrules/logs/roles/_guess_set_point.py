"""A set point moves in steps too. It is known by an output that settles at its values."""

from .._column import Column
from .._notes import Doubt
from . import _names, _shapes
from ._shapes import Plateaus
from ._signals import Choice, Signals


def _seen_from(signals: Signals, stepped: Column, other: Column) -> Plateaus:
    return Plateaus(signals.samples[stepped], signals.samples[other])


def _with_follower(
    signals: Signals, choice: Choice, stepped: Column, output: Column, others: list[Column]
) -> Choice:
    """`output` settles at the values of `stepped`. One of the `others` may be what drives it."""
    pair = signals.samples[stepped], signals.samples[output]
    others = [c for c in others if not _shapes.is_difference(signals.samples[c], *pair)]
    drivers = signals.answered(others, [output])
    kicked = [c for c in drivers if _seen_from(signals, stepped, c).jumps_at_steps()]
    if len(kicked) == 1 and not signals.is_stepped(kicked[0]):
        reason = f"it jumps with {stepped}, at whose values {output} settles, as at a set point"
        return Choice(kicked, reason, set_point=stepped)
    is_unnamed = _names.says_nothing(stepped.name)
    if drivers or (is_unnamed and _seen_from(signals, stepped, output).starts_at_level()):
        return Choice(list(dict.fromkeys([*kicked, *drivers, stepped, *others])), set_point=stepped)
    if len(choice.ranked) > 1:
        return choice
    # A plant with a gain of one looks just the same.
    doubt = f"but {output} settles at its values, so check that it is no set point"
    return Choice(choice.ranked, f"{choice.reason}; {doubt}")


def set_point_doubts(signals: Signals, input: Column, output: Column) -> list[Doubt]:
    """For an input that was taken by its place alone."""
    seen = _seen_from(signals, input, output)
    if not (seen.settles_at_levels() and seen.starts_at_level()):
        return []
    return [Doubt(f"the output settles at the values of {input}; check that it is no set point")]


def apart_from_set_point(
    signals: Signals, choice: Choice, candidates: list[Column], outputs: list[Column]
) -> Choice:
    """The choice of the input again, if the column in steps may be the set point."""
    stepped = next(filter(signals.is_stepped, choice.ranked[:2]), None)
    if stepped is None:
        return choice
    others = [column for column in signals.moving(candidates) if column is not stepped]
    seen = {column: _seen_from(signals, stepped, column) for column in {*others, *outputs}}
    if following := [column for column in outputs or others if seen[column].settles_at_levels()]:
        output = min(following, key=lambda column: seen[column].jumps_at_steps())
        others = [column for column in others if column is not output]
        return _with_follower(signals, choice, stepped, output, others)
    # Without integral action the output stops short, but a controller still shows by its kick.
    kicked = [column for column in others if seen[column].kicks_and_comes_back()]
    if kicked and (outputs or len(others) > 1):
        return Choice(list(dict.fromkeys([*kicked, *choice.ranked])))
    return choice
