"""Give each integrator of a block, and each pole that acts as one, a state of its own.

Anti-windup and manual mode set single states. In the coordinates that a state space comes with, one
state may hold parts of several loops' integrals. And a stable pole winds up as an integrator does
if it is far slower than the rest of its block, as in a lag compensator or an H-infinity controller.
Such a pole is called *leaky* here.
"""

import numpy as np
from scipy import linalg

from ..._support import Array, is_singular
from ._builder import Builder

# A pole is leaky if the next root is a zero this many times as fast, or any root that many.
_BEFORE_A_ZERO, _BEFORE_ANY = 4.0, 100.0
# With no other root, it is leaky if it takes a million samples.
_ALONE = 1e-6
# Rounding splits a double root by this share of the largest, and leaves that share of a sum's
# terms.
_SPLIT, _ROUNDING = 1e-7, 1e-12


def product(left: Array, right: Array) -> Array:
    """Return the matrix product, with zero where its terms cancel."""
    found = left @ right
    return np.where(np.abs(found) > _ROUNDING * (np.abs(left) @ np.abs(right)), found, 0.0)


def _slow_limit(growths: Array, zeros: Array, origin: float) -> float:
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
    build: Builder, states: list[int], outputs: Array, zeros: Array, is_formula: bool
) -> Array:
    """Change the coordinates of one block, mark its leaky states, and return its outputs.

    The integrators of a block that `is_formula` are states of their own already.
    """
    rows = np.array([build.changes[state] for state in states])
    growth, scales = linalg.matrix_balance(rows[:, states])
    growths, rounding = linalg.eigvals(growth), _ROUNDING * np.abs(growth).max() + 1e-15
    origin = max(_SPLIT * np.abs(growths).max(), rounding)
    limit = _slow_limit(growths, zeros, origin)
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
