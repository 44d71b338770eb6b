"""The paths between the signals of a diagram, and a check of the signal at which it is opened."""

from collections.abc import Iterable, Mapping, Sequence, Set

from .._support import listed, warn
from ._wires import Connection, shape_of


def readers_in(connections: Sequence[Connection]) -> dict[str, set[str]]:
    """Return for each signal those that are made from it. A matrix is taken to be full."""
    readers: dict[str, set[str]] = {}
    for targets, system, sums in connections:
        for index, weights in enumerate(sums):
            fed = targets[index : index + 1] if shape_of(system) == (1, 1) else targets
            for name in weights:
                readers.setdefault(name, set()).update(fed)
    return readers


def downstream(readers: Mapping[str, set[str]], start: Iterable[str], cuts: Set[str]) -> set[str]:
    """Return the signals that these move. A path may end at a cut, but not pass through it."""
    reached: set[str] = set()
    front = set(start)
    while front:
        front = {each for name in front - cuts for each in readers.get(name, ())} - reached
        reached |= front
    return reached


def warn_if_a_model_is_cut(
    connections: Sequence[Connection], cuts: Sequence[str], measured: Sequence[str]
) -> None:
    """Warn if the signals that are taken for the plant's input feed a model of the plant too.

    A model reads them and feeds them again, but moves nothing that is `measured`. A cut there opens
    the model with the plant. With a good model the two cancel, and the margins look endless.
    """
    models: list[str] = []
    opened, readers = set(cuts), readers_in(connections)
    for targets, _, sums in connections:
        if any(not opened.isdisjoint(each) for each in sums):
            reached = downstream(readers, targets, opened).union(targets)
            if reached & opened and reached.isdisjoint(measured):
                models += targets
    if models and measured:
        warn(
            f"{listed(list(cuts), 4)} is taken for the plant's input, but it also feeds "
            f"{listed(models, 4)}, which is not the plant. Margins there say nothing about an "
            "error in the plant. Tell interconnect which signals the plant's blocks make, as in "
            'plant=["y"]'
        )
