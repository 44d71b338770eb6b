"""Time responses of one system, as python-control's `TimeResponseData`."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, TypeAlias

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._support import Array, activity, aliases, check, warn
from ..systems import DelayMatrix, SystemLike, as_matrix, is_matrix, network_of
from ._channels import Channels, channels_of, network_channels, states_as_outputs
from ._responder import Responder
from ._signals import input_samples, shared_times, time_points
from .network._initial import History, free_motion, is_at_rest

Picked: TypeAlias = int | str | Sequence[int | str] | None

_IMPROPER = "the system has more zeros than poles. A derivative filter makes them finite"
_PASSES_THROUGH = "the system passes its input straight through. A lag makes them finite"

Systems: TypeAlias = SystemLike | Sequence[SystemLike]
Responses: TypeAlias = ct.TimeResponseData | ct.TimeResponseList
_KEYWORDS = {"sysdata": "sys", "T": "timepts", "return_x": "return_states"}
_OF_TRACES = {"T_num": "timepts_num", "output": "output_indices"}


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


class SimulatedSystem:
    """A system to simulate, with the signals that are asked for and its initial state.

    Rows are the outputs that were picked, and then the states, if the system has any.
    """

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


def _listed(sys: Systems) -> list[SystemLike]:
    if isinstance(sys, list | tuple) and not sys:
        raise ValueError("the list of systems is empty; give at least one")
    return list(sys) if isinstance(sys, list | tuple) else [sys]


def _as_given(sys: Systems, responses: list[ct.TimeResponseData]) -> Responses:
    return ct.TimeResponseList(responses) if isinstance(sys, list | tuple) else responses[0]


def _warn_of_impulses(cause: str = _IMPROPER) -> None:
    warn(f"the response holds impulses, which are left out of the result, because {cause}")


@aliases(**_KEYWORDS, **_OF_TRACES, input="input_indices", X0="initial_state")
@activity.shown("simulating")
def step_response(
    sys: Systems,
    timepts: ArrayLike | None = None,
    initial_state: History = 0.0,
    *,
    input_indices: Picked = None,
    output_indices: Picked = None,
    timepts_num: int | None = None,
    transpose: bool = False,
    return_states: bool = False,
    squeeze: bool | None = None,
) -> Responses:
    """The response to a unit step at time 0, with the exact delays.

    It is accurate to 1e-8 of its largest value, right-continuous at jumps, and the same at a
    given time whichever other times are asked for. Each input is stepped in turn, and the arrays
    of a matrix are by output, input and time.

    Parameters
    ----------
    sys : system, or a list of them
        A causal system. Those in a list share their times.
    timepts : array_like or float, optional
        Or T. Increasing times at any spacing, or a final time. The default shows the whole
        transient.
    initial_state : array_like or function
        Or X0. As in `initial_response`. By default, the system starts at rest.
    input_indices, output_indices : int, str or list, optional
        Or input and output. The signals that are wanted; by default all.
    timepts_num : int, optional
        Or T_num. The number of times, if they are not listed.
    transpose, return_states, squeeze : bool, optional
        The shape of the result, as in python-control. Its states are those of `initial_response`.

    Returns
    -------
    control.TimeResponseData
        The times and the outputs; a list of them for a list of systems.

    See Also
    --------
    step_info : Rise time, settling time and overshoot.
    impulse_response : The response to a unit impulse.
    simulate : Simulate a whole loop.

    Examples
    --------
    >>> response = cr.step_response(cr.feedback(cr.ipdt(2, 1)), [0.5, 1.5, 2.5])
    >>> print(np.round(response.outputs, 9))
    [0.  1.  2.5]
    """
    picks = input_indices, output_indices
    systems = [SimulatedSystem(each, *picks, return_states, initial_state) for each in _listed(sys)]
    shape = {"transpose": transpose, "return_x": return_states, "squeeze": squeeze}
    return _as_given(sys, _traces("step", systems, timepts, timepts_num, shape))


@aliases(**_KEYWORDS, **_OF_TRACES, input="input_indices")
@activity.shown("simulating")
def impulse_response(
    sys: Systems,
    timepts: ArrayLike | None = None,
    *,
    input_indices: Picked = None,
    output_indices: Picked = None,
    timepts_num: int | None = None,
    transpose: bool = False,
    return_states: bool = False,
    squeeze: bool | None = None,
) -> Responses:
    """The response to a unit impulse at time 0, with the exact delays.

    It is as accurate as `step_response`, and right-continuous. Impulses that pass straight
    through the system are left out, with a warning.

    Parameters
    ----------
    sys : system, or a list of them
        A causal system. Those in a list share their times.
    timepts : array_like or float, optional
        Or T. Increasing times, or a final time. The default shows the whole transient.
    input_indices, output_indices : int, str or list, optional
        Or input and output. The signals that are wanted; by default all.
    timepts_num : int, optional
        Or T_num. The number of times, if they are not listed.
    transpose, return_states, squeeze : bool, optional
        The shape of the result, as in python-control.

    Returns
    -------
    control.TimeResponseData
        The times and the outputs; a list of them for a list of systems.

    See Also
    --------
    step_response : The response to a unit step.
    forced_response : The response to a sampled input.

    Examples
    --------
    >>> response = cr.impulse_response(cr.feedback(cr.ipdt(2, 1)), [0.5, 1.5, 2.25])
    >>> print(np.round(response.outputs, 9))
    [0. 2. 1.]
    """
    picks = input_indices, output_indices
    systems = [SimulatedSystem(each, *picks, return_states, impulse=True) for each in _listed(sys)]
    shape = {"transpose": transpose, "return_x": return_states, "squeeze": squeeze}
    return _as_given(sys, _traces("impulse", systems, timepts, timepts_num, shape))


def _traces(
    kind: str,
    systems: list[SimulatedSystem],
    timepts: ArrayLike | None,
    count: int | None,
    shape: dict[str, Any],
) -> list[ct.TimeResponseData]:
    """The step response of each channel, with a trace for each input."""
    every = [channel for each in systems for row in each.channels for channel in row]
    times = shared_times(every + [c for each in systems for c in each.free], timepts, count)
    if any(channel.excess for channel in every):
        _warn_of_impulses(_IMPROPER if kind == "step" else _PASSES_THROUGH)
    responses = []
    for each in systems:
        rows = np.array([[c.step(times.item(-1))(times) for c in row] for row in each.channels])
        inputs = np.zeros((len(each.input_labels), *rows.shape[1:]))
        if kind == "step":
            for index, trace in enumerate(inputs):
                trace[index, times.searchsorted(0.0) :] = 1.0
        traces = {
            "inputs": inputs,
            "trace_labels": [f"From {label}" for label in each.input_labels],
            "trace_types": [kind] * len(inputs),
            "plot_inputs": False,
        }
        if each.free:
            rows += each.free_values(times)[:, None]
        responses.append(each.data(kind, times, rows, **traces, **shape))
    return responses


@aliases(**_KEYWORDS, **_OF_TRACES, X0="initial_state")
@activity.shown("simulating")
def initial_response(
    sys: Systems,
    timepts: ArrayLike | None = None,
    initial_state: History | None = None,
    *,
    history: History | None = None,
    output_indices: Picked = None,
    timepts_num: int | None = None,
    transpose: bool = False,
    return_states: bool = False,
    squeeze: bool | None = None,
) -> Responses:
    """The motion with no input, from an initial state or a history, with the exact delays.

    The states are those of the system's state-space blocks, from `ss` and `delay_ss`, in order.
    Blocks that are transfer functions start at rest. It is as accurate as `step_response`.

    Parameters
    ----------
    sys : system, or a list of them
        A causal system. Those in a list share their times.
    timepts : array_like or float, optional
        As in `step_response`.
    initial_state : array_like or function
        Or X0. The state at time 0. Without a `history`, every signal is zero before that, so the
        delays start empty. A function is taken as the `history`.
    history : array_like or function, optional
        The state before time 0: a constant, or a function of that time. It fills the delays, and
        is the default of `initial_state`.
    output_indices : int, str or list, optional
        Or output. The outputs that are wanted; by default all.
    timepts_num : int, optional
        Or T_num. The number of times, if they are not listed.
    transpose, return_states, squeeze : bool, optional
        The shape of the result, as in python-control.

    Returns
    -------
    control.TimeResponseData
        The times and the outputs; a list of them for a list of systems.

    See Also
    --------
    delay_ss : A state space with delayed states.
    step_response : The response to a unit step.

    Examples
    --------
    >>> sys = cr.delay_ss([[[0]], [[-1]]], [0, 1])  # x'(t) = -x(t - 1)
    >>> print(np.round(cr.initial_response(sys, [0.5, 1.5], 1).outputs, 9))
    [1.  0.5]
    >>> print(np.round(cr.initial_response(sys, [0.5, 1.5], history=1).outputs, 9))
    [ 0.5   -0.375]
    """
    start = initial_state, history
    systems = [SimulatedSystem(each, None, output_indices, True, *start) for each in _listed(sys)]
    times = shared_times([c for each in systems for c in each.free], timepts, timepts_num)
    if any(channel.excess for each in systems for channel in each.free):
        _warn_of_impulses()
    shape = {"transpose": transpose, "return_x": return_states, "squeeze": squeeze}
    responses = [each.data("initial", times, each.free_values(times), **shape) for each in systems]
    return _as_given(sys, responses)


@aliases(**_KEYWORDS, U="inputs", X0="initial_state")
@activity.shown("simulating")
def forced_response(
    sys: Systems,
    timepts: ArrayLike,
    inputs: ArrayLike,
    initial_state: History = 0.0,
    transpose: bool = False,
    *,
    return_states: bool = False,
    squeeze: bool | None = None,
) -> Responses:
    """The response to a sampled input, with the exact delays.

    Parameters
    ----------
    sys : system, or a list of them
        Its input is zero before the first time.
    timepts : array_like
        Or T. Increasing times. Uneven spacing is limited to 10 000 points.
    inputs : array_like or float
        Or U. The input at each time, linear between them as in python-control, or a constant.
        Several inputs have a row each.
    initial_state : array_like or function
        Or X0. The state at the first time, as in `initial_response`. The default is rest.
    transpose, return_states, squeeze : bool, optional
        The shape of the inputs and of the result, as in python-control.

    Returns
    -------
    control.TimeResponseData
        The times and the outputs; a list of them for a list of systems.

    See Also
    --------
    step_response : The response to a unit step.
    simulate : Simulate a whole loop.

    Examples
    --------
    >>> response = cr.forced_response(cr.ipdt(1, 0.5), [0, 1, 2], [0, 1, 2])
    >>> print(np.round(response.outputs, 9))
    [0.    0.125 1.125]
    """
    systems = [
        SimulatedSystem(each, None, None, return_states, initial_state) for each in _listed(sys)
    ]
    times, responses = time_points(timepts), []
    shape = {"transpose": transpose, "return_x": return_states, "squeeze": squeeze}
    for each in systems:
        samples = _input_rows(inputs, times, len(each.input_labels), transpose)
        pairs = [list(zip(row, samples, strict=True)) for row in each.channels]
        if any(channel.has_impulses(own) for row in pairs for channel, own in row):
            _warn_of_impulses()
        rows = each.free_values(times - times[0])
        for total, row in zip(rows, pairs, strict=True):
            total += sum(channel.sampled(times, own) for channel, own in row if own.any())
        responses.append(each.data("forced", times, rows, inputs=samples, **shape))
    return _as_given(sys, responses)


def _input_rows(inputs: Any, times: Array, count: int, transpose: bool) -> Array:
    if count == 1 or not np.iterable(inputs):
        return np.tile(input_samples(inputs, times, "inputs"), (count, 1))
    rows = list(zip(*inputs, strict=True) if transpose else inputs)
    if len(rows) != count:
        raise ValueError(
            f"the system has {count} inputs, but inputs has {len(rows)} rows; give a row for "
            "each input, with a value for each time"
        )
    return np.array([input_samples(row, times, f"inputs[{k}]") for k, row in enumerate(rows)])
