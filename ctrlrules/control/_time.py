"""Step, impulse and initial responses, with python-control's arguments, shapes and labels."""

import math
from collections.abc import Sequence
from typing import Any

import control as ct
import numpy as np

from .._support import Array, warn
from ..analysis import why_not_stable
from ..simulation import impulse_response as exact_impulse_response
from ..simulation import step_dictionary
from ..simulation import step_response as exact_step_response
from ..systems import DelaySystem, Ratio, exact_form
from ._adapter import Function, as_list
from ._combining import each_channel, exact_part
from ._delayed import Delayed, exact_system, pade_model
from ._operands import only_channel
from ._response import for_each, free_response, keywords, response_data, start_of, state_record

# The default times cover the delayed systems of a list, and others up to this many states.
_MOST_STATES = 30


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
            channels.append(exact_system(sys))
        elif isinstance(sys, ct.LTI) and sys.issiso() and sys.isctime():
            channels += [only_channel(sys)] if (sys.nstates or 0) <= _MOST_STATES else []
    return exact_version(channels, final, timepts_num=count)[0].time


def _times(exact_version: Function, sysdata: Any, timepts: Any, count: int | None) -> Array:
    if timepts is not None and np.size(timepts) > 1:
        return np.ravel(timepts)
    return _default_times(exact_version, sysdata, timepts, count)


def _traces(
    kind: str,
    sysdata: Any,
    timepts: Any,
    count: int | None,
    picks: tuple[Any, Any],
    initial_state: Any = None,
    **form: Any,
) -> Any:
    """The "step" or "impulse" response from each input. `picks` are an input and an output."""
    ours, theirs = {
        "step": (exact_step_response, ct.step_response),
        "impulse": (exact_impulse_response, ct.impulse_response),
    }[kind]
    times = _times(ours, sysdata, timepts, count)
    asked = {"input_indices": picks[0], "output_indices": picks[1]}
    if initial_state is not None:
        asked["initial_state"] = initial_state

    def response(sys: Any) -> ct.TimeResponseData:
        if not isinstance(sys, Delayed):
            own_times = timepts if sys.isdtime(strict=True) else times
            return theirs(sys, own_times, timepts_num=count, **asked, **form)
        columns, rows = _picked(picks[0], sys.ninputs), _picked(picks[1], sys.noutputs)
        free_outputs, free_states = free_response(sys, start_of(sys, initial_state), times)
        # python-control applies the input at the first time, whichever that is.
        model, elapsed = pade_model(sys), times - times[0]
        outputs = ours(exact_part(sys, rows, columns), elapsed).y + free_outputs[rows, None]
        inputs = np.eye(len(columns))[..., None] * np.full(times.size, float(kind == "step"))
        sources = [sys.input_labels[j] for j in columns]
        states = state_record(
            sys,
            lambda: theirs(model, times, **asked).x,
            lambda shown: ours(shown[:, columns], elapsed).y + free_states[:, None],
        )
        return response_data(
            *(sys, states, f"{kind.capitalize()} response", times, outputs, inputs),
            input_labels=sources,
            output_labels=[sys.output_labels[i] for i in rows],
            trace_labels=[f"From {source}" for source in sources],
            trace_types=[kind] * len(columns),
            plot_inputs=False,
            **form,
        )

    return for_each(response, sysdata)


@keywords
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
    form = {"transpose": transpose, "return_x": return_states, "squeeze": squeeze, "params": params}
    picks = input_indices, output_indices
    return _traces("step", sysdata, timepts, timepts_num, picks, initial_state, **form)


@keywords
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


@keywords
def initial_response(
    sysdata: Any,
    timepts: Any = None,
    initial_state: Any = 0,
    output_indices: Any = None,
    timepts_num: int | None = None,
    params: Any = None,
    transpose: bool = False,
    return_states: bool = False,
    squeeze: bool | None = None,
) -> Any:
    form = {"transpose": transpose, "return_x": return_states, "squeeze": squeeze, "params": params}
    times = _times(exact_step_response, sysdata, timepts, timepts_num)

    def response(sys: Any) -> ct.TimeResponseData:
        if not isinstance(sys, Delayed):
            own_times = timepts if sys.isdtime(strict=True) else times
            asked = initial_state, output_indices, timepts_num
            return ct.initial_response(sys, own_times, *asked, **form)
        rows, model = _picked(output_indices, sys.noutputs), pade_model(sys)
        outputs, free_states = free_response(sys, start_of(sys, initial_state), times)
        states = state_record(
            sys, lambda: ct.initial_response(model, times, initial_state).x, lambda _: free_states
        )
        return response_data(
            *(sys, states, "Initial response", times, outputs[rows], None),
            issiso=sys.issiso() or output_indices is not None,
            input_labels=None,
            output_labels=[sys.output_labels[i] for i in rows],
            trace_types=["initial"],
            **form,
        )

    return for_each(response, sysdata)


def _step_info_of(channel: DelaySystem, band: float, rise: Sequence[float]) -> dict[str, float]:
    # A mode that the channel does not show has no part in its step response.
    form = exact_form(channel)
    reason = why_not_stable(DelaySystem(form) if isinstance(form, Ratio) else channel)
    if not reason:
        return step_dictionary(channel, band, rise)
    warn(f"the system is not stable, so its step response has no final value: {reason}")
    keys = ["RiseTime", "SettlingTime", "SettlingMin", "SettlingMax", "Overshoot", "Undershoot"]
    endless = {"Peak": math.inf, "PeakTime": math.inf, "SteadyStateValue": math.nan}
    return dict.fromkeys(keys, math.nan) | endless


@keywords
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
    found = [[_step_info_of(channel, *limits) for channel in row] for row in each_channel(sysdata)]
    return found[0][0] if sysdata.issiso() else found
