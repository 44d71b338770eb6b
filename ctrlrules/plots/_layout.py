"""Give each part of a block diagram a column, a row and a direction.

The path from each set point to its output is a straight line from left to right. What feeds forward
lies above it, and what feeds back lies below, with the shorter branches nearer to the line.
"""

import itertools
import math
from collections.abc import Callable, Collection, Iterable
from graphlib import TopologicalSorter
from typing import NamedTuple

from ._parts import Part, Schematic

# The rows from one line to the next. Two rows between them take the cross terms of a 2 by 2 plant.
_PITCH = 3

Links = dict[Part, list[Part]]


class Place(NamedTuple):
    """Where a part is. Rows count downwards, and a box has one for each pair of its ports."""

    column: int
    rows: tuple[int, ...]
    direction: int  # 1 if its output is on the right, and -1 if on the left
    is_on_line: bool


def _search(start: Part, links: Links, may_pass: Callable[[Part], bool]) -> dict[Part, list[Part]]:
    """Return the shortest path to each part that the links lead to, nearest first."""
    paths, queue = {start: [start]}, [start]
    for part in queue:
        for other in links[part]:
            if other not in paths:
                paths[other] = [*paths[part], other]
                queue += [other] if may_pass(other) else []
    return paths


def _ports(part: Part) -> int:
    return max(len(part.names), len(part.terms)) if part.kind == "box" else 1


def _lines(schematic: Schematic, readers: Links) -> list[list[Part]]:
    """Return the path to each controlled output, which ends in a new part for that output."""
    inputs = [part for part in schematic.parts if part.kind == "input"]
    lines: list[list[Part]] = []

    def is_inner(end: Part) -> bool:
        """Whether the way to another output leads through it, as in a cascade."""
        past = _search(inputs[0], readers, lambda part: part is not end)
        further = _search(end, readers, lambda part: True)
        return any(each.source in further.keys() - past for each in schematic.outputs)

    outputs = [each for each in schematic.outputs if not (inputs and is_inner(each.source))]
    closed = {each.source for each in outputs}

    def is_open(part: Part) -> bool:
        return part not in closed

    for output in outputs:
        end, path = output.source, [output.source]
        if end in itertools.chain(*lines) and _ports(end) == 1:
            continue
        for start in filter(is_open, inputs):
            found = [
                _search(first, readers, is_open).get(end, [])
                for first in readers[start]
                if first is end or is_open(first)
            ]
            if any(found):  # a shorter way from the same input is feedforward
                path = [start, *max(found, key=len)]
                break
        closed.update(part for part in path if _ports(part) == 1)
        lines.append([*path, Part("output", [], end.names[output.port], terms=[output])])
    return lines


class _Layout:
    """The steps of `places_of`. A part that is on no line is in a branch."""

    def __init__(self, schematic: Schematic) -> None:
        parts = schematic.parts
        self.readers = {part: [each for each in parts if part in each.feeders] for part in parts}
        self.lines = _lines(schematic, self.readers)
        self.readers |= {line[-1]: [] for line in self.lines}
        self.rank = {part: k - len(line) for line in self.lines for k, part in enumerate(line)}
        # An input that only enters sums is a short arrow at each, and needs no place.
        self.branches = [
            part
            for part in parts
            if part not in self.rank
            and not (
                part.kind == "input" and all(each.kind == "sum" for each in self.readers[part])
            )
        ]
        placed = [*self.rank, *self.branches]
        self.feeders = {part: [each for each in part.feeders if each in placed] for part in placed}
        self.latest = {
            part: max(self._ranks(part, self.feeders), default=-math.inf) for part in self.branches
        }
        self.returning = {
            part
            for part in self.branches
            if self.latest[part] >= min(self._ranks(part, self.readers), default=math.inf)
        }
        self.leftward = {part for part in self.returning if not self._runs_beside_plant(part)}
        self.columns = self._columns()

    def _met(self, part: Part, links: Links) -> Collection[Part]:
        return _search(part, links, lambda each: each not in self.rank)

    def _ranks(self, part: Part, links: Links) -> list[int]:
        """Return how far along their lines those parts are, at which this branch starts or ends."""
        return [self.rank[each] for each in self._met(part, links) if each in self.rank]

    def _runs_beside_plant(self, part: Part) -> bool:
        """Whether it is like a model, whose output is compared with a signal from further on."""
        later = (self.latest.get(each, -math.inf) for each in self._met(part, self.readers))
        return max(later) > self.latest[part]

    def _order(self) -> Iterable[tuple[Part, Part]]:
        """Yield the pairs of parts that should lie from left to right, the most important first."""
        for line in self.lines:
            yield from itertools.pairwise(line)
        for part, feeders in self.feeders.items():
            compares = part.kind == "sum" and bool({*feeders} - self.leftward - {*self.rank})
            for source in feeders:
                if source in self.leftward:
                    yield part, source
                elif part in self.rank and source in self.rank:
                    yield from [(source, part)] * (self.rank[source] < self.rank[part])
                elif part not in self.leftward or compares:
                    yield source, part

    def _columns(self) -> dict[Part, int]:
        before: Links = {part: [] for part in self.feeders}
        for left, right in self._order():
            if right not in _search(left, before, lambda part: True):
                before[right].append(left)
        order = list(TopologicalSorter(before).static_order())
        columns: dict[Part, int] = {}
        for part in order:
            columns[part] = max((columns[each] + 1 for each in before[part]), default=0)
        # Then each part moves up to what it feeds, and one that points left to what feeds it.
        for part in reversed(order):
            bounds = [columns[each] - 1 for each in order if part in before[each]]
            if part in self.leftward:
                taps = (
                    columns[each] for each in self._met(part, self.feeders) if each in self.rank
                )
                bounds.append(max(taps) + (part.kind == "sum"))
            if not any(line[-2] is part for line in self.lines):
                columns[part] = max(columns[part], min(bounds, default=0))
        last = max(columns[part] + (part.kind != "output") for part in order)
        return columns | {line[-1]: last for line in self.lines}

    def _chains(self) -> list[list[Part]]:
        """Return the branches as runs of parts that can share a row, each from left to right."""
        chains = {part: [part] for part in self.branches}
        pairs = [(a, b) for b in self.branches for a in self.feeders[b] if a in chains]
        for a, b in sorted(pairs, key=lambda pair: pair[0] in self.leftward):
            left, right = (b, a) if a in self.leftward else (a, b)
            is_straight = (a in self.leftward) == (b in self.leftward) or b.kind == "sum"
            are_ends = chains[left][-1] is left and chains[right][0] is right
            if is_straight and are_ends and self.columns[left] < self.columns[right]:
                chains |= dict.fromkeys(joined := chains[left] + chains[right], joined)
        return [chain for part, chain in chains.items() if chain[0] is part]

    def _span(self, chain: list[Part]) -> range:
        """Return the half columns that a chain takes, with the wires that lead to it and away."""
        ends = [2 * self.columns[part] for part in chain]
        for part in chain:
            ends += [2 * self.columns[each] + 1 for each in self.feeders[part] if each in self.rank]
            ends += [2 * self.columns[each] for each in self.readers[part] if each in self.rank]
        return range(min(ends), max(ends) + 1)

    def places(self) -> dict[Part, Place]:
        places: dict[Part, Place] = {}
        taken: set[tuple[int, int]] = set()

        def settle(chain: list[Part], span: Iterable[int], row: int, step: int) -> None:
            """Put the parts in the first row from this one on, in which their span is free."""
            height = _PITCH * (max(map(_ports, chain)) - 1) + 1
            cells = list(itertools.product(span, range(height)))
            while any((x, row + y) in taken for x, y in cells):
                row += step
            taken.update((x, row + y) for x, y in cells)
            for part in chain:
                rows = tuple(row + _PITCH * port for port in range(_ports(part)))
                direction = -1 if part in self.leftward else 1
                places[part] = Place(self.columns[part], rows, direction, part in self.rank)

        for index, line in enumerate(self.lines):
            for part in (part for part in line if part not in places):
                settle([part], [2 * self.columns[part]], _PITCH * index, 1)
        taken.update((x, _PITCH * k) for k, line in enumerate(self.lines) for x in self._span(line))
        for chain in sorted(self._chains(), key=lambda chain: len(self._span(chain))):
            start, end = (
                next(
                    (places[p].rows[0] for p in self._met(chain[0], links) if p in self.rank), None
                )
                for links in (self.feeders, self.readers)
            )
            if start is not None and end is not None and start != end:
                row, step = start, 1 if end > start else -1
            else:
                row = end or start or 0
                feeds_back = not self.returning.isdisjoint(self._met(chain[0], self.readers))
                step = 1 if row or end is None or feeds_back else -1
            settle(chain, self._span(chain), row + step, step)
        return places


def places_of(schematic: Schematic) -> dict[Part, Place]:
    """Return the place of each part that needs one, and of a new part at the end of each line."""
    return _Layout(schematic).places()
