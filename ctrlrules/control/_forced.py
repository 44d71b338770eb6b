"""Responses to a sampled input, with python-control's arguments, shapes and labels."""

from typing import Any

import control as ct
import numpy as np

from .._support import Array
from ..simulation import forced_response as exact_forced_response
from ._delayed import Delayed, exact_system, pade_model
from ._response import for_each, free_response, keywords, response_data, start_of, state_record


def _input_rows(inputs: Any, sys: Delayed, count: int) -> Array:
    """A row for each input. A list may mix signals and constants."""
    if isinstance(inputs, list | tuple) and len(inputs) != count:
        inputs = np.vstack([np.multiply(part, np.ones(count)) for part in inputs])
    if np.ndim(inputs) == 0:
        return np.full((sys.ninputs, count), inputs, dtype=float)
    rows = np.atleast_2d(np.asarray(inputs, dtype=float))
    if rows.shape != (sys.ninputs, count):
        raise ValueError(f"the inputs must have the shape {(sys.ninputs, count)}")
    return rows


def _forced(
    sys: Delayed, times: Array, rows: Array, start: Array | None, at: Array, title: str, **form: Any
) -> Any:
    """The response `at` some times, to inputs that are straight between their own `times`."""
    every = times if at is times else np.union1d(times, at)
    if every[0] < times[0] or every[-1] > times[-1]:
        raise ValueError("the times of evaluation must lie within those of the input")
    inputs = np.array([np.interp(every, times, row) for row in rows])
    free_outputs, free_states = free_response(sys, start, every)
    kept, model = np.searchsorted(every, at), pade_model(sys)

    def driven(system: Any) -> Array:
        return exact_forced_response(system, every, inputs[0] if len(inputs) == 1 else inputs).y

    def of_model() -> Array:
        initial = 0 if start is None else start
        if at is times and np.allclose(np.diff(times), times[1] - times[0]):
            return ct.forced_response(model, times, rows, initial).x
        return ct.input_output_response(ct.ss(model), times, rows, initial, t_eval=at).x

    outputs = driven(exact_system(sys)) + free_outputs
    states = state_record(sys, of_model, lambda shown: (driven(shown) + free_states)[:, kept])
    return response_data(sys, states, title, at, outputs[:, kept], inputs[:, kept], **form)


@keywords
def forced_response(
    sysdata: Any,
    timepts: Any = None,
    inputs: Any = 0.0,
    initial_state: Any = 0.0,
    transpose: bool = False,
    params: Any = None,
    interpolate: bool = False,
    return_states: bool | None = None,
    squeeze: bool | None = None,
) -> Any:
    if timepts is None:
        raise ValueError("a continuous system needs times")
    if return_states is None:
        return_states = ct.config.defaults["forced_response.return_x"]
    form = {"transpose": transpose, "return_x": return_states, "squeeze": squeeze, "params": params}

    def response(sys: Any) -> ct.TimeResponseData:
        if not isinstance(sys, Delayed):
            return ct.forced_response(
                sys, timepts, inputs, initial_state, interpolate=interpolate, **form
            )
        times = np.ravel(timepts).astype(float)
        rows = _input_rows(np.transpose(inputs) if transpose else inputs, sys, times.size)
        data = times, rows, start_of(sys, initial_state), times
        return _forced(sys, *data, "Forced response", trace_types=["forced"], **form)

    return for_each(response, sysdata)


@keywords
def input_output_response(
    sys: Any,
    timepts: Any = None,
    inputs: Any = 0.0,
    initial_state: Any = 0.0,
    params: Any = None,
    ignore_errors: bool = False,
    transpose: bool = False,
    return_states: bool = False,
    squeeze: bool | None = None,
    solve_ivp_kwargs: dict[str, Any] | None = None,
    evaluation_times: Any = "T",
    solve_ivp_method: str | None = None,
    method: str | None = None,
) -> Any:
    form = {"transpose": transpose, "return_x": return_states, "squeeze": squeeze, "params": params}
    solver: dict[str, Any] = {"solve_ivp_kwargs": solve_ivp_kwargs, "ignore_errors": ignore_errors}
    if solve_ivp_method or method:
        solver["solve_ivp_method"] = solve_ivp_method or method

    def response(each: Any) -> ct.TimeResponseData:
        if not isinstance(each, Delayed):
            return ct.input_output_response(
                each, timepts, inputs, initial_state, t_eval=evaluation_times, **solver, **form
            )
        times = np.ravel(timepts).astype(float)
        at = times if isinstance(evaluation_times, str | None) else np.ravel(evaluation_times)
        rows = _input_rows(inputs, each, times.size)
        start = start_of(each, initial_state, may_be_short=True)
        return _forced(each, times, rows, start, at, "Input/output response", **form)

    return for_each(response, sys)
