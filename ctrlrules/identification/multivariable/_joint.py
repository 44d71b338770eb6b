"""Weighted least squares for one output that answers several inputs.

The output is the sum of one element for each input. `JointRegression` moves all of them at once.
`ProjectedRegression` frees one element and linearises the rest, which makes it a problem of a
single loop.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._support import Array
from ..estimation._data import Data
from ..estimation._levenberg_marquardt import DIFFERENCE_STEP, LevenbergMarquardt
from ..estimation._noise import cosines, row_basis
from ..estimation._regression import (
    Candidate,
    Form,
    NuisanceTerms,
    Regression,
    columns,
    least_squares,
)
from ..kinds import Kind

# Of rows scaled to length one, a combination this short is the rounding of their derivatives.
_DEPENDENT = 1e-6


class Element(NamedTuple):
    """The dynamics from one input, with `shape` as in a `Candidate`."""

    form: Form
    shape: Array

    @classmethod
    def of(cls, dynamics: Kind, zero: bool = False) -> "Element":
        return cls(Form(type(dynamics), zero), dynamics.shape)

    @property
    def dynamics(self) -> Kind:
        return self.form.kind(*self.shape.tolist())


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
    def live(self) -> dict[int, Element]:
        """The elements that are not zero, by their input."""
        return {index: each for index, each in enumerate(self.elements) if each}

    @property
    def shape(self) -> Array:
        return np.concatenate([np.zeros(0), *(each.shape for each in self.live.values())])

    def span(self, index: int) -> slice:
        """The rows of one input."""
        sizes = [1 + each.form.zero if each else 0 for each in self.elements]
        return slice(sum(sizes[:index]), sum(sizes[: index + 1]))

    @property
    def nuisance_rows(self) -> slice:
        """The rows that no input causes."""
        return slice(self.span(len(self.elements) - 1).stop, None)

    def part(self, rows: slice = slice(None)) -> Array:
        """What these rows add to the output."""
        return self.linear[rows] @ self.rows[rows]

    def candidate(self, index: int) -> Candidate:
        """One element that is not zero, as the model of a single loop."""
        form, shape = self.live[index]
        linear = self.linear[self.span(index)]
        return Candidate(form, NuisanceTerms.NONE, shape, linear, self.errors, self.deviance)

    def with_element(self, index: int, element: Element | None) -> Elements:
        return (*self.elements[:index], element, *self.elements[index + 1 :])


def _element_rows(data: Data, element: Element, nuisance: NuisanceTerms) -> Array:
    nuisance &= ~NuisanceTerms.DRIFT
    if data.before_is_known:
        nuisance &= ~NuisanceTerms.EARLY_STEP
    return columns(data, element.form, nuisance, element.shape)


def _stacked(
    paths: Sequence[Data], elements: Elements, nuisance: NuisanceTerms, found: list[Array]
) -> Array:
    """The rows of a `Joint`, from those of each element that is not zero."""
    sizes, time = [1 + each.form.zero for each in elements if each], paths[0].time
    responses = [rows[:size] for rows, size in zip(found, sizes, strict=True)]
    nuisance_rows = [rows[size:] for rows, size in zip(found, sizes, strict=True)]
    drift = time[None] if NuisanceTerms.DRIFT in nuisance else np.zeros((0, time.size))
    return np.vstack([*responses, *nuisance_rows, drift])


def joint_rows(paths: Sequence[Data], elements: Elements, nuisance: NuisanceTerms) -> Array:
    """The rows of a `Joint`. `paths` hold the same output, each with another input."""
    pairs = zip(paths, elements, strict=True)
    found = [_element_rows(data, each, nuisance) for data, each in pairs if each]
    return _stacked(paths, elements, nuisance, found)


class ProjectedRegression(Regression):
    """A regression in which any combination of the rows `others` may be added at no cost."""

    def __init__(self, data: Data, variances: Array | float, others: Array) -> None:
        self.others = others
        self._basis = row_basis(cosines(others) * np.asarray(variances) ** -0.5, _DEPENDENT)
        super().__init__(data, variances)

    def under(self, variances: Array) -> "ProjectedRegression":
        return ProjectedRegression(self.data, variances, self.others)

    def whiten(self, rows: Array) -> Array:
        whitened = super().whiten(rows)
        return whitened - whitened @ self._basis.T @ self._basis

    def jacobian(self, model: Candidate) -> Array:
        return np.vstack([super().jacobian(model), self.others])


class JointRegression:
    """One output, with the variance of each cosine coefficient of its disturbance."""

    def __init__(self, paths: Sequence[Data], variances: Array | float) -> None:
        self.paths, self.variances = paths, variances
        self.singles = [Regression(data, variances) for data in paths]

    def solve(self, elements: Elements, nuisance: NuisanceTerms, rows: Array) -> Joint:
        free = sum(1 + each.form.zero for each in elements if each)
        design, target = self.singles[0].design(rows, free)
        linear = least_squares(design, target) if len(rows) else np.zeros(0)
        errors = target - linear @ design
        return Joint(elements, nuisance, rows, linear, errors, float(errors @ errors))

    def evaluate(self, elements: Elements, nuisance: NuisanceTerms) -> Joint:
        return self.solve(elements, nuisance, joint_rows(self.paths, elements, nuisance))

    def optimum(self, elements: Elements, nuisance: NuisanceTerms) -> Joint:
        """The local least squares that is reached from these elements."""
        model = self.evaluate(elements, nuisance)
        return _JointSearch(self, model).refine(model) if model.live else model

    def residual(self, model: Joint) -> Array:
        rest = self.paths[0].output - model.part()
        return rest - rest.mean()

    def jacobian(self, model: Joint, without: int | None = None) -> Array:
        """The derivatives of the output by every parameter, but for those of one input."""
        found = [np.delete(model.rows, [] if without is None else model.span(without), axis=0)]
        for index, (form, shape) in model.live.items():
            for step in DIFFERENCE_STEP * np.eye(shape.size) if index != without else ():
                single = self.singles[index]
                moved = Element(form, single.step * np.expm1(single.position(shape) + step))
                rows = joint_rows(self.paths, model.with_element(index, moved), model.nuisance)
                found.append(model.linear @ (rows - model.rows) / DIFFERENCE_STEP)
        return np.vstack(found)

    def projected(self, model: Joint, index: int) -> ProjectedRegression:
        """The problem of one input, for what the rest of the model leaves of the output."""
        data = self.paths[index]
        left = data.output - model.part() + model.part(model.span(index))
        return ProjectedRegression(
            replace(data, output=left), self.variances, self.jacobian(model, index)
        )


class _JointSearch(LevenbergMarquardt[Joint]):
    """The search over the shapes of a model's elements, laid end to end."""

    def __init__(self, regression: JointRegression, model: Joint) -> None:
        self._regression, self._live = regression, model.live
        self._cuts = np.cumsum([0, *(each.shape.size for each in self._live.values())]).tolist()
        # A derivative moves one element, so the rows of the others are kept.
        self._rows: dict[int, tuple[bytes, Array]] = {}
        self.step = regression.paths[0].step
        self._bounds = np.hstack(
            [regression.singles[i].bounds(model.candidate(i)) for i in self._live]
        )

    def bounds(self, model: Joint) -> Array:
        return self._bounds

    def _shapes(self, shape: Array) -> dict[int, Array]:
        ends = zip(self._live, self._cuts, self._cuts[1:], strict=False)
        return {index: shape[first:after] for index, first, after in ends}

    def reshaped(self, model: Joint, shape: Array) -> Joint:
        paths, moved = self._regression.paths, list(model.elements)
        for index, own in self._shapes(shape).items():
            moved[index] = element = Element(self._live[index].form, own)
            if index not in self._rows or self._rows[index][0] != own.tobytes():
                self._rows[index] = (
                    own.tobytes(),
                    _element_rows(paths[index], element, model.nuisance),
                )
        elements, found = tuple(moved), [self._rows[index][1] for index in self._live]
        rows = _stacked(paths, elements, model.nuisance, found)
        return self._regression.solve(elements, model.nuisance, rows)

    def is_resolved(self, model: Joint) -> bool:
        singles = self._regression.singles
        return all(singles[index].is_resolved(model.candidate(index)) for index in self._live)
