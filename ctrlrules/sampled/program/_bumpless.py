"""Manual mode and the start of a drawn controller, such that auto takes over without a bump.

In manual, the filters and models that read only the measurements and the real outputs run on. The
integrators are set in each sample: so that the controller asks for the outputs that the operator
holds, and so that each inner integrator has no input. In a cascade, the inner set point thus
follows the inner measurement. Whatever lies between the integrators and the outputs is kept at
rest.

An output or an inner set point that no integrator can set gets a *bias*. On an output, that stays,
as the manual reset of a P controller does, unless there is integral action or the output feeds a
model. It then fades: to zero if there is integral action, and else to what the last reset made it.
"""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ..._support import Array
from ._builder import Builder, Changes
from ._linear import Linear
from ._slow_modes import product
from ._winding import first_grid
from ._windup import RESONANT, growing_states, settles, tracking_share, unmeasured

# A singular value under this share of the largest is rounding.
_CANCELLED = 1e-9
# A bias that an integrator takes over fades in this many of its tracking times.
_HANDOVER = 4.0
# A loop has integral action if its gain is this near to 1, this far below the grid.
_FAR_BELOW = 1e-4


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
    """Return the matrix that puts these states and their past at rest, but not the integrators.

    A leaky state that none of those feeds is emptied, since at rest it would be wound up.
    """
    fading = [slot for _, slot, _ in linear.build.inner_set_points.values()]
    emptied = [*linear.build.leaky - linear.downstream(integrators), *fading]
    is_own = linear.at_rest[:, list(states)].any(axis=1, keepdims=True)
    values = np.where(is_own, linear.at_rest, np.eye(linear.width))
    values[:, emptied] = 0.0
    others = [state for state in states if state not in integrators + emptied]
    static, settled = linear.changes[others] @ values, np.eye(linear.width)
    own, static[:, others] = static[:, others], 0.0
    settled[others] = -np.linalg.solve(own, static)
    return values @ settled


def _following(linear: Linear, states: Collection[int], integrators: list[int]) -> Array:
    """Return `_at_rest`, with the integrators set by the outputs."""
    values, chosen = _at_rest(linear, states, integrators), np.eye(linear.width)
    ends = [each for each in linear.build.limiters if each.name in linear.build.outputs]
    errors = [linear.wanted[each.name] - chosen[each.slot] for each in ends]
    conditions = product(np.vstack([*errors, linear.changes[integrators]]), values)
    own, conditions[:, integrators] = conditions[:, integrators], 0.0
    chosen[integrators] = -_solution(own, conditions)
    return values @ chosen


def _before_first_sample(linear: Linear, integrators: list[int], given: list[int]) -> Array:
    """Return the rest at the measurements, with no output and with empty integrators.

    The `given` inputs, such as set points, are taken to have left no error before this sample.
    """
    values, chosen = _at_rest(linear, linear.states, integrators), np.eye(linear.width)
    errors = product(linear.changes[integrators], values)
    errors = errors[~errors[:, integrators].any(axis=1)]
    if not errors[:, given].any():
        errors = product(np.array([*linear.wanted.values()]), values)
    chosen[integrators] = chosen[given] = 0.0
    chosen[given] = -_solution(errors[:, given], errors @ chosen)
    return values @ chosen


def _fading(build: Builder, name: str, slot: int, integrators: list[int]) -> tuple[float, bool]:
    """Return the share of a bias that one sample takes away, and whether there is integral action.

    Both come from the loop that the controller's models close around this output.
    """
    linear = Linear(build, build.outputs, (), integrators)
    angle = first_grid(linear.exponents(), linear.delay)
    angle = np.append(angle[0] * _FAR_BELOW, angle)
    around = linear.transfer([linear.wanted[name]], [slot])(angle)[0][:, 0, 0]
    # With a mean delay of T in that loop, the change is T times the angle.
    change = np.abs(around - around[0]) > min(np.abs(around).max(), 1) / 2
    share = -math.expm1(-2 * angle[change].min()) if change.any() else 0.0
    return share, abs(1 - around[0]) < _FAR_BELOW


class Modes(NamedTuple):
    """The arguments of `Builder.program`."""

    manual: Changes
    rest: Changes
    start: Changes
    resting: set[int]


def _inner_set_points(whole: Linear, integrators: list[int]) -> dict[str, int]:
    """Return each inner set point that no integrator makes, with an integrator that it feeds."""
    moved, found = list(whole.downstream(integrators)), {}
    for name, (slot, _, _) in whole.build.inner_set_points.items():
        row = whole.wanted.get(name, whole.spelled(whole.build.reported[name]))
        inner = whole.downstream([slot]).intersection(integrators)
        if inner and not whole.reads(row)[moved].any():
            found[name] = min(inner)
    return found


def with_modes(build: Builder) -> Modes:
    """Return the tables for manual mode, a reset and the first sample, and add any bias."""
    whole = Linear(build, build.outputs)
    integrators, same = whole.integrators(), np.eye(whole.width)
    set_points = _inner_set_points(whole, integrators)
    chosen = integrators + [build.inner_set_points[name][0] for name in set_points]
    ringing = growing_states(Linear(build, build.outputs, (), unmeasured(build)), RESONANT)
    resting = whole.downstream([*chosen, *build.leaky, *ringing, *growing_states(whole)])
    if not settles(Linear(build, build.outputs, (), resting)):
        resting |= set(whole.states)
    # A limited signal that manual mode does not set is taken as it really is.
    known = [k for k, row in whole.wanted.items() if not whole.reads(row)[list(resting)].any()]
    linear = Linear(build, {*build.outputs, *known})
    given = [slot for slot in build.given if build.inputs[slot] not in build.noises]
    in_manual = _following(linear, sorted(resting), chosen)
    at_rest = _following(whole, whole.states, chosen)
    at_start = _before_first_sample(whole, integrators, given)

    def widened(row: Array) -> Array:
        return np.pad(row, (0, build.zero.size - whole.width))

    own = [*whole.states, *(k for each in build.sums for k in range(whole.width)[each.slots])]
    inner = [each for each in build.limiters if each.name not in build.outputs]
    changes = in_manual - same + linear.changes @ in_manual
    rest, start = (
        {slot: widened(values[slot]) for slot in (*own, *build.taps.values())}
        | {each.slot: widened(whole.wanted[each.name] @ values) for each in inner}
        for values in (at_rest, at_start)
    )
    modes = Modes({slot: widened(changes[slot]) for slot in own}, rest, start, resting)
    for name, inner_integrator in set_points.items():
        # The bias lasts, but for the part that cancels the outer loop's present error.
        lasting, fading_slot, errors = build.inner_set_points[name]
        signal = whole.wanted.get(name, whole.spelled(build.reported[name]))
        gains = signal @ _at_rest(whole, whole.states, chosen)
        of_errors = sum((gains[r] * (same[r] - same[y]) for r, y in errors), 0 * gains)
        modes.manual[lasting] = widened(in_manual[lasting] + of_errors - same[lasting])
        modes.manual[fading_slot] = widened(-of_errors - same[fading_slot])
        share = tracking_share(build, inner_integrator, integrators) / _HANDOVER
        build.changes |= {lasting: build.zero, fading_slot: -share * build.row(fading_slot)}
    for place, each in enumerate(build.limiters):
        misfit = widened(product(same[each.slot] - linear.wanted[each.name], in_manual))
        if each.name not in build.outputs or abs(misfit[each.slot]) < _CANCELLED:
            continue
        fading, has_integral_action = _fading(build, each.name, each.slot, integrators)
        read = whole.reads(whole.wanted[each.name])
        for state in (k for k in integrators if read[list(whole.downstream([k]))].any()):
            fading, has_integral_action = (
                fading or tracking_share(build, state, integrators) / _HANDOVER,
                True,
            )
        slots = build.slots(f"{each.name}: a bias", 1 + (fading > 0 and not has_integral_action))
        bias = build.rows(slots).sum(axis=0)
        build.limiters[place] = each._replace(wanted=each.wanted + bias)
        build.changes[slots[0]], modes.manual[slots[0]] = (
            -fading * build.row(slots[0]),
            misfit - bias,
        )
        for slot in slots[1:]:  # the operating point, which only a reset moves
            build.changes[slot] = build.zero
            rest[slot] = widened((same[each.slot] - whole.wanted[each.name]) @ at_rest)
    return modes
