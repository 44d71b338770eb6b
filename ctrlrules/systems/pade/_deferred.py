"""python-control systems whose coefficients and matrices are made only when they are read.

This relies on the inside of python-control. `TransferFunction.__init__` needs the coefficients, and
takes longer than most exact work, which never reads them. So it is skipped, and the attributes that
it would set are copied from a blank instance.
`tests/systems/test_deferred.py` fails if a release of python-control sets any others.

`DeferredMatrix` extends both `StateSpace` and `TransferFunction`, since Python asks the operand on
the right first only if its class extends that of the left. That keeps ``C * G`` exact, whichever
kind C is.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import control as ct

from .._inherited import pade_data

_CACHED = ("_model", "_state_space", "_transfer_function")


def _attributes_but_coefficients(denominator: list[int]) -> dict[str, object]:
    # With a name of its own, the blank does not use up one of python-control's sys[0], sys[1], ...
    blank = vars(ct.tf(1, denominator, name="blank"))
    return {name: value for name, value in blank.items() if name not in ("num_array", "den_array")}


_STATIC, _DYNAMIC = _attributes_but_coefficients([1]), _attributes_but_coefficients([1, 1])


class _DeferredTransferFunction(ct.TransferFunction):
    """A continuous SISO transfer function, whose subclass supplies coefficients through `pade`."""

    def __init__(self, static: bool) -> None:
        self.__dict__.update(_STATIC if static else _DYNAMIC)
        ct.InputOutputSystem.__init__(self, inputs=1, outputs=1, dt=None if static else 0)

    def pade(self) -> ct.TransferFunction:
        raise NotImplementedError

    @cached_property
    def _model(self) -> ct.TransferFunction:
        return self.pade()

    num_array, den_array = (pade_data(f"{side}_array", "_model") for side in ("num", "den"))


class _StateLabels(list[str]):
    """A list of names that is false, since `control.tf` refuses a system with named states."""

    def __bool__(self) -> bool:
        return False


def _on_model(name: str, form: str = "_model") -> Any:
    def method(self: DeferredMatrix, *args: Any, **kwargs: Any) -> Any:
        model = getattr(self, "_model" if self.issiso() else form)
        model.update_names(name=self.name, inputs=self.input_labels, outputs=self.output_labels)
        return getattr(model, name)(*args, **kwargs)

    method.__doc__ = f"python-control's {name}; it takes the same args, kwargs."
    return method


class DeferredMatrix(ct.StateSpace, ct.TransferFunction):
    """A continuous system, whose subclass supplies the model through `_pade_model`."""

    def __init__(self, outputs: int, inputs: int) -> None:
        self.__dict__.update(_DYNAMIC, params={}, _current_params={})
        ct.InputOutputSystem.__init__(self, inputs=inputs, outputs=outputs, dt=0)
        del self.nstates, self.state_index

    def _pade_model(self) -> ct.LTI:
        raise NotImplementedError

    @cached_property
    def _model(self) -> ct.LTI:
        return self._pade_model()

    @cached_property
    def _state_space(self) -> ct.StateSpace:
        return ct.ss(self._model)

    @cached_property
    def _transfer_function(self) -> ct.TransferFunction:
        return ct.tf(self._model)

    @cached_property
    def nstates(self) -> int | None:
        """The Padé model's number of states; None if it has more zeros than poles."""
        try:
            return self._state_space.nstates
        except ValueError:  # `control.ss` raises it for an improper transfer function
            return None

    @cached_property
    def state_index(self) -> dict[str, int]:
        """The position of each of the Padé model's states, by name."""
        return {f"x[{index}]": index for index in range(self.nstates or 0)}

    @property
    def state_labels(self) -> list[str]:
        """The names of the Padé model's states."""
        return _StateLabels(self.state_index)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the cached models, since python-control cannot pickle a state space."""
        return {name: item for name, item in vars(self).items() if name not in _CACHED}

    A, B, C, D, updfcn, outfcn = (
        pade_data(name, "_state_space") for name in (*"ABCD", "updfcn", "outfcn")
    )
    num_array, den_array = (pade_data(f"{n}_array", "_transfer_function") for n in ("num", "den"))
    # These serve a system with no delay.
    horner, poles, minreal = map(_on_model, ["horner", "poles", "minreal"])
    # python-control has these for a matrix only in state space.
    zeros, sample = (_on_model(name, "_state_space") for name in ("zeros", "sample"))
