"""Give each integrator of a block, and each pole that acts as one, a state of its own.

Anti-windup and manual mode set single states. In the coordinates that a state space comes with, one
state may hold parts of several loops' integrals. And a stable pole winds up as an integrator does
if it is far slower than the crossover of its loop, or than the zero that follows it, as in a lag
compensator or an H-infinity controller. Such a pole is called *leaky* here.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg

from ..._support import Array, is_singular
from ...loops import Connection, is_discrete, made_by
from ...systems import DEFAULT_ORDER, network_of, system_of
from ._builder import Builder

# A pole is leaky if the crossover is this many times as fast. So it is if the next root of its
# block is a zero that many times as fast, or any root `_BEFORE_ANY` times.
_BEFORE_CROSSOVER = 4.0
_BEFORE_A_ZERO, _BEFORE_ANY = 4.0, 100.0
# With no other root, it is leaky if it takes a million samples.
_ALONE = 1e-6
# Rounding splits a double root by this share of the largest, and leaves that share of a sum's
# terms.
_SPLIT, _ROUNDING = 1e-7, 1e-12
# A mode with less damping than this is a resonance, as in a resonant controller.
RESONANT = 0.1
# In radians per sample. A crossover is found to within 6 %.
_ANGLES = np.geomspace(_ALONE, math.pi, 260)


def crossovers(blocks: Sequence[Connection], measured: Sequence[str], step: float) -> Array:
    """Return for each measurement the angle at which the gain of its loop first falls below 1.

    All other loops are closed. It is 0 for a loop whose gain never reaches 1.
    """
    places = {name: place for place, name in enumerate(made_by(blocks))}
    equations = np.tile(np.eye(len(places), dtype=complex), (_ANGLES.size, 1, 1))
    for targets, system, sums in blocks:
        if is_discrete(system):
            response = system(np.exp(1j * _ANGLES))
        else:
            response = system_of(network_of(system), DEFAULT_ORDER)(1j * _ANGLES / step)
        weights = [[own.get(name, 0.0) for name in places] for own in sums]
        response = np.reshape(response, (len(targets), len(sums), -1)).transpose(2, 0, 1)
        equations[:, [places[name] for name in targets]] -= response @ weights
    own = [places[name] for name in measured]
    with np.errstate(all="ignore"):  # an angle may fall on an undamped pole
        sensitivity = np.linalg.inv(equations)[:, own, own]
        is_large = np.abs(1 - sensitivity) > np.abs(sensitivity)
    falls = is_large & ~np.vstack([is_large[1:], np.zeros(len(own), bool)])
    return np.where(falls.any(axis=0), _ANGLES[falls.argmax(axis=0)], 0.0)


def product(left: Array, right: Array) -> Array:
    """Return the matrix product, with zero where its terms cancel."""
    found = left @ right
    return np.where(np.abs(found) > _ROUNDING * (np.abs(left) @ np.abs(right)), found, 0.0)


def _slow_limit(
    growths: Array, zeros: Array, origin: float, crossover: Callable[[], float]
) -> float:
    """Return the size up to which the poles are integrators or leaky. All are per sample."""
    poles = sorted(growths.tolist(), key=abs)
    first_zero, limit = np.abs(zeros).min(initial=np.inf), origin
    for pole, following in zip(poles, [*map(abs, poles[1:]), np.inf], strict=True):
        if abs(pole) <= origin:
            continue
        if pole.real > 0 or abs(pole.imag) > abs(pole.real) / 10 or abs(pole) > first_zero:
            break
        gap = min(first_zero, following)
        least = _BEFORE_A_ZERO if first_zero <= following else _BEFORE_ANY
        if abs(pole) < (gap / least if gap < np.inf else _ALONE):
            limit = 2 * abs(pole)
    for pole in poles:
        if abs(pole) > limit and -pole.real > RESONANT * abs(pole.imag):
            limit = 2 * abs(pole) if _BEFORE_CROSSOVER * abs(pole) < crossover() else limit
    return limit


def _coordinates(growth: Array, inputs: Array, outputs: Array) -> Array:
    """Return the slow states as combinations of their Schur coordinates.

    With one output they are a chain, from the slowest pole to that output. With several, each
    gathers one input, so that a limit on one loop leaves the others their set points.
    """
    count = len(growth)
    if len(outputs) > 1:
        own = inputs[:, linalg.qr(inputs, pivoting=True)[2][:count]]
        return np.eye(count) if is_singular(own) else np.linalg.inv(own)
    rows = [outputs[0]]
    for pole in np.sort(np.diag(growth))[:-1]:
        rows.append(rows[-1] @ (growth - pole * np.eye(count)))
    chain = np.array(rows) / np.maximum(np.abs(rows).max(axis=1, keepdims=True), 1e-300)
    return np.eye(count) if is_singular(chain) else chain


def separate_slow_modes(
    build: Builder,
    states: list[int],
    outputs: Array,
    zeros: Array,
    is_formula: bool,
    crossover: Callable[[], float],
) -> Array:
    """Change the coordinates of one block, mark its leaky states, and return its outputs.

    The integrators of a block that `is_formula` are states of their own already. The `crossover`
    is only worked out if it matters.
    """
    rows = np.array([build.changes[state] for state in states])
    growth, scales = linalg.matrix_balance(rows[:, states])
    growths, rounding = linalg.eigvals(growth), _ROUNDING * np.abs(growth).max() + 1e-15
    origin = max(_SPLIT * np.abs(growths).max(), rounding)
    limit = _slow_limit(growths, zeros, origin, crossover)
    is_leaky = (np.abs(growths) <= limit) & (np.abs(growths) > rounding)
    if not is_leaky.any() and (is_formula or np.sum(np.abs(growths) <= limit) < 2):
        return outputs
    form, basis, count = linalg.schur(growth, sort=lambda x, y: abs(complex(x, y)) <= limit)
    slow, fast, apart = slice(count), slice(count, None), np.eye(len(states))
    if count < len(states):
        apart[slow, fast] = linalg.solve_sylvester(
            form[slow, slow], -form[fast, fast], -form[slow, fast]
        )
    old = scales @ basis @ apart  # the old states, from the new
    rows[:, states] = 0.0
    own = _coordinates(
        form[slow, slow], np.linalg.solve(old, rows)[slow], outputs[:, states] @ old[:, slow]
    )
    old[:, slow] = old[:, slow] @ np.linalg.inv(own)
    changes, moved = (
        product(np.linalg.inv(old), rows),
        product(own @ form[slow, slow], np.linalg.inv(own)),
    )
    moved[np.abs(moved) < rounding] = 0.0
    changes[:, states] = linalg.block_diag(moved, form[fast, fast])
    for slot, row in build.changes.items():  # its delay lines read the states too
        if row[states].any():
            build.changes[slot] = row = row.copy()
            row[states] = product(row[states], old)
    build.changes.update(zip(states, changes, strict=True))
    build.leaky.update(state for state, leak in zip(states, np.diag(moved), strict=False) if leak)
    outputs[:, states] = product(outputs[:, states], old)
    return outputs
