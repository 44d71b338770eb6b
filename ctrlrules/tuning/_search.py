"""Solve a `Problem`: screen a grid of controllers, then polish the best by SLSQP."""

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize

from .._support import Array
from ..simulation._march import WorkLimitError
from ._problem import Problem
from ._slsqp import STEP, slsqp

# Each limit is kept by this margin, so that rounding never puts an answer outside it.
_INSIDE = 2e-7
# A round of SLSQP moves each parameter at most this far, in log units.
_TRUST = 1.1
_ROUNDS = 25
# A loop with a larger Ms than this, and than three times its start's, rings too long to simulate.
_RINGING = 30.0
# What an unstable loop adds to the log of the cost.
_PENALTY = 20.0
# Starts whose cost is within this factor of the best may lie in a better basin.
_RIVAL = 1.25
# Beside a resonance there are many basins, and a coarse grid says little about their depth.
_RESONANT_RIVAL, _RESONANT_STARTS = 1.6, 3
# kp stays above this share of the integral term, at the crossover or at a resonance above it, so
# that there is an ideal form.
_LEAST_PROPORTIONAL = 1e-3


class Search:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._screens = problem.screens(density=8)
        self._offsets = dict.fromkeys(problem.limits, _INSIDE)
        self._ringing = _RINGING
        self._costs: dict[bytes, float] = {}
        self._loads: dict[bytes, tuple[bool, dict[str, Array]]] = {}

    def _notches(self) -> list[Array]:
        """Shapes (1, ki/kp, td) whose zeros lie at or near a resonance."""
        problem = self._problem
        found = []
        for pole in problem.resonances if problem.integral and problem.derivative else ():
            for damping in np.geomspace(max(-pole.real / abs(pole), 1e-3), 0.5, 5):
                found.append(np.array([1, abs(pole) / 2 / damping, 1 / (2 * damping * abs(pole))]))
        return found

    def _grid(self, fineness: int) -> Array:
        """Rows of (kp, ki, td) that put |L| near 1 at some frequency, in many shapes."""
        problem, screen = self._problem, self._screens[0]
        low, high = problem.crossovers
        omega = np.geomspace(low, high, fineness * math.ceil(4 * math.log10(high / low)) + 1)
        integral = np.geomspace(0.02, 20, 7 * fineness) if problem.integral else np.zeros(1)
        if problem.integral and problem.resonances.size:
            integral = np.append(integral, [60, 1 / _LEAST_PROPORTIONAL])
        lead = np.append(0, np.geomspace(0.12, 4, 6 * fineness) if problem.derivative else [])
        w, i, d = (part.ravel() for part in np.meshgrid(omega, integral, lead, indexing="ij"))
        shapes = np.stack([np.ones(w.size), i * w, d / w], axis=1)
        for notch in self._notches():
            shapes, w = np.vstack([shapes, np.tile(notch, (omega.size, 1))]), np.append(w, omega)
        size = np.abs(screen.controller(shapes, problem.filter_ratio, w[:, None])[:, 0])
        size *= np.exp(screen.curve(omega)[0].real)[np.searchsorted(omega, w)]
        shapes[:, :2] /= size[:, None]
        if not problem.integral:  # such a loop need not cross 1 at all
            shapes = np.concatenate([shapes * [share, 1, 1] for share in (1, 0.5, 0.2)])
        return shapes

    def _screened(self, gains: Array) -> tuple[Array, Array]:
        """For each row, its worst load on the limits, inf if unstable, and a guess of its cost."""
        problem, worst = self._problem, np.zeros(len(gains))
        limits = {"ms": _RINGING, **problem.limits}
        for screen in reversed(problem.screens(density=1)):
            loop = screen.loop(screen.controller(gains, problem.filter_ratio))
            stable = screen.stable(loop, problem.integral)
            worst[~stable] = np.inf
            for load in screen.loads(loop[stable], limits).values():
                worst[stable] = np.maximum(worst[stable], load.max(axis=-1))
        if "noise_gain" in limits:
            worst = np.maximum(worst, 1 + np.log(problem.noise_gain(gains) / limits["noise_gain"]))
        # The peak of the error's spectrum is a lower bound on its IAE, and is close to it.
        error = screen.response if problem.response != "setpoint" else 1.0
        if problem.controller == "ipd" and problem.response == "setpoint":
            error = 1 + loop - screen.response * gains[:, 1:2] / (1j * screen.omega)
        guess = (np.abs(error / (1 + loop)) / screen.omega).max(axis=1)
        return worst, 1 / gains[:, 0] if problem.objective == "kp" else guess

    def starts(self) -> list[Array]:
        """The most promising controllers, from different parts of the grid."""
        for fineness in (1, 3):
            gains = self._grid(fineness)
            parts = [self._screened(part) for part in np.array_split(gains, len(gains) // 2000 + 1)]
            worst, guess = (np.concatenate(part) for part in zip(*parts, strict=True))
            if (worst <= 1).any():
                break
        if not (worst <= 1).any():
            return [gains[index] for index in np.argsort(worst)[:3] if np.isfinite(worst[index])]
        order = np.argsort(np.where(worst <= 1, guess, np.inf))[: (worst <= 1).sum()]
        if self._problem.resonances.size:
            return self._of_many_shapes(gains[order])
        order = order[:8]
        costs = np.array([self._cost(gains[index]) for index in order])
        ranked = [
            gains[index]
            for index in order[np.argsort(costs)][np.sort(costs) < costs.min() + math.log(_RIVAL)]
        ]
        shapes = [math.log(0.01 + g[2] * g[1] / g[0]) for g in ranked]  # td/ti
        rivals = [
            g for g, shape in zip(ranked, shapes, strict=True) if abs(shape - shapes[0]) > 1.5
        ]
        return [ranked[0], *rivals[:1]]

    def _of_many_shapes(self, ranked: Array) -> list[Array]:
        """The cheapest few of the rows that are the best guess for their ti and their td."""
        kp, ki, td = ranked.T
        frequency = abs(self._problem.resonances[0])
        shapes = np.log([np.maximum(ki / kp / frequency, 1e-9), np.maximum(td * frequency, 0.1)])
        firsts = np.sort(np.unique(np.round(shapes / 1.5), axis=1, return_index=True)[1])
        tried = sorted(ranked[firsts[: 5 * _RESONANT_STARTS]], key=self._cost)
        limit = self._cost(tried[0]) + math.log(_RESONANT_RIVAL)
        return [start for start in tried[:_RESONANT_STARTS] if self._cost(start) <= limit]

    def _state(self, gains: Array) -> tuple[bool, dict[str, Array]]:
        """Whether every loop is stable enough to simulate, and the estimated loads."""
        key = gains.tobytes()
        if key not in self._loads:
            problem, calm, found = self._problem, True, []
            for screen in self._screens:
                loop = screen.loop(screen.controller(gains, problem.filter_ratio))
                calm &= bool(screen.stable(loop, problem.integral))
                calm &= bool(np.abs(1 + loop).min() * self._ringing > 1)
                found.append(screen.loads(loop, problem.limits))
            loads = {name: np.concatenate([each[name] for each in found]) for name in found[0]}
            if "noise_gain" in problem.limits:
                loads["noise_gain"] = np.array(
                    [problem.load("noise_gain", float(problem.noise_gain(gains)))]
                )
            if "overshoot" in problem.limits:
                overshoot = _bounded(problem.least_overshoot, gains, 500.0) if calm else 500.0
                loads["overshoot"] = np.array([problem.load("overshoot", overshoot)])
            self._loads[key] = calm, loads
        return self._loads[key]

    def _cost(self, gains: Array) -> float:
        key = gains.tobytes()
        if key not in self._costs:
            calm = self._state(gains)[0]
            self._costs[key] = _bounded(self._problem.cost, gains, math.inf) if calm else math.inf
        return self._costs[key]

    def _room(self, gains: Array) -> Array:
        """Not negative where the limits are met."""
        calm, loads = self._state(gains)
        rooms = [1 - load - self._offsets[name] for name, load in loads.items()]
        room = np.concatenate([np.ones(1), *rooms])
        return room if calm else np.minimum(room, 0) - 1

    def _local(self, start: Array) -> tuple[Callable[[Array], Array], list[tuple[float, float]]]:
        """Coordinates that are zero at `start`, and their trust region."""
        problem = self._problem
        free = [0] + [1] * problem.integral + [2] * problem.derivative
        screen = self._screens[0]
        closed = np.abs(1 + screen.loop(screen.controller(start, problem.filter_ratio)))
        crossover = screen.omega[np.argmax(closed < 1.01 * max(closed.min(), 1))]
        # kp and td move by steps that stay finite as they near zero, which a logarithm's do not.
        integral = start[1] / np.abs(problem.resonances).max(initial=crossover)
        kp_unit, td_unit = start[0] + 0.03 * integral, start[2] + 0.2 / crossover
        offset, least_kp = kp_unit - start[0], min(start[0], _LEAST_PROPORTIONAL * integral)

        def gains_of(x: Array) -> Array:
            move = np.zeros(3)
            move[free] = x[: len(free)]
            kp = max(kp_unit * math.exp(move[0]) - offset, least_kp / 2)
            td = start[2] + td_unit * move[2]  # at its bound, rounding must not leave a trace of it
            return np.array([kp, start[1] * math.exp(move[1]), td if td > 1e-9 * td_unit else 0.0])

        least_move = math.log((least_kp + offset) / kp_unit) if integral else -_TRUST
        lowest = [least_move, -_TRUST, -start[2] / td_unit]
        return gains_of, [(max(lowest[index], -_TRUST), _TRUST) for index in free]

    def feasible(self, gains: Array) -> Array:
        """A controller near `gains` that meets the limits, or else comes closest."""
        screen = self._screens[0]
        loop = screen.loop(screen.controller(gains, self._problem.filter_ratio))
        self._ringing = max(self._ringing, 3 / np.abs(1 + loop).min())
        for _ in range(_ROUNDS):
            lack = -self._room(gains).min()
            if lack <= 0 or self.runs_away(gains):
                break
            gains_of, bounds = self._local(gains)
            x = slsqp(
                lambda x: x[-1],
                np.append(np.zeros(len(bounds)), lack),
                [*bounds, (-0.01, lack)],
                lambda x, gains_of=gains_of: self._room(gains_of(x)) + x[-1],  # type: ignore[misc]
            )
            after = -self._room(gains_of(x)).min()
            gains = gains_of(x) if after < lack else gains
            if after > lack - 1e-5:
                break
        return gains

    def least_room(self, gains: Array) -> float:
        return float(self._room(gains).min())

    def meets_limits(self, gains: Array) -> bool:
        return self.least_room(gains) > -1e-5

    def polish(self, gains: Array) -> tuple[float, Array]:
        """The local optimum from a start that meets the limits, and its cost."""
        best = self._cost(gains)
        for _ in range(_ROUNDS):
            gains_of, bounds = self._local(gains)
            x = slsqp(
                lambda x, at=gains_of, best=best: min(self._cost(at(x)) - best, _PENALTY),  # type: ignore[misc]
                np.zeros(len(bounds)),
                bounds,
                lambda x, gains_of=gains_of: self._room(gains_of(x)),  # type: ignore[misc]
            )
            found = gains_of(x) if self.meets_limits(gains_of(x)) else self.nearest(gains_of(x))
            gained = best - self._cost(found) if self.meets_limits(found) else 0.0
            if gained > 0:
                best, gains = best - gained, found
            if gained < 1e-5 or np.abs(x).max() < 0.9 * _TRUST or self.runs_away(gains):
                break
        return best, gains

    def nearest(self, gains: Array) -> Array:
        """The closest controller that meets the limits, by Newton steps of least length."""
        for _ in range(6):
            room = self._room(gains)
            if room.min() > -_INSIDE / 2:
                break
            gains_of, bounds = self._local(gains)
            steps = STEP * np.eye(len(bounds))
            slopes = np.array([self._room(gains_of(step)) - room for step in steps]) / STEP
            # Lawson and Hanson's least distance problem, with the limits' lack scaled to 1.
            system = np.vstack([slopes, room / room.min()])[:, room < -10 * room.min()]
            target = np.eye(len(system))[-1]
            rest = system @ optimize.nnls(system, target)[0] - target
            if rest[-1] > -1e-9:  # the linearised limits contradict each other
                break
            gains = gains_of(np.clip(room.min() * rest[:-1] / rest[-1], *np.transpose(bounds)))
        return gains

    def certify(self, gains: Array) -> tuple[Array, dict[str, float] | None]:
        """Correct the estimates by the exact values until these meet the limits."""
        problem = self._problem
        for attempt in range(8):
            values = problem.measure(gains)
            if values is None or all(problem.load(*item) <= 1 for item in values.items()):
                break
            estimates = self._state(gains)[1]
            for name, value in values.items():
                error = problem.load(name, value) - estimates[name].max()
                self._offsets[name] = max(error, 0) + _INSIDE * 5**attempt
            gains = self.nearest(gains)
        else:
            values = problem.measure(gains)
        return gains, values

    def runs_away(self, gains: Array) -> bool:
        """Whether the crossover has reached the top of the range, with nothing to stop it."""
        problem, screen = self._problem, self._screens[0]
        size = np.abs(screen.loop(screen.controller(gains, problem.filter_ratio)))
        high = screen.omega > problem.crossovers[1] / 3
        return not problem.plants[0].delay and bool(size[high].max() > 0.9)


def _bounded(function: Callable[[Array], float], gains: Array, instead: float) -> float:
    try:
        return function(gains)
    except WorkLimitError:
        return instead
