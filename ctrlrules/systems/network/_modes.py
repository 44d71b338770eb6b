"""The characteristic function of a network, as the product of its independent parts."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..ratio import _quasipolynomial as quasi
from ..ratio._convert import characteristic
from ..ratio._quasipolynomial import Factors, S
from ..ratio._ratio import Ratio
from ._network import Network


class Modes(NamedTuple):
    """The modes are the roots of the `factors`, and those of the determinant of each part."""

    factors: Factors
    parts: tuple[Network, ...] = ()

    @staticmethod
    def of(network: Network) -> Modes:
        """Return the modes of a network, with a part for each strongly connected component."""
        labels = network.components.copy()
        for each in network.surplus:
            labels[np.isin(labels, labels[list(each.nodes)])] = labels[each.nodes[0]]
        looped = {labels[e.target] for e in network.edges if labels[e.target] == labels[e.source]}
        looped |= {labels[each.nodes[0]] for each in network.surplus}
        factors, parts = Factors(), []
        for label, den in zip(labels, network.dens, strict=True):
            if label not in looped and den.size > 1:
                factors.update(Ratio.of_polynomial(den).num)
        closed = replace(network, inputs=(), outputs=(), states=())
        for label in sorted(looped):
            part = closed.restricted(labels == label)
            if len(part.dens) == 1:
                factors.update(_of_one_equation(part))
            elif part.has_delay_in_loop:
                parts.append(part)
            else:
                factors.update(_of_ordinary_equations(part))
        return Modes(factors, tuple(parts))


def _of_one_equation(part: Network) -> Factors:
    terms = [(0.0, part.dens[0]), *((edge.delay, -edge.poly) for edge in part.edges)]
    surplus = part.surplus_roots
    removable = tuple(surplus[surplus != 0].tolist())
    return Ratio.of_terms(quasi.collect(terms), surplus.size - len(removable), removable).num


def _of_ordinary_equations(part: Network) -> Factors:
    high = part.high_frequency
    if high is None:
        return part.expansion.modes()
    found = part.with_pade(0).realisation()
    # The realisation adds modes at -rate where an edge has more zeros than poles.
    unwanted = [*part.surplus_roots.tolist(), *[-found.rate] * (len(found.a) - part.order)]
    factors = characteristic(found.a).num
    if not unwanted:
        return factors
    roots = [root for factor in factors.elements() for root in _roots(factor)]
    for root in unwanted:
        roots.pop(int(np.abs(np.array(roots) - root).argmin()))
    return Ratio.of_roots(roots).num


def _roots(factor: quasi.Factor) -> list[complex]:
    return [0j] if factor == S else factor.term_roots[0].tolist()
