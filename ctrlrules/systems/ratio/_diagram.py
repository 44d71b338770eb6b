"""Solve a block diagram in the exact form, by Mason's rule."""

from collections.abc import Iterator
from typing import NamedTuple

from ..._support import Refusal
from ._quasipolynomial import Factors
from ._ratio import ONE, ZERO, Ratio

# Mason's rule visits every path, and a densely wired diagram has exponentially many.
MAX_PATHS = 20_000
MAX_SIGNALS = 100


class Block(NamedTuple):
    """One summand of `target`: the system, applied to a weighted sum of signals."""

    target: str
    system: Ratio
    weights: dict[str, float]


class Diagram:
    """The signal-flow graph of a list of blocks."""

    def __init__(self, blocks: list[Block], most_signals: int = MAX_SIGNALS) -> None:
        self.signals = tuple(dict.fromkeys(block.target for block in blocks))
        if len(self.signals) > most_signals:
            raise Refusal(
                f"the diagram has {len(self.signals)} signals, and the limit is {most_signals}; "
                "multiply blocks in series into one",
                code="too-large",
            )
        self._poles: Factors = sum((block.system.den for block in blocks), Factors())
        self._branches: dict[str, dict[str, Ratio]] = {}
        for target, system, weights in blocks:
            for source, weight in weights.items():
                if system.gain and weight:
                    outgoing = self._branches.setdefault(source, {})
                    outgoing[target] = outgoing.get(target, ZERO) + system.scaled(weight)
        self._determinants: dict[frozenset[str], Ratio] = {frozenset(): ONE}
        self._all = frozenset(self.signals)
        self._visited = 0

    def _paths(
        self, start: str, end: str, free: frozenset[str]
    ) -> Iterator[tuple[list[Ratio], frozenset[str]]]:
        """Yield each path to `end` through signals in `free`: its branches, and those left."""
        self._visited += 1
        if self._visited > MAX_PATHS:
            raise Refusal(
                f"the diagram has more paths than the limit of {MAX_PATHS}; "
                "close its inner loops first, and wire their channels",
                code="too-large",
            )
        for target, branch in self._branches.get(start, {}).items():
            if target == end:
                yield [branch], free
            elif target in free:
                for rest, left in self._paths(target, end, free - {target}):
                    yield [branch, *rest], left

    def _path_sum(self, start: str, end: str, free: frozenset[str]) -> Ratio:
        """The sum over paths of their gain times the determinant of what they do not touch."""
        total = ZERO
        for branches, left in list(self._paths(start, end, free - {start, end})):
            gain = self._determinant(left)
            for branch in branches:
                gain = gain * branch
            total = total + gain
        return total

    def _determinant(self, signals: frozenset[str]) -> Ratio:
        if signals not in self._determinants:
            first = next(signal for signal in self.signals if signal in signals)
            without = self._determinant(signals - {first})
            self._determinants[signals] = without - self._path_sum(first, first, signals)
        return self._determinants[signals]

    def determinant(self, opened_at: str = "") -> Ratio:
        """Return det(I - branches), with the signal `opened_at` cut if one is named."""
        self._visited = 0
        return self._determinant(self._all - {opened_at})

    def transfer(self, output: str, source: str) -> Ratio:
        if output == source:
            return ONE
        determinant = self.determinant()
        return (self._path_sum(source, output, self._all) / determinant).simplified()

    def loop_gain(self, signal: str) -> Ratio:
        """Return L at `signal`, with the sign of negative feedback and other loops closed."""
        opened = self.determinant(signal)
        if opened.is_zero:
            raise Refusal(
                f"opening the loop at {signal!r} leaves a singular algebraic loop; "
                "break it at another signal",
                code="singular",
            )
        return -self._path_sum(signal, signal, self._all) / opened

    def modes(self, opened_at: str = "") -> Factors:
        """The factors of the characteristic function: the determinant times all denominators."""
        determinant = self.determinant(opened_at)
        return (determinant.num + self._poles) - determinant.den
