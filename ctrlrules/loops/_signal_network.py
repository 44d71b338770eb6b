"""The network of a block diagram, in which each named signal is a node."""

from collections.abc import Sequence
from dataclasses import replace

from .._support import Refusal
from ..systems import Network, NetworkBuilder, network_of
from ._wires import Connection


class SignalNetwork:
    def __init__(self, connections: Sequence[Connection], inputs: tuple[str, ...]) -> None:
        self.signals = tuple(dict.fromkeys(name for each in connections for name in each.targets))
        builder = NetworkBuilder()
        self._nodes = {name: builder.node() for name in (*inputs, *self.signals)}
        for targets, system, sums in connections:
            part = network_of(system, f"the system of block {targets[0]!r}")
            copies = [builder.add(part) for _ in range(len(targets) // part.shape[0])]
            own_inputs, own_outputs = ([n for copy in copies for n in copy[end]] for end in (0, 1))
            builder.connect_each(self._at(targets), own_outputs)
            for node, weights in zip(own_inputs, sums, strict=True):
                for name, weight in weights.items():
                    builder.connect(node, self._nodes[name], weight)
        self.whole = builder.network(self._at(inputs), self._at(self.signals))

    def _at(self, names: Sequence[str]) -> tuple[int, ...]:
        return tuple(self._nodes[name] for name in names)

    def between(
        self, outputs: Sequence[str], inputs: Sequence[str], trimmed: bool = True
    ) -> Network:
        found = replace(self.whole, inputs=self._at(inputs), outputs=self._at(outputs))
        return found.trimmed() if trimmed else found

    def opened(self, signals: Sequence[str]) -> Network:
        """Return the loop gain at these signals, for negative feedback and with every mode."""
        builder, cut = NetworkBuilder(), self._at(signals)
        builder.add(self.whole)
        inputs, outputs = builder.sums(len(cut)), builder.sums(len(cut))
        instead = dict(zip(cut, inputs, strict=True))
        builder.edges = [e._replace(source=instead.get(e.source, e.source)) for e in builder.edges]
        builder.connect_each(outputs, cut, -1)
        found = builder.network(inputs, outputs)
        if found.high_frequency is not None and not found.high_frequency.is_well_posed:
            raise Refusal(
                f"opening the loop at {signals[0]!r} leaves a singular algebraic loop; "
                "break it at another signal",
                code="singular",
            )
        return found
