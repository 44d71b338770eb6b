"""A PI, PD or PID that has a given gain and phase margin on the exact loop, for any plant.

Each candidate gain crossover ω fixes C(jω) by the phase margin, and with it the controller; a
PID's third number is the ratio ti/td. The gain margin is then one equation in ω.
"""

import itertools
import math
from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy import optimize

from ..._support import Array, check, wrap_angle
from ...analysis import LogResponse, Margins, controller_sign, count_roots_off_origin
from ...loops import PID
from ...systems import Factors, Ratio
from .._rule import Rule, Task, not_applicable
from .._trial_loops import MarginResidual

# The ratios ti/td that are tried, the customary one first.
_RATIOS = (4.0, 8.0, 2.0, 16.0, 64.0, 1.0, 0.25, 1024.0)
# An answer has both margins to the first share. The search for it stops at the second.
_MATCH, _CLOSE_ENOUGH = 1e-7, 1e-11
# A range of crossovers gets about this many samples. Its ends are found by so many bisections.
_SAMPLES, _EDGE_HALVINGS = 16, 24
# No answer lies between two samples that both have under this share of the phase margin.
_LOW_MARGIN = 0.8


def _limiting_delay(plant: Ratio) -> float:
    """Return the delay that bounds the crossover.

    A moving average has no gain at its zeros, and counts as a delay of half its length.
    """
    lengths = [
        factor.terms[-1][0]
        for factor in plant.num
        if factor.has_delay and count_roots_off_origin(Factors([factor])) == (0, True)
    ]
    return plant.delay + sum(lengths) / 2


class _Family:
    """The controllers of one shape that put -exp(j phase_margin) on the Nyquist curve."""

    def __init__(self, task: Task, phase_margin: float, ratio: float) -> None:
        self._task, self._phase_margin, self._ratio = task, phase_margin, ratio
        self._sign = controller_sign(task.process.ratio)
        self._curve = LogResponse(task.process.ratio.scaled(self._sign))
        self._x = np.linspace(-16, 16, 641)  # log(ω td), or log(ω ti) for a PI
        phases = np.angle(self._shape(self._x))
        self._phases = phases[: phases.argmax() + 1]

    def _shape(self, x: Array) -> Array:
        """Return C(jω)/kc."""
        s = 1j * np.exp(x)
        if self._task.controller == "pi":
            return 1 + 1 / s
        integral = 1 / (self._ratio * s) if self._task.controller == "pid" else 0
        return 1 + integral + s / (1 + (self._task.filter_ratio or 0) * s)

    def _needed(self, omega: Array) -> tuple[Array, Array]:
        """Return the size and phase that the controller must have."""
        log = self._curve(omega)[0]
        return np.exp(-log.real), wrap_angle(math.radians(self._phase_margin - 180) - log.imag)

    def _phase_slack(self, omega: Array) -> Array:
        phase = self._needed(omega)[1]
        return np.minimum(phase - self._phases[0], self._phases[-1] - phase)

    def feasible_ranges(self) -> Iterator[Array]:
        """Yield samples of each range of ω in which the controller can give the needed phase."""
        low, high = self._curve.corners()
        delay = _limiting_delay(self._curve.ratio)
        omega = self._curve.grid(low / 1e3, min(high * 1e3, 5 / delay if delay else math.inf))
        inside = np.concatenate([[False], self._phase_slack(omega) > 0, [False]])
        for first, after in np.flatnonzero(np.diff(inside)).reshape(-1, 2):
            ends = [self._edge(omega, first, first - 1), self._edge(omega, after - 1, after)]
            body = omega[first:after]
            # Margins move fastest where the needed phase nears what the controller can give.
            near = ends[1] * (1 - np.geomspace(0.5, 0.01, _SAMPLES // 2))
            picked = np.concatenate([ends, body[:: max(body.size // _SAMPLES, 1)], near])
            yield np.unique(picked[picked >= ends[0]])

    def _edge(self, omega: Array, inside: int, outside: int) -> float:
        if not 0 <= outside < omega.size:
            return float(omega[inside])
        a, b = omega[inside], omega[outside]
        for _ in range(_EDGE_HALVINGS):
            middle = (a + b) / 2
            a, b = (middle, b) if self._phase_slack(np.array([middle]))[0] > 0 else (a, middle)
        return float(a)

    def controller(self, omega: float) -> PID:
        size, phase = (float(part[0]) for part in self._needed(np.array([omega])))
        at = int(np.clip(np.searchsorted(self._phases, phase), 1, self._phases.size - 1))
        ends = self._x[at - 1 : at + 1]
        phase = float(np.clip(phase, *(np.angle(self._shape(end)) for end in ends)))  # rounding
        x = optimize.brentq(lambda x: np.angle(self._shape(x)) - phase, *ends, xtol=1e-13)
        kc, time = self._sign * size / float(abs(self._shape(x))), math.exp(x) / omega
        if self._task.controller == "pi":
            return PID(kc, time)
        ti = self._ratio * time if self._task.controller == "pid" else math.inf
        return self._task.with_filter(PID(kc, ti, time))


def _solutions(
    task: Task, family: _Family, gain_margin: float, phase_margin: float
) -> Iterator[PID]:
    """Yield the controllers of the family that have both margins, fastest first."""
    trials, controller, wanted = task.process.trials, cache(family.controller), 1 / gain_margin

    @cache
    def estimated_residual(omega: float) -> float | None:
        found = trials.inverse_gain_margin(controller(omega), wanted)
        return None if found is None else found - wanted

    @cache
    def margins_at(omega: float) -> Margins | None:
        doubtful = estimated_residual(omega) is None
        return trials.stable_margins(controller(omega) * task.plant, doubtful)

    def exact_residual(omega: float) -> float:
        found = margins_at(omega)
        return (1 / found.gain_margin if found else 1.0) - wanted

    @cache
    def has_worse_crossover(omega: float) -> bool:
        """Whether another gain crossover has clearly too little phase margin."""
        return trials.largest_phase_margin(controller(omega), omega) < _LOW_MARGIN * phase_margin

    residual = MarginResidual(estimated_residual, exact_residual, _CLOSE_ENOUGH * wanted)
    for omega in reversed(list(family.feasible_ranges())):
        for high, low in itertools.pairwise(omega[::-1].tolist()):
            is_hopeless = has_worse_crossover(high) and has_worse_crossover(low)
            if not is_hopeless and residual(high) * residual(low) <= 0:
                root = residual.zero_between(low, high, _CLOSE_ENOUGH * low)
                if root and (found := margins_at(root)):
                    shares = found.gain_margin / gain_margin, found.phase_margin / phase_margin
                    if max(abs(share - 1) for share in shares) < _MATCH:
                        yield controller(root)


def _formula(task: Task, gain_margin: float = 3.0, phase_margin: float | None = None) -> PID:
    if phase_margin is None:
        phase_margin = 60.0 if task.process.kind == "stable" or task.controller == "pd" else 45.0
    if check.real(gain_margin, "gain_margin") <= 1:
        raise ValueError(f"gain_margin is a factor above 1, not {gain_margin:g}")
    if not 0 < check.real(phase_margin, "phase_margin") < 180:
        raise ValueError(f"phase_margin is in degrees, between 0 and 180, not {phase_margin:g}")
    task.parameters.update(gain_margin=gain_margin, phase_margin=phase_margin)
    for ratio in _RATIOS if task.controller == "pid" else _RATIOS[:1]:
        for pid in _solutions(task, _Family(task, phase_margin, ratio), gain_margin, phase_margin):
            return pid
    searched = " with ti/td from 1/4 to 1024" if task.controller == "pid" else ""
    raise not_applicable(
        f"no {task.controller.upper()}{searched} exists that has gain margin {gain_margin:g} and "
        f"phase margin {phase_margin:g} deg on this plant; change them, or pass them to optimize "
        "as lower limits"
    )


RULE = Rule(
    "gain-phase-margin",
    "solved on the exact loop",
    ("any",),
    ("pid", "pi", "pd"),
    _formula,
    options={
        "gain_margin": "the gain margin (default: 3)",
        "phase_margin": "the phase margin in degrees (default: 60; 45 unless the plant is stable)",
    },
)
