"""`recommend` for the fit of a matrix: each loop's own recommendation, detuned for the others.

Each loop's kc and ki are lowered as little as the summed load IAE allows, until the peak singular
value of S is within its limit on every plausible matrix, and on each loop alone. The outputs are
scaled by how far the test moved them, so that their units do not count.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._support import Array, ConstrainedProblem, LocalModel, Refusal, minimize
from ...identification import MatrixFit, Model, plausible_matrices
from ...loops import PID
from ...sampled import sampled_margins
from ...systems import DelaySystem, Ratio, matrix
from .._design import RECOMMENDED
from ..multiloop import MultiloopDesign
from ..multiloop._design import design_of, exact_margins
from ..multiloop._plant import Plant
from ..multiloop._warnings import require_tunable
from ..optimal._limits import InfeasibleError
from ._ensemble import Ensemble
from ._specification import DesignSpec

_MOST_LOOPS = 8
# The search starts from the least of these common factors on kc that will do. Each is tried with
# ki lowered by these powers of it. No gain is lowered by more than the last factor.
_DETUNINGS, _KI_POWERS, _MOST_DETUNING = np.geomspace(1, 100, 12), (1.0, 1.5), 1e4
# The grid starts this much lower than a single loop's, for the slow modes of detuned loops.
_SLOWER = 30.0
# The search watches the worst matrices, and adds to them at most this often.
_ROUNDS, _BANDS = 8, 16
# It aims this far inside each limit, as a share of it, which covers the error of the grid.
_RESERVE, _ATTEMPTS = 0.004, 3
_UNSTABLE_ON_SOME = (
    "the test supports no gains: integral action in every loop is unstable on some of the matrices "
    "that it cannot rule out, however slow the loops. Repeat the test with larger and longer steps "
    "of one input at a time, there and back; or see pairing"
)


def _element(model: Model, late: float) -> Ratio:
    return Ratio(1.0, late) * model.ratio()


class _Matrices:
    """The plausible matrices on one grid, sampled and scaled, and then each without its couplings.

    A detuning is the log of the factors on each loop's kc, and then on its ki.
    """

    def __init__(
        self, fit: MatrixFit, plant: Plant, pids: list[PID], specs: list[DesignSpec], late: float
    ) -> None:
        self.pids, self.models, self.late = pids, plausible_matrices(fit), late
        self.step = specs[0].sample_time
        distinct = dict.fromkeys(m for each in self.models for row in each for m in row if m.gain)
        lows, highs = zip(*(spec.crossovers for spec in specs), strict=True)
        ratios = [_element(model, late) for model in distinct]
        self.grid = grid = Ensemble(ratios, self.step, (min(lows) / _SLOWER, max(highs)))
        responses, zero = dict(zip(distinct, grid.responses, strict=True)), 0j * grid.omega
        whole = [[[responses.get(m, zero) for m in row] for row in each] for each in self.models]
        # This change of scale leaves the controllers as they are.
        self.scales = plant.output_scales / plant.output_scales[:, None]
        coupled = np.moveaxis(np.array(whole), -1, 1) * self.scales
        self.responses = np.concatenate([coupled, coupled * np.eye(len(pids))])
        self.loads = plant.input_scales / plant.output_scales
        self.noise = np.array([spec.noise or 0.0 for spec in specs]) / plant.output_scales
        self.most_noise = np.array([s.most_actuator_noise for s in specs]) / plant.output_scales
        self.bands = np.linspace(0, grid.omega.size, _BANDS, endpoint=False).astype(int)

    def controllers(self, detuning: Array) -> list[PID]:
        pairs = zip(self.pids, np.exp(detuning).reshape(2, -1).T.tolist(), strict=True)
        return [
            PID(pid.kc * kc, pid.ti * kc / ki, pid.td, pid.filter_time, pid.b, pid.c)
            for pid, (kc, ki) in pairs
        ]

    def exact_ms(self, detuning: Array, index: int) -> float:
        """The sampled Ms on one of the plausible matrices, without the grid."""
        rows = [
            [DelaySystem(_element(m, self.late).scaled(k)) for m, k in zip(*row, strict=True)]
            for row in zip(self.models[index], self.scales.tolist(), strict=True)
        ]
        assert self.step
        found = sampled_margins(matrix(rows), self.controllers(detuning), self.step)
        return found.ms if found.stable else math.inf


class _Detuned:
    """One detuning, on the matrices with these indices. The first is the likeliest."""

    def __init__(self, on: _Matrices, detuning: Array, indices: Sequence[int]) -> None:
        self.on, self.detuning = on, detuning
        self._gains = np.array([on.grid.controller(pid) for pid in on.controllers(detuning)]).T
        loop = on.responses[list(indices)] * self._gains[:, None, :]
        self._difference = np.eye(len(on.pids)) + loop

    @cached_property
    def is_stable(self) -> Array:
        """For each matrix, whether det(I + G C) lags as much as its slope at the low end implies.

        The plants have no poles in the right half-plane, and may differ in their integrators.
        """
        determinant, omega = np.linalg.det(self._difference), self.on.grid.omega
        slope = np.log(np.abs(determinant[:, 0] / determinant[:, 1])) / np.log(omega[1] / omega[0])
        turned = np.angle(determinant[:, 1:] / determinant[:, :-1]).sum(axis=1)
        return (np.abs(turned / (math.pi / 2) - slope) < 1) & (slope > len(self.on.pids) - 0.5)

    @cached_property
    def peaks(self) -> Array:
        """The largest singular value of S, for each matrix and band of frequencies."""
        least = np.linalg.svd(self._difference, compute_uv=False)[..., -1]
        return 1 / np.minimum.reduceat(least, self.on.bands, axis=1)

    @cached_property
    def _sensitivity(self) -> Array:
        return np.linalg.inv(self._difference[0])

    @cached_property
    def noise(self) -> Array:
        """The standard deviation of each input that all the sensors cause, over its limit."""
        on, omega = self.on, self.on.grid.omega
        power = np.abs(self._gains[:, :, None] * self._sensitivity) ** 2 @ on.noise**2
        return np.sqrt(np.diff(omega) @ (power[1:] + power[:-1]) / 2 / omega[-1]) / on.most_noise

    @cached_property
    def cost(self) -> float:
        on = self.on
        errors = self._sensitivity @ on.responses[0] * on.loads / on.grid.s[:, None, None]
        return math.log(on.grid.iae(np.moveaxis(errors.real, 0, -1)).sum())


class _Search(ConstrainedProblem[_Detuned]):
    """The least cost within the `limits` on the Ms of each matrix, and within those on noise."""

    tolerance, least_decrease, least_radius = 1e-4, 2e-3, 0.2
    feasibility_tolerance = _RESERVE / 4

    def __init__(self, on: _Matrices, limits: Array) -> None:
        self.on, self.limits, self.watched = on, limits, [0]

    def _slack(self, point: _Detuned) -> Array:
        peaks = point.peaks / self.limits[self.watched, None]
        return 1 - _RESERVE - np.append(peaks, point.noise)

    def cost(self, point: _Detuned) -> float:
        return point.cost

    def violation(self, point: _Detuned) -> float:
        return -float(self._slack(point).min()) if point.is_stable.all() else math.inf

    def model(self, centre: _Detuned, radius: float) -> LocalModel[_Detuned]:
        low = np.maximum(-math.log(_MOST_DETUNING) - centre.detuning, -radius)
        return LocalModel(
            lambda x: _Detuned(self.on, centre.detuning + x, self.watched),
            low,
            np.minimum(-centre.detuning, radius),
            self.cost,
            self._slack,
        )

    def excess(self, detuning: Array) -> Array:
        """For every matrix, its Ms over its limit; inf if it is unstable."""
        point = _Detuned(self.on, detuning, range(self.limits.size))
        return np.where(point.is_stable, point.peaks.max(axis=1) / self.limits, math.inf)

    def start(self) -> Array:
        """The least common detuning that is within the limits, or else the closest."""
        best, least, count = None, math.inf, len(self.on.pids)
        for factor in np.log(_DETUNINGS):
            for power in _KI_POWERS[: 1 + bool(factor)]:
                detuning = np.repeat([-factor, -factor * power], count)
                if (excess := self.excess(detuning).max()) <= 1:
                    return detuning
                if excess < least:
                    best, least = detuning, excess
        if best is None:
            raise Refusal(_UNSTABLE_ON_SOME, code="no-gains")
        return best

    def solve(self, start: Array) -> Array:
        """The optimum, or the closest. `start` is stable on every matrix."""
        found = start
        for attempt in range(_ROUNDS):
            excess = self.excess(found)
            if attempt and excess.max() <= 1:
                return found
            worst = [each for each in np.argsort(-excess)[:2].tolist() if each not in self.watched]
            if attempt and not worst:
                break
            self.watched += worst
            starts = [_Detuned(self.on, found if excess.max() < math.inf else start, self.watched)]
            found = minimize(self, starts)[0].detuning
        return min(found, start, key=lambda each: self.excess(each).max())


def plant_of(fit: MatrixFit, steps: Sequence[float], sample_time: float, late: float) -> Plant:
    """The fitted matrix with the hold and the controller's delay, if loops can be closed on it."""
    ranges = [float(np.ptp(each)) or 1.0 for each in fit.predicted]
    is_square = len(fit.inputs) == len(fit.outputs)
    scales = (list(steps), ranges) if is_square else (None, None)  # `Plant` says what is wrong
    plant = Plant(fit, scales[0], scales[1], for_tuning=True, sample_time=sample_time, late=late)
    if not plant.is_stable_but_for_integrators:
        raise Refusal(
            "an element of the matrix is unstable; close its loop first, with "
            "recommend(fit[i, j]), and test the rest around that",
            code="not-applicable",
        )
    require_tunable(plant, "recommend", _MOST_LOOPS)
    return plant


def detuned_together(
    fit: MatrixFit,
    plant: Plant,
    pids: list[PID],
    specs: list[DesignSpec],
    limits: tuple[float, float],
    late: float,
) -> MultiloopDesign:
    """The design from each loop's own. `limits` are on the likeliest Ms, and on the plausible."""
    on = _Matrices(fit, plant, pids, specs, late)
    count = len(on.models)
    bounds = np.tile(np.repeat(limits, [1, count - 1]), 2)
    search = _Search(on, bounds.copy())
    detuning, reached = search.start(), math.inf
    for _ in range(_ATTEMPTS):
        detuning = search.solve(detuning)
        excess, point = search.excess(detuning), _Detuned(on, detuning, [0])
        worst = int((excess * search.limits)[:count].argmax())
        reached, controllers = on.exact_ms(detuning, worst), on.controllers(detuning)
        margins = exact_margins(plant, controllers)
        if max(excess.max(), point.noise.max()) > 1 or reached == math.inf or not margins.stable:
            break
        if reached <= bounds[worst] and margins.ms <= limits[0]:
            worst_ms = max(reached, margins.ms)
            parameters = {"ms": margins.ms, "worst_ms": worst_ms, "sample_time": on.step or 0.0}
            design = design_of(RECOMMENDED, plant, controllers, margins)
            said = (*design.warnings, *(each for each in plant.notes if each.code != "hold"))
            return replace(
                design, warnings=said, parameters=parameters, sample_time=on.step, worst_ms=worst_ms
            )
        search.limits[0] = excess[0] * search.limits[0] * min(limits[0] / margins.ms, 1.0)
        search.limits[1:] *= min(bounds[worst] / reached, 1.0)
    best = f"the closest has Ms {reached:.3g}" if reached < math.inf else "none was stable"
    raise InfeasibleError(
        f"no controllers were found that keep Ms <= {limits[0]:g}, and {limits[1]:.3g} on the "
        f"matrices that the test cannot rule out ({best}); raise ms, run a longer test, or see "
        "pairing and decoupler"
    )
