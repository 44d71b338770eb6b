"""Make systems and change their form, with the delays kept."""

import functools
from typing import Any

import control as ct
import numpy as np

from ..sampled import c2d, trusted
from ..systems import MAX_PADE_ORDER, DelaySystem, from_control, is_matrix, matrix, minreal
from ._adapter import Function, adapted, has_delay, on_pade_models, systems_in
from ._coefficients import entry, plain, quotient_of
from ._combining import each_channel, in_blocks
from ._delayed import (
    Delayed,
    NotExactError,
    channels_of,
    delayed,
    exact_system,
    names_of,
    pade_model,
    solved_channels,
    true_states,
    warn_of_pade_result,
)
from ._delays import split_delays, with_delays
from ._operands import parts_of
from ._recognition import is_searched, recover_delays, warn_of_lost_delay

_IN_MATRICES = "the matrices hold an approximant; multiply the plant by tf(*pade(delay)) instead"
# A pole this near to the imaginary axis, beside the fastest one, does not decay.
_ON_AXIS = 1e-9


def _exact_form(model: ct.LTI, args: tuple[Any, ...]) -> DelaySystem | None:
    """Return the exact form of a new SISO system, or None if it has no delay.

    It is made from two polynomials, from zeros and poles, or from matrices.
    """
    is_matrices = len(args) > 3
    numbers = args[: 4 if is_matrices else 2]
    if meaning := None if is_matrices else quotient_of(*numbers):
        ratio, taken = recover_delays(meaning.ratio, numbers) or (meaning.ratio, [])
        taken += meaning.denominators
    else:
        # The polynomials have more digits than a state space that was made from them.
        has_polynomials = isinstance(model, ct.StateSpace) and not is_matrices
        found = recover_delays(ct.tf(*map(plain, numbers)) if has_polynomials else model, numbers)
        if found is None:
            return None
        ratio, taken = found
    order = min(max(each.order for each in taken), MAX_PADE_ORDER)
    return DelaySystem(ratio, order) if ratio.has_delay else None


def _exact_matrix(model: ct.LTI, args: tuple[Any, ...]) -> Any:
    """Return the exact form of a matrix made from nested lists; None if it has no delay."""
    if isinstance(model, ct.StateSpace):
        model = ct.tf(*map(plain, args[:2]), name=model.name)
    parts = parts_of(model)
    found = {
        (i, j): _exact_form(parts[i][j], tuple(entry(side, i, j) for side in args[:2]))
        for i, j in np.ndindex(model.shape)
    }
    if not any(found.values()):
        return None
    for (i, j), element in found.items():
        if element is None:
            warn_of_lost_delay(parts[i][j])
        parts[i][j] = element or DelaySystem(from_control(parts[i][j]).reduced())
    return matrix(parts)


def _from_coefficients(theirs: Function, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    model = theirs(*map(plain, args), **kwargs)
    if not isinstance(model, ct.TransferFunction | ct.StateSpace) or model.isdtime(strict=True):
        return model
    if not is_searched(args):
        return model
    if model.issiso():
        system = _exact_form(model, args)
    elif len(args) <= 3:
        system = _exact_matrix(model, args)
    else:
        system = None
        if any(recover_delays(part, args) for row in parts_of(model) for part in row):
            warn_of_pade_result(theirs.__name__, _IN_MATRICES)
    return model if system is None else delayed(model, system)


def factory(theirs: Function) -> Function:
    """Return our version of `tf`, `ss` or their kin, which build or convert a system."""

    def convert(sys: Any, *args: Any, **kwargs: Any) -> Any:
        if not isinstance(sys, Delayed):
            return in_blocks(theirs, sys, *args, **kwargs)
        model = on_pade_models(theirs, sys, *args, **kwargs)
        return delayed(model, exact_system(sys), lambda: true_states(sys), solved_channels(sys))

    @functools.wraps(theirs)
    def function(*args: Any, **kwargs: Any) -> Any:
        args, kwargs, delays = split_delays(args, kwargs)
        if delays:
            return with_delays(function(*args, **kwargs), delays)
        if any(map(has_delay, systems_in(args))):
            return adapted(theirs, convert)(*args, **kwargs)
        if len(args) > 1:
            return _from_coefficients(theirs, args, kwargs)
        return theirs(*map(trusted, args), **kwargs)

    return function


class _Constructor(type):
    """Makes a class build as `factory` does, and stand for python-control's in `isinstance`."""

    def _theirs(cls) -> type | None:
        """Return python-control's class, or None for one that a script derives from ours."""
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


def _count_unstable(model: ct.LTI) -> int:
    poles = model.poles()
    return int((poles.real >= -_ON_AXIS * np.abs(poles).max(initial=0)).sum())


def minimal_realization(sys: Delayed, tol: float | None = None, verbose: bool = True) -> Any:
    model = pade_model(sys)
    smaller = ct.minimal_realization(model, tol, verbose)
    # A network keeps the modes that cancel, which do no harm if they decay.
    if channels_of(sys) is None and _count_unstable(smaller) == _count_unstable(model):
        return delayed(smaller, exact_system(sys))
    # For state space, python-control's tolerance is one of rank and not of distance.
    distance = tol if isinstance(model, ct.TransferFunction) else None
    channels = [[minreal(each, distance) for each in row] for row in each_channel(sys)]
    return delayed(smaller, matrix(channels) if is_matrix(sys) else channels[0][0])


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
        raise NotExactError(f'the method "{method}" has no form for a delay; use "zoh" or "tustin"')
    # A gain with the same names shows what python-control calls the result.
    gain = [[0.0] * sysc.ninputs] * sysc.noutputs
    stand_in = ct.ss([], [], [], gain, 0, **names_of(sysc))
    named = stand_in.sample(Ts, name=name, copy_names=copy_names, **names)
    if method not in ("tustin", "bilinear") and (method, alpha) != ("gbt", 0.5):
        prewarp_frequency = None
    options = Ts, method, alpha, prewarp_frequency
    if channels := solved_channels(sysc) if is_matrix(sysc) else channels_of(sysc):
        model = ct.combine_tf([[c2d(each, *options) for each in row] for row in channels])
    else:
        model = c2d(exact_system(sysc), *options)
    if isinstance(pade_model(sysc), ct.StateSpace):
        model = ct.ss(model, method="scipy" if model.issiso() else None)
    model.update_names(**names_of(named) | {"name": name or named.name})
    return trusted(model)
