"""What a network does at infinite frequency, read from the degrees of its polynomials.

A signal of *excess* k grows like s**k times the inputs: a step gives it impulses if k > 0. Along an
edge, the excess rises by the degree of n less that of the target's d. Only the edges that pass on
the whole excess are left at infinite frequency, and there they are plain gains.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..._support import Array, is_singular

if TYPE_CHECKING:
    from ._network import Network


class HighFrequency(NamedTuple):
    """Matrices here are over the nodes that lie on loops of such edges."""

    reached: Array  # for each node, its excess; -inf if no input reaches it
    excess: Array  # as near to zero as every edge allows, and the true one where that is positive
    instant: Array  # I less the gains with no delay
    delayed: dict[float, Array]  # the gains with each delay

    @property
    def is_well_posed(self) -> bool:
        return not is_singular(self.instant)

    def echoes(self) -> dict[float, Array]:
        """The H_k of the difference equation v(t) = Σ H_k v(t - τ_k); none if it is retarded."""
        return {tau: np.linalg.solve(self.instant, gains) for tau, gains in self.delayed.items()}


def _on_loops(targets: Array, sources: Array) -> Array:
    """For each of these edges, whether it lies on a loop of them."""
    size = max(targets.max(initial=0), sources.max(initial=0)) + 1
    graph = sparse.csr_matrix((np.ones(targets.size), (targets, sources)), (size, size))
    _, part = csgraph.connected_components(graph, True, "strong")
    return part[targets] == part[sources]


def high_frequency(network: Network) -> HighFrequency | None:
    edges, size = network.edges, len(network.dens)
    targets, sources = (np.array([edge[side] for edge in edges], dtype=int) for side in (0, 1))
    rise = np.array([edge.poly.size - network.dens[edge.target].size for edge in edges], dtype=int)

    def longest_paths(levels: Array, starts: Array, ends: Array) -> Array | None:
        for _ in range(size + 1):
            before = levels.copy()
            np.maximum.at(levels, ends, before[starts] + rise)
            if np.array_equal(levels, before):
                return levels
        return None

    reached = np.full(size, -np.inf)
    reached[list(network.inputs)] = 0
    if longest_paths(reached, sources, targets) is None:
        return None
    lowered = longest_paths(-np.maximum(reached, 0), targets, sources)
    if lowered is None:
        return None
    excess = -lowered.astype(int)

    left = np.flatnonzero(excess[targets] == excess[sources] + rise)
    left = left[_on_loops(targets[left], sources[left])]
    place = {node: index for index, node in enumerate(np.unique(targets[left]).tolist())}
    gains = {0.0: np.zeros((len(place),) * 2)}
    for target, source, poly, delay in (edges[index] for index in left):
        matrix = gains.setdefault(delay, np.zeros((len(place),) * 2))
        matrix[place[target], place[source]] += poly[-1] / network.dens[target][-1]
    return HighFrequency(reached, excess, np.eye(len(place)) - gains.pop(0.0), gains)
