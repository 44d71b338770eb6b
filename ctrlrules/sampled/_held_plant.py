"""A continuous plant behind a zero-order hold, with delays that are no multiple of a sample."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from .._support import Array, Refusal, observer_form
from ..analysis import LogResponse
from ..simulation import MAX_SIMULATED_CONDITION, MAX_SIMULATED_ORDER
from ..systems import (
    DelayMatrix,
    DelaySystem,
    SystemLike,
    elements_of,
    exact,
    is_matrix,
    matrix,
    wiring_of,
    without_hold,
)

# Times this close, in samples, are one event.
SAME_EVENT = 1e-9


class SamplingError(Refusal):
    """A plant or a controller has no sampled form here, or one that is too large."""

    code = "cannot-sample"


def without_holds(plant: Any) -> Any:
    """Return a system without the delay that stands for a hold, which a sampled method models.

    In a matrix, each element may have such a delay.
    """
    if isinstance(plant, DelayMatrix) and is_matrix(plant):
        rows = elements_of(plant) or ()
        if any(wiring_of(each).hold for row in rows for each in row):
            bare = [[without_hold(each) for each in row] for row in rows]
            return matrix(bare, inputs=plant.input_labels, outputs=plant.output_labels)
    elif isinstance(plant, DelaySystem) and wiring_of(plant).hold:
        bare_plant = without_hold(plant)
        bare_plant.update_names(inputs=plant.input_labels, outputs=plant.output_labels)
        return bare_plant
    return plant


class HeldPlant(NamedTuple):
    """x' = a x + b v and y = x[0] + direct·v, where v is the input after each of `delays`."""

    a: Array
    b: Array
    direct: Array
    delays: Array

    @staticmethod
    def of(plant: SystemLike) -> "HeldPlant":
        ratio = exact(without_hold(plant)).reduced()
        ratio.require_causal()
        if ratio.is_zero or ratio.relative_degree < 0:
            raise SamplingError("the plant must have a gain, and no more zeros than poles")
        num, den = ratio.expanded()
        if len(den) > 1 or den[0][1].size > MAX_SIMULATED_ORDER + 1:
            raise SamplingError(
                "a sampled loop needs a plant with no delay in its denominator, of order up to "
                f"{MAX_SIMULATED_ORDER}; reduce it first"
            )
        ratio.require_condition(MAX_SIMULATED_CONDITION)
        a, b, direct, _ = observer_form(
            [poly for _, poly in num], den[0][1], LogResponse(ratio).corners()[0]
        )
        return HeldPlant(a, b, direct, ratio.delay + np.array([delay for delay, _ in num]))

    def across(self, gaps: Array) -> Array:
        """Return for each gap the map from [x, v, the rise of v across it] to the next x."""
        order, count = self.b.shape
        block = np.zeros((gaps.size, order + 2 * count, order + 2 * count))
        block[:, :order, : order + count] = gaps[:, None, None] * np.hstack([self.a, self.b])
        block[:, order : order + count, order + count :] = np.eye(count)
        return linalg.expm(block)[:, :order]

    def growth(self, step: float) -> Array:
        """Return exp(a step) - I, as a times an integral, so that an integrator stays exact."""
        order = len(self.a)
        integral = self._replace(b=np.eye(order)).across(np.array([step]))[0, :, order : 2 * order]
        return self.a @ integral

    def held_inputs(self, step: float) -> Iterator[tuple[int, float, Array, Array, float]]:
        """Yield for each delay its whole samples, the `part` that is left, Γ0, Γ1 and `direct`.

        Γ0 is for the input that arrives after `part`, and Γ1 for the one before.
        """
        for column, delay in enumerate(self.delays):
            whole, part = in_samples(delay, step)
            full, late = self.across(np.array([step, step - part]))[:, :, len(self.a) + column]
            yield whole, part, late, full - late, self.direct[column]


class HeldOutput(NamedTuple):
    """One output of a plant, y = c·x + direct·v, with time in samples.

    Its states are delayed copies of the plant's own. Other outputs may have copies of the same.
    """

    plant: HeldPlant
    c: Array
    inputs: list[int]  # for each v, the input that it delays
    copies: list[tuple[int, float]]  # for each x, the plant's state and the delay

    @staticmethod
    def of(plant: HeldPlant, step: float) -> "HeldOutput":
        """Return the output of a plant with one input."""
        (a, b, direct, delays), order = plant, len(plant.a)
        scaled = HeldPlant(a * step, b * step, direct, delays / step)
        copies = [(state, 0.0) for state in range(order)]
        return HeldOutput(scaled, np.eye(1, order)[0], [0] * delays.size, copies)


def in_samples(delay: float, step: float) -> tuple[int, float]:
    """Return a delay as a number of whole samples, and the time that is left."""
    whole = math.floor(delay / step + SAME_EVENT)
    part = delay - whole * step
    return whole, part if part > SAME_EVENT * step else 0.0


def _first_state(growth: Array, shift: Array, drive: Array) -> Array:
    """Return x[0] in (shift I - growth) x = drive, for each shift and its column of `drive`.

    Up to two states, Cramer's rule is as accurate as elimination, and far quicker.
    """
    if len(growth) == 1:
        return drive[0] / (shift - growth[0, 0])
    if len(growth) == 2:
        (a, b), (c, d) = growth
        return ((shift - d) * drive[0] + b * drive[1]) / ((shift - a) * (shift - d) - b * c)
    matrices = shift[:, None, None] * np.eye(len(growth)) - growth
    return np.linalg.solve(matrices, drive.T[:, :, None])[:, 0, 0]


def pulse_response(plant: HeldPlant, step: float, omega: Array) -> Array:
    """Return the modified z-transform of hold and plant, on the unit circle."""
    order, angle = len(plant.a), omega * step
    shift, total = np.expm1(1j * angle), np.zeros(omega.size, dtype=complex)  # z - 1
    drive = np.zeros((order, omega.size), dtype=complex)
    for whole, part, late, early, direct in plant.held_inputs(step):
        back = np.exp(-1j * whole * angle)
        further_back = back * (1 + shift).conj()
        drive += np.outer(late, back) + np.outer(early, further_back)
        total += direct * (further_back if part or not whole else back)
    if order:
        total += _first_state(plant.growth(step), shift, drive)
    return total
