"""Put a `Network` together from nodes, edges, ratios, state-space matrices and other networks."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from ..._support import Array, Refusal, polynomial
from ..ratio import _quasipolynomial as quasi
from ..ratio._quasipolynomial import Factors
from ..ratio._ratio import Ratio
from ._network import UNIT, Edge, Network, Surplus, require_size

# A node's polynomial may magnify rounding errors by this much. Responses are promised to 1e-8.
_MAX_CONDITION = 1e7

# The states of one block are solved for together, at each frequency and in each cell of time.
MAX_COUPLED_STATES = 120

Gain = Array | float  # a polynomial, lowest power first
Delayed = Sequence[tuple[float, Array]]  # matrices, each with its delay


class NetworkBuilder:
    """A network under construction, whose nodes are numbered as they are added."""

    def __init__(self) -> None:
        self.dens: list[Array] = []
        self.edges: list[Edge] = []
        self.states: list[int] = []
        self.surplus: list[Surplus] = []

    def node(self, den: Array = UNIT) -> int:
        self.dens.append(den)
        return len(self.dens) - 1

    def sums(self, count: int) -> list[int]:
        return [self.node() for _ in range(count)]

    def connect(self, target: int, source: int, poly: Gain = 1.0, delay: float = 0.0) -> None:
        trimmed = polynomial.trim(np.atleast_1d(np.asarray(poly, dtype=float)))
        if trimmed.size:
            self.edges.append(Edge(target, source, trimmed, float(delay)))

    def connect_each(self, targets: Iterable[int], sources: Iterable[int], gain: Gain = 1) -> None:
        for target, source in zip(targets, sources, strict=True):
            self.connect(target, source, gain)

    def add(self, part: Network) -> tuple[list[int], list[int]]:
        """Add a copy of `part`. Return its inputs, which may now be connected, and its outputs."""
        first = len(self.dens)
        self.dens += part.dens
        self.edges += [Edge(t + first, s + first, poly, delay) for t, s, poly, delay in part.edges]
        self.states += [node + first for node in part.states]
        self.surplus += [
            each._replace(nodes=tuple(node + first for node in each.nodes)) for each in part.surplus
        ]
        return [node + first for node in part.inputs], [node + first for node in part.outputs]

    def through(self, ratio: Ratio, source: int) -> int:
        """Add a node that is `ratio` times the source. Each factor of its denominator is a mode."""
        ratio.require_causal()
        # Factors that are not needed to make the first node proper follow in nodes of their own,
        # which keeps their digits.
        first, spare, later = Factors(ratio.den), ratio.relative_degree, []
        for factor in list(first.elements()):
            is_plain = not (factor.has_delay or factor.removable)
            if is_plain and factor.degree <= spare and first.total() > 1:
                first[factor] -= 1
                spare -= factor.degree
                later.append(factor.terms[0][1])
        gain = ratio.gain
        num, num_origin = quasi.expand(ratio.num, gain, ratio.delay) if gain else ([], 0)
        den, den_origin = quasi.expand(+first)
        # A factor stands for q(s)/s**origin, and an equation has no room for that division.
        shared = min(num_origin, den_origin)
        num = quasi.times_power(num, den_origin - shared)
        den = quasi.times_power(den, num_origin - shared)
        for terms in filter(None, (num, den)):
            quasi.Factor(terms).require_condition(_MAX_CONDITION)
        node = self.node(den[0][1])
        for delay, poly in den[1:]:
            self.connect(node, node, -poly, delay)
        for delay, poly in num:
            self.connect(node, source, poly, delay)
        if origin := max(num_origin, den_origin):
            self.surplus.append(Surplus(0j, (node,) * origin, origin))
        for root, times in Counter(ratio.den.removable).items():
            self.surplus.append(Surplus(root, (node,) * times, times))
        for poly in later:
            node, before = self.node(poly), node
            self.connect(node, before)
        return node

    def network(self, inputs: Sequence[int], outputs: Sequence[int]) -> Network:
        ends = tuple(inputs), tuple(outputs), tuple(self.states)
        found = Network(tuple(self.dens), tuple(self.edges), *ends, tuple(self.surplus))
        require_size(len(found.channels), found.order)
        return found


def of_ratio(ratio: Ratio) -> Network:
    builder = NetworkBuilder()
    source = builder.node()
    return builder.network([source], [builder.through(ratio, source)])


def of_gain(gain: Array) -> Network:
    builder = NetworkBuilder()
    inputs, outputs = builder.sums(gain.shape[1]), builder.sums(gain.shape[0])
    for i, j in np.argwhere(gain).tolist():
        builder.connect(outputs[i], inputs[j], gain[i, j])
    return builder.network(inputs, outputs)


def of_state_space(
    a: Delayed,
    b: Delayed,
    c: Delayed,
    d: Delayed,
    e: Delayed = (),
    input_delay: Array | None = None,
    output_delay: Array | None = None,
) -> Network:
    """Return the network of a state space with delayed matrices, with a node for each state.

    The equations are x' = Σ A x + Σ E x' + Σ B u and y = Σ C x + Σ D u.
    """
    order, (outputs, inputs) = len(a[0][1]), d[0][1].shape
    if order > MAX_COUPLED_STATES:
        raise Refusal(
            f"the state space has {order} states, and the limit is {MAX_COUPLED_STATES}; "
            "reduce it, with control.balred for one",
            code="too-large",
        )
    builder = NetworkBuilder()
    own = sum((np.diag(matrix) for delay, matrix in a if not delay), np.zeros(order))
    x = builder.states = [builder.node(np.array([-rate, 1.0])) for rate in own]
    u, y = builder.sums(inputs), builder.sums(outputs)

    def after(nodes: list[int], delays: Array | None, forward: bool) -> list[int]:
        """Return nodes that come a delay after these, or else a delay before."""
        if delays is None or not delays.any():
            return nodes
        others = builder.sums(len(nodes))
        for node, other, delay in zip(nodes, others, delays, strict=True):
            builder.connect(*((other, node) if forward else (node, other)), 1.0, delay)
        return others

    coupling = [(tau, m if tau else m - np.diag(np.diag(m))) for tau, m in a]
    for targets, sources, matrices, power in (
        *((x, x, coupling, [1.0]), (x, x, e, [0.0, 1.0]), (x, u, b, [1.0])),
        *((y, x, c, [1.0]), (y, u, d, [1.0])),
    ):
        for delay, matrix in matrices:
            for i, j in np.argwhere(matrix).tolist():
                builder.connect(targets[i], sources[j], matrix[i, j] * np.array(power), delay)
    return builder.network(after(u, input_delay, False), after(y, output_delay, True))
