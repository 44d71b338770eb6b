"""How well a test fixes the gains: the bound on a zero, the determinant and the RGA."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._support import TINY, Array, relative_gains
from ..estimation._estimate import interval_radius
from ..estimation._noise import unit_rows
from ..estimation._regression import Candidate, Form, NuisanceTerms
from ..kinds import Fopdt, Sopdt
from ._joint_study import JointStudy

# Where no element has a lag, an effect is taken to settle within the test: in this many lags.
_LAGS_TO_SETTLE = 5
# Integrators make the steady gains infinite. The matrix is taken at s = 1/(this × the test's
# length), where they outweigh every lag and so decide the sign as they do at s = 0.
_LONG_AFTER = 1e6


def unseen_gain(study: JointStudy, index: int, usual: Sequence[Candidate]) -> tuple[float, float]:
    """The 95 % interval of a gain that is reported as zero.

    No test bounds the gain of an endless lag. So it holds for dynamics like those in `usual`,
    and for the slowest of their lags twice over, since a coupling often passes through both.
    """
    found = study.found
    projected = found.regression.projected(found.model, index)
    reach = projected.data.reach
    lagged = [each.dynamics for each in usual if not each.form.kind.integrators]
    lagged = lagged or [Fopdt(delay=0.0, tau=reach / _LAGS_TO_SETTLE)]
    slowest = min(max(each.lag for each in lagged), reach / 2)
    lagged.append(Sopdt.of_lags(0.0, slowest, slowest))
    radius = interval_radius(projected, len(projected.others) + 1, any(study.closed_loop))
    ends = [0.0]
    for each, nuisance in itertools.product(lagged, (NuisanceTerms.NONE, NuisanceTerms.DRIFT)):
        model = projected.evaluate(Form(type(each)), nuisance, each.shape)
        width = radius * projected.gain_direction(model)[0]
        ends += [model.gain - width, model.gain + width]
    return float(min(ends)), float(max(ends))


def correlation(study: JointStudy) -> Array:
    """The correlation of the errors of one output's gains. A zero's is independent."""
    found, result = study.found, np.eye(len(study.paths))
    if live := list(found.model.live):
        jacobian = found.regression.singles[0].whiten(found.regression.jacobian(found.model))
        rows = [found.model.span(index).start for index in live]
        gains = unit_rows(np.linalg.pinv(unit_rows(jacobian)).T[rows])
        result[np.ix_(live, live)] = gains @ gains.T
    return result


def steady_scales(integrators: Array, duration: float) -> Array:
    """What each gain is multiplied by in the matrix near s = 0."""
    return (_LONG_AFTER * duration) ** integrators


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
