"""What the time responses share: the initial state, the record of the states, and the result."""

import functools
from collections.abc import Callable
from typing import Any

import control as ct
import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from .._support import Array, aliases
from ..systems import DelayMatrix
from ._adapter import Function, as_list, shaped_like
from ._delayed import Delayed, pade_model, warn_of_pade_result
from ._states import checked_states, response_from_state, showing_states

keywords = aliases(
    T="timepts",
    U="inputs",
    u="inputs",
    X0="initial_state",
    x0="initial_state",
    T_num="timepts_num",
    input="input_indices",
    output="output_indices",
    return_x="return_states",
    t_eval="evaluation_times",
    yfinal="final_output",
)


class LazyStates(NDArrayOperatorsMixin):
    """The states in the Padé model's order, as an array that is made if it is read."""

    def __init__(self, simulate: Callable[[], Array]) -> None:
        self._simulate = simulate

    @functools.cached_property
    def _array(self) -> Array:
        return self._simulate()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self._array, dtype=dtype, copy=copy)

    def __array_ufunc__(self, ufunc: Any, method: str, /, *inputs: Any, **keywords: Any) -> Any:
        return getattr(ufunc, method)(*map(np.asarray, inputs), **keywords)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._array, name)

    def __getitem__(self, index: Any) -> Any:
        return self._array[index]

    def __len__(self) -> int:
        return len(self._array)

    def __repr__(self) -> str:
        return repr(self._array)

    def __reduce__(self) -> tuple[Any, ...]:
        return np.array, (self._array,)


def state_vector(sys: Delayed, initial_state: Any, may_be_short: bool = False) -> Array | None:
    """Return a value for each state of the Padé model; None at rest."""
    parts = initial_state if isinstance(initial_state, list | tuple) else [initial_state]
    if not any(np.any(part) for part in parts):
        return None
    start = np.concatenate([np.ravel(part) for part in parts]).astype(float)
    count = sys.nstates or 0
    if np.ndim(parts[0]) == 0 and parts is not initial_state:
        return np.full(count, start[0])
    if start.size > count or (start.size < count and not may_be_short):
        raise ValueError(f"the initial state must have {count} values")
    return np.pad(start, (0, count - start.size))


def free_response(sys: Delayed, start: Array | None, times: Array) -> tuple[Array, Array]:
    """Return the outputs and the true states with no input, from the first of the times."""
    if start is None:
        return np.zeros((sys.noutputs, times.size)), np.zeros((1, times.size))
    found = response_from_state(sys, start, times - times[0])
    return found.y, found.x


def state_record(
    sys: Delayed, of_model: Callable[[], Array], of_true: Callable[[DelayMatrix], Array]
) -> LazyStates:
    """Return the model's states, with the true ones exact.

    `of_true` takes a system that shows them.
    """

    def simulate() -> Array:
        record, reason = of_model(), "a delay has none. The outputs are exact"
        if states := checked_states(sys):
            record[states.places] = of_true(showing_states(sys, states))
            reason += f", and so are the states {states.places}"
        warn_of_pade_result("the record of the states", reason)
        return record

    return LazyStates(simulate)


def response_data(
    sys: Delayed, states: LazyStates, title: str, *data: Any, **form: Any
) -> ct.TimeResponseData:
    """Return python-control's result. `data` is the times, the outputs and the inputs."""
    times, outputs, inputs = data
    form = {"input_labels": sys.input_labels, "output_labels": sys.output_labels} | form
    form["return_x"] = form.pop("return_states")
    response = ct.TimeResponseData(
        times, outputs, None, inputs, sysname=sys.name, title=f"{title} for {sys.name}", **form
    )
    response.x = states
    if isinstance(pade_model(sys), ct.StateSpace):
        response.state_labels = list(sys.state_labels)
    return response


def for_each(response: Function, sysdata: Any) -> Any:
    """Return the response of one system, or python-control's list of those of several."""
    return shaped_like(sysdata, ct.TimeResponseList(map(response, as_list(sysdata))))
