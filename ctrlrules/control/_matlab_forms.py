"""The functions of `control.matlab` whose arguments or results differ from python-control's."""

import functools
from typing import Any

import control as ct
import numpy as np
from control import matlab

from . import _time
from ._adapter import Function, with_signature_of
from ._frequency import bode_plot, nyquist_plot, nyquist_response
from ._roots import root_locus_plot
from ._states import LazyStates


def _transient(theirs: Function, response: Function) -> Function:
    """Return `step`, `impulse` or `initial`, which give the outputs before the times."""

    @with_signature_of(theirs)
    def function(sys: Any, return_x: bool, **arguments: Any) -> tuple[Any, ...]:
        if theirs is matlab.initial:
            del arguments["input"]  # which it takes and ignores
        found = response(sys, transpose=True, **arguments)
        return (found[1], found[0], found[2]) if return_x else (found[1], found[0])

    return function


def _lsim(sys: Any, U: Any = 0.0, T: Any = None, X0: Any = 0.0) -> tuple[Any, ...]:
    """Return the outputs, the times, and states that are simulated only if they are read."""
    found = _time.forced_response(sys, T, U, X0, transpose=True)
    return found[1], found[0], LazyStates(lambda: np.asarray(found[2]))


def _systems_and_omega(args: tuple[Any, ...]) -> tuple[list[Any], Any, list[str]]:
    """Split sys1, 'style1', sys2, 'style2', ..., omega into systems, frequencies and styles."""
    systems = [each for each in args if isinstance(each, ct.LTI)]
    rest = [each for each in args if not isinstance(each, ct.LTI | str)]
    if len(rest) > 1:
        raise ValueError("only one argument may give the frequencies")
    return systems, rest[0] if rest else None, [each for each in args if isinstance(each, str)]


def _bode(*args: Any, plot: bool = True, **keywords: Any) -> Any:
    if isinstance(args[0], list | tuple):
        return bode_plot(*args, plot=plot, **keywords)
    systems, omega, styles = _systems_and_omega(args)
    return bode_plot(systems, omega, *styles[:1], plot=plot, **keywords)


def _nyquist(*args: Any, plot: bool = True, **keywords: Any) -> Any:
    if isinstance(args[0], list | tuple):
        return nyquist_plot(*args, **keywords)
    systems, omega, _ = _systems_and_omega(args)
    found = nyquist_response(systems, omega, keywords.pop("omega_limits", None))
    if plot:
        ct.nyquist_plot(found, **keywords)
    return found[0].response.real, found[0].response.imag, found[0].contour.imag


EXACT: dict[Function, Function] = {
    matlab.step: _transient(matlab.step, _time.step_response),
    matlab.impulse: _transient(matlab.impulse, _time.impulse_response),
    matlab.initial: _transient(matlab.initial, _time.initial_response),
    matlab.connect: matlab.connect,
    matlab.lsim: _lsim,
    matlab.stepinfo: with_signature_of(matlab.stepinfo)(_time.step_info),
    matlab.bode: _bode,
    matlab.nyquist: _nyquist,
    matlab.dcgain: matlab.dcgain,
    matlab.pzmap: matlab.pzmap,
    matlab.rlocus: functools.partial(root_locus_plot, plot=True),
}
