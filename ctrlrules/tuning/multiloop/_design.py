"""`MultiloopDesign`: one controller for each loop, with the verdict on the exact plant."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._support import Finding, count_of, wrapped
from ...analysis import LoopMargins, loop_margins
from ...loops import PID, Loop
from ...sampled import DiscreteDiagram
from ...simulation import WorkLimitError, indices
from ...structures import pid_loop
from ...systems import DelayMatrix
from .._base_design import BaseDesign
from ._plant import Plant
from ._warnings import of_integrity, of_robustness


@dataclass(frozen=True, eq=False, repr=False)
class MultiloopDesign(BaseDesign):
    """One controller for each loop of a matrix, by `recommend`, `tune` or `optimize`. It is stable.

    Attributes
    ----------
    rule : str
        "recommended", "blt", "optimal-pi" or "optimal-pid".
    controllers : list of PID
        Controller i reads output i and moves input i. The gains are in the plant's own units.
    plant : DelayMatrix
        The plant that the gains were made for.
    loop : Loop
        The closed loop, with the signals of `pid_loop`.
    margins : LoopMargins
        Its peak singular values are those of the scaled signals.
    warnings : tuple of Finding
        Among them, each loop whose loss leaves the rest unstable.
    parameters : mapping
        BLT's "detuning" factor; or the "cost" and the "ms" of an optimum.
    input_scales, output_scales : tuple of float
        As given, or else ones. `recommend` takes the test's steps, and how far each output moved.
    sample_time, worst_ms : float or None
        Of a recommendation: the controllers' sample time, and the largest Ms as sampled on the
        matrices that the test cannot rule out.

    See Also
    --------
    pairing : Choose the input for each output first.
    worst_case : Check the design when the plant is not the model.
    """

    rule: str
    controllers: list[PID]
    plant: DelayMatrix
    loop: Loop
    margins: LoopMargins
    warnings: tuple[Finding, ...]
    parameters: Mapping[str, float]
    input_scales: tuple[float, ...]
    output_scales: tuple[float, ...]
    sample_time: float | None = None
    worst_ms: float | None = None

    def _iae(self, source: str, steps: Sequence[float]) -> float:
        try:
            each = np.asarray(indices(self.loop["e", source]).iae)
        except WorkLimitError:
            return math.nan
        return float(1 / np.array(self.output_scales) @ each @ np.array(steps))

    @cached_property
    def load_iae(self) -> float:
        """The IAE summed over all outputs, and over a load step at each input in turn.

        A step has the size of its input's scale, and an error is divided by its output's scale.
        It is nan if a response rings for too long to be simulated.
        """
        return self.parameters.get("cost") or self._iae("d", self.input_scales)

    @cached_property
    def setpoint_iae(self) -> float:
        """The IAE summed as in `load_iae`, over a step of each set point by its output's scale."""
        return self._iae("r", self.output_scales)

    def discrete(
        self,
        sample_time: float,
        limits: Any = None,
        rate_limit: Any = None,
        anti_windup: str | None = "back-calculation",
    ) -> DiscreteDiagram:
        """Return all the controllers as they run, from r1, y1, ... to u1, ...

        Parameters
        ----------
        sample_time, limits, rate_limit, anti_windup : optional
            As in `Loop.discrete`.

        Returns
        -------
        DiscreteDiagram
            A new controller, at rest.
        """
        return self.loop.discrete(sample_time, limits, rate_limit, anti_windup)

    def plot(self, final_time: float | None = None) -> Any:
        """Draw the responses to each set point and each load, as `response_plot` does.

        Parameters
        ----------
        final_time : float, optional
            The default shows the transients.

        Returns
        -------
        dict
            The lines of each panel, as `response_plot` returns them.
        """
        from ...plots import response_plot

        return response_plot(self.loop, final_time)

    def __str__(self) -> str:
        pairs = zip(self.plant.output_labels, self.plant.input_labels, strict=True)
        lines = [f"{self.rule}: {len(self.controllers)} loops, in the ideal form"]
        for index, ((output, source), pid) in enumerate(zip(pairs, self.controllers, strict=True)):
            is_named = (output, source) != (f"y[{index}]", f"u[{index}]")
            pair = f" ({output} by {source})" if is_named else ""
            lines.append(f"loop {index + 1}{pair}: {pid!r}")
        scaled = "" if {*self.input_scales, *self.output_scales} == {1} else ", of scaled signals"
        lines += [
            str(self.margins),
            f"summed IAE{scaled}: {self.load_iae:.4g} for loads, {self.setpoint_iae:.4g} for set "
            "points",
        ]
        if self.worst_ms is not None:
            lines.append(
                f"sampled every {self.sample_time:.4g}: Ms {self.worst_ms:.2f} on the worst matrix "
                "that the test cannot rule out"
            )
        return "\n".join(lines + [wrapped(f"warning: {warning}") for warning in self.warnings])

    def __repr__(self) -> str:
        figures = f"Ms {self.margins.ms:.3g}{count_of(self.warnings)}"
        return f"<MultiloopDesign {self.rule}: {self.controllers}, {figures}>"


def exact_margins(plant: Plant, controllers: list[PID]) -> LoopMargins:
    loop = pid_loop(plant.system, controllers)
    return loop_margins(loop, input_scales=plant.input_scales, output_scales=plant.output_scales)


def design_of(
    rule: str, plant: Plant, controllers: list[PID], margins: LoopMargins
) -> MultiloopDesign:
    """Return the design of stable loops, with the findings about those, and no parameters yet."""
    warnings = (*of_integrity(plant, controllers), *of_robustness(margins))
    loop = pid_loop(plant.system, controllers)
    sizes = tuple(plant.input_scales.tolist()), tuple(plant.output_scales.tolist())
    return MultiloopDesign(rule, controllers, plant.system, loop, margins, warnings, {}, *sizes)
