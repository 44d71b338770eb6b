"""Read a system as gain, delay, integrators and time constants, however it was built."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._support import polynomial
from ..systems import VARIABLE, Factors, Ratio, S
from .kinds import KINDS

# A zero this near a pole, relatively, is the same root written twice.
_SAME_ROOT = 1e-8

# The models of `reduce` and of the rules: their integrators, and the most lags that they hold.
# The double integrator is one too, though it is not fitted.
STANDARD_MODELS = {
    kind.name: (kind.integrators, kind.lags)
    for kind in sorted(KINDS.values(), key=lambda kind: (kind.integrators, kind.lags))
    if kind.is_standard
} | {"dipdt": (2, 0)}


@dataclass(frozen=True)
class Model:
    """A plant as its gain, delay, integrators and time constants.

    gain * exp(-delay s) * product(lead s + 1) / (s**integrators * product(lag s + 1)).

    Time constants are sorted from the largest down. They are complex for an oscillating pair, and
    negative for a root in the right half-plane. A rule's formula may read the five fields, `lag`
    and `lag_product`; the rest is not public.
    """

    gain: float
    delay: float
    integrators: int = 0
    lags: tuple[complex, ...] = ()
    leads: tuple[complex, ...] = ()

    @staticmethod
    def of(ratio: Ratio) -> Model | None:
        """The model of a ratio, or None if a delay stands inside a sum."""
        ratio = ratio.reduced()
        if ratio.has_inner_delay:
            return None
        leads, lags = _time_constants(ratio.num), _time_constants(ratio.den)
        for lead in list(leads):
            twin = min(lags, key=lambda lag: abs(lag - lead), default=0)
            if lead.real > 0 and abs(twin - lead) <= _SAME_ROOT * abs(lead):
                leads.remove(lead)
                lags.remove(twin)
        gain = float(ratio.series(1)[0])
        return Model(gain, ratio.delay, ratio.integrators, tuple(lags), tuple(leads))

    def ratio(self) -> Ratio:
        result = Ratio(self.gain, self.delay) * VARIABLE**-self.integrators
        for power, constants in ((1, self.leads), (-1, self.lags)):
            for value in constants:
                if value.imag >= 0:
                    poly = [1, 2 * value.real, abs(value) ** 2] if value.imag else [1, value.real]
                    result = result * Ratio.of_polynomial(poly) ** power
        return result

    @property
    def action(self) -> int:
        """The sign of a controller that suits it. An unstable lag turns that of the gain."""
        return int(np.sign(self.gain)) * (-1) ** sum(lag.real < 0 for lag in self.lags)

    @property
    def oscillates(self) -> bool:
        return any(lag.imag for lag in self.lags)

    @property
    def lag(self) -> float:
        """The sum of the lags: T for one, T1 + T2 for two."""
        return float(sum(self.lags).real)

    @property
    def lag_product(self) -> float:
        """T1 T2, and zero with fewer than two lags."""
        return (self.lags[0] * self.lags[1]).real if len(self.lags) > 1 else 0.0

    def has_form(self, form: str) -> bool:
        integrators, lags = STANDARD_MODELS[form]
        stable = all(lag.real > 0 for lag in self.lags)
        return (
            stable and not self.leads and self.integrators == integrators and len(self.lags) <= lags
        )


def _time_constants(factors: Factors) -> list[complex]:
    roots = [polynomial.multiple_roots(f.terms[0][1]) for f in factors.elements() if f != S]
    found = [complex(-1 / root) for root in np.concatenate([np.zeros(0), *roots])]
    return sorted((c if c.imag else c.real for c in found), key=abs, reverse=True)
