"""Make systems, close loops and change their form, with the delays kept."""

import functools
from typing import Any

import control as ct

from ..sampled import c2d, trusted
from ..systems import MAX_PADE_ORDER, DelaySystem
from ..systems import feedback as exact_feedback
from ._adapter import Function, adapted, has_delay, on_pade_models, systems_in
from ._coefficients import plain, quotient_of
from ._delayed import (
    Delayed,
    channels_of,
    combined,
    delayed,
    pade_model,
    warn_of_pade_result,
)
from ._recognition import is_typed, recovered

_ONLY_SISO = "a matrix keeps its delays only if interconnect wires it from SISO systems"


def _exact_form(model: ct.LTI, args: tuple[Any, ...]) -> DelaySystem | None:
    """Of a new SISO system, from two polynomials, from zeros and poles, or from matrices."""
    typed, is_matrices = any(map(is_typed, args[:2])), len(args) > 3
    if meaning := None if is_matrices else quotient_of(*args[:2]):
        ratio, taken = recovered(meaning.ratio, typed) or (meaning.ratio, [])
        taken += meaning.denominators
    else:
        # The polynomials have more digits than a state space that was made from them.
        has_polynomials = isinstance(model, ct.StateSpace) and not is_matrices
        found = recovered(ct.tf(*map(plain, args[:2])) if has_polynomials else model, typed)
        if found is None:
            return None
        ratio, taken = found
    order = min(max(each.order for each in taken), MAX_PADE_ORDER)
    return DelaySystem(ratio, order) if ratio.has_delay else None


def _from_coefficients(theirs: Function, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    model = theirs(*map(plain, args), **kwargs)
    if not isinstance(model, ct.TransferFunction | ct.StateSpace) or model.isdtime(strict=True):
        return model
    if model.issiso():
        channel = _exact_form(model, args)
        return model if channel is None else delayed(model, [[channel]])
    parts = (model[i, j] for i in range(model.noutputs) for j in range(model.ninputs))
    if any(recovered(part, typed=False) for part in parts):
        warn_of_pade_result(theirs.__name__, _ONLY_SISO)
    return model


def factory(theirs: Function) -> Function:
    """For `tf`, `ss` and their kin, which take coefficients or convert a system."""

    def convert(sys: Any, *args: Any, **kwargs: Any) -> Any:
        if not isinstance(sys, Delayed):
            raise ValueError(_ONLY_SISO)
        return delayed(on_pade_models(theirs, sys, *args, **kwargs), channels_of(sys))

    @functools.wraps(theirs)
    def function(*args: Any, **kwargs: Any) -> Any:
        if any(map(has_delay, systems_in(args))):
            return adapted(theirs, convert)(*args, **kwargs)
        if len(args) > 1:
            return _from_coefficients(theirs, args, kwargs)
        return theirs(*map(trusted, args), **kwargs)

    return function


class _Constructor(type):
    """Makes a class build as `factory` does, and stand for python-control's in `isinstance`."""

    def _theirs(cls) -> type | None:
        """None for a class that a script derives from one of ours."""
        return cls.__base__ if cls.__module__ == __name__ else None

    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        theirs = cls._theirs()
        return (factory(theirs) if theirs else super().__call__)(*args, **kwargs)

    def __instancecheck__(cls, item: object) -> bool:
        theirs = cls._theirs()
        if theirs is None:
            return super().__instancecheck__(item)
        return isinstance(pade_model(item) if isinstance(item, Delayed) else item, theirs)

    def __subclasscheck__(cls, other: type) -> bool:
        theirs = cls._theirs()
        return issubclass(other, theirs) if theirs else super().__subclasscheck__(other)

    def __eq__(cls, other: object) -> bool:
        return other is cls or (other is not None and other is cls._theirs())

    def __hash__(cls) -> int:
        return type.__hash__(cls._theirs() or cls)


class TransferFunction(ct.TransferFunction, metaclass=_Constructor):
    """`control.TransferFunction`. With the coefficients of `pade`, it builds an exact delay."""


class StateSpace(ct.StateSpace, metaclass=_Constructor):
    """`control.StateSpace`. With the matrices of `pade`, it builds an exact delay."""


def feedback(sys1: Any, sys2: Any = 1, sign: float = -1, **names: Any) -> Any:
    theirs = functools.partial(ct.feedback, sign=sign, **names)
    return combined(theirs, functools.partial(exact_feedback, sign=sign), sys1, sys2)


def minimal_realization(sys: Delayed, tol: float | None = None, verbose: bool = True) -> Any:
    if verbose:
        ct.minimal_realization(pade_model(sys), tol)
    return sys.minreal(tol)


def sample_system(
    sysc: Delayed,
    Ts: float,
    method: str = "zoh",
    alpha: float | None = None,
    prewarp_frequency: float | None = None,
    name: str | None = None,
    copy_names: bool = True,
    **names: Any,
) -> Any:
    if method in ("foh", "impulse", "matched"):
        raise ValueError(f'the method "{method}" has no form for a delay; use "zoh" or "tustin"')
    # A gain with the same names shows what python-control calls the result.
    gain = [[0.0] * sysc.ninputs] * sysc.noutputs
    labels = {"name": sysc.name, "inputs": sysc.input_labels, "outputs": sysc.output_labels}
    named = ct.ss([], [], [], gain, 0, **labels).sample(
        Ts, name=name, copy_names=copy_names, **names
    )
    if method not in ("tustin", "bilinear") and (method, alpha) != ("gbt", 0.5):
        prewarp_frequency = None
    model = ct.combine_tf(
        [
            [c2d(channel, Ts, method, alpha, prewarp_frequency) for channel in row]
            for row in channels_of(sysc)
        ]
    )
    if isinstance(pade_model(sysc), ct.StateSpace):
        model = ct.ss(model, method="scipy" if model.issiso() else None)
    model.update_names(
        name=name or named.name, inputs=named.input_labels, outputs=named.output_labels
    )
    return trusted(model)
