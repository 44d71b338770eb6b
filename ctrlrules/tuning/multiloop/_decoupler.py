"""Decouplers u = D v, which make G D diagonal at steady state or at every frequency."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from ..._support import Refusal, check, is_singular
from ...analysis import count_roots, why_not_stable
from ...systems import ONE, DelayMatrix, DelaySystem, Ratio, exact, feedback, matrix, minreal
from ._plant import Plant, element_name
from ._steady import least_shifts

Grid = Sequence[Sequence[Ratio]]

# The cofactors of five loops have 24 delays each, and D would have 600 of them.
_MOST_SIMPLIFIED = 4
_ZERO = Ratio(0.0)
_OTHERWISE = 'pair the signals in another way, or use kind="static"'


class _UnrealizableError(Refusal):
    """The decoupler would not be causal, proper and stable."""

    code = "unrealizable"


def _static(plant: Plant) -> DelayMatrix:
    steady = plant.steady
    highest = steady.orders.max(axis=1, keepdims=True)
    gains = np.where(steady.orders == highest, steady.leading, 0.0)
    if highest.min() < 0 or is_singular(gains):
        raise _UnrealizableError(
            "no constant matrix decouples this plant, since an input ramps several outputs and "
            "the others cannot stop them; close a loop on that input first, or pair without one"
        )
    return matrix(np.linalg.inv(gains) + 0.0)


def _delay_remedy(grid: Grid) -> str:
    """Return advice on delays n for the inputs, which add n_j - n_i to that of entry [i, j]."""
    needs = np.array([[-np.inf if each.is_zero else -each.delay for each in row] for row in grid])
    if (delays := least_shifts(needs)) is None:
        return f"No delays on the inputs can mend that; {_OTHERWISE}"
    added = " and ".join(f"input {j + 1} by {each:.12g}" for j, each in enumerate(delays) if each)
    rows = [["0"] * len(delays) for _ in delays]
    for j, each in enumerate(delays):
        rows[j][j] = f"delay({each:.12g})" if each else "1"
    text = ", ".join(f"[{', '.join(row)}]" for row in rows)
    return f"Delay {added}: with N = matrix([{text}]), use N * decoupler(G * N, kind)"


def _buildable(grid: Grid, name_of: Callable[[int, int], str]) -> DelayMatrix:
    """The matrix of these ratios, if each is causal, proper and stable."""
    rows: list[list[DelaySystem]] = [[] for _ in grid]
    for i, j in np.ndindex(len(grid), len(grid)):
        ratio, subject = grid[i][j].reduced(), f"the decoupler's element {name_of(i, j)}"
        if ratio.delay < 0:
            raise _UnrealizableError(
                f"{subject} is not causal: it would have to act {-ratio.delay:g} time units before "
                f"its input moves. {_delay_remedy(grid)}"
            )
        if ratio.relative_degree < 0:
            raise _UnrealizableError(
                f"{subject} is not proper: it has {-ratio.relative_degree} more zero(s) than "
                f"poles. Put as many short lags on input {j + 1} and decouple that plant; or "
                f"{_OTHERWISE}"
            )
        if not count_roots(ratio.den).stable:
            ratio = exact(minreal(DelaySystem(ratio)))
            if reason := why_not_stable(DelaySystem(ratio)):
                raise _UnrealizableError(
                    f"{subject} is not stable: {reason}. Its poles are the zeros of its divisor, "
                    f"and the poles that its divisor lacks; {_OTHERWISE}"
                )
        rows[i].append(DelaySystem(ratio))
    return matrix(rows)


def _cofactors(elements: Grid) -> list[list[Ratio]]:
    @cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Ratio:
        total = _ZERO if rows else ONE
        for place, column in enumerate(columns):
            rest = minor(rows[1:], columns[:place] + columns[place + 1 :])
            total = total + (elements[rows[0]][column] * rest).scaled((-1) ** place)
        return total.reduced()

    each = range(len(elements))
    others = [tuple(k for k in each if k != i) for i in each]
    return [[minor(others[i], others[j]).scaled((-1) ** (i + j)) for j in each] for i in each]


def _simplified(plant: Plant) -> DelayMatrix:
    """Each column of the adjugate, over its entry on the diagonal."""
    if plant.size > _MOST_SIMPLIFIED:
        raise Refusal(
            f"a simplified decoupler is limited to {_MOST_SIMPLIFIED} loops, and the plant has "
            f'{plant.size}; use kind="inverted", whose elements stay simple',
            code="too-large",
        )
    cofactors, each = _cofactors(plant.elements), range(plant.size)
    for j in each:
        if cofactors[j][j].is_zero:
            raise _UnrealizableError(
                f"the plant without loop {j + 1} is singular, and the decoupler would divide by "
                f"its determinant; {_OTHERWISE}"
            )

    def name_of(i: int, j: int) -> str:
        if plant.size == 2:
            return f"-{element_name(i, j)}/{element_name(i, i)}"
        above, below = element_name(j, i), element_name(j, j)
        return f"{element_name(i, j, 'd')}, the cofactor of {above} over that of {below},"

    grid = [[ONE if i == j else cofactors[j][i] / cofactors[j][j] for j in each] for i in each]
    return _buildable(grid, name_of)


def _inverted(plant: Plant) -> DelayMatrix:
    """Return (I + Q)⁻¹ with q_ij = g_ij/g_ii off the diagonal, since G = diag(g_ii) (I + Q)."""
    for i, own in enumerate(plant.diagonal):
        if own.is_zero:
            raise _UnrealizableError(
                f"{element_name(i, i)} is zero, and the decoupler would divide by it; reorder the "
                "inputs, as pairing(G).plant does"
            )
    grid = [
        [_ZERO if i == j else each / row[i] for j, each in enumerate(row)]
        for i, row in enumerate(plant.elements)
    ]
    cross = _buildable(grid, lambda i, j: f"-{element_name(i, j)}/{element_name(i, i)}")
    try:
        closed = feedback(matrix(np.eye(plant.size)), cross)
    except ValueError as error:
        raise _UnrealizableError(
            "the inverted decoupler is not proper: its elements form a singular algebraic loop, "
            'since the plant is singular at high frequency. Use kind="simplified" or "static"'
        ) from error
    if reason := why_not_stable(closed):
        raise _UnrealizableError(
            f"the inverted decoupler is not stable, although each element is: {reason}. Its poles "
            "are the zeros of det G, which G * D would hide while the inputs run away. Use "
            f'kind="simplified"; or {_OTHERWISE}'
        )
    return matrix(closed)


_KINDS = {"static": _static, "simplified": _simplified, "inverted": _inverted}


def decoupler(plant: Any, kind: str = "static") -> DelayMatrix:
    """A system D, with u = D v, for which the plant ``G * D`` has no interaction.

    Tune the loops on ``G * D``. The controller of the real plant is then D times theirs. That
    design's margins and loads are those at v. With large relative gains, a decoupler does not bear
    errors at u, so look at `loop_margins` of the real plant under the whole controller too.

    Parameters
    ----------
    plant : system, array or MatrixFit
        A square matrix G.
    kind : {"static", "simplified", "inverted"}
        "static" is the inverse of G(0), and decouples only the steady state. For an output that
        integrates, it takes the slopes of its ramps.

        "simplified" has ones on its diagonal. For two loops it is [[1, -g12/g11], [-g21/g22, 1]],
        which leaves g11 - g12 g21/g22 and g22 - g12 g21/g11. For three or four, its elements are
        ratios of cofactors.

        "inverted" is the closed loop u_i = v_i - Σ (g_ij/g_ii) u_j over j ≠ i, which leaves g_ii.

    Returns
    -------
    DelayMatrix
        It is causal, proper and internally stable.

    Raises
    ------
    Refusal
        If it would not be, with the element at fault and a remedy; or if G(0) is singular.

    See Also
    --------
    rga : How much the loops interact without one.
    loop_margins : Check the whole controller on the real plant.

    Examples
    --------
    >>> G = cr.matrix([[cr.fopdt(2, 5, 1), cr.fopdt(1, 5, 3)], [0, cr.fopdt(4, 8, 2)]])
    >>> print(cr.decoupler(G, "simplified")[0, 1])
    -0.5 exp(-2 s)
    """
    build = _KINDS[check.keyword(kind, "kind", _KINDS)]
    process = Plant(plant)
    _ = process.steady  # which refuses a singular gain matrix
    found = build(process)
    process.warn_of_notes()
    inputs = [f"v[{index}]" for index in range(process.size)]
    return matrix(found, inputs=inputs, outputs=process.system.input_labels)
