"""Notice that the signal which is taken for the plant's input feeds a model of the plant too.

A loop that is broken there opens the model with the plant. With a good model the two cancel, and
the margins look endless, though they say nothing about an error in the plant.
"""

from collections.abc import Sequence

from .._support import listed, warn
from ._wires import Connection


def _reached(connections: Sequence[Connection], start: Sequence[str], cuts: set[str]) -> set[str]:
    """The signals that these move, without passing through the cuts."""
    found, size = set(start), 0
    while size < len(found):
        size, moving = len(found), found - cuts
        for targets, _, sums in connections:
            if any(not moving.isdisjoint(each) for each in sums):
                found.update(targets)
    return found


def warn_if_a_model_is_cut(
    connections: Sequence[Connection], cuts: Sequence[str], measured: Sequence[str]
) -> None:
    """A model reads the cut signals and feeds them again, but moves nothing that is `measured`."""
    models: list[str] = []
    opened = set(cuts)
    for targets, _, sums in connections:
        if any(not opened.isdisjoint(each) for each in sums):
            reached = _reached(connections, targets, opened)
            if reached & opened and reached.isdisjoint(measured):
                models += targets
    if models and measured:
        warn(
            f"{listed(list(cuts), 4)} is taken for the plant's input, but it also feeds "
            f"{listed(models, 4)}, which is not the plant. Margins there say nothing about an "
            'error in the plant. Add the block "v": (1, "u"), feed only the plant from v, and '
            'pass plant_input="v" to interconnect'
        )
