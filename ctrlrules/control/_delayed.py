"""A system of a script that has a delay: its exact channels, beside the script's own Padé model.

The model is the very object that python-control would have made. Every operation is done on it too,
so names, errors and the Padé orders are python-control's. Reading its numbers gives a warning.

The class extends both of python-control's classes. Python asks the operand on the right first only
if its class extends that of the left, and that is what keeps ``ss * P`` exact.
"""

from __future__ import annotations

import copy
import operator
from collections.abc import Callable, Sequence
from functools import cached_property
from importlib import import_module
from numbers import Number
from typing import Any

import control as ct
import numpy as np

from .._support import Array, warn
from ..analysis import value_at
from ..systems import DelaySystem, PadeWarning, exact, from_control, minreal
from ._recognition import warn_of_lost_delay

Channels = Sequence[Sequence[DelaySystem]]  # a row for each output

_EXACT_INSTEAD = {
    **dict.fromkeys(["poles", "damp", "pole_zero_map"], "poles"),
    **dict.fromkeys(["pole_zero_plot", "pzmap"], "pole_plot"),
    **dict.fromkeys(["root_locus_map", "root_locus_plot", "rlocus", "sisotool"], "root_locus"),
}


def warn_of_pade_result(subject: str, reason: str = "") -> None:
    message = f"{subject} used the Padé approximant in place of the delay, so it is not exact"
    if reason:
        message += f": {reason}"
    elif subject in _EXACT_INSTEAD:
        message += f". For the true roots, use ctrlrules.{_EXACT_INSTEAD[subject]}"
    else:
        message += ". Check a design that is based on it with margin and step_response"
    warn(message, PadeWarning, topic="Padé")


def _read_only(data: Any) -> Any:
    """Views that refuse a change, which the exact form would not follow."""
    if isinstance(data, list):
        return [_read_only(each) for each in data]
    view = np.frompyfunc(_read_only, 1, 1)(data) if data.dtype == object else data.view()
    view.flags.writeable = False
    return view


def _pade_data(name: str, form: str) -> property:
    def read(self: Delayed) -> Any:
        warn(
            f"the script or python-control read .{name}, which is the Padé approximant's, so what "
            "is made from it is not exact. Pass the system itself to the functions of "
            "ctrlrules.control: feedback(C, P) keeps the delay, and C.feedback(P) does not",
            PadeWarning,
            topic="Padé",
        )
        return _read_only(getattr(getattr(self, form), name))

    def write(self: Delayed, value: Any) -> None:
        """The system becomes its Padé model, since only that can follow the change."""
        warn_of_pade_result(f"setting .{name}")
        model = copy.deepcopy(pade_model(self))
        self.__class__, self.__dict__ = type(model), vars(model)
        setattr(self, name, value)

    return property(read, write, doc=f"The Padé model's {name}. Using it warns.")


def _pade_method(name: str) -> Callable[..., Any]:
    def method(self: Delayed, *args: Any, **kwargs: Any) -> Any:
        model = pade_model(self)
        owner = model if name in dir(model) else self._state_space
        result = getattr(owner, name)(*map(pade_model, args), **kwargs)
        warn_of_pade_result("python-control" if name.startswith("_") else name)
        return result

    return method


def _function_as_method(name: str) -> Callable[..., Any]:
    def method(self: Delayed, *args: Any, **kwargs: Any) -> Any:
        return getattr(import_module(__package__), name)(self, *args, **kwargs)

    return method


def _operator(operation: Callable[[Any, Any], Any], reflected: bool = False) -> Callable[..., Any]:
    def method(self: Delayed, other: object) -> Any:
        if not isinstance(other, Number | np.ndarray | ct.InputOutputSystem):
            return NotImplemented
        if isinstance(other, ct.InputOutputSystem):
            warn_of_lost_delay(other)
        return combined(operation, operation, *((other, self) if reflected else (self, other)))

    return method


class _StateLabels(list[str]):
    """`control.tf` refuses a transfer function whose list of states is true."""

    def __bool__(self) -> bool:
        return False


class Delayed(ct.LinearICSystem):
    """Any number of inputs and outputs. Build one with `delayed`."""

    def __init__(self, model: ct.LTI, channels: Channels) -> None:
        self._model, self._channels = model, channels
        if isinstance(model, ct.StateSpace):
            states = model.state_labels
        else:
            states = model.den_array[0, 0].size - 1 if model.issiso() else self._state_space.nstates
        ct.InputOutputSystem.__init__(
            self, model.name, model.input_labels, model.output_labels, states, dt=0
        )

    @cached_property
    def _state_space(self) -> ct.StateSpace:
        return ct.ss(self._model, method="scipy" if self._model.issiso() else None)

    @cached_property
    def _transfer_function(self) -> ct.TransferFunction:
        return ct.tf(self._model)

    def __getattr__(self, name: str) -> Any:
        """What only the model has, such as the maps of `interconnect`."""
        if name.startswith("__") or name == "_model":
            raise AttributeError(name)
        of_states = name in ("params", "updfcn", "outfcn")
        return getattr(self._state_space if of_states else self._model, name)

    def __getstate__(self) -> dict[str, Any]:
        """python-control cannot pickle a state space, so one that is only a copy is left out."""
        return {name: item for name, item in vars(self).items() if name != "_state_space"}

    @property
    def state_labels(self) -> list[str]:
        return _StateLabels(self.state_index)

    A, B, C, D = (_pade_data(name, "_state_space") for name in "ABCD")
    num, num_array, num_list, den, den_array, den_list = (
        _pade_data(side + form, "_transfer_function")
        for side in ("num", "den")
        for form in ("", "_array", "_list")
    )
    poles, zeros, append, lft, returnScipySignalLTI = map(
        _pade_method, ["poles", "zeros", "append", "lft", "returnScipySignalLTI"]
    )
    dynamics, output, linearize, _rhs, _out, _update_params = map(
        _pade_method, ["dynamics", "output", "linearize", "_rhs", "_out", "_update_params"]
    )
    step_response, impulse_response, forced_response, initial_response = (
        _function_as_method(f"{kind}_response") for kind in ("step", "impulse", "forced", "initial")
    )
    bode_plot, nyquist_plot, nichols_plot = (
        _function_as_method(f"{kind}_plot") for kind in ("bode", "nyquist", "nichols")
    )
    bandwidth, sample, to_ss, to_tf = map(_function_as_method, ["bandwidth", "c2d", "ss", "tf"])

    __add__, __radd__ = _operator(operator.add), _operator(operator.add, reflected=True)
    __sub__, __rsub__ = _operator(operator.sub), _operator(operator.sub, reflected=True)
    __mul__, __rmul__ = _operator(operator.mul), _operator(operator.mul, reflected=True)
    __truediv__ = _operator(operator.truediv)
    __rtruediv__ = _operator(operator.truediv, reflected=True)
    __pow__ = _operator(operator.pow)

    def __neg__(self) -> Any:
        return delayed(-pade_model(self), [[-each for each in row] for row in self._channels])

    def __pos__(self) -> Any:
        return self

    def feedback(self, other: Any = 1, sign: float = -1) -> Any:
        return import_module(__package__).feedback(self, other, sign)

    def minreal(self, tol: float | None = None) -> Any:
        model = pade_model(self)
        # For state space, python-control's tolerance is one of rank and not of distance.
        distance = tol if isinstance(model, ct.TransferFunction) else None
        smaller = [[minreal(each, distance) for each in row] for row in self._channels]
        return delayed(model.minreal(tol), smaller)

    def __getitem__(self, key: Any) -> Any:
        part = pade_model(self)[key]
        rows = [self._channels[self.output_index[label]] for label in part.output_labels]
        columns = [self.input_index[label] for label in part.input_labels]
        return delayed(part, [[row[column] for column in columns] for row in rows])

    def horner(self, x: Any, warn_infinite: bool = True) -> Array:
        points = np.atleast_1d(x).astype(complex)
        if points.ndim > 1:
            raise ValueError("input list must be 1D")
        return values_of(self._channels, points)

    __call__ = ct.TransferFunction.__call__

    def frequency_response(self, omega: Any = None, squeeze: bool | None = None) -> Any:
        if omega is None:
            return import_module(__package__).frequency_response(self, squeeze=squeeze)
        return ct.LTI.frequency_response(self, omega, squeeze)

    def __str__(self) -> str:
        formulas = [
            f"{source} to {target}: {channel}"
            for target, row in zip(self.output_labels, self._channels, strict=True)
            for source, channel in zip(self.input_labels, row, strict=True)
        ]
        return "\n".join(formulas)

    def __repr__(self) -> str:
        return f"<{self.name}, with exact delays\n{self}>"

    def _repr_html_(self) -> Any:
        return None

    _repr_latex_ = _repr_markdown_ = _repr_html_


class DelayedSiso(Delayed, DelaySystem):
    """It is also a `DelaySystem`, so every function of ctrlrules takes it."""

    def __init__(self, model: ct.LTI, channels: Channels) -> None:
        self.__dict__.update(vars(+channels[0][0]))
        super().__init__(model, channels)

    __str__, __repr__ = DelaySystem.__str__, DelaySystem.__repr__
    _repr_html_ = _repr_latex_ = _repr_markdown_ = DelaySystem._repr_html_


def delayed(model: ct.LTI, channels: Channels) -> Delayed:
    return DelayedSiso(model, channels) if model.issiso() else Delayed(model, channels)


def _plain(sys: DelaySystem) -> ct.TransferFunction:
    model = sys.pade()
    model.name = sys.name
    return model


def adopted(sys: Any) -> Any:
    """A system of ctrlrules that has a delay joins the script with its own Padé order."""
    if isinstance(sys, DelaySystem) and not isinstance(sys, Delayed) and exact(sys).has_delay:
        return DelayedSiso(_plain(sys), [[sys]])
    return sys


def pade_model(sys: Any) -> Any:
    """What the script would hold under python-control, with the names that it has now."""
    if not isinstance(sys, Delayed):
        return _plain(sys) if isinstance(sys, DelaySystem) else sys
    sys._model.update_names(name=sys.name, inputs=sys.input_labels, outputs=sys.output_labels)
    if isinstance(sys._model, ct.StateSpace):
        sys._model.update_names(states=list(sys.state_index))
    return sys._model


def channels_of(sys: Delayed) -> Channels:
    return sys._channels


def values_of(channels: Channels, points: Array) -> Array:
    return np.array([[value_at(exact(each).reduced(), points) for each in row] for row in channels])


def only_channel(sys: Any) -> Any:
    """A linear SISO system as a plain `DelaySystem`. Numbers stay as they are."""
    if not isinstance(sys, ct.InputOutputSystem):
        return sys
    if not isinstance(sys, ct.TransferFunction | ct.StateSpace):
        raise ValueError("only linear systems keep their exact delays")
    if not sys.issiso():
        raise ValueError("this is exact for one input and one output; take a channel, sys[i, j]")
    if isinstance(sys, Delayed):
        return sys._channels[0][0]
    return sys if isinstance(sys, DelaySystem) else DelaySystem(from_control(sys))


def combined(theirs: Callable[..., Any], ours: Callable[..., DelaySystem], *operands: Any) -> Any:
    """The same operation, by python-control on the models and by ctrlrules on the exact forms."""
    operands = tuple(map(adopted, operands))
    for data in operands:
        if isinstance(data, ct.FrequencyResponseData):
            return theirs(
                *(
                    ct.frd(each, data.omega) if isinstance(each, Delayed) else each
                    for each in operands
                )
            )
    model = theirs(*map(pade_model, operands))
    try:
        return delayed(model, [[ours(*map(only_channel, operands))]])
    except (ValueError, TypeError) as refusal:
        warn_of_pade_result("combining these systems", str(refusal))
        return model
