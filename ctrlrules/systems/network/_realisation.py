"""The matrices of a network: an ordinary state space, closed through its internal delays.

    x' = A x + B [w; u],    [z; y; states] = C x + D [w; u],    w_k(t) = z_source(k)(t - τ_k).

An ideal derivative has no such matrices. So a signal v of excess k is replaced by
v/(s + rate)**k, which makes every edge proper. An output is then (s + rate)**k times its row.
"""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polypow
from scipy import sparse
from scipy.sparse import linalg

from ..._support import Array, Refusal, observer_form

if TYPE_CHECKING:
    from ._network import Network


class Realisation(NamedTuple):
    a: Array
    b: Array
    c: Array
    d: Array
    delays: Array  # of each w
    sources: Array  # for each w, the row of z that it delays
    rate: float
    excess: Array  # for each row of C, its k

    @property
    def remembered(self) -> int:
        """The number of signals in z."""
        return int(self.sources.max(initial=-1)) + 1


def matrices_of(network: Network) -> Realisation:
    high = network.high_frequency
    if high is None:
        raise Refusal(
            "the system has no state space: a loop has more zeros than poles, so each pass "
            "differentiates the signal again. Add a derivative filter",
            code="improper",
        )
    network.require_well_posed()
    rate = float(np.median(network.corners))  # any frequency of the system will do
    size, channels = len(network.dens), network.channels
    remembered = sorted({source for source, _ in channels})
    # Each signal that is reported gets a node of its own, whose excess is not negative.
    reported = [*network.outputs, *network.states]
    excess = np.append(high.excess, np.maximum(high.excess[reported], 0)).astype(int)
    dens = [*network.dens, *[np.ones(1)] * len(reported)]
    count = len(dens)
    # The columns of `direct` and `driven` are the nodes, then w, then u.
    column = {channel: count + index for index, channel in enumerate(channels)}
    summands = defaultdict(list)
    for target, source, poly, delay in network.edges:
        summands[target].append((column[source, delay] if delay else source, poly, excess[source]))
    for index, node in enumerate(network.inputs):
        summands[node].append((count + len(channels) + index, np.ones(1), 0))
    for index, node in enumerate(reported):
        summands[size + index].append((node, np.ones(1), excess[node]))

    def times_lag(poly: Array, power: int) -> Array:
        return np.convolve(poly, polypow([rate, 1.0], power)) if power else poly

    forms, slowest = [], float(network.corners.min())
    for node, den in enumerate(dens):
        least = min([excess[node], *(own for _, _, own in summands[node])])
        numerators = [times_lag(poly, own - least) for _, poly, own in summands[node]]
        forms.append(observer_form(numerators, times_lag(den, excess[node] - least), slowest))
    firsts = np.cumsum([0, *(len(form[0]) for form in forms)])
    order, width = firsts[-1], count + len(channels) + len(network.inputs)
    a, driven = np.zeros((order, order)), np.zeros((order, width))
    observed, direct = np.zeros((count, order)), np.zeros((count, width))
    for node, (own_a, own_b, own_d, _) in enumerate(forms):
        own = slice(firsts[node], firsts[node + 1])
        a[own, own], observed[node, own][:1] = own_a, 1
        for index, (place, _, _) in enumerate(summands[node]):
            driven[own, place] += own_b[:, index]
            direct[node, place] += own_d[index]

    # Pivots from the diagonal keep a signal that depends on nothing at exactly zero.
    instant = sparse.csc_matrix(np.eye(count) - direct[:, :count])
    factors = linalg.splu(instant, diag_pivot_thresh=1e-3 if high.instant.size else 0.0)
    signals = factors.solve(np.hstack([observed, direct[:, count:]]))
    moved = np.hstack([a, driven[:, count:]]) + sparse.csr_matrix(driven[:, :count]) @ signals
    rows = [*remembered, *range(size, count)]
    return Realisation(
        *(moved[:, :order], moved[:, order:], signals[rows, :order], signals[rows, order:]),
        delays=np.array([delay for _, delay in channels]),
        sources=np.searchsorted(remembered, [source for source, _ in channels]),
        rate=rate,
        excess=excess[rows],
    )
