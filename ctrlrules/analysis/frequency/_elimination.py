"""Substitute most nodes of a network away, so that few are left to solve for at each frequency.

A loop of ten PIs around a hundred lags has some 200 nodes, and ten are left. A node goes if it is
stable and has few neighbours. Its denominator then moves into the branches that pass through it.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..._support import Array, polynomial
from ...systems import Network

# Substituting a node may make this many branches for each that it takes away.
_MOST_GROWTH = 2.5
_UNIT = np.ones(1)


class Branch(NamedTuple):
    """num(s)/den(s) exp(-delay s)."""

    target: int
    source: int
    num: Array
    den: Array
    delay: float


class Core(NamedTuple):
    """Rows are the nodes that are left and then the outputs. Columns end with the inputs."""

    dens: list[Array]
    branches: list[Branch]
    eliminated_roots: Array  # of the denominators of the nodes that are gone


def all_roots(poly: Array) -> Array:
    return np.append(polynomial.roots(poly), np.zeros(polynomial.lowest_power(poly)))


def _times(one: Array, other: Array) -> Array:
    return one * other if 1 in (one.size, other.size) else np.convolve(one, other)


def _stays_small(into: list[Branch], den: Array, onward: list[Branch]) -> bool:
    if not into or not onward:
        return True
    degrees = [
        sum(max(getattr(branch, side).size - 1 for branch in each) for each in (into, onward))
        for side in ("num", "den")
    ]
    return (
        len(into) * len(onward) <= _MOST_GROWTH * (len(into) + len(onward))
        and max(degrees[0], degrees[1] + den.size - 1) < polynomial.WELL_CONDITIONED_BELOW
    )


def core_of(network: Network) -> Core:
    size = len(network.dens)
    into: dict[int, dict[int, Branch]] = defaultdict(dict)
    onward: dict[int, dict[int, Branch]] = defaultdict(dict)
    numbers = iter(range(2**62))

    def add(branch: Branch) -> None:
        number = next(numbers)
        into[branch.target][number] = onward[branch.source][number] = branch

    for target, source, poly, delay in network.edges:
        add(Branch(target, source, poly, _UNIT, delay))
    outputs = range(size, size + len(network.outputs))
    inputs = range(outputs.stop, outputs.stop + len(network.inputs))
    for pair in zip((*outputs, *network.inputs), (*network.outputs, *inputs), strict=True):
        add(Branch(*pair, _UNIT, _UNIT, 0.0))

    kept, gone = [], [np.zeros(0, dtype=complex)]
    for node in sorted(range(size), key=lambda node: len(into[node]) * len(onward[node])):
        den, before, after = network.dens[node], [*into[node].values()], [*onward[node].values()]
        roots = all_roots(den) if den.size > 1 else gone[0]
        is_looped = any(branch.source == node for branch in before)
        if is_looped or (roots.real >= 0).any() or not _stays_small(before, den, after):
            kept.append(node)
            continue
        gone.append(roots)
        for number, branch in into.pop(node).items():
            del onward[branch.source][number]
        for number, branch in onward.pop(node).items():
            del into[branch.target][number]
        for first in before:
            below = _times(first.den, den)
            for then in after:
                parts = _times(first.num, then.num), _times(below, then.den)
                add(Branch(then.target, first.source, *parts, first.delay + then.delay))

    row, column = ({n: k for k, n in enumerate([*kept, *ends])} for ends in (outputs, inputs))
    branches = [
        each._replace(target=row[each.target], source=column[each.source])
        for group in into.values()
        for each in group.values()
    ]
    return Core([network.dens[node] for node in kept], branches, np.concatenate(gone))
