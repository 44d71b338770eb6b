"""A loop gain as the margins see it, and its form for a ratio. `_network_gain.py` has the other."""

from collections.abc import Sequence
from typing import Protocol

from ...systems import Factors, Modes, Ratio
from ..roots._argument import RootCount
from ..roots._reasons import hidden_mode_reason
from ..roots._stability import count_roots
from ._asymptotes import no_gain_stabilises, sweep_whole_axis
from ._crossovers import Crossovers
from ._sensitivity import Sensitivity


class LoopGain(Protocol):
    is_zero: bool
    longest_delay: float
    no_gain_stabilises: bool

    def hidden_instability(self) -> str:
        """In words, a mode that does not decay and that no gain moves; empty if none is known."""

    def closed_modes(self, factor: float = 1.0) -> Modes | None:
        """Of 1 + factor L; None if the instantaneous gain around the loop is exactly +1."""

    def sweep(self, sensitivities: Sequence[Sensitivity], most_points: int) -> Crossovers: ...


def closed_loop_roots(loop_gain: Ratio) -> RootCount:
    """Count the roots of 1 + L, for a loop gain with no hidden modes."""
    difference = loop_gain.plus_one()
    return count_roots(difference.num) if difference.is_well_posed else RootCount(0, True)


class RatioGain:
    """A reduced ratio, and the modes that feedback cannot move."""

    def __init__(self, ratio: Ratio, hidden: Factors) -> None:
        self._ratio, self._hidden = ratio, hidden
        self.is_zero, self.longest_delay = ratio.is_zero, ratio.longest_delay
        self.no_gain_stabilises = no_gain_stabilises(ratio)

    def hidden_instability(self) -> str:
        is_stable = not self._hidden or count_roots(self._hidden).stable
        return "" if is_stable else hidden_mode_reason(self._hidden)

    def closed_modes(self, factor: float = 1.0) -> Modes | None:
        difference = self._ratio.scaled(factor).plus_one()
        return Modes(difference.num) if difference.is_well_posed else None

    def sweep(self, sensitivities: Sequence[Sensitivity], most_points: int) -> Crossovers:
        return sweep_whole_axis(self._ratio, sensitivities, most_points)
