"""The response of a ratio to steps, samples and functions."""

from functools import cached_property

import numpy as np

from ..._support import Refusal
from ...analysis import count_roots, is_stable_but_for_integrators, why_not_stable
from ...systems import VARIABLE, DelaySystem, Ratio, with_finite_memory
from .._responder import SETTLED, VISIBLE, VISIBLE_GROWTH, Responder
from ..stepper._hidden_growth import accurate_horizon, growth_rate, hides_growth, require_accurate
from ..stepper._method_of_steps import MethodOfSteps
from ..stepper._piecewise import Piecewise
from ._finite_memory import equation_of


def _output(solver: MethodOfSteps, delay: float) -> Piecewise:
    """Return the response so far, after the outer `delay`."""
    return Piecewise.delayed(*solver.as_arrays(), delay)


class Channel(Responder):
    """A system written as a proper part plus Σ s**k G_k, where each G_k holds only delays."""

    def __init__(self, ratio: Ratio) -> None:
        ratio.require_causal()
        self.ratio = rest = with_finite_memory(ratio.without_hidden_modes())
        self._derivatives: list[tuple[int, Ratio]] = []
        while rest.gain and (power := -rest.relative_degree) > 0:
            part = rest.asymptote()
            part.require_causal()
            self._derivatives.append((power, part))
            rest = (rest - part * VARIABLE**power).reduced()
            if rest.gain and -rest.relative_degree >= power:
                raise Refusal(
                    "the system's derivatives cannot be separated; add a filter", code="improper"
                )
        self._proper, self.dead_time = rest, self.ratio.delay
        self._solver = MethodOfSteps(equation_of(rest)) if rest.gain else None

    @property
    def excess(self) -> int:
        return self._derivatives[0][0] if self._derivatives else 0

    @cached_property
    def stable(self) -> bool:
        return count_roots(self.ratio.den).stable

    @cached_property
    def _hidden_rate(self) -> float:
        """The growth rate of the fastest mode, if a zero might cancel it; else 0."""
        if not self.ratio.may_hide_modes:
            return 0.0
        return growth_rate(lambda: None if self.stable else DelaySystem(self.ratio))

    def static_gain(self) -> float:
        return self.ratio.static_gain()

    def why_not_stable(self) -> str:
        return why_not_stable(DelaySystem(self.ratio))

    def _response(self) -> Piecewise:
        """Return the step response as far as it has been run."""
        if self._solver is None:
            return Piecewise.constant(0.0, self.ratio.delay or 1.0)
        return _output(self._solver, self._proper.delay)

    def step(self, end: float) -> Piecewise:
        if self._solver:
            self._solver.run_to(max(float(end) - self._proper.delay, 0.0))
        return require_accurate(self._response(), self._hidden_rate, end)

    def settled(self, band: float = SETTLED) -> Piecewise:
        if self._solver:
            self._solver.run_until_settled(self._proper.static_gain(), band)
        return self._response()

    def horizon(self) -> float:
        solver, ratio = self._solver, self._proper
        if solver is None:
            return 2 * self.ratio.delay or 1.0
        if self.stable:
            response, final = self.settled(VISIBLE / 10), ratio.static_gain()
            band = VISIBLE * np.abs(response.knots[2]).max()
            end = response.last_crossing(final, band, float(response.edges[0]))
            return max(1.25 * end, 2 * ratio.delay) or solver.slow_time
        if ratio.integrators > 0 and is_stable_but_for_integrators(ratio):
            return 1.5 * Channel(ratio * VARIABLE**ratio.integrators).horizon()
        solver = MethodOfSteps(equation_of(ratio, strides=False))
        end = solver.run_until_grown(VISIBLE_GROWTH) + ratio.delay
        return accurate_horizon(_output(solver, ratio.delay), self._hidden_rate, end)

    def seems_to_hide_a_mode(self) -> bool:
        if not self.ratio.may_hide_modes:
            return False
        end = self.horizon()
        return hides_growth(self.step(end), self._hidden_rate, end)

    def impulse_train(self, end: float) -> Piecewise:
        return Channel(self.ratio.asymptote()).step(end)

    def _ramp_correction(self, end: float) -> Piecewise:
        part = dict(self._derivatives).get(1)
        return Channel(part).step(end) if part else Piecewise.constant(0.0, end or 1.0)

    def driven(self, forcing: Piecewise) -> list[Piecewise]:
        parts, end = [], float(forcing.edges[-1])
        for power, ratio in [(0, self._proper), *self._derivatives]:
            if ratio.gain and ratio.delay <= end:
                derived = forcing
                for _ in range(power):
                    derived = derived.derivative()
                solver = MethodOfSteps(equation_of(ratio, derived))
                solver.run_to(end - ratio.delay)
                parts.append(require_accurate(_output(solver, ratio.delay), self._hidden_rate, end))
        return parts
