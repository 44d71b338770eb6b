"""A system as the time responses see it: the signals that are asked for, and where it starts."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, TypeAlias

import control as ct
import numpy as np

from .._support import Array, check
from ..systems import DelayMatrix, SystemLike, as_matrix, is_matrix, network_of
from ._channels import Channels, channels_of, network_channels, states_as_outputs
from ._responder import Responder
from .network._initial import History, free_motion, is_at_rest

Picked: TypeAlias = int | str | Sequence[int | str] | None


def _positions(picked: Any, labels: list[str], kind: str) -> list[int]:
    if picked is None:
        return list(range(len(labels)))
    if isinstance(picked, str):
        return [labels.index(check.choice(picked, kind, labels))]
    if not np.iterable(picked):
        return [check.whole(picked, f"the index of an {kind}", 0, len(labels) - 1)]
    if not (found := [index for each in picked for index in _positions(each, labels, kind)]):
        raise ValueError(f"the list of {kind}s is empty; pick at least one")
    return found


class Subject:
    """Rows are the outputs that were picked, and then the states, if the system has any."""

    def __init__(
        self,
        sys: SystemLike,
        inputs: Picked,
        outputs: Picked,
        with_states: bool | None,
        initial_state: History | None = None,
        history: History | None = None,
        impulse: bool = False,
    ) -> None:
        self.sys, self._impulse = sys, impulse
        self._converted = sys = as_matrix(sys) if is_matrix(sys) else sys
        input_labels, output_labels = ["u[0]"], ["y[0]"]
        if isinstance(sys, ct.InputOutputSystem):
            input_labels, output_labels = sys.input_labels, sys.output_labels
        self._columns = _positions(inputs, input_labels, "input")
        self._rows = _positions(outputs, output_labels, "output")
        self.input_labels = [input_labels[k] for k in self._columns]
        self.output_labels = [output_labels[k] for k in self._rows]

        self._network, self.states = None, 0
        self.free: list[Responder] = []  # for each row, its motion with no input; none from rest
        at_rest = is_at_rest(initial_state, history)
        if with_states or not at_rest or isinstance(sys, DelayMatrix):
            network = network_of(sys).picked(self._rows, self._columns)
            if network.states:
                self._network, self.states = network, len(network.states)
            if not at_rest:
                self.free = free_motion(network, initial_state, history)

    @cached_property
    def channels(self) -> Channels:
        if self._network is not None:
            return network_channels(states_as_outputs(self._network), self._impulse)
        every = channels_of(self._converted, self._impulse)
        return [[every[row][column] for column in self._columns] for row in self._rows]

    def free_values(self, elapsed: Array) -> Array:
        if not self.free:
            return np.zeros((len(self._rows) + self.states, elapsed.size))
        return np.array([each.step(elapsed[-1])(elapsed) for each in self.free])

    def data(self, kind: str, times: Array, rows: Array, **more: Any) -> ct.TimeResponseData:
        count, sys, title = len(self._rows), self.sys, f"{kind.capitalize()} response"
        if isinstance(sys, ct.InputOutputSystem):
            title += f" for {sys.name}" if sys.name else ""
            more |= {"sysname": sys.name, "output_labels": self.output_labels}
            if "inputs" in more:
                more["input_labels"] = self.input_labels
        if self.states:
            more |= {"states": rows[count:], "state_labels": self._state_labels()}
        more.setdefault("issiso", count == len(self._columns) == 1)
        more.setdefault("trace_types", [kind])
        return ct.TimeResponseData(times, rows[:count], title=title, **more)

    def _state_labels(self) -> list[str]:
        if isinstance(self.sys, ct.StateSpace) and not isinstance(self.sys, DelayMatrix):
            return self.sys.state_labels
        return [f"x[{index}]" for index in range(self.states)]
