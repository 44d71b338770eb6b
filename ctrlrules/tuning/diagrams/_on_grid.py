"""A block diagram solved at fixed frequencies, from the responses of its blocks.

The signals are eliminated one by one, as in the reduction of a signal-flow graph. That takes a few
products of arrays, and needs none of the exact forms of the closed loop.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval

from ..._support import Array
from ...analysis import response_at, values_at
from ...loops import Connection, shape_of
from ...systems import Factor, Ratio, elements_of, exact_form

# An undamped pole is cut off at this size.
_LARGEST_GAIN = 1e30
# Below this ω·delay, terms that cancel twice at the origin lose too many digits. Their Taylor
# series stands in, with this many terms beyond the degree.
_SERIES_BELOW, _SERIES_TERMS = 0.02, 7
# So many factors keep their values. That covers those which the next trial shares.
_KEPT = 48

# For each signal, the gain from each signal that it is made of.
_Graph = dict[str, dict[str, Any]]
Wiring = Sequence[Connection]


def forms_of(blocks: Wiring) -> list[Any]:
    """Return the exact form of each block that is no plain number, or of each of its elements."""
    systems = (each.system for each in blocks if not isinstance(each.system, int | float))
    grids = (elements_of(system) or [[system]] for system in systems)
    return [exact_form(each) for grid in grids for row in grid for each in row]


def _eliminate(graph: _Graph, signal: str) -> Any:
    """Substitute a signal wherever it is read, and return its factor of the determinant."""
    row = graph.pop(signal)
    pivot = 1 - row.pop(signal, 0)
    for other in graph.values():
        if signal in other:
            gain = other.pop(signal) / pivot if np.ndim(pivot) or pivot != 1 else other.pop(signal)
            for source, weight in row.items():
                other[source] = other[source] + gain * weight if source in other else gain * weight
    return pivot


class DiagramsOnGrid:
    """Solves diagrams at these frequencies, and keeps the values of the factors that they share."""

    def __init__(self, omega: Array) -> None:
        self.omega = omega
        s = self._s = 1j * omega
        delay = self._delay = lru_cache(_KEPT)(lambda time: np.exp(-time * s))

        def value(factor: Factor, power: int) -> Array:
            total: Any = 0
            for time, poly in factor.terms:
                term, *lower = poly.tolist()[::-1]
                for coefficient in lower:
                    term = term * s + coefficient
                total = total + (term * delay(time) if time else term)
            if factor.origin:
                total, longest = total / s**factor.origin, factor.terms[-1][0]
                if factor.origin > 1 and (near := omega * longest < _SERIES_BELOW).any():
                    series = factor.in_time_unit(longest).series(factor.degree + _SERIES_TERMS)
                    total[near] = polyval(s[near] * longest, series) * longest**factor.origin
            return np.asarray(total**power)

        self._factor = lru_cache(_KEPT)(value)
        self._networks: dict[int, tuple[Any, Array]] = {}

    def _of_ratio(self, ratio: Ratio) -> Any:
        value = ratio.gain * self._delay(ratio.delay) if ratio.delay else ratio.gain
        for factor, power in ratio.reduced().powers():
            value = value * self._factor(factor, power)
        if np.isfinite(np.sum(value)):
            return value
        value = response_at(ratio, self.omega)
        return np.where(np.isfinite(value), value, _LARGEST_GAIN)

    def _of_block(self, system: Any) -> Any:
        """Return the response, by output and input."""
        if isinstance(system, int | float):
            return [[system]]
        if (elements := elements_of(system)) is not None:
            forms: list[list[Any]] = [[exact_form(each) for each in row] for row in elements]
            if all(isinstance(form, Ratio) for row in forms for form in row):
                return [list(map(self._of_ratio, row)) for row in forms]
        if id(system) not in self._networks:  # the entry holds the system, which keeps its id
            if len(self._networks) >= _KEPT:
                self._networks.clear()
            self._networks[id(system)] = system, values_at(system, self._s)
        return self._networks[id(system)][1]

    def _graph(self, blocks: Wiring, inputs: Sequence[str]) -> _Graph:
        graph: _Graph = {name: {} for each in blocks for name in each.targets}
        for targets, system, sums in blocks:
            gains, is_single = self._of_block(system), shape_of(system) == (1, 1)
            for index, target in enumerate(targets):
                row = graph[target]
                pairs = (
                    [(gains[0][0], sums[index])]
                    if is_single
                    else zip(gains[index], sums, strict=True)
                )
                for gain, weights in pairs:
                    for source, weight in weights.items():
                        if source in graph or source in inputs:
                            term = gain if weight == 1 else weight * gain
                            row[source] = row[source] + term if source in row else term
        return graph

    def _matrix(self, graph: _Graph, outputs: Sequence[str], inputs: Sequence[str]) -> Array:
        found = np.empty((len(outputs), len(inputs), self.omega.size), complex)
        for row, output in zip(found, outputs, strict=True):
            for element, source in zip(row, inputs, strict=True):
                element[:] = graph[output].get(source, 0)
        return found

    def opened(self, blocks: Wiring, signals: Sequence[str]) -> tuple[Array, Any]:
        """Return the loop gain at these signals, and the determinant of the loops that stay closed.

        The loop gain is indexed by output, input and frequency.
        """
        graph, determinant = self._graph(blocks, ()), 1
        for name in list(graph):
            if name not in signals:
                determinant = determinant * _eliminate(graph, name)
        return -self._matrix(graph, signals, signals), determinant

    def closed(self, blocks: Wiring, outputs: Sequence[str], inputs: Sequence[str]) -> Array:
        """Return the closed loop, indexed by output, input and frequency."""
        graph = self._graph(blocks, inputs)
        signals = list(graph)
        copies = [f"{name} " for name in outputs]  # no signal has a space in its name
        graph |= {copy: {name: 1} for copy, name in zip(copies, outputs, strict=True)}
        for name in signals:
            _eliminate(graph, name)
        return self._matrix(graph, copies, inputs)
