"""Which of the many corners of a plant with several parts may be the worst.

A 2×2 plant has 4096 corners, and an exact verdict takes a tenth of a second. But on a grid of
frequencies, the diagram's signals obey x = A x + inputs, and a varied plant changes only the rows
of A that make its outputs. By Woodbury's identity, each corner then costs one small solve.

Each figure has its own worst corner at each frequency, so the parts are chosen for every figure
and frequency apart. The corners that this gives are ranked on the whole grid. They are estimates:
`worst_case` judges them exactly.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from ..._support import Array
from ...analysis import LogResponse, NyquistGrid, response_at
from ...loops import Loop, blocks_of
from ..diagrams._breaks import Break
from ._plant_parts import Part, Ranges, elements, varied

# The grid has this many points, from this far below the plant's corners to this far above.
_POINTS, _BELOW, _ABOVE = 240, 100.0, 10.0
# Corners are sought at one in so many of them, and each part is chosen again so often.
_SPARSER, _SWEEPS = 4, 2
# So many corners are passed on for each figure.
_PASSED_ON = 2


class _CornerScreen:
    """The loop on a grid, with each option of each part as a change of its equations.

    `changes[part, option]` is what that option adds to the rows, times (I - A)⁻¹.
    """

    def __init__(
        self, loop: Loop, parts: Sequence[Part], breaks: Sequence[Break], options: Array
    ) -> None:
        blocks, index = blocks_of(loop), {name: k for k, name in enumerate(loop.signals)}
        grids = [elements(block.system) for block in blocks]
        own = [ratio for part in parts for ratio in part.ratios]
        corners = [corner for each in own for corner in LogResponse(each).corners()]
        self.omega = omega = np.geomspace(min(corners) / _BELOW, max(corners) * _ABOVE, _POINTS)

        def links(place: int, i: int, j: int) -> list[tuple[int, Array]]:
            """Each signal that this element makes, with the weights of those that it reads."""
            targets, _, sums = blocks[place]
            is_single = len(grids[place]) == len(grids[place][0]) == 1
            pairs = zip(targets, sums, strict=True) if is_single else [(targets[i], sums[j])]
            return [
                (index[target], np.array([weights.get(name, 0.0) for name in index]))
                for target, weights in pairs
            ]

        matrix = np.zeros((omega.size, len(index), len(index)), dtype=complex)
        for place, grid in enumerate(grids):
            for i, j in np.ndindex(len(grid), len(grid[0])):
                for row, weights in links(place, i, j):
                    matrix[:, row] += np.outer(response_at(grid[i][j], omega), weights)
        inverse = np.linalg.inv(np.eye(len(index)) - matrix)
        rows = sorted(
            {row for _, k, cells, *_ in parts for cell in cells for row, _ in links(k, *cell)}
        )
        names = list(dict.fromkeys(name for place in breaks for name in place.signals))
        cuts = [index[name] for name in names]
        inverse = inverse[:, :, rows + cuts]
        self._count, self._at_cuts = len(rows), inverse[:, cuts]
        self._breaks = [([names.index(name) for name in each.signals], each) for each in breaks]
        shape = len(parts), len(options), omega.size, len(rows), len(rows + cuts)
        self.changes = np.zeros(shape, dtype=complex)
        for changes, (_, place, cells, ratios, _) in zip(self.changes, parts, strict=True):
            for ((i, j), element), (change, option) in itertools.product(
                zip(cells, ratios, strict=True), zip(changes, options, strict=True)
            ):
                moved = response_at(varied(element, *option), omega)
                for row, weights in links(place, i, j):
                    added = (moved - response_at(element, omega))[:, None] * (weights @ inverse)
                    change[:, rows.index(row)] += added

    def _closed(self, change: Array, at: slice) -> tuple[Array, Array, Array]:
        """Return det(I - A) over its nominal value, the largest S, and L at each single break."""
        count, at_cuts = self._count, self._at_cuts[at]
        difference = np.eye(count) - change[..., :count]
        moved = at_cuts[..., :count] @ np.linalg.solve(difference, change[..., count:])
        whole, sizes, gains = at_cuts[..., count:] + moved, [], []
        for cuts, place in self._breaks:
            block = whole[..., cuts, :][..., cuts]
            if len(cuts) == 1:
                sizes.append(np.abs(block[..., 0, 0]))
                gains.append(1 / block[..., 0, 0] - 1)
            else:
                scales = np.array(place.scales)
                sizes.append(np.linalg.norm(block * np.outer(1 / scales, scales), 2, (-2, -1)))
        return np.linalg.det(difference), np.max(sizes, axis=0), np.array(gains)

    def _risks(self, change: Array, at: slice) -> Array:
        """Return the measures of risk at each frequency.

        They are S, the turn of the determinant either way, and for each loop gain how far it lies
        to the left, and how far up.
        """
        determinant, size, gains = self._closed(change, at)
        turn = np.angle(determinant)
        return np.array([size, turn, -turn, *-gains.real, *gains.imag])

    def candidates(self) -> Array:
        """Return the corners that are worst at some frequency, as an option for each part."""
        at = slice(None, None, _SPARSER)
        changes, found = self.changes[:, :, at], []
        every = np.arange(changes.shape[2])
        for risk in range(len(self._risks(changes[0, 0], at))):
            choice, chosen = np.zeros((len(changes), every.size), int), 0 * changes[:, 0]
            for part in list(range(len(changes))) * _SWEEPS:
                others = chosen.sum(axis=0) - chosen[part]
                choice[part] = self._risks(others + changes[part], at)[risk].argmax(axis=0)
                chosen[part] = changes[part][choice[part], every]
            found.append(choice.T)
        return np.unique(np.vstack(found), axis=0)

    def figures(self, choice: Array) -> list[float]:
        """Return estimates that grow with the risk of instability, with Ms, and as margins fall."""
        change = self.changes[np.arange(choice.size), choice].sum(axis=0)
        determinant, size, gains = self._closed(change, slice(None))
        grid = NyquistGrid(self.omega)
        return [
            np.abs(np.unwrap(np.angle(determinant))).max(),
            size.max(),
            grid.inverse_gain_margins(gains).max(),
            *(-each.min() for each in grid.phase_and_delay_margins(gains)),
        ]


def worst_corners(
    loop: Loop, parts: Sequence[Part], breaks: Sequence[Break], ranges: Ranges
) -> list[Array]:
    """Return the corners that may be worst, each with a row of factors for each part."""
    if not any(len(place.signals) == 1 for place in breaks):
        return []
    options = np.unique(list(itertools.product(*ranges)), axis=0)
    with np.errstate(all="ignore"):
        screen = _CornerScreen(loop, parts, breaks, options)
        found = screen.candidates()
        figures = np.array([screen.figures(choice) for choice in found])
    ranked = np.argsort(-figures, axis=0)[:_PASSED_ON]
    return [options[found[index]] for index in dict.fromkeys(ranked.ravel().tolist())]
