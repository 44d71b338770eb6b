"""How well a test fixes the determinant and the relative gains (RGA) of the gain matrix."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._support import TINY, Array, relative_gains


def cofactors(gains: Array) -> Array:
    """The derivative of the determinant by each gain. The matrix may be singular."""
    found = np.empty_like(gains)
    for row, column in np.ndindex(gains.shape):
        minor = np.delete(np.delete(gains, row, axis=0), column, axis=1)
        found[row, column] = (-1) ** (row + column) * np.linalg.det(minor)
    return found


class Gains(NamedTuple):
    """A gain matrix, how far each gain may be off, and the correlation of each row's errors.

    The errors of the rows are added in full, since one load may disturb every output.
    """

    values: Array
    widths: Array
    correlations: Sequence[Array]

    def squares(self) -> Iterator["Gains"]:
        """The largest square matrices within this one."""
        size = min(self.values.shape)
        choices = (itertools.combinations(range(count), size) for count in self.values.shape)
        for rows, columns in itertools.product(*choices):
            part = np.ix_(rows, columns)
            kept = [self.correlations[row][np.ix_(columns, columns)] for row in rows]
            yield Gains(self.values[part], self.widths[part], kept)

    def _worst_error(self, jacobian: Array) -> Array:
        """The error that most raises a function with these derivatives by the gains."""
        rows = []
        for row, widths, each in zip(jacobian, self.widths, self.correlations, strict=True):
            moves = row * widths
            moves = moves / max(np.abs(moves).max(), TINY)
            rows.append(widths * (each @ moves) / np.sqrt(max(moves @ each @ moves, TINY)))
        return np.array(rows)

    def has_firm_sign(self) -> bool:
        """Whether the determinant keeps its sign, to first order and at the worst error."""
        jacobian, determinant = cofactors(self.values), np.linalg.det(self.values)
        error = self._worst_error(jacobian)
        worst = np.linalg.det(self.values - np.sign(determinant) * error)
        return bool(np.sum(jacobian * error) < abs(determinant) and worst / determinant > 0)

    def relative_ranges(self) -> tuple[Array, Array]:
        """The least and the greatest of each relative gain, at its own worst errors.

        With H the inverse of G, λij = Gij Hji, and so dλij = Hji dGij - Gij Σ Hjk dGkl Hli.
        """
        inverse, sign = np.linalg.inv(self.values), np.sign(np.linalg.det(self.values))
        lows, highs = relative_gains(self.values), relative_gains(self.values)
        for i, j in np.ndindex(self.values.shape):
            jacobian = -self.values[i, j] * np.outer(inverse[j], inverse[:, i])
            jacobian[i, j] += inverse[j, i]
            error = self._worst_error(jacobian)
            for side, moved in ((-1, self.values - error), (1, self.values + error)):
                is_regular = sign * np.linalg.det(moved) > 0
                value = relative_gains(moved)[i, j] if is_regular else side * np.inf
                lows[i, j], highs[i, j] = min(lows[i, j], value), max(highs[i, j], value)
        return lows, highs
