"""Time responses with python-control's arguments, shapes and labels."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import control as ct
import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from .._support import Array, aliases, warn
from ..analysis import why_not_stable
from ..simulation import forced_response as exact_forced_response
from ..simulation import impulse_response as exact_impulse_response
from ..simulation import step_dictionary
from ..simulation import step_response as exact_step_response
from ..systems import DelaySystem, exact
from ._adapter import Function, as_list
from ._delayed import Delayed, channels_of, only_channel, pade_model, warn_of_pade_result

_keywords = aliases(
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
# The default times cover the delayed systems of a list, and others up to this many states.
_MOST_STATES = 30


class PadeStates(NDArrayOperatorsMixin):
    """The states of the Padé model, as an array that is made, with a warning, if it is read."""

    def __init__(self, simulate: Callable[[], Array]) -> None:
        self._simulate = simulate

    @functools.cached_property
    def _array(self) -> Array:
        warn_of_pade_result("the record of the states", "a delay has none. The outputs are exact")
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


def _require_rest(initial_state: Any) -> None:
    parts = initial_state if isinstance(initial_state, list | tuple) else [initial_state]
    if any(np.any(part) for part in parts):
        raise ValueError("an initial state has a meaning only for the Padé model's states")


def _response(
    sys: Delayed, states: Callable[[], Array], title: str, *data: Array, **form: Any
) -> ct.TimeResponseData:
    """`data` is the times, the outputs and the inputs."""
    times, outputs, inputs = data
    form = {"input_labels": sys.input_labels, "output_labels": sys.output_labels} | form
    response = ct.TimeResponseData(
        times, outputs, None, inputs, sysname=sys.name, title=f"{title} for {sys.name}", **form
    )
    response.x = PadeStates(states)
    if isinstance(pade_model(sys), ct.StateSpace):
        response.state_labels = list(sys.state_labels)
    return response


def _picked(index: Any, count: int) -> list[int]:
    if index is None:
        return list(range(count))
    picked = np.ravel(index)
    if picked.size != 1 or picked.dtype.kind not in "iu" or not 0 <= picked[0] < count:
        raise ValueError(f"an input or an output is picked by one index below {count}")
    return picked.tolist()


def _default_times(exact_version: Function, sysdata: Any, final: Any, count: int | None) -> Array:
    final = None if final is None else float(np.ravel(final)[0])
    channels = []
    for sys in as_list(sysdata):
        if isinstance(sys, Delayed):
            channels += [channel for row in channels_of(sys) for channel in row]
        elif isinstance(sys, ct.LTI) and sys.issiso() and sys.isctime():
            channels += [only_channel(sys)] if (sys.nstates or 0) <= _MOST_STATES else []
    return exact_version(channels, final, timepts_num=count)[0].time


def _traces(
    kind: str, sysdata: Any, timepts: Any, count: int | None, picks: tuple[Any, Any], **form: Any
) -> Any:
    """The "step" or "impulse" response from each input. `picks` are an input and an output."""
    ours, theirs = {
        "step": (exact_step_response, ct.step_response),
        "impulse": (exact_impulse_response, ct.impulse_response),
    }[kind]
    given = timepts is not None and np.size(timepts) > 1
    times = np.ravel(timepts) if given else _default_times(ours, sysdata, timepts, count)
    picked = {"input_indices": picks[0], "output_indices": picks[1]}

    def response(sys: Any) -> ct.TimeResponseData:
        if not isinstance(sys, Delayed):
            own_times = timepts if sys.isdtime(strict=True) else times
            return theirs(sys, own_times, timepts_num=count, **picked, **form)
        columns, rows = _picked(picks[0], sys.ninputs), _picked(picks[1], sys.noutputs)
        channels, model = channels_of(sys), pade_model(sys)
        # python-control applies the input at the first time, whichever that is.
        outputs = [[ours(channels[i][j], times - times[0]).y[0, 0] for j in columns] for i in rows]
        inputs = np.eye(len(columns))[..., None] * np.full(times.size, float(kind == "step"))
        sources = [sys.input_labels[j] for j in columns]
        return _response(
            sys,
            lambda: theirs(model, times, **picked).x,
            f"{kind.capitalize()} response",
            *(times, np.array(outputs), inputs),
            input_labels=sources,
            output_labels=[sys.output_labels[i] for i in rows],
            trace_labels=[f"From {source}" for source in sources],
            trace_types=[kind] * len(columns),
            plot_inputs=False,
            **form,
        )

    return _for_each(response, sysdata)


def _for_each(response: Function, sysdata: Any) -> Any:
    if isinstance(sysdata, list | tuple):
        return ct.TimeResponseList([response(sys) for sys in sysdata])
    return response(sysdata)


@_keywords
def step_response(
    sysdata: Any,
    timepts: Any = None,
    initial_state: Any = 0.0,
    input_indices: Any = None,
    output_indices: Any = None,
    timepts_num: int | None = None,
    transpose: bool = False,
    return_states: bool = False,
    squeeze: bool | None = None,
    params: Any = None,
) -> Any:
    _require_rest(initial_state)
    form = {"transpose": transpose, "return_x": return_states, "squeeze": squeeze, "params": params}
    return _traces("step", sysdata, timepts, timepts_num, (input_indices, output_indices), **form)


@_keywords
def impulse_response(
    sysdata: Any,
    timepts: Any = None,
    input_indices: Any = None,
    output_indices: Any = None,
    timepts_num: int | None = None,
    transpose: bool = False,
    return_states: bool = False,
    squeeze: bool | None = None,
) -> Any:
    form = {"transpose": transpose, "return_x": return_states, "squeeze": squeeze}
    picks = input_indices, output_indices
    return _traces("impulse", sysdata, timepts, timepts_num, picks, **form)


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


def _forced(sys: Delayed, times: Array, rows: Array, at: Array, title: str, **form: Any) -> Any:
    """The response `at` some times, to inputs that are straight between their own `times`."""
    every = times if at is times else np.union1d(times, at)
    if every[0] < times[0] or every[-1] > times[-1]:
        raise ValueError("the times of evaluation must lie within those of the input")
    inputs = np.array([np.interp(every, times, row) for row in rows])
    outputs = np.array(
        [
            sum(exact_forced_response(c, every, u).y[0] for c, u in zip(row, inputs, strict=True))
            for row in channels_of(sys)
        ]
    )
    kept, model = np.searchsorted(every, at), pade_model(sys)

    def states() -> Array:
        if at is times and np.allclose(np.diff(times), times[1] - times[0]):
            return ct.forced_response(model, times, rows).x
        return ct.input_output_response(ct.ss(model), times, rows, t_eval=at).x

    return _response(sys, states, title, at, outputs[:, kept], inputs[:, kept], **form)


@_keywords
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
    _require_rest(initial_state)
    if timepts is None:
        raise ValueError("a continuous system needs times")
    if return_states is None:
        return_states = ct.config.defaults["forced_response.return_x"]
    form = {"transpose": transpose, "return_x": return_states, "squeeze": squeeze, "params": params}

    def response(sys: Any) -> ct.TimeResponseData:
        if not isinstance(sys, Delayed):
            return ct.forced_response(sys, timepts, inputs, interpolate=interpolate, **form)
        times = np.ravel(timepts).astype(float)
        rows = _input_rows(np.transpose(inputs) if transpose else inputs, sys, times.size)
        return _forced(sys, times, rows, times, "Forced response", trace_types=["forced"], **form)

    return _for_each(response, sysdata)


@_keywords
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
    _require_rest(initial_state)
    form = {"transpose": transpose, "return_x": return_states, "squeeze": squeeze, "params": params}
    solver: dict[str, Any] = {"solve_ivp_kwargs": solve_ivp_kwargs, "ignore_errors": ignore_errors}
    if solve_ivp_method or method:
        solver["solve_ivp_method"] = solve_ivp_method or method

    def response(each: Any) -> ct.TimeResponseData:
        if not isinstance(each, Delayed):
            return ct.input_output_response(
                each, timepts, inputs, t_eval=evaluation_times, **solver, **form
            )
        times = np.ravel(timepts).astype(float)
        at = times if isinstance(evaluation_times, str | None) else np.ravel(evaluation_times)
        rows = _input_rows(inputs, each, times.size)
        return _forced(each, times, rows, at, "Input/output response", **form)

    return _for_each(response, sys)


def _step_info_of(channel: DelaySystem, band: float, rise: Sequence[float]) -> dict[str, float]:
    # A mode that the channel does not show has no part in its step response.
    reason = why_not_stable(DelaySystem(exact(channel)))
    if not reason:
        return step_dictionary(channel, band, rise)
    warn(f"the system is not stable, so its step response has no final value: {reason}")
    keys = ["RiseTime", "SettlingTime", "SettlingMin", "SettlingMax", "Overshoot", "Undershoot"]
    endless = {"Peak": math.inf, "PeakTime": math.inf, "SteadyStateValue": math.nan}
    return dict.fromkeys(keys, math.nan) | endless


@_keywords
def step_info(
    sysdata: Any,
    timepts: Any = None,
    timepts_num: int | None = None,
    final_output: Any = None,
    params: Any = None,
    SettlingTimeThreshold: float = 0.02,
    RiseTimeLimits: Sequence[float] = (0.1, 0.9),
) -> Any:
    """From the whole exact response, so the times play no part, unless a final value is given."""
    if not isinstance(sysdata, Delayed):
        raise ValueError("step_info takes one system")
    limits = SettlingTimeThreshold, RiseTimeLimits
    if final_output is not None and not np.allclose(final_output, sysdata.dcgain(), atol=0):
        times, outputs = step_response(sysdata, timepts, timepts_num=timepts_num)
        return ct.step_info(outputs, times, None, final_output, None, *limits)
    found = [[_step_info_of(channel, *limits) for channel in row] for row in channels_of(sysdata)]
    return found[0][0] if sysdata.issiso() else found
