"""`LoopDesign`: the parameters that `optimize_loop` found, with their loops and their verdict."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..._support import Finding, count_of, wrapped
from ...analysis import Margins
from ...loops import Loop, law_of, plant_of
from ...sampled import DiscreteController, DiscreteDiagram, DiscretePID, discrete_of
from .._base_design import BaseDesign
from ..optimal._limits import limit_text
from ..variation._delay_error import DelayError
from ._breaks import Break
from ._roles import Roles


def margins_table(margins_at: Mapping[str, Margins]) -> list[str]:
    """Return a line of headings, and one line for the margins at each break."""
    width = max(map(len, ("broken at", *margins_at)))
    lines = [f"{'broken at':{width}}  gain margin  phase margin  delay margin     Ms     Mt"]
    return lines + [
        f"{name:{width}}  {each.gain_margin:11.4g}  {each.phase_margin:8.4g} deg  "
        f"{each.delay_margin:12.4g}  {each.ms:5.4g}  {each.mt:5.4g}"
        for name, each in margins_at.items()
    ]


@dataclass(frozen=True, eq=False, repr=False)
class LoopDesign(BaseDesign):
    """The parameters that `optimize_loop` found. Their loops are stable, and meet the limits.

    `assess` gives one for a diagram too. That has no cost and no limits, and may be unstable.

    Attributes
    ----------
    parameters : mapping
        The best values, so that ``build(**parameters)`` gives the loops.
    loops : tuple of Loop
        `loop` is the first.
    cost : float
        The first loop's `objective` for its `response`. For "ki" it is the integrated error.
    objective, response : str
        What was minimised, as given to `optimize_loop`.
    margins : Margins
        The first loop's, at the break point where Ms is largest.
    margins_at : mapping
        From each signal at which the first loop was broken to its `Margins` there.
    limits, worst : mapping
        Each limit, and the worst value over all loops, break points and delays.
    warnings : tuple of Finding
        Read them before the parameters go on a plant.
    sample_time, worst_ms : float or None
        As in `Design`, after `assess`, or `optimize_loop` with `over`.

    See Also
    --------
    optimize_loop : Find the parameters.
    worst_case : Check them when the plant is not the model.
    """

    parameters: Mapping[str, float]
    loops: tuple[Loop, ...]
    cost: float
    objective: str
    response: str
    margins: Margins
    margins_at: Mapping[str, Margins]
    limits: Mapping[str, float]
    worst: Mapping[str, float]
    warnings: tuple[Finding, ...]
    _roles: Roles
    _breaks: tuple[Break, ...]  # of the first loop
    _joint_ms: Mapping[str, float]  # at those of its breaks that have no `Margins`
    _delay_error: DelayError | None
    sample_time: float | None = None
    worst_ms: float | None = None
    _basis: Any = None  # a `Basis`, if it was assessed

    @property
    def loop(self) -> Loop:  # type: ignore[override]
        """The first loop, whose cost was minimised."""
        return self.loops[0]

    @property
    def delay_error(self) -> tuple[float, float] | None:
        """The factors on the plant's delay between which the limits hold, if any were given."""
        return (self._delay_error.low, self._delay_error.high) if self._delay_error else None

    @property
    def _other_plants(self) -> tuple[Any, ...]:
        """The plants of the further named loops that have the first one's controller."""
        first, *laws = (law and repr(law.controller) for law in map(law_of, self.loops))
        pairs = zip(self.loops[1:], laws, strict=True)
        return tuple(plant_of(loop) for loop, law in pairs if law and law == first)

    def discrete(
        self,
        sample_time: float,
        limits: tuple[float | None, float | None] | None = None,
        rate_limit: float | None = None,
        anti_windup: str | None = "back-calculation",
    ) -> DiscretePID | DiscreteController | DiscreteDiagram:
        """Return the controller as it runs, if `loop` names its plant.

        Parameters
        ----------
        sample_time : float
            The time between two steps of the controller.
        limits : (low, high), optional
            The actuator's range, where either end may be None.
        rate_limit : float, optional
            The most that the output may change in one time unit.
        anti_windup : str or None
            What keeps the integral from growing at a limit, as in `DiscretePID`.

        Returns
        -------
        DiscretePID, DiscreteController or DiscreteDiagram
            For a plain PID, for another named structure that reads only r and y, and for the rest.
        """
        return discrete_of(self, sample_time, limits, rate_limit, anti_windup)

    def plot(self, final_time: float | None = None) -> Any:
        """Draw the first loop's responses to each set point and each load; return the lines.

        Parameters
        ----------
        final_time : float, optional
            The default shows the transients.

        Returns
        -------
        dict
            The lines of each panel, under names such as "y_d".
        """
        from ...plots import signals_plot

        roles = self._roles
        return signals_plot(self.loop, (roles.y, roles.u, roles.r, roles.d), final_time)

    def _values(self) -> str:
        return ", ".join(f"{name}={value:.6g}" for name, value in self.parameters.items())

    def _table(self) -> list[str]:
        if not self._breaks:
            return ["the diagram has no feedback loop, and so no margins"]
        return margins_table(self.margins_at) + [
            f"at {names} together, the peak singular value of S is {ms:.4g}"
            if "," in names
            else f"at {names}, Ms is {ms:.4g}"
            for names, ms in self._joint_ms.items()
        ]

    def _heading(self) -> list[str]:
        if not self.objective:
            verdict = f"the verdict on the diagram is {self.verdict}"
            return [wrapped(f"{verdict}, with {self._values()}" if self.parameters else verdict)]
        index = "integrated error" if self.objective == "ki" else self.objective.upper()
        step = {"load": "load", "setpoint": "set-point", "both": "mean load and set-point"}
        return [
            wrapped(f"optimal loop: {self._values()}"),
            f"{step[self.response]} {index} {self.cost:.4g}",
        ]

    def __str__(self) -> str:
        lines = [*self._heading(), *(self._table() if self.margins.stable else ())]
        if self.worst_ms is not None and self.worst_ms < math.inf:
            how = f"sampled every {self.sample_time:.4g}, " if self.sample_time else ""
            lines.append(f"{how}Ms is up to {self.worst_ms:.4g} on the plants that were checked")
        met = [
            f"{limit_text(name, self.limits[name])} (worst {value:.4g})"
            for name, value in self.worst.items()
        ]
        if met:
            scope = f" in all {len(self.loops)} loops" if self.loops[1:] else ""
            scope += f" for {self._delay_error}" if self._delay_error else ""
            lines.append(wrapped(f"limits met{scope}: {', '.join(met)}"))
        return "\n".join(lines + [wrapped(f"warning: {warning}") for warning in self.warnings])

    def __repr__(self) -> str:
        ms = max([self.margins.ms, *self._joint_ms.values()])
        figures = [self._values(), f"cost {self.cost:.4g}" if self.objective else ""]
        figures.append(f"Ms {ms:.3g}" if self.margins.stable else "UNSTABLE")
        return f"<LoopDesign: {', '.join(filter(None, figures))}{count_of(self.warnings)}>"
