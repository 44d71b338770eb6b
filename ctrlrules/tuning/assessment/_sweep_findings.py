"""What speaks against a controller whose plant is a measured frequency response."""

import math
from collections.abc import Iterator

from ..._support import Finding
from ...analysis import Margins, margins_for_figure
from ...loops import Loop
from .._base_design import FRAGILE_MS
from ..variation._delay_error import DelayError
from ._findings import Check, Implementation, LoopAssessor
from ._real_loop import RealLoop

_WITHIN_SCATTER = "within the sweep's scatter, and with any phase where it shows none"
# If the model's 1/Ms differs from the data's by more than this, so does the damping that it shows.
_OTHER_LOOP = 0.1
# Two grids agree on a measured Ms to this factor. Within it, a design for 2 is not called fragile.
_GRID_ERROR = 1.005


class SweepAssessor(LoopAssessor):
    """For one loop around the fitted model of `real.sweep`. `found` holds the data's margins."""

    def __init__(
        self, real: RealLoop, loop: Loop, found: Margins, device: Implementation | None
    ) -> None:
        super().__init__(real, loop, found, device)
        assert real.sweep is not None
        self.sweep, self.subject = real.sweep, "the measured response"

    def _ms(self, added: float = 0.0) -> float:
        if self.device is None:
            ms = self.sweep.delayed(added).ms(self.loop, self.step)
            return min(ms, FRAGILE_MS) if ms < _GRID_ERROR * FRAGILE_MS else ms
        late = self.real.conditions.controller_delay
        found = self.device.margins_on(self.sweep.delayed(added - late))
        return found.ms if found.stable else math.inf

    def when_sampled(self, where: str, code: str) -> Check:
        return Check(where, self._ms(), code)

    def continuous_checks(self, error: DelayError | None) -> Iterator[Check]:
        yield Check(_WITHIN_SCATTER, self._ms(), "unstable-on-plausible-model")
        if error:
            where = f"within the design's error in the delay ({error.factors})"
            yield self.over_delays(where, "unstable-on-plausible-model", error)

    def over_delays(self, where: str, code: str, error: DelayError) -> Check:
        return Check(where, max(map(self._ms, (0.0, *error.for_sweep(self.sweep.model)))), code)

    def with_hold_as_delay(self) -> Iterator[Check]:
        """The margins that were `found` have that delay already."""
        return iter(())

    def _of_the_model(self, is_bound: bool) -> Iterator[Finding]:
        """Yield a finding if the model's loop is another. The data's Ms may be only a bound."""
        fitted = margins_for_figure(self.loop)
        if fitted and fitted.stable and is_bound and fitted.ms < self.found.ms:
            return
        if fitted is None or (
            fitted.stable and abs(1 / fitted.ms - 1 / self.found.ms) < _OTHER_LOOP
        ):
            return
        fate = f"has Ms {fitted.ms:.3g}" if fitted.stable else "is unstable"
        yield Finding(
            f"the fitted model does not show this loop: it {fate}, where the data give Ms "
            f"{self.found.ms:.3g}. Do not trust the responses in time, or the IAE; fit more poles "
            "and zeros, or measure further",
            "model-disagrees",
        )

    def findings(self, error: DelayError | None) -> Iterator[Finding]:
        yield from super().findings(error)
        of_the_data = self.sweep.data.warnings  # which are among the plant's doubts
        said = [each for each in getattr(self.found, "warnings", ()) if each not in of_the_data]
        yield from said
        if self.found.stable:
            yield from self._of_the_model(any(each.code == "ms-bound" for each in said))
