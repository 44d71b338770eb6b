"""The responses of a network: one run for all its inputs and outputs, and each entry of it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._support import Array
from ...analysis import network_reason, static_gains
from ...systems import DelayMatrix, Network
from .._responder import SETTLED, VISIBLE, VISIBLE_GROWTH, Responder
from ..stepper._hidden_growth import accurate_horizon, growth_rate, hides_growth, require_accurate
from ..stepper._method_of_steps import MethodOfSteps
from ..stepper._piecewise import Piecewise
from ._equation import NetworkEquation


def _growth_rate(network: Network, why_not_stable: Callable[[], str]) -> float:
    return growth_rate(lambda: DelayMatrix(network, 1, None) if why_not_stable() else None)


class NetworkRun:
    """One simulation of a trimmed network. `forcing` is as in `NetworkEquation`."""

    def __init__(self, network: Network, forcing: Sequence[Piecewise] | None = None) -> None:
        self.network = network
        self.equation = NetworkEquation(network, forcing)
        self.solver = MethodOfSteps(self.equation)
        self._settled_at: dict[float, float] = {}
        self._stacked = np.zeros(0)
        self._driven: dict[int, tuple[Piecewise, NetworkRun]] = {}
        self._own_rates: dict[tuple[int, int], float] = {}
        self._forcing, self._dead_times = forcing, network.dead_times
        if forcing is not None:
            self._dead_times = network.dead_times.min(axis=1, keepdims=True)

    @cached_property
    def why_not_stable(self) -> str:
        return network_reason(self.network)

    @cached_property
    def _fastest_rate(self) -> float:
        return _growth_rate(self.network, lambda: self.why_not_stable)

    def hidden_rate(self, row: int, column: int, response: Piecewise) -> float:
        """Return the growth rate of this entry's fastest mode; 0 if it keeps pace with all."""
        if accurate_horizon(response, self._fastest_rate, np.inf) == np.inf:
            return 0.0
        if (row, column) not in self._own_rates:
            columns = [column] if self._forcing is None else range(self.network.shape[1])
            path = replace(self.network.picked([row], columns), states=()).trimmed()
            self._own_rates[row, column] = _growth_rate(path, lambda: network_reason(path))
        return self._own_rates[row, column]

    @cached_property
    def static_gains(self) -> Array:
        gains = static_gains(self.network)
        if self._forcing is None:
            return gains
        return gains @ np.array([each.values[-1, -1:] for each in self._forcing])

    def driven(self, column: int, forcing: Piecewise) -> "NetworkRun":
        """Return the run of all outputs under a signal at one input, to that signal's end."""
        if column not in self._driven or self._driven[column][0] is not forcing:
            path = self.network.picked(range(self.network.shape[0]), [column]).trimmed()
            run = NetworkRun(path, [forcing])
            run.solver.run_to(float(forcing.edges[-1]))
            self._driven[column] = forcing, run
        return self._driven[column][1]

    def settle(self, band: float) -> float:
        """Run a stable network to its end. Return the last time outside the band."""
        if band not in self._settled_at:
            final = self.static_gains / self.equation.rate ** self.equation.excess[:, None]
            self.solver.run_to(self._dead_times[np.isfinite(self._dead_times)].max(initial=0.0))
            self._settled_at[band] = self.solver.run_until_settled(final, band)
        return self._settled_at[band]

    @cached_property
    def horizon(self) -> float:
        if self.why_not_stable:
            end = self.solver.run_until_grown(VISIBLE_GROWTH)
            for row, column in np.ndindex(self._dead_times.shape) if self._fastest_rate else ():
                response = self._derivatives(row, column)[-1]
                end = accurate_horizon(response, self.hidden_rate(row, column, response), end)
            return end
        last = max(1.25 * self.settle(VISIBLE), 2 * self.network.longest_delay)
        return last or self.solver.slow_time

    def _derivatives(self, row: int, column: int) -> list[Piecewise]:
        """The row of the realisation, and then each product with s + rate, up to the output."""
        if len(self._stacked) != len(self.solver.values):
            self._stacked = np.array(self.solver.values)
            self.solver.values[:] = self._stacked  # as views, so that they are held once
        edges, values = np.array(self.solver.edges), self._stacked[:, :, row, column].copy()
        values[edges[1:] <= self._dead_times[row, column] * (1 + 1e-12)] = 0
        found = [Piecewise(edges, values)]
        for _ in range(self.equation.excess[row]):
            values = found[-1].derivative().values + self.equation.rate * values
            found.append(Piecewise(edges, values))
        return found

    def output(self, row: int, column: int, end: float) -> Piecewise:
        """Return one output as far as it has been run, checked up to the time `end`."""
        response = self._derivatives(row, column)[-1]
        return require_accurate(response, self.hidden_rate(row, column, response), end)

    def impulses(self, row: int, column: int) -> Piecewise:
        """A signal that jumps by the area of each of the output's impulses."""
        *before, output = self._derivatives(row, column)
        areas = np.zeros(len(output.values))
        for each in before:
            areas = each.jumps() + self.equation.rate * areas
        total = np.cumsum(areas)
        return Piecewise.straight(output.edges, total, total)


class NetworkEntry(Responder):
    """One input and one output of a run that it shares with the others."""

    def __init__(self, run: NetworkRun, row: int, column: int) -> None:
        self._run, self._place = run, (row, column)
        self.dead_time = float(run.network.dead_times[row, column])

    @cached_property
    def _path(self) -> Network:
        return self._run.network.channel(*self._place)

    @cached_property
    def _alone(self) -> "NetworkEntry":
        """The same entry, in a run of its own if the network as a whole is not stable."""
        if self._run.why_not_stable and self._run.network.shape != (1, 1):
            return NetworkEntry(NetworkRun(self._path), 0, 0)
        return self

    @cached_property
    def excess(self) -> int:
        if not self._run.equation.excess[self._place[0]]:
            return 0
        return int(max(-self._path.relative_degree, 0))

    @property
    def stable(self) -> bool:
        return not self.why_not_stable()

    def static_gain(self) -> float:
        return float(self._run.static_gains[self._place])

    def why_not_stable(self) -> str:
        return self._alone._run.why_not_stable

    def step(self, end: float) -> Piecewise:
        self._run.solver.run_to(max(end, 0.0))
        return self._run.output(*self._place, end)

    def settled(self, band: float = SETTLED) -> Piecewise:
        self._alone._run.settle(band)
        return self._alone.step(0.0)

    def horizon(self) -> float:
        return self._run.horizon

    def seems_to_hide_a_mode(self) -> bool:
        alone = self._alone
        response = alone.step(end := alone.horizon())
        return hides_growth(response, alone._run.hidden_rate(*alone._place, response), end)

    def driven(self, forcing: Piecewise) -> list[Piecewise]:
        row, column = self._place
        return [self._run.driven(column, forcing).output(row, 0, float(forcing.edges[-1]))]

    def impulse_train(self, end: float) -> Piecewise:
        return self._ramp_correction(end)

    def _ramp_correction(self, end: float) -> Piecewise:
        if not self.excess:
            return Piecewise.constant(0.0, end or 1.0)
        self._run.solver.run_to(max(end, 0.0))
        return self._run.impulses(*self._place)
