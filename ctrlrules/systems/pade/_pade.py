"""The rational model that python-control sees: each delay replaced by its Padé approximant.

With exp(-τ_k s) ≈ N_k(s)/D_k(s), a factor becomes a polynomial over Padé denominators:

    p_0 + Σ p_k exp(-τ_k s)  ≈  (p_0 Π D_j + Σ p_k N_k Π_{j≠k} D_j) / Π D_j.

The D_j are counted, not multiplied out, until both sides of the ratio are known. Those that stand
on both sides then cancel exactly, so L/(1 + L) has the order that `control.feedback` would give.
"""

from collections import Counter
from dataclasses import replace
from functools import reduce

import control as ct
import numpy as np

from ..._support import NO_ANSWER, Array, Refusal, polynomial
from ..network._network import Network
from ..ratio._convert import from_state_space
from ..ratio._quasipolynomial import SAME_DELAY, Factor, Factors
from ..ratio._ratio import Ratio
from ._approximant import Approximant

DEFAULT_ORDER = 5
MAX_PADE_ORDER = 40


class _PadeModel:
    """The sides of a ratio, each as a polynomial over a product of Padé denominators."""

    def __init__(self, order: int) -> None:
        self._order = order
        self._known: list[Approximant] = []

    def _approximant(self, delay: float) -> Approximant:
        """Return one approximant for each delay, whichever sum it came from: 0.1 + 0.2 is 0.3."""
        for known in self._known:
            if abs(known.delay - delay) <= SAME_DELAY * delay:
                return known
        self._known.append(Approximant(delay, self._order))
        return self._known[-1]

    def side(
        self, gain: float, delay: float, factors: Factors
    ) -> tuple[Array, Counter[Approximant]]:
        """Return the numerator and the denominators of gain * exp(-delay s) * product(factors)."""
        poly, denominators = np.array([gain]), Counter[Approximant]()
        if delay:
            poly = np.convolve(poly, (outer := self._approximant(delay)).num)
            denominators[outer] += 1
        for factor in factors.elements():
            inner = [self._approximant(own) for own, _ in factor.terms[1:]]
            poly = np.convolve(poly, _over_common_denominator(factor, inner))
            denominators.update(inner)
        return poly, denominators


def _over_common_denominator(factor: Factor, approximants: list[Approximant]) -> Array:
    """Return the numerator in this module's equation, given one approximant for each delay."""
    summands = []
    for term, (_, poly) in enumerate(factor.terms):
        for other, approximant in enumerate(approximants, start=1):
            poly = np.convolve(poly, approximant.num if other == term else approximant.den)
        summands.append(poly)
    total = polynomial.add(summands)[factor.origin :]  # a factor is divided by s**origin
    return total if total.size else np.zeros(1)


@np.errstate(over="ignore", invalid="ignore")
def pade_coefficients(ratio: Ratio, order: int) -> tuple[Array, Array]:
    """Return the numerator and the denominator of the Padé model, highest power first."""
    if ratio.is_zero:
        return np.zeros(1), np.ones(1)
    model = _PadeModel(order)
    # A prediction, which is a negative delay, is a delay of the denominator.
    num, under_num = model.side(ratio.gain, max(ratio.delay, 0.0), ratio.num)
    den, under_den = model.side(1.0, max(-ratio.delay, 0.0), ratio.den)
    num = reduce(np.convolve, (each.den for each in (under_den - under_num).elements()), num)
    den = reduce(np.convolve, (each.den for each in (under_num - under_den).elements()), den)
    if not all(np.isfinite(poly).all() and poly[-1] != 0 for poly in (num, den)):
        raise Refusal(
            f"the Padé model of order {order} is degenerate or leaves the range of floating "
            "point; choose another order, or a time unit nearer to the delay",
            code="overflow",
        )
    return num[::-1].copy(), den[::-1].copy()


def pade_state_space(network: Network, order: int) -> ct.StateSpace:
    a, b, c, d, *_, excess = network.with_pade(order).realisation()
    if excess.any():
        raise Refusal(
            "the system has more zeros than poles, so no state space; add a derivative filter",
            code="improper",
        )
    return ct.StateSpace(a, b, c, d, 0)


def single_delay_ratio(network: Network) -> Ratio | None:
    """Return the ratio of a SISO state space whose paths all have one delay; else None."""
    if not network.states or network.surplus or network.has_delay_in_loop:
        return None
    path = network.channel(0, 0)
    if not path.edges:
        return None
    arrival = replace(path, outputs=tuple(range(len(path.dens)))).dead_times[:, 0]
    for target, source, _, delay in path.edges:
        if not np.isclose(arrival[source] + delay, arrival[target], SAME_DELAY, 0):
            return None
    try:
        rational = from_state_space(pade_state_space(network, 0))
    except NO_ANSWER:
        return None
    return rational * Ratio(1.0, float(arrival[path.outputs[0]]))
