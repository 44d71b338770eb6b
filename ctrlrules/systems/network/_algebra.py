"""Series, parallel and feedback connections of networks. States are in python-control's order."""

from collections.abc import Sequence

import numpy as np

from ..._support import Refusal
from ._builder import NetworkBuilder, of_gain
from ._network import Network


def _described(part: Network) -> str:
    return "{} output(s) and {} input(s)".format(*part.shape)


def _mismatch(what: str, one: Network, other: Network) -> ValueError:
    return ValueError(
        f"cannot {what}: one has {_described(one)}, and the other {_described(other)}; "
        "check their order and their shapes"
    )


def appended(parts: Sequence[Network]) -> Network:
    """Return the networks side by side, each with its own inputs and outputs."""
    builder = NetworkBuilder()
    ends = [builder.add(part) for part in parts]
    return builder.network(*([node for each in ends for node in each[side]] for side in (0, 1)))


def _repeated(part: Network, count: int) -> Network:
    """Return `count` copies of a SISO network side by side, and any other as it is."""
    return appended([part] * count) if part.shape == (1, 1) and count > 1 else part


def product(left: Network, right: Network) -> Network:
    """Return the series connection, in which the signal passes `right` first."""
    left, right = _repeated(left, right.shape[0]), _repeated(right, left.shape[1])
    if left.shape[1] != right.shape[0]:
        raise _mismatch("multiply the systems", left, right)
    builder = NetworkBuilder()
    (inputs, between), (onward, outputs) = builder.add(right), builder.add(left)
    builder.connect_each(onward, between)
    return builder.network(inputs, outputs)


def _in_every_entry(part: Network, shape: tuple[int, int]) -> Network:
    """Return a SISO network broadcast to a shape, as python-control does for a sum."""
    if part.shape != (1, 1) or shape == (1, 1):
        return part
    spread = product(of_gain(np.ones((shape[0], 1))), part)
    return product(spread, of_gain(np.ones((1, shape[1]))))


def total(left: Network, right: Network) -> Network:
    left, right = _in_every_entry(left, right.shape), _in_every_entry(right, left.shape)
    if left.shape != right.shape:
        raise _mismatch("add the systems", left, right)
    builder = NetworkBuilder()
    inputs, outputs = builder.sums(left.shape[1]), builder.sums(left.shape[0])
    for part in (left, right):
        own_inputs, own_outputs = builder.add(part)
        builder.connect_each(own_inputs, inputs)
        builder.connect_each(outputs, own_outputs)
    return builder.network(inputs, outputs)


def difference(left: Network, right: Network) -> Network:
    return total(left, product(of_gain(-np.eye(right.shape[0])), right))


def blocks(grid: Sequence[Sequence[Network]]) -> Network:
    """A block matrix, from a row of systems for each group of outputs."""
    builder = NetworkBuilder()
    inputs, outputs = builder.sums(sum(part.shape[1] for part in grid[0])), []
    for row in grid:
        sums, column = builder.sums(row[0].shape[0]), 0
        if sum(p.shape[1] for p in row) != len(inputs) or {p.shape[0] for p in row} != {len(sums)}:
            raise ValueError(
                "the blocks do not make a rectangle; give each row as many inputs as the first, "
                "and the blocks of a row the same number of outputs"
            )
        for part in row:
            own_inputs, own_outputs = builder.add(part)
            builder.connect_each(own_inputs, inputs[column : column + len(own_inputs)])
            builder.connect_each(sums, own_outputs)
            column += len(own_inputs)
        outputs += sums
    return builder.network(inputs, outputs)


def closed(forward: Network, backward: Network, sign: float) -> Network:
    forward = _repeated(forward, backward.shape[0])
    backward = _repeated(backward, forward.shape[0])
    if forward.shape != backward.shape[::-1]:
        raise _mismatch("close the loop around the two paths", forward, backward)
    builder = NetworkBuilder()
    inputs = builder.sums(forward.shape[1])
    (errors, outputs), (measured, fed_back) = builder.add(forward), builder.add(backward)
    builder.connect_each(errors, inputs)
    builder.connect_each(measured, outputs)
    builder.connect_each(errors, fed_back, sign)
    loop = builder.network(inputs, outputs)
    loop.require_well_posed()
    return loop


def inverse(part: Network) -> Network:
    """Return the inverse of a square G, as the loop u = w + (I - G) u."""
    if part.shape[0] != part.shape[1]:
        raise ValueError(f"a system with {_described(part)} has no inverse; it must be square")
    identity = of_gain(np.eye(part.shape[0]))
    try:
        return closed(identity, difference(identity, part), 1)
    except Refusal:
        raise Refusal(
            "the inverse of this matrix is not causal or not proper, since it has no invertible "
            "direct path; see ctrlrules.decoupler, or close the loop with feedback",
            code="not-causal",
        ) from None


def closed_by_gain(loop_gain: Network, factor: float) -> Network | None:
    """The sensitivity (I + factor L)⁻¹ of a square L; None if that is a singular algebraic loop."""
    try:
        return closed(of_gain(np.eye(loop_gain.shape[0])), loop_gain, -factor)
    except Refusal:
        return None
