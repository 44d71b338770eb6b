"""`Loop`, a block diagram with named signals, and `interconnect`, which builds one."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import control as ct

from .._support import check
from ..systems import DelaySystem, Factors, SystemLike, Wiring, exact, shared_pade_order, wired
from ._diagram import Block, Diagram

Wire = tuple[SystemLike, str]

_SUMMAND = re.compile(
    r"\s*(?P<sign>[-+]?)\s*(?:(?P<weight>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*\*?\s*)?"
    r"(?P<name>[^\W\d]\w*)\s*"
)


class Loop:
    """A block diagram of systems with exact delays. Build one with `interconnect` or `pid_loop`.

    ``loop["y", "d"]`` is the channel from the input d to the signal y, as a `DelaySystem`.

    Examples
    --------
    >>> loop = cr.pid_loop(cr.ipdt(1, 1), cr.PID(0.5))
    >>> print(loop["y", "d"])
    exp(-s) / (s + 0.5 exp(-s))
    """

    def __init__(
        self,
        diagram: Diagram,
        inputs: tuple[str, ...],
        outputs: tuple[str, ...],
        plant_input: str | None,
        pade_order: int,
    ) -> None:
        self._diagram = diagram
        self._inputs = inputs
        self._outputs = outputs
        self._plant_input = plant_input
        self._pade_order = pade_order
        self._structure = ""  # the name of a named structure, for its drawing

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the inputs."""
        return self._inputs

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the outputs."""
        return self._outputs

    @property
    def signals(self) -> tuple[str, ...]:
        """The names of all signals that the blocks produce, the inner ones too."""
        return self._diagram.signals

    def __getitem__(self, key: tuple[str, str]) -> DelaySystem:
        if not (isinstance(key, tuple) and len(key) == 2):
            raise TypeError('index a loop by an output and an input, as in loop["y", "r"]')
        output = check.choice(key[0], "output signal", self.signals + self._inputs)
        source = check.choice(key[1], "input signal", self._inputs)
        return wired(
            self._diagram.transfer(output, source), self._pade_order, Wiring("closed loop")
        )

    def break_at(self, signal: str) -> DelaySystem:
        """Return the loop gain L at a signal, all other loops closed; 1 + L = 0 closes it.

        Parameters
        ----------
        signal : str
            One of `signals`. It is cut for every block that reads it.
        """
        signal = check.choice(signal, "signal", self.signals)
        return wired(self._diagram.loop_gain(signal), self._pade_order, Wiring("loop gain"))

    @property
    def open_loop(self) -> DelaySystem:
        """The loop gain, broken at the plant input."""
        return self.break_at(self._break_point())

    def _break_point(self) -> str:
        if self._plant_input is None:
            raise ValueError(
                "this diagram does not say which signal is the plant input; use "
                "loop.break_at(signal), or pass plant_input= to interconnect"
            )
        return self._plant_input

    def to_control(self, pade_order: int = 5) -> ct.TransferFunction:
        """Return the Padé model as a python-control system with the same signal names.

        Parameters
        ----------
        pade_order : int
            The order of each delay's approximant.
        """
        grid = [
            [self[out, source].pade(pade_order) for source in self._inputs] for out in self._outputs
        ]
        return ct.tf(
            [[channel.num_array[0, 0] for channel in row] for row in grid],
            [[channel.den_array[0, 0] for channel in row] for row in grid],
            inputs=list(self._inputs),
            outputs=list(self._outputs),
        )

    def plot(self, ax: Any = None) -> Any:
        """Draw the block diagram of a named structure, and return the artists.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Where to draw. The default is a new figure.
        """
        from ..plots import diagram_plot

        return diagram_plot(self._structure, ax)

    def __repr__(self) -> str:
        return f"<Loop: {', '.join(self._inputs)} -> {', '.join(self._outputs)}>"


def characteristic_factors(loop: Loop) -> Factors:
    """The factors whose roots are all the loop's modes, those that cancel too."""
    return loop._diagram.modes()


def fixed_modes(loop: Loop) -> Factors:
    """The factors of the modes that no gain at the plant input can move."""
    signal = loop._break_point()
    return loop._diagram.modes(signal) - loop._diagram.loop_gain(signal).den


def hidden_modes(loop: Loop) -> Factors:
    """`fixed_modes`, and the poles that cancel in the loop gain; none without a plant input."""
    if loop._plant_input is None:
        return Factors()
    loop_gain = loop._diagram.loop_gain(loop._plant_input)
    return (loop_gain.num & loop_gain.den) + fixed_modes(loop)


def _weights(text: object, target: str) -> dict[str, float]:
    if not isinstance(text, str):
        raise TypeError(f'the input of block {target!r} must be text, such as "r - y"')
    weights: dict[str, float] = {}
    text, position = text.replace("−", "-"), 0
    while position < len(text) or not weights:
        match = _SUMMAND.match(text, position)
        if match is None or (weights and not match["sign"]):
            raise ValueError(
                f"cannot read {text!r}, the input of block {target!r}, at column {position + 1}; "
                'write a sum of signals, such as "r - y" or "u + 0.5*d"'
            )
        weight = float(match["sign"] + (match["weight"] or "1"))
        weights[match["name"]] = weights.get(match["name"], 0.0) + weight
        position = match.end()
    return weights


def _names(names: str | Sequence[str], kind: str) -> tuple[str, ...]:
    listed = (names,) if isinstance(names, str) else tuple(names)
    for name in listed:
        if not (isinstance(name, str) and name.isidentifier()):
            raise ValueError(f"{name!r} cannot name a signal; use letters, digits and _")
    if not listed or len(set(listed)) < len(listed):
        raise ValueError(f"{kind} must name at least one signal, and none twice")
    return listed


def _wires(target: str, entry: object) -> list[Wire]:
    def is_pair(item: object) -> bool:
        return isinstance(item, tuple | list) and len(item) == 2 and not is_pair(item[0])

    wires = [entry] if is_pair(entry) else entry
    if not (isinstance(wires, tuple | list) and wires and all(map(is_pair, wires))):
        raise TypeError(f'block {target!r} must be a pair (system, "r - y"), or a list of pairs')
    return [(system, text) for system, text in wires]


def interconnect(
    blocks: Mapping[str, Wire | Sequence[Wire]],
    inputs: str | Sequence[str],
    outputs: str | Sequence[str],
    plant_input: str | None = None,
) -> Loop:
    """Wire systems into a block diagram, with exact delays.

    Parameters
    ----------
    blocks : mapping
        From each signal's name to ``(system, "sum of signals")``, or to a list of such pairs,
        which are added. A sum may carry weights: ``"u + 0.5*d"``. Each pair is a physical block
        with its own states, which count for internal stability.
    inputs, outputs : list of str
        The signals that come from outside, and those to report.
    plant_input : str, optional
        The signal at which `Loop.open_loop` and `margins` break the loop. The default is "u",
        if there is such a signal.

    Examples
    --------
    >>> blocks = {"e": (1, "r - y"), "u": (cr.PID(0.5), "e"), "y": (cr.ipdt(1, 1), "u + d")}
    >>> loop = cr.interconnect(blocks, inputs=["r", "d"], outputs=["y", "u"])
    >>> print(loop.break_at("u"))
    0.5 exp(-s) / s
    """
    if not isinstance(blocks, Mapping):
        raise TypeError('blocks must map each signal to a pair, as in {"e": (1, "r - y")}')
    signals = _names(list(blocks), "blocks")
    inputs, outputs = _names(inputs, "inputs"), _names(outputs, "outputs")
    for name in inputs:
        if name in signals:
            raise ValueError(f"{name!r} is both an input and a block's output; rename one")
    wires = [(target, *wire) for target, entry in blocks.items() for wire in _wires(target, entry)]
    connected = [
        Block(target, exact(system, f"the system of block {target!r}"), _weights(text, target))
        for target, system, text in wires
    ]
    for block in connected:
        block.system.require_causal()
    for name in (*outputs, *(name for block in connected for name in block.weights)):
        check.choice(name, "signal", signals + inputs)
    if plant_input is not None:
        check.choice(plant_input, "signal", signals)
    elif "u" in signals:
        plant_input = "u"
    diagram = Diagram(connected)
    diagram.determinant().require_well_posed()
    order = shared_pade_order(*(system for _, system, _ in wires))
    return Loop(diagram, inputs, outputs, plant_input, order)
