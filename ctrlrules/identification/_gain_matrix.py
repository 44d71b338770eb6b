"""How well a test fixes the gains: the bound on a zero, and the determinant."""

from collections.abc import Sequence

import numpy as np

from .._support import TINY, Array
from ._estimate import interval_radius
from ._joint import Element
from ._joint_study import JointStudy
from ._regression import Allow, Form

# Where no element has a lag, an effect is taken to settle within the test: in this many lags.
_LAGS_TO_SETTLE = 5
# Integrators make the steady gains infinite. The matrix is taken at s = 1/(this × the test's
# length), where they outweigh every lag and so decide the sign as they do at s = 0.
_LONG_AFTER = 1e6


def unseen_gain(study: JointStudy, index: int, usual: Sequence[Element]) -> tuple[float, float]:
    """The 95 % interval of a gain that is reported as zero.

    No test bounds the gain of an endless lag. So it holds for dynamics like those in `usual`.
    """
    found = study.found
    beside = found.regression.beside(found.model, index)
    reach = beside.data.reach
    lagged = [each for each in usual if not each.form.integrates]
    lagged = lagged or [Element(Form("fopdt"), np.array([0.0, reach / _LAGS_TO_SETTLE]))]
    radius = interval_radius(beside, len(beside.others) + 1, any(study.closed_loop))
    ends = [0.0]
    for form, shape in lagged:
        model = beside.evaluate(Form(form.kind), Allow.NONE, shape)
        width = radius * beside.gain_direction(model)[0]
        ends += [model.linear[0] - width, model.linear[0] + width]
    return float(min(ends)), float(max(ends))


def correlation(study: JointStudy) -> Array:
    """Between the errors of one output's gains. That of a zero is taken to be independent."""
    found, result = study.found, np.eye(len(study.paths))
    if live := list(found.model.live):
        slopes = found.regression.singles[0].whiten(found.regression.slopes(found.model))
        slopes /= np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), TINY)
        gains = np.linalg.pinv(slopes)[:, [found.model.span(index).start for index in live]]
        gains /= np.maximum(np.linalg.norm(gains, axis=0), TINY)
        result[np.ix_(live, live)] = gains.T @ gains
    return result


def steady_scales(integrates: Array, duration: float) -> Array:
    """What each gain is multiplied by in the matrix near s = 0."""
    return np.where(integrates, _LONG_AFTER * duration, 1.0)


def cofactors(gains: Array) -> Array:
    """The derivative of the determinant by each gain. The matrix may be singular."""
    found = np.empty_like(gains)
    for row, column in np.ndindex(gains.shape):
        minor = np.delete(np.delete(gains, row, axis=0), column, axis=1)
        found[row, column] = (-1) ** (row + column) * np.linalg.det(minor)
    return found


def determinant_doubt(gains: Array, widths: Array, correlations: Sequence[Array]) -> float:
    """How far the determinant may move, if each gain may move by its width.

    The determinant is linear in each row. The rows' shares are added in full, since one load may
    disturb every output.
    """
    moves = cofactors(gains) * widths
    pairs = zip(moves, correlations, strict=True)
    return float(sum(np.sqrt(max(row @ each @ row, 0.0)) for row, each in pairs))
