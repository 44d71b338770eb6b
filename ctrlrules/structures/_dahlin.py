"""Dahlin's controller (1968): the set-point response is a delay and one lag, at the samples.

Let the held model be G = B/A in powers of 1/z, and q = exp(-step/lam). The controller

    D = g A / (1 - q/z - g B),   g = (1 - q)/B(1)

gives the response g B/(1 - q/z). For one lag and a delay of whole samples, B is a single term, and
this is Dahlin's own. Otherwise B has a zero on the negative axis. He cancels it by a pole, which
makes the output ring; here it stays in the response, as Vogel and Edgar propose.

It runs as IMC: ideal = g A/(1 - q/z) (r - y + model u). The model is fed the limited output, so
nothing winds up. What a limit takes from the kick is owed, as in `_imc.py`: the output is

    ideal + (P - 1)(ideal - u),   P = (1 - q/z)/(1 - a/z),

for the slowest real pole a. With one lag, the response then leaves a limit at the pace of lam.
To put both poles into P would let a rate limit make the loop cycle.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import control as ct
import numpy as np

from .._support import Array
from ..loops import PID, Blocks
from ..sampled import Equations, Sampled, c2d, trusted
from ..systems import ONE, DelaySystem, Ratio, exact
from ._structure import Family, Structure, text_of

# A lag that keeps less than this share across one sample is none.
_DIED_OUT = 1e-13
# A pole counts as real within this share, since a double one is split by rounding.
_REAL = 0.01
# A zero of the held model this near to 0, or its inverse, moves the response by too little to tell.
_NO_ZERO = 1e-3


def _held(system: DelaySystem, step: float) -> tuple[Array, Array]:
    """Return B and A of the zero-order-hold model, with the powers of 1/z rising."""
    model = c2d(system, step)
    num, den = model.num_array[0, 0], model.den_array[0, 0]
    return np.pad(num, (den.size - num.size, 0)), den


@dataclass(frozen=True)
class Dahlin(Structure):
    """u = D(z) (r - y), for a stable model with up to two lags.

    `controller` is D at `sample_time`. At any other, the law is derived anew from the model.
    """

    model: DelaySystem
    lam: float
    sample_time: float

    # It is a discrete IMC, so that is what `optimize` designs in its place.
    name, title, abbreviation = "imc", "Dahlin controller", "Dahlin"
    formula = "u = D(z) (r - y), so that y follows r as the model's delay and a lag of lam"
    predicts = True

    @cached_property
    def controller(self) -> ct.TransferFunction:
        """D(z), from the error to u."""
        num, den = _held(self.model, self.sample_time)
        settles = self._settles(self.sample_time)
        gain = settles / num.sum()
        below = np.pad([1, settles - 1], (0, num.size - 2)) - gain * num
        return trusted(ct.tf(gain * den, below, self.sample_time))

    @property
    def _lags(self) -> Ratio:
        """The model without its gain and its delay."""
        model = exact(self.model).reduced()
        return model / Ratio(model.static_gain(), model.delay)

    def _settles(self, step: float) -> float:
        """Return 1 - q, the share of the error that one sample removes."""
        return -math.expm1(-step / self.lam) if self.lam else 1.0

    def kept_zeros(self) -> Array:
        """Return the zeros of the held model, which Dahlin's own controller has as poles."""
        zeros = np.roots(np.trim_zeros(_held(self.model, self.sample_time)[0]))
        return zeros[np.abs(np.log(np.abs(zeros))) < -math.log(_NO_ZERO)]

    def blocks(self) -> Blocks:
        """Its continuous counterpart, which is no faster than a hold's half sample allows."""
        inverse = ONE / self._lags.scaled(exact(self.model).static_gain())
        half = self.sample_time / 2
        lags = [max(self.lam, half), half][: max(self._lags.relative_degree, 1)]
        q = DelaySystem(inverse / math.prod((Ratio.of_polynomial([1, e]) for e in lags), start=ONE))
        return {"y_model": [(self.model, "u")], "u": [(q, "e - n + y_model")]}

    def sampled(self, sample_time: float) -> Sampled:
        """Its output is the offset to a PID with no gain, which keeps the limits and modes."""
        model, settles = exact(self.model), self._settles(sample_time)
        poles = np.concatenate([[], *(each.term_roots[0] for each in self._lags.den.elements())])
        shares = -np.expm1(poles * sample_time)  # 1 - a, for each pole a of the held model
        signals = Equations(sample_time, model)

        def lagged(signal: Array, share: float) -> Array:
            lag = Ratio.of_polynomial([1, sample_time * (1 / share - 1)])
            return signals.filtered(ONE / lag, signal) if 1 - share > _DIED_OUT else signal

        error = signals.r - signals.y + signals.model(model)
        ideal = change = lagged(error / model.static_gain(), settles)
        # A/A(1) is a polynomial in the difference 1 - 1/z, which keeps its digits near z = 1.
        for weight in np.atleast_1d(np.poly(1 - 1 / shares)).real[1:]:
            change = change - signals.previous(change)
            ideal = ideal + weight * change
        output = ideal
        if poles.size and np.abs(poles.imag).max() <= _REAL * np.abs(poles).max():
            slowest, owed = shares.real.min(), signals.previous(ideal) - signals.past(1)
            output = ideal + (settles / slowest - 1) * lagged(owed, slowest)
        kept = math.exp(-sample_time / (model.delay + self.lam + sample_time))
        return signals.around(PID(0), 0 * output, 0 * output, output, bias_kept=kept)

    @classmethod
    def families(cls, model: DelaySystem, filter_ratio: float) -> list[Family]:
        return []

    def parts(self) -> dict[str, object]:
        return {"model": self.model, "lam": self.lam}

    def equations(self) -> tuple[str, ...]:
        num, den = (side[0, 0] for side in (self.controller.num_array, self.controller.den_array))
        above, below = (
            " ".join(f"{c:+.6g}" + (f" z^-{k}" if k else "") for k, c in enumerate(side) if c)
            .replace(" +", " + ")
            .replace(" -", " - ")
            .removeprefix("+")
            for side in (num, den)
        )
        law = f"D(z) = ({above}) / ({below}), every {text_of(self.sample_time)}"
        return self.formula, law, f"model = {text_of(self.model)}, lam = {text_of(self.lam)}"

    def summary(self) -> str:
        return f"Dahlin with lam = {text_of(self.lam)}, every {text_of(self.sample_time)}"
