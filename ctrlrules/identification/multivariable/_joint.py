"""Weighted least squares for one output that answers several inputs.

The output is the sum of one element for each input. `JointRegression` moves all of them at once.
Its `projected` frees one element and linearises the rest, which makes a problem of a single loop.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._support import Array
from ..estimation._data import Data
from ..estimation._levenberg_marquardt import DIFFERENCE_STEP, LevenbergMarquardt
from ..estimation._regression import Candidate, Form, NuisanceTerms, Regression, columns

# Each element has its own terms of these sorts, whereas one drift serves for all.
_OF_AN_ELEMENT = NuisanceTerms.START | NuisanceTerms.EARLY_STEP
SHARED = -1  # stands for an input, as the owner of the drift


class Element(NamedTuple):
    """The dynamics from one input, with `shape` as in a `Candidate`.

    Where a response is too weak to show its shape, that `is_assumed`, and only the gain is fitted.
    """

    form: Form
    shape: Array
    is_assumed: bool = False


# One for each input, and None for an input that has no effect.
Elements = tuple[Element | None, ...]


class Joint(NamedTuple):
    """The model of one output, with its misfit."""

    elements: Elements
    nuisance: NuisanceTerms
    rows: Array  # each element's response and rate, as in `columns`; then the nuisance terms
    linear: Array  # their coefficients
    errors: Array
    deviance: float

    @property
    def live(self) -> dict[int, Candidate]:
        """The elements that are not zero, by their input, each as the model of a single loop."""
        none, misfit = NuisanceTerms.NONE, (self.errors, self.deviance)
        return {
            index: Candidate(each.form, none, each.shape, self.linear[self.span(index)], *misfit)
            for index, each in enumerate(self.elements)
            if each
        }

    @property
    def shape(self) -> Array:
        return np.concatenate([np.zeros(0), *(each.shape for each in self.elements if each)])

    def span(self, index: int) -> slice:
        """The rows of one input."""
        sizes = [1 + each.form.zero if each else 0 for each in self.elements]
        return slice(sum(sizes[:index]), sum(sizes[: index + 1]))

    @property
    def nuisance_part(self) -> Array:
        """What the nuisance terms add to the output."""
        return self.part(slice(self.span(len(self.elements) - 1).stop, None))

    def part(self, rows: slice = slice(None)) -> Array:
        """What these rows add to the output."""
        return self.linear[rows] @ self.rows[rows]

    def with_element(self, index: int, element: Element | None) -> Elements:
        return (*self.elements[:index], element, *self.elements[index + 1 :])


def _blocks(
    paths: Sequence[Data], elements: Elements, nuisance: NuisanceTerms
) -> list[tuple[int, Array]]:
    """The rows of a `Joint` in their order, in blocks, each with its input or `SHARED`."""
    responses, nuisance_rows, time = [], [], paths[0].time
    for index, (data, each) in enumerate(zip(paths, elements, strict=True)):
        if each:
            own = NuisanceTerms.START if data.before_is_known else _OF_AN_ELEMENT
            rows = columns(data, each.form, nuisance & own, each.shape)
            responses.append((index, rows[: 1 + each.form.zero]))
            nuisance_rows.append((index, rows[1 + each.form.zero :]))
    drift = time[None] if NuisanceTerms.DRIFT in nuisance else np.zeros((0, time.size))
    return [*responses, *nuisance_rows, (SHARED, drift)]


def joint_rows(paths: Sequence[Data], elements: Elements, nuisance: NuisanceTerms) -> Array:
    """The rows of a `Joint`. `paths` hold the same output, each with another input."""
    return np.concatenate([rows for _, rows in _blocks(paths, elements, nuisance)])


def owners(paths: Sequence[Data], model: Joint) -> Array:
    """For each of the model's rows, the input that it belongs to, or `SHARED`."""
    blocks = _blocks(paths, model.elements, model.nuisance)
    return np.array([index for index, rows in blocks for _ in rows], dtype=int)


class JointRegression(LevenbergMarquardt[Joint]):
    """One output, with the variance of each cosine coefficient of its disturbance.

    The search moves the shapes of a model's elements, laid end to end.
    """

    def __init__(self, paths: Sequence[Data], variances: Array | float) -> None:
        self.paths, self.variances, self.step = paths, variances, paths[0].step
        self.singles = [Regression(data, variances) for data in paths]

    def bounds(self, model: Joint) -> Array:
        return np.hstack([self.singles[index].bounds(each) for index, each in model.live.items()])

    def is_resolved(self, model: Joint) -> bool:
        return all(self.singles[index].is_resolved(each) for index, each in model.live.items())

    def reshaped(self, model: Joint, shape: Array) -> Joint:
        moved, first = [], 0
        for each in model.elements:
            if each and not each.is_assumed:
                each = Element(each.form, shape[first : first + each.shape.size])
            moved.append(each)
            first += each.shape.size if each else 0
        return self.evaluate(tuple(moved), model.nuisance)

    def evaluate(self, elements: Elements, nuisance: NuisanceTerms) -> Joint:
        rows = joint_rows(self.paths, elements, nuisance)
        free = sum(1 + each.form.zero for each in elements if each)
        linear, errors = self.singles[0].solve(rows, free)
        return Joint(elements, nuisance, rows, linear, errors, float(errors @ errors))

    def optimum(self, elements: Elements, nuisance: NuisanceTerms) -> Joint:
        """The local least squares that is reached from these elements."""
        model = self.evaluate(elements, nuisance)
        return self.refine(model) if model.live else model

    def residual(self, model: Joint) -> Array:
        rest = self.paths[0].output - model.part()
        return rest - rest.mean()

    def shape_jacobian(self, model: Joint, without: int | None = None) -> list[Array]:
        """The derivatives of the output by each shape that is fitted, but for that of one input."""
        found = []
        for index, each in enumerate(model.elements):
            if each is None or each.is_assumed or index == without:
                continue
            for shape in self.neighbours(each.shape):
                moved = model.with_element(index, Element(each.form, shape))
                rows = joint_rows(self.paths, moved, model.nuisance)
                found.append(model.linear @ (rows - model.rows) / DIFFERENCE_STEP)
        return found

    def jacobian(self, model: Joint, without: int | None = None) -> Array:
        """The derivatives of the output by every parameter, but for those of one input."""
        linear = np.delete(model.rows, [] if without is None else model.span(without), axis=0)
        return np.vstack([linear, *self.shape_jacobian(model, without)])

    def projected(self, model: Joint, index: int) -> Regression:
        """The problem of one input, for what the rest of the model leaves of the output."""
        data = self.paths[index]
        data = replace(data, output=data.output - model.part() + model.part(model.span(index)))
        return Regression(data, self.variances, list(self.jacobian(model, index)))
