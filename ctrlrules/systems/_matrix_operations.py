"""Arithmetic and feedback where an operand is a matrix or has a network."""

import numbers
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from .._support import Refusal
from ._delay_matrix import DelayMatrix, system_of
from ._feedback import feedback
from ._operands import is_matrix, network_of
from ._system import DelaySystem, Wiring, as_system, exact, shared_pade_order
from .network import _algebra as algebra
from .network._network import Network

_ON_NETWORKS = {
    operator.add: algebra.total,
    operator.sub: algebra.difference,
    operator.mul: algebra.product,
}


def _plain(operand: Any, name: str) -> DelaySystem:
    """As a ratio alone, whatever subclass it is of."""
    return DelaySystem.__pos__(as_system(operand, name))


def _single(operand: Any) -> Any:
    """A SISO operand with no network, or None if it has no ratio at hand."""
    if isinstance(operand, DelayMatrix):
        return operand._elements[0][0] if operand._elements else None
    return operand if isinstance(operand, numbers.Number) else _plain(operand, "an operand")


def _combined(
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


def arithmetic(operation: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    if operation is operator.truediv:
        return _quotient(left, right)
    return _combined(_ON_NETWORKS[operation], operation, left, right)


def closed_loop(forward: Any, backward: Any, sign: float) -> Any:
    on_networks, on_ratios = partial(algebra.closed, sign=sign), partial(feedback, sign=sign)
    return _combined(on_networks, on_ratios, forward, backward, role="closed loop")
