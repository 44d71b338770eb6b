"""Choose the output by how it answers the input, where the names do not settle it."""

from .._column import Column
from . import _names
from ._signals import Choice, Signals


def _numbers(loop: tuple[str, ...]) -> list[str]:
    return [part for part in loop if part.isdigit()]


def guess_output(signals: Signals, input: Column | None, candidates: list[Column]) -> Choice:
    """`input` is None where the user stated it."""
    moving = signals.responding(candidates)
    if len(moving) == 1 or len(candidates) == 1:
        reason = "the others only switch" if len(signals.moving(candidates)) > 1 else ""
        return Choice(moving or candidates, reason)
    match = {column: signals.match(input, column) for column in moving}
    ranked = sorted(moving, key=lambda column: (not match[column].is_possible, match[column].left))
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
