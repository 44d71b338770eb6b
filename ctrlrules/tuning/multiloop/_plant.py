"""A square plant as the multiloop methods see it: its elements, and its response."""

from functools import cached_property
from typing import Any

import numpy as np

from ..._support import Array, Finding, Refusal, as_findings, check, prefixed, warn
from ...analysis import (
    frequency_response,
    is_stable,
    is_stable_but_for_integrators,
    response_at,
)
from ...identification import MatrixFit, matrix_for_tuning
from ...systems import DelayMatrix, Ratio, as_matrix, exact, is_matrix, matrix
from ._steady import SteadyGains, steady_gains


def has_several_signals(plant: object) -> bool:
    """Whether this is a matrix or the fit of one."""
    return isinstance(plant, MatrixFit) or is_matrix(plant)


def element_name(row: int, column: int, letter: str = "g") -> str:
    """Return a name such as g12. It counts from 1, as the signals of a loop do."""
    comma = "," if max(row, column) >= 9 else ""
    return f"{letter}{row + 1}{comma}{column + 1}"


class Plant:
    """A square plant, with the scales of its signals.

    `for_tuning` adds a fit's allowance for sampling to its delays, with the `timing` that
    `matrix_for_tuning` takes.
    """

    def __init__(
        self,
        plant: Any,
        input_scales: Any = None,
        output_scales: Any = None,
        for_tuning: bool = False,
        **timing: float,
    ) -> None:
        self.notes: list[Finding] = []
        if isinstance(plant, MatrixFit):
            self.notes = [prefixed("fit", warning) for warning in as_findings(plant.warnings)]
            if for_tuning:
                plant, allowance = matrix_for_tuning(plant, **timing)
                self.notes.insert(0, Finding(allowance, "hold", "note"))
            else:
                plant = plant.plant
        elif isinstance(plant, list | tuple):
            plant = matrix(plant)
        self.system: DelayMatrix = as_matrix(plant, "the plant")
        outputs, self.size = self.system.noutputs, self.system.ninputs
        if outputs != self.size:
            raise ValueError(
                f"the plant has {outputs} output(s) and {self.size} input(s), but each loop pairs "
                "one of each; pick a square part of it, as in G[[0, 1], [0, 2]]"
            )
        self.input_scales = check.scales(input_scales, "input_scales", self.size)
        self.output_scales = check.scales(output_scales, "output_scales", self.size)

    def warn_of_notes(self) -> None:
        """Issue the notes as Python warnings, for a result that has no `warnings` of its own."""
        for note in self.notes:
            warn(note)

    @cached_property
    def _formulas(self) -> list[list[Ratio]] | None:
        """The elements; None for a network that is too large to be multiplied out."""
        each = range(self.size)
        try:
            return [[exact(self.system[i, j]).reduced() for j in each] for i in each]
        except Refusal:
            return None

    @property
    def elements(self) -> list[list[Ratio]]:
        if self._formulas is None:
            raise Refusal(
                "this needs each element of the plant as a formula, and the plant is too large "
                "for that. Design on a matrix of simple models, such as fit gives from its step "
                "responses, and check the result on this plant with loop_margins",
                code="too-large",
            )
        return self._formulas

    @property
    def diagonal(self) -> list[Ratio]:
        return [row[i] for i, row in enumerate(self.elements)]

    @property
    def nonzero(self) -> list[Ratio]:
        return [each for row in self.elements for each in row if not each.is_zero]

    @cached_property
    def steady(self) -> SteadyGains:
        """The gains as s → 0. Without formulas, they are known only if nothing integrates."""
        if self._formulas is None and np.isfinite(gains := self.response(np.zeros(1))[0]).all():
            return steady_gains([[Ratio(gain) for gain in row] for row in gains.real.tolist()])
        return steady_gains(self.elements)

    @cached_property
    def is_stable_but_for_integrators(self) -> bool:
        if self._formulas is None:
            return is_stable(self.system)
        return all(map(is_stable_but_for_integrators, self.nonzero))

    def response(self, omega: Array) -> Array:
        """Return the frequency response, indexed by frequency, output and input."""
        if self._formulas is None:
            values = frequency_response(self.system, omega, squeeze=False).frdata
        else:
            values = [[response_at(each, omega) for each in row] for row in self._formulas]
        return np.ascontiguousarray(np.moveaxis(np.array(values), -1, 0))
