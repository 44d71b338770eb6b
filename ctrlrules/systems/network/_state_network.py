"""The network of state-space matrices, with a node for each state."""

from collections.abc import Sequence

import numpy as np

from ..._support import Array, Refusal
from ._builder import NetworkBuilder
from ._network import Network

# The states of one block are solved for together, at each frequency and in each cell of time.
MAX_COUPLED_STATES = 120

Delayed = Sequence[tuple[float, Array]]  # matrices, each with its delay


def of_state_space(
    a: Delayed,
    b: Delayed,
    c: Delayed,
    d: Delayed,
    e: Delayed = (),
    input_delay: Array | None = None,
    output_delay: Array | None = None,
) -> Network:
    """x' = Σ A x + Σ E x' + Σ B u and y = Σ C x + Σ D u, where each matrix reads its own past."""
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
        """Nodes that come a delay after these, or else a delay before."""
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
