"""The second exact form: a state space with internal delays, kept as a sparse network.

Each node is a signal v_i with one equation, and each edge is one summand of it:

    d_i(s) v_i = Σ n(s) exp(-delay s) v_j.

A state x' = a x + ... is a node with d = s - a, a sum is a node with d = 1, and a delayed
derivative is an edge with n = s. Connecting systems only adds edges, so nothing is multiplied out.
The size grows with the number of blocks, where that of a `Ratio` grows with the number of paths.

Its behaviour at infinite frequency is read from the degrees of its polynomials. A signal of
*excess* k grows like s**k times the inputs: a step gives it impulses if k > 0. Along an edge, the
excess rises by the degree of n less that of the target's d. Only the edges that pass on the whole
excess are left at infinite frequency, and there they are plain gains.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..._support import Array, Refusal, is_singular, polynomial
from ..pade._approximant import Approximant
from ..ratio._ratio import SINGULAR_LOOP
from ._expansion import Expansion
from ._realisation import Realisation, matrices_of

# A dense plant of 22 by 22 has 484 delays. Its margins and its responses take ten seconds each.
MAX_DELAYS, MAX_STATES = 500, 1500
UNIT = np.ones(1)


class Edge(NamedTuple):
    target: int
    source: int
    poly: Array  # n(s), lowest power first
    delay: float = 0.0


class Surplus(NamedTuple):
    """A mode that the equations of some `nodes` have, but that the system does not.

    (1 - exp(-s))/s has no pole, and two rows of a matrix may share one integrator.
    """

    root: complex
    nodes: tuple[int, ...]
    times: int


@dataclass(frozen=True, eq=False)
class Network:
    """A sparse state space with internal delays.

    An input is a node with d = 1 and no edge into it, to which the outside signal is added.
    """

    dens: tuple[Array, ...]
    edges: tuple[Edge, ...]
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    states: tuple[int, ...] = ()  # the nodes that the user knows as states, in order
    surplus: tuple[Surplus, ...] = ()

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.outputs), len(self.inputs)

    @cached_property
    def order(self) -> int:
        return sum(den.size - 1 for den in self.dens)

    @cached_property
    def channels(self) -> list[tuple[int, float]]:
        """The internal delays: each is a node, and a time by which edges delay it."""
        return sorted({(edge.source, edge.delay) for edge in self.edges if edge.delay})

    @property
    def longest_delay(self) -> float:
        return max((delay for _, delay in self.channels), default=0.0)

    @property
    def surplus_roots(self) -> Array:
        return np.array([each.root for each in self.surplus for _ in range(each.times)], complex)

    @cached_property
    def high_frequency(self) -> HighFrequency | None:
        """The behaviour at infinite frequency; None if a loop has more zeros than poles."""
        return high_frequency(self)

    @property
    def relative_degree(self) -> float:
        """The least excess of poles over zeros on any path; -inf if a loop has more zeros."""
        high = self.high_frequency
        return -math.inf if high is None else -float(high.reached[list(self.outputs)].max())

    @cached_property
    def expansion(self) -> Expansion:
        return Expansion(self)

    @cached_property
    def corners(self) -> Array:
        """The sizes of the roots of its polynomials, and the inverses of its delays."""
        polys = {poly.tobytes(): poly for poly in (*self.dens, *(e.poly for e in self.edges))}
        roots = [polynomial.roots(poly) for poly in polys.values() if poly.size > 1]
        found = np.abs(np.concatenate([[1 / delay for _, delay in self.channels], *roots]))
        return found if found.size else np.ones(1)

    def realisation(self) -> Realisation:
        return matrices_of(self)

    def with_pade(self, order: int) -> Network:
        """Return the network with Padé approximants as its last nodes; order 0 drops delays."""
        dens, edges, delayed = list(self.dens), [], {}
        for source, delay in self.channels if order else ():
            approximant, delayed[source, delay] = Approximant(delay, order), len(dens)
            edges.append(Edge(len(dens), source, approximant.num))
            dens.append(approximant.den)
        for target, source, poly, delay in self.edges:
            edges.append(Edge(target, delayed.get((source, delay), source), poly))
        return replace(self, dens=tuple(dens), edges=tuple(edges), states=())

    def _graph(self, weights: Iterable[float]) -> sparse.csr_array:
        """Return the weighted adjacency matrix. Of parallel edges, the lightest counts."""
        lightest: dict[tuple[int, int], float] = {}
        for edge, weight in zip(self.edges, weights, strict=True):
            key = edge.source, edge.target
            lightest[key] = min(weight, lightest.get(key, np.inf))
        ends = np.array(list(lightest), dtype=np.int32).reshape(-1, 2).T
        return sparse.csr_array((list(lightest.values()), tuple(ends)), (len(self.dens),) * 2)

    @cached_property
    def dead_times(self) -> Array:
        """The least delay to each output from each input; inf if there is no path."""
        graph = self._graph(edge.delay for edge in self.edges)
        return csgraph.dijkstra(graph, indices=list(self.inputs))[:, list(self.outputs)].T

    @cached_property
    def components(self) -> Array:
        """A number for each node, the same for nodes that lie on one loop."""
        return csgraph.connected_components(self._graph(1.0 for _ in self.edges), True, "strong")[1]

    @cached_property
    def has_delay_in_loop(self) -> bool:
        part = self.components
        return any(edge.delay and part[edge.source] == part[edge.target] for edge in self.edges)

    def picked(self, rows: Sequence[int], columns: Sequence[int]) -> Network:
        """Return the network with some of its outputs and inputs, and all its modes."""
        outputs, inputs = [self.outputs[i] for i in rows], [self.inputs[j] for j in columns]
        return replace(self, inputs=tuple(inputs), outputs=tuple(outputs))

    def trimmed(self) -> Network:
        """Return the nodes that lie on a path from an input to an output or to a state."""
        graph = self._graph(1.0 for _ in self.edges)

        def reached(graph: sparse.csr_array, starts: tuple[int, ...]) -> Array:
            return np.isfinite(csgraph.dijkstra(graph, indices=list(starts), min_only=True))

        kept = reached(graph, self.inputs + self.states)
        kept &= reached(graph.T, self.outputs + self.states)
        kept[list(self.inputs + self.outputs)] = True
        return self.restricted(kept)

    def restricted(self, kept: Array) -> Network:
        """The nodes that are marked, and the edges between them."""
        place, surplus = (np.cumsum(kept) - 1).tolist(), []

        def renumbered(nodes: tuple[int, ...]) -> tuple[int, ...]:
            return tuple(place[node] for node in nodes if kept[node])

        for root, nodes, times in self.surplus:
            left = renumbered(nodes)
            if (remaining := times - len(nodes) + len(left)) > 0:
                surplus.append(Surplus(root, left, remaining))
        edges = tuple(
            Edge(place[target], place[source], poly, delay)
            for target, source, poly, delay in self.edges
            if kept[target] and kept[source]
        )
        inputs, outputs, states = map(renumbered, (self.inputs, self.outputs, self.states))
        dens = tuple(compress(self.dens, kept))
        return Network(dens, edges, inputs, outputs, states, tuple(surplus))

    def _reach(self) -> Array:
        """Return for each state whether it is structurally controllable, and observable."""
        moved = np.isfinite(replace(self, outputs=self.states).dead_times).any(axis=1)
        seen = np.isfinite(replace(self, inputs=self.states).dead_times).any(axis=0)
        return np.array([moved, seen])

    def part(self, rows: Sequence[int], columns: Sequence[int]) -> Network:
        """Return some outputs and inputs, without the states that only other signals reach.

        Another loop's integrator is such a state.
        """
        picked = self.picked(rows, columns)
        if self.states:
            is_own = (picked._reach() == self._reach()).all(axis=0)
            picked = replace(picked, states=tuple(compress(self.states, is_own)))
        return picked.trimmed()

    def channel(self, row: int, column: int) -> Network:
        """Return one transfer function, with only the modes on its paths."""
        return replace(self.picked([row], [column]), states=()).trimmed()

    def transposed(self) -> Network:
        """Return the dual network. The outputs must be sums that nothing reads."""
        edges = tuple(edge._replace(target=edge.source, source=edge.target) for edge in self.edges)
        return Network(self.dens, edges, self.outputs, self.inputs, (), self.surplus)

    def require_well_posed(self) -> None:
        if self.high_frequency is not None and not self.high_frequency.is_well_posed:
            raise Refusal(SINGULAR_LOOP, code="singular")


def require_size(delays: int, states: int) -> None:
    sizes = (delays, MAX_DELAYS, "internal delays"), (states, MAX_STATES, "states")
    for count, limit, kind in sizes:
        if count > limit:
            raise Refusal(
                f"the system has {count} {kind}, and the limit is {limit}; leave out its weakest "
                "couplings, or split it up",
                code="too-large",
            )


class HighFrequency(NamedTuple):
    """A network at infinite frequency. Its matrices cover the nodes on loops that remain there."""

    reached: Array  # for each node, its excess; -inf if no input reaches it
    excess: Array  # as near to zero as every edge allows, and the true one where that is positive
    instant: Array  # I less the gains with no delay
    delayed: dict[float, Array]  # the gains with each delay

    @property
    def is_well_posed(self) -> bool:
        return not is_singular(self.instant)

    def difference_matrices(self) -> dict[float, Array]:
        """The H_k of the difference equation v(t) = Σ H_k v(t - τ_k); none if it is retarded."""
        return {tau: np.linalg.solve(self.instant, gains) for tau, gains in self.delayed.items()}


def _on_loops(targets: Array, sources: Array) -> Array:
    """Return for each of these edges whether it lies on a loop of them."""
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
