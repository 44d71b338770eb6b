"""`DelayMatrix`: a python-control system that carries a `Network`."""

from __future__ import annotations

import numbers
import operator
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import control as ct
import numpy as np

from .._support import check
from . import _network_algebra as algebra
from ._builder import of_gain, of_ratio
from ._convert import require_continuous
from ._deferred_matrix import DeferredMatrix
from ._expansion import TooLargeError
from ._network import Network
from ._network_pade import pade_state_space, single_delay_ratio
from ._pade import DEFAULT_ORDER, MAX_PADE_ORDER
from ._ratio import Ratio
from ._state_network import of_state_space
from ._system import (
    MAX_POWER,
    DelaySystem,
    Networked,
    Wiring,
    as_system,
    exact,
    feedback,
    shared_pade_order,
    wiring_of,
)
from ._transfer_matrix import of_elements

Elements = Sequence[Sequence[DelaySystem]]

# A plain state space is searched for Padé factors in this many channels, and up to this order.
_CHANNELS_SEARCHED, _ORDER_SEARCHED = 16, 60
# A channel with more delays than this prints as a summary and not as a formula.
_MOST_DELAYS_PRINTED = 6


def _difference(left: Network, right: Network) -> Network:
    return algebra.total(left, algebra.scaled(right, -1))


_ON_NETWORKS = {
    operator.add: algebra.total,
    operator.sub: _difference,
    operator.mul: algebra.product,
}


def _operator(operation: Callable[[Any, Any], Any], reflected: bool = False) -> Callable[..., Any]:
    def method(self: DelayMatrix, other: Any) -> Any:
        if not isinstance(other, numbers.Number | np.ndarray | ct.TransferFunction | ct.StateSpace):
            return NotImplemented
        left, right = (other, self) if reflected else (self, other)
        if operation is operator.truediv:
            return _quotient(left, right)
        return combined(_ON_NETWORKS[operation], operation, left, right)

    return method


class DelayMatrix(DeferredMatrix, Networked):
    """A continuous system with any number of inputs, outputs, states and exact delays.

    Build one with `matrix`, `ss`, `delay_ss`, or `tf` with nested lists. As with a `DelaySystem`,
    the functions of ctrlrules see the exact delays, and those of python-control a Padé model.

    ``+ - *``, `feedback` and indexing are exact, by python-control's rules: a SISO factor acts on
    every signal, and a SISO summand is added to every entry. ``G[i, j]`` takes numbers, names,
    slices and lists. With one input and one output, it is a `DelaySystem` too.

    Examples
    --------
    >>> G = cr.matrix([[cr.fopdt(2, 5, 1), 0], [1, cr.ipdt(1, 3)]], outputs=["top", "level"])
    >>> print(G["level", 1])
    exp(-3 s) / s
    """

    def __init__(
        self, network: Network, pade_order: int = DEFAULT_ORDER, elements: Elements | None = None
    ) -> None:
        if not isinstance(network, Network):
            raise TypeError("build a DelayMatrix with ctrlrules.matrix, ss or delay_ss")
        self._network, self._elements = network, elements
        self._pade_order = check.whole(pade_order, "pade_order", 1, MAX_PADE_ORDER)
        DeferredMatrix.__init__(self, *network.shape)

    def pade(self, order: int | None = None) -> ct.LTI:
        """Return a plain system, with each delay replaced by its Padé approximant.

        It is a transfer function if this was built from its elements, and else a state space.

        Parameters
        ----------
        order : int, optional
            The approximant's order, from 1 to 40. The default is `pade_order`.
        """
        if order is not None:
            order = check.whole(order, "the Padé order", 1, MAX_PADE_ORDER)
        model = self._pade_model(order)
        model.update_names(inputs=self.input_labels, outputs=self.output_labels)
        return model

    def _pade_model(self, order: int | None = None) -> ct.LTI:
        order = order or self._pade_order
        if self._elements is None or self._network.states:
            return pade_state_space(self._network, order)
        return ct.combine_tf([[each.pade(order) for each in row] for row in self._elements])

    def feedback(self, other: Any = 1, sign: float = -1, **names: Any) -> DelayMatrix:
        """Close a loop around this system, exactly.

        Parameters
        ----------
        other : system, array or float
            The feedback path. A number or a SISO system acts on every signal.
        sign : float
            -1 for negative feedback, +1 for positive.
        **names
            name, inputs and outputs, as in python-control.
        """
        return feedback(self, other, sign, **names)

    def append(self, other: Any) -> DelayMatrix:
        """Return this system and `other` side by side, each with its own inputs and outputs."""
        parts = algebra.appended([self._network, network_of(other, "the other system")])
        return system_of(parts, shared_pade_order(self, other))

    __add__, __radd__ = _operator(operator.add), _operator(operator.add, reflected=True)
    __sub__, __rsub__ = _operator(operator.sub), _operator(operator.sub, reflected=True)
    __mul__, __rmul__ = _operator(operator.mul), _operator(operator.mul, reflected=True)
    __matmul__, __rmatmul__ = __mul__, __rmul__
    __truediv__ = _operator(operator.truediv)
    __rtruediv__ = _operator(operator.truediv, reflected=True)

    def __neg__(self) -> DelayMatrix:
        return -1 * self

    def __pos__(self) -> DelayMatrix:
        return system_of(self._network, self._pade_order, self._elements, self._wiring)

    def __pow__(self, power: int) -> Any:
        power = check.whole(power, "the power of a system", -MAX_POWER, MAX_POWER)
        if self.ninputs != self.noutputs:
            raise ValueError("only a square system has powers")
        if power < 0:
            return (1 / self) ** -power
        result = system_of(of_gain(np.eye(self.ninputs)), self._pade_order)
        for done in range(power):
            result = self * result if done else +self
        return result

    def __getitem__(self, key: Any) -> Any:
        if not (isinstance(key, tuple) and len(key) == 2):
            raise TypeError("index a system by its outputs and its inputs, as in G[0, 1]")
        rows = _positions(key[0], self.output_labels, "output")
        columns = _positions(key[1], self.input_labels, "input")
        if self._elements is not None and not self._network.states:
            picked = [[self._elements[i][j] for j in columns] for i in rows]
            part = +picked[0][0] if len(rows) == len(columns) == 1 else of_grid(picked)
        else:
            network = self._network.picked(rows, columns).trimmed()
            part = system_of(network, self._pade_order, None, Wiring(self._closed_role))
        outputs, inputs = (
            [self.output_labels[i] for i in rows],
            [self.input_labels[j] for j in columns],
        )
        part.update_names(inputs=inputs, outputs=outputs)
        return part

    @property
    def _closed_role(self) -> Any:
        return "closed loop" if self._wiring.role == "closed loop" else None

    def _summary(self) -> str:
        network = self._network
        return (
            f"{self.noutputs}×{self.ninputs}, {network.order} state(s), "
            f"{len(network.channels)} internal delay(s)"
        )

    def __str__(self, var: Any = None) -> str:
        if self._elements is None:
            return f"{', '.join(self.input_labels)} -> {', '.join(self.output_labels)}: " + (
                self._summary()
            )
        return "\n".join(
            f"{source} to {target}: {element}"
            for target, row in zip(self.output_labels, self._elements, strict=True)
            for source, element in zip(self.input_labels, row, strict=True)
        )

    def __repr__(self) -> str:
        return f"<DelayMatrix {self._summary()}>"

    def _repr_html_(self, var: Any = None) -> Any:
        return None

    _repr_latex_ = _repr_markdown_ = _repr_html_


class NetworkChannel(DelayMatrix, DelaySystem):
    """One input and one output. Its `Ratio` is made only for a method that needs one."""

    @cached_property
    def _exact(self) -> Ratio:  # type: ignore[override]
        return exact(self._elements[0][0]) if self._elements else self._network.expansion.channel()

    @property
    def dead_time(self) -> float:
        """The time before the output first reacts to the input."""
        return float(np.nan_to_num(self._network.dead_times[0, 0], posinf=0.0))

    def pade(self, order: int | None = None) -> ct.TransferFunction:
        """As for any `DelaySystem`: a transfer function, with approximants of this `order`."""
        try:
            return DelaySystem.pade(self, order)
        except TooLargeError:
            return ct.tf(super().pade(order))

    def _pade_model(self, order: int | None = None) -> ct.LTI:
        try:
            return super()._pade_model(order)
        except ValueError:  # with more zeros than poles, it has no state space
            return DelaySystem(self._exact).pade(order or self._pade_order)

    def __str__(self, var: Any = None) -> str:
        is_short = len(self._network.channels) <= _MOST_DELAYS_PRINTED
        try:
            if self._elements or (is_short and not self._network.states):
                return DelaySystem.__str__(self)
        except TooLargeError:
            pass
        return self._summary()

    def __repr__(self) -> str:
        return f"<DelaySystem {self}>"


def _positions(key: Any, labels: list[str], kind: str) -> list[int]:
    if isinstance(key, slice):
        found = list(range(len(labels)))[key]
    elif isinstance(key, list | tuple | np.ndarray):
        found = [position for each in key for position in _positions(each, labels, kind)]
    elif isinstance(key, str):
        found = [index for index, label in enumerate(labels) if label.startswith(f"{key}[")]
        found = found or [labels.index(check.choice(key, kind, labels))]
    elif isinstance(key, numbers.Integral) and -len(labels) <= int(key) < len(labels):
        found = [int(key) % len(labels)]
    else:
        raise IndexError(f"the system has {len(labels)} {kind}(s), and none at {key!r}")
    if not found or len(set(found)) < len(found):
        raise IndexError(f"pick at least one {kind}, and none twice")
    return found


def system_of(
    network: Network,
    pade_order: int,
    elements: Elements | None = None,
    wiring: Wiring | None = None,
) -> DelayMatrix:
    """`elements` are the same system as ratios. A single loop is analysed by its ratio."""
    if network.shape != (1, 1):
        sys = DelayMatrix(network, pade_order, elements)
    else:
        if elements is None and (ratio := single_delay_ratio(network)) is not None:
            elements = [[DelaySystem(ratio, pade_order)]]
        sys = NetworkChannel(network, pade_order, elements)
    sys._wiring = wiring or (wiring_of(elements[0][0]) if elements and sys.issiso() else Wiring())
    return sys


def of_grid(elements: Elements) -> DelayMatrix:
    network = of_elements([[exact(each) for each in row] for row in elements])
    return system_of(network, shared_pade_order(*(e for row in elements for e in row)), elements)


def is_matrix(sys: object) -> bool:
    """Whether this has several inputs or outputs."""
    if isinstance(sys, ct.TransferFunction | ct.StateSpace):
        return not sys.issiso()
    return isinstance(sys, np.ndarray) and sys.size != 1


def _of_plain_state_space(sys: ct.StateSpace, name: str) -> Network:
    require_continuous(sys)
    matrices = [check.matrix(m, f"a matrix of {name}", True) for m in (sys.A, sys.B, sys.C, sys.D)]
    if sys.nstates <= _ORDER_SEARCHED:
        for i, j in sorted(np.ndindex(sys.shape), key=lambda ij: ij[0] != ij[1])[
            :_CHANNELS_SEARCHED
        ]:
            try:
                exact(sys[i, j], name)  # it warns of a Padé approximant
            except ValueError:
                break
    return of_state_space(*([(0.0, matrix)] for matrix in matrices))  # type: ignore[arg-type]


def elements_of(sys: Any, name: str = "the system") -> Elements | None:
    """The system as ratios, if it was built from them."""
    if isinstance(sys, DelayMatrix):
        return sys._elements
    if not is_matrix(sys):
        return [[as_system(sys, name)]]
    if isinstance(sys, np.ndarray):
        return [[as_system(gain) for gain in row] for row in check.matrix(sys, name).tolist()]
    if isinstance(sys, ct.StateSpace):
        return None
    return [[as_system(sys[i, j], name) for j in range(sys.ninputs)] for i in range(sys.noutputs)]


def network_of(sys: Any, name: str = "the system") -> Network:
    """The network of anything that is accepted as a system."""
    if isinstance(sys, DelayMatrix):
        return sys._network
    if isinstance(sys, ct.StateSpace) and not isinstance(sys, DelaySystem):
        return _of_plain_state_space(sys, name)
    if not is_matrix(sys):
        return of_ratio(exact(sys, name), wiring_of(sys).hidden_modes)
    if isinstance(sys, np.ndarray):
        return of_gain(check.matrix(sys, name))
    return of_elements([[exact(each) for each in row] for row in elements_of(sys, name) or ()])


def exact_form(sys: Any, name: str = "the system") -> Ratio | Network:
    """The form in which a system is analysed: the ratio of a single loop, and else the network."""
    if isinstance(sys, DelayMatrix):
        return exact(sys) if sys._elements and sys.issiso() else sys._network
    return network_of(sys, name) if is_matrix(sys) else exact(sys, name)


def _single(operand: Any) -> Any:
    """A SISO operand with no network, or None if it has no ratio at hand."""
    if isinstance(operand, DelayMatrix):
        return operand._elements[0][0] if operand._elements else None
    return operand if isinstance(operand, numbers.Number) else as_system(operand, "an operand")


def combined(
    on_networks: Callable[..., Network],
    on_ratios: Callable[..., DelaySystem],
    *operands: Any,
    role: Any = None,
) -> Any:
    """One operation, on the networks, and for a single loop on the ratios too."""
    is_scalar = not any(map(is_matrix, operands))
    singles = [_single(each) for each in operands] if is_scalar else [None]
    order = shared_pade_order(*operands)
    if any(each is None for each in singles):
        networks = (network_of(each, "an operand") for each in operands)
        return system_of(on_networks(*networks), order, None, Wiring(role))
    single = on_ratios(*singles)
    try:
        return system_of(on_networks(*map(network_of, operands)), order, [[single]])
    except ValueError:  # a ratio can hold more, such as a prediction
        return single


def _quotient(left: Any, right: Any) -> Any:
    if isinstance(right, numbers.Number):
        return left * exact(1 / as_system(right)).gain
    if is_matrix(right):
        inverse = algebra.inverse(network_of(right, "the divisor"))
        return left * system_of(inverse, shared_pade_order(right))
    divisor = DelaySystem.__pos__(as_system(right, "the divisor"))
    if is_matrix(left):
        return left * (1 / divisor)
    return DelaySystem.__pos__(as_system(left, "an operand")) / divisor


def as_matrix(sys: Any, name: str = "the system") -> DelayMatrix:
    if isinstance(sys, DelayMatrix):
        return sys
    found = system_of(network_of(sys, name), shared_pade_order(sys), elements_of(sys, name))
    if isinstance(sys, ct.InputOutputSystem):
        found.update_names(inputs=sys.input_labels, outputs=sys.output_labels)
    return found


def closed_loop(forward: Any, backward: Any, sign: float) -> Any:
    return combined(
        lambda one, other: algebra.closed(one, other, sign),
        lambda one, other: feedback(one, other, sign),
        *(forward, backward),
        role="closed loop",
    )
