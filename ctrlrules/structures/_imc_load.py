"""Internal model control with two degrees of freedom, and a filter for loads.

    u = Qr r - Q (y - model u)

The filter in Q has a lead, which takes the model's slow poles out of the load response (Horn et
al., 1996). Qr has no lead, so the set-point response does not overshoot. Its design is lam.

It is wired with the anti-windup of Zheng, Kothare and Morari (1994). Both sides are multiplied by
W, which is 1 at s = ∞ and moves the integrators and the slowest lags to -1/lam:

    u = W Qr r - W Q y + (1 - W (1 - Q model)) u.

All three blocks are stable, and what a limit takes from u is made up at the pace of lam.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..loops import Blocks
from ..systems import ONE, VARIABLE, DelaySystem, Ratio, exact
from ._cancellation import load_filter, slow_poles, without_poles
from ._models import MOST_PHASE, factorise, lam_parameter, low_pass
from ._structure import Family, Structure, text_of

# The phase of W is taken at these multiples of 1/lam.
_FREQUENCIES = np.geomspace(1e-6, 10, 100)


@dataclass(frozen=True)
class LoadInternalModel(Structure):
    """u = Qr r - Q (y - model u), where both filters have the time constant `lam`."""

    model: DelaySystem
    lam: float

    name, title, abbreviation = "imc-load", "IMC controller for loads", "IMC"
    label, formula = "IMC for loads", "u = Qr r - Q (y - model u)"
    predicts = True

    @cached_property
    def _filters(self) -> tuple[Ratio, Ratio, Ratio]:
        """Qr, Q and Q · model."""
        kept, inverse = factorise(exact(self.model))
        shaping = load_filter(exact(self.model), kept, inverse, self.lam)
        return inverse * low_pass(kept, inverse, self.lam), inverse * shaping, kept * shaping

    @cached_property
    def controller(self) -> DelaySystem:
        """Q/(1 - Q model), the plain controller that rejects loads as this structure does."""
        _, q, complementary = self._filters
        return DelaySystem((q / (ONE - complementary)).reduced())

    def _moved_lags(self) -> list[complex]:
        """Return the slowest real poles that keep W positive real, so that no limit can cycle."""
        model = exact(self.model)
        moved: list[complex] = []
        phase = model.integrators * np.arctan(1 / _FREQUENCIES)
        for pole in (each for each in slow_poles(model, self.lam) if not each.imag):
            phase += np.arctan(_FREQUENCIES / abs(pole * self.lam)) - np.arctan(_FREQUENCIES)
            if (moved or model.integrators) and phase.max() > MOST_PHASE:
                break
            moved.append(pole)
        return moved

    def blocks(self) -> Blocks:
        set_point, q, complementary = self._filters
        lags, count = self._moved_lags(), exact(self.model).integrators
        above = Ratio.of_polynomial([1, self.lam]).scaled(1 / self.lam) ** (len(lags) + count)
        above = above / VARIABLE**count

        def weighted(ratio: Ratio) -> DelaySystem:
            return DelaySystem((above * without_poles(ratio**-1, lags) ** -1).reduced())

        memory = ONE - (above * (ONE - complementary) / Ratio.of_roots(lags)).reduced()
        return {
            "u": [
                (weighted(set_point), "r"),
                (weighted(q), "-y - n"),
                (DelaySystem(memory), "u"),
            ]
        }

    @classmethod
    def families(cls, model: DelaySystem, filter_ratio: float) -> list[Family]:
        return [Family(lambda lam: cls(model, lam), {"lam": lam_parameter(exact(model))})]

    def parts(self) -> dict[str, object]:
        set_point, q, _ = self._filters
        return {"model": self.model, "Qr": set_point, "Q": q, "lam": self.lam}

    def equations(self) -> tuple[str, ...]:
        model, set_point, q, lam = map(text_of, self.parts().values())
        return (
            "u = Qr r - Q (y - M u)",
            f"M = {model}",
            f"Qr = {set_point}",
            f"Q = {q}, for lam = {lam}",
        )

    def summary(self) -> str:
        return f"IMC for loads with lam = {text_of(self.lam)}"
