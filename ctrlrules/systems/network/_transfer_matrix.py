"""The network of a transfer matrix, with no more integrators or unstable poles than it has.

Each element could have its own states. But a tank that two valves fill is one integrator, and a
second copy would be a mode that no controller can move. So the elements of a row, or else those of
a column, share each pole that does not decay. The pole's true multiplicity is the rank of the
Hankel matrix of its Laurent coefficients (its McMillan degree), and further copies are `Surplus`.
Those of a lag that several elements have are harmless, and are only left out of the list of poles.
"""

import operator
from collections import Counter
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyfromroots, polyval

from ..._support import Array, polynomial
from ..pade._approximant import quotient_and_remainder
from ..ratio._quasipolynomial import Factors, S
from ..ratio._ratio import ONE, Ratio
from ._builder import NetworkBuilder
from ._network import Network, Surplus

Grid = Sequence[Sequence[Ratio]]

# Poles this close, relatively, are one pole that rounding has split.
_SAME_POLE = 1e-7
# A singular value below this fraction of the largest is rounding.
_RANK = 1e-9
# Laurent coefficients are integrals around a circle that reaches this fraction of the way to the
# next singularity. The trapezoidal rule on these points is then exact to rounding.
_RADIUS, _CIRCLE = 0.2, np.exp(2j * np.pi * np.arange(32) / 32)


class _Element(NamedTuple):
    """An element as rest / Π (s - pole), over its unstable and undamped poles."""

    rest: Ratio
    poles: Counter[complex]
    decaying: Counter[complex]  # the poles of the polynomials in `rest`


def _monic(poles: Counter[complex]) -> Ratio:
    return Ratio.of_polynomial(polyfromroots(list(poles.elements())).real)


def _split(ratio: Ratio, known: list[complex]) -> _Element:
    """Return a ratio with its unstable and undamped poles split off.

    `known` gathers the poles of all elements, so that equal poles get the same value.
    """
    rest, poles, decaying = ratio.reduced(), Counter[complex](), Counter[complex]()
    for factor in [f for f in rest.den.elements() if not (f.has_delay or f.removable)]:
        poly = factor.terms[0][1]
        own = Counter[complex]()
        for root in [0j] if factor == S else polynomial.multiple_roots(poly).tolist():
            known.append(root)
            root = known[np.argmax(np.abs(np.array(known) - root) <= _SAME_POLE * abs(root))]
            (decaying if root.real < 0 else own)[root] += 1
        if own:
            shared = polyfromroots(list(own.elements())).real
            left = np.ones(1) if factor == S else quotient_and_remainder(poly, shared)[0]
            rest = Ratio(rest.gain, rest.delay, rest.num, rest.den - Factors([factor]))
            rest, poles = rest * (ONE / Ratio.of_polynomial(left)), poles + own
    return _Element(rest, poles, decaying)


def _value(element: _Element, s: Array) -> Array:
    rest = element.rest
    # Without the delay's value at the centre, which for a fast lag could overflow.
    value = rest.gain * np.exp(-rest.delay * (s - s.mean()))
    for factor, power in rest.powers():
        value *= (factor.value_and_slope(s)[0] / s**factor.origin) ** power
    return value / np.prod([s - pole for pole in element.poles.elements()], axis=0)


def _degree(elements: list[list[_Element]], pole: complex) -> int:
    """The pole's multiplicity in the matrix."""
    every = {(i, j): each for i, row in enumerate(elements) for j, each in enumerate(row)}
    orders = {at: each.poles[pole] + each.decaying[pole] for at, each in every.items()}
    having = {at: each for at, each in every.items() if orders[at]}
    reach = [1 / each.rest.longest_delay for each in having.values() if each.rest.has_delay]
    for each in having.values():
        reach += [abs(other - pole) for other in each.poles + each.decaying if other != pole]
    circle, order = pole + _RADIUS * min(reach, default=1.0) * _CIRCLE, max(orders.values())
    exponents = np.full((len(elements), len(elements[0])), -np.inf)
    for at, each in having.items():
        exponents[at] = -pole.real * each.rest.delay
    for axis in (0, 1):
        exponents -= np.nan_to_num(exponents.max(axis=axis, keepdims=True), neginf=0.0)
    laurent = np.zeros((2 * order, *exponents.shape), dtype=complex)
    for (i, j), each in having.items():
        values = _value(each, circle) * np.exp(exponents[i, j] - 1j * pole.imag * each.rest.delay)
        for power in range(orders[i, j]):
            laurent[power, i, j] = np.mean(values * _CIRCLE ** (power + 1))
    for axis in (1, 2):  # the units of the signals must not count
        largest = np.abs(laurent).max(axis=(0, axis), keepdims=True)
        laurent /= np.where(largest > 0, largest, 1)
    hankel = np.block([[laurent[i + j] for j in range(order)] for i in range(order)])
    sizes = np.linalg.svd(hankel, compute_uv=False)
    return int((sizes > _RANK * sizes[0]).sum())


def _poles_of(row: Sequence[_Element]) -> Counter[complex]:
    return reduce(operator.or_, (element.poles for element in row), Counter[complex]())


def _shared_node(builder: NetworkBuilder, fed: list[tuple[_Element, int]]) -> int:
    """The sum of the elements that have poles to share. Each comes with its source."""
    shared = _poles_of([element for element, _ in fed])
    rests = [(element.rest * _monic(shared - element.poles), source) for element, source in fed]
    # One that is improper without the shared poles, as a PID is, shares its lags too.
    joined = Factors()
    for rest, _ in rests:
        if rest.relative_degree < 0 and not rest.has_inner_delay:
            joined |= rest.den
    lags = Ratio(1.0, num=joined)
    node = builder.node((_monic(shared) * lags).coefficients())
    for rest, source in rests:
        own = (rest * lags).reduced()
        if own.den or own.has_inner_delay:
            builder.connect(node, builder.through(rest, source), lags.coefficients())
        else:
            builder.connect(node, source, own.coefficients(), own.delay)
    return node


def _node_with_pole(builder: NetworkBuilder, first: int, pole: complex) -> int:
    """Return the node, from `first` on, whose denominator has this pole."""
    dens = builder.dens[first:]
    residuals = [abs(polyval(pole, den)) / polyval(abs(pole), np.abs(den)) for den in dens]
    return first + int(np.argmin(residuals))


def _by_rows(elements: list[list[_Element]]) -> Network:
    builder = NetworkBuilder()
    inputs, outputs = builder.sums(len(elements[0])), builder.sums(len(elements))
    copies: dict[complex, list[int]] = {}
    for output, row in zip(outputs, elements, strict=True):
        fed = [pair for pair in zip(row, inputs, strict=True) if not pair[0].rest.is_zero]
        for element, source in fed:
            if not element.poles:
                first = len(builder.dens)
                builder.connect(output, builder.through(element.rest, source))
                for pole in element.decaying.elements():
                    copies.setdefault(pole, []).append(_node_with_pole(builder, first, pole))
        if sharing := [pair for pair in fed if pair[0].poles]:
            node = _shared_node(builder, sharing)
            builder.connect(output, node)
            for pole in _poles_of(row).elements():
                copies.setdefault(pole, []).append(node)
    for pole, nodes in copies.items():
        if len(set(nodes)) > 1 and (times := len(nodes) - _degree(elements, pole)) > 0:
            builder.surplus.append(Surplus(pole, tuple(nodes), times))
    return builder.network(inputs, outputs)


def of_elements(grid: Grid) -> Network:
    for row in grid:
        for ratio in row:
            ratio.require_causal()
    known: list[complex] = []
    rows = [[_split(ratio, known) for ratio in row] for row in grid]
    columns = [list(column) for column in zip(*rows, strict=True)]
    by_rows, by_columns = (sum(_poles_of(line).total() for line in way) for way in (rows, columns))
    return _by_rows(rows) if by_rows <= by_columns else _by_rows(columns).transposed()
