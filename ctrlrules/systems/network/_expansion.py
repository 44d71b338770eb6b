"""A small network multiplied out, for the methods that need a `Ratio`."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ..._support import Refusal
from ..ratio._diagram import Block, Diagram
from ..ratio._quasipolynomial import Factors, S
from ..ratio._ratio import ONE, Ratio

if TYPE_CHECKING:
    from ._network import Network

# A determinant over more delays than this, all in loops, has more terms than a `Ratio` may hold.
_MOST_DELAYS_IN_LOOPS = 20


class TooLargeError(Refusal):
    """A network that cannot be multiplied out."""

    code = "too-large"


class Expansion:
    """The transfer functions and modes of a network, by Mason's rule on its nodes."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._diagram: Diagram | None = None

    def _blocks(self) -> Iterator[Block]:
        """Yield the network's equations as the blocks of a diagram.

        A node with a denominator is two signals: the sum of its edges, and itself.
        """
        network = self._network
        fed = {edge.target for edge in network.edges}
        for index, node in enumerate(network.inputs):
            yield Block(f"v{node}", ONE, {f"u{index}": 1.0})
        for node, den in enumerate(network.dens):
            if den.size > 1:
                yield Block(f"v{node}", ONE / Ratio.of_polynomial(den), {f"sum{node}": 1.0})
            elif node not in fed and node not in network.inputs:
                yield Block(f"v{node}", ONE, {})
        for target, source, poly, delay in network.edges:
            den = network.dens[target]
            gain = Ratio.of_terms([(delay, poly)])
            if den.size > 1:
                yield Block(f"sum{target}", gain, {f"v{source}": 1.0})
            else:
                yield Block(f"v{target}", gain, {f"v{source}": 1 / float(den[0])})

    @contextmanager
    def _solving(self) -> Iterator[Diagram]:
        network = self._network
        try:
            if network.has_delay_in_loop and len(network.channels) > _MOST_DELAYS_IN_LOOPS:
                raise Refusal
            self._diagram = self._diagram or Diagram(list(self._blocks()), most_signals=300)
            yield self._diagram
        except Refusal:
            raise TooLargeError(
                "this needs the system as one formula, and it is too large for that. Its "
                "stability, poles, margins, frequency response and time responses need none"
            ) from None

    def channel(self, row: int = 0, column: int = 0) -> Ratio:
        with self._solving() as diagram:
            return diagram.transfer(f"v{self._network.outputs[row]}", f"u{column}")

    def modes(self) -> Factors:
        """The factors of the characteristic function."""
        surplus = self._network.surplus_roots
        with self._solving() as diagram:
            if surplus[surplus.real >= 0].any():
                raise Refusal
            return diagram.modes() - Factors({S: int((surplus == 0).sum())})

    def fixed_modes(self) -> Factors:
        """Return the modes of a loop gain that are not its poles."""
        return self.modes() - self.channel().den
