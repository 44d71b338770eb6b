"""The set points, outputs and loads of a diagram that names its plant, read from its wiring."""

import itertools

from ...loops import Loop, blocks_of, law_of, plant_signals
from ._roles import Roles


def inferred_roles(loop: Loop) -> Roles:
    """Return the roles of the signals r, y, d, n and u; and of others, those that the wiring shows.

    A set point is an input from which the controller subtracts a measurement. A load is an input
    that the plant reads, itself or through a sum that serves the plant alone.
    """
    named, own, blocks = Roles.of(loop), set(plant_signals(loop)), blocks_of(loop)
    if law_of(loop) is not None:
        return named
    reads: dict[str, set[str]] = {name: set() for name in loop.signals}
    for targets, _, sums in blocks:
        for name in targets:
            reads[name].update(*sums)
    by_plant = set().union(*(reads[name] for name in own))
    by_controller = set().union(*(reads[name] for name in reads if name not in own))
    unit = [each.targets for each in blocks if isinstance(each.system, int) and each.system == 1]
    adders = (by_plant - by_controller - own).intersection(itertools.chain(*unit))
    disturbing = by_plant.union(named.d, *(reads[name] for name in adders))

    def origin(name: str) -> str:
        """Return the input or the plant's signal of which this one is a filtered copy, if any."""
        for _ in reads:
            if name in own or len(reads.get(name, ())) != 1:
                break
            (name,) = reads[name]
        return name

    pairs = dict(zip(named.r, named.y, strict=True)) if len(named.r) == len(named.y) else {}
    inside = (sums for targets, _, sums in blocks if own.isdisjoint(targets))
    for weights in () if pairs else itertools.chain(*inside):
        for first, second in itertools.permutations(weights, 2):
            source, is_measured = origin(first), origin(second) in own
            is_opposed = weights[first] == -weights[second]
            if is_opposed and is_measured and source in set(loop.inputs) - disturbing:
                pairs.setdefault(source, second)
    outputs = list(pairs.values()) or named.y or [name for name in loop.outputs if name in own]
    loads = [name for name in loop.inputs if name in disturbing and name not in pairs]
    drives = named.u or [name for name in loop.signals if name in by_plant - own]
    return Roles(
        list(pairs), loads, named.n, outputs, drives, [1.0] * len(outputs), [1.0] * len(loads)
    )
