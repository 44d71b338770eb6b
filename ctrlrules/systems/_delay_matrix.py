"""`DelayMatrix`, a python-control system that carries a `Network`, and its algebra."""

from __future__ import annotations

import numbers
import operator
from collections.abc import Callable
from functools import cached_property, partial
from importlib import import_module
from typing import Any

import control as ct
import numpy as np

from .._support import Refusal, check
from ._inherited import InheritedMethods
from ._operands import Elements, elements_of, is_matrix, network_of, network_of_grid
from ._system import (
    MAX_POWER,
    DelaySystem,
    Networked,
    Wiring,
    as_system,
    exact,
    feedback,
    positions,
    shared_pade_order,
    wiring_of,
    with_states,
)
from .network import _algebra as algebra
from .network._builder import of_gain
from .network._expansion import TooLargeError
from .network._network import Network
from .pade._deferred import DeferredMatrix
from .pade._pade import DEFAULT_ORDER, MAX_PADE_ORDER, pade_state_space, single_delay_ratio
from .ratio._ratio import Ratio

# A system with more delays than this prints as a summary and not as formulas.
_MOST_DELAYS_PRINTED = 6

_ON_NETWORKS = {
    operator.add: algebra.total,
    operator.sub: algebra.difference,
    operator.mul: algebra.product,
}


def _operator(operation: Callable[[Any, Any], Any], reflected: bool = False) -> Callable[..., Any]:
    def method(self: DelayMatrix, other: Any) -> Any:
        if isinstance(other, list | tuple):
            raise TypeError("turn the list into a system first, with ctrlrules.matrix")
        if not isinstance(other, numbers.Number | np.ndarray | ct.TransferFunction | ct.StateSpace):
            return NotImplemented

        operands = (other, self) if reflected else (self, other)
        if operation is operator.truediv:
            return _quotient(*operands)
        return _combined(_ON_NETWORKS[operation], operation, *operands)

    return method


class DelayMatrix(InheritedMethods, DeferredMatrix, Networked):
    """A continuous system with any number of inputs, outputs, states and exact delays.

    Build one with `matrix`, `ss`, `delay_ss`, or `tf` with nested lists. As with a `DelaySystem`,
    its methods and the functions of ctrlrules see the exact delays. Its matrices and coefficients
    are a Padé model's, and reading them gives a `PadeWarning`.

    ``+ - *``, `feedback` and indexing are exact, by python-control's rules: a SISO factor acts on
    every signal, and a SISO summand is added to every entry. ``G[i, j]`` takes numbers, names,
    slices and lists. With one input and one output, it is a `DelaySystem` too.

    See Also
    --------
    matrix : Build a transfer matrix from its elements.
    ss : A state space with delayed inputs and outputs.
    delay_ss : A state space with delayed states.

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

    @property
    def _longest_delay(self) -> float:
        return self._network.longest_delay

    def pade(self, order: int | None = None) -> ct.LTI:
        """Return a plain system, with each delay replaced by its Padé approximant.

        It is a transfer function if this was built from its elements, and else a state space.

        Parameters
        ----------
        order : int, optional
            The approximant's order, from 1 to 40. The default is `pade_order`.

        Returns
        -------
        control.TransferFunction or control.StateSpace
            The rational model, with the same signal names.
        """
        model = self._pade_model(self._asked_order(order))
        model.update_names(inputs=self.input_labels, outputs=self.output_labels)
        return model

    def _pade_model(self, order: int | None = None) -> ct.LTI:
        order = order or self._pade_order
        if self._elements is None or self._network.states:
            return pade_state_space(self._network, order)
        grid = [[each.pade(order) for each in row] for row in self._elements]
        nums = [[each.num_array[0, 0] for each in row] for row in grid]
        return ct.tf(nums, [[each.den_array[0, 0] for each in row] for row in grid], 0)

    def feedback(self, other: Any = 1, sign: float = -1, **names: Any) -> DelayMatrix:
        """Close a loop around this system, exactly.

        Parameters
        ----------
        other : system, array or float
            The feedback path. A number or a SISO system acts on every signal.
        sign : float
            -1 for negative feedback, +1 for positive.
        **names
            The name, inputs and outputs of the result, as in python-control.

        Returns
        -------
        DelayMatrix
            The closed loop, with this system's inputs and outputs.
        """
        return feedback(self, other, sign, **names)

    def append(self, other: Any) -> DelayMatrix:
        """Return this system and `other` side by side, each with its own inputs and outputs.

        Parameters
        ----------
        other : system, array or float
            The system that gets the further inputs and outputs.

        Returns
        -------
        DelayMatrix
            The block-diagonal system, with this one first.
        """
        parts = algebra.appended([network_of(self), network_of(other, "the other system")])
        return system_of(parts, shared_pade_order(self, other))

    def minreal(self, *args: Any, **kwargs: Any) -> ct.LTI:
        """Return the system without the poles that its zeros cancel, with its exact delays.

        Parameters
        ----------
        *args, **kwargs
            As in python-control: `tol`, the largest distance between a zero and its pole.

        Returns
        -------
        system
            The reduced system; a `DelayMatrix` if it has a delay.
        """
        if not self._longest_delay:
            return DeferredMatrix.minreal(self, *args, **kwargs)
        smaller = import_module("ctrlrules.control").minreal(self, *args, verbose=False, **kwargs)
        return as_matrix(smaller)

    def dcgain(self, *args: Any, **kwargs: Any) -> Any:
        """Return the exact static gains.

        Parameters
        ----------
        *args, **kwargs
            As in python-control: `warn_infinite`, whether to warn of a pole at the origin.

        Returns
        -------
        float or array
            The gains at s = 0, by output and input.
        """
        return ct.StateSpace.dcgain(self, *args, **kwargs)

    __add__, __radd__ = _operator(operator.add), _operator(operator.add, reflected=True)
    __sub__, __rsub__ = _operator(operator.sub), _operator(operator.sub, reflected=True)
    __mul__, __rmul__ = _operator(operator.mul), _operator(operator.mul, reflected=True)
    __matmul__, __rmatmul__ = __mul__, __rmul__
    __truediv__ = _operator(operator.truediv)
    __rtruediv__ = _operator(operator.truediv, reflected=True)

    def __neg__(self) -> DelayMatrix:
        return self.__rmul__(-1)

    def __pos__(self) -> DelayMatrix:
        return system_of(self._network, self._pade_order, self._elements, self._wiring)

    def __pow__(self, power: int) -> Any:
        power = check.whole(power, "the power of a system", -MAX_POWER, MAX_POWER)
        if self.ninputs != self.noutputs:
            raise ValueError("only a square system has powers")
        if power < 0:
            return (1 / self) ** -power
        if not power:
            return system_of(of_gain(np.eye(self.ninputs)), self._pade_order)
        result = +self
        for _ in range(power - 1):
            result = self * result
        return result

    def __getitem__(self, key: Any) -> Any:
        if not (isinstance(key, tuple) and len(key) == 2):
            raise TypeError("index a system by its outputs and its inputs, as in G[0, 1]")
        rows = positions(key[0], self.output_labels, "output")
        columns = positions(key[1], self.input_labels, "input")
        if self._elements is not None and not self._network.states:
            picked = [[self._elements[i][j] for j in columns] for i in rows]
            part = +picked[0][0] if len(rows) == len(columns) == 1 else of_grid(picked)
        else:
            wiring = Wiring("closed loop") if self._wiring.role == "closed loop" else Wiring()
            part = system_of(self._network.part(rows, columns), self._pade_order, None, wiring)
        outputs = [self.output_labels[i] for i in rows]
        part.update_names(inputs=[self.input_labels[j] for j in columns], outputs=outputs)
        return part

    def _summary(self) -> str:
        states, delays = self._network.order, len(self._network.channels)
        return f"{self.noutputs}×{self.ninputs}, {states} state(s), {delays} internal delay(s)"

    def _formulas(self) -> Elements | None:
        """Return the elements; None if they would be too long to read, or would hide states."""
        network = self._network
        if self._elements or network.states or len(network.channels) > _MOST_DELAYS_PRINTED:
            return self._elements
        if network.has_delay_in_loop and not self.issiso():
            return None
        rows, columns = map(range, network.shape)
        paths = ([network.channel(i, j) for j in columns] for i in rows)
        try:
            return [[DelaySystem(path.expansion.channel()) for path in row] for row in paths]
        except TooLargeError:
            return None

    def __str__(self, var: Any = None) -> str:
        if (formulas := self._formulas()) is None:
            inputs, outputs = ", ".join(self.input_labels), ", ".join(self.output_labels)
            return f"{inputs} -> {outputs}: {self._summary()}"
        return "\n".join(
            f"{source} to {target}: {element}"
            for target, row in zip(self.output_labels, formulas, strict=True)
            for source, element in zip(self.input_labels, row, strict=True)
        )

    def __repr__(self) -> str:
        return f"<DelayMatrix {self._summary()}>"

    def _repr_html_(self, var: Any = None) -> Any:
        return None

    _repr_latex_ = _repr_markdown_ = _repr_html_


class NetworkChannel(DelayMatrix, DelaySystem):
    """A network with one input and one output, whose `Ratio` is made only when it is needed."""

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
        except Refusal:  # with more zeros than poles, it has no state space
            return DelaySystem(self._exact).pade(order or self._pade_order)

    def __str__(self, var: Any = None) -> str:
        formulas = self._formulas()
        return str(formulas[0][0]) if formulas else self._summary()

    __repr__ = DelaySystem.__repr__


def system_of(
    network: Network,
    pade_order: int,
    elements: Elements | None = None,
    wiring: Wiring | None = None,
) -> DelayMatrix:
    """Return the system that carries a network.

    `elements` are the same system as ratios. A single loop is analysed by its ratio.
    """
    if network.shape != (1, 1):
        sys = DelayMatrix(network, pade_order, elements)
    else:
        if elements is None and (ratio := single_delay_ratio(network)) is not None:
            elements = [[with_states(DelaySystem(ratio, pade_order))]]
        sys = NetworkChannel(network, pade_order, elements)
    sys._wiring = wiring or (wiring_of(elements[0][0]) if elements and sys.issiso() else Wiring())
    return sys


def of_grid(elements: Elements) -> DelayMatrix:
    order = shared_pade_order(*(each for row in elements for each in row))
    return system_of(network_of_grid(elements), order, elements)


def as_matrix(sys: Any, name: str = "the system") -> DelayMatrix:
    if type(sys) in (DelayMatrix, NetworkChannel):
        return sys
    if isinstance(sys, DelayMatrix):  # one of ctrlrules.control, whose operators do more
        found = DelayMatrix.__pos__(sys)
    elif isinstance(sys, ct.TransferFunction) and is_matrix(sys):
        found = of_grid(elements_of(sys, name) or ())
    else:
        found = system_of(network_of(sys, name), shared_pade_order(sys), elements_of(sys, name))
    if isinstance(sys, ct.InputOutputSystem):
        found.update_names(inputs=sys.input_labels, outputs=sys.output_labels)
    return found


def _plain(operand: Any, name: str) -> DelaySystem:
    """Return the operand as a plain `DelaySystem`, whatever subclass it is of."""
    return DelaySystem.__pos__(as_system(operand, name))


def _single(operand: Any) -> Any:
    """Return a SISO operand without its network; None if it has no ratio at hand."""
    if isinstance(operand, DelayMatrix):
        return operand._elements[0][0] if operand._elements else None
    return operand if isinstance(operand, numbers.Number) else _plain(operand, "an operand")


def _combined(
    on_networks: Callable[..., Network],
    on_ratios: Callable[..., DelaySystem],
    *operands: Any,
    role: Any = None,
) -> Any:
    """Apply one operation to the networks, and for a single loop to the ratios too."""
    is_scalar = not any(map(is_matrix, operands))
    singles = [_single(each) for each in operands] if is_scalar else [None]
    order = shared_pade_order(*operands)
    if any(each is None for each in singles):
        networks = (network_of(each, "an operand") for each in operands)
        return system_of(on_networks(*networks), order, None, Wiring(role))
    single = on_ratios(*singles)
    try:
        return system_of(on_networks(*map(network_of, operands)), order, [[single]])
    except Refusal:  # a ratio can hold more, such as a prediction
        return single


def _quotient(left: Any, right: Any) -> Any:
    if isinstance(right, numbers.Number):
        return left * exact(1 / as_system(right)).gain
    if is_matrix(right):
        inverse = algebra.inverse(network_of(right, "the divisor"))
        return left * system_of(inverse, shared_pade_order(right))
    divisor = _plain(right, "the divisor")
    if is_matrix(left):
        return left * (1 / divisor)
    return _plain(left, "an operand") / divisor


def closed_loop(forward: Any, backward: Any, sign: float) -> Any:
    on_networks, on_ratios = partial(algebra.closed, sign=sign), partial(feedback, sign=sign)
    return _combined(on_networks, on_ratios, forward, backward, role="closed loop")
