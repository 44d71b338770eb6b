"""Manual mode and the start of a drawn controller, such that auto takes over without a bump.

In manual, the filters and models that read only the measurements and the real outputs run on. The
integrators are set in each sample: so that the controller asks for the outputs that the operator
holds, and so that each inner integrator has no input. In a cascade, the inner set point thus
follows the inner measurement. Whatever lies between the integrators and the outputs is kept at
rest.

An output that no integrator can set gets a *bias*. That stays, as the manual reset of a P
controller does, unless a model around the output gives integral action. It then fades at the pace
of that loop.
"""

import math
from collections.abc import Collection

import numpy as np

from ..._support import Array
from ._builder import Builder, Changes
from ._linear import Linear
from ._winding import first_grid
from ._windup import growing_states, settles

# A sum under this share of its terms is rounding.
_CANCELLED = 1e-9
# A loop around an output has integral action if its return difference falls below this.
_INTEGRAL_ACTION = 1e-4


def _product(left: Array, right: Array) -> Array:
    """Return the matrix product, with zero where its terms cancel."""
    found = left @ right
    return np.where(np.abs(found) > _CANCELLED * 1e-3 * (np.abs(left) @ np.abs(right)), found, 0.0)


def _solution(matrix: Array, right: Array) -> Array:
    """Return the least-squares solution, whose rank does not depend on the units."""
    if not matrix.size:
        return np.zeros((matrix.shape[1], right.shape[1]))
    columns = np.abs(matrix).max(axis=0)
    columns = np.where(columns, columns, 1.0)
    rows = np.abs(matrix / columns).max(axis=1, keepdims=True)
    rows = np.where(rows, rows, 1.0)
    return np.linalg.pinv(matrix / columns / rows, _CANCELLED) @ (right / rows) / columns[:, None]


def _at_rest(linear: Linear, states: Collection[int], integrators: list[int]) -> Array:
    """Return the matrix that puts these states and their past at rest, but not the integrators."""
    is_own = linear.at_rest[:, list(states)].any(axis=1, keepdims=True)
    values = np.where(is_own, linear.at_rest, np.eye(linear.width))
    others = [state for state in states if state not in integrators]
    static, settled = linear.changes[others] @ values, np.eye(linear.width)
    own, static[:, others] = static[:, others], 0.0
    settled[others] = -np.linalg.solve(own, static)
    return values @ settled


def _following(linear: Linear, states: Collection[int], integrators: list[int]) -> Array:
    """Return `_at_rest`, with the integrators set by the outputs."""
    values, chosen = _at_rest(linear, states, integrators), np.eye(linear.width)
    ends = [each for each in linear.build.limiters if each.name in linear.build.outputs]
    errors = [linear.wanted[each.name] - chosen[each.slot] for each in ends]
    conditions = _product(np.vstack([*errors, linear.changes[integrators]]), values)
    own, conditions[:, integrators] = conditions[:, integrators], 0.0
    chosen[integrators] = -_solution(own, conditions)
    return values @ chosen


def _before_first_sample(linear: Linear, integrators: list[int], given: list[int]) -> Array:
    """Return the rest at the measurements, with no output and with empty integrators.

    The `given` inputs, such as set points, are taken to have left no error before this sample.
    """
    values, chosen = _at_rest(linear, linear.states, integrators), np.eye(linear.width)
    errors = _product(linear.changes[integrators], values)
    errors = errors[~errors[:, integrators].any(axis=1)]
    if not errors[:, given].any():
        errors = _product(np.array([*linear.wanted.values()]), values)
    chosen[integrators] = chosen[given] = 0.0
    chosen[given] = -_solution(errors[:, given], errors @ chosen)
    return values @ chosen


def _fading(linear: Linear, name: str, slot: int, integrators: list[int]) -> float:
    """Return the share of a bias that one sample takes away."""
    linear = Linear(linear.build, linear.build.outputs, (), integrators)
    angle = first_grid(linear.exponents(), linear.delay)
    angle = np.append(angle[0] * 1e-4, angle)
    size = np.abs(1 - linear.transfer([linear.wanted[name]], [slot])(angle)[0][:, 0, 0])
    if size[0] > _INTEGRAL_ACTION:
        return 0.0
    # With a mean delay of T around the output, this is T times the angle.
    return -math.expm1(-2 * angle[size > 0.5].min(initial=math.pi))


def with_modes(
    build: Builder, loop_inputs: Collection[str]
) -> tuple[Changes, Changes, Changes, set[int]]:
    """Add any bias, and return the arguments of `Builder.program`."""
    given = [k for k, name in enumerate(build.inputs) if name in {*loop_inputs} - {*build.noises}]
    whole = Linear(build, build.outputs)
    integrators = whole.integrators()
    resting = whole.downstream([*integrators, *growing_states(whole)])
    if not settles(Linear(build, build.outputs, (), resting)):
        resting = set(whole.states)
    # A limited signal that manual mode does not set is taken as it really is.
    known = [
        name for name, row in whole.wanted.items() if not whole.reads(row)[list(resting)].any()
    ]
    linear, same = Linear(build, {*build.outputs, *known}), np.eye(whole.width)
    values = _following(linear, sorted(resting), integrators)
    manual = values - same + linear.changes @ values
    inner = [each for each in build.limiters if each.name not in build.outputs]

    def from_zero(values: Array) -> Array:
        values[[each.slot for each in inner]] = [
            whole.wanted[each.name] @ values for each in inner
        ] or 0
        values[: len(build.inputs)] = 0.0
        values[[each.slot for each in build.limiters if each.name in build.outputs]] = 0.0
        return values

    rest = from_zero(_following(whole, whole.states, integrators))
    start = from_zero(_before_first_sample(whole, integrators, given))

    def table(matrix: Array, slots: Collection[int]) -> Changes:
        return {slot: np.pad(matrix[slot], (0, build.zero.size - whole.width)) for slot in slots}

    sums = [slot for each in build.sums for slot in range(whole.width)[each.slots]]
    own = [*whole.states, *sums]
    in_manual = table(manual, own)
    own += [*build.taps.values(), *(each.slot for each in inner)]
    misfits = {}
    for place, each in enumerate(build.limiters):
        if each.name in build.outputs:
            misfit = _product(same[each.slot] - linear.wanted[each.name], values)
            if np.abs(misfit[each.slot]) > _CANCELLED:
                misfits[place] = misfit, _fading(whole, each.name, each.slot, integrators)
    for place, (misfit, fading) in misfits.items():
        limiter = build.limiters[place]
        (slot,) = build.slots(f"{limiter.name}: the bias")
        bias = build.row(slot)
        build.limiters[place] = limiter._replace(wanted=limiter.wanted + bias)
        build.changes[slot], in_manual[slot] = -fading * bias, table(misfit[None], [0])[0] - bias
    return in_manual, table(rest, own), table(start, own), resting
