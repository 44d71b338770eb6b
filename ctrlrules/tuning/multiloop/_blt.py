"""Luyben's biggest log modulus tuning (BLT).

W. L. Luyben, Ind. Eng. Chem. Process Des. Dev. 25 (1986) 654.

Each loop gets the Ziegler-Nichols PI of its own element, with the ultimate gain Ku and period Pu,
and all are detuned by one factor F:

    kc = Ku / (2.2 F),   ti = F Pu / 1.2.

With W = det(I + G C) - 1, F is raised from 1 until the peak of |W / (1 + W)| is 2n dB for n loops.
That peak can be low for an unstable loop too, so stability is a condition of its own.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._support import Array, Finding, Refusal
from ...analysis import Ultimate, is_stable, ultimate
from ...loops import PID
from ...structures import pid_loop
from ...systems import DelaySystem
from ._design import MultiloopDesign, design_of, exact_margins
from ._grid import FINE, MatrixOnGrid, quarter_turns, return_difference
from ._plant import Plant, element_name
from ._warnings import require_tunable

# The exact checks grow steeply with size. For twelve dense loops they take a few seconds.
MOST_LOOPS = 12
_DB_PER_LOOP = 2.0
# F is first raised in these steps, to about 1000. The last step is then halved down to 1e-10.
_FACTORS, _HALVINGS = 1.15 ** np.arange(50), 31
# Local maxima of the grid within this share of the highest are refined. Each round narrows the
# cells around one to an eighth, which leaves an error of about 1e-9.
_RIVAL, _ROUNDS, _POINTS = 0.95, 4, 17
# The grid's highest maxima are enough where the modulus is flat, and rounding makes many.
_MOST_PEAKS = 4


def _ultimate_point(plant: Plant, loop: int) -> Ultimate:
    element = plant.diagonal[loop]
    try:
        return ultimate(DelaySystem(element))
    except Refusal as error:
        raise Refusal(
            f"blt needs the ultimate point of each paired element, unlike optimize. For "
            f"{element_name(loop, loop)} alone, {error}",
            code="not-applicable",
        ) from None


class _Detuning:
    """The loops as functions of F."""

    def __init__(self, plant: Plant) -> None:
        points = [_ultimate_point(plant, loop) for loop in range(plant.size)]
        self._plant = plant
        self._kc = np.array([point.gain for point in points]) / 2.2
        self._ti = np.array([point.period for point in points]) / 1.2
        self._grid = MatrixOnGrid(plant, np.array([point.frequency for point in points]), FINE)
        self._limit = 10 ** (_DB_PER_LOOP * plant.size / 20)

    def controllers(self, factor: float) -> list[PID]:
        return [PID(kc / factor, ti * factor) for kc, ti in zip(self._kc, self._ti, strict=True)]

    def _difference(self, factor: float, omega: Array, response: Array) -> Array:
        controller = self._kc / factor * (1 + 1 / (1j * omega[:, None] * self._ti * factor))
        return return_difference(response, controller)

    def _modulus(self, factor: float, omega: Array, response: Array) -> Array:
        sign, log = np.linalg.slogdet(self._difference(factor, omega, response))
        return np.abs(1 - sign.conj() * np.exp(-log))

    def meets_limit(self, factor: float) -> bool:
        omega = self._grid.omega
        modulus = self._modulus(factor, omega, self._grid.response)
        if not _RIVAL * self._limit < modulus.max() <= self._limit:
            return bool(modulus.max() <= self._limit)
        inner = modulus[1:-1]
        peaks = np.flatnonzero((inner >= modulus[:-2]) & (inner >= modulus[2:]))
        peaks = peaks[np.argsort(-inner[peaks])[:_MOST_PEAKS]]
        centres = omega[peaks + 1]
        reach = np.maximum(omega[peaks + 2] - centres, centres - omega[peaks])
        for _ in range(_ROUNDS if peaks.size else 0):
            near = centres[:, None] + reach[:, None] * np.linspace(-1, 1, _POINTS)
            modulus = self._modulus(factor, near.ravel(), self._plant.response(near.ravel()))
            centres = near[range(len(near)), modulus.reshape(near.shape).argmax(axis=1)]
            reach = reach * 2 / (_POINTS - 1)
        return bool(modulus.max() <= self._limit)

    def turns(self, factor: float) -> int:
        return quarter_turns(self._difference(factor, self._grid.omega, self._grid.smoothed))

    def is_stable(self, factor: float) -> bool:
        return is_stable(pid_loop(self._plant.system, self.controllers(factor)))


def _least_factor(loops: _Detuning) -> float | None:
    below, unstable_turns = 1.0, set()
    for factor in _FACTORS.tolist():
        if loops.meets_limit(factor) and (turns := loops.turns(factor)) not in unstable_turns:
            if loops.is_stable(factor):
                break
            unstable_turns.add(turns)
        below = factor
    else:
        return None
    for _ in range(_HALVINGS if factor > below else 0):
        middle = (below + factor) / 2
        if loops.meets_limit(middle) and loops.turns(middle) == turns:
            factor = middle
        else:
            below = middle
    return factor


def blt(system: Any, input_scales: Any = None, output_scales: Any = None) -> MultiloopDesign:
    """Return the BLT design. The scales change the figures that are reported, and not the gains."""
    plant = Plant(system, input_scales, output_scales, for_tuning=True)
    require_tunable(plant, "blt", MOST_LOOPS)
    loops, limit = _Detuning(plant), f"{_DB_PER_LOOP * plant.size:g} dB"
    factor = _least_factor(loops)
    if not (factor and (margins := exact_margins(plant, loops.controllers(factor))).stable):
        raise Refusal(
            f"blt found no detuning from 1 to {_FACTORS[-1]:.0f} that makes the loops stable with "
            f"a log modulus of at most {limit}; see pairing, or use optimize",
            code="infeasible",
        )
    design, notes = design_of("blt", plant, loops.controllers(factor), margins), plant.notes
    if factor == 1:
        text = f"the Ziegler-Nichols settings are under {limit}, so they were not detuned"
        notes = [Finding(text, "at-bound", "note"), *notes]
    return replace(design, warnings=(*design.warnings, *notes), parameters={"detuning": factor})
